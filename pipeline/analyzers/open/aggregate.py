"""The network as one typical job sees it: the classes merged, and immediate feedback folded into service."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.distributions import Distribution
from ...model.arrivals import Arrival
from ...model.chains import solve_flow
from ...model.flows import Flows, Steps
from ...model.station import Station


@dataclass(frozen=True)
class Stream:
    arrival: Arrival
    station: int
    service: Distribution  # Of its own jobs, at that station.
    entries: tuple[tuple[int, float], ...]  # The steps at which they enter, with their shares.


@dataclass(frozen=True)
class Network:
    """Per station, apart from the edges. A job's immediate returns count as one long visit (Whitt 1983, eq. 16).

    A shared pool is one station with several classes. Its first station stands for it, and the others have no flow.
    """

    flows: Flows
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
    burst_weight: Floats  # Above 1 where those returns are more regular than random ones, so that bursts tell more.
    mean: Floats  # The time that a server is held, its SCV, and its third moment over the cubed mean.
    scv: Floats
    third: Floats
    servers: Floats  # In all. Infinite where they are unlimited.
    replicas: Floats
    in_turn: Bools  # The replicas are dealt their jobs in turn, and not at random.
    utilization: Floats  # By the jobs that are served, so at most 1.
    sharing: Bools  # The jobs present share the capacity, so the shape of service times hardly matters.
    shapes: list[Distribution]  # For each station, a distribution with the shape of one visit's holding time.

    @property
    def servers_per_queue(self) -> Floats:
        return self.servers / self.replicas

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


def aggregate(flows: Flows, *, elimination: bool = True) -> Network:
    """Whitt (1983), eqs. 3-9, and with `elimination` of immediate feedback eq. 16."""
    steps = flows.steps
    count, node = len(steps.stations), steps.pool[steps.station]

    def by_node(per_step: Floats) -> Floats:
        return np.bincount(node, per_step, count).astype(float)

    rate, served = by_node(flows.rate), flows.rate * flows.passed
    throughput = by_node(served)
    stretch = np.array([each.stretch for each in steps.stations])[steps.station, None]
    s1, s2, s3 = (np.array([_moments(each) for each in steps.service]) * stretch ** [1, 2, 3]).T
    w1, w2, w3 = np.array([_moments(each.wrap_up) for each in steps.stations])[steps.station].T
    held = (s1 + w1, s2 + 2 * s1 * w1 + w2, s3 + 3 * s2 * w1 + 3 * s1 * w2 + w3)
    first, second, third = (ratio(by_node(served * moment), throughput) for moment in held)
    scv = np.maximum(ratio(second, first**2, 2) - 1, 0).round(12)
    shapes = [_shape(steps, index, spread) for index, spread in enumerate(scv.tolist())]

    pairs, rates, streams = [], [], []
    for jobs in steps.classes:
        station, routes = node[jobs.steps], jobs.routes
        pairs.append(station[routes.source] * count + station[routes.target])
        rates.append(served[jobs.steps][routes.source] * routes.probability)
        for arrival, step in zip(jobs.chain.streams, jobs.stream_steps, strict=True):
            streams.append(
                Stream(arrival, int(node[step]), steps.service[step].scaled(float(stretch[step, 0])), ((step, 1.0),))
            )
    pair, edge = np.unique(np.concatenate(pairs), return_inverse=True)
    source, target = np.divmod(pair, count)
    share = ratio(np.bincount(edge, np.concatenate(rates), len(pair)).astype(float), throughput[source])

    multiplier = np.array([each.multiplier for each in steps.stations], dtype=float)
    passed = ratio(throughput, rate, 1)
    saturated = by_node(flows.stuck.astype(float)) > 0
    replicas = np.array([each.replicas for each in steps.stations], dtype=float)
    folded = (multiplier == 1) & ~saturated & ~steps.lossy & (replicas == 1) & elimination
    loop = (source == target) & folded[source]
    returning = np.bincount(source[loop], share[loop], count).astype(float)
    leaving = 1 - returning
    mean = first / leaving
    burst_weight = np.ones(count)
    if loop.any():
        # A visit waits for the work present over the work left in each job. With random returns this is eq. 16.
        later = _work_to_come(steps, node, folded, held[0])
        left = first * by_node(served * (held[0] + later))
        residual = ratio(by_node(served * (held[1] + 2 * held[0] * later)), left, 2)
        burst_weight = np.where(returning > 0, ratio(throughput * first * mean, left, 1), 1)
        scv = np.where(returning > 0, np.maximum(residual - 1, 0).round(12), scv)
    merged_second = (second + 2 * returning * first * mean) / leaving
    merged_third = (third + 3 * returning * (second * mean + first * merged_second)) / leaving
    external = np.bincount([each.station for each in streams], [each.arrival.rate for each in streams], count)
    return Network(
        flows=flows,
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
        burst_weight=burst_weight,
        mean=mean,
        scv=scv,
        third=ratio(merged_third, mean**3, 6),
        servers=np.maximum(steps.capacity, 1),
        replicas=replicas,
        in_turn=(replicas > 1) & [each.dispatch == "round_robin" for each in steps.stations],
        utilization=np.where(saturated, 1, np.minimum(throughput * first / steps.capacity, 1 - 1e-12)),
        sharing=np.array([each.is_shared or (each.slows_down and not each.servers) for each in steps.stations]),
        shapes=shapes,
    )


def _shape(steps: Steps, index: int, scv: float) -> Distribution:
    own = steps.in_pool(index)
    alike = own and all(steps.service[step] == steps.service[own[0]] for step in own[1:])
    if alike and not any(steps.stations[steps.station[step]].wrap_up for step in own):
        return steps.service[own[0]]
    return Distribution(mean=1, scv=scv)


def _work_to_come(steps: Steps, node: Ints, folded: Bools, held: Floats) -> Floats:
    """Per step: the mean server time that the job will take in the returns that follow at once."""
    later = []
    for jobs in steps.classes:
        at, routes, own = node[jobs.steps], jobs.routes, held[jobs.steps]
        staying = routes.probability * ((at[routes.source] == at[routes.target]) & folded[at[routes.source]])
        later.append(solve_flow(routes.target, routes.source, staying, own) - own)
    return np.concatenate(later)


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
            entries = tuple((each.entries[0][0], each.arrival.rate / sum(rates)) for each in (first, *others))
            joined.append(Stream(together, first.station, service, entries))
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
