"""Keysight EL34143A."""

from collections.abc import Mapping
from typing import ClassVar

from drivers.load import Ratings
from drivers.loads.commands import Commands
from drivers.loads.scpi import ScpiLoad


class KeysightEl34143a(ScpiLoad):
    """Its error queue and status bits are not confirmed, so neither is asked for."""

    title = "Keysight EL34143A"
    tested = "simulator only"
    commands = Commands(
        identity=r"Keysight[^,]*,\s*EL34143A",
        remote=["SYST:COMM:RLST REM"],
        # A range is refused unless it holds the constant-current level, and every one holds this.
        tidy=["CURR 0.012"],
        set_up=["MODE VOLT"],
        sense_on="VOLT:SENS EXT",
        sense_off="VOLT:SENS INT",
        voltage_range="VOLT:RANG {}",
        current_range="CURR:RANG {}",
        level="VOLT {}",
        on="INP 1",
        off="INP 0",
        state="INP?",
    )
    models: ClassVar[Mapping[str, Ratings]] = {"EL34143A": Ratings(150, 60, 350)}
