"""What a check of the KKT conditions found."""

from dataclasses import dataclass, field
from typing import Any

from isocvx.support.display import html_table, text_table
from isocvx.support.types import Floats, Ints

CONDITIONS = ("stationarity", "primal_feasibility", "dual_feasibility", "complementarity")


@dataclass(frozen=True, eq=False)
class Witness:
    """Why a candidate is not certified. ``str(witness)`` says it in a sentence.

    Attributes
    ----------
    kind : str
        ``"order"``, ``"bound"`` or ``"constraint"`` if ``x`` is infeasible; ``"move"`` if a
        better ``x`` is known; ``"multipliers"`` if the fault is not in ``x`` but in them.
    message : str
    points : ndarray
        The flat indices of the points concerned.
    edge : tuple or None
        The pair ``(i, j)`` that is out of order, or whose multiplier is wrong.
    direction : str or None
        ``"up"``, ``"down"``, or ``"both"`` if some points rise and others fall.
    step : float or None
        How far the points move (the farthest, if they differ).
    decrease : float or None
        How much the objective falls.
    x : ndarray or None
        The better fit.
    """

    kind: str
    message: str
    points: Ints = field(repr=False)
    edge: tuple[int, int] | None = None
    direction: str | None = None
    step: float | None = None
    decrease: float | None = None
    x: Floats | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, eq=False, repr=False)
class KKTReport:
    """The KKT conditions at a candidate, recomputed from the problem. It is true if ``ok``.

    The four residuals are relative to the data's own scale, so they have no units.

    Attributes
    ----------
    stationarity : float
        How far ``A.T @ multipliers + lower_multipliers - upper_multipliers`` is from being a
        subgradient of the loss at a point within the tolerance of ``x``.
    primal_feasibility : float
        The worst violation of the order, a bound or a constraint.
    dual_feasibility : float
        The most negative multiplier.
    complementarity : float
        The worst product of a multiplier and the slack of its constraint.
    tol : float
        The limit for all four.
    duality_gap : float or None
        The objective less a proven lower bound on the optimum, in the objective's units.
    witness : Witness or None
        What is wrong, unless ``ok``.
    edges, multipliers : ndarray
        The multipliers that were given or found, row for row with their edges.
    """

    stationarity: float
    primal_feasibility: float
    dual_feasibility: float
    complementarity: float
    tol: float
    edges: Ints
    multipliers: Floats
    duality_gap: float | None = None
    witness: Witness | None = None

    @property
    def ok(self) -> bool:
        """Whether all four residuals are within ``tol``."""
        return all(value <= self.tol for value in self.residuals.values())

    @property
    def residuals(self) -> dict[str, float]:
        """The four residuals by name."""
        return {name: getattr(self, name) for name in CONDITIONS}

    def plot(self, ax: Any = None) -> Any:
        """Draw the residuals against the tolerance, and return the axes."""
        from isocvx import plot

        return plot.kkt(self, ax=ax)

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> tuple[str, list[tuple[str, ...]], str]:
        title = (
            f"KKT report: {'certified' if self.ok else 'NOT certified'} at tolerance {self.tol:g}"
        )
        rows: list[tuple[str, ...]] = [
            (name.replace("_", " "), f"{value:.1e}", "ok" if value <= self.tol else "FAILS")
            for name, value in self.residuals.items()
        ]
        if self.duality_gap is not None:
            rows.append(("duality gap", f"{self.duality_gap:.1e}", ""))
        return title, rows, str(self.witness or "")

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())
