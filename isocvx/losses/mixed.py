"""A different separable loss for different observations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from isocvx.losses.base import Conjugate, SeparableLoss, Traits
from isocvx.losses.composite import Composite, Summand, SumOfTerms
from isocvx.losses.terms import Terms
from isocvx.losses.user import as_point_data
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_indices, read_only, refuse
from isocvx.support.types import Expression, Floats, Ints


class Mixed(SeparableLoss):
    """``losses[which[i]]`` for observation ``i``.

    Each loss must be separable. One that is convex only in ``log(x)``, as :class:`Gamma` is, cannot
    be mixed. A :class:`Separable` among them is called on its own observations only.

    Examples
    --------
    >>> loss = iso.Mixed([iso.Squared(), iso.Absolute()], which=[1, 0])
    >>> iso.solve([9, 1], loss=loss).x.round(9).tolist()
    [1.5, 1.5]
    """

    def __init__(self, losses: Sequence[SeparableLoss], which: Any) -> None:
        if not isinstance(losses, Sequence) or not losses:
            raise InputError(f"losses is {losses!r}; it must be a list of at least one loss.")
        for k, loss in enumerate(losses):
            if not isinstance(loss, SeparableLoss) or loss.traits.logarithmic:
                raise InputError(
                    f"losses[{k}] is {loss!r}; Mixed needs separable losses that are convex in x, "
                    "or that do not claim to be convex."
                )
        self._losses, self._which = tuple(losses), as_indices(which, "which").ravel()
        self._keep_labels("which", which)
        bad = (self._which < 0) | (self._which >= len(losses))
        refuse(bad, self._which, "which", f"it must be an index from 0 to {len(losses) - 1}")

    @property
    def losses(self) -> tuple[SeparableLoss, ...]:
        """The losses."""
        return self._losses

    @property
    def which(self) -> Ints:
        """Each observation's index into ``losses``."""
        return read_only(self._which)

    @property
    def traits(self) -> Traits:
        return Traits(
            separable=True,
            is_per_point=True,
            convex=all(loss.traits.convex for loss in self._losses),
            least_at_y=all(loss.traits.least_at_y for loss in self._losses),
            on_trust=any(loss.traits.on_trust for loss in self._losses),
            has_atoms=all(loss.traits.has_atoms for loss in self._losses),
            calls_user_code=any(loss.traits.calls_user_code for loss in self._losses),
        )

    @property
    def size(self) -> int:
        return self._which.size

    def __repr__(self) -> str:
        return f"Mixed({list(self._losses)})"

    def _parts(self) -> list[tuple[SeparableLoss, Ints]]:
        """A loss's data may be for all observations, or for its own."""

        def own(rows: Ints, value: Any, name: str) -> Any:
            values = as_point_data(value, name)
            return values.ravel()[rows] if values.ndim and values.size == self.size else values

        parts = [(loss, np.flatnonzero(self._which == k)) for k, loss in enumerate(self._losses)]
        return [(loss.map_data(partial(own, rows)), rows) for loss, rows in parts if rows.size]

    def check_data(self, y: Floats) -> None:
        if self._which.size != y.size:
            raise InputError(f"which has length {self._which.size}, but y has length {y.size}.")
        for k, loss in enumerate(self._losses):
            if not loss.traits.is_per_point:  # 0.5 suits every loss, and keeps the positions
                loss.check_data(np.where(self._which == k, y, 0.5))
            else:
                loss.check_data(y[self._which == k])

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        summands = [Summand(loss.terms(y[rows], None), rows) for loss, rows in self._parts()]
        return SumOfTerms(Composite(summands), y, weights)

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return sum(
            loss.atoms(x[rows], y[rows], None if weights is None else weights[rows])
            for loss, rows in self._parts()
        )

    def conjugate(self, s: Expression, y: Floats, weights: Floats | None) -> Conjugate | None:
        value, rules = 0.0, list[Any]()
        for loss, rows in self._parts():
            own = loss.conjugate(s[rows], y[rows], None if weights is None else weights[rows])
            if own is None:
                return None
            value, rules = value + own[0], rules + own[1]
        return value, rules
