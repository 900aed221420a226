"""How far a prediction may be off: chance in the log, the method's own error, and the ways that load can grow.

A range is meant to hold nine times in ten what another period of the same length would measure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..model.objective import Objective
from ..results.metrics import STATISTICS, Prediction, Range, Stat
from ..results.traversal import Metrics, metrics_of, revised
from .chance import WIDEST, Spreads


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
    wait: Spreads  # From chance.
    response: Spreads
    variants: Sequence[Prediction] = ()  # Under the other structures that the log may have.
    unseen: float = 1  # How far the load has grown at stations whose capacity is unknown; times may grow as much.
    grown: Sequence[Prediction] = ()  # The same load grown in the other ways,
    growth_reach: float = math.inf  # which the log shows to matter no more than this.

    def spread(self, metrics: Metrics, station: str | None, key: str) -> float:
        if key == "wait":
            return min(WIDEST, math.hypot(self.method, self.wait.get(station, 0)))
        wait, response = metrics.wait.mean, metrics.response.mean
        waiting = min(1, wait / response) if wait is not None and response else 1
        return min(WIDEST, math.hypot(math.log1p(waiting * math.expm1(self.method)), self.response.get(station, 0)))

    def _stat(self, metrics: Metrics, station: str | None, job_class: str | None, key: str) -> Stat:
        stat: Stat = getattr(metrics, key)
        others, grown = (
            [getattr(own, key) for each in runs if (own := metrics_of(each, station, job_class))]
            for runs in (self.variants, self.grown)
        )
        factor = math.exp(self.spread(metrics, station, key))
        ranges: dict[str, Range] = {}
        for name in STATISTICS:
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
