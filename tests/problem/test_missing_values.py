"""Missing data where the weight is zero."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles.problems import ORDERS

import isocvx as iso
from isocvx import Order

NAN = np.nan
HELD = {
    "NaN": lambda filler: [0, 2 / 3, 1 / 3, NAN],
    "None": lambda filler: [0, 2 / 3, 1 / 3, None],
    "NA": lambda filler: pd.Series([0, 2 / 3, 1 / 3, None], dtype="Float64"),
    "masked": lambda filler: np.ma.array([0, 2 / 3, 1 / 3, filler], mask=[0, 0, 0, 1]),
}


@pytest.mark.parametrize("method", ["pava", "partition", "active_set", "cvxpy"])
@pytest.mark.parametrize("form", HELD)
def test_an_empty_cell(form, method):
    for filler in (-9, 1e20, np.inf):
        y, options = HELD[form](filler), {"loss": iso.Bernoulli(), "weights": [3, 3, 3, 0]}
        fit = iso.solve(y, method=method, **options)
        assert_allclose(fit.x, [0, 0.5, 0.5, 0.5], atol=1e-15)
        assert fit.status == "optimal" and np.isnan(fit.y[3]) and iso.verify(fit.x, y, **options)
    with pytest.raises(iso.InputError, match=r"y\[3\] is .*only where its weight is zero"):
        iso.solve(y, weights=[1, 1, 1, 2])


@pytest.mark.parametrize("loss", [iso.Squared(), iso.Absolute(), iso.Huber(0.5), iso.Chebyshev()])
def test_a_hole_lies_midway(loss):
    y, w = [NAN, 1, NAN, NAN, 4, NAN], [0, 1, 0, 0, 1, 0]
    for solve in (iso.solve, iso.exact):
        assert solve(y, loss=loss, weights=w).x.tolist() == [1, 1, 2.5, 2.5, 4, 4]
    assert iso.unimodal(y, loss, weights=w).x[:5].tolist() == [1, 1, 2.5, 2.5, 4]
    upper = [0, 9, 2, 9, 9, 9]
    assert iso.solve(y, loss=loss, weights=w, upper=upper).x.tolist() == [0, 1, 2, 2.5, 4, 4]
    lines = iso.solve([y, np.add(y, 10)], loss=loss, weights=w, axis=1)
    assert lines.x[1].tolist() == (lines.x[0] + 10).tolist() and lines.status == "optimal"


@pytest.mark.parametrize("kind", ORDERS)
def test_holes_change_nothing_else(kind):
    random = np.random.default_rng(len(kind))
    order, y, w = ORDERS[kind](random, 12), random.normal(size=12), 1.0 * (np.arange(12) % 3 > 0)
    w[1], holes = 0, w == 0
    clean, fit = (iso.solve(v, order, weights=w) for v in (y, np.where(holes, NAN, y)))
    assert fit.status == "optimal" and fit.objective == pytest.approx(clean.objective)
    assert_allclose(fit.x[w > 0], clean.x[w > 0])
    assert_allclose(iso.exact(fit.y, order, weights=w).x.astype(float), fit.x, atol=1e-14)
    assert iso.cross_check(fit.y, order, weights=w, methods=["partition", "active_set"]).ok


def test_holes_elsewhere():
    y, w = [3, NAN, 1, 7], [1, 0, 1, 1]
    assert iso.partition_path(y, weights=w)[-1].tolist() == [2, 2, 2, 7]
    assert iso.Squared().value([2, 2, 2, 7], y, w) == 2
    assert_allclose(iso.formulate(y, weights=w).solve().x, [2, 2, 2, 7])
    smooth = iso.solve([0, NAN, 6], weights=[1, 0, 1], penalty=lambda x: cp.sum_squares(cp.diff(x)))
    assert_allclose(smooth.x, [1.5, 3, 4.5])
    for ties in ("primary", "secondary", "tertiary"):
        fit = iso.gpava(
            [1, 2, 3, 3], [[3, NAN], [NAN], [1], [1]], [[1, 0], [0], [1], [1]], ties=ties
        )
        assert_allclose(fit.x, 5 / 3)
    with pytest.raises(iso.InputError, match=r"y\[0, 1\] is NaN"):
        iso.gpava([1, 2], [[3, NAN], [1, 2]])
    with pytest.raises(iso.InputError, match=r"weights\[1\] is NaN.*fillna"):
        iso.solve(y, Order.chain(4), weights=[1, NAN, 1, 1])


def test_a_weightless_point_leaves_no_trace():
    fit = iso.solve([1, 0, 3], weights=[0, 1, 1], lower=[-1, -1, 0], upper=[1, 2, 9])
    assert fit.x.tolist() == [0, 0, 3]


@pytest.mark.parametrize("edges", [[], [(1, 0)], [(0, 1)]])
def test_a_missing_point_that_nothing_holds_is_not_unbounded(edges):
    loss = iso.Elementwise(lambda x, y: (x - y - 5) ** 2, lambda x, y: 2 * (x - y - 5))
    fit = iso.solve([1, np.nan], iso.Order.from_edges(edges, 2), loss, weights=[1, 0])
    assert fit.status == "optimal" and fit.x[0] == pytest.approx(6) and np.isfinite(fit.x[1])
