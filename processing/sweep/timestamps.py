"""Stored times: UTC, ISO 8601, to the millisecond, so that text order is time order."""

import math
from datetime import date, datetime, timedelta
from functools import lru_cache

_EPOCH = date(1970, 1, 1)
_DIGITS = [f"{number:02}" for number in range(60)]


def to_text(time: float) -> str:
    # Several times faster than `datetime.isoformat`, and called for every row and look-up.
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    day, seconds = divmod(seconds, 86_400)
    clock = f"{_DIGITS[seconds // 3600]}:{_DIGITS[seconds // 60 % 60]}:{_DIGITS[seconds % 60]}"
    return f"{_day(day)}T{clock}.{milliseconds:03}Z"


@lru_cache(maxsize=64)
def _day(number: int) -> str:
    return (_EPOCH + timedelta(number)).isoformat()


def from_text(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def slot_number(time: float, period: float) -> int:
    """Which slot holds a Unix time. Slot n begins n periods after 1970, midnight UTC."""
    # Periods such as 0.1 s are not exact in binary.
    return math.floor((time + 1e-4) / period)


def read_moment(text: str) -> date | datetime:
    """A day or a time as a user wrote it. Raises ValueError, with the cure."""
    try:
        moment = date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or not 1900 <= moment.year < 9999:
        raise ValueError("write a date as 2026-05-31 or 2026-05-31T14:30")
    return moment
