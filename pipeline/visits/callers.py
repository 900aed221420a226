"""Visits that were made from within another."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.compiled import compiled
from .trace import MISSING, Trace

_ROWS_SEEN = 2000  # How far from a visit its caller is looked for.


def with_callers(trace: Trace, caller: Ints) -> Trace:
    """`caller` has each row's caller, or -1. A caller comes to stand before its calls, even those that tie with it."""
    depth, above = np.zeros(len(trace), np.int64), caller
    while (above >= 0).any():
        depth += above >= 0
        above = np.where(above >= 0, caller[above], -1)
    rows = np.lexsort((depth, trace.arrival, trace.per_visit(np.arange(trace.jobs))))
    place = np.empty_like(rows)
    place[rows] = np.arange(len(rows))
    back = np.where(caller >= 0, place - place[caller], 0).astype(np.int32)
    return replace(trace, caller=back).of_rows(rows, trace.first, trace.job_class)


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
