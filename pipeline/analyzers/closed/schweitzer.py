"""Schweitzer's approximation, whose cost does not grow with the population (Buzen and Denning 1980, table 2).

An arrival is taken to find the time-average state, less its own share of it.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.erlang import erlang_c
from ...core.errors import MethodError
from ...model.network import Model
from ...model.station import Station
from ...results import notices
from ...results.metrics import Prediction
from .network import Network, Solution, read, stretches
from .prediction import Solved

_TOLERANCE = 1e-12
_MOST_STEPS = 2000
_LONGEST_STEP = 0.5  # In the logarithm of a time.
_NUDGE = 1e-6
_STARVED = 1e-3  # About the least share of a station that higher priorities leave.
_COLLAPSED = 0.9  # Of the peak rate.


def analyze(model: Model) -> Prediction:
    network = read(model)
    prediction = Solved.by(solve, network).prediction("schweitzer", exact=False)
    collapse = notices.COLLAPSING_RATES.about(
        name for index, name in enumerate(model.stations) if _collapses(network, index)
    )
    return prediction.model_copy(update={"notes": (*prediction.notes, *collapse)})


def _collapses(network: Network, index: int) -> bool:
    speeds = network.speeds[index][: network.visitors(index)]
    return bool((speeds < _COLLAPSED * np.maximum.accumulate(speeds)).any())


def solve(network: Network) -> Solution:
    queues, sizes = network.queues, network.sizes
    demand = network.demand[:, queues]
    speeds = [network.speeds[index] for index in queues]
    top = np.array([each[-1] for each in speeds])
    least, most = np.reshape([network.stretch_range(index) for index in queues], (-1, 2)).T
    varying = [column for column, each in enumerate(speeds) if len(each) > 1]
    tabled = [column for column in varying if not _has_plain_servers(network.stations[queues[column]])]
    pools = [column for column in varying if column not in tabled]

    def found(by_population: Floats) -> Floats:
        return np.asarray(np.maximum(by_population.sum(axis=0) - by_population / sizes[:, None], 0))

    def following(log_stretch: Floats, throughput: Floats) -> Floats:
        work = throughput[:, None] * demand
        present = found(work * np.exp(log_stretch))
        stretch = (1 + present) / top
        if pools:  # An arrival waits for a server to come free if all are busy, and for each job that waits.
            busy = np.minimum(found(work)[:, pools], top[pools])
            waiting = np.maximum(present[:, pools] - busy, 0)
            stretch[:, pools] = 1 + (np.vectorize(erlang_c, [float])(top[pools], busy) + waiting) / top[pools]
        for column in tabled:
            stretch[:, column] = [_tabled_stretch(speeds[column], mean) for mean in present[:, column]]
        stretch = np.clip(stretch, least, most)
        for index in network.ranked:
            stretch[:, queues.index(index)] = _ranked_stretch(
                network, index, throughput, log_stretch[:, queues.index(index)]
            )
        return np.asarray(np.log(stretch))

    stretch = np.ones(network.demand.shape)
    if queues:
        stretch[:, queues] = np.exp(_settled(following, sizes, network.delay, demand))
    throughput = sizes / (network.delay + (demand * stretch[:, queues]).sum(axis=1))
    present = found(throughput[:, None] * network.demand * stretch)
    slowed = {
        index: np.minimum(
            [_mean_over_found(network.slowdowns(index), mean) for mean in present[:, index]], stretch[:, index]
        )
        for index in queues
        if network.stations[index].slows_down
    }
    for index in slowed:
        if not network.stations[index].servers:  # Nobody waits.
            slowed[index] = stretch[:, index]
    return Solution(throughput, stretch, slowed=slowed)


def _ranked_stretch(network: Network, index: int, throughput: Floats, log_stretch: Floats) -> Floats:
    """Priorities that do not interrupt service (Bard's extension of eq. 26).

    An arrival waits for a server to come free, for the work that it finds ahead of it, and for those who overtake it.
    """
    demand, visits, servers = network.demand[:, index], network.visits[:, index], network.speeds[index][-1]
    service = demand / np.maximum(visits, 1e-300)
    others = throughput * (1 - np.diag(1 / network.sizes))  # By the population that arrives, and the one that it meets.
    busy, lead = others @ demand, network.priorities - network.priorities[:, None]
    residual = others @ network.squares[:, index] / (2 * np.maximum(busy, 1e-300))
    full = np.array([erlang_c(servers, each) for each in busy.tolist()])
    ahead = (others * (lead >= 0)) @ (demand * service * np.maximum(np.expm1(log_stretch), 0))
    free = 1 - (others * (lead > 0)) @ demand / servers
    free = (free + np.hypot(free, _STARVED)) / 2  # Above 0, and smoothly so.
    return np.asarray(
        1 + (full * residual + ahead) / servers / free / np.where(visits > 0, service, np.inf).clip(1e-300)
    )


def _has_plain_servers(station: Station) -> bool:
    return not (station.rates or station.slows_down or station.replicas > 1)


def _settled(following: Callable[[Floats, Floats], Floats], sizes: Ints, delay: Floats, demand: Floats) -> Floats:
    """The logarithms of the stretches that `following` leaves as they are.

    Plain substitution takes about as many rounds as there are users where two stations are nearly as loaded. Each
    step here stands for `rounds` of them, taken implicitly, and ends as Newton's method (pseudo-transient
    continuation). Stations affect each other only through the throughputs, so the linear system is small.
    """
    identity = np.eye(len(sizes))
    point, last_step = np.zeros(demand.shape), np.zeros(demand.shape)
    rounds, last_size = 1.0, math.inf
    for _ in range(_MOST_STEPS):
        residence = demand * np.exp(point)
        cycle = delay + residence.sum(axis=1)
        throughput = sizes / cycle  # Eq. 27.
        change = following(point, throughput) - point
        if (size := np.abs(change).max()) <= _TOLERANCE:
            return point
        # By station: how each population's figure there moves with each one's stretch there, and throughput.
        own, shared = np.transpose(
            [
                [
                    following(point + nudge[:, None], throughput) - following(point - nudge[:, None], throughput),
                    following(point, throughput * np.exp(nudge)) - following(point, throughput * np.exp(-nudge)),
                ]
                for nudge in _NUDGE * identity
            ],
            (1, 3, 2, 0),
        ) / (2 * _NUDGE)
        share = (residence / cycle[:, None]).T
        while True:
            local = np.linalg.solve((1 + 1 / rounds) * identity - own, np.dstack([change.T, shared]))
            slowing = np.einsum("sk,skj->kj", share, local)
            slowed = np.linalg.solve(identity + slowing[:, 1:], slowing[:, 0])
            step = (local[:, :, 0] - local[:, :, 1:] @ slowed).T
            if rounds < _TOLERANCE or np.abs(step).max() <= _LONGEST_STEP:
                break
            rounds /= 3
        swings = (step * last_step).sum() < 0 and size > 0.9 * last_size
        rounds = rounds / 10 if swings else min(3 * rounds, 1 / _TOLERANCE)
        point, last_step, last_size = point + step, step, size
    raise MethodError("Schweitzer's approximation does not settle for this model. Use --method simulate.")


def _tabled_stretch(speeds: Floats, mean: float) -> float:
    """Eq. 30 with a Poisson number found."""
    if mean - _reach(mean) > len(speeds):
        return float((1 + mean) / speeds[-1])
    return _mean_over_found(stretches(speeds, int(mean + _reach(mean)) + 1), mean)


def _reach(mean: float) -> float:
    return 9 * math.sqrt(mean) + 20


def _mean_over_found(values: Floats, mean: float) -> float:
    """The mean of values[n] for a Poisson n. The last value holds beyond."""
    if mean <= 0:
        return float(values[0])
    others = np.arange(max(0, int(mean - _reach(mean))), int(mean + _reach(mean)))
    log_share = np.append(0, np.cumsum(math.log(mean) - np.log(others[1:])))
    return float(np.average(values.take(others, mode="clip"), weights=np.exp(log_share - log_share.max())))
