"""Kipp & Zonen SMP pyranometers, after the Modbus appendix of the maker's manual."""

from collections.abc import Mapping, Sequence

from drivers.instrument import Measured
from drivers.sensors.modbus import ModbusSensor, PyranometerOptions, Register

_MODE, _SCALE_FACTOR, _COUNT = 2, Register(address=4, function=4, type="s16"), 8
_REGISTERS = {
    "irradiance": Register(address=5, function=4, type="s16", units="W/m²"),
    "body_temperature": Register(address=8, function=4, type="s16", scale=0.1, units="°C"),
    "supply_voltage": Register(address=9, function=4, type="s16", scale=0.1, units="V"),
}
_OTHER_MODES = {2: "service", 3: "calibration", 4: "factory", 5: "error"}
# By status bit. Bit 3, the general error, is also raised by every power-up, so it proves nothing.
_DEVICE_FAULTS = {4: "ADC error", 5: "DAC error", 6: "calibration error", 7: "EEPROM error"}
_IRRADIANCE_FAULTS = {0: "void data", 1: "overflow", 2: "underflow"} | _DEVICE_FAULTS


class KippSmp(ModbusSensor):
    title = "Kipp & Zonen SMP"
    tested = "simulator only"
    options_model = PyranometerOptions
    registers = _REGISTERS

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        # One request, since auto-range may change the scale factor between two.
        words = self.link.read_registers(self.options, 4, _MODE, _COUNT)
        mode, status = words[:2]
        found = {}
        for name in channels:
            raw, faults = _REGISTERS[name].pick(words, _MODE).raw, _DEVICE_FAULTS
            problems = [] if mode == 1 else [f"in {_OTHER_MODES.get(mode, 'an unknown')} mode"]
            if name == "irradiance":
                faults, exponent = _IRRADIANCE_FAULTS, _SCALE_FACTOR.pick(words, _MODE).raw
                if raw is None or exponent is None or not -1 <= exponent <= 2:
                    raw, problems = None, [*problems, "impossible scale factor"]
                else:
                    raw = round(raw / 10**exponent, 2)
            problems += [fault for bit, fault in faults.items() if status >> bit & 1]
            found[name] = Measured(raw, ", ".join(problems) or None)
        return found
