"""One step of a traced method."""

from dataclasses import dataclass, field
from typing import Any

from isocvx.support.display import Tabular, preview
from isocvx.support.types import Floats, Ints

MAX_SHOWN = 50


@dataclass(frozen=True, eq=False)
class Step:
    """An entry of ``Solution.trace``: what a method did, why, and where that left it.

    Attributes
    ----------
    action : str
        ``"start"``; ``"pool"`` for PAVA; ``"move"``, ``"add"``, ``"drop"`` or ``"stop"`` for the
        active set; ``"cut"``, ``"move"`` or ``"stop"`` for :func:`exact` off a chain. The numbers
        of :func:`exact` are fractions.
    x : ndarray
        The fit after the step.
    reason : str
    edge : tuple or None
        The pair that was pooled, added or dropped.
    active : ndarray or None
        The active set after the step, as rows of ``Solution.edges``.
    multipliers : ndarray or None
        Row for row with ``Solution.edges``: those that led to a drop or a stop; or for PAVA on up
        to 100 points without bounds, those within the blocks so far.
    step_length : float or None
        The share of the way to the equality problem's solution that was taken.
    objective : float, Fraction or None
    """

    action: str
    x: Floats = field(repr=False)
    reason: str
    edge: tuple[int, int] | None = None
    active: Ints | None = field(default=None, repr=False)
    multipliers: Floats | None = field(default=None, repr=False)
    step_length: float | None = None
    objective: Any = None

    def __str__(self) -> str:
        return f"{self.action}: {self.reason}"


class Trace(Tabular, tuple[Step, ...]):
    """A tuple of steps that shows itself as a table. It is stored as a plain tuple."""

    __slots__ = ()

    def _table(self) -> tuple[str, list[tuple[str, ...]], str]:
        count = len(self)
        shown = (
            range(count)
            if count <= MAX_SHOWN
            else [*range(MAX_SHOWN - 10), -1, *range(count - 9, count)]
        )
        has_multipliers = any(step.multipliers is not None for step in self)
        rows: list[tuple[str, ...]] = [("step", "action", "x", "multipliers", "reason")]
        for k in shown:
            step = self[k]
            multipliers = "" if step.multipliers is None else preview(step.multipliers)
            cells = str(k), step.action, preview(step.x), multipliers, step.reason
            rows.append(cells if k >= 0 else ("...", "", "", "", ""))
        kept = [row if has_multipliers else (*row[:3], row[4]) for row in rows]
        return f"Trace of {count:,} step{'s' * (count != 1)}", kept, ""

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)
