import csv
import os

from tests.storage.files.samples import column, load, write_curves


def test_csv_goes_to_standard_output_or_a_file_but_never_over_the_store(tmp_path, ivdaq):
    store, out = tmp_path / "a.db", tmp_path / "points.csv"
    load(store, write_curves(tmp_path / "iv.csv", [1000, 900, 800]), module="屋根")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = ivdaq("export", "--db", store, "--from", "2024-06-15T12:10", env=ascii_only).stdout
    assert [row["module"] for row in csv.DictReader(shown.splitlines())] == ["屋根"] * 2
    ivdaq("export", "points", "--db", store, "-o", out)
    assert len(out.read_text().splitlines()) == 1 + 3 * 60
    ivdaq("export", "--db", store, "-o", store, status=2)
    assert column(store, "SELECT count(*) FROM sweeps") == [3]
    assert "2026-05-31" in ivdaq("export", "--db", store, "--to", "31/05/2024", status=2).stderr
