"""Why a problem has no optimum."""

from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from isocvx.order import Order
from isocvx.results.lazy import Lazy
from isocvx.support.display import Tabular
from isocvx.support.errors import InputError, SolverError
from isocvx.support.inputs import read_only_parts
from isocvx.support.types import Floats, Ints

Lines = list[tuple[str, str]]  # the name of a constraint or a variable, and what is said of it


class Conflict(NamedTuple):
    """Entries of constraints that contradict each other, with their words."""

    entries: Mapping[Hashable, Ints] = {}
    lines: Lines = []
    is_irreducible: bool = False
    background: str = ""  # what else takes part, which cannot be dropped
    edges: Ints = np.zeros((0, 2), int)  # the entries that only order two points
    notes: Mapping[int, list[str]] = {}  # the entries that are about one point, by point
    undrawn: str = ""  # the names of the constraints that have other entries


class Repair(NamedTuple):
    """Without ``amounts``, the ``sentence`` says why there are none."""

    amounts: Mapping[Hashable, Any] | None
    sentence: str


class Sketch(NamedTuple):
    """What a Hasse diagram shows: a small order with the conflict on it."""

    order: Order
    cards: list[str]
    is_at_fault: list[bool]
    tags: dict[tuple[int, int], str]  # for each edge of the conflict
    title: str


class Diagnosis(Tabular):
    """The result of :func:`diagnose`, and the ``diagnosis`` of an error. It prints in sentences.

    It is picklable. The conflict and the repair are computed on first use.
    """

    def __init__(
        self,
        status: str,
        sentence: str = "",
        conflict: Lazy[Conflict] | None = None,
        repair: Lazy[Repair] | None = None,
        sketch: Lazy[Sketch | None] | None = None,
        ray: tuple[Mapping[str, Floats], Lines] = ({}, []),
        is_small: bool = True,  # whether printing may wait for the repair
    ) -> None:
        self._status, self._sentence, self._ray, self._is_small = status, sentence, ray, is_small
        self._conflict = conflict or Lazy.of(Conflict())
        self._repair = repair or Lazy.of(Repair({}, ""))
        self._sketch = sketch or Lazy.of(None)

    @property
    def status(self) -> str:
        """``"feasible"``, ``"infeasible"`` or ``"unbounded"``."""
        return self._status

    @property
    def conflict(self) -> Mapping[Hashable, Ints]:
        """The flat indices of entries that contradict each other, by constraint.

        The keys are those of :attr:`Solution.duals`; ``"order"``, whose indices are rows of
        ``order.edges``; and ``"lower"``, ``"upper"`` and ``"design"``, whose indices are points.
        It is empty unless the problem is infeasible.
        """
        return _read_only(self._conflict().entries)

    @property
    def is_irreducible(self) -> bool:
        """Whether it was shown that the conflict needs every one of its entries."""
        return self._conflict().is_irreducible

    @property
    def repair(self) -> Mapping[Hashable, Any]:
        """Amounts of least total magnitude that make the problem feasible, by constraint.

        ``a <= b`` becomes ``a <= b + amounts``, ``a >= b`` becomes ``a >= b - amounts``, and
        ``a == b`` becomes ``a == b + amounts``. Constraints that may stay as they are have no key.
        """
        amounts, sentence = self._repair()
        if amounts is None:
            raise SolverError(sentence)
        return _read_only(amounts)

    @property
    def ray(self) -> Mapping[str, Floats]:
        """A direction that keeps the constraints, along which the objective improves without limit.

        It has an array for the name of each variable, and its greatest magnitude is 1. It is empty
        unless the problem is unbounded.
        """
        return _read_only(self._ray[0])

    @property
    def sketch(self) -> Sketch:  # for the plots
        if (sketch := self._sketch()) is None:
            raise InputError(
                f"The problem is {self.status}, and has no conflict along an order that is small "
                "enough to draw."
            )
        return sketch

    def plot(self, ax: Any = None) -> Any:
        """Draw the conflict on the order's Hasse diagram, and return the axes."""
        from isocvx import plot

        return plot.hasse(self, ax=ax)

    def _table(self) -> tuple[str, Lines, str]:
        title = f"The problem is {self.status}."
        if self.status != "infeasible":
            return f"{title} {self._sentence}", self._ray[1], ""
        conflict = self._conflict()
        notes = [conflict.background]
        title += " No point meets all of these:" * bool(conflict.lines)
        if conflict.lines and not conflict.is_irreducible:
            notes.append("It was not shown that all of these entries are needed.")
        elif sum(map(len, conflict.entries.values())) > 1:
            notes.append("Without any one of these entries, the others can be met.")
        if self._is_small:
            notes.append(self._repair().sentence)
        else:
            notes.append("The attribute repair computes the least repair.")
        return title, conflict.lines, "\n".join(filter(None, notes))

    def __getstate__(self) -> dict[str, Any]:
        """The stored form has results only."""
        sketch = self._sketch()
        parts = {"conflict": self._conflict()._asdict(), "repair": self._repair()._asdict()}
        return parts | {
            "status": self._status,
            "sentence": self._sentence,
            "sketch": sketch and sketch._asdict(),
            "ray": self._ray,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        kinds: dict[str, Any] = {"conflict": Conflict, "repair": Repair, "sketch": Sketch}
        parts: dict[str, Any] = {
            k: Lazy.of(state[k] and kind(**state[k])) for k, kind in kinds.items()
        }
        Diagnosis.__init__(self, **(state | parts))


def _read_only(arrays: Mapping[Any, Any]) -> Mapping[Any, Any]:
    return MappingProxyType({key: read_only_parts(value) for key, value in arrays.items()})
