import re
import tomllib
from pathlib import Path

import pytest

from daq.measuring.clock import SimulatedClock
from drivers.load import SweepRequest

MANUAL = Path(__file__).parents[3] / "docs" / "loads.md"


@pytest.fixture
def clock():
    """Slow instruments and their drivers share one clock, so nothing waits in earnest."""
    return SimulatedClock(0.0)


@pytest.fixture
def sweep():
    def take(session, points=30, direction="down", settling_time=0.0, **more):
        with session.use(afresh=True) as load:
            return load.sweep(SweepRequest(points, direction, settling_time, **more))

    return take


@pytest.fixture
def heard():
    """What a device has been sent since this was last called."""

    def take(device):
        transcript = b"|".join(device.heard).decode()
        device.heard.clear()
        return transcript

    return take


@pytest.fixture(scope="session")
def examples():
    """The config examples in the manual."""
    blocks = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    return [tomllib.loads(block) for block in blocks]
