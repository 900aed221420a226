"""Running any method on a changed system, and withholding what the log cannot support."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from pipeline.errors import MethodError
from pipeline.model.change import Change
from pipeline.model.network import Model, Station
from pipeline.planning import checks
from pipeline.planning.by_window import Analyzer, analyze_by_window
from pipeline.planning.frames import offered_loads
from pipeline.planning.run import Probe, Run, with_overload, without_waits
from pipeline.planning.system import System
from reports import figures
from reports.figures import UNKNOWN, Notice, Performance, Prediction
from reports.revision import revised
from reports.wording import listed

OPEN_ANALYZERS = ("rqna", "variability", "qna")
_EXACT_CLOSED = ("mva", "convolution")
_RQNA_STATIONS = 40  # Eliminating feedback takes a solution per station, which is too slow for sweeps beyond this.
_QUICK_VISITS = 300_000
_LIKE_LOGGED = 1.1  # Load up to this multiple of a station's logged load needs no knowledge of its capacity.
UNSEEN = "beyond_concurrency"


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

    prediction = done.prediction if system.passing else with_overload(done.prediction, model, mean)
    prediction = _within_evidence(system, model, revised(prediction, peaks) if frames else prediction)
    prediction = _recomposed(system, model, prediction)
    return replace(
        done, prediction=prediction, values=checks.values(system, prediction, done.probed if own_probes else ())
    )


def _only_station(system: System, change: Change) -> str | None:
    """The station whose servers or speed are all that changes, if no figure of any other station is needed."""
    names = {*change.servers, *change.speed}
    names |= {name for objective in system.config.objectives for name in system.places(objective) if name}
    names |= {name for name, station in system.model.stations.items() if station.measured or capacity_unknown(station)}
    return names.pop() if len(names) == 1 and change.spelled().keys() in ({"servers"}, {"speed"}) else None


def _analyzer(system: System, method: str) -> Analyzer:
    analyze: Analyzer = import_module(f"pipeline.analyzers.{method}").analyze
    return partial(analyze, **dict(system.config.rqna)) if method == "rqna" else analyze


def capacity_unknown(station: Station) -> bool:
    """The log showed neither servers nor a limit to throughput."""
    return station.servers_basis == "lower_bound" and (station.servers is None or bool(station.rates))


def unseen_growth(system: System, change: Change, prediction: Prediction) -> float:
    """The most that the load has grown at any station whose capacity is unknown."""
    growths = (
        (prediction.stations[name].arrival_rate or 0) / station.measured.arrival_rate
        for name, station in system.model.stations.items()
        if station.measured
        and station.measured.arrival_rate
        and capacity_unknown(station)
        and name not in change.servers
    )
    return max([1.0, *growths]) if change.load != 1 else 1.0


def _within_evidence(system: System, model: Model, prediction: Prediction) -> Prediction:
    if system.log and "parallel" in system.log.traits:
        blank = revised(prediction, lambda *_: {"service": UNKNOWN})
        return without_waits(blank, set(model.stations))
    unknown = {name for name, station in model.stations.items() if capacity_unknown(station)}
    if not unknown:
        return prediction
    unseen = {name for name in unknown if _is_unseen(model.stations[name], prediction.stations[name])}

    def station(name: str, figures: figures.Station, job_class: str | None) -> dict[str, Any]:
        if name not in unknown:
            return {}
        update = {"utilization": None, "peak_utilization": None, "overloaded": False, "servers_needed": None}
        return update | {"wait": UNKNOWN, "wait_probability": None}

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        known = (each for name, each in part.stations.items() if name not in unknown)
        return {"overloaded": any(each.overloaded for each in known), "wait": UNKNOWN}

    prediction = without_waits(revised(prediction, station, jobs), unseen)
    if not unseen:
        return prediction
    message = (
        f"The log does not show how {listed(sorted(unseen))} would do at this load, so no times are predicted. "
        "Stating the servers with --current-servers, or a load test, would tell."
    )
    return prediction.model_copy(update={"notes": (*prediction.notes, Notice(code=UNSEEN, message=message))})


def _is_unseen(station: Station, predicted: figures.Station) -> bool:
    if station.measured and (predicted.arrival_rate or 0) <= _LIKE_LOGGED * station.measured.arrival_rate:
        return False
    if not station.covered or predicted.mean_number is None:
        return True
    return predicted.mean_number + math.sqrt(predicted.mean_number) > station.covered


def _recomposed(system: System, model: Model, prediction: Prediction) -> Prediction:
    """Calls overlap, so a call tree's time comes from its logged shape and never from a sum."""
    if not system.log or not (trees := system.log.summary.trees):
        return prediction
    from pipeline.estimators.sketch import Sketch

    stretch, delay = {}, {}
    for name, station in model.stations.items():
        was, now = system.log.measured.stations[name].response.mean, prediction.stations[name].response.mean
        if now is None:
            return prediction
        before = system.model.stations[name].service.mean
        stretch[name] = min(station.service.mean / before, now / was) if was and before else 1.0
        delay[name] = max(0.0, now - stretch[name] * (was or 0))
    times = {name: Sketch.of(each) for name, each in trees.recompose(stretch, delay).items()}
    times[None] = Sketch.merged(list(times.values()))
    return revised(
        prediction,
        lambda *_: {},
        lambda part, name: {"response": times[name].stat() if name in times else UNKNOWN, "wait": UNKNOWN},
    )
