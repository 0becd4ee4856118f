"""Give a bifacial module's record the irradiance of both its sides."""

import numpy as np
import pandas as pd

from processing.trends.types import Array

TYPICAL_BIFACIALITY = 0.7
_BRIGHT = 300.0  # W/m²


def with_rear_light(
    rows: pd.DataFrame, bifaciality: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """`poa_global` becomes the effective irradiance, and `rear_gain` is that over the front's.

    Rear light counts for the whole record or for none of it: a change-over would be a step.
    """
    front, rear, stored = (rows[x].to_numpy() for x in ("poa_global", "poa_rear", "poa_effective"))
    rows = rows.drop(columns=["poa_rear", "poa_effective"])
    lit = front > 0
    seen = lit & np.isfinite(rear)
    if not seen.any() or bifaciality == 0:
        return rows, []
    if seen.sum() < lit.sum() / 3:
        return rows, ["poa_rear covers too little of the record, and is not used"]
    warnings = []
    known = np.flatnonzero(seen & np.isfinite(stored))
    last = known[-1:]
    if len(known) and (
        bifaciality is None or np.allclose(stored[last], front[last] + bifaciality * rear[last])
    ):
        # Each sweep's own was worked out for the specimen of its time.
        effective = np.where(seen & np.isnan(stored), front, stored)
    elif bifaciality is not None:
        effective = front + bifaciality * rear
    else:
        effective = front + TYPICAL_BIFACIALITY * rear
        cure = "give the data sheet's with --bifaciality, or 0 for a module with a blind back"
        if _scatter(rows, effective) >= _scatter(rows, front):
            return rows, [f"poa_rear is not used, since the bifaciality is not known; {cure}"]
        warnings.append(f"the bifaciality is taken as {TYPICAL_BIFACIALITY}; {cure}")
    gain = effective / np.where(lit, front, np.nan)
    return rows.assign(poa_global=np.where(lit, effective, front), rear_gain=gain), warnings


def _scatter(rows: pd.DataFrame, light: Array) -> float:
    """Of output over light, about its running median."""
    output = rows["i_sc" if rows["i_sc"].notna().any() else "p_mp"].to_numpy()
    good = (rows["poa_global"].to_numpy() >= _BRIGHT) & (output > 0) & (light > 0)
    logs = pd.Series(np.log(output[good] / light[good]))
    astray = (logs - logs.rolling(len(logs) // 10 + 9, center=True, min_periods=1).median()).abs()
    return float(astray.clip(upper=0.1).mean()) if len(logs) else 0.0
