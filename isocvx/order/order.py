"""The public face of an order."""

import math
import numbers
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.order import parsing, state
from isocvx.order.chain import Chain
from isocvx.order.edge_list import EdgeList
from isocvx.order.grid import Grid
from isocvx.order.structure import Structure
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice, as_count, as_flag, read_only
from isocvx.support.types import Expression, Ints


class Order:
    """An order on ``n`` points: the edge ``(i, j)`` means ``x[i] <= x[j]``.

    Make one with a class method. An order is immutable and picklable. Cycles (which mean
    equality), repeated and redundant edges, and isolated points are all allowed.

    Examples
    --------
    >>> iso.Order.chain(3).edges.tolist()
    [[0, 1], [1, 2]]
    """

    def __init__(self, structure: Structure, labels: tuple[str, ...] | None = None) -> None:
        if not isinstance(structure, Structure):
            raise InputError(
                f"Order({structure!r:.40}): use a constructor, such as Order.from_edges."
            )
        self._structure, self._labels = structure, labels

    @classmethod
    def chain(cls, n: int, increasing: bool = True) -> "Order":
        """``x[0] <= x[1] <= ... <= x[n - 1]``, or the reverse."""
        return cls(Chain(parsing.point_count(n), as_flag(increasing, "increasing")))

    @classmethod
    def from_edges(cls, edges: Any, n: int | None = None) -> "Order":
        """The order with these 0-based pairs, which solutions report row for row.

        Parameters
        ----------
        edges : array_like of shape (m, 2)
        n : int, optional
            The number of points; by default one more than the greatest index.
        """
        return cls(parsing.edge_list(edges, n))

    @classmethod
    def from_predictor(cls, z: Any, ties: str = "secondary", increasing: bool = True) -> "Order":
        """Order the points by a predictor, which need not be sorted.

        Parameters
        ----------
        z : array_like of shape (n,)
            Numbers, dates or an ordered categorical.
        ties : {"secondary", "primary"}
            Equal values of ``z`` get equal fits (secondary), or are unordered among
            themselves (primary).
        increasing : bool
        """
        if isinstance(ties, str) and ties == "tertiary":
            raise InputError('ties="tertiary" orders group means, not points; use iso.gpava.')
        tie = as_choice(ties, "ties", ("primary", "secondary")) == "secondary"
        return cls(parsing.by_predictor(z, tie, increasing))

    @classmethod
    def from_points(cls, X: Any, increasing: Any = True) -> "Order":
        """The componentwise order on the rows of ``X``. Equal rows get equal fits.

        Parameters
        ----------
        X : array_like or data frame of shape (n, d)
        increasing : bool, or one bool per column

        Examples
        --------
        >>> iso.Order.from_points([[0, 0], [1, 0], [0, 1]]).edges.tolist()
        [[0, 2], [0, 1]]
        """
        return cls(parsing.by_points(X, increasing))

    @classmethod
    def grid(cls, shape: Any) -> "Order":
        """Increasing along every axis of an array. ``y``, and then ``x``, may have this shape."""
        listed = list(shape) if np.iterable(shape) else [shape]
        if not listed:
            raise InputError(f"shape is {shape!r}; it needs at least one axis.")
        lengths = tuple(as_count(length, f"shape[{k}]") for k, length in enumerate(listed))
        return cls(Grid(parsing.point_count(math.prod(lengths), "shape"), lengths))

    @classmethod
    def tree(cls, parents: Any) -> "Order":
        """``x[parents[i]] <= x[i]``. A root's parent is -1, None or itself; forests are allowed."""
        return cls(parsing.tree(parents))

    @classmethod
    def layers(cls, labels: Any) -> "Order":
        """Each point is below all points with a greater label; equal labels are unordered."""
        return cls(parsing.by_labels(labels))

    @classmethod
    def umbrella(cls, n: int, peak: int) -> "Order":
        """Increasing up to the point ``peak``, and decreasing after it."""
        if as_count(peak, "peak") >= parsing.point_count(n):
            raise InputError(f"peak is {peak}; it must be less than n, which is {n}.")
        edges = np.column_stack([np.arange(n - 1), np.arange(1, n)])
        edges[peak:] = edges[peak:, ::-1].copy()
        return cls(EdgeList(int(n), edges))

    @classmethod
    def from_networkx(cls, g: Any) -> "Order":
        """The order of a directed networkx graph: an edge ``u -> v`` means ``x[u] <= x[v]``.

        Nodes that are exactly ``0, ..., n - 1`` are their own indices. Any others are numbered
        as ``g.nodes`` lists them, and label the points in plots.
        """
        if not (hasattr(g, "is_directed") and g.is_directed()):
            raise InputError(f"g is a {type(g).__name__}; it must be a directed networkx graph.")
        nodes = list(g.nodes)
        if all(isinstance(v, numbers.Integral) for v in nodes) and set(nodes) == set(range(len(g))):
            return cls.from_edges(g.edges(), len(nodes))
        index = {node: k for k, node in enumerate(nodes)}
        edges = [(index[u], index[v]) for u, v in g.edges()]
        return cls(parsing.edge_list(edges, len(nodes)), tuple(map(str, nodes)))

    # These two are the interface for the packages above this one.

    @property
    def structure(self) -> Structure:
        return self._structure

    @property
    def captions(self) -> tuple[str, ...] | None:
        return self._labels

    @property
    def n(self) -> int:
        """The number of points."""
        return self._structure.n

    @property
    def edges(self) -> Ints:
        """The ``(m, 2)`` pairs that generate the order."""
        return self._edges

    @cached_property
    def _edges(self) -> Ints:
        return read_only(self._structure.pairs())

    @property
    def is_chain(self) -> bool:
        """Whether every two points are comparable, however the order was given."""
        return self._structure.chain is not None

    def reduced(self) -> "Order":
        """The same order without repeated or redundant edges."""
        if not isinstance(self._structure, EdgeList):
            return self
        return Order(self._structure.reduced(), self._labels)

    def reversed(self) -> "Order":
        """The order with every edge turned round."""
        return Order(self._structure.reversed(), self._labels)

    def matrix(self) -> Any:
        """The sparse ``A`` of ``A @ x >= 0``: the row of ``(i, j)`` is +1 at ``j``, -1 at ``i``."""
        from scipy import sparse

        m = len(self.edges)
        entries = np.tile([-1.0, 1.0], m), (np.repeat(np.arange(m), 2), self.edges.ravel())
        return sparse.csr_array(entries, shape=(m, self.n))

    def constrain(self, x: Expression) -> list[Any]:
        """The order as a list of CVXPY constraints on ``x``, for use in any model.

        The list holds one vectorized constraint, whose ``dual_value`` is the multipliers of
        ``edges``; it is empty if there are no edges. Where the edges would be quadratic in
        number, the constraint runs through helper variables instead.

        Examples
        --------
        >>> import cvxpy as cp
        >>> x = cp.Variable(3)
        >>> loss = iso.atoms.squared(x, [1, 3, 2])
        >>> round(float(cp.Problem(cp.Minimize(loss), iso.Order.chain(3).constrain(x)).solve()), 6)
        0.5
        """
        import cvxpy as cp

        if not isinstance(x, cp.Expression):
            raise InputError(f"x is a {type(x).__name__}; it must be a CVXPY expression.")
        if x.size != self.n or (
            x.ndim > 1 and x.shape != self._structure.shape and self.n not in x.shape
        ):
            raise InputError(
                f"x has shape {x.shape}, but the order has shape {self._structure.shape}."
            )
        tails, heads, size = self._structure.network
        flat = x if x.ndim == 1 else cp.reshape(x, (self.n,), order="C")
        if size > self.n:
            flat = cp.hstack([flat, cp.Variable(size - self.n)])
        return [flat[tails] <= flat[heads]] if tails.size else []

    def __repr__(self) -> str:
        return f"<Order: {self._structure.name}, n={self.n}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"structure": state.to_state(self._structure), "labels": self._labels}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self._structure, self._labels = state.from_state(stored["structure"]), stored["labels"]
