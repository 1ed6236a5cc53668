"""What every reduction has in common. The idea and the two names are CVXPY's."""

from abc import ABC, abstractmethod
from typing import Any

from isocvx.problem.problem import Problem


class Reduction(ABC):
    """It restates a problem, and keeps what it needs to restate the answer in turn."""

    @abstractmethod
    def apply(self, problem: Problem) -> Any:
        """An equivalent problem that is nearer to what a method can take."""

    @abstractmethod
    def invert(self, answer: Any) -> Any:
        """From an answer to that problem, an answer to the one that was given."""
