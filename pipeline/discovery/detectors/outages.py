"""An outage or a stall: a rare time in which jobs were there and none finished."""

from dataclasses import dataclass

import numpy as np

from ...core.units import DAY, HOUR, NS
from ..waits.queue import Queue

_LONG = 10  # Times as long as nine services in ten take, and as the usual wait. A judgement, as are the next.
_FEWEST_HELD = 10  # Jobs.
_MOST = 3  # More than these are the system's way, and no accident.
_MOST_SHARE = 0.25  # Of the visits.


@dataclass(frozen=True)
class Outage:
    start: int  # When the first job came that it held up.
    end: int
    cleared: int  # When its backlog had gone.
    held: int  # Jobs that were there as it ended.


def find(queue: Queue) -> list[Outage]:
    ends, arrivals = np.sort(queue.end), np.sort(queue.arrival)
    # Nothing was finished from each of these times, when a job was there, until the next end.
    since = np.maximum(ends[:-1], arrivals[1:])
    held = np.searchsorted(arrivals, ends[1:]) - np.arange(1, len(ends))
    usual = max(float(np.quantile(queue.service, 0.9)), float(np.median(queue.wait)) / _LONG, 2.0 * queue.tick)
    gaps = np.flatnonzero((ends[1:] - since > _LONG * usual) & (held >= _FEWEST_HELD))
    if len(gaps) > 10 * _MOST:
        return []
    found = [
        Outage(
            int(queue.arrival[queue.end >= ends[gap + 1]].min()),
            int(ends[gap + 1]),
            _cleared(queue, int(ends[gap + 1])),
            int(held[gap]),
        )
        for gap in gaps.tolist()
        if not _one_long_job(queue, int(since[gap]), int(ends[gap + 1]))
    ]
    for place in range(len(found) - 1, 0, -1):
        if (later := found[place]).start <= (earlier := found[place - 1]).cleared:
            found[place - 1 : place + 1] = [
                Outage(earlier.start, later.end, later.cleared, max(earlier.held, later.held))
            ]
    lost = sum(np.sum((queue.arrival >= each.start) & (queue.arrival < each.cleared)) for each in found)
    daily = any(
        abs((a.end - b.end + HOUR * NS) % (DAY * NS)) < 2 * HOUR * NS
        for a in found
        for b in found
        if a.end > b.end + DAY * NS // 2
    )
    return [] if len(found) > _MOST or lost > _MOST_SHARE * len(queue) or daily else found


def _one_long_job(queue: Queue, start: int, end: int) -> bool:
    """Long jobs that happen to block the servers end when they will. Those in a stall end together."""
    through = queue.end[(queue.start <= (start + end) // 2) & (queue.end >= end)]
    return len(through) > 0 and (len(through) < 3 or bool(np.quantile(through, 0.8) - end > (end - start) / 3))


def _cleared(queue: Queue, end: int) -> int:
    calm = queue.arrival[(queue.arrival >= end) & (queue.wait <= np.median(queue.wait))]
    return int(calm.min()) if len(calm) else int(queue.arrival.max()) + 1
