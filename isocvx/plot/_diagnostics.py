"""Plots of certificates, losses and paths."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from isocvx.api.path import PartitionPath
from isocvx.losses import Loss
from isocvx.plot import _canvas
from isocvx.plot._canvas import ACCENT, DATA, FIT, GOOD, Axes, whole_ticks
from isocvx.problem.describe import as_loss
from isocvx.results.exact import ExactSolution
from isocvx.results.report import KKTReport, headline
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_floats, as_number, per_point
from isocvx.support.types import Floats

FLOOR = 1e-17


def kkt(report: KKTReport | Solution | ExactSolution, ax: Axes = None) -> Axes:
    """The four residuals of a certificate against its tolerance, on a log scale.

    If the witness names some points, a second panel shows them among the others.
    """
    if isinstance(report, ExactSolution):  # it has passed with no tolerance
        report = KKTReport(0.0, 0.0, 0.0, 0.0, 0.0, report.edges, report.multipliers)
    report = report.kkt if isinstance(report, Solution) else report
    if not isinstance(report, KKTReport):
        raise InputError(f"report is {report!r:.60}; it must be a KKTReport.")
    has_points = report.x is not None and report.witness and report.witness.points.size
    ax = _canvas.axes(ax, (6.4, 5.6 if has_points else 2.8))
    values = np.array(list(report.residuals.values()))
    if has_points:
        _draw_witness(report, ax)
    names = [name.replace("_", " ") for name in report.residuals]
    colors = [GOOD if value <= report.tol else ACCENT for value in values]
    bars = ax.barh(
        names, np.clip(values, 1.5 * FLOOR, 10) - FLOOR, left=FLOOR, color=colors, height=0.6
    )
    ax.bar_label(bars, [f"{value:.1e}" if value else "0" for value in values], padding=4)
    ax.axvline(report.tol, color=DATA, ls="--", lw=1)
    title = f"{headline(report)} (dashed)"
    ax.set(xscale="log", xlim=(FLOOR, 1e3), ylim=(3.6, -0.6), title=title)
    return _canvas.tidy(ax, "relative residual", "")


def _draw_witness(report: KKTReport, above: Axes) -> None:
    assert report.x is not None and report.witness is not None
    x, witness, points = report.x, report.witness, report.witness.points
    if (place := above.get_subplotspec()) is None:
        ax = above.inset_axes((0, -1.5, 1, 1))
    else:
        rows = place.subgridspec(2, 1, hspace=0.1 if above.figure.get_layout_engine() else 0.7)
        above.set_subplotspec(rows[0])
        ax = above.figure.add_subplot(rows[1])
    style = {"ls": "", "rasterized": x.size > 5000}
    ax.plot(x, marker="o" if x.size <= 200 else ".", ms=4, color=DATA, label="x", **style)
    ax.plot(points, x[points], marker="o", ms=7, color=ACCENT, label="at fault", **style)
    if witness.x is not None:
        better = np.asarray(witness.x, float).ravel()[points]
        ax.plot(points, better, marker="_", ms=11, mew=2, color=GOOD, label="better", **style)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = textwrap.fill(textwrap.shorten(witness.message, 150), 75)
    ax.set_title(title, fontsize="small", parse_math=False)
    ax.legend(fontsize="small")
    _canvas.tidy(ax, "point", "x")


def losses(
    shown: Loss | Sequence[Loss],
    y: float | None = None,
    span: tuple[float, float] | None = None,
    ax: Axes = None,
) -> Axes:
    """One term of each separable loss, as a function of ``x`` for one observation ``y``.

    By default ``y`` is 0, or 0.5 if a loss cannot take that, and ``x`` spans 3 to either side.
    """
    listed = [as_loss(loss) for loss in (shown if isinstance(shown, Sequence) else [shown])]
    if y is None:
        y = 0.5 if any(np.isfinite(loss.traits.domain).any() for loss in listed) else 0.0
    y = as_number(y, "y")
    ends = as_floats((y - 3, y + 3) if span is None else span, "span")
    if ends.shape != (2,):
        raise InputError(f"span is {span!r}; it must be the least and the greatest x.")
    x = np.linspace(ends[0], ends[1], 601)
    curves = [_curve(loss, x, y) for loss in listed]
    ax = _canvas.axes(ax)
    for loss, curve in zip(listed, curves, strict=True):
        ax.plot(x, np.where(np.isfinite(curve), curve, np.nan), lw=2, label=repr(loss))
    _leave_out_poles(ax, np.ravel(curves))
    _canvas.legend_below(ax)
    return _canvas.tidy(ax, f"x, for y = {y:g}", "loss")


def _leave_out_poles(ax: Axes, values: Floats) -> None:
    """A pole would flatten the rest."""
    if (finite := values[np.isfinite(values)]).size:
        least = finite.min()
        top = least + 2 * (np.quantile(finite, 0.9) - least)
        if least < top < finite.max():
            ax.set_ylim(least - 0.03 * (top - least), top)


def _curve(loss: Loss, x: Floats, y: float) -> Floats:
    if not loss.traits.separable or loss.size:
        raise InputError(
            f"shown holds {loss}, which has no single term to draw; use separable losses."
        )
    return loss.terms(*loss.flat_data(x.shape, np.full(x.size, y), None)).values(x)


def path_error(path: PartitionPath, truth: Any = None, ax: Axes = None) -> Axes:
    """The root mean squared error after each cut.

    ``truth`` adds a second curve with its minimum marked: the error against other values at the
    same points, such as the true means or a second sample.
    """
    if not isinstance(path, PartitionPath):
        raise InputError(f"path is a {type(path).__name__}; it must come from iso.partition_path.")
    ax, cuts = _canvas.axes(ax), np.arange(len(path))
    marker, errors = "o" * (len(path) <= 30), _errors(path, path.y.ravel())
    ax.plot(cuts, errors, color=DATA, marker=marker, label="against the training data")
    if truth is not None:
        errors = _errors(path, per_point(as_floats(truth, "truth"), "truth", path.y.shape))
        best = int(np.argmin(errors))
        ax.plot(cuts, errors, color=FIT, lw=2, marker=marker, label="against the truth")
        ax.plot(best, errors[best], "o", color=ACCENT, label=f"best: cut {best}")
    if len(path) > 100:
        ax.set_xscale("symlog", linthresh=1)
        ax.set_xlim(left=0)
    else:
        whole_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return _canvas.tidy(ax, "cuts", "root mean squared error")


def _errors(path: PartitionPath, target: Floats) -> Floats:
    """Fits are block means, so ``sum(w * fit**2) = sum(w * fit * y)``: the error is linear in the
    fit, and all steps together take linear time."""
    w = np.ones(target.size) if path.record.weights is None else path.record.weights
    y, target = (
        np.nan_to_num(values - path.record.cuts.mean) for values in (path.y.ravel(), target)
    )
    squares = w @ target**2 + path.record.inner_products(w * (y - 2 * target))
    return np.sqrt(np.maximum(squares, 0) / w.sum())
