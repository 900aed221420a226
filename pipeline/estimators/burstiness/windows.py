"""Sums over overlapping windows on a logarithmic grid (Whitt and You 2022, section 2.1.3).

Events are counted into bins, a window is a few bins long, and each decade's bins are made from the last decade's.
Only bins that hold events exist, so the cost follows the number of events and not the length of the log.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place, part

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
    _total(times, weights, starts.copy(), ends.copy(), totals := np.empty((len(starts), 2)))
    rates = totals / intervals[:, None]
    events = np.searchsorted(times, high) - np.searchsorted(times, low)
    # A crowded block may hold much of the variance, so it is likelier to be sampled.
    crowding = np.maximum(events / max(events.mean(), 1), 1) ** 2
    lots = np.arange(len(low)) * _GOLDEN % 1

    result, width, observed = SlidingSums(), finest, intervals.sum()
    bins, contents, used = np.empty(len(times), np.int64), np.empty((len(times), 3)), 0
    by_length, by_lag = np.empty((2, _LENGTHS[-1], SIZES_SQUARED + 1))
    complete = False  # Whether the bins hold every event, so that the next decade can be made from them.
    while width * _FEWEST_TO_A_STRETCH <= intervals.max():
        chance = np.minimum(crowding * _MOST_BINS / min(len(times), observed / width), 1)
        taken = np.flatnonzero(lots < chance)
        own, lengths = stretch[taken], _LENGTHS[0 if width == tick else 2 :]
        edges = np.column_stack([-(-low[taken] // width), -(-high[taken] // width), ends[own] // width])
        if not complete:
            complete = len(own) == len(low)
            needed = np.column_stack([edges[:, 0], np.minimum(edges[:, 1] + lengths[-1], edges[:, 2])]) * width
            ranges = np.array([[0, len(times)]]) if complete else np.searchsorted(times, needed)
            used = _fill_bins(times, weights, width, ranges, bins, contents)
        tables = np.zeros((len(lengths), BATCHES, COUNT_LOST + 1))
        cells = (edges, intervals[own] / width, rates[own] * width, batch[taken], 1 / chance[taken])
        _slide(tables, bins[:used], contents, lengths, *cells, by_length, by_lag, np.empty_like(lengths))
        fitted = (intervals >= _FEWEST_TO_A_STRETCH * float(width) * lengths[:, None]) @ intervals
        for row in np.flatnonzero(tables[:, :, WINDOWS].any(axis=1)).tolist():
            length = int(lengths[row]) * width
            result.tables[length], result.observed[length] = tables[row], float(fitted[row])
        if complete:
            used = _widen(bins[:used], contents)
        width *= 10
    return result


def _cells(starts: Ints, ends: Ints, parts: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The stretches, cut again at equal parts of their total length: each cell's stretch, start, end and batch."""
    before = np.concatenate([[0], np.cumsum(ends - starts)])
    step = -(-int(before[-1]) // parts)
    cuts = np.union1d(before, np.arange(0, before[-1], step))
    stretch = np.searchsorted(before, cuts[:-1], side="right") - 1
    low = starts[stretch] + (cuts[:-1] - before[stretch])
    return stretch, low, low + np.diff(cuts), cuts[:-1] // step * BATCHES // parts


@compiled_in_place
def _total(times: Ints, sizes: Floats, starts: Ints, ends: Ints, totals: Floats) -> None:
    event = 0
    for stretch in range(len(starts)):
        count = work = 0.0
        while event < len(times) and times[event] < ends[stretch]:
            if times[event] >= starts[stretch]:
                count += 1
                work += sizes[event] if len(sizes) else 0.0
            event += 1
        totals[stretch, 0], totals[stretch, 1] = count, work


@compiled_in_place
def _fill_bins(times: Ints, sizes: Floats, width: int, ranges: Ints, bins: Ints, contents: Floats) -> int:
    """The bins that hold the events in `ranges`, each with its count, work and squared sizes. Returns how many."""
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
    return used


@compiled_in_place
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


@compiled_in_place
def _slide(
    tables: Floats, bins: Ints, contents: Floats, lengths: Ints,
    edges: Ints, intervals: Floats, rates: Floats, batch: Ints, weight: Floats,
    own: Floats, lagged: Floats, stops: Ints,
) -> None:  # fmt: skip
    """Add to `tables` the sums over every place of each window in each cell. The last three arrays are to work in.

    A row of `edges` holds the first start, the start after the last, and the end of the cell's stretch.
    """
    first = np.int64(0)
    for cell in range(len(edges)):
        start, fitting = edges[cell, 0], np.int64(0)
        while first < len(bins) and bins[first] < start:
            first += 1
        for length in lengths:
            stops[fitting] = min(edges[cell, 1], edges[cell, 2] - length + 1)
            if stops[fitting] <= start or intervals[cell] < _FEWEST_TO_A_STRETCH * length:
                break
            fitting += 1
        if fitting:
            _add_up(bins, contents, first, start, lengths, stops, fitting, own, lagged)
        for row in range(fitting):
            length, windows, scale = lengths[row], stops[row] - start, weight[cell]
            mean_count, mean_work = rates[cell, 0] * length, rates[cell, 1] * length
            sums = tables[row, batch[cell]]
            sums[WINDOWS] += scale * windows
            for column in range(COUNT, SIZES_SQUARED + 1):
                sums[column] += scale * own[row, column]
            sums[COUNT_FITTED] += scale * mean_count * (2 * own[row, COUNT] - windows * mean_count)
            sums[WORK_FITTED] += scale * mean_work * (2 * own[row, WORK] - windows * mean_work)
            sums[COUNT_LOST] += scale * own[row, COUNT] * length / intervals[cell]


@part
def _add_up(
    bins: Ints, contents: Floats, first: Any, start: int, lengths: Ints, stops: Ints, fitting: Any,
    own: Floats, lagged: Floats,
) -> None:  # fmt: skip
    """Into `own`, one cell's sums for the first few lengths, whose windows begin from `start` up to their `stops`.

    A window's square is the sum over its pairs of bins, so each pair counts once for every window that holds both.
    Away from the cell's ends that is the length less their distance, and one sum by distance serves for all lengths.
    """
    longest = lengths[fitting - 1]
    for column in range(own.shape[1]):
        for row in range(fitting):
            own[row, column] = 0
        for lag in range(longest):
            lagged[lag, column] = 0
    for one in range(first, len(bins)):
        here = bins[one]
        if here >= stops[0] + longest:
            break
        if start + longest <= here < stops[fitting - 1]:
            _add_by_lag(lagged, bins, contents, one, longest)
        else:
            for row in range(fitting):
                _add_by_length(own, row, bins, contents, one, lengths[row], start, stops[row])
    for row in range(fitting):
        for lag in range(lengths[row]):
            for column in range(own.shape[1]):
                own[row, column] += (lengths[row] - lag) * lagged[lag, column]


@part
def _add_by_lag(lagged: Floats, bins: Ints, contents: Floats, one: int, longest: int) -> None:
    here, count, work = bins[one], contents[one, 0], contents[one, 1]
    _add_alone(lagged, np.int64(0), 1.0, contents, one)
    for other in range(np.uint64(one + 1), np.uint64(len(bins))):  # Unsigned indexes are the quicker.
        if bins[other] - here >= longest:
            return
        lag = np.uint64(bins[other] - here)
        lagged[lag, COUNT_SQUARED] += 2 * count * contents[other, 0]
        lagged[lag, WORK_SQUARED] += 2 * work * contents[other, 1]


@part
def _add_by_length(
    own: Floats, row: int, bins: Ints, contents: Floats, one: int, length: int, start: int, stop: int
) -> None:
    until = min(bins[one] + 1, stop)
    _add_alone(own, row, float(max(0, until - max(bins[one] - length + 1, start))), contents, one)
    for other in range(one + 1, len(bins)):
        windows = until - max(bins[other] - length + 1, start)
        if windows <= 0:
            return
        own[row, COUNT_SQUARED] += 2 * windows * contents[one, 0] * contents[other, 0]
        own[row, WORK_SQUARED] += 2 * windows * contents[one, 1] * contents[other, 1]


@part
def _add_alone(sums: Floats, row: Any, windows: float, contents: Floats, one: int) -> None:
    count, work = contents[one, 0], contents[one, 1]
    sums[row, COUNT] += windows * count
    sums[row, WORK] += windows * work
    sums[row, COUNT_SQUARED] += windows * count * count
    sums[row, WORK_SQUARED] += windows * work * work
    sums[row, SIZES_SQUARED] += windows * contents[one, 2]
