"""Rigol DL3021 and DL3031, with or without the A."""

import re
from collections.abc import Mapping
from typing import ClassVar

from drivers.load import Ratings
from drivers.loads.bk8600 import Bk8600
from drivers.loads.commands import Commands
from drivers.loads.scpi import NoRange, ScpiLoad, ScpiLoadOptions

# A DL3021 follows a measurement's LF with this. Unterminated, it leads the next reply.
_STRAY = "0"
_LEADING_STRAY = re.compile(r"^0(?=[-+]|RIGOL)", re.IGNORECASE)


class RigolOptions(ScpiLoadOptions):
    current_range: NoRange = None


class RigolDl3000(ScpiLoad):
    title = "Rigol DL3000"
    tested = "simulator only"
    options_model = RigolOptions
    serial_termination = "\r\n"
    # It answers at once, from a meter that is refreshed about this often.
    point_time = 0.2
    commands = Commands(
        identity=r"RIGOL[^,]*,\s*DL30\d\d",
        # :SOUR:FUNC:MODE? cannot confirm the first: after power-up it says WAV in fixed mode.
        tidy=[":SOUR:FUNC:MODE FIX", ":SOUR:VOLT:VLIM 150"],
        set_up=[":SOUR:FUNC VOLT"],
        sense_on=":SOUR:SENS 1",
        sense_off=":SOUR:SENS 0",
        voltage_range=":SOUR:VOLT:RANG {}",
        level=":SOUR:VOLT:LEV:IMM {}",
        on=":SOUR:INP:STAT ON",
        off=":SOUR:INP:STAT OFF",
        state=":SOUR:INP:STAT?",
        voltage=":MEAS:VOLT?",
        current=":MEAS:CURR?",
        error=":SYST:ERR?",
        status=":STAT:QUES:COND?",
        trips=Bk8600.commands.trips,
        # Current starts about 700 ms after the input is switched on.
        on_delay="1 s",  # type: ignore[arg-type]
    )
    current_limit = ":SOUR:VOLT:ILIM {}"
    models: ClassVar[Mapping[str, Ratings]] = {
        "DL3021": Ratings(150, 40, 200),
        "DL3031": Ratings(150, 60, 350),
    }

    def identify(self) -> str:
        return _LEADING_STRAY.sub("", super().identify())

    def reply_to(self, query: str) -> str:
        return _LEADING_STRAY.sub("", self.link.query_past(_STRAY, query))
