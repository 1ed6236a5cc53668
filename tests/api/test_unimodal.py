"""Peaks and valleys, against a fit at every place."""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from oracles.problems import LOSSES, random_case

import isocvx as iso
from isocvx import Order


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("seed", range(4))
def test_unimodal_beats_every_peak(name, seed):
    case = random_case(seed, name, n=11)
    weights = case.options.get("weights")
    fit = iso.unimodal(case.y, case.loss, weights=weights)
    best = min(
        iso.solve(case.y, iso.Order.umbrella(11, k), case.loss, weights=weights).objective
        for k in range(11)
    )
    assert fit.objective == pytest.approx(best, rel=1e-10, abs=1e-10)
    assert fit.status == "optimal" and fit.x[fit.peak] == fit.x.max()


def test_unimodal_at_length():
    y = -np.abs(np.arange(200_000.0) - 123_456) + np.random.default_rng(0).uniform(
        -0.4, 0.4, 200_000
    )
    assert iso.unimodal(y + 1e9).peak == iso.unimodal(y, iso.Absolute()).peak == 123_456


RANDOM = np.random.default_rng(0)


def least_over_peaks(y, loss, valley, **options):
    costs = []
    for peak in range(len(y)):
        order = Order.umbrella(len(y), peak)
        with suppress(iso.InfeasibleError):
            fit = iso.solve(y, order.reversed() if valley else order, loss, **options)
            costs.append(fit.objective)
    return min(costs)


@pytest.mark.parametrize(
    "loss",
    [
        None,
        iso.Poisson(),
        iso.Quantile(0.3),
        iso.Huber(0.5),
        iso.Chebyshev(),
        iso.GLS(np.eye(6) + 0.2),
    ],
)
@pytest.mark.parametrize("valley", [False, True])
def test_bounded_peaks_against_every_peak(loss, valley):
    random = np.random.default_rng(3)
    y = random.gamma(2, size=(4, 6))
    for lower, upper in (
        (1.5, 3),
        (random.choice([0.1, 0.1, 2], 6), np.array([5, 5, 5, 4, 2.5, 1]) + 2 * valley),
    ):
        lower = np.minimum(lower, upper)
        fit = iso.unimodal(y, loss, valley=valley, lower=lower, upper=upper, axis=1)
        total = sum(least_over_peaks(row, loss, valley, lower=lower, upper=upper) for row in y)
        assert fit.status == "optimal" and fit.objective == pytest.approx(total)
        assert fit.peak.shape == (4,)


def test_a_bounded_peak_and_none():
    assert iso.unimodal([-2, 3, 1, 2, -1], lower=0).x.tolist() == [0, 3, 1.5, 1.5, 0]
    with pytest.raises(iso.InfeasibleError, match="no unimodal fit"):
        iso.unimodal([0, 0, 0], lower=[2, 0, 2], upper=[9, 1, 9])


@pytest.mark.parametrize(
    "loss", [iso.Squared(), iso.Poisson(), iso.Quantile(0.3), iso.Huber(0.5), iso.Chebyshev()]
)
def test_a_valley_is_the_best_of_all_troughs(loss):
    for _ in range(5):
        y, w = RANDOM.gamma(2, size=9), RANDOM.integers(3, size=9) + (np.arange(9) == 4)
        fit = iso.unimodal(y, loss, weights=w, valley=True)
        assert fit.objective == pytest.approx(least_over_peaks(y, loss, True, weights=w))
        assert fit.status == "optimal" and fit.x[fit.peak] == fit.x.min()


def test_a_known_valley():
    fit = iso.unimodal([5, 2, 3, 1, 6], iso.Poisson(), valley=True)
    assert fit.x.tolist() == [5, 2.5, 2.5, 1, 6]


def test_a_peak_that_is_ruled_out_says_nothing_of_the_others():
    counts, outcomes = [0, 3, 5, 2, 0, 0], [1, 1, 0]
    assert list(iso.unimodal(counts, loss=iso.Poisson(), upper=[0, 9, 9, 9, 0, 0]).x) == counts
    assert list(iso.unimodal(outcomes, loss=iso.Bernoulli(), lower=[0, 1, 0]).x) == outcomes
    linear = iso.Separable(lambda x, y: cp.multiply(y, x))
    assert iso.unimodal([-2, 1, -2], loss=linear, upper=0).objective == 0
    with pytest.raises(iso.UnboundedError) as caught:
        iso.unimodal([-1, 5, -1], loss=linear, lower=0)
    assert list(caught.value.diagnosis.ray["x"]) in ([1, 0, 0], [0, 0, 1])
    with pytest.raises(iso.InfeasibleError) as caught:
        iso.unimodal([1, 0, 1], loss=iso.Poisson(), upper=[9, 0, 9])
    assert caught.value.diagnosis.conflict == {"upper": [1]}
