"""A model with no log behind it: which method answers, how far off that may be, and its grade."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

from ..core.errors import MethodError
from ..estimators.tallies.probes import Run
from ..model.network import Model
from ..model.offered_load import per_stream
from ..results import notices
from ..results.decisions import Grade
from ..results.metrics import Prediction, Stat
from ..results.traversal import Metrics, revised
from .backtest import doubts_itself
from .methods.method import Method, Task
from .methods.table import LAST_RESORT, method_named
from .methods.table import candidates as candidates_for
from .ranges import Uncertainty
from .settings import AUTO
from .system import System

# All are judgements.
_TIGHT = 0.2  # A formula answers where its range is within this share of every wait,
_AGREED = 0.1  # and the other formulas are within this.
_TRIFLE = 0.01  # Of a service time. Errors in a wait are held against no less.
_ROUGH = 4.0  # The ratio of a range's ends from which the grade is low.
_UNMEASURED = 10.0  # How far off a formula may be where it doubts itself for a cause that the map does not cover.
# In the fewest cycles of a timetable that a simulation takes: for each run of a report, and for one that confirms.
_MOST_VISITS, _MOST_TO_CONFIRM = 1_000_000, 40_000_000
_FEWEST_CYCLES = 8
_MAPPED_DOUBTS = (notices.APPROXIMATE_LOSSES.code, notices.RARE_BURSTS.code)


def ranking(system: System, candidates: list[Method], baseline: Callable[[Method], Run]) -> list[Method]:
    """The first chooses anew for each scenario. It bears the name of the method that answers for today."""
    if candidates[0].runs_jobs:
        return candidates
    try:
        today = _by_formula(system, candidates, baseline)
    except MethodError:
        return candidates
    first = method_named(today.prediction.method) if today else LAST_RESORT
    return [replace(first, solve=partial(_answer, candidates, simulated=not today)), *candidates]


def confirming(system: System, methods: list[Method]) -> list[Method] | None:
    """What settles a recommendation: simulation, unless a formula is exact or simulation cannot run."""
    if system.log or system.settings.method != AUTO:
        return None
    return [replace(LAST_RESORT, solve=_confirmed), *methods]


def _confirmed(task: Task) -> Run:
    able = candidates_for(replace(task.system, model=task.model))
    formulas = [each for each in dict.fromkeys([able[-1], able[0]]) if not each.runs_jobs]
    if exact := next((run for each in formulas if (run := each.solve(task)).prediction.exact), None):
        return exact
    if task.probes or _simulation_drops(task.model) or _visits_in_cycles(task.system, task.model) > _MOST_TO_CONFIRM:
        raise MethodError("Simulation cannot confirm this recommendation.")
    return LAST_RESORT.solve(task)


def _can_solve(method: Method, task: Task) -> bool:
    return task.system.features_after(task.change, task.model).keys() <= method.supports


def _answer(formulas: list[Method], task: Task, *, simulated: bool) -> Run:
    """Quick runs draw a curve through today's figure, so they keep to today's kind of method unless one is exact."""
    if not (formulas := [each for each in formulas if _can_solve(each, task)]):
        return LAST_RESORT.solve(task)
    if task.probes or (task.quick and not simulated):
        return formulas[0].solve(task)
    changed = replace(task.system, model=task.model)
    solve = cache(lambda method: method.solve(task))
    if done := _by_formula(changed, formulas, solve):
        return done
    return replace(LAST_RESORT.solve(task), sums=solve(formulas[0]).sums)  # A simulation keeps no timeline.


def _by_formula(system: System, formulas: list[Method], solve: Callable[[Method], Run]) -> Run | None:
    """The answer of the simplest if that is exact, or else of the best. None where simulation should give it."""
    simplest = solve(formulas[-1])
    best = simplest if simplest.prediction.exact or len(formulas) == 1 else solve(formulas[0])
    found = best.prediction
    if found.exact or found.overloaded:
        return best
    if doubts_itself(found) and not any(best.probed):
        return None
    # A network too large for the best formula is too large to simulate well. Only formulas judge every window.
    too_large = method_named("rqna").cost(system) > 1 or _visits_in_cycles(system, system.model) > _MOST_VISITS
    if too_large or any(best.probed) or _simulation_drops(system.model):
        return best
    for name, station in found.stations.items():
        if station.wait.mean is not None and not station.exact:
            scale = max(station.wait.mean, _TRIFLE * (station.service.mean or 0))
            apart = abs((simplest.prediction.stations[name].wait.mean or 0) - station.wait.mean)
            if _reach(station.wait) > _TIGHT * scale or apart > _AGREED * scale:
                return None
    return best


def _visits_in_cycles(system: System, model: Model) -> float:
    levels = system.load_levels(model)
    return _FEWEST_CYCLES * float(per_stream(model)[0].sum()) * levels.grid.intervals.seconds if levels else 0.0


def _simulation_drops(model: Model) -> bool:
    """Whether the model has curves that a simulation can only imitate or leave out."""
    curves = [curve for each in model.arrivals for curve in (each.idc, each.idw, each.idi, each.variability)]
    return any(curves) or any(each.service_idc or each.service_variability for each in model.stations.values())


def _reach(stat: Stat) -> float:
    """From the mean to the further end of its range."""
    low, high = stat.ranges.get("mean", (stat.mean, stat.mean))
    return math.inf if high is None else max(high - (stat.mean or 0), (stat.mean or 0) - (low or 0))


def _stretched(stat: Stat, factor: float) -> Stat:
    ranges = {}
    for name, (low, high) in stat.ranges.items():
        value = getattr(stat, name)
        ranges[name] = (low and max(value - factor * (value - low), 0), high and value + factor * (high - value))
    return stat.model_copy(update={"ranges": ranges}) if ranges else stat


@dataclass(frozen=True)
class _OwnRanges(Uncertainty):
    """Each method has given its figures their ranges: a formula from the map, and a simulation from its batches."""

    stretch: float = 1  # Of each range, about its figure.

    def applied(self, prediction: Prediction) -> Prediction:
        def both(metrics: Metrics) -> dict[str, Stat]:
            return {key: _stretched(getattr(metrics, key), self.stretch) for key in ("wait", "response")}

        if self.stretch != 1:
            prediction = revised(prediction, lambda _, each, __: both(each), lambda each, _: both(each))
        return Uncertainty(self.method, {}, {}).applied(prediction)

    def spread(self, metrics: Metrics, station: str | None, key: str) -> float:
        stat: Stat = getattr(metrics, key)
        own = math.log1p(min(self.stretch * _reach(stat) / stat.mean, _UNMEASURED)) if stat.mean else 0.0
        return max(own, super().spread(metrics, station, key))


def uncertainty(system: System, prediction: Prediction) -> Uncertainty:
    mapped = () if _simulation_drops(system.model) else _MAPPED_DOUBTS
    doubts = [note for note in prediction.notes if notices.kind_of(note).doubts and note.code not in mapped]
    if method_named(prediction.method).runs_jobs:
        # As on a log, the range of `auto` is for what another run as long would measure, and both are samples.
        return _OwnRanges(0.0, {}, {}, stretch=math.sqrt(2) if system.settings.method == AUTO else 1)
    return _OwnRanges(math.log(_UNMEASURED) if doubts else 0.0, {}, {})


def findings(system: System, prediction: Prediction) -> Iterator[tuple[Grade, str]]:
    """What the grade rests on."""
    low, high = prediction.response.ranges.get("mean", (None, None))
    if prediction.exact:
        yield "high", "This is exact for the model as written; no log was there to check the model."
    elif method_named(prediction.method).runs_jobs:
        tight = prediction.overloaded or (low and high and high / low < 1.2)
        yield "high" if tight else "medium", "The model was simulated as written; no log was there to check it."
    else:
        yield "medium", "This is an approximation, with no log to check it. --method simulate would confirm it."
        if low and high and high > _ROUGH * low:
            yield "low", f"On systems like this the method's errors have spanned more than {_ROUGH:g}-fold."
        if any(note.code in {kind.code for kind in notices.WARNING_SIGNS} for note in prediction.notes):
            yield "low", "The network shows warning signs of large errors in such approximations (Whitt 1995)."
    if system.model.approximates:
        yield "medium", f"The model is a reduction of a larger one, in which {system.model.approximates}."
