"""Logged calls as the engine's steps. A caller's visit is cut into the stretches of its own work between them."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import compiled, inlined
from ...visits.trace import ABANDONED, MISSING, SERVED, Trace
from ..engine.layout import Records

# The engine's fields, and the logged row and times that a step stands for. `paced` gaps pass within that row's service.
LINKS = ("gap", "follower", "fallback", "beside", "blockers", "holder", "keeps", "inner")
_STEP = np.dtype([(name, "i8") for name in (*LINKS, "row", "start", "end", "paced")])
# Of each visit, and last of the job itself, while its calls are read: the step from which the present stage set out
# and when, the step in which it joins, and the step that ends the visit. Of each call: what it follows and joins.
_CALLER = np.dtype([(name, "i8") for name in ("origin", "since", "join", "after", "joins", "last")])
_NONE = -1
_SIBLINGS_SEEN = 64  # How far back a call looks for one that it may have followed.


@dataclass(frozen=True)
class Steps:
    trace: Trace  # A row for each step, with its own stretch as its start and end.
    rows: Ints  # The logged row of each.
    links: Records | None = None  # None where no visit calls another, and every step is a visit.


def steps_of(trace: Trace) -> Steps:
    if trace.caller is None:
        return Steps(trace, np.arange(len(trace)))
    links, first = _linked(trace.first, trace.caller, trace.arrival, trace.start, trace.end, trace.outcome)
    rows, inner = links["row"].copy(), links["inner"] > 0
    cut = trace.of_rows(rows, first, trace.job_class)
    outcome = np.where(inner, SERVED, cut.outcome).astype(np.int8)
    arrival = np.where(inner, links["start"], cut.arrival)
    start, end = links["start"].copy(), links["end"].copy()
    return Steps(replace(cut, arrival=arrival, start=start, end=end, outcome=outcome, caller=None), rows, links)


@inlined
def _inner(steps: Records, place: int, row: int, time: int) -> None:
    steps[place].inner, steps[place].row, steps[place].start, steps[place].end = 1, row, time, time


@inlined
def _follow(steps: Records, source: int, target: int) -> None:
    """Only a step with one blocker is ever put beside others."""
    if steps[source].follower:
        steps[target].beside = source + steps[source].follower - target
    steps[source].follower = target - source
    steps[target].blockers += 1


@compiled
def _linked(first: Ints, caller: Ints, arrival: Ints, start: Ints, end: Ints, outcome: Ints) -> tuple[Records, Ints]:
    """Calls that overlap make a stage, and the caller works between stages. A job's top visits are linked alike."""
    steps = np.zeros(2 * len(caller) + len(first), _STEP)
    bounds = np.zeros(len(first), np.int64)
    state = np.empty((first[1:] - first[:-1]).max() + 1, _CALLER)
    for job in range(len(first) - 1):
        head, count = first[job], first[job + 1] - first[job]
        base = bounds[job]
        top = state[count]
        top.origin = top.join = _NONE
        for row in range(head + 1, head + count):
            if not caller[row] and arrival[row] < end[head] and top.origin == _NONE:
                # Visits that begin side by side need a step to set out from.
                _inner(steps, base, head, arrival[head])
                top.origin, base = base, base + 1
        free = base + count
        for visit in range(count):
            row, own, step = head + visit, state[visit], steps[base + visit]
            step.row, step.start, step.end, step.paced = row, start[row], max(end[row], arrival[row]), _NONE
            own.origin, own.last, own.join, own.after = base + visit, base + visit, _NONE, _NONE
            called = caller[row] > 0
            above = state[visit - caller[row]] if called else top
            if above.join == _NONE or arrival[row] >= steps[above.join].start:  # A new stage.
                above.origin = above.origin if above.join == _NONE else above.join
                above.since, above.join = arrival[row], free
                _inner(steps, free, row - caller[row], arrival[row])
                if called:
                    origin = steps[above.origin]
                    origin.end, origin.keeps = max(origin.start, arrival[row]), 1
                    steps[free].holder, above.last = free - (base + visit - caller[row]), free
                elif above.origin != _NONE:
                    above.since = steps[above.origin].start
                free += 1
            own.joins, since = above.join, above.since
            for other in range(visit - 1, max(-1, visit - _SIBLINGS_SEEN), -1):
                ended = max(end[head + other], arrival[head + other])
                if state[other].joins == own.joins and since < ended <= arrival[row]:
                    own.after, since = other, ended
            if own.after == _NONE and above.origin != _NONE:
                _follow(steps, above.origin, base + visit)
            step.gap = arrival[row] - since if visit else 0
            step.paced = row - caller[row] if called else _NONE
            join = steps[above.join]
            join.start = max(join.start, step.end)
            join.end = max(join.start, end[row - caller[row]]) if called else join.start
        for visit in range(count):
            if state[visit].after != _NONE:
                _follow(steps, state[state[visit].after].last, base + visit)
        for visit in range(count):
            last = state[visit].last
            if not steps[last].follower:
                _follow(steps, last, state[visit].joins)
            if caller[head + visit] or (outcome[head + visit] >= ABANDONED and start[head + visit] == MISSING):
                steps[base + visit].fallback = last + steps[last].follower - (base + visit)
        bounds[job + 1] = free
    return steps[: bounds[-1]], bounds
