"""Keep a process of many waiting threads cheap."""

import os
import sys
from contextlib import suppress

_SWITCH_SECONDS = 0.05


def take_turns() -> None:
    """Call before any thread is started. With a hundred loads, switching costs more than work."""
    # Every thread that waits for the interpreter's lock wakes this often to ask for it. None holds
    # it for long, since they all wait on instruments.
    sys.setswitchinterval(_SWITCH_SECONDS)
    # A thread that wakes no longer displaces the lock's holder, only to wait for it. The process
    # keeps its share of the CPU, and a policy that the operator has chosen is left alone.
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
