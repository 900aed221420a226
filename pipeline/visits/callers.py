"""Visits that were made from within another."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.compiled import compiled
from .trace import MISSING, Trace

_ROWS_SEEN = 2000  # How far from a visit its caller is looked for.


def with_callers(trace: Trace, caller: Ints) -> Trace:
    """`caller` has each row's caller, or -1."""
    rows, back = callers_first(trace.per_visit(np.arange(trace.jobs)), trace.arrival, caller, caller)
    return replace(trace, caller=back).of_rows(rows, trace.first, trace.job_class)


def callers_first(job: Ints, arrival: Ints, parent: Ints, caller: Ints) -> tuple[Ints, Ints]:
    """An order in which a parent stands even before those that tie with it, and each row's `Trace.caller` in it."""
    depth, above = np.zeros(len(job), np.int64), parent
    while (above >= 0).any():
        depth += above >= 0
        above = np.where(above >= 0, parent[above], -1)
    rows = np.lexsort((depth, arrival, job))
    place = np.empty_like(rows)
    place[rows] = np.arange(len(rows))
    return rows, np.where(caller >= 0, place - place[caller], 0).astype(np.int32)


def calls_of(trace: Trace) -> tuple[Ints, Ints]:
    """The rows of all calls, each caller's together and in order of arrival, and the row of each one's caller."""
    if trace.caller is None:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    rows = np.flatnonzero(trace.caller)
    rows = rows[np.argsort(rows - trace.caller[rows], kind="stable")]
    return rows, rows - trace.caller[rows]


def stages(caller: Ints, arrival: Ints, end: Ints) -> tuple[Ints, Ints, Ints]:
    """For calls in the order of `calls_of`: each one's stage of overlapping calls, and each stage's start and end."""
    stage, since, until = np.empty((3, len(caller)), np.int64)
    count = _number_stages(caller, arrival, end, stage, since, until) if len(caller) else 0
    return stage, since[:count], until[:count]


@compiled
def _number_stages(caller: Ints, arrival: Ints, end: Ints, stage: Ints, since: Ints, until: Ints) -> int:
    count = 0
    for call in range(len(caller)):
        if not call or caller[call] != caller[call - 1] or arrival[call] >= until[count - 1]:
            since[count] = until[count] = arrival[call]
            count += 1
        stage[call], until[count - 1] = count - 1, max(until[count - 1], end[call])
    return count


def time_in_calls(trace: Trace) -> Ints:
    """For each row, how long at least one of its calls was under way."""
    rows, caller = calls_of(trace)
    stage, since, until = stages(caller, trace.arrival[rows], trace.end[rows])
    owner = caller[np.searchsorted(stage, np.arange(len(since)))]
    return np.bincount(owner, (np.minimum(until, trace.end[owner]) - since).clip(0), len(trace)).astype(np.int64)


def top_visits(trace: Trace) -> Trace:
    """Without the calls."""
    if trace.caller is None:
        return trace
    top = trace.caller == 0
    return trace.of_rows(top, np.append(0, np.cumsum(top))[trace.first], trace.job_class)


@compiled
def enclosing(first: Ints, station: Ints, arrival: Ints, start: Ints, end: Ints, calls: Bools, tick: int) -> Ints:
    """For each row, the last to start of those that may call its station and were in service throughout it, or -1."""
    caller = np.full(len(station), -1, np.int64)
    for job in range(len(first) - 1):
        for row in range(first[job], first[job + 1]):
            for other in range(max(first[job], row - _ROWS_SEEN), first[job + 1]):
                if arrival[other] > arrival[row]:
                    break
                if other == row or not calls[station[other], station[row]] or start[other] == MISSING:
                    continue
                if not start[other] - tick <= arrival[row] < end[other] or end[row] > end[other] + tick:
                    continue
                above = other
                while above >= 0 and above != row:
                    above = caller[above]
                if above < 0 and (caller[row] < 0 or start[other] >= start[caller[row]]):
                    caller[row] = other
    return caller


def own_stretches(trace: Trace, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """The service of these rows less their calls: each stretch's place among the rows, its start and its end."""
    calls, caller = calls_of(trace)
    own = np.isin(caller, rows)
    stage, since, until = stages(caller[own], trace.arrival[calls[own]], trace.end[calls[own]])
    if not len(since):
        return np.arange(len(rows)), trace.start[rows], trace.end[rows]
    place = np.full(len(trace), -1)
    place[rows] = np.arange(len(rows))
    owner = np.append(np.arange(len(rows)), place[caller[own][np.searchsorted(stage, np.arange(len(since)))]])
    start, end = (
        times[np.lexsort((times, owner))]
        for times in (np.append(trace.start[rows], until), np.append(trace.end[rows], since))
    )
    return np.sort(owner), start, np.maximum(start, end)
