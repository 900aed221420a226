"""Filling in the times that a log lacks. What is filled in is named, and never stored as fact."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pipeline import draws
from pipeline.analyzers.erlang import erlang_c
from pipeline.arrays import Ints
from pipeline.compiled import compiled
from pipeline.errors import InputError
from pipeline.estimators.facts import StationFacts
from pipeline.estimators.load_dependence import LoadDependence
from pipeline.estimators.logged import Logged
from pipeline.estimators.starts import Consistency, fcfs_starts, shared_work
from pipeline.estimators.survey import Survey
from pipeline.trace import ABANDONED, MISSING, Trace
from pipeline.units import NS

Source = Literal["logged", "fcfs", "shared", "fitted", "steady", "unknown", "stated"]
"""Where a station's starts come from.

logged   the log
fcfs     the order of ends, given the servers
shared   processor sharing, given the servers
fitted   sharing at the rates measured for each concurrency
steady   the share of the response that a steady queue would spend waiting, given the servers
unknown  nowhere: the whole response is treated as service, with no limit on servers
stated   nowhere: the log has only arrivals, and the service times are stated
"""


@dataclass(frozen=True)
class Reading:
    """How one station's times are come by."""

    source: Source
    facts: StationFacts
    tick: int  # Nanoseconds to which its clock is rounded.
    coarse: bool  # The clock is too coarse to tell which visits overlapped.
    inferred: tuple[str, ...]
    waits_known: bool
    service_share: float = 1  # For "steady".
    fitted: LoadDependence | None = None

    @property
    def servers_stated(self) -> bool:
        return "servers" in self.facts.stated()


def plan_reading(name: str, survey: Survey, facts: StationFacts, seconds: float) -> Reading:
    """A "fitted" reading still needs its rates."""
    has = survey.coverage[name]
    mean = has.timed / has.served if has.served else 0
    if 2 * has.ends < has.served:
        if not has.work and not facts.service:
            raise InputError(
                f'The log tells when jobs came to "{name}" but not how long they took. Map a column with '
                f'--column end=NAME, or give `service` under [stations."{name}"] or `columns.work` in a config.'
            )
        return Reading("stated", facts, survey.ticks[name][0], False, ("start", "end"), waits_known=False)
    arrival_tick, start_tick, end_tick = survey.ticks[name]
    # Under processor sharing a job starts on arrival, and a logged start says nothing of its work.
    if 2 * has.starts >= has.served and not (facts.discipline == "processor_sharing" and has.arrivals):
        tick = min(start_tick, end_tick)
        unlogged = has.arrivals < has.served
        known = not unlogged or has.arrivals > 0 or has.followers > 0
        return Reading("logged", facts, tick, 0 < mean < tick / NS, ("arrival",) * unlogged, known)

    tick = max(arrival_tick, end_tick)
    reading = Reading("unknown", facts, tick, 0 < mean < tick / NS, (), waits_known=False)
    blurred = reading.coarse or "sampled" in survey.traits
    if not reading.servers_stated:
        return reading if blurred else replace(reading, source="fitted")
    reading = replace(reading, inferred=("start",), waits_known=True)
    if (servers := facts.stated()["servers"]) is None:
        return replace(reading, source="steady")
    if blurred or "nested" in survey.traits:
        return replace(reading, source="steady", service_share=_service_share(has.weight / seconds * mean, servers))
    return replace(reading, source="shared" if facts.discipline == "processor_sharing" else "fcfs")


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
    """Arrivals filled in from each job's previous end, and nested calls cut down to their own time."""
    trace, extras = logged.trace, logged.extras
    if "unarrived" in extras:
        trace = replace(trace, arrival=_after_previous(trace.first, trace.arrival, trace.end, extras["unarrived"]))
    if "work" in extras:  # Time for which a visit was suspended is spent waiting, and not in service.
        timed = (extras["work"] != MISSING) & (trace.start != MISSING) & (trace.end != MISSING)
        trace = replace(trace, start=np.where(timed, np.maximum(trace.start, trace.end - extras["work"]), trace.start))
    if "own_time" in extras:
        own = extras["own_time"]
        trace = replace(trace, end=np.where(own == MISSING, trace.end, np.maximum(trace.arrival + own, trace.start)))
    return trace


def complete(logged: Logged, readings: list[Reading], seed: int) -> tuple[Trace, dict[int, Consistency]]:
    """A trace in which every served visit has all three times, and how well each recovery fits the log."""
    trace = at_own_pace(logged)
    served = trace.outcome < ABANDONED
    as_logged = all(reading.source == "logged" for reading in readings)
    if as_logged and trace.end.min() > MISSING and not ((trace.start == MISSING) & served).any():
        return trace, {}
    start, end = trace.start.copy(), np.where(served | (trace.end != MISSING), trace.end, trace.arrival)
    consistency = {}
    for code, reading in enumerate(readings):
        rows = trace.rows_at(code)
        rows = rows[served[rows]]
        rows = rows[np.argsort(trace.arrival[rows], kind="stable")]
        arrival = trace.arrival[rows]
        if reading.source == "stated":
            start[rows] = np.maximum(arrival, start[rows])
            end[rows] = start[rows] + _stated_work(
                logged, rows, reading, draws.key(seed, "stated", trace.names.stations[code])
            )
            continue
        # The odd row without a time that the others have takes their mean duration.
        ended, begun = end[rows] != MISSING, np.maximum(arrival, start[rows])
        timed = ended & (start[rows] != MISSING) if reading.source == "logged" else ended
        usual = int((end[rows] - begun)[timed].mean()) if timed.any() else 0
        end[rows] = ends = np.where(ended, end[rows], begun + usual)
        if reading.source == "logged":
            start[rows] = np.where(start[rows] == MISSING, np.maximum(arrival, ends - usual), start[rows])
        elif reading.source == "fcfs":
            recovery = fcfs_starts(arrival, ends, reading.facts.stated()["servers"], reading.tick)
            start[rows], consistency[code] = recovery.start, recovery.consistency
        else:
            start[rows] = ends - np.minimum(_work(arrival, ends, reading), ends - arrival)
    return replace(trace, start=start, end=end), consistency


def _work(arrival: Ints, end: Ints, reading: Reading) -> Ints:
    if reading.fitted:
        return shared_work(arrival, end, np.array(reading.fitted.rates) * reading.fitted.mean_service)
    if reading.source == "shared":
        return shared_work(arrival, end, np.arange(min(reading.facts.stated()["servers"], len(end) + 1)) + 1.0)
    return end - arrival if reading.service_share == 1 else ((end - arrival) * reading.service_share).astype(np.int64)


def _stated_work(logged: Logged, rows: Ints, reading: Reading, key: int) -> Ints:
    work = logged.extras["work"][rows] if "work" in logged.extras else np.full(len(rows), MISSING)
    if (absent := work == MISSING).any():
        if reading.facts.service:
            # A draw follows from the arrival's time and its place among ties, wherever the log is cut.
            arrival = logged.trace.arrival[rows]
            place = arrival + (np.arange(len(rows)) - np.searchsorted(arrival, arrival))
            work[absent] = draws.Laws([reading.facts.service]).draw(
                np.zeros(absent.sum(), np.int32), key, place[absent]
            )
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
