"""Isotonic recursive partitioning (Luss, Rosset and Shahar, 2012): cut each group at its mean."""

from typing import NamedTuple

import numpy as np

from isocvx.kernels import groups
from isocvx.methods.shared.cutters import Cutter
from isocvx.methods.shared.means import MeanData
from isocvx.support.progress import Progress
from isocvx.support.types import EPS, Floats, Ints


class CutTree(NamedTuple):
    """Every group is a slice of one line-up of the nodes, along which the fit never falls.

    Cut ``c`` divides ``begin[c]:end[c]`` at ``middle[c]``, and comes after its ``parent``.
    """

    position: Ints  # of each point's node in the line-up
    fit: Floats  # the optimum, by position
    mean: float
    begin: Ints
    middle: Ints
    end: Ints
    low: Floats  # the means of the two sides
    high: Floats
    gain: Floats  # the upper side's sum of w * (y - mean), up to a common factor
    parent: Ints


def grow(data: MeanData, cutter: Cutter) -> CutTree:
    """Cut all open groups in each round, until no cut separates two different means."""
    y, w = data.by_node(cutter.node_of, cutter.size)
    lineup, fit = np.arange(cutter.size), np.empty(cutter.size)
    begin, end, parent = np.array([0]), np.array([cutter.size]), np.array([-1])
    level = groups.range_means(lineup, begin, end, y, w)
    floor = np.array([-np.inf])
    ceiling = np.array([np.inf])
    mean, rounds, count = level[0], [], 0
    with Progress("cutting", cutter.size, "nodes") as progress:
        while begin.size:
            members, starts = groups.gather_ranges(lineup, begin, end)
            progress.show(cutter.size - members.size)
            gain = groups.gains(members, starts, level, y, w)
            upper = cutter.cut(members, starts, gain)
            sides = groups.side_sums(members, starts, upper, gain, w)
            middles = groups.split_groups(members, starts, upper)
            groups.scatter_ranges(members, starts, level, begin, lineup, fit)
            middle, gained = begin + middles - starts[:-1], sides[1, :, 0]
            low = np.clip(groups.range_means(lineup, begin, middle, y, w), floor, level)
            high = np.clip(groups.range_means(lineup, middle, end, y, w), level, ceiling)
            # Rounding alone can make a cut of a block look like a gain, but not to a side whose
            # own numbers are small.
            with np.errstate(all="ignore"):
                rounding = np.min(sides[..., 1] / sides[..., 2], axis=0) + np.abs(level)
            real = np.flatnonzero(high - low > 4 * EPS * rounding)
            rounds.append(
                [column[real] for column in (begin, middle, end, low, high, gained, parent)]
            )
            begin, end, level, floor, ceiling = (
                np.column_stack([below[real], above[real]]).ravel()
                for below, above in (
                    (begin, middle),
                    (middle, end),
                    (low, high),
                    (floor, level),
                    (level, ceiling),
                )
            )
            parent, count = np.repeat(count + np.arange(real.size), 2), count + real.size
    position = np.empty(cutter.size, np.int64)
    position[lineup] = np.arange(cutter.size)
    begin, middle, end, low, high, gain, parent = map(np.concatenate, zip(*rounds, strict=True))
    fit, low, high = map(data.restored, (fit, low, high))
    mean = float(data.restored(mean))
    return CutTree(position[cutter.node_of], fit, mean, begin, middle, end, low, high, gain, parent)
