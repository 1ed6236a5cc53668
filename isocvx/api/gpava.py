"""Generalized PAVA: regression on one predictor, with ties and repeated measurements."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.losses import Loss
from isocvx.methods import Options, pava
from isocvx.order import Order
from isocvx.order.layers import Layers
from isocvx.order.parsing import Origin, predictor, untied
from isocvx.order.points import Points, kept_apart, plane_ranks, within
from isocvx.order.structure import Chain, Structure
from isocvx.pipeline.assembly import solved
from isocvx.problem.describe import as_loss, describe, read
from isocvx.problem.observations import Observations
from isocvx.problem.problem import Problem
from isocvx.procedures.block_solver import BlockSolver, fit_by_blocks
from isocvx.procedures.tertiary import TertiaryTies
from isocvx.results.lazy import Lazy
from isocvx.results.record import MultiplierTable
from isocvx.results.solution import Solution
from isocvx.results.step import Step
from isocvx.support.errors import InputError
from isocvx.support.forms import Form
from isocvx.support.inputs import as_callable, as_choice, as_flag, listed, read_only
from isocvx.support.labels import MENTION, Labels, labels_of, naming, warn_of_disagreement
from isocvx.support.types import Ints


def gpava(
    z: Any = None,
    y: Any = None,
    weights: Any = None,
    *,
    loss: Loss | None = None,
    solver: BlockSolver | None = None,
    ties: str = "primary",
    increasing: bool = True,
    groups: Any = None,
    lower: Any = None,
    upper: Any = None,
    trace: bool = False,
) -> Solution:
    """Fit ``y`` as a monotone function of the predictor ``z``.

    Parameters
    ----------
    z : array_like of shape (n,)
        Numbers, dates or an ordered categorical, in any sequence. By default, the position.
    y : array_like
        A vector; or repeated measurements, as a matrix or a ragged list with one row for each
        entry of ``z``. The observations of a row share one fitted value. One may be missing
        where its weight is zero.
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
        ``edges`` are pairs of tie groups, numbered by group and increasing ``z``.
    increasing : bool
    groups : array_like of shape (n,), optional
        A label for each row, or a table of several columns of them. Each group gets a curve of its
        own.
    lower, upper : float or array_like, optional
        Bounds on the fit: one for all rows, or one each.
    trace : bool
        Record the steps in ``Solution.trace``, with one ``x`` for each row. They are those of PAVA
        where the rows can be lined up, and else those of the active set.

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
    ties = as_choice(ties, "ties", ("primary", "secondary", "tertiary"))
    original, has_loss, loss = listed(y), solver is None or loss is not None, as_loss(loss)
    if (y := read(original, "y", None)) is None or not hasattr(y, "__len__"):
        raise InputError(f"y is {y!r:.60}; call gpava(z, y), or gpava(y=y) to go by position.")
    chain, origin = predictor(np.arange(len(y)) if z is None else z, groups, increasing)
    given = {"y": y, "weights": weights, "lower": lower, "upper": upper}
    given = {name: read(value, name, None) for name, value in given.items()}
    of_loss: dict[str, Any] = {}
    loss = loss.map_data(lambda value, name: of_loss.setdefault(name, read(value, name, None)))
    labels = _labels(given | of_loss, origin, chain.n)
    ranking = chain if ties == "secondary" else untied(chain)
    order = Order(within(ranking, origin.group), None, origin)
    with naming(labels, (chain.n,)):
        data = Observations.of(chain.n, **given)
        loss = loss.map_data(data.point_data)
    form = Form.of_rows(original, data.counts)
    solver = None if solver is None else as_callable(solver, "solver")
    group = np.zeros(chain.n, np.int64) if origin.group is None else origin.group
    trace = as_flag(trace, "trace")
    if ties == "tertiary" and chain.tied is not None:
        tertiary = TertiaryTies(chain, group, loss)
        problem, rows = tertiary.problem(data), tertiary.firsts
        if trace and not tertiary.is_by_means:
            raise InputError(
                'trace=True follows ties="tertiary" only where the means of the groups decide the '
                f"fit. That needs no bounds, and a loss of the residuals; loss is {problem.loss}."
            )
        if solver is None:
            fit = _solved(problem, trace)
        elif tertiary.is_by_means:
            fit = fit_by_blocks(
                problem,
                solver,
                group[rows],
                chain.node_of[rows],
                rows,
                has_loss=has_loss,
                trace=trace,
            )
        else:
            raise InputError(
                f'With ties="tertiary", solver cannot be checked against {problem.loss} or keep '
                "bounds; leave it out."
            )
        fit = tertiary.by_row(fit)
    else:
        observed = (
            Order(_on_observations(ranking, group, data))
            if data.has_repeats
            else Order(order.structure)
        )
        with naming(None if data.has_repeats else labels, (chain.n,)):
            problem = describe(data.y, observed, loss, data.weights, *data.bounds)
        problem = (
            problem if data.has_repeats else replace(problem, order=order, labels=labels, form=form)
        )
        if solver is None:
            fit = _solved(problem, trace)
        else:
            cell = chain.node_of if ties == "secondary" else np.arange(chain.n)
            keys = map(data.each, (group, chain.node_of, cell))
            fit = fit_by_blocks(problem, solver, *keys, has_loss=has_loss, trace=trace)
        if not data.has_repeats:
            return fit
        fit = _by_row(fit, data, has_loss)
    y, weights = data.as_given(data.y), data.as_given(data.weights)
    low, high = (end[data.firsts] if np.ndim(end) else end for end in fit.record.bounds)
    record = replace(fit.record, order=order, y=y, weights=weights, labels=labels, form=form)
    return Solution(replace(record, bounds=(low, high)))


def _solved(problem: Problem, trace: bool) -> Solution:
    method = "pava" if trace and pava.can_trace(problem) else "auto"
    return solved(problem, Options(method, trace=trace))


def _labels(given: dict[str, Any], origin: Origin, n: int) -> Labels | None:
    """Those of the rows."""
    found = {
        name: labels_of(value, np.size(value) == n) if hasattr(value, "shape") else None
        for name, value in given.items()
    }
    warn_of_disagreement({"z": origin.rows} | found, axis=0)
    own, others = found["y"], origin.rows and origin.rows.axes[0]
    if own is None:
        return others and Labels((others,))
    return Labels((others if others and own.axes[0].values is None else own.axes[0],), own.title)


def _on_observations(chain: Chain | Layers, group: Ints, data: Observations) -> Structure:
    """The order of the rows, with each row's observations tied."""
    if isinstance(chain, Chain) and not group.any():
        return Chain.by_key(data.each(chain.predictor), chain.increasing)
    return Points.by_ranks(np.array([*map(data.each, kept_apart(plane_ranks(chain), group))]))


def _by_row(fit: Solution, data: Observations, has_loss: bool) -> Solution:
    """Restate a solution for the rows. Edges within a row drop out, and the rest adds up."""
    row, firsts = data.each(np.arange(data.counts.size)), data.firsts

    @Lazy
    def crossing() -> Ints:
        return np.flatnonzero(row[fit.edges[:, 0]] != row[fit.edges[:, 1]])

    def by_row(step: Step) -> Step:
        def renumbered(mention: re.Match[str]) -> str:
            return re.sub(r"\d+", lambda k: str(row[int(k[0])]), mention[0])

        if step.active is not None:
            step = replace(step, active=np.flatnonzero(np.isin(crossing(), step.active)))
        if step.multipliers is not None:
            step = replace(step, multipliers=read_only(step.multipliers[crossing()]))
        edge = step.edge and (int(row[step.edge[0]]), int(row[step.edge[1]]))
        reason = MENTION.sub(renumbered, step.reason)
        return replace(step, x=read_only(step.x[firsts]), reason=reason, edge=edge)

    @Lazy
    def multiplier_table() -> MultiplierTable:
        between = crossing()
        edges = read_only(row[fit.edges[between]])
        if not has_loss:
            return MultiplierTable(edges)
        per_point = fit.lower_multipliers, fit.upper_multipliers, fit.subgradient
        return MultiplierTable(
            edges, read_only(fit.multipliers[between]), *map(data.totals, per_point)
        )

    @Lazy
    def jacobian() -> Any:
        found = fit.record.jacobian()
        return (
            found if isinstance(found, str) else found._replace(block_of_x=found.block_of_x[firsts])
        )

    @Lazy
    def subgradient_room() -> Any:
        found = fit.record.subgradient_room()
        return found if isinstance(found, str) else tuple(data.totals(v + 0.0 * row) for v in found)

    record = replace(
        fit.record, x=fit.x[firsts], jacobian=jacobian, subgradient_room=subgradient_room
    )
    record = replace(
        record,
        blocks=Lazy(lambda: fit.blocks[firsts]),
        trace=fit.trace and tuple(map(by_row, fit.trace)),
    )
    return Solution(record.with_multipliers(multiplier_table))
