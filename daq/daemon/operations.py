"""What a person can ask of a site. Requests and replies are JSON, so the daemon can serve them."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from config.values import suggest
from daq.daemon.commissioning import check_instrument
from daq.daemon.control import ControlError, Message
from daq.daemon.own_calibration import OwnCalibration
from daq.measuring.records import Measurement
from daq.measuring.site import Site, at_once
from daq.measuring.station import NotSwept
from processing.sweep.timestamps import to_text

HELD_SAFE = "held safe by `ivdaq safe`"
_STORE_SECONDS = 30.0


class Operations:
    def __init__(
        self,
        site: Site,
        flush: Callable[[float], bool] = lambda seconds: True,
        calibration: OwnCalibration | None = None,
    ) -> None:
        """`flush` waits for the store, and says whether everything is in it."""
        self._site, self._flush = site, flush
        self._calibration = calibration or OwnCalibration()

    def __call__(self, request: Message) -> Message:
        match request:
            case {"do": "sweep", "modules": list(modules)}:
                return {"sweeps": self._sweep(modules)}
            case {"do": "read"}:
                return {"sensors": self._read()}
            case {"do": "check"}:
                instruments = at_once(partial(check_instrument, self._site), [*self._site.sessions])
                return {"instruments": instruments, "sensors": self._read()}
            case {"do": "safe"}:
                self._site.halt(HELD_SAFE)
                return {"loads": self._site.make_safe()}
            case {"do": "release"}:
                if self._site.halted == HELD_SAFE:
                    self._site.halt(None)
                return {}
        raise ControlError("the running daemon does not know this request: restart it")

    def _sweep(self, modules: list[str]) -> list[Message]:
        known = self._site.settings.modules
        for name in modules:
            if name not in known:
                raise ControlError(f"the daemon has no module {name!r}{suggest(name, known)}")
        taken = at_once(self._sweep_one, modules)
        if not self._flush(_STORE_SECONDS):
            raise ControlError("the sweep was taken, but the store cannot be written")
        return [self._row(each) if isinstance(each, Measurement) else each for each in taken]

    def _sweep_one(self, module: str) -> Measurement | Message:
        try:
            measurement = self._site.station_of(module).measure(module)
        except NotSwept as failure:
            return {"module": module, "fault": str(failure)}
        self._site.record(measurement)
        return measurement

    def _row(self, measurement: Measurement) -> Message:
        """As it was stored."""
        sweep, result = measurement.sweep, self._calibration.of_sweep(measurement).result
        return {
            "id": sweep.uid,
            "site": sweep.site,
            "module": sweep.module,
            "time": to_text(sweep.time or 0),
            **asdict(result.weather),
            **result.of_device(measurement.settings.modules[sweep.module].area),
            **asdict(result.model),
            "flags": [flag.name for flag in result.model.flags],
        }

    def _read(self) -> list[Message]:
        rows = []
        for reading in self._calibration.of_readings(self._site.sensors.readings()):
            sensor = self._site.settings.sensors[reading.sensor]
            driver: Any = self._site.sessions[sensor.instrument].driver
            rows.append(
                {
                    **asdict(reading),
                    "time": to_text(reading.time),
                    "raw_unit": driver.channels(driver.options)[sensor.channel],
                    "fault": reading.fault or ("out of range" if reading.value is None else None),
                }
            )
        return rows
