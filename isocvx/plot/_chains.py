"""Plots of fits along one line."""

from typing import Any

import numpy as np

from isocvx.api.gpava import gpava
from isocvx.api.solve import solve
from isocvx.losses import Loss
from isocvx.order.layers import Layers
from isocvx.plot import _canvas
from isocvx.plot._canvas import ACCENT, DATA, FIT, MUTED, Axes, Picture
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import is_vector
from isocvx.support.types import Floats

MAX_SHADED = 60


def steps(fit: Solution, ax: Axes = None) -> Axes:
    """The data and the step function fitted to it, with pooled blocks shaded."""
    return draw_steps(Picture.of(fit), _canvas.axes(ax))


def _places(picture: Picture) -> tuple[Any, str]:
    """Where each point goes on the horizontal axis."""
    structure = picture.order.structure
    if isinstance(structure.positions, np.ndarray):
        return structure.positions, "predictor"
    if isinstance(structure, Layers):
        return structure.layer, "layer"
    chain = structure.chain
    if chain is None or (chain.sequence is None and chain.tied is None):
        return np.arange(structure.n), "point"
    return chain.node_of, "rank in the order"


def draw_steps(picture: Picture, ax: Axes) -> Axes:
    (places, name), x = _places(picture), picture.x.ravel()
    if x.size == 0:
        return _canvas.tidy(ax, name, "value")
    shown = _canvas.sample(x.size)
    shown = np.union1d(shown, [places.argmin(), places.argmax(), x.argmin(), x.argmax()])
    falls = x[places.argmin()] > x[places.argmax()]
    shown = shown[np.lexsort((-x[shown] if falls else x[shown], places[shown]))]
    size = _canvas.mark_size(shown.size)
    if picture.y is not None:
        _draw_data(ax, picture, places[shown], shown, size)
    line, label = (x, "fit") if picture.group_means is None else (picture.group_means, "mean fit")
    ax.step(places[shown], line[shown], where="mid", color=FIT, lw=2, label=label, zorder=3)
    if x.size <= 100 or line is not x:
        ax.scatter(places[shown], x[shown], s=size * 0.7, color=FIT, zorder=4)
    if picture.blocks is not None and shown.size == x.size:
        _shade_blocks(ax, places[shown], picture.blocks.ravel()[shown])
    if picture.marked is not None:
        pair = list(picture.marked)
        ax.scatter(places[pair], x[pair], s=5 * size, fc="none", ec=ACCENT, lw=2, zorder=5)
    if places.dtype.kind in "iu":
        _canvas.whole_ticks(ax.xaxis)
    if places.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.legend(
        loc="best" if x.size <= 1000 else "upper right" if falls else "upper left", frameon=False
    )
    return _canvas.tidy(ax, name, "value")


def _draw_data(ax: Axes, picture: Picture, places: Any, shown: Any, size: float) -> None:
    y = picture.y
    if isinstance(y, tuple) or y.size > picture.x.size:
        rows = [y[k] for k in shown]
        places, values = np.repeat(places, [len(row) for row in rows]), np.concatenate(rows)
    else:
        values = y.ravel()[shown]
    label = "data" if shown.size == picture.x.size else f"data ({shown.size:,} sampled)"
    style = (
        {"fc": "white", "ec": DATA} if values.size <= 300 else {"fc": DATA, "lw": 0, "alpha": 0.3}
    )
    ax.scatter(
        places, values, s=size, label=label, zorder=2, rasterized=values.size > 3000, **style
    )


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


def cusum(y: Any, weights: Any = None, ax: Axes = None) -> Axes:
    """The cumulative sum diagram and its greatest convex minorant.

    The minorant's slopes are the least-squares fit, and each gap is half a multiplier. ``y`` may
    also be a :class:`~isocvx.Solution` on a chain, whose data and weights are then used.
    """
    if isinstance(y, Solution):
        y, weights = _along_chain(y)
    fit, ax = solve(y, weights=weights), _canvas.axes(ax)
    assert fit.y is not None
    w = np.ones(fit.x.size) if fit.weights is None else fit.weights
    shown = _canvas.sample(w.size + 1)
    across, diagram, minorant = (np.r_[0, np.cumsum(v)][shown] for v in (w, w * fit.y, w * fit.x))
    ax.plot(
        across,
        diagram,
        color=DATA,
        marker="o" * (w.size <= 60),
        mfc="white",
        label="cumulative sum",
    )
    ax.plot(across, minorant, color=FIT, lw=2, label="greatest convex minorant")
    if w.size <= 200:
        ax.vlines(across, minorant, diagram, color=ACCENT, lw=1, label="multiplier / 2")
    ax.fill_between(across, minorant, diagram, color=MUTED, alpha=0.35, lw=0)
    ax.legend(loc="best" if w.size <= 1000 else "upper center", frameon=False)
    return _canvas.tidy(ax, "cumulative weight", "cumulative weighted y")


def _along_chain(fit: Solution) -> tuple[Floats, Floats | None]:
    chain = fit.order.structure.chain
    if (
        chain is None
        or chain.tied is not None
        or not (isinstance(fit.y, np.ndarray) and is_vector(fit.y))
    ):
        raise InputError(
            f"y is a solution on {fit.order}; cusum needs data on a chain without ties."
        )
    return chain.take(fit.y.ravel()), None if fit.weights is None else chain.take(
        fit.weights.ravel()
    )
