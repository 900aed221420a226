"""Changes in the work that a visit needs, class for class, and apart from the slowdown that company brings."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.units import NS
from ...discovery.fitted_log import FittedLog
from ...model.change import Change
from ...model.network import Model
from ...results.comparison import Difference
from ...visits.trace import MISSING
from .found import Found, modelled, with_keys
from .means import LEAST_CHANGE, Mean, by_window, matters, mean_of, p_value, tested
from .slowdown import slowed_like, work_of

_FEWEST_VISITS = 30
_UNPARTED = ("fitted", "unknown", "steady")  # The sources of starts that tell nothing of a visit's own service.
# Even a quiet response grows a little with the load, and work is no surer than the slowdown that was undone.
_LEAST_IF_INDIRECT = 0.1  # A judgement, as is the next.
_LEAST_IN_SHAPE = 0.15  # Of 1 + SCV, to which a queue's wait is about proportional.


@dataclass(frozen=True)
class _Visits:
    log: FittedLog
    time: Ints
    seconds: Floats
    group: Ints  # Only visits of one group are compared: of a class, and for responses of a number found present.

    def take(self, rows: Bools) -> "_Visits":
        return _Visits(self.log, self.time[rows], self.seconds[rows], self.group[rows])

    def mean(self, top: Floats, bottom: Floats) -> Mean:
        return mean_of(self.log, by_window(self.log, self.time, top), by_window(self.log, self.time, bottom))


class Services:
    def __init__(self, before: FittedLog, after: FittedLog, slowed: Collection[str]) -> None:
        """`slowed` are the stations whose slowdown has changed."""
        self._logs, self._slowed = (before, after), slowed
        self._classes = list(dict.fromkeys([*before.names.classes, *after.names.classes]))
        if not set(before.names.classes) & set(after.names.classes):
            self._classes = []
        self._work = (work_of(before, before.model), work_of(after, _measured_alike(before.model, after.model, slowed)))

    def found(self) -> Found:
        differences, speed, keys = [], {}, {}
        for name, (was, now) in self._comparable.items():
            mean, *shape = self._differences(name, was, now, 2 * len(self._comparable))
            differences += [modelled(each) for each in (mean, *shape)]
            if mean.changed and mean.before and mean.after:
                speed[name] = mean.before / mean.after
            if shape and shape[0].changed:
                keys[name] = {"service_scv": round(shape[0].after or 0, 3)}
        return Found("service", differences, with_keys(keys, speed=speed))

    def for_new_classes(self) -> Change:
        """The first log has no job of a new class to replay. Its own stand in, with their work's mean and variance
        changed as much as the new classes change the second period's.
        """
        speed, keys = {}, {}
        for name in (each for each in self._comparable if not self._is_unparted(each)):
            everyone, known = self._visits(name)[1].seconds, self._comparable[name][1]
            if matters(weight := float(everyone.mean() / known.seconds.mean())):
                speed[name] = 1 / weight
            if matters(spread := float((everyone**2).mean() / (known.seconds**2).mean()) / weight**2, _LEAST_IN_SHAPE):
                usual = np.bincount(known.group, known.seconds) / np.bincount(known.group).clip(1)
                within = (known.seconds**2).sum() / (usual[known.group] ** 2).sum()  # 1 + the SCV within a class.
                keys[name] = {"service_scv": round(max(0.0, float(spread * within - 1)), 3)}
        return with_keys(keys, speed=speed)

    @cached_property
    def _comparable(self) -> dict[str, tuple[_Visits, _Visits]]:
        """At each station that has enough, the visits of the groups that both periods have."""
        pairs = {}
        for name in self._logs[0].names.stations:
            if name in self._logs[1].names.stations and "stated" not in self._sources(name):
                was, now = self._visits(name)
                was, now = was.take(np.isin(was.group, now.group)), now.take(np.isin(now.group, was.group))
                if min(len(was.time), len(now.time)) >= _FEWEST_VISITS and was.seconds.any() and now.seconds.any():
                    pairs[name] = (was, now)
        return pairs

    def _sources(self, name: str) -> set[str]:
        return {log.timings[log.names.stations.index(name)].source for log in self._logs}

    def _is_unparted(self, name: str) -> bool:
        return not self._sources(name).isdisjoint(_UNPARTED)

    def _visits(self, name: str) -> list[_Visits]:
        sides, present = [], []
        for log, work in zip(self._logs, self._work, strict=True):
            trace = log.excerpt
            rows = trace.rows_at(log.names.stations.index(name))
            rows = rows[trace.start[rows] != MISSING]
            codes = np.array([self._classes.index(each) if self._classes else 0 for each in log.names.classes])
            arrival, end = trace.arrival[rows], trace.end[rows]
            seconds = (end - arrival if self._is_unparted(name) and trace.caller is None else work[rows]) / NS
            sides.append(_Visits(log, arrival, seconds, codes[trace.per_visit(trace.job_class)[rows]]))
            present.append((np.sort(arrival).searchsorted(arrival) - np.sort(end).searchsorted(arrival)).clip(0))
        if not self._is_unparted(name) or not all(map(len, present)):
            return sides
        few = int(min(np.median(each) for each in present))
        return [
            _Visits(each.log, each.time, each.seconds, each.group * (few + 1) + found).take(found <= few)
            for each, found in zip(sides, present, strict=True)
        ]

    def _differences(self, name: str, was: _Visits, now: _Visits, tests: int) -> list[Difference]:
        """The ratio of the means is Mantel and Haenszel's over the groups. Shapes are told by mean deviations."""
        size = int(was.group.max()) + 1
        counts = [np.bincount(each.group, minlength=size) for each in (was, now)]
        totals = [np.bincount(each.group, each.seconds, size) for each in (was, now)]
        both = (counts[0] + counts[1]).clip(1)
        factor = float((totals[1] * counts[0] / both).sum() / (totals[0] * counts[1] / both).sum())
        usual = ((totals[0] + totals[1] / factor) / both).clip(1e-12)
        first, second = (each.mean(each.seconds, usual[each.group]) for each in (was, now))
        unparted, mean = self._is_unparted(name), float(was.seconds.mean())
        direct = not unparted and name not in self._slowed
        least = LEAST_CHANGE if direct else _LEAST_IF_INDIRECT
        fields: dict[str, Any] = {"kind": "service", "subject": name}
        level = tested(
            p_value(first, second), tests, matters=matters(factor, least),
            measure="quiet response" if unparted else "mean service", before=mean, after=mean * factor, **fields,
        )  # fmt: skip
        if unparted or any(log.timings[log.names.stations.index(name)].rounded for log in self._logs):
            return [level]
        # Classes count as in the first period, so that a change of mix is not taken for one of shape.
        deviations, scvs = [], []
        for each, scale, count in zip((was, now), (first.value, second.value), counts, strict=True):
            relative = each.seconds / (scale * usual[each.group]) - 1
            weight = (counts[0] * usual / count.clip(1))[each.group]
            deviations.append(each.mean(weight * np.abs(relative), weight))
            scvs.append(float(np.average(relative**2, weights=weight)))
        big = matters((1 + scvs[1]) / (1 + scvs[0]), _LEAST_IN_SHAPE) and matters(
            deviations[1].over(deviations[0]), 0.1
        )
        p = p_value(*deviations)
        return [level, tested(p, tests, matters=big, measure="service SCV", before=scvs[0], after=scvs[1], **fields)]


def _measured_alike(before: Model, after: Model, slowed: Collection[str]) -> Model:
    """The second model, with the first's slowdown and speeds wherever those have not changed.

    Work is what is left once those are undone, so an error in either fit would pass for a change in it.
    """
    updates: dict[str, dict[str, Any]] = {}
    for name in after.stations.keys() & before.stations.keys():
        was, now = before.stations[name], after.stations[name]
        update = updates[name] = {}
        if name not in slowed:
            update |= slowed_like(was, now)
        if was.batch and now.batch:
            share = was.batch.per_job / (was.service.mean or 1)
            update["batch"] = now.batch.model_copy(update={"per_job": share * now.service.mean})
        if was.groups and {each for each, _ in now.named_servers} == {each for each, _ in was.named_servers}:
            update["groups"] = was.groups
    return after.with_stations(updates)
