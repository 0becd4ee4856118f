"""Time zones, as users give them and as files state them."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

# Only abbreviations with one meaning: CST, IST and BST each have several.
_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8}
_HOURS |= {"PDT": -7, "HST": -10, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "JST": 9, "AEST": 10}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−])(\d{1,2})(?::?([0-5]\d))?", re.I)
_IN_HEADER = re.compile(
    r"(?<![A-Z])((?:UTC|GMT) ?[-+−]\d{1,2}(?::?\d\d)?|"
    + "|".join(name for name in _HOURS if name != "Z")
    + r")(?![A-Z])"
)


def fixed_offset(text: str) -> int | None:
    """Seconds east of Greenwich for `Z`, `MST`, `-07:00` or `UTC-7`."""
    if text.upper() in _HOURS:
        return _HOURS[text.upper()] * 3600
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    return (1 if match[1] == "+" else -1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def offset_in_header(header: str) -> int | None:
    match = _IN_HEADER.search(header.upper())
    return fixed_offset(match[1]) if match else None


def parse_zone(name: str) -> tzinfo:
    if name.upper() == "UTC" or _OFFSET.fullmatch(name):
        offset = fixed_offset(name)
        if offset is not None:
            return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone; give a name such as America/Denver, or UTC-07:00 "
            "for a clock that ignores daylight saving"
        ) from None
