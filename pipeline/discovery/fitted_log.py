"""A log, measured and fitted: all that the later stages know of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..core import timetable
from ..core.arrays import Floats
from ..core.intervals import Grid, Intervals
from ..core.units import NS
from ..estimators.measurements import Measurements
from ..estimators.preparation.excerpt import choose_blocks
from ..estimators.profile import Profile, as_timetable
from ..estimators.summary import Part, summarise
from ..model.features import Feature, Features, features_of, unsupported
from ..model.network import Model
from ..model.pool_metrics import with_cpu
from ..results.discovery import Discovery
from ..results.metrics import Performance
from ..simulation import replay
from ..simulation.replay.prediction import Recording
from ..visits.trace import MISSING, NEVER, Trace
from . import fit
from .demand import with_own_demand, with_widths
from .measured import measured_performance
from .services.cpu import with_cpu_shares
from .structure import Structure

_SLICE_VISITS = 1_000_000  # Replay is fed this many at a time, which bounds its memory.
_QUICK_VISITS = 1_500_000
_MOST_WEIGHT = 200  # A sparser sample of call trees is simulated from its model, and not replayed.
_FEWEST_VISITS = 10_000
_MOST_ALTERNATIVES = 4
_MOST_TOLD = 12  # Beyond these, stations that are one plain pool go unmentioned.
_DRAINING = 0.6
_MOST_SHIFT_CHANGES = 200  # A longer schedule is shown and saved as its mean in each window.


@dataclass(frozen=True)
class FittedLog(Measurements):
    structure: Structure
    earlier: "FittedLog | None" = None  # The whole log, where this is only the part that shows today's system.

    @property
    def whole(self) -> "FittedLog":
        return self.earlier or self

    @cached_property
    def alternatives(self) -> list["FittedLog"]:
        """The same jobs under other structures that the log cannot rule out, those of the busiest stations first."""
        others = sorted(self.structure.alternatives, key=lambda each: -self.time_share(each[0]))[:_MOST_ALTERNATIVES]
        return [replace(self, structure=self.structure.with_keys(*each), earlier=None) for each in others]

    @property
    def told(self) -> tuple[Discovery, ...]:
        """The findings about the busiest stations, those first."""
        share = dict(zip(self.names.stations, self._time_spent[0].tolist(), strict=True))
        told = sorted(self.structure.told, key=lambda each: -sum(share[name] for name in each.stations))
        return tuple(each for place, each in enumerate(told) if place < _MOST_TOLD or not each.is_plain)

    @cached_property
    def _time_spent(self) -> Floats:
        """By station: in all, and waiting."""
        cells = (self.summary.tally.at(code) for code in range(len(self.timings)))
        return np.array([(cell.present, cell.wait.total) for cell in cells]).T

    def time_share(self, stations: tuple[int, ...]) -> float:
        """Of all the time that jobs spent at stations."""
        return float(self._time_spent[0, list(stations)].sum() / (self._time_spent[0].sum() or 1))

    @property
    def wait_shares(self) -> Floats:
        return np.asarray(self._time_spent[1] / (self._time_spent[1].sum() or 1))

    @cached_property
    def _fitted(self) -> tuple[Model, Performance]:
        priorities = self.structure.class_priority
        if (level := self._prioritised(self.excerpt).priority) is not None:
            heads, job_class = self.excerpt.first[:-1], self.excerpt.job_class
            priorities = dict(
                enumerate((np.bincount(job_class, level[heads]) / np.bincount(job_class).clip(1)).round(2).tolist())
            )
        model = fit.fit_model(
            self.summary, self.timings, self.structure.keys, priorities, self.intervals.seconds, self.zone
        )
        measured = measured_performance(self.summary, self.timings, self.structure.inferred, model, self.profile)
        facts = {name: timing.facts for name, timing in zip(self.names.stations, self.timings, strict=True)}
        for code, users in self.structure.users.items():
            facts[self.names.stations[code]] = self.timings[code].facts.model_copy(update={"users": users})
        model = with_cpu_shares(model, self.excerpt, self.structure.demands)
        model = with_own_demand(model, self.excerpt, self.excerpt_intervals, facts)
        model = with_widths(model, self.summary.widths)
        measured = with_cpu(measured, model)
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
        closed = {each.station for each in self.model.populations if not self.summary.load_test}
        streams = [key for key in fit.streams(self.summary) if self.names.stations[key[0]] not in closed]
        counts = np.array([self.summary.entry_counts[key] for key in streams]).reshape(
            len(streams), len(self.profile.grid)
        )
        share = np.maximum(self.profile.grid.seconds, 1 / NS) / self.intervals.seconds
        return np.asarray(counts / counts.sum(axis=1, keepdims=True) / share)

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
                table = self.brief_schedule(station.schedule, always=varying and len(self.intervals.pairs) > 1)
                updates[name] = {"schedule": table, "servers": int(max(table.values()))}
        return model.with_stations(updates)

    def brief_schedule(self, schedule: dict[str, float], *, always: bool = False) -> dict[str, float]:
        """A long schedule as its mean in each window of the profile."""
        if len(schedule) <= _MOST_SHIFT_CHANGES and not always:
            return schedule
        means = timetable.means(schedule, *self.profile.grid.bounds, self.zone)
        return as_timetable(self.profile.grid, np.where(means > 0.05, np.maximum(means, 1), 0), self.zone, 0)

    @property
    def features(self) -> Features:
        """Those of the log itself, apart from its model's."""
        found: Features = {}
        if "sampled" in self.traits and not (self.names.trees and self.mean_weight <= _MOST_WEIGHT):
            found[Feature.SAMPLED] = "the log is a sample, and lacks the jobs that these queued behind"
        if self.unscheduled:
            found[Feature.PARALLEL] = "the log's jobs hold several servers at once"
        if self.model.populations and self.summary.load_test:
            found[Feature.LOAD_TEST] = "the log is of a load test, whose users change from stage to stage"
        if any(each.coarse for each in self.timings):
            found[Feature.COARSE_CLOCK] = "the log's clock is too coarse to tell which visits overlapped"
        return found

    @property
    def mean_weight(self) -> float:
        """How many jobs each logged one stands for."""
        return sum(cell.count for cell in self.summary.tally.jobs.values()) / self.jobs

    @property
    def unscheduled(self) -> bool:
        """Jobs hold several servers, and at some station the log does not show when they were given them."""
        keys = (own for code, own in enumerate(self.structure.keys) if self.summary.tally.at(code).service.count)
        return "parallel" in self.traits and not all(own.get("scheduler") for own in keys)

    @property
    def can_replay(self) -> bool:
        return not unsupported(self.features | features_of(self.model), replay.SUPPORTS)

    @property
    def pieces(self) -> list[Callable[[], Iterator[Trace]]]:
        """Each loads a part of the log, a slice at a time, here or on a worker."""
        return [partial(_slices, load, self._prioritised) for load in self.parts]

    def quick_share(self, changed: Model) -> float:
        """The share of the log that a quick run of the changed model replays."""
        if self.model.populations:  # Users would go on between the blocks, which saves nothing.
            return 1.0
        growth = sum(each.rate for each in changed.arrivals) / sum(each.rate for each in self.model.arrivals)
        growth *= self.mean_weight
        of_excerpt = min(1, max(_QUICK_VISITS / growth, _FEWEST_VISITS) / len(self.excerpt))
        return of_excerpt * self.excerpt.jobs / self.jobs

    def recording(self, share: float = 1) -> Recording:
        """The jobs to replay: all of them, or about this share, in blocks cut from the excerpt."""
        pieces, intervals = self.pieces, self.intervals
        share = min(share, self.quick_share(self.model)) if "sampled" in self.traits else share
        if share < 1:
            sample, intervals = self._sample(share * self.jobs / self.excerpt.jobs)
            pieces = [partial(iter, [self._prioritised(sample)])]
        return Recording(
            pieces=pieces,
            intervals=intervals,
            grid=self.grid,
            names=self.names,
            visits=max(1, round(share * sum(cell.count for cell in self.summary.tally.visits.values()))),
            cells=len(self.summary.tally.visits),
            model=self.model,
            with_overtime=self._with_overtime,
            fresh_patience=any("patience" in timing.facts.model_fields_set for timing in self.timings),
            uncounted=self.uncounted and self._prioritised(self.uncounted),
            edges=self._edges,
            workers=self.workers,
            # Old jobs, and the copies that a sample is grown by, move every later job's place among the draws.
            counts=() if share < 1 or self.uncounted or "sampled" in self.traits else self.counts,
        )

    @cached_property
    def _with_overtime(self) -> Model:
        overtime = self.structure.overtime.items()
        return self.model.with_stations({self.names.stations[code]: {"schedule": table} for code, table in overtime})

    @property
    def _edges(self) -> tuple[Floats, Floats] | None:
        if self.summary.edges is None:
            return None
        old, late = self.summary.edges
        work = [self.summary.tally.at(code).work or 1 for code in range(len(late))]
        return old / self.grid.intervals.seconds, late / work

    def _sample(self, share: float) -> tuple[Trace, Intervals]:
        """About this share of the excerpt."""
        trace, intervals = self.excerpt, self.excerpt_intervals
        if share >= 1 - 1e-9:
            return trace, intervals
        in_service = self.summary.tally.all_jobs.service.total / self.mean_weight / self.grid.intervals.seconds
        blocks = choose_blocks(trace.began, np.arange(1, trace.jobs + 1), intervals, share, in_service)
        return trace.take(blocks.holds(trace.began)), blocks

    @property
    def _prioritised(self) -> Callable[[Trace], Trace]:
        return partial(_with_priorities, self.structure.class_priority, self.structure.reversed_priority)

    def without_parts(self) -> "FittedLog":
        """Only what quick runs need, so that it is cheap to send to a worker. The fitted model comes along."""
        brief = replace(self, parts=(), counts=(), workers=None, earlier=None)
        vars(brief)["_fitted"] = self._fitted
        return brief

    def like(self, trace: Trace, intervals: Intervals, uncounted: Trace | None) -> "FittedLog":
        """Other jobs at these same stations, run as they are here."""
        grid = Grid.over(intervals, self.profile.grid.width, self.zone)
        profile = Profile(grid, np.bincount(grid.index(trace.began), minlength=len(grid)).astype(float))
        ticks = [timing.tick for timing in self.timings]
        part = Part(trace, 0, (MISSING, NEVER))
        summary = replace(summarise(part, grid, profile, ticks, thorough=False), widths=self.summary.widths)
        return replace(
            self, profile=profile, summary=summary, parts=(lambda: part,), excerpt=trace, excerpt_intervals=intervals,
            uncounted=uncounted, counts=(),
        )  # fmt: skip


def _slices(load: Callable[[], Part], prioritised: Callable[[Trace], Trace]) -> Iterator[Trace]:
    return map(prioritised, load().own.slices(_SLICE_VISITS))


def _with_priorities(ranks: Mapping[int, float], reverse: bool, trace: Trace) -> Trace:
    if ranks:
        by_class = np.array([ranks.get(code, 0.0) for code in range(len(trace.names.classes))])
        return replace(trace, priority=trace.per_visit(by_class[trace.job_class]))
    if reverse and trace.priority is not None:
        return replace(trace, priority=-trace.priority)
    return trace
