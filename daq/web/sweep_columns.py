"""The values that a list of sweeps shows, in the units that suit their devices."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from config.amounts import fine_enough, unit_for

Row = Mapping[str, Any]


class Column(NamedTuple):
    title: str
    name: str
    spec: str
    unit: str = ""
    factor: int = 1

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def text(self, sweep: Row) -> str:
        if (value := sweep.get(self.name)) is None:
            return "–"
        value *= self.factor
        return format(value, fine_enough(value, self.spec, self.unit)).replace("-", "−")


_ALWAYS = (
    Column("Pmp", "p_mp", ".2f", "W"),
    Column("Isc", "i_sc", ".3f", "A"),
    Column("Voc", "v_oc", ".2f", "V"),
    Column("FF", "ff", ".3f"),
    Column("Irradiance", "poa_global", ".0f", "W/m²"),
    Column("Module", "temp_module", ".1f", "°C"),
)
_IF_KNOWN = (
    Column("Rear", "poa_rear", ".0f", "W/m²"),
    Column("Efficiency", "efficiency", ".2f", "%", 100),
    Column("Hysteresis", "hysteresis_index", "z.1f", "%", 100),
)
_COARSER = {"W": ".1f", "A": ".2f", "V": ".1f"}
_CELL_VOLTS = 3.0


def sweep_columns(sweeps: Sequence[Row], *, coarse: bool = False) -> list[Column]:
    """`coarse` is for a glance, and takes a digit off a module's values."""
    columns = []
    for column in _ALWAYS:
        values = [sweep.get(column.name) for sweep in sweeps]
        factor, unit = unit_for(values, column.unit)
        spec = _COARSER.get(unit, column.spec) if coarse else column.spec
        if unit == "V" and 0 < max(filter(None, values), default=0) < _CELL_VOLTS:
            spec = ".3f"
        columns.append(column._replace(spec=spec, unit=unit, factor=factor))
    return columns + [x for x in _IF_KNOWN if any(row.get(x.name) is not None for row in sweeps)]
