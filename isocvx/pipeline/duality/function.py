"""The dual function: the least of the Lagrangian, for given multipliers."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.expressions.trees import residual
from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check.constants import ADDING, NATIVE_TOL, ROUNDING, UNDERFLOW
from isocvx.order import Order
from isocvx.order.graphs import Network
from isocvx.pipeline import dispatch
from isocvx.pipeline.verification.supplied import Of
from isocvx.problem.problem import Problem
from isocvx.support.errors import FARTHEST, InputError, SolverError, UnboundedError
from isocvx.support.floats import bisect
from isocvx.support.types import Bools, Floats, Ints

MAX_DENSE = 2_000  # rows of a matrix whose eigenvalues are computed
FADED = FARTHEST**-0.25  # of its first slope: a term this flat at the farthest point may level off


def dual_value(problem: Problem, edges: Ints, duals: Mapping[Any, list[Floats]]) -> float:
    """The duals are in the variable in which the loss is convex. A bound or a constraint that has
    none stays a constraint."""
    duals, constant, of_bounds = dict(duals), 0.0, []
    for key, (values, *_) in list(duals.items()):
        stated = None if isinstance(key, Of) else residual(problem.model.constraints[key])  # type: ignore[union-attr]
        if not (isinstance(key, Of) or stated):
            raise InputError(f"duals[{key!r}] is that of a cone. Leave it out, and the cone stays.")
        if not (stated and stated[1]):
            if values.min(initial=0.0) < -NATIVE_TOL * np.abs(values).max(initial=0.0):
                return -np.inf
            duals[key] = [np.maximum(values, 0.0)]
    with np.errstate(all="ignore"):
        for key, name, way in ((Of.LOWER, "lower", 1), (Of.UPPER, "upper", -1)):
            limit = problem.linked_bounds[name == "upper"]
            (values,) = duals.get(key, [np.zeros(problem.n)])
            constant += way * np.sum(values * limit, where=values > 0)
            of_bounds.append(values)
            problem = problem.changed(**{name: -way * np.inf}) if duals.pop(key, None) else problem
        given = Multipliers(Network.of(edges, problem.n), duals.pop(Of.ORDER)[0], *of_bounds)
        return float(constant + _least(problem, given, duals)) if constant > -np.inf else -np.inf


def _least(problem: Problem, given: Multipliers, duals: Mapping[Hashable, list[Floats]]) -> float:
    """Of the Lagrangian, without the constant terms of the bounds."""
    if problem.is_plain and problem.is_separable:
        if (found := _minimizer(problem, given.subgradient, _tolerance(given))) is None:
            return -np.inf
        x, forgiven = found
        z, (tails, heads, _) = problem.loss.link(x), given.edges
        charges = given.flow @ (z[tails] - z[heads]) + (given.upper - given.lower) @ z
        return float(problem.terms.total(x) + charges + forgiven)
    if problem.is_plain and not problem.has_bounds and not problem.loss.traits.expression:
        y, (tails, heads, _) = problem.y, given.edges
        if (rest := _conjugate_around_y(problem, given.subgradient, _tolerance(given))) is not None:
            return given.flow @ (y[tails] - y[heads]) + (given.upper - given.lower) @ y - rest
    return _by_a_solve(problem, given, duals)


def _conjugate_around_y(problem: Problem, wanted: Floats, allowed: Floats) -> float | None:
    """Of Chebyshev or GLS, as a function of ``x - y``. None for a large sparse matrix."""
    if problem.loss.traits.minimax:
        least = np.maximum(np.abs(wanted) - allowed, 0)
        return 0.0 if np.sum(least / problem.full_weights, where=least > 0) <= 1 else np.inf
    if problem.n > MAX_DENSE:
        return None
    matrix = problem.loss.matrix @ np.eye(problem.n)
    units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    curvatures, axes = np.linalg.eigh(matrix / units / units[:, None])
    is_flat, along = curvatures <= ROUNDING * curvatures[-1], (wanted / units) @ axes
    allowed = allowed + ROUNDING * (np.abs(matrix) @ np.abs(problem.y))  # that of a fit's gradient
    if np.linalg.norm(along[is_flat]) > np.linalg.norm(allowed / units):
        return np.inf
    return float(np.sum(along[~is_flat] ** 2 / curvatures[~is_flat]) / 4)


def _tolerance(given: Multipliers) -> Floats:
    """How far each slope may be outside the conjugate's domain: what the check forgives a fit."""
    return 16 * (given.rounding + UNDERFLOW) + NATIVE_TOL * np.abs(given.subgradient)


def _minimizer(problem: Problem, wanted: Floats, allowed: Floats) -> tuple[Floats, float] | None:
    """Of each term less ``wanted * x``, within its bounds: the nearest point to ``y`` at which the
    term has that slope. None if one falls without limit.

    It comes with what is forgiven: the fall on the way that is due to the part of ``wanted`` that
    is ``allowed`` beyond the slopes.
    """
    x, forgiven, link = np.clip(problem.y, *problem.box), 0.0, problem.loss.link
    for side in (HalfLine(problem, 1), HalfLine(problem, -1)):
        aim = side.way * wanted
        excess = np.where(side.is_open, np.maximum(aim - side.steepest, 0), 0.0)
        if np.any(excess > allowed + FADED * np.abs(side.first)):
            return None
        is_at_the_limit = side.is_open & (aim >= side.steepest - ADDING * np.abs(aim))
        aim = np.where(excess > 0, side.steepest, aim)
        aim -= is_at_the_limit * ADDING * np.abs(aim)  # an asymptote's own slope is never reached
        found = side.reaching(aim)
        if is_at_the_limit.any() and np.any(is_at_the_limit & side.diverges(aim, found)):
            return None
        x = np.where(side.first < aim, found, x)
        forgiven += np.sum(excess * np.abs(link(found) - link(side.start)), where=excess > 0)
    return x, forgiven


class HalfLine:
    """The terms above their data, or below. Slopes are taken outward, and so rise."""

    def __init__(self, problem: Problem, way: int) -> None:
        self._problem, self.way, end = problem, way, problem.box[way > 0]
        self.start = start = np.clip(problem.y, *problem.box)
        reach = min(FARTHEST * max(np.abs(problem.y).max(), 1.0), 1e300)
        far = np.clip(start + way * reach, *problem.box)
        far = np.maximum(far, start / FARTHEST) if problem.loss.traits.logarithmic else far
        is_at_zero = problem.loss.traits.logarithmic and way < 0 and end == 0  # log(x) has no end
        self.is_open = np.broadcast_to((way * (end - far) > 0) | is_at_zero, problem.n)
        if np.isnan(self.slopes(far)).any():  # a user's derivative may overflow far out
            far = bisect(lambda x: ~np.isnan(self.slopes(x)), start, far)[0]
        self._far, self.first, self.steepest = far, self.slopes(start), self.slopes(far)

    def slopes(self, x: Floats) -> Floats:
        """In the variable in which the loss is convex."""
        slopes = self.way * self._problem.terms.slopes(x, side=self.way)
        return slopes * x if self._problem.loss.traits.logarithmic else slopes

    def reaching(self, aim: Floats) -> Floats:
        """The first point with this slope, or else the last."""
        far = np.where(self.first < aim, self._far, self.start)
        return bisect(lambda x: self.slopes(x) < aim, self.start, far)[1]

    def diverges(self, aim: Floats, found: Floats) -> Bools:
        """Whether a slope nears its limit only as ``1 / x`` does, or more slowly. The term then has
        no least value, although floats reach the limit."""
        if self._problem.loss.traits.logarithmic:  # its slope nears the limit exponentially
            return np.zeros(aim.size, bool)
        near, far = (aim - self.slopes(self.start + k * (found - self.start)) for k in (1e-5, 1e-3))
        is_in_the_tail = far < NATIVE_TOL * np.maximum(np.abs(aim), aim - self.first)
        return is_in_the_tail & (far > 0) & (100 * far > 0.98 * near) & (found != self.start)


def _by_a_solve(
    problem: Problem, given: Multipliers, duals: Mapping[Hashable, list[Floats]]
) -> float:
    """If the Lagrangian falls without limit, or has no certified minimum, each slope is allowed its
    tolerance."""
    import cvxpy as cp

    model = problem.with_model().model
    assert model is not None
    x, kept = model.layout.variables[0].flatten(order="C"), dict(model.constraints)
    wanted, allowed = given.subgradient, _tolerance(given)
    # Multipliers of edges add up to zero, so an offset of the data need not enter their sum.
    center = problem.units.center
    costs = [*model.costs, -wanted @ (x - center)]
    for name, (dual, *_) in duals.items():
        stated: Any = residual(kept.pop(name))
        costs.append(dual.ravel() @ stated[0].flatten(order="C"))
        allowed = allowed + NATIVE_TOL * _size_of_slopes(problem, name, dual)
    free = problem.changed(order=Order.from_edges([], problem.n))
    outcome = None
    for forgiven in ([], [allowed @ cp.abs(x - problem.y)]):
        lagrangian = replace(model, costs=(*costs, *forgiven), constraints=kept)
        try:
            result = dispatch.solve(free.changed(model=lagrangian))
        except (UnboundedError, SolverError) as error:
            outcome = error
            continue
        if result.checked().ok:
            return result.objective() + center * float(np.sum(given.upper - given.lower))
        outcome = None
    if isinstance(outcome, UnboundedError):
        return -np.inf
    raise SolverError("The least of the Lagrangian could not be certified for these multipliers.")


def _size_of_slopes(problem: Problem, name: Hashable, dual: Floats) -> Any:
    """Of what a linear constraint adds to each entry of the Lagrangian's gradient."""
    from isocvx.expressions.lifting import affine_rows  # it loads SciPy

    assert problem.model is not None
    rows = affine_rows(problem.model.layout, problem.model.constraints[name].expr)
    return 0.0 if rows is None else (np.abs(dual.ravel()) @ abs(rows))[1:]
