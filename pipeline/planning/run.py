"""What one run of a method yields, and the windows of time that it can be asked to report on."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from pipeline.arrays import Ints
from pipeline.estimators.spans import Grid
from pipeline.estimators.sums import WindowSums
from pipeline.model.network import Model
from reports.figures import UNKNOWN, Performance, Prediction, Station
from reports.revision import Figures, P, revised


@dataclass(frozen=True, eq=False)
class Probe:
    """A request for the figures of a station, or of whole jobs, window by window."""

    station: str | None
    job_class: str | None
    grid: Grid
    slots: Ints  # Per window. Windows of the same slot are pooled, such as every day's 9 o'clock.


@dataclass(frozen=True)
class Run:
    prediction: Prediction
    sums: WindowSums | None = None  # None from a method that does not follow the clock.
    probed: list[dict[int, Figures]] = field(default_factory=list)  # Per probe, by slot; empty likewise.
    values: tuple[float | None, ...] = ()  # Each objective's figure. Infinity is overload, and None unknown.


def lightened(run: Run) -> Run:
    """Without the whole distributions, which in a large network weigh far more than the figures drawn from them."""

    def bare(figures: Figures, *keys: str) -> dict[str, Any]:
        return {key: getattr(figures, key).model_copy(update={"law": None}) for key in keys}

    prediction = revised(
        run.prediction,
        lambda _, each, __: bare(each, "wait", "service", "response"),
        lambda each, _: bare(each, "wait", "response"),
    )
    return replace(run, prediction=prediction, probed=[{} for _ in run.probed])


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
    stuck = {
        name
        for name, load in offered.items()
        if load >= 1 and model.stations[name].patience is None and model.stations[name].waiting_room is None
    }

    def station(name: str, figures: Station, job_class: str | None) -> dict[str, Any]:
        if name not in stuck:
            return {}
        servers = figures.servers
        update = {"servers_needed": servers and math.floor(offered[name] * servers) + 1}
        return update | {
            "throughput": (figures.arrival_rate or 0) / offered[name],
            "utilization": figures.utilization if job_class else offered[name],
        }

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        return {"throughput": None} if part.overloaded else {}

    return revised(without_waits(prediction, stuck, overloaded=True), station, jobs) if stuck else prediction
