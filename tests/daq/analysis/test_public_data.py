"""Published figures from real records. benchmarks/trend_real.py takes them through `import` too."""

import pandas as pd
import pytest

from benchmarks.trend_records import record_of
from daq import analysis
from processing.trends.filters import Filters
from storage.queries.history import SWEEP_COLUMNS, History


def test_nevada_loses_what_rdtools_finds(data):
    table = pd.read_csv(data / "rtc-nevada-pvplr" / "test_df.csv", index_col=0, parse_dates=True)
    table.columns = ["p_mp", "poa_global", "temp_module", "temp_air"]
    (found,) = analysis.degradation(record_of(table, gamma=-0.42), "yoy")
    assert found.rate == pytest.approx(-0.57, abs=0.05)
    assert found.ci_low < -0.80


def test_golden_s_coefficients_are_near_its_flash_test(data):
    file = data / "nrel-mpert" / "Golden_mSi0251.csv"
    columns = {1: "poa_global", 3: "temp_module", 5: "i_sc", 7: "p_mp", 13: "v_oc", 20: "temp_air"}
    table = pd.read_csv(
        file, skiprows=3, header=None, index_col=0, parse_dates=True, na_values=-9999
    )
    record = record_of(table.rename(columns=columns))
    _, beta, gamma = analysis.coefficients(record)
    assert beta.plain == pytest.approx(-0.333, abs=0.002)
    assert beta.value == pytest.approx(-0.331, abs=0.01)
    assert gamma.value == pytest.approx(-0.415, abs=0.036)
    assert "too short" in analysis.degradation(record)[0].warnings[0]


def test_serf_runs_on_satellite_weather_and_on_none(data):
    power, weather = (
        pd.read_csv(file, index_col=0, parse_dates=True).tz_convert(None)
        for file in sorted((data / "nrel-serf").glob("system_50*.csv"))
    )
    none = pd.DataFrame(index=pd.DatetimeIndex([]), columns=list(SWEEP_COLUMNS), dtype=float)
    logs = {name: [weather[name]] for name in ("ghi", "temp_air")}
    history = History("nrel", "serf", none, {"ac": power.iloc[:, 0].dropna()}, logs)
    system = analysis.System(latitude=39.74, longitude=-105.17, gamma=-0.42)
    record = analysis.prepare(history, system, Filters())
    assert "modelled from ghi" in record.warnings[0]
    # No rate is published; a sound silicon array is within these.
    for method in ("monthly-pi", "energy"):
        (found,) = analysis.degradation(record, method)
        assert -4 < found.ci_low < -0.5 < found.ci_high < 2
