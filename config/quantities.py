"""The weather that goes with a sweep, and what a healthy sensor of each kind reads."""

from typing import NamedTuple

HOUR = 3600.0


class Quantity(NamedTuple):
    key: str
    """The key under `[modules.NAME]` that names its sensor."""
    unit: str
    low: float
    high: float
    stuck_after: float
    """Seconds for which a live sensor never repeats one reading exactly."""
    steady_below: float = float("-inf")
    """Readings under this may repeat for any time, as irradiance does at night."""
    jitter: float = 0.0
    """A dead sensor may still wander by this much; a live one leaves that band within a day."""


QUANTITIES = {
    # Thermopiles read a little below zero at night; cloud edges lift the sun above 1500 W/m².
    "poa_global": Quantity("poa", "W/m²", -30.0, 1900.0, HOUR, steady_below=5.0),
    # The upper limit stays under the 97.7 °C of an unconnected PTA8D08 input.
    "temp_module": Quantity("temperature", "°C", -60.0, 95.0, 6 * HOUR, jitter=0.25),
    "temp_air": Quantity("ambient", "°C", -70.0, 60.0, 6 * HOUR, jitter=0.25),
    "wind_speed": Quantity("wind", "m/s", 0.0, 80.0, 24 * HOUR),
    # In the dim light under a module, a coarse sensor may well repeat itself.
    "poa_rear": Quantity("poa_rear", "W/m²", -30.0, 1900.0, HOUR, steady_below=30.0),
}
