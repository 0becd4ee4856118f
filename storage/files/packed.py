"""Curves packed in one cell: `V*I#0*8.1#...`, `[[0, 8.1], ...]`, or a list of one quantity."""

import re

import numpy as np

from storage.files.contents import Floats
from storage.files.numbers import measured
from storage.files.roles import meaning

_POINT = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|null|none|na)", re.I)
_COMMA = re.compile(r"[-+]?(?:\d+(?:,\d+)?(?:e[-+]?\d+)?|nan|inf|null|none|na)", re.I)
_LIST = re.compile(r"[^\d]{0,40}(?:[-+]?[\d.]+(?:e[-+]?\d+)?[\s,;:*#|/()\[\]{}\"']+){7}", re.I)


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
        try:
            return measured(
                np.array(cell[4:].rstrip("#").replace("*", "#").split("#"), dtype=np.float64)
            )
        except ValueError:
            pass
    # In 0,5*8,1#1,5*8,0 other marks part both the pairs and their halves; commas are decimal.
    marks = set(re.findall(r"(?<=\d)[;:*#|/ ](?=[-+\d])", cell))
    decimal_comma = "." not in cell and "," in cell and len(marks) > 1
    found = (_COMMA if decimal_comma else _POINT).findall(cell.replace("float64", ""))
    texts = ["nan" if text[-1].isalpha() else text.replace(",", ".") for text in found]
    return measured(np.array(texts, dtype=np.float64))


def unpack_pairs(cell: str) -> tuple[Floats, Floats] | None:
    """Voltages and currents; None if the numbers do not pair up."""
    values = unpack_list(cell)
    if len(values) % 2:
        return None
    names = _names(cell)
    if len(re.findall(r"\][^\[\]]*\[", cell)) == 1 and len(values) > 4:
        first, second = np.split(values, 2)
    else:
        first, second = values[0::2], values[1::2]
    return (second, first) if names and meaning(names[0]).role == "i" else (first, second)
