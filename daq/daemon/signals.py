"""Signal handlers for the length of a block."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Python's own handlers would end the process with a load still on.
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)


@contextmanager
def on_signal(
    action: Callable[[], None], numbers: tuple[signal.Signals, ...] = STOP_SIGNALS
) -> Iterator[None]:
    """`action` must take no lock: it interrupts the main thread anywhere."""
    before = {number: signal.signal(number, lambda *_: action()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
