"""The subgradients of a recognized model: separable terms, and a coupling."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Differences, QuadraticForm, Rows, Shape
from isocvx.kernels.balance import transposed_sums
from isocvx.kkt.certificate import Multipliers, flow_rounding
from isocvx.kkt.check.cancellation import (
    ROW,
    SHARE,
    Flows,
    Sizes,
    Sums,
    is_plainly_met,
    neighbours,
    runaway,
)
from isocvx.kkt.check.findings import Finding, found, worst
from isocvx.kkt.check.shapes import Kinks, rounding_of, second_multipliers
from isocvx.kkt.check.slopes import PLACE, SLOPE, Residuals, Slopes, Support, of_terms
from isocvx.losses.terms import Terms
from isocvx.order.graphs import Network
from isocvx.problem.coupling import Coupling, Image
from isocvx.problem.problem import Problem
from isocvx.support.indexing import take
from isocvx.support.types import EPS, Bools, Floats


def multiplier_ranges(part: Differences, x: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest multiplier of each. A broken constraint has infinite ones."""
    short = part.shortfall(x)
    rounding = PLACE * np.abs(take(x, part.heads)) + PLACE * np.abs(take(x, part.tails))
    rounding *= (part.step != 0) | (part.weight < np.inf)  # an edge of an order is held exactly
    if np.ndim(part.is_quadratic) == 0 and part.is_quadratic:
        return 2 * part.weight * (short - rounding), 2 * part.weight * (short + rounding)
    low, high = (
        np.where(mask, part.weight, 0.0) for mask in (short > rounding, short >= -rounding)
    )
    if np.any(part.is_quadratic):
        curved = multiplier_ranges(part._replace(is_quadratic=True), x)
        low, high = np.where(part.is_quadratic, curved, (low, high))
    return low, high


class Gradient(NamedTuple):
    """Of all of a coupling but its differences. Each array may be the number 0."""

    values: Any = 0.0
    rounding: Any = 0.0
    sizes: tuple[Floats, ...] = ()  # of the gradient of each summand of the objective among them
    fault: Finding = Finding()
    reach: Any = 0.0  # how far x may be, by rounding, from a vector that has the stated form

    def plus(self, other: "Gradient") -> "Gradient":
        values, rounding = self.values + other.values, self.rounding + other.rounding
        reach = np.maximum(self.reach, other.reach)
        return Gradient(
            values, rounding, self.sizes + other.sizes, worst(self.fault, other.fault), reach
        )


def transposed(matrix: Any, vector: Floats) -> tuple[Floats, Floats]:
    """``vector @ matrix`` to the rounding of its terms, and the sum of their magnitudes."""
    if isinstance(matrix, np.ndarray):
        return (product := vector[0] * matrix[0]), np.abs(product)
    return transposed_sums((matrix.indptr, matrix.indices, matrix.data), vector, matrix.shape[1])


def _image_rounding(matrix: Any, x: Floats) -> Floats:
    return (PLACE + EPS * np.diff(matrix.indptr)) * (abs(matrix) @ np.abs(x))


def _unless(holds: Any, kind: str, message: str) -> Finding:
    return Finding() if np.all(holds) else found(np.inf, kind, message)


def _of_rows(rows: Rows, duals: Floats, x: Floats) -> Gradient:
    values, sizes = transposed(rows.matrix, duals)
    excess = rows.matrix @ x - rows.limit
    allowed = ROW * (abs(rows.matrix) @ np.abs(x) + np.abs(rows.limit))
    is_met = np.where(rows.is_equality | (duals != 0), np.abs(excess), excess) <= allowed
    holds = is_met & (rows.is_equality | (duals >= 0))
    fault = _unless(holds, "constraint", f"constraints[{rows.source.name!r}] is not met.")
    return Gradient(values, PLACE * sizes, (), fault)


def _of_quadratic(form: QuadraticForm, residual: Floats | None, x: Floats) -> Gradient:
    residual = x - form.center if residual is None else residual
    place = np.abs(x) + np.abs(form.center)
    size = 2 * (abs(form.matrix) @ (np.abs(residual) + EPS * place))
    is_near = np.abs(residual - (x - form.center)) <= 2 * PLACE * place
    fault = _unless(is_near, "multipliers", "The gradient is taken too far from x.")
    return Gradient(2 * (form.matrix @ residual), SLOPE * size, (size,), fault)


def _of_shape(shape: Shape, kinks: Kinks, x: Floats) -> Gradient:
    values, rounding, reach = np.zeros((3, x.size))
    flow, own = np.r_[0.0, kinks.flow, 0.0], rounding_of(shape, kinks, x)
    values[shape.points] = -np.diff(flow)
    rounding[shape.points] = PLACE * (np.abs(flow[:-1]) + np.abs(flow[1:]))
    # A knot's balance is a sum over the two stretches beside it, and has that sum's rounding.
    totals = 4 * EPS * np.add.reduceat(np.abs(values[shape.points]), kinks.knots[:-1])
    rounding[shape.points[kinks.knots]] += np.r_[totals, 0.0] + np.r_[0.0, totals]
    reach[shape.points] = 0.0 if own is None else own
    holds = own is not None and second_multipliers(shape, kinks)[1]
    message = f"constraints[{shape.source.name!r}] is not met, or its duals do not suit x."
    return Gradient(values, rounding, (), _unless(holds, "constraint", message), reach)


def _of_image(image: Image, slopes: Floats, x: Floats) -> Gradient:
    """Each slope must be one of its term's, within the rounding of the term's argument."""
    (matrix, problem, summand), reach = image, _image_rounding(image.matrix, x)
    exact = matrix @ x
    inside = np.clip(exact, *problem.box)
    own = of_terms(problem, inside, reach)
    holds = (own.low <= slopes) & (slopes <= own.high) & (np.abs(inside - exact) <= reach)
    fault = _unless(holds, "multipliers", "A term's slope is not the one at x.")
    slope, change = _slope_and_change(problem.terms, inside, reach)
    own_sizes = slope + change / SHARE
    sizes = tuple(transposed(matrix, own_sizes * (summand == k))[1] for k in range(summand[-1] + 1))
    values, magnitudes = transposed(matrix, slopes)
    rounding = PLACE * magnitudes + EPS * SHARE * sum(sizes)
    return Gradient(values, rounding, sizes, worst(fault, own.fault, own.breach))


def _of_span(columns: Any, mix: Floats, normal: Floats, x: Floats) -> Gradient:
    """``x`` must lie in the span, and ``normal`` be orthogonal to it."""
    reach, (product, sizes) = 4 * _image_rounding(columns, mix), transposed(columns, normal)
    holds = np.all(np.abs(x - columns @ mix) <= reach) and np.all(np.abs(product) <= SLOPE * sizes)
    fault = _unless(holds, "constraint", "x is not the best fit of the form design @ b.")
    return Gradient(normal, SLOPE * np.abs(normal), (), fault, reach)


@dataclass(frozen=True, eq=False)
class CouplingDuals(Support):
    """A multiplier, or a place for the gradient, for each part of a coupling."""

    of_rows: Sequence[Floats] = ()
    residual: Floats | None = None  # at which the quadratic form's gradient is taken
    flow: Floats | None = None  # the multiplier of each difference
    of_shapes: Sequence[Kinks] = ()
    of_image: Floats | None = None  # the slope of each term
    of_span: tuple[Floats, Floats] | None = None  # the coefficients of x, and a normal vector
    _known: list[Any] = field(default_factory=list)  # the last gradient, and what it was of

    def gradient(self, coupling: Coupling, x: Floats) -> Gradient:
        """Without the linear term, which is exact."""
        given = (
            coupling,
            x,
            self.of_rows,
            self.residual,
            self.of_shapes,
            self.of_image,
            self.of_span,
        )
        if not (self._known and all(a is b for a, b in zip(given, self._known[0], strict=True))):
            self._known[:] = given, self._gradient(coupling, x)
        return self._known[1]

    def _gradient(self, coupling: Coupling, x: Floats) -> Gradient:
        parts = [_of_rows(*pair, x) for pair in zip(coupling.rows, self.of_rows, strict=True)]
        parts += [_of_shape(*pair, x) for pair in zip(coupling.shapes, self.of_shapes, strict=True)]
        if coupling.quadratic:
            parts.append(_of_quadratic(coupling.quadratic, self.residual, x))
        if coupling.image:
            assert self.of_image is not None
            parts.append(_of_image(coupling.image, self.of_image, x))
        if coupling.span is not None:
            assert self.of_span is not None
            parts.append(_of_span(coupling.span, *self.of_span, x))
        return reduce(Gradient.plus, parts) if parts else Gradient()

    def whole_gradient(self, coupling: Coupling, x: Floats) -> Gradient:
        rest, linear = self.gradient(coupling, x), coupling.linear
        return rest if linear is None else rest.plus(Gradient(linear, PLACE * np.abs(linear)))

    def slopes(self, problem: Problem, x: Floats, multipliers: Multipliers | None) -> Slopes:
        assert problem.coupling is not None and self.flow is not None
        coupling, flow = problem.coupling, self.flow
        rest, edges = self.whole_gradient(coupling, x), Network(*coupling.table[:2], x.size)
        own = of_terms(problem, x, rest.reach)
        low, high = multiplier_ranges(coupling.table, x)
        breach = runaway_of(problem, x)
        if not np.all((low <= flow) & (flow <= high) & np.isfinite(flow)):
            message = "x breaks a constraint, or a dual does not suit its step."
            breach = found(np.inf, "constraint", message)
        values = rest.values - edges.intake(flow)
        rounding = rest.rounding + flow_rounding(edges, flow)
        low, high = own.low + values - rounding, own.high + values + rounding
        return Slopes(
            low, own.aim + values, high, worst(own.fault, rest.fault), worst(own.breach, breach)
        )

    def sums(self, problem: Problem, x: Floats, slopes: Slopes) -> Sums:
        assert problem.coupling is not None and self.flow is not None
        coupling, table, points = problem.coupling, problem.coupling.table, np.arange(x.size)
        rest = self.gradient(coupling, x)
        own, reach = of_terms(problem, x, rest.reach), np.broadcast_to(rest.reach, x.size)
        rounding = rest.rounding + np.zeros(x.size)
        entries: list[tuple[Any, ...]] = []
        for terms, at in problem.terms.summands:
            slope, change = _slope_and_change(terms, x[at], reach[at])
            rounding += SLOPE * np.bincount(points[at], slope, x.size)
            entries.append((points[at], slope + change / SHARE, change > 0, False, False))
        entries += [(points, size, True, True, False) for size in rest.sizes]
        if (linear := coupling.linear) is not None:
            entries.append(
                (
                    points,
                    np.abs(linear),
                    False,
                    True,
                    abs(linear.sum()) < 1e-9 * np.abs(linear).sum(),
                )
            )
        entries.append(
            (table.tails, np.abs(self.flow) * (table.weight < np.inf), False, True, True)
        )
        columns = [np.broadcast_arrays(k, *entry) for k, entry in enumerate(entries)]
        is_free = table.is_quadratic | (self.flow < table.weight * (1 - 1e-9))
        return Sums(
            own.low + rest.values - rest.rounding,
            own.high + rest.values + rest.rounding,
            rounding,
            Sizes(*map(np.concatenate, zip(*columns, strict=True))),
            self._ties(coupling, x.size),
            linear,
            Flows(Network(*table[:2], x.size), self.flow, is_free),
        )

    def _ties(self, coupling: Coupling, n: int) -> Network:
        pairs = [(shape.points[:-1], shape.points[1:]) for shape in coupling.shapes]
        for rows, duals in zip(coupling.rows, self.of_rows, strict=True):
            pairs.append(neighbours(rows.matrix[duals != 0]))
        if coupling.quadratic:
            pairs.append(coupling.quadratic.matrix.nonzero())
        if coupling.image:
            pairs.append(neighbours(coupling.image.matrix))
        if coupling.span is not None:
            pairs.append(neighbours(coupling.span.T.tocsr()))
        tails, heads = (np.concatenate([np.zeros(0, int), *(p[k] for p in pairs)]) for k in (0, 1))
        return Network(tails, heads, n)

    def residuals(self, problem: Problem, x: Floats, total: Floats) -> Residuals:
        assert problem.coupling is not None and self.flow is not None
        coupling, table = problem.coupling, problem.coupling.table
        values = self.whole_gradient(coupling, x).values
        values = values - Network(*table[:2], x.size).intake(self.flow)
        is_hard, equalities = table.weight == np.inf, []
        inequalities = [(self.flow[is_hard], -table.shortfall(x)[is_hard])]
        for rows, duals in zip(coupling.rows, self.of_rows, strict=True):
            slack = rows.limit - rows.matrix @ x
            equalities.append(np.abs(slack)) if rows.is_equality else inequalities.append(
                (duals, slack)
            )
        for shape, kinks in zip(coupling.shapes, self.of_shapes, strict=True):
            duals, factor = second_multipliers(shape, kinks)[0], shape.source.factor
            slack = shape.way * np.diff(np.diff(x[shape.points]) / shape.gaps)
            inequalities.append((duals / factor, slack * factor))
        stationarity = super().residuals(problem, x, total - values).stationarity
        return Residuals(stationarity, tuple(inequalities), tuple(equalities))


def runaway_of(problem: Problem, x: Floats) -> Finding:
    coupling = problem.coupling
    assert coupling is not None

    def is_met() -> bool:
        table = coupling.table
        pairs = [(np.where(table.weight == np.inf, table.shortfall(x), 0.0), table.step)]
        for matrix, limit, is_equality, _ in coupling.rows:
            pairs.append(((np.abs if is_equality else np.positive)(matrix @ x - limit), limit))
        return all(is_plainly_met(*pair) for pair in pairs)

    def is_curved() -> Bools:
        return _slope_and_change(problem.terms, x, 0.0)[1] > 0

    return runaway(problem, x, coupling.longest(), is_curved, is_met)


def _slope_and_change(terms: Terms, x: Floats, reach: Any) -> tuple[Floats, Floats]:
    """The size of each slope, and its change over a few hundred roundings, apart from any kink."""
    step = 256 * EPS * np.abs(x) + 16 * reach + 1e-7 * np.abs(x - terms.y) + np.spacing(0.0)
    far_left, left, right, far_right = (terms.slopes(x + k * step) for k in (-2, -1, 1, 2))
    sizes = np.maximum(np.abs(left), np.abs(right)), np.minimum(left - far_left, far_right - right)
    return np.fmin(np.fmax(sizes[0], 0), 1e290), np.fmin(np.fmax(sizes[1], 0), 1e290)
