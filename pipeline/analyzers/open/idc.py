"""The IDC of the flows in a network (Whitt and You 2022, section 3). It is held as its excess over 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from ...core.arrays import Floats
from ...core.errors import MethodError
from ...model.dispersion import arrival_idc, read_curve, renewal_idc
from ..station.dealing import rounding_idc
from .aggregate import Network, Stream, ratio
from .calculus import arrival_excess, from_outside

# How the dependence between flows is allowed for: by filters.py; not at all; or by the paper's splitting and merging
# corrections, with the weight of the flow's source or of the busiest station.
Corrections = Literal["filter", "none", "source", "bottleneck"]

FOR_EVER = 1e30
_MOST_CORRECTED = 2000


def canonical_weight(t: float) -> float:
    """w* of eq. 20, rearranged at both ends, where the printed form cancels to nothing in doubles."""
    if t < 1e-4:
        return 4 / 3 * math.sqrt(2 * t / math.pi) * (1 + t / 10) - t / 2
    if t > 200:
        return 1 - 1 / (2 * t)
    density, tail = math.exp(-t / 2) / math.sqrt(2 * math.pi), math.erfc(math.sqrt(t / 2)) / 2
    return 1 - 1 / (2 * t) + ((1 + t) * math.sqrt(t) * density - (t**2 + 2 * t - 1) * tail) / t


@cache
def _weight_table() -> tuple[Floats, Floats]:
    logs = np.linspace(-30, 20, 1001)
    return logs, np.array([canonical_weight(t) for t in np.exp(logs).tolist()])


def stream_excess(network: Network, t: Floats) -> Floats:
    """A row for each stream: over the times `t`, and then in the limit."""
    return np.array([arrival_idc(stream.arrival, np.append(t, FOR_EVER)) - 1 for stream in network.streams])


@dataclass(frozen=True)
class Passage:
    """The terms of the IDC equations (32), by station and time scale."""

    entering: Floats  # The excess that comes from outside, and from any corrections.
    kept: Floats  # The share of the arrivals' excess that the departures keep.
    added: Floats  # The excess that they take from the servers.
    service: Floats  # The servers' own excess.

    def arrivals(self, network: Network) -> Floats:
        return arrival_excess(network, entering=self.entering, kept=self.kept, added=self.added)

    def departures(self, network: Network, arrivals: Floats) -> Floats:
        """Eq. 18, before any jobs are created or combined."""
        return np.asarray(np.maximum(self.kept * network.passed[:, None] * arrivals + self.added, -1))


def passage(network: Network, t: Floats, streams: Floats, corrections: Corrections) -> Passage:
    """The weights depend on the limiting equations (33), which are solved first."""
    entering = from_outside(network, streams)
    own = np.zeros((len(network.rate), len(t)))
    correct = _corrections(network, entering[:, -1], corrections) if corrections in ("source", "bottleneck") else None
    ones = np.ones((len(network.rate), 1))
    limit = entering[:, -1:] + (correct(ones) if correct else 0)
    keeps_up = ones * (network.utilization < 1)[:, None]
    service = np.where(network.sharing, 1, network.scv)[:, None]
    limit = arrival_excess(network, entering=limit, kept=keeps_up, added=(1 - keeps_up) * (service - 1))

    weight = _weights(network, t, np.maximum(1 + limit + service, 0)[:, 0])
    for station in np.flatnonzero((network.utilization > 0) & ~network.sharing).tolist():
        own[station] = _service_excess(network, station, t)
    entering = entering[:, :-1] + (correct(weight) if correct else 0)
    return _in_whole_jobs(network, t, Passage(entering, weight * _unmixed(network, t), (1 - weight) * own, own))


def _in_whole_jobs(network: Network, t: Floats, terms: Passage) -> Passage:
    """Combining four jobs divides an IDC by four only over long times. Over short ones it stays near 1."""
    served = network.rate * network.passed
    for station in np.flatnonzero((network.multiplier % 1 > 0) & (served > 0)).tolist():
        factor, added = float(network.multiplier[station]), terms.added.copy()
        departures = terms.departures(network, terms.arrivals(network))[station]
        added[station] += rounding_idc(1 + departures, t * served[station], factor) / factor
        terms = replace(terms, added=added)
    return terms


def _weights(network: Network, t: Floats, spread: Floats) -> Floats:
    """How far departures follow the arrivals and not the servers (eq. 19, with h(rho) = rho^2)."""
    busy = network.utilization
    speed = ratio((1 - busy) ** 2 * network.rate * network.passed, busy**2 * spread, FOR_EVER) * (busy < 1)
    logs = np.log(np.maximum(speed, 1e-100))[:, None] + np.log(t)
    return np.asarray(np.interp(logs, *_weight_table(), left=0, right=1))


def _unmixed(network: Network, t: Floats) -> Floats:
    """Jobs that are served side by side overtake each other, which blurs bursts shorter than a service time."""
    blur = network.mean * (1 - 1 / network.servers) * 2 * np.sqrt(network.scv) / (1 + np.sqrt(network.scv))
    if not blur.any():
        return np.ones((len(blur), 1))
    x = t / np.maximum(blur, 1 / FOR_EVER)[:, None]
    return np.asarray(np.maximum(1 + np.expm1(-x) / x, 0))


def _service_excess(network: Network, station: int, t: Floats) -> Floats:
    """I_s(rho t) of eq. 18, for each server by itself. Folding feedback in thins that process (section 4.1)."""
    leaving = 1 - network.returning[station]
    services = t * network.rate[station] * network.passed[station] / leaving
    own = renewal_idc(network.shapes[station], services / network.servers[station])
    return np.asarray(leaving * (own + _correlation(network, station, services) - 1))


def _correlation(network: Network, station: int, services: Floats) -> Floats | float:
    """What a given service IDC adds to that of independent service times, over so many services."""
    given = network.stations[station]
    if not given.service_idc:
        return 0.0
    return read_curve(given.service_idc, services * given.service.mean) - renewal_idc(given.service, services)


def work_dispersion(network: Network, t: Floats, streams: Floats, arrivals: Floats, station: int) -> Floats:
    """The IDW at a station: its arrivals' IDC plus the service SCV (eq. 4), and what that sum cannot see.

    That is a stream's own IDW, streams that differ both in bursts and in job size, and correlated service times.
    """
    leaving, rate = 1 - network.returning[station], network.rate[station]
    idw, unmeasured = 1 + arrivals * network.burst_weight[station] + network.scv[station], 1.0
    for row in network.streams_at.get(station, ()):
        stream = network.streams[row]
        share, size = stream.arrival.rate / rate, _size(network, stream) / (network.mean[station] * leaving)
        own = streams[row, :-1]
        idw = idw + share * (size**2 - 1) * own
        if stream.arrival.idw:
            served = (stream.service.mean / network.mean[station] / leaving) ** 2
            idw = idw + share * served * (read_curve(stream.arrival.idw, t) - 1 - own - stream.service.scv)
            unmeasured -= share
    return np.asarray(np.maximum(idw + unmeasured * leaving * _correlation(network, station, t * rate / leaving), 0))


def _size(network: Network, stream: Stream) -> float:
    wrap_up = network.stations[network.flows.steps.station[stream.entries[0][0]]].wrap_up
    return stream.service.mean + (wrap_up.mean if wrap_up else 0)


def _corrections(network: Network, outside: Floats, corrections: Corrections) -> Callable[[Floats], Floats]:
    """From the stations' weights to what dependence adds to each station's arrivals (eqs. 26 and 28-31)."""
    size = len(network.rate)
    if size > _MOST_CORRECTED or (network.multiplier != 1).any():
        raise MethodError(
            f"RQNA's corrections hold for at most {_MOST_CORRECTED} stations and no multipliers. "
            'Use rqna with corrections = "filter".'
        )
    source, target, rate = network.source, network.target, network.rate
    share = network.share * network.passed[source]
    routing = np.zeros((size, size))
    routing[source, target] = share
    visits = np.linalg.inv(np.eye(size) - routing.T)  # Xi: visits to the row's station from the column's.
    entering = outside * rate + network.external
    noise = np.diag(entering + rate @ routing) - routing.T @ (rate[:, None] * routing)
    together = visits @ noise @ visits.T

    terms = np.zeros((size, size))  # By the station that receives, and the station whose weight applies.
    splitting = 2 * share * (visits[source, target] - visits[source, source] + 1)
    with_outside = network.per_arrival(2 * share * visits[source, target] * entering[target], target)
    terms[target, source] = network.inflow * splitting + with_outside
    busiest_first = np.argsort(-network.utilization.round(9), kind="stable")
    for station in np.flatnonzero(rate > 0).tolist():
        feeders = busiest_first[routing[busiest_first, station] > 0]
        shares, among = routing[feeders, station], np.ix_(feeders, feeders)
        choice = (visits[feeders, station, None] - visits[among]) * rate[feeders]
        zeta = np.outer(shares, shares) * (together[among] + choice + choice.T)
        terms[station, feeders] += 2 / rate[station] * np.triu(zeta, 1).sum(axis=1)
    if corrections == "source":
        return lambda weight: terms @ weight
    return lambda weight: terms.sum(axis=1)[:, None] * weight[busiest_first[0]]
