"""The loss factors of Ransome and Sutterlueti, which split a sweep's power among its causes."""

import numpy as np
import pandas as pd

SIX = ("i_sc", "r_sc", "i_ff", "v_ff", "r_oc", "v_oc")
"""Their product, over the fill factor at STC, is Pmp / (suns · Pmp at STC)."""
PAIRED = ("i_mp", "v_mp")
"""`r_sc` · `i_ff` and `v_ff` · `r_oc`, which need no slopes."""


def loss_factors(sweeps: pd.DataFrame, i_sc: float, v_oc: float) -> pd.DataFrame:
    """SIX and PAIRED for each sweep, given Isc [A] and Voc [V] at STC; NaN for what it lacks.

    `sweeps` have `poa_global`, `i_sc`, `v_oc`, `i_mp`, `v_mp`, and the slopes −dV/dI at the two
    ends, `r_sc` and `r_oc` [ohm]. An infinite `r_sc` is a flat end.
    """
    short, opened = sweeps["i_sc"], sweeps["v_oc"]
    leak, r_oc = 1 / sweeps["r_sc"], sweeps["r_oc"]
    # Where the tangents at the two ends cross.
    current = (short - opened * leak) / (1 - r_oc * leak)
    voltage = (opened - short * r_oc) / (1 - r_oc * leak)
    crossing = (leak >= 0) & (r_oc > 0) & (r_oc * leak < 1) & (current > 0) & (voltage > 0)
    current, voltage = current.where(crossing), voltage.where(crossing)
    factors = {
        "i_sc": short / (sweeps["poa_global"] / 1000 * i_sc),
        "r_sc": current / short,
        "i_ff": sweeps["i_mp"] / current,
        "v_ff": sweeps["v_mp"] / voltage,
        "r_oc": voltage / opened,
        "v_oc": opened / v_oc,
        "i_mp": sweeps["i_mp"] / short,
        "v_mp": sweeps["v_mp"] / opened,
    }
    return pd.DataFrame({name: np.asarray(x) for name, x in factors.items()}, sweeps.index)
