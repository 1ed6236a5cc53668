"""Several fits in one picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isocvx.order.layers import Layers
from isocvx.plot import _canvas
from isocvx.plot._canvas import DATA, Axes, Picture
from isocvx.plot._chains import draw_data, emptiest_corner, scale_of
from isocvx.plot._scales import Scale
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError


def compare(solutions: Any, ax: Axes = None) -> Axes:
    """Several fits of the same data, with the names of their losses in the legend.

    ``solutions`` is a list, or a dict whose keys serve as the names. On an order that is no line,
    the points are sorted by the first fit.
    """
    fits = (
        list(solutions.values() if isinstance(solutions, Mapping) else solutions)
        if np.iterable(solutions)
        else []
    )
    if not fits:
        raise InputError(
            f"solutions is {solutions!r:.40}; it must be a list or a dict of Solutions."
        )
    pictures = [Picture.of(fit) for fit in fits]
    _refuse_other_data(pictures)
    first, ax = pictures[0], _canvas.axes(ax)
    scale = scale_of(first)
    if not (
        first.is_line or first.order.structure.chain or isinstance(first.order.structure, Layers)
    ):
        scale = Scale(first.x.ravel().argsort(kind="stable").argsort(), "rank in the first fit")
    shown = _canvas.sample(first.x.size)
    if first.y is not None:
        draw_data(ax, first, scale.places[shown], shown, _canvas.mark_size(shown.size), DATA)
    names = list(map(str, solutions)) if isinstance(solutions, Mapping) else _names(fits)
    for k, (picture, name) in enumerate(zip(pictures, names, strict=True)):
        x, places = picture.x.ravel(), scale.places
        falls = shown.size and x[places.argmin()] > x[places.argmax()]
        rows = shown[np.lexsort((-x[shown] if falls else x[shown], places[shown]))]
        style = {"color": f"C{k % 10}", "ls": ("-", "--", "-.", ":")[k % 4], "lw": 2, "zorder": 3}
        ax.step(places[rows], x[rows], where="mid", label=name, **style)
    _canvas.tidy(ax, scale.title, first.title or "value")
    scale.mark(ax.xaxis)
    _canvas.legend(ax, loc=emptiest_corner(ax))
    return ax


def _names(fits: list[Solution]) -> list[str]:
    """Fits with the same loss are numbered."""
    losses = [fit.record.loss for fit in fits]
    return [name if losses.count(name) == 1 else f"{name} [{k}]" for k, name in enumerate(losses)]


def _refuse_other_data(pictures: list[Picture]) -> None:
    def flat(y: Any) -> Any:
        return np.concatenate(y) if isinstance(y, tuple) else y.ravel()

    first = pictures[0]
    for k, picture in enumerate(pictures):
        if picture.x.size != first.x.size:
            raise InputError(
                f"solutions[{k}] has {picture.x.size} points, but solutions[0] has {first.x.size}."
            )
        if (
            first.y is not None
            and picture.y is not None
            and not np.array_equal(flat(first.y), flat(picture.y), equal_nan=True)
        ):
            raise InputError(f"solutions[{k}] is a fit of other data than solutions[0].")
