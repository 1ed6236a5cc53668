"""Tertiary ties (de Leeuw, 1977): only the weighted means of the tie groups are ordered."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from isocvx.api.gpava.block_solver import BlockSolver
from isocvx.api.gpava.observations import Observations
from isocvx.api.solve import solve
from isocvx.losses import Chebyshev, Loss, Squared
from isocvx.losses.base import ResidualLoss
from isocvx.order import Order
from isocvx.order.chain import Chain
from isocvx.problem.slips import as_loss
from isocvx.results.lazy import Lazy
from isocvx.results.record import Prices
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.types import Floats, Ints


class Groups:
    """The tie groups. A weightless one takes a plain mean, which is NaN if it has only holes."""

    def __init__(self, data: Observations, of_row: Ints) -> None:
        self.of_row, self.label, w = of_row, data.each(of_row), data.full_weights
        self.weights: Floats = np.bincount(self.label, w)
        is_known = np.bincount(self.label, ~np.isnan(data.y)) > 0
        plain = ~(np.isnan(data.y) & is_known[self.label])
        counted = np.where(self.weights[self.label] > 0, w, plain)
        self.shares = counted / np.bincount(self.label, counted)[self.label]

    def means(self, values: Floats) -> Floats:
        values = np.where(self.shares > 0, values, 0.0)
        rough = np.bincount(self.label, self.shares * values)
        return rough + np.bincount(self.label, self.shares * (values - rough[self.label]))


def fit(
    data: Observations,
    chain: Chain,
    group: Ints,
    loss: Loss | None,
    solver: BlockSolver | None,
    gpava: Callable[..., Solution],
) -> Solution:
    """The tie groups are numbered by the caller's groups, and then by increasing predictor."""
    rank = chain.node_of if chain.increasing else chain.node_of.max() - chain.node_of
    _, firsts, of_row = np.unique(group * chain.n + rank, return_index=True, return_inverse=True)
    groups, stated, line = Groups(data, of_row), as_loss(loss), np.arange(firsts.size)
    stated.check_arguments(True, data.weights is not None)
    how: dict[str, Any] = {"increasing": chain.increasing, "groups": group[firsts]}
    if _has_shift_form(data, stated):
        found = _by_shifting(
            data, groups, stated, partial(gpava, line, loss=loss, solver=solver, **how)
        )
    elif solver is None:
        found = _by_cvxpy(data, groups, stated, Order.from_predictor(line, **how))
    else:
        raise InputError(
            f'With ties="tertiary", solver cannot be checked against {stated} or keep bounds; '
            "leave it out."
        )
    return Solution(replace(found.record, tie_groups=firsts))


def _has_shift_form(data: Observations, loss: Loss) -> bool:
    """Whether the best way to move a group's mean is known: by Jensen's inequality, all
    residuals of the group are equal (for Chebyshev, all weighted residuals)."""
    if any(bound is not None for bound in data.bounds):
        return False
    if data.has_repeats:
        return isinstance(loss, Squared)
    return isinstance(loss, ResidualLoss | Chebyshev)


def _by_shifting(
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
    x = np.where(np.isnan(own), chain.x[groups.of_row], x)  # a hole takes its group's mean
    blocks, group_means = Lazy.of(chain.blocks[groups.of_row]), chain.x[groups.of_row]
    record = replace(chain.record, x=x, blocks=blocks, group_means=group_means)
    if chain.status == "unverified":
        return Solution(record)
    objective = loss.value(data.each(x), data.y, data.weights)
    prices = _by_row(data, groups, chain.order, chain.multipliers, *np.zeros((2, w.size)))
    return Solution(replace(record, objective=Lazy.of(objective), prices=prices))


def _by_cvxpy(data: Observations, groups: Groups, loss: Loss, chain: Order) -> Solution:
    from scipy import sparse

    if loss.traits.logarithmic or not loss.traits.has_atoms:
        raise InputError(
            f'loss is {loss}, but ties="tertiary" needs a convex CVXPY expression in x.'
        )
    size, row = data.y.size, data.each(np.arange(data.counts.size))
    rises = chain.matrix() @ sparse.csr_array((groups.shares, (groups.label, np.arange(size))))
    same = np.flatnonzero(row[:-1] == row[1:])
    ties = Order.from_edges(np.column_stack([np.r_[same, same + 1], np.r_[same + 1, same]]), size)
    fit = solve(
        data.y,
        ties,
        loss,
        weights=data.weights,
        lower=data.bounds[0],
        upper=data.bounds[1],
        constraints=lambda x: [rises @ x >= 0][: rises.shape[0]],
    )
    multipliers, means = np.maximum(fit.duals.get(0, np.zeros(0)), 0), groups.means(fit.x)
    blocks = chain.structure.blocks(
        means, fit.kkt.tol * (np.nanmax(data.y) - np.nanmin(data.y)) / 2
    )
    record = replace(
        fit.record,
        x=fit.x[data.firsts],
        blocks=Lazy.of(blocks[groups.of_row]),
        group_means=means[groups.of_row],
        duals=Lazy.of({}),
    )
    return Solution(
        record.repriced(
            _by_row(data, groups, chain, multipliers, fit.lower_multipliers, fit.upper_multipliers)
        )
    )


def _by_row(
    data: Observations,
    groups: Groups,
    chain: Order,
    multipliers: Floats,
    lower: Floats,
    upper: Floats,
) -> Lazy[Prices]:
    """Each row takes its share of the subgradient of its group's mean."""
    of_means = chain.structure.network.intake(multipliers)
    subgradient = groups.shares * of_means[groups.label] + lower - upper
    return Lazy.of(Prices(chain.edges, multipliers, *map(data.totals, (lower, upper, subgradient))))
