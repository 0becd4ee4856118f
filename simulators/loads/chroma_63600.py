"""A Chroma 63600 mainframe and the load modules in it."""

from dataclasses import dataclass

from simulators.device import Clock
from simulators.scpi import ScpiDevice, ScpiError, boolean, choice, number
from simulators.sink import Sink

_RATINGS = {"63610-80-20": (80, 20, 100), "63630-80-60": (80, 60, 300)}
_MODES = [mode + span for mode in ("CC", "CR", "CV", "CP") for span in "LMH"]


@dataclass
class Channel:
    sink: Sink
    model: str
    serial: str
    current_limit: float
    mode: str = "CCH"
    asked_on: bool = False
    remote_sense: bool = False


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
            "MEAS:VOLT?": lambda _: f"{self._its.sink.voltage():.4f}",
            "MEAS:CURR?": lambda _: f"{min(self._its.sink.current(), self._its.current_limit):.4f}",
        }

    def fit(self, channel: int, sink: Sink, serial: str, model: str = "63630-80-60") -> None:
        sink.rate(*_RATINGS[model])
        self.channels[channel] = Channel(sink, model, serial, sink.max_current)
        self._selected = min(self.channels)

    def execute(self, header: str, argument: str) -> str | None:
        reply = super().execute(header, argument)
        for channel in self.channels.values():
            channel.asked_on &= not channel.sink.tripped
            channel.sink.on = channel.asked_on and channel.mode.startswith("CV")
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
