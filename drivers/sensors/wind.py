"""Wind as anemometers write it in their frames."""

from drivers.instrument import Measured

WIND_UNITS = {"wind_speed": "m/s", "wind_direction": "°"}
# By the unit's letter. Miles an hour are P to Gill, and S to others.
METRES_A_SECOND = {
    b"M": 1.0,
    b"K": 1 / 3.6,
    b"N": 1852 / 3600,
    b"P": 0.44704,
    b"S": 0.44704,
    b"F": 0.00508,
}


def wind(speed: bytes | None, unit: bytes | None, direction: bytes | None) -> dict[str, Measured]:
    """From a frame's fields, any of which may be empty."""
    if not speed or not unit or speed in (b"999.9", b"999.99"):
        return no_wind("the frame holds no speed")
    return {
        "wind_speed": Measured(round(float(speed) * METRES_A_SECOND[unit], 4)),
        "wind_direction": Measured(float(direction))
        if direction and float(direction) <= 360
        else Measured(None, "too calm for a direction"),
    }


def no_wind(fault: str) -> dict[str, Measured]:
    return dict.fromkeys(WIND_UNITS, Measured(None, fault))
