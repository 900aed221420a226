"""How much of the waiting a structure explains, job by job.

Given the visits that had started before it, a structure says when a server was free for each visit. A visit should have
started sooner by all the time that it waited while such a server was idle, and later if it started while none was.
Every prediction is one step from logged facts, so errors do not pile up. The score is
1 - Σ|predicted start - logged start| / Σ logged wait. The order in which visits were taken is judged in checks.py.
"""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place
from ...visits.trace import NEVER
from .queue import Queue, parts_of

ALWAYS = -(1 << 62)  # When a server was free, if it had not served before.


def free_in_pool(queue: Queue, servers: int) -> Ints:
    return free_on_schedule(queue, np.array([ALWAYS]), np.array([min(servers, len(queue) + 1)]))


def free_on_schedule(queue: Queue, times: Ints, servers: Ints) -> Ints:
    """From each of `times` there are that many servers."""
    ends, free = np.empty((2, len(queue)), np.int64)
    _free(queue.arrival, queue.end, times.astype(np.int64), servers.astype(np.int64), int(servers.max()), ends, free)
    return free


def free_in_parts(queue: Queue, part: Ints, servers: list[int]) -> Ints:
    """Each visit waits only for the servers of its own part. Those of part -1 are taken as logged."""
    free = queue.start.copy()
    for own in parts_of(part):
        if part[own[0]] >= 0:
            free[own] = free_in_pool(queue.take(own), servers[part[own[0]]])
    return free


@compiled_in_place
def _free(arrival: Ints, end: Ints, times: Ints, servers: Ints, most: int, ends: Ints, free: Ints) -> None:
    """Of c servers, one is free from the c-th latest end among the earlier visits.

    `ends` gets theirs, with the latest `most` at its back in rising order.
    """
    step = 0
    for row in range(len(end)):
        while step and times[step] > arrival[row]:
            step -= 1
        while step + 1 < len(times) and times[step + 1] <= arrival[row]:
            step += 1
        for shift in range(step, len(times)):
            count = servers[shift]
            free[row] = max(times[shift], ends[row - count] if count <= row else ALWAYS) if count else NEVER
            if shift + 1 == len(times) or free[row] < times[shift + 1]:
                break
        free[row] = min(free[row], end[row] + (end[row] - arrival[row]))  # One wild miss does not outweigh all else.
        place = row
        while place > max(0, row - most) and ends[place - 1] > end[row]:
            ends[place] = ends[place - 1]
            place -= 1
        ends[place] = end[row]


def predicted_starts(queue: Queue, ready: Ints, free: Ints, line: Ints | None) -> Ints:
    """Visits of one `line` wait for the same servers."""
    idle = np.zeros(len(queue), np.int64)
    for own in parts_of(line) if line is not None else [np.arange(len(queue))]:
        start = queue.start[own]
        since = np.minimum(np.maximum(free[own], np.append(ALWAYS, start[:-1])) + queue.tick, start)
        since[0] = max(since[0], min(start[0], queue.arrival.min()))
        so_far = np.cumsum(start - since)
        asked = np.minimum(ready[own], start)
        following = np.searchsorted(start, asked)
        idle[own] = so_far - so_far[following] + start[following] - np.maximum(since[following], asked)
    earliest = np.maximum(ready, free)
    return np.where(earliest > queue.start + queue.tick, earliest, queue.start - idle)


def misses(queue: Queue, predicted: Ints) -> Floats:
    """How far each predicted start is out, beyond the clock's tick."""
    return np.asarray(np.maximum(np.abs(predicted - queue.start) - queue.tick, 0) * queue.scored, float)


def waiting(queue: Queue) -> float:
    return float(queue.wait @ queue.scored)


def explained(missed: float, waited: float) -> float:
    """Where nobody waited, a structure explains all unless it says that somebody did."""
    return 1 - missed / waited if waited else float(not missed)
