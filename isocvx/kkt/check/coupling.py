"""The subgradients of a recognized model: separable terms, and a coupling."""

from functools import partial, reduce
from typing import Any

import numpy as np

from isocvx.expressions.parts import Differences
from isocvx.kkt.certificate import CouplingDuals, flow_rounding
from isocvx.kkt.check import gradients
from isocvx.kkt.check.cancellation import Flows, Sizes, Sums, too_far
from isocvx.kkt.check.constants import DIGITS, PLACE, ROUNDING, SHARE
from isocvx.kkt.check.findings import Finding, unless, worst
from isocvx.kkt.check.gradients import Gradient
from isocvx.kkt.check.slopes import Slopes, of_terms
from isocvx.order.graphs import Network
from isocvx.problem.coupling import Coupling
from isocvx.problem.problem import Problem
from isocvx.support.indexing import take
from isocvx.support.types import Bools, Floats, Ints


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


def _gradient(coupling: Coupling, given: CouplingDuals, x: Floats) -> Gradient:
    """Without the linear term, which is exact."""
    parts = [gradients.of_rows(*pair, x) for pair in zip(coupling.rows, given.of_rows, strict=True)]
    parts += [
        gradients.of_shape(*pair, x) for pair in zip(coupling.shapes, given.of_shapes, strict=True)
    ]
    if coupling.quadratic:
        parts.append(gradients.of_quadratic(coupling.quadratic, given.residual, x))
    if coupling.image:
        assert given.of_image is not None
        parts.append(gradients.of_image(coupling.image, given.of_image, x))
    if coupling.span is not None:
        assert given.of_span is not None
        parts.append(gradients.of_span(coupling.span, *given.of_span, x))
    return reduce(Gradient.plus, parts) if parts else Gradient()


def whole_gradient(coupling: Coupling, given: CouplingDuals, x: Floats) -> Gradient:
    return _with_linear(_gradient(coupling, given, x), coupling.linear)


def _with_linear(rest: Gradient, linear: Floats | None) -> Gradient:
    return rest if linear is None else rest.plus(Gradient(linear, PLACE * np.abs(linear)))


def slopes(problem: Problem, x: Floats, given: CouplingDuals) -> Slopes:
    """The terms' own slopes, plus the gradient of each other part under its duals."""
    assert problem.coupling is not None and given.flow is not None
    coupling, flow = problem.coupling, given.flow
    rounded = _gradient(coupling, given, x)
    rest, edges = _with_linear(rounded, coupling.linear), Network(*coupling.table[:2], x.size)
    own = of_terms(problem, x, rest.reach)
    least, most = multiplier_ranges(coupling.table, x)
    suits = (least <= flow) & (flow <= most)
    breach = unless(suits, "constraint", "x breaks a constraint, or a dual does not suit its step.")
    breach = worst(own.breach, breach, size_of_x(problem, x))
    values = rest.values - edges.intake(flow)
    rounding = rest.rounding + flow_rounding(edges, flow)
    low, high = own.low + values - rounding, own.high + values + rounding
    sums = partial(_sums, problem, x, given, own, rounded)
    return Slopes(low, own.aim + values, high, rest.fault, breach, sums)


def _sums(problem: Problem, x: Floats, given: CouplingDuals, own: Slopes, rest: Gradient) -> Sums:
    assert problem.coupling is not None and given.flow is not None
    coupling, table, points = problem.coupling, problem.coupling.table, np.arange(x.size)
    linear = np.zeros(x.size) if coupling.linear is None else coupling.linear
    reach, rounding = np.broadcast_to(rest.reach, x.size), rest.rounding + np.zeros(x.size)
    summands: list[tuple[Any, ...]] = []  # each as the fields of Sizes, after the first
    for terms, at in problem.terms.summands:
        slope, change = gradients.slope_and_change(terms, x[at], reach[at])
        rounding += ROUNDING * np.bincount(points[at], slope, x.size)
        summands.append((points[at], slope + change / SHARE, change > 0, False, False))
    summands += [(points, size, True, True, False) for size in rest.sizes]
    if coupling.linear is not None:
        is_difference = abs(linear.sum()) < DIGITS * np.abs(linear).sum()
        summands.append((points, np.abs(linear), False, True, is_difference))
    summands.append((table.tails, np.abs(given.flow) * (table.weight < np.inf), False, True, True))
    columns = [np.broadcast_arrays(k, *summand) for k, summand in enumerate(summands)]
    is_free = table.is_quadratic | (given.flow < table.weight * (1 - DIGITS))
    return Sums(
        own.low + rest.values - rest.rounding,
        own.high + rest.values + rest.rounding,
        rounding,
        Sizes(*map(np.concatenate, zip(*columns, strict=True))),
        _parts(coupling, given, x.size),
        partial(_hessian, coupling, x) if coupling.quadratic or coupling.image else None,
        Flows(Network(*table[:2], x.size), given.flow, is_free, linear),
    )


def _parts(coupling: Coupling, given: CouplingDuals, n: int) -> Ints:
    pairs = [(shape.points[:-1], shape.points[1:]) for shape in coupling.shapes]
    for rows, duals in zip(coupling.rows, given.of_rows, strict=True):
        pairs.append(_neighbours(rows.matrix[duals != 0]))
    if coupling.quadratic:
        pairs.append(coupling.quadratic.matrix.nonzero())
    if coupling.image:
        pairs.append(_neighbours(coupling.image.matrix))
    if coupling.span is not None:
        pairs.append(_neighbours(coupling.span.T.tocsr()))
    tails, heads = (np.concatenate([np.zeros(0, int), *(p[k] for p in pairs)]) for k in (0, 1))
    return Network(tails, heads, n).components(np.ones(tails.size, bool))


def _neighbours(matrix: Any) -> tuple[Ints, Ints]:
    """Pairs of columns that connect all those of each row, of a CSR matrix or one dense row."""
    if isinstance(matrix, np.ndarray):
        return (columns := np.flatnonzero(matrix))[:-1], columns[1:]
    is_same = np.ones(matrix.indices.size + 1, bool)
    is_same[matrix.indptr] = False
    return matrix.indices[:-1][is_same[1:-1]], matrix.indices[1:][is_same[1:-1]]


def _hessian(coupling: Coupling, x: Floats) -> Any:
    parts = [2 * coupling.quadratic.matrix] if coupling.quadratic else []
    if coupling.image:
        matrix, terms = coupling.image.matrix, coupling.image.problem.terms
        curvatures = terms.curvatures(image := matrix @ x, float(np.abs(image - terms.y).max()))
        parts.append(matrix.T @ matrix.multiply(curvatures[:, None]))
    return sum(parts[1:], parts[0])


def size_of_x(problem: Problem, x: Floats) -> Finding:
    def is_curved() -> Bools:
        return gradients.slope_and_change(problem.terms, x, 0.0)[1] > 0

    assert problem.coupling is not None
    return too_far(problem, x, problem.coupling.longest(), is_curved)
