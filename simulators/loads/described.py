"""A load that speaks whatever dialect a config's table of commands describes.

It shows that the table is complete and that the site works with it, not that a real load agrees.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simulators.device import Clock, LineDevice
from simulators.patterns import example_of
from simulators.sink import Sink

_VALUE = r"([-+.0-9eE]+)"
# By the cause of a trip, a word that its name is taken to hold.
_TRIP_WORDS = {"current": "curr", "power": "pow", "reversed": "revers"}


@dataclass
class _Channel:
    sink: Sink
    commands: Mapping[str, Any]
    heard: set[str] = field(default_factory=set)


class DescribedLoad(LineDevice):
    """Takes no current until it has heard every `remote` and `set_up` command."""

    reply_ending = b"\n"

    def __init__(self, clock: Clock, identity_pattern: str, serial: str) -> None:
        super().__init__(clock)
        example = example_of(identity_pattern)
        whole = f"{example},{serial},simulated"
        self.identity = whole if re.search(identity_pattern, whole, re.IGNORECASE) else example
        self.errors: list[str] = []
        self._channels: dict[int | None, _Channel] = {}
        self._selected: int | None = None

    def fit(self, channel: int | None, sink: Sink, commands: Mapping[str, Any]) -> None:
        self._channels[channel] = _Channel(sink, commands)
        self._selected = channel

    def answer(self, request: bytes) -> bytes:
        line = request.decode("ascii", "replace")
        if "?" not in line:
            self._set(line, self._channels[self._selected])
            return b""
        reply = self._ask(line, self._channels[self._selected])
        return b"" if reply is None else reply.encode() + self.reply_ending

    def _set(self, line: str, channel: _Channel) -> None:
        commands, sink = channel.commands, channel.sink
        needed = {*commands["remote"], *commands["set_up"]}
        plain = {*needed, *commands["tidy"], commands["sense_on"], commands["sense_off"]}
        ranges = [_value(commands[key], line) for key in ("voltage_range", "current_range")]
        if (chosen := _value(commands["select"], line)) is not None and chosen in self._channels:
            self._selected = int(chosen)
        elif line == commands["off"]:
            sink.on = False
        elif line == commands["on"]:
            sink.on, sink.tripped = needed <= channel.heard, None
        elif line in plain:
            channel.heard.add(line)
        elif (volts := _value(commands["level"], line)) is not None:
            sink.set_point = volts
        elif ranges == [None, None]:
            self.errors.append(line)

    def _ask(self, line: str, channel: _Channel) -> str | None:
        commands, sink = channel.commands, channel.sink
        if line == "*IDN?":
            return self.identity
        if line == commands["voltage"]:
            return f"{sink.voltage():.4f}"
        if line == commands["current"]:
            return f"{sink.current():.4f}"
        if line == commands["state"]:
            return str(int(sink.on))
        if line == commands["wait"]:
            return "1"
        if line == commands["error"]:
            return f'-113,"Undefined header;{self.errors.pop(0)}"' if self.errors else "0,No error"
        if line == commands["status"]:
            cause = "reversed" if sink.operating_point()[0] < 0 else sink.tripped
            trips = commands["trips"].items()
            return str(sum(1 << bit for name, bit in trips if cause and _TRIP_WORDS[cause] in name))
        self.errors.append(line)
        return None


def _value(setting: str | None, line: str) -> float | None:
    found = setting and re.fullmatch(_VALUE.join(map(re.escape, setting.split("{}"))), line)
    try:
        return float(found[1]) if found else None
    except ValueError:
        return None
