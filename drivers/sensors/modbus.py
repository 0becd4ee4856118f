"""Any Modbus sensor, described by its registers."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from config.section import Section
from config.values import Name
from drivers.instrument import Measured, Options, Sensor
from drivers.modbus import ModbusInstrument
from drivers.transports.link import Baudrate, Links
from drivers.transports.modbus import ModbusOptions, ModbusRefusal

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}


class Register(Section):
    """raw = scale * content + offset. Addresses count from 0, as on the wire."""

    address: int = Field(ge=0, le=65_534)
    function: Literal[3, 4] = 3
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "u16"
    word_order: Literal["high-first", "low-first"] = "high-first"
    scale: float = 1.0
    offset: float = 0.0
    units: str = ""
    invalid: list[float] = Field(default_factory=list)
    """Contents by which the device says that it has no reading."""

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be 0")
        return scale

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(_FORMATS[self.type]) // 2

    def pick(self, block: Sequence[int], start: int) -> Measured:
        """Decode this register from those that were read from `start` on."""
        words = block[self.address - start : self.end - start]
        ordered = words if self.word_order == "high-first" else words[::-1]
        (content,) = struct.unpack(_FORMATS[self.type], struct.pack(f">{len(words)}H", *ordered))
        if not math.isfinite(content):
            return Measured(None, f"the device reports {content}")
        # Trims the binary noise of a float32, or of a scale such as 0.1.
        raw = float(f"{self.scale * content + self.offset:.{7 if self.type == 'f32' else 12}g}")
        if any(math.isclose(content, sentinel, rel_tol=1e-7) for sentinel in self.invalid):
            return Measured(raw, "the device reports no valid reading")
        return Measured(raw)


class PyranometerOptions(ModbusOptions):
    """The line settings that Modbus recommends, and that pyranometers leave the factory with."""

    baudrate: Baudrate = 19_200
    parity: Literal["N", "E", "O"] = "E"


class ModbusSensor(ModbusInstrument, Sensor):
    """A built-in sensor subclasses this and gives `registers`."""

    registers: Mapping[str, Register]
    most_registers: ClassVar[int] = 32
    """In one request."""

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        return {name: register.units for name, register in cls.registers.items()}

    def identify(self) -> str:
        """Few of these name themselves: an answer for the first register has to do."""
        self._read_block([next(iter(self.registers.values()))])
        return f"{self.title}, unit {self.options.unit}"

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        return self.read_registers({name: self.registers[name] for name in channels})

    def read_registers(self, wanted: Mapping[str, Register]) -> dict[str, Measured]:
        """Read neighbours together, and never an address between them: a device may refuse it."""
        found: dict[str, Measured] = {}
        for names in self._blocks(wanted):
            try:
                found.update(zip(names, self._read_block([wanted[n] for n in names]), strict=True))
            except ModbusRefusal as refusal:
                if len(names) == 1:
                    found[names[0]] = Measured(None, str(refusal))
                else:
                    for name in names:
                        found.update(self.read_registers({name: wanted[name]}))
        return found

    def _blocks(self, wanted: Mapping[str, Register]) -> Iterator[list[str]]:
        block: list[str] = []
        for name in sorted(wanted, key=lambda name: (wanted[name].function, wanted[name].address)):
            register = wanted[name]
            if block and not (
                register.function == wanted[block[0]].function
                and register.address <= wanted[block[-1]].end
                and register.end - wanted[block[0]].address <= self.most_registers
            ):
                yield block
                block = []
            block.append(name)
        if block:
            yield block

    def _read_block(self, block: Sequence[Register]) -> list[Measured]:
        start = block[0].address
        count = max(register.end for register in block) - start
        words = self.link.read_registers(self.options, block[0].function, start, count)
        return [each.pick(words, start) for each in block]


class ConfiguredSensorOptions(ModbusOptions):
    registers: dict[Name, Register] = Field(min_length=1)


class ConfiguredSensor(ModbusSensor):
    title = "Modbus sensor described in the config"
    tested = "simulator only"
    options_model = ConfiguredSensorOptions

    def __init__(self, options: ConfiguredSensorOptions, links: Links) -> None:
        super().__init__(options, links)
        self.registers = options.registers

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        registers = options.registers if isinstance(options, ConfiguredSensorOptions) else {}
        return {name: register.units for name, register in registers.items()}
