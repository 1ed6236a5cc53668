"""Solve a recognized problem by PAVA or by cuts if it can be, and else by support reduction."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from isocvx.expressions.parts import NotNative
from isocvx.kkt.certificate import CouplingDuals
from isocvx.kkt.check import NATIVE_TOL, Checked
from isocvx.kkt.check.trust import doubt
from isocvx.kkt.search import certify, coupling
from isocvx.methods import METHODS, Answer, Options, pava, support_reduction
from isocvx.methods.method import Fit
from isocvx.methods.pava.coupled import CoupledChain
from isocvx.methods.result import Result
from isocvx.problem.coupling import Coupling
from isocvx.problem.describe import refuse_infeasible
from isocvx.problem.problem import Problem
from isocvx.reductions.differences import RemoveDifferences
from isocvx.reductions.row import DualizeRow
from isocvx.support.errors import InfeasibleError, InputError, UnboundedError
from isocvx.support.types import Floats

Solver = Callable[[Floats | None], Fit]  # from a linear term to the fit without the row
# A penalty this many times the loss's gradient acts as a constraint, in all likelihood.
HEAVY = 64


def solve(problem: Problem, method: str) -> Result:
    """Raise NotNative if the structure does not allow it, or if no fit passes the check."""
    coupled, steps = problem.coupling, [_by_pooling]
    if method == "auto" and coupled and support_reduction.can_take(problem):
        # Each trial of a row's multiplier would be a whole search, unless the loss is quadratic.
        is_slow = coupled.rows and not np.all(problem.terms.has_true_flats)
        steps.insert(0 if is_slow else 1, _by_support_reduction)
    for step in steps[:-1]:
        try:
            return step(problem, method)
        except NotNative as error:
            if isinstance(error.__cause__, InputError):  # there seems to be no optimum
                raise
    return steps[-1](problem, method)


def is_slower_than_conic(problem: Problem) -> bool:
    """Whether it is like a knapsack: one row is all that joins the points. Unless the loss is a
    weighted sum of squares, each trial of the row's multiplier is a search of many rounds."""
    parts = problem.coupling
    if not (parts and parts.row and parts.can_be_pooled):
        return False
    is_joined = parts.differences or parts.quadratic or problem.structure.network.tails.size
    return not (is_joined or (problem.loss.traits.squares and problem.weight_range[0] > 0))


def _by_support_reduction(problem: Problem, method: str) -> Result:
    for x, duals in support_reduction.fits(problem):
        if (checked := coupling.certify(problem, x, duals, NATIVE_TOL)).ok:
            return Result.of(problem, Answer.of(checked), "support_reduction")
    raise NotNative("a native fit that did not pass its check")


def _by_pooling(problem: Problem, method: str) -> Result:
    obstacle = "a native fit that did not pass its check"
    try:
        for name, checked in _attempts(problem, method):
            if checked.ok or doubt(problem, checked.x).residual:  # no other method would do better
                return Result.of(problem, Answer.of(checked), name)
            if np.any((checked.x < problem.lower) | (checked.x > problem.upper)):
                raise NotNative(
                    "active bounds together with a limit on differences or a quadratic term"
                )
    except (InfeasibleError, UnboundedError) as error:  # the conic path proves it, and words it
        raise NotNative("a problem that seems to have no optimum") from error
    raise NotNative(obstacle)


def _attempts(problem: Problem, method: str) -> Iterator[tuple[str, Checked]]:
    if problem.coupling is None:
        if problem.has_bounds:
            refuse_infeasible(problem)
        name = _method_for(problem, method)
        yield name, certify(problem, METHODS[name].run(problem, Options()).x, NATIVE_TOL)
        return
    if not problem.coupling.can_be_pooled:
        raise NotNative(_what_cannot_be_pooled(problem.coupling))
    for version in _versions(problem):
        for name, solver in _solvers(version, method):
            row = DualizeRow()
            linear_at = row.apply(version)
            fits = row.invert(lambda dual, f=solver, g=linear_at: f(g(dual)))  # type: ignore[misc]
            for (x, residual), dual in fits:
                if np.isfinite(x).all():
                    duals = CouplingDuals([np.array([dual])] * len(problem.coupling.rows), residual)
                    yield name, coupling.certify(problem, x, duals, NATIVE_TOL)


def _what_cannot_be_pooled(parts: Coupling) -> str:
    if parts.span is not None or parts.image:
        return "design=" if parts.span is not None else "a term of several points"
    name = [*parts.rows, *parts.shapes][-1].source.name  # type: ignore[attr-defined]
    kind = "second differences" if parts.shapes else "more than one linear constraint"
    return f"constraints[{name!r}], with {kind}"


def _versions(problem: Problem) -> Iterator[Problem]:
    """A very heavy penalty rounds the loss away. A lighter one most likely has the same optimum."""
    assert problem.coupling is not None
    yield problem
    linear, table = problem.coupling.linear, problem.coupling.table
    weights = np.r_[table.weight[~table.is_quadratic], [] if linear is None else np.abs(linear)]
    enough = HEAVY * problem.steepness(problem.made_feasible(problem.y), with_differences=False)
    heavy = weights[(weights > enough) & (weights < np.inf)]
    if heavy.size and enough > 0:
        factor = 2.0 ** np.ceil(np.log2(enough / heavy.min()))

        def lighter(values: Floats) -> Floats:
            return np.where(np.abs(values) > enough, factor * values, values)

        parts = [
            p if p.is_quadratic else p._replace(weight=lighter(p.weight))
            for p in problem.coupling.differences
        ]
        linear = None if linear is None else lighter(linear)
        yield problem.changed(coupling=replace(problem.coupling, differences=parts, linear=linear))


def _solvers(problem: Problem, method: str) -> Iterator[tuple[str, Solver]]:
    if method != "partition" and problem.gaps and (chain := CoupledChain(problem)).can_fit():
        yield "pava", chain.fit
        if chain.is_the_only_way:
            return
    reduction = RemoveDifferences(problem)
    name = _method_for(
        replace(problem, order=reduction.order),
        "auto" if method == "pava" and problem.gaps else method,
    )

    def solver(linear: Floats | None) -> Fit:
        plain, run = reduction.apply(problem, linear), METHODS[name].run
        try:
            return Fit(reduction.invert(run(plain, Options()).x))
        except UnboundedError:
            if not (problem.coupling and (row := problem.coupling.row)):
                raise
        # The row's dual has outgrown the loss's slopes. Far bounds give a fit beyond the row.
        sizes = np.abs(row[0])
        far = 4 * (abs(row[1]) + sizes.sum() * np.abs(plain.y).max()) / sizes[sizes > 0].min()
        far = (far or 1.0) + np.abs(plain.made_feasible(plain.y)).max()
        boxed = plain.changed(
            lower=np.maximum(plain.lower, -far), upper=np.minimum(plain.upper, far)
        )
        return Fit(reduction.invert(run(boxed, Options()).x))

    yield name if method == "auto" else method, solver


def _method_for(problem: Problem, method: str) -> str:
    is_chain = pava.suits(problem.structure)
    if method == "pava" and not is_chain:
        raise NotNative("an order or differences that do not form a chain")
    return "pava" if is_chain and method != "partition" else "partition"
