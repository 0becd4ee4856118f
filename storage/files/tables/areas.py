"""Currents and powers that are given for each cm², and the area that turns them into A and W."""

import re
from typing import NamedTuple
from unicodedata import normalize

from storage.files.tables.roles import squashed, without_way
from storage.files.tables.units import Unit, parse_unit

_SMALLEST, _LARGEST = 1e-9, 1e5  # m²
_NUMBER = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?"
_AREA_UNIT = r"[cm]?m\s?\^?2"
_LIGHT_UNIT = r"m?w\s?/\s?c?m\^?2|suns?"
# A code page may have spoilt the exponent, and nothing else is measured by the cm.
_DENSITY = re.compile(
    r"(?<![a-z])(?:in )?([muμ]?)([aw])[\s/.*·_]*(?:p|per)?[\s_]*(?:(cm)|m[\s^−-]*2(?!\w))"
)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6}
_ROLES = {
    "i": r"(j|i|current(density)?|stromdichte)\d*",
    "i_sc": r"[ji]sc|shortcircuitcurrent(density)?",
    "i_mp": r"[ji](mpp?|max)",
    "p_mp": r"p(mpp?|max)",
}


class Stated(NamedTuple):
    """What the lines above a table say: each cell's area in m², and the irradiance in W/m²."""

    areas: list[float]
    irradiance: float | None


def parse_area(text: str) -> float:
    """In m², from a text such as "0.16 cm2". Raises ValueError."""
    match = re.fullmatch(rf"\s*({_NUMBER})\s*({_AREA_UNIT})\s*", _plain(text))
    unit = parse_unit(match[2]) if match else None
    if not match or not unit or re.fullmatch(r"[1-9]\d*,\d{3}", match[1]):
        raise ValueError(f'{text!r} is not an area: write it with mm2, cm2 or m2, as "0.16 cm2"')
    area = _scaled(match[1], unit)
    if not _SMALLEST <= area <= _LARGEST:
        raise ValueError(f"{text!r} is not the area of any cell or module")
    return area


def density_unit(text: str) -> Unit | None:
    """Of current or power for each m², if the text names one."""
    if not (found := _DENSITY.search(_plain(text))):
        return None
    gain = _PREFIXES[found[1]] * (1e4 if found[3] else 1.0)
    return Unit("current" if found[2] == "a" else "power", gain, per_area=True)


def density_role(name: str) -> str | None:
    """What a column of this name holds, given that it is a density."""
    stem = squashed(without_way(_DENSITY.split(_plain(name))[0]))
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, stem)), None)


def stated_above(rows: list[list[str]]) -> Stated:
    lines = [_plain("\t".join(row)[:2000]) for row in rows]
    areas = [x for x in _values(lines, "area", _AREA_UNIT) if _SMALLEST <= x <= _LARGEST]
    light = _values(lines, "intensity|irradiance|illumination", _LIGHT_UNIT)
    return Stated(areas, light[0] if len(set(light)) == 1 else None)


def _values(lines: list[str], name: str, units: str) -> list[float]:
    """From `area [cm2]: 0.16 0.16` or `area = 0.16 cm2`."""
    before = rf"(?:{name})[\W_]*(?:in )?(?P<unit>{units})[^\w.]+(?P<values>(?:{_NUMBER}\s*)+)"
    after = rf"(?:{name})[^\w.]*(?P<values>{_NUMBER})\s*(?P<unit>{units})"
    for line in lines:
        found = re.search(before, line) or re.search(after, line)
        if found and (unit := parse_unit(found["unit"])):
            return [_scaled(each, unit) for each in re.findall(_NUMBER, found["values"])]
    return []


def _scaled(number: str, unit: Unit) -> float:
    return float(f"{float(number.replace(',', '.')) * unit.gain:.12g}")


def _plain(text: str) -> str:
    return normalize("NFKC", text).lower()
