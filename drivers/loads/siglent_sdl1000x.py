"""Siglent SDL1020X and SDL1030X, with or without the -E."""

from collections.abc import Mapping
from typing import ClassVar

from drivers.instrument import Timeout
from drivers.load import Ratings
from drivers.loads.commands import Commands
from drivers.loads.scpi import ScpiLoad, ScpiLoadOptions


class SiglentOptions(ScpiLoadOptions):
    # Now and then a setting stalls it for several seconds.
    timeout: Timeout = 8.0


class SiglentSdl1000x(ScpiLoad):
    """No query reports a trip: one shows only as the input going off."""

    title = "Siglent SDL1000X"
    tested = "simulator only"
    options_model = SiglentOptions
    # About 200 ms to take a level, and two queries.
    point_time = 0.21
    commands = Commands(
        identity=r"Siglent[^,]*,\s*SDL10\d\dX",
        # Under a turn-on threshold it stops sinking, with the input still on.
        tidy=[":VOLT:LEV:ON 0"],
        set_up=[":FUNC VOLTAGE"],
        sense_on="SYST:SENS ON",
        sense_off="SYST:SENS OFF",
        voltage_range=":VOLT:VRANG {}",
        current_range=":VOLT:IRANG {}",
        level=":VOLT:LEV:IMM {}",
        on=":INPUT ON",
        off=":INPUT OFF",
        state=":INPUT?",
        # Settings sent in a burst overflow its input buffer.
        wait="*OPC?",
        wait_always=True,
        error="SYST:ERR?",
    )
    models: ClassVar[Mapping[str, Ratings]] = {
        "SDL1020X": Ratings(150, 30, 200),
        "SDL1030X": Ratings(150, 30, 300),
    }
