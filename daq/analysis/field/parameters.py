"""A rating or a thermal fit as keyword arguments of pvlib's functions."""

from collections.abc import Callable
from functools import partial

from daq.analysis.field.answer import Answer, Row
from daq.analysis.field.rating import Rating
from daq.analysis.field.thermal import Thermal
from processing.trends.field import heat_loss, models
from processing.trends.types import Unanswerable

_ABOUT = ("site", "module", "specimen", "irradiance", "sensor", "first", "last", "days", "n")


def pvlib_parameters(found: Answer) -> tuple[Row, list[str]]:
    """By model, with `about` for their origin, or empty if there are none; and the warnings."""
    warnings: list[str] = []
    about = {key: x for key, x in found.row().items() if key in _ABOUT}
    sets: Row = {}
    if isinstance(found, Rating) and found.matrix:
        fitted = _models(found, warnings)
        sets = {name: each.parameters for name, each in fitted.items()}
        about["rmse"] = {name: each.rmse for name, each in fitted.items()}
    elif isinstance(found, Thermal) and not found.is_empty:
        u0, u1, whole = (found.figures[name].value for name in ("u0", "u1", "u_mean"))
        sets, about["rmse"] = heat_loss.equivalents(u0 or whole or 0, u1 or 0), found.rmse
    about["warnings"] = [*found.warnings, *warnings]
    return sets and sets | {"about": about}, warnings


def _models(found: Rating, warnings: list[str]) -> dict[str, models.Model]:
    matrix = found.table()
    fits: dict[str, Callable[[], models.Model]] = {"adr": partial(models.adr, matrix)}
    if matrix[["i_sc", "v_oc", "i_mp", "v_mp"]].isna().any(axis=None):
        warnings.append("the PVsyst and De Soto models take sweeps with i_sc, v_oc, i_mp and v_mp")
    else:
        if not (cells := found.cells_in_series):
            cells = models.silicon_cells(matrix)
            warnings.append(
                f"PVsyst's model is given {cells} in series, as for silicon cells with this Voc; "
                "--cells gives the number"
            )
        fits |= {"pvsyst": partial(models.pvsyst, matrix, cells)}
        fits |= {"desoto": partial(models.desoto, matrix)}
    fitted = {}
    for name, fit in fits.items():
        try:
            fitted[name] = fit()
        except Unanswerable as error:
            warnings.append(str(error))
    return fitted
