"""The elastic problem, in which each constraint may be broken at a price."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.layout import Layout
from isocvx.expressions.trees import domain_of, residual, with_arguments
from isocvx.kkt.check.constants import DIGITS, VANISHING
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
    shape: tuple[int, ...]
    points: Any = ...  # of a bound's entries
    limits: Any = None  # and its values there
    way: int = 0  # -1 for a lower bound, and 1 for an upper one

    @property
    def magnitude(self) -> Expression:
        import cvxpy as cp

        return cp.abs(self.excess) if self.is_equality else cp.pos(self.excess)

    def amounts(self, layout: Layout, x: Floats) -> Floats:
        """Bounds are compared exactly, so a rounded amount must not leave one short of ``x``."""
        found = layout.value(self.excess, x, clips=True)
        if self.way:
            is_short = self.way * self.limits + found < self.way * x[self.points]
            found = np.where(is_short & (found > 0), np.nextafter(found, np.inf), found)
        return found if self.is_equality else np.maximum(found, 0)


class Elastic:
    """Every constraint gives way, but no domain does."""

    def __init__(self, problem: Problem) -> None:
        import cvxpy as cp

        model = problem.with_model().model
        assert model is not None
        self.breaches: list[Breach] = []
        self._variables, self._hard = list(model.layout.variables), []
        self._hard += [constraint for cost in model.costs for constraint in _domain(cost)]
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
                    self._add(key, rule, problem.shape, own, limit[own], way)
        if problem.design:
            self._variables.append(mix := cp.Variable(problem.design.basis.columns.shape[1]))
            self._add(
                key_of("design", problem), x == problem.design.basis.columns @ mix, problem.shape
            )

    def _add(self, key: Hashable, constraint: Any, *layout: Any) -> None:
        import cvxpy as cp

        if key is HARD or not constraint.size:
            self._hard.append(constraint)
        elif stated := residual(constraint):
            excess = stated[0].flatten(order="C")
            self.breaches.append(Breach(key, excess, stated[1], *layout or [constraint.shape]))
        else:
            moves = [cp.Variable(arg.shape) for arg in constraint.args]
            self._variables += moves
            moved = [arg + move for arg, move in zip(constraint.args, moves, strict=True)]
            self._hard.append(with_arguments(constraint, moved))
            self.breaches += [Breach(key, v.flatten(order="C"), True, v.shape) for v in moves]

    def cheapest(self, prices: list[Floats]) -> list[Floats] | None:
        """The amount of each breach at the least cost, if that is certified.

        An optimum on the edge of a domain is hard to certify. There, the curved breaches may be
        free of charge, as long as none of them is then used.
        """
        found = self._solved(prices)
        is_flat = [breach.excess.is_affine() for breach in self.breaches]
        if found is None and not all(is_flat):
            found = self._solved([price * own for price, own in zip(prices, is_flat, strict=True)])
            if found and any(v.any() for v, own in zip(found, is_flat, strict=True) if not own):
                return None
        return found

    def _solved(self, prices: list[Floats]) -> list[Floats] | None:
        import cvxpy as cp

        costs, hard, layout = [cp.Constant(0.0)], list(self._hard), Layout(self._variables)
        for price, breach in zip(prices, self.breaches, strict=True):
            costs += [price @ breach.magnitude] if price.any() else []
            hard += [] if price.any() else _domain(breach.excess)
        free = [(np.full(v.size, -np.inf), np.full(v.size, np.inf)) for v in self._variables]
        try:
            result = dispatch.solve(
                of_model(Model(layout, tuple(costs), dict(enumerate(hard))), free)
            )
        except SolverError:
            return None
        if not result.checked().ok:
            return None
        with np.errstate(all="ignore"):
            found = [breach.amounts(layout, result.x) for breach in self.breaches]
            # CVXPY has no value for 0 / 0. Such an entry is met if the others make up the cost.
            known = [np.where(np.isnan(own), 0.0, own) for own in found]
            cost = sum(price @ np.abs(own) for price, own in zip(prices, known, strict=True))
        if np.isfinite(_total(found)):
            return found
        is_all = all(map(np.any, prices)) and np.isclose(cost, result.objective(), DIGITS, 0)
        return known if is_all else None


def _domain(expression: Expression) -> list[Any]:
    """What is not convex in CVXPY's statement of it holds by the signs of the arguments."""
    return [constraint for constraint in domain_of(expression) if constraint.is_dcp()]


def least_repair(problem: Problem) -> Repair:
    """Its total is a certified optimum. Among the repairs with that total, it is one that changes
    few entries, and the order and cones last."""
    stacked = Reduced(problem).by_those_that_accept(StackConstraints()).problem
    elastic, random = Elastic(stacked), np.random.default_rng(0)
    breaches, order = elastic.breaches, key_of("order", problem)
    try:
        least = elastic.cheapest([np.ones(breach.excess.size) for breach in breaches])
    except InfeasibleError:
        return Repair(None, "No repair helps, since the domains of the atoms have no common point.")
    if least is None:
        return Repair(None, "No least repair could be certified.")
    total = _total(least)
    if sum(map(np.count_nonzero, least)) > 1 or order in _amounts(problem, breaches, least):
        counts = Counter(breach.key for breach in breaches)  # a cone has several
        nudges = (
            random.random(b.excess.size) + (b.key == order or counts[b.key] > 1) for b in breaches
        )
        fewer = elastic.cheapest([1 + NUDGE * own for own in nudges])
        least = fewer if fewer and _total(fewer) <= (1 + DIGITS) * total else least
    amounts = _amounts(problem, breaches, least)
    return Repair(amounts, Wording(problem).repair(amounts, total))


def _total(amounts: list[Floats]) -> float:
    return float(sum(np.abs(own).sum() for own in amounts))


def _amounts(problem: Problem, breaches: list[Breach], values: list[Floats]) -> dict[Hashable, Any]:
    """By the user's constraints, and in their shapes. Those of a cone are a list."""
    noise, parts = VANISHING * _total(values), {}
    for breach, own in zip(breaches, values, strict=True):
        whole = np.zeros(breach.shape)
        is_real = (np.abs(own) > noise) | bool(breach.way)
        whole.reshape(-1)[breach.points] = np.where(is_real, own, 0.0)
        if isinstance(breach.key, Stack) and problem.model:
            for name, amount in zip(breach.key.names, whole, strict=True):
                parts[name] = [np.full(problem.model.constraints[name].shape, amount)]
        else:
            parts.setdefault(breach.key, []).append(whole)
    return {
        k: own[0] if len(own) == 1 else own for k, own in parts.items() if any(map(np.any, own))
    }
