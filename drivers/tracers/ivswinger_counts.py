"""What an IV Swinger 2 prints: its stored calibration, and converter counts to apply it to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from drivers.errors import InstrumentError, NoVoltage, Refused
from drivers.load import Point, Trace
from drivers.tracers.ivswinger_sag import find_sag

_FULL_SCALE = 4095
# By EEPROM address, as the standard board is built: R1, R2, Rf and Rg in Ω, the shunt in µΩ, the
# slopes and offsets of voltage and current in millionths, and the bandgap in µV.
_NOMINAL = {8: 150e3, 12: 7.5e3, 16: 75e3, 20: 1e3, 24: 5e3, 28: 1e6, 32: 1e6, 48: 0, 52: 0, 56: 0}
_ENTRY_COUNT = 4
_SUPPLY, _LOWEST_SUPPLY, _HIGHEST_SUPPLY = 5.0, 4.0, 6.0


class Calibration(NamedTuple):
    stored: bool
    voltage_gain: float
    """V at the module for each V at the converter."""
    current_gain: float
    voltage_offset: float
    current_offset: float
    bandgap: float
    """In V, or 0 if it was never measured."""

    @classmethod
    def from_dump(cls, lines: Sequence[str]) -> "Calibration":
        """A board that was never calibrated dumps nothing, and an early one only some entries."""
        entries = _every(r"EEPROM addr: (\d+) +value: (-?\d+(?:\.\d+)?)", lines)
        held = {int(address): value for address, value in entries}
        # A lost line must not leave a nominal value in the place of a measured one.
        if any("EEPROM" in line for line in lines) and (
            list(held) != list(range(0, 4 * len(held), 4))
            or len(held) != held.get(_ENTRY_COUNT, 0) + 2
        ):
            raise InstrumentError("its calibration arrived incomplete")
        r1, r2, rf, rg, shunt, v_slope, i_slope, *micro = (
            held.get(address, nominal) for address, nominal in _NOMINAL.items()
        )
        if min(r2, rg, shunt, v_slope, i_slope) <= 0 or min(r1, rf) < 0:
            raise InstrumentError("its stored calibration is impossible: calibrate it again")
        gains = (r1 + r2) / r2 * v_slope / 1e6, i_slope / (1 + rf / rg) / shunt
        return cls(bool(held), *gains, *(value / 1e6 for value in micro))

    def reference(self, lines: Sequence[str]) -> float:
        """The converter's reference in V. It is the USB supply, which the bandgap measures."""
        if not self.bandgap:
            return _SUPPLY
        total, readings = _one(r"Bandgap total ADC: (\d+) +iterations: (\d+)", lines)
        supply = self.bandgap * 1024 * readings / max(total, 1)
        if not _LOWEST_SUPPLY <= supply <= _HIGHEST_SUPPLY:
            raise InstrumentError(f"by its bandgap the USB supply is {supply:.3g} V, not 5 V")
        return supply

    def point(self, reference: float, voltage_count: float, current_count: float) -> Point:
        step = reference / (_FULL_SCALE + 1)
        return Point(
            voltage_count * step * self.voltage_gain + self.voltage_offset,
            current_count * step * self.current_gain + self.current_offset,
        )

    def reading(self, lines: Sequence[str]) -> Point | None:
        """From the answer to READ_ADC, after that to READ_BANDGAP if a bandgap is stored."""
        found = _every(r"ADC CH0 \(voltage\): *(\d+) +CH1 \(current\): *(\d+)", lines)
        return self.point(self.reference(lines), *found[0]) if found else None

    def trace(self, lines: Sequence[str], *, scale_currents: bool = False) -> Trace:
        """From the answer to Go. The Isc line is no point: its 0 V is fixed text.

        Current is calibrated with the relay on, so its slope already allows for the sag.
        """
        open_circuit = _one(r"Voc CH0:(\d+) CH1:(\d+)", lines)
        if open_circuit[0] == 0:
            raise NoVoltage("no voltage from the module: it is dark, reversed or not connected")
        if any("Isc timed out" in line for line in lines):
            raise Refused("the tracer found no steady Isc: there may be too little light")
        numbered = _every(r"^(\d+) CH0:(\d+) CH1:(\d+)", lines)
        (recorded,) = _one(r"Number of recorded points: (\d+)", lines)
        if [row[0] for row in numbered] != list(range(len(numbered))) or len(numbered) != recorded:
            raise InstrumentError("some points of the sweep were lost on the way")
        (short_circuit,) = _one(r"Isc CH0:0 CH1:(\d+)", lines)
        # Open circuit is measured before the capacitors charge.
        counts = [open_circuit, *(row[1:] for row in numbered)]
        highest = max(short_circuit, *map(max, counts))
        if highest > _FULL_SCALE:
            raise InstrumentError(f"it sent a count of {highest:g}, which 12 bits cannot hold")
        reference = self.reference(lines)
        sag = find_sag(open_circuit, counts[1:])
        v_scale, i_scale = 1 - sag.share, 1 - sag.share * scale_currents
        points = [self.point(reference, *open_circuit)]
        points += [self.point(reference, v * v_scale, i * i_scale) for v, i in counts[1:]]
        reported = {
            "v_oc": points[0].v,
            "i_sc": self.point(reference, 0, short_circuit * i_scale).i,
            "reference_sag": sag.share,
        }
        return Trace(points, ("saturated",) * (highest == _FULL_SCALE) + sag.flags, reported)


def _every(pattern: str, lines: Sequence[str]) -> list[tuple[float, ...]]:
    # Matched at a line's end only: one of the board's warnings has no line ending.
    matches = (re.search(rf"{pattern}\s*$", line) for line in lines)
    return [tuple(map(float, match.groups())) for match in matches if match]


def _one(pattern: str, lines: Sequence[str]) -> tuple[float, ...]:
    if len(found := _every(pattern, lines)) != 1:
        raise InstrumentError(f"its reply lacks the line {pattern.partition(':')[0]!r}")
    return found[0]
