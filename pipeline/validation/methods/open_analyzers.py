"""QNA, variability functions and RQNA as methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...analyzers.open import SUPPORTS, qna, rqna, variability
from ...analyzers.particular import with_particular_customers
from ...analyzers.time_varying.by_window import analyze_by_window
from ...estimators.tallies.probes import Run
from ...model.features import Feature
from ...results.metrics import Prediction
from ..system import System
from .method import Method, Task

_MOST_STATIONS = 40  # For the methods that solve many systems of equations. Beyond it a report's sweeps are too slow.


def _solve(analyze: Callable[..., Prediction], name: str, task: Task) -> Run:
    analyzer = partial(analyze, **dict(getattr(task.system.settings, name)))
    if task.load_levels:
        done = analyze_by_window(task.model, analyzer, task.load_levels, task.probes, lasting=not task.system.passing)
    else:
        done = Run(analyzer(task.model))
    return replace(done, prediction=with_particular_customers(done.prediction, task.model))


def _cost(system: System) -> float:
    return len(system.model.stations) / _MOST_STATIONS


def _bursts_matter(system: System) -> bool:
    """The analyzers differ only in the waits at stations that have a number of servers."""
    counted = any(each.servers and not each.rates for each in system.model.stations.values())
    return counted and Feature.PARALLEL not in system.features


RQNA = Method("rqna", partial(_solve, rqna.analyze, "rqna"), SUPPORTS, _cost, error=1.3, adds_to_later=_bursts_matter)
VARIABILITY = Method(
    "variability",
    partial(_solve, variability.analyze, "variability"),
    SUPPORTS,
    _cost,
    error=1.5,
    adds_to_later=_bursts_matter,
)
QNA = Method("qna", partial(_solve, qna.analyze, "qna"), SUPPORTS, cost=lambda system: 0, error=1.5)
