"""What an open-network prediction had to assume, and whether its means are exact."""

from collections.abc import Iterator

import numpy as np

from ...model.arrivals import Arrival
from ...model.flows import Flows
from ...model.overload import Overload
from ...results import notices
from ...results.metrics import Notice
from .aggregate import Network
from .stations import occupancy

_OFTEN = 0.01


def _poisson(arrival: Arrival) -> bool:
    plain = arrival.scv == 1 and arrival.shape != "lognormal" and arrival.mean_batch == 1
    curves = (arrival.idc, arrival.idw, arrival.idi, arrival.variability)
    return plain and not (arrival.values or arrival.cycle or arrival.mmpp or any(curves))


def _markov(flows: Flows, index: int) -> bool:
    """Every visit holds a server for the same exponential time."""
    steps = flows.steps
    services = [steps.service[step] for step in steps.in_pool(index)]
    return not any(steps.stations[steps.station[step]].wrap_up for step in steps.in_pool(index)) and all(
        each.scv == 1 and each.shape not in ("lognormal", "empirical") and each.mean == services[0].mean
        for each in services
    )


def is_exact(flows: Flows, network: Network) -> bool:
    """Whether the means are exact: a product-form network that may end in M/G/1 queues, or one Erlang station."""
    steps = flows.steps
    if flows.stuck.any() or not all(
        _poisson(stream.arrival) and not stream.arrival.profile for stream in network.streams
    ):
        return False
    feeds = np.bincount(network.source, minlength=len(steps.at)) > 0
    for station, index in zip(steps.stations, steps.pool.tolist(), strict=True):
        if not (own := steps.in_pool(index)):
            continue
        if station.schedule or station.service_idc or station.multiplier != 1 or network.in_turn[index]:
            return False
        markov, ranked, loops = _markov(flows, index), len(steps.by_priority(index)) > 1, network.returning[index] > 0
        if steps.lossy[index]:
            exact = markov and not feeds[index] and not ranked and len(steps.station) == len(own)
        elif station.slows_down:
            exact = (markov and not ranked) or not station.servers
        elif network.utilization[index] == 0:
            exact = True
        elif station.rates:
            exact = not station.wrap_up and not ranked and (markov or station.discipline == "processor_sharing")
        elif station.discipline == "processor_sharing":
            exact = not station.wrap_up
        elif markov and not ranked:
            exact = True
        else:
            solved = markov or station.servers == station.replicas
            # Flows between stations on a loop are not Poisson, but those that leave a product-form network are.
            exact = solved and not feeds[index] and not (loops and (len(own) > 1 or station.wrap_up or station.pickup))
        if not exact:
            return False
    return True


def caveats(overload: Overload, network: Network, *, exact: bool) -> Iterator[Notice]:
    flows = overload.flows
    steps = flows.steps
    used = [(index, steps.names[index], steps.stations[index]) for index, own in enumerate(steps.at) if own]
    index, _, first = used[0]
    plain = _markov(flows, index) and first.discipline == "fcfs" and not first.rates and not network.returning[index]
    if exact and not (plain and len(used) == 1 and not first.slows_down):
        yield notices.APPROXIMATE_PERCENTILES()
    yield from notices.HIDDEN_OVERLOAD.about(overload.hidden)
    yield from notices.UNUSED_PATIENCE.about(
        name for _, name, station in used if station.patience and station.is_shared
    )
    yield from notices.APPROXIMATE_LOSSES.about(name for index, name, _ in used if steps.lossy[index] and not exact)
    yield from notices.SHARED_CAPACITY.about(name for _, name, station in used if station.is_shared)
    yield from notices.MULTIPLIED_JOBS.about(name for _, name, station in used if station.multiplier != 1)
    yield from notices.BEYOND_COVERED.about(name for index, name, _ in used if _beyond_covered(network, index) > _OFTEN)


def _beyond_covered(network: Network, index: int) -> float:
    """The share of time with more present than a load-dependent station's rates cover."""
    station = network.stations[index]
    if not station.rates or not station.covered or network.utilization[index] == 0:
        return 0
    if network.utilization[index] >= 1:
        return 1
    shares, onward = occupancy(station, network.utilization[index] * station.capacity)
    past_table = shares[-1] * onward ** max(station.covered + 2 - len(shares), 1) / (1 - onward)
    return float(shares[station.covered + 1 :].sum() + past_table)
