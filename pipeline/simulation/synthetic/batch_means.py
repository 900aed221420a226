"""95% intervals from nearly independent batches of one simulation."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from ...core.arrays import Floats
from ...estimators.tallies.sketch import Sketch
from ...estimators.tallies.tally import Cell, Tally
from ...results.metrics import Performance, Range, Stat, Station

_PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}


def half_width(totals: Floats, counts: Floats) -> float:
    """Of the ratio of the totals' sum to the counts' sum, by the delta method and Student's t."""
    from scipy.special import stdtrit

    batches = len(counts)
    residuals = totals - counts * totals.sum() / counts.sum()
    return float(stdtrit(batches - 1, 0.975) * residuals.std(ddof=1) / (counts.mean() * math.sqrt(batches)))


def _with_ranges(stat: Stat, batches: Sequence[Sketch]) -> Stat:
    counts = np.array([batch.count for batch in batches])
    if stat.mean is None or np.count_nonzero(counts) < 2:
        return stat
    half = half_width(np.array([batch.total for batch in batches]), counts)
    ranges: dict[str, Range] = {"mean": (max(0.0, stat.mean - half), stat.mean + half)}
    for name, share in _PERCENTILES.items():
        # Woodruff's method: an interval for the share within the percentile, turned back into times.
        limit = getattr(stat, name)
        within = np.array([batch.share_within(limit) * batch.count if batch.count else 0.0 for batch in batches])
        half = half_width(within, counts)
        low, high = stat.law.quantiles(np.clip([share - half, share + half], 0, 1)).tolist()
        ranges[name] = (low, high)
    return stat.model_copy(update={"ranges": ranges})


def with_intervals(performance: Performance, batches: Sequence[Tally]) -> Performance:
    """The figures of all the batches together, with a range on each mean and percentile of wait and response."""
    names = batches[0].names

    def ranged(metrics: Performance | Station, cells: list[Cell]) -> dict[str, Stat]:
        return {
            name: _with_ranges(getattr(metrics, name), [getattr(cell, name) for cell in cells])
            for name in ("wait", "response")
        }

    def part(metrics: Performance, jobs: list[Cell], visits: Callable[[Tally, int], Cell]) -> Performance:
        stations = {
            name: station.model_copy(update=ranged(station, [visits(batch, index) for batch in batches]))
            for index, name in enumerate(names.stations)
            if (station := metrics.stations.get(name))
        }
        return metrics.model_copy(update={"stations": stations, **ranged(metrics, jobs)})

    def of_class(code: int, metrics: Performance) -> Performance:
        jobs = [batch.jobs.get(code, Cell()) for batch in batches]
        return part(metrics, jobs, lambda batch, index: batch.visits.get((index, code), Cell()))

    whole = part(performance, [Cell.merged(list(batch.jobs.values())) for batch in batches], Tally.at)
    classes = {name: of_class(names.classes.index(name), each) for name, each in performance.classes.items()}
    return whole.model_copy(update={"classes": classes})


def still_moving(runs: Sequence[Sequence[Sketch]], queues: int) -> bool:
    """Whether the means of neighbouring batches are alike beyond chance (von Neumann's ratio), at one of `queues`.

    They are if the queues were still filling, or remember for longer than a batch lasts.
    """
    means = np.array([[batch.mean for batch in run] for run in runs])
    if means.shape[1] < 4 or not np.isfinite(means).all() or means.std() <= 1e-6 * means.mean():
        return False
    steps = np.diff(means, axis=1)
    errors = min(NormalDist().inv_cdf(1 - 0.005 / queues), 3.5)  # Twenty batches cannot show much more.
    return bool(1 - np.mean(steps**2) / (2 * means.var(ddof=1)) > errors / math.sqrt(steps.size))
