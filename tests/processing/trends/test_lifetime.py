import numpy as np
import pytest
from scipy import stats

from processing.trends.lifetime_fit import fit_model
from processing.trends.lifetime_models import check_constants, reliability
from processing.trends.projection import project, undegraded_energy
from processing.trends.types import Unanswerable

T = (np.arange(180) + 0.5) / 12
DAYS = 365.25 * T
NOISE = np.random.default_rng(0).normal(size=len(T))


@pytest.mark.parametrize(
    ("model", "power", "constants"),
    [
        ("jpl", np.exp(-0.012 * T**0.7), {"a": 0.7, "b": 0.012}),
        (
            "weibull",
            0.03 * np.exp(-1.5 * T) + 0.97 * np.exp(-((T / 90) ** 1.3)),
            {"rho": 0.03, "lambda": 1.5, "beta": 1.3, "eta": 90},
        ),
        (
            "seasonal",
            1 - 0.02 * np.cos(2 * np.pi * (DAYS + 40) / 365.25) - 0.03 * np.log1p(DAYS / 500),
            {"c1": 0.02, "c2": 40, "c3": 0.03, "c4": 500},
        ),
    ],
)
def test_known_constants_come_back(model, power, constants):
    fit = fit_model(model, T, 240 * (power + 1e-4 * NOISE))
    assert {name: fit.constants[name] for name in constants} == pytest.approx(constants, rel=0.04)
    assert fit.initial == pytest.approx(240, rel=1e-3)


def test_a_process_is_told_from_the_noise_that_it_is_seen_through():
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        power = 1 - np.cumsum(rng.gamma(4 / 12, 0.002, len(T))) + 0.001 * rng.normal(size=len(T))
        found.append(
            fit_model("wiener", T, power).constants | fit_model("gamma", T, power).constants
        )
    medians = {name: np.median([each[name] for each in found]) for name in found[0]}
    expected = {"lambda": 0.008, "sigma": 0.004, "shape": 4, "scale": 0.002}
    assert medians == pytest.approx(expected, rel=0.2)


def test_a_fit_s_interval_mostly_holds_the_true_future():
    held = 0
    for seed in range(20):
        power = np.exp(-0.01 * T[:60] ** 0.8) + 0.002 * np.random.default_rng(seed).normal(size=60)
        fit = fit_model("jpl", T[:60], power)
        _, low, high = project("jpl", fit.constants, 25, fit.draws).reliability[-1]
        held += low <= np.exp(-0.01 * 25**0.8) <= high
        assert high - low < 0.15
    assert held >= 17


def test_wiener_s_years_to_80_are_inverse_gaussian():
    found = project("wiener", {"lambda": 0.005, "sigma": 0.005, "acceleration": 2}, 25).years_to_80
    mean, shape = 0.2 / 0.01, 0.2**2 / (2 * 0.005**2)
    low, high = stats.invgauss(mean / shape, scale=shape).ppf([0.025, 0.975])
    assert found == pytest.approx((mean, low, high), rel=0.04)


def test_the_gamma_process_has_a_gamma_distribution():
    _, low, high = project("gamma", {"shape": 2, "scale": 0.004}, 10).reliability[-1]
    assert [1 - high, 1 - low] == pytest.approx(
        stats.gamma(20, scale=0.004).ppf([0.025, 0.975]), rel=0.04
    )


def test_the_study_s_energy_arithmetic():
    # A steady 1.105 %/year loses the study's 11 % of twenty years.
    found = project("wiener", {"lambda": 0.01105, "sigma": 0}, 20)
    yearly = undegraded_energy(100, 1095)
    assert 20 * yearly == pytest.approx(2190)
    assert found.lost_so_far[-1].times(yearly).value == pytest.approx(242, abs=0.1)
    assert found.lost_in_year[0].value == pytest.approx(0.01105 / 2)


def test_the_study_s_later_constants_cannot_give_its_reliability():
    later = {"lambda": 0.13, "beta": 0.61, "eta": 190, "rho": np.linspace(0, 1, 101)[:, None]}
    assert reliability("weibull", later, np.array([50.0])).max() == pytest.approx(0.64, abs=0.005)


def test_weibull_constants_change_after_year_two_without_a_jump():
    early = {"rho": 0, "lambda": 0.8, "beta": 1, "eta": 50}
    found = reliability("weibull", early | {"later_eta": 200}, np.array([1.0, 2, 12]))
    assert found == pytest.approx(np.exp([-1 / 50, -2 / 50, -2 / 50 - 10 / 200]))


@pytest.mark.parametrize("model", ["gamma", "weibull"])
def test_a_model_that_can_only_lose_declines_a_gain(model):
    with pytest.raises(Unanswerable, match="no loss"):
        fit_model(model, T, 1 + 0.004 * T + 1e-3 * NOISE)


@pytest.mark.parametrize("constants", [{"a": 1}, {"a": 1, "b": -1}, {"a": 1, "b": 1, "c": 1}])
def test_unfit_constants_are_refused(constants):
    with pytest.raises(ValueError, match=r"needs a, b|positive"):
        check_constants("jpl", constants)
