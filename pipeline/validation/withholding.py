"""Withholding what the log cannot support. A figure is kept or becomes unknown; no number is changed."""

import math
from typing import Any

from ..core.wording import listed
from ..model.change import Change
from ..model.network import Model
from ..model.station import Station as ModelStation
from ..results import notices
from ..results.metrics import NO_BANDS, UNKNOWN, Performance, Prediction, Station
from ..results.traversal import revised
from .system import System

_LIKE_LOGGED = 1.1  # Load up to this multiple of a station's logged load needs no knowledge of its capacity.
_NO_WAIT: dict[str, Any] = NO_BANDS | {"wait": UNKNOWN, "wait_probability": None}
_NO_TIMES = NO_BANDS | {"wait": UNKNOWN, "response": UNKNOWN, "mean_number": None, "number_variance": None}
_NO_LOAD = {"utilization": None, "peak_utilization": None, "overloaded": False, "servers_needed": None}


def withhold(system: System, change: Change, model: Model, prediction: Prediction) -> Prediction:
    """`model` is the system after the change."""
    if system.log and system.log.unscheduled:
        return _without_times(revised(prediction, lambda *_: {"service": UNKNOWN}), set(model.stations))
    if system.log and (unqueued := system.log.unqueued):
        # Their queues were not logged. The logged jobs repeat themselves, but nothing can be told of any change.
        prediction = (_without_times if change.spelled() else _without_waits)(prediction, unqueued)
    if unknown := {name for name, station in model.stations.items() if station.capacity_unknown}:
        unseen = {name for name in unknown if _is_unseen(model.stations[name], prediction.stations[name])}
        prediction = _without_times(_without_load(_without_waits(prediction, unknown), unknown), unseen)
        if unseen:
            note = notices.BEYOND_CONCURRENCY(stations=listed(sorted(unseen)))
            prediction = prediction.model_copy(update={"notes": (*prediction.notes, note)})
    return prediction


def unseen_growth(system: System, change: Change, prediction: Prediction) -> float:
    """The most that the load has grown at any station whose capacity is unknown, or hidden by a coarse clock."""
    timings = zip(system.log.names.stations, system.log.timings, strict=True) if system.log else ()
    blurred = {name for name, timing in timings if timing.coarse}
    growths = (
        (prediction.stations[name].arrival_rate or 0) / station.measured.arrival_rate
        for name, station in system.model.stations.items()
        if station.measured
        and station.measured.arrival_rate
        and (station.capacity_unknown or name in blurred)
        and name not in change.servers
    )
    return max([1.0, *growths]) if change.load != 1 else 1.0


def _without_waits(prediction: Prediction, stations: set[str]) -> Prediction:
    return revised(
        prediction, lambda name, *_: _NO_WAIT if name in stations else {}, lambda *_: NO_BANDS | {"wait": UNKNOWN}
    )


def _without_times(prediction: Prediction, stations: set[str]) -> Prediction:
    """The times at these stations, and of the jobs that visit them, become unknown."""

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        visits = any(part.stations[name].visits_per_job for name in stations & part.stations.keys())
        return _NO_TIMES if visits else {}

    return revised(prediction, lambda name, *_: _NO_TIMES | _NO_WAIT if name in stations else {}, jobs)


def _without_load(prediction: Prediction, stations: set[str]) -> Prediction:
    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        return {"overloaded": any(each.overloaded for name, each in part.stations.items() if name not in stations)}

    return revised(prediction, lambda name, *_: _NO_LOAD if name in stations else {}, jobs)


def _is_unseen(station: ModelStation, predicted: Station) -> bool:
    if station.measured and (predicted.arrival_rate or 0) <= _LIKE_LOGGED * station.measured.arrival_rate:
        return False
    if not station.covered or predicted.mean_number is None:
        return True
    return predicted.mean_number + math.sqrt(predicted.mean_number) > station.covered
