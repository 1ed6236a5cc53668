"""Any separable loss with edges, least steps and penalties on differences, as a plain problem.

A least step is taken out by shifting the points. A penalty ``p * max(x[i] - x[j], 0)`` becomes a
new point above both, which costs ``p`` for each unit that it lies above ``x[j]``.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.kernels import graph
from isocvx.kernels.balance import exact_totals
from isocvx.losses.composite import Composite, Summand
from isocvx.methods.method import Method, Options
from isocvx.methods.shared.blocks import block_minimizers
from isocvx.order import Order
from isocvx.order.edge_list import simplest
from isocvx.order.graphs import Network
from isocvx.problem.describe import refuse_infeasible
from isocvx.problem.problem import Problem
from isocvx.support.display import brief
from isocvx.support.errors import NotNative, UnboundedError
from isocvx.support.types import EPS, Floats, Ints


class PlainForm:
    """The new order is built once, and serves every linear term."""

    def __init__(self, problem: Problem) -> None:
        assert problem.coupling is not None
        self._problem, self._coupling = problem, problem.coupling
        if quadratic := self._coupling.quadratic:
            raise NotNative(f"{brief(quadratic.label)}, but for a banded one on a chain")
        for part in self._coupling.differences:
            if part.is_quadratic:
                raise NotNative(f"{brief(part.label)}, but for weighted squares on a chain")
        self.order, self._size = problem.order, problem.n
        self._shift: Floats | None = None
        self._weights, self._heads = np.zeros(0), np.zeros(0, np.int64)  # of the penalties
        if self._coupling.differences:
            self._join()

    def _join(self) -> None:
        (tails, heads, step, weight, *_), problem = self._coupling.table, self._problem
        own = problem.structure.network
        tails, heads = np.r_[own.tails, tails], np.r_[own.heads, heads]
        step = np.r_[np.zeros(own.tails.size), step]
        weight = np.r_[np.full(own.tails.size, np.inf), weight]
        if step.any():
            kept = _strictest(tails * own.size + heads, step, weight == np.inf)
            tails, heads, step, weight = tails[kept], heads[kept], step[kept], weight[kept]
            self._shift = self._heights(Network(tails, heads, own.size), step)
        hard = weight == np.inf
        self._edges = Network(tails, heads, own.size)
        self._edge_weights = weight
        self._weights, self._heads = weight[~hard], heads[~hard]
        above, self._size = own.size + np.arange(self._weights.size), own.size + self._weights.size
        lower = np.r_[tails[hard], tails[~hard], heads[~hard]]
        upper = np.r_[heads[hard], above, above]
        self.order = Order(
            simplest(lower, upper, problem.shape if self._size == problem.n else (self._size,))
        )

    def _heights(self, network: Network, step: Floats) -> Floats:
        """A shift after which every step is zero, as floats and their rounding errors."""
        first, neighbours, ids = network.arcs()
        sequence, arrival = graph.breadth_first(first, neighbours, np.arange(network.size), True)
        arc = ids[arrival]
        parent = np.where(
            arrival < 0, -1, np.where(arc & 1, network.heads[arc >> 1], network.tails[arc >> 1])
        )
        height = graph.heights(sequence, parent, np.where(arc & 1, -1, 1) * step[arc >> 1])
        misfit = (height[:, network.heads] - height[:, network.tails]).sum(axis=0) - step
        if np.any(np.abs(misfit) > 64 * EPS * np.abs(height[0]).max()):
            stepped = [part for part in self._coupling.differences if np.any(part.step)]
            raise NotNative(f"{brief(stepped[-1].label)}, a step that no shift removes")
        return height

    def fit(self, method: Method, linear: Floats | None) -> Floats:
        """The fit with this linear term and no row, in the stated points."""
        plain = self._plain(linear)
        try:
            return self._restored(method.run(plain, Options()).x, linear)
        except UnboundedError:
            if self._coupling.row is None:
                raise
        boxed = _within_far_bounds(plain, *self._coupling.row)
        return self._restored(method.run(boxed, Options()).x, linear)

    def _plain(self, linear: Floats | None) -> Problem:
        """The problem on the new order, in the shifted points, with this linear term and no row."""
        problem, more = self._problem, self._size - self._problem.n
        shift: Any = 0.0 if self._shift is None else np.pad(self._shift[0], (0, self._weights.size))

        def moved(values: Any, filler: float) -> Any:
            if more == 0 and self._shift is None or np.ndim(values) == 0 and np.isinf(values):
                return values
            return np.r_[np.broadcast_to(values, problem.n), np.full(more, filler)] - shift

        y = moved(problem.y, problem.units.center if more else 0.0)
        loss = problem.loss
        weights = problem.weights
        if linear is not None and loss.traits.squares and problem.weight_range[0] > 0 and not more:
            y = y - linear / (2 * problem.full_weights)
        elif (
            more or linear is not None or (self._shift is not None and not loss.traits.of_residual)
        ):
            slopes = np.zeros(self._size) if linear is None else np.pad(linear, (0, more))
            slopes[self._size - self._weights.size :] += self._weights
            slopes -= np.bincount(self._heads, self._weights, self._size)
            loss, weights = Composite([Summand(problem.terms)], slopes, shift), None
        plain = replace(
            problem,
            order=self.order,
            loss=loss,
            coupling=None,
            shape=(self._size,) if more else problem.shape,
            missing=problem.missing if weights is problem.weights and not more else None,
            lower=moved(problem.lower, -np.inf),
            upper=moved(problem.upper, np.inf),
        ).with_data(y, weights)
        refuse_infeasible(plain)
        return plain

    def _restored(self, fit: Floats, linear: Floats | None) -> Floats:
        """Shifts and penalties cost digits. With the blocks known, their values need neither."""
        problem, n = self._problem, self._problem.n
        if self._shift is None and not self._weights.size:
            return fit[:n]
        tails, heads, size = self._edges
        u = fit[:size]
        x = (u if self._shift is None else (u + self._shift[0]) + self._shift[1])[:n]
        paid = np.where(u[heads] < u[tails], self._edge_weights, 0.0)
        slopes = exact_totals(np.r_[tails, heads], np.r_[paid, -paid], size)[:n]
        terms = Composite([Summand(problem.terms)], slopes if linear is None else slopes + linear)
        block = self._edges.components(u[heads] == u[tails])[:n]
        reach = 1e-6 * (np.abs(u).max() + np.abs(x).max())
        x = block_minimizers(
            replace(problem, loss=terms, weights=None), block, x, reach, self._shift is not None
        )
        return problem.made_feasible(x) + 0.0


def _within_far_bounds(plain: Problem, coefficients: Floats, limit: float) -> Problem:
    """A trial of the row's dual has outgrown the loss's slopes. These give a fit beyond the row,
    which sends the search back."""
    sizes = np.abs(coefficients)
    far = 4 * (abs(limit) + sizes.sum() * np.abs(plain.y).max()) / sizes[sizes > 0].min()
    far = (far or 1.0) + np.abs(plain.made_feasible(plain.y)).max()
    return plain.changed(lower=np.maximum(plain.lower, -far), upper=np.minimum(plain.upper, far))


def _strictest(pair: Ints, step: Floats, is_hard: Any) -> Ints:
    """All differences, less each constraint for which another on its pair has a greater step."""
    hard = np.flatnonzero(is_hard)
    ranked = hard[np.lexsort((-step[hard], pair[hard]))]
    return np.r_[ranked[np.unique(pair[ranked], return_index=True)[1]], np.flatnonzero(~is_hard)]
