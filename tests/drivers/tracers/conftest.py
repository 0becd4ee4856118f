import pytest

from daq.measuring.clock import SimulatedClock


@pytest.fixture
def clock():
    """Capacitors bleed and tokens expire on this; time-outs stay real."""
    return SimulatedClock(0.0)
