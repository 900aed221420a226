"""The system today: whether it meets its objectives, and its load in the user's own unit."""

from ..results.decisions import Check, LoadUnit, Scenario
from ..results.metrics import Performance
from ..results.traversal import lost_share
from ..validation import checks
from ..validation.grades import FEWEST_JOBS
from ..validation.validator import Validator
from .settings import LoadUnitSettings


def judged(validator: Validator, baseline: Scenario) -> tuple[Check, ...]:
    """By what was measured. The baseline stands in for a model, and where a log has only arrivals."""
    system = validator.system
    if not (log := system.log) or not system.objectives:
        return baseline.objectives
    measured, judged = checks.checks(system, validator.measured_values, by_window=True), []
    for objective, check, predicted in zip(system.objectives, measured, baseline.objectives, strict=True):
        part = log.measured.classes.get(objective.job_class or "", log.measured)
        visits = [
            each.visits or 0 for name, each in part.stations.items() if objective.station in (None, name, each.pool)
        ]
        if min(log.jobs, sum(visits)) < FEWEST_JOBS:
            check = check.model_copy(update={"met": None, "note": "There is too little data to judge it."})
        elif check.met is None and predicted.met is not None and any(each.source == "stated" for each in log.timings):
            check = predicted.model_copy(update={"note": predicted.note or "Predicted, as the log has only arrivals."})
        judged.append(check)
    return tuple(judged)


def load_unit(stated: LoadUnitSettings | None, today: Performance) -> LoadUnit | None:
    """Unless the user gives today's load, it is the jobs that come, served or not."""
    if stated is None:
        return None
    served = 1 - lost_share(today)
    amount = stated.today or (served > 0 and (today.throughput or 0) / served * (stated.seconds or 0))
    return LoadUnit(name=stated.name, today=amount) if amount else None
