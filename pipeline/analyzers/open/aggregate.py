"""The network as one typical job sees it: the classes merged, and immediate feedback folded into service."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.distributions import Distribution
from ...model.arrivals import Arrival
from ...model.flows import Flows
from ...model.station import Station


@dataclass(frozen=True)
class Stream:
    arrival: Arrival
    station: int
    service: Distribution  # Of its own jobs, at that station.


@dataclass(frozen=True)
class Network:
    """Per station, apart from the edges. A job's immediate returns count as one long visit (Whitt 1983, eq. 16)."""

    names: list[str]
    stations: list[Station]
    streams: list[Stream]
    rate: Floats
    external: Floats
    passed: Floats  # The share of arrivals that is served.
    multiplier: Floats
    source: Ints
    target: Ints
    share: Floats  # Per edge: of the jobs that leave its source.
    returning: Floats  # The share of visits that were folded into the one before.
    mean: Floats  # The time that a server is held, its SCV, and its third moment over the cubed mean.
    scv: Floats
    third: Floats
    servers: Floats  # Infinite where they are unlimited.
    utilization: Floats  # By the jobs that are served, so at most 1.
    sharing: Bools  # The jobs present share the capacity, so the shape of service times hardly matters.
    shapes: list[Distribution]  # For each station, a distribution with the shape of one visit's holding time.

    def per_arrival(self, rates: Floats, stations: Ints) -> Floats:
        """`rates` as shares of the arrivals at `stations`."""
        return ratio(rates, self.rate[stations])

    @cached_property
    def streams_at(self) -> dict[int, list[int]]:
        """The numbers of the streams that enter at each station."""
        numbers: dict[int, list[int]] = {}
        for number, stream in enumerate(self.streams):
            numbers.setdefault(stream.station, []).append(number)
        return numbers

    @cached_property
    def inflow(self) -> Floats:
        """Per edge: its share of the arrivals at its target (eq. 22)."""
        return self.per_arrival((self.rate * self.passed * self.multiplier)[self.source] * self.share, self.target)


def ratio(top: Floats, bottom: Floats, otherwise: float = 0) -> Floats:
    """top / bottom, or `otherwise` where there is nothing to divide by."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def aggregate(flows: Flows) -> Network:
    """Whitt (1983), eqs. 3-9 and 16."""
    steps = flows.steps
    count = len(steps.stations)
    rate, served = steps.by_station(flows.rate), flows.rate * flows.passed
    throughput = steps.by_station(served)
    s1, s2, s3 = np.array([_moments(each) for each in steps.service]).T
    w1, w2, w3 = np.array([_moments(each.wrap_up) for each in steps.stations])[steps.station].T
    first, second, third = (
        ratio(steps.by_station(served * moment), throughput)
        for moment in (s1 + w1, s2 + 2 * s1 * w1 + w2, s3 + 3 * s2 * w1 + 3 * s1 * w2 + w3)
    )
    scv = np.maximum(ratio(second, first**2, 2) - 1, 0).round(12)
    shapes = [
        steps.service[own[0]]
        if own and not station.wrap_up and all(steps.service[step] == steps.service[own[0]] for step in own[1:])
        else Distribution(mean=1, scv=spread)
        for station, own, spread in zip(steps.stations, steps.at, scv.tolist(), strict=True)
    ]

    pairs, rates, streams = [], [], []
    for jobs in steps.classes:
        station, routes = steps.station[jobs.steps], jobs.routes
        pairs.append(station[routes.source] * count + station[routes.target])
        rates.append(served[jobs.steps][routes.source] * routes.probability)
        for arrival, step in zip(jobs.chain.streams, jobs.stream_steps, strict=True):
            streams.append(Stream(arrival, int(steps.station[step]), steps.service[step]))
    pair, edge = np.unique(np.concatenate(pairs), return_inverse=True)
    source, target = np.divmod(pair, count)
    share = ratio(np.bincount(edge, np.concatenate(rates), len(pair)).astype(float), throughput[source])

    multiplier = np.array([each.multiplier for each in steps.stations], dtype=float)
    passed = ratio(throughput, rate, 1)
    saturated = steps.by_station(flows.stuck.astype(float)) > 0
    loop = (source == target) & ((multiplier == 1) & ~saturated & ~steps.lossy)[source]
    returning = np.bincount(source[loop], share[loop], count).astype(float)
    leaving = 1 - returning
    mean = first / leaving
    merged_second = (second + 2 * returning * first * mean) / leaving
    merged_third = (third + 3 * returning * (second * mean + first * merged_second)) / leaving
    external = np.bincount([each.station for each in streams], [each.arrival.rate for each in streams], count)
    return Network(
        names=steps.names,
        stations=steps.stations,
        streams=_joined(streams),
        rate=rate * leaving,
        external=external.astype(float),
        passed=passed,
        multiplier=multiplier,
        source=source[~loop],
        target=target[~loop],
        share=(share / leaving[source])[~loop],
        returning=returning,
        mean=mean,
        scv=returning + leaving * scv,
        third=ratio(merged_third, mean**3, 6),
        servers=np.maximum(steps.capacity, 1),
        utilization=np.where(saturated, 1, np.minimum(throughput * first / steps.capacity, 1 - 1e-12)),
        sharing=np.array([each.discipline == "processor_sharing" or bool(each.rates) for each in steps.stations]),
        shapes=shapes,
    )


def _joined(streams: list[Stream]) -> list[Stream]:
    """Streams that enter together with one measured IDC share their bursts: the curve is that of all of them."""
    groups: dict[object, list[Stream]] = {}
    for number, stream in enumerate(streams):
        groups.setdefault((stream.station, stream.arrival.idc) if stream.arrival.idc else number, []).append(stream)
    joined = []
    for first, *others in groups.values():
        if others:
            rates = [each.arrival.rate for each in (first, *others)]
            mean, second, _ = np.average([_moments(each.service) for each in (first, *others)], axis=0, weights=rates)
            service = Distribution(mean=mean, scv=max(second / mean**2 - 1, 0) if mean else 1)
            scv = float(np.average([each.arrival.scv for each in (first, *others)], weights=rates))
            together = first.arrival.model_copy(update={"rate": sum(rates), "scv": scv})
            joined.append(Stream(together, first.station, service))
        else:
            joined.append(first)
    return joined


def _moments(time: Distribution | None) -> tuple[float, float, float]:
    if time is None:
        return 0.0, 0.0, 0.0
    scv = time.scv
    if time.values:
        third = math.fsum(value**3 for value in time.values) * len(time.values) ** 2 / math.fsum(time.values) ** 3
    elif time.shape == "lognormal":
        third = (1 + scv) ** 3
    elif scv > 1 and time.shape != "gamma":
        third = 3 * scv * (1 + scv)  # Eq. 51.
    else:
        third = (2 * scv + 1) * (scv + 1)  # Eq. 52.
    return time.mean, time.mean**2 * (1 + scv), time.mean**3 * third
