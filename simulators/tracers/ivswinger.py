"""An IV Swinger 2 with sketch 1.4.6."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from simulators.device import LineDevice
from simulators.sink import Sink

_BANNER = "IV Swinger2 sketch version 1.4.6"
_WAITING = "Waiting for go message or config message"
_DEFAULTS = {"MAX_IV_POINTS": 140, "MIN_ISC_ADC": 100, "RELAY_STATE": 0}
_TUNING = ("CLK_DIV", "MAX_ISC_POLL", "ISC_STABLE_ADC", "MAX_DISCARDS", "SECOND_RELAY_STATE")
_BLEED_SECONDS, _LOOP_OHMS = 0.094, 0.06
_BANDGAP = 1.087


class IvSwinger2(LineDevice):
    """Its attributes are the true hardware; the EEPROM knows them only after `calibrate`."""

    speaks_every = 1.0

    def __init__(self, sink: Sink) -> None:
        super().__init__(sink.clock)
        self.r1, self.r2, self.shunt = 150e3, 7.5e3, 5e-3
        self.supply = 5.0
        self.sag = 0.0
        """The share by which the supply, which is the reference, falls while the relay is on."""
        self.noise_floor = 2
        self.unsteady_pyranometer = False
        self.eeprom: list[float] = []
        self.unknown: set[str] = set()
        """Config messages that an older sketch lacks."""
        self._sink = sink
        self._charged = (-math.inf, 0.0)
        self.restart()

    @classmethod
    def on_usb(cls, sink: Sink) -> Self:
        """A calibrated board on an ordinary USB port."""
        board = cls(sink)
        board.supply, board.sag = 4.95, 0.01
        board.calibrate()
        return board

    def restart(self) -> None:
        self.settings = dict(_DEFAULTS)
        self._greeted = self._started = False

    def calibrate(self) -> None:
        resistors = [self.r1, self.r2, 75e3, 1e3, self.shunt * 1e6]
        # Voltage is calibrated at open circuit, and current with the relay on.
        slopes = [1e6, 1e6 * (1 - self.sag)]
        self.eeprom = [123456.789, 13, *resistors, *slopes, 0, 0, 0, 0, 0, _BANDGAP * 1e6]

    def unasked(self) -> bytes:
        banner, self._greeted = [] if self._greeted else [_BANNER], True
        return _printed(*banner, *([] if self._started else ["Ready"]))

    def answer(self, request: bytes) -> bytes:
        # What arrives while it restarts is lost.
        if not self._greeted:
            return self.unasked()
        message = request.decode(errors="replace")
        if len(message) > 39:
            return _printed(f"ERROR: Host message too long: {message[:39]}....")
        lines = [f"Received host message: {message}"]
        if "Ready" in message and not self._started:
            self._started = True
            lines += [
                "DS18B20 temperature sensor is NOT supported",
                "ADS1115-based pyranometer is SUPPORTED",
                "Debug capture of unfiltered IV points is NOT supported",
                f"MAX_IV_POINTS: 275   max_iv_points: {self.settings['MAX_IV_POINTS']}",
                _WAITING,
            ]
        elif "Go" in message and self._started:
            lines += [*self._sweep(), "Output complete", _WAITING]
        elif "Config" in message:
            lines += self._configure(*message.split()[1:])
        return _printed(*lines) + self.unasked()

    def _configure(self, name: str = "", *values: str) -> list[str]:
        commands = {"DUMP_EEPROM": 0, "READ_BANDGAP": 0, "READ_ADC": 1}
        expected = (dict.fromkeys((*_DEFAULTS, *_TUNING), 1) | commands).get(name)
        if expected is None or name in self.unknown:
            return [f"ERROR: Unknown config type: {name}", "Config not processed"]
        if len(values) != expected:
            error = f"ERROR: Expected {expected} args for config type {name}, got  {len(values)}"
            return [error, "Config not processed"]
        lines = []
        if name == "DUMP_EEPROM":
            lines = [f"EEPROM addr: {4 * n}  value: {x:.4f}" for n, x in enumerate(self.eeprom)]
        elif name == "READ_BANDGAP":
            lines = [self._bandgap()]
        elif name == "READ_ADC":
            v, i = self._counts(*self._sink.operating_point())
            lines = [f"ADC CH0 (voltage): {v} CH1 (current): {i}"]
        else:
            self.settings[name] = int(values[0]) if values[0].isdigit() else 0
        return [*lines, "Config processed"]

    def _sweep(self) -> Iterator[str]:
        floor, v_oc = self.noise_floor, self._sink.operating_point()[0]
        self.settings["MIN_ISC_ADC"] += floor
        open_circuit = self._counts(v_oc, 0.0)[0]
        lit = open_circuit >= 10
        points = self._charge(v_oc) if lit else [(0, floor)]
        yield self._bandgap()
        if not (steady := points[0][1] > self.settings["MIN_ISC_ADC"]):
            points = points[:1]
            yield from ["Polling for stable Isc timed out"] * lit
        warning = "WARNING: TMP36 pyranometer temp sensor not stable" * self.unsteady_pyranometer
        if not warning:
            yield "ADS1115 (pyranometer temp sensor) raw value: 12000"
        yield f"{warning}ADS1115 (pyranometer photodiode) raw value: -14884"
        yield f"CH1 ADC noise floor (min):{floor}"
        yield f"CH1 ADC noise floor (max):{floor + 1}"
        yield f"EMR Isc stable: {steady:d}  SSR Isc stable: 0"
        yield from (f"Isc stable point {n}: {points[0][0]},{points[0][1]}" for n in "123" * steady)
        yield f"Isc CH0:0 CH1:{points[0][1]}"
        yield from (f"{n} CH0:{v} CH1:{i}" for n, (v, i) in enumerate(points))
        yield f"Voc CH0:{open_circuit * lit} CH1:{floor}"
        yield from ("Isc poll loops: 212", f"Number of measurements: {len(points) + 40}")
        yield f"Number of recorded points: {len(points)}"
        yield from ("i_scale: 3", "v_scale: 8", "min_manhattan_distance: 140")
        yield from ("Elapsed usecs: 11700", "Time (usecs) per i/v reading: 65.00")

    def _charge(self, v_oc: float) -> list[tuple[int, int]]:
        """Points evenly spaced along the curve, from what the capacitors still hold."""
        source, now = self._sink.source, self.clock.monotonic()
        assert source is not None
        (then, volts), self._charged = self._charged, (now, v_oc)
        left = volts * math.exp((then - now) / _BLEED_SECONDS)
        start = min(left + _LOOP_OHMS * source.current(left), 0.999 * v_oc)
        grid = v_oc - (v_oc - start) * np.linspace(1, 0.02, 60) ** 2
        amps = np.array([source.current(v) for v in grid])
        distance = 3 * grid / v_oc - 2 * amps / max(amps[0], 1e-9)
        marks = np.linspace(distance[0], distance[-1], min(self.settings["MAX_IV_POINTS"], 275))
        levels = np.interp(marks, distance, grid)
        return [self._counts(v, source.current(v), self.sag) for v in levels]

    def _counts(self, v: float, i: float, sag: float = 0.0) -> tuple[int, int]:
        per_volt = 4096 / (self.supply * (1 - sag))
        voltage = round(v * self.r2 / (self.r1 + self.r2) * per_volt)
        current = round(i * self.shunt * 76 * per_volt)
        return min(max(voltage, 0), 4095), min(max(current, self.noise_floor), 4095)

    def _bandgap(self) -> str:
        return f"Bandgap total ADC: {round(1000 * 1024 * _BANDGAP / self.supply)} iterations: 1000"


def _printed(*lines: str) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()
