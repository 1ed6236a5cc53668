"""Any separable loss with edges, least steps and prices, as a plain problem on another order.

A least step is taken out by shifting the points. A price ``p`` on ``x[i] - x[j]`` becomes a new
point above both, which costs ``p`` for each unit that it lies above ``x[j]``.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.expressions.convexity import brief
from isocvx.expressions.parts import NotNative
from isocvx.kernels import graph
from isocvx.losses.base import ResidualLoss
from isocvx.losses.composite import Composite, Summand
from isocvx.methods import partition, pava
from isocvx.methods.method import Options
from isocvx.methods.shared.levels import block_minimizers
from isocvx.methods.structured.fit import Fit
from isocvx.order import Order
from isocvx.order.edge_list import simplest
from isocvx.order.graphs import Network
from isocvx.problem.describe import refuse_infeasible
from isocvx.problem.problem import Problem
from isocvx.problem.reduction import Reduction
from isocvx.support.errors import UnboundedError
from isocvx.support.types import EPS, Floats, Ints


class Graph:
    def __init__(self, reduction: Reduction) -> None:
        self.reduction, base = reduction, reduction.base
        if reduction.coupling:
            raise NotNative(f"{brief(reduction.coupling.label)}, but for a banded one on a chain")
        for links in reduction.links:
            if links.is_spring:
                raise NotNative(f"{brief(links.label)}, but for weighted squares on a chain")
        self.order, self._size = base.order, base.n
        self._shift: Floats | None = None
        self._prices, self._payers = np.zeros(0), np.zeros(0, np.int64)
        if reduction.links:
            self._join()

    def _join(self) -> None:
        (tails, heads, step, price, _), base = self.reduction.table, self.reduction.base
        own = base.structure.network
        tails, heads, self._size = np.r_[own.tails, tails], np.r_[own.heads, heads], own.size
        step, price = (
            np.r_[np.zeros(own.tails.size), step],
            np.r_[np.full(own.tails.size, np.inf), price],
        )
        if step.any():
            kept = _strictest(tails * own.size + heads, step, price == np.inf)
            tails, heads, step, price = tails[kept], heads[kept], step[kept], price[kept]
            self._shift = self._heights(Network(tails, heads, own.size), step)
        hard = price == np.inf
        self._links, self._prices, self._payers = (
            Network(tails, heads, own.size),
            price[~hard],
            heads[~hard],
        )
        above = own.size + np.arange(self._prices.size)
        lower, upper = (
            np.r_[tails[hard], tails[~hard], heads[~hard]],
            np.r_[heads[hard], above, above],
        )
        self._price, self._size = price, own.size + above.size
        self.order = Order(
            simplest(lower, upper, base.shape if self._size == base.n else (self._size,))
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
            stepped = [links for links in self.reduction.links if np.any(links.step)]
            raise NotNative(f"{brief(stepped[-1].label)}, a step that no shift removes")
        return height

    @property
    def is_chain(self) -> bool:
        return (
            pava.METHOD.refusal(replace(self.reduction.base, order=self.order), Options()) is None
        )

    def plain(self, linear: Floats | None) -> Problem:
        """The problem on the new order, in the shifted points."""
        base, more = self.reduction.base, self._size - self.reduction.base.n
        shift: Any = 0.0 if self._shift is None else np.pad(self._shift[0], (0, self._prices.size))

        def moved(values: Any, filler: float) -> Any:
            if more == 0 and self._shift is None or np.ndim(values) == 0 and np.isinf(values):
                return values
            return np.r_[np.broadcast_to(values, base.n), np.full(more, filler)] - shift

        y, loss, weights = (
            moved(base.y, base.units.center if more else 0.0),
            base.loss,
            base.weights,
        )
        if (
            linear is not None
            and self.reduction.is_squares
            and base.weight_range[0] > 0
            and not more
        ):
            y = y - linear / (2 * base.full_weights)
        elif (
            more
            or linear is not None
            or (self._shift is not None and not isinstance(loss, ResidualLoss))
        ):
            slopes = np.zeros(self._size) if linear is None else np.pad(linear, (0, more))
            slopes[self._size - self._prices.size :] += self._prices
            slopes -= np.bincount(self._payers, self._prices, self._size)
            loss, weights = Composite([Summand(base.terms)], slopes, shift), None
        problem = replace(
            base,
            y=y,
            order=self.order,
            loss=loss,
            shape=(self._size,) if more else base.shape,
            y_range=(float(y.min()), float(y.max())),
            weights=weights,
            holes=base.holes if weights is base.weights and not more else None,
            weight_range=(1.0, 1.0) if weights is None else base.weight_range,
            lower=moved(base.lower, -np.inf),
            upper=moved(base.upper, np.inf),
        )
        refuse_infeasible(problem)
        return problem

    def fit(self, linear: Floats | None, method: str) -> Fit:
        problem, n = self.plain(linear), self.reduction.base.n
        run = (pava if method == "pava" and self.is_chain else partition).run
        try:
            u = run(problem, Options()).x
        except UnboundedError:
            if (row := self.reduction.row) is None:
                raise
            # The row's dual has outgrown the loss's slopes. Far walls give a fit beyond the row.
            sizes = np.abs(row.coefficients)
            wall = 4 * (abs(row.value) + sizes.sum() * np.abs(problem.y).max())
            wall = (wall / sizes[sizes > 0].min() or 1.0) + np.abs(
                problem.made_feasible(problem.y)
            ).max()
            lower, upper = np.maximum(problem.lower, -wall), np.minimum(problem.upper, wall)
            u = run(replace(problem, lower=lower, upper=upper), Options()).x
        if self._shift is None and not self._prices.size:
            return Fit(u[:n])
        return Fit(self._unshifted(u[: self._links.size], linear))

    def _unshifted(self, u: Floats, linear: Floats | None) -> Floats:
        """Shifts and prices cost digits. With the blocks known, their values need neither."""
        base, (tails, heads, _) = self.reduction.base, self._links
        x = (u if self._shift is None else (u + self._shift[0]) + self._shift[1])[: base.n]
        rises = u[heads] - u[tails]
        force = -self._links.intake(np.where(rises < 0, self._price, 0.0))[: base.n]
        terms = Composite([Summand(base.terms)], force if linear is None else force + linear)
        block = self._links.components(rises == 0)[: base.n]
        reach = 1e-6 * (np.abs(u).max() + np.abs(x).max())
        x = block_minimizers(
            replace(base, loss=terms, weights=None),
            block,
            x,
            reach,
            keep_steps=self._shift is not None,
        )
        return base.made_feasible(x) + 0.0


def _strictest(pair: Ints, step: Floats, is_hard: Any) -> Ints:
    """All links but those constraints for which another on the same pair has a greater step."""
    hard = np.flatnonzero(is_hard)
    ranked = hard[np.lexsort((-step[hard], pair[hard]))]
    return np.r_[ranked[np.unique(pair[ranked], return_index=True)[1]], np.flatnonzero(~is_hard)]
