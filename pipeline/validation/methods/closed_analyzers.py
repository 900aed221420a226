"""Convolution, MVA and Schweitzer's approximation as methods."""

from collections.abc import Callable
from functools import partial

from ...analyzers import error_map
from ...analyzers.closed import SUPPORTS, convolution, cost, mva, norton, schweitzer
from ...analyzers.closed.network import read
from ...analyzers.closed.sweep import population_sweep, solve_exactly
from ...estimators.tallies.probes import Run
from ...model.features import Feature
from ...model.network import Model
from ...results.metrics import Prediction
from .method import Method, Task

_NOT_PRODUCT_FORM_ERROR = 1.7


def _ranged(solve: Callable[[Task], Run], measured: str, task: Task) -> Run:
    """`measured` is the method's name in the map of errors."""
    done = solve(task)
    if not task.system.written:
        return done
    return Run(error_map.with_ranges(done.prediction, task.model, [measured], by_window=False))


def _solve_exactly(analyze: Callable[[Model], Prediction], task: Task) -> Run:
    """Where a search changes one station, the rest is solved once, by Norton's theorem."""
    if not task.quick or not (station := _only_station(task)):
        return Run(analyze(task.model))
    solvers = task.system.subsystems
    if station not in solvers:
        solvers[station] = norton.solver(task.system.model, [station], analyze)
    return Run(solvers[station](task.model))


def _only_station(task: Task) -> str | None:
    """The station whose servers or speed are all that changes, if no figure of any other station is needed."""
    system, change = task.system, task.change
    names = {*change.servers, *change.speed}
    names |= {name for objective in system.objectives for name in system.places(objective) if name}
    names |= {name for name, station in system.model.stations.items() if station.measured or station.capacity_unknown}
    return names.pop() if len(names) == 1 and change.spelled().keys() in ({"servers"}, {"speed"}) else None


CONVOLUTION = Method(
    "convolution",
    partial(_ranged, partial(_solve_exactly, convolution.analyze), "mva"),
    SUPPORTS,
    cost=lambda system: cost.convolution_seconds(read(system.model)) / cost.AFFORDABLE_SECONDS,
    error=_NOT_PRODUCT_FORM_ERROR,
    adds_to_later=lambda system: cost.prefers_convolution(read(system.model)),
    exact=True,
    population_sweep=partial(population_sweep, method="convolution", solve=solve_exactly),
)
MVA = Method(
    "mva",
    partial(_ranged, partial(_solve_exactly, mva.analyze), "mva"),
    SUPPORTS,
    cost=lambda system: cost.mva_seconds(read(system.model)) / cost.AFFORDABLE_SECONDS,
    error=_NOT_PRODUCT_FORM_ERROR,
    exact=True,
    population_sweep=partial(population_sweep, method="mva", solve=solve_exactly),
)
SCHWEITZER = Method(
    "schweitzer",
    partial(_ranged, lambda task: Run(schweitzer.analyze(task.model)), "schweitzer"),
    SUPPORTS | {Feature.PRIORITY},
    cost=lambda system: 0,
    error=1.5,
    population_sweep=partial(population_sweep, method="schweitzer", solve=schweitzer.solve),
)
