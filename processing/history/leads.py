"""The resistance of a module's leads, as it holds for the rows of one version of the config."""

from collections.abc import Mapping
from datetime import datetime, tzinfo

from config.values import to_unix
from processing.history.evidence import Table

_ALWAYS = "1900-01-01"


def lead_resistance(tables: Mapping[int, Table], number: int, zone: tzinfo) -> object:
    """`tables` are the module's, by version.

    One figure holds only while it is in the config. Dated entries reach the past, from the first.
    """

    def begins(entry: Table) -> float:
        return to_unix(datetime.fromisoformat(entry["from"]), zone)

    then = [table for each, table in tables.items() if each <= number]
    held = then[-1].get("lead_resistance") if then else None
    for later in (table.get("lead_resistance") for each, table in tables.items() if each > number):
        if isinstance(later, list) and later:
            first = min(later, key=begins)
            if isinstance(held, list):
                # The same figure under a later date is a corrected date.
                held = [x for x in held if x["from"] == _ALWAYS or x["ohm"] != first["ohm"]]
            else:
                held = [] if held is None else [{"from": _ALWAYS, "ohm": held}]
            held = [entry for entry in held if begins(entry) < begins(first)] + later
    return held
