"""Serve a site's simulated instruments in real time, for another process to measure."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack

from config.settings import Settings
from daq.daemon.signals import on_signal
from daq.daemon.thread_tuning import tune_for_threads
from daq.measuring.clock import SystemClock
from daq.simulation.rig import Rig, serve
from daq.simulation.scenes import made_up

# The sky runs from 11:00, still clear, to 15:00 under cumulus, then backwards, and so on.
_FROM_SECONDS = 11 * 3600
_SPAN_SECONDS = 4 * 3600


def serve_until_stopped(
    settings: Settings, latency: float, habits: Mapping[str, float], say: Callable[[str], None]
) -> None:
    tune_for_threads()
    clock, scene = SystemClock(), made_up(settings, days=1)
    began = clock.monotonic()

    def sky_time() -> float:
        elapsed = (clock.monotonic() - began) % (2 * _SPAN_SECONDS)
        return scene.start + _FROM_SECONDS + min(elapsed, 2 * _SPAN_SECONDS - elapsed)

    rig = Rig(settings, clock, scene.weather, sky_time)
    rig.give_habits(**habits)
    stops: list[bool] = []
    with on_signal(lambda: stops.append(True)), ExitStack() as wires:
        for endpoint, device in rig.devices.items():
            device.latency = latency
            wires.enter_context(serve(endpoint, device))
        for name, instrument in settings.instruments.items():
            say(f"{name}: {instrument.driver} at {instrument.address}")
        say("Ready. Stop with Ctrl-C.")
        while not stops:
            time.sleep(0.1)
    for violation in rig.contacts.violations:
        say(f"unsafe: {violation}")
