"""The plot that suits an order."""

from typing import Any

import numpy as np

from isocvx.order import Order
from isocvx.order.edge_list import EdgeList
from isocvx.order.layers import Layers
from isocvx.plot import _canvas, _surfaces
from isocvx.plot._canvas import Axes, Picture
from isocvx.plot._chains import draw_steps
from isocvx.plot._hasse import draw_hasse
from isocvx.results.solution import Solution

LEGIBLE_POINTS, LEGIBLE_EDGES = 60, 300


def solution(fit: Solution, ax: Axes = None) -> Axes:
    """A step function, a heat map, a Hasse diagram or, failing those, the sorted fit."""
    picture = Picture.of(fit)
    return draw(Picture.of(fit, with_multipliers=True) if _suits_hasse(picture) else picture, ax)


def draw(picture: Picture, ax: Axes, limits: Any = None) -> Axes:
    if _suits_hasse(picture):
        return draw_hasse(picture, ax)
    ax = _canvas.axes(ax)
    if _surfaces.is_grid(picture):
        return _surfaces.draw_grid(picture, ax, limits)
    if _is_line(picture) or isinstance(picture.order.structure, Layers):
        return draw_steps(picture, ax)
    if _surfaces.is_plane(picture):
        return _surfaces.draw_plane(picture, ax, limits)
    return _surfaces.draw_sorted(picture, ax)


def _is_line(picture: Picture) -> bool:
    order = picture.order
    has_predictor = isinstance(order.structure.positions, np.ndarray)
    is_labelled = order.labels is not None and order.n <= LEGIBLE_POINTS
    return (
        picture.is_line
        or has_predictor
        or (not is_labelled and (order.is_chain or _joins_neighbours(order)))
    )


def _joins_neighbours(order: Order) -> bool:
    """Whether the edges run along the indices one by one, as in an umbrella."""
    if not isinstance(order.structure, EdgeList) or len(order.edges) != order.n - 1:
        return False
    return bool(np.all(np.sort(order.edges, axis=1) == np.arange(order.n - 1)[:, None] + [0, 1]))


def _suits_hasse(picture: Picture) -> bool:
    order = picture.order
    if order.n > LEGIBLE_POINTS or _is_line(picture) or _surfaces.is_grid(picture):
        return False
    return len(order.edges) <= LEGIBLE_EDGES and (order.n <= 20 or not _surfaces.is_plane(picture))
