"""From a CVXPY model to a separable loss, bounds and a coupling."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.expressions.parts import Curves, ParsedModel, SquaredTerms
from isocvx.kkt.certificate import CouplingDuals, Multipliers
from isocvx.kkt.check import restatement
from isocvx.kkt.check.shapes import second_multipliers
from isocvx.losses import Absolute, Chebyshev, Huber, Quantile, Separable, Squared
from isocvx.losses.composite import Composite, Summand
from isocvx.losses.objective import InModel
from isocvx.losses.quantile import Pinball
from isocvx.losses.terms import Terms
from isocvx.methods.result import Duals, Result
from isocvx.problem.problem import Coupling, MappedLoss, Problem
from isocvx.reductions import Reduction
from isocvx.results.lazy import Lazy
from isocvx.support.errors import NotNative
from isocvx.support.indexing import add_at, as_index, counting
from isocvx.support.types import EPS, Floats


class Recognize(Reduction):
    """It looks for native structure in the expressions, or in the matrix of GLS."""

    def accepts(self, problem: Problem) -> bool:
        return problem.is_general and problem.n > 0

    def apply(self, problem: Problem) -> Problem:
        if problem.design and (problem.design.basis.doubt or problem.loss.traits.minimax):
            raise NotNative("design=")
        self._stated, self._reading = problem, reading_of(problem)
        if self._reading.obstacles:
            raise NotNative(self._reading.obstacles[0])
        return restated(problem, self._reading)

    def invert(self, result: Result) -> Result:
        from isocvx.kkt.check.native import meets_the_rule_on_rows  # these load SciPy
        from isocvx.kkt.search import faces

        stated, x = self._stated, result.x
        cost = stated.model.cost(x) if stated.model else 0.0
        if stated.model and (fault := restatement.fault(stated, result.problem, x, cost)).residual:
            raise NotNative(f"a model whose reading did not pass its check ({fault.witness})")
        if stated.model and not meets_the_rule_on_rows(result.checked()):
            if not (checked := faces.sharpened(stated, x)).ok:
                raise NotNative("a native fit that holds only to the rounding of floats")
            return Result.of(stated, checked.x, result.method, checked)
        objective = Lazy(lambda: cost + stated.changed(model=None).objective(x))
        duals = Lazy(lambda: self._duals(result))
        return replace(result, problem=stated, duals=duals, objective=objective)

    def _duals(self, result: Result) -> Duals:
        """Each multiplier goes to the constraint that it came from."""
        certificate, model = result.checked().certificate, self._stated.model
        named = {name: np.zeros(own.shape) for name, own in self._reading.constraints.items()}
        if isinstance(certificate.subgradient, CouplingDuals):
            self._credit_coupling(named, certificate.subgradient)
        multipliers = self._credit_bounds(named, certificate.multipliers, result.problem)
        return Duals(
            multipliers, {name: named[name] for name in model.constraints} if model else {}
        )

    def _credit_coupling(self, named: dict[Hashable, Floats], given: CouplingDuals) -> None:
        if given.flow is None:
            return
        reading = self._reading
        ends = np.cumsum([part.tails.size for part in reading.differences], dtype=int)
        for part, flow in zip(reading.differences, np.split(given.flow, ends), strict=False):
            if part.source:
                part.source.credit(named, flow)
        for rows, duals in zip(reading.rows, given.of_rows, strict=True):
            rows.source.credit(named, duals)
        for shape, kinks in zip(reading.shapes, given.of_shapes, strict=True):
            shape.source.credit(named, np.maximum(second_multipliers(shape, kinks)[0], 0))

    def _credit_bounds(
        self, named: dict[Hashable, Floats], found: Multipliers, merged: Problem
    ) -> Multipliers:
        """A bound's multiplier stays with the stated bound if that binds. Otherwise it goes to the
        first constraint that does."""
        if not self._reading.bounds:
            return found
        lower = found.lower * (self._stated.lower == merged.lower)
        upper = found.upper * (self._stated.upper == merged.upper)
        left = {-1: found.lower - lower, 1: found.upper - upper}
        for points, value, way, source in self._reading.bounds:
            bound = np.broadcast_to(merged.upper if way > 0 else merged.lower, merged.n)
            binding, values = np.flatnonzero(bound[points] == value), np.zeros(points.size)
            first = binding[np.unique(points[binding], return_index=True)[1]]
            values[first], left[way][points[first]] = left[way][points[first]], 0.0
            source.credit(named, values)
        return replace(found, lower=lower, upper=upper)


def reading_of(problem: Problem) -> ParsedModel:
    """The model's reading, with the loss added to it unless that is separable."""
    reading = copy.copy(problem.model.reading) if problem.model else ParsedModel(problem.n)
    if (loss := problem.loss).traits.quadratic_form:
        from scipy import sparse

        reading.add_matrix(sparse.csr_array(loss.matrix), problem.y, loss)
    label = loss if loss.traits.black_box else _minimax_among_others(problem, reading)
    if label is not None:
        reading.obstacles, reading.has_whole_cost = [*reading.obstacles, label], False
    return reading


def _minimax_among_others(problem: Problem, reading: ParsedModel) -> Any:
    """The greatest residual is native only if it is all that there is. Otherwise, its label."""
    terms = reading.squares, reading.curves, reading.mapped, reading.quadratic
    has_others = any((*terms, reading.differences, reading.rows, reading.shapes))
    has_others |= reading.linear is not None
    if reading.minimax:
        return reading.minimax.label if has_others or not problem.loss.traits.expression else None
    if problem.loss.traits.minimax and has_others:
        return f"{problem.loss} together with a penalty or constraints"
    return None


def restated(problem: Problem, reading: ParsedModel) -> Problem:
    """All that was read of the problem. It is the same problem if there were no obstacles."""
    lower, upper = (_tightest(problem, reading, way) for way in (-1, 1))
    if problem.is_separable:
        problem.terms  # noqa: B018  (a parameter in a user's loss is read now)
    new, linear = _as_quantiles(problem, reading), None
    if new is None:
        new, linear = _with_point_terms(problem, reading), reading.linear
    parts = reading.differences, linear, reading.rows, reading.quadratic, reading.shapes
    span = problem.design.basis.columns if problem.design else None
    coupling = Coupling(*parts, _mapped_loss(problem, reading), span)
    is_needed = (
        not coupling.is_separable
        or coupling.linear is not None
        or not new.loss.traits.takes_weights
    )
    return new.changed(
        lower=lower,
        upper=upper,
        design=None,
        model=None,
        coupling=coupling if is_needed else None,
        has_y=True,
    )


def _mapped_loss(problem: Problem, reading: ParsedModel) -> MappedLoss | None:
    """All terms of linear functions, as a problem whose points are those functions."""
    from scipy import sparse

    if not reading.mapped:
        return None
    matrices = [matrix for matrix, _ in reading.mapped]
    own = ParsedModel(sum(matrix.shape[0] for matrix in matrices))
    points, start = counting(own.n), 0
    for _, part in reading.mapped:
        part = part._replace(points=points[start : (start := start + part.points.size)])
        own.squares.append(part) if isinstance(part, SquaredTerms) else own.curves.append(part)
    blank = Problem(np.zeros(own.n), problem.order, InModel(), (own.n,), (0.0, 0.0))
    whole = matrices[0] if len(matrices) == 1 else sparse.vstack(matrices, "csr")
    summand = np.repeat(np.arange(len(matrices)), [matrix.shape[0] for matrix in matrices])
    return MappedLoss(whole, _with_point_terms(blank, own), summand)


def _as_quantiles(problem: Problem, reading: ParsedModel) -> Problem | None:
    """If each point's terms, the linear one included, add up to a V."""
    curves, n = reading.curves, problem.n
    if not problem.loss.traits.expression or reading.squares or not curves:
        return None
    if any(part.slopes is None for part in curves):
        return None
    y, ends = np.zeros(n), np.zeros((2, n)) + (0.0 if reading.linear is None else reading.linear)
    for part in curves:
        y[as_index(part.points)] = part.near
        for total, slope in zip(ends, part.slopes or (), strict=True):
            add_at(total, part.points, part.weight * slope)
    weights, is_one_kink = ends[1] - ends[0], all(np.all(y[p.points] == p.near) for p in curves)
    if not (
        is_one_kink and weights.any() and np.all((ends[0] < 0) & (ends[1] > 0) | ~ends.any(axis=0))
    ):
        return None
    levels = np.where(weights > 0, -ends[0], np.nan) / np.where(weights > 0, weights, 1.0)
    level, is_even = float(np.nanmax(levels)), np.nanmax(levels) == np.nanmin(levels)
    loss = Quantile(level) if is_even and level < 1 else Pinball(np.nan_to_num(levels))
    rounding = 4 * EPS * np.abs(y).max() * any(part.plain is None for part in curves)
    return problem.with_data(y, weights, loss=loss, missing=None, y_rounding=rounding)


def _with_point_terms(problem: Problem, reading: ParsedModel) -> Problem:
    """A built-in loss wherever the terms add up to one, since those are solved fastest."""
    traits, squares, curves = problem.loss.traits, reading.squares, reading.curves
    if traits.minimax or (traits.separable and not squares and not curves):
        return problem
    if problem.missing is not None:
        problem = problem.changed(missing=None)
    if (minimax := reading.minimax) and not traits.separable:
        return problem.with_data(minimax.target, minimax.weight, loss=Chebyshev())
    if not curves and (traits.squares or not traits.separable):
        return _as_squares(problem, squares)
    near = problem.y.copy()
    for part in [] if traits.separable else curves:
        near[as_index(part.points)] = part.near
    is_one_atom = len(curves) == 1 and not (traits.separable or squares)
    built_in = _as_built_in(problem, curves[0], near) if is_one_atom else None
    return built_in or _as_composite(problem, reading, near)


def _as_squares(problem: Problem, squares: list[SquaredTerms]) -> Problem:
    if problem.loss.traits.squares:
        weights = 1.0 if problem.weights is None else problem.weights
        squares = [SquaredTerms(counting(problem.n), weights, problem.y), *squares]
    y, merged = _merged(problem.n, squares)
    rounding = 8 * EPS * float(max(y.max(), -y.min(), *map(abs, problem.y_range)))
    return problem.with_data(y, merged, loss=Squared(), y_rounding=rounding)


def _as_built_in(problem: Problem, part: Curves, y: Floats) -> Problem | None:
    """If the part is a plain absolute value or Huber function, once for each of its points."""
    if part.plain is None or np.bincount(part.points).max() > 1 or not np.max(part.weight) > 0:
        return None
    weights = np.bincount(part.points, np.broadcast_to(part.weight, part.points.shape), problem.n)
    if not hasattr(part.plain, "M"):
        return problem.with_data(y, weights, loss=Absolute())
    if not (delta := float(part.plain.M.value)):
        return None
    return problem.with_data(y, 2 * weights, loss=Huber(delta))  # cp.huber is twice ours


def _as_composite(problem: Problem, reading: ParsedModel, near: Floats) -> Problem:
    summands = [Summand(problem.terms)] if problem.is_separable else []
    if reading.squares:
        summands.append(Summand(merged := Squared().terms(*_merged(problem.n, reading.squares))))
        problem = problem.changed(y_rounding=8 * EPS * np.abs(merged.y).max())
    summands += [Summand(_terms_of(part), part.points) for part in reading.curves]
    return problem.with_data(near, None, loss=Composite(summands, None))


def _tightest(problem: Problem, reading: ParsedModel, way: int) -> Any:
    stated, combine = (problem.upper, np.minimum) if way > 0 else (problem.lower, np.maximum)
    bound = stated
    for points, value, _, _ in (part for part in reading.bounds if part.way == way):
        if _is_everywhere(points, problem.n):
            bound = combine(bound, value)
            continue
        if bound is stated or np.ndim(bound) == 0:
            bound = np.full(problem.n, bound)
        add_at(bound, points, value, combine)
    return float(np.min(bound)) if np.min(bound) == np.max(bound) else bound


def _is_everywhere(points: Any, n: int) -> bool:
    return isinstance(index := as_index(points), slice) and index == slice(0, n, 1)


def _terms_of(curves: Curves) -> Terms:
    size = curves.points.size
    weights = None if np.all(curves.weight == 1) else np.broadcast_to(curves.weight, size)
    near = np.broadcast_to(curves.near, size).copy()
    return Separable(lambda v, _: curves.terms(v)).terms(near, weights)


def _merged(n: int, squares: list[SquaredTerms]) -> tuple[Floats, Floats | None]:
    """The target and the weight of one square for each point. One with no weight keeps a target."""
    y = np.zeros(n)
    is_even = all(_is_everywhere(part.points, n) and np.ndim(part.weight) == 0 for part in squares)
    if is_even and (total := sum(part.weight for part in squares)):
        for _, weight, target in squares:
            y += weight / total * target
        return y, None if total == 1 else np.full(n, total)
    weights = np.zeros(n)
    for points, weight, _ in squares:
        add_at(weights, points, weight)
    divisors = np.where(weights > 0, weights, 1.0)
    for points, weight, target in squares:
        add_at(y, points, weight / divisors[as_index(points)] * target)
    for points, _, target in squares if not weights.all() else ():
        y[points] = np.where((weights[points] == 0) & (y[points] == 0), target, y[points])
    return y, weights
