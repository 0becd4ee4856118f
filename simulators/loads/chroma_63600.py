"""A Chroma 63600 mainframe and the load modules in it."""

from dataclasses import dataclass, field

import numpy as np

from simulators.device import Clock
from simulators.scpi import ScpiDevice, ScpiError, boolean, choice, number
from simulators.sink import Sink

_RATINGS = {"63610-80-20": (80, 20, 100), "63630-80-60": (80, 60, 300)}
_MODES = [mode + span for mode in ("CC", "CR", "CV", "CP") for span in "LMH"]
# An average no longer than this, in seconds, is left to the sink's own meters.
_SHORT_WINDOW = 0.02


@dataclass
class Channel:
    """It starts as another user left it: disabled, averaging for 2 s, and idle under 3 V."""

    sink: Sink
    model: str
    serial: str
    current_limit: float
    mode: str = "CCH"
    asked_on: bool = False
    remote_sense: bool = False
    active: bool = False
    window: float = 2.0
    v_on: float = 3.0
    v_off: float = 3.0
    _past: list[tuple[float, float, float]] = field(default_factory=list)
    """The V and A that stood until each time."""

    def reading(self) -> tuple[float, float]:
        """V and A, averaged over the window."""
        sink = self.sink
        v, i = sink.voltage(), min(sink.current(), self.current_limit)
        if self.window <= _SHORT_WINDOW:
            return v, i
        now = sink.clock.monotonic()
        since = now - self.window
        self._past = [*(row for row in self._past if row[0] > since), (now, v, i)]
        times, volts, amps = np.array(self._past).T
        shares = np.diff(times, prepend=since) / self.window
        return float(shares @ volts), float(shares @ amps)

    def regulate(self) -> None:
        self.asked_on &= not self.sink.tripped
        sinking = self.sink.set_point >= max(self.v_on, self.v_off)
        self.sink.on = self.asked_on and self.active and sinking and self.mode.startswith("CV")


class Chroma63600(ScpiDevice):
    """Commands act on the channel last selected; selecting an empty one changes nothing."""

    optional_nodes = ("STAT",)

    def __init__(self, clock: Clock, serial: str = "636000000001") -> None:
        super().__init__(clock, f"CHROMA,63600-5,{serial},1.00")
        self.channels: dict[int, Channel] = {}
        self._selected = 0
        # Nothing confirms that a real one answers these.
        del self.handlers["SYST:ERR?"], self.handlers["*OPC?"]
        self.handlers |= {
            "CHAN": self._select,
            "CHAN:ID?": lambda _: f"CHROMA,{self._its.model},{self._its.serial},1.92,1.92",
            "CHAN:ACT": lambda state: setattr(self._its, "active", boolean(state)),
            "CONF:WIND": lambda seconds: setattr(self._its, "window", number(seconds, 0.001, 10)),
            "CONF:VOLT:ON": lambda v: setattr(self._its, "v_on", number(v, self._its.v_off, 80)),
            "CONF:VOLT:OFF": lambda v: setattr(self._its, "v_off", number(v, 0, self._its.v_on)),
            "MODE": lambda mode: setattr(self._its, "mode", choice(mode, *_MODES)),
            "VOLT:L1": lambda v: setattr(self._its.sink, "set_point", number(v, 0, 80)),
            "VOLT:ILIM": lambda a: setattr(
                self._its, "current_limit", number(a, 0, self._its.sink.max_current)
            ),
            "LOAD": lambda state: setattr(self._its, "asked_on", boolean(state)),
            "LOAD?": lambda _: "ON" if self._its.asked_on else "OFF",
            "LOAD:PROT?": self._protection,
            "LOAD:PROT:CLE": lambda _: setattr(self._its.sink, "tripped", None),
            "MEAS:INP": lambda at: setattr(
                self._its, "remote_sense", choice(at, "UUT", "LOAD") == "UUT"
            ),
            "MEAS:VOLT?": lambda _: f"{self._its.reading()[0]:.4f}",
            "MEAS:CURR?": lambda _: f"{self._its.reading()[1]:.4f}",
        }

    def fit(self, channel: int, sink: Sink, serial: str, model: str = "63630-80-60") -> None:
        sink.rate(*_RATINGS[model])
        self.channels[channel] = Channel(sink, model, serial, sink.max_current)
        self._selected = min(self.channels)

    def execute(self, header: str, argument: str) -> str | None:
        reply = super().execute(header, argument)
        for channel in self.channels.values():
            channel.regulate()
        return reply

    @property
    def _its(self) -> Channel:
        return self.channels[self._selected]

    def _select(self, argument: str) -> None:
        if (channel := int(number(argument, 1, 10))) not in self.channels:
            raise ScpiError(-222, "Data out of range")
        self._selected = channel

    def _protection(self, _: str) -> str:
        sink = self._its.sink
        reversed_input = sink.operating_point()[0] < 0
        return str({"current": 4, "power": 8, None: 0}[sink.tripped] | reversed_input << 4)
