"""A different separable loss for different observations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from isocvx.losses.base import FormulaLoss, SeparableLoss
from isocvx.losses.terms import Terms
from isocvx.losses.traits import Traits
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_indices, read_only, refuse
from isocvx.support.types import ALL, Expression, Floats, Ints, Rows


class Mixed(SeparableLoss):
    """``losses[which[i]]`` for observation ``i``.

    Each loss must be separable and convex in ``x``. A :class:`Separable` among them is called
    on its own observations only.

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
                    f"losses[{k}] is {loss!r}; Mixed needs separable losses that are convex in x."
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
            least_at_y=all(loss.traits.least_at_y for loss in self._losses),
            on_trust=any(loss.traits.on_trust for loss in self._losses),
            has_atoms=all(loss.traits.has_atoms for loss in self._losses),
            calls_user_code=any(loss.traits.calls_user_code for loss in self._losses),
        )

    def __repr__(self) -> str:
        return f"Mixed({list(self._losses)})"

    def _parts(self) -> list[tuple[SeparableLoss, Ints]]:
        parts = [(loss, np.flatnonzero(self._which == k)) for k, loss in enumerate(self._losses)]
        return [(loss, rows) for loss, rows in parts if rows.size]

    def check_data(self, y: Floats) -> None:
        if self._which.size != y.size:
            raise InputError(f"which has length {self._which.size}, but y has length {y.size}.")
        for k, loss in enumerate(self._losses):
            if isinstance(loss, FormulaLoss):  # 0.5 suits every loss, and keeps the positions
                loss.check_data(np.where(self._which == k, y, 0.5))
            else:
                loss.check_data(y[self._which == k])

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return _MixedTerms(
            [(loss.terms(y[rows], None), rows) for loss, rows in self._parts()], y, weights
        )

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return sum(
            loss.atoms(x[rows], y[rows], None if weights is None else weights[rows])
            for loss, rows in self._parts()
        )


class _MixedTerms(Terms):
    def __init__(self, parts: list[tuple[Terms, Ints]], y: Floats, weights: Floats | None) -> None:
        super().__init__(y, weights)
        self._parts, self.is_on_trust = parts, any(terms.is_on_trust for terms, _ in parts)
        self._owner, self._place = np.empty((2, y.size), np.int64)
        self.domain = low, high = np.empty(y.size), np.empty(y.size)
        self.has_true_flats = np.empty(y.size, bool)
        for k, (terms, rows) in enumerate(parts):
            self._owner[rows], self._place[rows] = k, np.arange(rows.size)
            low[rows], high[rows] = terms.domain
            self.has_true_flats[rows] = terms.has_true_flats

    def _by_part(self, ask: Callable[[Terms, Floats, Ints], Any], x: Floats, rows: Rows) -> Floats:
        result, owner, place = np.empty(x.size), self._owner[rows], self._place[rows]
        for k, (terms, _) in enumerate(self._parts):
            own = np.flatnonzero(owner == k)
            if own.size:
                result[own] = ask(terms, x[own], place[own])
        return result

    def _values(self, x: Floats, rows: Rows) -> Floats:
        return self._by_part(Terms.values, x, rows)

    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats:
        return self._by_part(lambda terms, x, rows: terms.slopes(x, rows, side), x, rows)

    def _quick_slopes(self, x: Floats, rows: Rows) -> Floats:
        return self._by_part(Terms.quick_slopes, x, rows)

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        return self._by_part(lambda terms, x, _: terms.slope_bounds(x, side, way), x, ALL)

    def doubt(self, x: Floats) -> str | None:
        return next(filter(None, (terms.doubt(x[rows]) for terms, rows in self._parts)), None)
