"""Pointwise confidence intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import isocvx as iso
from isocvx.estimators import IsotonicRegression

RANDOM = np.random.default_rng(0)
X = RANDOM.integers(0, 25, 60) * 40.0 + 2000
Y, W = np.tanh((X - 2500) / 150) + 2 + RANDOM.normal(0, 0.3, 60), RANDOM.uniform(0.5, 2, 60)
GRID = np.linspace(1900, 3100, 2001)


def sample(kind, mean, random):
    """The loss, the data and the weights."""
    w, noise = random.integers(1, 10, mean.size), random.normal(size=mean.size)
    return {
        "normal": lambda: (None, mean + 0.3 * noise, None),
        "weights": lambda: (None, mean + noise / np.sqrt(w), w),
        "zeros and ones": lambda: (None, random.binomial(1, mean), None),
        "shares": lambda: (iso.Bernoulli(), random.binomial(w, mean) / w, w),
        "rates": lambda: (iso.Poisson(), random.poisson(w * mean) / w, w),
        "gamma": lambda: (iso.Gamma(), random.gamma(3, mean / 3), None),
        "tweedie": lambda: (
            iso.Tweedie(1.5),
            random.gamma(random.poisson(mean**0.5), mean**0.5),
            None,
        ),
    }[kind]()


@pytest.mark.parametrize(
    "kind", ["normal", "weights", "zeros and ones", "shares", "rates", "gamma", "tweedie"]
)
def test_intervals_cover(kind):
    random, new, hits = np.random.default_rng(1), np.linspace(0.2, 0.8, 13), {0.95: [], 0.8: []}
    for _ in range(300):
        z = random.random(1000)
        loss, y, w = sample(kind, 0.1 + 0.8 * z**1.5, random)
        model = IsotonicRegression(loss=loss).fit(z, y, w)
        for level, found in hits.items():
            low, high = model.predict_interval(new, level)
            found.append((low <= 0.1 + 0.8 * new**1.5) & (high >= 0.1 + 0.8 * new**1.5))
    assert 0.92 <= np.mean(hits[0.95]) <= 0.98 and 0.76 <= np.mean(hits[0.8]) <= 0.84


def test_intervals_at_the_edges_and_refusals():
    model = IsotonicRegression(increasing=False, y_max=2.8).fit(-X, Y, W)
    low, high = model.predict_interval(-GRID)
    inside = ~np.isnan(fit := model.predict(-GRID))
    assert np.isnan(low[~inside]).all() and np.all(
        (low <= fit) & (fit <= high) & (high <= 2.8) | ~inside
    )
    assert_allclose(model.fit(-X, Y, 1e6 * W).predict_interval(-GRID), (low, high))
    for options in ({"loss": iso.Absolute()}, {"min_slope": 1e-3}):
        with pytest.raises(iso.InputError, match="intervals are known only"):
            IsotonicRegression(**options).fit(X, Y).predict_interval(X)
    with pytest.raises(iso.InputError, match="level is 95"):
        model.predict_interval(X, 95)
