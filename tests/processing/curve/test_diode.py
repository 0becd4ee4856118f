import numpy as np
import pytest
from pvlib.pvsystem import i_from_v

from benchmarks.curve_models import DEVICES, diode_parameters
from benchmarks.curve_reference import DIODE, optimum, rmse
from processing.curve import Conditions, Device, diode_current, model_curve


def exact(name):
    v = np.linspace(0, DEVICES[name][1], 80)
    return v, i_from_v(v, *diode_parameters(name))


@pytest.mark.parametrize("name", DEVICES)
def test_the_equation_agrees_with_pvlib(name):
    v, i = exact(name)
    assert diode_current(v, *diode_parameters(name)) == pytest.approx(i, abs=1e-9)


def test_the_equation_holds_with_no_resistances():
    v = np.linspace(0, 0.6, 20)
    assert diode_current(v, 1, 1e-10, 0, np.inf, 0.026) == pytest.approx(
        1 - 1e-10 * np.expm1(v / 0.026)
    )


@pytest.mark.parametrize("name", DEVICES)
def test_known_parameters_come_back(name):
    model = model_curve(*exact(name))
    assert [getattr(model, key) for key in DIODE] == pytest.approx(
        diode_parameters(name), rel=1e-4, abs=0
    )


@pytest.mark.parametrize("name", DEVICES)
def test_the_fit_reaches_the_optimum_that_scipy_finds(name):
    v, i = exact(name)
    i = i + 0.003 * i[0] * np.random.default_rng(0).normal(size=len(v))
    model = model_curve(v, i)
    assert model.rmse == pytest.approx(rmse(v, i, [getattr(model, key) for key in DIODE]))
    assert model.rmse <= 1.0001 * optimum(v, i)


def test_resistances_stay_physical_where_the_free_optimum_is_negative():
    v, i = exact("low light")
    assert 0 <= model_curve(v + 4 * i, i).resistance_series < 1e-3
    assert 1e6 < model_curve(v, i * (1 + 0.08 * v / v[-1])).resistance_shunt < np.inf


def test_ideality_needs_cells_and_temperature():
    v = np.linspace(0, 45, 100)
    i = i_from_v(v, 9, 1e-8, 0.3, 400, 1.2 * 60 * 1.380649e-23 * 323.15 / 1.602176634e-19)
    warm, cells = Conditions(temp_module=50), Device(cells_in_series=60)
    assert model_curve(v, i, warm, cells).ideality == pytest.approx(1.2, rel=1e-5)
    assert model_curve(v, i, warm).ideality is None
    assert model_curve(v, i, device=cells).ideality is None


@pytest.mark.parametrize(("rise", "thermal"), [(0.004, 0.04), (0.007, 0.05)])
def test_one_resistance_on_its_bound_does_not_pin_the_other(rise, thermal):
    # A second diode asks for a negative series resistance, and the rise hides the shunt at first.
    v = np.linspace(0, 1, 80)
    diodes = 0.3 * np.exp((v - 1) / thermal) + 0.7 * np.exp((v - 1) / thermal / 2)
    i = 1 + rise * v - (1 + rise) * diodes
    assert model_curve(v, i).rmse <= 1.001 * optimum(v, i)
