"""One channel of a Chroma 63600 mainframe. Its channels share one connection."""

import re
from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field

from drivers.errors import Refused
from drivers.load import Ratings
from drivers.loads.commands import Commands
from drivers.loads.scpi import NoRange, ScpiLoad, ScpiLoadOptions

# A module's name spells out its voltage and its current.
_MODULE = re.compile(r"636\d\d-(\d+)-(\d+)")
_TWO_CHANNELS = "63610-"


class ChromaOptions(ScpiLoadOptions):
    channel: int = Field(ge=1, le=10)
    voltage_range: NoRange = None
    current_range: NoRange = None

    def position(self) -> object:
        return f"channel {self.channel}"


class Chroma63600(ScpiLoad):
    title = "Chroma 63600"
    tested = "simulator only"
    options: ChromaOptions
    options_model = ChromaOptions
    commands = Commands(
        identity=r"CHROMA[^,]*?[, ]\s*636\d\d",
        select="CHAN {}",
        tidy=[
            "CHAN:ACT ON",
            "LOAD:PROT:CLE",
            # Readings are a moving average, which may have been left as long as 10 s.
            "CONF:WIND 0.02",
            # Under these voltages it stops sinking. Voff may not exceed Von, so it goes first.
            "CONF:VOLT:OFF 0",
            "CONF:VOLT:ON 0",
        ],
        set_up=["MODE CVH"],
        sense_on="MEAS:INP UUT",
        sense_off="MEAS:INP LOAD",
        level="VOLT:STAT:L1 {}",
        on="LOAD ON",
        off="LOAD OFF",
        state="LOAD?",
        status="LOAD:PROT?",
        trips={
            "over-temperature": 0,
            "over-voltage": 1,
            "over-current": 2,
            "over-power": 3,
            "reversed input": 4,
            "fan failure": 7,
            "remote inhibit": 8,
        },
    )
    current_limit = "VOLT:STAT:ILIM {}"
    models: ClassVar[Mapping[str, Ratings]] = {
        "63610-80-20": Ratings(80, 20, 100),
        "63630-80-60": Ratings(80, 60, 300),
    }

    @property
    def channel(self) -> int:
        return self.options.channel

    def identify(self) -> str:
        frame = self.link.identify(self.commands.identity, self.title)
        module = self.ask("CHAN:ID?")
        # Refused, not InstrumentError: that would drop the link under the other channels.
        if not (spelt := _MODULE.search(module)):
            raise Refused(f"channel {self.channel} holds no load module: it says {module[:80]!r}")
        if self.channel % 2 == 0 and _TWO_CHANNELS not in module:
            raise Refused(
                f"there is no channel {self.channel}: a {spelt[0]} answers in its place, and "
                "modules with one channel take the odd numbers"
            )
        power = self.ratings_of(module).power
        self.model_ratings = Ratings(float(spelt[1]), float(spelt[2]), power)
        return f"{frame}; channel {self.channel}: {module}"
