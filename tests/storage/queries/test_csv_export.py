import csv
from contextlib import closing
from datetime import date

import pytest

from storage.queries.csv_export import export
from storage.queries.selection import Selection
from storage.store.database import open_for_reading
from tests.storage.files.samples import NOON, column, curve, dump, load, query, stamp, write

NAMES = ["=1+1", 'Süd, "A"', "x'); DROP TABLE sweep;--"]
HEADER = "module,time,poa_before,poa_after,poa_global,temp_module,v,i"


@pytest.fixture
def store(tmp_path):
    rows = [
        (
            '"{}"'.format(name.replace('"', '""')),
            stamp(NOON + day * 86400),
            1000,
            1000 + 9 * day,
            1001,
            -5,
            v,
            i,
        )
        for day, name in enumerate(NAMES)
        for v, i in zip(*curve(), strict=True)
    ]
    log = [(stamp(NOON + k), k % 7 + 0.5, 240 + k, 100 + k) for k in range(2500)]
    load(
        tmp_path / "a.db",
        write(tmp_path / "iv.csv", HEADER, rows),
        write(tmp_path / "undated.csv", "v,i", list(zip(*curve(500), strict=True))[:45]),
        write(tmp_path / "log.csv", "time,@wind speed,dc power,ac power", log),
    )
    return tmp_path / "a.db"


def exported(store, what, *selection):
    path = store.parent / "out" / f"{what}.csv"
    path.parent.mkdir(exist_ok=True)
    with (
        closing(open_for_reading(store)) as db,
        path.open("w", newline="", encoding="utf-8") as out,
    ):
        export(db, what, out, Selection(*selection))
    return path


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_everything_comes_back_through_import(tmp_path, store):
    files = [exported(store, what) for what in ("sweeps", "points", "weather", "power")]
    before = dump(store)
    load(tmp_path / "b.db", *files)
    for sql in (
        "SELECT module, time, poa_before, poa_global, wind_speed, p_mp, rmse, flags FROM sweeps",
        "SELECT module, time, v, i FROM curves",
        "SELECT sensor, time, quantity, value FROM weather",
        "SELECT module, time, side, power FROM power",
    ):
        ordered = f"{sql} ORDER BY 1, 2, 3"
        assert query(tmp_path / "b.db", ordered) == query(store, ordered) != []
    added = load(store, *files)
    assert sum(each.sweeps + each.joined + each.readings + each.power for each in added) == 0
    assert dump(store)["sweep"] == before["sweep"]


def test_a_flagged_sweep_stays_flagged_without_its_points(tmp_path, store):
    load(tmp_path / "b.db", exported(store, "sweeps"))
    assert column(tmp_path / "b.db", "SELECT usable FROM sweeps ORDER BY time") == [0, 1, 0, 0]


def test_names_stay_text_and_negative_numbers_stay_numbers(store):
    (row,) = table(exported(store, "sweeps", (NAMES[0],)))
    assert (row["module"], row["temp_module"]) == ("'=1+1", "-5.0")
    assert table(exported(store, "weather"))[0]["sensor"] == "'@wind speed"


def test_dates_include_both_ends_and_no_undated_sweep(store):
    chosen = (), date(2024, 6, 16), date(2024, 6, 17)
    assert [row["module"] for row in table(exported(store, "sweeps", *chosen))] == NAMES[1:]
    points = table(exported(store, "points", *chosen))
    assert [float(row["i"]) for row in points] == [*curve()[1]] * 2
    assert table(exported(store, "weather", *chosen)) == []
