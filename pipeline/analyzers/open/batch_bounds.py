"""Waits that the model settles beyond doubt, and that no measure of variability can see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Bools, Floats
from ...model.arrivals import Arrival
from .aggregate import Network
from .congestion import Congestion

_ROUNDING = 1 + 1e-9
_LARGEST_SPLIT = 1e6


def with_batches(network: Network, congestion: Congestion) -> Congestion:
    """The jobs of a batch that outnumber the servers wait for their own companions, however quiet the station is."""
    sure, own = batch_delays(network)
    own *= network.mean * (1 - network.returning)
    wait = np.maximum(congestion.wait, own) if congestion.sees_batches else congestion.wait + own
    return replace(congestion, wait=wait, probability=sure + (1 - sure) * congestion.probability)


def batch_delays(network: Network) -> tuple[Floats, Floats]:
    """The share of visits that their own batch holds up, and the mean delay that it causes, in service times.

    Before job k starts, m servers have done the work of the k - 1 ahead, less the residue of the m - 1 still in hand.
    Sharing the servers gives the same mean if service is exponential, and twice as much if it is constant.
    """
    sure, delay = np.zeros((2, len(network.rate)))
    for at, rate, sizes, weights, size in _batches(network):
        servers = network.servers[at]
        if not (sizes > servers).any() or network.stations[at].rates or network.mean[at] == 0:
            continue
        share = weights * rate / network.rate[at] / (weights @ sizes)
        sure[at] += share @ np.maximum(sizes - servers, 0)
        residue = (servers - 1) * (1 if network.sharing[at] else (1 + network.scv[at]) / 2)
        first = max(servers, np.ceil(residue))  # The fewest ahead that give a wait.
        late = np.maximum(sizes - first, 0)
        delay[at] += (share * late) @ (first - residue + (late - 1) / 2) * size / network.mean[at] / servers
    delay *= np.where(network.sharing, 2 / (1 + np.sqrt(network.scv)), 1)
    return np.minimum(sure, 1) * (1 - network.returning), delay  # A job that returns at once is alone.


def _batches(network: Network) -> Iterator[tuple[int, float, Floats, Floats, float]]:
    """Each flow of batches: its station, its jobs a second, the sizes with their weights, and a job's service time."""
    for stream in network.streams:
        sizes = np.array(stream.arrival.batch, dtype=float)
        yield stream.station, stream.arrival.rate, sizes, np.ones(len(sizes)), stream.service.mean
    for edge in np.flatnonzero((network.multiplier[network.source] > 1) & (network.inflow > 0)).tolist():
        at, share = int(network.target[edge]), min(float(network.share[edge]), 1 - 1e-12)
        whole, spare = divmod(float(network.multiplier[network.source[edge]]), 1)
        if whole > _LARGEST_SPLIT:
            continue
        # Each of the jobs that are created chooses its route by itself.
        counts = np.arange(whole)
        logs = np.append(0, np.log((whole - counts) / (counts + 1) * share / (1 - share)).cumsum())
        weights = np.convolve(np.exp(logs - logs.max()), [1 - spare * share, spare * share])
        yield at, network.inflow[edge] * network.rate[at], np.arange(whole + 2), weights, network.mean[at]


def never_waiting(network: Network) -> Bools:
    """The stations with constant service whose jobs come so far apart that a server is always free."""
    size = len(network.rate)
    slowing = np.array([each.slows_down for each in network.stations])
    constant = (network.scv == 0) & ~network.sharing & ~slowing & ((network.replicas == 1) | network.in_turn)
    feeds = np.bincount(network.target, minlength=size) + [len(network.streams_at.get(at, ())) for at in range(size)]
    spacing = np.zeros(size)  # The least time between arrivals, where one flow brings them all.
    for stream in network.streams:
        spacing[stream.station] = _spacing(stream.arrival)
    steady = constant & (network.multiplier <= 1)
    while True:
        spacing[feeds != 1] = 0
        never: Bools = constant & (network.mean <= _ROUNDING * spacing * np.minimum(network.servers, 1e18))
        # One server lets jobs go a service time apart at the least. Where nobody waits, they leave as they came.
        leaving = np.where(never, spacing, np.where(network.servers == 1, network.mean, 0)) * steady
        wider = (feeds[network.target] == 1) & (leaving[network.source] > _ROUNDING * spacing[network.target])
        if not wider.any():
            return never
        spacing[network.target[wider]] = leaving[network.source[wider]]


def _spacing(arrival: Arrival) -> float:
    measured = arrival.idc or arrival.idw or arrival.mmpp
    return 1 / arrival.rate if arrival.scv == 0 and arrival.mean_batch == 1 and not measured else 0.0
