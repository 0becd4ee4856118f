import pytest

from drivers.errors import Refused
from drivers.load import Ratings
from simulators.loads.keysight_el34143a import KeysightEl34143a


def test_exact_exchange(sink, serve, connect, heard):
    device = KeysightEl34143a(sink)
    with connect("keysight-el34143a", serve(device), remote_sense=True).use() as load:
        assert load.ratings == Ratings(150, 60, 350)
        load.switch_on(30.0)
        load.measure_at(28.5, 0)
        load.check_running()
        load.switch_off()
    off = "SYST:COMM:RLST REM|INP 0|INP?"
    assert heard(device) == (
        f"*IDN?|{off}|CURR 0.012|VOLT:RANG 150|CURR:RANG 60|MODE VOLT|VOLT:SENS EXT|*IDN?|"
        f"VOLT 30|INP 1|INP?|VOLT 28.5|INP?|MEAS:VOLT?|MEAS:CURR?|INP?|{off}"
    )
    assert not device.errors


def test_levels_that_a_low_range_refuses_give_no_clean_curve(sink, serve, connect, sweep):
    address = serve(KeysightEl34143a(sink))
    trace = sweep(connect("keysight-el34143a", address, voltage_range=15))
    assert set(trace.flags) == {"not_regulating", "saturated"}
    assert sweep(connect("keysight-el34143a", address)).flags == ()


def test_a_trip_is_seen_without_a_status_query(sink, serve, connect, sweep):
    session = connect("keysight-el34143a", serve(KeysightEl34143a(sink)))
    sink.max_current = 5
    with pytest.raises(Refused, match="went off by itself"):
        sweep(session)


def test_the_panels_low_current_range_is_widened_unless_asked_for(sink, serve, connect, sweep):
    address = serve(KeysightEl34143a(sink))
    trace = sweep(connect("keysight-el34143a", address))
    assert max(point.i for point in trace.points) == pytest.approx(8.49, abs=0.01)
    assert "saturated" in sweep(connect("keysight-el34143a", address, current_range=6)).flags
