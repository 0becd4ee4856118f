"""Calibration as dated data: each entry holds from its date until the next."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator

from config.section import Section
from config.values import Moment


class Calibration(Section):
    """value = gain * raw + offset."""

    start: Moment = Field(alias="from")
    gain: float = 1.0
    offset: float = 0.0

    @field_validator("gain")
    @classmethod
    def _keeps_the_signal(cls, gain: float) -> float:
        if gain == 0:
            raise ValueError("a gain of 0 would erase the reading")
        return gain

    def begins(self, zone: ZoneInfo) -> float:
        """Unix time at which the entry takes effect; a date means the site's midnight."""
        return _timestamp(self.start, zone)

    @property
    def label(self) -> str:
        """The entry's date, by which results name it."""
        return self.start.isoformat().removesuffix("T00:00:00")

    def apply(self, raw: float) -> float:
        return self.gain * raw + self.offset


def _timestamp(moment: datetime, zone: ZoneInfo) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def _one_entry_a_date(entries: list[Calibration]) -> list[Calibration]:
    labels = [entry.label for entry in entries]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"two entries begin on {label}: keep one, or give each a time")
    return entries


History = Annotated[list[Calibration], AfterValidator(_one_entry_a_date)]


def in_force(history: Sequence[Calibration], time: float, zone: ZoneInfo) -> Calibration | None:
    """The entry that holds at a Unix time, or None before the first."""
    begun = [entry for entry in history if entry.begins(zone) <= time]
    return max(begun, key=lambda entry: entry.begins(zone), default=None)
