"""Which simulator stands in for each driver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from simulators.device import Clock, Device, Signals
from simulators.loads.bk8500 import Bk8500
from simulators.loads.bk8600 import Bk8600
from simulators.loads.chroma_63600 import Chroma63600
from simulators.loads.described import DescribedLoad
from simulators.loads.keithley_2400 import Keithley2400
from simulators.loads.keithley_2450 import Keithley2450
from simulators.loads.keysight_el34143a import KeysightEl34143a
from simulators.loads.rigol_dl3000 import RigolDl3000
from simulators.loads.siglent_sdl1000x import SiglentSdl1000x
from simulators.modbus import Unit
from simulators.sensors.ds18b20 import Ds18b20
from simulators.sensors.imt import ImtSiRs485
from simulators.sensors.keysight_34970a import Keysight34970a
from simulators.sensors.mapped import Entry, MappedSensor
from simulators.sensors.nmea import NmeaAnemometer
from simulators.sensors.pta8d08 import Pta8d08
from simulators.sensors.pyranometers import ApogeeSp522, EkoMs80s, HuksefluxSr05, KippSmp
from simulators.sensors.windsonic import WindSonic
from simulators.sensors.wxt import Wxt
from simulators.sink import Sink
from simulators.switches.modbus_relays import RelayBoard
from simulators.tracers.ivswinger import IvSwinger2
from simulators.tracers.opet import Board, OpetBus
from simulators.tracers.pvblocks import Block, PvBlocks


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


def _chroma_channel(hookup: Hookup) -> Device:
    frame, channel = hookup.neighbour, hookup.options.channel
    if not isinstance(frame, Chroma63600):
        frame = Chroma63600(hookup.clock)
    frame.fit(channel, hookup.sink, hookup.serial, "63630-80-60" if channel % 2 else "63610-80-20")
    return frame


def _bk8500(hookup: Hookup) -> Device:
    load = Bk8500(hookup.sink, hookup.serial)
    load.unit = hookup.options.unit
    return load


def _opet(hookup: Hookup) -> Device:
    bus = hookup.neighbour if isinstance(hookup.neighbour, OpetBus) else OpetBus(hookup.clock)
    bus.boards[hookup.options.unit] = Board(hookup.sink, hookup.serial)
    return bus


def _described_load(hookup: Hookup) -> Device:
    load, options = hookup.neighbour, hookup.options
    if not isinstance(load, DescribedLoad):
        load = DescribedLoad(hookup.clock, options.commands.identity, hookup.serial)
        load.terminator = (options.write_termination or "\n").encode()
        load.reply_ending = options.read_termination.encode()
    load.fit(options.channel, hookup.sink, dict(options.commands))
    return load


def _scanner(hookup: Hookup) -> Device:
    probes, relays = hookup.options.channels, (hookup.move_relay, hookup.is_closed)
    return Keysight34970a(hookup.clock, probes, hookup.signals, *relays, hookup.serial)


def _sr05(hookup: Hookup) -> Unit:
    number = hookup.serial.removeprefix("no. ")
    return HuksefluxSr05(hookup.signals, int(number) if number.isdecimal() else 2601)


def _mapped_sensor(hookup: Hookup) -> Unit:
    registers = hookup.options.registers.items()
    return MappedSensor(hookup.signals, {name: Entry(**dict(each)) for name, each in registers})


def _wxt(hookup: Hookup) -> Device:
    options = hookup.options
    return Wxt(hookup.clock, hookup.signals, options.unit, polled=options.polled, crc=options.crc)


def _pv_block(hookup: Hookup, kind: str) -> Device:
    block = Block(hookup.options.block, kind, hookup.sink, hookup.signals)
    return PvBlocks.joining(hookup.neighbour, block)


# A Unit is put on the Modbus at its address.
MODELS: Mapping[str, Callable[[Hookup], Device | Unit]] = {
    "bk8500": _bk8500,
    "bk8600": lambda hookup: Bk8600(hookup.sink, hookup.serial),
    "rigol-dl3000": lambda h: RigolDl3000(h.sink, h.serial, rs232=h.options.is_serial),
    "siglent-sdl1000x": lambda hookup: SiglentSdl1000x(hookup.sink, hookup.serial),
    "chroma-63600": _chroma_channel,
    "keysight-el34143a": lambda hookup: KeysightEl34143a(hookup.sink, hookup.serial),
    "keithley-2400": lambda h: Keithley2400(h.sink, h.serial, rs232=h.options.is_serial),
    "keithley-2450": lambda hookup: Keithley2450(hookup.sink, hookup.serial),
    "keysight-34970a": _scanner,
    "scpi-load": _described_load,
    "imt-si-rs485": lambda hookup: ImtSiRs485(hookup.signals),
    "gill-windsonic": lambda hookup: WindSonic(hookup.clock, hookup.signals),
    "kipp-smp": lambda hookup: KippSmp(hookup.signals),
    "hukseflux-sr05": _sr05,
    "eko-ms80s": lambda hookup: EkoMs80s(hookup.signals),
    "apogee-sp522": lambda hookup: ApogeeSp522(hookup.signals),
    "pta8d08": lambda hookup: Pta8d08(hookup.signals),
    "modbus-sensor": _mapped_sensor,
    "nmea-mwv": lambda hookup: NmeaAnemometer(hookup.clock, hookup.signals),
    "vaisala-wxt": _wxt,
    "ds18b20": lambda hookup: Ds18b20(hookup.clock, hookup.signals),
    "iv-swinger2": lambda hookup: IvSwinger2.on_usb(hookup.sink),
    "opet": _opet,
    "pv-blocks": lambda hookup: _pv_block(hookup, "RR-1727"),
    "pv-blocks-temperature": lambda hookup: _pv_block(hookup, "RR-1740"),
    "modbus-relays": lambda hookup: RelayBoard(hookup.move_relay, hookup.is_closed, 2**16),
}
