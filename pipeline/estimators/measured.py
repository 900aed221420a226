"""The measured figures, less those that the log cannot show."""

from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.estimators.completion import Reading
from pipeline.estimators.fit import interval_scv
from pipeline.estimators.intervals import ALL
from pipeline.estimators.profile import Profile
from pipeline.estimators.summary import Summary
from pipeline.estimators.sums import COUNT, JOBS, SERVED, WORK, WindowSums
from pipeline.model.network import Model
from pipeline.units import NS
from reports.figures import UNKNOWN, Performance, Station
from reports.revision import revised

_FEWEST_FOR_OVERLOAD = 30


def _offered(sums: WindowSums, model: Model) -> Floats:
    """The work a second that came to each station in each window: with wrap-up, and that of those who gave up."""
    stations = model.stations.values()
    wrap_up = np.array([[each.mean_wrap_up] for each in stations])
    lost_work = np.array([[each.service.mean * each.loses_jobs] for each in stations])
    came, served, work = (sums.rate(quantity)[:JOBS] for quantity in (COUNT, SERVED, WORK))
    return np.asarray(work + wrap_up * came + lost_work * (came - served))


def measured_performance(
    summary: Summary, readings: list[Reading], inferred: list[tuple[str, ...]], model: Model, profile: Profile
) -> Performance:
    tally, grid, arriving = summary.tally, summary.sums.grid, profile.grid
    seconds = grid.spans.seconds
    performance = tally.performance(seconds, model, model.capacities(*grid.bounds) @ grid.seconds / seconds)
    peaks = arriving.peak(
        _offered(summary.sums.on(arriving), model), model.capacities(*arriving.bounds), model.timezone
    )
    codes = {name: code for code, name in enumerate(tally.names.stations)}
    classes = {name: code for code, name in enumerate(tally.names.classes)} | {None: ALL}

    def stretch_at(code: int) -> float:
        """From a rate over the whole log to one over the time in which visits came to this station."""
        last = summary.intervals[code, ALL].last / NS if (code, ALL) in summary.intervals else 0
        return seconds / min(seconds, max(arriving.spans.seconds, last))

    def station(name: str, figures: Station, job_class: str | None) -> dict[str, Any]:
        code, reading = codes[name], readings[codes[name]]
        cell = tally.at(code) if job_class is None else tally.visits[code, classes[job_class]]
        stretch = stretch_at(code)
        update: dict[str, Any] = {
            "arrival_rate": (figures.arrival_rate or 0) * stretch,
            "arrival_scv": interval_scv(summary.intervals.get((code, classes[job_class])), cell, reading),
            "inferred": inferred[code],
        }
        if job_class is None and code in summary.burstiness:
            update["idc"] = summary.burstiness[code].arrivals.idc(sampled=summary.sampled(code))
        if reading.source in ("fitted", "unknown"):
            update |= {"service": UNKNOWN, "utilization": None}
        elif job_class is None and figures.utilization is not None and profile.stationary is False:
            update["peak_utilization"] = float(peaks[code])
        if not reading.waits_known:
            update |= {"wait": UNKNOWN, "wait_probability": None}
        if reading.source == "stated":
            update |= {"response": UNKNOWN, "mean_number": None}
        if figures.utilization is not None and job_class is None and not model.populations:
            own = model.stations[name]
            patient = not own.loses_jobs and not own.rates and own.servers_basis != "lower_bound"
            # More work done than the servers can do is a wrong count of servers, and no overload.
            possible = figures.utilization <= 1.01 and cell.observed >= _FEWEST_FOR_OVERLOAD
            if patient and possible and (offered := figures.utilization * stretch) >= 1:
                update |= {"overloaded": True, "servers_needed": own.servers and int(offered * own.servers) + 1}
        return update

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        visited = [readings[codes[name]] for name in part.stations]
        update: dict[str, Any] = {}
        if summary.trees or not all(reading.waits_known for reading in visited):
            update["wait"] = UNKNOWN
        if any(reading.source == "stated" for reading in visited):
            update |= {"response": UNKNOWN, "mean_number": None}
        return update

    measured = revised(performance, station, jobs)
    return measured.model_copy(update={"overloaded": any(each.overloaded for each in measured.stations.values())})
