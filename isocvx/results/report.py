"""What a check of the KKT conditions found."""

from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from typing import Any

from isocvx.results.lazy import Deferred
from isocvx.support.display import Tabular, fraction
from isocvx.support.types import Floats, Ints

CONDITIONS = ("stationarity", "primal_feasibility", "dual_feasibility", "complementarity")


@dataclass(frozen=True, eq=False)
class Witness:
    """Why a candidate is not certified. ``str(witness)`` says it in a sentence.

    Attributes
    ----------
    kind : str
        ``"order"``, ``"bound"`` or ``"constraint"`` if ``x`` is infeasible; ``"move"`` if a
        better ``x`` is known; ``"multipliers"`` if no fault was found in ``x`` itself.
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
    constraint : str or None
        The constraint that is broken or whose dual is wrong, such as ``"constraints['total']"``.
    """

    kind: str
    message: str
    points: Ints = field(repr=False)
    edge: tuple[int, int] | None = None
    direction: str | None = None
    step: float | None = None
    decrease: float | None = None
    x: Floats | None = field(default=None, repr=False)
    constraint: str | None = None

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, eq=False, repr=False)
class KKTReport(Tabular):
    """The KKT conditions at a candidate, recomputed from the problem. It is true if ``ok``.

    Each residual is measured against its own terms, and has no units. docs/kkt.md has the rules.

    Attributes
    ----------
    stationarity : float
        How far ``A.T @ multipliers + lower_multipliers - upper_multipliers`` is from being a
        subgradient at ``x``. From :func:`verify`, also how far ``x`` is from an optimum.
    primal_feasibility : float
        The worst violation of the order, a bound or a constraint.
    dual_feasibility : float
        The most negative multiplier.
    complementarity : float
        The greatest multiplier of a constraint that is slack.
    tol : float
        The limit for all four.
    distance : float or None
        A proved bound on ``max(abs(x - optimum))`` for some optimum, in the units of ``x``.
    duality_gap : float or None
        A proved bound on how far the objective is above the optimum, in the objective's units.
    raw : dict or None
        The four residuals by their textbook formulas, with no scaling and no tolerance.
    claim : str
        In words: what holds, and what that assumes.
    lagrangian_gap : Fraction or None
        From ``verify`` with ``exact=True`` and multipliers: the objective at ``x`` less the dual
        function at them. It may be infinite.
    witness : Witness or None
        What is wrong, unless ``ok``.
    x : ndarray or None
        The flat candidate that the witness is about.
    edges, multipliers : ndarray
        The multipliers that were given or found, row for row with their edges.
    is_of_infeasibility : bool
        Whether :func:`verify_cvxpy` has judged a certificate of infeasibility, and not a solution.
        ``stationarity`` is then the distance of the duals from a true one. ``primal_feasibility``
        fails if the problem is feasible, and ``complementarity`` if the duals show nothing.
    is_convex : bool
        False if the loss is not convex. The four residuals then show only that ``x`` is stationary,
        and :func:`verify` may have a better fit as its ``witness`` although they pass.
    """

    stationarity: float
    primal_feasibility: float
    dual_feasibility: float
    complementarity: float
    tol: float
    edges: Ints
    multipliers: Floats
    duality_gap: Deferred[float] = Deferred()
    witness: Witness | None = None
    distance: Deferred[float] = Deferred()
    raw: Deferred[dict[str, float]] = Deferred()
    claim: Deferred[str] = Deferred("")
    lagrangian_gap: Any = None
    x: Floats | None = None
    is_of_infeasibility: Any = False
    is_convex: Any = True

    @property
    def ok(self) -> bool:
        """Whether all four residuals are within ``tol``, and no better fit is known."""
        return _passes(self) and (self.is_convex or self.witness is None)

    @property
    def residuals(self) -> dict[str, float]:
        """The four residuals by name."""
        return {name: getattr(self, name) for name in CONDITIONS}

    def plot(self, ax: Any = None) -> Any:
        """Draw the residuals against the tolerance, and the points at fault. Return the axes."""
        from isocvx import plot

        return plot.kkt(self, ax=ax)

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> tuple[str, list[tuple[str, ...]], str]:
        if self.is_of_infeasibility:
            title = f"Certificate of infeasibility: {headline(self)}"
            return title, [], f"{self.witness or self.claim}"
        title = f"KKT report: {headline(self)}"
        rows: list[tuple[str, ...]] = [
            (name.replace("_", " "), f"{value:.1e}", "ok" if value <= self.tol else "FAILS")
            for name, value in self.residuals.items()
        ]
        for name, bound in (("distance", self.distance), ("duality gap", self.duality_gap)):
            if bound is not None:
                rows.append((name, rounded_up(bound), "at most"))
        if self.lagrangian_gap is not None:
            rows.append(("F(x) - g(multipliers)", fraction(self.lagrangian_gap), "exactly"))
        return title, rows, "\n".join(filter(None, (self.claim, str(self.witness or ""))))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in vars(self)}


def _passes(report: KKTReport) -> bool:
    return all(value <= report.tol for value in report.residuals.values())


def headline(report: KKTReport) -> str:
    if report.ok:
        return f"{'certified' if report.is_convex else 'stationary'} at tolerance {report.tol:g}"
    verdict = "NOT the best fit, though stationary" if _passes(report) else "NOT certified"
    return f"{verdict} at tolerance {report.tol:g}"


def rounded_up(bound: float) -> str:
    return f"{float(Context(2, ROUND_CEILING).create_decimal(repr(float(bound)))):.1e}"
