"""A batch whose loss or model couples the points is solved one slice at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.order.batch import Batch
from isocvx.problem.describe import (
    as_loss,
    describe,
    extended,
    on_points,
    refuse_infeasible,
    with_bounds,
)
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.record import MultiplierTable, Status
from isocvx.results.report import CONDITIONS, KKTReport
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError, NoOptimumError
from isocvx.support.labels import Labels, quoted
from isocvx.support.types import Floats


class SplitBatch:
    """The arguments of ``solve`` as independent problems. Anything but a coupled batch is one.

    Of such a batch, ``whole`` has the data and the order of all slices, without their loss.
    """

    def __init__(self, whole: Problem, loss: Loss | None = None, **extras: Any) -> None:
        """With ``loss``, the problem is split, and each slice gets that loss and the extras."""
        self.batch: Batch | None = None
        self.whole, self._loss, self._extras = whole, loss, extras
        self.problems = [whole] if loss is None else self._slices(whole)

    @classmethod
    def of(
        cls,
        y: Any,
        order: Any,
        loss: Any,
        *per_point: Any,
        axis: Any,
        increasing: Any,
        **extras: Any,
    ) -> "SplitBatch":
        if axis is None or (
            as_loss(loss).traits.separable and all(v is None for v in extras.values())
        ):
            return cls(
                describe(y, order, loss, *per_point, axis=axis, increasing=increasing, **extras)
            )
        whole = describe(y, order, None, *per_point, axis=axis, increasing=increasing).detached()
        slices = cls(
            whole, on_points(as_loss(loss), order, axis, whole.order, whole.shape), **extras
        )
        for problem in slices.problems if as_loss(loss).traits.separable else ():
            refuse_infeasible(problem)
        return slices

    def _slices(self, problem: Problem) -> list[Problem]:
        """The slices share one design and one model."""
        assert self._loss is not None
        given = problem.given_y, problem.weights, problem.lower, problem.upper
        if not (isinstance(batch := problem.structure, Batch) and problem.n):
            y, *more = (v.reshape(problem.shape) if isinstance(v, np.ndarray) else v for v in given)
            only = describe(y, problem.order, self._loss, *more, **self._extras)
            self.whole = replace(only, labels=problem.labels, form=problem.form)
            return [self.whole]
        self.batch, single, parts = batch, Order(batch.single), []
        by_slice = self._loss.map_data(lambda values, _: batch.take(values))
        for k, (y, weights, *bounds) in enumerate(zip(*map(self.split, given), strict=True)):
            loss = by_slice.map_data(partial(_row, k))
            parts.append(with_bounds(describe(y, single, loss, weights, is_bare=True), *bounds))
        if not self._extras:
            return parts
        first = extended(parts[0], **self._extras)
        return [part.changed(design=first.design, model=first.model) for part in parts]

    def split(self, values: Any) -> Sequence[Any]:
        """One entry for each problem, from per-point values, one number or None."""
        if self.batch is None:
            return [values]
        return list(self.batch.take(values)) if np.ndim(values) else [values] * self.batch.count

    def only(self) -> Problem:
        """The problem, for an entry point that cannot join the results of several."""
        if self.batch is not None:
            raise InputError(
                f"axis is {self.batch.axis}, but only solve and verify take a batch with "
                f"{self.problems[0].loss} or with a design, penalty or constraints. "
                "Pass one slice at a time."
            )
        return self.whole

    def joined(self, fits: list[Solution]) -> Solution:
        """Objectives add up. Coefficients and named duals get one entry for each slice."""
        whole, batch, first = self.whole, self.batch, fits[0]
        if batch is None:
            return first

        def joined(rows: Any) -> Floats:
            return batch.put(np.array(rows)).reshape(whole.shape)

        def subgradient_room() -> Any:
            found, blank = [fit.record.subgradient_room() for fit in fits], np.zeros(batch.single.n)
            refusal = next((own for own in found if isinstance(own, str)), None)
            return refusal or tuple(
                joined([own[k] + blank for own in found]).ravel() for k in (0, 1)
            )

        def dual_range() -> Any:
            found = [fit.dual_range() for fit in fits]
            return {k: tuple([own[k][end] for own in found] for end in (0, 1)) for k in found[0]}

        report = self.joined_report([fit.kkt for fit in fits])
        blocks = np.array([fit.blocks.ravel() for fit in fits])
        counts = blocks.max(axis=1, keepdims=True) + 1
        per_point = zip(*(fit.record.multiplier_table()[2:] for fit in fits), strict=True)
        record = replace(
            first.record,
            x=joined([fit.x for fit in fits]),
            labels=whole.labels,
            form=whole.form,
            subgradient_room=Lazy(subgradient_room),
            dual_range=Lazy(dual_range),
            certify="a batch that is solved slice by slice; solve one slice at a time",
            bounds=(whole.lower, whole.upper),
            y=whole.given_y.reshape(whole.shape) if whole.has_y else None,
            weights=None if whole.weights is None else whole.weights.reshape(whole.shape),
            order=whole.order,
            objective=Lazy.of(sum(fit.objective for fit in fits)),
            status=Lazy.of(Status.of(report, report.is_convex)),
            multiplier_table=Lazy.of(
                MultiplierTable(report.edges, report.multipliers, *map(joined, per_point))
            ),
            kkt=Lazy.of(report),
            blocks=Lazy.of(joined(blocks + np.cumsum(counts, axis=0) - counts)),
            b=None if first.b is None else np.array([fit.b for fit in fits]),
            duals=Lazy.of({name: [fit.duals[name] for fit in fits] for name in first.duals}),
        )
        return Solution(record)

    def joined_report(self, reports: list[KKTReport]) -> KKTReport:
        """The worst of each residual, and the witness of the first slice that fails."""
        if self.batch is None:
            return reports[0]
        cells = self.batch.take(np.arange(self.whole.n))
        k = next((k for k, report in enumerate(reports) if not report.ok), 0)
        if (witness := reports[k].witness) is not None:
            labels, along, name = self.whole.labels, self.batch.axis, ""
            message = witness.message
            if labels and labels.has_names:
                cell = labels.name(int(cells[k, 0]), self.whole.shape)
                name = f" ({', '.join(map(quoted, cell[:along] + cell[along + 1 :]))})"
                message = Labels((labels.axes[along],)).annotated(message, cells[k].shape)
            witness = replace(witness, message=f"In slice {k}{name}: {message}")
        return KKTReport(
            **{name: max(r.residuals[name] for r in reports) for name in reports[0].residuals},
            tol=max(report.tol for report in reports),
            edges=np.concatenate([row[r.edges] for row, r in zip(cells, reports, strict=True)]),
            multipliers=np.concatenate([report.multipliers for report in reports]),
            duality_gap=Lazy(lambda: _combined(sum, [report.duality_gap for report in reports])),
            distance=Lazy(lambda: _combined(max, [report.distance for report in reports])),
            raw=Lazy(
                lambda: {name: max((r.raw or {})[name] for r in reports) for name in CONDITIONS}
            ),
            claim=Lazy(lambda: reports[k].claim),
            x=reports[k].x,
            witness=witness,
        )


def by_slices(parts: Sequence[Any], solve: Callable[[Any], Any]) -> list[Any]:
    """If one of several slices has no optimum, the error says which."""
    found: list[Any] = []
    try:
        for part in parts:
            found.append(solve(part))
    except NoOptimumError as error:
        error.args = (f"In slice {len(found)}: {error}",) if len(parts) > 1 else error.args
        raise
    return found


def _combined(combine: Any, bounds: list[float | None]) -> float | None:
    return None if None in bounds else combine(bounds)


def _row(k: int, values: Any, name: str) -> Any:
    return values[k]
