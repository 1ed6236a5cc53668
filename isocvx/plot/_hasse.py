"""Hasse diagrams."""

from collections import defaultdict

import numpy as np

from isocvx.order import Order
from isocvx.plot import _canvas
from isocvx.plot._canvas import ACCENT, DATA, FIT, MUTED, Axes, Picture
from isocvx.plot._layout import layered
from isocvx.results.solution import Solution
from isocvx.support.errors import TooLargeError
from isocvx.support.types import Floats

MAX_POINTS = 300
MAX_EDGES = 3_000


def hasse(fit: Solution | Order, ax: Axes = None) -> Axes:
    """The order with its edges going up.

    For a solution, each point shows its fitted value, each block has a colour, and each active
    edge is drawn heavy with its multiplier.
    """
    order = fit if isinstance(fit, Order) else Picture.of(fit).order
    if order.n > MAX_POINTS or len(order.edges) > MAX_EDGES:
        raise TooLargeError(
            f"A Hasse diagram is limited to {MAX_POINTS} points and {MAX_EDGES:,} edges, and "
            f"{order} has more. Solution.plot() picks a plot that suits it."
        )
    return draw_hasse(
        Picture(fit, np.zeros(0)) if isinstance(fit, Order) else Picture.of(fit, True), ax
    )


def draw_hasse(picture: Picture, ax: Axes) -> Axes:
    places, covers = layered(picture.order)
    low, high = places.min(axis=0, initial=0) - 0.55, places.max(axis=0, initial=0) + 0.55
    ax = _canvas.axes(ax, tuple(np.clip((high - low) * (1.15, 0.95), (5, 3.5), (14, 12))))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    cell = 72 * np.min(ax.get_position().size * ax.figure.get_size_inches() / (high - low))
    diameter = min(0.52 * cell, 36)  # in points
    active, taken = _active_edges(picture), list(places)
    for pair in dict.fromkeys([*covers, *active]):
        is_marked = picture.marked is not None and set(pair) == set(picture.marked)
        curve = _curve(places, pair)
        _draw_edge(ax, curve, pair in active, is_marked)
        if np.isfinite(active.get(pair, np.nan)) and diameter >= 14:
            _label_edge(ax, curve, active[pair], taken, min(9, diameter / 2.8))
    _draw_points(ax, picture, places, diameter)
    return ax


def _active_edges(picture: Picture) -> dict[tuple[int, int], float]:
    """Their multipliers, with repeated rows added up; NaN where they are not known."""
    if picture.edges is None:
        return {}
    flow = (
        np.full(len(picture.edges), np.nan) if picture.multipliers is None else picture.multipliers
    )
    rows = (
        np.flatnonzero(flow > 1e-6 * flow.max(initial=0))
        if picture.active is None
        else picture.active
    )
    totals: dict[tuple[int, int], float] = defaultdict(float)
    for (i, j), amount in zip(picture.edges[rows].tolist(), flow[rows], strict=True):
        if i != j:
            totals[i, j] += amount
    return totals


def _curve(places: Floats, pair: tuple[int, int]) -> Floats:
    """Three Bezier control points. A tie, or an edge that would run through a point, is bowed."""
    start, end = places[list(pair)]
    along, offsets = end - start, np.delete(places, pair, axis=0) - start
    shares = np.clip(offsets @ along / (along @ along), 0, 1)
    is_blocked = np.any(np.hypot(*(offsets - shares[:, None] * along).T) < 0.22)
    bow = 0.9 * is_blocked * np.array([along[1], -along[0]]) / np.hypot(*along)
    return np.array([start, start + along / 2 + (bow if along[1] else (0, -0.6)), end])


def _draw_edge(ax: Axes, curve: Floats, is_active: bool, is_marked: bool) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    path = Path(curve, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    color = ACCENT if is_marked else FIT if is_active else MUTED
    dashes = "--" if is_marked and not is_active else "-"
    ax.add_patch(
        PathPatch(
            path, fill=False, color=color, lw=1.2 * (1 + is_active), ls=dashes, zorder=1 + is_active
        )
    )


def _label_edge(ax: Axes, curve: Floats, flow: float, taken: list[Floats], size: float) -> None:
    """The label goes where along the edge it is clearest of the points and the other labels."""
    t = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74])[:, None]
    spots = (1 - t) ** 2 * curve[0] + 2 * t * (1 - t) * curve[1] + t**2 * curve[2]
    clearance = (np.abs(spots[:, None] - taken) / (0.8, 0.22)).max(axis=2).min(axis=1)
    taken.append(spots[np.argmax(np.minimum(clearance, 1))])
    box = {"fc": "white", "ec": "none", "pad": 1}
    ax.text(*taken[-1], f"λ={flow:.3g}", color=FIT, size=size, ha="center", va="center", bbox=box)


def _draw_points(ax: Axes, picture: Picture, places: Floats, diameter: float) -> None:
    from matplotlib import colormaps

    n = picture.order.n
    colors = np.ones((n, 4))
    if picture.blocks is not None and n:
        blocks = picture.blocks.ravel()
        is_pooled = np.bincount(blocks)[blocks] > 1
        colors[is_pooled] = colormaps["Set3"](
            np.unique(blocks[is_pooled], return_inverse=True)[1] % 12
        )
    ax.scatter(*places.T, s=diameter**2, c=colors, edgecolors=DATA, linewidths=0.8, zorder=4)
    if diameter < 12:
        return
    names = picture.order.captions or [str(k) for k in range(n)]
    text = {"va": "center", "zorder": 5, "parse_math": False}
    for k, (place, name) in enumerate(zip(places, names, strict=True)):
        if picture.x.size:
            ax.text(*place, f"{picture.x.flat[k]:.3g}", ha="center", size=diameter / 3.5, **text)
            beside = {"xytext": (diameter / 2 + 2, 0), "textcoords": "offset points"}
            ax.annotate(name, place, color=DATA, size=min(9, diameter / 2.8), **beside, **text)
        else:
            ax.text(*place, name, ha="center", size=diameter / 3.2, **text)
