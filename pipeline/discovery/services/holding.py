"""Whether a service holds a worker while it waits for its calls."""

import numpy as np

from ...core.arrays import Ints
from ...core.wording import counted, percent
from ...visits.callers import calls_of, stages, time_in_calls
from ..waits.candidate import Trait
from ..waits.queue import Queue

# Judgements.
_BEYOND = 0.05  # The share of calls made beyond the workers that loose stamps cannot account for.
_EXPLAINED = 0.85  # Of the waiting.
_FEWEST_WAITS = 30


def find(queue: Queue) -> Trait | None:
    """It holds none if more of its visits wait for calls at once than it has workers."""
    trace = queue.trace
    rows, caller = calls_of(trace)
    own = np.isin(caller, queue.rows)
    _, since, until = stages(caller[own], trace.arrival[rows[own]], trace.end[rows[own]])
    if not len(since):
        return None
    calling = _Count(since, until)
    workers = queue.stated_servers or _workers_by_waits(queue, calling)
    work = (queue.service - time_in_calls(trace)[queue.rows]).sum() / max(1, queue.end.max() - queue.start[0])
    if not workers or work >= workers or (beyond := float(np.mean(calling.at(since) > workers))) <= _BEYOND:
        return None
    sentence = (
        f"It is asynchronous, and holds no worker during calls: {percent(beyond)} of them were made while more "
        f"requests waited for calls than its {counted(workers, 'worker')} could hold."
    )
    keys = {"hold": False} | ({} if queue.stated_servers else {"servers": workers})
    return Trait("asynchronous", sentence, keys, "hold=true")


class _Count:
    """How many of these stretches of time are under way."""

    def __init__(self, since: Ints, until: Ints) -> None:
        self._since, self._until = np.sort(since), np.sort(until)

    def at(self, times: Ints) -> Ints:
        return np.searchsorted(self._since, times, "right") - np.searchsorted(self._until, times, "right")


def _workers_by_waits(queue: Queue, calling: _Count) -> int:
    """The c such that visits wait just while c or more are at their own work; 0 if there is none."""
    waited, present = queue.waited, _Count(queue.start, queue.end)
    if waited.sum() < _FEWEST_WAITS or waited.all():
        return 0
    moments = np.where(waited, queue.arrival + (queue.start - queue.arrival) // 2, queue.arrival - 1)
    working = present.at(moments) - calling.at(moments)
    for workers in range(int(np.median(working[waited])), 0, -1):
        explained = queue.wait[waited & (working >= workers)].sum() / queue.wait[waited].sum()
        if explained >= _EXPLAINED:
            return workers if np.mean(working[~waited] < workers) >= _EXPLAINED else 0
    return 0
