"""Models in place of the sensors that a record lacks."""

import numpy as np
import pandas as pd

from daq.analysis.record import Candidate, System
from processing.trends.planes import with_sun
from processing.trends.timeline import has_two_years


def _is_lacking(samples: pd.DataFrame, quantity: str) -> bool:
    """Whether a sensor covers too little of the record to analyse it by."""
    measured = samples[quantity].dropna()
    return len(measured) < len(samples) / 3 or has_two_years(measured) < has_two_years(samples)


def with_models(
    samples: pd.DataFrame, system: System, candidates: list[Candidate], warnings: list[str]
) -> pd.DataFrame:
    """A model stands in for the whole record or for none of it: a change-over would be a step."""
    can_place = system.latitude is not None and system.longitude is not None
    if _is_lacking(samples, "poa_global") and can_place and not _is_lacking(samples, "ghi"):
        samples = _with_irradiance(samples, system, candidates, warnings)
    if not _is_lacking(samples, "temp_module") or samples["poa_global"].isna().all():
        return samples
    if not _is_lacking(samples, "temp_air"):
        from processing.trends import modelled

        ranking, unit = modelled.rank_temperature(samples)
        candidates += [Candidate("temp_module", *each, unit) for each in ranking]
        warnings.append(f"temp_module is modelled from temp_air ({ranking[0][0]})")
        return samples.assign(temp_module=modelled.module_temperature(samples, ranking[0][0]))
    if samples["temp_module"].notna().any() and not has_two_years(samples["temp_module"].dropna()):
        warnings.append("temp_module covers too little of the record, and is not used")
        return samples.assign(temp_module=np.nan)
    return samples


def _with_irradiance(
    samples: pd.DataFrame, system: System, candidates: list[Candidate], warnings: list[str]
) -> pd.DataFrame:
    # pvlib takes a second to import, which a record with its own sensors is spared.
    from processing.trends import modelled

    latitude, longitude = system.latitude or 0.0, system.longitude or 0.0
    sky = with_sun(samples.tz_localize("UTC"), latitude, longitude)
    plane, how = system.plane, "given"
    if plane is None:
        plane = modelled.fit_plane(sky, latitude, system.tilt, system.azimuth)
        how = "fitted; give --tilt and --azimuth, or --tracker, if they are known"
    if plane is None:
        warnings.append(
            "poa_global cannot be modelled from ghi without --tilt and --azimuth, or --tracker"
        )
        return samples
    ranking = modelled.rank_irradiance(sky, plane)
    candidates += [Candidate("poa_global", *each, "%") for each in ranking]
    warnings.append(f"poa_global is modelled from ghi ({ranking[0][0]}) {plane} ({how})")
    poa = pd.Series(modelled.plane_irradiance(sky, plane, ranking[0][0]), samples.index)
    return samples.assign(poa_global=poa.where(poa > 0).to_numpy())
