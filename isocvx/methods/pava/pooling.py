"""The textbook pool-adjacent-violators loop, for any way of solving one block."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.order.structure import Chain
from isocvx.results.step import Step
from isocvx.support.display import fraction
from isocvx.support.errors import TooLargeError
from isocvx.support.inputs import read_only
from isocvx.support.progress import Progress
from isocvx.support.types import Floats

MAX_TRACED = 2_000
MAX_WITH_MULTIPLIERS = 100  # points up to which the steps of a trace have multipliers


def refuse_a_long_trace(n: int, most: int = MAX_TRACED) -> None:
    if n > most:
        raise TooLargeError(f"trace=True is limited to {most:,} points, but y has {n:,}.")


def pool_blocks(
    chain: Chain, best_constant: Callable[[int, int], Any], trace: bool = False
) -> tuple[Floats, tuple[Step, ...]]:
    """The fit, and the steps if ``trace``.

    ``best_constant(start, stop)`` solves the block of those positions among the ascending
    points. Invariant: the values of the blocks on the stack never fall.
    """
    points, starts = np.arange(chain.n)[chain.ascending], chain.starts.tolist()
    alone = [best_constant(start, stop) for start, stop in zip(starts, starts[1:], strict=False)]
    kind = object if alone and isinstance(alone[0], Fraction) else float
    x = np.repeat(alone, np.diff(starts)).astype(kind)
    steps = [
        Step("start", read_only(chain.put(x.copy())), "Each point starts at its own best value.")
    ]
    stack: list[tuple[int, float]] = []
    with Progress("pooling", chain.n) as progress:
        group = 0
        while group < len(alone):
            start, value, last = starts[group], alone[group], group
            while not trace and last + 1 < len(alone) and alone[last + 1] < alone[last]:
                last += 1  # a falling run ends up in one block, so it takes one call
            stop = starts[last + 1]
            value = best_constant(start, stop) if last > group else value
            while stack and stack[-1][1] > value:
                i, j = int(points[start - 1]), int(points[start])
                (start, higher), lower = stack.pop(), value
                value = best_constant(start, stop)
                if trace:
                    x[start:stop] = value
                    reason = (
                        f"x[{i}] = {_short(higher)} exceeds x[{j}] = {_short(lower)}: pool them "
                        f"at {_short(value)}."
                    )
                    steps.append(Step("pool", read_only(chain.put(x.copy())), reason, edge=(i, j)))
            stack.append((start, value))
            group = last + 1
            progress.show(stop)
    sizes = np.diff([*(start for start, _ in stack), chain.n])
    return chain.put(np.repeat([value for _, value in stack], sizes).astype(kind)), tuple(steps)


def _short(value: Any) -> str:
    return fraction(value) if isinstance(value, Fraction) else f"{value:.4g}"
