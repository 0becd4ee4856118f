"""Currents and powers as people read them: a small cell's in mA and mW."""

from collections.abc import Iterable

_SMALL = {"A": 0.1, "W": 1.0}


def unit_for(values: Iterable[float | None], unit: str) -> tuple[int, str]:
    """The factor and the unit that suit all of these."""
    largest = max((abs(value) for value in values if value is not None), default=0.0)
    return (1000, f"m{unit}") if 0 < largest < _SMALL.get(unit, 0.0) else (1, unit)


def with_unit(value: float, spec: str, unit: str) -> str:
    """By `spec` or, if that is too coarse for so small a value, in thousandths."""
    factor, shown = unit_for([value], unit)
    return f"{factor * value:{spec if factor == 1 else '#.3g'}} {shown}".replace(". ", " ")


def fine_enough(value: float | None, spec: str, unit: str) -> str:
    """`spec`, or a format that leaves a small cell three digits in a column of modules."""
    return spec if unit_for([value], unit)[0] == 1 or abs(value or 0) < 1e-4 else "#.3g"
