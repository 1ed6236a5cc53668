"""One step of a traced method."""

from dataclasses import dataclass, field

from isocvx.support.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Step:
    """An entry of ``Solution.trace``: what a method did, why, and where that left it.

    Attributes
    ----------
    action : str
        ``"start"``; ``"pool"`` for PAVA; ``"move"``, ``"add"``, ``"drop"`` or ``"stop"`` for the
        active set.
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
    objective : float or None
    """

    action: str
    x: Floats = field(repr=False)
    reason: str
    edge: tuple[int, int] | None = None
    active: Ints | None = field(default=None, repr=False)
    multipliers: Floats | None = field(default=None, repr=False)
    step_length: float | None = None
    objective: float | None = None

    def __str__(self) -> str:
        return f"{self.action}: {self.reason}"
