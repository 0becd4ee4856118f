from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from storage.files import FileError
from storage.files.tables.roles import meaning
from tests.storage.files.samples import NOON, lines, stamp

EVENING = NOON + 6.5 * 3600


def times(read, cells, header="time", **options):
    text = f"{header};poa\n" + lines(((cell, 800) for cell in cells), ";")
    return list(read(text, **options).weather[0].time)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-06-15 18:30:00",
        "2024-06-15T12:30:00-06:00",
        "2024-06-15 11:30 MST",
        "2024/06/15 18:30",
        "2024_06_15 18:30:00",
        "15.06.2024 18:30",
        "15.06.24 18:30:00,0",
        "15/06/2024 18:30",
        "6/15/2024 6:30 PM",
        "15 Jun 2024 18:30",
        "15-Jun-24 18:30",
        "Sat, 15 Jun 2024 18:30:00 GMT",
        "June 15, 2024 6:30:00 pm",
        "20240615T183000Z",
        "202406151830",
        "45458.77083",
        "1718476200",
        "1718476200000",
    ],
)
def test_spellings_of_one_moment(read, cell):
    assert times(read, [cell]) == [EVENING]


def test_time_in_several_columns(read):
    assert times(read, ["06/15/2024;11:30"], "DATE (MM/DD/YYYY);MST") == [EVENING]
    assert times(read, ["2024;6;15;18;30"], "Year;Month;Day;Hour;Minute") == [EVENING]
    assert times(read, ["2024-06-14 24:00:00"]) == [NOON - 12 * 3600]


def test_an_ambiguous_date_is_refused_until_something_settles_it(read):
    with pytest.raises(FileError, match=r"'03/04/2024'.*--date-order"):
        times(read, ["03/04/2024 10:00"])
    march, april = (datetime(2024, *day, 10, tzinfo=UTC).timestamp() for day in ((3, 4), (4, 3)))
    assert times(read, ["03/04/2024 10:00"], date_order="mdy") == [march]
    assert times(read, ["03/04/2024 10:00"], "Date (dd/mm/yyyy)") == [april]
    assert times(read, ["03/04/2024 10:00", "13/04/2024 10:00"])[0] == april
    with pytest.raises(FileError, match="one order"):
        times(read, ["13/04/2024 10:00", "04/14/2024 10:00"])


def test_a_missing_zone_is_named_and_a_stated_one_is_obeyed(read):
    assumed = read("time,poa\n2024-06-15 12:30,800\n", fallback_timezone="America/Denver")
    assert list(assumed.weather[0].time) == [EVENING]
    assert assumed.timezone_assumed
    assert "--timezone" in assumed.warnings[0]
    given = read("time,poa\n2024-06-15 11:30,800\n", timezone="UTC-7")
    assert (list(given.weather[0].time), given.warnings) == ([EVENING], [])
    stated = read("time_MST,poa\n2024-06-15 11:30,800\n", timezone="Asia/Tokyo")
    assert (list(stated.weather[0].time), stated.utc_offset) == ([EVENING], -7 * 3600)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_autumn_hour_is_told_apart_by_order(read, direction):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"][::direction]
    found = times(read, [f"2024-10-27 {each}" for each in clock], timezone="Europe/Berlin")
    assert list(np.diff(found)) == [1800] * 5


def test_a_clock_on_standard_time_is_noticed_in_spring(read):
    with pytest.raises(FileError, match=r"02:30:00 does not exist.*fixed offset"):
        times(read, ["2024-03-31 02:30"], timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("header", "role"),
    [
        ("POA irradiance (W/m²)", "poa_global"),
        ("G_POA", "poa_global"),
        ("POA rear (W/m2)", "poa_rear"),
        ("POA irradiance uncertainty (%)", None),
        ("Global Horizontal [W/m^2]", "ghi"),
        ("ghi_clear", None),
        ("Irradiation (kWh/m2)", None),
        ("Pyranometer_mV", None),
        ("Module Temperature (°C)", "temp_module"),
        ("Tmod", "temp_module"),
        ("RefCell1Temp_Avg", "temperature"),
        ("T_A4", None),
        ("inverter_temp", None),
        ("AirTC_Avg", "temp_air"),
        ("WS_ms_Avg", "wind_speed"),
        ("WS_ms_Max", None),
        ("Wind direction", None),
        ("Pmax (W)", "p_mp"),
        ("Pmax STC (W)", None),
        ("Isc (A)", "i_sc"),
        ("u_i_sc", None),
        ("Umpp", "v_mp"),
        ("Power factor", None),
    ],
)
def test_roles_of_headers(header, role):
    assert meaning(header).role == role


def test_units_convert_and_a_stuck_sensor_comes_last(read):
    header = "time,module_temp_1,module_temp_2 (°F),POA (kW/m2),Wind speed (km/h),AC power (kW)\n"
    rows = [(stamp(NOON + 60), -27, 212, 0.9, 36, 1.5), (stamp(NOON), -27, 32, "", 18, 2)]
    contents = read(header + lines(rows))
    found = {series.sensor.split()[0]: series.values for series in contents.weather}
    assert_allclose(found["module_temp_2"], [0, 100], atol=1e-9)
    assert_array_equal(found["POA"], [np.nan, 900])
    assert_allclose(found["Wind"], [5, 10])
    backs = [series.sensor for series in contents.weather if series.quantity == "temp_module"]
    assert backs == ["module_temp_2 (°F)", "module_temp_1"]
    assert (list(contents.power[0].p), contents.power[0].ac) == ([2000, 1500], True)


def test_unnamed_sensors_are_kept_without_a_role_until_one_is_chosen(read):
    text = f"time;RC1(w.m-2);RC2(w.m-2)\n{stamp(NOON)};80,5;800,5\n"
    assert [series.quantity for series in read(text).weather] == ["irradiance"] * 2
    best = read(text, columns={"poa_global": "RC2"}).weather[0]
    assert (best.quantity, list(best.values)) == ("poa_global", [800.5])


def test_hours_of_volts_and_amps_are_a_power_log_not_a_curve(read):
    rows = [(stamp(NOON + 60 * k), 30 + k % 3, 5) for k in range(120)]
    contents = read("time,voltage,current\n" + lines(rows))
    assert not contents.sweeps
    assert list(contents.power[0].p[:3]) == [150, 155, 160]


def test_parameter_rows_keep_their_weather_and_fill_factor_is_a_fraction(read):
    text = (
        f"Date Time,Isc (mA),Voc,Pmax,FF,Irradiance,Temp\n{stamp(NOON)},8500,37,240,76.3,990,45\n"
    )
    (sweep,) = read(text).sweeps
    assert sweep.reported == pytest.approx({"i_sc": 8.5, "v_oc": 37, "p_mp": 240, "ff": 0.763})
    assert (sweep.time, sweep.weather) == (NOON, {"poa_global": 990, "temp_module": 45})


def test_a_temperature_of_something_else_is_not_taken_for_the_modules(read):
    contents = read(f"time,p_mp,Heat sink temp (°C)\n{stamp(NOON)},240,70\n")
    assert contents.sweeps[0].weather == {}
    assert "--column 'temp_module=Heat sink temp (°C)'" in contents.warnings[0]


def test_the_largest_samples_are_not_taken_for_the_peak(read):
    (sweep,) = read("Imax,Umax,I@pmax,U@Pmax\n8.5,37.7,8.0,30.5\n").sweeps
    assert sweep.reported == {"i_mp": 8.0, "v_mp": 30.5}
