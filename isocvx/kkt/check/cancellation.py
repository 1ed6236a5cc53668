"""The limit on what rounding may excuse.

The check allows each sum the rounding of its terms. But the search chooses the multipliers and
``x``, so it could make those terms as large as it likes; and a heavy penalty can swamp the loss. So
no rounding is forgiven beyond ``SHARE`` of a size that the problem itself sets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isocvx.kernels.balance import exact_totals
from isocvx.kkt.certificate import Multipliers, flow_rounding
from isocvx.kkt.check.findings import Finding, found, peak
from isocvx.kkt.check.slopes import UNDERFLOW
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.support.matrices import is_well_conditioned
from isocvx.support.types import EPS, Bools, Floats, Ints

SHARE = 1e-6
HEAVIEST = 100
ROW = 64 * EPS  # the share of its terms by which a row may be broken


class Sizes(NamedTuple):
    """Entries that add up to the size of each summand's gradient at each point."""

    summands: Ints
    points: Ints
    sizes: Floats
    is_curved: Bools
    is_shared: Bools  # whether the term holds several unknowns, and so is flat in some direction
    is_difference: Bools  # whether the term stays the same if all points move together


class Flows(NamedTuple):
    """``is_free`` marks the multipliers that would still be valid if they changed a little."""

    edges: Network
    flow: Floats
    is_free: Bools


class Sums(NamedTuple):
    """The gradient of the Lagrangian, less the order and the bounds, in parts.

    ``low`` and ``high`` enclose the terms that were rounded, and lie ``rounding`` beyond them.
    ``exact`` and the ``flows`` are exact numbers, which are summed before they are rounded.
    """

    low: Floats
    high: Floats
    rounding: Floats
    sizes: Sizes
    parts: Ints  # a label for each point, shared by those that terms or active constraints connect
    exact: Floats | None = None
    flows: Flows | None = None
    hessian: Callable[[], Any] | None = None  # of all the shared curved terms, as a sparse matrix
    tolerance: Any = 0.0  # how much more than that rounding the balance may have been allowed


def neighbours(matrix: Any) -> tuple[Ints, Ints]:
    """Pairs of columns that connect all those of each row, of a CSR matrix or one dense row."""
    if isinstance(matrix, np.ndarray):
        return (columns := np.flatnonzero(matrix))[:-1], columns[1:]
    is_same = np.ones(matrix.indices.size + 1, bool)
    is_same[matrix.indptr] = False
    return matrix.indices[:-1][is_same[1:-1]], matrix.indices[1:][is_same[1:-1]]


def limits(sums: Sums, edges: Network, heaviest: float) -> Floats:
    """The most that is forgiven at each point: ``SHARE`` of a mean gradient in its connected part.

    That is the gradient of the lightest summand, or of the curved terms if it is greater. A curved
    term of several unknowns counts as at most ``heaviest`` times the lightest summand, which alone
    decides the directions in which it is flat. Differences count only where there is nothing else,
    since they drop out of a block's balance.
    """
    joined = Network(sums.parts[edges.tails], sums.parts[edges.heads], sums.parts.max() + 1)
    part = joined.components(np.ones(edges.tails.size, bool))[sums.parts]
    summands, points, sizes, is_curved, is_shared, is_difference = sums.sizes
    count, where = part.max() + 1, part[points]
    has_others = np.bincount(where, sizes * ~is_difference, count) > 0
    sizes = sizes * ~(is_difference & has_others[where])
    keys, cells = summands * count + where, np.arange((summands.max(initial=0) + 1) * count)
    if cells.size > 8 * keys.size:
        cells, keys = np.unique(keys, return_inverse=True)
    means = np.bincount(keys, sizes, cells.size) / np.bincount(keys, sizes > 0, cells.size)
    lightest, members = np.full(count, np.inf), np.bincount(part)
    np.fmin.at(lightest, cells % count, means)
    own, shared = (
        np.bincount(where, sizes * (is_curved & v), count) for v in (~is_shared, is_shared)
    )
    shared = np.minimum(shared / members, heaviest * lightest)
    return SHARE * np.maximum(np.maximum(lightest, shared), own / members)[part] + 4 * UNDERFLOW


def swamped(problem: Problem, x: Floats, multipliers: Multipliers, sums: Sums) -> Finding:
    """Whether the balance rests on more rounding than the limit."""
    finding = _swamped(problem, x, multipliers, sums, HEAVIEST)
    if finding.residual and sums.hessian and _is_firm(sums.hessian(), multipliers):
        return _swamped(problem, x, multipliers, sums, np.inf)
    return finding


def _is_firm(hessian: Any, multipliers: Multipliers) -> bool:
    """Whether no direction that keeps the loaded edges tight is nearly flat."""
    return is_well_conditioned(hessian, multipliers.edges.components(multipliers.flow > 0), 1e-7)


def _swamped(
    problem: Problem, x: Floats, multipliers: Multipliers, sums: Sums, heaviest: float
) -> Finding:
    """A heavy multiplier that is free can make up for any small error between its two ends. So
    those ends count as one point, in whose balance it drops out. That balance must hold to the
    limit, however the rounding fell. Among the heavy multipliers themselves, the lighter ones are
    tested in the same way, with only the heavier ones taken out.
    """
    own = Flows(multipliers.edges, multipliers.flow, np.ones(multipliers.flow.size, bool))
    parts = [own] if sums.flows is None else [own, sums.flows]
    tails, heads, flow, is_free = (
        np.concatenate(column)
        for column in zip(*((*p.edges[:2], *p[1:]) for p in parts), strict=True)
    )
    flows = Flows(Network(tails, heads, x.size), flow, is_free)
    limit = limits(sums, flows.edges.only(flow != 0), heaviest)
    exact = np.zeros(x.size) if sums.exact is None else sums.exact
    forgiven = sums.rounding + flow_rounding(flows.edges, flow) + 16 * EPS * np.abs(exact)
    if np.all(forgiven + sums.tolerance <= limit):
        return Finding()
    threshold, is_strict = limit[tails] / (1024 * EPS), True
    while (is_heavy := is_free & (np.abs(flow) > threshold)).any() or is_strict:
        group = flows.edges.components(is_heavy)
        excess, rounding = _imbalance(problem, x, sums._replace(exact=exact), flows, group)
        excess += rounding + 2 * np.bincount(group, sums.rounding) if is_strict else -rounding
        k, size = peak((excess - np.bincount(group, limit))[group])
        if size:
            message = (
                f"At point {k}, large terms cancel, and their rounding hides the loss's slope."
            )
            return found(np.inf, "multipliers", message, k)
        threshold, is_strict = threshold / SHARE, False
    return Finding()


def _imbalance(
    problem: Problem, x: Floats, sums: Sums, flows: Flows, group: Ints
) -> tuple[Floats, Floats]:
    """How far each group is from balance, and the rounding of that. A bound takes up any excess."""
    assert sums.exact is not None
    size, tails, heads = group.max() + 1, group[flows.edges.tails], group[flows.edges.heads]
    flow = flows.flow * (tails != heads)
    places, values = np.r_[group, tails, heads], np.r_[sums.exact, flow, -flow]
    total = exact_totals(places, values, size) if flow.size else sums.exact
    rounding = flow_rounding(Network(tails, heads, size), flow * flows.is_free)
    rounding += 4 * EPS * (np.abs(total) + EPS * np.bincount(places, np.abs(values)))
    low = np.bincount(group, np.where(x == problem.lower, -np.inf, sums.low))
    high = np.bincount(group, np.where(x == problem.upper, np.inf, sums.high))
    return np.maximum(low + total, -high - total), rounding


def is_plainly_met(excess: Floats, constants: Floats) -> bool:
    """Whether each constraint that has a constant holds to a small share of it."""
    return bool(np.all((excess <= 1e-3 * np.abs(constants)) | (constants == 0)))


def runaway(
    problem: Problem,
    x: Floats,
    longest: float,
    is_curved: Callable[[], Bools],
    is_met: Callable[[], bool],
) -> Finding:
    """Whether ``x`` is so large that its rounding hides the constants of the constraints.

    ``longest`` is the greatest length that the model states. The data count too, and so do the
    points that a curved term of their own holds in place. A bound counts only if the constraints
    are plainly met, since a far one is often a mere stand-in for infinity.
    """
    longest, farthest = max(longest, *map(abs, problem.y_range)), np.abs(x).max()
    if longest == 0 or ROW * farthest <= SHARE * longest:
        return Finding()
    at_bounds = np.abs(x).max(where=(x == problem.lower) | (x == problem.upper), initial=0.0)
    if ROW * farthest <= SHARE * at_bounds and is_met():
        return Finding()
    if ROW * farthest <= SHARE * np.abs(x).max(where=is_curved(), initial=0.0):
        return Finding()
    message = f"x reaches {farthest:.3g}, where its rounding hides the problem's own numbers."
    return found(np.inf, "constraint", message)
