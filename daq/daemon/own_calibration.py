"""Give each record the calibration of the very unit that took it, on its way into the store.

Measuring knows only the config, whose entries may belong to a unit that is away for repair. The
store knows whose they are.
"""

import logging
from dataclasses import replace

from config.settings import Settings
from daq.measuring.records import Measurement, Record
from processing.history.remarks import remarks, uncalibrated_units
from processing.sweep.calibration import Calibrator, calibrate_power
from processing.sweep.raw import Power
from processing.sweep.result import derive
from storage.store.history_order import present
from storage.store.records import Reading
from storage.store.site_history import read_history
from storage.store.writer import Writer

log = logging.getLogger(__name__)


class OwnCalibration:
    """`follow` is for the thread that writes; the rest is for any."""

    def __init__(self) -> None:
        self.alarms: dict[str, str] = {}
        self._standing: Settings | None = None
        """With the calibrations of the units that serve, if they are not those of the config."""
        self._basis: object = None
        self._said: set[str] = set()

    def follow(self, writer: Writer, settings: Settings, config: int) -> None:
        """Take in what the store has learnt since, under the version in this row of `config`."""
        site = settings.site.name
        if self._basis == (basis := (writer, config, present(writer.db, site))):
            return
        self._basis = basis
        try:
            history = read_history(writer.db, site, upto=config)
            # The names of a config that another command has stored are not the daemon's yet.
            history = history.before_later_renamings()
            standing, said = history.settings(), remarks(history)
        except (ValueError, LookupError, TypeError):
            log.exception("the stored configs cannot be read, so the file's calibrations serve")
            return
        assert standing
        is_as_configured = all(
            [x.model_dump(exclude={"serial"}) for x in entries]
            == [x.model_dump(exclude={"serial"}) for x in standing.calibrations[name]]
            for name, entries in settings.calibrations.items()
        )
        self._standing = None if is_as_configured else standing
        self.alarms = {f"unit:{name}": x for name, x in uncalibrated_units(history).items()}
        for remark in said:
            if remark not in self._said and remark not in self.alarms.values():
                log.warning("%s", remark)
        self._said = set(said)

    def applied(self, record: Record) -> Record:
        if isinstance(record, Measurement):
            return self.of_sweep(record)
        if isinstance(record, list):
            return self.of_readings(record)
        if isinstance(record, Power) and (standing := self._standing):
            return calibrate_power(record, standing)
        return record

    def of_sweep(self, measurement: Measurement) -> Measurement:
        standing, sweep = self._standing, measurement.sweep
        if standing is None:
            return measurement
        own, configured = (Calibrator(x).entries(sweep) for x in (standing, measurement.settings))
        if own == configured:
            return measurement
        return measurement._replace(result=derive(sweep, standing))

    def of_readings(self, readings: list[Reading]) -> list[Reading]:
        """Those of one round, so that a cell's temperature is among them."""
        if (standing := self._standing) is None:
            return readings
        calibrator = Calibrator(standing)
        good = {x.sensor: x for x in readings if x.sensor in standing.sensors and not x.fault}

        def value(name: str | None, *, with_temperature: bool = True) -> float | None:
            if (each := good.get(name or "")) is None or each.raw is None:
                return None
            thermometer = standing.sensors[each.sensor].temperature if with_temperature else None
            own = value(thermometer, with_temperature=False)
            return calibrator.value(each.sensor, each.quantity, each.time, each.raw, own)

        return [replace(x, value=value(x.sensor)) if x.sensor in good else x for x in readings]
