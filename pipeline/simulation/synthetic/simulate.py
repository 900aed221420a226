"""Simulation of a model: as a prediction with 95% intervals, or as a synthetic log."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...analyzers.closed.prediction import capacity_left
from ...core import draws, progress, timetable
from ...core.arrays import Floats, Ints
from ...core.errors import InputError, MethodError
from ...core.units import NS
from ...core.wording import listed
from ...core.workers import LOCAL
from ...estimators.tallies.sketch import Sketch
from ...estimators.tallies.tally import Cell, Tally, tally
from ...model.flows import elastic_stations
from ...model.network import Model
from ...model.overload import Overload, find_overload
from ...results import notices
from ...results.metrics import Notice, Performance, Prediction
from ...results.traversal import revised
from ...visits.trace import ABANDONED, Names, Trace
from .. import congestion
from ..clock import closing_time
from ..engine.deadlock import DeadlockError
from ..engine.resumable import END_OF_TIME, block_size
from ..limits import require_writable
from . import offspring, shedding
from .batch_means import still_moving, with_intervals
from .workload import Run, Workload, dated_span, timetables

K = TypeVar("K")

DEFAULT_VISITS = 8_000_000
MONDAY = "2026-01-05T00:00"
_RUNS = 2  # Not the number of cores, so that every machine gives the same answer.
_BATCHES = 10  # In each run, after one more to warm up.
_REPEATS = (4, 60)  # Of a dated span: the fewest and the most.
_MOST_VISITS = 1_000_000_000
_MOST_STEPS = 30_000  # Of timetables in a run. Laying out more would take longer than simulating them.
_PILOT_VISITS = 400_000
_RUNAWAY = 2_000_000  # Steps under way. A judgement: no stable queue of a run this long comes near it.
_UNMERGED = 8  # Tallies held for a batch.
_WIDE = 0.1


def generate(
    model: Model, *, jobs: int | None = None, duration: float | None = None, seed: int = 0, start: int | None = None
) -> Iterator[Trace]:
    """A synthetic log in consecutive pieces: `jobs` jobs, or those of `duration` seconds, whichever ends first.

    The queues are empty at `start`, in nanoseconds since 1970. It defaults to Monday 5 January 2026 in the model's
    zone. A model with dated timetables starts when they do, and by default runs to their end.
    """
    span = dated_span(model)
    if start is None:
        start = span[0] if span else timetable.instant(MONDAY, model.timezone)
    if jobs is None and duration is None and span is None:
        raise InputError("Say how long the log should be: give a number of jobs or a duration.")
    if (jobs is not None and jobs < 1) or (duration is not None and not duration > 0):
        raise InputError("The log would be empty. Give 1 job or more, and a duration above 0.")
    workload = Workload(model)
    if duration is not None:
        end = start + round(min(duration, END_OF_TIME / NS) * NS)
    else:
        end = span[1] if span and (jobs is None or _dries_up(model)) else END_OF_TIME
    seconds = min(duration or math.inf, (jobs or math.inf) / workload.job_rates.sum())
    if end >= END_OF_TIME and start + seconds * NS >= END_OF_TIME:
        raise InputError("The log would run past the year 2189. Ask for fewer jobs or a shorter duration.")
    expected = min(jobs * workload.job_lengths.max() if jobs else math.inf, workload.visit_rate * (end - start) / NS)
    require_writable(expected)
    block = int(min(block_size(workload.names), expected + 100))
    return _until_deadlock(Run(workload, draws.key(seed, "log"), start, block).traces(end, jobs or math.inf), model)


def _until_deadlock(traces: Iterator[Trace], model: Model) -> Iterator[Trace]:
    try:
        yield from traces
    except DeadlockError as deadlock:
        cause = congestion.deadlocked(deadlock, model, "simulate").notes[0].message
        raise InputError(f"No log can be simulated. {cause}") from None


def _dries_up(model: Model) -> bool:
    """Whether jobs stop coming for good: every stream ends, or users are left at a station that has closed."""
    if model.populations:
        return any(closing_time(each.schedule, model.timezone) is not None for each in model.stations.values())
    return all(closing_time(each.profile, model.timezone) is not None for each in model.arrivals)


@dataclass(frozen=True)
class _Design:
    """Independent runs from `start`, each measuring the jobs that begin between neighbouring `edges`."""

    runs: int
    start: int
    edges: Ints
    end: int  # Jobs keep coming until this time, so that those measured last have company.

    @property
    def seconds(self) -> float:
        return self.runs * int(self.edges[-1] - self.edges[0]) / NS


def analyze(model: Model, *, seed: int = 0, visits: int = DEFAULT_VISITS) -> Prediction:
    """Simulate about `visits` visits, or more where whole cycles of the timetables need it."""
    try:
        return _analyzed(model, seed, visits)
    except DeadlockError as deadlock:
        return congestion.deadlocked(deadlock, model, "simulate")


def _analyzed(model: Model, seed: int, visits: int) -> Prediction:
    if dated_span(model) is None:
        model = model.model_copy(update={"timezone": "UTC"})  # So that no cycle gains or loses an hour.
    workload = Workload(model)
    design = _design(workload, visits)
    capacity = model.capacities(design.edges[:1], design.edges[1:2])[:, 0]
    overload, runs = _measured(workload, design, capacity, seed)
    batches = [batch for run in runs for batch in run]
    total = _added(workload.names, batches)
    performance = total.performance(design.seconds, model, _usable(capacity, model, total, design.seconds))
    performance = with_intervals(performance, batches)
    causes = tuple(congestion.notes_on(model, capacity, performance, overload))
    if overload:
        performance = shedding.with_starved_users(performance, model)
    performance, hidden = _as_predicted(performance, model), overload.hidden if overload else []
    if overload:
        performance = shedding.without_shedding(performance, overload)
    notes = (*causes, *_notes(performance, model, runs), *notices.HIDDEN_OVERLOAD.about(hidden))
    return Prediction(**dict(performance), method="simulate", notes=notes)


def _usable(capacity: Floats, model: Model, total: Tally, seconds: float) -> Floats:
    """With populations, a load-dependent station's utilisation is reckoned as the closed methods do."""
    usable = capacity.copy()
    for index, station in enumerate(model.stations.values()):
        if station.rates and model.populations:
            cell = total.at(index)
            usable[index] = capacity_left(station, cell.present / seconds, cell.work / seconds)
    return usable


def _design(workload: Workload, visits: int) -> _Design:
    model = workload.model
    seconds = max(visits, 1000) / workload.visit_rate
    if span := dated_span(model):
        runs = int(np.clip(seconds * NS / (span[1] - span[0]), *_REPEATS))
        design = _Design(runs, span[0], np.array(span), span[1])
    else:
        start = timetable.instant(MONDAY, "UTC")
        length = min(seconds / _RUNS, (END_OF_TIME - start) / NS * 0.8)
        batches, batch = _BATCHES, length / (_BATCHES + 1)
        if tables := timetables(model):
            cycle = max(timetable.period(table) or 0 for table in tables)
            steps = sum(len(table) * cycle / (timetable.period(table) or cycle) for table in tables)
            cycles = int(min(length / cycle, max(_BATCHES + 1, _MOST_STEPS / steps)))
            batches = int(np.clip(cycles - 1, 2, _BATCHES))
            batch = cycle * max(1, cycles // (batches + 1))
        edges = start + max(1, round(batch * NS)) * np.arange(1, batches + 2)
        design = _Design(_RUNS, start, edges, int(edges[-1] + (edges[0] - start)))
    if (needed := design.seconds * workload.visit_rate) > max(_MOST_VISITS, 2 * visits):
        raise MethodError(f"Simulating whole cycles of this model's timetables takes {needed:.1e} visits. Use rqna.")
    return design


class _RunawayError(Exception):
    """Congestion has fed on itself until the backlog is beyond recovery."""


def _measured(
    workload: Workload, design: _Design, capacity: Floats, seed: int
) -> tuple[Overload | None, list[list[Tally]]]:
    """The stations that cannot keep up, and runs in which those shed what they cannot do."""
    model = workload.model
    overload, elastic = find_overload(model, capacity), bool(model.arrivals) and elastic_stations(model).any()

    def shown_by(runs: list[list[Tally]], seconds: float) -> Overload | None:
        total = _added(workload.names, [batch for run in runs for batch in run])
        return find_overload(model, capacity, total.performance(seconds, model, capacity))

    # Losses upstream may spare a station some of its load, and retries or held servers add to it.
    if elastic or (overload and overload.flows.steps.lossy.any()):
        pilot = _design(workload, _PILOT_VISITS)
        overload = shown_by(_measure(workload, pilot, seed), pilot.seconds)
    if elastic and not overload:
        try:
            runs = _measure(workload, design, seed, most_held=_RUNAWAY)
            if not (overload := shown_by(runs, design.seconds)):
                return None, runs
        except _RunawayError:  # A storm may take longer to break than the pilot ran.
            overload = find_overload(model, capacity / congestion.most_attempts(model))
    return overload, _measure(shedding.shedding_workload(model, overload) if overload else workload, design, seed)


def _measure(workload: Workload, design: _Design, seed: int, most_held: float = math.inf) -> list[list[Tally]]:
    """Each run's batches."""
    block = int(
        min(block_size(workload.names), workload.visit_rate * (design.edges[-1] - design.start) / NS / 8 + 4096)
    )

    def run(number: int) -> list[Tally]:
        batches: list[list[Tally]] = [[] for _ in design.edges[1:]]
        going = Run(workload, draws.key(seed, "run", number), design.start, block)
        for trace in going.traces(design.end):
            if len(going) > most_held:
                raise _RunawayError
            cuts = np.searchsorted(trace.began, design.edges).tolist()
            for batch, (low, high) in enumerate(pairwise(cuts)):
                if low < high:
                    batches[batch].append(_tally(trace.slice(low, high), workload.model))
                    if len(batches[batch]) == _UNMERGED:
                        batches[batch] = [_added(workload.names, batches[batch])]
            if cuts[-1] < trace.jobs:
                break
        return [_added(workload.names, parts) for parts in batches]

    return list(progress.track(LOCAL.map(run, range(design.runs)), "Simulating", design.runs))


def _added(names: Names, tallies: list[Tally]) -> Tally:
    """Their sum. Merging all at once is much quicker than one by one."""

    def merged(tables: list[dict[K, Cell]]) -> dict[K, Cell]:
        return {key: Cell.merged([each[key] for each in tables if key in each]) for key in set().union(*tables)}

    return Tally(names, merged([each.visits for each in tallies]), merged([each.jobs for each in tallies]))


def _tally(trace: Trace, model: Model) -> Tally:
    """A job's response counts only the critical share of its time at each station.

    Where jobs are created it adds up all the visits made for one job, as the formulas do.
    """
    counted, stations = tally(trace), model.stations.values()
    share, multiplier, transit = np.array([(each.critical_share, each.multiplier, each.transit) for each in stations]).T
    added = (multiplier > 1).any() and not model.has_calls
    if (share == 1).all() and not added:
        return counted
    heads, last, stay = trace.first[:-1], trace.first[1:] - 1, trace.end - trace.arrival
    if added:
        way = NS * transit[trace.station]
        response = (np.add.reduceat(share[trace.station] * stay + way, heads) - way[heads]).astype(np.int64)
    else:
        aside = np.add.reduceat((1 - share[trace.station]) * stay, heads)
        response = np.maximum(trace.end[last] - trace.began - aside, 0).astype(np.int64)
    response[np.maximum.reduceat(trace.outcome, heads) >= ABANDONED] = -1
    jobs = {c: replace(cell, response=Sketch.of(response[trace.job_class == c])) for c, cell in counted.jobs.items()}
    return replace(counted, jobs=jobs)


def _as_predicted(performance: Performance, model: Model) -> Performance:
    """With the populations, and without counts of visits, which only a log has. Noise makes no station overfull."""
    sizes: dict[str | None, int] = {each.name: each.size for each in model.populations}
    sizes[None] = sum(sizes.values())
    return revised(
        performance,
        lambda _, each, __: {"visits": None, "utilization": each.utilization and min(each.utilization, 1.0)},
        lambda _, job_class: {"population": sizes.get(job_class) or None},
    )


def _notes(performance: Performance, model: Model, runs: list[list[Tally]]) -> Iterator[Notice]:
    if any(each.idc for each in model.arrivals):
        yield notices.FITTED_ARRIVALS()
    if correlated := [name for name, each in model.stations.items() if each.service_idc or each.service_variability]:
        yield notices.INDEPENDENT_SERVICE(stations=listed(correlated))
    yield from notices.UNUSED_PATIENCE.about(
        name for name, each in model.stations.items() if each.patience and each.is_shared
    )
    yield from notices.MULTIPLIED_JOBS.about(name for name, each in model.stations.items() if each.multiplier != 1)
    yield from notices.COMBINED_OUT_OF_ORDER.about(offspring.combining_out_of_order(model))
    wide, moving = [], []
    for index, (name, station) in enumerate(performance.stations.items()):
        low, high = station.response.ranges.get("mean", (None, None))
        if low is not None and high is not None:
            if high - low > _WIDE * (high + low):
                wide.append(name)
            responses = [[batch.at(index).response for batch in run] for run in runs]
            if high > 1.02 * low and still_moving(responses, len(model.stations)):
                moving.append(name)
    if wide:
        yield notices.WIDE_INTERVAL(stations=listed(wide), share=_WIDE)
    if moving:
        yield notices.NOT_SETTLED(stations=listed(moving))
