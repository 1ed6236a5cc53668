"""Hasse diagrams."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from isocvx.api.solve import solve
from isocvx.kernels import graph
from isocvx.order import Order
from isocvx.plot import _canvas
from isocvx.plot._canvas import ACCENT, DATA, FIT, MUTED, Axes, Picture
from isocvx.results.diagnosis import Diagnosis, Sketch
from isocvx.results.exact import ExactSolution
from isocvx.results.solution import Solution
from isocvx.support.errors import TooLargeError
from isocvx.support.types import Floats, Ints

MAX_POINTS = 300
MAX_EDGES = 3_000
FONT, LEGIBLE = 11.0, 3.5  # sizes in points; lengths in a diagram are multiples of the font's
PADDING = 0.8
SLIDE = (10.0, 6.0)  # inches
SWEEPS = 8


def hasse(fit: Solution | ExactSolution | Diagnosis | Order, ax: Axes = None) -> Axes:
    """The order with its edges going up.

    For a solution, each point shows its datum and its fit, each block has a colour, and each
    active edge is drawn heavy with its multiplier. For a diagnosis, the conflict is drawn in red.
    Text shrinks to fit the axes it is given.
    """
    if isinstance(fit, Diagnosis):
        return _draw_conflict(fit.sketch, ax)
    order = fit if isinstance(fit, Order) else Picture.of(fit).order
    if order.n > MAX_POINTS or len(order.edges) > MAX_EDGES:
        raise TooLargeError(
            f"A Hasse diagram is limited to {MAX_POINTS} points and {MAX_EDGES:,} edges, and "
            f"{order} has more. Solution.plot() picks a plot that suits it."
        )
    picture = Picture(fit, np.zeros(0)) if isinstance(fit, Order) else Picture.of(fit, True)
    return draw_hasse(picture, ax)


class _Sheet(NamedTuple):
    """A diagram with one style of card, in multiples of the font's size."""

    cards: list[str]
    sizes: Floats
    cell: Floats  # the distance between neighbours
    low: Floats
    high: Floats

    @classmethod
    def of(cls, cards: list[str], tag: Floats, reached: Floats) -> "_Sheet":
        sizes = np.array([_extent(card) + PADDING for card in cards]).reshape(-1, 2)
        width, height = largest = sizes.max(axis=0, initial=2.0)
        cell = np.array([max(width + 1, 1.5 * tag[0]), height + 1.5 + 2.4 * tag[1]])
        low, high = reached.min(axis=0) * cell, reached.max(axis=0) * cell
        return cls(cards, sizes, cell, low - largest / 2 - 0.4, high + largest / 2 + 0.4)

    def font(self, inches: Any) -> float:
        """All text shrinks together to fit the room, so that nothing overlaps."""
        return float(min(*(72 * np.asarray(inches) / (self.high - self.low)), FONT))


def _room(ax: Axes) -> Floats:
    """The inches that the axes will have, since a layout engine gives them their whole cell."""
    figure, spec = ax.figure, ax.get_subplotspec()
    if figure.get_layout_engine() is None or spec is None:
        return ax.get_position().size * figure.get_size_inches()
    rows, columns = spec.get_geometry()[:2]
    shares = len(spec.colspan) / columns, len(spec.rowspan) / rows
    return np.maximum(figure.get_size_inches() * shares - (0.2, 0.65), 0.1)


class Mark(NamedTuple):
    """How an edge stands out."""

    color: str = MUTED
    is_heavy: bool = False
    is_dashed: bool = False
    tag: str = ""
    tag_color: str = FIT


def draw_hasse(picture: Picture, ax: Axes) -> Axes:
    marks = {
        pair: Mark(FIT, True, False, text and f"λ={text}", ACCENT if amount < 0 else FIT)
        for pair, (amount, text) in picture.multiplier_table().items()
    }
    if picture.marked is not None:
        for pair in (picture.marked, picture.marked[::-1]):
            if pair in marks or (picture.order.edges == pair).all(axis=1).any():
                mark = marks.get(pair, Mark())
                is_active = mark.is_heavy and mark.tag_color != ACCENT
                marks[pair] = mark._replace(
                    color=ACCENT, is_heavy=is_active, is_dashed=not is_active
                )
    colors = np.ones((picture.order.n, 4))
    if picture.blocks is not None and picture.order.n:
        blocks = picture.blocks.ravel()
        is_pooled = np.bincount(blocks)[blocks] > 1
        shades = np.unique(blocks[is_pooled], return_inverse=True)[1] % 12
        colors[is_pooled] = colormaps["Set3"](shades)
    return _draw(
        picture.order, _cards(picture), colors, marks, "λ=0.000" * (picture.x.size > 0), ax
    )


def _draw_conflict(sketch: Sketch, ax: Axes) -> Axes:
    marks = {pair: Mark(ACCENT, True, bool(tag), tag, ACCENT) for pair, tag in sketch.tags.items()}
    colors = np.where(np.array(sketch.is_at_fault)[:, None], to_rgba("#fbd5da"), 1.0)
    ax = _draw(sketch.order, [sketch.cards], colors, marks, "", ax)
    title = textwrap.fill(sketch.title, max(int(11 * _canvas.width_in_inches(ax)), 20))
    ax.set_title(title, size=FONT, color=ACCENT, parse_math=False)
    return ax


def _draw(
    order: Order,
    styles: list[list[str]],
    colors: Floats,
    marks: dict[tuple[int, int], Mark],
    least_tag: str,
    ax: Axes,
) -> Axes:
    """Each style has the text of every point's card. The one that can be set largest is drawn."""
    places, covers = _layered(order)
    tags = [own for own in (least_tag, *(mark.tag for mark in marks.values())) if own]
    tag = np.max([np.zeros(2), *map(_extent, tags)], axis=0)
    curves = {pair: _curve(places, pair) for pair in dict.fromkeys([*covers, *marks])}
    bows = [(start + 2 * control + end) / 4 for start, control, end in curves.values()]
    reached = np.vstack([places, *bows]) if len(places) else np.zeros((1, 2))
    sheets = [_Sheet.of(cards, tag, reached) for cards in styles]
    inches = SLIDE if ax is None else _room(_canvas.axes(ax))
    cards, sizes, cell, low, high = sheet = max(sheets, key=lambda sheet: sheet.font(inches))
    natural = (high - low) * FONT / 72 + (0.2, 0.65)
    ax = _canvas.axes(ax, tuple(np.clip(natural, (3, 2), (16, 12))))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    font, places = sheet.font(_room(ax)), places * cell
    taken = [*zip(places, sizes, strict=True)]
    for pair, curve in curves.items():
        _draw_edge(ax, curve * cell, mark := marks.get(pair, Mark()))
        if mark.tag and font >= LEGIBLE:
            _label_edge(ax, curve * cell, mark, taken, font)
    _draw_points(ax, colors, places, cards, font)
    return ax


def _layered(order: Order) -> tuple[Floats, list[tuple[int, int]]]:
    """Coordinates with every edge going up, and the cover pairs. Tied points lie side by side.

    Sweeps that move each point to the mean place of its neighbours remove most crossings.
    """
    covers = Order.from_edges(order.edges, order.n).reduced()
    dag = covers.structure.dag
    depth = graph.depths(dag.first, dag.heads)[dag.node_of]
    tails, heads = covers.edges.T
    levels = [np.flatnonzero(depth == level) for level in range(depth.max(initial=-1) + 1)]
    across = np.zeros(order.n)
    for points in levels:
        across[points] = np.arange(points.size) - (points.size - 1) / 2
    for sweep in range(SWEEPS + 1):
        own, other = (heads, tails) if sweep % 2 == 0 else (tails, heads)
        for points in levels[:: -1 if sweep % 2 else 1]:
            counts = np.bincount(dag.node_of[own], minlength=dag.size)[dag.node_of[points]]
            sums = np.bincount(dag.node_of[own], across[other], dag.size)[dag.node_of[points]]
            wish = np.where(counts > 0, sums / np.maximum(counts, 1), across[points])
            across[points] = _spaced(wish, dag.node_of[points], across[points])
    return np.column_stack([across, depth]), [(i, j) for i, j in covers.edges.tolist()]


def _spaced(wish: Floats, node: Ints, present: Floats) -> Floats:
    """The places nearest to the wishes that are a unit apart: itself an isotonic regression."""
    node_place = np.bincount(node, present)[node] / np.bincount(node)[node]
    sequence, ranks = np.lexsort((node, node_place, wish.round(9))), np.arange(wish.size)
    places = np.empty(wish.size)
    places[sequence] = solve(wish[sequence] - ranks).x + ranks
    return places


def _cards(picture: Picture) -> list[list[str]]:
    """The text of each point, in styles from tall to wide: its name, its datum and its fit."""
    names = [picture.name(k) for k in range(picture.order.n)]
    wrapped = [textwrap.fill(name, 18) for name in names]
    if picture.x.size == 0:
        return [wrapped, names]
    scale = 1e-4 * float(np.abs(picture.x).max())
    columns = [[f"x = {picture.number(x, scale)}" for x in picture.x.flat]]
    if picture.data is not None:
        if picture.weights is not None and np.any(picture.weights != 1):
            columns.insert(0, [f"w = {picture.number(w)}" for w in picture.weights.flat])
        data = ("?" if np.isnan(y) else picture.number(y) for y in picture.data.flat)
        columns.insert(0, [f"y = {y}" for y in data])
    if names == [str(k) for k in range(len(names))]:
        wrapped = [f"point {name}" for name in names]
    rows = list(zip(names, wrapped, zip(*columns, strict=True), strict=True))
    return [
        ["\n".join([name, *values]) for _, name, values in rows],
        [f"{name}\n{', '.join(values)}" for _, name, values in rows],
        [f"{name}: {', '.join(values)}" for name, _, values in rows],
    ]


def _extent(text: str) -> Floats:
    """Its width and height, in units of the font's size."""
    lines, font = text.split("\n"), FontProperties(size=10)
    widths = (text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)
    return np.array([max(widths) / 10 * 1.05, 1.2 * len(lines)])


def _curve(places: Floats, pair: tuple[int, int]) -> Floats:
    """Three Bezier control points. A tie, or an edge that would run through a point, is bowed."""
    start, end = places[list(pair)]
    along, offsets = end - start, np.delete(places, pair, axis=0) - start
    shares = np.clip(offsets @ along / (along @ along), 0, 1)
    is_blocked = np.any(np.hypot(*(offsets - shares[:, None] * along).T) < 0.4)
    bow = 1.1 * is_blocked * np.array([along[1], -along[0]]) / np.hypot(*along)
    return np.array([start, start + along / 2 + (bow if along[1] else (0, -0.9)), end])


def _draw_edge(ax: Axes, curve: Floats, mark: Mark) -> None:
    path = Path(curve, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    color, dashes, heft = mark.color, "--" if mark.is_dashed else "-", 1 + mark.is_heavy
    ax.add_patch(PathPatch(path, fill=False, color=color, lw=1.2 * heft, ls=dashes, zorder=heft))


def _label_edge(
    ax: Axes, curve: Floats, mark: Mark, taken: list[tuple[Floats, Floats]], font: float
) -> None:
    """The label goes where along the edge it is clearest of the cards and the other labels."""
    t = 0.5 + np.r_[0, np.outer(np.arange(1, 14), [1, -1]).ravel()][:, None] * 0.03
    spots = (1 - t) ** 2 * curve[0] + 2 * t * (1 - t) * curve[1] + t**2 * curve[2]
    size, (centers, sizes) = _extent(mark.tag) + 0.3, map(np.array, zip(*taken, strict=True))
    clearance = (2 * np.abs(spots[:, None] - centers) / (size + sizes)).max(axis=2).min(axis=1)
    taken.append((spot := spots[np.argmax(np.minimum(clearance, 1))], size))
    style = {"color": mark.tag_color, "ha": "center", "va": "center"}
    ax.text(*spot, mark.tag, size=font, bbox={"fc": "white", "ec": "none", "pad": 0.5}, **style)


def _draw_points(ax: Axes, colors: Floats, places: Floats, cards: list[str], font: float) -> None:
    area = max(3 * font, 3) ** 2  # marks stand in for cards that are too small to read
    ax.scatter(*places.T, s=area * (font < LEGIBLE), c=colors, edgecolors=DATA, lw=0.8, zorder=4)
    style = {"ha": "center", "va": "center", "zorder": 5, "parse_math": False, "size": font}
    for place, card, color in zip(places, cards, colors, strict=True) if font >= LEGIBLE else ():
        box = {"boxstyle": "round,pad=0.35", "fc": color, "ec": DATA, "lw": 0.8}
        ax.text(*place, card, bbox=box, **style)
