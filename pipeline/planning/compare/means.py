"""Means with their standard errors by batch means, and whether two periods' differ by more than chance."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.intervals import Grid
from ...discovery.fitted_log import FittedLog
from ...results.comparison import Difference, Kind
from ...validation.chance import batchings, in_batches, total_errors

LEVEL = 0.05  # The chance of finding any change where there is none. Each kind of change has an equal part of it.
LEAST_CHANGE = 0.03  # A smaller one is not told, however sure it is. A judgement.
_MOST_BATCHES = 24  # Few and long, so that bursts and busy spells stay within one.


@dataclass(frozen=True)
class Mean:
    value: float
    error: float
    freedom: float

    def over(self, other: "Mean") -> float:
        return self.value / other.value if other.value else np.inf


def windows_of(log: FittedLog) -> Grid:
    """The finest windows of the time in which jobs arrived."""
    return Grid(log.intervals, log.grid.width, log.grid.starts[log.grid.starts < log.intervals.end])


def by_window(log: FittedLog, times: Ints, weights: Floats | None = None) -> Floats:
    grid = windows_of(log)
    return np.bincount(grid.index(times), weights, len(grid)).astype(float)


def ratio(top: Floats, bottom: Floats, lag: int | None = None) -> Mean:
    """Of two sums, from their batches."""
    value = float(top.sum() / bottom.sum()) if bottom.sum() else 0.0
    if len(top) < 3 or not bottom.sum():
        return Mean(value, np.inf, 1)
    (error,), freedom = total_errors(top[None], bottom[None], lag)
    # Differences between batches overlap, which leaves two thirds of the freedom (von Neumann et al. 1941).
    return Mean(value, float(error / bottom.sum()), max(1, freedom * (2 / 3 if lag else 1)))


def mean_of(log: FittedLog, top: Floats, bottom: Floats) -> Mean:
    """The ratio of two sums that are given by window."""
    ways = batchings(windows_of(log), log.measured.response.mean or 0, _MOST_BATCHES)
    means = (ratio(in_batches(top, batch, 0), in_batches(bottom, batch, 0), lag) for batch, lag in ways)
    return min(means, key=lambda each: each.error)


def p_value(before: Mean, after: Mean) -> float:
    """Welch's test, two-sided."""
    from scipy.special import stdtr

    variance, step = before.error**2 + after.error**2, abs(after.value - before.value)
    if not 0 < variance < np.inf:
        return float(variance > 0 or np.isclose(after.value, before.value))
    freedom = 1 / sum((each.error**2 / variance) ** 2 / each.freedom for each in (before, after))
    return float(2 * stdtr(freedom, -step / np.sqrt(variance)))


def tested(p: float, tests: int, *, matters: bool, **fields: Any) -> Difference:
    """`tests` are those of this kind of change."""
    p = min(1.0, p * tests * len(get_args(Kind)))
    return Difference(p_value=p, changed=matters and p < LEVEL, **fields)


def matters(factor: float, least: float = LEAST_CHANGE) -> bool:
    return not 1 / (1 + least) < factor < 1 + least
