"""The served visits of some stations, in the order in which they started: what every detector looks at."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.intervals import Intervals
from ...model.facts import StationFacts
from ...visits.trace import ABANDONED, Trace

_FINEST_TICK = 1000  # Nanoseconds. Stamps that were floating-point seconds since 1970 are hardly finer.
_NAMED = 0.9  # Ids tell nothing unless this share of visits have one.
_MOST_IDS = 300  # Beyond these they are taken to come and go, and not to be lasting servers.
_FEWEST_PER_ID = 8  # Visits, on average.
_OVERLAPPING = 0.02  # An id that serves one job at a time may seem to overlap this often, through its clock.
_UNSEEN_WORK = 0.1  # Of a block's visits, the most that are passed over for what was under way before it,
_UNSEEN_JOBS = 0.3  # and for the later visits of jobs that an excerpt leaves out.
_RUN = 40
_FEWEST_SPARED, _SPARED = 5, 0.1  # Of so many waits that chance would give, visits that bypass have this share at most.
_COLUMNS = ("rows", "arrival", "start", "end", "station", "job_class", "server", "scored")


@dataclass(frozen=True)
class Queue:
    trace: Trace
    stations: tuple[int, ...]
    stated: StationFacts  # Of their servers.
    tick: int
    zone: str
    intervals: Intervals  # The time that the trace covers.
    rows: Ints
    arrival: Ints
    start: Ints
    end: Ints
    station: Ints
    job_class: Ints
    server: Ints  # -1 where there is no id.
    scored: Bools  # The log shows all that these visits met.
    bypassing: int = 0  # Visits that took no time and no server, such as cache hits. They are not among these.

    @staticmethod
    def of(
        trace: Trace, intervals: Intervals, stations: tuple[int, ...], stated: StationFacts, tick: int, zone: str,
        job_length: int = 0,
    ) -> "Queue":  # fmt: skip
        """`job_length` is how long jobs may last, where those that began outside the `intervals` were left out."""
        rows = np.concatenate([trace.rows_at(code) for code in stations])
        rows = rows[trace.outcome[rows] < ABANDONED]
        bypass = _bypass(trace, rows, max(tick, _FINEST_TICK))
        rows = rows[~bypass]
        rows = rows[np.lexsort((trace.arrival[rows], trace.start[rows]))]
        arrival, start, end = trace.arrival[rows], trace.start[rows], trace.end[rows]
        job_class = trace.job_class[np.searchsorted(trace.first, rows, side="right") - 1]
        server = np.full(len(rows), -1) if trace.server is None else trace.server[rows]
        scored = _beyond_openings(arrival, start, end, intervals, job_length)
        scored &= intervals.holds(arrival) if job_length else True
        columns = (rows, arrival, start, end, trace.station[rows], job_class, server, scored)
        return Queue(trace, stations, stated, max(tick, _FINEST_TICK), zone, intervals, *columns, int(bypass.sum()))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Ints | Bools) -> "Queue":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _COLUMNS})

    @property
    def names(self) -> list[str]:
        return [self.trace.names.stations[code] for code in self.stations]

    def states(self, *keys: str) -> bool:
        return not self.stated.model_fields_set.isdisjoint(keys)

    @property
    def stated_servers(self) -> int | None:
        return self.stated.servers if self.states("servers") and not self.stated.schedule else None

    @cached_property
    def wait(self) -> Floats:
        return (self.start - self.arrival).astype(float)

    @cached_property
    def service(self) -> Floats:
        return (self.end - self.start).astype(float)

    @cached_property
    def waited(self) -> Bools:
        """For longer than the clock, or a delay that nearly all visits have, accounts for."""
        return np.asarray(self.wait > 2 * self.tick + 2 * np.quantile(self.wait, 0.02))

    @cached_property
    def in_service(self) -> Ints:
        """As each visit started, itself included. Rounding may put an end a tick after the start that followed it."""
        ends = np.sort(np.maximum(self.end - self.tick, self.start + 1))
        return np.searchsorted(self.start, self.start, side="right") - np.searchsorted(ends, self.start, side="right")

    @property
    def peak(self) -> int:
        """The most in service together, but for one start in a thousand."""
        return max(1, int(np.quantile(self.in_service, 0.999, method="higher")))

    @cached_property
    def ids(self) -> Ints:
        """The servers that the log names, if they are few and lasting enough to learn from; otherwise none."""
        ids = np.unique(self.server[self.server >= 0])
        usable = np.mean(self.server >= 0) >= _NAMED and len(ids) <= min(_MOST_IDS, len(self) / _FEWEST_PER_ID)
        return ids if usable else ids[:0]

    @cached_property
    def id_number(self) -> Ints:
        """Each visit's place among `ids`, or -1."""
        return np.where(self.server >= 0, np.searchsorted(self.ids, self.server), -1)

    @property
    def id_names(self) -> list[str]:
        return [self.trace.names.servers[code] for code in self.ids.tolist()]

    @cached_property
    def ids_serve_one(self) -> bool:
        """Whether each id is a server that does one job at a time, and no machine or replica with several."""
        order = np.argsort(self.server, kind="stable")
        same = (self.server[order[1:]] == self.server[order[:-1]]) & (self.server[order[1:]] >= 0)
        overlaps = same & (self.start[order[1:]] < self.end[order[:-1]] - 2 * self.tick)
        return bool(len(self.ids) and overlaps.sum() <= _OVERLAPPING * len(self))

    @cached_property
    def kind(self) -> Ints:
        """Visits of one station and class have one number."""
        cell = self.station.astype(np.int64) * len(self.trace.names.classes) + self.job_class
        return np.unique(cell, return_inverse=True)[1]

    def strata(self, period: Ints) -> Ints:
        """Visits of one kind and one period have one number."""
        return np.unique(period * (self.kind.max() + 1) + self.kind, return_inverse=True)[1]


def _bypass(trace: Trace, rows: Ints, tick: int) -> Bools:
    """The visits of no length, if they are spared the waits that others have. Otherwise they are merely short."""
    instant, waited = trace.end[rows] == trace.start[rows], trace.start[rows] > trace.arrival[rows] + 2 * tick
    by_chance = instant.sum() * np.sum(waited & ~instant) / max(1, np.sum(~instant))
    spared = by_chance >= _FEWEST_SPARED and np.sum(waited & instant) <= _SPARED * by_chance
    return np.asarray(instant & ~waited & spared)


def _beyond_openings(arrival: Ints, start: Ints, end: Ints, intervals: Intervals, job_length: int) -> Bools:
    """Each stretch of an excerpt begins with unseen jobs still in service. They last about as long as any do."""
    block = np.maximum(np.searchsorted(intervals.pairs[:, 0], arrival, side="right") - 1, 0)
    scored = np.ones(len(arrival), bool)
    lasting = max(job_length, np.quantile(end - start, 0.9) if len(start) else 0)
    for own in parts_of(block) if len(block) else ():
        early = int(np.searchsorted(start[own], start[own[0]] + lasting))
        scored[own[: min(early, int((_UNSEEN_JOBS if job_length else _UNSEEN_WORK) * len(own)))]] = False
    return scored


def parts_of(labels: Ints) -> list[Ints]:
    """The places of each label that occurs, in rising order of label and of place."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def centred(values: Floats, labels: Ints) -> Floats:
    """Each value less the mean of those with its label."""
    return np.asarray(values - (np.bincount(labels, values) / np.bincount(labels).clip(1))[labels])


def standard_error(terms: Floats) -> float:
    """Of their sum. Neighbours may be alike, as the jobs of one burst are, so runs of them are taken together too."""
    centre = terms - terms.mean()
    runs = np.add.reduceat(centre, np.arange(0, len(terms), _RUN))
    return max(float(np.linalg.norm(centre)), float(np.linalg.norm(runs)), 1e-300)
