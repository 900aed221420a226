"""A first look at a log: its names, its extent and gaps, its clock, and which times each station has."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import compiled_in_place
from ...core.intervals import Intervals
from ...core.units import NS
from ...visits.callers import calls_of
from ...visits.trace import ABANDONED, MISSING, Names
from .logged import Logged
from .selection import runs_on

_TICKS = (60 * NS, NS, NS // 10, NS // 100, 10**6, 10**3)
_TICK_SAMPLE = 2000
_MARKS = 50_000  # Points kept of each piece's curve of arrivals so far.
_SILENCES = 12
_GAP_RATIO = 5  # A gap is this much longer than any ordinary silence,
_GAP_JOBS = 30  # and would have held this many jobs at the mean rate.


@dataclass(frozen=True)
class Coverage:
    """Of one station's visits that were served, how many have each time."""

    served: int
    arrivals: int
    starts: int
    ends: int
    work: int
    followers: int  # Visits that are not their job's first.
    waited: int
    timed: float  # The seconds from start, or else arrival, to end.
    weight: float

    @property
    def incomplete(self) -> int:
        """The visits that lack a start or an end which most have."""
        return max(self.served - count if 2 * count >= self.served else 0 for count in (self.starts, self.ends))

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))


@dataclass(frozen=True)
class Survey:
    names: Names
    coverage: dict[str, Coverage]
    ticks: dict[str, tuple[int, ...]]  # Per station: the nanoseconds to which arrivals, starts and ends are rounded.
    marks: Ints  # Times of job arrivals, and
    counts: Ints  # how many jobs had come by each.
    end: int
    silences: Ints  # The longest stretches with nothing at any station, as rows of (start, end).
    visits: int
    late_jobs: int  # Those that end after the last arrival.
    traits: frozenset[str]  # Of "sampled", "closed" and "parallel" (jobs that hold several servers).
    callers: frozenset[str]  # The stations that wait for logged calls.

    def __add__(self, later: "Survey") -> "Survey":
        classes = {*self.names.classes, *later.names.classes}
        names = Names(
            tuple(sorted({*self.names.stations, *later.names.stations})),
            tuple(sorted(classes, key=lambda name: (name is None, name))),
            tuple(sorted({*self.names.servers, *later.names.servers})),
            self.names.trees or later.names.trees,
        )
        coverage, ticks = self.coverage | later.coverage, self.ticks | later.ticks
        for name in self.coverage.keys() & later.coverage.keys():
            coverage[name] = self.coverage[name] + later.coverage[name]
            ticks[name] = tuple(map(min, self.ticks[name], later.ticks[name]))
        between = np.maximum(np.vstack([[[self.end, later.start]], later.silences]), self.end)
        return Survey(
            names,
            coverage,
            ticks,
            np.concatenate([self.marks, later.marks]),
            np.concatenate([self.counts, later.counts + self.jobs]),
            max(self.end, later.end),
            _longest(np.vstack([self.silences, between])),
            self.visits + later.visits,
            later.late_jobs,
            self.traits | later.traits,
            self.callers | later.callers,
        )

    @property
    def start(self) -> int:
        return int(self.marks[0])

    @property
    def jobs(self) -> int:
        return int(self.counts[-1])

    @property
    def closes(self) -> int:
        """The end of the period: that of the last job, unless a few run on long after the arrivals."""
        last = int(self.marks[-1])
        return last if runs_on(self.jobs, last - self.start, self.late_jobs, self.end - last) else self.end

    def jobs_before(self, times: Ints) -> np.ndarray:
        return np.append(0, self.counts)[np.searchsorted(self.marks, times)]

    def comes_in_batches(self, intervals: Intervals) -> bool:
        """Whether nine jobs in ten arrive within a tenth of the time."""
        edges = intervals.real(np.linspace(0, intervals.seconds * NS, 101)[1:-1].astype(np.int64))
        counts = np.sort(np.diff(self.jobs_before(edges), prepend=0, append=self.jobs))
        return bool(self.jobs >= _GAP_JOBS and counts[-10:].sum() >= 0.9 * self.jobs)

    def gaps(self, wanted: Intervals) -> Intervals:
        """Silences so unlike the rest that part of the log must be missing, or the system was off."""
        lengths = wanted.elapsed(self.silences[:, 1]) - wanted.elapsed(self.silences[:, 0])
        order = np.argsort(-lengths)
        lengths = np.append(lengths[order], 0)
        for count in range(min(len(order), _SILENCES - 1), 0, -1):
            longest = lengths[:count]
            rest = wanted.seconds * NS - longest.sum()
            typical = np.median(longest)
            # Two or more alike are the system's own rhythm: closed nights, or a batch every hour.
            rhythm = np.count_nonzero((longest > typical / 1.2) & (longest < typical * 1.2)) >= max(2, count / 2)
            unlike = longest[-1] >= _GAP_RATIO * lengths[count]
            if unlike and not rhythm and self.jobs >= _GAP_JOBS and float(longest[-1]) * self.jobs >= _GAP_JOBS * rest:
                return Intervals.of(self.silences[order[:count]] + np.array([1, 0]))
        return Intervals.of([])


def survey(logged: Logged) -> Survey:
    trace, extras = logged.trace, logged.extras
    empty, left = np.empty(0, np.int64), np.full(trace.jobs, MISSING)
    sums = np.zeros((len(trace.names.stations), len(fields(Coverage))))
    _cover(
        sums, trace.first, trace.station, trace.outcome, trace.arrival, trace.start, trace.end,
        extras.get("unarrived", empty.astype(bool)), extras.get("work", empty),
        empty.astype(float) if trace.weight is None else trace.weight, left,
    )  # fmt: skip
    coverage, ticks = {}, {}
    for code, name in enumerate(trace.names.stations):
        if len(own := trace.rows_at(code)):
            served, arrivals, starts, ends, work, followers, waited = map(int, sums[code, :7])
            coverage[name] = Coverage(served, arrivals, starts, ends, work, followers, waited, *sums[code, 7:].tolist())
            some = own[:: len(own) // _TICK_SAMPLE + 1]
            ticks[name] = tuple(_tick(times[some]) for times in (trace.arrival, trace.start, trace.end))

    began = trace.began
    reach = np.maximum.accumulate(left)
    quiet = np.flatnonzero(began[1:] > reach[:-1])
    kept = np.unique(np.append(np.arange(0, trace.jobs, trace.jobs // _MARKS + 1), trace.jobs - 1))
    traits = {
        "sampled": trace.weight is not None and (trace.weight != 1).any(),
        "parallel": any(each is not None and (each > 1).any() for each in (trace.processors, trace.nodes, trace.gpus)),
        "closed": "population" in extras and not np.isnan(extras["population"]).all(),
    }
    return Survey(
        replace(trace.names, stations=tuple(coverage)),
        coverage,
        ticks,
        began[kept],
        kept + 1,
        int(reach[-1]),
        _longest(np.column_stack([reach[quiet], began[quiet + 1]])),
        len(trace),
        int(np.count_nonzero(left > began[-1])),
        frozenset(trait for trait, present in traits.items() if present),
        frozenset(trace.names.stations[code] for code in np.unique(trace.station[calls_of(trace)[1]]).tolist()),
    )


def _tick(times: Ints) -> int:
    known = times[times != MISSING]
    return next((tick for tick in _TICKS if not (known % tick).any()), 1)


def _longest(silences: Ints) -> Ints:
    silences = silences[silences[:, 1] > silences[:, 0]]
    if len(silences) <= _SILENCES:
        return silences
    return silences[np.argpartition(silences[:, 0] - silences[:, 1], _SILENCES)[:_SILENCES]]


@compiled_in_place
def _cover(
    sums: np.ndarray, first: Ints, station: Ints, outcome: Ints, arrival: Ints, start: Ints, end: Ints,
    unarrived: np.ndarray, work: Ints, weight: np.ndarray, left: Ints,
) -> None:  # fmt: skip
    """`sums` gets Coverage's fields, a row to a station, and `left` each job's last time."""
    for job in range(len(first) - 1):
        for row in range(first[job], first[job + 1]):
            left[job] = max(left[job], max(end[row], arrival[row]))
            if outcome[row] >= ABANDONED:
                continue
            at = station[row]
            sums[at, 0] += 1
            sums[at, 1] += not (len(unarrived) and unarrived[row])
            sums[at, 2] += start[row] != MISSING
            sums[at, 3] += end[row] != MISSING
            sums[at, 4] += len(work) > 0 and work[row] != MISSING
            sums[at, 5] += row > first[job]
            sums[at, 6] += start[row] > arrival[row]
            if end[row] != MISSING:
                sums[at, 7] += (end[row] - max(start[row], arrival[row])) / NS
            sums[at, 8] += weight[row] if len(weight) else 1.0
