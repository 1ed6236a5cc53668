"""The Jacobian against finite differences, and the multipliers' ranges against linear programs."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.problems import ORDERS
from scipy.optimize import linprog

import isocvx as iso

LOSSES = [
    iso.Squared(),
    iso.Poisson(),
    iso.Absolute(),
    iso.Quantile(0.3),
    iso.Huber(0.7),
    iso.Lp(1.5),
    iso.Expectile(0.2),
    iso.Separable(lambda x, y: cp.exp(x) - cp.multiply(y, x)),
    iso.Separable(lambda x, y: cp.abs(x - 2 * y) + 0.1 * cp.square(x)),
    iso.Separable(lambda x, y: cp.power(x - y / 2, 1.5) + x),
    iso.Elementwise(lambda x, y: np.cosh(x - y**0.5), lambda x, y: np.sinh(x - y**0.5)),
]


def assert_is_the_derivative(fit_of, y, unit=1.0):
    fit, random = fit_of(y), np.random.default_rng(0)
    jacobian, change = fit.jacobian(), random.normal(size=y.shape)
    moved = [fit_of(y + way * 1e-7 * unit * change).x.ravel() for way in (1, -1)]
    assert_allclose(jacobian @ change.ravel(), (moved[0] - moved[1]) / (2e-7 * unit), atol=1e-5)
    dense = jacobian @ np.eye(y.size)
    assert_allclose(jacobian.T @ np.eye(fit.x.size), dense.T)
    assert_allclose(pickle.loads(pickle.dumps(fit)).jacobian() @ np.eye(y.size), dense)


@pytest.mark.filterwarnings("ignore::isocvx.DomainWarning")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("k", range(len(LOSSES)))
def test_against_finite_differences(k, order):
    random = np.random.default_rng(k)
    y, w = random.gamma(3, size=12), random.uniform(0.5, 2, 12) * (random.random(12) > 0.2)
    stated = {"order": ORDERS[order](random, 12), "loss": LOSSES[k], "weights": w}
    upper = random.choice([np.inf, y.max() / 2 + 0.01], 12)
    assert_is_the_derivative(lambda y: iso.solve(y, **stated, upper=upper), y)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_batches_repeats_and_peaks_in_any_units(unit):
    y, z = unit * np.random.default_rng(1).normal(size=(5, 3)), [3, 1, 1, 2, 5]
    for loss in (None, iso.Lp(3)):
        assert_is_the_derivative(lambda y, f=loss: iso.solve(y, loss=f, axis=0, lower=0), y, unit)
        assert_is_the_derivative(lambda y, f=loss: iso.gpava(z, y, loss=f), y, unit)
        assert_is_the_derivative(lambda y, f=loss: iso.unimodal(y, f, axis=0), y, unit)


def test_what_is_not_covered_is_refused():
    y = [3.0, 1, 2]
    for fit, words in (
        (iso.solve(y, loss=iso.Chebyshev()), "Chebyshev"),
        (iso.solve(y, penalty=lambda x: cp.tv(x)), "penalty|kinks"),
        (iso.gpava([1, 1, 2], y, ties="tertiary"), "tertiary"),
        (iso.gpava(y=y, solver=lambda y, w: y.mean()), "block solver"),
    ):
        for ask in (fit.jacobian, fit.multiplier_range):
            with pytest.raises(iso.InputError, match=f"does not cover .*({words})"):
                ask()


def by_linear_programs(fit, low, high, lower):
    x, edges = (
        fit.x.ravel(),
        np.unique(np.vstack([fit.edges, fit.order.edges]), axis=0, return_index=True),
    )
    edges = np.vstack(
        [fit.edges, fit.order.edges[[k - len(fit.edges) for k in edges[1] if k >= len(fit.edges)]]]
    )
    intake = np.zeros((x.size, len(edges)))
    for e, (i, j) in enumerate(edges):
        intake[j, e] += 1
        intake[i, e] -= 1
    free = x > lower
    limits = np.vstack([intake, -intake[free]]), np.r_[high, -low[free]] + 1e-10
    bounds = [(0, None if x[i] == x[j] else 0) for i, j in edges]
    for way in (1, -1):
        found = [
            linprog(way * row, *limits, bounds=bounds)
            for row in np.eye(len(edges))[: len(fit.edges)]
        ]
        yield [way * result.fun if result.status == 0 else np.inf for result in found]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", ["squares", "absolute", "bounded"])
def test_ranges_against_linear_programs(kind, order):
    random = np.random.default_rng(len(order))
    y, w = random.integers(4, size=12) * 1.0, random.integers(1, 4, 12)
    loss, lower = (
        iso.Absolute() if kind == "absolute" else None,
        1.5 if kind == "bounded" else -np.inf,
    )
    fit = iso.solve(y, ORDERS[order](random, 12), loss, weights=w, lower=lower)
    r = fit.x.ravel() - y
    ends = [w * np.where(r == 0, way, np.sign(r)) if loss else 2 * w * r for way in (-1, 1)]
    low, high = pickle.loads(pickle.dumps(fit)).multiplier_range()
    assert_allclose([low, high], list(by_linear_programs(fit, *ends, lower)), atol=1e-7)
    assert np.all((low <= fit.multipliers) & (fit.multipliers <= high))


def test_ranges_of_a_cvxpy_problem_and_of_a_long_chain():
    iso.register()
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - [2, 2, 1])), [cp.diff(x) >= 0])
    problem.solve(method="isocvx")
    assert_allclose(problem.solution.attr["isocvx"].multiplier_range(), [[0, 1], [1, 1]], atol=1e-9)
    low, high = iso.solve(-np.arange(30_000.0)).multiplier_range()
    assert np.array_equal(low, high)


@pytest.mark.parametrize(
    "loss",
    [
        iso.Separable(lambda x, y: cp.power(x - y, 4)),
        iso.Separable(lambda x, y: cp.square(cp.pos(x - y)) + cp.square(x - y)),
        iso.Mixed([iso.Lp(4), iso.Lp(1.5)], [0, 1, 0, 1, 0]),
        iso.SILF(0.2, 0.5),
    ],
)
def test_where_the_curvature_vanishes_or_jumps(loss):
    assert_is_the_derivative(lambda y: iso.solve(y, loss=loss), np.array([1, 3.3, 2, 5, 7]))


@pytest.mark.parametrize(
    "loss", [iso.Squared(), iso.Huber(0.7), iso.Tukey(2), iso.Cauchy(1), iso.Tweedie(1.5)]
)
def test_the_diagonal_and_the_trace_are_those_of_finite_differences(loss):
    random = np.random.default_rng(5)
    y, w = random.gamma(3, size=(8, 2)) + np.arange(8)[:, None] / 3, random.uniform(1, 2, (8, 2))
    for data, weights in ((y[:, 0], w[:, 0]), (y, w)):
        fit, rates = iso.gpava(y=data, weights=weights, loss=loss), []
        for cell in np.ndindex(data.shape):
            (moved := data.copy())[cell] += 1e-6
            rates.append((iso.gpava(y=moved, weights=weights, loss=loss).x - fit.x)[cell[0]] / 1e-6)
        assert_allclose(fit.jacobian().diagonal(), rates, atol=1e-4)
        assert pickle.loads(pickle.dumps(fit)).jacobian().trace() == pytest.approx(
            sum(rates), abs=1e-3
        )
