import json
from contextlib import closing
from itertools import permutations

import pytest

from storage.files import FileError, ReadOptions, read_file
from storage.imports.importer import Importer
from storage.store.database import open_for_writing
from tests.sites import settings
from tests.storage.files.samples import (
    NOON,
    column,
    curve,
    dump,
    load,
    query,
    stamp,
    truth,
    write,
    write_curves,
)

LIGHTS = [1000, 900, 800, 700, 600, 500]
NAIVE = "%Y-%m-%d %H:%M:%S"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.db"


def flags(store):
    return list(map(json.loads, column(store, "SELECT flags FROM sweeps ORDER BY time")))


def weather_log(path, lights=LIGHTS, header="time,poa,temp_module"):
    rows = [(stamp(NOON + 600 * k), poa, 25) for k, poa in enumerate(lights)]
    return write(path, header, rows)


def halves(folder, start=NOON, lights=LIGHTS):
    rows = [(k, *point) for k, poa in enumerate(lights) for point in zip(*curve(poa), strict=True)]
    details = [(k, stamp(start + 600 * k), g, truth(g)["i_sc"]) for k, g in enumerate(lights)]
    return (
        write(folder / "points.csv", "curve,v,i", rows),
        write(folder / "curves.csv", "curve,time,poa,i_sc", details),
    )


def test_curves_are_modelled_and_a_second_import_changes_nothing(tmp_path, store):
    files = write_curves(tmp_path / "roof" / "iv.csv", LIGHTS), weather_log(tmp_path / "met.csv")
    load(store, *files)
    found = query(store, "SELECT module, poa_global, p_mp, flags FROM sweeps ORDER BY time")
    assert found == [("roof", g, pytest.approx(truth(g)["p_mp"], rel=1e-3), "[]") for g in LIGHTS]
    before = dump(store)
    assert [added.present for added in load(store, *files)] == [6, 12]
    load(store, write_curves(tmp_path / "elsewhere" / "copy.csv", LIGHTS))
    assert dump(store) == before


def test_a_file_that_has_grown_adds_only_its_new_rows(tmp_path, store):
    for count in (4, 6):
        curves = write_curves(tmp_path / "iv.csv", LIGHTS[:count])
        added = load(store, curves, weather_log(tmp_path / "met.csv", LIGHTS[:count]))
    assert (added[0].sweeps, added[1].readings) == (2, 4)


@pytest.mark.parametrize("order", list(permutations(range(2))))
def test_weather_joins_whichever_comes_first_and_mismatch_needs_no_data_sheet(
    tmp_path, store, order
):
    shaded = [*LIGHTS[:2], 400, *LIGHTS[3:]]
    files = write_curves(tmp_path / "iv.csv", LIGHTS), weather_log(tmp_path / "met.csv", shaded)
    for place in order:
        load(store, files[place])
    assert column(store, "SELECT poa_global FROM sweeps ORDER BY time") == shaded
    assert flags(store) == [[], [], ["irradiance_mismatch"], [], [], []]


@pytest.mark.parametrize(
    ("readings", "poa", "flagged"),
    [
        ({-2: 990, 3: 1010}, 1000, ["irradiance_drift"]),
        ({-2: 999, 3: 1001}, 1000, []),
        ({-15: 990, 45: 1030}, 1000, []),
        ({-45: 400, 15: 1200}, 1000, ["irradiance_uncertain"]),
        ({-10: 1000, 3000: 200}, 1000, []),
        ({-60: 1000, 0: 5000, 60: 1000}, 1000, []),
        ({-1800: 1000, 1800: 1000}, None, []),
        ({-300: 1000}, None, []),
    ],
)
def test_readings_count_only_as_far_as_they_are_near(tmp_path, store, readings, poa, flagged):
    log = write(
        tmp_path / "met.csv", "time,poa", [(stamp(NOON + t), g) for t, g in readings.items()]
    )
    load(store, write_curves(tmp_path / "iv.csv", [1000]), log)
    assert column(store, "SELECT poa_global FROM sweeps") == [pytest.approx(poa)]
    assert flags(store) == [flagged]


def test_an_unnamed_sensor_serves_only_when_chosen_and_only_its_module(tmp_path, store):
    curves = write_curves(tmp_path / "iv.csv", [1000])
    log = write(tmp_path / "cells.csv", "time,C1 (W/m2),C2 (W/m2)", [(stamp(NOON), 80, 1000)])
    load(store, curves, module="a")
    assert "two names" in load(store, curves, module="b")[0].warnings[0]
    assert "none is used as poa_global" in load(store, log)[0].warnings[0]
    assert column(store, "SELECT poa_global FROM sweeps") == [None, None]
    load(store, log, module="b", columns={"poa_global": "C2"})
    assert column(store, "SELECT poa_global FROM sweeps ORDER BY module") == [None, 1000]
    assert column(store, "SELECT count(*) FROM weather") == [2]


def test_two_modules_logs_with_one_column_name_stay_apart(tmp_path, store):
    for name, celsius in (("a", 30), ("b", 50)):
        log = write(tmp_path / f"{name}.csv", "time,temp_module", [(stamp(NOON), celsius)])
        load(store, write_curves(tmp_path / "iv.csv", [1000]), log, module=name)
    assert column(store, "SELECT temp_module FROM sweeps ORDER BY module") == [30, 50]
    assert (
        "differ from those stored"
        in load(store, write(log, "time,temp_module", [(stamp(NOON), 9)]))[0].warnings[0]
    )


@pytest.mark.parametrize("order", list(permutations(range(2))))
def test_points_and_details_join_by_id_in_either_order(tmp_path, store, order):
    files = halves(tmp_path)
    for place in order:
        load(store, files[place])
    found = query(store, "SELECT time, poa_global, n_points, i_sc_tracer FROM sweeps ORDER BY 1")
    assert [row[1:] for row in found] == [(g, 60, pytest.approx(truth(g)["i_sc"])) for g in LIGHTS]
    assert found[0][0] == "2024-06-15T12:00:00.000Z"
    before = dump(store)
    load(store, *files)
    assert dump(store) == before


def test_the_same_ids_on_another_day_are_other_curves(tmp_path, store):
    first, second = (
        halves(tmp_path / "1"),
        halves(tmp_path / "2", NOON + 86400, [g - 9 for g in LIGHTS]),
    )
    for path in (first[0], second[1], second[0], first[1]):
        load(store, path, module="m")
    found = query(store, "SELECT i_sc, i_sc_tracer FROM sweeps")
    assert len(found) == 12
    assert all(ours == pytest.approx(theirs, rel=1e-3) for ours, theirs in found)


def test_details_that_contradict_the_points_are_not_joined(tmp_path, store):
    points, _ = halves(tmp_path, lights=[1000])
    load(store, points, write(tmp_path / "other.csv", "curve,time,i_sc", [(0, stamp(NOON), 2.0)]))
    assert query(store, "SELECT n_points, time IS NULL FROM sweeps ORDER BY 1") == [
        (None, 0),
        (60, 1),
    ]


def test_another_zone_is_refused_and_replace_moves_the_record(tmp_path, store):
    curves = write_curves(tmp_path / "iv.csv", LIGHTS, spelling=NAIVE)
    log = write(tmp_path / "met.csv", "time,poa,power", [(stamp(NOON, NAIVE), 1000, 240)])
    load(store, curves, log)
    noted = json.loads(column(store, "SELECT options FROM source")[0])
    assert (noted["timezone"], noted["timezone_assumed"]) == ("UTC", True)
    before = dump(store)
    for path in (curves, log):
        with pytest.raises(FileError, match=r"times in UTC.*times in Asia/Tokyo.*--replace"):
            load(store, path, timezone="Asia/Tokyo")
    assert dump(store) == before
    load(store, log, timezone="Asia/Tokyo", replace=True)
    assert column(store, "SELECT count(poa_global) FROM sweeps") == [0]
    load(store, curves, timezone="Asia/Tokyo", replace=True)
    moved = "2024-06-15T03:00:00.000Z"
    assert query(store, "SELECT count(*), min(time), max(poa_global) FROM sweeps") == [
        (6, moved, 1000)
    ]
    assert column(store, "SELECT time FROM power UNION ALL SELECT time FROM weather") == [moved] * 2


def test_joined_files_are_replaced_only_together(tmp_path, store):
    files = halves(tmp_path)
    load(store, *files)
    with pytest.raises(FileError, match=r"points\.csv; give both"):
        load(store, files[1], replace=True)
    load(store, *files, module="new", replace=True)
    assert query(store, "SELECT module, count(*), count(n_points) FROM sweeps") == [("new", 6, 6)]


def test_one_module_name_never_mixes_modules(tmp_path, store):
    both = write(tmp_path / "both.csv", "module,time,p_mp", [(m, stamp(NOON), 200) for m in "ab"])
    with pytest.raises(FileError, match="holds the modules a, b"):
        load(store, both, module="c")
    load(store, both, module="b")
    assert column(store, "SELECT module FROM sweeps") == ["b"]
    apart = [
        write(tmp_path / f"{m}.csv", "module,time,p_mp", [(m, stamp(NOON), 100)]) for m in "xy"
    ]
    with pytest.raises(FileError, match="would mix them"):
        load(store, *apart, module="c")


LOCAL = stamp(NOON, "%Y-%m-%d %H:%M:%S")
HOURS = "SELECT module, substr(time, 12, 2) FROM {} ORDER BY 1, 2"


@pytest.mark.parametrize("before", [[None], ["a", "b"], ["b", None]])
def test_replacing_one_module_keeps_the_files_others(tmp_path, store, before):
    both = write(tmp_path / "both.csv", "module,time,isc", [(m, LOCAL, 8) for m in "ab"])
    for module in before:
        load(store, both, module=module)
    load(store, both, module="a", replace=True)
    assert query(store, HOURS.format("sweeps")) == [("a", "12"), ("b", "12")]
    (added,) = load(store, both, module="a", replace=True, timezone="Asia/Tokyo")
    assert added.removed == {"a": 1}
    assert query(store, HOURS.format("sweeps")) == [("a", "03"), ("b", "12")]
    (added,) = load(store, both, replace=True, timezone="Asia/Tokyo")
    assert added.removed == {"a": 1, "b": 1}
    assert query(store, HOURS.format("sweeps")) == [("a", "03"), ("b", "03")]


def test_replacing_one_column_keeps_the_module_of_another(tmp_path, store):
    log = write(tmp_path / "dc.csv", "time,east,west", [(LOCAL, 200, 210)])
    for side in ("east", "west"):
        load(store, log, module=side, columns={"power": side})
    load(store, log, module="east", columns={"power": "east"}, replace=True, timezone="Asia/Tokyo")
    assert query(store, HOURS.format("power")) == [("east", "03"), ("west", "12")]


def test_a_module_that_cannot_be_parted_from_the_others_is_refused_whole(tmp_path, store):
    both = write(tmp_path / "dc.csv", "module,time,power", [(m, LOCAL, 200) for m in "ab"])
    load(store, both)
    before = dump(store)
    with pytest.raises(FileError, match="brought in for b; leave --module out"):
        load(store, both, module="a", replace=True, timezone="Asia/Tokyo")
    assert dump(store) == before


def test_an_import_cut_short_is_marked_and_ends_on_the_next(tmp_path, store):
    path = write_curves(tmp_path / "iv.csv", [1000])
    with closing(open_for_writing(store, create=True)) as db:
        Importer(db).add(path, read_file(path), ReadOptions())
    assert query(store, "SELECT flags, usable FROM sweeps") == [('["not_modelled"]', 0)]
    load(store, path)
    assert flags(store) == [[]]


def test_a_configured_calibration_does_not_touch_imported_values(tmp_path, store):
    site = settings(sensors={"poa": {"calibration": [{"from": "2020-01-01", "gain": 1.1}]}})
    files = write_curves(tmp_path / "iv.csv", [1000]), weather_log(tmp_path / "met.csv", [1000])
    load(store, *files, module="m1", settings=site)
    assert query(store, "SELECT site, poa_global FROM sweeps") == [(site.site.name, 1000)]


def test_real_misaligned_weather_is_flagged_and_realigned_weather_is_not(tmp_path, data):
    header, *rows = (
        line.split(",") for line in (data / "nist-iv-day/curves.csv").read_text().splitlines()
    )
    points = [
        x
        for x in (data / "nist-iv-day/points.csv").read_text().splitlines()
        if x.split(",")[0].endswith("0")
    ]
    curves = write(tmp_path / "points.csv", "curve,v,i", ([x] for x in points))
    share = {}
    for shift in (0, 106):
        details = [(k, rows[k][-1], rows[k + shift][header.index("ee")]) for k in range(0, 710, 10)]
        store = tmp_path / f"{shift}.db"
        load(store, curves, write(tmp_path / "curves.csv", "curve,time,ee", details))
        sql = "SELECT avg(flags LIKE '%mismatch%') FROM sweeps WHERE poa_global > 200"
        share[shift] = column(store, sql)[0]
    assert share[0] > 0.5
    assert share[106] < 0.15
