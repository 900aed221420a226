"""A log, measured and fitted: all that the later stages know of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.arrays import Floats
from pipeline.estimators import fit
from pipeline.estimators.completion import Reading
from pipeline.estimators.excerpt import choose_blocks
from pipeline.estimators.measured import measured_performance
from pipeline.estimators.operation import Operations
from pipeline.estimators.operational import States
from pipeline.estimators.profile import Profile, as_timetable
from pipeline.estimators.spans import Grid, Spans
from pipeline.estimators.summary import Part, Summary, summarise
from pipeline.model import timetable
from pipeline.model.network import Model
from pipeline.trace import MISSING, NEVER, Names, Trace
from pipeline.units import NS
from reports.evidence import Input
from reports.figures import Notice, Performance

_SLICE_VISITS = 1_000_000  # Replay is fed this many at a time, which bounds its memory.
_DRAINING = 0.6
_MOST_SHIFT_CHANGES = 200  # A longer schedule is shown and saved as its mean in each window.


@dataclass(frozen=True)
class Observation:
    input: Input
    notices: tuple[Notice, ...]  # From reading the files.
    traits: frozenset[str]
    gaps: Spans
    patched: dict[str, int]  # By station: the odd visits that lacked a time which the others have.
    readings: list[Reading]
    operations: Operations
    profile: Profile
    summary: Summary
    zone: str
    pieces: tuple[Callable[[], Trace], ...]
    excerpt: Trace  # The whole of a small log.
    excerpt_spans: Spans

    @property
    def names(self) -> Names:
        return self.summary.tally.names

    @property
    def grid(self) -> Grid:
        """The finest windows, from the first arrival to the last end."""
        return self.summary.sums.grid

    @property
    def spans(self) -> Spans:
        """The time over which jobs arrived."""
        return self.profile.grid.spans

    @property
    def jobs(self) -> int:
        return sum(cell.observed for cell in self.summary.tally.jobs.values())

    @property
    def excerpted(self) -> bool:
        return self.excerpt.jobs < self.jobs

    @cached_property
    def _fitted(self) -> tuple[Model, Performance]:
        priorities = self.operations.class_priority
        if (level := self._prioritised(self.excerpt).priority) is not None:
            heads, job_class = self.excerpt.first[:-1], self.excerpt.job_class
            priorities = dict(
                enumerate((np.bincount(job_class, level[heads]) / np.bincount(job_class).clip(1)).round(2).tolist())
            )
        model = fit.fit_model(
            self.summary, self.readings, self.operations.keys, priorities, self.spans.seconds, self.zone
        )
        measured = measured_performance(self.summary, self.readings, self.operations.inferred, model, self.profile)
        return fit.with_measurements(model, measured, self.summary), measured

    @property
    def model(self) -> Model:
        """With the shifts as they were, and the load profile left to `levels`."""
        return self._fitted[0]

    @property
    def measured(self) -> Performance:
        return self._fitted[1]

    @cached_property
    def levels(self) -> Floats:
        """By stream and window of the profile: the rate as a multiple of the stream's mean."""
        counts = np.array([self.summary.entry_counts[key] for key in fit.streams(self.summary)])
        share = np.maximum(self.profile.grid.seconds, 1 / NS) / self.spans.seconds
        return np.asarray(counts / counts.sum(axis=1, keepdims=True) / share)

    @property
    def replayed_model(self) -> Model:
        """The model, with the overtime that inferred shifts allow."""
        tables = self.operations.overtime
        return self.model.with_stations(
            {self.names.stations[code]: {"schedule": table} for code, table in tables.items()}
        )

    @property
    def unqueued(self) -> set[str]:
        """The stations whose log has starts and ends, and nothing to tell when jobs came."""
        pairs = zip(self.names.stations, self.readings, strict=True)
        return {name for name, reading in pairs if reading.source == "logged" and not reading.waits_known}

    @property
    def drains(self) -> bool:
        """The log covers only the working off of batches, so its busy servers tell nothing of a lasting load."""
        busiest = max(station.utilization or 0 for station in self.measured.stations.values())
        return "batches" in self.traits and busiest > _DRAINING

    def portable_model(self) -> Model:
        """The model with its load profile, to be used without the log."""
        model, grid = self.model, self.profile.grid
        varying = self.profile.stationary is False and not model.populations
        if varying:
            tables = (as_timetable(grid, levels, self.zone, 4) for levels in self.levels)
            arrivals = (
                each.model_copy(update={"profile": table}) for each, table in zip(model.arrivals, tables, strict=True)
            )
            model = model.model_copy(update={"arrivals": tuple(arrivals)})
        updates = {}
        for name, station in model.stations.items():
            if station.schedule:
                # A profile closes up the gaps in a log, and the schedule must keep in step with it.
                table = self.brief_schedule(station.schedule, always=varying and len(self.spans.pairs) > 1)
                updates[name] = {"schedule": table, "servers": int(max(table.values()))}
        return model.with_stations(updates)

    def brief_schedule(self, schedule: dict[str, float], *, always: bool = False) -> dict[str, float]:
        """A long schedule as its mean in each window of the profile."""
        if len(schedule) <= _MOST_SHIFT_CHANGES and not always:
            return schedule
        means = timetable.means(schedule, *self.profile.grid.bounds, self.zone)
        return as_timetable(self.profile.grid, np.where(means > 0.05, np.maximum(means, 1), 0), self.zone, 0)

    def states(self, station: int) -> States | None:
        """The counts by number present, where the log shows that number."""
        reading = self.readings[station]
        hidden = "sampled" in self.traits or reading.coarse or reading.source == "stated"
        return None if hidden else self.summary.states.get(station)

    @property
    def replay_obstacle(self) -> str | None:
        obstacles = {
            "it is a sample, and lacks the jobs that these queued behind": "sampled" in self.traits,
            "its calls are nested": "nested" in self.traits,
            "its users wait for answers, so their requests would not come as logged": bool(self.model.populations),
            "its jobs hold several servers at once": "parallel" in self.traits,
            "its clock is too coarse to tell which visits overlapped": any(each.coarse for each in self.readings),
        }
        return next((obstacle for obstacle, present in obstacles.items() if present), None)

    def traces(self) -> Iterator[Trace]:
        """The whole log, a slice at a time."""
        for load in self.pieces:
            trace = load()
            cuts = np.unique(np.searchsorted(trace.first[:-1], np.arange(0, len(trace), _SLICE_VISITS))).tolist()
            for low, high in zip(cuts, [*cuts[1:], trace.jobs], strict=True):
                if high > low:
                    yield self._prioritised(trace.slice(low, high))

    def sample(self, visits: float) -> tuple[Trace, Spans]:
        """The excerpt, cut down further if it holds more than this many visits."""
        trace, spans = self.excerpt, self.excerpt_spans
        if len(trace) > visits:
            spans = choose_blocks(trace.began, np.arange(1, trace.jobs + 1), spans, visits / len(trace))
            trace = trace.take(spans.holds(trace.began))
        return self._prioritised(trace), spans

    def _prioritised(self, trace: Trace) -> Trace:
        if ranks := self.operations.class_priority:
            by_class = np.array([ranks.get(code, 0.0) for code in range(len(self.names.classes))])
            return replace(trace, priority=trace.per_visit(by_class[trace.job_class]))
        if self.operations.reversed_priority and trace.priority is not None:
            return replace(trace, priority=-trace.priority)
        return trace

    def without_pieces(self) -> "Observation":
        """Only what quick runs need, so that it is cheap to send to a worker. The fitted model comes along."""
        brief = replace(self, pieces=())
        vars(brief)["_fitted"] = self._fitted
        return brief

    def like(self, trace: Trace, spans: Spans) -> "Observation":
        """Other jobs at these same stations, run as they are here."""
        grid = Grid.over(spans, self.profile.grid.width, self.zone)
        profile = Profile(grid, np.bincount(grid.index(trace.began), minlength=len(grid)).astype(float))
        ticks = [reading.tick for reading in self.readings]
        summary = summarise(Part(trace, 0, (MISSING, NEVER)), grid, profile, ticks, thorough=False)
        return replace(
            self, profile=profile, summary=summary, pieces=(lambda: trace,), excerpt=trace, excerpt_spans=spans
        )
