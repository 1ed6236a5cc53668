"""Losses that are not convex in x, and Smooth beside a model."""

import warnings

import cvxpy as cp
import numpy as np

import isocvx as iso
from oracles.differential.checks import Outcome
from oracles.problems import ORDERS, minimum, random_bounds
from oracles.robust import ROBUST, fine_levels, kkt_faults, least_by_a_flow, spoilt

KINDS = (*ROBUST, *ROBUST, "tweedie", "smooth")


def name_of(seed):
    return str(np.random.default_rng(seed).choice(KINDS))


def check(seed):
    random = np.random.default_rng(seed)
    kind, n = random.choice(KINDS), int(random.integers(1, 13))
    order = ORDERS[random.choice(list(ORDERS))](random, n)
    w = [np.ones(n), 10 ** random.uniform(-3, 3, n), random.integers(0, 3, n) * 1.0]
    (w := w[random.integers(3)])[random.integers(n)] = 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = {"tweedie": _tweedie, "smooth": _smooth}.get(kind, _not_convex)
        fit, faults = run(random, kind, order, w)
    truth = "stationary" if kind in ROBUST else "optimal"
    if fit.status == "inaccurate":
        return Outcome(seed, truth, True, [], ["inaccurate"])
    return Outcome(seed, truth, True, faults + [f"it is {fit.status}"] * (fit.status != truth), [])


def _not_convex(random, kind, order, w):
    unit, shift = 10.0 ** random.choice([0, 0, -9, 9]), random.choice([0, 0, 1e6])
    y = spoilt(random, random.uniform(0, 5, order.n), random.choice(["huge", "near", "shifted"]))
    y = unit * (shift + (y.round() + 1e-9 * y if random.random() < 0.3 else y))
    loss, value, slope = ROBUST[kind](unit * random.choice([0.3, 1, 2, 20]))
    bounds = random_bounds(random, y, order) if random.random() < 0.8 else {"lower": -1e15 * unit}
    lower, upper = (
        np.full(y.size, bounds.get(k, v)) for k, v in (("lower", -np.inf), ("upper", np.inf))
    )
    fit = iso.solve(y, order, loss, weights=w, **bounds)
    x, levels = fit.x.ravel(), fine_levels(np.r_[y, lower, upper], 12)
    is_allowed = (lower[:, None] <= levels) & (levels <= upper[:, None])
    costs = np.where(is_allowed, w[:, None] * value(levels, y[:, None]), np.inf)
    least, ours = least_by_a_flow(costs, order.edges), w @ value(x, y)
    faults = kkt_faults(fit, lambda at: w * slope(at, y), 1e-14 * np.abs(x), lower, upper)
    faults += [f"{ours} is above {least}"] * bool(ours > 1.002 * least + 1e-13 * unit**2 * w.max())
    report = iso.verify(fit.x, y, order, loss, weights=w, **bounds)
    return fit, faults + [f"verify says: {report.witness}"] * (not report.ok)


def _tweedie(random, _, order, w):
    p, y = (
        random.uniform(1.05, 1.95),
        random.gamma(2, size=order.n) * (random.random(order.n) < 0.7),
    )
    y *= 10.0 ** random.choice([0, 0, -9, 9])
    bounds = random_bounds(random, y, order)
    fit = iso.solve(y, order, iso.Tweedie(p), weights=w, **bounds)
    # A mean that minimizes one of these losses minimizes all (Barlow and Brunk, 1972).
    unit, x, (i, j) = y.max() or 1.0, cp.Variable(y.size), order.edges.T
    rules = [
        x >= np.maximum(bounds.get("lower", 0), 0) / unit,
        x <= np.minimum(bounds.get("upper", np.inf) / unit, 9),
    ]
    least = minimum(w @ cp.square(x - y / unit), rules + ([x[i] <= x[j]] if i.size else []))
    ours = w @ (fit.x.ravel() / unit - y / unit) ** 2
    return fit, [f"{ours} is not {least}"] * bool(abs(ours - least) > 1e-7 * w.max())


def _smooth(random, _, order, w):
    n, (i, j) = order.n, order.edges.T
    A, b = random.normal(size=(2 * n + 1, n)), 3 * random.normal(size=2 * n + 1)
    loss = iso.Smooth(
        lambda x: np.logaddexp(A @ x.ravel() - b, b - A @ x.ravel()).sum(),
        lambda x: A.T @ np.tanh(A @ x.ravel() - b),
    )
    term, strength = (
        random.choice([cp.norm1, cp.norm2, cp.sum_squares]),
        10 ** random.uniform(-2, 1),
    )
    total = random.normal() if random.random() < 0.5 else None

    def penalty(x):
        return strength * term(x.flatten(order="C") - w.clip(0, 3))

    def rules(x):
        return [] if total is None else [cp.sum(x) == total]

    fit, x = iso.solve(None, order, loss, penalty=penalty, constraints=rules), cp.Variable(n)
    cost = cp.sum(cp.logistic(2 * (A @ x - b)) - (A @ x - b)) + penalty(x)
    least = minimum(cost, rules(x) + ([x[i] <= x[j]] if i.size else []))
    return fit, [f"{fit.objective} is not {least}"] * bool(
        abs(fit.objective - least) > 1e-6 * least
    )
