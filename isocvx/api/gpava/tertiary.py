"""Tertiary ties (de Leeuw, 1977): only the weighted means of the tie groups are ordered."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isocvx.api.gpava.observations import Observations
from isocvx.api.solve import solve
from isocvx.losses import Chebyshev, Loss, Squared
from isocvx.losses.base import ResidualLoss
from isocvx.order import Order
from isocvx.results.lazy import Lazy
from isocvx.results.record import Prices
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.types import Floats, Ints


class Groups:
    """The tie groups, numbered by increasing predictor. A weightless group takes a plain mean."""

    def __init__(self, data: Observations, of_row: Ints) -> None:
        self.of_row, self.label, w = of_row, data.each(of_row), data.full_weights
        self.weights: Floats = np.bincount(self.label, w)
        counted = np.where(self.weights[self.label] > 0, w, 1.0)
        self.shares = counted / np.bincount(self.label, counted)[self.label]

    def means(self, values: Floats) -> Floats:
        rough = np.bincount(self.label, self.shares * values)
        return rough + np.bincount(self.label, self.shares * (values - rough[self.label]))


def has_shift_form(data: Observations, loss: Loss) -> bool:
    """Whether the best way to move a group's mean is known: by Jensen's inequality, all
    residuals of the group are equal (for Chebyshev, all weighted residuals)."""
    if data.has_repeats:
        return isinstance(loss, Squared)
    return isinstance(loss, ResidualLoss | Chebyshev)


def by_shifting(
    data: Observations, groups: Groups, loss: Loss, fit_means: Callable[[Floats, Floats], Solution]
) -> Solution:
    """Fit the group means on a chain, and move each group's rows by its mean's change."""
    w, means, row = data.full_weights, groups.means(data.y), data.each(np.arange(data.counts.size))
    weights, stretch = groups.weights, 1.0
    if isinstance(loss, Chebyshev):
        weights = weights / np.maximum(np.bincount(groups.label, w > 0), 1)
        stretch = np.divide(weights[groups.label], w, out=np.ones(w.size), where=w > 0)[data.firsts]
    chain = fit_means(means, weights)
    own = Groups(replace(data, counts=np.ones(row.size, int)), row).means(data.y)
    x = own + stretch * (chain.x - means)[groups.of_row]
    blocks, group_means = Lazy.of(chain.blocks[groups.of_row]), chain.x[groups.of_row]
    record = replace(chain.record, x=x, blocks=blocks, group_means=group_means)
    if chain.status == "unverified":
        return Solution(record)
    objective = loss.value(data.each(x), data.y, data.weights)
    prices = _by_row(data, groups, chain.order, chain.multipliers)
    return Solution(replace(record, objective=Lazy.of(objective), prices=prices))


def by_cvxpy(data: Observations, groups: Groups, loss: Loss, increasing: bool) -> Solution:
    from scipy import sparse

    if loss.traits.logarithmic or not loss.traits.has_atoms:
        raise InputError(
            f'loss is {loss}, but ties="tertiary" needs a convex CVXPY expression in x.'
        )
    size, count = data.y.size, groups.weights.size
    chain, row = Order.chain(count, increasing), data.each(np.arange(data.counts.size))
    rises = chain.matrix() @ sparse.csr_array((groups.shares, (groups.label, np.arange(size))))
    same = np.flatnonzero(row[:-1] == row[1:])
    ties = Order.from_edges(np.column_stack([np.r_[same, same + 1], np.r_[same + 1, same]]), size)
    fit = solve(
        data.y,
        ties,
        loss,
        weights=data.weights,
        constraints=lambda x: [rises @ x >= 0][: count - 1],
    )
    multipliers, means = np.maximum(fit.duals.get(0, np.zeros(0)), 0), groups.means(fit.x)
    is_step = np.abs(np.diff(means)) > fit.kkt.tol * np.ptp(data.y)
    record = replace(
        fit.record,
        x=fit.x[data.firsts],
        blocks=Lazy.of(np.r_[0, np.cumsum(is_step)][groups.of_row]),
        group_means=means[groups.of_row],
        duals=Lazy.of({}),
    )
    return Solution(record.repriced(_by_row(data, groups, chain, multipliers)))


def _by_row(data: Observations, groups: Groups, chain: Order, multipliers: Floats) -> Lazy[Prices]:
    """Each row takes its share of the subgradient of its group's mean."""
    zeros, of_means = np.zeros(data.counts.size), chain.structure.network.intake(multipliers)
    subgradient = np.add.reduceat(groups.shares * of_means[groups.label], data.firsts)
    return Lazy.of(Prices(chain.edges, multipliers, zeros, zeros, subgradient))
