"""The events to come. None is ever taken back: one that has been overtaken is passed over when its time comes."""

from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import inlined, part
from ...visits.trace import NEVER
from .layout import DECIDE, EVENT, KINDS, ROWS, SHARE, SHIFT, SOON, Records

_ONE = np.uint64(1)  # Unsigned indexes are spared the test for counting from the end.
_ROOT = np.uint64(SOON)


@inlined
def _is_before(event: Any, time: int, word: int) -> Any:
    return event.time < time or (event.time == time and event.word < word)


@inlined
def _move(events: Records, source: Any, target: Any) -> None:
    events[target].time, events[target].word = events[source].time, events[source].word


@part
def _rise(events: Records, place: Any, time: int, word: int) -> None:
    """Put an event in the heap, at this free place or above it."""
    while place > _ROOT:
        parent = (place + _ROOT - _ONE) >> _ONE
        if _is_before(events[parent], time, word):
            break
        _move(events, parent, place)
        place = parent
    events[place].time, events[place].word = time, word


@inlined
def _push(loop: Any, events: Records, time: int, word: int) -> None:
    _rise(events, _ROOT + np.uint64(loop.later), time, word)
    loop.later += 1


@inlined
def _drop_first(loop: Any, events: Records) -> None:
    """The gap sinks to a leaf, where the last event is put in. That has fewer branches to guess than sinking it."""
    loop.later -= 1
    place, child, last = _ROOT, _ROOT + _ONE, _ROOT + np.uint64(loop.later)
    while child < last:
        left, right = events[child], events[child + _ONE]
        if left.time == right.time:
            child += np.uint64(right.word < left.word)
        else:
            child += np.uint64(right.time < left.time)
        _move(events, child, place)
        place, child = child, child + child - _ROOT + _ONE
    _rise(events, place, events[last].time, events[last].word)


@part
def schedule(loop: Any, events: Records, time: int, word: int) -> None:
    if loop.soon == SOON - 1:
        while loop.soon:
            _push(loop, events, events[loop.soon].time, events[loop.soon].word)
            loop.soon -= 1
    if _is_before(events[SOON], time, word):
        _push(loop, events, time, word)
        return
    place = np.uint64(loop.soon)
    while _is_before(events[place], time, word):
        _move(events, place, place + _ONE)
        place -= _ONE
    events[place + _ONE].time, events[place + _ONE].word = time, word
    loop.soon += 1


@part
def decide_by(loop: Any, events: Records, pool: Any, time: int) -> None:
    """Have the pool's scheduler or autoscaler decide at this time, unless it will before."""
    if time < pool.due:
        pool.due = time
        schedule(loop, events, time, DECIDE + pool.number)


@inlined
def bring_forward(loop: Any, events: Records) -> None:
    loop.soon = min(loop.later - 1, SOON // 4)
    for place in range(loop.soon, 0, -1):
        _move(events, SOON, place)
        _drop_first(loop, events)


def laid_out(loop: Any, pending: Ints, room: int) -> Records:
    """An agenda of these events, with room for so many more. Sorted events make a heap."""
    events = np.empty((SOON + len(pending) + 1 + room, 2), np.int64)
    events[SOON:][: len(pending)] = pending[np.lexsort(pending.T[::-1])]
    events[0] = events[SOON + len(pending)] = NEVER, 0
    loop["soon"], loop["later"] = 0, len(pending) + 1
    return events.ravel().view(EVENT)


def pending_in(loop: Any, events: Records) -> Ints:
    """The events to come, but for shifts, which are laid out afresh for each run."""
    pairs = events.view(np.int64).reshape(-1, 2)
    pending = np.concatenate([pairs[1 : loop["soon"] + 1], pairs[SOON : SOON + loop["later"]]])
    return np.asarray(pending[pending[:, 1] & KINDS != SHIFT])


def renumbered(pending: Ints, kept: Ints) -> Ints:
    """The events once only these rows are left, in their order."""
    of_steps = ~np.isin(pending[:, 1] & KINDS, (SHARE, DECIDE))
    rows = pending[:, 1] % ROWS
    places = np.searchsorted(kept, rows)
    pending[:, 1] += np.where(of_steps, places - rows, 0)
    return np.asarray(pending[~of_steps | (np.append(kept, -1)[places] == rows)])
