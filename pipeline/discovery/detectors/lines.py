"""Servers that never cover for each other: which ids stand behind one line."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Ints
from ...core.compiled import compiled
from ..waits import scoring
from ..waits.queue import Queue, parts_of

_APART = (0.2, 0.05, 0.005)  # Two ids have different lines if one was idle through such a share of the other's waits,
_FEWEST = 3  # and at least so many.
_LONG = 0.05  # Of the mean service time: a shorter wait may be a pickup's.


@dataclass(frozen=True)
class Lines:
    of_id: Ints
    part: Ints  # For each visit; -1 where it has no id.
    servers: list[int]
    slots: Ints | None = None


def lines_of(queue: Queue) -> Iterator[Lines]:
    """The ways in which the ids may fall into two lines or more, those with the fewest first."""
    if len(queue.ids) < 2:
        return
    named = queue.id_number >= 0
    if not queue.ids_serve_one:  # Each id is a replica or a machine.
        slots = [queue.take(own).peak for own in parts_of(queue.id_number) if named[own[0]]]
        yield Lines(np.arange(len(slots)), queue.id_number, slots, np.array(slots))
        return
    long = queue.waited & (queue.wait > _LONG * queue.service.mean()) & named
    idle = _idle_through_waits(queue.id_number, long, queue.arrival, queue.start, queue.end, len(queue.ids))
    waits, most = np.bincount(queue.id_number[long], minlength=len(idle)), 1
    for share in _APART:
        of_id = _clustered(idle >= np.maximum(_FEWEST, share * waits)[:, None])
        if of_id.max() >= most:
            most = int(of_id.max()) + 1
            yield Lines(of_id, np.where(named, of_id[queue.id_number], -1), np.bincount(of_id).tolist())


def _clustered(apart: Bools) -> Ints:
    apart = apart | apart.T
    members: list[list[int]] = []
    for server in np.argsort(-apart.sum(axis=1), kind="stable").tolist():
        if (line := next((each for each in members if not apart[server, each].any()), None)) is None:
            members.append([server])
        else:
            line.append(server)
    of_id = np.empty(len(apart), np.int64)
    for index, line in enumerate(sorted(members, key=min)):
        of_id[line] = index
    return of_id


@compiled
def _idle_through_waits(server: Ints, long: Bools, arrival: Ints, start: Ints, end: Ints, count: int) -> Ints:
    """By two ids: the visits served by the first, through the later half of whose wait the second was idle."""
    last_end = np.full(count, scoring.ALWAYS)
    idle = np.zeros((count, count), np.int64)
    for row in range(len(server)):
        if long[row]:
            middle = arrival[row] + (start[row] - arrival[row]) // 2
            for other in range(count):
                idle[server[row], other] += other != server[row] and last_end[other] < middle
        if server[row] >= 0:
            last_end[server[row]] = end[row]
    return idle
