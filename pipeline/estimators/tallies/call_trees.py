"""The critical path of logged call trees: the chain of visits that leads back from a caller's end to its start."""

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled
from ...visits.callers import calls_of
from ...visits.trace import MISSING, Trace


class CriticalPaths:
    """Of calls that overlap, the one that returned last held its caller up."""

    def __init__(self, trace: Trace) -> None:
        rows, caller = calls_of(trace)
        order = np.lexsort((-trace.end[rows], caller))
        self._trace, self._rows, self._caller = trace, rows[order], caller[order]
        self._holds_up, in_calls = _last_to_return(self._rows, self._caller, trace.arrival, trace.end)
        start = np.where(trace.start == MISSING, trace.end, trace.start)
        self._wait, self._work = start - trace.arrival, (trace.end - start - in_calls).clip(0)

    def below(self, visits: Ints) -> tuple[Floats, Floats]:
        """By station, the nanoseconds of waiting and of own work on the paths of these visits."""
        on_path = np.zeros(len(self._trace), bool)
        on_path[visits] = True
        _mark(on_path, self._rows[self._holds_up], self._caller[self._holds_up])
        station, count = self._trace.station[on_path], len(self._trace.names.stations)
        wait, work = (np.bincount(station, time[on_path], count).astype(float) for time in (self._wait, self._work))
        return wait, work


@compiled
def _last_to_return(rows: Ints, caller: Ints, arrival: Ints, end: Ints) -> tuple[Bools, Ints]:
    """Each caller's calls are together, latest end first. Returns those that held it up, and its time in them."""
    holds_up, in_calls = np.zeros(len(rows), np.bool_), np.zeros(len(end), np.int64)
    reached = 0
    for call in range(len(rows)):
        row, above = rows[call], caller[call]
        if not call or above != caller[call - 1] or end[row] <= reached:
            holds_up[call], reached = True, arrival[row]
            in_calls[above] += end[row] - arrival[row]
    return holds_up, in_calls


@compiled
def _mark(on_path: Bools, rows: Ints, caller: Ints) -> None:
    for call in range(len(rows)):
        on_path[rows[call]] |= on_path[caller[call]]
