"""Service demands, the bottleneck and the asymptotic bounds of a closed model, for one population at a time."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.errors import require_known
from ...model.network import Model
from ...model.station import Station
from ..station.slowdown import replica_speeds
from .network import Network, read


@dataclass(frozen=True)
class Bounds:
    demands: dict[str, float]  # Seconds of service per job.
    bottleneck: str | None  # None where every station has unlimited servers.
    knee: float | None  # The population at which the two upper bounds on throughput cross.
    throughput: tuple[float | None, float]  # Lowest and highest, at the population's present size.
    response: tuple[float, float | None]


def bounds(model: Model, name: str) -> Bounds:
    return of_network(read(model), population_index(model, name))


def population_index(model: Model, name: str) -> int:
    names = [population.name for population in model.populations]
    require_known("population", name, names, "The model")
    return names.index(name)


def of_network(network: Network, row: int) -> Bounds:
    """At best a job meets nobody or the bottleneck never rests. At worst it meets everybody everywhere."""
    demand, size, think = network.demand[row], int(network.sizes[row]), float(network.think[row])
    names, share = list(network.model.stations), network.critical_share
    least, most = np.ones(len(names)), np.ones(len(names))
    for index in network.queues:
        least[index], most[index] = network.stretch_range(index)
    fastest = float(network.latency[row] + demand @ (least * share))
    slowest = float(network.latency[row] + demand @ (most * np.maximum(share, 1)))
    load = demand / [_peak_speed(*each) for each in zip(network.stations, network.speeds, strict=True)]
    gap = float(load.max())  # The least mean time between jobs.
    shortest = max(fastest, size * gap - think)
    # Where classes queue in order with unlike service, one may wait far longer than its own demand suggests.
    longest = None if len(network.sizes) > 1 and (network.irregular or network.ranked) else max(slowest, shortest)
    return Bounds(
        demands=dict(zip(names, network.apart.demand[row].tolist(), strict=True)),
        bottleneck=names[load.argmax()] if gap else None,
        knee=(fastest + think) / gap if gap else None,
        throughput=(None if longest is None else size / (longest + think), size / (shortest + think)),
        response=(shortest, longest),
    )


def _peak_speed(station: Station, speeds: Floats) -> float:
    if station.slows_down:  # At its best, over more company than these users can give it.
        most = station.replica_sizes[0]
        if not most:
            return max(station.capacity, speeds.max(initial=0))
        return float(replica_speeds(station, most).max()) * station.replicas
    return max(station.rates) * station.service.mean if station.rates else station.servers or math.inf
