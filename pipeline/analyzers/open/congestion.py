"""What a method finds at each station, and the two-moment formulas for a first-come-first-served queue."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.erlang import erlang_c
from ...results.metrics import Notice
from ..station.dealing import dealt_scv
from .aggregate import Network, ratio


@dataclass(frozen=True)
class Congestion:
    """Per station, for one replica, as if it served in order and lost no job. Other disciplines follow from this."""

    arrival_scv: Floats  # As it is reported.
    felt_scv: Floats  # The arrival SCV that explains the wait, beside `service_scv`.
    service_scv: Floats  # With feedback folded in.
    peakedness: Floats  # Variance over mean of the number in service, were the servers unlimited.
    wait: Floats  # Mean, per visit.
    probability: Floats  # Of waiting.
    delay_scv: Floats  # Of the waits above 0.
    time_scale: dict[int, float] = field(default_factory=dict)
    curves: dict[int, dict[str, Any]] = field(default_factory=dict)  # Fields of the result that only this method has.
    solved: frozenset[int] = frozenset()  # The stations whose waits are exact although their arrivals are not Poisson.
    sees_batches: bool = False  # The wait includes that for a job's own companions, which no SCV tells.
    notes: tuple[Notice, ...] = ()


def markov_probability(servers: Floats, utilization: Floats) -> Floats:
    """The probability of waiting in each M/M/m queue."""
    pairs = zip(servers.tolist(), utilization.tolist(), strict=True)
    return np.array([erlang_c(count, count * busy) if busy > 0 else 0.0 for count, busy in pairs])


def single_server_probability(*, utilization: Floats, arrival_scv: Floats, service_scv: Floats) -> Floats:
    """The probability of waiting, after Kraemer and Langenbach-Belz (Whitt 1983, eqs. 48-49)."""
    common = utilization**2 * (4 * arrival_scv + service_scv)
    smooth = ratio(1 + arrival_scv + utilization * service_scv, 1 + utilization * (service_scv - 1) + common)
    factor = np.where(arrival_scv <= 1, smooth, ratio(4 * utilization, arrival_scv + common))
    # Clockwork arrivals bring the formula to 0, where a mean wait above 0 would have no law.
    return np.clip(utilization + (arrival_scv - 1) * utilization * (1 - utilization) * factor, 1e-3 * utilization, 1)


def delay_scv(*, utilization: Floats, service_scv: Floats, third: Floats) -> Floats:
    """The SCV of the waits above 0, exact for M/G/1 (Whitt 1983, eq. 50)."""
    return 2 * utilization - 1 + 4 * (1 - utilization) * third / (3 * (service_scv + 1) ** 2)


def queue_scv(network: Network, arrival_scv: Floats) -> Floats:
    """The SCV of the arrivals at one of each station's queues."""
    return dealt_scv(arrival_scv, replicas=network.replicas, in_turn=network.in_turn)


def smoothing_factor(network: Network, arrival_scv: Floats) -> Floats:
    """Eq. 45: smooth arrivals wait less than the heavy-traffic formula says. Eq. 70 has no such factor."""
    busy, scv = network.utilization, queue_scv(network, arrival_scv)
    exponent = ratio(2 * (1 - busy) * np.maximum(1 - scv, 0) ** 2, 3 * busy * (scv + network.scv))
    return np.where(network.servers_per_queue == 1, np.exp(-exponent), 1)


def two_moment(network: Network, arrival_scv: Floats, factor: Floats | float = 1) -> Congestion:
    """Whitt (1983), section 5: the M/M/m wait scaled by the two SCVs and by `factor` (eqs. 44, 70 and 71)."""
    busy, servers, scv = network.utilization, network.servers_per_queue, network.scv
    whole, arrival_scv = arrival_scv, queue_scv(network, arrival_scv)
    markov = markov_probability(servers, busy)
    visit = network.mean * (1 - network.returning)  # Eq. 17.
    wait = ratio(markov * visit / servers, 1 - busy) * (arrival_scv + scv) / 2 * factor
    single = single_server_probability(utilization=busy, arrival_scv=arrival_scv, service_scv=scv)
    # The share of a stream's excess that shows in the number in service: 1 for constant service, 1/2 for exponential.
    felt = 1 / (1 + np.sqrt(scv))
    return Congestion(
        arrival_scv=whole,
        felt_scv=arrival_scv,
        service_scv=scv,
        peakedness=1 + felt * (arrival_scv - 1),
        wait=wait,
        probability=np.where(servers == 1, single, markov),
        delay_scv=np.where(servers == 1, delay_scv(utilization=busy, service_scv=scv, third=network.third), 1),
    )
