"""Convex and concave curves, chosen smoothing, inverses and distributions."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import minimum
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression, nnls

import isocvx as iso
from isocvx.estimators import IsotonicDistribution, IsotonicRegression, IsotonicSpline

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0, 10, 80).round(1)
Y, W = np.sqrt(X) + RANDOM.normal(0, 0.3, 80), RANDOM.uniform(0.5, 2, 80)
KINDS = list(itertools.product(["convex", "concave"], [True, False]))


def by_hinges(t, y, w, shape, increasing):
    """The exact fit, as non-negative least squares on the cone's generators."""
    t, way = t if (shape == "convex") == increasing else -t, 1 if shape == "convex" else -1
    hinges = np.maximum(t[:, None] - np.unique(t)[:-1], 0)
    hinges, root = hinges - np.average(hinges, 0, w), np.sqrt(w)
    mean = np.average(y, weights=w)
    return (
        mean
        + way * hinges @ nnls(root[:, None] * hinges, way * root * (y - mean), maxiter=10**5)[0]
    )


@pytest.mark.parametrize(("shape", "increasing"), KINDS)
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e6, 1), (0, 1e-9)])
def test_a_shape_against_an_exact_oracle(shape, increasing, offset, scale):
    y = (Y if shape == "concave" else Y**2) * (1 if increasing else -1)
    model = IsotonicRegression(shape=shape, increasing=increasing).fit(
        X + offset, offset + scale * y, W
    )
    fit = (model.predict(X + offset) - offset) / scale
    assert_allclose(fit, by_hinges(X, y, W, shape, increasing), atol=1e-7)
    bends = np.diff(model.predict(np.linspace(X.min(), X.max(), 999) + offset), 2) / scale
    assert np.min(bends if shape == "convex" else -bends) > -1e-8


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(-3, 3)), min_size=3, max_size=12),
    st.sampled_from(KINDS),
)
def test_small_degenerate_shapes(samples, kind):
    t, y = np.array(samples, float).T
    fit = IsotonicRegression(shape=kind[0], increasing=kind[1]).fit_transform(t, y)
    expected = by_hinges(t, y, np.ones(t.size), *kind) if np.ptp(t) else y.mean()
    assert_allclose(fit, expected, atol=1e-9)


@pytest.mark.parametrize("is_even", [True, False])
def test_second_differences_are_native(is_even):
    t = np.linspace(0, 1, 600) if is_even else np.sort(RANDOM.random(600))
    y = np.sqrt(np.minimum(t, 0.7)) + RANDOM.normal(0, 0.1, 600)
    bends = (lambda x: cp.diff(x, 2)) if is_even else lambda x: cp.diff(cp.diff(x) / np.diff(t))
    fit = iso.solve(y, constraints=lambda x: [bends(x) <= 0])
    assert (fit.method, fit.status) == ("support_reduction", "optimal") and fit.duals[0].min() >= 0
    assert_allclose(fit.x, by_hinges(t, y, np.ones(600), "concave", True), atol=1e-9)
    matrix = np.diff(np.diff(np.eye(600), axis=0) / (1 if is_even else np.diff(t)[:, None]), axis=0)
    assert_allclose(2 * (fit.x - y) + fit.duals[0] @ matrix, fit.subgradient, atol=1e-6)


@pytest.mark.parametrize(
    "loss", [iso.Huber(0.2), iso.Poisson(), iso.Quantile(0.7), iso.Expectile(0.8)], ids=str
)
def test_a_shape_with_other_losses_bounds_and_slopes(loss):
    options = {"y_max": 2.8, "max_slope": 0.6, "min_slope": 0.01}
    fit = IsotonicRegression(shape="concave", loss=loss, **options).fit_transform(
        X, y := np.abs(Y), sample_weight=W
    )
    places, place = np.unique(X, return_inverse=True)
    slopes = cp.diff(x := cp.Variable(places.size)) / np.diff(places)
    rules = [cp.diff(slopes) <= 0, slopes <= 0.6, slopes >= 0.01, x <= 2.8]
    assert loss.value(fit, y, W) == pytest.approx(minimum(loss.expression(x[place], y, W), rules))


@pytest.mark.parametrize(("shape", "increasing"), KINDS)
@pytest.mark.parametrize("loss", [None, iso.Huber(0.2), iso.Absolute()], ids=str)
def test_a_spline_has_its_shape_everywhere(shape, increasing, loss):
    way = 1 if increasing else -1
    model = IsotonicSpline(shape=shape, increasing=increasing, loss=loss, n_knots=8).fit(
        X, way * Y, W
    )
    curve = model.predict(np.linspace(X.min(), X.max(), 999))
    assert np.min(way * np.diff(curve)) >= 0 and np.std(model.predict(X) - way * Y) < 0.45
    assert np.min(np.diff(curve, 2) * (1 if shape == "convex" else -1)) > -1e-12


@pytest.mark.parametrize("loss", [None, iso.Huber(0.3)], ids=str)
@pytest.mark.parametrize("trend", [lambda t: -t, lambda t: np.sin(9 * t) + t])
def test_a_design_whose_constraints_bind(loss, trend):
    t = np.linspace(0, 1, 400)
    design = BSpline.design_matrix(t, np.pad(np.linspace(0, 1, 9), 3, "edge"), 3)
    y, x = trend(t) + RANDOM.normal(0, 0.3, 400), design @ cp.Variable(11)
    fit = iso.solve(y, loss=loss, design=design)
    assert (fit.method, fit.status) == ("support_reduction", "optimal")
    expected = minimum((loss or iso.Squared()).expression(x, y), [cp.diff(x) >= 0])
    assert fit.objective == pytest.approx(expected, rel=1e-6)


def test_a_design_that_is_too_large():
    with pytest.raises(iso.TooLargeError, match="design has 50,000,000 entries"):
        iso.solve(np.zeros(500_000), design=np.broadcast_to(1.0, (500_000, 100)))


def test_a_quantile_spline_on_many_samples():
    t = RANDOM.random(1500)
    y, loss = t**2 + t * RANDOM.standard_t(2, 1500), iso.Quantile(0.8)
    model = IsotonicSpline(loss=loss, n_knots=5, smoothing=0).fit(t, y)
    basis, b = BSpline.design_matrix(t, model.knots_, 3, True), cp.Variable(7)
    expected = minimum(loss.expression(basis @ b, y), [cp.diff(b) >= 0])
    assert loss.value(model.predict(t), y) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_smoothing_on_a_skewed_predictor(noise):
    t = np.geomspace(1, 1e5, 200)
    y = np.log10(t) + RANDOM.normal(0, noise, 200)
    with pytest.warns(iso.SmoothingWarning, match="auto"):
        assert IsotonicSpline().fit(t, y).predict([1]) == pytest.approx(1.46, abs=0.05)
    for loss in (None, iso.Huber(0.5)):
        chosen = IsotonicSpline(smoothing="auto", loss=loss).fit(t, y)
        assert_allclose(chosen.predict([1, 10, 100]), [0, 1, 2], atol=0.02 + noise)


def test_the_choice_of_smoothing_follows_the_noise():
    t, noise = np.linspace(0, 1, 300), np.random.default_rng(0).normal(size=300)
    truth = np.tanh(8 * t - 4)
    models = [IsotonicSpline(smoothing="auto").fit(t, truth + size * noise) for size in (0.01, 0.5)]
    assert models[0].smoothing_ < models[1].smoothing_ / 30
    assert np.abs(models[0].predict(t) - truth).max() < 0.01


def test_the_inverse_on_flats_jumps_and_outside():
    t, y, values = [1, 2, 3, 4, 5], [0, 2, 2, 4, 4], [-1, 0, 1, 2, 3, 4, 5]
    for options, expected in (
        ({}, [np.nan, 1, 1.5, 2, 3.5, 4, np.nan]),
        ({"out_of_bounds": "clip"}, [1, 1, 1.5, 2, 3.5, 4, 4]),
        ({"out_of_bounds": "extrapolate"}, [0.5, 1, 1.5, 2, 3.5, 4, np.nan]),
        ({"interpolation": "step"}, [np.nan, 1, 2, 2, 4, 4, np.nan]),
    ):
        for way in (1, -1):
            model = IsotonicRegression(increasing=way > 0, **options).fit(t, way * np.array(y))
            assert_allclose(model.inverse_transform(way * np.array(values)), expected)
    with pytest.raises(iso.InputError, match=r"values\[0\] is 5"):
        IsotonicRegression(out_of_bounds="raise").fit(t, y).inverse_transform([5])
    spline, doses = IsotonicSpline(shape="concave", smoothing=1e-3).fit(X, Y), [X.min(), 1, 5]
    assert_allclose(spline.inverse_transform(spline.predict(doses)), doses)


@pytest.mark.parametrize("columns", [1, 2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_a_distribution_against_a_fit_at_each_threshold(columns, seed):
    random = np.random.default_rng(seed)
    points, w = random.integers(0, 30 // columns**2, (60, columns)), random.integers(1, 4, 60)
    y = (points.sum(axis=1) / 5 + random.normal(size=60)).round(9 * (seed % 2))
    model = pickle.loads(pickle.dumps(IsotonicDistribution().fit(points, y, w)))
    order, thresholds = iso.Order.from_points(points, False), np.r_[-99, np.unique(y)]
    expected = [iso.exact(1 * (y <= c), order, weights=w).x.astype(float) for c in thresholds[::5]]
    assert_allclose(model.predict_cdf(points, thresholds[::5]).T, expected, atol=1e-12)
    new, levels = RANDOM.uniform(-2, 32 / columns**2, (50, columns)), np.linspace(0.01, 1, 15)
    cdf, quantiles = model.predict_cdf(new, thresholds), model.predict_quantile(new, levels)
    assert (
        np.diff(cdf).min() >= -1e-15 and np.diff(quantiles).min() >= 0 and np.all(cdf[:, -1] == 1)
    )
    assert np.array_equal(
        quantiles, thresholds[np.argmax(cdf[:, None] >= levels[:, None] - 1e-12, 2)]
    )


def test_a_distribution_is_stored_by_blocks():
    t = np.arange(3000.0)
    y = t / 1000 + RANDOM.normal(size=3000)
    model = IsotonicDistribution().fit(t[:, None], y)
    assert len(pickle.dumps(model)) < 3000**2 / 4
    for c in (-1, 1.5, 4):
        expected = isotonic_regression(1.0 * (y <= c), increasing=False).x
        assert_allclose(model.predict_cdf(t[:, None], c)[:, 0], expected, atol=1e-12)
