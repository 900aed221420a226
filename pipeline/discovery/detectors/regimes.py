"""A change of regime: a step in the service times, as from a deploy, or in the servers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..waits.queue import Queue, centred, parts_of

_BLOCKS = 48
_FEWEST = 300  # Visits in a regime,
_LEAST_SHARE = 0.08  # and their share of the log.
_STEP = 1.15  # The least ratio of service times that is a regime. A judgement, as are the next.
_SURE = 7  # Standard errors, reckoned from how blocks of visits vary.
_SHARPER = 0.7  # A step must leave no more than this share of what a trend leaves unexplained.
_CONSTANT = 0.9  # Of a regime, the share in which its servers must be the same.
_MOST_STEPS = 4
_FEWEST_RECENT, _FEWEST_BLOCKS = 50, 10


@dataclass(frozen=True)
class Step:
    time: int  # Jobs from then on belong to the new regime.
    what: str
    servers: tuple[int, int] | None = None  # Before and after.


def last_step(queue: Queue) -> Step | None:
    found = None
    for _ in range(_MOST_STEPS):
        steps = list(_steps(queue)) if len(queue) >= 2 * _FEWEST else []
        if not steps:
            break
        found = max(steps, key=lambda each: each.time)
        queue = queue.take(queue.arrival >= found.time)
    return found


def recent_shift(queue: Queue) -> str | None:
    """A step in the service times that is too recent to be a regime: the last block of visits is like no other."""
    size, logs = _FEWEST_RECENT, _log_service(queue)
    while size * _FEWEST_BLOCKS <= len(queue):
        means = logs[len(logs) % size :].reshape(-1, size).mean(axis=1)
        ratio, apart = _ratio(queue, len(queue) - size), abs(means[-1] - means[:-1].mean())
        if min(apart, abs(math.log(ratio))) >= math.log(_STEP) and apart > _SURE * means[:-1].std(ddof=1):
            return f"The last {size:,} visits took {ratio:.2f} times as long as those before"
        size *= 2
    return None


def _log_service(queue: Queue) -> Floats:
    return centred(np.log(queue.service + max(queue.tick, queue.service.mean() / 20, 1)), queue.kind)


def _steps(queue: Queue) -> Iterator[Step]:
    least = max(_FEWEST, int(_LEAST_SHARE * len(queue)))
    logs = _log_service(queue)
    cut = _best_cut(logs, _FEWEST_RECENT)
    cut = max(cut, least)  # A step too near the start takes a few more visits with it. One too near the end is none.
    ratio = _ratio(queue, cut)
    if cut <= len(queue) - least and abs(math.log(ratio)) >= math.log(_STEP) and _is_sharp(logs, cut):
        yield Step(int(queue.start[cut]), f"service has taken {ratio:.2f} times as long as before")
    if queue.stated.schedule:
        return
    for places, counts in _server_counts(queue):
        if len(counts) < 20:
            continue
        cut = _best_cut(counts.astype(float), 5)
        before, after = (np.bincount(side) for side in (counts[:cut], counts[cut:]))
        steady = all(side.max() >= _CONSTANT * side.sum() for side in (before, after))
        steady &= not queue.states("servers") or after.argmax() == queue.stated_servers  # Those are today's.
        if steady and before.argmax() != after.argmax() and least <= places[cut] <= len(queue) - least:
            servers = (int(before.argmax()), int(after.argmax()))
            what = f"there have been {servers[1]} servers, where there were {servers[0]}"
            yield Step(int(queue.start[places[cut]]), what, servers)
            return


def _server_counts(queue: Queue) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Places in the queue, and the servers that were there: by the visits that waited, and by the ids in use."""
    waited = np.flatnonzero(queue.waited)
    yield waited, queue.in_service[waited]
    if len(queue.ids):
        blocks = parts_of(np.arange(len(queue)) // max(30 * len(queue.ids), len(queue) // 200))[:-1]
        yield np.array([own[-1] for own in blocks]), np.array([len(np.unique(queue.server[own])) for own in blocks])


def _best_cut(values: Floats, least: int) -> int:
    """Where the means before and after differ most surely."""
    sums, places = np.cumsum(values - values.mean())[least - 1 : -least], np.arange(least, len(values) - least + 1)
    return int(places[np.argmax(sums**2 / (places * (len(values) - places)))])


def _ratio(queue: Queue, cut: int) -> float:
    """Of service times after and before, kind for kind."""
    usual = np.maximum(queue.service - centred(queue.service, queue.kind), 1)
    before, after = (max(queue.service[side].sum(), 1) / usual[side].sum() for side in (slice(cut), slice(cut, None)))
    return float(after / before)


def _is_sharp(values: Floats, cut: int) -> bool:
    """Whether a step describes the blocks' means, and neither a trend nor a swing with the hour does."""
    size = len(values) // _BLOCKS
    first = cut % size
    means = values[first : first + (len(values) - first) // size * size].reshape(-1, size).mean(axis=1)
    later = (np.arange(len(means)) >= cut // size).astype(np.int64)
    left = centred(means, later)
    places = np.arange(len(means))
    trend = means - np.polyval(np.polyfit(places, means, 1), places)
    swing = max(0.0, float(np.corrcoef(left[1:], left[:-1])[0, 1])) if left.any() else 0.0
    error = left.std() * math.sqrt((1 / later.sum() + 1 / (len(later) - later.sum())) * (1 + swing) / (1 - swing))
    step = abs(means[later == 1].mean() - means[later == 0].mean())
    return bool(step > _SURE * error and left @ left <= _SHARPER * (trend @ trend))
