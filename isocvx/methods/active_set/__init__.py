"""The hand-written active set: plain Python and NumPy, to cross-check the other methods."""

from dataclasses import replace

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check import NATIVE_TOL, Checked, check, feasibility
from isocvx.kkt.search import certify, probes
from isocvx.methods.active_set.constraints import ActiveSet, Constraints
from isocvx.methods.active_set.journal import Journal
from isocvx.methods.active_set.loop import descend
from isocvx.methods.active_set.solvers import solver_for
from isocvx.methods.method import Method, Options, plain_model
from isocvx.methods.result import Result
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError, TooLargeError
from isocvx.support.types import Floats

MAX_POINTS = 5_000
MAX_EDGES = 50_000
MAX_GLS = 1_000


def _needs_derivatives(problem: Problem) -> InputError | None:
    if problem.loss.traits.expression:
        return InputError(
            f"needs derivatives, which {problem.loss} does not give (iso.Smooth does)"
        )
    return None


def _needs_small_size(problem: Problem) -> InputError | None:
    most = MAX_GLS if problem.loss.traits.quadratic_form else MAX_POINTS
    if problem.n > most:
        return TooLargeError(
            f"is limited to {most:,} points with {problem.loss}, and this has {problem.n:,}"
        )
    if (count := len(problem.order.edges)) > MAX_EDGES:
        return TooLargeError(f"is limited to {MAX_EDGES:,} edges, and this order has {count:,}")
    return None


def run(problem: Problem, options: Options) -> Result:
    problem = problem.detached()
    with np.errstate(all="ignore"):
        x = problem.usable_start.copy() if options.x0 is None else _given_start(problem, options.x0)
        constraints = Constraints(problem)
        active = ActiveSet(constraints, x)
        journal = Journal(active, options.trace)
        x, flow = descend(x, active, solver_for(constraints), journal)
    x = problem.made_feasible(x) + 0.0
    trace = tuple(journal.steps) if options.trace else None
    checked = _checked(problem, x, None if flow is None else constraints.as_multipliers(flow))
    return Result.of(problem, checked.x, "active_set", checked, trace=trace)


def _checked(problem: Problem, x: Floats, multipliers: Multipliers | None) -> Checked:
    """With the method's own multipliers, if they pass."""
    if multipliers is not None and problem.is_separable:
        if (own := check(problem, Certificate(x, multipliers), NATIVE_TOL)).ok:
            return own
        multipliers = None
    if problem.loss.traits.black_box:
        found = probes.sharpened(problem, x, NATIVE_TOL)
    elif problem.loss.traits.quadratic_form:
        from isocvx.kkt.search import faces  # it loads SciPy

        found = faces.sharpened(problem, x)
    else:
        found = certify(problem, x, NATIVE_TOL)
    if multipliers is not None:
        own = check(problem, replace(found.certificate, multipliers=multipliers), NATIVE_TOL)
        return own if own.ok else found
    return found


def _given_start(problem: Problem, x0: Floats) -> Floats:
    if np.any(np.abs(problem.made_feasible(x0) - x0) > NATIVE_TOL * np.abs(x0).max()):
        raise InputError(f"x0 must be feasible. {feasibility(problem, x0).witness}")
    if not problem.is_usable(x0):
        raise InputError(f"x0 must lie in the domain of {problem.loss}, which is not finite there.")
    return problem.made_feasible(x0)


METHOD = Method(
    "active_set",
    run,
    (_needs_derivatives, plain_model, _needs_small_size),
    frozenset({"x0", "trace"}),
)
