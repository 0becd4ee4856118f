"""Dates and times in any usual spelling, to Unix seconds. Nothing is guessed in silence."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np

from storage.files.contents import Contents, DateOrder, FileError, Floats, ReadOptions, quoted
from storage.files.tables.local_times import localize
from storage.files.tables.numbers import is_missing
from storage.files.tables.zones import fixed_offset, offset_in_header

_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25569
# The first letters of months in English, German and Spanish.
_MONTH_NAMES = "jan,ene feb mar,mär,mrz apr,abr may,mai jun jul aug,ago sep oct,okt nov dec,dez,dic"
_MONTHS = {name: k for k, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split(",")}
_STAMP = re.compile(
    r"(?:[a-z]{3,9},? (?=\w+ \w+,? \d{4}))?"
    r"(?P<date>\d{8}|\w{1,9}?[-/._ ]+\w{1,9}?[-/._, ]+(?:\d{4}|\d{1,2}))\.?"
    r"(?:(?:[t_-]|,? +)(?P<h>\d{1,2})[:._-]?(?P<m>\d\d)(?:[:._-]?(?P<s>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{0,5} ?(?:[-+]\d{1,2}(?::?\d\d)?)?))?",
    re.I,
)
_USUAL_DATE = re.compile(r"(?:\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4})(?=[T ]\d)", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)?")
_NUMERIC = re.compile(r"\d+([.,]\d+)?(e\+?\d+)?", re.I)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.I)


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    match = _STAMP.fullmatch(cell) if len(cell) < 64 else None
    return match is not None and _fields(match["date"]) is not None


def read_times(
    cells: Iterable[str],
    options: ReadOptions,
    contents: Contents,
    *,
    header: str = "",
    order: DateOrder | None = None,
    offset: int | None = None,
) -> Floats:
    """Unix seconds for cells in file order, NaN for any that is no time.

    `order` and `offset` are what the format itself fixes.
    """
    seconds, places = array("d"), array("i")
    # A place stands for a date and an offset, of which a column has few.
    kinds: dict[tuple[str | None, float], int] = {}
    for cell in cells:
        if len(cell) <= 64 and (usual := _USUAL_DATE.match(cell)):
            day, second, own = _split_clock(cell[usual.end() :])
            day = day and usual[0]
        else:
            day, second, own = _split(cell)
        seconds.append(second)
        places.append(kinds.setdefault((day, own), len(kinds)))
    dates = list(dict.fromkeys(day for day, _ in kinds if day))
    days = _days(dates, options.date_order, _order_in(header) or order)
    midnights = np.array([days[day] * 86400 if day else 0.0 for day, _ in kinds])
    offsets = np.array([own for _, own in kinds], dtype=np.float64)
    offset = offset_in_header(header) if offset is None else offset
    if offset is not None:
        offsets[np.isnan(offsets)] = offset

    times, kind = np.asarray(seconds), np.asarray(places)
    times += midnights[kind]
    # A cell with no time has no zone to ask about.
    present = ~np.isnan(times)
    stated = np.unique(offsets[np.unique(kind[present])])
    if np.isnan(stated).any():
        naive = present & np.isnan(offsets)[kind]
        rows = slice(None) if naive.all() else naive
        times[rows] = localize(times[rows], options, contents)
    if len(stated := stated[~np.isnan(stated)]) == 1:
        contents.utc_offset = int(stated[0])
    times -= np.nan_to_num(offsets)[kind]
    return times


@lru_cache(maxsize=4096)
def _split_clock(rest: str) -> tuple[str | None, float, float]:
    """A log's times of day recur, whatever the dates before them."""
    return _split(f"2000-01-01{rest}")


def _split(cell: str) -> tuple[str | None, float, float]:
    """The date as written, the seconds to add to it, and the offset that the cell states."""
    nothing = None, math.nan, math.nan
    if len(cell) > 64 or is_missing(cell):
        return nothing
    cell = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).strip()
    if compact := _COMPACT.fullmatch(cell):
        cell = f"{compact[1]} {compact[2] or '0000'}"
    elif _NUMERIC.fullmatch(cell):
        value = float(cell.replace(",", "."))
        if 25569 < value < 73051:
            # Serial days are often cut to five decimals, which is under a second.
            return None, round((value - _SPREADSHEET_EPOCH) * 86400), math.nan
        for unit in (1, 1e3, 1e6, 1e9):
            if 3e8 < value / unit < 4.1e9:
                return None, value / unit, 0
        return nothing
    match = _STAMP.fullmatch(cell)
    if not match:
        return nothing
    hour, minute = int(match["h"] or 0), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if seconds > 86400 or minute > 59 or second >= 61:
        return nothing
    offset = fixed_offset(match["zone"].strip()) if match["zone"] else None
    return match["date"], seconds, math.nan if offset is None else offset


def _order_in(header: str) -> DateOrder | None:
    if re.search(r"mm?\W?dd?\W?yy", header, re.I):
        return "mdy"
    if re.search(r"(dd?|tt|jj)\W?mm?\W?(yy|jj|aa)", header, re.I):
        return "dmy"
    return "ymd" if re.search(r"yy\W?mm\W?dd", header, re.I) else None


def _fields(text: str) -> tuple[list[int], DateOrder | None] | None:
    """A date's three numbers, and their order where the spelling settles it."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.split(r"[-/._, ]+", text)
    months = [_MONTHS.get(part[:3].lower()) for part in parts]
    if len(parts) != 3 or not all(m or p.isdecimal() for m, p in zip(months, parts, strict=True)):
        return None
    values = [month or int(part) for month, part in zip(months, parts, strict=True)]
    if len(parts[0]) == 4 and not months[0]:
        return values, "ymd"
    return values, "mdy" if months[0] else "dmy" if months[1] else None


def _day(values: list[int], order: DateOrder) -> float:
    year, month, day = (values[order.index(letter)] for letter in "ymd")
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 <= year < 2200 else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _days(texts: list[str], order: DateOrder | None, stated: DateOrder | None) -> dict[str, float]:
    days = dict.fromkeys(texts, math.nan)
    unsettled = {}
    for text in texts:
        if fields := _fields(text):
            if fields[1]:
                days[text] = _day(fields[0], fields[1])
            else:
                unsettled[text] = fields[0]
    if unsettled:
        # A spreadsheet respells the dates but leaves the header that describes them.
        if stated and not all(_day(values, stated) > 0 for values in unsettled.values()):
            stated = None
        order = order or stated or _find_order(unsettled)
        for text, values in unsettled.items():
            days[text] = _day(values, order)
            others: list[DateOrder] = ["dmy", "mdy"]
            if math.isnan(days[text]) and any(_day(values, other) > 0 for other in others):
                raise FileError(
                    f"the date {quoted(text)} is not in the order {order}; "
                    "give the right one with --date-order, and use one order in a file"
                )
    return days


def _find_order(dates: dict[str, list[int]]) -> DateOrder:
    short_year = next((text for text, values in dates.items() if values[2] < 100), None)
    if any(values[0] > 12 and values[1] <= 12 for values in dates.values()):
        # 21-05-13 is as likely a year first; 21/05/13 and 21.05.13 are not.
        if short_year is None or "/" in short_year or "." in short_year:
            return "dmy"
    elif any(values[1] > 12 for values in dates.values()):
        return "mdy"
    elif all("." in text for text in dates):
        return "dmy"
    doubtful = short_year or next((text for text, v in dates.items() if v[0] != v[1]), None)
    if doubtful is None:
        return "dmy"
    raise FileError(
        f"the date {quoted(doubtful)} can be read in more than one order; "
        "give --date-order dmy, mdy or ymd"
    )
