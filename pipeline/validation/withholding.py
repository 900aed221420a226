"""What is done to any method's raw prediction: overload named, and what the log cannot support withheld."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.errors import MethodError
from ..core.wording import listed
from ..estimators.tallies.probes import Probe, Run
from ..estimators.tallies.window_sums import JOBS, RESPONSE, SERVED, WAIT
from ..model.change import Change
from ..model.network import Model
from ..model.network import Station as ModelStation
from ..results import notices
from ..results.metrics import UNKNOWN, Law, Performance, Prediction, Stat, Station
from ..results.traversal import Metrics, P, metrics_of, revised
from .system import System

_LIKE_LOGGED = 1.1  # Load up to this multiple of a station's logged load needs no knowledge of its capacity.
_FULL = 1 - 1e-7


@dataclass(frozen=True)
class _Delayed:
    law: Law
    by: float

    def quantile(self, share: float) -> float:
        return self.law.quantile(share) + self.by

    def share_within(self, time: float) -> float:
        return self.law.share_within(time - self.by) if time >= self.by else 0.0


def _later(metrics: Metrics, by: float) -> dict[str, Stat]:
    def moved(stat: Stat) -> Stat:
        if stat.mean is None:
            return stat
        times = {key: value + by for key in ("mean", "p50", "p95", "p99") if (value := getattr(stat, key)) is not None}
        ranges = {key: tuple(None if end is None else end + by for end in ends) for key, ends in stat.ranges.items()}
        scv = (stat.scv or 0) * (stat.mean / times["mean"]) ** 2
        return stat.model_copy(
            update=times | {"scv": scv, "ranges": ranges, "law": stat.law and _Delayed(stat.law, by)}
        )

    return {"wait": moved(metrics.wait), "response": moved(metrics.response)} if by else {}


def with_pickup(run: Run, model: Model, probes: Sequence[Probe]) -> Run:
    """Add the wait that visits have even when a server is free. No number of servers removes it."""
    pickup = {name: station.pickup for name, station in model.stations.items()}
    if not any(pickup.values()):
        return run

    def per_job(part: Performance) -> float:
        return sum(pickup[name] * (each.visits_per_job or 0) for name, each in part.stations.items())

    whole = run.prediction
    probed = []
    for probe, found in zip(probes, run.probed, strict=False):
        by = pickup[probe.station] if probe.station else per_job(whole.classes.get(probe.job_class or "", whole))
        probed.append({slot: each.model_copy(update=_later(each, by)) for slot, each in found.items()})
    if sums := run.sums:
        sums = replace(sums, sums=sums.sums.copy())
        for row, by in [*enumerate(pickup.values()), (JOBS, per_job(whole))]:
            sums.sums[row][:, [WAIT, RESPONSE]] += by * sums.sums[row][:, [SERVED]]
    prediction = revised(
        whole, lambda name, each, _: _later(each, pickup[name]), lambda part, _: _later(part, per_job(part))
    )
    return replace(run, prediction=prediction, sums=sums, probed=probed)


def without_waits(performance: P, stations: set[str], **marks: Any) -> P:
    """The waits at these stations, and of the jobs that visit them, become unknown."""
    if not stations:
        return performance
    blank = {"wait": UNKNOWN, "response": UNKNOWN, "mean_number": None, "number_variance": None} | marks

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        return blank if any(part.stations[name].visits_per_job for name in stations & part.stations.keys()) else {}

    return revised(performance, lambda name, *_: blank | {"wait_probability": None} if name in stations else {}, jobs)


def with_overload(prediction: Prediction, model: Model, offered: dict[str, float]) -> Prediction:
    """Name the stations whose work per server is 1 or more: their queues only grow, whatever a finite run showed."""
    stuck = {name for name, load in offered.items() if load >= _FULL and not model.stations[name].loses_jobs}

    passed_on = _as_throttled(model) if stuck and prediction.method == "replay" else None
    if passed_on:
        stuck = {name for name in stuck if passed_on.stations[name].overloaded}

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        if name not in stuck:
            flow = passed_on and metrics_of(passed_on, name, job_class)
            return {key: getattr(flow, key) for key in ("arrival_rate", "throughput", "utilization")} if flow else {}
        servers = metrics.servers
        update = {"servers_needed": servers and math.floor(offered[name] * servers) + 1}
        return update | {
            "throughput": (metrics.arrival_rate or 0) / offered[name],
            "utilization": metrics.utilization if job_class else offered[name],
        }

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        return {"throughput": None} if part.overloaded else {}

    if not stuck and not passed_on:
        return prediction
    return revised(without_waits(prediction, stuck, overloaded=True), station, jobs)


def _as_throttled(model: Model) -> Prediction | None:
    """A replay serves every job in the end, but in a lasting overload later stations get only what is passed on."""
    from ..analyzers.open import qna

    if len(model.stations) < 2 or any(station.schedule for station in model.stations.values()):
        return None
    try:
        return qna.analyze(model)
    except MethodError:
        return None


def unseen_growth(system: System, change: Change, prediction: Prediction) -> float:
    """The most that the load has grown at any station whose capacity is unknown."""
    growths = (
        (prediction.stations[name].arrival_rate or 0) / station.measured.arrival_rate
        for name, station in system.model.stations.items()
        if station.measured
        and station.measured.arrival_rate
        and station.capacity_unknown
        and name not in change.servers
    )
    return max([1.0, *growths]) if change.load != 1 else 1.0


def within_evidence(system: System, change: Change, model: Model, prediction: Prediction) -> Prediction:
    if system.log and "parallel" in system.log.traits:
        blank = revised(prediction, lambda *_: {"service": UNKNOWN})
        return without_waits(blank, set(model.stations))
    if system.log and (unqueued := system.log.unqueued):
        # Their queues were not logged. The logged jobs repeat themselves, but nothing can be told of any change.
        prediction = (
            without_waits(prediction, unqueued)
            if change.spelled()
            else revised(
                prediction,
                lambda name, *_: {"wait": UNKNOWN, "wait_probability": None} if name in unqueued else {},
                lambda *_: {"wait": UNKNOWN},
            )
        )
    unknown = {name for name, station in model.stations.items() if station.capacity_unknown}
    if not unknown:
        return prediction
    unseen = {name for name in unknown if _is_unseen(model.stations[name], prediction.stations[name])}

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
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
    return prediction.model_copy(
        update={"notes": (*prediction.notes, notices.BEYOND_CONCURRENCY(stations=listed(sorted(unseen))))}
    )


def _is_unseen(station: ModelStation, predicted: Station) -> bool:
    if station.measured and (predicted.arrival_rate or 0) <= _LIKE_LOGGED * station.measured.arrival_rate:
        return False
    if not station.covered or predicted.mean_number is None:
        return True
    return predicted.mean_number + math.sqrt(predicted.mean_number) > station.covered


def recomposed(system: System, model: Model, prediction: Prediction) -> Prediction:
    """Calls overlap, so a call tree's time comes from its logged shape and never from a sum."""
    if not system.log or not (trees := system.log.summary.trees):
        return prediction
    from ..estimators.tallies.sketch import Sketch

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
