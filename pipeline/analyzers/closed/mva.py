"""Exact mean value analysis of closed networks (Buzen and Denning 1980, eqs. 26 to 30)."""

import numpy as np

from ...core.arrays import Floats
from ...model.network import Model
from ...results.metrics import Prediction
from .convolution import solve_queues
from .cost import mva_seconds, require_feasible
from .lattice import Lattice
from .network import Network, Solution, read
from .prediction import Solved


def analyze(model: Model) -> Prediction:
    network = read(model)
    require_feasible(mva_seconds(network))
    return Solved.by(solve, network).prediction("mva", exact=True)


def solve(network: Network) -> Solution:
    lattice = Lattice(network.sizes)
    fixed = [
        index for index in network.queues if len(network.speeds[index]) == 1 and not network.stations[index].slows_down
    ]
    varying = [index for index in network.queues if index not in fixed]
    speed = np.array([network.speeds[index][0] for index in fixed])
    demand = network.demand[:, fixed] / speed
    slowed = dict[int, Floats]()
    if not varying:
        throughput, seen = _recur(lattice, demand, network.delay, None)
        stretch = np.ones(network.demand.shape)
    else:
        # Eq. 25 takes p(0) as 1 less the other shares, which loses every digit once a station with several servers
        # is busy. The shares that eq. 30 needs, and the throughputs, come from the normalising constants instead.
        rest = lattice.joined(lattice.delay(network.delay), network, fixed)
        solution = solve_queues(network, lattice, rest, varying)
        throughput, stretch = solution.throughput, solution.stretch
        slowed |= solution.slowed
        if not fixed:
            return Solution(throughput, stretch, slowed=slowed)
        constants = lattice.joined(rest, network, varying)
        _, seen = _recur(lattice, demand, network.delay, np.exp(lattice.one_fewer(constants) - constants))
    stretch[:, fixed] = seen / speed
    return Solution(throughput, stretch, slowed=slowed)


def _recur(lattice: Lattice, demand: Floats, delay: Floats, throughputs: Floats | None) -> tuple[Floats, Floats]:
    """The throughputs at the full population, and one more than the number that an arrival finds at each queue.

    Every vector of one total is done at once. `throughputs` are those at each vector, if they are known already.
    """
    with_arrival = np.ones((1, demand.shape[1]))
    earlier = 0
    for first, stop in lattice.levels():
        # By population, vector and station. Where a population has no job the row is arbitrary, and its flow is 0.
        seen = with_arrival.take(lattice.fewer[:, first:stop] - earlier, axis=0, mode="clip")
        if throughputs is None:
            cycle = delay[:, None] + (seen @ demand[:, :, None])[:, :, 0]  # Eqs. 26 and 29.
            flow = lattice.counts[:, first:stop] / cycle  # Eq. 27.
        else:
            flow = throughputs[:, first:stop]
        with_arrival = 1 + np.einsum("kv,kvs,ks->vs", flow, seen, demand)  # Eq. 28.
        earlier = first
    return flow[:, 0], seen[:, 0]
