"""Schweitzer's approximation, whose cost does not grow with the population (Buzen and Denning 1980, table 2).

An arrival is taken to find the time-average state, less its own share of it.
"""

import math

import numpy as np

from pipeline.analyzers.closed_adjustment import fixed_point
from pipeline.analyzers.closed_network import Network, Solution, read
from pipeline.analyzers.closed_prediction import Solved
from pipeline.arrays import Floats
from pipeline.model.network import Model
from reports.figures import Prediction


def analyze(model: Model) -> Prediction:
    return Solved.by(solve, read(model)).prediction("schweitzer", exact=False)


def solve(network: Network) -> Solution:
    queues, sizes, delay = network.queues, network.sizes, network.delay
    demand = network.demand[:, queues]
    speeds = [network.speeds[index] for index in queues]
    top = np.array([each[-1] for each in speeds])
    varying = [column for column, each in enumerate(speeds) if len(each) > 1]
    pools = [column for column in varying if not network.stations[queues[column]].rates]
    tabled = [column for column in varying if network.stations[queues[column]].rates]

    def throughput(stretch: Floats) -> Floats:
        return np.asarray(sizes / (delay + (demand * stretch).sum(axis=1)))  # Eq. 27.

    def found(by_population: Floats) -> Floats:
        return np.asarray(np.maximum(by_population.sum(axis=0) - by_population / sizes[:, None], 0))

    def step(log_stretch: Floats) -> Floats:
        stretch = np.exp(log_stretch).reshape(demand.shape)
        work = throughput(stretch)[:, None] * demand
        present = found(work * stretch)
        following = (1 + present) / top
        if pools:
            busy = np.minimum(found(work)[:, pools], top[pools])
            waiting = np.maximum(present[:, pools] - busy, 0)
            following[:, pools] = 1 + (_all_busy(top[pools], busy) + waiting) / top[pools]
        for column in tabled:
            following[:, column] = [_tabled_stretch(speeds[column], mean) for mean in present[:, column]]
        return np.log(following).ravel()

    stretch = np.ones(network.demand.shape)
    stretch[:, queues] = np.exp(fixed_point(step, np.zeros(demand.size), tolerance=1e-12)).reshape(demand.shape)
    return Solution(throughput(stretch[:, queues]), stretch)


def _all_busy(servers: Floats, busy: Floats) -> Floats:
    """Erlang's delay formula."""
    from scipy import special

    last = np.exp(special.xlogy(servers, busy) - busy - special.gammaln(servers + 1))
    return np.asarray(last / (last + (1 - busy / servers) * special.gammaincc(servers, busy)))


def _tabled_stretch(speeds: Floats, mean: float) -> float:
    """Eq. 30 with a Poisson number found."""
    if not 0 < mean < math.inf:
        return float(1 / speeds[0])
    reach = 9 * math.sqrt(mean) + 20
    if mean - reach > len(speeds):
        return float((1 + mean) / speeds[-1])
    others = np.arange(max(0, int(mean - reach)), int(mean + reach))
    log_share = np.append(0, np.cumsum(math.log(mean) - np.log(others[1:])))
    return float(
        np.average((others + 1) / speeds.take(others, mode="clip"), weights=np.exp(log_share - log_share.max()))
    )
