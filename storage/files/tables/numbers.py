"""Numbers as people, loggers and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import compress
from typing import Literal

import numpy as np

from storage.files.contents import Floats

Mark = Literal[".", ","]

# What loggers write for "no reading". Positive ones such as 9999 can be real powers.
_SENTINELS = (-999.0, -999.9, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0)
_MISSING = re.compile(r"|[-–—?.*]+|[-+]?(nan|inf|infinity|∞)|n[/.]?a\.?|n[ao]t|null|none|#.*", re.I)
_SHAPE = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+(e[-+]?\d+)?", re.I | re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PLAIN = {mark: re.compile(rf"-?\d+(\{mark}\d+)?", re.ASCII) for mark in ".,"}
_WITH_UNIT = re.compile(r"(.*\d)\s?([mkMG]?Wh|[mkµμ]?[VAW]|k?W/m[2²]|°[CF]|m/s|%)")
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if len(text) > 2 and text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif len(text) > 1 and text[-1] == "-" and text[0] != "-":
        text = "-" + text[:-1]
    return _GROUP_SPACE.sub("", text)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def split_unit(cell: str) -> tuple[str, str]:
    """`250 mA` as its number and its unit; any other cell whole."""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < 64 and not cell[-2:].isdecimal() else None
    return (match[1], match[2]) if match else (cell, "")


def is_number(cell: str) -> bool:
    if len(cell) >= 64:
        return False
    plain = _PLAIN["."].fullmatch(cell)
    return bool(plain) or not math.isnan(number(cell, decimal_mark([cell]) or "."))


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The mark that most cells prove; None if all could be read either way, as 1,234 can."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        text = _tidy(cell) if len(cell) < 64 else ""
        if not _SHAPE.fullmatch(text):
            continue
        mark = "." if text.rfind(".") > text.rfind(",") else ","
        if text.count(mark) == 1 and not _GROUPED[mark].fullmatch(text):
            votes[mark] += 1
    if not any(votes.values()):
        return None
    return "," if votes[","] > votes["."] else "."


def could_be_grouped(cell: str, mark: Mark) -> bool:
    return _GROUPED[mark].fullmatch(_tidy(cell)) is not None


def number(cell: str, mark: Mark = ".") -> float:
    """The cell's value, or NaN."""
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    text = _tidy(cell)
    if not _SHAPE.fullmatch(text):
        return math.nan
    other = "," if mark == "." else "."
    if _GROUPED[other].fullmatch(text.partition(mark)[0]):
        text = text.replace(other, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def plain_numbers(cells: list[str], mark: Mark) -> Floats:
    """Quickly, the values of cells that are only digits, a sign and the mark; NaN for the rest."""
    plain = np.fromiter(map(bool, map(_PLAIN[mark].fullmatch, cells)), bool, len(cells))
    values, digits = np.full(len(cells), np.nan), " ".join(compress(cells, plain.tolist()))
    values[plain] = np.fromstring(digits.replace(",", "."), sep=" ")
    return values


def numbers(cells: Iterable[str], mark: Mark | None = None) -> Floats:
    cells = list(cells)
    if mark != ",":
        try:
            return measured(np.array(cells, dtype=np.float64))
        except ValueError:
            pass
    mark = mark or decimal_mark(cells) or "."
    return measured(np.array([number(cell, mark) for cell in cells], dtype=np.float64))


def measured(values: Floats) -> Floats:
    """NaN in place of infinities and loggers' marks for a missing reading."""
    if not values.size or np.abs(values).max() < -max(_SENTINELS):
        return values
    return np.where(np.isinf(values) | np.isin(values, _SENTINELS), np.nan, values)


def as_label(text: str) -> str | None:
    """A curve's id, the same whether it was saved as 7 or as 7.0."""
    return text[:-2] if text[-2:] in (".0", ",0") and text[:-2].isdecimal() else text or None


def known(values: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if math.isfinite(value)}
