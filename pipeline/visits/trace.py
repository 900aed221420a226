"""The visit table as plain arrays, job by job: the form that the compiled loops read and the engine writes."""

import builtins
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.compiled import compiled_in_place

if TYPE_CHECKING:
    import polars as pl

MISSING = np.iinfo(np.int64).min  # A time that is not known.
NEVER = np.iinfo(np.int64).max
SERVED, FAILED, ABANDONED, REJECTED = range(4)  # Indexes into visits.OUTCOMES.

_PER_VISIT = (
    "station",
    "arrival",
    "start",
    "end",
    "outcome",
    "server",
    "priority",
    "weight",
    "processors",
    "user",
    "caller",
    "work",
    "nodes",
    "gpus",
    "requested",
    "paid",
)


@dataclass(frozen=True)
class Names:
    """What the codes in a trace stand for. The pieces of one log share them."""

    stations: tuple[str, ...]
    classes: tuple[str | None, ...] = (None,)  # None is the class of jobs that have none.
    servers: tuple[str, ...] = ()
    trees: bool = False  # Jobs are logged call trees. Each lasts as long as its root, whatever that set off.


@dataclass(frozen=True, eq=False)
class Trace:
    """Job j's visits are the rows first[j] to first[j + 1], in order of arrival. Jobs are in order of arrival too.

    Times are int64 nanoseconds. A served visit waits from arrival to start and is served from start to end. Under
    processor sharing the two are interleaved, and `start` is the end less the work. A visit that was abandoned or
    rejected has no start.
    """

    names: Names
    first: Ints  # int64
    job_class: Ints  # int32, per job: the class of its first visit.
    station: Ints  # int32
    arrival: Ints
    start: Ints
    end: Ints
    outcome: Ints  # int8
    server: Ints | None = None  # int32; -1 where unknown.
    priority: Floats | None = None
    weight: Floats | None = None
    processors: Floats | None = None  # Of a job in a batch, its share of the server.
    user: Ints | None = None  # int64: a hash of the id, or 0 where there is none.
    caller: Ints | None = None  # int32: rows back to the visit that holds its server for this one, or 0.
    work: Ints | None = None  # Where it has been worked out already: the time alone, on a server of speed 1.
    nodes: Floats | None = None  # Where one of these two is what is scarce, `processors` is a copy of it.
    gpus: Floats | None = None
    requested: Ints | None = None  # The service time that it asked for, or MISSING.
    paid: Floats | None = None  # Its part of the server-seconds that an autoscaled pool had beyond its least.

    def __len__(self) -> int:
        return len(self.station)

    @property
    def jobs(self) -> int:
        return len(self.job_class)

    @property
    def began(self) -> Ints:
        """Each job's first arrival."""
        return self.arrival[self.first[:-1]]

    def per_visit(self, per_job: Any) -> Any:
        return np.repeat(per_job, np.diff(self.first))

    @cached_property
    def by_station(self) -> tuple[Ints, Ints]:
        """(rows, bounds): station s has the rows rows[bounds[s]:bounds[s + 1]], in rising order."""
        return group_rows(self.station, len(self.names.stations))

    def take(self, jobs: Ints | Bools) -> "Trace":
        """The jobs chosen by a mask or by indexes, which may repeat."""
        index = np.flatnonzero(jobs) if jobs.dtype == bool else jobs.astype(np.int64, copy=False)
        first, rows = rows_of_jobs(self.first, index)
        return self.of_rows(rows, first, self.job_class[index])

    def of_rows(self, rows: "Ints | Bools | builtins.slice", first: Ints, job_class: Ints, **columns: Any) -> "Trace":
        """These rows, as the jobs that `first` marks out among them, with `columns` in place of their own."""
        for name in _PER_VISIT:
            if name not in columns and (array := getattr(self, name)) is not None:
                columns[name] = array[rows]
        return replace(self, first=first, job_class=job_class, **columns)

    def slice(self, low: int, high: int) -> "Trace":
        """The jobs from `low` up to `high`, sharing this trace's memory."""
        if (low, high) == (0, self.jobs):
            return self
        rows = slice(self.first[low], self.first[high])
        return self.of_rows(rows, self.first[low : high + 1] - rows.start, self.job_class[low:high])

    def slices(self, visits: int) -> Iterator["Trace"]:
        """Of whole jobs, all about as long, and with no more than about so many visits."""
        count = max(1, -(-len(self) // visits))
        cuts = sorted({*self.first.searchsorted(np.arange(count) * len(self) // count).tolist(), self.jobs})
        return map(self.slice, cuts[:-1], cuts[1:])

    def rows_at(self, station: int) -> Ints:
        rows, bounds = self.by_station
        return rows[bounds[station] : bounds[station + 1]]

    def to_table(self, first_job: int = 0) -> "pl.DataFrame":
        """The visit table, with the jobs numbered from `first_job`."""
        import polars as pl

        from .table import OPTIONAL, OUTCOMES

        def named(names: Sequence[str | None], codes: Ints) -> pl.Series:
            return pl.Series(names, dtype=pl.Categorical).gather(codes)

        columns = {
            "job": pl.Series(self.per_visit(np.arange(first_job, first_job + self.jobs))).cast(pl.String),
            "station": named(self.names.stations, self.station),
        }
        for name in ("arrival", "start", "end"):
            columns[name] = pl.Series(getattr(self, name)).replace(MISSING, None)
        if self.names.classes != (None,):
            columns["class"] = named(self.names.classes, self.per_visit(self.job_class))
        if self.outcome.any():
            columns["outcome"] = pl.Series(OUTCOMES, dtype=OPTIONAL["outcome"]).gather(self.outcome)
        if self.server is not None:
            columns["server"] = named([*self.names.servers, None], self.server % (len(self.names.servers) + 1))
        if self.priority is not None:
            columns["priority"] = pl.Series(self.priority)
        if self.requested is not None and self.processors is not None:
            columns["processors"] = pl.Series(self.processors)
            columns["requested"] = pl.Series(self.requested).replace(MISSING, None)
        return pl.DataFrame(columns)


def in_order_of_arrival(trace: Trace) -> Trace:
    """With each job's visits sorted. Those that arrived together keep their order."""
    job, unsorted = trace.per_visit(np.arange(trace.jobs)), np.zeros(trace.jobs, bool)
    unsorted[job[1:][(trace.arrival[1:] < trace.arrival[:-1]) & (job[1:] == job[:-1])]] = True
    if not unsorted.any():
        return trace
    rows, own = np.arange(len(trace)), np.flatnonzero(unsorted[job])
    rows[own] = own[np.lexsort((trace.arrival[own], job[own]))]
    return trace.of_rows(rows, trace.first, trace.job_class)


def concatenate(traces: Sequence[Trace]) -> Trace:
    """One trace after another. They have the same names and columns."""
    if len(traces) == 1:
        return traces[0]
    offsets = np.cumsum([0, *map(len, traces)])
    first = np.concatenate([*(t.first[:-1] + at for t, at in zip(traces, offsets, strict=False)), offsets[-1:]])
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(trace, name) for trace in traces])
        for name in (*_PER_VISIT, "job_class")
        if getattr(traces[0], name) is not None
    }
    return replace(traces[0], first=first, **columns)


def rows_of_jobs(first: Ints, jobs: Ints) -> tuple[Ints, Ints]:
    """The new `first`, and the rows, of a selection of jobs."""
    heads = first[jobs]
    new_first = np.append(0, np.cumsum(first[1:][jobs] - heads))
    _count_on(heads, new_first, rows := np.empty(new_first[-1], np.int64))
    return new_first, rows


@compiled_in_place
def _count_on(heads: Ints, first: Ints, rows: Ints) -> None:
    for job in range(len(heads)):
        for row in range(first[job], first[job + 1]):
            rows[row] = heads[job] + row - first[job]


def group_rows(code: Ints, groups: int) -> tuple[Ints, Ints]:
    """A counting sort: the rows of each code in rising order, and where each code's rows begin."""
    code, rows = code.astype(np.int32, copy=False), np.empty(len(code), np.int32)
    bounds = group_bounds(code, groups)
    _deal(code, bounds.copy(), rows)
    return rows, bounds


def group_bounds(code: Ints, groups: int) -> Ints:
    bounds = np.zeros(groups + 1, np.int64)
    _deal(code, bounds[1:], np.empty(0, np.int32))
    return bounds.cumsum(out=bounds)


@compiled_in_place
def _deal(code: Ints, place: Ints, rows: Ints) -> None:
    """Each row takes its code's next place. Without `rows` they are only counted."""
    for row in range(len(code)):
        if len(rows):
            rows[place[code[row]]] = row
        place[code[row]] += 1
