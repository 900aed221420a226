"""How variability travels through a network: the linear system that QNA, variability functions and RQNA share.

Variability is held as its excess over Poisson's, an SCV or IDC less 1. Columns are independent cases: one for QNA,
one to a utilisation for variability functions, and one to a time scale for RQNA.
"""

import numpy as np

from ...core.arrays import Floats, Ints
from ...model.chains import solve_flow
from .aggregate import Network
from .own_routes import own_routes

_SMALL = 8  # Up to this many stations, solving every column outright is quickest.
_DENSE_LIMIT = 400
_MOST_ROUNDS = 400


def arrival_excess(
    network: Network, *, entering: Floats, kept: Floats, added: Floats, merged: Floats | float = 1
) -> Floats:
    """The excess of each station's arrivals (Whitt 1983, eq. 43; Whitt 1995, eq. 15; Whitt and You 2022, eq. 32).

    A station's departures have `kept` times the excess of the jobs that it admits, plus `added`. They are
    multiplied and split at random. Its arrivals have `merged` times the sum of `entering` and of the excesses of
    the flows into it, each weighted by its share.
    """
    jobs = network.multiplier[:, None]
    gain = np.broadcast_to(jobs * network.passed[:, None] * kept, entering.shape)
    fresh = np.broadcast_to(jobs - 1 + jobs * added, entering.shape)
    weight = np.broadcast_to(merged, entering.shape)
    source, target, link = network.source, network.target, network.inflow * network.share
    size, columns = entering.shape

    def solve_column(column: int) -> Floats:
        constant = weight[:, column] * (entering[:, column] + np.bincount(target, link * fresh[source, column], size))
        return solve_flow(source, target, weight[target, column] * link * gain[source, column], constant)

    if columns == 1:
        return solve_column(0)[:, None]
    if len(order := downstream_order(source, target, size)) == size:
        # Without feedback each station needs only those before it (Whitt and You 2022, algorithm 1).
        excess = np.zeros(entering.shape)
        by_target = np.argsort(target, kind="stable")
        starts = np.searchsorted(target[by_target], np.arange(size + 1)).tolist()
        for station in order:
            edges = by_target[starts[station] : starts[station + 1]]
            before = source[edges]
            leaving = gain[before] * excess[before] + fresh[before]
            excess[station] = weight[station] * (entering[station] + link[edges] @ leaving)
        return excess
    if size <= _DENSE_LIMIT:
        links = np.zeros((size, size))
        links[target, source] = link
    else:
        from scipy import sparse

        links = sparse.csr_matrix((link, (target, source)), (size, size))
    excess = constant = weight * (entering + links @ fresh)
    if size <= _SMALL:
        systems = np.eye(size) - weight.T[:, :, None] * links * gain.T[:, None, :]
        return np.asarray(np.linalg.solve(systems, constant.T[:, :, None])[:, :, 0].T, dtype=float)
    for _ in range(_MOST_ROUNDS // 4):
        for _ in range(4):
            previous, excess = excess, constant + weight * (links @ (gain * excess))
        if np.abs(excess - previous).max() < 1e-7:
            return np.asarray(excess)
    return np.column_stack([solve_column(column) for column in range(columns)])


def downstream_order(source: Ints, target: Ints, size: int) -> list[int]:
    """The stations, each after all that feed it. Those on a loop or behind one are left out."""
    following: list[list[int]] = [[] for _ in range(size)]
    for start, end in zip(source.tolist(), target.tolist(), strict=True):
        following[start].append(end)
    feeders = np.bincount(target, minlength=size).tolist()
    order = [station for station in range(size) if not feeders[station]]
    for station in order:
        for end in following[station]:
            feeders[end] -= 1
            if not feeders[end]:
                order.append(end)
    return order


def from_outside(network: Network, excess: Floats) -> Floats:
    """Each stream's row of `excess`, weighted by its share of its station's arrivals and added up by station."""
    stations = np.array([stream.station for stream in network.streams])
    shares = network.per_arrival(np.array([stream.arrival.rate for stream in network.streams]), stations)
    total = np.zeros((len(network.rate), excess.shape[1]))
    np.add.at(total, stations, shares[:, None] * excess)
    return total


def traffic_variability(
    network: Network, utilization: Floats, *, streams: Floats, kept: Floats, added: Floats
) -> Floats:
    """The SCV of each station's arrivals, as queues of these utilisations feel it. `streams` is each one's excess."""
    outside, flows = merging_weights(network, utilization)
    entering = from_outside(network, streams)
    excess = arrival_excess(network, entering=outside * entering, kept=kept, added=added, merged=flows)
    if own := own_routes(network):
        # Classes that part again have not blended on the way, so only their last merging counts.
        apart = arrival_excess(network, entering=entering, kept=kept, added=added)
        apart += own.excess(network, streams=streams, kept=kept, added=added)
        merged = np.minimum(flows, _merging_weight(utilization, own.concentration))
        excess = np.where(own.changed[:, None], merged * apart, excess)
    return np.maximum(1 + excess, 0)


def merging_weights(network: Network, utilization: Floats) -> tuple[Floats, Floats]:
    """How much excess survives the merging of a station's streams, and then of all its flows.

    Many thin flows look like Poisson traffic, except to a busy queue (Whitt 1983, eqs. 11-12 and 29-30).
    """
    size = len(network.rate)
    stations = [stream.station for stream in network.streams]
    shares = np.array([stream.arrival.rate for stream in network.streams]) / network.external[stations]
    outside = np.bincount(stations, shares**2, size).astype(float)
    everywhere = network.per_arrival(network.external, np.arange(size)) ** 2
    everywhere += np.bincount(network.target, network.inflow**2, size)
    return _merging_weight(utilization, outside), _merging_weight(utilization, everywhere)


def _merging_weight(utilization: Floats, squared_shares: Floats) -> Floats:
    return 1 / (1 + 4 * (1 - utilization) ** 2 * (1 / np.where(squared_shares > 0, squared_shares, 1)[:, None] - 1))
