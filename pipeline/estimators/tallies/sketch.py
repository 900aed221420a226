"""A mergeable summary of many durations: exact moments, and percentiles within 0.2%.

Durations fall into buckets that are at most 1/512 as wide as their values, and each bucket keeps its count and
its sum. The buckets do not depend on the data, so merged sketches equal the sketch of all the data.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled
from ...core.units import NS
from ...results.metrics import UNKNOWN, Stat

_KEPT_BITS = 9
_SHIFT = 52 - _KEPT_BITS
_BUCKETS = 64 << _KEPT_BITS


@dataclass(frozen=True)
class Sketch:
    bucket: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # Rising.
    counts: Floats = field(default_factory=lambda: np.empty(0))
    sums: Floats = field(default_factory=lambda: np.empty(0))  # Seconds.
    squares: float = 0.0

    @staticmethod
    def of(durations: Ints, weight: Floats | None = None) -> "Sketch":
        """From nanoseconds. Negative entries stand for none."""
        return Sketch(*_fill(durations, np.empty(0) if weight is None else weight))

    @staticmethod
    def merged(sketches: "list[Sketch]") -> "Sketch":
        if len(sketches) < 3:
            return sum(sketches[1:], sketches[0]) if sketches else Sketch()
        return Sketch.merged(sketches[::2]) + Sketch.merged(sketches[1::2])

    def __add__(self, other: "Sketch") -> "Sketch":
        both = _merge(self.bucket, self.counts, self.sums, other.bucket, other.counts, other.sums)
        return Sketch(*both, self.squares + other.squares)

    @cached_property
    def count(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def total(self) -> float:
        return float(self.sums.sum())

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
        """Interpolated between neighbouring ranks, as NumPy does."""
        rank = np.asarray(shares) * max(self.count - 1, 0)
        whole = np.floor(rank)
        at = np.minimum(np.searchsorted(np.cumsum(self.counts), [whole, whole + 1], side="right"), len(self.counts) - 1)
        below, above = self.sums[at] / self.counts[at]
        return np.asarray(below + (rank - whole) * (above - below))

    def quantile(self, share: float) -> float:
        return float(self.quantiles(np.array([share]))[0])

    def share_within(self, time: float) -> float:
        return float(self.counts[self.sums <= time * (1 + 1e-9) * self.counts].sum() / self.count)

    def stat(self) -> Stat:
        if not self.count:
            return UNKNOWN
        p50, p95, p99 = self.quantiles(np.array([0.5, 0.95, 0.99])).tolist()
        return Stat(mean=self.mean, scv=self.scv, p50=p50, p95=p95, p99=p99, law=self)


@compiled
def _fill(durations: Ints, weight: Floats) -> tuple[Ints, Floats, Floats, float]:
    low, high = np.int64(1) << 62, np.int64(0)
    for duration in durations:
        if duration > 0:
            low, high = min(low, duration), max(high, duration)
    # Clearing and scanning only the octaves in use matters where there are many small cells. Bucket 0 holds the zeros.
    first = max(1, (int(np.log2(min(low, high) + 1.0)) - 1) << _KEPT_BITS)
    cells = np.zeros((min(_BUCKETS, (int(np.log2(high + 1.0)) + 2) << _KEPT_BITS) - first + 1, 2))
    number = np.empty(1)
    bits = number.view(np.int64)
    squares = 0.0
    for row in range(len(durations)):
        if durations[row] < 0:
            continue
        share = weight[row] if len(weight) else 1.0
        # The exponent and the first bits of the mantissa are a logarithm that costs nothing.
        number[0] = durations[row] + 1.0
        bucket = max(0, (bits[0] >> _SHIFT) - (1023 << _KEPT_BITS) - first + 1)
        seconds = durations[row] / NS
        cells[bucket, 0] += share
        cells[bucket, 1] += share * seconds
        squares += share * seconds * seconds
    used = 0
    for bucket in range(len(cells)):
        used += cells[bucket, 0] > 0
    buckets, counts, sums = np.empty(used, np.int64), np.empty(used), np.empty(used)
    used = 0
    for bucket in range(len(cells)):
        if cells[bucket, 0] > 0:
            buckets[used], counts[used], sums[used] = bucket and bucket + first - 1, cells[bucket, 0], cells[bucket, 1]
            used += 1
    return buckets, counts, sums, squares


@compiled
def _merge(
    bucket: Ints, counts: Floats, sums: Floats, other_bucket: Ints, other_counts: Floats, other_sums: Floats
) -> tuple[Ints, Floats, Floats]:
    most = len(bucket) + len(other_bucket)
    all_buckets, all_counts, all_sums = np.empty(most, np.int64), np.zeros(most), np.zeros(most)
    one = other = used = 0
    while one < len(bucket) or other < len(other_bucket):
        first = bucket[one] if one < len(bucket) else _BUCKETS
        second = other_bucket[other] if other < len(other_bucket) else _BUCKETS
        all_buckets[used] = min(first, second)
        if first <= second:
            all_counts[used], all_sums[used] = counts[one], sums[one]
            one += 1
        if second <= first:
            all_counts[used] += other_counts[other]
            all_sums[used] += other_sums[other]
            other += 1
        used += 1
    return all_buckets[:used].copy(), all_counts[:used].copy(), all_sums[:used].copy()
