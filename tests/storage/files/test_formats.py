"""Each maker's format: a generated file, and the real ones against their published figures."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from storage.files import read_file
from storage.files.folders import find_files
from tests.storage.files.samples import NOON, curve, lines, truth
from tests.storage.files.test_curves import workbook

V, I = curve()  # noqa: E741
TRUE = truth()


def only(contents):
    (sweep,) = contents.sweeps
    assert_allclose(sweep.v, V)
    assert_allclose(sweep.i, I)
    return sweep


def test_daystar_xml(read):
    points = "".join(
        f"<Point><Volts>{v}</Volts><Amps>{i}</Amps></Point>" for v, i in zip(V, I, strict=True)
    )
    text = f"""<?xml version="1.0" encoding="utf-16"?><IV_Curves><Curve><ModuleID>7</ModuleID>
        <Isc units="Amps">8.49</Isc><FillFactor units="%">76.5</FillFactor>
        <Date_Time>2024-06-15T12:00:00</Date_Time><Irradiances />
        <Temperatures><Temperature value="1.04E+02" units="F" /></Temperatures>
        <Points>{points}</Points></Curve></IV_Curves>"""
    sweep = only(read(text.encode("utf-16")))
    assert (sweep.module, sweep.time) == ("7", NOON)
    assert sweep.reported == pytest.approx({"i_sc": 8.49, "ff": 0.765})
    assert sweep.weather == pytest.approx({"temp_module": 40})


def test_daystar_log_has_a_module_for_each_channel_and_months_first(read):
    contents = read(
        "Date,Time,101 Volts,101 Amps,101 Power,102 Volts,102 Amps,102 Power,1 Temp,2 Temp\n"
        "Date,Time,A Volts,A Amps,A Power,B Volts,B Amps,B Power,SPARE,T_AMB\n"
        "mm/dd/yyyy,hh:mm:ss,Volts,Amps,Watts,Volts,Amps,Watts,C,C\n"
        "06/05/2024,12:00:00,30,8,240,20,2,40,-9.99e+02,17.5\n"
    )
    assert [(log.module, log.p[0], log.v[0]) for log in contents.power] == [
        ("101", 240, 30),
        ("102", 40, 20),
    ]
    assert contents.power[0].time[0] == NOON - 10 * 86400
    assert [(series.quantity, series.values[0]) for series in contents.weather] == [
        ("temp_air", 17.5)
    ]


def test_esl_solar(read):
    text = (
        "date\ttime\tmodule\tarea[m²]\n15.06.2024\t12:00:00\tM1\t2.0\nSensorlist first point:\n\n"
        "Pmax\tImax\tE0_pyr\tMPPFit\tIscFit\tIrradiation Fluctuation_in_percent\n"
        "241\t8.4\t1000.0\t240.5\t8.5\t-1.5\nU_raw[V]\tI_raw[A]\tP_raw[A]\n"
    ) + lines(zip(V, I, V * I, strict=True), "\t")
    sweep = only(read(text.encode("latin-1")))
    assert (sweep.module, sweep.time, sweep.reported) == ("M1", NOON, {"i_sc": 8.5, "p_mp": 240.5})
    assert sweep.weather == pytest.approx({"poa_before": 1000, "poa_after": 985})


def test_ht_workbook_takes_measured_values_not_nominal_or_stc(read):
    summary = [
        ("Model", "X", "Number of strings", "1", "Date and time", "05-06-2024 12:00"),
        ("Alpha [%/°C]", "0.05", "Front irradiance [W/m²]", "990"),
        ("Tolerance [%]", "3.0", "Temperature [°C]", "50.1"),
        ("Rs [Ω]", "0.3", "Reference cell temperature [°C]", "44"),
        ("Pmax@Nominal [W]", "250", "Pmax@OPC [W]", "240", "Pmax@STC [W]", "260"),
    ]
    sweep = only(read(workbook(full=summary, samples=[("VOpc", *V), ("IOpc", *I)])))
    assert (sweep.time, sweep.reported) == (NOON - 10 * 86400, {"p_mp": 240})
    assert sweep.weather == {"poa_global": 990, "temp_module": 50.1}


def test_iv_swinger_has_its_time_in_the_name_and_sensors_beside(read, tmp_path):
    (tmp_path / "run_info_240615_12_00_00.txt").write_text(
        "Temperature at sensor #1 is 41.25 degrees Celsius\nIrradiance: 987 W/m^2\n"
    )
    text = "Volts, Amps, Watts, Ohms\n" + lines(
        (v, i, v * i, "inf") for v, i in zip(V, I, strict=True)
    )
    sweep = only(read(text, "iv_swinger2_240615_12_00_00.csv"))
    assert (sweep.time, sweep.weather) == (NOON, {"poa_global": 987, "temp_module": 41.25})
    assert [found.path.suffix for found in find_files([tmp_path])] == [".csv"]


def test_toa5_as_a_logger_writes_it(read):
    contents = read(
        '"TOA5","Roof","CR1000","1031","CR1000.Std.32","CPU:pv.CR1","4062","OneMin"\r\n'
        '"TIMESTAMP","RECORD","BattV_Min","PTemp_C","Panel_Temp","POA_Avg","TModule(1)","WS"\r\n'
        '"TS","RN","Volts","Deg C","Deg C","kW/m^2","Deg F","meters/second"\r\n'
        '"","","Min","Smp","Smp","Avg","Smp","WVc"\r\n'
        '"2024-06-15 12:00:00",0,13.7,24.9,25,"NAN",104,2.5\r\n'
        '"2024-06-15 12:00:00.5",1,13.7,24.9,25,0.85,-7999,3.5\r\n'
    )
    found = {s.quantity: s.values for s in contents.weather if s.quantity != "temperature"}
    assert contents.format == "Campbell TOA5"
    assert found.keys() == {"poa_global", "temp_module", "wind_speed"}
    assert_array_equal(found["poa_global"], [np.nan, 850])
    assert_allclose(found["temp_module"], [40, np.nan])
    assert list(contents.weather[0].time) == [NOON, NOON + 0.5]


@pytest.mark.parametrize("points", [[*I, *V], [*V, *I], np.ravel([I, V], "F")])
def test_mpert_with_points_after_the_named_columns(read, points):
    text = (
        "PV module identifier,City,Time Zone\nxSi1,Golden,-7\n"
        "Time Stamp (local standard time) yyyy-mm-ddThh:mm:ss,"
        "POA irradiance CMP22 pyranometer (W/m2),POA irradiance uncertainty (%),Isc (A),Voc (V),"
        "Dry bulb temperature (degC),Number of I-V curve data pairs (n)\n"
    ) + lines([("2024-06-15T05:00:00", 1000, 2, TRUE["i_sc"], TRUE["v_oc"], -9999, 60, *points)])
    sweep = only(read(text.replace("\n", "\r")))
    assert (sweep.module, sweep.time, sweep.weather) == ("xSi1", NOON, {"poa_global": 1000})


# Sweeps, weather series, rows in the first of them, and power logs, from each set's description.
REAL = {
    "atacama-daystar/CDAQ/20210508_MiniModules.txt": (0, 20, 17_280, 0),
    "classic-benchmarks/PWP": (1, 0, 0, 0),
    "ht-iv600/iv600_risen.xlsx": (4, 0, 0, 0),
    "ivcurves-benchmark/case3a.json": (50, 0, 0, 0),
    "nist-iv-day/points.csv": (825, 0, 0, 0),
    "nrel-mpert/Golden_mSi0251.csv": (11_887, 0, 0, 0),
    "nrel-serf/serf_west_1min.csv": (0, 5, 3099, 2),
    "nrel-srrl-1min/nrel_data.csv": (0, 4, 11_520, 0),
    "rtc-nevada-pvplr/test_df.csv": (0, 3, 85_380, 1),
    "sandia-toa5/Baseline6kW_2015_11_11.dat": (0, 22, 1351, 1),
    "sdle-sunsvoc/df_wbw.csv": (4140, 0, 0, 0),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files_load_with_no_options(data, name):
    contents = read_file(data / name)
    rows = len(contents.weather[0].time) if contents.weather else 0
    assert (len(contents.sweeps), len(contents.weather), rows, len(contents.power)) == REAL[name]


def test_real_tracers_agree_with_their_own_points(data):
    files = [*data.glob("pvstand-esl/2025*.txt"), data / "ht-iv600/iv600_risen.xlsx"]
    files += data.glob("atacama-daystar/DayStar/curves/*_1500*.xml")
    sweeps = [sweep for path in files for sweep in read_file(path).sweeps]
    assert len(sweeps) == 9
    for sweep in sweeps:
        assert sweep.reported["p_mp"] == pytest.approx((sweep.v * sweep.i).max(), rel=0.015)
    assert sweeps[3].time == datetime(2025, 11, 4, 17, 30, tzinfo=UTC).timestamp()
