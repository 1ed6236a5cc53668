"""The limit on what rounding may excuse.

The check allows each sum the rounding of its terms. But the search chooses the multipliers and
``x``, so it could make those terms as large as it likes; and a heavy term can hide a light one. So
each point must balance to ``SHARE`` of the terms that decide where it lies, however the rounding
fell. And the rounding of ``x`` must stay below ``SHARE`` of the problem's own lengths.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isocvx.kernels.balance import exact_totals
from isocvx.kkt.certificate import Multipliers, flow_rounding
from isocvx.kkt.check.constants import (
    ADDING,
    CONDITIONED,
    HEAVIEST,
    HEAVY,
    ROUNDING,
    SHARE,
    TWICE,
    UNDERFLOW,
)
from isocvx.kkt.check.findings import Finding, found, peak, unless
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.support.matrices import is_well_conditioned
from isocvx.support.types import Bools, Floats, Ints


class Sizes(NamedTuple):
    """Entries that add up to the size of each summand's gradient at each point."""

    summands: Ints
    points: Ints
    sizes: Floats
    is_curved: Bools
    is_shared: Bools  # whether the term holds several unknowns, and so is flat in some direction
    is_difference: Bools  # whether the term stays the same if all points move together


class Flows(NamedTuple):
    """The exact numbers of a balance, which are summed before they are rounded."""

    edges: Network
    flow: Floats
    is_free: Bools  # whether the multiplier would still be valid if it changed a little
    linear: Floats  # by point

    @classmethod
    def of(cls, multipliers: Multipliers, more: "Flows | None" = None) -> "Flows":
        (tails, heads, n), flow = multipliers.edges, multipliers.flow
        if more is None:
            return cls(multipliers.edges, flow, np.ones(flow.size, bool), np.zeros(n))
        edges = Network(np.r_[tails, more.edges.tails], np.r_[heads, more.edges.heads], n)
        is_free = np.r_[np.ones(flow.size, bool), more.is_free]
        return cls(edges, np.r_[flow, more.flow], is_free, more.linear)


class Sums(NamedTuple):
    """The gradient of the Lagrangian, less the order and the bounds, in parts.

    ``low`` and ``high`` enclose the terms that were rounded, and lie ``rounding`` beyond them.
    """

    low: Floats
    high: Floats
    rounding: Floats
    sizes: Sizes
    parts: Ints  # a label for each point, shared by those that terms or active constraints connect
    hessian: Callable[[], Any] | None  # of all the shared curved terms, as a sparse matrix
    flows: Flows | None = None


def hidden_slope(problem: Problem, x: Floats, multipliers: Multipliers, sums: Sums) -> Finding:
    """Whether the balance rests on more rounding than the limit.

    Here a block is what free multipliers hold together. If the Hessian has no flat direction that
    keeps the order's loaded edges tight, then no curved term counts as shared.
    """
    flows, entries = Flows.of(multipliers, sums.flows), sums.sizes
    part = _connected(sums.parts, flows.edges.only(flows.flow != 0))
    block = flows.edges.components(flows.is_free & (flows.flow != 0))
    finding = _beyond(problem, x, sums, flows, _limits(entries, part, block))
    if finding.residual and sums.hessian:
        tied = multipliers.edges.components(multipliers.flow > 0)
        if is_well_conditioned(sums.hessian(), tied, CONDITIONED):
            entries = entries._replace(is_shared=np.zeros_like(entries.is_shared))
            return _beyond(problem, x, sums, flows, _limits(entries, part, block))
    return finding


def _connected(parts: Ints, edges: Network) -> Ints:
    joined = Network(parts[edges.tails], parts[edges.heads], parts.max() + 1)
    return joined.components(np.ones(edges.tails.size, bool))[parts]


def _limits(entries: Sizes, part: Ints, block: Ints) -> Floats:
    """The most that is forgiven at each point: ``SHARE`` of a mean gradient.

    A connected part may have a direction that only its lightest summand decides, so that summand
    sets the limit. A summand's curved terms raise it, but only in the blocks that the summand
    reaches. Shared ones may be flat there too, and so raise it at most ``HEAVIEST`` times.
    Differences count only where there is nothing else, since they drop out of a block's balance.
    """
    summands, points, sizes, is_curved, is_shared, is_difference = entries
    where, count = part[points], part.max() + 1
    has_others = np.bincount(where, sizes * ~is_difference, count) > 0
    sizes = sizes * ~(is_difference & has_others[where])
    cells = summands * count + where  # one for each summand in each part
    if cells.max(initial=0) > 8 * cells.size:  # most numbers would go unused
        cells = np.unique(cells, return_inverse=True)[1]

    def means(is_counted: Bools | bool) -> Floats:
        """For each entry, that of its summand in its part. It is NaN for an entry of zero."""
        of_cells = np.bincount(cells, sizes * is_counted) / np.bincount(cells, sizes > 0)
        return np.where(sizes > 0, of_cells[cells], np.nan)

    def of_curved(is_counted: Bools) -> Floats:
        """For each point, the heaviest that reaches its block, but at most its part's mean."""
        np.fmax.at(of_blocks := np.zeros(block.max() + 1), block[points], means(is_counted))
        of_parts = np.bincount(where, sizes * is_counted, count) / np.bincount(part)
        return np.minimum(of_blocks[block], of_parts[part])

    np.fmin.at(lightest := np.full(count, np.inf), where, means(True))
    shared = np.clip(of_curved(is_curved & is_shared), lightest[part], HEAVIEST * lightest[part])
    return SHARE * np.maximum(of_curved(is_curved & ~is_shared), shared) + 4 * UNDERFLOW


def _beyond(problem: Problem, x: Floats, sums: Sums, flows: Flows, limit: Floats) -> Finding:
    """A heavy multiplier that is free can make up for any small error between its two ends. So
    those ends count as one point, in whose balance it drops out. That balance must hold to the
    limit, however the rounding fell. Among the heavy multipliers themselves, the lighter ones are
    tested in the same way, with only the heavier ones taken out.
    """
    threshold, is_strict = limit[flows.edges.tails] / HEAVY, True
    while (is_heavy := flows.is_free & (np.abs(flows.flow) > threshold)).any() or is_strict:
        group = flows.edges.components(is_heavy)
        excess, rounding = imbalance(problem, x, group, flows, sums.low, sums.high)
        excess += rounding + 2 * np.bincount(group, sums.rounding) if is_strict else -rounding
        k, size = peak((excess - np.bincount(group, limit))[group])
        if size:
            message = "large terms cancel, and their rounding hides the loss's slope"
            return found(np.inf, "multipliers", f"At point {k}, {message}.", k)
        threshold, is_strict = threshold / SHARE, False
    return Finding()


def imbalance(
    problem: Problem, x: Floats, group: Ints, flows: Flows, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """How far each group is from balance as one point, and the rounding of the flows in that. A
    bound takes up any excess."""
    size, tails, heads = group.max() + 1, group[flows.edges.tails], group[flows.edges.heads]
    flow = flows.flow * (tails != heads)
    places, values = np.r_[group, tails, heads], np.r_[flows.linear, flow, -flow]
    total = exact_totals(places, values, size) if flow.size else np.bincount(group, flows.linear)
    rounding = flow_rounding(Network(tails, heads, size), flow * flows.is_free)
    rounding += ADDING * np.abs(total) + TWICE * np.bincount(places, np.abs(values))
    low = np.bincount(group, np.where(x == problem.lower, -np.inf, low))
    high = np.bincount(group, np.where(x == problem.upper, np.inf, high))
    return np.maximum(low + total, -high - total), rounding


def too_far(problem: Problem, x: Floats, longest: float, is_curved: Callable[[], Bools]) -> Finding:
    """Whether ``x`` is so large that its rounding hides the model's ``longest`` length.

    The data count as lengths too, and so do points that a bound or a curved term of their own holds
    in place. A far bound hides no constant of a row, since the rule on rows sees to those.
    """
    longest, farthest = max(longest, *map(abs, problem.y_range)), np.abs(x).max()
    if longest == 0 or ROUNDING * farthest <= SHARE * longest:
        return Finding()
    is_held = (x == problem.lower) | (x == problem.upper) | is_curved()
    holds = ROUNDING * farthest <= SHARE * np.abs(x).max(where=is_held, initial=0.0)
    message = f"x reaches {farthest:.3g}, where its rounding hides the problem's own numbers."
    return unless(holds, "constraint", message)
