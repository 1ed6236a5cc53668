"""Arguments of the wrong kind, and what was most likely meant."""

from typing import Any

from isocvx import losses
from isocvx.losses import Loss, Squared
from isocvx.order import Order
from isocvx.support.errors import InputError

NICKNAMES = {
    "Squared": ("l2", "ls", "mse", "mean", "squares", "squarederror", "leastsquares"),
    "Absolute": ("l1", "mae", "lad", "median", "absoluteerror"),
    "Quantile": ("pinball",),
    "Chebyshev": ("linf", "minimax", "max"),
    "Bernoulli": ("logistic", "logloss", "binomial"),
}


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
