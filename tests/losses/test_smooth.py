"""A function and its gradient in plain Python."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.problems import minimum

import isocvx as iso

DATA = np.random.default_rng(0).uniform(0.5, 4.5, 10)


def test_smooth_with_a_domain_and_without_a_minimum():
    chain = iso.Order.chain(10)
    poisson = iso.Smooth(lambda x: np.sum(x - DATA * np.log(x)), lambda x: 1 - DATA / x)
    assert_allclose(iso.solve(None, chain, poisson).x, iso.solve(DATA).x)
    with pytest.raises(iso.UnboundedError):
        iso.solve(None, chain, iso.Smooth(lambda x: -x[-1], lambda x: -np.eye(10)[-1]))


@pytest.mark.parametrize("has_y", [True, False])
def test_one_that_is_not_convex_is_not_optimal(has_y):
    y = np.array([10.0, 10, 10, 0, 0])
    loss = iso.Smooth(
        lambda x: np.log1p((x - y) ** 2).sum(), lambda x: 2 * (x - y) / (1 + (x - y) ** 2)
    )
    with pytest.warns(iso.AccuracyWarning, match="not convex: along the segment"):
        assert iso.solve(y if has_y else None, iso.Order.chain(5), loss).status == "inaccurate"


A = np.random.default_rng(1).normal(size=(15, 10))
PAIRS = {
    "coupled": (
        iso.Smooth(lambda x: np.sum((A @ (x - DATA)) ** 2), lambda x: 2 * A.T @ A @ (x - DATA)),
        lambda x: cp.sum_squares(A @ (x - DATA)),
    ),
    "flattening": (
        iso.Smooth(
            lambda x: np.logaddexp(x - 3 * DATA, 3 * DATA - x).sum(),
            lambda x: np.tanh(x - 3 * DATA),
        ),
        lambda x: cp.sum(cp.logistic(2 * (x - 3 * DATA)) - (x - 3 * DATA)),
    ),
    "with a domain": (
        iso.Smooth(lambda x: np.sum(x - DATA * np.log(x)), lambda x: 1 - DATA / x),
        lambda x: cp.sum(x) - DATA @ cp.log(x),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("penalty", [cp.tv, cp.norm2, lambda x: cp.sum_squares(cp.diff(x, 2))])
def test_beside_a_penalty_and_constraints(name, penalty):
    (loss, expression), x = PAIRS[name], cp.Variable(10)
    stated = {"penalty": penalty, "constraints": lambda x: {"sum": cp.sum(x) == 30}, "upper": 4}
    fit, total = iso.solve(None, iso.Order.chain(10), loss, **stated), cp.sum(x) == 30
    least = minimum(expression(x) + penalty(x), [cp.diff(x) >= 0, total, x <= 4])
    assert (fit.status, fit.objective) == ("optimal", pytest.approx(least, rel=1e-7))
    assert fit.duals["sum"] == pytest.approx(total.dual_value, abs=1e-3)
    assert iso.verify(fit.x, None, fit.order, loss, **stated).ok
    assert not iso.verify(np.linspace(2.5, 3.5, 10), None, fit.order, loss, **stated).ok


def test_beside_a_design_and_constraints_that_conflict():
    (loss, expression), b = PAIRS["flattening"], cp.Variable(2)
    design = np.vander(np.arange(10.0), 2)
    fit = iso.solve(DATA, loss=loss, design=design)
    assert fit.objective == pytest.approx(minimum(expression(design @ b), [b[0] >= 0]))
    with pytest.raises(iso.InfeasibleError):
        iso.solve(DATA, loss=loss, constraints=lambda x: [x[0] >= x[5] + 1])


def test_beside_a_penalty_it_is_still_refuted():
    y = np.array([10.0, 10, 10, 0, 0])
    loss = iso.Smooth(
        lambda x: np.log1p((x - y) ** 2).sum(), lambda x: 2 * (x - y) / (1 + (x - y) ** 2)
    )
    with pytest.warns(iso.AccuracyWarning):
        assert iso.solve(y, loss=loss, penalty=cp.tv).status == "inaccurate"
