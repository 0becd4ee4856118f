import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from daq.cli import app
from storage.files import FileError, ReadOptions, read_file
from tests.storage.files.samples import load, query

HOURS = pd.date_range("2024-03-01", periods=24 * 20, freq="h")
SUN = np.sin((HOURS.hour.to_numpy() + 0.5 - 6) * np.pi / 12).clip(0)
KWH = (5 * SUN * np.random.default_rng(0).uniform(0.5, 1, len(HOURS))).round(3)
FIRST = HOURS[0].timestamp()
HOUR = pd.Timedelta(hours=1)
ROWS = "SELECT time, duration, energy, power, side FROM power ORDER BY time"


@pytest.fixture
def written(tmp_path):
    def write(columns, name="meter.csv"):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def read(path, *words, **options):
    contents = read_file(path, ReadOptions(**{"timezone": "UTC", "energy": words} | options))
    (log,) = contents.energy
    return log, " ".join(contents.warnings)


@pytest.mark.parametrize(
    ("header", "factor", "ac"),
    [
        ("Energy Produced (Wh)", 1000, True),
        ("kWh", 1, True),
        ("dc_energy_kwh", 1, False),
        ("E_AC [MWh]", 1e-3, True),
        ("Yield (mWh)", 1e6, True),
        ("energyKwh", 1, True),
        ("kwh_dc", 1, False),
    ],
)
def test_units_and_sides_are_read_from_the_header(written, header, factor, ac):
    others = {"Consumption (kWh)": 1 + SUN, "Yield (kWh/kWp)": SUN}
    log, _ = read(written({"time": HOURS, **others, header: KWH * factor}))
    assert (log.energy, log.ac) == (pytest.approx(1000 * KWH), ac)
    assert set(log.duration) == {3600}


@pytest.mark.parametrize(
    ("header", "late", "words", "warning"),
    [
        ("Interval start", 0, (), None),
        ("period_end", 1, (), None),
        ("time", 1, ("end",), None),
        ("time", 0, (), "whole days only if each time is the start"),
        ("time", 0.5, (), "whole days only if each time is the middle"),
        ("time", 1, (), "whole days only if each time is the end"),
    ],
)
def test_a_stamp_s_place_in_its_interval_is_stated_or_told(written, header, late, words, warning):
    log, warnings = read(written({header: HOURS + late * HOUR, "AC kWh": KWH}), *words)
    assert log.time == pytest.approx(FIRST + 3600 * np.arange(len(KWH)), abs=0)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(("header", "first"), [("hour", 0), ("hour", 1), ("Hour ending", 1)])
def test_hours_may_be_counted_beside_a_date(written, header, first):
    log, _ = read(written({"date": HOURS.date, header: HOURS.hour + first, "kWh": KWH}))
    assert log.time == pytest.approx(FIRST + 3600 * np.arange(len(KWH)), abs=0)
    with pytest.raises(FileError, match="repeat a time"):
        read(written({"date": HOURS.date, "slot": HOURS.hour, "kWh": KWH}))


def test_absent_nights_lengthen_no_interval(written):
    log, warnings = read(written({"time": HOURS[SUN > 0], "kWh": KWH[SUN > 0]}))
    assert set(log.duration) == {3600}
    assert "does not say" in warnings


@pytest.mark.parametrize("clock", ["", " 23:59"])
def test_a_day_is_the_site_s_own_even_when_the_clocks_change(written, clock):
    days = HOURS[::24].strftime(f"%Y-%m-%d{clock}")
    columns = {"Date": days, "kWh": KWH.reshape(-1, 24).sum(axis=1), "Peak Power (kW)": 4.0}
    log, _ = read(written(columns), timezone="America/Denver")
    assert log.time[0] == FIRST + 7 * 3600
    assert list(log.duration / 3600) == [24] * 9 + [23] + [24] * 10


def counted(start=0.0):
    return start + np.append(0, KWH.cumsum()[:-1])


def spoilt(count, rows, values):
    count[rows] = values
    return count


@pytest.mark.parametrize(
    ("count", "told", "lost"),
    [
        (counted(99_800) % 100_000, "1 roll-over", []),
        (counted(2**32 / 1000 - 200) % (2**32 / 1000), "1 roll-over", []),
        (counted(4321) - (np.arange(480) > 108) * counted(4321)[109], "1 reset", [108]),
        (counted(4321) + (np.arange(480) > 108) * 50_000, "1 jump", [108]),
        (spoilt(counted(4321), slice(100, 140), 0), "40 false readings", []),
        (spoilt(counted(4321), 108, 9e6), "1 false reading", []),
        (spoilt(counted(4321), slice(100, 140), np.nan), "1 gap", []),
        (counted() - np.repeat(counted()[::24], 24), "19 resets", []),
    ],
)
def test_a_running_count_gives_the_energy_that_can_be_known(written, count, told, lost):
    log, warnings = read(written({"time": HOURS, "Meter (kWh)": count.round(3)}))
    assert told in warnings
    assert log.energy.sum() / 1000 == pytest.approx(KWH[:-1].sum() - KWH[lost].sum())
    true = np.interp([log.time, log.time + log.duration], FIRST + 3600 * np.arange(480), counted())
    assert log.energy / 1000 == pytest.approx(true[1] - true[0], abs=1e-5)


def test_values_that_could_be_either_kind_are_refused(written):
    path = written({"date": ["2024-03-01", "2024-03-02", "2024-03-03"], "kWh": [5, 6, 8]})
    with pytest.raises(FileError, match="--energy interval or --energy count"):
        read(path)
    assert list(read(path, "interval")[0].energy) == [5000, 6000, 8000]
    log, warnings = read(path, "count")
    assert (list(log.energy), log.time[0]) == ([1000, 2000], FIRST + 86400)
    assert "end of each day" in warnings


def test_no_time_is_counted_twice(written, tmp_path):
    store = tmp_path / "site.db"
    load(store, written({"start": HOURS[:240], "kWh": KWH[:240]}))
    (grown,) = load(store, path := written({"start": HOURS[:360], "kWh": KWH[:360]}))
    assert (grown.energy, grown.present) == (120, 240)
    days = {"date": HOURS[::24].date, "kWh": KWH.reshape(-1, 24).sum(axis=1)}
    (daily,) = load(store, written(days, "days.csv"))
    assert (daily.energy, daily.warnings[0][:12]) == (5, "15 intervals")
    assert sum(row[2] for row in query(store, ROWS)) == pytest.approx(1000 * KWH.sum())
    with pytest.raises(FileError, match="--replace"):
        load(store, path, energy=("end",))


@pytest.mark.parametrize("with_power", [False, True])
def test_an_export_of_energy_reads_back(written, tmp_path, with_power):
    store, copy, export = tmp_path / "site.db", tmp_path / "copy.db", tmp_path / "export.csv"
    load(store, written({"end": HOURS, "DC kWh": KWH}), module="m")
    if with_power:
        load(store, written({"time": HOURS, "power": 1000 * KWH}, "watts.csv"), module="m")
    CliRunner().invoke(app, ["export", "power", "--db", str(store), "-o", str(export)])
    load(copy, export)
    assert len(query(store, ROWS)) == 480 * (1 + with_power)
    assert set(query(copy, ROWS)) == set(query(store, ROWS))


def test_irradiation_is_stored_as_its_interval_s_mean(written):
    columns = {"end": HOURS + HOUR, "kWh": KWH, "POA insolation (kWh/m²)": SUN, "ghi_whm2": SUN}
    poa, ghi = read_file(written(columns)).weather
    assert (poa.quantity, ghi.quantity, poa.time[0]) == ("poa_global", "ghi", FIRST + 1800)
    assert poa.values == pytest.approx(1000 * SUN)
