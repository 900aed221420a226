"""A mergeable summary of many durations: exact moments, and percentiles within 0.2%.

Durations fall into buckets that are at most 1/512 as wide as their values, and each bucket keeps its count and
its sum. The buckets do not depend on the data, so merged sketches equal the sketch of all the data.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import brief, compiled_in_place, inlined
from ...core.units import NS
from ...results.metrics import UNKNOWN, Stat

_KEPT_BITS = 9
_SHIFT = 52 - _KEPT_BITS
_BUCKETS = 64 << _KEPT_BITS
_MARKS = 32  # To a word.
_LISTED = np.array([0.5, 0.95, 0.99])


@dataclass(frozen=True)
class Sketch:
    bucket: Ints = field(default_factory=lambda: np.empty(0, np.int16))  # Rising.
    counts: Floats = field(default_factory=lambda: np.empty(0))
    sums: Floats = field(default_factory=lambda: np.empty(0))  # Seconds.
    squares: float = 0.0

    @staticmethod
    def of(durations: Ints, weight: Floats | None = None) -> "Sketch":
        """From nanoseconds. Negative entries stand for none."""
        return Sketch.of_each(durations, weight, np.array([0, len(durations)]))[0]

    @staticmethod
    def of_each(durations: Ints, weight: Floats | None, bounds: Ints) -> "list[Sketch]":
        """One for each stretch between these bounds."""
        bucket, counts, sums = _columns(most := min(len(durations), (len(bounds) - 1) * _BUCKETS))
        edges, squares = np.zeros(len(bounds), np.int64), np.zeros(len(bounds) - 1)
        cells, marks = np.zeros((_BUCKETS, 2)), np.zeros(_BUCKETS // _MARKS, np.int64)
        weight = np.empty(0) if weight is None else weight
        _fill(durations, weight, bounds, cells, marks, bucket, counts, sums, edges, squares)
        if (used := edges[-1]) < most / 2:
            bucket, counts, sums = bucket[:used].copy(), counts[:used].copy(), sums[:used].copy()
        parts = (slice(*each) for each in pairwise(edges.tolist()))
        return [Sketch(bucket[at], counts[at], sums[at], own) for at, own in zip(parts, squares.tolist(), strict=True)]

    @staticmethod
    def merged(sketches: "list[Sketch]") -> "Sketch":
        if len(sketches) < 3:
            return sum(sketches[1:], sketches[0]) if sketches else Sketch()
        return Sketch.merged(sketches[::2]) + Sketch.merged(sketches[1::2])

    def __add__(self, other: "Sketch") -> "Sketch":
        if not len(self.bucket) or not len(other.bucket):
            return self if len(self.bucket) else other
        bucket, counts, sums = both = _columns(len(self.bucket) + len(other.bucket))
        used = _merge(self.bucket, self.counts, self.sums, other.bucket, other.counts, other.sums, *both)
        return Sketch(bucket[:used].copy(), counts[:used].copy(), sums[:used].copy(), self.squares + other.squares)

    @cached_property
    def _totals(self) -> tuple[float, float]:
        return _add_up(self.counts, self.sums)

    @property
    def count(self) -> float:
        return self._totals[0]

    @property
    def total(self) -> float:
        return self._totals[1]

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan

    @property
    def scv(self) -> float:
        """Variance over the squared mean; NaN for fewer than two durations or a mean of 0."""
        if self.count < 2 or self.total <= 0:
            return math.nan
        return max(0.0, self.squares * self.count / self.total**2 - 1)

    def quantiles(self, shares: Floats) -> Floats:
        """Of rising shares. Interpolated between neighbouring ranks, as NumPy does."""
        _quantiles(self.counts, self.sums, self.count, shares, found := np.empty(len(shares)))
        return found

    def quantile(self, share: float) -> float:
        return float(self.quantiles(np.array([share]))[0])

    def share_within(self, time: float) -> float:
        return float(self.counts[self.sums <= time * (1 + 1e-9) * self.counts].sum() / self.count)

    @property
    def share_above_zero(self) -> float:
        return 1 - (0.0 if self.bucket[0] else float(self.counts[0])) / self.count

    def stat(self) -> Stat:
        if not self.count:
            return UNKNOWN
        p50, p95, p99 = self.quantiles(_LISTED).tolist()
        return Stat(mean=self.mean, scv=self.scv, p50=p50, p95=p95, p99=p99, law=self)


def _columns(size: int) -> tuple[Ints, Floats, Floats]:
    return np.empty(size, np.int16), np.empty(size), np.empty(size)


@inlined
def _bucket_of(number: int) -> Any:
    """The exponent and the first bits of the mantissa are a logarithm that costs nothing."""
    return np.uint64((np.float64(number).view(np.int64) >> _SHIFT) - (1023 << _KEPT_BITS))


@compiled_in_place
def _fill(
    durations: Ints, weight: Floats, bounds: Ints, cells: Floats, marks: Ints,
    buckets: Ints, counts: Floats, sums: Floats, edges: Ints, squares: Floats,
) -> None:  # fmt: skip
    """The sketches go end to end, each from its edge. `marks` are bits for the `cells` in use, which spare a small
    sketch from scanning them all."""
    used = 0
    for sketch in range(len(squares)):
        squared = 0.0
        for row in range(bounds[sketch], bounds[sketch + 1]):
            if durations[row] < 0:
                continue
            share, seconds = weight[row] if len(weight) else 1.0, durations[row] / NS
            bucket = _bucket_of(durations[row] + 1.0)
            cells[bucket, 0] += share
            cells[bucket, 1] += share * seconds
            squared += share * seconds * seconds
            marks[bucket // np.uint64(_MARKS)] |= 1 << np.int64(bucket % np.uint64(_MARKS))
        for word in range(len(marks)):
            while marks[word]:
                lowest = marks[word] & -marks[word]
                marks[word] -= lowest
                at = word * _MARKS + (np.int64(_bucket_of(lowest)) >> _KEPT_BITS)
                buckets[used], counts[used], sums[used] = at, cells[at, 0], cells[at, 1]
                used += cells[at, 0] > 0
                cells[at, 0] = cells[at, 1] = 0
        edges[sketch + 1], squares[sketch] = used, squared


@brief
def _add_up(counts: Floats, sums: Floats) -> tuple[float, float]:
    count = total = 0.0
    for place in range(len(counts)):
        count, total = count + counts[place], total + sums[place]
    return count, total


@brief
def _quantiles(counts: Floats, sums: Floats, count: float, shares: Floats, found: Floats) -> None:
    place, passed = 0, 0.0  # The count in the buckets before that place.
    for number in range(len(shares)):
        rank = shares[number] * max(count - 1, 0)
        whole = np.floor(rank)
        while place + 1 < len(counts) and passed + counts[place] <= whole:
            place, passed = place + 1, passed + counts[place]
        upper, reached = place, passed + counts[place]
        while upper + 1 < len(counts) and reached <= whole + 1:
            upper, reached = upper + 1, reached + counts[upper + 1]
        below, above = sums[place] / counts[place], sums[upper] / counts[upper]
        found[number] = below + (rank - whole) * (above - below)


@brief
def _merge(
    bucket: Ints, counts: Floats, sums: Floats, other_bucket: Ints, other_counts: Floats, other_sums: Floats,
    all_buckets: Ints, all_counts: Floats, all_sums: Floats,
) -> int:  # fmt: skip
    one = other = used = 0
    while one < len(bucket) or other < len(other_bucket):
        first = bucket[one] if one < len(bucket) else _BUCKETS
        second = other_bucket[other] if other < len(other_bucket) else _BUCKETS
        all_buckets[used] = min(first, second)
        mine, its = min(one, len(bucket) - 1), min(other, len(other_bucket) - 1)
        # Products in place of branches, which could not be guessed.
        all_counts[used] = (first <= second) * counts[mine] + (second <= first) * other_counts[its]
        all_sums[used] = (first <= second) * sums[mine] + (second <= first) * other_sums[its]
        one, other, used = one + (first <= second), other + (second <= first), used + 1
    return used
