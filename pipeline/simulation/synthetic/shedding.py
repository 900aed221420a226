"""Simulating stations that cannot keep up.

Their queues would grow for as long as the simulation ran. They are made to shed jobs instead, so that they work flat
out and pass on what they really would.
"""

import math
from typing import Any

from ...model.chains import chains
from ...model.network import Model
from ...model.overload import Overload
from ...results.metrics import Performance, Station
from ...results.traversal import revised
from .workload import Workload

_ROOM = 200
_PATIENCE = 1000  # In service times.


def shedding_workload(model: Model, overload: Overload) -> Workload:
    """A waiting room turns all priorities away alike, so where some keep up, the others give up instead."""
    steps, classes = overload.flows.steps, [chain.name for chain in chains(model)]
    rooms = {}
    patience: dict[tuple[str, str | None], float] = {}
    for name in overload.stations:
        if overload.spares_some(name):
            longest = float(steps.holding[steps.at[steps.names.index(name)]].max())
            patience |= {(name, each): _PATIENCE * longest for each in classes if overload.is_stuck(name, each)}
        else:
            station = model.stations[name]
            size = station.batch.size if station.batch else 1
            rooms[name] = {"waiting_room": _ROOM + 10 * size * math.isqrt(station.servers or 0)}
    return Workload(model.with_stations(rooms), patience)


def with_starved_users(performance: Performance, model: Model) -> Performance:
    """Users who never get through a queue finish no job for a run to measure, but they are still a class."""
    names = list(model.stations)
    starved = {
        chain.name: Performance(stations={names[index]: Station() for index in chain.station[chain.visits > 0]})
        for chain in chains(model)
        if chain.name is not None and chain.population and chain.name not in performance.classes
    }
    return performance.model_copy(update={"classes": performance.classes | starved})


def without_shedding(performance: Performance, overload: Overload) -> Performance:
    """The jobs that were shed stand for a queue without end, and are no losses."""

    def made_up(names: list[str]) -> dict[str, Any]:
        return {"abandoned_share" if overload.spares_some(name) else "rejected_share": None for name in names}

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        return made_up([name]) if overload.is_stuck(name, job_class) else {}

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        stuck = [name for name in part.stations if overload.is_stuck(name, job_class)]
        starved = stuck and job_class and part.population  # Ever fewer of these users get through the queue.
        return made_up(stuck) | ({"throughput": None} if starved else {})

    return overload.marked(revised(performance, station, jobs))
