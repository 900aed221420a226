"""Logged calls as the engine's steps. A caller's visit is cut into the stretches of its own work between them."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import compiled_in_place, inlined
from ...visits.trace import ABANDONED, MISSING, SERVED, Trace
from ..engine.layout import STEP, Records

_ROW, _ARRIVAL, _START, _END, _OUTCOME, _PACED = range(6)  # What each step stands for in the log.
# Of each visit, and last of the job itself, while its calls are read: the step from which the present stage set out
# and when, the step in which it joins, and the step that ends the visit. Of each call: what it follows and joins.
_CALLER = np.dtype([(name, "i8") for name in ("origin", "since", "join", "after", "joins", "last")])
_NONE = -1
_SIBLINGS_SEEN = 64  # How far back a call looks for one that it may have followed.


@dataclass(frozen=True)
class Steps:
    trace: Trace  # A row for each step, with its own stretch as its start and end.
    rows: Ints  # The logged row of each.
    # The rest is None where no visit calls another, and every step is a visit.
    links: Records | None = None  # The engine's steps, with only their gaps and edges filled in.
    paced: Ints | None = None  # The logged row within whose service each step's gap passes, or -1.


def steps_of(trace: Trace) -> Steps:
    if trace.caller is None:
        return Steps(trace, np.arange(len(trace)))
    most = 2 * len(trace) + trace.jobs
    links, logged = np.zeros(most, STEP), np.empty((_PACED + 1, most), np.int64)
    first, state = np.zeros(trace.jobs + 1, np.int64), np.empty(np.diff(trace.first).max(initial=0) + 1, _CALLER)
    _link(links, logged, first, state, trace.first, trace.caller, trace.arrival, trace.start, trace.end, trace.outcome)
    rows, arrival, start, end, outcome, paced = logged[:, : first[-1]]
    cut = replace(trace, caller=None).of_rows(
        rows, first, trace.job_class, arrival=arrival, start=start, end=end, outcome=outcome.astype(np.int8)
    )
    return Steps(cut, rows, links[: first[-1]], paced)


@inlined
def _inner(steps: Records, logged: Ints, place: int, row: int, time: int) -> None:
    steps[place].inner = True
    logged[_ROW, place], logged[_OUTCOME, place], logged[_PACED, place] = row, SERVED, _NONE
    logged[_ARRIVAL, place] = logged[_START, place] = logged[_END, place] = time


@inlined
def _follow(steps: Records, source: int, target: int) -> None:
    """Only a step with one blocker is ever put beside others."""
    if steps[source].follower:
        steps[target].beside = source + steps[source].follower - target
    steps[source].follower = target - source
    steps[target].blockers += 1


@compiled_in_place
def _link(
    steps: Records, logged: Ints, bounds: Ints, state: Records,
    first: Ints, caller: Ints, arrival: Ints, start: Ints, end: Ints, outcome: Ints,
) -> None:  # fmt: skip
    """Calls that overlap make a stage, and the caller works between stages. A job's top visits are linked alike.

    `bounds` gets where each job's steps begin.
    """
    starts, ends = logged[_START], logged[_END]
    for job in range(len(first) - 1):
        head, count = first[job], first[job + 1] - first[job]
        base = bounds[job]
        top = state[count]
        top.origin = top.join = _NONE
        for row in range(head + 1, head + count):
            if not caller[row] and arrival[row] < end[head] and top.origin == _NONE:
                # Visits that begin side by side need a step to set out from.
                _inner(steps, logged, base, head, arrival[head])
                top.origin, base = base, base + 1
        free = base + count
        for visit in range(count):
            row, own, step = head + visit, state[visit], base + visit
            logged[_ROW, step], logged[_ARRIVAL, step], logged[_OUTCOME, step] = row, arrival[row], outcome[row]
            starts[step], ends[step] = start[row], max(end[row], arrival[row])
            own.origin, own.last, own.join, own.after = step, step, _NONE, _NONE
            called = caller[row] > 0
            above = state[visit - caller[row]] if called else top
            if above.join == _NONE or arrival[row] >= starts[above.join]:  # A new stage.
                above.origin = above.origin if above.join == _NONE else above.join
                above.since, above.join = arrival[row], free
                _inner(steps, logged, free, row - caller[row], arrival[row])
                if called:
                    ends[above.origin], steps[above.origin].keeps = max(starts[above.origin], arrival[row]), True
                    steps[free].holder, above.last = free - (step - caller[row]), free
                elif above.origin != _NONE:
                    above.since = starts[above.origin]
                free += 1
            own.joins, since = above.join, above.since
            for other in range(visit - 1, max(-1, visit - _SIBLINGS_SEEN), -1):
                ended = max(end[head + other], arrival[head + other])
                if state[other].joins == own.joins and since < ended <= arrival[row]:
                    own.after, since = other, ended
            if own.after == _NONE and above.origin != _NONE:
                _follow(steps, above.origin, step)
            steps[step].gap = arrival[row] - since if visit else 0
            logged[_PACED, step] = row - caller[row] if called else _NONE
            join = above.join
            logged[_ARRIVAL, join] = starts[join] = max(starts[join], ends[step])
            ends[join] = max(starts[join], end[row - caller[row]]) if called else starts[join]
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
