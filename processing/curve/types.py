"""What goes into modelling a curve, and what comes out. Units: V, A, W, ohm, W/m², °C."""

from dataclasses import dataclass

SIX_PARAMETERS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "ff")


@dataclass(frozen=True)
class Conditions:
    """Calibrated weather at a sweep; None where it is unknown."""

    poa_global: float | None = None
    poa_samples: tuple[float, ...] = ()
    """Every good POA reading before, during and after the sweep, in order."""
    temp_module: float | None = None
    temp_air: float | None = None


@dataclass(frozen=True)
class Device:
    """What is known of the module: its data sheet at 25 °C and 1000 W/m², coefficients in %/K."""

    cells_in_series: int | None = None
    i_sc: float | None = None
    v_oc: float | None = None
    p_mp: float | None = None
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    area: float | None = None
    """In m²."""
    bifaciality: float | None = None
    """Its response to light on the back over that on the front."""


@dataclass(frozen=True)
class Flag:
    """A rule that a sweep broke, with the measured value and the threshold where it has them."""

    name: str
    value: float | None = None
    threshold: float | None = None


@dataclass(frozen=True)
class CurveModel:
    """A curve's parameters. Each is finite, or None with a flag that says why."""

    i_sc: float | None = None
    v_oc: float | None = None
    i_mp: float | None = None
    v_mp: float | None = None
    p_mp: float | None = None
    ff: float | None = None
    # Standard uncertainties from the fit alone, in each value's own unit.
    u_i_sc: float | None = None
    u_v_oc: float | None = None
    u_i_mp: float | None = None
    u_v_mp: float | None = None
    u_p_mp: float | None = None
    u_ff: float | None = None
    photocurrent: float | None = None
    saturation_current: float | None = None
    resistance_series: float | None = None
    resistance_shunt: float | None = None
    nNsVth: float | None = None
    rmse: float | None = None
    ideality: float | None = None
    # -dV/dI at short and open circuit.
    r_sc: float | None = None
    r_oc: float | None = None
    steps: int | None = None
    # At 1000 W/m² and the reference temperature; None without the weather and coefficients.
    i_sc_corrected: float | None = None
    v_oc_corrected: float | None = None
    i_mp_corrected: float | None = None
    v_mp_corrected: float | None = None
    p_mp_corrected: float | None = None
    ff_corrected: float | None = None
    flags: tuple[Flag, ...] = ()
