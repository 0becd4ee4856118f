"""Templates, and the ways in which they write numbers, times and addresses."""

import math
from collections.abc import Mapping
from datetime import date, datetime, tzinfo
from typing import Any
from urllib.parse import urlencode

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from config.amounts import unit_for, with_unit
from config.quantities import QUANTITIES
from daq.web.flag_text import excludes
from daq.web.note_marks import with_notes
from daq.web.sweep_columns import sweep_columns
from daq.web.wording import SYMBOLS, counted
from processing.sweep.timestamps import from_text

_UNITS = {name: quantity.unit for name, quantity in QUANTITIES.items()}
_UNITS |= dict.fromkeys(("ghi", "dni", "dhi", "irradiance"), "W/m²") | {"temp_poa": "°C"}
_AGES = ((730 * 86_400, 365.25 * 86_400, "years"), (172_800, 86_400, "days"), (7200, 3600, "h"))


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)


def plain(value: Any) -> Any:
    """What strict JSON can hold: arrays become lists, dates text, and NaN or infinity null."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.isoformat() if isinstance(value, date) else value


def link(page: str, given: Mapping[str, object] | None = None, **more: object) -> str:
    """Relative, so that the page also works under a proxy's prefix."""
    query = {name: x for name, x in {**(given or {}), **more}.items() if x is not None}
    return f"{page}?{urlencode(query, doseq=True)}" if query else page


def local(time: str | float, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(from_text(time) if isinstance(time, str) else time, zone)


def when(time: str | float | None, zone: tzinfo, spec: str = "%Y-%m-%d %H:%M:%S") -> str:
    return "undated" if time is None else format(local(time, zone), spec)


def number(value: float | None, spec: str = ".2f") -> str:
    if value is None:
        return "–"
    text = format(value, spec).replace("%", "\N{NO-BREAK SPACE}%")
    return f"−{text[1:]}" if text.startswith("-") else text


def lasting(seconds: float) -> str:
    for least, unit, name in (*_AGES, (120, 60, "min")):
        if seconds >= least:
            return f"{seconds / unit:.0f} {name}"
    return f"{seconds:.0f} s"


def _age(time: str | float, now: float) -> str:
    seconds = now - (from_text(time) if isinstance(time, str) else time)
    return f"{lasting(seconds)} ago" if seconds >= 0 else f"in {lasting(-seconds)}"


_TEMPLATES = Environment(
    loader=PackageLoader("daq.web"),
    autoescape=True,
    undefined=StrictUndefined,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_TEMPLATES.globals |= {"link": link, "SYMBOLS": SYMBOLS, "UNITS": _UNITS, "excludes": excludes}
_TEMPLATES.globals |= {"sweep_columns": sweep_columns, "unit_for": unit_for, "with_unit": with_unit}
_TEMPLATES.filters |= {"n": number, "when": when, "age": _age, "lasting": lasting}
_TEMPLATES.filters |= {"plain": plain, "counted": counted, "with_notes": with_notes}
