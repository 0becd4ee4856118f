"""Simulated hardware, wired the way that a config describes."""

import ipaddress
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from config.settings import Settings
from daq.simulation.models import MODELS, Hookup
from drivers.catalogue import driver_class, options_of
from drivers.instrument import Sensor
from drivers.transports.link import host_and_port
from drivers.transports.modbus import ModbusOptions
from simulators.device import Clock, Device, FileDevice, Signals
from simulators.modbus import Bus, Unit
from simulators.modules import Design, Module, Remembering, Source, rear_view
from simulators.relays import Contacts
from simulators.sink import Sink
from simulators.weather import Weather
from simulators.wires import FileWire, PtyWire, TcpWire, Wire

# A sensor read as a voltage gives 10 µV for each W/m².
_SIGNAL_PER_UNIT = {"mV": 0.01, "V": 1e-5}
_QUANTITY_BY_UNIT = {
    "W/m²": "poa_global",
    "mV": "poa_global",
    "V": "poa_global",
    "°C": "temp_module",
    "m/s": "wind_speed",
}


class CannotSimulate(Exception):
    """The config names something that has no simulator, or an address that is not ours to take."""


class Rig:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        weather: Weather,
        sky_time: Callable[[], float],
        sources: Mapping[str, Source] | None = None,
    ) -> None:
        """`sky_time` says where in `weather` we are. `sources` replaces the modules' models."""
        self.weather = weather
        self._settings, self._clock, self._sky_time = settings, clock, sky_time
        self.designs = {name: self._design(name) for name in settings.modules}
        tilts = (x.tilt for x in settings.modules.values() if x.poa_rear and x.tilt is not None)
        self._rear_view = rear_view(next(tilts, 30.0))
        self.contacts = Contacts()
        self.sinks = {
            name: Sink(clock, None, seed=seed) for seed, name in enumerate(settings.instruments)
        }
        for name, module in settings.modules.items():
            source = (sources or {}).get(name) or self._module(name)
            if module.switch:
                relays = [(module.switch, relay) for relay in module.relay]
                self.contacts.wire(source, relays, self.sinks[module.load])
            else:
                self.sinks[module.load].source = source
        self.devices: dict[str, Device] = {}
        """By endpoint: instruments that share a connection share a device."""
        self.instruments = {name: self._build(name) for name in settings.instruments}

    def give_habits(self, *loads: str, **habits: Any) -> None:
        """Change how these loads respond, or all. The keys are those of `Habits`."""
        for name in loads or self.sinks:
            self.sinks[name].habits = replace(self.sinks[name].habits, **habits)

    def light(self) -> tuple[float, float]:
        return self._signal("poa_global"), self._signal("temp_module")

    def device_of(self, instrument: str) -> Device:
        return self.devices[options_of(self._settings.instruments[instrument]).endpoint()]

    def _signal(self, quantity: str, scale: float = 1.0) -> float:
        if quantity == "poa_rear":
            return scale * self._rear_view(self._signal("poa_global"))
        return scale * self.weather.at(quantity, self._sky_time())

    def effective(self, module: str, front: float) -> float:
        """The light that a module turns into current, from both its sides."""
        bifaciality = self._settings.modules[module].bifaciality
        return front + bifaciality * self._rear_view(front) if bifaciality else front

    def _module(self, name: str) -> Module:
        def light() -> tuple[float, float]:
            front, temperature = self.light()
            return self.effective(name, front), temperature

        if "perovskite" in (self._settings.modules[name].model or "").lower():
            return Remembering(light, self.designs[name], self._clock.monotonic)
        return Module(light, self.designs[name])

    def _design(self, name: str) -> Design:
        module = self._settings.modules[name]
        cells = module.cells_in_series
        return Design().sized(
            module.nameplate.i_sc, module.nameplate.v_oc or (cells and cells * 0.61)
        )

    def _signals(self, instrument: str) -> Signals:
        settings = self._settings.instruments[instrument]
        driver = driver_class(settings.driver)
        units = driver.channels(options_of(settings)) if issubclass(driver, Sensor) else {}
        signals = {}
        for name, sensor in self._settings.sensors.items():
            if sensor.instrument == instrument:
                unit = units[sensor.channel]
                used_as = self._settings.quantities.get(name, "").replace("temp_poa", "temp_module")
                if quantity := used_as or _QUANTITY_BY_UNIT.get(unit):
                    scale = _SIGNAL_PER_UNIT.get(unit, 1.0)
                    signals[sensor.channel] = partial(self._signal, quantity, scale)
        return signals

    def _build(self, name: str) -> Device | Unit:
        options = options_of(self._settings.instruments[name])
        if options.driver not in MODELS:
            raise CannotSimulate(f"{name}: the driver {options.driver!r} has no simulator")
        endpoint = options.endpoint()
        made = MODELS[options.driver](
            Hookup(
                clock=self._clock,
                options=options,
                serial=options.identity or f"SIM{self.sinks[name].seed + 1:06d}",
                signals=self._signals(name),
                sink=self.sinks[name],
                move_relay=lambda relay, closed: self.contacts.move((name, relay), closed),
                is_closed=lambda relay: (name, relay) in self.contacts.closed,
                neighbour=self.devices.get(endpoint),
            )
        )
        if isinstance(made, Unit):
            assert isinstance(options, ModbusOptions)
            bus = self.devices.setdefault(endpoint, Bus(self._clock, {}, rtu=options.is_rtu))
            assert isinstance(bus, Bus)
            bus.units[options.unit] = made
        else:
            self.devices[endpoint] = made
        return made


def serve(endpoint: str, device: Device) -> Wire:
    """Put a device at its address: a port on loopback, a pty that a path links to, or a file."""
    try:
        if endpoint.startswith("/"):
            if endpoint.startswith(("/dev/", "/sys/")) and not endpoint.startswith("/dev/shm/"):
                raise ValueError("that is a real device's name: use a path such as /tmp/ttySIM0")
            if isinstance(device, FileDevice):
                return FileWire(device, Path(endpoint))
            return PtyWire(device, Path(endpoint))
        if "::" in endpoint:
            raise ValueError("use TCPIP::127.0.0.1::PORT::SOCKET or ASRL/tmp/NAME::INSTR")
        host, port = host_and_port(endpoint)
        if not (host.replace(".", "").isdigit() and ipaddress.ip_address(host).is_loopback):
            raise ValueError("simulated instruments listen on loopback only: use 127.0.0.1")
        return TcpWire(device, port, host)
    except ValueError as error:
        raise CannotSimulate(f"cannot serve {endpoint}: {error}") from None
    except OSError as error:
        raise OSError(f"cannot serve {endpoint}: {error.strerror}") from None
