"""Each part of a coupling: its term of the Lagrangian's gradient, and whether its duals suit x."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import QuadraticForm, Rows, Shape
from isocvx.kernels.balance import transposed_sums
from isocvx.kkt.check.constants import ADDING, NEARBY, OVERFLOW, PLACE, ROUNDING, SECANT, SHARE
from isocvx.kkt.check.findings import Finding, unless, worst
from isocvx.kkt.check.shapes import Kinks, rounding_of, second_multipliers
from isocvx.kkt.check.slopes import of_terms
from isocvx.losses.terms import Terms
from isocvx.problem.coupling import Image
from isocvx.support.types import EPS, Floats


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


def of_rows(rows: Rows, duals: Floats, x: Floats) -> Gradient:
    values, sizes = transposed(rows.matrix, duals)
    is_dense = isinstance(rows.matrix, np.ndarray)  # BLAS may add a long row up one by one
    excess = (np.sum(rows.matrix * x, axis=1) if is_dense else rows.matrix @ x) - rows.limit
    allowed = ROUNDING * (abs(rows.matrix) @ np.abs(x) + np.abs(rows.limit))
    is_met = np.where(rows.is_equality | (duals != 0), np.abs(excess), excess) <= allowed
    holds = is_met & (rows.is_equality | (duals >= 0))
    fault = unless(holds, "constraint", f"constraints[{rows.source.name!r}] is not met.")
    return Gradient(values, PLACE * sizes, (), fault)


def of_quadratic(form: QuadraticForm, residual: Floats | None, x: Floats) -> Gradient:
    residual = x - form.center if residual is None else residual
    place = np.abs(x) + np.abs(form.center)
    size = 2 * (abs(form.matrix) @ (np.abs(residual) + EPS * place))
    is_near = np.abs(residual - (x - form.center)) <= 2 * PLACE * place
    fault = unless(is_near, "multipliers", "The gradient is taken too far from x.")
    return Gradient(2 * (form.matrix @ residual), ROUNDING * size, (size,), fault)


def of_shape(shape: Shape, kinks: Kinks, x: Floats) -> Gradient:
    values, rounding, reach = np.zeros((3, x.size))
    flow, own = np.r_[0.0, kinks.flow, 0.0], rounding_of(shape, kinks, x)
    values[shape.points] = -np.diff(flow)
    rounding[shape.points] = PLACE * (np.abs(flow[:-1]) + np.abs(flow[1:]))
    # A knot's balance is a sum over the two stretches beside it, and has that sum's rounding.
    totals = ADDING * np.add.reduceat(np.abs(values[shape.points]), kinks.knots[:-1])
    rounding[shape.points[kinks.knots]] += np.r_[totals, 0.0] + np.r_[0.0, totals]
    reach[shape.points] = 0.0 if own is None else own
    holds = own is not None and second_multipliers(shape, kinks)[1]
    message = f"constraints[{shape.source.name!r}] is not met, or its duals do not suit x."
    return Gradient(values, rounding, (), unless(holds, "constraint", message), reach)


def of_image(image: Image, slopes: Floats, x: Floats) -> Gradient:
    """Each slope must be one of its term's, within the rounding of the term's argument."""
    (matrix, problem, summand), reach = image, _image_rounding(image.matrix, x)
    exact = matrix @ x
    inside = np.clip(exact, *problem.box)
    own = of_terms(problem, inside, reach)
    holds = (own.low <= slopes) & (slopes <= own.high) & (np.abs(inside - exact) <= reach)
    fault = unless(holds, "multipliers", "A term's slope is not the one at x.")
    slope, change = slope_and_change(problem.terms, inside, reach)
    own_sizes = slope + change / SHARE
    sizes = tuple(transposed(matrix, own_sizes * (summand == k))[1] for k in range(summand[-1] + 1))
    values, magnitudes = transposed(matrix, slopes)
    rounding = PLACE * magnitudes + EPS * SHARE * sum(sizes)
    return Gradient(values, rounding, sizes, worst(fault, own.breach))


def of_span(columns: Any, mix: Floats, normal: Floats, x: Floats) -> Gradient:
    """``x`` must lie in the span, and ``normal`` be orthogonal to it."""
    reach, (product, sizes) = 4 * _image_rounding(columns, mix), transposed(columns, normal)
    holds = np.all(np.abs(x - columns @ mix) <= reach) and np.all(
        np.abs(product) <= ROUNDING * sizes
    )
    fault = unless(holds, "constraint", "x is not the best fit of the form design @ b.")
    return Gradient(normal, ROUNDING * np.abs(normal), (), fault, reach)


def slope_and_change(terms: Terms, x: Floats, reach: Any) -> tuple[Floats, Floats]:
    """The size of each slope, and its change over a few hundred roundings, apart from any kink."""
    step = (
        NEARBY * np.abs(x) + NEARBY / PLACE * reach + SECANT * np.abs(x - terms.y) + np.spacing(0.0)
    )
    far_left, left, right, far_right = (terms.slopes(x + k * step) for k in (-2, -1, 1, 2))
    sizes = np.maximum(np.abs(left), np.abs(right)), np.minimum(left - far_left, far_right - right)
    return np.fmin(np.fmax(sizes[0], 0), OVERFLOW), np.fmin(np.fmax(sizes[1], 0), OVERFLOW)
