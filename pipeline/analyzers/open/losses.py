"""What the lossy stations of a network lose, by Erlang's formulas."""

import math

import numpy as np

from ...core.arrays import Floats
from ...model.flows import Steps
from ..station.impatience import Losses, losses
from ..station.laws import law_of


def losses_at(steps: Steps, lumps: Floats, index: int, rate: Floats) -> Losses:
    """The rows of `lumps` are each station's peakedness and variability. `rate` is the arrivals at every step.

    The losses are those of one replica of the station's pool.
    """
    station, own = steps.stations[index], steps.in_pool(index)
    rates = [float(rate[group].sum()) / station.replicas for group in steps.by_priority(index)]
    return losses(
        rates,
        mean=float(rate[own] @ steps.holding[own]) / math.fsum(rates) / station.replicas,
        servers=max(1, round(steps.capacity[index] / station.replicas)),
        patience=law_of(station.patience_in_line) if station.patience_in_line else None,
        room=station.waiting_room,
        peakedness=float(lumps[0, steps.pool[index]]),
        variability=float(lumps[1, steps.pool[index]]),
    )


def shares_served(steps: Steps, lumps: Floats, index: int, rate: Floats) -> Floats:
    """For each step at the station."""
    passed = np.ones(len(rate))
    for group, fate in zip(steps.by_priority(index), losses_at(steps, lumps, index, rate).fates, strict=True):
        passed[group] = max(1 - fate.abandoned - fate.rejected, 0)
    return passed[steps.at[index]]
