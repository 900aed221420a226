"""Counts and durations by station and class: the measurements that need no order in time.

Logs, replays and simulations are all measured here.
"""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place
from ...core.units import NS
from ...model.network import Model
from ...model.pool_metrics import by_pool
from ...results import metrics
from ...visits.trace import ABANDONED, MISSING, REJECTED, Names, Trace, group_bounds, group_rows
from ..merging import merged
from .bands import Bands
from .sketch import Sketch

_VISITS_PER_CELL = 20_000
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 100_000, 2_000_000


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

    @cached_property
    def all_jobs(self) -> Cell:
        return Cell.merged(list(self.jobs.values()))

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
                    wait_probability=cell.wait.share_above_zero if cell.wait.count else None,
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
        whole = part(self.all_jobs, {index: self.at(index) for index in everywhere})
        classes = {
            name: part(self.jobs[code], {s: self.visits[s, code] for s in everywhere if (s, code) in self.visits})
            for code, name in enumerate(self.names.classes)
            if name is not None and code in self.jobs
        }
        return by_pool(whole.model_copy(update={"classes": classes}), model)


def worth_tallying(cells: int) -> int:
    """The visits to measure at once. Each pair of a station and a class has a cost, which more of them spread."""
    return min(max(_FEWEST_AT_ONCE, _VISITS_PER_CELL * cells), _MOST_AT_ONCE)


def tally(trace: Trace) -> Tally:
    at_once = worth_tallying(len(trace.names.stations) * len(trace.names.classes))
    return sum(map(_tally, trace.slices(2 * at_once)), Tally(trace.names, {}, {}))


def _tally(trace: Trace) -> Tally:
    classes = len(trace.names.classes)
    cell = trace.station if classes == 1 else trace.station * np.int32(classes) + trace.per_visit(trace.job_class)
    visits = {divmod(code, classes): each for code, each in measure(trace, cell).items()}
    return Tally(trace.names, visits, measure(trace, trace.job_class, jobs=True))


def measure(trace: Trace, group: Ints, units: Ints | None = None, *, jobs: bool = False) -> dict[int, Cell]:
    """By `group`, which numbers each visit or each job: of all, or of those `units` that are listed."""
    weight, width = (np.empty(0) if each is None else each for each in (trace.weight, trace.processors))
    first, group = trace.first if jobs else np.empty(0, np.int64), group.astype(np.int32, copy=False)
    listed = np.empty(0, np.int32) if units is None else units.astype(np.int32, copy=False)
    times = (trace.arrival, trace.start, trace.end, trace.outcome)
    bounds = group_bounds(group, int(group.max(initial=-1)) + 1)
    durations, shares = np.empty((3, len(group)), np.int64), np.empty(len(group) if len(weight) else 0)
    sums = np.zeros((len(bounds) - 1, 6))
    _durations(durations, shares, sums, bounds.copy(), first, listed, group, *times, weight, width, trace.names.trees)
    sums[:, 4:] /= NS
    used, sizes = np.flatnonzero(np.diff(bounds)), np.diff(bounds).tolist()
    bounds = np.append(bounds[used], len(group))
    sketches = zip(*(Sketch.of_each(each, shares, bounds) for each in durations), strict=True)
    cells = {
        code: Cell(sizes[code], *sums[code].tolist(), *own) for code, own in zip(used.tolist(), sketches, strict=True)
    }

    chosen = slice(None) if units is None else units
    if len(width) and not trace.names.trees and not (0 < width.min() < 1 and width.max() <= 1):  # Not a batch's shares.
        widest = (np.maximum.reduceat(width, first[:-1]) if jobs else width)[chosen][group_rows(group, len(sizes))[0]]
        for code, own in zip(cells, map(slice, bounds[:-1], bounds[1:]), strict=True):
            bands = Bands.of(widest[own], durations[0, own], durations[1, own], shares[own] if len(weight) else None)
            cells[code] = replace(cells[code], bands=bands)
    if trace.paid is not None and not jobs:
        paid = np.bincount(group, trace.paid[chosen]).tolist()
        cells = {code: replace(cell, paid=paid[code]) for code, cell in cells.items()}
    return cells


@compiled_in_place
def _durations(
    durations: Ints, shares: Floats, sums: Floats, places: Ints, first: Ints, units: Ints, group: Ints,
    arrival: Ints, start: Ints, end: Ints, outcome: Ints, weight: Floats, width: Floats, rooted: bool,
) -> None:  # fmt: skip
    """From its group's next place, each unit's wait, service and response (-1 for none) and weight; and Cell's sums.

    A unit is a job, or without `first` a single visit. If `rooted`, it lasts as long as its first visit.
    """
    for k in range(len(group)):
        unit, code = units[k] if len(units) else k, np.uint64(group[k])
        low = first[unit] if len(first) else unit
        high = first[unit + 1] if len(first) else low + 1
        place = np.uint64(places[code])
        places[code] += 1
        share = 1.0
        if len(weight):
            share = shares[place] = weight[low]
        wait = service = worst = 0
        work = present = 0.0
        last = MISSING
        started = ended = True
        for row in range(np.uint64(low), np.uint64(high)):  # Unsigned indexes are the quicker.
            own = row == np.uint64(low) or not rooted
            worst = max(worst, outcome[row] if own else 0)
            if end[row] == MISSING:
                started = ended = False
                continue
            if own:
                present += max(0, end[row] - max(last, arrival[row]))
                last = max(last, end[row])
            if start[row] == MISSING:
                started = False
                continue
            wait += start[row] - arrival[row]
            service += end[row] - start[row]
            work += (end[row] - start[row]) * (width[row] if len(width) else 1.0)
        sums[code, 0] += share
        if worst:
            sums[code, 1 if worst == ABANDONED else 2 if worst == REJECTED else 3] += share
        sums[code, 4] += share * work
        sums[code, 5] += share * present
        done = ended and worst < ABANDONED
        durations[0, place] = wait if done and started else -1
        durations[1, place] = service if done and started else -1
        durations[2, place] = last - arrival[low] if done else -1
