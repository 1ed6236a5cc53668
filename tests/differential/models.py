"""Whole CVXPY problems of several variables and cones, against Clarabel on the same problem."""

import warnings

import numpy as np
from cvxpy_problems import PROBLEMS

import isocvx as iso
from differential.checks import Outcome
from differential.oracles import TIGHT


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
        unsolved = ["as_a_problem"] * (ours.status == "optimal_inaccurate")
        return Outcome(
            seed, theirs.status, True, [] if unsolved else [*faults(ours, theirs, seed)], unsolved
        )


def faults(ours, theirs, seed):
    if ours.status != theirs.status:
        yield f"it is {theirs.status}, but was called {ours.status}"
    elif ours.status == "optimal":
        value = theirs.value if np.isfinite(theirs.value) else theirs.solution.opt_val
        if not abs(ours.value - value) <= 1e-6 * (1 + abs(value)):
            yield f"the value is {ours.value:.9g}, and the optimum is {value:.9g}"
        if (worst := max((np.max(c.violation()) for c in ours.constraints), default=0)) > 1e-6:
            yield f"a constraint is broken by {worst:.3g}"
        if seed % 2 and not iso.verify_cvxpy(ours):
            yield "verify_cvxpy rejects our optimum"
