"""RQNA's waits beyond its paper.

The bound of eq. 13 treats the backlog as Gaussian, which holds in heavy traffic. In light traffic a wait comes from
a job or two ahead, and the queue of the renewal stream with the same IDC is far nearer the truth. Neither knows how
large a rare burst is. Where the model says, the wait is corrected by a reference queue that can be solved exactly.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...model.arrivals import Arrival
from ...model.chains import solve_flow
from ...model.dispersion import arrival_idc, mmpp_phases
from ..station import bursts, renewal, robust
from ..station.laws import unit_law
from ..station.robust import Queues, Waits
from .aggregate import Network
from .caveats import is_markov, is_renewal
from .own_routes import OwnRoutes

MOST_SERVERS = 256  # For formulas whose cost grows with them.
_UNLIKE = 0.3  # The relative distance at which an IDC is no longer that stream's. A judgement.
_NEGLIGIBLE = 1e-6  # Of a service time. A ratio of smaller waits is rounding error.


class Solved(NamedTuple):
    wait: float  # In service times.
    probability: float


def bound_weight(utilization: Floats, renewed: Floats) -> Floats:
    """It rises from 0 to 1, through a half at a utilisation of 0.6. The form was chosen on simulated networks."""
    return (1 - renewed) * utilization**3 / (utilization**3 + 3 * (1 - utilization) ** 3)


def refined_waits(t: Floats, idw: Floats, queues: Queues, renewed: Floats) -> Waits:
    """`renewed` is how nearly each queue's arrivals are known to be a renewal stream."""
    bound = robust.waits(t, idw, queues)
    busy, servers, scv = queues.utilization, queues.servers, queues.service_scv
    spread = renewal.felt_idw(t, idw, utilization=busy, mean=queues.mean / servers, service_scv=scv)
    pooled = bound.pooled.copy()
    for row in np.flatnonzero((servers > 1) & (servers <= MOST_SERVERS)).tolist():
        mean, count = float(queues.mean[row]), round(servers[row])
        rate = busy[row] * count / mean
        stream = renewal.of_idc(t, np.maximum(idw[row] - scv[row], 0), rate)
        probability, delay = renewal.markov_service(stream, rate=rate, mean=mean, servers=count)
        pooled[row] = min(probability / max(1 - mean / count / delay, 1e-12), 1)
    weight = bound_weight(busy, renewed)
    return Waits(
        weight * bound.wait + (1 - weight) * robust.wait_of(spread, pooled, queues),
        weight * bound.felt_scv + (1 - weight) * np.maximum(spread - scv, 0),
        bound.time_scale,
        weight * bound.pooled + (1 - weight) * pooled,
    )


def lone_stream(network: Network, station: int) -> Arrival | None:
    """The stream that brings a station all its jobs."""
    numbers = network.streams_at.get(station, ())
    return network.streams[numbers[0]].arrival if len(numbers) == 1 and station not in network.target else None


def stream_shares(network: Network, own: OwnRoutes | None) -> Floats:
    """By station and stream: the share of the stream's jobs that come there."""
    if own:
        return np.asarray(np.minimum(own.reach[0], 1))
    onward = network.share * (network.passed * network.multiplier)[network.source]
    entries = np.zeros((len(network.rate), len(network.streams)))
    entries[[each.station for each in network.streams], np.arange(len(network.streams))] = 1
    return np.minimum(solve_flow(network.source, network.target, onward, entries), 1)


def renewal_likeness(network: Network, t: Floats, streams: Floats, excess: Floats, shares: Floats) -> Floats:
    """By station: 1 where its arrivals have the IDC of one renewal stream's share, down to 0 where they differ."""
    brought = shares * [each.arrival.rate * is_renewal(each.arrival) for each in network.streams]
    main, stations = brought.argmax(axis=1), np.arange(len(brought))
    own = shares[stations, main, None] * streams[main]
    felt = t >= (network.mean / network.servers_per_queue)[:, None] / 4
    unlike = (np.abs(excess - own) * felt).max(axis=1) / np.maximum((np.abs(own) * felt).max(axis=1), 1e-9)
    unlike += np.abs(network.per_arrival(brought[stations, main], stations) - 1)
    return np.asarray(np.clip(1 - unlike / _UNLIKE, 0, 1))


def solved_exactly(network: Network, station: int) -> Solved | None:
    """GI/M/m, also with immediate feedback, and at a replica: its share of a renewal stream is one too."""
    stream, given = lone_stream(network, station), network.stations[station]
    steps = network.flows.steps
    if not stream or not is_renewal(stream) or stream.mean_batch > 1 or not is_markov(network.flows, station):
        return None
    if steps.lossy[station] or given.service_idc or given.service_variability or network.servers[station] % 1:
        return None
    if network.returning[station] and (len(steps.in_pool(station)) > 1 or given.pool or given.pickup or given.transit):
        return None
    if network.in_turn[station]:
        renewals = renewal.of_intervals(stream.interval, together=given.replicas)
    else:
        renewals = renewal.of_intervals(stream.interval, share=1 / given.replicas)
    mean, servers = float(network.mean[station]), round(network.servers_per_queue[station])
    probability, delay = renewal.markov_service(renewals, rate=stream.rate / given.replicas, mean=mean, servers=servers)
    return Solved(probability * delay / mean, probability)


def burst_factors(
    network: Network, t: Floats, excess: Floats, shares: Floats, renewed: Floats, queues: dict[int, Queues]
) -> Floats:
    """By station: how many times longer its wait is than the IDC tells, given the shape of its largest bursts.

    The reference queue has exponential service, and Poisson traffic beside the one bursty stream. Its error carries
    over as far as the station's own `excess` is like the reference's.
    """
    factors, known = np.ones(len(network.rate)), [_has_known_bursts(each.arrival) for each in network.streams]
    if not any(known):
        return factors
    streams, reach = list(compress(network.streams, known)), shares[:, known]
    for station, queue in queues.items():
        if network.servers[station] > MOST_SERVERS or network.servers[station] % 1 or network.replicas[station] > 1:
            continue
        brought = reach[station] * [each.arrival.rate for each in streams]
        arrival, share = streams[brought.argmax()].arrival, float(reach[station, brought.argmax()])
        if not arrival.mmpp:
            arrival = Arrival(rate=arrival.rate, batch=arrival.batch)
        mean, servers = float(queue.mean[0]), round(queue.servers[0])
        load = float(queue.utilization[0]) * servers
        part = min(share * arrival.rate * mean / load, 1)  # Of the station's jobs.
        if not part:
            continue
        own = part * share * (arrival_idc(arrival, t) - 1)
        lump = robust.peakedness(t, 1 + own, unit_law("exponential", 1).scaled(mean))
        alike = queue._replace(service_scv=np.ones(1), lump=np.array([lump]))
        told = refined_waits(t, 2 + own[None], alike, renewed[[station]])
        true = _reference(arrival, share, mean)(part * load, load, servers)
        at = math.log(max(float(told.time_scale[0]), mean))
        low, high = sorted(float(np.interp(at, np.log(t), each)) for each in (own, excess[station]))
        likeness = max(low, 0) / high if high > 0 else 0
        factors[station] = ((true + _NEGLIGIBLE) / (told.wait[0] + _NEGLIGIBLE)) ** likeness
    return factors


def _has_known_bursts(arrival: Arrival) -> bool:
    return not (arrival.idc or arrival.idw) and bool(arrival.mmpp) != (arrival.mean_batch > 1)


def _reference(arrival: Arrival, share: float, mean: float) -> Callable[[float, float, int], float]:
    """From the load of a random `share` of the stream, the whole load and the servers, to the wait."""
    return partial(_modulated, arrival, mean) if arrival.mmpp else partial(_batched, arrival, share)


def _modulated(arrival: Arrival, mean: float, own: float, load: float, servers: int) -> float:
    assert arrival.mmpp
    rates, generator, _ = mmpp_phases(arrival.mmpp)
    pace = arrival.rate / arrival.mmpp.mean_rate * mean
    return bursts.modulated_wait(rates * own / arrival.mmpp.mean_rate + max(load - own, 0), generator * pace, servers)


def _batched(arrival: Arrival, share: float, own: float, load: float, servers: int) -> float:
    sizes, spare = np.divmod(np.array(arrival.batch) * share, 1)  # What is left of each batch, on average.
    counts = np.bincount(np.append(sizes, sizes + 1).astype(int), np.append(1 - spare, spare))
    larger = counts[:0:-1].cumsum()[::-1]
    larger *= own / larger.sum()
    larger[0] += max(load - own, 0)
    return bursts.batch_wait(larger, servers)
