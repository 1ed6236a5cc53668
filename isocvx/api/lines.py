"""Join the results of a problem's parts into one."""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.problem.lines import Lines
from isocvx.results.lazy import Lazy
from isocvx.results.record import Prices, Status
from isocvx.results.report import CONDITIONS, KKTReport
from isocvx.results.solution import Solution
from isocvx.support.labels import Labels, quoted
from isocvx.support.types import Floats


def joined_report(lines: Lines, reports: list[KKTReport]) -> KKTReport:
    """The worst of each residual, and the witness of the first line that fails."""
    if lines.batch is None:
        return reports[0]
    cells = lines.batch.take(np.arange(lines.whole.n))
    k = next((k for k, report in enumerate(reports) if not report.ok), 0)
    if (witness := reports[k].witness) is not None:
        labels, along, name = lines.whole.labels, lines.batch.axis, ""
        message = witness.message
        if labels and labels.has_names:
            cell = labels.name(int(cells[k, 0]), lines.whole.shape)
            name = f" ({', '.join(map(quoted, cell[:along] + cell[along + 1 :]))})"
            message = Labels((labels.axes[along],)).annotated(message, cells[k].shape)
        witness = replace(witness, message=f"In line {k}{name}: {message}")
    return KKTReport(
        **{name: max(r.residuals[name] for r in reports) for name in reports[0].residuals},
        tol=max(report.tol for report in reports),
        edges=np.concatenate([row[r.edges] for row, r in zip(cells, reports, strict=True)]),
        multipliers=np.concatenate([report.multipliers for report in reports]),
        duality_gap=Lazy(lambda: _combined(sum, [report.duality_gap for report in reports])),
        distance=Lazy(lambda: _combined(max, [report.distance for report in reports])),
        raw=Lazy(lambda: {name: max((r.raw or {})[name] for r in reports) for name in CONDITIONS}),
        claim=next((r.claim for r in reports if "solver" in r.claim and r.ok), reports[k].claim),
        witness=witness,
    )


def _combined(combine: Any, bounds: list[float | None]) -> float | None:
    return None if None in bounds else combine(bounds)


def joined_solution(lines: Lines, fits: list[Solution]) -> Solution:
    """Objectives add up. Coefficients and named duals get one entry for each line."""
    whole, batch, first = lines.whole, lines.batch, fits[0]
    if batch is None:
        return first

    def joined(rows: Any) -> Floats:
        return batch.put(np.array(rows)).reshape(whole.shape)

    report = joined_report(lines, [fit.kkt for fit in fits])
    blocks = np.array([fit.blocks.ravel() for fit in fits])
    counts = blocks.max(axis=1, keepdims=True) + 1
    per_point = zip(*(fit.record.prices()[2:] for fit in fits), strict=True)
    record = replace(
        first.record,
        x=joined([fit.x for fit in fits]),
        labels=whole.labels,
        bounds=(whole.lower, whole.upper),
        y=whole.given_y.reshape(whole.shape) if whole.has_y else None,
        weights=None if whole.weights is None else whole.weights.reshape(whole.shape),
        order=whole.order,
        objective=Lazy.of(sum(fit.objective for fit in fits)),
        status=Lazy.of(Status.OPTIMAL if report.ok else Status.INACCURATE),
        prices=Lazy.of(Prices(report.edges, report.multipliers, *map(joined, per_point))),
        kkt=Lazy.of(report),
        blocks=Lazy.of(joined(blocks + np.cumsum(counts, axis=0) - counts)),
        b=None if first.b is None else np.array([fit.b for fit in fits]),
        duals=Lazy.of({name: [fit.duals[name] for fit in fits] for name in first.duals}),
    )
    return Solution(record)
