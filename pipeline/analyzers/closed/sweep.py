"""Throughput and response against the number of users."""

from collections.abc import Iterable

import numpy as np

from ...core.errors import InputError
from ...model.change import Change
from ...model.network import Model
from ...results.decisions import Point, Sweep
from . import bounds, convolution, mva
from .adjustment import Solver
from .cost import convolution_seconds, mva_seconds, require_feasible
from .network import Network, Solution, read
from .prediction import Solved


def population_sweep(model: Model, name: str, sizes: Iterable[int], method: str, solve: Solver) -> Sweep:
    """The figures of the population `name` at each size, while any others keep theirs."""
    network = read(model)
    row = bounds.population_index(model, name)
    rising = sorted({int(size) for size in sizes})
    if not rising or rising[0] < 1:
        raise InputError(f'A sweep of "{name}" needs populations of 1 or more.')
    models = [Change(population={name: size}).apply(model) for size in rising]
    points = [_point(read(each), row, method, solve) for each in reversed(models)]  # The largest may be refused.
    knee = bounds.of_network(network, row).knee
    return Sweep(
        axis="population", name=name, method=method, today=network.sizes[row], knee=knee, points=tuple(points[::-1])
    )


def solve_exactly(network: Network) -> Solution:
    """The exact methods give the same means, so a sweep takes the quicker, or the one that has percentiles."""
    by_convolution, by_mva = convolution_seconds(network), mva_seconds(network)
    require_feasible(min(by_convolution, by_mva))
    solve = convolution.solve if by_convolution <= by_mva or len(network.stations) == 1 else mva.solve
    return solve(network)


def _point(network: Network, row: int, method: str, solve: Solver) -> Point:
    solved = Solved.by(solve, network)
    limits = bounds.of_network(network, row)
    work = np.array([solved.solution.throughput @ solved.busy(index) for index in range(len(network.stations))])
    utilization = np.where(network.demand[row] > 0, work / [solved.capacity(i) for i in range(len(work))], 0)
    p95 = None
    if len(work) == 1:
        p95 = solved.prediction(method, exact=False).classes[network.model.populations[row].name].response.p95
    return Point(
        x=network.sizes[row],
        beyond_log=bool(solved.beyond_log()),
        throughput=solved.solution.throughput[row],
        response=solved.response[row],
        p95_response=p95,
        wait=solved.wait[row],
        bottleneck=list(network.model.stations)[utilization.argmax()] if utilization.any() else None,
        utilization=utilization.max() if utilization.any() else None,
        throughput_bounds=limits.throughput,
        response_bounds=limits.response,
    )
