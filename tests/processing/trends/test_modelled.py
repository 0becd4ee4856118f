import numpy as np
import pandas as pd
import pvlib
import pytest

from processing.trends import modelled
from processing.trends.planes import Fixed, SingleAxis, incidence, with_sun

TIMES = pd.date_range("2021-06-01 07:30", periods=24 * 12, freq="h", tz="UTC")
NONE = dict.fromkeys(("dni", "dhi", "poa_global", "p_mp", "temp_air"), np.nan)


@pytest.fixture(scope="module")
def sky():
    sky = with_sun(pd.DataFrame(NONE, TIMES), 33.4, -111.9)
    cloud = np.random.default_rng(0).uniform(0.4, 1, len(sky))
    return sky.assign(ghi=pvlib.clearsky.haurwitz(sky["zenith"])["ghi"] * cloud)


def test_a_free_tracker_misses_the_sun_only_along_its_axis(sky):
    day = sky[sky["zenith"] < 85]
    along = np.sin(np.radians(day["zenith"])) * np.cos(np.radians(day["azimuth"]))
    free = incidence(day, SingleAxis(max_angle=90))
    assert free == pytest.approx(np.degrees(np.arcsin(np.abs(along))), abs=1e-4)
    backtracking, low = incidence(day, SingleAxis(max_angle=90, gcr=0.4)), day["zenith"] > 75
    assert (backtracking[low] > free[low] + 5).all()


@pytest.mark.parametrize("transposition", ["perez-driesse", "klucher"])
def test_the_models_that_made_a_plane_s_irradiance_rank_first(sky, transposition):
    zenith = sky["zenith"]
    dni = pvlib.irradiance.dirint(sky["ghi"], zenith, TIMES)
    dhi = sky["ghi"] - dni * np.cos(np.radians(zenith))
    extra = pvlib.irradiance.get_extra_radiation(TIMES)
    poa = pvlib.irradiance.get_total_irradiance(
        40, 200, zenith, sky["azimuth"], dni, sky["ghi"], dhi, extra, model=transposition
    )["poa_global"]
    ranking = modelled.rank_irradiance(sky.assign(poa_global=poa), Fixed(40, 200))
    assert ranking[0] == (f"dirint + {transposition}", pytest.approx(0, abs=1e-6))
    assert len(ranking) >= 48
    assert all(0 < error < 25 for _, error in ranking[1:])


def test_fuentes_steady_state_is_pvlib_s_and_is_told_from_the_other_models():
    rng, days = np.random.default_rng(0), pd.date_range("2021", periods=60)
    weather = pd.DataFrame(
        rng.uniform([400, -10, 0.5], [1100, 40, 9], (60, 3)),
        days,
        ["poa_global", "temp_air", "wind_speed"],
    )
    measured = pvlib.temperature.fuentes(*(weather[name] for name in weather), noct_installed=45)
    (best, second, *_), unit = modelled.rank_temperature(weather.assign(temp_module=measured))
    assert (best, unit) == (("fuentes", pytest.approx(0, abs=0.25)), "K")
    assert second[1] > 0.5
