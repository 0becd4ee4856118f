"""What a person can ask of a site. Requests and replies are JSON, so the daemon can serve them."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from config.values import format_duration, suggest
from daq.daemon.control import ControlError, Message
from daq.measuring.cycle import request_for
from daq.measuring.multiplexer import TRAVEL_SECONDS
from daq.measuring.site import Site, at_once
from daq.measuring.station import NotSwept
from drivers.errors import InstrumentError, Refused
from drivers.load import Tracer
from processing.sweep.timestamps import to_text

HELD_SAFE = "held safe by `ivdaq safe`"
_STORE_SECONDS = 30.0


class Operations:
    def __init__(self, site: Site, flush: Callable[[float], bool] = lambda seconds: True) -> None:
        """`flush` waits for the store, and says whether everything is in it."""
        self._site, self._flush = site, flush

    def __call__(self, request: Message) -> Message:
        match request:
            case {"do": "sweep", "modules": list(modules)}:
                return {"sweeps": self._sweep(modules)}
            case {"do": "read"}:
                return {"sensors": self._read()}
            case {"do": "check"}:
                instruments = at_once(self._check, list(self._site.sessions))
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
        rows = at_once(self._sweep_one, modules)
        if not self._flush(_STORE_SECONDS):
            raise ControlError("the sweep was taken, but the store cannot be written")
        return rows

    def _sweep_one(self, module: str) -> Message:
        try:
            measurement = self._site.station_of(module).measure(module)
        except NotSwept as failure:
            return {"module": module, "fault": str(failure)}
        self._site.record(measurement)
        sweep, result = measurement.sweep, measurement.result
        return {
            "id": sweep.uid,
            "site": sweep.site,
            "module": module,
            "time": to_text(sweep.time or 0),
            **asdict(result.weather),
            **asdict(result.model),
            "flags": [flag.name for flag in result.model.flags],
        }

    def _read(self) -> list[Message]:
        rows = []
        for reading in self._site.sensors.readings():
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

    def _check(self, name: str) -> Message:
        session = self._site.sessions[name]
        row: Message = {"instrument": name, "driver": session.driver.options.driver}
        row |= {"identity": None, "reading": None, "faults": [], "notes": []}
        try:
            with session.use(urgent=True) as driver:
                row["identity"] = session.identity
                if isinstance(driver, Tracer):
                    self._check_load(name, driver, row)
        except (InstrumentError, Refused) as error:
            row["faults"].append(str(error).removeprefix(f"{name}: "))
        if isinstance(session.driver, Tracer):
            row["faults"] += self._check_schedule(name, session.driver, row.pop("seconds", {}))
        return row

    def _check_load(self, name: str, load: Tracer, row: Message) -> None:
        settings = self._site.settings
        modules = {module: settings.modules[module] for module in settings.modules_on(name)}
        point = load.peek()
        row["reading"] = {"v": point.v, "i": point.i}
        row["seconds"] = {key: load.sweep_time(request_for(m)) for key, m in modules.items()}
        if None in load.ratings:
            row["notes"].append("ratings unknown: set max_voltage, max_current and max_power")
        if excess := load.ratings.excess(point.v, point.i, None):
            row["faults"].append(excess)
        if point.v < -1:
            row["faults"].append("reversed polarity")
        for key, module in modules.items():
            sheet = module.nameplate
            if excess := load.ratings.excess(sheet.v_oc, sheet.i_sc, sheet.p_mp):
                row["faults"].append(f"{key} is refused: its nameplate's {excess}")

    def _check_schedule(self, name: str, load: Tracer, measured: dict[str, float]) -> list[str]:
        """Whether the sweeps on a load fit their slots; an absent load counts as at its fastest."""
        settings = self._site.settings
        needs, share = [], 0.0
        for key in settings.modules_on(name):
            module, period = settings.modules[key], settings.sweep_period(key)
            fastest = module.points * max(load.point_time, module.settling_time)
            seconds = measured.get(key, fastest) + 2 * TRAVEL_SECONDS * bool(module.switch)
            needs.append(f"{key} takes about {seconds:.1f} s every {format_duration(period)}")
            share += seconds / period
        if share <= 1:
            return []
        return [f"the schedule cannot fit: {', '.join(needs)}; use fewer points or longer slots"]
