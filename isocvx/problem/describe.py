"""Check the arguments that the entry points share, and make a Problem of them."""

import numbers
from typing import Any

import numpy as np

from isocvx.losses import Loss, Squared
from isocvx.losses.base import SeparableLoss
from isocvx.losses.terms import pick
from isocvx.order import Order
from isocvx.order.batch import Batch
from isocvx.problem.extras import Extras
from isocvx.problem.lines import Lines
from isocvx.problem.problem import Bound, Problem
from isocvx.support import inputs
from isocvx.support.errors import InfeasibleError, InputError
from isocvx.support.types import Floats


def describe_lines(
    y: Any, order: Any, loss: Any, *per_point: Any, axis: Any, **extras: Any
) -> Lines:
    """The arguments of ``solve`` and its relatives. ``per_point`` is the weights and bounds."""
    is_coupled = not isinstance(as_loss(loss), SeparableLoss) or any(
        extra is not None for extra in extras.values()
    )
    if axis is not None and is_coupled:
        whole = describe(y, order, None, *per_point, axis=axis).detached()
        if isinstance(batch := whole.structure, Batch) and whole.n:
            split, single = Lines(whole, [], batch).split, Order(batch.single)
            rows = zip(*map(split, (whole.y, whole.weights, whole.lower, whole.upper)), strict=True)
            parts = [describe(line, single, loss, *more, **extras) for line, *more in rows]
            return Lines(whole, parts, batch)
    problem = describe(y, order, loss, *per_point, axis=axis, **extras)
    return Lines(problem, [problem])


def describe(
    y: Any,
    order: Any = None,
    loss: Any = None,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    axis: Any = None,
    design: Any = None,
    penalty: Any = None,
    constraints: Any = None,
) -> Problem:
    """Validate one problem. With ``axis``, its loss and extras must not couple the lines."""
    loss = as_loss(loss)
    loss.check_arguments(y is not None, weights is not None)
    if order is not None and not isinstance(order, Order):
        raise InputError(
            f"order is {order!r:.60}; it must be an Order, such as iso.Order.from_edges(pairs). "
            "The arguments come as y, order, loss."
        )
    if y is not None:
        data = inputs.as_unchecked_floats(y, "y")
    elif order is not None:
        data = np.zeros(order.structure.shape)
    else:
        raise InputError("y and order are both None; give an order, so that the size is known.")
    y_range = inputs.finite_range(data, "y")
    order, shape = _match(data, order) if axis is None else _batch(data, order, axis)
    loss.check_data(data.reshape(-1))
    weight_range = (1.0, 1.0)
    if weights is not None:
        weights, weight_range = inputs.weights_with_range(_along(weights, "weights", order), shape)
    problem = Problem(
        y=data.reshape(-1),
        order=order,
        loss=loss,
        shape=shape,
        y_range=y_range,
        weights=weights,
        weight_range=weight_range,
        lower=_bound(lower, "lower", -np.inf, shape, order),
        upper=_bound(upper, "upper", np.inf, shape, order),
        has_y=y is not None,
        extras=Extras.of(design, penalty, constraints, data.size, loss),
    )
    if lower is not None or upper is not None or loss.traits.calls_user_code:
        refuse_infeasible(problem)
    return problem


def as_loss(loss: Any) -> Loss:
    if loss is None:
        return Squared()
    if not isinstance(loss, Loss):
        hint = "such as iso.Squared() or iso.Separable(function)"
        if isinstance(loss, type) and issubclass(loss, Loss):
            hint = f"not a class: write iso.{loss.__name__}(...)"
        raise InputError(f"loss is {loss!r:.60}; it must be a loss object, {hint}.")
    return loss


def _match(y: Floats, order: Order | None) -> tuple[Order, tuple[int, ...]]:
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
    return order or Order.chain(y.size), (y.size,)


def _batch(y: Floats, order: Order | None, axis: Any) -> tuple[Order, tuple[int, ...]]:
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
    single = order or Order.chain(length)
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
    inputs.refuse(
        np.isnan(array) | (array == -absent), array, name, f"use a number, or {absent} for no bound"
    )
    if array.ndim == 0:
        return float(array)
    flat = inputs.per_point(array, name, shape)
    if flat.size == 0:
        return absent
    return float(flat[0]) if np.all(flat == flat[0]) else flat.copy()


def refuse_infeasible(problem: Problem) -> None:
    (low, high), floor = problem.box, problem.limits[0]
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
    )


def _refuse_infinite_loss(problem: Problem) -> None:
    """A bound can pin a likelihood to the edge of its domain, where the data is impossible."""
    best = np.clip(problem.y, *problem.limits)
    on_edge = (best == problem.terms.domain[0]) | (best == problem.terms.domain[1])
    hopeless = on_edge & np.isinf(problem.terms.values(best))
    if hopeless.any():
        k = int(np.argmax(hopeless))
        raise InfeasibleError(
            f"lower and upper force x[{k}] to {best[k]}, where {problem.loss} is infinite for "
            f"y[{k}] = {problem.y[k]}. Widen the bounds."
        )
