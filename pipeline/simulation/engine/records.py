"""Arrays of the engine's steps: making, joining and selecting them, and reading finished jobs off them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import CACHE_LINE, compiled_in_place, inlined, prefetch
from ...visits.trace import ABANDONED, MISSING, NEVER, Names, Trace
from .layout import AHEAD, BLOCKED, DONE, LONGEST, POOLED, Records

_KINDS = {"server": "i4", "requested": "i8"}


def blank(count: int, kind: np.dtype[np.void]) -> Records:
    steps = np.zeros(count, kind)
    steps["arrival"] = MISSING
    return steps


def joined(parts: Sequence[Records]) -> Records:
    filled = [part for part in parts if len(part)]
    if len(filled) < 2:
        return filled[0] if filled else parts[0]
    return copied(*filled)


def copied(*parts: Records) -> Records:
    """In one array that begins on a line of the cache, so that a step lies on as few as it can."""
    size = sum(part.nbytes for part in parts)
    room = np.empty(size + CACHE_LINE, np.uint8)
    room = room[-room.ctypes.data % CACHE_LINE :][:size]
    as_bytes = np.dtype((np.void, parts[0].itemsize))  # NumPy copies these whole, but records field by field.
    np.concatenate([part.view(as_bytes) for part in parts], out=room.view(as_bytes))
    return room.view(parts[0].dtype)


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


def job_bounds(steps: Records) -> Ints:
    """Each job's first row, and then the number of rows."""
    return np.append(np.flatnonzero(steps["length"] > 0), len(steps))


def split_work(steps: Records, cpu_share: Floats) -> None:
    """Only this share of each step's work stays work, and the rest becomes its delay."""
    work = np.rint(steps["work"] * cpu_share).clip(max=LONGEST).astype(np.int64)
    steps["work"], steps["delay"] = work, (steps["work"] - work).clip(0)


def rank_of(priority: Floats) -> Ints:
    """Integers that fall as the priority rises. The bits of a float are in the order of its size."""
    known = np.nan_to_num(np.asarray(priority, np.float64))
    return np.asarray(np.where(known > 0, -1, 1) * np.abs(known).view(np.int64))


def split_finished(steps: Records, names: Names, columns: Sequence[str], *, ordered: bool) -> tuple[Trace, Ints]:
    """The jobs that have finished, with the optional `columns`, and the rows of the rest.

    If `ordered`, a finished job stays behind while one that began no later is under way.
    """
    first, job_class = np.empty(len(steps) + 1, np.int64), np.empty(len(steps), np.int32)
    station, arrival, start, end, outcome = (np.empty(len(steps), kind) for kind in ("i4", "i8", "i8", "i8", "i1"))
    rows = np.empty(len(steps), np.int64)
    jobs, count, kept = _split(steps, ordered, first, job_class, rows, station, arrival, start, end, outcome)
    optional: dict[str, Any] = {name: steps[name][rows[:count]].astype(_KINDS.get(name, "f8")) for name in columns}
    per_visit = (station[:count], arrival[:count], start[:count], end[:count], outcome[:count])
    trace = Trace(names, first[: jobs + 1].copy(), job_class[:jobs].copy(), *per_visit, **optional)
    return trace, rows[::-1][:kept].copy()


@inlined
def _has_finished(steps: Records, head: int) -> bool:
    row = head
    while row < head + steps[head].length and steps[row].state <= DONE:
        row += 1
    return bool(row == head + steps[head].length)


@compiled_in_place
def _split(
    steps: Records,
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
    latest, under_way = NEVER, len(steps)  # The jobs before this row have all finished.
    head = 0
    for row in range(len(steps)):
        head = row if steps[row].length else head
        if steps[row].state > DONE:
            under_way = min(under_way, head)
            if ordered and steps[head].state != POOLED:
                latest = min(latest, steps[head].arrival)
    jobs = count = kept = head = 0
    stays = False
    while head < len(steps):
        stop = head + steps[head].length
        if steps[head].state != BLOCKED:  # A retry that is not called for goes when the job before it does.
            stays = steps[head].arrival >= latest or (head >= under_way and not _has_finished(steps, head))
        if stays:
            for row in range(head, stop):
                kept += 1
                rows[len(rows) - kept] = row
        elif steps[head].state != BLOCKED:
            first[jobs], job_class[jobs] = count, steps[head].job_class
            jobs += 1
            for row in range(head, stop):
                prefetch(steps, row + AHEAD)
                step = steps[row]
                if step.state == DONE and not step.inner:  # The others were never reached.
                    rows[count], station[count], outcome[count] = row, step.station, step.outcome
                    arrival[count], end[count] = step.arrival, step.end
                    start[count] = step.start if step.outcome < ABANDONED else MISSING
                    count += 1
        head = stop
    first[jobs] = count
    return jobs, count, kept
