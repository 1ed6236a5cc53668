"""The elastic problem, in which each constraint may be broken at a price."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.layout import Layout
from isocvx.expressions.trees import domain_of, residual, with_arguments
from isocvx.kkt.check.constants import DIGITS
from isocvx.methods.result import Result
from isocvx.pipeline import dispatch
from isocvx.pipeline.diagnosis.entries import key_of
from isocvx.pipeline.diagnosis.wording import Wording
from isocvx.problem.cvxpy_problem import of_model
from isocvx.problem.model import Model
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduced
from isocvx.reductions.stacking import Stack, StackConstraints
from isocvx.results.diagnosis import Repair
from isocvx.support.errors import InfeasibleError, SolverError
from isocvx.support.types import Expression, Floats

HARD = object()  # in place of a constraint's key
NUDGE = 1e-3  # prices that differ by this much break a tie between repairs


class Breach(NamedTuple):
    """How far a constraint is broken, or one argument of a cone is moved, entry by entry."""

    key: Hashable
    excess: Expression  # flat
    is_equality: bool
    places: Any  # of the entries, in an array of the following shape
    shape: tuple[int, ...]

    @property
    def magnitude(self) -> Expression:
        import cvxpy as cp

        return cp.abs(self.excess) if self.is_equality else cp.pos(self.excess)


class Elastic:
    """Every constraint gives way, but no domain does."""

    def __init__(self, problem: Problem) -> None:
        import cvxpy as cp

        model = problem.with_model().model
        assert model is not None
        self.breaches: list[Breach] = []
        self._variables, self._hard = list(model.layout.variables), []
        self._hard += [c for cost in model.costs for c in domain_of(cost) if c.is_dcp()]
        for key, constraint in model.constraints.items():
            self._add(key, constraint)
        x = cp.hstack([variable.flatten(order="C") for variable in self._variables])
        if len(edges := problem.order.edges):
            self._add(key_of("order", problem), x[edges[:, 0]] <= x[edges[:, 1]])
        domain = problem.terms.domain if problem.is_separable else (-np.inf, np.inf)
        for name, way, end in zip(("lower", "upper"), (-1, 1), domain, strict=True):
            for limit, key in ((getattr(problem, name), key_of(name, problem)), (end, HARD)):
                limit = np.broadcast_to(limit, problem.n)
                if (own := np.flatnonzero(np.isfinite(limit))).size:
                    rule = way * x[own] <= way * limit[own]
                    self._add(key, rule, own, problem.shape)
        if problem.design:
            self._variables.append(mix := cp.Variable(problem.design.basis.columns.shape[1]))
            rule, key = x == problem.design.basis.columns @ mix, key_of("design", problem)
            self._add(key, rule, ..., problem.shape)

    def _add(self, key: Hashable, constraint: Any, places: Any = ..., shape: Any = None) -> None:
        import cvxpy as cp

        if key is HARD or not constraint.size:
            self._hard.append(constraint)
        elif stated := residual(constraint):
            excess, shape = (
                stated[0].flatten(order="C"),
                constraint.shape if shape is None else shape,
            )
            self.breaches.append(Breach(key, excess, stated[1], places, shape))
        else:
            moves = [cp.Variable(arg.shape) for arg in constraint.args]
            self._variables += moves
            moved = [arg + move for arg, move in zip(constraint.args, moves, strict=True)]
            self._hard.append(with_arguments(constraint, moved))
            self.breaches += [Breach(key, v.flatten(order="C"), True, ..., v.shape) for v in moves]

    def solve(self, costs: list[Expression]) -> tuple[Result, list[Floats]]:
        """The result for the sum of these costs, and the excess of each breach there."""
        layout = Layout(self._variables)
        model = Model(layout, tuple(costs), dict(enumerate(self._hard)))
        free = [(np.full(v.size, -np.inf), np.full(v.size, np.inf)) for v in self._variables]
        result = dispatch.solve(of_model(model, free))
        with np.errstate(all="ignore"):
            return result, [layout.value(b.excess, result.x, clips=True) for b in self.breaches]


def least_repair(problem: Problem) -> Repair:
    """Its total is a certified optimum. Among the repairs with that total, it is one that changes
    few entries, and the order last."""
    stacked = Reduced(problem).by_those_that_accept(StackConstraints()).problem
    elastic, random = Elastic(stacked), np.random.default_rng(0)
    breaches, order = elastic.breaches, key_of("order", problem)

    def cheapest(nudge: float) -> list[Floats] | None:
        prices = [1 + nudge * (random.random(b.excess.size) + (b.key == order)) for b in breaches]
        try:
            result, found = elastic.solve(
                [price @ b.magnitude for price, b in zip(prices, breaches, strict=True)]
            )
        except SolverError:
            return None
        found = [
            v if b.is_equality else np.maximum(v, 0) for v, b in zip(found, breaches, strict=True)
        ]
        return found if result.checked().ok else None

    try:
        least = cheapest(0.0) if breaches else None
    except InfeasibleError:
        return Repair(None, "No repair helps, since the domains of the atoms have no common point.")
    if least is None:
        return Repair(None, "No least repair could be certified.")
    total = _total(least)
    if sum(map(np.count_nonzero, least)) > 1 or order in _amounts(problem, breaches, least):
        fewer = cheapest(NUDGE)
        least = fewer if fewer and _total(fewer) <= (1 + DIGITS) * total else least
    amounts = _amounts(problem, breaches, least)
    return Repair(amounts, Wording(problem).repair(amounts, total))


def _total(amounts: list[Floats]) -> float:
    return float(sum(np.abs(own).sum() for own in amounts))


def _amounts(problem: Problem, breaches: list[Breach], values: list[Floats]) -> dict[Hashable, Any]:
    """By the user's constraints, and in their shapes. Those of a cone are a list."""
    noise, parts = 1e-13 * _total(values), {}
    for breach, own in zip(breaches, values, strict=True):
        whole = np.zeros(breach.shape)
        whole.reshape(-1)[breach.places] = np.where(np.abs(own) > noise, own, 0.0)
        if isinstance(breach.key, Stack) and problem.model:
            for name, amount in zip(breach.key.names, whole, strict=True):
                parts[name] = [np.full(problem.model.constraints[name].shape, amount)]
        else:
            parts.setdefault(breach.key, []).append(whole)
    return {
        k: own[0] if len(own) == 1 else own for k, own in parts.items() if any(map(np.any, own))
    }
