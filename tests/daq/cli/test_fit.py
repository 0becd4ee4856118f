import json

import pytest

from tests.storage.files.samples import NOON, curve, diode, stamp, truth, write


def many(path, lights):
    rows = [(name, *p) for name, poa in lights.items() for p in zip(*curve(poa), strict=True)]
    return write(path, "curve,v,i", rows)


def test_json_is_in_file_order_and_a_bad_file_stops_no_other(tmp_path, ivdaq):
    good = many(tmp_path / "many.csv", {"z": 1000, "a": 400})
    details = write(tmp_path / "details.csv", "curve,time,poa", [("a", stamp(NOON), 400)])
    dark = write(tmp_path / "dark.csv", "v,i", [(k, 0) for k in range(30)])
    bad = write(tmp_path / "bad.csv", "x,y", [(1, 2), (3, 4)])
    done = ivdaq("fit", bad, good, tmp_path / "absent.csv", details, dark, "--json", status=1)
    rows = [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]
    assert [(row["source"], row["curve"]) for row in rows] == [
        (str(good), "z"),
        (str(good), "a"),
        (str(dark), "1"),
    ]
    for row, poa in zip(rows, (1000, 400), strict=False):
        assert {name: row[name] for name in truth()} == pytest.approx(truth(poa), rel=3e-3)
        assert (row["resistance_series"], row["flags"]) == (pytest.approx(diode()[2], rel=0.01), [])
    assert [row["poa_global"] for row in rows] == [None, 400, None]
    assert (rows[2]["p_mp"], rows[2]["flags"]) == (None, ["no_curve"])
    for cause in ("bad.csv: no voltage", "absent.csv: No such file", "2 of 5 files failed"):
        assert cause in done.stderr


def test_the_table_and_the_page_keep_names_as_text(tmp_path, ivdaq):
    names = {"[red]a[/]": 1000, "</script><img src=x>": 500}
    shown = ivdaq("fit", many(tmp_path / "a.csv", names), "--plot", tmp_path / "a.html").stdout
    assert "[red]a[/]" in shown
    assert f"{truth()['p_mp']:.1f}" in shown
    page = (tmp_path / "a.html").read_text()
    assert "<img src=x>" not in page
    assert "&lt;img src=x&gt;" in page
    assert "<script src" not in page
    traces = json.JSONDecoder().raw_decode(page.partition("const traces = ")[2])[0]
    fitted = next(trace for trace in traces[1] if trace.get("name") == "Single-diode fit")
    assert traces[1][0]["y"] == list(curve(500)[1])
    assert fitted["y"][0] == pytest.approx(truth(500)["i_sc"], rel=1e-3)


@pytest.mark.parametrize(
    ("option", "cure"),
    [
        (("--plot", "a.csv"), "curves.html"),
        (("--column", "volts=x"), "choose from v, i"),
        (("--column", "poa_global=G"), "no file has a column 'G'"),
        (("--timezone", "Mars"), "America/Denver"),
    ],
)
def test_wrong_usage(tmp_path, ivdaq, option, cure):
    path = many(tmp_path / "a.csv", {1: 1000})
    assert cure in ivdaq("fit", path, *option, status=2, cwd=tmp_path).stderr
