"""Objectives held against figures, measured or predicted."""

import math
from collections.abc import Sequence

from ..model.objective import Objective
from ..results.decisions import Check
from ..results.metrics import Performance
from ..results.traversal import Metrics, metrics_of
from .system import System

Probed = Sequence[dict[int, Metrics]]
_HOPELESS = 50.0  # The shortfall of an overloaded or unknown figure, above that of any finite one.


def worst(objective: Objective, candidates: Sequence[Metrics]) -> float | None:
    """The worst value among these figures. Overload is infinitely bad; None is unknown."""
    values = []
    for each in candidates:
        value = objective.measure.of(each)
        if each.overloaded and objective.measure.field in ("wait", "response", "slowdown"):
            value = 0.0 if objective.is_floor else math.inf
        if value is not None:
            values.append(value)
    return (min if objective.is_floor else max)(values, default=None)


def values(system: System, performance: Performance, probed: Probed) -> tuple[float | None, ...]:
    """One for each objective. `probed` follows the order of the system's probes."""
    windows = iter(probed)
    by_objective = {objective: [next(windows, {}) for _ in probes] for objective, probes in system.probes.items()}

    def value(objective: Objective) -> float | None:
        places = (metrics_of(performance, name, objective.job_class) for name in system.places(objective))
        overall = [each for each in places if each is not None]
        if worst(objective, overall) is None:
            return None
        return worst(
            objective, [*overall, *(each for found in by_objective.get(objective, ()) for each in found.values())]
        )

    return tuple(map(value, system.objectives))


def checks(system: System, metrics: Sequence[float | None], *, by_window: bool) -> tuple[Check, ...]:
    """From each objective's value. `by_window` is whether the windows were looked at."""
    found = []
    for objective, value in zip(system.objectives, metrics, strict=True):
        note = ""
        if value is None:
            note = f"The {objective.metric} is not known here."
        elif math.isinf(value):
            note = "Overloaded: the queue grows without bound."
        elif objective.every and not by_window and system.grid:
            note = "This method does not follow the clock, so the overall figure stands in for every window's."
        found.append(objective.check(value, note))
    return tuple(found)


def shortfall(objective: Objective, value: float | None) -> float:
    """0 where the objective is met, and otherwise a measure of the miss that objectives can be added in."""
    if value is None or math.isinf(value):
        return _HOPELESS
    if objective.holds(value):
        return 0.0
    miss, allowed = map(objective.as_ceiling, (value, objective.target))
    return min(_HOPELESS / 2, 1e-6 + math.log((miss + 1e-9) / (allowed + 1e-9)))
