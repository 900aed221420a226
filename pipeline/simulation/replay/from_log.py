"""Logged jobs as the engine's records: their own work and gaps, under a change, with what the log lacks drawn."""

from dataclasses import dataclass

import numpy as np

from ...core import draws
from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled_in_place, inlined
from ...core.distributions import Distribution
from ...core.units import NS
from ...model.change import Change
from ...model.network import JobClass, Model
from ...visits.trace import ABANDONED, FAILED, MISSING, REJECTED, SERVED, Names, Trace, rows_of_jobs
from ..engine.layout import LAST, LONGEST, NEW, ON_ARRIVAL, ON_START, Records
from ..engine.records import rank_of, split_work
from .call_trees import Steps, steps_of
from .retries import LoggedRetries, timed_out
from .users import Block, thinking_since
from .work import cpu_shares, logged_work, needs_undoing

COLUMNS = ("priority", "weight", "processors")  # Carried through as they were logged.
_REMEMBERED = 512  # Served visits of each station and class that an unserved one may take its work from.
_TRIES = 40


def _services(model: Model, names: Names) -> list[Distribution]:
    """By class, then station."""
    services = []
    for name in names.classes:
        job_class = model.classes.get(name or "", JobClass())
        own = {step.station: step.service for step in job_class.route if step.service}
        own |= {station: each.service for station, each in job_class.stations.items() if each.service}
        services += [own.get(station, model.stations[station].service) for station in names.stations]
    return services


@dataclass(frozen=True)
class Company:
    """A block of jobs, from `low` up to `high`, among those that were under way with them."""

    trace: Trace
    low: int
    high: int


class LoggedJobs:
    """Turns the blocks of one log into records. They must come in order, since draws go by place in the log."""

    def __init__(
        self, names: Names, model: Model, change: Change, kind: np.dtype[np.void], *, seed: int, fresh_patience: bool
    ) -> None:
        changed = change.apply(model)
        before, after = ([each.stations[name] for name in names.stations] for each in (model, changed))
        stated = [change.stations[n].model_fields_set if n in change.stations else set() for n in names.stations]
        self._seed, self._position = seed, 0
        self._model, self._kind, self._retries = model, kind, LoggedRetries(model, names, seed)
        self._timeouts = {code: each.timeout for code, each in enumerate(before) if each.timeout}
        self._speed = np.array([change.speed_at(name, model) for name in names.stations], np.float64)
        self._shared = np.array([each.is_shared for each in before])
        self._holds = np.array([each.holds_for_calls for each in after])
        self._scheduled = np.array([bool(each.scheduler) for each in after])
        self._asking = np.array([each.time_requests or 0 for each in after], np.float64)
        self._station_priority = np.array([each.priority for each in after], np.float64)
        self._pickup = np.array([round(each.pickup * NS) for each in before], np.int64)
        self._cpu_share = cpu_shares(changed, names)
        self._wrap_up = draws.Laws([each.wrap_up for each in after])
        self._patience = draws.Laws([each.patience for each in after], LONGEST)
        # Where the model knows no patience or waiting room, the log's own outcomes stand for them.
        self._as_logged = np.array(
            [
                (
                    each.patience is None and "patience" not in keys,
                    each.waiting_room is None and "waiting_room" not in keys,
                )
                for each, keys in zip(after, stated, strict=True)
            ]
        )
        self._conditioned = np.array(
            [
                bool(a.patience) and a.patience == b.patience and not fresh_patience
                for a, b in zip(after, before, strict=True)
            ]
        )
        self._redrawn = np.array(
            [name in change.stations and change.stations[name].shape is not None for name in names.stations]
        )
        self._service = draws.Laws(_services(changed, names)) if self._redrawn.any() else None
        self._mean_work = np.array([round(each.mean * NS) for each in _services(model, names)])
        self._remembered = np.zeros((len(self._mean_work), _REMEMBERED), np.int64)
        self._served = np.zeros(len(self._mean_work), np.int64)
        self._class_priority = np.array([changed.classes.get(n or "", JobClass()).priority for n in names.classes])
        self._cuts = [
            (code, names.stations.index(source), names.stations.index(target), share / old)
            for source, each in change.stations.items()
            for target, share in (each.routes or {}).items()
            for code, job_class in enumerate(names.classes)
            if share < (old := model.routes_of(job_class, source).get(target, 0))
        ]

    def skip(self, visits: Ints, served: Ints) -> None:
        """Begin after so many of the log's visits, by class and station, whose work is not known."""
        self._position, self._served = int(visits.sum()), served.flatten()

    def state(self, unserved: Ints) -> list[Ints]:
        """What the next blocks depend on, in a log without retries whose unserved visits are all in these cells."""
        return [np.array([self._position]), self._served[unserved], self._remembered[unserved]]

    def read(self, company: Company) -> Block:
        """The block's first attempts, as steps."""
        whole = company.trace
        own = whole.slice(company.low, company.high)
        positions = np.arange(self._position, self._position + len(own))
        self._position += len(own)
        steps, work = steps_of(own), np.empty(0, np.int64)
        if needs_undoing(self._model):
            cut = steps_of(whole).trace
            work = logged_work(cut, self._model)[cut.first[company.low] : cut.first[company.high]]
        if steps.links is not None:
            positions = positions[steps.rows]
        elif self._cuts:
            kept = self._on_routes(own, positions)
            trace = own.of_rows(kept, np.append(0, np.cumsum(kept))[own.first], own.job_class)
            steps, positions, work = Steps(trace, steps.rows[kept]), positions[kept], work[kept] if len(work) else work
        records = self._records(steps, own, positions, work)
        since = thinking_since(whole)[company.low : company.high] if self._model.populations else work[:0]
        if self._timeouts:
            self._forget_timeouts(records, steps.trace, own)
            fresh = self._retries.fresh(own)
            records = records.take(rows_of_jobs(steps.trace.first, np.flatnonzero(fresh))[1])
            since = since[fresh] if len(since) else since
        return Block(records, since, int(own.arrival[own.first[-2]]))

    def _records(self, steps: Steps, logged: Trace, positions: Ints, work: Ints) -> Records:
        trace, links = steps.trace, steps.links
        visits = np.zeros(len(trace), self._kind) if links is None else links
        unserved = np.flatnonzero(trace.start == MISSING)
        chances = draws.uniforms(draws.key(self._seed, "unserved"), positions[unserved])
        first, station = trace.first.astype(np.int64, copy=False), trace.station.astype(np.int32, copy=False)
        job_class, outcome = trace.job_class.astype(np.int32, copy=False), trace.outcome.astype(np.int8, copy=False)
        if steps.paced is not None and (self._speed != 1).any():
            paced = np.flatnonzero(steps.paced >= 0)
            visits["gap"][paced] = np.rint(visits["gap"][paced] / self._speed[logged.station[steps.paced[paced]]])
        _fill(
            visits, first, job_class, station, trace.arrival, trace.start, trace.end, outcome, work, links is None,
            self._speed, self._pickup, self._shared, self._as_logged, self._mean_work,
            self._remembered, self._served, chances,
        )  # fmt: skip
        if links is not None and not self._holds.all():
            _release_before_calls(visits, ~self._holds[station], lasting=trace.names.trees)
        for name in COLUMNS:
            if (column := getattr(trace, name)) is not None:
                visits[name] = column
        if trace.processors is not None and (needs_undoing(self._model) or trace.names.trees):  # Shared anew.
            visits["processors"] = np.ceil(trace.processors)
        if trace.priority is not None or self._class_priority.any() or self._station_priority.any():
            of_job = self._class_priority[visits["job_class"]] if trace.priority is None else trace.priority
            visits["rank"] = rank_of(np.nan_to_num(of_job) + self._station_priority[station])
        if self._service:
            rows = np.flatnonzero(self._redrawn[station])
            cells = visits["job_class"][rows] * len(self._speed) + station[rows]
            drawn = self._service.draw(cells, draws.key(self._seed, "service"), positions[rows])
            visits["work"][rows] = np.where(visits["inner"][rows], 0, drawn)
        if self._scheduled.any():
            self._for_scheduler(visits, trace)
        if (self._cpu_share != 1).any():
            split_work(visits, self._cpu_share[visits["job_class"], station])
        if self._wrap_up.given:
            visits["wrap_up"] = self._wrap_up.draw(station, draws.key(self._seed, "wrap_up"), positions)
        if self._patience.given:
            visits["patience"] = np.minimum(visits["patience"], self._drawn_patience(trace, positions))
        return visits

    def _for_scheduler(self, visits: Records, trace: Trace) -> None:
        """Under backfill the order of starts does not show that of arrival, so ties keep the order of the log."""
        asking = self._asking[trace.station]
        requested = visits["work"] * np.maximum(asking, 1)
        if trace.requested is not None:
            logged = (asking == 0) & (trace.requested > 0)
            requested = np.where(logged, trace.requested / self._speed[trace.station], requested)
        visits["requested"] = np.minimum(requested, LONGEST)
        visits["order"][self._scheduled[trace.station]] = 0

    def _forget_timeouts(self, records: Records, steps: Trace, logged: Trace) -> None:
        """The engine times jobs out itself, so the failures and departures that timeouts caused do not stand."""
        entry = logged.station[logged.first[:-1]]
        for code, timeout in self._timeouts.items():
            rows = steps.per_visit(timed_out(logged, timeout) & (entry == code))
            records["outcome"][rows & (records["outcome"] == FAILED)] = SERVED
            if timeout.stale == "dropped":
                records["patience"][rows & (steps.outcome == ABANDONED)] = LONGEST

    def _drawn_patience(self, trace: Trace, positions: Ints) -> Ints:
        """Given the log, an abandoned visit's patience is its wait, and a served one's is no less than its wait."""

        def drawn(rows: Ints | slice, attempt: int) -> Ints:
            return self._patience.draw(trace.station[rows], draws.key(self._seed, "patience", attempt), positions[rows])

        patience = drawn(slice(None), 0)
        conditioned = self._conditioned[trace.station]
        joined = trace.arrival + self._pickup[trace.station]
        gave_up = conditioned & (trace.outcome == ABANDONED) & (trace.end != MISSING)
        patience[gave_up] = np.maximum(trace.end[gave_up] - joined[gave_up], 0)
        rows = np.flatnonzero(conditioned & (trace.start != MISSING))
        for attempt in range(1, _TRIES + 1):
            waits = trace.start[rows] - joined[rows]
            short = patience[rows] < waits
            rows = rows[short]
            # After a wait that few would bear, patience starts afresh, which is exact for an exponential.
            patience[rows] = drawn(rows, attempt) + (waits[short] if attempt == _TRIES else 0)
        return patience

    def _on_routes(self, trace: Trace, positions: Ints) -> Bools:
        """The rows that remain. Where a route's share is lowered, that part of the jobs which took it leave instead."""
        job_class, chance = trace.per_visit(trace.job_class), draws.uniforms(draws.key(self._seed, "route"), positions)
        cut = np.zeros(len(trace), bool)
        for code, source, target, kept in self._cuts:
            took = (trace.station[:-1] == source) & (trace.station[1:] == target) & (job_class[1:] == code)
            cut[1:] |= took & (chance[1:] > kept)
        cut[trace.first[:-1]] = False
        cuts = np.cumsum(cut)
        return np.asarray(cuts == trace.per_visit(cuts[trace.first[:-1]]))


def _release_before_calls(steps: Records, released: Bools, *, lasting: bool) -> None:
    """These callers do all their own work first, as in a model, and let their server go.

    A `lasting` visit still ends only when its calls have, as a span does.
    """
    inner = np.flatnonzero(released & (steps["holder"] > 0))
    np.add.at(steps["work"], inner - steps["holder"][inner], steps["work"][inner])
    steps["work"][inner], steps["keeps"][released] = 0, False
    steps["holder"][inner] *= lasting


@inlined
def _link_end(visits: Records, arrival: Ints, end: int, row: int, stop: int) -> None:
    """The first later visit that arrived once this one had ended waits for that end."""
    follower = row + 1
    while follower < stop and arrival[follower] < end:
        follower += 1
    if follower < stop:
        visits[row].follower = follower - row
        _wait_for(visits, follower, arrival[follower] - end)


@inlined
def _wait_for(visits: Records, row: int, gap: int) -> None:
    """The gap that counts is that from the last event waited for."""
    visits[row].gap = min(visits[row].gap, gap) if visits[row].blockers else gap
    visits[row].blockers += 1


@compiled_in_place
def _fill(
    visits: Records,
    first: Ints,
    job_class: Ints,
    station: Ints,
    arrival: Ints,
    start: Ints,
    end: Ints,
    outcome: Ints,
    undone: Ints,  # Each row's work, unless that is simply its service time.
    unlinked: bool,
    speed: Floats,
    pickup: Ints,
    shared: Bools,
    as_logged: Bools,
    mean_work: Ints,
    remembered: Ints,
    served: Ints,
    chances: Floats,
) -> None:
    unserved = 0
    for job in range(len(job_class)):
        head, stop = first[job], first[job + 1]
        visits[head].length, visits[head].state = stop - head, NEW
        for row in range(head, stop):
            visit, here = visits[row], station[row]
            visit.arrival = arrival[row] if row == head else MISSING
            visit.station, visit.job_class, visit.population = here, job_class[job], -1
            cell = job_class[job] * len(speed) + here
            ended = max(end[row], arrival[row])
            visit.patience, visit.processors = LONGEST, 1
            if start[row] == MISSING:
                known = min(served[cell], _REMEMBERED)
                work = remembered[cell, int(chances[unserved] * known)] if known else mean_work[cell]
                unserved += 1
                visit.order = LAST
                if outcome[row] == ABANDONED and as_logged[here, 0]:
                    visit.patience = max(0, ended - arrival[row] - pickup[here])
            else:
                work = undone[row] if len(undone) else max(0, ended - start[row])
                if not visit.inner:
                    remembered[cell, served[cell] % _REMEMBERED] = work
                    served[cell] += 1
                # Ties go as they went in the log. The leading bits of a float keep the order of the waits.
                visit.order = np.float32(max(0, start[row] - arrival[row])).view(np.int32) >> 3
            visit.work = work if speed[here] == 1 else int(min(work / speed[here] + 0.5, LONGEST))
            stands = outcome[row] < ABANDONED or (outcome[row] == REJECTED and as_logged[here, 1])
            visit.outcome = outcome[row] if stands else SERVED
            if not unlinked:
                continue

            _link_end(visits, arrival, ended, row, stop)
            if start[row] == MISSING and outcome[row] >= ABANDONED:  # The job went on without it.
                visit.fallback = visit.follower
            if row + 1 < stop and visit.follower != 1:
                # The next visit set out from this one's service, as a call does, or else beside it.
                called = MISSING < start[row] < arrival[row + 1] and station[row + 1] != here and not shared[here]
                visit.overlap = ON_START if called else ON_ARRIVAL
                gap = (
                    round((arrival[row + 1] - start[row]) / speed[here]) if called else arrival[row + 1] - arrival[row]
                )
                _wait_for(visits, row + 1, max(0, gap))
