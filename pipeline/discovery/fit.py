"""From a log's summary to a model."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ..core.distributions import Distribution
from ..core.documents import validate
from ..estimators.burstiness.dispersion import for_model
from ..estimators.preparation.completion import Timing
from ..estimators.summary import Summary
from ..estimators.tallies.interarrivals import ALL, Interarrivals
from ..estimators.tallies.routing import OUTSIDE
from ..estimators.tallies.tally import Cell
from ..model.arrivals import Arrival, Population
from ..model.facts import WHERE
from ..model.network import ClassAtStation, JobClass, Model
from ..model.station import Measured, Station
from ..results import metrics


def fit_model(
    summary: Summary, timings: list[Timing], structure: list[dict[str, Any]], priorities: dict[int, float],
    seconds: float, zone: str,
) -> Model:  # fmt: skip
    """`seconds` is the time over which jobs arrived. The load profile is not part of this model."""
    tally, names = summary.tally, summary.tally.names
    moves: dict[tuple[int, int], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (job_class, source, target), count in summary.routing.moves.items():
        if source != OUTSIDE:
            moves[source, job_class][names.stations[target]] += count
            moves[source, ALL][names.stations[target]] += count

    def routes(code: int, job_class: int, cell: Cell) -> dict[str, float]:
        onward, keys = moves.get((code, job_class), {}), structure[code]
        # Where the model itself loses jobs, its routes are those of the jobs that were served.
        lost = cell.abandoned * bool(keys.get("patience")) + cell.rejected * (keys.get("waiting_room") is not None)
        leaving = max(cell.count - lost, sum(onward.values()) * (1 + 1e-6 * bool(lost)))
        return {target: count / leaving for target, count in sorted(onward.items())}

    stations, scale = {}, {}
    for code, name in enumerate(names.stations):
        cell, fitted = tally.at(code), timings[code].fitted
        scale[code] = fitted.mean_service / cell.service.mean if fitted and cell.service.total else 1.0
        keys = {key: value for key, value in structure[code].items() if key != "service"}
        if not keys.get("hold", True):  # Such calls come after the visit, and are among its logged routes.
            keys.pop("calls", None)
        correlated = (
            summary.burstiness[code].correlated_service(cell.service.scv)
            if code in summary.burstiness
            else metrics.Curve()
        )
        stations[name] = Station(
            service=_service(cell, scale[code], timings[code]),
            service_idc=for_model(correlated),
            routes=routes(code, ALL, cell),
            transit=0 if names.trees else float(summary.routing.transit[code]) / max(cell.count, 1),
        ).model_copy(update=keys)

    if (test := summary.load_test) and test.think is not None and len(stations) == 1:
        size = max(1, round(test.stages()[-1].users))  # Today's load is the test's last stage.
        users = Population(station=names.stations[0], size=size, think=Distribution(mean=test.think))
        return Model(timezone=zone, stations=stations, populations=(users,))

    # A part of a log may have no job of a class that some servers are kept for.
    skills = {skill for each in stations.values() for group in each.groups.values() for skill in group.skills}
    classes = {
        class_name: JobClass(
            priority=priorities.get(job_class, 0),
            stations={
                name: ClassAtStation(
                    service=_service(own, scale[code], timings[code]), routes=routes(code, job_class, own)
                )
                for code, name in enumerate(names.stations)
                if (own := tally.visits.get((code, job_class))) and len(names.classes) > 1
            },
        )
        for job_class, class_name in enumerate(names.classes)
        if class_name is not None and (job_class in tally.jobs or class_name in skills)
    }
    arrivals = tuple(_stream(summary, timings, structure, key, seconds) for key in streams(summary))
    return validate(Model, {"timezone": zone, "stations": stations, "classes": classes, "arrivals": arrivals}, WHERE)


def streams(summary: Summary) -> Iterable[tuple[int, int]]:
    """The station and class of each of the model's arrival streams, in their order."""
    return sorted(summary.entry_counts)


def _service(cell: Cell, scale: float, timing: Timing) -> Distribution:
    """Server-seconds, so that a job on many processors counts for all of them."""
    mean, scv = cell.work / cell.service.count if cell.service.count else 0, cell.service.scv
    return Distribution(mean=mean * scale, scv=1 if math.isnan(scv) or timing.rounded else round(scv, 6))


def interval_scv(interarrivals: Interarrivals | None, cell: Cell, timing: Timing) -> float | None:
    """None where the clock hides it. Sampling keeps a share p of jobs, which turns an SCV c into p c + 1 - p."""
    if interarrivals is None or timing.coarse or math.isnan(interarrivals.scv):
        return None
    return max(0.0, 1 + (interarrivals.scv - 1) * cell.count / cell.observed)


def _stream(
    summary: Summary, timings: list[Timing], structure: list[dict[str, Any]], key: tuple[int, int], seconds: float
) -> Arrival:
    code, job_class = key
    names, cell = summary.tally.names, summary.tally.visits[key]
    # Jobs that were turned away for no reason that the model knows bring it no work.
    admitted = 1 if structure[code].get("waiting_room") is not None else max(1e-9, 1 - cell.share(cell.rejected))
    scv = interval_scv(summary.entry_interarrivals.get(key), cell, timings[code])
    # Classes share their bursts, so each stream is given the curves of all that enter here.
    curves = summary.entry_dispersion[code].stream_curves(sampled=summary.sampled(code))
    if timings[code].source != "logged" or sum(at == code for at, _ in summary.entry_counts) > 1:
        curves.pop("idw", None)  # It belongs with the service times that it was measured with.
    if scv is not None and summary.entry_dispersion[code].local and "idi" in curves:
        scv = curves["idi"].value[0]  # Within the profile's windows, so that nights are not counted twice.
    place = {"station": names.stations[code], "class": names.classes[job_class]}
    rate = float(summary.entry_counts[key].sum()) * admitted / seconds
    return Arrival.model_validate({**place, "rate": rate, "scv": 1 if scv is None else round(scv, 6), **curves})


def with_measurements(model: Model, measured: metrics.Performance, summary: Summary) -> Model:
    updates = {}
    for code, (name, seen) in enumerate(measured.stations.items()):
        curves = summary.curves(code)
        kept = {key: for_model(curve) for key, curve in curves.items() if key != "service_idc"}
        basics = {"arrival_scv": seen.arrival_scv, "utilization": seen.utilization, "mean_wait": seen.wait.mean}
        updates[name] = {
            "measured": Measured.model_validate({"arrival_rate": seen.arrival_rate or 0, **basics, **kept})
        }
    return model.with_stations(updates)
