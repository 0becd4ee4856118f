"""How results are named and annotated, alike on the command line and on the page."""

import math
from collections import defaultdict
from collections.abc import Iterable

SYMBOLS = {
    "p_mp": "Pmp",
    "i_sc": "Isc",
    "v_oc": "Voc",
    "ff": "FF",
    "i_mp": "Imp",
    "v_mp": "Vmp",
    "resistance_series": "Rs",
    "resistance_shunt": "Rsh",
}
UNITS = {"p_mp": "W", "i_sc": "A", "v_oc": "V", "ff": "", "i_mp": "A", "v_mp": "V"}


def amount(value: float, like: float | None = None) -> str:
    """To four figures, or to the decimals of `like`, and never with an exponent."""
    size = abs(value if like is None else like)
    return f"{value:,.{max(3 - math.floor(math.log10(size or 1)), 0)}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def said_once(labelled: Iterable[tuple[str, Iterable[str]]]) -> list[tuple[list[str], str]]:
    """Each warning once, after the labels that it applies to unless that is all of them."""
    labels, said = set(), defaultdict[str, dict[str, None]](dict)
    for label, warnings in labelled:
        labels.add(label)
        for warning in warnings:
            said[warning][label] = None
    return [([] if own.keys() == labels else list(own), text) for text, own in said.items()]
