"""Which closed method suits a model, and throughput and response against the number of users."""

from collections.abc import Iterable

import numpy as np

from pipeline.analyzers import bounds, convolution, mva, schweitzer
from pipeline.analyzers.closed_adjustment import Solver
from pipeline.analyzers.closed_cost import convolution_seconds, mva_seconds, require_feasible
from pipeline.analyzers.closed_network import Network, read
from pipeline.analyzers.closed_prediction import Solved
from pipeline.errors import InputError, MethodError
from pipeline.model.change import Change
from pipeline.model.network import Model
from reports.decisions import Point, Sweep
from reports.figures import Prediction

METHODS = {"mva": mva.analyze, "convolution": convolution.analyze, "schweitzer": schweitzer.analyze}
AFFORDABLE_SECONDS = 5.0

_PROMPT_SECONDS = 0.5


def choose(model: Model) -> str:
    """An exact method where one is affordable: convolution if its distributions hold and cost little more."""
    network = read(model)
    by_convolution, by_mva = convolution_seconds(network), mva_seconds(network)
    if min(by_convolution, by_mva) > AFFORDABLE_SECONDS:
        return "schweitzer"
    allowed = by_mva if network.needs_adjusting else max(by_mva, _PROMPT_SECONDS)
    return "convolution" if by_convolution <= allowed else "mva"


def analyze(model: Model) -> Prediction:
    """By the method that `choose` names."""
    return METHODS[choose(model)](model)


def is_product_form(model: Model) -> bool:
    return not read(model).departures()


def population_sweep(model: Model, name: str, sizes: Iterable[int], method: str = "auto") -> Sweep:
    """The figures of the population `name` at each size, while any others keep theirs."""
    network = read(model)
    row = bounds.population_index(model, name)
    rising = sorted({int(size) for size in sizes})
    if not rising or rising[0] < 1:
        raise InputError(f'A sweep of "{name}" needs populations of 1 or more.')
    models = [Change(population={name: size}).apply(model) for size in rising]
    if method == "auto":
        method = choose(models[-1])
    if method not in METHODS:
        raise MethodError(f'"{method}" is not a method for closed models. Use {", ".join(METHODS)} or auto.')
    points = [_point(read(each), row, method) for each in reversed(models)]  # The largest may be refused.
    knee = bounds.of_network(network, row).knee
    return Sweep(
        axis="population", name=name, method=method, today=network.sizes[row], knee=knee, points=tuple(points[::-1])
    )


def _solver(network: Network, method: str) -> Solver:
    """The exact methods give the same means, so a sweep takes the quicker, or the one that has percentiles."""
    if method == "schweitzer":
        return schweitzer.solve
    by_convolution, by_mva = convolution_seconds(network), mva_seconds(network)
    require_feasible(min(by_convolution, by_mva))
    return convolution.solve if by_convolution <= by_mva or len(network.stations) == 1 else mva.solve


def _point(network: Network, row: int, method: str) -> Point:
    solved = Solved.by(_solver(network, method), network)
    limits = bounds.of_network(network, row)
    work = solved.solution.throughput @ network.demand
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
