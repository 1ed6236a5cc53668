"""Check the arguments that the entry points share, and make a Problem of them."""

import numbers
from typing import Any

import numpy as np

from isocvx import losses
from isocvx.losses import Loss, Squared
from isocvx.losses.terms import pick
from isocvx.losses.user import as_point_data
from isocvx.order import Order
from isocvx.order.batch import Batch
from isocvx.order.structure import Chain
from isocvx.problem.design import Design
from isocvx.problem.model import Model
from isocvx.problem.problem import Bound, Problem
from isocvx.support import inputs
from isocvx.support.errors import InfeasibleError, InputError
from isocvx.support.forms import Form, by_name
from isocvx.support.labels import (
    Axis,
    Labels,
    labels_of,
    naming,
    warn_of_disagreement,
    warn_of_unsorted_dates,
)
from isocvx.support.types import Floats

NICKNAMES = {
    "Squared": ("l2", "ls", "mse", "mean", "squares", "squarederror", "leastsquares"),
    "Absolute": ("l1", "mae", "lad", "median", "absoluteerror"),
    "Quantile": ("pinball",),
    "Chebyshev": ("linf", "minimax", "max"),
    "Bernoulli": ("logistic", "logloss", "binomial"),
    "Tukey": ("biweight", "bisquare"),
    "Cauchy": ("lorentzian",),
}


def describe(
    y: Any,
    order: Any = None,
    loss: Any = None,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    axis: Any = None,
    increasing: Any = None,
    design: Any = None,
    penalty: Any = None,
    constraints: Any = None,
    is_bare: bool = False,
) -> Problem:
    """Validate one problem. With ``axis``, nothing in it may couple the slices.

    With ``is_bare``, the caller adds the design and the model."""
    check_order(order)
    loss = as_loss(loss)
    loss.check_arguments(y is not None, weights is not None)
    if increasing is not None and order is not None:
        raise InputError(
            f"increasing is {increasing!r}, but order is given too. Put the direction in the "
            "order, or use order.reversed()."
        )
    given = {"y": y, "weights": weights, "lower": lower, "upper": upper, "design": design}
    given = {name: read(v, name, order, axis) for name, v in given.items() if v is not None}
    if y is not None:
        data = inputs.as_unchecked_floats(given["y"], "y", missing=None)
    elif order is not None:
        data = np.zeros(order.structure.shape)
    else:
        raise InputError("y and order are both None; give an order, so that the size is known.")
    is_rising = increasing is None or inputs.as_direction(increasing)
    whole, shape = (
        _match(data, order, is_rising) if axis is None else _batch(data, order, axis, is_rising)
    )
    if loss.data_keys:
        loss.map_data(lambda value, name: given.setdefault(name, read(value, name, order, axis)))
    labels = _labels(given, order, shape, axis)
    if labels and len(shape) == 1:
        warn_of_disagreement({"order" if whole.labels else "y": labels} | loss.labelled)
    with naming(labels, shape):
        loss = loss.map_data(lambda _, name: _point_data(given[name], name, whole, shape))
        problem = Problem(
            **_data(given.get("y"), data, given.get("weights"), whole, shape),
            order=whole,
            loss=loss,
            form=Form.of(y, data.shape, shape, getattr(order, "names", None), axis),
            shape=shape,
            lower=_bound(given.get("lower"), "lower", -np.inf, shape, whole),
            upper=_bound(given.get("upper"), "upper", np.inf, shape, whole),
            has_y=y is not None,
            labels=labels,
        )
        missing = problem.missing  # 0.5 suits every loss, and leaves the blame with the datum
        loss.check_data(problem.y if missing is None else np.where(missing, 0.5, problem.y))
        if not is_bare:
            problem = extended(problem, given.get("design"), penalty, constraints)
        if lower is not None or upper is not None or loss.traits.calls_user_code:
            refuse_infeasible(problem)
        return problem


def extended(problem: Problem, design: Any, penalty: Any, constraints: Any) -> Problem:
    """The problem with its design and its CVXPY model, if it has them."""
    traits, has_model = problem.loss.traits, penalty is not None or constraints is not None
    if not (has_model or design is not None or traits.expression):
        return problem
    given = {"design=": design, "penalty=": penalty, "constraints=": constraints}
    problem.loss.require_convex(" with ".join(k for k, v in given.items() if v is not None))
    if traits.logarithmic:
        raise InputError(
            f"loss is {problem.loss}, but design=, penalty= and constraints= need a loss that is "
            "convex in x."
        )
    if design is not None and not isinstance(design, Design):
        design = Design(design, problem.n)
    model = None
    if (has_model or traits.expression) and problem.n:
        model = Model.of(problem.shape, problem.loss, penalty, constraints)
    return problem.changed(design=design, model=model)


def read(value: Any, name: str, order: Order | None, axis: Any = None) -> Any:
    """An argument with one entry per point, in the sequence of the order's points."""
    if value is None or type(value) is np.ndarray:
        return value
    return by_name(value, name, getattr(order, "names", None), 0 if name == "design" else axis)


def on_points(loss: Loss, order: Order | None, axis: Any, whole: Order, shape: Any) -> Loss:
    """The loss with its data flat, and in the sequence of the points."""
    return loss.map_data(
        lambda v, name: _point_data(read(v, name, order, axis), name, whole, shape)
    )


def _point_data(value: Any, name: str, order: Order, shape: tuple[int, ...]) -> Any:
    values = as_point_data(value, name)
    places = _along(np.arange(values.size).reshape(values.shape), name, order)
    places = inputs.per_point(places if values.ndim else np.zeros(shape), name, shape)
    return values.ravel()[places.astype(np.int64)]


def with_bounds(problem: Problem, lower: Any, upper: Any) -> Problem:
    """For a caller who will choose another order, and then test whether they can be met."""
    with naming(problem.labels, problem.shape):
        return problem.changed(
            lower=_bound(lower, "lower", -np.inf, problem.shape, problem.order),
            upper=_bound(upper, "upper", np.inf, problem.shape, problem.order),
        )


def _labels(
    arguments: dict[str, Any], order: Order | None, shape: tuple[int, ...], axis: int | None
) -> Labels | None:
    """The names of the order's points, or else the labels of ``y``, or else those of the data that
    the order came from. ``arguments`` have been read by name where that applies."""
    origin, names = order and order.origin, order and order.labels
    found: dict[str, Labels | None] = {}
    if origin and origin.rows:
        found[origin.argument] = origin.rows
    found |= {name: labels_of(value, len(shape) == 1) for name, value in arguments.items()}
    if not (names or any(found.values())):
        return None
    own, along = found.get("y"), (axis or 0) % len(shape)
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


def _data(
    given: Any, y: Floats, weights: Any, order: Order, shape: tuple[int, ...]
) -> dict[str, Any]:
    """The fields for the data and the weights. A missing value gets a placeholder."""
    fields: dict[str, Any] = {"y": y.reshape(-1), "y_range": inputs.extremes(y)}
    if weights is not None:
        weights, span = inputs.weights_with_range(_along(weights, "weights", order), shape)
        fields |= {"weights": weights, "weight_range": span}
    if not inputs.are_finite(fields["y_range"]):
        missing = inputs.missing_of(given, y, weights).reshape(-1)
        filled = np.where(missing, y.flat[np.argmax(weights)], fields["y"])
        fields |= {"y": filled, "y_range": inputs.extremes(filled), "missing": missing}
    return fields


def _match(y: Floats, order: Order | None, increasing: bool) -> tuple[Order, tuple[int, ...]]:
    """The order, and the shape in which ``x`` goes back."""
    if order is not None and y.shape == order.structure.shape:
        return order, y.shape
    if not inputs.is_vector(y):
        wanted = "" if order is None else f", but the order has shape {order.structure.shape}"
        raise InputError(
            f"y has shape {y.shape}{wanted}. Pass a vector, or Order.grid(y.shape) to order all "
            "axes, or axis= to fit each row or column by itself."
        )
    if order is not None and order.n != y.size:
        hint = ""
        if hasattr(order.structure, "edges") and order.n < y.size:
            hint = f" If the last points have no edges, pass n={y.size} to Order.from_edges."
        elif hasattr(order.structure, "edges") and order.n == y.size + 1 and order.edges.all():
            hint = f" Its edges run from 1 to {y.size}, so they look 1-based: subtract 1."
        raise InputError(f"y has length {y.size}, but the order has {order.n} points.{hint}")
    return order or Order(Chain(y.size, increasing)), (y.size,)


def _batch(
    y: Floats, order: Order | None, axis: Any, increasing: bool
) -> tuple[Order, tuple[int, ...]]:
    if (
        isinstance(axis, bool)
        or not isinstance(axis, numbers.Integral)
        or not -y.ndim <= int(axis) < y.ndim
    ):
        raise InputError(f"axis is {axis!r}, but y has shape {y.shape}.")
    length = y.shape[int(axis)]
    if order is not None and order.n != length:
        raise InputError(
            f"y has length {length} along axis {axis}, but the order has {order.n} points."
        )
    single = order or Order.chain(length, increasing)
    if y.ndim == 1:
        return single, y.shape
    return Order(Batch(y.size, single.structure, y.shape, int(axis) % y.ndim)), y.shape


def _along(value: Any, name: str, order: Order) -> Any:
    """In a batch, one vector along the axis, or anything that broadcasts, serves all copies."""
    batch = order.structure
    if not isinstance(batch, Batch):
        return value
    array = inputs.as_unchecked_floats(value, name)
    if array.shape == (batch.single.n,):
        array = array.reshape([-1 if k == batch.axis else 1 for k in range(len(batch.shape))])
    if array.ndim == len(batch.shape) and all(
        a in (1, b) for a, b in zip(array.shape, batch.shape, strict=True)
    ):
        return np.broadcast_to(array, batch.shape)
    return array


def _bound(value: Any, name: str, absent: float, shape: tuple[int, ...], order: Order) -> Bound:
    if value is None:
        return absent
    array = inputs.as_unchecked_floats(_along(value, name, order), name)
    least, greatest = inputs.extremes(array)
    if np.isnan(least) or -absent in (least, greatest):
        rule = f"use a number, or {absent} for no bound"
        inputs.refuse(np.isnan(array) | (array == -absent), array, name, rule)
    if array.ndim == 0:
        return float(array)
    flat = inputs.per_point(array, name, shape)
    if flat.size == 0:
        return absent
    return least if least == greatest else flat.copy()


def refuse_infeasible(problem: Problem) -> None:
    low, high = problem.box
    floor = problem.structure.running_max(low) if np.ndim(low) else low
    clash = np.broadcast_to(floor > high, problem.n)
    if not clash.any():
        if (
            problem.loss.traits.least_at_y
            and problem.is_separable
            and np.isfinite(problem.terms.domain[0]).any()
        ):
            _refuse_infinite_loss(problem)
        return
    j = int(np.argmax(clash))
    i = int(problem.structure.argmax_below(low)[j]) if pick(low, j) <= pick(high, j) else j

    def spell(name: str, bound: Bound, box: Bound, k: int) -> str:
        if pick(bound, k) != pick(box, k):
            return f"the domain of {problem.loss} has its {name} end at {pick(box, k)}"
        return f"{name}{f'[{k}]' if np.ndim(bound) else ''} is {pick(bound, k)}"

    reason = (
        f"point {i}" if i == j else f"points {i} and {j}, as the order asks for x[{i}] <= x[{j}]"
    )
    raise InfeasibleError(
        f"{spell('lower', problem.lower, low, i)} and {spell('upper', problem.upper, high, j)}: "
        f"no value suits {reason}."
    ).about(problem.detached(), (i, j))


def _refuse_infinite_loss(problem: Problem) -> None:
    """A bound can pin a likelihood to the edge of its domain, where the data is impossible."""
    best = np.clip(problem.y, *problem.limits)
    on_edge = (best == problem.terms.domain[0]) | (best == problem.terms.domain[1])
    hopeless = on_edge & np.isinf(problem.terms.values(best))
    if hopeless.any():
        k, structure = int(np.argmax(hopeless)), problem.structure
        low, high = (np.broadcast_to(end, problem.n) for end in problem.box)
        is_held_down = best[k] == pick(problem.terms.domain[0], k)
        pair = (
            (k, structure.argmin_above(high)[k])
            if is_held_down
            else (structure.argmax_below(low)[k], k)
        )
        raise InfeasibleError(
            f"lower and upper force x[{k}] to {best[k]}, where {problem.loss} is infinite for "
            f"y[{k}] = {problem.y[k]}. Widen the bounds."
        ).about(problem.detached(), pair)


def as_loss(loss: Any) -> Loss:
    if loss is None:
        return Squared()
    if not isinstance(loss, Loss):
        raise InputError(f"loss is {loss!r:.60}; it must be a loss object, {_loss_hint(loss)}.")
    return loss


def _loss_hint(loss: Any) -> str:
    if isinstance(loss, type) and issubclass(loss, Loss):
        return f"not a class: write iso.{loss.__name__}(...)"
    if isinstance(loss, str):
        word = "".join(filter(str.isalnum, loss.lower()))
        for name in losses.__all__:
            if word in (name.lower(), *NICKNAMES.get(name, ())):
                return f"not text: write iso.{name}(...)"
    if callable(loss):
        return "not a function: wrap it in iso.Separable, or in iso.Elementwise if it uses NumPy"
    return "such as iso.Squared() or iso.Separable(function)"


def check_order(order: Any) -> None:
    if order is None or isinstance(order, Order):
        return
    hint = "The arguments come as y, order, loss."
    is_rows = isinstance(order, list | tuple) and order and hasattr(order[0], "__len__")
    shape = (len(order), len(order[0])) if is_rows else getattr(order, "shape", None)
    if hasattr(order, "is_directed"):
        hint = "For a graph, use iso.Order.from_networkx(g)."
    elif shape is not None and len(shape) == 2 and shape[0] == shape[1] > 2:
        hint = "For an adjacency matrix A, the pairs are np.argwhere(A)."
    elif hasattr(order, "__len__") and not isinstance(order, str) and len(shape or (0,)) == 1:
        hint = "To fit y against a predictor z, use iso.gpava(z, y)."
    shown = " ".join(repr(order).split())
    raise InputError(
        f"order is {shown:.60}; it must be an Order, such as iso.Order.from_edges(pairs). {hint}"
    )
