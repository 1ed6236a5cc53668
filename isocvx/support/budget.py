"""The user's limits on one call, which all its solves and Newton steps draw on."""

import math
import time


class Budget:
    """A Newton step counts as one iteration."""

    def __init__(self, seconds: float = math.inf, iterations: float = math.inf) -> None:
        self._deadline, self.iterations = time.perf_counter() + seconds, iterations

    @property
    def seconds(self) -> float:
        return max(self._deadline - time.perf_counter(), 0.0)

    @property
    def is_spent(self) -> bool:
        return self.iterations <= 0 or self.seconds == 0

    def spend(self, iterations: int) -> None:
        self.iterations -= iterations
