"""When a scheduler would have started each job, given those that the log shows running and waiting just then."""

import numpy as np

from ...core.arrays import Bools, Ints
from ...core.compiled import compiled, inlined

RULES = ("fcfs", "first_fit", "easy")
_FCFS, _EASY = 0, 2
_FAR = 1 << 61


@inlined
def _insert(members: Ints, count: int, job: int, key: Ints) -> None:
    while count and key[members[count - 1]] > key[job]:
        members[count] = members[count - 1]
        count -= 1
    members[count] = job


@inlined
def _remove(members: Ints, count: int, job: int) -> None:
    place = 0
    while members[place] != job:
        place += 1
    for later in range(place + 1, count):
        members[later - 1] = members[later]


@compiled
def _chosen(
    waiting: Ints, running: Ints, width: Ints, requested: Ints, due: Ints, free: int, now: int, rule: int, found: Ints
) -> tuple[int, int]:
    """How many would start now, which go into `found`, and the first that would not, or -1."""
    count, head, window, extra = 0, -1, _FAR, _FAR
    for job in waiting:
        if width[job] <= free and (requested[job] <= window or width[job] <= extra):
            found[count], count, free = job, count + 1, free - width[job]
            extra -= width[job] if requested[job] > window else 0
        elif head < 0:
            head = job
            if rule == _FCFS:
                break
            if rule == _EASY and free > 0:
                jobs = np.concatenate((running, found[:count]))
                ends = np.concatenate((np.maximum(due[running] - now, 0), requested[found[:count]]))
                window, extra = 0, free - width[job]
                for place in np.argsort(ends) if count else np.arange(len(ends)):
                    if extra >= 0 and ends[place] > window:
                        break
                    window, extra = ends[place], extra + width[jobs[place]]
        elif free <= 0 and width[job] > 0:
            break
    return count, head


@compiled
def predicted_starts(
    ready: Ints, start: Ints, end: Ints, width: Ints, requested: Ints, turn: Ints, servers: int, rule: int
) -> Ints:
    """The jobs are in order of start, and `turn` is their order in the line.

    One should have started sooner by all the time that it waited while the rule would have let it go. One that started
    against the rule should have waited for the job that it passed or, if it did not fit, for about its own length.
    """
    times = np.unique(np.concatenate((ready, start, end)))
    comers, leavers = np.argsort(ready, kind="mergesort"), np.argsort(end, kind="mergesort")
    waiting, running, found = np.empty_like(start), np.empty_like(start), np.empty_like(start)
    predicted, due = start.copy(), start + requested
    allowed: Bools = np.zeros(len(start), np.bool_)
    came = began = left = queued = under_way = 0
    free = servers
    for step in range(len(times) - 1):
        now = times[step]
        while left < len(end) and end[leavers[left]] <= now:
            job, left = leavers[left], left + 1
            if start[job] < now:
                _remove(running, under_way, job)
                under_way, free = under_way - 1, free + width[job]
        while came < len(ready) and ready[comers[came]] <= now:
            _insert(waiting, queued, comers[came], turn)
            came, queued = came + 1, queued + 1
        if began < len(start) and start[began] == now:
            count, head = _chosen(waiting[:queued], running[:under_way], width, requested, due, free, now, rule, found)
            allowed[found[:count]] = True
            while began < len(start) and start[began] == now:
                job, began = began, began + 1
                if not allowed[job] and end[job] > now and predicted[job] == now:
                    predicted[job] = start[head] if start[head] > now else end[job]
                _remove(waiting, queued, job)
                queued -= 1
                if end[job] > now:
                    _insert(running, under_way, job, due)
                    under_way, free = under_way + 1, free - width[job]
            allowed[found[:count]] = False
        count, _ = _chosen(waiting[:queued], running[:under_way], width, requested, due, free, now, rule, found)
        predicted[found[:count]] -= times[step + 1] - now
    return predicted
