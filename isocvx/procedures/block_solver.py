"""PAVA with a user's function for the value of a block."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isocvx.kernels.graph import bucket
from isocvx.kkt.check import TOL
from isocvx.losses.terms import pick
from isocvx.methods.pava.pooling import pool_blocks, refuse_a_long_trace
from isocvx.methods.result import Result
from isocvx.methods.shared.means import finished
from isocvx.order.structure import Chain
from isocvx.pipeline.assembly import assemble
from isocvx.pipeline.verification.judgement import judge
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.record import MultiplierTable, Status
from isocvx.results.solution import Solution
from isocvx.results.step import Step
from isocvx.support.display import preview
from isocvx.support.errors import InputError, warn
from isocvx.support.inputs import call_for_numbers, read_only
from isocvx.support.types import EPS, Floats, Ints

BlockSolver = Callable[[Floats, Floats], float]


def fit_by_blocks(
    problem: Problem,
    solver: BlockSolver,
    group: Ints,
    layer: Ints,
    cell: Ints,
    *,
    has_loss: bool,
    trace: bool = False,
) -> Solution:
    """The observations of a ``cell`` share a value. Cells of one ``layer`` are unordered, and
    each ``group`` is fitted by itself."""
    x, (floor, ceiling), steps = problem.y.copy(), problem.limits, list[Step]()
    if trace:
        refuse_a_long_trace(problem.n)
    kept = np.flatnonzero(problem.full_weights)  # a solver is never asked about weightless points

    def best_constant(rows: Ints) -> float:
        y, w = problem.y[rows], problem.full_weights[rows]
        value = call_for_numbers(solver, "solver(y, w)", y, w)
        if value.size != 1 or not np.isfinite(value).all():
            raise InputError(
                f"solver returned {value!s:.60} for the block y = {preview(y)}; it must return one "
                "finite number."
            )
        return float(np.clip(value.item(), np.max(pick(floor, rows)), np.min(pick(ceiling, rows))))

    def fit_group(kept: Ints) -> None:
        chain = _line_up(layer[kept], cell[kept], lambda members: best_constant(kept[members]))
        points = kept[chain.ascending]
        fit, own = pool_blocks(chain, lambda start, stop: best_constant(points[start:stop]), trace)
        for step in own if trace else ():
            x[kept], edge = step.x, step.edge and tuple(kept[list(step.edge)].tolist())
            reason = re.sub(r"x\[(\d+)\]", lambda k: f"x[{kept[int(k[1])]}]", step.reason)
            steps.append(replace(step, x=read_only(x.copy()), reason=reason, edge=edge))
        x[kept] = fit

    if kept.size:
        first, rows = bucket(group[kept], int(group.max()) + 1)
        for members in filter(len, np.split(kept[rows], first[1:-1])):
            fit_group(members)
        x = finished(problem, x)
    fit = assemble(
        Result.of(problem, x, "pava", trace=tuple(steps) if trace else None), is_eager=False
    )
    fit = Solution(fit.record.uncovered("the fit of a block solver"))
    if has_loss:
        return _verified(problem, fit)
    has_auxiliaries = problem.structure.network.size > problem.n
    unverified = replace(
        fit.record,
        loss="a block solver",
        objective=Lazy.of(None),
        status=Lazy.of(Status.UNVERIFIED),
        multiplier_table=Lazy.of(
            MultiplierTable(np.empty((0, 2), int) if has_auxiliaries else problem.order.edges)
        ),
        kkt=Lazy.of(None),
    )
    return Solution(unverified)


def _verified(problem: Problem, fit: Solution) -> Solution:
    """The fit is the user's solver's, so it is judged as anyone's is."""
    report, found = judge(problem, fit.x, None, TOL, 16 * EPS)
    if not report.ok:
        warn(f"solver gave an answer that is not certified.\n{report}")
    multiplier_table = MultiplierTable(
        report.edges, report.multipliers, found.lower, found.upper, found.subgradient
    )
    status = Status.of(report, report.is_convex)
    return Solution(
        replace(
            fit.record,
            status=Lazy.of(status),
            multiplier_table=Lazy.of(multiplier_table),
            kkt=Lazy.of(report),
        )
    )


def _line_up(layer: Ints, cell: Ints, best_constant: Callable[[Ints], float]) -> Chain:
    """Within a layer, the fit follows the cells' own best values; so they are sorted by them."""
    _, first, cell = np.unique(cell, return_index=True, return_inverse=True)
    alone = np.zeros(first.size)
    if np.unique(layer).size < first.size:
        members = np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
        alone = np.array([best_constant(rows) for rows in members])
    return Chain.by_key(np.argsort(np.lexsort((alone, layer[first])))[cell])
