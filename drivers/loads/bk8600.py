"""B&K Precision 8600, ITECH IT8800 and Keithley 2380: one design under three names."""

import re
from collections.abc import Mapping
from typing import ClassVar

from drivers.load import Ratings
from drivers.loads.commands import Commands
from drivers.loads.scpi import ScpiLoad


class Bk8600(ScpiLoad):
    title = "B&K 8600, ITECH IT8800 or Keithley 2380"
    tested = "simulator only"
    commands = Commands(
        identity=r"(B\s*&?\s*K[^,]*,\s*(BK)?86\d\d|ITECH[^,]*,\s*IT88\d\d|Keithley[^,]*,[^,]*2380)",
        remote=["SYST:REM"],
        # A trip latches, a turn-on threshold stops the sinking and the timer ends it, all silently.
        tidy=["PROT:CLE", "INP OFF", "FUNC:MODE FIX", "VOLT:ON 0.1", "INP:TIM OFF"],
        set_up=["FUNC VOLT"],
        sense_on="REM:SENS 1",
        sense_off="REM:SENS 0",
        voltage_range="VOLT:RANG {}",
        current_range="CURR:RANG {}",
        level="VOLT {}",
        on="INP ON",
        off="INP OFF",
        state="INP?",
        wait="*OPC?",
        error="SYST:ERR?",
        status="STAT:QUES:COND?",
        # Bit 10, unregulated, is normal at the bottom of a sweep.
        trips={
            "voltage fault": 0,
            "over-current": 1,
            "over-power": 3,
            "over-temperature": 4,
            "reversed sense leads": 9,
            "reversed input": 11,
            "over-voltage": 12,
            "shutdown": 13,
        },
    )
    widest = "MAX"
    models: ClassVar[Mapping[str, Ratings]] = {
        r",\s*(BK)?8600\D": Ratings(120, 30, 150),
        r",\s*(BK)?8601\D": Ratings(120, 60, 250),
        r",\s*(BK)?8602\D": Ratings(500, 15, 200),
        r",\s*(BK)?8610\D": Ratings(120, 120, 750),
        r",\s*(BK)?8612\D": Ratings(500, 30, 750),
        r",\s*(BK)?8614\D": Ratings(120, 240, 1500),
        r",\s*(BK)?8616\D": Ratings(500, 60, 1200),
        r"IT8813\s*,": Ratings(120, 60, 750),
        r"2380J?-120-60": Ratings(120, 60, 250),
        r"2380J?-500-15": Ratings(500, 15, 200),
    }

    def ratings_of(self, identity: str) -> Ratings:
        known = super().ratings_of(identity)
        # Keithley's model number spells out the voltage and the current.
        spelt = re.search(r"2380J?-(\d+)-(\d+)", identity)
        return Ratings(float(spelt[1]), float(spelt[2]), known.power) if spelt else known
