"""Values that a config file spells as text: durations, voltages, names, zones and dates."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, tzinfo
from difflib import get_close_matches
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

DAY = 86_400
_SECONDS = {
    **dict.fromkeys(("ms",), 0.001),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), float(DAY)),
}
_QUANTITY = re.compile(r"\s*([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([A-Za-z]+)\s*")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_lower, n=1):
        return f"; did you mean {by_lower[close[0]]!r}?"
    return f"; choose from {', '.join(by_lower.values())}" if 0 < len(by_lower) <= 30 else ""


def parse_duration(value: object) -> float:
    """Seconds in a text such as "15 min"."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if not match or match[2].lower() not in _SECONDS:
        raise ValueError(
            f'{value!r} is not a duration: write a number and ms, s, min, h or d, such as "15 min"'
        )
    return float(match[1]) * _SECONDS[match[2].lower()]


def format_duration(seconds: float) -> str:
    """The text that `parse_duration` reads back, in the largest unit that stays whole."""
    for unit in ("d", "h", "min"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds / _SECONDS[unit]:.0f} {unit}"
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + " s"


def to_unix(when: date | datetime, zone: tzinfo) -> float:
    """A date means its midnight; `zone` serves where `when` has none."""
    moment = when if isinstance(when, datetime) else datetime.combine(when, time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def _check_period(seconds: float) -> float:
    if not 0.1 <= seconds <= DAY:
        raise ValueError("must be between 0.1 s and 1 d")
    return seconds


def _parse_rest(value: object) -> str | float:
    if value in ("open", "mpp"):
        return str(value)
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if not match or match[2].upper() != "V" or float(match[1]) <= 0:
        raise ValueError(f'{value!r} is not "open", "mpp" or a voltage such as "28 V"')
    return float(match[1])


def _parse_scan_rate(value: object) -> float:
    """In V/s."""
    text = value.strip() if isinstance(value, str) else ""
    match = _QUANTITY.fullmatch(text[:-2]) if text.endswith("/s") else None
    if not match or match[2] not in ("V", "mV") or float(match[1]) < 1e-6:
        raise ValueError(f'{value!r} is not a scan rate such as "0.2 V/s" or "50 mV/s"')
    return float(match[1]) / (1000 if match[2] == "mV" else 1)


def _check_name(name: str) -> str:
    if not name.strip() or len(name) > 100 or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise ValueError("a name is 1 to 100 characters, on one line")
    return name


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, available_timezones()) or '; use a name such as "America/Denver"'
        raise ValueError(f"unknown time zone {name!r}{hint}") from None
    return name


def _parse_moment(value: object) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value) if isinstance(value, str | date) else "")
    except ValueError:
        raise ValueError(f"{value!r} is not a date: write it as 2026-01-31") from None
    if not 1900 <= moment.year < 9000:
        raise ValueError(f"the year {moment.year} is out of range")
    return moment


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Duration = Annotated[
    float, BeforeValidator(parse_duration), PlainSerializer(format_duration, when_used="json")
]
Period = Annotated[Duration, AfterValidator(_check_period)]
Rest = Annotated[
    Literal["open", "mpp"] | float,
    PlainValidator(_parse_rest),
    PlainSerializer(lambda rest: rest if isinstance(rest, str) else f"{rest:f} V"),
]
ScanRate = Annotated[
    float, BeforeValidator(_parse_scan_rate), PlainSerializer(lambda rate: f"{1000 * rate:f} mV/s")
]
Name = Annotated[str, AfterValidator(_check_name)]
Names = Annotated[list[Name], BeforeValidator(_as_list)]
Serial = Annotated[Name, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Relays = Annotated[list[Annotated[int, Field(ge=0, le=65_535)]], BeforeValidator(_as_list)]
Zone = Annotated[str, AfterValidator(_check_zone)]
Moment = Annotated[
    datetime, PlainValidator(_parse_moment), PlainSerializer(lambda moment: moment.isoformat())
]
