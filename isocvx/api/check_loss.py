"""Tests for a loss that is being prototyped."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.api.domains import powers_with_domains
from isocvx.losses import Loss
from isocvx.problem.argument_errors import as_loss
from isocvx.procedures import loss_tests
from isocvx.support.display import html_table, text_table
from isocvx.support.errors import NotConvexError
from isocvx.support.inputs import as_floats


@dataclass(frozen=True, eq=False, repr=False)
class LossReport:
    """The result of :func:`check_loss`. It is true if ``ok``.

    Attributes
    ----------
    loss : str
    checks : dict
        ``"convex"``, ``"value"`` and ``"derivative"``: whether each passed. One that does not
        apply to the loss is left out. ``"domain"`` fails where a power such as ``(x - y)**3``
        confines its argument, and is left out otherwise.
    problems : dict
        For each check that failed, a case that shows it.
    """

    loss: str
    checks: dict[str, bool]
    problems: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> tuple[str, list[tuple[str, ...]], str]:
        rows: list[tuple[str, ...]] = [
            (name, "ok" if passed else "FAILS") for name, passed in self.checks.items()
        ]
        return (
            f"{self.loss}: {'ok' if self.ok else 'NOT ok'}",
            rows,
            "\n".join(self.problems.values()),
        )

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def check_loss(loss: Loss, y: Any = None) -> LossReport:
    """Test that a loss is convex, and that its expression, value and derivative agree.

    The tests run at seeded random points near to and far from the data.

    Parameters
    ----------
    loss : Loss
    y : array_like, optional
        Data like yours. By default, made-up data of a size and range that the loss accepts.

    Examples
    --------
    >>> import cvxpy as cp
    >>> halved = iso.Separable(lambda x, y: cp.square(x - y), derivative=lambda x, y: x - y)
    >>> iso.check_loss(halved).checks
    {'convex': True, 'value': True, 'derivative': False}
    """
    loss = as_loss(loss)
    with np.errstate(all="ignore"):
        try:
            problem = (
                loss_tests.made_up_problem(loss)
                if y is None
                else loss_tests.usable_problem(loss, as_floats(y, "y"))
            )
        except NotConvexError as error:
            return LossReport(repr(loss), {"convex": False}, {"convex": str(error)})
        points = loss_tests.trial_points(problem)
        found = {"convex": next(loss_tests.convexity_faults(problem, points), None)}
        if loss.traits.has_atoms:
            found["value"] = next(loss_tests.value_faults(problem, points), None)
        if not (loss.traits.minimax or loss.traits.expression):
            found["derivative"] = next(loss_tests.derivative_faults(problem, points), None)
        for _, sentence in powers_with_domains(problem):
            found["domain"] = f"It has a hidden domain. {sentence}"
    checks = {name: fault is None for name, fault in found.items()}
    return LossReport(repr(loss), checks, {name: fault for name, fault in found.items() if fault})
