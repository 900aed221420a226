"""The measured figures, less those that the log cannot show."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.units import NS
from ..estimators.preparation.completion import Timing
from ..estimators.profile import Profile
from ..estimators.summary import Summary
from ..estimators.tallies.interarrivals import ALL
from ..estimators.tallies.window_sums import COUNT, JOBS, SERVED, WORK, WindowSums
from ..model.network import Model
from ..results.metrics import NO_BANDS, UNKNOWN, Performance, Station
from ..results.traversal import revised
from .fit import interval_scv

_FEWEST_FOR_OVERLOAD = 30


def _offered(sums: WindowSums, model: Model) -> Floats:
    """The work a second that came to each station in each window: with wrap-up, and that of those who gave up."""
    stations = model.stations.values()
    wrap_up = np.array([[each.mean_wrap_up] for each in stations])
    lost_work = np.array([[each.service.mean * each.loses_jobs] for each in stations])
    came, served, work = (sums.rate(quantity)[:JOBS] for quantity in (COUNT, SERVED, WORK))
    return np.asarray(work + wrap_up * came + lost_work * (came - served))


def measured_performance(
    summary: Summary, timings: list[Timing], inferred: list[tuple[str, ...]], model: Model, profile: Profile
) -> Performance:
    tally, grid, arriving = summary.tally, summary.sums.grid, profile.grid
    seconds = grid.intervals.seconds
    edge_work = None if summary.edges is None else summary.edges[0] - summary.edges[1]
    performance = tally.performance(seconds, model, model.mean_capacities(grid), edge_work)
    peaks = arriving.peak(
        model.pooled(_offered(summary.sums.on(arriving), model)), model.capacities(*arriving.bounds), model.timezone
    )
    codes = {name: code for code, name in enumerate(tally.names.stations)}
    classes = {name: code for code, name in enumerate(tally.names.classes)} | {None: ALL}

    def stretch_at(code: int) -> float:
        """From a rate over the whole log to one over the time in which visits came to this station."""
        last = summary.interarrivals[code, ALL].last / NS if (code, ALL) in summary.interarrivals else 0
        return seconds / min(seconds, max(arriving.intervals.seconds, last))

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        code, timing = codes[name], timings[codes[name]]
        cell = tally.at(code) if job_class is None else tally.visits[code, classes[job_class]]
        stretch = stretch_at(code)
        update: dict[str, Any] = {
            "arrival_rate": (metrics.arrival_rate or 0) * stretch,
            "arrival_scv": interval_scv(summary.interarrivals.get((code, classes[job_class])), cell, timing),
            "inferred": inferred[code],
        }
        if job_class is None and code in summary.burstiness:
            update["idc"] = summary.burstiness[code].arrivals.idc(sampled=summary.sampled(code))
        if timing.source in ("fitted", "unknown"):
            update |= {"service": UNKNOWN, "utilization": None}
        elif job_class is None and metrics.utilization is not None and profile.stationary is False:
            update["peak_utilization"] = float(peaks[code])
        if not timing.waits_known:
            update |= NO_BANDS | {"wait": UNKNOWN, "wait_probability": None}
        if timing.source == "stated":
            update |= {"response": UNKNOWN, "mean_number": None}
        if metrics.utilization is not None and job_class is None and not model.populations:
            own = model.stations[name]
            patient = not own.loses_jobs and not own.rates and own.servers_basis != "lower_bound" and not own.batch
            # More work done than the servers can do is a wrong count of servers, and no overload.
            possible = metrics.utilization <= 1.01 and cell.observed >= _FEWEST_FOR_OVERLOAD
            if patient and possible and (offered := metrics.utilization * stretch) >= 1:
                update |= {"overloaded": True, "servers_needed": own.servers and int(offered * own.servers) + 1}
        return update

    def jobs(part: Performance, job_class: str | None) -> dict[str, Any]:
        visited = [timings[codes[name]] for name in part.stations]
        update: dict[str, Any] = {}
        if not all(timing.waits_known for timing in visited):
            update |= NO_BANDS | {"wait": UNKNOWN}
        if any(timing.source == "stated" for timing in visited):
            update |= {"response": UNKNOWN, "mean_number": None}
        return update

    measured = revised(performance, station, jobs)
    return measured.model_copy(update={"overloaded": any(each.overloaded for each in measured.stations.values())})
