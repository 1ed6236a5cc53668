"""Batches whose loss or extras couple the points, and so are taken one line at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.order.batch import Batch
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Lines:
    """A stated problem as independent parts. Anything but a coupled batch is one part, whole."""

    whole: Problem  # of a coupled batch: the data and the order of all lines, without their loss
    problems: list[Problem]
    batch: Batch | None = None

    def split(self, values: Any) -> Sequence[Any]:
        """One entry for each part, from per-point values, one number or None."""
        if self.batch is None:
            return [values]
        return list(self.batch.take(values)) if np.ndim(values) else [values] * self.batch.count

    def only(self) -> Problem:
        """The problem, for an entry point that cannot join the results of several."""
        if self.batch is not None:
            raise InputError(
                f"axis is {self.batch.axis}, but only solve and verify take a batch with "
                f"{self.problems[0].loss} or with a design, penalty or constraints. "
                "Pass one line at a time."
            )
        return self.whole
