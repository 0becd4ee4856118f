"""Instruments that do not answer and sensors that do not read, always or now and then."""

from collections import defaultdict
from itertools import groupby

from daq.health.look import DAYLIGHT, Alarms, Look, listed
from storage.queries.recent import faults_of
from storage.store.verdicts import CLOCK_FAULT

# What fails this often within so many readings of the weather has a fault, though it works now.
_RETURNS, _READINGS = 3, 30
_HIGH_SUN = 25.0


class Equipment:
    def __init__(self, look: Look) -> None:
        self._look = look
        self._events = {x: look.changes(x, 2 * _RETURNS) for x in look.settings.instruments}
        faults = {name: self._instrument_fault(name) for name in self._events}
        self.down = {name: fault for name, fault in faults.items() if fault}
        """What is wrong with each instrument that has a fault."""

    def alarms(self) -> Alarms:
        return self._instruments() | self._sensors()

    def _instruments(self) -> Alarms:
        """Those at one address are behind one adapter or gateway."""
        at_address, alarms = defaultdict(list), {}
        for name in self.down:
            at_address[self._look.settings.instruments[name].address].append(name)
        for names in at_address.values():
            key = self._look.name_for("instrument", names)
            first = key.removeprefix("instrument:")
            others = [name for name in names if name != first]
            also = f". The same goes for {listed(others)}, on the same bus" if others else ""
            alarms[key] = f"{first} {self.down[first]}{also}"
        return alarms

    def _instrument_fault(self, name: str) -> str | None:
        events = self._events[name]
        if events and events[0].state == "down":
            return f"is down: {events[0].detail}"
        after = self._look.now - _READINGS * self._look.settings.schedule.weather_every
        downs = [x for x in events if x.state == "down" and after < x.time <= self._look.until]
        return f"fails now and then: {downs[0].detail}" if len(downs) >= _RETURNS else None

    def _sensors(self) -> Alarms:
        look, sensors = self._look, self._look.settings.sensors
        faults = {name: self._sensor_fault(name) for name in look.settings.quantities}
        alarms = {}
        for name, fault in faults.items():
            # A cell has no value without its thermometer, and a stuck one has been found out.
            explained = faults.get(sensors[name].temperature or "") or any(
                f"{kind}:{name}" in look.raised for kind in ("irradiance", "temperature")
            )
            key = f"sensor:{name}"
            is_hidden = sensors[name].instrument in self.down or self._awaits_the_sun(key)
            if key in look.raised and is_hidden and not fault:
                alarms[key] = look.raised[key].detail
            elif fault and (key in look.raised or not explained):
                alarms[key] = f"sensor {name} {fault}"
        on_instrument = defaultdict(list)
        for name in faults:
            on_instrument[sensors[name].instrument].append(name)
        # Every channel at once is the instrument's card, cable or supply.
        for instrument, names in on_instrument.items():
            if len(names) > 1 and all(f"sensor:{name}" in alarms for name in names):
                key = look.name_for("sensor", names)
                alarms[key] += f". Every sensor of {instrument} has a fault"
                for other in {f"sensor:{name}" for name in names} - {key} - look.raised.keys():
                    del alarms[other]
        return alarms

    def _awaits_the_sun(self, alarm: str) -> bool:
        """A sensor that the day drives out of its range is back in it every night."""
        raised, sun = self._look.raised.get(alarm), self._look.sun
        if not raised or not raised.detail.endswith("out of range"):
            return False
        return sun(raised.time) > DAYLIGHT and sun(self._look.now) < min(
            sun(raised.time), _HIGH_SUN
        )

    def _sensor_fault(self, name: str) -> str | None:
        look, instrument = self._look, self._look.settings.sensors[name].instrument
        if instrument in self.down:
            return None
        up = next((each.time for each in self._events[instrument]), 0.0)
        faults = [
            fault
            for time, fault in faults_of(look.db, look.site, name, look.until, _READINGS)
            # An outage of its instrument that is over had its own alarm.
            if fault != CLOCK_FAULT and not (time <= up and f"{fault}".startswith(f"{instrument}:"))
        ]
        if faults and faults[0]:
            return f"gives no good reading: {faults[0]}"
        spells = [next(spell) for is_bad, spell in groupby(faults, bool) if is_bad]
        return f"fails now and then: {spells[0]}" if len(spells) >= _RETURNS else None
