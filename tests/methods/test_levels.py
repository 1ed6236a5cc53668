"""Losses that are not convex, against brute force, fine dynamic programs and SciPy's flows."""

import pickle
import tracemalloc
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.problems import ORDERS
from oracles.robust import (
    ROBUST,
    fine_levels,
    kkt_faults,
    least_by_a_flow,
    least_on_a_tree,
    spoilt,
)

import isocvx as iso
from isocvx.estimators import IsotonicPartitionRegressor, IsotonicRegression, IsotonicSpline
from isocvx.methods.levels import labelling
from isocvx.methods.levels.descent import descend
from isocvx.problem.describe import describe

TUKEY, Y = iso.Tukey(2.0), [9, 0, 0, 1]


def test_the_fit_ignores_an_outlier_and_claims_no_more_than_it_showed():
    fit = iso.solve([9, 0, 0], loss=TUKEY)
    assert (fit.x.tolist(), fit.objective) == ([0, 0, 0], pytest.approx(2 / 3))
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        assert (own.status, own.method, own.kkt.ok) == ("stationary", "levels", True)
        assert own.kkt.distance is own.kkt.duality_gap is None
        assert "does not prove that x is the global minimum" in str(own.kkt)
        assert not any(word in f"{own}{own.kkt}" for word in ("optimal", "certified"))


@given(st.integers(0, 2**32), st.sampled_from(list(ORDERS)))
def test_a_labelling_is_the_best_of_all(seed, name):
    """Three labels are allowed, with any costs, in two bands."""
    random = np.random.default_rng(seed)
    dag = ORDERS[name](random, 6).structure.dag
    labeller, band = labelling.Labeller.of(dag), 1 * (np.arange(dag.size) > random.integers(9))
    costs = np.full((labeller.levels, dag.size), np.inf)
    allowed = np.sort(random.choice(labeller.levels, 3, replace=False))
    costs[allowed] = random.normal(size=(3, dag.size)) * 10.0 ** random.integers(-2, 3, dag.size)
    tails, heads, size = dag.network.only(band[dag.network.tails] == band[dag.heads])
    every = np.array(list(product(allowed, repeat=size)))
    every = every[np.all(every[:, tails] <= every[:, heads], axis=1)]
    label = labeller.best(band, costs.__getitem__)
    assert np.all(label[tails] <= label[heads])
    least = costs[every, np.arange(size)].sum(axis=1).min()
    assert costs[label, np.arange(size)].sum() == pytest.approx(least, abs=1e-9)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from(list(ORDERS)), st.sampled_from(list(ROBUST)))
def test_no_point_of_a_fine_grid_is_better(seed, order_name, name):
    random = np.random.default_rng(seed)
    order, (loss, value, _) = ORDERS[order_name](random, 3), ROBUST[name](random.uniform(0.5, 3))
    y, w, (i, j) = random.uniform(0, 6, 3), random.uniform(0.2, 2, 3), order.edges.T
    every = np.array(list(product(np.linspace(0, 6, 41), repeat=3)))
    least = (value(every[np.all(every[:, i] <= every[:, j], axis=1)], y) @ w).min()
    fit = iso.solve(y, order, loss, weights=w)
    assert fit.objective == pytest.approx(w @ value(fit.x.ravel(), y))
    assert fit.objective <= 1.002 * least


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("kind", ["huge", "near", "shifted"])
@pytest.mark.parametrize(
    ("n", "rise", "is_tree"), [(60, 5, 0), (80, 5, 1), (1500, 900, 0), (1500, 40, 1)]
)
def test_chains_and_trees_come_within_a_fifth_of_a_percent(n, rise, is_tree, kind, name):
    random, (loss, value, slope) = np.random.default_rng(n), ROBUST[name](1.2)
    parent = np.arange(n) - (random.integers(1, 9, n) if is_tree else 1)
    y = spoilt(random, np.linspace(0, rise, n), kind)
    w = random.lognormal(size=n) if is_tree else np.ones(n)
    costs = w[:, None] * value(fine_levels(y, 3000 // n), y[:, None])
    order = iso.Order.tree(np.maximum(parent, -1))
    for way, own in ((1, order), (-1, order.reversed())):
        fit = iso.solve(way * y, own, loss, weights=w)
        assert fit.status == "stationary"
        assert w @ value(way * fit.x, y) <= 1.002 * least_on_a_tree(costs, parent)
        assert not kkt_faults(fit, lambda x, s=way: w * slope(x, s * y), 1e-14 * np.abs(fit.x))


@pytest.mark.parametrize("name", ["tukey", "cauchy"])
@pytest.mark.parametrize(("rise", "kind"), [(4, "huge"), (4, "near"), (200, "huge")])
@pytest.mark.parametrize("work", [labelling.WORK, 0], ids=["many levels", "the fewest"])
def test_grids_come_within_half_a_percent(monkeypatch, work, rise, kind, name):
    monkeypatch.setattr(labelling, "WORK", work)
    loss, value, slope = ROBUST[name](1.2)
    y = spoilt(np.random.default_rng(3), rise * np.indices((11, 12)).mean(axis=0) / 11, kind)
    fit, y = iso.solve(y, iso.Order.grid(y.shape), loss), y.ravel()
    least = least_by_a_flow(value(fine_levels(y, 2), y[:, None]), fit.edges)
    assert fit.status == "stationary" and fit.objective <= 1.005 * least
    assert not kkt_faults(fit, lambda x: slope(x, y), 1e-14 * np.abs(fit.x.ravel()))


@given(st.integers(0, 2**32), st.sampled_from(list(ORDERS)), st.sampled_from(list(ROBUST)))
def test_a_descent_from_anywhere_ends_stationary_and_no_worse(seed, order_name, name):
    random, (loss, _, slope) = np.random.default_rng(seed), ROBUST[name](1.0)
    y = random.normal(size=9) * 10.0 ** random.integers(0, 2, 9)
    problem = describe(y, ORDERS[order_name](random, 9), loss)
    start = problem.made_feasible(random.normal(size=9))
    with np.errstate(all="ignore"):
        checked = descend(problem, start, 10 ** random.uniform(-3, 3, 9))
    assert checked.ok and problem.objective(checked.x) <= problem.objective(start) + 1e-12
    assert_allclose(checked.certificate.multipliers.subgradient, slope(checked.x, y), atol=1e-9)


@pytest.mark.parametrize("loss", [iso.Tukey(1e9), iso.Cauchy(1e9), iso.Cauchy(1e170)])
def test_a_huge_scale_gives_least_squares(loss):
    y = np.linspace(0, 3, 900) + np.random.default_rng(0).normal(size=900)
    stated = {"lower": np.linspace(-1, 2.5, 900), "upper": 2.8}
    fit, squares = (iso.solve(y, loss=own, **stated) for own in (loss, None))
    assert_allclose(fit.x, squares.x, atol=1e-12)
    assert fit.objective == pytest.approx(squares.objective / 2)


def test_each_slice_of_a_batch_is_searched_by_itself():
    random = np.random.default_rng(0)
    y = spoilt(random, np.add.outer([0, 1e3, -1e7], np.linspace(0, 4, 40)), "near")
    each = [iso.solve(row, loss=TUKEY).objective for row in y]
    assert iso.solve(y.T, loss=TUKEY, axis=0).objective == pytest.approx(sum(each), rel=1e-9)


def test_a_rejected_point_goes_towards_its_datum_and_a_missing_one_midway():
    fit = iso.solve([0, 0, 50, 4, 4, -50, np.nan, 8, 8], loss=TUKEY, weights=np.arange(9) != 6)
    assert fit.x.tolist() == [0, 0, 4, 4, 4, 4, 6, 8, 8]


def test_predictors_ties_and_repeats():
    z, y = [1, 1, 2, 2, 3, 3], np.array([0, 50, 1, 1, 2, 2])
    assert iso.gpava(z, y, loss=TUKEY).x.tolist() == [0, 1, 1, 1, 2, 2]
    tied = iso.gpava(z, y, loss=TUKEY, ties="secondary")
    assert (tied.x.tolist(), tied.status) == ([0, 0, 1, 1, 2, 2], "stationary")
    assert iso.gpava([1, 2, 3], y.reshape(3, 2), loss=TUKEY).x.tolist() == [0, 1, 2]
    model = IsotonicRegression(loss=iso.Tukey(1.0), y_max=1.5).set_params(loss__c=2.0).fit(z, y)
    assert model.predict([1, 2, 3]).tolist() == [0, 1, 1.5]
    forest = IsotonicPartitionRegressor(loss=TUKEY).fit(np.c_[z, z], y)
    assert forest.predict([[1, 1], [3, 3]]).tolist() == [0, 2]


def test_large_layers_of_a_users_loss_match_the_chain_of_a_built_in_one():
    random, (loss, value, slope) = np.random.default_rng(0), ROBUST["tukey"](1.0)
    order = iso.Order.layers(layer := np.repeat(np.arange(3), 150))
    y, own = spoilt(random, 1.0 * layer, "near"), iso.Elementwise(value, slope, convex=False)
    assert order.structure.network.size > order.n
    fit = iso.solve(y, order, own)
    assert fit.status == "stationary"
    assert fit.objective == pytest.approx(iso.solve(y, order, loss).objective, rel=1e-4)


@pytest.mark.parametrize(
    ("f", "slope", "y", "expected"),
    [
        (lambda x, y: y / x + np.log(x), lambda x, y: (x - y) / x**2, [1, 5, 4], [1, 4.5, 4.5]),
        (
            lambda x, y: (x * x - y) ** 2,
            lambda x, y: 4 * x * (x * x - y),
            [9, 1, 1, 4],
            [3, 1, 1, 2],
        ),
        (
            lambda x, y: abs(x - y) ** 0.5,
            lambda x, y: (x - y) / abs(x - y) ** 1.5 / 2,
            [1, 5, 4, 4],
            [1, 4, 4, 4],
        ),
        (
            lambda x, y: np.minimum((x - y) ** 2, 1),
            lambda x, y: 2 * (x - y) * (abs(x - y) < 1),
            [5, 1, 0.5],
            [0.75] * 3,
        ),
        (
            lambda x, y: TUKEY._values(x, y + 300),
            lambda x, y: TUKEY._slopes(x, y + 300, 1),
            [0, 0],
            [300, 300],
        ),
    ],
    ids=["a domain", "two wells", "a cusp", "a concave kink", "a well far from y"],
)
def test_terms_of_any_shape(f, slope, y, expected):
    loss = iso.Elementwise(f, slope, convex=False)
    fit = iso.solve(y, loss=loss)
    assert fit.status == "stationary"
    assert_allclose(np.abs(fit.x), expected, rtol=1e-9)


def of_residual(f, slope):
    return iso.Elementwise(lambda x, y: f(x - y), lambda x, y: slope(x - y), convex=False)


def test_a_well_beside_y_is_found_at_an_outlier():
    loss = of_residual(
        lambda r: np.minimum((r - 2) ** 2, 1), lambda r: 2 * (r - 2) * (abs(r - 2) < 1)
    )
    assert_allclose(iso.solve([0, 1, 2, 1e6], loss=loss).x, [2, 3, 4, 1e6 + 2], rtol=1e-12)


def test_a_value_that_has_rounded_to_its_limit_refutes_no_derivative():
    loss = of_residual(lambda r: 1 - np.exp(-r * r), lambda r: 2 * r * np.exp(-r * r))
    assert iso.solve([7, 0, 0], loss=loss).status == "stationary"


def test_a_block_on_a_cusp_follows_its_datum():
    loss = of_residual(lambda r: abs(r) ** 0.5, lambda r: np.sign(r) / 2 / abs(r) ** 0.5)
    fit = iso.solve([0, 3, 2, 5], loss=loss, weights=[1, 1, 2, 1])
    assert_allclose(fit.jacobian().diagonal(), [1, 0, 1, 1], atol=1e-6)


def test_a_wrong_derivative_and_a_fall_without_limit_are_caught():
    _, value, slope = ROBUST["cauchy"](1.0)
    with pytest.warns(iso.AccuracyWarning):
        wrong = iso.Elementwise(value, lambda x, y: slope(x, y) + 0.1, convex=False)
        assert iso.solve(Y, loss=wrong).status == "inaccurate"
    assert iso.check_loss(wrong).checks == {"derivative": False}
    cubic = iso.Elementwise(
        lambda x, y: x**2 + x**3 / 99, lambda x, y: 2 * x + x**2 / 33, convex=False
    )
    with pytest.raises(iso.UnboundedError, match="-inf"):
        iso.solve(Y, loss=cubic)
    assert iso.solve(Y, loss=cubic, lower=-200).x.tolist() == [-200] * 4


def test_a_mixture_is_convex_only_if_all_its_losses_are():
    fit = iso.solve([9, 1, 0], loss=iso.Mixed([iso.Squared(), TUKEY], [1, 0, 0]))
    assert (fit.x.tolist(), fit.status) == ([0.5] * 3, "stationary")


def test_a_long_chain_keeps_bits_and_not_a_table():
    y = spoilt(np.random.default_rng(0), np.linspace(0, 3, 30_000), "huge")
    iso.solve(y[:5000], loss=TUKEY)
    tracemalloc.start()
    try:
        assert iso.solve(y, loss=TUKEY).status == "stationary"
        assert tracemalloc.get_traced_memory()[1] < 4 * labelling.FOREST_LEVELS[0] * y.size
    finally:
        tracemalloc.stop()


def test_a_long_run_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("isocvx.support.progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("isocvx.support.progress._is_watched", lambda: True)
    iso.solve(Y, loss=TUKEY)
    assert "trying levels" in capsys.readouterr().err


REFUSED = {
    "penalty=": lambda: iso.solve(Y, loss=TUKEY, penalty=cp.tv),
    "constraints=": lambda: iso.verify(Y, Y, loss=TUKEY, constraints=lambda x: [x >= 0]),
    "design=": lambda: iso.solve([Y, Y], loss=TUKEY, design=np.ones((4, 1)), axis=1),
    'method="pava"': lambda: iso.solve(Y, loss=TUKEY, method="pava"),
    "solver=": lambda: iso.solve(Y, loss=TUKEY, solver="ECOS"),
    "x0=": lambda: iso.solve(Y, loss=TUKEY, x0=np.zeros(4)),
    "trace=": lambda: iso.gpava(y=Y, loss=TUKEY, trace=True),
    "its dual": lambda: iso.formulate(Y, loss=TUKEY).dual(),
    "formulate": lambda: iso.formulate(Y).solve(loss=TUKEY),
    "expression": lambda: TUKEY.expression(cp.Variable(4), Y),
    "Exact": lambda: iso.exact(Y, loss=TUKEY),
    "cross_check": lambda: iso.cross_check(Y, loss=TUKEY),
    "unimodal": lambda: iso.unimodal(Y, TUKEY),
    "partition_path": lambda: iso.partition_path(Y, loss=TUKEY),
    "tertiary": lambda: iso.gpava([1, 1, 2, 2], Y, loss=TUKEY, ties="tertiary"),
    "shape=": lambda: IsotonicRegression(loss=TUKEY, shape="convex").fit(range(4), Y),
    "IsotonicSpline": lambda: IsotonicSpline(loss=TUKEY).fit(np.arange(4), Y),
    "save_certificate": lambda: iso.solve(Y, loss=TUKEY).save_certificate("never.json"),
}


@pytest.mark.parametrize("feature", REFUSED)
def test_what_needs_convexity_is_refused_by_name(feature):
    with pytest.raises(iso.NotConvexError, match=rf"{feature}.*convex loss.*Tukey\(c=2.0\)"):
        REFUSED[feature]()
