"""The errors and the warnings that isocvx raises."""

import inspect
import warnings
from pathlib import Path


class IsocvxError(Exception):
    """Base of every error that isocvx raises."""


class InputError(IsocvxError, ValueError):
    """An argument is not valid, or the chosen method cannot take it."""


class InfeasibleError(InputError):
    """No ``x`` satisfies the order, the bounds and the constraints together."""


class NotConvexError(InputError):
    """A user's expression is not convex by CVXPY's rules."""


class UnboundedError(InputError):
    """The objective falls without limit."""


class TooLargeError(InputError):
    """The work is beyond a documented limit; the message names what to use instead."""


class SolverError(IsocvxError, RuntimeError):
    """No solver produced an answer."""


class AccuracyWarning(UserWarning):
    """An answer failed its KKT check, so its status is ``"inaccurate"``."""


class DomainWarning(UserWarning):
    """A power confines its argument, as ``r**3`` does to ``r >= 0``, and that binds."""


class LabelWarning(UserWarning):
    """Arguments are read by position, but their labels suggest that this was not meant."""


class NoMinimumWarning(UserWarning):
    """A loss keeps falling as some points run off, so rounding alone decides where they stop."""


class SmoothingWarning(UserWarning):
    """A spline's default smoothing flattens what the data plainly show."""


def warn(message: str, kind: type[Warning] = AccuracyWarning) -> None:
    """Point the warning at the first caller outside this package."""
    package, level, frame = str(Path(__file__).parents[1]), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, kind, stacklevel=level)


FARTHEST = 1e100  # a fit this many spreads from the data is taken to be unbounded


def unbounded(loss: object, point: int, is_rising: bool) -> UnboundedError:
    way, bound = ("+inf", "upper") if is_rising else ("-inf", "lower")
    return UnboundedError(
        f"The problem is unbounded: {loss} keeps falling as x[{point}] goes to {way}. "
        f"Give {bound}=, or use a loss that has a minimum."
    )
