"""Store a file's weather logs, and settle which of them sweeps are joined to."""

from collections.abc import Sequence

from storage.files import Series
from storage.imports.rows import RowImport
from storage.imports.sources import update_source
from storage.imports.weather_join import LONGEST_GAP

_UNPLACED = {"poa_global": "irradiance", "temp_module": "temperature"}


def import_weather(rows: RowImport, logs: Sequence[Series]) -> bool:
    """Returns whether any sweep's weather may have changed."""
    source = rows.source
    serves: dict[str, str] = {}
    chosen = []
    for series in logs:
        name = series.sensor
        if source.module_given and rows.clashes(series):
            name = f"{name} ({source.module})"
        rows.weather(series, name)
        if series.quantity in LONGEST_GAP and series.quantity not in serves:
            serves[series.quantity] = name
            chosen += [series.quantity] if series.chosen else []

    for quantity in LONGEST_GAP:
        rivals = [series for series in logs if series.quantity == quantity]
        unplaced = [series for series in logs if series.quantity == _UNPLACED.get(quantity)]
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
