"""What all plots share: colours, the picture of a fit, and axes for labels of every kind.

Users' text gets ``parse_math=False``, so that it stays text whatever dollar signs it has.
"""

import datetime
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from isocvx.order import Order
from isocvx.results.exact import ExactSolution
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.labels import Axis, Labels, caption
from isocvx.support.types import Floats, Ints

Axes = Any
DATA, FIT, ACCENT, MUTED, GOOD = "#52606d", "#0b6fb8", "#d1495b", "#c3cad1", "#2a9d6f"
MAX_MARKS = 20_000  # more marks than this add time but no detail
UNITS = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1), ("ms", 1e-3))
MAX_TICKS = 12


@dataclass(frozen=True)
class Picture:
    """A fit to draw: a solution, or one step on the way to it."""

    order: Order
    x: Floats
    y: Any = None  # with repeated measurements, one row for each point
    blocks: Ints | None = None
    edges: Ints | None = None
    multipliers: Floats | None = None
    active: Ints | None = None  # rows of edges; by default those with a multiplier
    marked: tuple[int, int] | None = None
    group_means: Floats | None = None  # with tertiary ties, these are what is ordered
    is_line: bool = False  # whether the points lie along a line, though they are no chain
    labels: Labels | None = None
    weights: Any = None
    bounds: tuple[Any, Any] = (-np.inf, np.inf)
    is_exact: bool = False  # whether its numbers are rounded fractions

    def number(self, value: float, scale: float = 0.0) -> str:
        if self.is_exact:
            near = Fraction(value).limit_denominator(999)
            if float(near) == value and abs(near.numerator) < 10**5:
                return str(near).replace("-", "−")
        return number(value, scale)

    @property
    def title(self) -> str | None:
        """What the values are called."""
        return None if not self.labels or self.labels.title is None else caption(self.labels.title)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.labels.axes if self.labels else (Axis(),) * self.x.ndim

    @property
    def data(self) -> Floats | None:
        """``y`` in the shape of ``x``, if each point has one datum."""
        is_single = isinstance(self.y, np.ndarray) and self.y.size == self.x.size
        return self.y.reshape(self.x.shape) if is_single else None

    def multiplier_table(self) -> dict[tuple[int, int], tuple[float, str]]:
        """For each active edge: its multiplier, or NaN if that is not known; and that as text."""
        if self.edges is None:
            return {}
        flow = np.full(len(self.edges), np.nan) if self.multipliers is None else self.multipliers
        scale = float(np.abs(np.nan_to_num(flow)).max(initial=0.0))
        if self.data is not None:  # all may be noise
            heaviest = 1.0 if self.weights is None else np.max(self.weights)
            scale = max(scale, 1e-3 * heaviest * min(np.nanmax(np.abs(self.y), initial=0.0), 1e6))
        rows = np.flatnonzero(flow > 1e-10 * scale) if self.active is None else self.active
        if self.marked is not None and self.active is not None:  # the edge that was dropped
            is_marked = (self.edges == self.marked).all(axis=1)
            rows = np.union1d(rows, np.flatnonzero(is_marked & (flow < 0)))
        totals: dict[tuple[int, int], float] = defaultdict(float)
        for (i, j), amount in zip(self.edges[rows].tolist(), flow[rows], strict=True):
            totals[i, j] += amount * (abs(amount) > 1e-10 * scale)
        return {
            (i, j): (total, "" if np.isnan(total) else self.number(total))
            for (i, j), total in totals.items()
            if i != j
        }

    def name(self, point: int) -> str:
        if self.labels and self.labels.has_names:
            return caption(self.labels.name(point, self.x.shape))
        return caption(self.order.labels[point]) if self.order.labels else str(point)

    @classmethod
    def of(cls, fit: Any, with_multipliers: bool = False) -> "Picture":
        if not isinstance(fit := in_floats(fit), Solution):
            raise InputError(f"fit is a {type(fit).__name__}; it must be a Solution.")
        edges, multipliers = (fit.edges, fit.multipliers) if with_multipliers else (None, None)
        blocks = fit.blocks if fit.x.size <= MAX_MARKS else None
        return cls(
            fit.order,
            fit.x,
            fit.y,
            blocks,
            edges,
            multipliers,
            group_means=fit.record.group_means,
            is_line=isinstance(fit.peak, int),
            labels=fit.record.labels,
            weights=fit.weights,
            bounds=fit.record.bounds,
            is_exact=fit.method == "exact",
        )


def in_floats(fit: Any) -> Any:
    return fit.in_floats() if isinstance(fit, ExactSolution) else fit


def axes(ax: Axes, size: tuple[float, float] = (6.4, 4.2), **options: Any) -> Axes:
    if ax is not None:
        if not hasattr(ax, "figure") or not hasattr(ax, "plot"):
            raise InputError(f"ax is a {type(ax).__name__}; it must be one matplotlib Axes.")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained", subplot_kw=options)[1]


def panels(ax: Any, count: int, columns: int, size: tuple[float, float]) -> Any:
    """``count`` axes: the caller's, or new ones of this size each."""
    if ax is not None:
        if np.size(ax) < count:
            raise InputError(f"ax holds {np.size(ax)} axes, but this plot has {count} panels.")
        return ax
    from matplotlib import pyplot

    rows = -(-count // columns)
    figsize = (size[0] * columns, size[1] * rows)
    made = pyplot.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False)[1]
    for spare in made.flat[count:]:
        spare.remove()
    return made.ravel()[:count]


def tidy(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, **options: Any) -> None:
    made = ax.legend(**{"framealpha": 0.8, "edgecolor": "none"} | options)
    for text in (*made.get_texts(), made.get_title()):
        text.set_parse_math(False)


def legend_below(ax: Axes) -> None:
    """Under the axis's label, where it covers no curve and no title, in as many columns as fit."""
    under = ax.transAxes + ScaledTranslation(0, -0.42, ax.get_figure().dpi_scale_trans)  # inches
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    for columns in range(min(len(ax.get_legend_handles_labels()[1]), 4), 0, -1):
        legend(ax, ncols=columns, frameon=False, **place)
        if (size := ax.get_legend().get_window_extent()).width <= ax.bbox.width:
            break
    if ax.get_legend() and ax.get_figure().get_layout_engine() is None:  # nothing else makes room
        box, share = ax.get_position(), min(1.2 * size.height / ax.bbox.height, 0.5)
        ax.set_position((box.x0, box.y0 + box.height * share, box.width, box.height * (1 - share)))


def number(value: float, scale: float = 0.0) -> str:
    """Short, but with the digits to check a sum by hand. Noise beside ``scale`` shows as 0."""
    if abs(value) <= 1e-10 * scale or value == 0:
        return "0"
    text = (
        f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}".replace("1e+04", "10,000")
    )
    return text.replace("-", "−")


def sample(count: int) -> Ints:
    """At most ``MAX_MARKS`` increasing indices, with the first and the last among them."""
    if count <= MAX_MARKS:
        return np.arange(count)
    drawn = np.random.default_rng(0).integers(count, size=MAX_MARKS - 2)
    return np.unique(np.r_[0, drawn, count - 1])


def mark_size(count: int) -> float:
    return float(np.clip(2500 / max(count, 1), 1.5, 30))


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def width_in_inches(ax: Any) -> float:
    return ax.get_position().width * ax.figure.get_figwidth()


class Scale(NamedTuple):
    """Where each point goes on one axis, and how that axis is marked."""

    places: Any
    title: str
    names: Any = None  # each point's label, if the places are only ranks
    is_date: bool = False
    zone: Any = None

    @classmethod
    def of(cls, axis: Axis, places: Any, title: str, must_rise: bool = False) -> "Scale":
        """``places`` serve unless the labels are quantities; with ``must_rise``, rising ones."""
        title = title if axis.title is None else caption(axis.title)
        values = places if axis.values is None else axis.values
        found = _as_quantities(values, title)
        drawn = np.asarray(places if found is None else found.places)
        if drawn.dtype.kind in "mM" or not np.isfinite(drawn).all():  # only ranks can be drawn
            return cls(np.unique(places, return_inverse=True)[1], title, values)
        if found is None or (must_rise and not np.all(np.diff(found.places) > 0)):
            return cls(places, title, values)
        return found

    @classmethod
    def of_cells(cls, axis: Axis, count: int, title: str) -> "Scale":
        title = title if axis.title is None else caption(axis.title)
        return cls(np.arange(count), title, axis.values)

    def mark(self, axis: Any) -> None:
        """Set the title and the ticks of a matplotlib axis."""
        axis.set_label_text(self.title, parse_math=False)
        if self.names is not None:
            self._name_ticks(axis)
        elif self.is_date:
            axis.set_major_locator(locator := dates.AutoDateLocator(self.zone, 3, 8))
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, self.zone))
        elif self.places.dtype.kind in "iu":
            whole_ticks(axis)

    def _name_ticks(self, axis: Any) -> None:
        ticks, points = np.unique(self.places, return_index=True)
        step = -(-ticks.size // MAX_TICKS) or 1
        texts = [caption(self.names[k]) for k in points[::step]]
        is_crowded = len(texts) * max(map(len, texts), default=0) > 11 * width_in_inches(axis.axes)
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        style = slant if is_crowded and axis.axis_name == "x" else {}
        axis.set_ticks(ticks[::step], texts, parse_math=False, **style)


def _as_quantities(values: Any, title: str) -> Scale | None:
    if hasattr(getattr(values, "dtype", None), "ordered") or isinstance(values, tuple):
        return None
    values = values.to_timestamp() if hasattr(values, "asfreq") else values
    if (zone := getattr(values, "tz", None)) is not None:
        values = values.tz_convert(None)
    array = np.asarray(values)
    if array.dtype.kind == "O" and array.size:
        if all(isinstance(item, datetime.date) for item in array):
            zone = getattr(array[0], "tzinfo", None)
        elif all(isinstance(item, datetime.timedelta) for item in array):
            array = array.astype("timedelta64[us]")
        else:
            return None
    if array.dtype.kind in "MO":
        return Scale(dates.date2num(array), title + f" ({zone})" * bool(zone), None, True, zone)
    if array.dtype.kind == "m":
        return _in_natural_unit(array / np.timedelta64(1, "s"), title)
    return Scale(array, title) if array.dtype.kind in "iuf" else None


def _in_natural_unit(seconds: Floats, title: str) -> Scale:
    longest = np.abs(seconds).max(initial=0.0)
    name, unit = next((pair for pair in UNITS if longest >= 3 * pair[1]), UNITS[-1])
    return Scale(seconds / unit, f"{title} ({name})")
