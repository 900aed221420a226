"""From a station's congestion to the times of each kind of visit, under its own discipline."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.erlang import erlang_c
from ...model.flows import Flows
from ...model.station import Station
from ..station import sums
from ..station.impatience import Losses
from ..station.laws import ZERO, Law, delay_law, law_of, mixture, product
from ..station.slowdown import birth_death, number_present, slowed
from .aggregate import Network
from .batch_bounds import batch_delays
from .congestion import Congestion


@dataclass(slots=True)
class Visit:
    """One step's figures. Times are those of served visits, and None in a queue that grows without end."""

    service: Law
    wait: Law | None = None
    response: Law | None = None
    wait_probability: float = 1.0
    abandoned: float = 0.0
    rejected: float = 0.0
    number: float = math.inf  # Mean, waiting or in service.


class _Queue(NamedTuple):
    """One station's row of the congestion and the network."""

    servers: float
    utilization: float
    load: float
    arrival_scv: float
    service_scv: float
    peakedness: float
    wait: float
    probability: float
    delay_scv: float
    batched: float
    batch_delay: float


def lumps(network: Network, congestion: Congestion) -> Floats:
    """Two rows: the peakedness of each station's traffic, and its queue over the Markov one."""
    spread = congestion.felt_scv + congestion.service_scv
    return np.array([congestion.peakedness, spread / np.where(network.sharing, 1 + congestion.service_scv, 2)])


def visits_at(
    flows: Flows, lost: dict[int, Losses], network: Network, congestion: Congestion
) -> tuple[list[Visit], list[float]]:
    """The figures of every step, and the variance of the number at every pool, under its first station."""
    steps = flows.steps
    visits = [Visit(law_of(service)) for service in steps.service]
    served, replicas = flows.rate * flows.passed, network.replicas
    columns = (
        network.servers_per_queue, network.utilization, steps.by_pool(flows.rate * steps.holding) / replicas,
        congestion.felt_scv, congestion.service_scv, congestion.peakedness, congestion.wait, congestion.probability,
        congestion.delay_scv, *batch_delays(network),
    )  # fmt: skip
    rows, throughput = np.array(columns).T.tolist(), (steps.by_pool(served) / replicas).tolist()
    variability = lumps(network, congestion)[1].tolist()
    variances = [0.0] * len(rows)
    for index in np.unique(steps.pool).tolist():
        station, queue = steps.stations[index], _Queue(*rows[index])
        own = [visits[step] for step in steps.in_pool(index)]
        if station.slows_down and queue.load and not station.servers:
            variance = _crowded(station, queue, variability[index], own)
        elif queue.load == 0 or queue.servers == math.inf:
            for visit in own:
                visit.wait, visit.wait_probability = ZERO, 0.0
            variance = queue.peakedness * queue.load
        elif index in lost:
            variance = _lossy(flows, index, lost[index], visits)
        elif station.slows_down:
            queue, variance = _slowed_in_line(station, queue, throughput[index], own)
            _in_line(flows, index, queue, throughput[index], visits)
        elif not network.sharing[index]:
            variance = _in_line(flows, index, queue, throughput[index], visits)
        else:
            variance = _shared(station, queue, variability[index], own) if queue.utilization < 1 else math.inf
        variances[index] = variance * station.replicas
    pending = [(visit, visit.wait) for visit in visits if visit.wait and not visit.response]
    responses = sums.add([wait for _, wait in pending], [visit.service for visit, _ in pending])
    for (visit, _), response in zip(pending, responses, strict=True):
        visit.response = response
    for visit, rate in zip(visits, served.tolist(), strict=True):
        if visit.response and visit.number == math.inf:
            visit.number = rate * visit.response.mean
    for index, station in enumerate(steps.stations):
        for step in steps.at[index] if station.pickup else ():
            variances[steps.pool[index]] += _pick_up(visits[step], station.pickup, float(flows.rate[step]))
    return visits, variances


def _pick_up(visit: Visit, pickup: float, rate: float) -> float:
    """Put a constant delay ahead of the queue. It holds a Poisson number of jobs, whose mean is returned."""
    visit.wait = visit.wait and visit.wait.scaled(1, shift=pickup)
    visit.response = visit.response and visit.response.scaled(1, shift=pickup)
    visit.wait_probability = 1.0
    visit.number += rate * pickup
    return rate * pickup


def _waiting(mean: float, probability: float, scv: float) -> Law:
    return delay_law(mean / probability, scv).sometimes(probability) if mean > 0 and probability > 0 else ZERO


def _in_line(flows: Flows, index: int, queue: _Queue, served: float, visits: list[Visit]) -> float:
    """First come, first served within each priority."""
    steps, probability = flows.steps, queue.probability if queue.utilization < 1 else 1.0
    groups = steps.by_priority(index)
    above = 0.0
    for group in groups:
        if flows.stuck[group[0]]:
            return math.inf
        mean, scv = queue.wait, queue.delay_scv
        if len(groups) > 1:
            through = above + float(flows.rate[group] @ steps.holding[group] / steps.capacity[index])
            mean = _priority_wait(queue, probability * queue.utilization / served, above, through)
            # The wait is a busy period of the higher priorities, started by the work that the job finds.
            scv += 2 * above * (1 - through) / (1 - above)
            above = through
        wait = _waiting(mean, probability, scv)
        for step in group:
            visits[step].wait, visits[step].wait_probability = wait, probability if wait.mean else 0.0
    return _number_variance(queue, served * queue.wait)


def _slowed_in_line(station: Station, queue: _Queue, served: float, visits: list[Visit]) -> tuple[_Queue, float]:
    """The queue and the variance of the number present, where service is quicker while some servers are idle.

    `queue` is that of servers which are always as slow as under a long queue. Its delays hold, but fewer meet them.
    """
    factor, variance = station.stretch, math.inf
    if queue.utilization < 1:
        chain, markov = slowed(station, queue.load / station.stretch), erlang_c(queue.servers, queue.load)
        fewer = chain.full / markov if markov else 0.0
        queue = queue._replace(wait=queue.wait * fewer, probability=min(queue.probability * fewer, 1))
        # Bursts put jobs in company more often than the chain does, and smooth traffic less often.
        factor = chain.factor + (factor - chain.factor) * (queue.probability - chain.full) / max(1 - chain.full, 1e-12)
        ends = sorted([float(station.slowdowns(np.ones(1))[0]), chain.factor, station.stretch])
        factor = min(max(factor, ends[0]), ends[-1])
        in_service, waiting = queue.load / station.stretch * factor, chain.full / (1 / queue.utilization - 1)
        variance = chain.variance * ((in_service + served * queue.wait) / (in_service + waiting)) ** 2
    for visit in visits:
        visit.service = visit.service.scaled(factor)
    return queue, variance


def _crowded(station: Station, queue: _Queue, variability: float, visits: list[Visit]) -> float:
    """Unlimited servers that slow each other down. Nobody waits, and all the slowdown is service."""
    if queue.utilization >= 1:
        return math.inf
    chain, alone = slowed(station, queue.load), float(station.slowdowns(np.ones(1))[0])
    factor = alone + (chain.factor - alone) * (variability if chain.factor > alone else 1)
    for visit in visits:
        visit.wait, visit.wait_probability, visit.service = ZERO, 0.0, visit.service.scaled(factor)
    return chain.variance * (factor / chain.factor) ** 2


def _priority_wait(queue: _Queue, turnover: float, above: float, through: float) -> float:
    """Cobham's formula, for the priority that takes the utilisation from `above` to `through`.

    `turnover` is the chance of waiting times the mean time between departures while the servers are busy.
    """
    residual = turnover * (1 + (queue.service_scv - 1) / (2 * queue.servers))  # Until a server comes free.
    if queue.utilization >= 1:
        return residual / ((1 - above) * (1 - through))
    # Bursts add to that, mostly for the low priorities. Sharing it out like this conserves the waiting work.
    whole = queue.wait * (1 - queue.utilization)
    bursts = max(whole - residual, 0) / queue.utilization**2
    own = (min(residual, whole) + bursts * through**2) / (1 - through)
    return (own + bursts * above * (above + through)) / (1 - above)


def _number_variance(queue: _Queue, waiting: float) -> float:
    """Whitt (1983): eqs. 63-66 for one server, and for more the SCV of M/M/m (eq. 71)."""
    busy, load, delayed = queue.utilization, queue.load, queue.probability
    if queue.servers == 1:
        wait_scv = (queue.delay_scv + 1 - delayed) / delayed if delayed > 0 else 0
        poisson = waiting + busy + busy**2 * queue.service_scv + waiting**2 * wait_scv
        return poisson * (1 - busy + delayed) / max(1 - delayed + busy, 1e-6)
    markov = erlang_c(queue.servers, load)
    length = markov * busy / (1 - busy)
    variance = length * (1 + busy) / (1 - busy) - length**2 + load * (1 + markov)
    return variance * ((load + waiting) / (load + length)) ** 2


def _lossy(flows: Flows, index: int, losses: Losses, visits: list[Visit]) -> float:
    steps = flows.steps
    for group, fate in zip(steps.by_priority(index), losses.fates, strict=True):
        delayed = 1 - fate.wait.share_within(0)
        for step in group:
            visit = visits[step]
            visit.wait, visit.wait_probability = fate.wait, delayed
            visit.abandoned, visit.rejected = fate.abandoned, fate.rejected
            visit.number = float(flows.rate[step] * (fate.queue_time + flows.passed[step] * visit.service.mean))
        if steps.stations[index].discipline == "processor_sharing":
            holding = float(np.average(steps.holding[group], weights=flows.rate[group]))
            _slow_down([visits[step] for step in group], fate.wait.mean / holding, delayed)
            for step in group:
                visits[step].number = math.inf
    return losses.number_variance


def _shared(station: Station, queue: _Queue, variability: float, visits: list[Visit]) -> float:
    """Processor sharing and load-dependent rates: a birth-and-death chain, whatever the shape of service times."""
    if station.rates:
        present, crowded, variance = _birth_death(station, queue.load)
        slowdown = present / queue.load - 1
    else:
        crowded = erlang_c(queue.servers, queue.load)
        slowdown = crowded / (queue.servers - queue.load)
        markov = queue._replace(service_scv=1, probability=crowded, delay_scv=1)
        variance = _number_variance(markov, slowdown * queue.load)
    if slowdown < 0:  # The station speeds up with company.
        for visit in visits:
            visit.service = visit.service.scaled(1 + slowdown)
    _slow_down(visits, max(slowdown, 0) * variability + queue.batch_delay, crowded + (1 - crowded) * queue.batched)
    return variance * ((1 + max(slowdown, 0) * variability) / (1 + max(slowdown, 0))) ** 2


def occupancy(station: Station, load: float) -> tuple[Floats, float]:
    """At a load-dependent station: the shares of time with 0, 1, ... present, and the ratio of those that follow."""
    return birth_death(station.speeds(len(station.rates)), load)


def _birth_death(station: Station, load: float) -> tuple[float, float, float]:
    """The mean number present, the chance that an arrival is slowed, and the variance of the number."""
    shares, onward = occupancy(station, load)
    mean, variance = number_present(shares, onward)
    hindered = station.speeds(len(shares)) < np.arange(1, len(shares) + 1) * (1 - 1e-9)
    return mean, float(shares @ hindered + shares[-1] * onward / (1 - onward)), variance


def _slow_down(visits: list[Visit], slowdown: float, crowded: float) -> None:
    """Stretch each service time by a random factor of mean 1 + slowdown. The stretch counts as the wait.

    The factor's variance gives the response of M/M/1 with processor sharing its SCV, (2 + rho) / (2 - rho).
    """
    if slowdown < 1e-12 or crowded < 1e-12:
        for visit in visits:
            visit.wait, visit.wait_probability = ZERO, 0.0
        return
    probability = 2 * crowded / (1 + crowded)  # A job is also slowed by those that come after it.
    lost = slowdown / (1 + slowdown)
    scv = min(max(probability * (1 + 1 / (lost * (2 - lost))) - 1, 0.5), 2)
    extra = delay_law(slowdown / probability, scv)
    for visit in visits:
        visit.wait, visit.wait_probability = product(extra, visit.service).sometimes(probability), probability
        stretched = product(extra.scaled(1, shift=1), visit.service)
        visit.response = mixture([visit.service, stretched], [1 - probability, probability])
