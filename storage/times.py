"""Stored times: UTC, ISO 8601, to the millisecond, so that text order is time order."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_text(time: float) -> str:
    moment = _EPOCH + timedelta(milliseconds=round(time * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def from_text(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
