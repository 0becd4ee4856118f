"""Hold a module at a voltage, or follow its power peak."""

from config.settings import Module
from drivers.load import Load, Point

# As fractions of the voltage: the probing step, and the largest correction at one time.
_PROBE = 0.01
_LARGEST_MOVE = 0.03
# Near the peak, dlnP/dlnV falls by about 18 for each unit of lnV; 25 keeps the step stable.
_CURVATURE = 25.0
_VMP_OVER_VOC = 0.82
# As fractions of the peak's last voltage: no module is there, and the peak has been lost.
_NOTHING, _LOST = 0.1, 0.85


class Holder:
    """Keeps a load at one voltage."""

    def __init__(self, voltage: float, settling_time: float) -> None:
        self.voltage = voltage
        self._settling_time = settling_time

    def begin(self, load: Load, v_oc: float | None = None) -> Point:
        """The load is on: after a sweep or, if `v_oc` is given, at that open circuit."""
        self._take_up(load)
        settling = load.response.wait(100, 1) if load.response else 0.0
        load.clock.sleep(max(self._settling_time, settling))
        return self.read(load)

    def read(self, load: Load) -> Point:
        return load.within_ratings(load.measure())

    def step(self, load: Load) -> Point:
        """Returns the operating point in which the module was found."""
        return self.read(load)

    def _take_up(self, load: Load) -> None:
        load.hold(self.voltage)


class Tracker(Holder):
    """Follows the power peak from where the last curve had it, or else from the open circuit.

    A probe is compared with a reading before it and one after, which cancels a steady change of
    light; plain perturb-and-observe would walk away with the cloud.
    """

    _side = 1
    _peak = 0.0
    """The voltage at which the peak was last found."""

    def begin(self, load: Load, v_oc: float | None = None) -> Point:
        if v_oc and not 0.5 * v_oc < self.voltage < 0.9 * v_oc:
            self.voltage = _VMP_OVER_VOC * v_oc
        self._peak = self.voltage
        return super().begin(load)

    def read(self, load: Load) -> Point:
        return load.present_reading()

    def step(self, load: Load) -> Point:
        before = self.read(load)
        if load.tracks_by_itself or before.v < _NOTHING * self._peak:
            # A connector may be open. The module will come back to where it was.
            return before
        if _watts(load, before) <= 0 or before.v < self.voltage * (1 - 5 * _PROBE):
            # Voc has fallen below the set point, so there is no slope to follow.
            self.voltage = _VMP_OVER_VOC * before.v
        elif self.voltage < _LOST * self._peak:
            at_peak = load.measure_at(self._peak, self._settling_time)
            if _watts(load, at_peak) > _watts(load, before):
                self.voltage = self._peak
            self._peak = self.voltage
        else:
            self.voltage *= 1 + self._move(load, before)
        self.voltage = max(self.voltage, load.floor)
        self._peak = max(self._peak, self.voltage)
        load.set_voltage(self.voltage)
        return before

    def _take_up(self, load: Load) -> None:
        if load.tracks_by_itself:
            load.start_tracking(self.voltage)
        else:
            load.hold(self.voltage)

    def _move(self, load: Load, before: Point) -> float:
        """How far the peak lies from here, as a fraction of the voltage."""
        self._side = -self._side
        offset = self._side * _PROBE
        probe = load.measure_at(self.voltage * (1 + offset), self._settling_time)
        after = load.measure_at(self.voltage, self._settling_time)
        share = 0.5
        if before.at and probe.at and after.at and after.at > before.at:
            share = (probe.at - before.at) / (after.at - before.at)
        power = (1 - share) * _watts(load, before) + share * _watts(load, after)
        if power <= 0 or abs(2 * probe.v / (before.v + after.v) - 1) < _PROBE / 4:
            # The load cannot follow: upwards that is the open circuit, downwards its floor.
            return -self._side * _LARGEST_MOVE
        slope = (_watts(load, probe) / power - 1) / offset
        return max(-_LARGEST_MOVE, min(offset / 2 + slope / _CURVATURE, _LARGEST_MOVE))


def holder_for(module: Module, v_mp: float = 0.0) -> Holder | None:
    """None for a module that rests open."""
    if isinstance(module.between_sweeps, float):
        return Holder(module.between_sweeps, module.settling_time)
    return Tracker(v_mp, module.settling_time) if module.between_sweeps == "mpp" else None


def _watts(load: Load, point: Point) -> float:
    return point.v * (point.i - (load.zero or 0.0))
