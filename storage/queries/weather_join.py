"""Give an imported sweep the weather that its own file lacks, from imported logs."""

from dataclasses import replace

from sqlite_utils import Database

from config.quantities import QUANTITIES
from processing.sweep.raw import Sample, Sweep
from processing.sweep.timestamps import from_text, to_text

# The longest gap between readings, in seconds, that is interpolated.
LONGEST_GAP = {"poa_global": 900.0, "temp_module": 900.0, "temp_air": 3600.0, "wind_speed": 3600.0}
# Readings further apart say nothing of drift within a sweep of a second or so.
DRIFT_GAP = 15.0
# With no reading on the other side, one serves for this fraction of the longest gap.
_REACH = 1 / 30
# Between readings that differ by more than both of these, a cloud passed at an unknown time.
_STEADY_FRACTION, _STEADY_WATTS = 0.1, 20.0

_NEIGHBOUR = (
    "SELECT time, raw FROM reading WHERE sensor = ? AND time {} ? AND time {} ? "
    "AND raw BETWEEN ? AND ? AND source IS NOT NULL ORDER BY time {} LIMIT 1"
)
_BEFORE, _AFTER = _NEIGHBOUR.format("<=", ">=", "DESC"), _NEIGHBOUR.format(">", "<=", "")

Point = tuple[float, float]


class WeatherJoin:
    """The join is not stored with the raw sweep, so it follows logs that are imported later."""

    def __init__(self, db: Database, site: str, serving: dict[str, list[str]]) -> None:
        self._db = db
        ids = dict(db.execute("SELECT name, id FROM sensor WHERE site = ?", [site]).fetchall())
        self._sensors = {
            quantity: [(ids[name], name) for name in names if name in ids]
            for quantity, names in serving.items()
            if quantity in LONGEST_GAP
        }

    def apply(self, sweep: Sweep) -> Sweep:
        if sweep.time is None or not self._sensors:
            return sweep
        readings, flags = dict(sweep.readings), sweep.flags
        for quantity in sorted(self._sensors.keys() - readings.keys()):
            for sensor, name in self._sensors[quantity]:
                before, after = self._neighbours(sensor, quantity, sweep.time)
                if samples := _samples(quantity, before, after):
                    # Imported logs count as calibrated: the name must not be a configured one.
                    readings[quantity] = {f"(log) {name}": samples}
                    if quantity == "poa_global" and _is_unsteady(before, after):
                        flags = (*flags, "irradiance_uncertain")
                    break
        return replace(sweep, readings=readings, flags=flags)

    def _neighbours(self, sensor: int, quantity: str, time: float) -> list[Point | None]:
        """The nearest good reading on each side, as seconds from the sweep and value."""
        gap, limits = LONGEST_GAP[quantity], QUANTITIES[quantity]
        found: list[Point | None] = []
        for sql, end in ((_BEFORE, time - gap), (_AFTER, time + gap)):
            values = sensor, to_text(time), to_text(end), limits.low, limits.high
            rows = self._db.conn.execute(sql, values).fetchall()
            found.append((from_text(rows[0][0]) - time, rows[0][1]) if rows else None)
        return found


def _samples(quantity: str, before: Point | None, after: Point | None) -> list[Sample]:
    if before and after and (gap := after[0] - before[0]) <= LONGEST_GAP[quantity]:
        if quantity == "poa_global" and gap <= DRIFT_GAP:
            return [Sample(*before), Sample(*after)]
        return [Sample(0, before[1] - before[0] / gap * (after[1] - before[1]))]
    near = [x for x in (before, after) if x and abs(x[0]) <= _REACH * LONGEST_GAP[quantity]]
    return [Sample(*near[0])] if near else []


def _is_unsteady(before: Point | None, after: Point | None) -> bool:
    if not before or not after or not DRIFT_GAP < after[0] - before[0] <= LONGEST_GAP["poa_global"]:
        return False
    if min(-before[0], after[0]) <= 1:
        return False
    change = abs(after[1] - before[1])
    return change > max(_STEADY_WATTS, _STEADY_FRACTION * max(before[1], after[1]))
