"""The check for least squares on chains. It takes one pass, and needs no multipliers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.kernels import balance
from isocvx.kkt.certificate import Certificate, CouplingDuals, Multipliers, frozen
from isocvx.kkt.check import Checked
from isocvx.kkt.check.constants import ADDING, NATIVE_TOL, NEARBY, PLACE, SHARE
from isocvx.kkt.check.coupling import multiplier_ranges, size_of_x, whole_gradient
from isocvx.kkt.check.findings import Verdict
from isocvx.order.batch import Batch
from isocvx.order.chain import Chain
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats

ALLOWED = PLACE / 2, ADDING  # half of PLACE, so that the general check would agree
PASSED = Verdict.faultless(NATIVE_TOL)


def check(
    problem: Problem, x: Floats, tol: float, duals: CouplingDuals | None = None
) -> Checked | None:
    """None if ``x`` does not pass, or if the problem is of another kind."""
    if not problem.loss.traits.squares or problem.is_general or not (layout := _layout(problem)):
        return None
    x, (in_turn, length), coupling, rest = frozen(x), layout, None, 0.0

    def laid_out(values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return read_only(in_turn(values))
        return None if values is None else read_only(np.array([values], float))

    if problem.coupling:
        if not (problem.gaps and duals):
            return None
        rest, rounding, sizes, fault, _ = whole_gradient(problem.coupling, duals, x)
        if fault.residual or (problem.weight_range[0] == 0 and size_of_x(problem, x).residual):
            return None
        # The limit on rounding goes by the loss's gradient, or by that of the only summand.
        is_alone = len(sizes) == 1 and problem.weight_range[1] == 0
        size = sizes[0] if is_alone and problem.coupling.linear is None else 0.0
        gaps = tuple(map(read_only, problem.gaps[:6]))
        coupling = gaps, tuple(map(laid_out, (rest, rounding, size))), SHARE, NEARBY / PLACE
    points = laid_out(x), laid_out(problem.y), laid_out(problem.weights)
    bounds = (laid_out(problem.lower), laid_out(problem.upper)) if problem.has_bounds else None
    if not balance.is_optimal(*points, *ALLOWED, bounds, length, coupling, None):
        return None

    def certificate() -> Certificate:
        """The same pass once more, and then one back."""
        ranges, gradient = np.empty((2, x.size)), x - problem.y
        gradient *= 2 if problem.weights is None else 2 * problem.weights
        balance.is_optimal(*points, *ALLOWED, bounds, length, coupling, ranges)
        ends = bounds or (laid_out(-np.inf), laid_out(np.inf))
        gradient = laid_out(gradient + rest if coupling else gradient)
        balance.settle_multipliers(points[0], gradient, ends, length, ranges)
        return _by_edge(problem, x, duals, in_turn, *ranges)

    return Checked(problem, x, Verdict.faultless(tol), Lazy(certificate))


def verdict_on_rows(rows: Floats, way: int, lower: float, upper: float) -> Verdict | None:
    """The same pass, for a chain whose ``x``, ``y`` and weights are the rows of one array."""
    return PASSED if balance.rows_are_optimal(rows, way, lower, upper, *ALLOWED) else None


def _layout(problem: Problem) -> tuple[Callable[[Any], Any], int] | None:
    """How to lay values out as consecutive chains, and the length of each."""
    if problem.coupling:
        return problem.gaps and (problem.gaps.take, problem.n)
    batch = problem.structure if isinstance(problem.structure, Batch) else None
    chain = (batch.single if batch else problem.structure).chain
    if chain is None or chain.tied is not None:
        return None
    return chain.take if batch is None else batch.in_slices, chain.n


def _by_edge(
    problem: Problem,
    x: Floats,
    duals: CouplingDuals | None,
    in_turn: Callable[[Any], Any],
    need: Floats,
    of_bounds: Floats,
) -> Certificate:
    """From the net multiplier of each gap to those of the edges and differences across it."""
    structure, edges, place = problem.structure, problem.structure.network, None
    is_in_turn = (
        isinstance(structure, Chain) and structure.sequence is None and structure.increasing
    )
    if not (problem.gaps.points is None if problem.gaps else is_in_turn):
        place = np.empty(x.size, np.int64)
        place[in_turn(np.arange(x.size))] = np.arange(x.size)
        of_bounds = of_bounds[place]

    def shares(tails: Any, heads: Any, capacity: Floats) -> Floats:
        ends = (tails, heads) if place is None else (place[tails], place[heads])
        tails, heads = (read_only(np.ascontiguousarray(v)) for v in ends)
        return balance.share_out(tails, heads, capacity, need)

    parts = problem.coupling.differences if problem.coupling else []
    if len(parts) > 8 and problem.coupling:  # they come from a loop
        parts = [problem.coupling.table]
    with np.errstate(all="ignore"):
        ranges = [multiplier_ranges(part, x) for part in parts]
    for part, (least, _) in zip(parts, ranges, strict=True):  # each has at least its least
        tails, heads = part[:2] if place is None else (place[part.tails], place[part.heads])
        need -= np.bincount(np.minimum(tails, heads), least * (heads - tails), x.size)
    if is_in_turn and not duals:
        flow = need[:-1].copy()
    else:
        flow = shares(edges.tails, edges.heads, np.where(structure.tight(x), np.inf, 0.0))
    if duals:
        flows = [
            np.minimum(least + shares(part.tails, part.heads, most - least), most)
            for part, (least, most) in zip(parts, ranges, strict=True)
        ]
        duals = replace(duals, flow=np.concatenate([np.zeros(0), *flows]))
    lower, upper = np.maximum(of_bounds, 0.0), np.maximum(0.0 - of_bounds, 0.0)
    return Certificate(x, Multipliers(edges, flow, lower, upper), duals)
