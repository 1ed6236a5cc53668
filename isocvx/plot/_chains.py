"""Plots of fits along one line."""

from typing import Any

import numpy as np

from isocvx.api.gpava import gpava
from isocvx.losses import Loss
from isocvx.order.layers import Layers
from isocvx.plot import _canvas
from isocvx.plot._canvas import ACCENT, DATA, FIT, GOOD, Axes, Picture
from isocvx.plot._scales import Scale
from isocvx.results.solution import Solution
from isocvx.support.labels import Axis, caption
from isocvx.support.types import Ints

MAX_SHADED = 60
MAX_WITH_MULTIPLIERS = 12  # points whose multipliers fit side by side
MAX_NAMED_GROUPS = 10


def steps(fit: Solution, ax: Axes = None) -> Axes:
    """The data and the step function fitted to it, with pooled blocks shaded.

    The area of a mark shows its weight, and bounds are dashed. Each group has its own colour.
    """
    return draw_steps(Picture.of(fit), _canvas.axes(ax))


def scale_of(picture: Picture) -> Scale:
    """Where each point goes on the horizontal axis."""
    structure, origin = picture.order.structure, picture.order.origin
    if isinstance(structure.positions, np.ndarray):
        return Scale.of(origin.scales[0] if origin else Axis(), structure.positions, "predictor")
    if isinstance(structure, Layers):
        return Scale(structure.layer, "layer")
    chain, own = structure.chain, picture.axes[int(np.argmax(picture.x.shape))]
    if chain is None or (chain.sequence is None and chain.tied is None):
        return Scale.of(own, np.arange(structure.n), "point", must_rise=True)
    return Scale(chain.node_of, "rank in the order", own.values if chain.tied is None else None)


def draw_steps(picture: Picture, ax: Axes) -> Axes:
    scale, x, origin = scale_of(picture), picture.x.ravel(), picture.order.origin
    if x.size == 0:
        return _canvas.tidy(ax, scale.title, "value")
    places, shown = scale.places, _canvas.sample(x.size)
    shown = np.union1d(shown, [places.argmin(), places.argmax(), x.argmin(), x.argmax()])
    size, title = _canvas.mark_size(shown.size), None
    if origin and origin.group is not None:
        names, title = origin.groups.values, origin.groups.title
        for k in np.unique(origin.group[shown]):
            label = caption(names[k]) if len(names) <= MAX_NAMED_GROUPS else None
            _draw_line(
                ax, picture, places, shown[origin.group[shown] == k], size, f"C{k % 10}", label
            )
    else:
        label = "fit" if picture.group_means is None else "mean fit"
        shown = _draw_line(ax, picture, places, shown, size, FIT, label)
        if picture.blocks is not None and shown.size == x.size:
            _shade_blocks(ax, places[shown], picture.blocks.ravel()[shown])
    if picture.marked is not None:
        pair = list(picture.marked)
        ax.scatter(places[pair], x[pair], s=5 * size, fc="none", ec=ACCENT, lw=2, zorder=5)
    if picture.edges is not None and x.size <= MAX_WITH_MULTIPLIERS:
        _draw_multipliers(ax, picture, places)
    _canvas.tidy(ax, scale.title, picture.title or "value")
    scale.mark(ax.xaxis)
    if ax.get_legend_handles_labels()[1]:
        _canvas.legend(ax, loc=emptiest_corner(ax), title=title)
    return ax


def emptiest_corner(ax: Axes) -> str:
    """Matplotlib's own choice would also avoid the shading, and so cover the fit."""
    drawn = [c.get_offsets() for c in ax.collections] + [line.get_xydata() for line in ax.lines]
    ax.autoscale_view()
    across, up = ax.transLimits.transform(np.ma.filled(np.ma.vstack(drawn), np.nan)).T
    rows = {"upper": up > 0.68, "lower": up < 0.32}
    sides = {"left": across < 0.42, "right": across > 0.58}
    counts = {f"{r} {s}": np.sum(rows[r] & sides[s]) for r in rows for s in sides}
    return min(counts, key=counts.__getitem__)


def _draw_line(
    ax: Axes, picture: Picture, places: Any, shown: Ints, size: float, color: str, label: str | None
) -> Ints:
    """The data, fit and bounds of these points. They are returned from left to right."""
    x, is_alone = picture.x.ravel(), color == FIT
    falls = x[shown[places[shown].argmin()]] > x[shown[places[shown].argmax()]]
    shown = shown[np.lexsort((-x[shown] if falls else x[shown], places[shown]))]
    if picture.y is not None:
        draw_data(ax, picture, places[shown], shown, size, DATA if is_alone else color)
    line = x if picture.group_means is None else picture.group_means
    ax.step(places[shown], line[shown], where="mid", color=color, lw=2, label=label, zorder=3)
    if x.size <= 100 or line is not x:
        ax.scatter(places[shown], x[shown], s=size * 0.7, color=color, zorder=4)
    for bound, name in zip(picture.bounds, ("lower bound", "upper bound"), strict=True):
        if np.isfinite(values := np.broadcast_to(bound, x.size)[shown]).any():
            style = {"marker": "_" * (np.ndim(bound) > 0 and x.size <= 100), "ms": 14, "mew": 1.5}
            style |= {"color": GOOD if name == "lower bound" else ACCENT, "ls": "--", "lw": 1}
            values = np.where(np.isfinite(values), values, np.nan)
            ax.step(places[shown], values, where="mid", label=name if is_alone else None, **style)
    return shown


def draw_data(
    ax: Axes, picture: Picture, places: Any, shown: Ints, size: float, color: str
) -> None:
    y, w = picture.y, picture.weights
    values: Any
    if isinstance(y, tuple) or y.size > picture.x.size:
        places = np.repeat(places, [len(y[k]) for k in shown])
        values, weights = (
            v if v is None else np.concatenate([v[k] for k in shown]) for v in (y, w)
        )
    else:
        values, weights = (v if v is None else v.ravel()[shown] for v in (y, w))
    label = "data" if shown.size == picture.x.size else f"data ({shown.size:,} sampled)"
    sizes = size
    if weights is not None and np.ptp(weights) > 0:
        typical = np.mean(np.concatenate(w) if isinstance(w, tuple) else w)
        label, sizes = f"{label}, sized by weight", size * np.clip(1.5 * weights / typical, 0.1, 12)
    style = {"fc": "white", "ec": color} if size >= 8 else {"fc": color, "lw": 0, "alpha": 0.3}
    style |= {"label": label if color == DATA else None, "rasterized": values.size > 3000}
    ax.scatter(places, values, s=sizes, zorder=2, **style)


def _draw_multipliers(ax: Axes, picture: Picture, places: Any) -> None:
    """In a row of their own above the data, each between the two ends of its edge."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.14 * (high - low))
    multiplier_table, along = picture.multiplier_table(), ax.get_xaxis_transform()
    style = {"size": 9 if picture.x.size <= 8 else 7, "ha": "center", "va": "top"}
    for (i, j), (amount, text) in multiplier_table.items():
        color = ACCENT if amount < 0 else FIT
        if text:
            ax.text((places[i] + places[j]) / 2, 0.98, text, transform=along, color=color, **style)
    if any(text for _, text in multiplier_table.values()):
        ax.text(0.01, 0.98, "λ", transform=ax.transAxes, color=FIT, size=9, va="top")


def _shade_blocks(ax: Axes, places: Any, blocks: Any) -> None:
    starts = np.flatnonzero(np.r_[True, blocks[1:] != blocks[:-1], True])
    spans = [(places[a], places[b - 1]) for a, b in zip(starts[:-1], starts[1:], strict=True)]
    spans = [(left, right) for left, right in spans if left < right]
    for k, span in enumerate(spans if len(spans) <= MAX_SHADED else []):
        ax.axvspan(
            *span, color=FIT, alpha=0.07 + 0.05 * (k % 2), lw=0, label=None if k else "pooled block"
        )


def ties(
    z: Any,
    y: Any,
    weights: Any = None,
    *,
    loss: Loss | None = None,
    increasing: bool = True,
    ax: Any = None,
) -> Any:
    """The three treatments of ties side by side. ``ax``, and the result, are three axes."""
    ax = _canvas.panels(ax, 3, 3, (3.8, 3.6))
    for panel, name in zip(np.ravel(ax), ("primary", "secondary", "tertiary"), strict=False):
        fit = gpava(z, y, weights, loss=loss, ties=name, increasing=increasing)
        steps(fit, panel).set_title(f"{name}: objective {fit.objective:.4g}")
        if name != "primary" and panel.get_legend():
            panel.get_legend().remove()
    return ax
