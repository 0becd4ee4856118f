"""Stored times: UTC, ISO 8601, to the millisecond, so that text order is time order."""

from datetime import UTC, date, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_text(time: float) -> str:
    moment = _EPOCH + timedelta(milliseconds=round(time * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def from_text(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def read_moment(text: str) -> date | datetime:
    """A day or a time as a user wrote it. Raises ValueError, with the cure."""
    try:
        moment = date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or not 1900 <= moment.year < 9999:
        raise ValueError("write a date as 2026-05-31 or 2026-05-31T14:30")
    return moment
