"""Curves packed in one cell: `V*I#0*8.1#...`, `[[0, 8.1], ...]`, or a list of one quantity."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from storage.files.contents import Floats
from storage.files.tables.numbers import measured
from storage.files.tables.roles import meaning

Pair = tuple[Floats, Floats]

_CELLS_A_BATCH = 200
# Up to here pandas rounds as Python does.
_EXACT_DIGITS = 15
_POINT = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|null|none|na)", re.I)
_COMMA = re.compile(r"[-+]?(?:\d+(?:,\d+)?(?:e[-+]?\d+)?|nan|inf|null|none|na)", re.I)
_LIST = re.compile(r"[^\d]{0,40}(?:[-+]?[\d.]+(?:e[-+]?\d+)?[\s,;:*#|/()\[\]{}\"']+){7}", re.I)
_LISTED = re.compile(r"[-+0-9.eE ,;()\[\]]+")
_TO_SPACES = str.maketrans(",;()[]", " " * 6)


def is_packed(cell: str) -> bool:
    if len(cell) < 16 or not _LIST.match(cell[:600]) or re.match(r"\d+[-/]\d+[-/]", cell):
        return False
    # Lists of other things, such as an export's sensor readings, start with other names.
    name = next(iter(_names(cell)), "v")
    return name in ("array", "c", "np") or meaning(name).role in ("v", "i")


def _names(cell: str) -> list[str]:
    return re.findall(r"[A-Za-z_]+", re.split(r"\d", cell[:60])[0])


def unpack_list(cell: str) -> Floats:
    if cell.startswith("V*I#"):
        texts = cell[4:].rstrip("#").replace("*", "#").split("#")
    else:
        texts = (
            cell.translate(_TO_SPACES).split() if _LISTED.fullmatch(cell) and "." in cell else []
        )
    if texts:
        with suppress(ValueError):
            return measured(np.array(texts, dtype=np.float64))
    # In 0,5*8,1#1,5*8,0 other marks part both the pairs and their halves; commas are decimal.
    marks = set(re.findall(r"(?<=\d)[;:*#|/ ](?=[-+\d])", cell))
    decimal_comma = "." not in cell and "," in cell and len(marks) > 1
    found = (_COMMA if decimal_comma else _POINT).findall(cell.replace("float64", ""))
    texts = ["nan" if text[-1].isalpha() else text.replace(",", ".") for text in found]
    return measured(np.array(texts, dtype=np.float64))


def unpack_pairs(cells: Iterator[str]) -> Iterator[Pair | None]:
    """Each cell's voltages and currents; None if its numbers do not pair up."""
    while batch := list(islice(cells, _CELLS_A_BATCH)):
        starred = [cell[4:].rstrip("#") for cell in batch if cell.startswith("V*I#")]
        lists = iter(_at_once(starred))
        for cell in batch:
            values = next(lists, None) if cell.startswith("V*I#") else None
            yield _pair(cell) if values is None or len(values) % 2 else (values[0::2], values[1::2])


def _at_once(cells: list[str]) -> list[Floats]:
    """Three times faster than cell by cell. Empty unless it is sure to give the same numbers."""
    data = "#".join([*cells, ""]).replace("*", "#").encode()
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("#"))
    letters = np.diff(ends, prepend=-1) - 1
    if not cells or data.translate(None, b"#-.0123456789") or letters.max() > _EXACT_DIGITS:
        return []
    try:
        column = pd.read_csv(
            io.BytesIO(data), header=None, lineterminator="#", dtype=float, na_filter=False
        )
    except ValueError:
        return []
    if len(column) != len(ends):
        return []
    cuts = np.searchsorted(ends, np.cumsum([len(cell) + 1 for cell in cells[:-1]]))
    return np.split(measured(column.to_numpy().ravel()), cuts)


def _pair(cell: str) -> Pair | None:
    values = unpack_list(cell)
    if len(values) % 2:
        return None
    names = _names(cell)
    if len(re.findall(r"\][^\[\]]*\[", cell)) == 1 and len(values) > 4:
        first, second = np.split(values, 2)
    else:
        first, second = values[0::2], values[1::2]
    return (second, first) if names and meaning(names[0]).role == "i" else (first, second)
