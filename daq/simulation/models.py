"""Which simulator stands in for each driver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from simulators.device import Clock, Device, Signals
from simulators.loads.bk8600 import Bk8600
from simulators.modbus import Unit
from simulators.sensors.imt import ImtSiRs485
from simulators.sensors.windsonic import WindSonic
from simulators.sink import Sink


@dataclass(frozen=True)
class Hookup:
    """What is plugged into one instrument."""

    clock: Clock
    options: Any
    """The driver's options."""
    serial: str
    signals: Signals
    sink: Sink
    move_relay: Callable[[int, bool], None]
    is_closed: Callable[[int], bool]
    neighbour: Device | None
    """The device already at this address, which a further channel joins and returns."""


# A Unit is put on the Modbus at its address.
MODELS: Mapping[str, Callable[[Hookup], Device | Unit]] = {
    "bk8600": lambda hookup: Bk8600(hookup.sink, hookup.serial),
    "imt-si-rs485": lambda hookup: ImtSiRs485(hookup.signals),
    "gill-windsonic": lambda hookup: WindSonic(hookup.clock, hookup.signals),
}
