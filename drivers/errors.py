"""The ways in which talking to an instrument ends badly."""


class InstrumentError(Exception):
    """The instrument is absent, late, garbled or not the one expected. It will be reconnected."""


class Refused(Exception):
    """The instrument is well, but the module cannot be measured, or not safely."""


class NoVoltage(Refused):
    """The module gives no voltage: it is dark, or it is not connected."""


class InputOff(Refused):
    """The input went off with no trip reported, as it does when the load loses power."""


class Interrupted(Exception):
    """The sweep was told to stop."""
