"""The events to come. None is ever taken back: one that has been overtaken is passed over when its time comes."""

from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import inlined, part
from ...visits.trace import NEVER
from .layout import DECIDE, KINDS, ROWS, SHARE, SHIFT, SOON

_ONE = np.uint64(1)  # Unsigned indexes are spared the test for counting from the end.
_ROOT = np.uint64(SOON)


@inlined
def _push(loop: Any, events: Ints, time: int, word: int) -> None:
    place = np.uint64(loop.later)
    while place:
        parent = (place - _ONE) >> _ONE
        above, its_word = events[_ROOT + parent, 0], events[_ROOT + parent, 1]
        if above < time or (above == time and its_word < word):
            break
        events[_ROOT + place, 0], events[_ROOT + place, 1] = above, its_word
        place = parent
    events[_ROOT + place, 0], events[_ROOT + place, 1] = time, word
    loop.later += 1


@inlined
def _drop_first(loop: Any, events: Ints) -> None:
    loop.later -= 1
    place, child, stop = _ROOT, _ROOT + _ONE, _ROOT + np.uint64(loop.later)
    time, word = events[stop, 0], events[stop, 1]
    while child < stop:
        other = min(child + _ONE, stop - _ONE)
        left, right = events[child, 0], events[other, 0]
        child += np.uint64((right < left) | ((right == left) & (events[other, 1] < events[child, 1])))
        below, its_word = events[child, 0], events[child, 1]
        if time < below or (time == below and word < its_word):
            break
        events[place, 0], events[place, 1] = below, its_word
        place, child = child, child + child - _ROOT + _ONE
    events[place, 0], events[place, 1] = time, word


@part
def schedule(loop: Any, events: Ints, time: int, word: int) -> None:
    if loop.soon == SOON - 1:
        while loop.soon:
            _push(loop, events, events[loop.soon, 0], events[loop.soon, 1])
            loop.soon -= 1
    if time > events[SOON, 0] or (time == events[SOON, 0] and word > events[SOON, 1]):
        _push(loop, events, time, word)
        return
    place = np.uint64(loop.soon)
    while events[place, 0] < time or (events[place, 0] == time and events[place, 1] < word):
        events[place + _ONE, 0], events[place + _ONE, 1] = events[place, 0], events[place, 1]
        place -= _ONE
    events[place + _ONE, 0], events[place + _ONE, 1] = time, word
    loop.soon += 1


@part
def decide_by(loop: Any, events: Ints, pool: Any, time: int) -> None:
    """Have the pool's scheduler or autoscaler decide at this time, unless it will before."""
    if time < pool.due:
        pool.due = time
        schedule(loop, events, time, DECIDE + pool.number)


@inlined
def bring_forward(loop: Any, events: Ints) -> None:
    loop.soon = min(loop.later - 1, SOON // 4)
    for place in range(loop.soon, 0, -1):
        events[place, 0], events[place, 1] = events[SOON, 0], events[SOON, 1]
        _drop_first(loop, events)


def laid_out(loop: Any, pending: Ints, room: int) -> Ints:
    """An agenda of these events, with room for so many more. Sorted events make a heap."""
    events = np.empty((SOON + len(pending) + 1 + room, 2), np.int64)
    events[SOON:][: len(pending)] = pending[np.lexsort(pending.T[::-1])]
    events[0] = events[SOON + len(pending)] = NEVER, 0
    loop["soon"], loop["later"] = 0, len(pending) + 1
    return events


def pending_in(loop: Any, events: Ints) -> Ints:
    """The events to come, but for shifts, which are laid out afresh for each run."""
    pending = np.concatenate([events[1 : loop["soon"] + 1], events[SOON : SOON + loop["later"]]])
    return np.asarray(pending[pending[:, 1] & KINDS != SHIFT])


def renumbered(pending: Ints, kept: Ints) -> Ints:
    """The events once only these rows are left, in their order."""
    of_steps = ~np.isin(pending[:, 1] & KINDS, (SHARE, DECIDE))
    rows = pending[:, 1] % ROWS
    places = np.searchsorted(kept, rows)
    pending[:, 1] += np.where(of_steps, places - rows, 0)
    return np.asarray(pending[~of_steps | (np.append(kept, -1)[places] == rows)])
