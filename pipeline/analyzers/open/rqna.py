"""The robust queueing network analyzer of Whitt and You (2022), carried over to stations with several servers."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.distributions import Distribution
from ...model.dispersion import arrival_idc
from ...model.network import Model
from ...results import notices
from ...results.metrics import Curve, Notice, Prediction
from ..station import renewal, robust
from ..station.dealing import dealt_idc
from ..station.laws import unit_law
from . import qna
from .aggregate import Network
from .batch_bounds import never_waiting
from .calculus import downstream_order
from .caveats import is_markov, is_poisson
from .congestion import Congestion, delay_scv, single_server_probability
from .feedback import without_returns
from .filters import net_input
from .idc import Corrections, Passage, passage, stream_excess, work_dispersion
from .own_routes import own_routes
from .prediction import predict
from .refinement import (
    MOST_SERVERS,
    bound_weight,
    burst_factors,
    lone_stream,
    refined_waits,
    renewal_likeness,
    solved_exactly,
    stream_shares,
)

_PER_DECADE = 20
_MOST_TIMES = 300
_SHOWN_EVERY = 4
_LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)  # At which the normalised workload is given.
_FILTERED_EVERY = 4  # What the filters change is smooth, so it is worked out on a coarser grid.
_MOST_DEPENDENT = 300  # Stations. The work of following dependence grows as their cube, or faster.
# Below this utilisation and above this IDC, simulated waits are often twice the bound's, or more.
_QUIET, _BURSTY = 0.6, 5


@dataclass
class _Seen:
    """By station: its work as its own queue feels it, with any feedback folded into service."""

    idw: Floats  # Over the time scales.
    mean: Floats
    scv: Floats
    stretch: Floats  # Seconds to one unit of the station's time scale.
    folded: Bools


def analyze(
    model: Model, *, capacity: Floats | None = None, elimination: bool = True, corrections: Corrections = "filter"
) -> Prediction:
    """`elimination` is that of feedback through other stations. The defaults are the most accurate.

    The paper's own variants are those with any other `corrections`. They keep its bound as it stands, too.
    """
    congest = partial(_congestion, elimination=elimination, corrections=corrections)
    return predict(
        model,
        "rqna",
        congest,
        capacity=capacity,
        markov_exact=corrections == "none" or (corrections == "filter" and elimination),
    )


def _congestion(network: Network, *, elimination: bool, corrections: Corrections) -> Congestion:
    t, size = _times(network), len(network.rate)
    streams = stream_excess(network, t)
    terms = passage(network, t, streams, corrections)
    plain = terms.arrivals(network)
    working = np.flatnonzero(network.rate * network.mean > 0).tolist()
    seen = _Seen(np.ones(plain.shape), network.mean.copy(), network.scv.copy(), np.ones(size), network.returning > 0)
    own = own_routes(network)
    by_class = own.excess(network, streams=streams[:, :-1], kept=terms.kept, added=terms.added) if own else 0 * plain
    arrivals = np.maximum(plain + by_class, -1)
    for station in working:
        seen.idw[station] = work_dispersion(network, t, streams, arrivals[station], station)

    loops = len(downstream_order(network.source, network.target, size)) < size
    meeting = np.bincount(network.target, minlength=1).max() > 1
    dependent = loops or meeting if corrections == "filter" else loops and elimination
    if dependent and size <= _MOST_DEPENDENT:
        if corrections == "filter":
            _filter(network, t, terms, plain, seen, elimination=elimination)
        else:
            _eliminate(network, t, streams, by_class, corrections, seen)

    idw, mean, scv, peakedness = seen.idw, seen.mean, seen.scv, np.ones(size)
    excess = idw - scv[:, None] - 1  # As each station's queue feels it.
    for station in working:
        if (replicas := network.replicas[station]) > 1:
            idc, count = np.maximum(idw[station] - scv[station], 0), t * network.rate[station]
            idw[station] = scv[station] + dealt_idc(idc, count, replicas=replicas, in_turn=network.in_turn[station])
        if network.servers[station] > replicas or _longest_wait(network, station) < math.inf:
            shape = Distribution(mean=1, scv=scv[station]) if seen.folded[station] else network.shapes[station]
            service = unit_law(shape.form, shape.scv, shape.values).scaled(mean[station])
            peakedness[station] = robust.peakedness(t, idw[station] - scv[station], service)

    busy, servers = network.utilization, network.servers_per_queue
    queues = np.flatnonzero((busy > 0) & (busy < 1))
    (wait, scale), (felt, pooled) = np.zeros((2, size)), np.ones((2, size))
    refined, at = corrections == "filter", robust.Queues(busy, servers, scv, mean, peakedness)
    shares = stream_shares(network, own) if refined else np.zeros((size, len(streams)))
    renewed = renewal_likeness(network, t, streams[:, :-1], excess, shares)
    if len(queues):
        solve = partial(refined_waits, renewed=renewed[queues]) if refined else robust.waits
        wait[queues], felt[queues], scale[queues], pooled[queues] = solve(t, idw[queues], _some(at, queues))
    if refined:
        each = {station: _some(at, np.array([station])) for station in queues.tolist()}
        wait *= burst_factors(network, t, excess, shares, renewed, each)
    for station in queues.tolist():
        if (longest := mean[station] + _longest_wait(network, station)) < scale[station]:
            # A queue that sheds jobs cannot remember bursts for longer than they stay.
            scale[station] = longest
            felt[station] = max(np.interp(math.log(longest), np.log(t), idw[station]) - scv[station], 0)
    probability = pooled * single_server_probability(utilization=busy, arrival_scv=felt, service_scv=scv)
    solved = set()
    for station in queues.tolist() if refined else ():
        if exactly := solved_exactly(network, station):
            wait[station], probability[station] = exactly
        if exactly or _has_poisson_batches(network, station):
            solved.add(station)
    wait[never_waiting(network)] = 0
    return Congestion(
        arrival_scv=qna.arrival_scv(network),
        felt_scv=felt,
        service_scv=scv,
        peakedness=peakedness,
        wait=wait * network.mean * (1 - network.returning),
        probability=probability,
        delay_scv=delay_scv(utilization=busy, service_scv=network.scv, third=network.third),
        solved=frozenset(solved),
        sees_batches=True,
        time_scale={
            station: float(scale[station] * seen.stretch[station]) for station in queues.tolist() if wait[station] > 0
        },
        curves=_curves(network, t, arrivals, terms, seen, renewed if refined else None),
        notes=(
            *((notices.FLOWS_INDEPENDENT(most=_MOST_DEPENDENT),) if dependent and size > _MOST_DEPENDENT else ()),
            *_rare_bursts(network, arrivals, solved),
        ),
    )


def _some(queues: robust.Queues, rows: Ints) -> robust.Queues:
    return robust.Queues(*(each[rows] for each in queues))


def _has_poisson_batches(network: Network, station: int) -> bool:
    """At one server, or at exponential ones. The refined wait is exact for both."""
    stream, given = lone_stream(network, station), network.stations[station]
    if not stream or not is_poisson(stream.model_copy(update={"batch": ()})) or given.replicas > 1:
        return False
    markov = is_markov(network.flows, station) and network.servers[station] <= MOST_SERVERS
    return not network.returning[station] and (given.servers == 1 or markov)


def _curves(
    network: Network, t: Floats, arrivals: Floats, terms: Passage, seen: _Seen, renewed: Floats | None
) -> dict[int, dict[str, Any]]:
    """The IDCs, and the normalised workload (eq. 5) of one server that has these arrivals, at each utilisation."""
    shown, working = tuple(t[::_SHOWN_EVERY].tolist()), np.flatnonzero(network.rate * network.mean > 0)
    both = np.maximum(1 + np.array([arrivals, terms.departures(network, arrivals)])[:, :, ::_SHOWN_EVERY], 0).tolist()
    curves: dict[int, dict[str, Any]] = {
        station: {"idc": Curve(t=shown, value=tuple(arriving)), "departure_idc": Curve(t=shown, value=tuple(leaving))}
        for station, (arriving, leaving) in enumerate(zip(*both, strict=True))
    }
    if not 0 < len(working) <= _MOST_DEPENDENT:
        return curves
    rows, busy = np.repeat(working, len(_LOADS)), np.tile(_LOADS, len(working))
    mean = busy * seen.mean[rows] * network.replicas[rows] / (network.rate * network.mean)[rows]
    spread = robust.worst_case(t, seen.idw[rows], utilization=busy, mean=mean)[0]
    if renewed is not None:
        light = renewal.felt_idw(t, seen.idw[rows], utilization=busy, mean=mean, service_scv=seen.scv[rows])
        spread = light + bound_weight(busy, renewed[rows]) * (spread - light)
    for station, values in zip(working.tolist(), spread.reshape(len(working), -1).tolist(), strict=True):
        curves[station]["normalized_workload"] = Curve(t=_LOADS, value=tuple(values))
    return curves


def _eliminate(
    network: Network, t: Floats, streams: Floats, by_class: Floats, corrections: Corrections, seen: _Seen
) -> None:
    """The paper's way: the network is solved again for each station that jobs come back to."""
    for station in range(len(network.rate)):
        if own := without_returns(network, station):
            arrivals = passage(own, t, streams, corrections).arrivals(own)[station] + by_class[station]
            seen.idw[station] = work_dispersion(own, t, streams, arrivals, station)
            seen.mean[station], seen.scv[station], seen.folded[station] = own.mean[station], own.scv[station], True


def _filter(network: Network, t: Floats, terms: Passage, plain: Floats, seen: _Seen, *, elimination: bool) -> None:
    """Where the share p of the jobs returns, the backlog drains 1 - p times as fast, as if time ran that slowly."""
    coarse, logs = slice(None, None, _FILTERED_EVERY), np.log(t)
    variance, returning = net_input(network, terms, coarse, busy=elimination)
    busy = network.utilization
    for station in np.flatnonzero((busy > 0) & (busy < 1) & (network.passed == 1)).tolist():
        scv = 1.0 if network.sharing[station] else network.scv[station]
        insensitive = network.scv[station] - scv
        change = np.interp(logs, logs[coarse], variance[station] - 1 - plain[station, coarse] - scv)
        back = np.interp(logs, logs[coarse], returning[station])
        slowed = np.maximum.accumulate(logs + np.log1p(-back))
        idw = np.interp(logs, slowed, np.maximum(seen.idw[station] - insensitive + change, 0) / (1 - back))
        seen.idw[station] = np.maximum(idw + insensitive, 0)
        if back.max() > 0:
            fast = network.mean[[station]] / network.servers[station]
            scale = robust.worst_case(t, idw[None], utilization=busy[[station]], mean=fast)[1][0]
            folded = min(max(float(np.interp(math.log(scale), slowed, back)), 0), 1)
            seen.scv[station] += folded * (1 - scv)  # Whitt (1983), eq. 16.
            seen.stretch[station] = 1 / (1 - folded)


def _rare_bursts(network: Network, excess: Floats, solved: set[int]) -> tuple[Notice, ...]:
    busy = network.utilization.copy()
    busy[list(solved)] = 0
    return notices.RARE_BURSTS.about(
        network.names[at] for at in np.flatnonzero((busy > 0) & (busy < _QUIET) & (1 + excess.max(axis=1) > _BURSTY))
    )


def _longest_wait(network: Network, station: int) -> float:
    """About how long a job can stay in the queue of a station that loses jobs."""
    given = network.stations[station]
    room = (
        math.inf
        if given.waiting_room is None
        else given.waiting_room * network.mean[station] * given.replicas / given.capacity
    )
    return min(room, given.patience.mean if given.patience else math.inf)


def _times(network: Network) -> Floats:
    """A logarithmic grid that holds every station's service time and the peak of its bound."""
    used = network.rate * network.mean > 0
    if not used.any():
        return np.geomspace(0.1, 1000, 4 * _PER_DECADE) / float(network.external.sum())
    busy, mean, servers = network.utilization[used], network.mean[used], network.servers[used]
    lengths = np.geomspace(1, 1e9, 10)
    arrivals = [stream.arrival for stream in network.streams]
    largest = max(
        [arrival_idc(each, lengths / each.rate).max() for each in arrivals]
        + [max(each.idw.value) for each in arrivals if each.idw]
    )
    spread = (largest + 2) * max(network.multiplier.max(), 1) + network.scv.max()
    visits = np.maximum(network.rate[used] / network.external.sum(), 1)
    fast = mean / np.where(busy > 0, servers, 1)
    low = 0.02 * (fast * np.where(busy > 0, np.maximum(busy, 1e-6), 1)).min()
    high = (
        20 * mean + 10 * fast * network.replicas[used] * spread * visits / (1 - np.where(busy < 1, busy, 0)) ** 2
    ).max()
    return np.geomspace(float(low), float(high), min(math.ceil(_PER_DECADE * math.log10(high / low)), _MOST_TIMES))
