"""The tasks that bring a file of measured weather or power up to the calibrations."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

import pyarrow as pa

from config.settings import Settings
from storage.fleet.dataset import within
from storage.fleet.kinds import WEATHER
from storage.fleet.layout import Part
from storage.fleet.staging import Logs, time_texts
from storage.queries.paging import Span
from storage.reprocess.log_calibration import POWER_LOG, WEATHER_LOG, Derivation, Derived


def recalibrate(logs: Logs, settings: Settings, part: Part, span: Span) -> int:
    """Returns how many rows changed."""
    changed = 0

    def groups() -> Iterator[pa.Table]:
        nonlocal changed
        changed = 0
        for group in logs.data.groups(part):
            with closing(logs.staged(_thermometer(logs, settings, part, group))) as db:
                derivation = Derivation(db, settings)
                derive: Callable[..., Derived]
                if part.kind is WEATHER:
                    log, derive = WEATHER_LOG, derivation.reading
                    owner = derivation.sensor_rows[part.owner]
                else:
                    log, derive, owner = POWER_LOG, derivation.operating_point, 0
                group, count = _derived(group, span, owner, log.raw[2:], log.derived, derive)
            changed += count
            yield group

    logs.data.rewrite(part, groups, lambda: changed > 0)
    return changed


def _thermometer(
    logs: Logs, settings: Settings, part: Part, group: pa.Table
) -> dict[str, pa.Table]:
    """The readings of a reference cell's own temperature."""
    name = settings.sensors[part.owner].temperature if part.kind is WEATHER else None
    if name is None or name not in logs.sensors:
        return {}
    first, last = (group["time"][end].value / 1000 for end in (0, -1))
    return {name: logs.around(name, first, last)}


def _derived(
    group: pa.Table,
    span: Span,
    owner: int,
    raw: Sequence[str],
    derived: Sequence[str],
    derive: Callable[..., Derived],
) -> tuple[pa.Table, int]:
    """The group with its derived columns renewed, and the number of rows that differ."""
    chosen = within(group, span).to_numpy()
    for name in group.column_names:
        if name == "source" or (name == "fault" and "raw" in raw):
            chosen = chosen & group[name].is_null().to_numpy()
        elif name.startswith("raw") and name != "raw_zero":
            chosen = chosen & group[name].is_valid().to_numpy()
    given = zip(time_texts(group), *(group[name].to_pylist() for name in raw), strict=True)
    old = list(zip(*(group[name].to_pylist() for name in derived), strict=True))
    new = [
        (is_chosen and derive(owner, *values)) or before
        for is_chosen, values, before in zip(chosen, given, old, strict=True)
    ]
    for name, values in zip(derived, zip(*new, strict=True), strict=True):
        column = pa.array(values, pa.float64(), from_pandas=True)
        group = group.set_column(group.schema.get_field_index(name), name, column)
    return group, sum(a != b for a, b in zip(old, new, strict=True))
