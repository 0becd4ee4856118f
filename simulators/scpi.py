"""The grammar and the error queue that SCPI instruments share."""

from collections import deque
from collections.abc import Callable
from functools import lru_cache

from simulators.device import Clock, LineDevice

Handler = Callable[[str], str | None]
"""Takes a command's argument, and gives a query's reply."""


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


class ScpiDevice(LineDevice):
    """A subclass fills `handlers`, by header in short form without the `optional_nodes`."""

    optional_nodes: tuple[str, ...] = ()
    reply_ending = "\n"
    reply_separator = ";"

    def __init__(self, clock: Clock, identity: str) -> None:
        super().__init__(clock)
        self.identity = identity
        self.errors: deque[ScpiError] = deque(maxlen=30)
        self.handlers: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*OPC?": lambda _: "1",
            "*CLS": lambda _: self.errors.clear(),
            "SYST:ERR?": lambda _: self.spell(self.errors.popleft() if self.errors else None),
        }

    def spell(self, error: ScpiError | None) -> str:
        return f'{error.code},"{error.text}"' if error else '0,"No error"'

    def execute(self, header: str, argument: str) -> str | None:
        if header not in self.handlers:
            raise ScpiError(-113, "Undefined header")
        return self.handlers[header](argument)

    def answer(self, request: bytes) -> bytes:
        replies = []
        for command in filter(str.strip, request.decode("ascii", "replace").split(";")):
            header, _, argument = command.strip().partition(" ")
            try:
                reply = self.execute(_shorten(header, self.optional_nodes), argument.strip())
            except ScpiError as error:
                self.errors.append(error)
            else:
                replies += [] if reply is None else [reply]
        return (self.reply_separator.join(replies) + self.reply_ending).encode() if replies else b""


@lru_cache(maxsize=1024)
def _shorten(header: str, optional: tuple[str, ...]) -> str:
    """SCPI's short form: four letters, or three when the fourth is a vowel."""
    if header.startswith("*"):
        return header.upper()
    nodes = header.upper().removesuffix("?").strip(":").split(":")
    short = [n if len(n) <= 4 else n[:3] if n[3] in "AEIOU" else n[:4] for n in nodes]
    return ":".join(node for node in short if node not in optional) + "?" * header.endswith("?")


def number(argument: str, low: float, high: float) -> float:
    if argument.upper() in ("MIN", "MAX"):
        return low if argument.upper() == "MIN" else high
    try:
        value = float(argument)
    except ValueError:
        raise ScpiError(-104, "Data type error") from None
    if not low <= value <= high:
        raise ScpiError(-222, "Data out of range")
    return value


def choice(argument: str, *choices: str) -> str:
    """Which of these short forms the argument spells."""
    for word in choices:
        if argument.strip("\"'").upper().startswith(word):
            return word
    raise ScpiError(-224, "Illegal parameter value")


def boolean(argument: str) -> bool:
    if argument.upper() not in ("0", "1", "OFF", "ON"):
        raise ScpiError(-224, "Illegal parameter value")
    return argument.upper() in ("1", "ON")
