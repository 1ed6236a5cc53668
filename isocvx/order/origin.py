"""The labels of the data that an order was made from."""

from typing import Any, NamedTuple

from isocvx.support.labels import Axis, Labels
from isocvx.support.types import Ints


class Origin(NamedTuple):
    argument: str  # what messages call that data
    rows: Labels | None = None
    scales: tuple[Axis, ...] = ()  # one for each predictor
    group: Ints | None = None  # each point's
    groups: Axis = Axis()  # what the numbers in ``group`` stand for

    def to_state(self) -> dict[str, Any]:
        plain = {"scales": tuple(map(tuple, self.scales)), "groups": tuple(self.groups)}
        return self._asdict() | plain | {"rows": self.rows and self.rows.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Origin":
        rows, scales = state["rows"], tuple(Axis(*scale) for scale in state["scales"])
        rows = rows and Labels.from_state(rows)
        return cls(state["argument"], rows, scales, state["group"], Axis(*state["groups"]))
