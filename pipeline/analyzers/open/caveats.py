"""What an open-network prediction had to assume, and whether its means are exact."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Bools
from ...model.arrivals import Arrival
from ...model.flows import Flows
from ...model.overload import Overload
from ...model.station import Station
from ...results import notices
from ...results.metrics import Notice
from .aggregate import Network
from .stations import occupancy

_OFTEN = 0.01


def is_renewal(arrival: Arrival) -> bool:
    """Its intervals, or those between its batches, are independent, and the model gives their law."""
    return not any((arrival.cycle, arrival.mmpp, arrival.idc, arrival.idw, arrival.idi, arrival.variability))


def is_poisson(arrival: Arrival) -> bool:
    exponential = arrival.scv == 1 and arrival.shape != "lognormal" and not arrival.values
    return exponential and arrival.mean_batch == 1 and is_renewal(arrival)


def is_markov(flows: Flows, index: int) -> bool:
    """Every visit holds a server for the same exponential time."""
    steps = flows.steps
    services = [steps.service[step] for step in steps.in_pool(index)]
    return not any(steps.stations[steps.station[step]].wrap_up for step in steps.in_pool(index)) and all(
        each.scv == 1 and each.shape not in ("lognormal", "empirical") and each.mean == services[0].mean
        for each in services
    )


def exact_stations(network: Network, solved: frozenset[int]) -> Bools:
    """Those whose means are exact: a product-form network, M/G/1 and Erlang queues behind it, and the `solved`."""
    flows, steps, size = network.flows, network.flows.steps, len(network.rate)
    if flows.stuck.any() or any(stream.arrival.profile for stream in network.streams):
        return np.zeros(size, bool)
    exact, _, poisson = _in_poisson_traffic(network)
    poisson[[index for index in solved if _is_one_plain_line(network, index)]] = True
    return np.asarray((exact & poisson)[steps.pool])


def passing_poisson(network: Network) -> Bools:
    """The stations that are fed Poisson traffic and pass it on."""
    _, reversible, poisson = _in_poisson_traffic(network)
    return reversible & poisson


def _in_poisson_traffic(network: Network) -> tuple[Bools, Bools, Bools]:
    """By station: the two answers of `_given_poisson`, and whether each of its queues is fed such traffic."""
    steps, size = network.flows.steps, len(network.rate)
    exact, reversible = np.ones((2, size), bool)
    for station, index in zip(steps.stations, steps.pool.tolist(), strict=True):
        if steps.in_pool(index):
            own, passes_poisson = _given_poisson(network, station, index)
            exact[index], reversible[index] = exact[index] and own, reversible[index] and passes_poisson
    disturbed = np.zeros(size, bool)
    disturbed[[stream.station for stream in network.streams if not is_poisson(stream.arrival)]] = True
    disturbed[network.target[~reversible[network.source]]] = True
    while not disturbed[behind := network.target[disturbed[network.source]]].all():
        disturbed[behind] = True
    return exact, reversible, ~disturbed & ~(network.in_turn & (network.rate > 0))


def _is_one_plain_line(network: Network, index: int) -> bool:
    steps = network.flows.steps
    special = steps.lossy[index] or network.sharing[index] or network.stations[index].slows_down
    return not special and len(steps.by_priority(index)) == 1


def _given_poisson(network: Network, station: Station, index: int) -> tuple[bool, bool]:
    """Whether a station that is fed Poisson traffic is solved exactly, and whether its departures are Poisson too."""
    steps, markov = network.flows.steps, is_markov(network.flows, index)
    own, ranked, loops = steps.in_pool(index), len(steps.by_priority(index)) > 1, network.returning[index] > 0
    if station.schedule or station.service_idc or station.service_variability:
        return False, False
    if steps.lossy[index]:
        return markov and not ranked, False
    if station.slows_down:
        reversible = (markov and not ranked) or not station.servers
    elif network.utilization[index] == 0:
        reversible = True
    elif station.is_shared:
        reversible = not station.wrap_up and not ranked and (markov or station.discipline == "processor_sharing")
    elif not (reversible := markov and not ranked):
        # Flows between stations on a loop are not Poisson, but those that leave a product-form network are.
        known = markov or station.servers == station.replicas
        return known and not (loops and (len(own) > 1 or station.wrap_up or station.pickup or station.transit)), False
    return reversible, reversible and station.multiplier == 1 and not network.in_turn[index]


def caveats(overload: Overload, network: Network, *, exact: bool) -> Iterator[Notice]:
    flows = overload.flows
    steps = flows.steps
    used = [(index, steps.names[index], steps.stations[index]) for index, own in enumerate(steps.at) if own]
    index, _, first = used[0]
    plain = is_markov(flows, index) and first.discipline == "fcfs" and not first.rates and not network.returning[index]
    if exact and not (plain and len(used) == 1 and not first.slows_down and network.streams[0].arrival.mean_batch == 1):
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
