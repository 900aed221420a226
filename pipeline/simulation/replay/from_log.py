"""Logged jobs as the engine's records: their own work and gaps, under a change, with what the log lacks drawn."""

from dataclasses import replace

import numpy as np

from ...core import draws
from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled_in_place, inlined
from ...core.distributions import Distribution
from ...core.units import NS
from ...model.change import Change
from ...model.network import JobClass, Model
from ...visits.trace import ABANDONED, MISSING, REJECTED, SERVED, Names, Trace
from ..engine.layout import LAST, LONGEST, NEW, ON_ARRIVAL, ON_START, Records
from ..engine.records import blank, rank_of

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


class LoggedJobs:
    """Turns the blocks of one log into records. They must come in order, since draws go by place in the log."""

    def __init__(self, names: Names, model: Model, change: Change, *, seed: int, fresh_patience: bool) -> None:
        changed = change.apply(model)
        before, after = ([each.stations[name] for name in names.stations] for each in (model, changed))
        stated = [change.stations[n].model_fields_set if n in change.stations else set() for n in names.stations]
        self._seed, self._position = seed, 0
        self._speed = np.array([change.speed.get(name, 1.0) for name in names.stations], np.float64)
        self._shared = np.array([bool(each.rates) or each.discipline == "processor_sharing" for each in before])
        self._pickup = np.array([round(each.pickup * NS) for each in before], np.int64)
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
            [name in change.stations and change.stations[name].service_scv is not None for name in names.stations]
        )
        self._service = draws.Laws(_services(changed, names)) if self._redrawn.any() else None
        self._mean_work = np.array([round(each.mean * NS) for each in _services(model, names)])
        self._remembered = np.empty((len(self._mean_work), _REMEMBERED), np.int64)
        self._served = np.zeros(len(self._mean_work), np.int64)
        self._class_priority = np.array([changed.classes.get(n or "", JobClass()).priority for n in names.classes])
        self._cuts = [
            (code, names.stations.index(source), names.stations.index(target), share / old)
            for source, each in change.stations.items()
            for target, share in (each.routes or {}).items()
            for code, job_class in enumerate(names.classes)
            if share < (old := model.routes_of(job_class, source).get(target, 0))
        ]

    def records(self, trace: Trace) -> Records:
        positions = np.arange(self._position, self._position + len(trace))
        self._position += len(trace)
        if self._cuts:
            trace, positions = self._shortened(trace, positions)
        visits = blank(len(trace))
        unserved = np.flatnonzero(trace.start == MISSING)
        chances = draws.uniforms(draws.key(self._seed, "unserved"), positions[unserved])
        first, station = trace.first.astype(np.int64, copy=False), trace.station.astype(np.int32, copy=False)
        job_class, outcome = trace.job_class.astype(np.int32, copy=False), trace.outcome.astype(np.int8, copy=False)
        _fill(
            visits, first, job_class, station, trace.arrival, trace.start, trace.end, outcome,
            self._speed, self._pickup, self._shared, self._as_logged, self._mean_work,
            self._remembered, self._served, chances,
        )  # fmt: skip
        for name in COLUMNS:
            if (column := getattr(trace, name)) is not None:
                visits[name] = column
        if trace.priority is not None:
            visits["rank"] = rank_of(trace.priority)
        elif self._class_priority.any():
            visits["rank"] = rank_of(self._class_priority)[visits["job_class"]]
        if self._service:
            rows = np.flatnonzero(self._redrawn[station])
            cells = visits["job_class"][rows] * len(self._speed) + station[rows]
            visits["work"][rows] = self._service.draw(cells, draws.key(self._seed, "service"), positions[rows])
        if self._wrap_up.given:
            visits["wrap_up"] = self._wrap_up.draw(station, draws.key(self._seed, "wrap_up"), positions)
        if self._patience.given:
            visits["patience"] = np.minimum(visits["patience"], self._drawn_patience(trace, positions))
        return visits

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

    def _shortened(self, trace: Trace, positions: Ints) -> tuple[Trace, Ints]:
        """Where a route's share is lowered, that part of the jobs which took it leave instead."""
        job_class, chance = trace.per_visit(trace.job_class), draws.uniforms(draws.key(self._seed, "route"), positions)
        cut = np.zeros(len(trace), bool)
        for code, source, target, kept in self._cuts:
            took = (trace.station[:-1] == source) & (trace.station[1:] == target) & (job_class[1:] == code)
            cut[1:] |= took & (chance[1:] > kept)
        cut[trace.first[:-1]] = False
        cuts = np.cumsum(cut)
        keep = cuts == trace.per_visit(cuts[trace.first[:-1]])
        names = ("station", "arrival", "start", "end", "outcome", *COLUMNS)
        columns = {name: column[keep] for name in names if (column := getattr(trace, name)) is not None}
        return replace(trace, first=np.append(0, np.cumsum(keep))[trace.first], **columns), positions[keep]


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
        visits[head].length, visits[head].state, visits[head].arrival = stop - head, NEW, arrival[head]
        for row in range(head, stop):
            visit, here = visits[row], station[row]
            visit.station, visit.job_class, visit.population = here, job_class[job], -1
            cell = job_class[job] * len(speed) + here
            ended = max(end[row], arrival[row])
            visit.patience = LONGEST
            if start[row] == MISSING:
                known = min(served[cell], _REMEMBERED)
                work = remembered[cell, int(chances[unserved] * known)] if known else mean_work[cell]
                unserved += 1
                visit.order, visit.persists = LAST, outcome[row] >= ABANDONED and row + 1 < stop
                if outcome[row] == ABANDONED and as_logged[here, 0]:
                    visit.patience = max(0, ended - arrival[row] - pickup[here])
            else:
                work = remembered[cell, served[cell] % _REMEMBERED] = max(0, ended - start[row])
                served[cell] += 1
                # Ties go as they went in the log. The leading bits of a float keep the order of the waits.
                visit.order = np.float32(max(0, start[row] - arrival[row])).view(np.int32) >> 3
            visit.work = work if speed[here] == 1 else int(min(work / speed[here] + 0.5, LONGEST))
            stands = outcome[row] < ABANDONED or (outcome[row] == REJECTED and as_logged[here, 1])
            visit.outcome = outcome[row] if stands else SERVED

            _link_end(visits, arrival, ended, row, stop)
            if row + 1 < stop and visit.follower != 1:
                # The next visit set out from this one's service, as a call does, or else beside it.
                called = MISSING < start[row] < arrival[row + 1] and station[row + 1] != here and not shared[here]
                visit.overlap = ON_START if called else ON_ARRIVAL
                gap = (
                    round((arrival[row + 1] - start[row]) / speed[here])
                    if called
                    else arrival[row + 1] - arrival[row] - pickup[here]
                )
                _wait_for(visits, row + 1, max(0, gap))
