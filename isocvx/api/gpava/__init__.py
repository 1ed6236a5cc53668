"""Generalized PAVA: regression on one predictor, with ties and repeated measurements."""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.api.gpava import tertiary
from isocvx.api.gpava.block_solver import BlockSolver, fit_by_blocks
from isocvx.api.gpava.observations import Observations
from isocvx.api.solve import solve_problem
from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.order.chain import Chain
from isocvx.order.layers import Layers
from isocvx.order.parsing import untied
from isocvx.order.points import Points
from isocvx.order.structure import Structure
from isocvx.problem.describe import as_loss, describe
from isocvx.results.lazy import Lazy
from isocvx.results.record import Prices
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_callable, as_choice, as_flag, as_predictor, read_only
from isocvx.support.types import Floats


def gpava(
    z: Any,
    y: Any,
    weights: Any = None,
    *,
    loss: Loss | None = None,
    solver: BlockSolver | None = None,
    ties: str = "primary",
    increasing: bool = True,
) -> Solution:
    """Fit ``y`` as a monotone function of the predictor ``z``.

    Parameters
    ----------
    z : array_like of shape (n,)
        Numbers, dates or an ordered categorical, in any sequence.
    y : array_like
        A vector; or repeated measurements, as a matrix or a ragged list with one row for each
        entry of ``z``. The observations of a row share one fitted value.
    weights : array_like, optional
        One per row, or one per observation.
    loss : Loss, optional
        By default ``Squared()``. It sees the observations row after row.
    solver : callable, optional
        ``solver(y, w)`` gives the best constant for a block, in place of a loss. The status is
        then ``"unverified"``, with no objective or multipliers, unless ``loss`` is given too:
        then the fit is checked against it.
    ties : {"primary", "secondary", "tertiary"}
        Rows with equal ``z`` are unordered among themselves (primary) or equal (secondary); or
        only the weighted means of the tie groups are ordered (tertiary). For tertiary ties,
        ``edges`` are pairs of tie groups, numbered by increasing ``z``.
    increasing : bool

    Returns
    -------
    Solution
        With one ``x`` for each entry of ``z``, in the same sequence.

    Examples
    --------
    >>> iso.gpava([1, 1, 2], [0, 10, 4]).x.tolist()
    [0.0, 7.0, 7.0]
    >>> iso.gpava([2, 1], [[1, 2, 9], [4, 6]], loss=iso.Absolute()).x.tolist()
    [4.0, 4.0]
    """
    ties, z = as_choice(ties, "ties", ("primary", "secondary", "tertiary")), as_predictor(z, "z")
    data = Observations.of(y, weights, z.size)
    solver = None if solver is None else as_callable(solver, "solver")
    chain = Chain.by_key(z, as_flag(increasing, "increasing"), z)
    rows = chain if ties == "secondary" else untied(chain)
    if ties == "tertiary" and chain.tied is not None:
        fit = _tertiary(data, chain, loss, solver)
    else:
        problem = describe(data.y, Order(_on_observations(rows, data)), loss, data.weights)
        if solver is None:
            fit = solve_problem(problem)
        else:
            cell = chain.node_of if ties == "secondary" else np.arange(z.size)
            fit = fit_by_blocks(
                problem, solver, data.each(chain.node_of), data.each(cell), loss is not None
            )
        if not data.has_repeats:
            return fit
        fit = _by_row(fit, data, has_loss=solver is None or loss is not None)
    y, weights = data.as_given(data.y), data.as_given(data.weights)
    return Solution(replace(fit.record, order=Order(rows), y=y, weights=weights))


def _on_observations(rows: Chain | Layers, data: Observations) -> Structure:
    """The order of the rows, with each row's observations tied."""
    if not data.has_repeats:
        return rows
    if isinstance(rows, Chain):
        return Chain.by_key(data.each(rows.predictor), rows.increasing)
    place, height = rows.plane
    return Points.by_ranks(np.array([data.each(place), data.each(height[place])]))


def _tertiary(
    data: Observations, chain: Chain, loss: Loss | None, solver: BlockSolver | None
) -> Solution:
    group = chain.node_of if chain.increasing else chain.node_of.max() - chain.node_of
    groups, stated = tertiary.Groups(data, group), as_loss(loss)
    stated.check_arguments(True, data.weights is not None)
    if tertiary.has_shift_form(data, stated):

        def fit_means(means: Floats, weights: Floats) -> Solution:
            line = np.arange(means.size)
            return gpava(
                line, means, weights, loss=loss, solver=solver, increasing=chain.increasing
            )

        return tertiary.by_shifting(data, groups, stated, fit_means)
    if solver is not None:
        raise InputError(
            f'solver cannot be checked against {stated} with ties="tertiary"; give one of them.'
        )
    return tertiary.by_cvxpy(data, groups, stated, chain.increasing)


def _by_row(fit: Solution, data: Observations, has_loss: bool) -> Solution:
    """Restate a solution for the rows. Edges within a row drop out, and subgradients add up."""
    row, firsts = data.each(np.arange(data.counts.size)), data.firsts

    @Lazy
    def prices() -> Prices:
        between = np.flatnonzero(row[fit.edges[:, 0]] != row[fit.edges[:, 1]])
        edges = read_only(row[fit.edges[between]])
        if not has_loss:
            return Prices(edges)
        zeros, subgradient = np.zeros(firsts.size), np.add.reduceat(fit.subgradient, firsts)
        return Prices(edges, read_only(fit.multipliers[between]), zeros, zeros, subgradient)

    record = replace(fit.record, x=fit.x[firsts], blocks=Lazy(lambda: fit.blocks[firsts]))
    return Solution(record.repriced(prices))
