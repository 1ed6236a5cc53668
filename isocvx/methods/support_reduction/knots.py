"""The unknowns as sequences of nodes, each monotone or shaped, and the knots among them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.kernels.balance import sums_from_knots
from isocvx.methods.pava import pool_positive
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Bools, Floats, Ints

SHORT = 3  # a chain with fewer nodes is left to the general constraints


class Basis(NamedTuple):
    """Each node has the value of the knot on its left, and a share of the way to the next."""

    left: Ints
    share: Floats

    def spread(self, values: Floats) -> Floats:
        if not self.share.any():
            return values[self.left]
        return values[self.left] + self.share * np.append(np.diff(values), 0.0)[self.left]

    def gather(self, values: Floats) -> Floats:
        """The transpose of :meth:`spread`."""
        totals = np.bincount(self.left, values * (1 - self.share))
        totals[1:] += np.bincount(self.left, values * self.share)[:-1]
        return totals

    def matrix(self, is_dense: bool = False) -> Any:
        size, starts = self.left[-1] + 1, np.arange(0, 2 * self.left.size + 1, 2)
        columns = np.column_stack([self.left, np.minimum(self.left + 1, size - 1)]).ravel()
        entries = np.column_stack([1 - self.share, self.share]).ravel()
        if is_dense:
            cells = np.repeat(size * np.arange(self.left.size), 2) + columns
            return np.bincount(cells, entries, self.left.size * size).reshape(-1, size)
        return sparse.csr_array((entries, columns, starts), (self.left.size, size))


class Nodes(NamedTuple):
    """Sequences, one after another. Between knots, a monotone one is constant and a shaped one is
    linear. A free unknown is a sequence of one node."""

    is_fixed: Bools  # always a knot: the first of a sequence, and the last of a shaped one
    way: Ints  # 1 for convex, -1 for concave, and 0 for monotone
    places: Floats

    def only(self, kept: Bools) -> "Nodes":
        return Nodes(*(column[kept] for column in self))

    def basis(self, is_knot: Bools) -> Basis:
        knots = np.flatnonzero(is_knot)
        counts = np.diff(knots, append=is_knot.size)
        left = np.repeat(np.arange(knots.size), counts)
        if not self.way.any():
            return Basis(left, np.zeros(left.size))
        is_linear = (self.way[knots] != 0) & (counts > 1)
        rates = np.where(is_linear, 1 / np.diff(self.places[knots], append=np.inf), 0.0)
        return Basis(left, (self.places - np.repeat(self.places[knots], counts)) * rates[left])

    def in_basis(self, matrix: Any, is_knot: Bools, basis: Basis) -> Floats:
        """``matrix @ basis``, dense. A row that takes a short difference keeps all its digits."""
        (rows, nodes, entries), places = affine.entries(matrix), self.places[is_knot]
        is_shaped, size = self.way[nodes] != 0, places.size
        is_last = is_shaped & self.is_fixed[nodes] & (self.places[nodes] > 0)
        cells, shape = rows * size + basis.left[nodes] - is_last, (matrix.shape[0], size)
        whole, shaped, moment = (
            np.bincount(cells, values, shape[0] * size).reshape(shape)
            for values in (entries, entries * is_shaped, entries * is_shaped * self.places[nodes])
        )
        moved = (moment - shaped * places) / np.diff(places, append=np.inf)
        return whole - moved + np.roll(moved, 1, axis=1)

    def bends(self, values: Floats) -> Floats:
        """Each node's jump or change of slope, which must not be negative, plus its rounding."""
        steps, sizes = np.diff(values), 4 * EPS * (np.abs(values[:-1]) + np.abs(values[1:]))
        found = np.r_[0.0, steps]
        if self.way.any():
            gaps = np.diff(self.places)
            turns = (
                self.way[1:-1] * np.diff(steps / gaps) + (sizes / gaps)[:-1] + (sizes / gaps)[1:]
            )
            found[1:-1] = np.where(self.way[1:-1] != 0, turns, found[1:-1])
        return np.where(self.is_fixed, np.inf, found)


class Sequences:
    """``node_of`` maps the points, or a design's coefficients, to the nodes."""

    def __init__(self, problem: Problem) -> None:
        assert problem.coupling is not None
        self.shapes, span = problem.coupling.shapes, problem.coupling.span
        self.node_of = np.full(problem.n if span is None else span.shape[1], -1)
        self.of_shapes: list[slice] = []
        size = 0
        for shape in self.shapes:
            self.of_shapes.append(slice(size, size := size + shape.points.size))
            self.node_of[shape.points] = np.arange(self.of_shapes[-1].start, size)
        starts = self._add_chains(problem, size) if span is None else np.array([size])
        self.of_chains = [slice(*ends) for ends in zip(starts[:-1], starts[1:], strict=True)]
        self.is_chained = self.node_of >= size
        free = np.flatnonzero(self.node_of < 0)
        self.node_of[free], self.size = starts[-1] + np.arange(free.size), starts[-1] + free.size
        nodes = Nodes(
            np.ones(self.size, bool), np.zeros(self.size, np.int8), -1.0 - np.arange(self.size)
        )
        nodes.is_fixed[: starts[-1]], nodes.is_fixed[starts[:-1]] = False, True
        for shape, own in zip(self.shapes, self.of_shapes, strict=True):
            nodes.is_fixed[[own.start, own.stop - 1]] = True
            nodes.way[own], nodes.places[own] = shape.way, shape.places
        self.nodes, self._gaps = nodes, [np.diff(nodes.places[own]) for own in self.of_shapes]

    def _add_chains(self, problem: Problem, first: int) -> Ints:
        """Number the parts of the order that are chains, and say where each begins."""
        dag = problem.structure.dag
        (tails, heads, size), node_of = dag.network, dag.node_of
        after, before = np.full((2, size), -1)
        after[tails], before[heads] = heads, tails
        part = Network(tails, heads, size).components(np.ones(tails.size, bool))
        is_chain = np.bincount(part) >= SHORT
        is_chain[part[tails[(after[tails] != heads) | (before[heads] != tails)]]] = False
        is_chain[part[node_of[self.node_of >= 0]]] = False
        kept = np.flatnonzero(is_chain[part])
        kept = kept[np.argsort(part[kept], kind="stable")]  # every edge of the DAG goes up
        number = np.full(size, -1)
        number[kept] = first + np.arange(kept.size)
        self.node_of = np.maximum(self.node_of, number[node_of])
        return first + np.r_[np.flatnonzero(before[kept] < 0), kept.size]

    def flow(self, k: int, gradient: Floats, is_knot: Bools) -> tuple[Ints, Floats]:
        """The knots of shape ``k``, and the multipliers of its slopes that balance the gradient
        between them."""
        own, gaps = self.of_shapes[k], self._gaps[k]
        knots = np.flatnonzero(is_knot[own])
        flow = sums_from_knots(gradient[own][:-1], knots)[0]
        for _ in range(2):
            means = np.add.reduceat(flow * gaps, knots[:-1]) / np.add.reduceat(gaps, knots[:-1])
            flow -= np.repeat(means, np.diff(knots))
        return knots, flow

    def wanted(self, x: Floats, gradient: Floats, diagonal: Floats, is_knot: Bools) -> Bools:
        """New knots, whose multipliers are negative: the worst in each stretch, and on a chain all
        at which PAVA would cut."""
        found = np.zeros(self.size, bool)
        for k, (shape, own) in enumerate(zip(self.shapes, self.of_shapes, strict=True)):
            knots, flow = self.flow(k, gradient, is_knot)
            found[own][1:] = _worst(
                *sums_from_knots(shape.way * flow * self._gaps[k], knots), knots
            )[0]
        for own in self.of_chains:
            weights, knots = (
                diagonal[own],
                np.r_[np.flatnonzero(is_knot[own]), own.stop - own.start],
            )
            means = np.add.reduceat(gradient[own], knots[:-1]) / np.add.reduceat(
                weights, knots[:-1]
            )
            slopes = gradient[own] - weights * np.repeat(means, np.diff(knots))
            is_worst, is_negative = _worst(*sums_from_knots(-slopes, knots), knots)
            pooled = pool_positive(x[own] - slopes / weights, weights / weights.max(), x[own][0])
            found[own][1:] = is_worst[:-1] | (is_negative[:-1] & (pooled[1:] > pooled[:-1]))
        return found & ~is_knot


def _worst(multipliers: Floats, sizes: Floats, knots: Ints) -> tuple[Bools, Bools]:
    counts = np.diff(knots)
    is_negative = multipliers < np.repeat(-32 * EPS * sizes, counts)
    least = np.repeat(np.minimum.reduceat(multipliers, knots[:-1]), counts)
    return is_negative & (multipliers == least), is_negative
