"""Sums over overlapping windows on a logarithmic grid (Whitt and You 2022, section 2.1.3).

Events are counted into bins, a window is a few bins long, and each decade's bins are made from the last decade's.
Only bins that hold events exist, so the cost follows the number of events and not the length of the log.
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled

BATCHES = 20  # Stretches of time whose sums are kept apart, for the confidence bands.
# The last axis of a table. Each window adds 1, its count, its work, their squares, and its jobs' squared sizes.
WINDOWS, COUNT, WORK, COUNT_SQUARED, WORK_SQUARED, SIZES_SQUARED = range(6)
# Where each stretch has its own mean: how much of the two squares those means explain, and the count lost to them.
COUNT_FITTED, WORK_FITTED, COUNT_LOST = range(6, 9)

_LENGTHS = np.array([1, 2, 3, 4, 6, 10, 15, 20])  # In bins. The first two are for the clock's own tick only.
_FEWEST_TO_A_STRETCH = 4
_MOST_BINS = 100_000  # Beyond this many, a sample of the blocks is precise enough.
_BLOCKS = 64  # To a batch, when sampling.
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class SlidingSums:
    """By window length, an array of batches by sums."""

    tables: dict[int, Floats] = field(default_factory=dict)
    observed: dict[int, float] = field(default_factory=dict)  # By window length: the time in which windows fitted.

    def __add__(self, other: "SlidingSums") -> "SlidingSums":
        lengths = sorted(self.tables.keys() | other.tables.keys())
        return SlidingSums(
            {each: np.add(self.tables.get(each, 0), other.tables.get(each, 0)) for each in lengths},
            {each: self.observed.get(each, 0) + other.observed.get(each, 0) for each in lengths},
        )


def sliding_sums(times: Ints, sizes: Floats | None, stretches: Ints, *, tick: int, finest: int) -> SlidingSums:
    """`times` are sorted, and windows lie within the (start, end) rows of `stretches`.

    Bins are `tick` times a power of ten wide, from `finest` up. So every window holds the same number of ticks.
    """
    if not len(times) or not len(stretches):
        return SlidingSums()
    starts, ends = stretches.T
    intervals = (ends - starts).astype(float)
    stretch, low, high, batch = _cells(starts, ends, BATCHES * (_BLOCKS if len(times) > _MOST_BINS else 1))
    weights = np.empty(0) if sizes is None else sizes
    rates = _totals(times, weights, starts, ends) / intervals[:, None]
    events = np.searchsorted(times, high) - np.searchsorted(times, low)
    # A crowded block may hold much of the variance, so it is likelier to be sampled.
    crowding = np.maximum(events / max(events.mean(), 1), 1) ** 2
    lots = np.arange(len(low)) * _GOLDEN % 1

    result, width = SlidingSums(), finest
    complete = False  # Whether the bins hold every event, so that the next decade can be made from them.
    while width * _FEWEST_TO_A_STRETCH <= intervals.max():
        chance = np.minimum(crowding * _MOST_BINS / min(len(times), intervals.sum() / width), 1)
        taken = np.flatnonzero(lots < chance)
        own, lengths = stretch[taken], _LENGTHS[0 if width == tick else 2 :]
        edges = np.column_stack([-(-low[taken] // width), -(-high[taken] // width), ends[own] // width])
        if not complete:
            complete = len(taken) == len(low)
            needed = np.column_stack([edges[:, 0], np.minimum(edges[:, 1] + lengths[-1], edges[:, 2])]) * width
            ranges = np.array([[0, len(times)]]) if complete else np.searchsorted(times, needed)
            bins, contents = _fill_bins(times, weights, width, ranges)
        tables = _slide(
            bins, contents, lengths, edges, intervals[own] / width, rates[own] * width, batch[taken], 1 / chance[taken]
        )
        for length, table in zip((each * width for each in lengths.tolist()), tables, strict=True):
            if table[:, WINDOWS].any():
                result.tables[length] = table
                result.observed[length] = float(intervals[intervals >= _FEWEST_TO_A_STRETCH * float(length)].sum())
        if complete:
            kept = _widen(bins, contents)
            bins, contents = bins[:kept], contents[:kept]
        width *= 10
    return result


def _cells(starts: Ints, ends: Ints, parts: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The stretches, cut again at equal parts of their total length: each cell's stretch, start, end and batch."""
    before = np.concatenate([[0], np.cumsum(ends - starts)])
    part = -(-int(before[-1]) // parts)
    cuts = np.union1d(before, np.arange(0, before[-1], part))
    stretch = np.searchsorted(before, cuts[:-1], side="right") - 1
    low = starts[stretch] + (cuts[:-1] - before[stretch])
    return stretch, low, low + np.diff(cuts), cuts[:-1] // part * BATCHES // parts


@compiled
def _totals(times: Ints, sizes: Floats, starts: Ints, ends: Ints) -> Floats:
    totals = np.zeros((len(starts), 2))
    event = 0
    for stretch in range(len(starts)):
        count = work = 0.0
        while event < len(times) and times[event] < ends[stretch]:
            if times[event] >= starts[stretch]:
                count += 1
                work += sizes[event] if len(sizes) else 0.0
            event += 1
        totals[stretch, 0], totals[stretch, 1] = count, work
    return totals


@compiled
def _fill_bins(times: Ints, sizes: Floats, width: int, ranges: Ints) -> tuple[Ints, Floats]:
    """The bins that hold the events in `ranges`, each with its count, work and squared sizes."""
    bins, contents = np.empty(len(times), np.int64), np.empty((len(times), 3))
    used = event = 0
    for row in range(len(ranges)):
        event = max(event, ranges[row, 0])
        while event < ranges[row, 1]:
            bins[used] = times[event] // width
            end = (bins[used] + 1) * width
            count = work = squares = 0.0
            while event < len(times) and times[event] < end:
                size = sizes[event] if len(sizes) else 0.0
                count, work, squares = count + 1, work + size, squares + size * size
                event += 1
            contents[used, 0], contents[used, 1], contents[used, 2] = count, work, squares
            used += 1
    return bins[:used], contents[:used]


@compiled
def _widen(bins: Ints, contents: Floats) -> int:
    """Join the bins in tens, in place. Returns how many there now are."""
    last, previous = -1, 0
    count = work = squares = 0.0
    for row in range(len(bins)):
        index = bins[row] // 10
        same = 1.0 if last >= 0 and index == previous else 0.0
        last += 1 - int(same)
        count, work = same * count + contents[row, 0], same * work + contents[row, 1]
        squares = same * squares + contents[row, 2]
        bins[last] = previous = index
        contents[last, 0], contents[last, 1], contents[last, 2] = count, work, squares
    return last + 1


@compiled
def _slide(
    bins: Ints,
    contents: Floats,
    lengths: Ints,
    edges: Ints,
    intervals: Floats,
    rates: Floats,
    batch: Ints,
    weight: Floats,
) -> Floats:
    """Move each window through each cell, a bin at a time, jumping over the places where its contents stay.

    A row of `edges` holds the first start, the start after the last, and the end of the cell's stretch.
    """
    tables = np.zeros((len(lengths), BATCHES, COUNT_LOST + 1))
    first = 0
    for cell in range(len(edges)):
        while first < len(bins) and bins[first] < edges[cell, 0]:
            first += 1
        for row in range(len(lengths)):
            length, start = lengths[row], edges[cell, 0]
            stop = min(edges[cell, 1], edges[cell, 2] - length + 1)
            if stop <= start or intervals[cell] < _FEWEST_TO_A_STRETCH * length:
                continue
            windows, tail, head = stop - start, first, first
            count = work = sizes = counts = works = counts_squared = works_squared = sizes_squared = 0.0
            while start < stop:
                while head < len(bins) and bins[head] < start + length:
                    count, work, sizes = count + contents[head, 0], work + contents[head, 1], sizes + contents[head, 2]
                    head += 1
                if tail < head and bins[tail] < start:
                    count, work, sizes = count - contents[tail, 0], work - contents[tail, 1], sizes - contents[tail, 2]
                    tail += 1
                change = min(stop, bins[head] - length + 1) if head < len(bins) else stop
                if tail < head:
                    change = min(change, bins[tail] + 1)
                    alike = change - start
                    counts += alike * count
                    works += alike * work
                    counts_squared += alike * count * count
                    works_squared += alike * work * work
                    sizes_squared += alike * sizes
                start = change
            mean_count, mean_work = rates[cell, 0] * length, rates[cell, 1] * length
            sums, scale = tables[row, batch[cell]], weight[cell]
            sums[WINDOWS] += scale * windows
            sums[COUNT] += scale * counts
            sums[WORK] += scale * works
            sums[COUNT_SQUARED] += scale * counts_squared
            sums[WORK_SQUARED] += scale * works_squared
            sums[SIZES_SQUARED] += scale * sizes_squared
            sums[COUNT_FITTED] += scale * mean_count * (2 * counts - windows * mean_count)
            sums[WORK_FITTED] += scale * mean_work * (2 * works - windows * mean_work)
            sums[COUNT_LOST] += scale * counts * length / intervals[cell]
    return tables
