"""The answer to a problem."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from isocvx.order import Order
from isocvx.results import frames
from isocvx.results.record import Record, Status
from isocvx.results.report import KKTReport, rounded_up
from isocvx.results.sensitivity import multiplier_range
from isocvx.results.step import Step, Trace
from isocvx.support.display import Tabular, preview
from isocvx.support.errors import InputError
from isocvx.support.inputs import read_only, read_only_parts
from isocvx.support.labels import Labels, caption
from isocvx.support.types import Floats, Ints

# What other libraries' results and estimators have, and what serves here.
PREDICTOR = (
    "A Solution is a fit at the given points. To predict at others, fit "
    "isocvx.estimators.IsotonicRegression to the predictor and y."
)
NEAR_MISSES = {
    **dict.fromkeys(("predict", "transform", "fit", "score"), PREDICTOR),
    **dict.fromkeys(("yf", "fit_", "fitted_values", "values", "solution"), "The fit is .x."),
    **dict.fromkeys(("value", "fun", "fval", "cost"), "The optimal value is .objective."),
    **dict.fromkeys(("dual_value", "dual", "lambda_"), "Use .multipliers, or .duals."),
    **dict.fromkeys(("success", "ok"), 'Use .status == "optimal", or .kkt.ok.'),
    "coef_": "The coefficients of a design are .b.",
}


class Pending(Protocol):
    """A record that has not been made yet. Its status is quicker to find."""

    def record(self) -> Record: ...

    def status(self) -> Status: ...


class Solution(Tabular):
    """A fit with its multipliers and certificate, in the caller's order and units.

    It is immutable and picklable. All but ``x`` may be computed on first use.

    Examples
    --------
    >>> sol = iso.solve([1, 3, 2])
    >>> sol.x.tolist(), sol.multipliers.tolist(), str(sol.status)
    ([1.0, 2.5, 2.5], [0.0, 1.0], 'optimal')
    """

    __slots__ = ("_x", "_record")

    def __init__(self, record: Record) -> None:
        self._x = record.x
        self._record: Record | Pending = record

    @classmethod
    def later(cls, x: Floats, pending: Pending) -> "Solution":  # for the packages above
        solution = object.__new__(cls)
        solution._x, solution._record = x, pending
        return solution

    @property
    def record(self) -> Record:  # the interface for the packages above this one
        record = self._record
        if not isinstance(record, Record):
            self._record = record = record.record()
        return record

    @property
    def x(self) -> Floats:
        """The fit, in the shape of ``y``."""
        return read_only(self._x)

    @property
    def fitted(self) -> Any:
        """A copy of the fit in the form that ``y`` came in: its type, shape, labels and sequence.

        With repeated measurements, each observation has the fit of its row.

        Examples
        --------
        >>> iso.solve({"b": 5, "a": 3}, iso.Order.from_edges([("a", "b")])).fitted
        {'b': 5.0, 'a': 3.0}
        """
        form = self.record.form
        return self._x.copy() if form is None else form.around(self._x)

    @property
    def objective(self) -> float:
        """The loss at ``x``, with any penalty."""
        return cast(float, self.record.objective())

    @property
    def method(self) -> str:
        """``"pava"``, ``"partition"``, ``"support_reduction"``, ``"active_set"`` or ``"cvxpy"``; or
        ``"levels"``, for a loss that is not convex."""
        return self.record.method

    @property
    def solver(self) -> str | None:
        """The CVXPY solver that gave the answer, if one did."""
        return self.record.solver

    @property
    def obstacle(self) -> str | None:
        """The term that kept the problem from the native methods, if one did."""
        return self.record.obstacle

    @property
    def status(self) -> Status:
        """``"optimal"`` only if the certificate holds; ``"stationary"`` in its place if the loss is
        not convex."""
        return self._record.status()

    @property
    def kkt(self) -> KKTReport:
        """The certificate, recomputed from the problem."""
        return cast(KKTReport, self.record.kkt())

    @property
    def edges(self) -> Ints:
        """The ``(m, 2)`` pairs ``x[i] <= x[j]``, as flat indices.

        These are ``order.edges``, except that an order whose edges would be quadratic in number
        lists only pairs that carry a multiplier.
        """
        return read_only_parts(self.record.multiplier_table().edges)

    @property
    def multipliers(self) -> Floats:
        """The Lagrange multipliers, row for row with ``edges``. None is negative."""
        return read_only_parts(self.record.multiplier_table().multipliers)

    @property
    def lower_multipliers(self) -> Floats:
        """The multiplier of each point's lower bound."""
        return read_only_parts(self.record.multiplier_table().lower_multipliers)

    @property
    def upper_multipliers(self) -> Floats:
        """The multiplier of each point's upper bound."""
        return read_only_parts(self.record.multiplier_table().upper_multipliers)

    @property
    def subgradient(self) -> Floats:
        """``A.T @ multipliers + lower_multipliers - upper_multipliers``: a subgradient at ``x``.

        With a design, penalty or constraints, their terms of the Lagrangian are part of it.
        """
        return read_only_parts(self.record.multiplier_table().subgradient)

    @property
    def blocks(self) -> Ints:
        """A label for each point, shared by points that a path of tight edges connects."""
        return read_only_parts(self.record.blocks())

    @property
    def duals(self) -> Mapping[Hashable, Any]:
        """The duals of ``constraints=`` in CVXPY's signs, by name or by position in the list."""
        return MappingProxyType(
            {name: read_only_parts(dual) for name, dual in self.record.duals().items()}
        )

    @property
    def b(self) -> Floats | None:
        """The coefficients in ``x = design @ b``, if there is a design."""
        return read_only_parts(self.record.b)

    @property
    def peak(self) -> Any:
        """The index of the mode, from :func:`unimodal`; in a batch, an array of them."""
        return self.record.peak

    @property
    def trace(self) -> tuple[Step, ...] | None:
        """The steps that the method took, if ``trace=True``. They print as a table."""
        return None if self.record.trace is None else Trace(self.record.trace)

    @property
    def y(self) -> Floats | None:
        """A copy of the data, with NaN for each missing value."""
        return read_only_parts(self.record.y)

    @property
    def weights(self) -> Floats | None:
        """A copy of the weights, if any were given."""
        return read_only_parts(self.record.weights)

    @property
    def order(self) -> Order:
        """The order."""
        return self.record.order

    def jacobian(self) -> Any:
        """The derivative ``dx/dy``, as a SciPy ``LinearOperator`` on flat vectors.

        It covers every separable loss on every order, with weights, bounds and batches. A product
        with it, or with its transpose ``.T``, takes O(n) time. So do its ``diagonal()``, the
        leverage of each observation, and its ``trace()``, which estimates the degrees of freedom.

        A block on a bound has the derivative zero. One on a kink follows the point whose kink it
        is, or the weighted mean of several. Where blocks are about to split or join, the fit is not
        differentiable; the answer is then the derivative with the present blocks held together.
        A block whose optimum is a whole interval follows the datum that it sits on, if any.

        Examples
        --------
        >>> (iso.solve([1, 3, 2]).jacobian() @ np.eye(3)).tolist()
        [[1.0, 0.0, 0.0], [0.0, 0.5, 0.5], [0.0, 0.5, 0.5]]
        >>> iso.solve([1, 3, 2]).jacobian().trace()
        2.0
        """
        return _covered(self.record.jacobian(), "jacobian").operator()

    def multiplier_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest valid multiplier of each edge, row for row with ``edges``.

        Each end is reached by some valid set of multipliers, but not all by the same set. The
        multipliers of the bounds change along with them. An end may be infinite, as in a tie.

        Examples
        --------
        >>> low, high = iso.solve([[3, 2], [2, 1]], iso.Order.grid((2, 2))).multiplier_range()
        >>> low.tolist(), high.tolist()
        ([0.0, 0.0, 0.0, 0.0], [2.0, 2.0, 2.0, 2.0])
        """
        room = _covered(self.record.subgradient_room(), "multiplier_range")
        return multiplier_range(self.order, self.x.ravel(), self.edges, self.multipliers, room)

    def dual_range(self) -> dict[Hashable, tuple[Any, Any]]:
        """The least and the greatest valid value of each entry of :attr:`duals`, by the same keys.

        Each end is reached by some valid set of duals, but not all by the same set. An end may be
        infinite. A constraint may be curved, but not a cone.

        An entry that may not be unique takes two linear programs. Their coefficients, with 2,000
        more for each entry, may add up to 20,000,000; beyond that, this raises
        :class:`TooLargeError`. Ctrl-C stops it.

        Examples
        --------
        >>> sol = iso.solve([0, 3], constraints=lambda x: {"a": x[1] <= 2, "b": 2 * x[1] <= 4})
        >>> {key: np.round(ends, 9).tolist() for key, ends in sol.dual_range().items()}
        {'a': [0.0, 2.0], 'b': [0.0, 1.0]}
        """
        if not self.record.duals():
            return {}
        find = self.record.dual_range if self.status == "optimal" else "a fit that is not optimal"
        found = _covered(find, "dual_range")()
        return {key: read_only_parts(list(ends)) for key, ends in found.items()}

    def save_certificate(self, path: str | os.PathLike[str]) -> None:
        """Write the problem, the fit and its proof as JSON, for anyone to check.

        ``python isocvx/proofcheck.py fit.json`` checks the file in exact arithmetic, with nothing
        but the standard library. It covers the built-in losses on every order, with weights and
        bounds, and the native terms and constraints on differences. For anything else this raises
        an :class:`InputError` that says what is not covered. docs/certificates.md has the format.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path is {path!r:.60}; it must be a string or a path.")
        text = _covered(self.record.certify, "save_certificate")()
        Path(path).write_text(text, encoding="utf-8")

    def to_frame(self) -> Any:
        """A pandas frame with the columns ``y``, ``weight``, ``x`` and ``block``, by your labels.

        A table gives one row per cell, so ``to_frame().x.unstack()`` is a table again. With
        repeated measurements, ``y`` is their weighted mean and ``weight`` their total.

        Examples
        --------
        >>> iso.solve({"a": 3, "b": 1}, iso.Order.from_edges([("a", "b")])).to_frame()
             y  weight    x  block
        a  3.0     1.0  2.0      0
        b  1.0     1.0  2.0      0
        """
        return frames.point_frame(self.record)

    def edge_frame(self) -> Any:
        """A pandas frame of :attr:`edges` by your labels: ``lower``, ``upper``, ``multiplier``."""
        return frames.edge_frame(self.record)

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit in the way that suits its order, and return the axes."""
        from isocvx import plot

        return plot.solution(self, ax=ax)

    def _table(self) -> tuple[str, list[tuple[str, str]], str]:
        method = self.method + (f" ({self.solver})" if self.solver else "")
        rows = [
            ("loss", self.record.loss),
            ("order", f"{self.order.structure.name}, n={self.order.n:,}"),
            ("method", method),
            ("x", preview(self.x)),
            ("blocks", f"{int(self.blocks.max(initial=-1)) + 1:,}"),
        ]
        if self.status != Status.UNVERIFIED:
            worst = max(self.kkt.residuals.values())
            rows.insert(3, ("objective", f"{self.objective:.10g}"))
            rows.append(("multipliers", preview(self.kkt.multipliers)))
            rows.append(("KKT residual", f"{worst:.1e} (tolerance {self.kkt.tol:g})"))
            distance = None if self.record.is_sharp else self.kkt.distance
            if distance and distance > _negligible(self.x, self.y):
                rows.append(("distance", f"at most {rounded_up(distance)} from an optimum"))
        if self.obstacle:
            rows.insert(3, ("not native for", self.obstacle))
        if (labels := self.record.labels) and labels.has_names:
            at = [name for name, _ in rows].index("x")
            rows[at:at] = _label_rows(labels)
        rows += [(f"duals[{name!r}]", preview(_first(dual))) for name, dual in self.duals.items()]
        rows += [
            (name, preview(v)) for name, v in (("b", self.b), ("peak", self.peak)) if v is not None
        ]
        return (
            f"Solution: {self.status}",
            rows,
            "" if self.status == "optimal" else self.status.message,
        )

    if not TYPE_CHECKING:  # a type checker would take any name to be an attribute

        def __getattr__(self, name: str) -> Any:
            if name in NEAR_MISSES:
                raise AttributeError(f"Solution has no attribute {name!r}. {NEAR_MISSES[name]}")
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return self.record.to_state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._record = Record.from_state(state)
        self._x = self._record.x


def _covered(found: Any, name: str) -> Any:
    if isinstance(found, str):
        raise InputError(f"{name}() does not cover {found}.")
    return found


def _negligible(x: Floats, y: Floats | None) -> float:
    """A millionth of the fit's range. A constant fit takes the size of the numbers instead."""
    size = np.abs(x).max()
    if np.ptp(x) > 1e-6 * size:
        return 1e-6 * float(np.ptp(x))
    return 1e-6 * (max(size, 0.0 if y is None else np.nanmax(np.abs(y))) or 1.0)


def _label_rows(labels: Labels) -> list[tuple[str, str]]:
    rows = []
    for k, (title, values) in enumerate(labels.axes):
        if values is not None:
            is_long = len(values) > 12
            shown = [*values[:4], "...", *values[-4:]] if is_long else values
            texts = (f"({caption(v)})" if isinstance(v, tuple) else caption(v) for v in shown)
            plain = "points" if len(labels.axes) == 1 else f"axis {k}"
            rows.append((plain if title is None else caption(title), f"[{', '.join(texts)}]"))
    return rows


def _first(dual: Any) -> Any:
    """A cone's dual comes in parts, of which an approximated cone has none."""
    return dual[0] if isinstance(dual, tuple) and dual else dual
