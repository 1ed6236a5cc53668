"""Solving and verifying in rational arithmetic."""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check.exact import check, dual_function, subgradient
from isocvx.kkt.search.exact import balance, with_bounds
from isocvx.losses import Loss
from isocvx.methods import rational
from isocvx.methods.pava.pooling import refuse_a_long_trace
from isocvx.methods.rational.journal import ExactJournal
from isocvx.methods.rational.quadratic import refuse_indefinite
from isocvx.order import Order
from isocvx.order.graphs import Network
from isocvx.pipeline import dispatch
from isocvx.pipeline.reporting import named
from isocvx.pipeline.verification.supplied import Of
from isocvx.pipeline.verification.witnesses import with_factors
from isocvx.problem.describe import describe, read
from isocvx.problem.rational import RationalProblem
from isocvx.results.exact import ExactSolution
from isocvx.results.report import CONDITIONS, KKTReport, Witness
from isocvx.support.display import fraction, preview
from isocvx.support.errors import SolverError
from isocvx.support.inputs import as_flag
from isocvx.support.rationals import (
    Rationals,
    as_rational,
    as_rationals,
    float_above,
    with_fractions,
)
from isocvx.support.types import Ints

MAX_TRACED = 500  # points, since pooling in fractions takes quadratic time


def exact(
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    increasing: bool | None = None,
    trace: bool = False,
) -> ExactSolution:
    """The optimal fit and its multipliers as fractions, proved with no tolerance.

    The problem is stated as in :func:`solve`, on up to 5,000 points (1,000 with ``GLS``). The loss
    must be piecewise linear or quadratic: ``Squared``, ``Absolute``, ``Quantile``, ``Expectile``,
    ``Huber``, ``SILF``, ``Lp(1)``, ``Lp(2)``, a ``Mixed`` of these, ``Chebyshev`` or ``GLS``.
    Any number may be a ``Fraction``, or text such as ``"11/3"``. A float is read by its shortest
    decimal form: 0.1 is 1/10.

    With ``trace=True``, on up to 500 points, the solution's ``trace`` has worked steps. A chain
    is pooled as by hand, if the loss is separable and no weight is zero. Other orders are cut.

    Examples
    --------
    >>> sol = iso.exact([0.1, 1, 0, 0])
    >>> print(sol.x, sol.multipliers, sol.objective)
    [1/10 1/3 1/3 1/3] [0 4/3 2/3] 2/3
    >>> print(iso.exact(["11/3", 1], trace=True).trace[-1])
    pool: x[0] = 11/3 exceeds x[1] = 1: pool them at 7/3.
    """
    arguments = {"y": y, "weights": weights, "lower": lower, "upper": upper}
    y, weights, lower, upper = (
        with_fractions(read(value, name, order), name) for name, value in arguments.items()
    )
    rough = describe(y, order, loss, weights, lower, upper, increasing=increasing)
    problem = RationalProblem.of(rough, y, weights, lower, upper)
    if trace := as_flag(trace, "trace"):
        refuse_a_long_trace(rough.n, MAX_TRACED)
    x, found = _optimum(problem, journal := ExactJournal(problem) if trace else None)
    per_point = found.lower, found.upper, subgradient(problem, found)
    low, high, total = (values.reshape(rough.shape) for values in per_point)
    stated = {
        "y": rough.given_y.reshape(rough.shape).copy(),
        "weights": None if rough.weights is None else rough.weights.reshape(rough.shape).copy(),
        "order": rough.order,
        "loss": repr(rough.loss),
        "labels": rough.labels and rough.labels.to_state(),
        "bounds": (rough.lower, rough.upper),
    }
    steps = tuple(journal.steps) if journal else None
    fit, edges = x.reshape(rough.shape), rough.order.edges
    return ExactSolution(
        fit, problem.objective(x), edges, found.flow, low, high, total, steps, stated
    )


def _optimum(
    problem: RationalProblem, journal: ExactJournal | None = None
) -> tuple[Rationals, Multipliers]:
    rough, guess = problem.rough, problem.rough.y
    if rough.n == 0:
        return problem.y, Multipliers(problem.edges, problem.y, problem.y, problem.y)
    if rough.loss.traits.quadratic_form and not journal:
        guess = dispatch.solve(rough).x
    x = rational.fit(problem, problem.y if journal else guess, journal)
    found = balance(problem, x)[0]
    if not (verdict := check(problem, x, found)).ok:
        raise SolverError(f"The exact fit failed its check, which is a bug. {verdict.witness}")
    return x, found


def verify_exactly(
    problem: RationalProblem, x: Any, edges: Ints, given: tuple[Any, Any, Any]
) -> KKTReport:
    """``given`` is the multipliers of ``edges`` and of the two bounds; any may be None."""
    x, (flow, lower, upper) = as_rationals(x), (v if v is None else as_rationals(v) for v in given)
    if problem.rough.loss.traits.quadratic_form:
        refuse_indefinite(problem)
    found = balance(problem, x)[0]
    own = verdict = check(problem, x, found)
    witness, lagrangian_gap = own.witness, None
    if flow is not None:
        ours, found = found, with_bounds(problem, x, Network.of(edges, x.size), flow)
        found = found if lower is None else replace(found, lower=lower)
        found = found if upper is None else replace(found, upper=upper)
        verdict, least = check(problem, x, found), dual_function(problem, found)
        witness = verdict.witness
        lagrangian_gap = None if least is None else problem.objective(x) - least
        if own.ok and witness:
            witness = _with_factor(problem, x, witness, found, ours)
    best = x if own.ok else _optimum(problem)[0]
    gap = problem.objective(x) - problem.objective(best)
    is_feasible = verdict.primal_feasibility.residual == 0
    if is_feasible and not own.ok:
        witness = _better_fit(x, best.reshape(problem.rough.shape), gap)
    raw = {name: getattr(verdict, name).residual for name in CONDITIONS}
    return KKTReport(
        **raw,
        tol=0.0,
        edges=np.column_stack(found.edges[:2]),
        multipliers=found.flow,
        duality_gap=float_above(gap) if is_feasible else None,
        witness=named(problem.rough, witness),
        distance=float_above(np.abs(best - x).max(initial=0)),
        raw=raw,
        claim="Proved in exact arithmetic: x is optimal." if verdict.ok else "",
        lagrangian_gap=lagrangian_gap,
        x=x.astype(float) if witness else None,
    )


def _better_fit(x: Rationals, best: Rationals, gap: Any) -> Witness:
    change = best.ravel() - x
    message = f"The fit {preview(best.ravel())} keeps the order and lowers the objective by "
    message += f"{fraction(gap)}."
    way = "up" if change.min() >= 0 else "down" if change.max() <= 0 else "both"
    return Witness("move", message, np.flatnonzero(change), None, way, abs(change).max(), gap, best)


def _with_factor(
    problem: RationalProblem, x: Rationals, witness: Witness, given: Multipliers, ours: Multipliers
) -> Witness:
    def passes(factors: dict[Of, Any]) -> bool:
        flow = as_rational(factors[Of.ORDER]) * given.flow
        return check(problem, x, with_bounds(problem, x, given.edges, flow)).ok

    theirs, own = ({Of.ORDER: problem.transpose_times(v.flow, v.edges)} for v in (given, ours))
    return with_factors(witness, theirs, own, passes)
