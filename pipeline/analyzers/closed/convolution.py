"""Closed networks by their normalising constants, with each station's distributions (Chandy, Herzog and Woo 1975)."""

import numpy as np

from ...core.arrays import Floats
from ...model.network import Model
from ...results.metrics import Prediction
from .cost import convolution_seconds, require_feasible
from .lattice import Lattice
from .network import Network, Solution, read, stretches
from .prediction import Solved


def analyze(model: Model) -> Prediction:
    network = read(model)
    require_feasible(convolution_seconds(network))
    return Solved.by(solve, network).prediction("convolution", exact=True)


def solve(network: Network) -> Solution:
    lattice = Lattice(network.sizes)
    solution = solve_queues(network, lattice, lattice.delay(network.delay), network.queues)
    if not network.needs_adjusting:
        for index in np.flatnonzero(network.demand.any(axis=0)).tolist():
            if not len(network.speeds[index]):
                other_delays = lattice.delay(np.maximum(network.delay - network.demand[:, index], 0))
                _observe(network, lattice, index, lattice.joined(other_delays, network, network.queues), solution)
    return solution


def solve_queues(network: Network, lattice: Lattice, rest: Floats, queues: list[int]) -> Solution:
    """The throughput and the figures of `queues`, given the constants of all the rest of the network."""
    solution = Solution(np.empty(len(network.sizes)), np.ones(network.demand.shape))
    if not queues:
        solution.throughput[:] = np.exp(rest[lattice.fewer[:, -1]] - rest[-1])
    for index, others in lattice.each_left_out(rest, network, queues):
        solution.throughput[:] = _observe(network, lattice, index, others, solution)
        each = stretches(network.speeds[index], int(network.sizes.sum()))
        solution.stretch[:, index] = solution.found[index] @ each  # Buzen and Denning 1980, eq. 30.
        if network.stations[index].slows_down:
            solution.slowed[index] = solution.found[index] @ network.slowdowns(index)
    return solution


def _observe(network: Network, lattice: Lattice, index: int, others: Floats, solution: Solution) -> Floats:
    """Record a station's distributions, given the constants of the network without it. Returns the throughputs."""
    # The first row is the whole network (eqs. 10 and 34). An arrival sees it without itself (eq. 17).
    elsewhere = np.vstack([others, lattice.one_fewer(others)])[:, ::-1]
    terms = lattice.alone(network.demand[:, index], network.speeds[index]) + elsewhere
    largest = terms.max(axis=1)
    weights = np.exp(terms - largest[:, None])
    shares = np.add.reduceat(weights, lattice.edges[:-1], axis=1)
    totals = shares.sum(axis=1)
    solution.by_class[index] = [np.bincount(counts, weights[0]) / totals[0] for counts in lattice.counts]
    shares /= totals[:, None]
    solution.present[index], solution.found[index] = shares[0], shares[1:, :-1]
    return np.asarray(np.exp(largest[1:] - largest[0]) * totals[1:] / totals[0])  # Eqs. 13 and 35.
