"""A batch cluster: what is scarce, how much of it there is, and the scheduler that explains most of the waiting."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...core.arrays import Ints
from ...core.units import NS
from ...core.wording import counted, duration
from ...estimators.measurements import Measurements
from ...model.facts import StationFacts
from ...model.station import against_scheduler
from ...results.changes import SCHEDULERS
from ...visits.trace import ABANDONED, Trace
from ..waits.candidate import Candidate, Doubt, Keys
from ..waits.delays import WORTH, Scored
from ..waits.queue import Queue
from .backfill import RULES, predicted_starts

_UNITS = {"processors": "processor", "nodes": "node", "gpus": "GPU"}
_MOST_JOBS = 40_000  # That are scored.
_MOST_SERVERS = 1 << 40
_OVERESTIMATE = 3.0  # Tried beside exact requests where none are logged. A judgement.
_ALIKE = 0.002  # Shares of the waiting that differ by less tell nothing apart.
_FEWEST_QUEUED = 3


def is_cluster(log: Measurements, code: int) -> bool:
    timing = log.timings[code]
    if not timing.facts.scheduler and ("parallel" not in log.traits or "scheduler" in timing.facts.model_fields_set):
        return False
    usable = timing.source in ("logged", "stated") and not (log.names.trees or log.traits & {"sampled", "closed"})
    served = log.excerpt.outcome[log.excerpt.rows_at(code)] < ABANDONED
    return bool(usable and not against_scheduler(timing.facts) and served.any())


def scored(log: Measurements, whole: Queue) -> list[Scored]:
    """The best first, and then the best under each other scheduler. Where the log cannot tell, it is EASY."""
    queue, stated = _stretch(log, whole), whole.stated
    tried: list[Scored] = []
    for units in [stated.units] if queue.states("units") else _UNITS:
        own = list(_under_each(log, whole, queue, units))
        # A stated number counts processors, unless that would leave the waits unexplained.
        if own and (not tried or max(each.strictly for each in own) > max(each.strictly for each in tried) + 3 * WORTH):
            tried = own
    ranked = []
    while tried:
        most = max(each.strictly for each in tried)
        ranked.append(next(each for each in tried if each.strictly >= most - _ALIKE))
        tried = [each for each in tried if each.keys["scheduler"] != ranked[-1].keys["scheduler"]]
    if stated.scheduler:
        ranked.sort(key=lambda each: each.keys["scheduler"] != stated.scheduler)
    return [_with_doubts(_with_pickup(ranked[0], log), ranked[1:], log), *ranked[1:]]


def _stretch(log: Measurements, whole: Queue) -> Queue:
    """Jobs with none missing between them. Blocks cut from a large log would lack the long jobs and the backlog."""
    trace = log.parts[-1]().trace if log.excerpted else log.occupants
    trace = trace if any(len(trace.rows_at(code)) for code in whole.stations) else log.occupants
    queue = Queue.of(trace, log.intervals, whole.stations, whole.stated, whole.tick, whole.zone)
    if len(queue) <= _MOST_JOBS:
        return queue if len(queue) else whole
    return queue.take(queue.arrival <= queue.start[_MOST_JOBS])


def _widths(trace: Trace, rows: Ints, units: str) -> Ints | None:
    column = getattr(trace, units)
    if column is None:
        return np.ones(len(rows), np.int64) if units == "processors" else None
    return np.ceil(column[rows]).astype(np.int64) if column[rows].any() or units == "processors" else None


def _peak(queue: Queue, units: str) -> int:
    """Rounding may put an end a tick after the start that followed it."""
    width = _widths(queue.trace, queue.rows, units)
    if width is None:
        return 1
    times = np.concatenate([np.maximum(queue.end - queue.tick, queue.start), queue.start])
    in_use = np.cumsum(np.concatenate([-width, width])[np.argsort(times, kind="stable")])
    return int(max(1, in_use.max(), width.max()))


def _under_each(log: Measurements, whole: Queue, queue: Queue, units: str) -> Iterator[Scored]:
    if (width := _widths(queue.trace, queue.rows, units)) is None:
        return
    stated, trace = queue.stated, queue.trace
    servers = stated.servers if queue.states("servers") else max(_peak(whole, units), _peak(queue, units))
    disciplines = [stated.discipline] if queue.states("discipline") else ["fcfs", "priority"]
    is_logged = trace.requested is not None and (trace.requested[queue.rows] > 0).any()
    factors = [stated.time_requests]
    if not is_logged and not queue.states("time_requests"):
        factors.append(_OVERESTIMATE)
    for rule, discipline, factor in product(reversed(RULES), disciplines, factors):
        unranked = discipline == "priority" and trace.priority is None and not queue.states("discipline")
        if unranked or (factor != stated.time_requests and rule != "easy"):
            continue
        keys: Keys = {"scheduler": rule, "servers": servers, "discipline": discipline, "units": units}
        keys |= {"time_requests": factor, "pickup": stated.pickup}
        starts = _starts(log, queue, width, keys)
        queued = np.count_nonzero((starts > queue.arrival + queue.tick) & queue.waited) >= _FEWEST_QUEUED
        basis = "given" if queue.states("servers") else "inferred" if queued else "lower_bound"
        size = counted(servers, _UNITS[units]) if servers else f"unlimited {_UNITS[units]}s"
        what = f"{size} under {SCHEDULERS[rule]}" + (" with priorities" if discipline == "priority" else "")
        keys = {key: value for key, value in keys.items() if value != getattr(StationFacts(), key) or key == "servers"}
        yield Scored(queue, Candidate("scheduler", what, keys | {"servers_basis": basis}, starts, starts=starts))


def _starts(log: Measurements, queue: Queue, width: Ints, keys: Keys) -> Ints:
    trace, run = queue.trace, queue.end - queue.start
    requested = (run * (keys.get("time_requests") or 1)).astype(np.int64)
    if trace.requested is not None and not keys.get("time_requests"):
        requested = np.where(trace.requested[queue.rows] > 0, trace.requested[queue.rows], run)
    rank = np.array([timing.facts.priority for timing in log.timings], float)[queue.station]
    rank += 0 if trace.priority is None else trace.priority[queue.rows]
    turn = np.argsort(np.lexsort((queue.rows, queue.arrival, -rank * (keys.get("discipline") == "priority"))))
    ready = np.minimum(queue.arrival + round(keys.get("pickup", 0) * NS), queue.start)
    end = queue.end + (round(queue.stated.wrap_up.mean * NS) if queue.stated.wrap_up else 0)
    servers, rule = keys["servers"] or _MOST_SERVERS, RULES.index(keys["scheduler"])
    return predicted_starts(ready, queue.start, end, np.minimum(width, servers), requested, turn, servers, rule)


def _with_pickup(best: Scored, log: Measurements) -> Scored:
    """The usual wait of the jobs that nothing kept from starting: a scheduler's cycle, or its prologue."""
    queue, candidate = best.queue, best.candidate
    unhindered = queue.wait[best.predicted <= queue.arrival]
    if queue.states("pickup") or not len(unhindered) or not (pickup := float(np.median(unhindered)) / NS):
        return best
    keys = candidate.keys | {"pickup": pickup}
    width = _widths(queue.trace, queue.rows, str(keys.get("units", "processors")))
    assert width is not None
    what = f"{candidate.what}, with a pickup of {duration(pickup)}"
    delayed = Scored(queue, replace(candidate, what=what, keys=keys, starts=_starts(log, queue, width, keys)))
    return delayed if delayed.strictly > best.strictly + WORTH else best


def _with_doubts(best: Scored, rivals: list[Scored], log: Measurements) -> Scored:
    queue, doubts = best.queue, []
    if not all(log.timings[code].waits_known for code in queue.stations):
        unchecked = (Doubt("low", "The log has no waits by which to tell its scheduler."),)
        return Scored(queue, replace(best.candidate, doubts=() if queue.stated.scheduler else unchecked))
    if rivals[0].strictly > best.strictly + 3 * WORTH:
        doubts.append(Doubt("low", f"The log contradicts the scheduler stated. It shows {rivals[0].candidate.what}."))
    if best.keys["servers_basis"] == "inferred" and queue.peak == 1:
        reason = "Jobs run one at a time, as they also would under a limit on their user, which no purchase lifts."
        doubts.append(Doubt("low", reason))
    alike = (each for each in rivals if each.strictly >= best.strictly - WORTH and not queue.stated.scheduler)
    others = tuple({"scheduler": each.keys["scheduler"]} for each in alike)
    return Scored(queue, replace(best.candidate, doubts=tuple(doubts), alternatives=others))
