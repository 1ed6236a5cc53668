"""A loss that is taken on trust is refuted on a plateau, and a convex one is not."""

import math

import numpy as np
import pytest
from oracles.robust import ROBUST
from scipy.special import huber

import isocvx as iso

CHAIN = iso.Order.chain(3)
CENTERS = [[100, 101, 102], [1e6, 1e6 + 1, 1e6 + 2], [-500, 0, 300], [0, 1000, 2000]]


@pytest.mark.parametrize("center", np.array(CENTERS), ids=str)
@pytest.mark.parametrize("name", ["tukey", "welsch"])
@pytest.mark.parametrize("has_y", [False, True])
def test_a_plateau_is_not_optimal(center, name, has_y):
    _, value, slope = ROBUST[name](2.0)
    smooth = iso.Smooth(lambda x: value(x, center).sum(), lambda x: slope(x, center))
    terms = iso.Elementwise(lambda x, y: value(x, center), lambda x, y: slope(x, center))
    for y, loss in ((center if has_y else None, smooth), (center * has_y, terms)):
        with pytest.warns(iso.AccuracyWarning, match="not convex.*convex=False"):
            assert iso.solve(y, CHAIN, loss).status == "inaccurate"
    assert not iso.verify(np.zeros(3), None, CHAIN, smooth).ok


def test_a_well_of_one_point_is_found_beside_convex_terms():
    _, value, slope = ROBUST["tukey"](2.0)
    loss = iso.Smooth(
        lambda x: np.sum((x[:2] - 1) ** 2) + value(x[2], 200),
        lambda x: np.r_[2 * (x[:2] - 1), slope(x[2], 200)],
    )
    with pytest.warns(iso.AccuracyWarning, match="its slope falls"):
        assert iso.solve(None, CHAIN, loss).status == "inaccurate"


def test_beside_a_penalty_the_warning_offers_no_search():
    _, value, slope = ROBUST["cauchy"](1.0)
    with pytest.warns(iso.AccuracyWarning, match="not convex") as caught:
        iso.solve(
            [9, 0, 0], loss=iso.Elementwise(value, slope), penalty=lambda x: (x[2] - x[0]) ** 2
        )
    assert "convex=False" not in str(caught[0].message)


def over(x):
    return np.maximum(x - 1e6, 0)


CONVEX = {
    "a far hinge": (lambda x: np.sum(over(x) ** 2), lambda x: 2 * over(x)),
    "an unused point": (lambda x: np.sum((x[:2] - 1) ** 2), lambda x: np.r_[2 * (x[:2] - 1), 0]),
    "a hinge of a difference": (
        lambda x: over(x[0] - x[1]) ** 2,
        lambda x: 2 * over(x[0] - x[1]) * np.array([1, -1, 0]),
    ),
    "a gradient that cancels": (
        lambda x: huber(1.0, x).sum(),
        lambda x: x - np.sign(x) * np.maximum(np.abs(x) - 1, 0),
    ),
    "one that overflows": (
        lambda x: sum(map(math.cosh, x)),
        lambda x: [math.sinh(v) for v in x],
    ),
    "one that is all rounding": (
        lambda x: np.log(np.cosh(x - [2e-9, 1e-9, 3e-9])).sum(),
        lambda x: np.tanh(x - [2e-9, 1e-9, 3e-9]),
    ),
}


@pytest.mark.parametrize("name", CONVEX)
@pytest.mark.parametrize("bounds", [{}, {"lower": -1, "upper": [2, 3, 4]}])
def test_a_convex_function_stays_optimal(name, bounds):
    assert iso.solve(None, CHAIN, iso.Smooth(*CONVEX[name]), **bounds).status == "optimal"


@pytest.mark.parametrize("penalty", [None, lambda x: (x[2] - x[0]) ** 2])
def test_a_gradient_that_is_off_is_caught(penalty):
    loss = iso.Smooth(lambda x: np.sum((x - [1, 3, 2]) ** 2), lambda x: 2 * (x - [1, 3, 2]) + 0.5)
    with pytest.warns(iso.AccuracyWarning, match="gradient is wrong"):
        assert iso.solve(None, CHAIN, loss, penalty=penalty).status == "inaccurate"


def test_a_fall_without_limit_beside_a_penalty_is_not_optimal():
    loss = iso.Smooth(lambda x: np.logaddexp(x, -x).sum(), np.tanh)
    with pytest.warns(iso.AccuracyWarning):
        assert (
            iso.solve(None, CHAIN, loss, penalty=lambda x: -1.0001 * x.sum()).status == "inaccurate"
        )


def test_a_value_that_overflows_along_a_segment_refutes_nothing():
    loss = iso.Smooth(
        lambda x: sum(math.log(math.cosh(v - 20)) for v in x), lambda x: np.tanh(x - 20)
    )
    assert iso.solve(None, CHAIN, loss, x0=[20, 20, 20]).status == "optimal"
