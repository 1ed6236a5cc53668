"""Which labels a problem has, and whether those of its arguments agree."""

from typing import Any

from isocvx.order import Order
from isocvx.support.alignment import warn_of_disagreement, warn_of_unsorted_dates
from isocvx.support.labels import Axis, Labels, labels_of


def problem_labels(
    arguments: dict[str, Any], order: Order | None, shape: tuple[int, ...], axis: int | None
) -> Labels | None:
    """The names of the order's points, or else the labels of ``y``, or else those of the data that
    the order came from. ``arguments`` have been read by name where that applies."""
    origin, along = order and order.origin, (axis or 0) % len(shape)
    found = {name: labels_of(value, len(shape) == 1) for name, value in arguments.items()}
    own, names = found["y"], order and order.labels
    if origin and origin.rows:
        found = {origin.argument: origin.rows} | found
    if not (names or any(found.values())):
        return None
    if (design := found.get("design")) is not None:
        found["design"] = Labels(design.axes[:1])
    if order is None or order.names is None or len(shape) > 1:
        warn_of_disagreement(found, axis if axis is None else along)
    axes = list(own.axes if own and len(own.axes) == len(shape) else [Axis()] * len(shape))
    if order is None:
        warn_of_unsorted_dates(axes[along])
    elif names:
        axes[along] = Axis(axes[along].title, names)
    elif origin and origin.rows and axes[along].values is None:
        axes[along] = origin.rows.axes[0]
    return Labels(tuple(axes), own and own.title)
