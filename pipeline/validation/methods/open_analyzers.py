"""QNA, variability functions and RQNA as methods."""

from functools import partial

from ...analyzers.open import SUPPORTS, qna, rqna, variability
from ...analyzers.time_varying.by_window import Analyzer, analyze_by_window
from ...estimators.tallies.probes import Run
from ...model.features import Feature
from ..system import System
from .method import Method, Task

_MOST_STATIONS = 40  # For the methods that solve many systems of equations. Beyond it a report's sweeps are too slow.


def _solve(analyzer: Analyzer, task: Task) -> Run:
    if task.load_levels:
        return analyze_by_window(task.model, analyzer, task.load_levels, task.probes, lasting=not task.system.passing)
    return Run(analyzer(task.model))


def _solve_rqna(task: Task) -> Run:
    return _solve(partial(rqna.analyze, **dict(task.system.settings.rqna)), task)


def _cost(system: System) -> float:
    return len(system.model.stations) / _MOST_STATIONS


def _bursts_matter(system: System) -> bool:
    """The analyzers differ only in the waits at stations that have a number of servers."""
    counted = any(each.servers and not each.rates for each in system.model.stations.values())
    return counted and Feature.PARALLEL not in system.features


RQNA = Method("rqna", _solve_rqna, SUPPORTS, _cost, error=1.3, adds_to_later=_bursts_matter)
VARIABILITY = Method(
    "variability", partial(_solve, variability.analyze), SUPPORTS, _cost, error=1.5, adds_to_later=_bursts_matter
)
QNA = Method("qna", partial(_solve, qna.analyze), SUPPORTS, cost=lambda system: 0, error=1.5)
