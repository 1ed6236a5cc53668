"""What is known about the fit of each open group, and which threshold to try next."""

from dataclasses import dataclass, fields

import numpy as np

from isocvx.support.floats import ordinal_middle
from isocvx.support.types import EPS, Bools, Floats, Ints

PATIENCE = 3  # secant steps that may fail to halve a bracket before it is bisected
ORDINAL_FROM = 50  # the round from which bisection also halves the count of floats


@dataclass
class Brackets:
    """One entry per group. Its members' fits all lie in ``[low, high]``."""

    low: Floats
    high: Floats
    left: Floats  # the thresholds at which the members' slopes were last taken, on either side
    right: Floats
    left_trust: Floats  # Illinois damping of the slopes there
    right_trust: Floats
    last_side: Ints  # which end the previous cut moved, if it did not split the group
    marked_width: Floats  # the width when the bracket last halved
    stalls: Ints
    patience: Ints

    @classmethod
    def single(cls, low: float, high: float) -> "Brackets":
        start = (low, high, low, high, 1.0, 1.0, 0, np.inf, 0, PATIENCE)
        return cls(*(np.array([value]) for value in start))

    def take(self, rows: Ints | Bools) -> "Brackets":
        return Brackets(*(getattr(self, field.name)[rows] for field in fields(self)))

    def tighten(self, least: Floats, greatest: Floats) -> None:
        self.low, self.high = (
            np.clip(least, self.low, self.high),
            np.clip(greatest, self.low, self.high),
        )
        halved = self.high / 2 - self.low / 2 <= self.marked_width / 2
        self.marked_width = np.where(halved, self.high / 2 - self.low / 2, self.marked_width)
        self.stalls = np.where(halved, 0, self.stalls + 1)

    def resolution(self, slopes: Floats, spread: float) -> Floats:
        """The distance within which rounding hides the sign of a group's total slope."""
        left_sum, right_sum, magnitude = slopes
        rounding = EPS * magnitude / (right_sum - left_sum) * (self.right - self.left)
        return np.where(
            (rounding > 0) & (rounding < np.inf), np.minimum(rounding, 16 * EPS * spread), 0.0
        )

    def secant(self, slopes: Floats) -> Floats:
        """Where each group's total slope would be zero if it were linear; NaN if unknown."""
        left, right = slopes[0] * self.left_trust, slopes[1] * self.right_trust
        root = self.left + (self.right - self.left) * (left / (left - right))
        return np.where(left >= 0, self.low, np.where(right <= 0, self.high, root))

    def thresholds(
        self, guess: Floats, resolution: Floats, round_: int, center: float, spread: float
    ) -> Floats:
        """The guess if it is making progress, the middle if not, and a stride if unbounded."""
        stalled = self.stalls >= self.patience
        self.patience = np.maximum(self.patience - stalled, 0)
        middle = self.low / 2 + self.high / 2
        if round_ >= ORDINAL_FROM and round_ % 2:
            middle = ordinal_middle(self.low, self.high)
            stalled |= round_ >= 60  # towards a kink at zero, halving would take 1,000 rounds
        guess = np.clip(guess, self.low + resolution, self.high - resolution)
        chosen = np.where(stalled | np.isnan(guess), middle, guess)
        if not np.isfinite(self.high - self.low).all():
            stride = spread * 2.0 ** min(round_ * (1 + round_ / 8), 1000)
            above = np.maximum(self.low + stride, center)
            below = np.minimum(self.high - stride, center)
            endless = np.where(
                np.isinf(self.low), np.where(np.isinf(self.high), center, below), above
            )
            chosen = np.where(np.isinf(self.low) | np.isinf(self.high), endless, chosen)
        return np.clip(chosen, self.low, np.nextafter(self.high, -np.inf))

    def children(
        self, parent: Ints, is_upper: Bools, was_split: Bools, threshold: Floats, above: Floats
    ) -> "Brackets":
        """The brackets after a cut. ``above`` is the least value beyond each threshold."""
        new, threshold, side = self.take(parent), threshold[parent], np.where(is_upper, 1, -1)
        damping = np.where((new.last_side == side) & ~was_split, 0.5, 1.0)
        new.low = np.where(is_upper, above[parent], new.low)
        new.high = np.where(is_upper, new.high, threshold)
        new.left = np.where(is_upper, threshold, new.left)
        new.right = np.where(is_upper, new.right, threshold)
        new.left_trust = np.where(is_upper | was_split, 1.0, new.left_trust * damping)
        new.right_trust = np.where(~is_upper | was_split, 1.0, new.right_trust * damping)
        new.last_side = np.where(was_split, 0, side)
        new.patience = np.where(was_split, PATIENCE, new.patience)
        return new
