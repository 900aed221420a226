"""How far a prediction may be off: chance in the log, the method's own error, and the ways that load can grow.

A range is meant to hold nine times in ten what another period of the same length would measure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.units import DAY, NS
from ..estimators.tallies.window_sums import JOBS, RESPONSE, SERVED, WAIT, WindowSums
from ..model.objective import Objective
from ..results.metrics import Prediction, Range, Stat
from ..results.traversal import Metrics, metrics_of, revised

_FIELDS = ("mean", "p50", "p95", "p99")
_STANDARD_ERRORS = 1.645 * math.sqrt(2)  # Both the logged period and the next are samples.
_WIDEST = math.log(10)
_DAYS = 5  # With this many, days are the batches.
_PARTS_OF_A_DAY = 8
_BATCHES = (16, 128)
_MEMORY = 100  # A batch should last this many mean responses.


def chance(sums: WindowSums) -> tuple[Floats, Floats]:
    """The relative spread, by batch means, of each station's and the jobs' mean wait and mean response."""
    grid, totals = sums.grid, sums.sums.sum(axis=1)
    daily = grid.intervals.seconds >= _DAYS * DAY and grid.width <= DAY * NS
    response = totals[JOBS, RESPONSE] / max(totals[JOBS, SERVED], 1)
    spreads = [_spreads(sums, grid.edges[:-1] // (DAY * NS), None)] if daily else []
    if not daily:
        count = min(len(grid), np.clip(grid.intervals.seconds / max(_MEMORY * response, 1e-9), *_BATCHES))
        spreads.append(_spreads(sums, (np.arange(len(grid)) * count / len(grid)).astype(np.int64), 1))
    part = DAY * NS // _PARTS_OF_A_DAY
    if not daily and grid.intervals.seconds >= 1.9 * DAY and max(grid.width, 10 * response * NS) <= part:
        spreads.append(_spreads(sums, grid.edges[:-1] // part, _PARTS_OF_A_DAY))  # The day's profile is no chance.
    wait, response = np.min(spreads, axis=0)
    return wait, response


def _spreads(sums: WindowSums, batch: Ints, lag: int | None) -> tuple[Floats, Floats]:
    """Batches `lag` apart are compared. None is for days."""
    totals = sums.sums.sum(axis=1)
    batches = np.add.reduceat(sums.sums, np.flatnonzero(np.diff(batch, prepend=-1)), axis=1)
    count = batches.shape[1]
    if count < 3:
        return np.full(len(totals), _WIDEST), np.full(len(totals), _WIDEST)

    apart = lag or (7 if count >= 14 else 0)

    def spread(quantity: int) -> Floats:
        mean = totals[:, quantity] / np.maximum(totals[:, SERVED], 1e-300)
        residual = batches[:, :, quantity] - mean[:, None] * batches[:, :, SERVED]
        # Differences between neighbours, or like weekdays, leave out a profile that every period would share.
        steps = residual[:, apart:] - residual[:, :-apart] if apart else residual * math.sqrt(2 * count / (count - 1))
        squares = count * (steps**2).mean(axis=1) / 2
        student = 1 + 1 / (count - max(apart, 1))  # Student's t over the normal, near enough at this level.
        relative = np.sqrt(squares) / np.maximum(totals[:, quantity], 1e-300)
        return np.asarray(np.minimum(_STANDARD_ERRORS * student * relative, _WIDEST))

    return spread(WAIT), spread(RESPONSE)


def _beyond(value: float, variant: float, factor: float) -> float:
    """The end of a range on the variant's side. The two doubts are independent, so they add in squares."""
    if min(value, variant) <= 0:
        return variant * factor
    apart = math.log(variant / value)
    return value * math.exp(math.copysign(math.hypot(apart, math.log(factor)), apart))


@dataclass(frozen=True)
class Uncertainty:
    """Spreads are half-widths on a logarithmic scale."""

    method: float  # Of waits.
    wait: dict[str | None, float]  # From chance, by station; None is end to end.
    response: dict[str | None, float]
    variants: Sequence[Prediction] = ()  # Under the other structures that the log may have.
    unseen: float = 1  # How far the load has grown at stations whose capacity is unknown; times may grow as much.
    grown: Sequence[Prediction] = ()  # The same load grown in the other ways,
    growth_reach: float = math.inf  # which the log shows to matter no more than this.

    def spread(self, metrics: Metrics, station: str | None, key: str) -> float:
        if key == "wait":
            return min(_WIDEST, math.hypot(self.method, self.wait.get(station, 0)))
        wait, response = metrics.wait.mean, metrics.response.mean
        waiting = min(1, wait / response) if wait is not None and response else 1
        return min(_WIDEST, math.hypot(math.log1p(waiting * math.expm1(self.method)), self.response.get(station, 0)))

    def _stat(self, metrics: Metrics, station: str | None, job_class: str | None, key: str) -> Stat:
        stat: Stat = getattr(metrics, key)
        others, grown = (
            [getattr(own, key) for each in runs if (own := metrics_of(each, station, job_class))]
            for runs in (self.variants, self.grown)
        )
        factor = math.exp(self.spread(metrics, station, key))
        ranges: dict[str, Range] = {}
        for name in _FIELDS:
            if (value := getattr(stat, name)) is None:
                continue
            known = [value, *(getattr(each, name) for each in others)]
            known += [self._within_reach(value, getattr(each, name)) for each in grown]
            low, high = min(each for each in known if each is not None), None if None in known else max(known)
            own_low, own_high = stat.ranges.get(name, (low, high))
            low = min(_beyond(value, low, factor) if low < value else value / factor, own_low or 0)
            if high is None or own_high is None:
                ranges[name] = (low, None)
                continue
            # A percentile near 0 moves by as much as the mean wait does, and not in proportion to itself.
            slack = (stat.mean or 0) * (factor - 1) if key == "wait" and name != "mean" else 0
            ranges[name] = (low, max(_beyond(value, high, factor) * self.unseen, high * self.unseen + slack, own_high))
        return stat.model_copy(update={"ranges": ranges}) if ranges else stat

    def _within_reach(self, value: float, grown: float | None) -> float | None:
        if grown is None or not value:
            return grown
        reach = math.exp(min(self.growth_reach, 100))
        return min(max(grown, value / reach), value * reach)

    def applied(self, prediction: Prediction) -> Prediction:
        def both(metrics: Metrics, station: str | None, job_class: str | None) -> dict[str, Any]:
            return {key: self._stat(metrics, station, job_class, key) for key in ("wait", "response")}

        return revised(prediction, lambda name, each, c: both(each, name, c), lambda each, c: both(each, None, c))

    def bounds(self, objective: Objective, prediction: Prediction, values: Sequence[float]) -> tuple[float, float]:
        """The best and the worst that an objective's figure may be, from its value under each kind of growth."""
        metrics = metrics_of(prediction, objective.station, objective.job_class)
        field = objective.measure.field
        if metrics is None or field == "utilization":
            return values[0], values[0]
        factor = math.exp(self.spread(metrics, objective.station, "response" if field == "response" else "wait"))
        if objective.is_floor:
            return 1 - (1 - max(values)) / factor, max(0.0, 1 - (1 - min(values)) * factor)
        return min(values) / factor, max(values) * factor * self.unseen
