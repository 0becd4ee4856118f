"""What measuring hands on to be stored."""

from collections.abc import Callable
from typing import NamedTuple

from config.settings import Settings
from processing.sweep.raw import Power, Sweep
from processing.sweep.result import Result
from storage.store.records import Event, Reading, Slot
from storage.store.writer import Writer


class Measurement(NamedTuple):
    sweep: Sweep
    result: Result
    settings: Settings
    """The version by which it was taken."""
    slot: Slot | None = None
    """None for a sweep taken by hand."""


Deferred = Callable[[Writer], object]
"""Work that needs the store, done when its turn comes."""
Record = Measurement | Slot | Power | Event | Settings | list[Reading] | Deferred
