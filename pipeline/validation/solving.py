"""Running a method on a changed system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..core.errors import MethodError
from ..estimators.tallies.probes import Probe, Run, lightened
from ..model.change import Change
from ..model.offered_load import offered_loads
from ..model.pool_metrics import with_cpu
from ..results.metrics import Station
from ..results.traversal import revised
from . import checks
from .methods.method import Method, Task
from .methods.table import best_formula, require_support
from .system import System
from .withholding import withhold

_ENOUGH_FOR_PEAKS = 0.5  # Of a log. Blocks cut from it that hold less are too short to build up a long peak's backlog.


def run(
    system: System, change: Change, method: Method, *, quick: bool = False, probes: Sequence[Probe] | None = None
) -> Run:
    """A quick run spends bounded time on a large log or a simulation. `probes` replace those of the objectives."""
    change = change.by_station(system.model)
    model = change.apply(system.model)
    require_support(method, system.features_after(change, model))
    load_levels = system.load_levels(model)
    peak = offered_loads(model, load_levels)[1] if load_levels else {}
    overflows = max(peak.values(), default=0) >= 1
    if quick and method.replays_log and overflows and system.log and system.log.quick_share(model) < _ENOUGH_FOR_PEAKS:
        method = best_formula(system) or method
    asked = system.all_probes if probes is None else probes
    done = method.solve(Task(system, change, model, load_levels, asked, quick))

    def peaks(name: str, station: Station, job_class: str | None) -> dict[str, Any]:
        return {"peak_utilization": peak[name]} if job_class is None and station.utilization is not None else {}

    prediction = revised(done.prediction, peaks) if peak else done.prediction
    prediction = withhold(system, change, model, with_cpu(prediction, model))
    values = checks.values(system, prediction, done.probed if probes is None else ())
    return replace(done, prediction=prediction, values=values, finite=done.finite if prediction.overloaded else None)


def first_that_can(system: System, change: Change, methods: Sequence[Method], *, quick: bool = False) -> Run:
    """The run of the first method that can handle the change. If none can, the first one's refusal stands."""
    refusals = []
    for method in methods:
        try:
            done = run(system, change, method, quick=quick)
            return lightened(done) if quick else done
        except MethodError as refusal:
            refusals.append(refusal)
    raise refusals[0]
