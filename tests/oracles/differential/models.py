"""Whole CVXPY problems of several variables and cones, against Clarabel on the same problem."""

import warnings

import cvxpy as cp
import numpy as np

import isocvx as iso
from oracles.cvxpy_problems import PROBLEMS
from oracles.differential.checks import UNSOLVED, Outcome
from oracles.differential.duality import optimal_value
from oracles.differential.oracles import TIGHT


def name_of(seed):
    return list(PROBLEMS)[seed // 5 % len(PROBLEMS)]


def check(seed):
    ours, theirs = (PROBLEMS[name_of(seed)](seed, 8 + 2 * (seed % 7)) for _ in range(2))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        theirs.solve("CLARABEL", **TIGHT)
        if theirs.status not in ("optimal", "infeasible", "unbounded"):
            return Outcome(seed, "unknown", True, [], [])
        try:
            ours.solve(method="isocvx")
        except iso.SolverError:
            return Outcome(seed, theirs.status, True, [], ["as_a_problem"])
        unsolved = ["as_a_problem"] * (ours.status in UNSOLVED)
        return Outcome(
            seed, theirs.status, True, [] if unsolved else [*faults(ours, theirs, seed)], unsolved
        )


def twin_faults(seed):
    """A loss in NumPy, with data and a kink, beside a penalty and a cone; against plain CVXPY."""
    random = np.random.default_rng(seed)
    y, kink, weight = random.normal(size=8), random.choice([0, 0.5], 8), random.choice([0.1, 3])
    loss = iso.Elementwise(
        lambda x, y, kink: np.logaddexp(x - y, y - x) + kink * np.abs(x - y),
        lambda x, y, kink: np.tanh(x - y) + kink * np.sign(x - y),
        data={"kink": kink},
    )

    def penalty(x):
        return weight * [cp.sum_squares, cp.norm1][seed % 2](cp.diff(x, 1 + seed % 3 // 2))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = iso.solve(y, loss=loss, penalty=penalty, constraints=lambda x: [cp.norm(x) <= 1])
        except iso.SolverError:
            return
        r = (x := cp.Variable(8)) - y
        cost = cp.sum(cp.logistic(2 * r) - r) + kink @ cp.abs(r) + penalty(x)
        value = cp.Problem(cp.Minimize(cost), [cp.diff(x) >= 0, cp.norm(x) <= 1]).solve("CLARABEL")
    if fit.status == "optimal" and abs(fit.objective - value) > 1e-5 * value:
        yield f"the loss in NumPy gives {fit.objective:.9g}, and the optimum is {value:.9g}"


def faults(ours, theirs, seed):
    if seed // 5 % 4 == 0:
        yield from twin_faults(seed)
    if ours.status != theirs.status:
        yield f"it is {theirs.status}, but was called {ours.status}"
    elif ours.status == "optimal":
        value = theirs.value if np.isfinite(theirs.value) else theirs.solution.opt_val
        if not abs(ours.value - value) <= 1e-6 * (1 + abs(value)):
            yield f"the value is {ours.value:.9g}, and the optimum is {value:.9g}"
        if (worst := max((np.max(c.violation()) for c in ours.constraints), default=0)) > 1e-6:
            yield f"a constraint is broken by {worst:.3g}"
        bound = optimal_value(iso.dual(ours)) if seed % 3 == 0 else None
        if bound is not None and not abs(bound - value) <= 1e-5 * (1 + abs(value)):
            yield f"the dual's value is {bound:.9g}, and the optimum is {value:.9g}"
        if seed % 2 and not iso.verify_cvxpy(ours):
            yield "verify_cvxpy rejects our optimum"
