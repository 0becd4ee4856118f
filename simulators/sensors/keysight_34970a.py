"""A Keysight 34970A with multiplexer cards for its probes and actuator cards for its relays."""

import re
from collections.abc import Callable, Mapping
from functools import partial

from simulators.device import Clock, Signals
from simulators.scpi import ScpiDevice, ScpiError, choice, number

_OVERLOAD = 9.9e37
_CHANNELS_A_CARD = 20
# Of a platinum RTD, in 1/K.
_ALPHA = 0.00385
# What a thermocouple gives, in V/K, when it is read as a voltage.
_SEEBECK = 41e-6


class Keysight34970a(ScpiDevice):
    """`signals` are in mV on a channel whose probe is "millivolts", and otherwise in °C.

    A slot that holds a probe is a multiplexer; the others hold relays.
    """

    optional_nodes = ("SENS", "DC")

    def __init__(
        self,
        clock: Clock,
        probes: Mapping[str, str],
        signals: Signals,
        move_relay: Callable[[int, bool], None],
        is_closed: Callable[[int], bool],
        serial: str = "0",
    ) -> None:
        super().__init__(clock, f"HEWLETT-PACKARD,34970A,{serial},13-2-2")
        self.slots = {1, 2, 3}
        self.scan: list[int] = []
        self._probes, self._signals = probes, signals
        self._move, self._is_closed = move_relay, is_closed
        self._transducers: dict[int, str] = {}
        self._nominal_ohms: dict[int, float] = {}
        self.handlers |= {
            "*RST": lambda _: self.reset(),
            "CONF:VOLT": partial(self._configure, "VOLT"),
            "CONF:TEMP": lambda what: self._configure(choice(what, "TC", "RTD", "FRTD"), what),
            "TEMP:TRAN:TC:CHEC": lambda _: None,
            "TEMP:TRAN:RTD:RES": self._set_nominal_ohms,
            "TEMP:TRAN:FRTD:RES": self._set_nominal_ohms,
            "ROUT:SCAN": self._set_scan,
            "READ?": self._read,
            "ROUT:CLOS": partial(self._switch, True),
            "ROUT:OPEN": partial(self._switch, False),
            "ROUT:CLOS?": lambda at: ",".join(str(int(is_closed(n))) for n in self._listed(at)),
        }

    def spell(self, error: ScpiError | None) -> str:
        return f'{error.code:+d},"{error.text}"' if error else '+0,"No error"'

    def reset(self) -> None:
        self.scan, self._transducers, self._nominal_ohms = [], {}, {}
        for slot in self.slots:
            self._open_card(slot)

    def _listed(self, argument: str) -> list[int]:
        if not (found := re.search(r"\(@([0-9,]*)\)$", argument)):
            raise ScpiError(-102, "Syntax error")
        channels = [int(n) for n in found[1].split(",") if n]
        if any(n // 100 not in self.slots for n in channels):
            raise ScpiError(111, "Channel list: slot number out of range")
        if any(not 1 <= n % 100 <= _CHANNELS_A_CARD for n in channels):
            raise ScpiError(112, "Channel list: channel number out of range")
        return channels

    def _open_card(self, slot: int) -> None:
        for n in range(1, _CHANNELS_A_CARD + 1):
            self._move(100 * slot + n, False)

    def _configure(self, transducer: str, argument: str) -> None:
        channels = self._listed(argument)
        # The ten channels above carry the sense pair.
        if transducer == "FRTD" and any(n % 100 > _CHANNELS_A_CARD / 2 for n in channels):
            raise ScpiError(306, "Part of a 4-wire pair")
        self._set_scan(argument)
        self._transducers |= dict.fromkeys(channels, transducer)
        self._nominal_ohms |= dict.fromkeys(channels, 100.0)

    def _set_nominal_ohms(self, argument: str) -> None:
        ohms = number(argument.partition(",")[0], 49, 2100)
        self._nominal_ohms |= dict.fromkeys(self._listed(argument), ohms)

    def _set_scan(self, argument: str) -> None:
        self.scan = sorted(self._listed(argument))
        for slot in {n // 100 for n in self.scan}:
            self._open_card(slot)

    def _switch(self, closed: bool, argument: str) -> None:
        for relay in self._listed(argument):
            if closed and any(n // 100 == relay // 100 for n in self.scan):
                self._open_card(relay // 100)
            self._move(relay, closed)

    def _read(self, _: str) -> str:
        if not self.scan:
            raise ScpiError(113, "Channel list: empty scan list")
        return ",".join(f"{self._reading(channel):+.8E}" for channel in self.scan)

    def _reading(self, channel: int) -> float:
        transducer, probe = self._transducers.get(channel, "VOLT"), self._probes.get(str(channel))
        if probe is None or str(channel) not in self._signals:
            return 0.0 if transducer == "VOLT" else _OVERLOAD
        value = self._signals[str(channel)]()
        if transducer == "VOLT":
            return value * (1e-3 if probe == "millivolts" else _SEEBECK)
        if transducer == "TC":
            return value if probe.startswith("thermocouple") else _OVERLOAD
        ohms = (1000 if probe.startswith("pt1000") else 100) * (1 + _ALPHA * value)
        celsius = (ohms / self._nominal_ohms[channel] - 1) / _ALPHA
        return celsius if -200 <= celsius <= 600 else _OVERLOAD
