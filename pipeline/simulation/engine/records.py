"""Arrays of the engine's visit records: making, joining and selecting them, and reading finished jobs off them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled, compiled_in_place, inlined
from ...visits.trace import ABANDONED, MISSING, NEVER, Names, Trace
from .layout import DONE, POOLED, VISIT, Records

_BYTES = np.dtype((np.void, VISIT.itemsize))  # NumPy copies these whole, but records field by field.


def blank(count: int) -> Records:
    return np.zeros(count, VISIT)


def joined(parts: Sequence[Records]) -> Records:
    filled = [part for part in parts if len(part)]
    if len(filled) < 2:
        return filled[0] if filled else blank(0)
    return np.concatenate([part.view(_BYTES) for part in filled]).view(VISIT)


def gathered(blocks: Iterable[Records], backlog: Callable[[], int]) -> Iterator[Records]:
    """Blocks no smaller than the backlog that is copied along with each, so that a long one takes linear time."""
    held: list[Records] = []
    count = 0
    for block in blocks:
        held.append(block)
        if (count := count + len(block)) > backlog():
            yield joined(held)
            held, count = [], 0
    if count:
        yield joined(held)


@compiled
def job_bounds(visits: Records) -> Ints:
    """Each job's first row, and then the number of rows."""
    bounds = np.zeros(len(visits) + 1, np.int64)
    jobs = 0
    while bounds[jobs] < len(visits):
        bounds[jobs + 1] = bounds[jobs] + visits[bounds[jobs]].length
        jobs += 1
    return bounds[: jobs + 1]


@compiled
def visits_per_station(visits: Records, stations: int) -> Ints:
    counts = np.zeros(stations, np.int64)
    for row in range(len(visits)):
        counts[visits[row].station] += 1
    return counts


def rank_of(priority: Floats) -> Ints:
    """Integers that fall as the priority rises. The bits of a float are in the order of its size."""
    known = np.nan_to_num(np.asarray(priority, np.float64))
    return np.asarray(np.where(known > 0, -1, 1) * np.abs(known).view(np.int64))


def split_finished(visits: Records, names: Names, columns: Sequence[str], *, ordered: bool) -> tuple[Trace, Records]:
    """The jobs that have finished, with the optional `columns`, and the records of the rest.

    If `ordered`, a finished job stays behind while one that began no later is under way.
    """
    first, job_class = np.empty(len(visits) + 1, np.int64), np.empty(len(visits), np.int32)
    station, arrival, start, end, outcome = (np.empty(len(visits), kind) for kind in ("i4", "i8", "i8", "i8", "i1"))
    rows = np.empty(len(visits), np.int64)
    jobs, count, kept = _split(visits, ordered, first, job_class, rows, station, arrival, start, end, outcome)
    optional: dict[str, Any] = {name: visits[name][rows[:count]].astype(np.float64) for name in columns}
    per_visit = (station[:count], arrival[:count], start[:count], end[:count], outcome[:count])
    trace = Trace(names, first[: jobs + 1].copy(), job_class[:jobs].copy(), *per_visit, **optional)
    return trace, visits.take(rows[::-1][:kept])


@inlined
def _has_finished(visits: Records, head: int) -> bool:
    row = head
    while row < head + visits[head].length and visits[row].state <= DONE:
        row += 1
    return bool(row == head + visits[head].length)


@compiled_in_place
def _split(
    visits: Records,
    ordered: bool,
    first: Ints,
    job_class: Ints,
    rows: Ints,
    station: Ints,
    arrival: Ints,
    start: Ints,
    end: Ints,
    outcome: Ints,
) -> tuple[int, int, int]:
    """Fill the columns. `rows` gets the rows written from its front, and the rows kept from its back."""
    latest = NEVER
    head = 0
    while ordered and head < len(visits):
        if visits[head].arrival < latest and visits[head].state != POOLED and not _has_finished(visits, head):
            latest = visits[head].arrival
        head += visits[head].length
    jobs = count = kept = head = 0
    while head < len(visits):
        stop = head + visits[head].length
        if visits[head].arrival < latest and _has_finished(visits, head):
            first[jobs], job_class[jobs] = count, visits[head].job_class
            jobs += 1
            for row in range(head, stop):
                visit = visits[row]
                if visit.state == DONE:  # The others come after the job gave up or was turned away.
                    rows[count], station[count], outcome[count] = row, visit.station, visit.outcome
                    arrival[count], end[count] = visit.arrival, visit.end
                    start[count] = max(visit.arrival, visit.end - visit.work) if visit.outcome < ABANDONED else MISSING
                    count += 1
        else:
            for row in range(head, stop):
                kept += 1
                rows[len(rows) - kept] = row
        head = stop
    first[jobs] = count
    return jobs, count, kept
