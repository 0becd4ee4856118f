"""Slots, weather and events, as the store keeps them. Times are Unix seconds."""

from dataclasses import dataclass
from typing import Literal

NOT_RUNNING = "ivdaq was not running"
"""The cause of an outage. Stores hold this text, and an index and `collect` match on it."""
RELOADING = "the config was being reloaded"
JUMPED = "the clock jumped, or the controller stalled"
WRONG_CLOCK = "the clock was wrong"
GAP_CAUSES = (NOT_RUNNING, RELOADING, JUMPED, WRONG_CLOCK)
"""Of slots that passed unseen. `reprocess` matches on these texts in stores of format 1."""
# Not NOT_RUNNING itself: `collect` would cut these around the slots that they replace.
OFF_AND_WRONG_CLOCK = f"{NOT_RUNNING}, and started with a wrong clock"
OFF_AND_RESCHEDULED = f"{NOT_RUNNING}, and started with a new schedule"


@dataclass(frozen=True)
class Slot:
    """What became of `count` consecutive slots of a module's schedule."""

    site: str
    module: str
    time: float
    period: float
    outcome: Literal["swept", "dark", "missed"]
    cause: str | None = None
    count: int = 1
    clock: int | None = None
    clock_before: int | None = None
    """The stretch of clock that dated the start of a gap, if another dated its end."""
    doubted: bool | None = None
    """Set if the clock was not believed at the time."""


@dataclass(frozen=True)
class Reading:
    """One entry of the weather log. `value` is calibrated, or None with a fault."""

    site: str
    sensor: str
    quantity: str | None
    time: float
    raw: float | None
    value: float | None
    fault: str | None = None
    """Why the instrument's reading is absent or not to be believed."""
    clock: int | None = None


@dataclass(frozen=True)
class Event:
    """A change in the daemon (subject ""), an instrument, or a "KIND:NAME", such as an alarm."""

    site: str
    time: float
    subject: str
    state: str
    """Such as started or stopped, up or down, raised or cleared."""
    detail: str | None = None
