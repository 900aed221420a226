"""QNA, variability functions and RQNA as methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...analyzers import error_map
from ...analyzers.open import SUPPORTS, qna, rqna, variability
from ...analyzers.particular import with_particular_customers
from ...analyzers.time_varying.by_window import analyze_by_window
from ...estimators.tallies.probes import Run
from ...model.features import Feature
from ...results import notices
from ...results.metrics import Prediction
from ...results.traversal import revised
from ..system import System
from .method import Method, Task

_MOST_STATIONS = 40  # For the methods that solve many systems of equations. Beyond it a report's sweeps are too slow.


def _solve(analyze: Callable[..., Prediction], name: str, task: Task) -> Run:
    settings = getattr(task.system.settings, name)
    analyzer = partial(analyze, **dict(settings))
    if task.load_levels:
        if name == "variability":  # Its bounds are for one steady state.
            analyzer = partial(analyzer, bounds=False)
        done = analyze_by_window(task.model, analyzer, task.load_levels, task.probes, lasting=not task.system.passing)
    else:
        done = Run(analyzer(task.model))
    found = done.prediction
    if task.system.written and not found.exact:
        if name != "variability" and not (task.quick or task.load_levels) and _cost(task.system) <= 1:
            found = _with_warning_signs(found, variability.analyze(task.model))
        # The map is of each method's default settings. Others get the widest range that it has.
        measured = [name] if settings == type(settings)() else ["qna", "variability", "rqna"]
        found = error_map.with_ranges(found, task.model, measured, by_window=bool(task.load_levels))
    return replace(done, prediction=with_particular_customers(found, task.model))


def _with_warning_signs(prediction: Prediction, told: Prediction) -> Prediction:
    """Whitt's (1995) signs and bounds are about the network, whichever method splits it into stations."""
    signs = [note for note in told.notes if note.code in {kind.code for kind in notices.WARNING_SIGNS}]
    bounded = revised(prediction, lambda name, _, of: {} if of else {"wait_bounds": told.stations[name].wait_bounds})
    return bounded.model_copy(update={"notes": (*prediction.notes, *signs)})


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
