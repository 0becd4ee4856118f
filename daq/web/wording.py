"""How results are named and annotated, alike on the command line and on the page."""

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
