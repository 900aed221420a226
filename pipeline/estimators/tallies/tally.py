"""Counts and durations by station and class: the measurements that need no order in time.

Logs, replays and simulations are all measured here.
"""

import math
from dataclasses import dataclass, field, fields
from functools import reduce
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled
from ...core.units import NS
from ...model.network import Model
from ...model.pool_metrics import by_pool
from ...results import metrics
from ...visits.trace import ABANDONED, FAILED, MISSING, REJECTED, Names, Trace, group_rows
from ..merging import merged
from .bands import Bands
from .sketch import Sketch


@dataclass(frozen=True)
class Cell:
    """A set of visits, or of whole jobs. All but `observed` are scaled up for sampling."""

    observed: int = 0
    count: float = 0
    abandoned: float = 0
    rejected: float = 0
    failed: float = 0
    work: float = 0  # Server-seconds of service.
    present: float = 0  # Seconds spent at stations, by those who gave up too. A job's overlaps count once.
    wait: Sketch = field(default_factory=Sketch)
    service: Sketch = field(default_factory=Sketch)
    response: Sketch = field(default_factory=Sketch)
    bands: Bands = field(default_factory=Bands)
    paid: float | None = None  # Server-seconds beyond an autoscaler's least. Only a run knows them.

    @staticmethod
    def merged(cells: "list[Cell]") -> "Cell":
        if len(cells) < 2:
            return cells[0] if cells else Cell()
        columns = [[getattr(cell, each.name) for cell in cells] for each in fields(Cell)]
        sums: list[Any] = [Sketch.merged(c) if isinstance(c[0], Sketch) else reduce(merged, c) for c in columns]
        return Cell(*sums)

    def __add__(self, other: "Cell") -> "Cell":
        return Cell.merged([self, other])

    def share(self, part: float) -> float:
        return part / self.count if self.count else math.nan


@dataclass(frozen=True)
class Tally:
    names: Names
    visits: dict[tuple[int, int], Cell]  # By station and class.
    jobs: dict[int, Cell]  # By class.

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.names, merged(self.visits, other.visits), merged(self.jobs, other.jobs))

    def at(self, station: int) -> Cell:
        """All classes together."""
        keys = ((station, job_class) for job_class in sorted(self.jobs))
        return Cell.merged([self.visits[key] for key in keys if key in self.visits])

    def performance(
        self, seconds: float, model: Model, servers: Floats | None = None, edge_work: Floats | None = None
    ) -> metrics.Performance:
        """The figures of `seconds` of time at the model's stations.

        `servers` is each station's mean number over that time, where schedules make it differ from the model's.
        Utilisation counts wrap-up, and `edge_work` in proportion to each class's own. Overload is not judged here.
        """
        stations = [model.stations[name] for name in self.names.stations]
        capacity = [station.capacity for station in stations] if servers is None else servers.tolist()
        scheduled = any(each.scheduler for each in stations)

        def mean_servers(index: int) -> float | None:
            scaling, pool = stations[index].autoscale, stations[index].pool
            members = (at for at, each in enumerate(stations) if at == index or (pool and each.pool == pool))
            paid = reduce(merged, (self.at(at).paid for at in members)) if scaling else None
            return scaling.min + paid / seconds if scaling and paid is not None else None

        def part(jobs: Cell, visits: dict[int, Cell]) -> metrics.Performance:
            metrics_at = {}
            for index, cell in visits.items():
                station = stations[index]
                turns = cell.service.count * (cell.work / cell.service.total if station.batch and cell.work else 1)
                busy = cell.work + station.mean_wrap_up * turns
                if edge_work is not None and cell.work:
                    busy += edge_work[index] * cell.work / self.at(index).work
                offered = capacity[index] * seconds if station.servers or station.rates else math.inf
                metrics_at[self.names.stations[index]] = metrics.Station(
                    servers=None if station.rates else station.servers,
                    servers_basis=station.servers_basis,
                    schedule=station.schedule,
                    visits=cell.observed,
                    visits_per_job=jobs.share(cell.count),
                    arrival_rate=cell.count / seconds,
                    throughput=(cell.count - cell.abandoned - cell.rejected) / seconds,
                    utilization=busy / offered if 0 < offered < math.inf else None,
                    mean_number=cell.present / seconds,
                    wait_probability=1 - cell.wait.share_within(0) if cell.wait.count else None,
                    abandoned_share=cell.share(cell.abandoned),
                    rejected_share=cell.share(cell.rejected),
                    failed_share=cell.share(cell.failed),
                    service=cell.service.stat(),
                    wait=cell.wait.stat(),
                    response=cell.response.stat(),
                    mean_servers=mean_servers(index),
                    **cell.bands.metrics() if station.scheduler else {},
                )
            return metrics.Performance(
                throughput=(jobs.count - jobs.abandoned - jobs.rejected) / seconds,
                mean_number=jobs.present / seconds,
                abandoned_share=jobs.share(jobs.abandoned),
                rejected_share=jobs.share(jobs.rejected),
                failed_share=jobs.share(jobs.failed),
                response=jobs.response.stat(),
                wait=jobs.wait.stat(),
                stations=metrics_at,
                **jobs.bands.metrics() if scheduled else {},
            )

        everywhere = range(len(stations))
        whole = part(Cell.merged(list(self.jobs.values())), {index: self.at(index) for index in everywhere})
        classes = {
            name: part(self.jobs[code], {s: self.visits[s, code] for s in everywhere if (s, code) in self.visits})
            for code, name in enumerate(self.names.classes)
            if name is not None and code in self.jobs
        }
        return by_pool(whole.model_copy(update={"classes": classes}), model)


def tally(trace: Trace) -> Tally:
    classes = len(trace.names.classes)
    if classes == 1:
        rows, bounds = trace.by_station
    else:
        cell = trace.station * np.int32(classes) + trace.per_visit(trace.job_class)
        rows, bounds = group_rows(cell, len(trace.names.stations) * classes)
    visits = {
        divmod(int(code), classes): measure(trace, rows[bounds[code] : bounds[code + 1]])
        for code in np.flatnonzero(np.diff(bounds))
    }
    members, edges = group_rows(trace.job_class, classes)
    jobs = {
        int(code): measure(trace, members[edges[code] : edges[code + 1]], jobs=True)
        for code in np.flatnonzero(np.diff(edges))
    }
    return Tally(trace.names, visits, jobs)


def measure(trace: Trace, units: Ints, *, jobs: bool = False) -> Cell:
    """Of the visits with these row numbers, or else of the jobs with these numbers."""
    weight, width = (np.empty(0) if each is None else each for each in (trace.weight, trace.processors))
    first = trace.first if jobs else np.empty(0, np.int64)
    times = (trace.arrival, trace.start, trace.end, trace.outcome)
    units, rooted = units.astype(np.int32, copy=False), trace.names.trees
    wait, service, response, shares, sums = _durations(first, units, *times, weight, width, rooted)
    sketches = (Sketch.of(each, shares if len(weight) else None) for each in (wait, service, response))
    more: dict[str, Any] = {}
    if len(width) and not trace.names.trees and not (0 < width.min() < 1 and width.max() <= 1):  # Not a batch's shares.
        widest = np.maximum.reduceat(width, first[:-1]) if jobs else width
        more["bands"] = Bands.of(widest[units], wait, service, shares if len(weight) else None)
    if trace.paid is not None and not jobs:
        more["paid"] = float(trace.paid[units].sum())
    return Cell(len(units), *sums.tolist(), *sketches, **more)


@compiled
def _durations(
    first: Ints,
    units: Ints,
    arrival: Ints,
    start: Ints,
    end: Ints,
    outcome: Ints,
    weight: Floats,
    width: Floats,
    rooted: bool,
) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """Each unit's wait, service and response (-1 for none), its weight, and Cell's sums.

    A unit is a job, or without `first` a single visit. If `rooted`, it lasts as long as its first visit.
    """
    waits, services = np.empty(len(units), np.int64), np.empty(len(units), np.int64)
    responses = np.empty(len(units), np.int64)
    shares = np.empty(len(units) if len(weight) else 0)
    count = abandoned = rejected = failed = work = present = 0.0
    for k in range(len(units)):
        low = first[units[k]] if len(first) else np.int64(units[k])
        high = first[units[k] + 1] if len(first) else low + 1
        share = 1.0
        if len(weight):
            share = shares[k] = weight[low]
        wait = service = worst = 0
        last = MISSING
        started = ended = True
        for row in range(low, high):
            worst = max(worst, outcome[row] if row == low or not rooted else 0)
            if end[row] == MISSING:
                started = ended = False
                continue
            if row == low or not rooted:
                present += share * max(0, end[row] - max(last, arrival[row]))
                last = max(last, end[row])
            if start[row] == MISSING:
                started = False
                continue
            wait += start[row] - arrival[row]
            service += end[row] - start[row]
            work += share * (end[row] - start[row]) * (width[row] if len(width) else 1.0)
        count += share
        abandoned += share * (worst == ABANDONED)
        rejected += share * (worst == REJECTED)
        failed += share * (worst == FAILED)
        done = ended and worst < ABANDONED
        waits[k] = wait if done and started else -1
        services[k] = service if done and started else -1
        responses[k] = last - arrival[low] if done else -1
    return waits, services, responses, shares, np.array([count, abandoned, rejected, failed, work / NS, present / NS])
