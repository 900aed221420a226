"""Filling in the times that a log lacks. What is filled in is named, and never stored as fact."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...core import draws
from ...core.arrays import Bools, Ints
from ...core.compiled import compiled
from ...core.erlang import erlang_c
from ...core.errors import InputError, require_known
from ...core.units import NS
from ...model.facts import WHERE, StationFacts
from ...visits.batches import batch_sizes
from ...visits.callers import calls_of, enclosing, time_in_calls, with_callers
from ...visits.trace import ABANDONED, MISSING, Trace
from ..merging import merged
from ..operational.load_dependence import LoadDependence
from .logged import Logged
from .starts import Consistency, fcfs_starts, shared_work
from .survey import Survey

_LEAST_SHARE = 1e-6
_WITHIN = 0.03  # Of the spans' time. Less of it beyond the servers is laid to loose stamps. A judgement.

StartSource = Literal["logged", "fcfs", "shared", "fitted", "steady", "cores", "unknown", "stated"]
"""Where a station's starts come from.

logged   the log
fcfs     the order of ends, given the servers
shared   processor sharing, given the servers
fitted   sharing at the rates measured for each concurrency
steady   the share of the response that a steady queue would spend waiting, given the servers
cores    nowhere: all that are present are in service, and share the cores that were stated
unknown  nowhere: the whole response is treated as service, with no limit on servers
stated   nowhere: the log has only arrivals, and the service times are stated
"""


@dataclass(frozen=True)
class Timing:
    """How one station's times are come by."""

    source: StartSource
    facts: StationFacts
    tick: int  # Nanoseconds to which its clock is rounded.
    coarse: bool  # The clock is too coarse to tell which visits overlapped.
    inferred: tuple[str, ...]
    waits_known: bool
    service_share: float = 1  # For "steady".
    fitted: LoadDependence | None = None
    rounded: bool = False  # Even the lengths of its visits are lost to the clock.
    calls: bool = False  # The log has calls that its visits wait for.

    @property
    def releases(self) -> bool:
        """Its visits hold no server while they wait for their logged calls."""
        return self.calls and (not self.facts.hold or self.facts.discipline == "processor_sharing")

    @property
    def servers_stated(self) -> bool:
        return "servers" in self.facts.stated()

    @property
    def one_queue(self) -> bool:
        """As far as is stated, its visits wait just when all of its own servers are busy, each with one of them."""
        facts = self.facts
        skills = any(each.skills for each in facts.groups.values())
        return not (facts.pool or facts.replicas > 1 or facts.batch or skills or self.releases)


def plan_timing(name: str, survey: Survey, facts: StationFacts, seconds: float) -> Timing:
    """A "fitted" reading still needs its rates."""
    has = survey.coverage[name]
    mean = has.timed / has.served if has.served else 0
    if 2 * has.ends < has.served:
        if not has.work and not facts.service:
            raise InputError(
                f'The log tells when jobs came to "{name}" but not how long they took. Map a column with '
                f'--column end=NAME, or give `service` under [stations."{name}"] or `columns.work` in a config.'
            )
        return Timing("stated", facts, survey.ticks[name][0], False, ("start", "end"), waits_known=False)
    arrival_tick, start_tick, end_tick = survey.ticks[name]
    calls, sharing = name in survey.callers, facts.discipline == "processor_sharing"
    # Under processor sharing a job starts on arrival, and a logged start says nothing of its work.
    if 2 * has.starts >= has.served and not (sharing and has.arrivals and not calls):
        tick = min(start_tick, end_tick)
        unlogged = has.arrivals < has.served
        known = not unlogged or has.arrivals > 0 or has.followers > 0
        coarse = 0 < mean < tick / NS
        return Timing(
            "logged", facts, tick, coarse, ("arrival",) if unlogged else (), known, rounded=coarse, calls=calls
        )

    tick = max(arrival_tick, end_tick)
    timing = Timing("unknown", facts, tick, 0 < mean < tick / NS, (), waits_known=False, calls=calls)
    timing = replace(timing, rounded=0 < mean < min(arrival_tick, end_tick) / NS)
    blurred = timing.coarse or "sampled" in survey.traits
    if not timing.servers_stated:
        if facts.cores:
            return replace(timing, source="cores")
        return timing if blurred or calls else replace(timing, source="fitted")
    timing = replace(timing, inferred=("start",), waits_known=True)
    if (servers := facts.stated()["servers"]) is None or timing.releases or (blurred and calls):
        return replace(timing, source="steady")
    if blurred or facts.batch:
        share = _service_share(has.weight / seconds * mean, servers)
        return replace(timing, source="steady", service_share=share, waits_known=not timing.coarse)
    return replace(timing, source="shared" if sharing else "fcfs")


def _service_share(present: float, servers: int) -> float:
    """Service over response in the M/M/m queue that holds this many on average."""
    low, high = 0.0, min(present, servers)
    for _ in range(60):
        load = (low + high) / 2
        if load + erlang_c(servers, load) * load / max(servers - load, 1e-300) < present:
            low = load
        else:
            high = load
    return low / present if present else 1.0


def at_own_pace(logged: Logged) -> Trace:
    """Arrivals filled in from each job's previous end, and suspended time counted as waiting."""
    trace, extras = logged.trace, logged.extras
    if "unarrived" in extras:
        trace = replace(trace, arrival=_after_previous(trace.first, trace.arrival, trace.end, extras["unarrived"]))
    if "work" in extras:  # Time for which a visit was suspended is spent waiting, and not in service.
        timed = (extras["work"] != MISSING) & (trace.start != MISSING) & (trace.end != MISSING)
        trace = replace(trace, start=np.where(timed, np.maximum(trace.start, trace.end - extras["work"]), trace.start))
    return trace


def complete(logged: Logged, timings: list[Timing], seed: int) -> tuple[Trace, dict[int, Consistency]]:
    """A trace in which every served visit has all three times, and how well each recovery fits the log.

    Stated batches and calls are marked in it.
    """
    trace, consistency = _with_times(logged, timings, seed)
    for code, units in enumerate(timing.facts.units for timing in timings):
        if units != "processors":
            trace = _counted_in(units, trace, code)
    for code in (code for code, timing in enumerate(timings) if timing.facts.batch):
        rows = trace.rows_at(code)[trace.outcome[trace.rows_at(code)] < ABANDONED]
        shares = np.ones(len(trace)) if trace.processors is None else trace.processors.astype(float)
        shares[rows] /= batch_sizes(trace, rows)
        trace = replace(trace, processors=shares)
    calls = _held_calls(trace.names.stations, timings)
    if trace.names.trees:
        trace = _with_own_work(_queued_within(trace, timings, consistency), timings)
    elif calls.any():
        times, tick = (trace.arrival, trace.start, trace.end), max(timing.tick for timing in timings)
        trace = with_callers(trace, enclosing(trace.first, trace.station, *times, calls, tick))
    return trace, consistency


def _queued_within(trace: Trace, timings: list[Timing], consistency: dict[int, Consistency]) -> Trace:
    """Where far more spans are under way than the servers stated, they begin before their queue, and not after it."""
    start = trace.start.copy()
    for code, timing in enumerate(timings):
        if timing.source == "logged" and timing.one_queue and not timing.facts.schedule and timing.servers_stated:
            rows = trace.rows_at(code)[trace.outcome[trace.rows_at(code)] < ABANDONED]
            rows = rows[np.argsort(start[rows], kind="stable")]
            recovery = fcfs_starts(start[rows], trace.end[rows], timing.facts.servers or len(rows), timing.tick)
            if (recovery.start - start[rows]).sum() > _WITHIN * (trace.end[rows] - start[rows]).sum():
                start[rows], consistency[code] = recovery.start, recovery.consistency
    return replace(trace, start=start)


def _with_own_work(trace: Trace, timings: list[Timing]) -> Trace:
    """A visit had started by its first call. One that holds no server for its calls has a share of one throughout."""
    rows, caller = calls_of(trace)
    start = trace.start.copy()
    np.minimum.at(start, caller, trace.arrival[rows])
    trace = replace(trace, start=start)
    if not (released := np.array([timing.releases for timing in timings])).any():
        return trace
    lasting = np.where(start == MISSING, 1, trace.end - start).clip(1)
    share = (1 - released[trace.station] * time_in_calls(trace) / lasting).clip(_LEAST_SHARE)
    return replace(trace, processors=share if trace.processors is None else share * trace.processors)


def _counted_in(units: str, trace: Trace, station: int) -> Trace:
    if (counts := getattr(trace, units)) is None:
        name = trace.names.stations[station]
        raise InputError(f'{WHERE}: the log does not count the {units} of "{name}". Add --column {units}=NAME.')
    others = 1.0 if trace.processors is None else trace.processors
    return replace(trace, processors=np.where(trace.station == station, counts, others))


def _held_calls(stations: tuple[str, ...], timings: list[Timing]) -> Bools:
    """By caller and callee."""
    calls = np.zeros((len(stations), len(stations)), bool)
    pending = [(code, timing.facts.calls) for code, timing in enumerate(timings)]
    for caller, stages in pending:
        for call in (call for stage in stages for call in stage):
            require_known("station", call.station, stations, f"{WHERE}, {stations[caller]}.calls")
            calls[caller, stations.index(call.station)] = timings[caller].facts.hold
            pending.append((stations.index(call.station), call.calls or ()))
    return calls


def _queues(trace: Trace, rows: Ints, facts: StationFacts) -> list[tuple[Ints, int]]:
    """The rows of each queue, with its servers. Replicas that the log does not name are taken to be served in turn."""
    servers = facts.stated()["servers"]
    if facts.replicas == 1:
        return [(rows, servers)]
    replica = np.arange(len(rows)) % facts.replicas if trace.server is None else trace.server[rows]
    ids = np.unique(replica).tolist()
    size = -(-servers // facts.replicas)
    return [(rows[replica == each], size if each >= 0 else servers) for each in ids]


def _with_times(logged: Logged, timings: list[Timing], seed: int) -> tuple[Trace, dict[int, Consistency]]:
    trace = at_own_pace(logged)
    served = trace.outcome < ABANDONED
    as_logged = all(timing.source == "logged" for timing in timings)
    if as_logged and trace.end.min() > MISSING and not ((trace.start == MISSING) & served).any():
        return trace, {}
    start, end = trace.start.copy(), np.where(served | (trace.end != MISSING), trace.end, trace.arrival)
    consistency: dict[int, Consistency] = {}
    for code, timing in enumerate(timings):
        rows = trace.rows_at(code)
        rows = rows[served[rows]]
        rows = rows[np.argsort(trace.arrival[rows], kind="stable")]
        arrival = trace.arrival[rows]
        if timing.source == "stated":
            start[rows] = np.maximum(arrival, start[rows])
            end[rows] = start[rows] + _stated_work(
                logged, rows, timing, draws.key(seed, "stated", trace.names.stations[code])
            )
            continue
        # The odd row without a time that the others have takes its own work, or else their mean duration.
        ended, begun = end[rows] != MISSING, np.maximum(arrival, start[rows])
        timed = ended & (start[rows] != MISSING) if timing.source == "logged" else ended
        usual = int((end[rows] - begun)[timed].mean()) if timed.any() else 0
        work = logged.extras["work"][rows] if "work" in logged.extras else np.full(len(rows), MISSING)
        length = np.where(work == MISSING, usual, work)
        if timing.source == "logged" and timed.any():  # And one that lacks both takes their mean wait.
            begun = begun + np.where(start[rows] == MISSING, int((begun - arrival)[timed].mean()), 0)
        end[rows] = ends = np.where(ended, end[rows], begun + length)
        if timing.source == "logged":
            start[rows] = np.where(start[rows] == MISSING, np.maximum(arrival, ends - length), start[rows])
        elif timing.source != "fcfs":
            start[rows] = ends - np.minimum(_work(arrival, ends, timing), ends - arrival)
    for code, timing in enumerate(timings):
        if timing.source == "fcfs":
            pool = [at for at, each in enumerate(timings) if at == code or (each.facts.pool or "") == timing.facts.pool]
            rows = np.sort(np.concatenate([trace.rows_at(at) for at in pool]))
            rows = rows[served[rows]]
            for own, servers in _queues(trace, rows[np.argsort(trace.arrival[rows], kind="stable")], timing.facts):
                recovery = fcfs_starts(trace.arrival[own], end[own], servers, timing.tick)
                start[own] = np.where(trace.station[own] == code, recovery.start, start[own])
                consistency[code] = merged(consistency.get(code), recovery.consistency)
    return replace(trace, start=start, end=end), consistency


def _work(arrival: Ints, end: Ints, timing: Timing) -> Ints:
    if timing.fitted:
        return shared_work(arrival, end, np.array(timing.fitted.rates) * timing.fitted.mean_service)
    if timing.source == "shared":
        return shared_work(arrival, end, np.arange(min(timing.facts.stated()["servers"], len(end) + 1)) + 1.0)
    return end - arrival if timing.service_share == 1 else ((end - arrival) * timing.service_share).astype(np.int64)


def _stated_work(logged: Logged, rows: Ints, timing: Timing, key: int) -> Ints:
    work = logged.extras["work"][rows] if "work" in logged.extras else np.full(len(rows), MISSING)
    if (absent := work == MISSING).any():
        if timing.facts.service:
            # A draw follows from the arrival's time and its place among ties, wherever the log is cut.
            arrival = logged.trace.arrival[rows]
            place = arrival + (np.arange(len(rows)) - np.searchsorted(arrival, arrival))
            work[absent] = draws.Laws([timing.facts.service]).draw(np.zeros(absent.sum(), np.int32), key, place[absent])
        else:
            work[absent] = work[~absent].mean() if not absent.all() else 0
    return work


@compiled
def _after_previous(first: Ints, began: Ints, end: Ints, unarrived: np.ndarray) -> Ints:
    arrival = began.copy()
    for job in range(len(first) - 1):
        reach = MISSING
        for row in range(first[job], first[job + 1]):
            if unarrived[row] and reach != MISSING:
                arrival[row] = max(min(began[row], reach), arrival[row - 1])
            reach = max(reach, end[row])
    return arrival
