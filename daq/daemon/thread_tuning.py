"""Keep a process of many waiting threads cheap. With a hundred loads, switching outweighs work."""

import ctypes
import os
import sys
from contextlib import suppress

_SWITCH_SECONDS = 0.05
_M_ARENA_MAX = -8


def tune_for_threads() -> None:
    """Call before any thread is started."""
    # Every thread that waits for the interpreter's lock wakes this often to ask for it. None holds
    # it for long, since they all wait on instruments.
    sys.setswitchinterval(_SWITCH_SECONDS)
    if sys.platform != "linux":
        return
    # A thread that wakes no longer displaces the lock's holder, only to wait for it. The process
    # keeps its share of the CPU, and a policy that the operator has chosen is left alone.
    with suppress(OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    # Threads that run one at a time can share one heap. Only glibc has, or needs, this setting.
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
