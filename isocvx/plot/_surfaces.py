"""Plots of fits in two dimensions."""

from typing import Any

import numpy as np

from isocvx.order.batch import Batch
from isocvx.plot import _canvas
from isocvx.plot._canvas import DATA, Axes, Picture, Scale
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.labels import Axis
from isocvx.support.types import Floats

MAX_PIXELS = 1_000  # along one axis
MAX_OUTLINED = 10_000
MAX_NUMBERED = 6  # cells along one axis


def grid(fit: Solution, ax: Axes = None) -> Axes:
    """A fit on a two-dimensional grid as a heat map, with its blocks outlined."""
    picture = Picture.of(fit)
    return draw_grid(picture, _canvas.axes(ax, (5.6, 4.4)))


def surface(fit: Solution, ax: Axes = None) -> Axes:
    """A fit on a grid or on points in the plane, as a surface on 3-D axes.

    Given plain 2-D axes, it draws the view from above.
    """
    picture = Picture.of(fit)
    across, along = _scales(picture)
    ax = _canvas.axes(ax, (6.2, 5.0), projection="3d")
    if ax.name != "3d":
        return (draw_grid if is_grid(picture) else draw_plane)(picture, ax)
    style = {"cmap": "viridis", "antialiased": False}
    if is_grid(picture):
        mesh = np.meshgrid(across.places, along.places)
        ax.plot_surface(*mesh, _table(picture), rcount=80, ccount=80, **style)
    else:
        shown = _canvas.sample(picture.x.size)
        shown = shown[:: shown.size // 4000 + 1]
        places = (scale.places[shown].astype(float) for scale in (across, along))
        ax.plot_trisurf(*places, picture.x.ravel()[shown], **style)
    ax.locator_params(nbins=5)
    across.mark(ax.xaxis)
    along.mark(ax.yaxis)
    ax.set_zlabel(picture.title or "fit", parse_math=False)
    ax.view_init(elev=28, azim=-125)
    ax.set_box_aspect(None, zoom=0.9)
    return ax


def is_grid(picture: Picture) -> bool:
    return picture.x.squeeze().ndim == 2 or (
        isinstance(picture.order.structure, Batch) and picture.x.size > 0
    )


def is_plane(picture: Picture) -> bool:
    return isinstance(picture.order.structure.positions, tuple)


def _table(picture: Picture) -> Floats:
    if not is_grid(picture):
        raise InputError(
            f"fit has shape {picture.x.shape}; this plot needs a two-dimensional grid."
        )
    x = picture.x.squeeze()
    return x.reshape(-1, x.shape[-1] if x.ndim else 1)


def _scales(picture: Picture) -> tuple[Scale, Scale]:
    """The horizontal one, and the vertical one."""
    if is_plane(picture):
        origin, positions = picture.order.origin, picture.order.structure.positions
        axes = origin.scales if origin else (Axis(), Axis())
        across, along = (Scale.of(axes[k], positions[k], f"X[:, {k}]") for k in (0, 1))
        return across, along
    rows, columns = _table(picture).shape
    kept = [axis for axis, size in zip(picture.axes, picture.x.shape, strict=True) if size != 1]
    down, right = kept if len(kept) == 2 else (Axis(), kept[-1] if kept else Axis())
    return Scale.of_cells(right, columns, "column"), Scale.of_cells(down, rows, "row")


def draw_grid(picture: Picture, ax: Axes, limits: Any = None) -> Axes:
    """``limits`` fixes the colour scale, for a series of pictures; they get no colour bar."""
    table = _table(picture)
    rows, columns = table.shape
    thinned = table[:: rows // MAX_PIXELS + 1, :: columns // MAX_PIXELS + 1]
    extent = (-0.5, columns - 0.5, -0.5, rows - 0.5)
    image = ax.imshow(
        thinned, origin="lower", aspect="auto", extent=extent, interpolation="nearest", clim=limits
    )
    if picture.blocks is not None and table.size <= MAX_OUTLINED:
        blocks = picture.blocks.reshape(table.shape)
        style = {"color": "white", "lw": min(1.2, 25 / max(table.shape))}
        i, j = np.nonzero(blocks[1:] != blocks[:-1])
        ax.hlines(i + 0.5, j - 0.5, j + 0.5, **style)
        i, j = np.nonzero(blocks[:, 1:] != blocks[:, :-1])
        ax.vlines(j + 0.5, i - 0.5, i + 0.5, **style)
    if max(table.shape) <= MAX_NUMBERED:
        _write_cells(ax, picture, table, image)
    if limits is None:
        _colorbar(image, ax, picture)
    if picture.data is not None and MAX_NUMBERED < max(table.shape) <= 100:
        i, j = np.nonzero(np.isnan(picture.data.reshape(table.shape)))
        style = {"fc": "white", "ec": DATA, "s": min(40, 4000 / max(table.shape) ** 1.5)}
        if i.size:
            ax.scatter(j, i, marker="X", lw=0.5, label="no data", **style)
            _canvas.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    for scale, axis in zip(_scales(picture), (ax.xaxis, ax.yaxis), strict=True):
        scale.mark(axis)
    ax.set(xlim=extent[:2], ylim=extent[2:])
    return ax


def draw_grids(pictures: list[Picture], names: list[str], given: Any) -> Axes:
    """Side by side. A few cells that follow outliers do not set the colour scale."""
    values = np.concatenate([picture.x.ravel() for picture in pictures])
    low, high = np.quantile(values, [0.02, 0.98])
    room = (high - low) or np.inf
    limits = max(values.min(), low - room), min(values.max(), high + room)
    panels = np.ravel(_canvas.panels(given, len(pictures), min(len(pictures), 3), (3.9, 3.4)))
    for picture, name, ax in zip(pictures, names, panels, strict=False):
        draw_grid(picture, _canvas.axes(ax), limits).set_title(name, parse_math=False)
    beyond = (values.min() < limits[0]) + 2 * (values.max() > limits[1])
    extend = ("neither", "min", "max", "both")[beyond]
    _colorbar(panels[0].images[-1], list(panels[: len(pictures)]), pictures[0], extend=extend)
    return panels[0]


def _write_cells(ax: Axes, picture: Picture, table: Floats, image: Any) -> None:
    """Each cell's fit, and below it its datum."""
    size, scale = min(11, 45 / max(table.shape)), 1e-4 * np.abs(table).max()
    for (i, j), value in np.ndenumerate(table):
        text = _canvas.number(value, scale)
        if picture.data is not None:
            datum = picture.data.reshape(table.shape).item(i, j)
            text += "\nno data" if np.isnan(datum) else f"\ny = {_canvas.number(datum)}"
        color = "black" if image.norm(value) > 0.55 else "white"
        ax.text(j, i, text, ha="center", va="center", size=size, color=color)


def draw_plane(picture: Picture, ax: Axes, limits: Any = None) -> Axes:
    (across, along), shown = _scales(picture), _canvas.sample(picture.x.size)
    style = {"s": 3 * _canvas.mark_size(shown.size), "lw": 0, "clim": limits, "rasterized": True}
    marks = ax.scatter(across.places[shown], along.places[shown], c=picture.x[shown], **style)
    if limits is None:
        _colorbar(marks, ax, picture)
    across.mark(ax.xaxis)
    along.mark(ax.yaxis)
    return _canvas.tidy(ax, across.title, along.title)


def _colorbar(marks: Any, ax: Any, picture: Picture, **style: Any) -> None:
    title = "fit" if picture.title is None else f"fit of {picture.title}"
    marks.axes.figure.colorbar(marks, ax=ax, **style).set_label(title, parse_math=False)


def draw_sorted(picture: Picture, ax: Axes) -> Axes:
    """For any order at all: the data beside the fit, in the sequence of the fit."""
    x, shown = picture.x.ravel(), _canvas.sample(picture.x.size)
    points = np.argsort(x, kind="stable")[shown]
    if picture.data is not None:
        style = {"s": _canvas.mark_size(shown.size), "alpha": 0.4, "lw": 0, "rasterized": True}
        ax.scatter(shown, picture.data.ravel()[points], color=DATA, label="data", **style)
    ax.step(shown, x[points], where="mid", color=_canvas.FIT, lw=2, label="fit")
    ax.legend(loc="upper left", frameon=False)
    return _canvas.tidy(ax, "points, sorted by their fit", picture.title or "value")
