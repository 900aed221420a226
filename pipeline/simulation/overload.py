"""Stations that cannot keep up, in a simulation.

Their queues would grow for as long as it ran. They are given a waiting room instead, so that they work flat out
and pass on what they really would, and their own waits are then withheld.
"""

import math

import numpy as np

from pipeline.arrays import Floats
from pipeline.model.chains import chains
from pipeline.model.network import Model
from reports.figures import UNKNOWN, Performance, Station

_ROOM = 200
_ROUNDING = 1e-9


def offered_work(model: Model) -> Floats:
    """The servers that the open streams would keep busy at each station, if no job were held up or lost."""
    wrap_up = np.array([each.wrap_up.mean if each.wrap_up else 0 for each in model.stations.values()])
    work = np.zeros(len(wrap_up))
    for chain in chains(model):
        work += chain.by_station(chain.rate * chain.visits * (chain.mean_service + wrap_up[chain.station]), len(work))
    return work


def suspects(model: Model, capacity: Floats) -> list[str]:
    """The stations that are offered all they can do or more, and that shed none of it."""
    full = offered_work(model) >= capacity * (1 - _ROUNDING)
    return [
        name
        for (name, each), is_full in zip(model.stations.items(), full, strict=True)
        if is_full
        and each.waiting_room is None
        and (each.patience is None or each.rates or each.discipline == "processor_sharing")
    ]


def guarded(model: Model, names: list[str]) -> Model:
    rooms = {name: _ROOM + 10 * math.isqrt(model.stations[name].servers or 0) for name in names}
    return model.with_stations({name: {"waiting_room": room} for name, room in rooms.items()})


def as_overloaded(performance: Performance, model: Model, names: list[str], capacity: Floats) -> Performance:
    """Put the named state in place of the figures that the waiting rooms made up."""
    work = dict(zip(model.stations, offered_work(model).tolist(), strict=True))
    servers = dict(zip(model.stations, capacity.tolist(), strict=True))
    unbounded = {"overloaded": True, "wait": UNKNOWN, "response": UNKNOWN, "mean_number": None, "rejected_share": None}

    def station(name: str, figures: Station, share: float) -> Station:
        load = max(1.0, work[name] / servers[name])
        own = model.stations[name]
        needed = None if own.rates else math.floor(load * own.capacity + _ROUNDING) + 1
        update = {"utilization": load * share, "servers_needed": needed, "wait_probability": 1.0}
        return figures.model_copy(update=unbounded | update)

    def part(figures: Performance) -> Performance:
        hit = {
            name: station(name, each, (each.utilization or 0) / whole if whole else 1.0)
            for name, each in figures.stations.items()
            if name in names
            for whole in [performance.stations[name].utilization]
        }
        return figures.model_copy(update=unbounded | {"stations": figures.stations | hit}) if hit else figures

    return part(performance).model_copy(update={"classes": {n: part(c) for n, c in performance.classes.items()}})
