"""Give simulated instruments the errors and serial numbers of particular units."""

import re


def misread_light(rig, instrument, gain):
    """So that a calibration with this gain sets it right."""
    signals = rig.instruments[instrument]._signals
    light = signals["irradiance"]
    signals["irradiance"] = lambda: light() / gain


def misread_current(rig, load, gain, serial):
    device, sink = rig.instruments[load], rig.sinks[load]
    device.identity = re.sub(r"SIM\d+", serial, device.identity)
    current = sink.current
    sink.current = lambda: current() / gain
