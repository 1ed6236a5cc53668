"""Batches whose loss or extras couple the points, and so are taken one line at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocvx.api.assemble import facts
from isocvx.order import Order
from isocvx.order.batch import Batch
from isocvx.problem.describe import couples_points, describe
from isocvx.problem.problem import Problem
from isocvx.results.report import KKTReport
from isocvx.results.solution import Solution, Status
from isocvx.support.types import Floats

PER_POINT = ("x", "lower_multipliers", "upper_multipliers", "subgradient")


@dataclass(frozen=True, eq=False)
class Lines:
    whole: Problem  # the data and the order of all lines, without their loss
    batch: Batch
    problems: list[Problem]

    @classmethod
    def of(
        cls, y: Any, order: Any, loss: Any, *per_point: Any, axis: Any, **extras: Any
    ) -> "Lines | None":
        """None if one problem states it all. ``per_point`` is the weights and the two bounds."""
        if axis is None or not couples_points(loss, *extras.values()):
            return None
        whole = describe(y, order, None, *per_point, axis=axis).detached()
        if not isinstance(batch := whole.structure, Batch) or whole.n == 0:
            return None
        lines, single = cls(whole, batch, []), Order(batch.single)
        columns = map(lines.split, (whole.y, whole.weights, whole.lower, whole.upper))
        for line, *more in zip(*columns, strict=True):
            lines.problems.append(describe(line, single, loss, *more, **extras))
        return lines

    def split(self, values: Any) -> Sequence[Any]:
        """One entry for each line, from per-point values, one number or None."""
        return list(self.batch.take(values)) if np.ndim(values) else [values] * self.batch.count

    def report(self, reports: list[KKTReport]) -> KKTReport:
        """The worst of each residual, and the witness of the first line that fails."""
        cells, gaps = self.batch.take(np.arange(self.whole.n)), [r.duality_gap for r in reports]
        k = next((k for k, report in enumerate(reports) if not report.ok), 0)
        if (witness := reports[k].witness) is not None:
            witness = replace(witness, message=f"In line {k}: {witness}")
        return KKTReport(
            **{name: max(r.residuals[name] for r in reports) for name in reports[0].residuals},
            tol=max(report.tol for report in reports),
            edges=np.concatenate([row[r.edges] for row, r in zip(cells, reports, strict=True)]),
            multipliers=np.concatenate([report.multipliers for report in reports]),
            duality_gap=None if None in gaps else sum(filter(None, gaps)),
            witness=witness,
        )

    def solution(self, fits: list[Solution]) -> Solution:
        """Objectives add up. Coefficients and named duals get one entry for each line."""

        def joined(rows: Any) -> Floats:
            return self.batch.put(np.array(rows)).reshape(self.whole.shape)

        first, report = fits[0], self.report([fit.kkt for fit in fits])
        blocks = np.array([fit.blocks.ravel() for fit in fits])
        counts = blocks.max(axis=1, keepdims=True) + 1
        known = facts(self.whole, self.whole.y, first.method)
        known |= {name: joined([getattr(fit, name) for fit in fits]) for name in PER_POINT}
        known |= {
            "loss": first._get("loss"),
            "solver": first.solver,
            "objective": sum(fit.objective for fit in fits),
            "status": str(Status.OPTIMAL if report.ok else Status.INACCURATE),
            "kkt": report,
            "edges": report.edges,
            "multipliers": report.multipliers,
            "blocks": joined(blocks + np.cumsum(counts, axis=0) - counts),
            "b": None if first.b is None else np.array([fit.b for fit in fits]),
            "duals": {name: [fit.duals[name] for fit in fits] for name in first.duals},
        }
        return Solution(known, {})
