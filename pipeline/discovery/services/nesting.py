"""Calls in a log that names no parents: one station's rows lie within another's service, job after job."""

import numpy as np

from ...core.wording import listed, percent
from ...model.setup import Call
from ...visits.callers import enclosing, time_in_calls, with_callers
from ...visits.trace import ABANDONED, Trace
from ..waits.candidate import Trait

# Judgements.
_ENCLOSED = 0.95  # Of a callee's visits.
_FEWEST = 30
_JOBS_SEEN = 5000


def find(trace: Trace, tick: int) -> dict[int, Trait]:
    """By caller. Work that merely runs beside a longer step lies within it too, but does not make it longer."""
    trace, names = trace.slice(0, min(trace.jobs, _JOBS_SEEN)), trace.names.stations
    overlaps = trace.arrival[1:] < trace.end[:-1] - tick
    overlaps[trace.first[1:-1] - 1] = False
    if overlaps.sum() < _FEWEST:
        return {}
    times = (trace.arrival, trace.start, trace.end)
    caller = enclosing(trace.first, trace.station, *times, ~np.eye(len(names), dtype=bool), tick)
    visits = np.bincount(trace.station, minlength=len(names))
    enclosed = np.bincount(trace.station, (caller >= 0) & (trace.arrival > trace.start[caller]), len(names))
    callee = (enclosed >= _ENCLOSED * visits) & (visits >= _FEWEST)
    trace = with_callers(trace, np.where(callee[trace.station], caller, -1))
    assert trace.caller is not None
    rows, in_calls = np.flatnonzero(trace.caller), time_in_calls(trace)
    source, target = trace.station[rows - trace.caller[rows]], trace.station[rows]
    if _loops(set(zip(source.tolist(), target.tolist(), strict=True))):
        return {}
    found = {}
    for code in np.unique(source).tolist():
        own = trace.rows_at(code)[trace.outcome[trace.rows_at(code)] < ABANDONED]
        service = (trace.end - trace.start)[own].astype(float)
        if (service - in_calls[own]).std() <= service.std() + tick:
            callees = [names[each] for each in dict.fromkeys(target[source == code].tolist())]
            sentence = (
                f"It calls {listed(callees)}, and holds its server meanwhile: those visits lie within its service, "
                f"and make up {percent(in_calls[own].sum() / service.sum())} of it."
            )
            calls = tuple((Call(station=name),) for name in callees)
            found[code] = Trait("calls", sentence, {"calls": calls}, "calls=none")
    return found


def _loops(edges: set[tuple[int, int]]) -> bool:
    while leaves := {target for _, target in edges} - {source for source, _ in edges}:
        edges = {edge for edge in edges if edge[1] not in leaves}
    return bool(edges)
