"""The constraints that no sequence of nodes keeps by itself, as linear rows. Few of them bind."""

from typing import Any

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.kkt.check.constants import NEAR
from isocvx.methods.support_reduction.knots import Sequences
from isocvx.methods.support_reduction.objective import difference_matrix
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Floats, Ints


class Constraints:
    """``matrix @ z <= limit`` on the nodes, and ``on_points @ x <= limit`` likewise.

    The order's edges come first, and then the lower and upper bounds, the limits on differences,
    the domains of the image's terms, and the model's rows. ``parts`` has the rows of each.
    """

    def __init__(self, problem: Problem, sequences: Sequences) -> None:
        assert problem.coupling is not None
        coupling, n, table = problem.coupling, problem.n, problem.coupling.table
        self._problem, self.edges = problem, _needed_edges(problem, sequences)
        tails, heads, _ = problem.structure.network.only(self.edges)
        parts = [(difference_matrix(tails, heads, n), np.zeros(tails.size), False)]
        self.bounded = [_needed_bounds(problem, sequences, way) for way in (-1, 1)]
        for way, points, bound in zip((-1, 1), self.bounded, problem.box, strict=True):
            rows = way * affine.widened(affine.unknowns(points), n)
            parts.append((rows, way * np.broadcast_to(bound, n)[points], False))
        tails, heads, step = (column[table.weight == np.inf] for column in table[:3])
        parts.append((difference_matrix(tails, heads, n), -step, False))
        self.ends: list[Ints] = []  # the image's terms whose domains end below, and above
        for way, end in zip(
            (-1, 1), coupling.image.problem.box if coupling.image else (), strict=False
        ):
            assert coupling.image is not None
            end = np.broadcast_to(end, coupling.image.problem.n)
            self.ends.append(rows := _needed_ends(problem, coupling.image.matrix, end, way))
            parts.append((way * coupling.image.matrix[rows], way * end[rows], False))
        parts += [
            (sparse.csr_array(own.matrix), own.limit, own.is_equality) for own in coupling.rows
        ]
        ends = np.cumsum([0, *(limit.size for _, limit, _ in parts)])
        self.parts = [slice(*pair) for pair in zip(ends[:-1], ends[1:], strict=True)]
        self.on_points = sparse.vstack([matrix for matrix, _, _ in parts], "csr")
        self.matrix = sequences.on_nodes(self.on_points)
        self.limit = np.concatenate([limit for _, limit, _ in parts])
        self.is_equality = np.repeat([is_equality for *_, is_equality in parts], np.diff(ends))
        self._magnitudes = abs(self.matrix)
        self.lengths = np.maximum(self._magnitudes @ np.ones(self.matrix.shape[1]), 1e-300)

    def broken(self, z: Floats, working: Ints, most: int) -> Ints:
        """Some of the broken rows that are not in the working set, the worst among them."""
        if working.size == self.limit.size:
            return working[:0]
        excess = self.matrix @ z - self.limit
        excess[working] = 0.0
        rows = np.flatnonzero(
            excess > 4 * EPS * (self._magnitudes @ np.abs(z) + np.abs(self.limit))
        )
        if rows.size <= most:
            return rows
        # Neighbouring rows are much alike, so the worst of each run of them is taken.
        shares, starts = (excess / self.lengths)[rows], np.arange(most) * rows.size // most
        worst = np.repeat(np.maximum.reduceat(shares, starts), np.diff(starts, append=rows.size))
        found = np.flatnonzero(shares == worst)
        return rows[found[np.searchsorted(found, starts)]]

    def of_model(self, duals: Floats) -> list[Floats]:
        """The duals of each of the model's groups of rows."""
        return [duals[rows] for rows in self.parts[4 + len(self.ends) :]]

    def made_exact(self, x: Floats, duals: Floats) -> Floats:
        """The ends of each edge with a dual become equal, and so do the points that are as good as
        equal to those. A bound with a dual is met exactly."""
        problem = self._problem
        if not duals[: self.parts[2].stop].any():
            return problem.made_feasible(x) + 0.0
        loaded, network = (
            self.edges[duals[self.parts[0]] > 0],
            problem.structure.network,
        )
        is_tight = problem.structure.tight(x, 4 * EPS * np.abs(x))
        is_tight[loaded] = True
        block = network.components(is_tight)
        level = np.full(block.max() + 1, np.nan)
        level[block[network.tails[loaded]]] = x[network.tails[loaded]]
        for points, rows, bound in zip(self.bounded, self.parts[1:], problem.box, strict=False):
            points = points[duals[rows] > 0]
            level[block[points]] = np.broadcast_to(bound, x.size)[points]
        x = np.where(np.isnan(level[block]), x, level[block])
        return problem.made_feasible(x) + 0.0


def _needed_edges(problem: Problem, sequences: Sequences) -> Ints:
    """Along a shape the slopes are in order, so only the first and the last edge can bind. The
    limits on the slopes may imply those too.

    The multiplier of a very short edge would be huge, so the outermost long ones stand beside it.
    """
    tails, heads, _ = problem.structure.network
    if problem.coupling and problem.coupling.span is not None:
        return np.arange(tails.size)
    is_needed = ~sequences.is_chained[tails]
    for shape, own in zip(sequences.shapes, sequences.of_shapes, strict=True):
        low, high = sequences.node_of[tails], sequences.node_of[heads]
        is_along = (np.minimum(low, high) >= own.start) & (np.maximum(low, high) < own.stop)
        for way in (1, -1):
            if (edges := np.flatnonzero(is_along & (high - low == way))).size:
                is_needed[edges] = False
                gap = np.minimum(low, high)[edges] - own.start
                is_long = shape.gaps[gap] >= min(NEAR * shape.gaps.sum(), shape.gaps[gap].max())
                is_outer = np.isin(
                    gap, [gap.min(), gap.max(), gap[is_long].min(), gap[is_long].max()]
                )
                is_needed[edges[is_outer]] = min(way * limit for limit in shape.slopes) < 0
    return np.flatnonzero(is_needed)


def _needed_bounds(problem: Problem, sequences: Sequences, way: int) -> Ints:
    """On a chain, a bound follows from a neighbour's that is as tight. On a monotone shape, one
    bound for all points can bind only at the ends."""
    bound = np.broadcast_to(way * problem.box[way > 0], problem.n)
    is_needed = bound < np.inf
    for shape in sequences.shapes if np.ndim(problem.box[way > 0]) == 0 else ():
        is_needed[shape.points[1:-1]] &= shape.slopes[0] < 0 < shape.slopes[1]
    points = np.flatnonzero(is_needed)
    if not (points.size and sequences.of_chains):
        return points
    nodes, tightest = sequences.node_of[points], np.full(sequences.size + 1, np.inf)
    np.minimum.at(tightest, nodes, bound[points])
    is_end = np.append(sequences.nodes.is_fixed, True)[nodes + (way > 0)]
    is_implied = sequences.is_chained[points] & ~is_end & (tightest[nodes + way] <= bound[points])
    return points[~is_implied]


def _needed_ends(problem: Problem, matrix: Any, end: Floats, way: int) -> Ints:
    """The terms of ``matrix @ x`` that the bounds on ``x`` do not keep within this end of their
    domain. A spline's bounds keep them all, since each of its values is a mean of coefficients."""
    if not np.isfinite(end).any():
        return np.zeros(0, int)
    rows, points, entries = affine.entries(way * matrix)
    low, high = (np.broadcast_to(bound, problem.n)[points] for bound in problem.box)
    most = entries * np.where(entries > 0, high, np.where(entries < 0, low, 0.0))
    total, size = (np.bincount(rows, terms, end.size) for terms in (most, np.abs(most)))
    return np.flatnonzero(np.isfinite(end) & ~(total - 8 * EPS * size <= way * end))
