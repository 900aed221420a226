"""Stations that cannot keep up, in a simulation.

Their queues would grow for as long as it ran. They are made to shed jobs instead, so that they work flat out
and pass on what they really would, and the waits of the jobs that are stuck there are then withheld.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analyzers.open.flows import patience_in_line, solve_flows, steps_of
from ...core.arrays import Floats
from ...core.distributions import Distribution
from ...core.errors import MethodError
from ...model.network import Model
from ...results.metrics import UNKNOWN, Performance, Station
from ...results.traversal import revised

_ROOM = 200
_PATIENCE = 1000  # In service times.
_ROUNDING = 1e-9
_UNBOUNDED = {"overloaded": True, "wait": UNKNOWN, "response": UNKNOWN, "mean_number": None}


@dataclass(frozen=True)
class Overload:
    """One station's. Loads are work per server."""

    load: float  # That reaches it.
    demand: float  # That would, if no station were overloaded.
    longest: float  # The longest mean time for which a kind of visit holds a server.
    spared: frozenset[str]  # The classes whose priority lets them keep up.

    def scaled(self, factor: float) -> "Overload":
        return replace(self, load=self.load * factor, demand=self.demand * factor)


def suspects(model: Model, capacity: Floats) -> tuple[dict[str, Overload], list[str]]:
    """The stations that are sent all they can do or more and shed none of it, and those that they shield from that."""
    if not model.arrivals:
        return {}, []
    # A station that sheds jobs passes on no more than one that keeps them, so all are taken to keep them.
    keeping = model.with_stations({name: {"patience": None, "waiting_room": None} for name in model.stations})
    capacity = np.maximum(capacity, _ROUNDING)
    steps = replace(steps_of(keeping.model_copy(update={"populations": ()})), capacity=capacity)
    lumps = np.ones((2, len(capacity)))
    try:
        flows = solve_flows(steps, lumps)
    except MethodError:  # What is held back cannot be told, so every station is judged by its whole demand.
        flows = solve_flows(steps, lumps, saturate=False)
    loads, demands = (steps.by_station(rate * steps.holding) / capacity for rate in (flows.rate, steps.demand))
    owners = [jobs.chain.name for jobs in steps.classes for _ in jobs.routes.entry]
    found, hidden = {}, []
    for index in np.flatnonzero(demands >= 1 - _ROUNDING).tolist():
        name, own = steps.names[index], steps.at[index]
        station = model.stations[name]
        if station.waiting_room is not None or patience_in_line(station):
            continue
        if loads[index] < 1 - _ROUNDING:
            hidden.append(name)
            continue
        ranked = flows.stuck[own].any() and not station.schedule and not station.rates
        spared = frozenset(owner for step in own if ranked and not flows.stuck[step] and (owner := owners[step]))
        load, demand = max(1.0, float(loads[index])), max(1.0, float(demands[index]))
        found[name] = Overload(load, demand, float(steps.holding[own].max()), spared)
    return found, hidden


def guarded(model: Model, overloads: dict[str, Overload]) -> Model:
    """A waiting room turns all priorities away alike, so where some keep up, the others give up instead."""
    return model.with_stations(
        {
            name: {"patience": Distribution(mean=_PATIENCE * each.longest, scv=0)}
            if each.spared
            else {"waiting_room": _ROOM + 10 * math.isqrt(model.stations[name].servers or 0)}
            for name, each in overloads.items()
        }
    )


def as_overloaded(performance: Performance, model: Model, overloads: dict[str, Overload]) -> Performance:
    """Put the named state in place of the figures that the shedding made up."""

    def stuck(name: str, job_class: str | None) -> bool:
        return name in overloads and job_class not in overloads[name].spared

    def unbounded(names: list[str]) -> dict[str, Any]:
        return _UNBOUNDED | {"abandoned_share" if overloads[name].spared else "rejected_share": None for name in names}

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        if not stuck(name, job_class):
            return {}
        given, own = model.stations[name], overloads[name]
        utilization = own.load
        if job_class is not None:  # The classes that are stuck share what the others leave.
            parts = (part.stations.get(name) for each, part in performance.classes.items() if each in own.spared)
            ahead = sum(part.utilization or 0 for part in parts if part)
            left = (performance.stations[name].utilization or 0) - ahead
            utilization = (own.load - ahead) * ((metrics.utilization or 0) / left if left > _ROUNDING else 1)
        return unbounded([name]) | {
            "utilization": utilization,
            "servers_needed": None if given.rates else math.floor(own.demand * given.capacity + _ROUNDING) + 1,
            "wait_probability": 1.0,
        }

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        names = [name for name in part.stations if stuck(name, job_class)]
        starved = {"throughput": None} if job_class and part.population else {}  # Ever fewer get through the queue.
        return unbounded(names) | starved if names else {}

    return revised(performance, station, jobs) if overloads else performance
