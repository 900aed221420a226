"""Hours of the day or week in which nothing ever arrives and nothing is present, beyond what chance would give."""

import numpy as np

from ...core import timetable
from ...core.arrays import Bools, Ints
from ...core.units import DAY, HOUR, NS, WEEK
from ...simulation.clock import stepping
from .queue import Queue
from .queueing import left_queue

SLOT = HOUR // 4
_FEWEST_CYCLES, _MOST_CYCLES = 1.9, 1000
_SHORTEST = 8  # Slots. A judgement, as are the next.
_BESIDE = 4  # The slots on either side of a lull that show what traffic to expect in it.
_CHANCE = 1e-6


def periods_of(queue: Queue) -> list[int]:
    """Of a day and a week, those that the log shows twice."""
    span = (int(queue.start[-1]) - int(queue.arrival.min())) / NS
    return [period for period in (DAY, WEEK) if _FEWEST_CYCLES <= span / period <= _MOST_CYCLES]


def slot_keys(period: int) -> list[str]:
    return [timetable.clock_key(period, seconds) for seconds in range(0, period, SLOT)]


def slots_between(start: int, end: int, period: int, zone: str) -> tuple[Ints, Ints]:
    """When each slot begins, from `start` itself, and its place in the period."""
    times, places = stepping({key: slot for slot, key in enumerate(slot_keys(period))}, zone)(start, end)
    return times, places.astype(np.int64)


def empty_slots(queue: Queue) -> Bools:
    """By slot of the day, or of the week where some days have more of them."""
    empty = np.zeros(DAY // SLOT, bool)
    for period in periods_of(queue):
        known = np.resize(empty, period // SLOT)
        if more := [own for own in _empty_stretches(queue, period) if np.sum(~known[own]) >= _SHORTEST]:
            empty = known
            empty[np.concatenate(more)] = True
    return empty


def in_words(empty: Bools) -> str:
    each = "day" if len(empty) * SLOT == DAY else "week"
    return f"Nothing arrives or is in service for {empty.sum() * SLOT / HOUR:g} hours of each {each}."


def _empty_stretches(queue: Queue, period: int) -> list[Ints]:
    """The slots of each. Callers who hung up count as arrivals, and time that the log does not cover shows nothing."""
    trace, intervals, count = queue.trace, queue.intervals, period // SLOT
    rows = np.concatenate([trace.rows_at(code) for code in queue.stations])
    came, left = np.sort(trace.arrival[rows]), np.sort(np.maximum(trace.end[rows], left_queue(trace, rows)))
    times, slots = slots_between(int(came[0]), int(came[-1]) + 1, period, queue.zone)
    edges = np.append(times, came[-1] + 1)
    arrived = np.searchsorted(came, edges)
    covered = np.diff(intervals.elapsed(edges.clip(intervals.start, intervals.end))) > SLOT * NS / 2
    # Quarters of an hour are counted, and not jobs, so that a burst is one piece of evidence.
    seen = np.bincount(slots, covered | (np.diff(arrived) > 0), count)
    visited = np.bincount(slots, np.diff(arrived) > 0, count)
    occupied = np.bincount(slots, arrived[1:] > np.searchsorted(left, times, side="right"), count) > 0

    stretches = []
    used = np.flatnonzero(visited)
    for last, first in zip(used, np.append(used[1:], used[0] + count), strict=True):
        lull = np.arange(last + 1, first) % count
        sides = ((last - np.arange(_BESIDE)) % count, (first + np.arange(_BESIDE)) % count)
        if len(lull) and all(_stops(visited[side].sum(), seen[side].sum(), seen[lull].sum()) for side in sides):
            stretches.append(lull[~occupied[lull] & (seen[lull] >= _FEWEST_CYCLES)])
    return stretches


def _stops(visited: float, beside: float, lull: float) -> bool:
    """Traffic beside the lull is steady, unlike a quiet night's or one burst's, and would not all miss it by chance."""
    return visited > beside / 2 and (beside / (beside + lull)) ** visited < _CHANCE
