"""Every trace in this folder is replayed through the real drivers. See docs/traces.md."""

from pathlib import Path

import pytest

from daq.simulation.replay import replay

FOLDER = Path(__file__).parent
# Whatever its name, so that none is passed over in silence.
TRACES = [
    path
    for path in sorted(FOLDER.rglob("[!.]*"))
    if path.is_file() and path.suffix not in (".py", ".pyc", ".md")
]


@pytest.mark.parametrize("trace", TRACES, ids=lambda path: path.name)
def test_the_drivers_say_and_conclude_what_the_trace_holds(trace):
    assert replay(trace), "it holds no call on any instrument"
