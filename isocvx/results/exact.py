"""The answer to a problem, in exact fractions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.order import Order
from isocvx.order.graphs import Network
from isocvx.results.record import Record
from isocvx.results.solution import Solution
from isocvx.results.step import Step, Trace
from isocvx.support.display import Tabular, fraction, preview
from isocvx.support.rationals import Rationals, printed_as_fractions
from isocvx.support.types import Floats, Ints

ARRAYS = ("x", "multipliers", "lower_multipliers", "upper_multipliers", "subgradient")


@dataclass(frozen=True, eq=False, repr=False)
class ExactSolution(Tabular):
    """The result of :func:`exact`. The KKT conditions hold for it with no tolerance.

    Attributes
    ----------
    x, multipliers, lower_multipliers, upper_multipliers, subgradient : ndarray of Fraction
        As in :class:`Solution`. ``astype(float)`` converts one.
    objective : Fraction
    edges : ndarray
        The pairs that ``multipliers`` belong to.
    trace : tuple of Step, or None
        The worked steps, if ``trace=True``. They print as a table.
    """

    x: Rationals
    objective: Fraction
    edges: Ints
    multipliers: Rationals
    lower_multipliers: Rationals
    upper_multipliers: Rationals
    subgradient: Rationals
    trace: tuple[Step, ...] | None = None
    _stated: Mapping[str, Any] | None = None  # the data and the order, as a Record names them

    def __post_init__(self) -> None:
        vars(self).update({name: printed_as_fractions(getattr(self, name)) for name in ARRAYS})
        if self.trace is not None:
            vars(self)["trace"] = Trace(_converted(self.trace, printed_as_fractions))

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit in the way that suits its order, and return the axes."""
        from isocvx import plot

        return plot.solution(self, ax=ax)

    def in_floats(self) -> Solution:  # for the plots
        def rounded(values: Rationals) -> Floats:
            return np.array(values, float)

        stated = self._stated or {
            "order": Order.from_edges(self.edges, self.x.size),
            "loss": "an exact fit",
        }
        state = {"y": None, "weights": None, **stated}
        tails, heads = self.edges.T
        blocks = Network.of(self.edges, self.x.size).components(
            self.x.flat[tails] == self.x.flat[heads]
        )
        state |= {name: rounded(getattr(self, name)) for name in ARRAYS}
        state |= {"method": "exact", "status": "optimal", "kkt": None, "duals": {}}
        state |= {"objective": float(self.objective), "edges": self.edges}
        state |= {
            "blocks": blocks.reshape(self.x.shape),
            "trace": _converted(self.trace or (), rounded),
        }
        return Solution(Record.from_state(state))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _table(self) -> tuple[str, list[tuple[str, str]], str]:
        shown = [name for name in ARRAYS[:4] if name in ARRAYS[:2] or np.any(getattr(self, name))]
        rows = [(name.replace("_", " "), preview(getattr(self, name))) for name in shown]
        rows.insert(0, ("objective", fraction(self.objective)))
        note = "A fraction marked ~ is too long to print. The attributes have it in full."
        return "Exact solution: optimal", rows, note * any("~" in text for _, text in rows)


def _converted(steps: tuple[Step, ...], convert: Callable[[Any], Any]) -> tuple[Step, ...]:
    return tuple(
        replace(
            step,
            x=convert(step.x),
            multipliers=None if step.multipliers is None else convert(step.multipliers),
        )
        for step in steps
    )
