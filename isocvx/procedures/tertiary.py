"""Tertiary ties (de Leeuw, 1977): only the weighted means of the tie groups are ordered."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.order.structure import Chain
from isocvx.problem.describe import describe
from isocvx.problem.observations import Observations
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.record import MultiplierTable, Record
from isocvx.results.solution import Solution
from isocvx.results.step import Step
from isocvx.support.errors import InputError
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats, Ints


class Groups:
    """The tie groups. A weightless one takes a plain mean, which is NaN if it has only missing
    values."""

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


class TertiaryTies:
    """The tie groups are numbered by the caller's groups, and then by increasing predictor.

    Without bounds, the best way to move a group's mean is often known: by Jensen's inequality, all
    its residuals are equal (for Chebyshev, all weighted residuals). Then the problem is one of the
    means. Otherwise the order of the means becomes a constraint on the observations.
    """

    def __init__(self, chain: Chain, group: Ints, loss: Loss) -> None:
        rank = chain.node_of if chain.increasing else chain.node_of.max() - chain.node_of
        keys = group * chain.n + rank
        _, self.firsts, self._of_row = np.unique(keys, return_index=True, return_inverse=True)
        self._loss, places = loss, np.arange(self.firsts.size)
        self._order = Order.from_predictor(
            places, increasing=chain.increasing, groups=group[self.firsts]
        )

    def problem(self, data: Observations) -> Problem:
        loss, traits = self._loss, self._loss.traits
        loss.require_convex('ties="tertiary"')
        loss.check_arguments(True, data.weights is not None)
        self._data, self._groups = data, Groups(data, self._of_row)
        self._row = data.each(np.arange(data.counts.size))
        self.is_by_means = all(bound is None for bound in data.bounds) and (
            traits.squares if data.has_repeats else traits.of_residual or traits.minimax
        )
        return self._of_means() if self.is_by_means else self._constrained()

    def _of_means(self) -> Problem:
        data, groups, w = self._data, self._groups, self._data.full_weights
        self._means, weights = groups.means(data.y), groups.weights
        self._stretch: Any = 1.0
        if self._loss.traits.minimax:
            weights = weights / np.maximum(np.bincount(groups.label, w > 0), 1)
            self._stretch = np.divide(weights[groups.label], w, out=np.ones(w.size), where=w > 0)
        return describe(self._means, self._order, self._loss, weights)

    def _constrained(self) -> Problem:
        from scipy import sparse

        data, groups, loss, size = self._data, self._groups, self._loss, self._data.y.size
        if loss.traits.logarithmic or not (loss.traits.has_atoms or loss.traits.separable):
            raise InputError(
                f'loss is {loss}, but ties="tertiary" needs a convex CVXPY expression in x.'
            )
        means = sparse.csr_array((groups.shares, (groups.label, np.arange(size))))
        rises, same = self._order.matrix() @ means, np.flatnonzero(np.diff(self._row) == 0)
        pairs = np.column_stack([np.r_[same, same + 1], np.r_[same + 1, same]])
        stated = data.y, Order.from_edges(pairs, size), loss, data.weights, *data.bounds
        return describe(*stated, constraints=lambda x: [rises @ x >= 0][: rises.shape[0]])

    def by_row(self, fit: Solution) -> Solution:
        record = (self._shifted if self.is_by_means else self._of_observations)(fit)
        record = record.uncovered("tertiary ties")
        return Solution(replace(record, tie_groups=self.firsts))

    def _shifted(self, fit: Solution) -> Record:
        """Each group's rows move by the change in its mean."""
        data, of_row = self._data, self._of_row
        single = replace(data, counts=np.ones(self._row.size, int))
        own = Groups(single, self._row).means(data.y)

        def shifted(means: Floats) -> Floats:
            x = own + self._stretch * (means - self._means)[of_row]
            return np.where(np.isnan(own), means[of_row], x)  # a missing value takes the mean

        def by_row(step: Step) -> Step:
            reason = re.sub(r"x\[(\d+)\]", r"mean[\1]", step.reason).replace("point", "tie group")
            return replace(step, x=read_only(shifted(step.x)), reason=reason)

        x, blocks = shifted(fit.x), Lazy.of(fit.blocks[of_row])
        trace = fit.trace and tuple(map(by_row, fit.trace))
        record = replace(fit.record, x=x, blocks=blocks, group_means=fit.x[of_row], trace=trace)
        if fit.status == "unverified":
            return record
        objective = self._loss.value(data.each(x), data.y, data.weights)
        multiplier_table = self._shared_out(fit.multipliers, *np.zeros((2, data.y.size)))
        return replace(record, objective=Lazy.of(objective), multiplier_table=multiplier_table)

    def _of_observations(self, fit: Solution) -> Record:
        data, means = self._data, self._groups.means(fit.x)
        nearness = fit.kkt.tol * (np.nanmax(data.y) - np.nanmin(data.y)) / 2
        blocks = Lazy.of(self._order.structure.blocks(means, nearness)[self._of_row])
        record = replace(fit.record, x=fit.x[data.firsts], blocks=blocks, duals=Lazy.of({}))
        multipliers = np.maximum(fit.duals.get(0, np.zeros(0)), 0)
        multiplier_table = self._shared_out(
            multipliers, fit.lower_multipliers, fit.upper_multipliers
        )
        return replace(record, group_means=means[self._of_row]).with_multipliers(multiplier_table)

    def _shared_out(
        self, multipliers: Floats, lower: Floats, upper: Floats
    ) -> Lazy[MultiplierTable]:
        """Each row takes its share of the subgradient of its group's mean."""
        of_means = self._order.structure.network.transpose_times(multipliers)
        subgradient = self._groups.shares * of_means[self._groups.label] + lower - upper
        per_row = map(self._data.totals, (lower, upper, subgradient))
        return Lazy.of(MultiplierTable(self._order.edges, multipliers, *per_row))
