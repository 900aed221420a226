"""Lasting overload, as every method judges it: by the traffic equations, class by class and station by station.

A formula never gives such a queue a wait. A run of jobs does, because it ends, so it is read through `marked`.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import MethodError
from ..results.metrics import NO_BANDS, UNKNOWN, Performance, Station
from ..results.traversal import P, lost_share, metrics_of, revised
from .chains import offered_work
from .flows import FULL, Flows, Served, Steps, elastic_stations, passing, solve_flows, steps_of
from .network import Model
from .skills import skill_shortage

_UNBOUNDED = (
    NO_BANDS
    | {"overloaded": True, "wait": UNKNOWN, "response": UNKNOWN}
    | dict.fromkeys(("mean_number", "number_variance", "failed_share"))
)


@dataclass(frozen=True)
class Overload:
    flows: Flows  # An overloaded station passes on only what it serves.
    unhindered: Flows  # As they would be if every station had servers enough.

    @classmethod
    def of(cls, flows: Flows, served: Served | None) -> "Overload":
        return cls(flows, solve_flows(flows.steps, served, saturate=False) if flows.stuck.any() else flows)

    @cached_property
    def stations(self) -> list[str]:
        """Those at which some queue grows without end."""
        return self._named(self.flows.steps.by_station(self.flows.stuck.astype(float)) > 0)

    @cached_property
    def behind(self) -> list[str]:
        """Those from which an overloaded station holds jobs back."""
        steps = self.flows.steps
        return self._named(steps.by_station(self.flows.rate) < FULL * steps.by_station(self.unhindered.rate))

    @cached_property
    def hidden(self) -> list[str]:
        """Those that would be overloaded in turn once the others are mended."""
        too_much = self._named((self._demand >= FULL) & ~self.flows.steps.lossy)
        return [name for name in too_much if name not in self.stations]

    def is_stuck(self, name: str, job_class: str | None) -> bool:
        """For None, whether any class is. Users are stuck unless they outrank all the open jobs that are."""
        if name not in self.stations:
            return False
        steps, stuck = self.flows.steps, self.flows.stuck
        if own := self._steps_at(name, job_class):
            return bool(stuck[own].any())
        station, pool = steps.stations[self._index[name]], steps.in_pool(self._index[name])
        if job_class not in steps.users or station.discipline != "priority":
            return True
        return bool((stuck[pool] & (steps.priority[pool] >= steps.users[job_class] + station.priority)).any())

    def spares_some(self, name: str) -> bool:
        """Whether a priority lets some class keep up at an overloaded station."""
        users_pass = any(not self.is_stuck(name, users) for users in self.flows.steps.users)
        return users_pass or not self.flows.stuck[self.flows.steps.in_pool(self._index[name])].all()

    def servers_needed(self, name: str) -> int | None:
        """The fewest that would keep up with all the demand. Under a schedule, at its peak.

        None where more servers would change how long each is taken, so that only a search can tell.
        """
        index = self._index[name]
        station = self.flows.steps.stations[index]
        if station.rates or station.slows_down or station.has_skills or self.flows.steps.elastic[index]:
            return None
        return math.floor(float(self._demand[index]) * station.capacity / FULL) + 1

    def throttled(self, performance: P) -> P:
        """The long-run rates, from a run that served every job in the end and so took longer than its period."""
        flows, steps = self.flows, self.flows.steps

        def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
            if not (own := self._steps_at(name, job_class)):
                return {}
            share = float(flows.rate[own].sum() / self.unhindered.rate[own].sum())
            scaled = ("visits_per_job", "arrival_rate", "throughput", "utilization", "mean_number")
            update = {key: value * share for key in scaled if (value := getattr(metrics, key)) is not None}
            if job_class is None and metrics.utilization is not None and steps.stations[self._index[name]].pool:
                whole = steps.in_pool(self._index[name])
                work, asked = (each.rate[whole] @ steps.holding[whole] for each in (flows, self.unhindered))
                update["utilization"] = min(1.0, metrics.utilization * float(work / asked))
            if flows.stuck[own].any():
                update["throughput"] = float(flows.rate[own] @ flows.passed[own])
            return update

        def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
            own = [each for each in steps.classes if job_class in (None, each.chain.name)]
            if not any(flows.stuck[each.steps].any() for each in own):
                return {}
            finished = (
                each.chain.rate * each.routes.entry @ each.routes.ending(flows.passed[each.steps]) for each in own
            )
            return {"throughput": float(sum(finished))}

        return revised(performance, station, jobs)

    def marked(self, performance: P) -> P:
        """The waits of those who are stuck are unbounded, however long a run happened to let them grow."""
        steps = self.flows.steps
        load = self.flows.rate * steps.holding / steps.capacity[steps.station]

        def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
            if not self.is_stuck(name, job_class):
                return {}
            update = _UNBOUNDED | {"servers_needed": self.servers_needed(name), "wait_probability": 1.0}
            if own := self._steps_at(name, job_class):
                whole = steps.in_pool(self._index[name])
                update["utilization"] = float(load[own].sum()) if job_class else max(float(load[whole].sum()), 1.0)
            return update

        def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
            return _UNBOUNDED if any(self.is_stuck(name, job_class) for name in part.stations) else {}

        return revised(performance, station, jobs)

    @cached_property
    def _demand(self) -> Floats:
        """Each station's work per server, if none held jobs back."""
        steps = self.flows.steps
        return steps.by_pool(self.unhindered.rate * steps.holding) / steps.capacity

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.flows.steps.names)}

    def _steps_at(self, name: str, job_class: str | None) -> list[int]:
        steps = self.flows.steps
        return [step for step in steps.at[self._index[name]] if job_class in (None, steps.job_class[step])]

    def _named(self, chosen: np.ndarray) -> list[str]:
        return [self.flows.steps.names[index] for index in np.flatnonzero(chosen).tolist()]


def find_overload(model: Model, capacity: Floats, seen: Performance | None = None) -> Overload | None:
    """None where every station keeps up.

    `seen` is a run. It shows what the lossy stations pass on, and the work that congestion itself adds.
    """
    offered = offered_work(model)
    capacity = capacity / skill_shortage(model)
    elastic = elastic_stations(model)
    for index, (name, station) in enumerate(model.stations.items()):
        if not seen or not offered[index] or not (busy := seen.stations[name].utilization):
            continue
        if station.slows_down and elastic.any():  # Few callers may keep it from ever slowing as much as it can.
            capacity[index] = offered[index] / busy
        elif elastic[index]:
            capacity[index] = min(capacity[index], offered[index] / busy)
    if (offered < FULL * capacity).all():
        return None
    steps = steps_of(model, capacity)
    served = partial(_served_as_seen, steps, seen) if seen else None
    try:
        overload = Overload.of(solve_flows(steps, served), served)
    except MethodError:  # What is held back cannot be told, so every station is judged by its whole demand.
        demand = solve_flows(steps, served, saturate=False)
        overload = Overload(passing(steps, demand.rate, served, saturate=True), demand)
    return overload if overload.stations else None


def _served_as_seen(steps: Steps, seen: Performance, index: int, rate: Floats) -> Floats:
    found = (metrics_of(seen, steps.names[index], steps.job_class[step]) for step in steps.at[index])
    return np.array([1 - lost_share(each) if each else 1 for each in found], float)
