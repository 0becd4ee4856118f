"""What SCPI instruments have in common: numbers, on and off, and the error queue."""

import re
from collections.abc import Iterable

from drivers.errors import InstrumentError
from drivers.transports.visa import VisaLink

OVERFLOW = 9e37
"""A reading of this size or more stands for "over range" or "not a number"."""

_NO_ERROR = re.compile(r"[+-]?0+\s*(,.*)?")
_STATES = {"0": False, "OFF": False, "1": True, "ON": True}
_LONGEST_QUEUE = 100


def spelt(value: float) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".")


def state_in(reply: str, query: str, link: VisaLink) -> bool:
    state = _STATES.get(reply.upper().lstrip("+0") or "0")
    if state is None:
        raise link.refuse(query, reply)
    return state


def numbers_in(reply: str, count: int, query: str, link: VisaLink) -> list[float]:
    fields = reply.split(",")
    if len(fields) != count:
        raise link.refuse(query, reply)
    return [link.parse_number(field, query) for field in fields]


def take_errors(link: VisaLink, query: str) -> list[str]:
    """Empty the error queue, oldest first. Reading it also waits for the settings before it."""
    errors: list[str] = []
    while not _NO_ERROR.fullmatch(reply := link.query(query)):
        errors.append(reply[:120])
        if len(errors) > _LONGEST_QUEUE:
            raise link.refuse(query, reply)
    return errors


def check_accepted(
    link: VisaLink, query: str, sent: Iterable[str], notices: tuple[str, ...] = ()
) -> None:
    """`notices` are the codes that refuse nothing."""
    if errors := [e for e in take_errors(link, query) if e.split(",")[0].strip("+") not in notices]:
        raise InstrumentError(f"a setting ({'; '.join(sent)}) was refused: {errors[0]}")
