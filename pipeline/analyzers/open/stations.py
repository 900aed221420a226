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
    """The figures of every step, and the variance of the number at every station."""
    steps = flows.steps
    visits = [Visit(law_of(service)) for service in steps.service]
    work = flows.rate * steps.holding
    columns = (
        network.servers, network.utilization, steps.by_station(work), congestion.felt_scv, congestion.service_scv,
        congestion.peakedness, congestion.wait, congestion.probability, congestion.delay_scv, *batch_delays(network),
    )  # fmt: skip
    rows, served = np.array(columns).T.tolist(), flows.rate * flows.passed
    throughput = steps.by_station(served).tolist()
    variability = lumps(network, congestion)[1]
    variances = []
    for index, (station, own, row) in enumerate(zip(steps.stations, steps.at, rows, strict=True)):
        queue = _Queue(*row)
        if queue.load == 0 or queue.servers == math.inf:
            for step in own:
                visits[step].wait, visits[step].wait_probability = ZERO, 0.0
            variances.append(queue.peakedness * queue.load)
        elif index in lost:
            variances.append(_lossy(flows, index, lost[index], visits))
        elif not network.sharing[index]:
            variances.append(_in_line(flows, index, queue, throughput[index], visits))
        elif queue.utilization < 1:
            variances.append(_shared(station, queue, float(variability[index]), [visits[step] for step in own]))
        else:
            variances.append(math.inf)
    pending = [(visit, visit.wait) for visit in visits if visit.wait and not visit.response]
    responses = sums.add([wait for _, wait in pending], [visit.service for visit, _ in pending])
    for (visit, _), response in zip(pending, responses, strict=True):
        visit.response = response
    for visit, rate in zip(visits, served.tolist(), strict=True):
        if visit.response and visit.number == math.inf:
            visit.number = rate * visit.response.mean
    for index, station in enumerate(steps.stations):
        for step in steps.at[index] if station.pickup else ():
            variances[index] += _pick_up(visits[step], station.pickup, float(flows.rate[step]))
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
            through = above + float(flows.rate[group] @ steps.holding[group]) / queue.servers
            mean = _priority_wait(queue, probability * queue.utilization / served, above, through)
            # The wait is a busy period of the higher priorities, started by the work that the job finds.
            scv += 2 * above * (1 - through) / (1 - above)
            above = through
        wait = _waiting(mean, probability, scv)
        for step in group:
            visits[step].wait, visits[step].wait_probability = wait, probability if wait.mean else 0.0
    return _number_variance(queue, served * queue.wait)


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
    speeds = station.speeds(len(station.rates))
    logs = np.concatenate([[0], np.log(load / speeds).cumsum()])
    weights, onward = np.exp(logs - logs.max()), float(load / speeds[-1])
    return weights / (weights.sum() + weights[-1] * onward / (1 - onward)), onward


def _birth_death(station: Station, load: float) -> tuple[float, float, float]:
    """The mean number present, the chance that an arrival is slowed, and the variance of the number."""
    shares, onward = occupancy(station, load)
    present = np.arange(len(shares))
    tail, beyond = shares[-1] * onward / (1 - onward), present[-1] + 1 / (1 - onward)
    mean = shares @ present + tail * beyond
    variance = shares @ (present - mean) ** 2 + tail * ((beyond - mean) ** 2 + onward / (1 - onward) ** 2)
    slowed = station.speeds(len(shares)) < (present + 1) * (1 - 1e-9)
    return float(mean), float(shares @ slowed + tail), float(variance)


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
        slowed = product(extra.scaled(1, shift=1), visit.service)
        visit.response = mixture([visit.service, slowed], [1 - probability, probability])
