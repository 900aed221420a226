"""Stations that may share their servers. Whether they do is settled by scoring them together and apart."""

from collections.abc import Mapping

import numpy as np

from ..waits.queue import Queue

_SHARED_IDS = 0.5  # Of a station's visits, those served by ids that also serve the other.
_HANDED_OVER = 0.05  # Of the visits that waited, those that started just as one ended at the other station,
_BEYOND_CHANCE = 3  # and how many times as often as that happens by chance.
_FEWEST, _MOST_WAITS = 8, 20_000
_MOST_STATIONS = 60  # Beyond the busiest so many, stations are not compared pair by pair.
_DELAYS = 64  # Cells into which the time from an end to the next start is sorted.


def groups_of(queues: Mapping[int, Queue]) -> list[tuple[tuple[int, ...], bool]]:
    """Sets of stations, each with whether the same ids serve them."""
    busiest = sorted(queues, key=lambda code: -queues[code].service.sum())[:_MOST_STATIONS]
    by_ids = _joined([(a, b) for a in busiest for b in busiest if a != b and _same_ids(queues[a], queues[b])])
    left = [code for code in busiest if not any(code in group for group in by_ids)]
    ends = {code: np.sort(queues[code].end) for code in left}
    waited = {code: queues[code].take(np.flatnonzero(queues[code].waited)[:_MOST_WAITS]) for code in left}
    by_times = _joined([(a, b) for a in left for b in left if a != b and _takes_over(waited[a], ends[b])])
    return [*((group, True) for group in by_ids), *((group, False) for group in by_times)]


def _same_ids(one: Queue, other: Queue) -> bool:
    return len(other.ids) > 0 and bool(np.isin(one.server, other.ids).mean() >= _SHARED_IDS)


def _takes_over(queue: Queue, ends: np.ndarray) -> bool:
    """Whether these visits, which waited, tend to start at one same short time after an end, as after a wrap-up."""
    start, least = queue.start, max(_FEWEST, _HANDED_OVER * len(queue))
    if len(queue) < least:
        return False
    before = ends[np.maximum(ends.searchsorted(start + queue.tick, side="right") - 1, 0)]
    since = np.sort(np.maximum(start - before, 0)[(before > queue.arrival) & (before <= start + queue.tick)])
    if len(since) < least:
        return False
    width = max(2 * queue.tick, since[round(0.9 * (len(since) - 1))] / _DELAYS, 1)
    counts = np.bincount(np.minimum(since // width, _DELAYS).astype(np.int64), minlength=_DELAYS + 1)[:_DELAYS]
    if counts[peak := int(counts.argmax())] < least:
        return False
    near = np.delete(counts[max(0, peak - 4) : peak + 5], min(peak, 4))
    return bool(counts[peak] >= _BEYOND_CHANCE * np.median(near) + _FEWEST)


def _joined(pairs: list[tuple[int, int]]) -> list[tuple[int, ...]]:
    groups: list[set[int]] = []
    for pair in pairs:
        touched = [group for group in groups if not group.isdisjoint(pair)]
        groups = [group for group in groups if group not in touched] + [set(pair).union(*touched)]
    return sorted(tuple(sorted(group)) for group in groups)


def name_for(stations: list[str]) -> str:
    return "+".join(stations) if len(stations) <= 3 else f"{stations[0]}+{len(stations) - 1} more"
