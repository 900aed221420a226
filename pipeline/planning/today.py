"""Whether the system meets its objectives today."""

from ..results.decisions import Check, Scenario
from ..validation import checks
from ..validation.grades import FEWEST_JOBS
from ..validation.validator import Validator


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
