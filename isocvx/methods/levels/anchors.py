"""Where to put the levels: at the places where single terms are least, and between those."""

from typing import NamedTuple

import numpy as np

from isocvx.problem.problem import Problem
from isocvx.support.floats import bisect
from isocvx.support.types import Floats, Ints

EVEN = np.linspace(0, 1, 33)
# From the data outwards, in units of its own size: finely at first, and then by decades.
OUTWARDS = 10.0 ** np.r_[-9:-1, -1:2:0.0625, 2:10:0.5]
FINELY = np.union1d(OUTWARDS, np.logspace(-2, 4, 1400))  # each is 1% further out
MOST_SCANNED = 20_000  # points, for that finer scan


def anchors(problem: Problem) -> Floats:
    """A few rows of places for each point: its datum, its bounds, and the minima of its term."""
    y, w = problem.y, problem.full_weights
    y = np.where(w > 0, y, y[np.argmax(w)])
    ends = (end for end in problem.limits if np.isfinite(end).any())
    rows = [y, *(np.where(np.isfinite(end), end, y) for end in ends)]
    if not problem.loss.traits.least_at_y:
        found = _minima(problem, places := _scan(problem, y, OUTWARDS))
        # A term that was flat throughout, and is no lower at y, may have a narrow well elsewhere.
        is_unseen = np.isnan(found[0]) & (problem.terms.values(y) >= _values(problem, places[0]))
        if is_unseen[w > 0].any() and problem.n <= MOST_SCANNED:
            found = _minima(problem, _scan(problem, y, FINELY))
        rows += [np.where(np.isnan(own), y, own) for own in found]
    return np.clip(rows, *problem.limits)


def _minima(problem: Problem, places: Floats) -> list[Floats]:
    """The first, the last and the best local minimum of each term, or NaN. They are sought in a
    scan, since a user's ``y`` need not be in the units of ``x``. An end of the scan counts if the
    term falls towards it."""
    found, least = np.full((3, problem.n), -1), np.full(problem.n, np.inf)
    before, here = least, _values(problem, places[0])
    for k in range(places.size):
        after = _values(problem, places[k + 1]) if k + 1 < places.size else least + np.inf
        is_minimum = (here < before) & (here <= after) if k else here < after
        is_best = is_minimum & (here < least)
        found[0, is_minimum & (found[0] < 0)] = found[1, is_minimum] = found[2, is_best] = k
        least, before, here = np.where(is_best, here, least), here, after
    distinct = [row for k, row in enumerate(found) if not any(map(np.all, found[:k] == row))]
    return [np.where(k < 0, np.nan, _polished(problem, places, k)) for k in distinct]


def _scan(problem: Problem, y: Floats, outwards: Floats) -> Floats:
    """Evenly over the data and between the bounds, and outwards from the data and from zero."""
    (low, high), (center, spread) = (np.min(problem.box[0]), np.max(problem.box[1])), problem.units
    steps = np.r_[-outwards, 0.0, outwards]
    parts = np.quantile(y, EVEN), center + (spread or abs(center) or 1.0) * steps, steps[::2]
    places = np.concatenate([*parts, low + (high - low) * EVEN, [low, high]])
    return np.unique(places[np.isfinite(places)].clip(low, high))


def _values(problem: Problem, place: float) -> Floats:
    return np.fmin(problem.terms.values(np.full(problem.n, place)), np.inf)


def _polished(problem: Problem, places: Floats, k: Ints) -> Floats:
    """Where each slope turns, between the neighbours of these places."""
    left, right = (places[np.clip(k + step, 0, places.size - 1)] for step in (-1, 1))
    return bisect(lambda x: problem.terms.slopes(x) < 0, left, right)[1]


class Levels(NamedTuple):
    """Each band has a run of increasing ``places``, and cuts each gap into ``parts`` equal ones."""

    places: Floats
    first: Ints
    last: Ints
    parts: Ints
    is_thinned: bool  # whether some band had more places than levels

    @classmethod
    def of(cls, places: Floats, weights: Floats, band: Ints, bands: int, count: int) -> "Levels":
        """At most ``count`` levels for each band, from the quantiles of its places. An even grid
        would be spoilt by outliers. A heavy point is more likely to give a level."""
        rows = np.lexsort((places, band))
        places, weights, band = places[rows], weights[rows], band[rows]
        new = np.flatnonzero(np.r_[True, (np.diff(places) != 0) | (np.diff(band) != 0)])
        places, weights, band = places[new], np.maximum.reduceat(weights, new), band[new]
        sizes, totals = (np.bincount(band, own, bands)[band] for own in (None, weights))
        shares = (1 / sizes + np.where(totals > 0, weights / totals, 1 / sizes)) / 2
        is_kept = np.diff(np.floor((count - 3) * np.cumsum(shares)), prepend=-1) > 0
        is_kept |= (sizes <= count) | (np.diff(band, prepend=-1) > 0)
        is_kept |= np.diff(band, append=bands) > 0
        starts = np.searchsorted(band[is_kept], np.arange(bands + 1))
        first = np.minimum(starts[:-1], starts[-1] - 1)  # a band of auxiliary nodes has no places
        last = np.maximum(starts[1:] - 1, first)
        parts = np.maximum((count - 1) // np.maximum(last - first, 1), 1)
        return cls(places[is_kept], first, last, parts, not is_kept.all())

    def at(self, label: Ints | int, band: Ints | slice = slice(None)) -> Floats:
        """It never falls as the label rises."""
        gap, part = np.divmod(label, self.parts[band])
        left, right = (
            self.places[np.minimum(self.first[band] + gap + k, self.last[band])] for k in (0, 1)
        )
        step = (right / 2 - left / 2) * (part / self.parts[band])
        return np.minimum(left + step + step, right)
