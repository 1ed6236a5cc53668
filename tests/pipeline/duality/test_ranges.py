"""The range of each dual, against the one-sided derivatives of the optimal value."""

import itertools
import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.problems import python
from scipy.optimize import linprog

import isocvx as iso

iso.register()


def ranges(cost, rules):
    (problem := cp.Problem(cp.Minimize(cost), rules)).solve(method="isocvx")
    return problem.solution.attr["isocvx"].dual_range()


@pytest.mark.parametrize(("price", "unit"), [(1, 1), (1e9, 1e-6), (1e-9, 1e6)])
def test_a_price_that_is_not_unique(price, unit):
    g, caps = cp.Variable(3), unit * np.array([20, 30, 40])
    found = ranges(price * np.array([10, 25, 60]) @ g, [cp.sum(g) == 50 * unit, g >= 0, g <= caps])
    assert_allclose(np.divide(found[0], price), [-60, -25])
    assert_allclose(np.divide(found[1], price), [[0, 0, 0], [0, 0, 35]], atol=1e-9)
    assert_allclose(np.divide(found[2], price), [[15, 0, 0], [50, 35, 0]], atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_linear_programs(seed):
    """An integer program's value is linear over a step of 1e-4 in a limit."""
    random = np.random.default_rng(seed)
    A, point = random.integers(-2, 3, (7, 3)), random.integers(-2, 3, 3)
    b = A @ point + (slack := random.choice([0, 0, 0, 1], 7))
    c, x = -(random.integers(0, 3, 7) * (slack == 0)) @ A, cp.Variable(3)

    def slope(k, step):
        fit = linprog(c, A, b + step * np.eye(7)[k], bounds=(None, None))
        return np.inf if fit.status == 2 else (c @ point - fit.fun) / step

    expected = [[slope(k, step) for k in range(7)] for step in (1e-4, -1e-4)]
    assert_allclose(ranges(c @ x, [A @ x <= b])[0], expected, atol=1e-6)


@pytest.mark.parametrize("loss", [iso.Squared(), iso.Absolute(), iso.Huber(1.0)], ids=str)
def test_it_agrees_with_the_network_case(loss):
    y, grid = np.random.default_rng(1).integers(0, 4, 12), iso.Order.grid((3, 4))
    rules = {"constraints": lambda x: {"order": grid.matrix() @ x >= 0}}
    found = iso.solve(y, iso.Order.from_edges([], 12), loss, **rules).dual_range()
    assert_allclose(found["order"], iso.solve(y, grid, loss).multiplier_range(), atol=1e-8)


def test_many_scalar_constraints_a_shape_and_a_curved_constraint():
    x = cp.Variable(30)
    found = ranges(cp.sum_squares(x - 1), [x[k] <= 0 for k in range(30)] + [x[:1] <= 0])
    assert_allclose([found[0], found[1]], [[0, 2], [2, 2]])
    assert found[30][0].shape == (1,)
    fit = iso.solve([0, -3, 0, 5], constraints=lambda x: [cp.diff(x, 2) <= 0, cp.norm(x) <= 1])
    for key, (low, high) in fit.dual_range().items():
        assert_allclose([low, high], [fit.duals[key]] * 2, atol=1e-9)


def test_a_parameter_has_the_value_of_the_fit():
    cap = cp.Parameter(value=2.0)
    fit = iso.solve([0, 3], constraints=lambda x: [x[1] <= 2, x[1] <= cap])
    cap.value = 5.0
    assert_allclose(fit.dual_range()[1], [0, 2])


def test_arrays_that_have_changed_are_refused():
    shift = np.zeros(2)
    loss = iso.Separable(lambda x, y: cp.square(x - y - shift))
    fit = iso.solve([0, 3], loss=loss, constraints=lambda x: [x <= 2])
    shift[1] = 9.0
    with pytest.raises(iso.InputError, match="changed"):
        fit.dual_range()


def test_batches_plain_fits_and_refusals(monkeypatch):
    twice = {"constraints": lambda x: [x[1] <= 2, x[1] <= 2]}
    batch = iso.solve([[0, 3], [0, 1]], axis=1, **twice)
    assert_allclose(batch.dual_range()[0], [[0, 0], [2, 0]])
    assert iso.solve([2, 1]).dual_range() == {}
    with pytest.raises(iso.InputError, match="stored"):
        pickle.loads(pickle.dumps(batch)).dual_range()
    with pytest.raises(iso.InputError, match="cone"):
        iso.solve([0, 3], constraints=lambda x: [cp.SOC(x[1], x[:1])]).dual_range()
    monkeypatch.setattr("isocvx.pipeline.duality.ranges.MAX_WORK", 3_000)
    with pytest.raises(iso.TooLargeError, match="2 duals may not be unique"):
        iso.solve([0, 3], **twice).dual_range()


@pytest.mark.skipif(sys.platform == "win32", reason="it uses a POSIX timer")
def test_ctrl_c_stops_both_ranges():
    run = python("""
import numpy as np, isocvx as iso
def falling(k):
    return -np.add.outer(np.arange(k), np.arange(k)).ravel(), iso.Order.grid((k, k))
y, grid = falling(30)
rules = {"constraints": lambda x: [grid.matrix() @ x >= 0]}
fits = iso.solve(*falling(71)), iso.solve(y, iso.Order.from_edges([], 900), **rules)
iso.solve(*falling(35)).multiplier_range()
signal.signal(signal.SIGALRM, signal.default_int_handler)
for find in (fits[0].multiplier_range, fits[1].dual_range):
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        find()
    except KeyboardInterrupt as stop:
        import traceback
        print(traceback.extract_tb(stop.__traceback__)[-1].name != "__call__")
""")
    assert (run.stdout, run.returncode) == ("True\nTrue\n", 0)


WALLS = {  # each holds t at or below zero, and has this slope there
    "linear": (lambda t: t <= 0, 1),
    "exp": (lambda t: cp.exp(t) <= 1, 1),
    "square": (lambda t: cp.square(t + 2) <= 4, 4),
    "kink": (lambda t: cp.pos(t) <= 0, 1),
    "huber": (lambda t: cp.huber(t + 2) / 2 <= 1.5, 1),
    "norm": (lambda t: cp.norm(cp.hstack([3 * t + 6, 0 * t])) <= 6, 3),
}


@pytest.mark.parametrize("shift", [0, 1.3])
@pytest.mark.parametrize("pair", list(itertools.combinations(WALLS, 2)), ids="-".join)
def test_two_constraints_share_a_load(pair, shift):
    t = cp.Variable()
    found = ranges(cp.square(t - shift - 1), [WALLS[name][0](t - shift) for name in pair])
    for k, name in enumerate(pair):
        most = np.inf if name == "kink" else 2 / WALLS[name][1]
        assert_allclose(found[k], [0, most], atol=1e-9)


@pytest.mark.parametrize("k", [1e-6, 1, 1e9])
def test_the_tip_of_a_norm_has_a_ball_of_subgradients(k):
    x, v = cp.Variable(2), cp.Variable(20)
    found = ranges(k * (cp.norm(x) + 0.6 * x[0]), [x[1] == 0])
    assert_allclose(np.divide(found[0], k), [-0.8, 0.8], atol=1e-6)
    found = ranges(k * (3 * x[0] + 4 * x[1]), [cp.norm(x) <= 0])
    assert_allclose(np.divide(found[0], k), [5, np.inf], atol=1e-5)
    found = ranges(k * cp.norm(v), [v >= 0])
    assert_allclose(np.divide(found[0], k), [[0] * 20, [1] * 20], atol=1e-6)
