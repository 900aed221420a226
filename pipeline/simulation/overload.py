"""Stations that cannot keep up, in a simulation.

Their queues would grow for as long as it ran. They are given a waiting room instead, so that they work flat out
and pass on what they really would, and their own waits are then withheld.
"""

import math
from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Floats
from pipeline.model.chains import offered_work
from pipeline.model.network import Model
from reports.figures import UNKNOWN, Performance, Station

_ROOM = 200
_ROUNDING = 1e-9


def suspects(model: Model, capacity: Floats) -> dict[str, float]:
    """The work offered to each server, where that is all they can do or more, and none of it is shed."""
    loads = offered_work(model) / np.maximum(capacity, _ROUNDING)
    return {
        name: max(1.0, load)
        for (name, each), load in zip(model.stations.items(), loads.tolist(), strict=True)
        if load >= 1 - _ROUNDING
        and each.waiting_room is None
        and (each.patience is None or each.rates or each.discipline == "processor_sharing")
    }


def guarded(model: Model, names: Iterable[str]) -> Model:
    rooms = {name: _ROOM + 10 * math.isqrt(model.stations[name].servers or 0) for name in names}
    return model.with_stations({name: {"waiting_room": room} for name, room in rooms.items()})


def as_overloaded(performance: Performance, model: Model, loads: dict[str, float]) -> Performance:
    """Put the named state in place of the figures that the waiting rooms made up."""
    unbounded = {"overloaded": True, "wait": UNKNOWN, "response": UNKNOWN, "mean_number": None, "rejected_share": None}

    def station(name: str, figures: Station) -> Station:
        own, busy = model.stations[name], performance.stations[name].utilization
        update = {
            "utilization": loads[name] * ((figures.utilization or 0) / busy if busy else 1),  # A class has its share.
            "servers_needed": None if own.rates else math.floor(loads[name] * own.capacity + _ROUNDING) + 1,
            "wait_probability": 1.0,
        }
        return figures.model_copy(update=unbounded | update)

    def part(figures: Performance) -> Performance:
        stuck = {name: station(name, each) for name, each in figures.stations.items() if name in loads}
        return figures.model_copy(update=unbounded | {"stations": figures.stations | stuck}) if stuck else figures

    return part(performance).model_copy(update={"classes": {n: part(c) for n, c in performance.classes.items()}})
