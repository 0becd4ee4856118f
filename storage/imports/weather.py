"""Store a file's weather logs, and settle which of them sweeps are joined to."""

from collections.abc import Sequence

import numpy as np

from config.quantities import QUANTITIES
from config.values import DAY
from storage.files import Series
from storage.files.tables.roles import UNPLACED_AS
from storage.imports.log_rows import RowImport
from storage.queries.weather_join import LONGEST_GAP
from storage.store.sources import update_source


def import_weather(rows: RowImport, logs: Sequence[Series]) -> bool:
    """Returns whether any sweep's weather may have changed."""
    source = rows.source
    serves: dict[str, str] = {}
    chosen = []
    stuck = _stuck(rows, logs)
    for series in logs:
        name = series.sensor
        if source.module_given and rows.clashes(series):
            name = f"{name} ({source.module})"
        fault = "stuck" if series.sensor in stuck else None
        rows.weather(series, name, fault)
        if not fault and series.quantity in LONGEST_GAP and series.quantity not in serves:
            serves[series.quantity] = name
            chosen += [series.quantity] if series.chosen else []

    for quantity in LONGEST_GAP:
        rivals = [series for series in logs if series.quantity == quantity]
        unplaced = [series for series in logs if series.quantity == UNPLACED_AS.get(quantity)]
        if len(rivals) > 1 and quantity not in chosen:
            rows.added.warnings.append(
                f"of {len(rivals)} columns of {quantity}, all are stored and {serves[quantity]!r} "
                f"is used; choose another with --column {quantity}=NAME"
            )
        elif unplaced and not rivals:
            rows.added.warnings.append(
                f"{len(unplaced)} column{'s' * (len(unplaced) > 1)} of {unplaced[0].quantity} "
                f"stored, but none is used as {quantity}; choose one, as in "
                f"--column {f'{quantity}={unplaced[0].sensor}'!r}"
            )

    changed = (source.serves, source.chosen) != (serves, chosen)
    if changed:
        source.serves, source.chosen = serves, chosen
        with rows.writer.transaction():
            update_source(rows.writer.db, source)
    return changed or bool(serves and rows.added.readings)


def _stuck(rows: RowImport, logs: Sequence[Series]) -> set[str]:
    """Thermometers that stand still for a whole log, while another of their kind moves.

    One that stands alone, or that the user chose, may be a nominal value, and gets only a warning.
    """
    still = [series for series in logs if _stands_still(series)]
    moving = {series.quantity for series in logs if not any(series is each for each in still)}
    stuck = {each.sensor for each in still if each.quantity in moving and not each.chosen}
    for each in still:
        outcome = "it is stored as stuck" if each.sensor in stuck else "is the sensor stuck?"
        rows.added.warnings.append(f"{each.sensor!r} hardly changes in over a day; {outcome}")
    return stuck


def _stands_still(series: Series) -> bool:
    quantity = QUANTITIES.get(series.quantity)
    if not (quantity and quantity.jitter):
        return False
    good = np.isfinite(values := series.values)
    return bool(
        good.any() and np.ptp(values[good]) <= quantity.jitter and np.ptp(series.time[good]) >= DAY
    )
