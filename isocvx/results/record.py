"""What a Solution holds. The costly parts are computed on first use."""

import enum
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from isocvx.order import Order
from isocvx.results.lazy import Lazy
from isocvx.results.report import KKTReport
from isocvx.results.sensitivity import BlockJacobian
from isocvx.results.step import Step
from isocvx.support.forms import Form
from isocvx.support.labels import Labels
from isocvx.support.types import Floats, Ints

STORED_WITHOUT = Lazy.of("a solution that an earlier release stored; solve it again")
NOT_STORED = "a solution that was stored or copied; solve it again"


class Status(enum.StrEnum):
    """How far a solution can be trusted. Each member equals its string."""

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    INACCURATE = "inaccurate"
    UNVERIFIED = "unverified"

    @classmethod
    def of(cls, verdict: Any, is_convex: bool = True) -> "Status":
        """The one way to ``"optimal"``: a verdict of the check, or the report of one."""
        if not verdict.ok:
            return cls.INACCURATE
        return cls.OPTIMAL if is_convex else cls.STATIONARY

    @property
    def message(self) -> str:
        """The status in a sentence."""
        return {
            "optimal": "The KKT conditions hold.",
            "stationary": "The KKT conditions hold, but the loss is not convex, so a better fit "
            "may exist.",
            "inaccurate": "The KKT conditions fail; see Solution.kkt.",
            "unverified": "A block solver does not say what it minimizes; pass loss= as well.",
        }[self.value]


class MultiplierTable(NamedTuple):
    """The multipliers, and the subgradient that they balance. A block solver has edges only."""

    edges: Ints
    multipliers: Floats | None = None
    lower_multipliers: Floats | None = None
    upper_multipliers: Floats | None = None
    subgradient: Floats | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """The fields mean what the properties of :class:`Solution` say. Without a loss, there is
    neither an objective nor a report."""

    x: Floats
    y: Any
    weights: Any
    order: Order
    loss: str
    method: str
    objective: Lazy[float | None]
    status: Lazy[Status]
    multiplier_table: Lazy[MultiplierTable]
    kkt: Lazy[KKTReport | None]
    blocks: Lazy[Ints]
    duals: Lazy[Mapping[Hashable, Any]]
    solver: str | None = None
    iterations: int = 0
    obstacle: str | None = None
    b: Floats | None = None
    peak: Any = None
    trace: tuple[Step, ...] | None = None
    group_means: Floats | None = None  # with tertiary ties, these are what is ordered
    tie_groups: Ints | None = None  # and the edges join these groups, each given by one of its rows
    labels: Labels | None = None
    bounds: tuple[Any, Any] = (-math.inf, math.inf)  # each a number, or flat
    form: Form | None = None  # of y, unless that was an array in the shape of x
    is_sharp: bool = False  # whether the loss curves so that the distance is bound to be small
    # These two may be text, which says what kind of fit they do not cover.
    jacobian: Lazy[Any] = STORED_WITHOUT
    subgradient_room: Lazy[Any] = STORED_WITHOUT  # how far each entry may fall, and rise
    # These two need the problem, and so are never stored. The first gives a certificate's text.
    certify: Callable[[], str] | str = NOT_STORED
    dual_range: Callable[[], Mapping[Hashable, Any]] | str = NOT_STORED

    def with_multipliers(self, multiplier_table: Lazy[MultiplierTable]) -> "Record":
        """The same verdict, with the multipliers restated for other edges."""

        def report() -> KKTReport | None:
            found, (edges, multipliers, *_) = self.kkt(), multiplier_table()
            if found is None or multipliers is None:
                return None
            return replace(found, edges=edges, multipliers=multipliers)

        return replace(self, multiplier_table=multiplier_table, kkt=Lazy(report))

    def uncovered(self, kind: str) -> "Record":
        """For a kind of fit that the Jacobian, the ranges and certificate files do not cover."""
        return replace(self, jacobian=Lazy.of(kind), subgradient_room=Lazy.of(kind), certify=kind)

    def to_state(self) -> dict[str, Any]:
        """The stored form: results only, since a user's loss may be a lambda."""
        kept = {name: v for name, v in vars(self).items() if name not in ("certify", "dual_range")}
        state = {name: v() if isinstance(v, Lazy) else v for name, v in kept.items()}
        state["leeway"] = state.pop("subgradient_room")  # its stored name
        multiplier_table: MultiplierTable = state.pop("multiplier_table")
        for name in ("form", "jacobian"):
            state[name] = tuple(state[name]) if isinstance(state[name], tuple) else state[name]
        return (
            state
            | multiplier_table._asdict()
            | {"status": str(state["status"]), "labels": self.labels and self.labels.to_state()}
        )

    @classmethod
    def from_state(cls, stored: Mapping[str, Any]) -> "Record":
        """Fields that an earlier release did not store keep their defaults."""
        state: dict[str, Any] = dict(stored, status=Status(stored["status"]))
        state["multiplier_table"] = MultiplierTable(
            *(state.pop(name) for name in MultiplierTable._fields)
        )
        for name, kind in (("form", Form), ("jacobian", BlockJacobian)):
            if isinstance(state.get(name), tuple):
                state[name] = kind(*state[name])
        if "leeway" in state:
            state["subgradient_room"] = state.pop("leeway")
        lazy = "objective", "status", "multiplier_table", "kkt", "blocks", "duals"
        for name in state.keys() & {*lazy, "jacobian", "subgradient_room"}:
            state[name] = Lazy.of(state[name])
        state["labels"] = state.get("labels") and Labels.from_state(state["labels"])
        return cls(**state)
