"""Tweedie's loss against scikit-learn's deviance and isotonic fit, and against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.isotonic import isotonic_regression
from sklearn.metrics import mean_tweedie_deviance

import isocvx as iso
from isocvx import proofcheck
from isocvx.estimators import IsotonicSpline

Y, W = np.array([0, 0, 4, 0, 5, 3, 9.0]), np.array([1, 2, 1, 3, 0.5, 1, 1])
POWERS = [1, 1.01, 1.5, 1.9, 2]


def data(power):
    return Y + (power == 2)


@pytest.mark.parametrize("power", POWERS)
def test_it_is_half_the_deviance_but_for_a_constant(power):
    loss, y, x = iso.Tweedie(power), data(power), np.linspace(1, 6, 7)
    half = mean_tweedie_deviance(y, x, sample_weight=W, power=power) * W.sum() / 2
    assert loss.value(x, y, W) - loss.value(y, y, W) == pytest.approx(half)
    atom = iso.atoms.tweedie(cp.Variable(7, value=np.log(x)), y, power, W)
    assert atom.is_convex() and atom.value == pytest.approx(loss.value(x, y, W))
    assert iso.check_loss(loss, y).ok


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("method", ["pava", "partition", "active_set", "cvxpy"])
def test_every_method_gives_the_means(power, method):
    fit = iso.solve(y := data(power), loss=iso.Tweedie(power), weights=W, method=method)
    assert fit.status == "optimal"
    assert_allclose(fit.x, x := isotonic_regression(y, sample_weight=W), atol=1e-12)
    assert_allclose(fit.subgradient[2:], (W * (x - y))[2:] / x[2:] ** power, atol=1e-9)


@pytest.mark.parametrize("power", POWERS)
def test_the_dual_and_the_certificate(power, tmp_path):
    stated = {"y": data(power), "loss": iso.Tweedie(power), "weights": W}
    fit, model = iso.solve(**stated), iso.formulate(**stated)
    multipliers = fit.multipliers * (fit.x[1:] if power > 1 else 1)
    assert model.dual_value(multipliers) == pytest.approx(fit.objective)
    assert model.dual().solve() == pytest.approx(fit.objective, rel=1e-5)
    assert r"\lambda" in model.latex("kkt")
    fit.save_certificate(path := tmp_path / "fit.json")
    parsed = proofcheck.parse(path.read_text())
    assert proofcheck.prove(parsed)[1] < 1e-12


@pytest.mark.parametrize("bounds", [{"lower": 0}, {"lower": 0.3}, {"upper": [1, 1, np.inf]}])
def test_the_dual_has_the_bounds_of_the_logarithm(bounds):
    model = iso.formulate([0.1, 2, 0.5], loss=iso.Tweedie(1.5), **bounds)
    assert model.dual().solve() == pytest.approx(model.solve().objective, rel=1e-6)


def test_a_zero_cannot_carry_a_multiplier_downwards():
    """With z = log(x), the Lagrangian then falls without limit as z does."""
    assert iso.formulate([0, 2], loss=iso.Tweedie(1.5)).dual_value([0.1]) == -np.inf


def test_what_it_refuses():
    for y, power, words in (
        ([1, -1], 1.5, r"y\[1\] is -1"),
        ([1, 0], 2, "lower power takes zeros"),
    ):
        with pytest.raises(iso.InputError, match=words):
            iso.solve(y, loss=iso.Tweedie(power))
    with pytest.raises(iso.InputError, match="convex in x"):
        iso.solve(Y, loss=iso.Tweedie(1.5), penalty=cp.tv)
    with pytest.raises(iso.InfeasibleError):
        iso.solve(Y, loss=iso.Tweedie(1.5), upper=0)
    assert iso.solve(Y, loss=iso.Tweedie(1), penalty=cp.tv).status == "optimal"


def test_a_spline_finds_the_mean_of_claims():
    random, t = np.random.default_rng(0), np.linspace(0, 1, 4000)
    mean = np.exp(3 * t - 1)
    y = random.gamma(random.poisson(mean**0.5), mean**0.5)
    model = IsotonicSpline(loss=iso.Tweedie(1.5)).fit(t, y)
    assert_allclose(model.predict(t[400:-400]), mean[400:-400], rtol=0.15)
