"""The answer to a problem."""

import enum
from collections.abc import Callable, Hashable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from isocvx.order import Order
from isocvx.results.report import KKTReport
from isocvx.results.step import Step
from isocvx.support.display import html_table, preview, text_table
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats, Ints

OPTIONAL = ("solver", "b", "peak", "trace", "y", "weights", "group_means")


class Status(enum.StrEnum):
    """How far a solution can be trusted. Each member equals its string."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    UNVERIFIED = "unverified"

    @property
    def message(self) -> str:
        """The status in a sentence."""
        return {
            "optimal": "The KKT conditions hold.",
            "inaccurate": "The KKT conditions fail; see Solution.kkt.",
            "unverified": "A block solver does not say what it minimizes; pass loss= as well.",
        }[self.value]


class Solution:
    """A fit with its multipliers and certificate, in the caller's order and units.

    It is immutable and picklable. All but ``x`` may be computed on first use.

    Examples
    --------
    >>> sol = iso.solve([1, 3, 2])
    >>> sol.x.tolist(), sol.multipliers.tolist(), str(sol.status)
    ([1.0, 2.5, 2.5], [0.0, 1.0], 'optimal')
    """

    __slots__ = ("_known", "_pending")

    def __init__(self, known: dict[str, Any], pending: dict[str, Callable[[], Any]]) -> None:
        self._known: dict[str, Any] = {**dict.fromkeys(OPTIONAL), "duals": {}, **known}
        self._pending = pending
        for name in pending:
            self._known.pop(name, None)

    def _get(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._pending[name]()
        return _frozen(self._known[name])

    def _with(
        self, pending: dict[str, Callable[[], Any]] | None = None, **known: Any
    ) -> "Solution":
        """A copy with some attributes replaced."""
        kept = {name: f for name, f in self._pending.items() if name not in self._known | known}
        return Solution(self._known | known, kept | (pending or {}))

    @property
    def x(self) -> Floats:
        """The fit, in the shape of ``y``."""
        return self._get("x")

    @property
    def objective(self) -> float:
        """The loss at ``x``, with any penalty."""
        return self._get("objective")

    @property
    def method(self) -> str:
        """The method that ran: ``"pava"``, ``"partition"``, ``"active_set"`` or ``"cvxpy"``."""
        return self._get("method")

    @property
    def solver(self) -> str | None:
        """The CVXPY solver that gave the answer, if one did."""
        return self._get("solver")

    @property
    def status(self) -> Status:
        """``"optimal"`` only if the certificate holds."""
        return Status(self._get("status"))

    @property
    def kkt(self) -> KKTReport:
        """The certificate, recomputed from the problem."""
        return self._get("kkt")

    @property
    def edges(self) -> Ints:
        """The ``(m, 2)`` pairs ``x[i] <= x[j]``, as flat indices.

        These are ``order.edges``, except that an order whose edges would be quadratic in number
        lists only pairs that carry a multiplier.
        """
        return self._get("edges")

    @property
    def multipliers(self) -> Floats:
        """The Lagrange multipliers, row for row with ``edges``. None is negative."""
        return self._get("multipliers")

    @property
    def lower_multipliers(self) -> Floats:
        """The multiplier of each point's lower bound."""
        return self._get("lower_multipliers")

    @property
    def upper_multipliers(self) -> Floats:
        """The multiplier of each point's upper bound."""
        return self._get("upper_multipliers")

    @property
    def subgradient(self) -> Floats:
        """``A.T @ multipliers + lower_multipliers - upper_multipliers``: a subgradient at ``x``.

        With a design, penalty or constraints, their terms of the Lagrangian are part of it.
        """
        return self._get("subgradient")

    @property
    def blocks(self) -> Ints:
        """A label for each point, shared by points that a path of tight edges connects."""
        return self._get("blocks")

    @property
    def duals(self) -> Mapping[Hashable, Any]:
        """The duals of ``constraints=`` in CVXPY's signs, by name or by position in the list."""
        return MappingProxyType({name: _frozen(dual) for name, dual in self._get("duals").items()})

    @property
    def b(self) -> Floats | None:
        """The coefficients in ``x = design @ b``, if there is a design."""
        return self._get("b")

    @property
    def peak(self) -> int | None:
        """The index of the mode, from :func:`unimodal`."""
        return self._get("peak")

    @property
    def trace(self) -> tuple[Step, ...] | None:
        """The steps that the method took, if ``trace=True``."""
        return self._get("trace")

    @property
    def y(self) -> Floats | None:
        """A copy of the data."""
        return self._get("y")

    @property
    def weights(self) -> Floats | None:
        """A copy of the weights, if any were given."""
        return self._get("weights")

    @property
    def order(self) -> Order:
        """The order."""
        return self._get("order")

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit in the way that suits its order, and return the axes."""
        from isocvx import plot

        return plot.solution(self, ax=ax)

    def _table(self) -> tuple[str, list[tuple[str, str]], str]:
        method = self.method + (f" ({self.solver})" if self.solver else "")
        rows = [
            ("loss", self._get("loss")),
            ("order", f"{self.order._structure.name}, n={self.order.n:,}"),
            ("method", method),
            ("x", preview(self.x)),
            ("blocks", f"{int(self.blocks.max(initial=-1)) + 1:,}"),
        ]
        if self.status != Status.UNVERIFIED:
            worst = max(self.kkt.residuals.values())
            rows.insert(3, ("objective", f"{self.objective:.10g}"))
            rows.append(("multipliers", preview(self.multipliers)))
            rows.append(("KKT residual", f"{worst:.1e} (tolerance {self.kkt.tol:g})"))
        rows += [(f"dual of {name}", preview(_first(dual))) for name, dual in self.duals.items()]
        rows += [
            (name, preview(v)) for name, v in (("b", self.b), ("peak", self.peak)) if v is not None
        ]
        return (
            f"Solution: {self.status}",
            rows,
            "" if self.status == "optimal" else self.status.message,
        )

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __getstate__(self) -> dict[str, Any]:
        """Only results are stored, since a user's loss may be a lambda."""
        for name in self._pending:
            self._get(name)
        return self._known

    def __setstate__(self, known: dict[str, Any]) -> None:
        Solution.__init__(self, known, {})


def _frozen(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_frozen, value))
    return read_only(value) if isinstance(value, np.ndarray) else value


def _first(dual: Any) -> Any:
    """A cone's dual comes in parts."""
    return dual[0] if isinstance(dual, tuple) else dual
