"""The smooth convex functions that a :class:`Program` is made of."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from isocvx.support.types import EPS, Floats

STRIDE = 3.0  # how far an exponent may rise in one Newton step
APPROACH = 0.05  # the share of its distance from a pole that a point keeps in one step
PROBE = 2.0**-36  # of an argument: far above its rounding, and too short to change a slope much


class ConvexCurve(ABC):
    """A function of a vector, given entry by entry. Outside its domain, it is not finite."""

    asymptotes = (-np.inf, np.inf)  # the slopes at the two ends

    @abstractmethod
    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """The values and the slopes."""

    @abstractmethod
    def bend(self, t: Floats) -> Any:
        """The second derivatives: a vector, or a sparse matrix if the entries are coupled."""

    def place(self, t: Floats) -> Floats:
        """The argument at which the values and the slopes for ``t`` are taken."""
        return t

    def sizes(self, t: Floats, slope: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """The sizes that the roundings of the argument and of the slope go with. ``terms`` is the
        sum of the magnitudes of the argument's terms."""
        return terms, np.abs(slope) + self.bend(t) * np.abs(t)

    def with_slope(self, slope: Floats) -> Floats:
        """The ``t`` that has this slope, or NaN."""
        return np.full(slope.size, np.nan)

    def towards(self, t: Floats, target: Floats) -> Floats:
        """As near to ``target`` as a linear model made at ``t`` can be trusted."""
        return target

    def far_away(self, argument: Any) -> tuple[Any, tuple[float, float]]:
        """What the curve grows with, and its slopes in that at either end."""
        return argument, self.asymptotes

    def start(self, t: Floats) -> Floats:
        """A point of the domain near ``t``."""
        return t


class PositiveCurve(ConvexCurve):
    """Its slope is infinite at zero."""

    def towards(self, t: Floats, target: Floats) -> Floats:
        return np.maximum(target, APPROACH * t)

    def start(self, t: Floats) -> Floats:
        return np.where(t > 0, t, 1e-3 * np.abs(t).max() or 1.0)


@dataclass(frozen=True)
class Power(ConvexCurve):
    """``abs(t)**p`` for ``p > 1``."""

    p: float

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        return np.abs(t) ** self.p, self.p * np.sign(t) * np.abs(t) ** (self.p - 1)

    def bend(self, t: Floats) -> Floats:
        if self.p < 2:  # it is infinite at zero, where a step is better served by one nearby
            t = np.where(t != 0, t, 1e-4 * np.abs(t).max(initial=0.0) or 1.0)
        return self.p * (self.p - 1) * np.abs(t) ** (self.p - 2)

    def with_slope(self, slope: Floats) -> Floats:
        return np.sign(slope) * np.abs(slope / self.p) ** (1 / (self.p - 1))

    def towards(self, t: Floats, target: Floats) -> Floats:
        """Below 2, a step in ``t`` would overshoot zero for ever. One in the slope does not."""
        if self.p >= 2:
            return target
        old = self.at(t)[1]
        slope = old + self.bend(t) * (target - t)
        size = np.minimum(np.abs(self.with_slope(slope)), 10 * (np.abs(t) + np.abs(target)))
        return np.where(
            (target == 0) | (np.abs(slope) < 1e-9 * np.abs(old)), 0.0, np.sign(slope) * size
        )


@dataclass(frozen=True)
class Root(PositiveCurve):
    """``-t**p / p`` for ``p < 1``, and ``-log(t)`` for ``p = 0``."""

    asymptotes = (-np.inf, 0.0)

    p: float

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        t = np.where(t > 0, t, np.nan)
        return -(t**self.p) / self.p if self.p else -np.log(t), -(t ** (self.p - 1))

    def bend(self, t: Floats) -> Floats:
        return (1 - self.p) * t ** (self.p - 2)

    def with_slope(self, slope: Floats) -> Floats:
        return np.where(slope < 0, -slope, np.nan) ** (1 / (self.p - 1))


class Entropy(PositiveCurve):
    """``t * log(t)``."""

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        return t * np.log(t), np.log(t) + 1

    def bend(self, t: Floats) -> Floats:
        return 1 / t

    def with_slope(self, slope: Floats) -> Floats:
        return np.exp(np.clip(slope - 1, -650, 650))

    def towards(self, t: Floats, target: Floats) -> Floats:
        """A step down is taken in the slope, since an optimum can lie many decades below."""
        return np.where(target < t, t * np.exp(np.clip(target / t - 1, -30, 0)), target)


class Exponential(ConvexCurve):
    asymptotes = (0.0, np.inf)

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        return np.exp(t), np.exp(t)

    def bend(self, t: Floats) -> Floats:
        return np.exp(t)

    def with_slope(self, slope: Floats) -> Floats:
        return np.log(slope)

    def towards(self, t: Floats, target: Floats) -> Floats:
        return np.minimum(target, np.maximum(t + STRIDE, t / 2))

    def start(self, t: Floats) -> Floats:
        return np.minimum(t, 100.0)


class TimesExponential(Exponential):
    """``t * exp(t)``, and its tangent below zero."""

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        above = np.maximum(t, 0)
        return t * np.exp(above), (1 + above) * np.exp(above)

    def bend(self, t: Floats) -> Floats:
        return (2 + np.maximum(t, 0)) * np.exp(np.maximum(t, 0))


class Softplus(ConvexCurve):
    """``log(1 + exp(t))``."""

    asymptotes = (0.0, 1.0)

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        return np.logaddexp(0, t), special.expit(t)

    def bend(self, t: Floats) -> Floats:
        return special.expit(t) * special.expit(-t)

    def with_slope(self, slope: Floats) -> Floats:
        return special.logit(slope)

    def towards(self, t: Floats, target: Floats) -> Floats:
        reach = np.maximum(np.abs(t) / 2, 1.0)
        return np.clip(target, t - reach, t + reach)


@dataclass(frozen=True, eq=False)
class Quadratic(ConvexCurve):
    """``t * (matrix @ t)``. Only the sum of its entries is convex, so they share one weight."""

    matrix: sparse.csr_array

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        half = self.matrix @ t
        return t * half, 2 * half

    def bend(self, t: Floats) -> Any:
        return 2 * self.matrix

    def sizes(self, t: Floats, slope: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """At a perfect fit, a sum of zeros is left with the rounding of the argument."""
        return terms, np.abs(slope) + abs(self.bend(t)) @ (np.abs(t) + EPS * terms)

    def far_away(self, argument: Any) -> tuple[Any, tuple[float, float]]:
        return self.matrix @ argument, self.asymptotes


@dataclass(frozen=True, eq=False)
class Given(ConvexCurve):
    """Terms of all points that come as NumPy functions. Their curvature only steers a search."""

    terms: Any

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        return self.terms.values(t), self.terms.slopes(t)

    def bend(self, t: Floats) -> Floats:
        return self.terms.curvatures(t, float(np.ptp(t) + np.abs(t - self.terms.y).max()))

    def start(self, t: Floats) -> Floats:
        low, high = self.terms.domain
        margin = 1e-3 * np.minimum(np.ptp(t) or np.abs(t).max() or 1.0, high - low)
        return np.where(t <= low, low + margin, np.where(t >= high, high - margin, t))

    def towards(self, t: Floats, target: Floats) -> Floats:
        low, high = self.terms.domain
        inside = np.clip(target, t - (1 - APPROACH) * (t - low), t + (1 - APPROACH) * (high - t))
        return np.where(
            np.isfinite(self.terms.slopes(target)) & (low <= target) & (target <= high),
            target,
            inside,
        )

    def model(self, t: Floats) -> tuple[Floats, Any]:
        """The slopes and curvatures of a quadratic stand-in. Where a term flattens out, it gets the
        mean curvature on the way to its datum, so that the step does not overshoot."""
        slope, y = self.terms.slopes(t), self.start(self.terms.y)
        secant = (slope - self.terms.slopes(y)) / (t - y)
        bend = self.bend(t)
        bend = np.where((secant > bend) & (slope * (t - y) > 0), secant, bend)
        return slope, sparse.diags_array(bend, format="csr")


@dataclass(frozen=True, eq=False)
class BlackBox(ConvexCurve):
    """A function of all points, known by its value and its gradient. Its entries are equal shares
    of the value, so they share one weight. It is finite at ``inside``."""

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    inside: Floats

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        value = self.value(t)
        return np.full(t.size, value / t.size), self.gradient(t) + 0 * value  # NaN outside

    def bend(self, t: Floats) -> Any:
        """By differences of the gradient. They only steer a search."""
        slope, steps = self.gradient(t), (t + 1e-7 * (np.abs(t) + 1e-2 * self._length(t))) - t
        columns = np.array(
            [self.gradient(t + steps * (np.arange(t.size) == k)) for k in range(t.size)]
        )
        rates = np.nan_to_num((columns - slope) / steps[:, None], posinf=0.0, neginf=0.0)
        return sparse.csr_array((rates + rates.T) / 2)

    def sizes(self, t: Floats, slope: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Its curvature times ``t`` comes from a few probes, which is cheaper than ``bend``."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, t.size))
        changes = [self.gradient(t + PROBE * way * t) - slope for way in (1.0, *signs)]
        greatest = np.max(np.abs(changes), axis=0, where=np.isfinite(changes), initial=0.0)
        return terms, np.abs(slope) + greatest / PROBE

    def start(self, t: Floats) -> Floats:
        return self.towards(self.inside, t)

    def towards(self, t: Floats, target: Floats) -> Floats:
        for _ in range(60):
            if np.isfinite(self.value(target)) and np.isfinite(self.gradient(target)).all():
                return target
            target = t + (target - t) / 2
        return t

    def model(self, t: Floats) -> tuple[Floats, Any]:
        """The gradient and a positive semidefinite Hessian. Where the function flattens out, a
        least curvature keeps the step within some of its lengths."""
        slope, matrix = self.gradient(t), self.bend(t).toarray()
        diagonal = np.maximum(matrix.diagonal(), np.abs(slope) / (10 * self._length(t)))
        np.fill_diagonal(matrix, 0.0)
        if np.all((others := np.abs(matrix).sum(axis=1)) <= 1.001 * diagonal):
            return slope, sparse.csr_array(matrix + np.diag(np.maximum(diagonal, others)))
        least = np.linalg.eigvalsh(matrix + np.diag(diagonal))[0]
        return slope, sparse.csr_array(matrix + np.diag(diagonal + 2 * max(-least, 0.0)))

    def _length(self, t: Floats) -> float:
        return float(np.ptp(t) + np.abs(t - self.inside).max() or np.abs(t).max() or 1.0)


@dataclass(frozen=True)
class Semidefinite(ConvexCurve):
    """The indicator function of the semidefinite cone.

    A symmetric matrix ``T`` splits by its eigenvalues into ``S - Z``, where both are semidefinite
    and ``trace(S @ Z) = 0`` (Moreau's decomposition). So ``-Z`` is a subgradient of the indicator
    at ``S``, and Newton's method can move ``T`` freely.

    Its vectors are lower triangles, scaled so that they have the inner product of matrices.
    """

    order: int

    @cached_property
    def packing(self) -> Any:
        """From a flat matrix to the vector of its symmetric part. The transpose goes back."""
        (i, j), k = np.tril_indices(self.order), self.order
        halves, rows = np.tile(np.where(i == j, 0.5, 0.5**0.5), 2), np.tile(np.arange(i.size), 2)
        return sparse.csr_array((halves, (rows, np.r_[i * k + j, j * k + i])))

    @cached_property
    def _unpacking(self) -> Any:
        return self.packing.T

    def _unpacked(self, t: Floats) -> Floats:
        return (self._unpacking @ t).reshape(self.order, self.order)

    def _eigen(self, t: Floats) -> tuple[Floats, Floats]:
        if not np.isfinite(t).all():
            return np.full(self.order, np.nan), np.full((self.order, self.order), np.nan)
        return np.linalg.eigh(self._unpacked(t))

    def _part(self, t: Floats, keep: Any) -> Floats:
        values, vectors = self._eigen(t)
        return self.packing @ ((vectors * keep(values, 0)) @ vectors.T).ravel()

    def place(self, t: Floats) -> Floats:
        return self._part(t, np.maximum)

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """The values add up to ``-trace(S @ Z)``, so the check measures that too."""
        slope = self._part(t, np.minimum)
        return self.place(t) * slope, slope

    def bend(self, t: Floats) -> Floats:
        """The mean of the rates that :meth:`derivative` can have, which is too dense to form."""
        return np.full(t.size, 0.5)

    def derivative(self, t: Floats) -> Callable[[Floats], Floats]:
        """From a change in ``t`` to that in the slope."""
        values, vectors = self._eigen(t)
        low, high = np.minimum.outer(values, values), np.maximum.outer(values, values)
        rates = np.where(high < 0, 1.0, np.where(low < 0, low / (low - high), 0.0))

        def product(change: Floats) -> Floats:
            turned = vectors.T @ self._unpacked(change) @ vectors
            return self.packing @ (vectors @ (rates * turned) @ vectors.T).ravel()

        return product

    def holds(self, t: Floats, terms: Floats) -> bool:
        """Whether the matrix is semidefinite to the rounding of each row's own diagonal entry.
        ``terms`` is the sum of the magnitudes of each entry's terms."""
        units = np.sqrt(np.diag(self._unpacked(terms)))
        matrix, is_used = self._unpacked(t), units > 0
        scaled = (matrix / np.where(is_used, units, 1.0)) / np.where(is_used, units, 1.0)[:, None]
        is_sound = not matrix[~is_used].any() and np.isfinite(scaled).all()
        return bool(is_sound and np.linalg.eigvalsh(scaled)[0] >= -256 * self.order * EPS)

    def sizes(self, t: Floats, slope: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Eigenvalues are right only to the rounding of the greatest."""
        argument, dual = (np.full(t.size, self.order * np.abs(v).max()) for v in (terms, slope))
        return argument, dual
