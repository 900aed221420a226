"""What is said beside a fleet's prediction: jobs too wide, settings assumed, and what holds under any scheduler."""

from collections.abc import Iterator
from typing import get_args

from ..core.wording import capital, counted, listed, number
from ..model.change import NO_CHANGE, Change, StationChange
from ..model.setup import Scheduler
from ..results import notices
from ..results.changes import autoscaler
from ..results.metrics import Notice
from .scenario_names import describe
from .solving import first_that_can
from .system import System
from .validator import Validator

_UNEXPLAINED = 0.12  # From this share of the waiting the scheduler counts as unknown. The grade is low from there.
_SAME = 0.02
_EXAMPLES = 3
_DECISIVE = {"min", "startup"}  # Whoever plans an autoscaler gives these. A judgement.


def too_wide(system: System, change: Change) -> Iterator[Notice]:
    if not any(each.scheduler for each in system.model.stations.values()):
        return
    for name, station in change.apply(system.model).stations.items():
        widths = sorted((each for each in station.widths if each > (station.servers or each)), reverse=True)
        if not widths:
            continue
        logged = system.log.summary.widths.get(name, {}) if system.log else {}
        known = [each for each in widths if each in logged]
        jobs = counted(sum(logged[each].count for each in known), "job") if known else "some jobs"
        named = [f"job {logged[each].first} ({each:,})" for each in known[:_EXAMPLES] if logged[each].first]
        examples = f", such as {listed(named)}" if named else f", and up to {widths[0]:,}"
        servers = counted(station.servers or 0, "server")
        yield notices.TOO_WIDE(jobs=capital(jobs), station=name, servers=servers, examples=examples)


def new_autoscalers(system: System, change: Change) -> Iterator[Notice]:
    """A change that gives only some settings may be meant for an autoscaler that discovery missed."""
    if not system.log:
        return
    for name, said in change.by_station(system.model).stations.items():
        partial = said.autoscale and not said.autoscale.model_fields_set >= _DECISIVE
        if partial and not system.model.stations[name].autoscale:
            scaling = change.apply(system.model).stations[name].autoscale
            assert scaling
            yield notices.NEW_AUTOSCALER(station=name, settings=autoscaler(dict(scaling)))


def across_schedulers(validator: Validator, change: Change) -> Iterator[Notice]:
    """Sites have limits and fair shares that no log shows. A change may do much the same whatever those are."""
    system = validator.system
    if not system.log or not change.spelled():
        return
    names = system.log.names.stations
    doubted = [names[code] for code, share in system.log.structure.unexplained.items() if share > _UNEXPLAINED]
    doubted = [name for name in doubted if system.model.stations[name].scheduler]
    quoted, change = f'"{change.name or describe(change)}"', change.by_station(system.model)
    if not doubted or any("scheduler" in each.model_fields_set for each in change.stations.values()):
        return

    def wait(base: Change, rule: str) -> float | None:
        said = {name: base.stations.get(name, StationChange()) for name in doubted}
        said = {name: each.model_copy(update={"scheduler": rule}) for name, each in said.items()}
        under = base.model_copy(update={"stations": base.stations | said})
        return first_that_can(system, under, validator.ranking, quick=True).prediction.wait.mean

    pairs = [(wait(NO_CHANGE, rule), wait(change, rule)) for rule in get_args(Scheduler)]
    ratios = sorted(after / before for before, after in pairs if before and after is not None)
    if len(ratios) < len(pairs):  # Overload is told as such.
        return
    spread = " to ".join(dict.fromkeys(number(each, 2) for each in (ratios[0], ratios[-1])))
    if ratios[-1] < 1 - _SAME or ratios[0] > 1 + _SAME:
        yield notices.UNDER_EVERY_SCHEDULER(change=quoted, moves="falls" if ratios[0] < 1 else "rises", ratios=spread)
    else:
        yield notices.BY_SCHEDULER(change=quoted, ratios=spread)
