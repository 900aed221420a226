"""Running any method on a changed system."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from pipeline.errors import MethodError
from pipeline.model.change import Change
from pipeline.model.network import Model
from pipeline.planning import checks
from pipeline.planning.amendments import capacity_unknown, recomposed, with_overload, with_pickup, within_evidence
from pipeline.planning.by_window import Analyzer, analyze_by_window
from pipeline.planning.frames import offered_loads
from pipeline.planning.run import Probe, Run
from pipeline.planning.system import System
from reports import figures
from reports.revision import revised

OPEN_ANALYZERS = ("rqna", "variability", "qna")
_EXACT_CLOSED = ("mva", "convolution")
_RQNA_STATIONS = 40  # Eliminating feedback takes a solution per station, which is too slow for sweeps beyond this.
_QUICK_VISITS = 300_000


def analyzer_for(model: Model) -> str:
    """The most accurate analyzer that is quick enough for this model."""
    if model.populations:
        return str(import_module("pipeline.analyzers.closed").choose(model))
    if all(station.rates or station.servers is None for station in model.stations.values()):
        return "qna"  # No station has a count of servers, so every analyzer gives the same.
    return "rqna" if len(model.stations) <= _RQNA_STATIONS else "qna"


def run(
    system: System, change: Change, method: str, *, quick: bool = False, probes: Sequence[Probe] | None = None
) -> Run:
    """A quick run, for searches and sweeps, spends bounded time on a large log or a simulation."""
    model = change.apply(system.model)
    frames = system.frames(model)
    own_probes = probes is None
    if probes is None:
        probes = [probe for own in system.probes.values() for probe in own]
    mean, peak = offered_loads(model, frames) if not system.closed and (frames or method == "replay") else ({}, {})
    if method == "replay":
        if system.log is None:
            raise MethodError("Replay needs a log, and this is a model. Use --method simulate or rqna.")
        if obstacle := system.log.replay_obstacle:
            raise MethodError(f"This log cannot be replayed: {obstacle}. Use --method {analyzer_for(model)}.")
        from pipeline.planning.replaying import quick_share, replay_run

        if quick and frames and max(peak.values()) >= 1 and quick_share(system.log, model) < 0.5:
            # Blocks cut from a log are too short to build up a long peak's backlog.
            return run(system, change, analyzer_for(model), probes=None if own_probes else probes)
        done = replay_run(system.log, change, probes, seed=system.config.seed, quick=quick)
    elif method == "simulate":
        from pipeline.simulation.simulate import analyze

        timed = change.apply(system.log.portable_model()) if system.log else model
        done = Run(analyze(timed, seed=system.config.seed, **({"visits": _QUICK_VISITS} if quick else {})))
    elif frames and method in OPEN_ANALYZERS:
        done = analyze_by_window(model, _analyzer(system, method), frames, probes)
    elif quick and system.closed and method in _EXACT_CLOSED and (station := _only_station(system, change)):
        done = Run(system.subsystem(station)(model))
    else:
        done = Run(_analyzer(system, method)(model))

    def peaks(name: str, station: figures.Station, job_class: str | None) -> dict[str, Any]:
        return {"peak_utilization": peak[name]} if job_class is None and station.utilization is not None else {}

    done = with_pickup(done, model, probes)
    finite = revised(done.prediction, peaks) if frames else done.prediction
    prediction = finite if system.passing else with_overload(finite, model, mean)
    prediction = recomposed(system, model, within_evidence(system, change, model, prediction))
    values = checks.values(system, prediction, done.probed if own_probes else ())
    return replace(done, prediction=prediction, values=values, finite=finite if prediction.overloaded else None)


def _only_station(system: System, change: Change) -> str | None:
    """The station whose servers or speed are all that changes, if no figure of any other station is needed."""
    names = {*change.servers, *change.speed}
    names |= {name for objective in system.config.objectives for name in system.places(objective) if name}
    names |= {name for name, station in system.model.stations.items() if station.measured or capacity_unknown(station)}
    return names.pop() if len(names) == 1 and change.spelled().keys() in ({"servers"}, {"speed"}) else None


def _analyzer(system: System, method: str) -> Analyzer:
    analyze: Analyzer = import_module(f"pipeline.analyzers.{method}").analyze
    return partial(analyze, **dict(system.config.rqna)) if method == "rqna" else analyze
