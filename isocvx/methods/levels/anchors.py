"""Where to put the levels: at the places where single terms are least, and between those."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.problem.problem import Problem
from isocvx.support.floats import bisect
from isocvx.support.progress import Progress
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
        rows += [np.where(np.isnan(own), y, own) for own in _sought_minima(problem, y)]
    return np.clip(rows, *problem.limits)


def _sought_minima(problem: Problem, y: Floats) -> list[Floats]:
    """A user's ``y`` need not be where a term is least, or even in the units of ``x``. So the terms
    are scanned at common places. Unless each is lowest at its ``y``, they are also scanned around
    that. A term that has been flat throughout may have a narrow well, which takes finer steps."""
    counts, at_y = problem.full_weights > 0, _values(problem, y)
    found, least = _minima(problem, 0.0, _common_places(problem, y, OUTWARDS))
    is_flat = np.isnan(found[0]) & (at_y >= least)
    if np.all((at_y <= least) & ~is_flat, where=counts):
        return found
    is_fine = is_flat[counts].any() and problem.n <= MOST_SCANNED
    if is_fine:
        found = _minima(problem, 0.0, _common_places(problem, y, FINELY))[0]
    offsets = np.union1d(*_steps(problem, FINELY if is_fine else OUTWARDS))
    return found + _minima(problem, y, offsets)[0]


def _steps(problem: Problem, outwards: Floats) -> tuple[Floats, Floats]:
    """To either side: in the spread of the data, and in plain units."""
    steps, (center, spread) = np.r_[-outwards, 0.0, outwards], problem.units
    return (spread or abs(center) or 1.0) * steps, steps[::2]


def _common_places(problem: Problem, y: Floats, outwards: Floats) -> Floats:
    """Evenly over the data and between the bounds, and outwards from the data and from zero."""
    low, high = np.min(problem.box[0]), np.max(problem.box[1])
    of_data, plain = _steps(problem, outwards)
    parts = np.quantile(y, EVEN), problem.units.center + of_data, plain
    places = np.concatenate([*parts, low + (high - low) * EVEN, [low, high]])
    return np.unique(places[np.isfinite(places)].clip(low, high))


def _minima(problem: Problem, origin: Any, steps: Floats) -> tuple[list[Floats], Floats]:
    """Among the places ``origin + step``: the first, the last and the best local minimum of each
    term, or NaN; and its least value. An end of the scan counts if the term falls towards it."""
    found, least = np.full((3, problem.n), -1), np.full(problem.n, np.inf)
    before = beyond = least
    here = _values(problem, origin + steps[0])
    with Progress("scanning the terms", steps.size, "places") as progress:
        for k in range(steps.size):
            after = _values(problem, origin + steps[k + 1]) if k + 1 < steps.size else beyond
            is_minimum = (here < before) & (here <= after) if k else here < after
            found[0, is_minimum & (found[0] < 0)] = found[1, is_minimum] = k
            found[2, is_minimum & (here < least)] = k
            least, before, here = np.minimum(here, least), here, after
            progress.show(k + 1)

    def polished(k: Ints) -> Floats:
        left, right = (origin + steps[np.clip(k + way, 0, steps.size - 1)] for way in (-1, 1))
        turn = bisect(lambda x: problem.terms.slopes(x) < 0, left, right)[1]
        return np.where(k < 0, np.nan, turn)

    distinct = [row for k, row in enumerate(found) if not any(map(np.all, found[:k] == row))]
    return list(map(polished, distinct)), least


def _values(problem: Problem, x: Any) -> Floats:
    return problem.terms.costs(x + np.zeros(problem.n))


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
