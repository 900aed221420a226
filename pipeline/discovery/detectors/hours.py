"""Working hours and shifts that recur by the clock. Any others could explain anything, and so earn nothing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Ints
from ...core.units import DAY, NS, WEEK
from ...simulation.clock import stepping
from ..waits import empty_hours, scoring
from ..waits.candidate import Candidate
from ..waits.empty_hours import SLOT
from ..waits.queue import Queue

_WAITS_PER_CHANGE = 10  # A timetable must rest on this many waits for each of its steps.


def propose(queue: Queue) -> Iterator[Candidate]:
    if queue.stated.schedule:
        yield _candidate(queue, queue.stated.schedule, "the shifts that were stated")
        return
    for period in () if queue.states("servers", "schedule") else empty_hours.periods_of(queue):
        servers = _servers_by_slot(queue, period)
        if 1 < len(_table(servers)) <= queue.waited.sum() / _WAITS_PER_CHANGE:
            yield _closed_when_empty(queue, servers)


def _closed_when_empty(queue: Queue, servers: Ints) -> Candidate:
    """Servers that follow the clock are taken to be away in empty hours. No wait shows that, so it earns nothing."""
    candidate = _candidate(queue, _table(servers), _in_words(servers))
    empty = empty_hours.empty_slots(queue)
    count = max(len(servers), len(empty))
    staffed = np.where(np.resize(empty, count), 0, np.resize(servers, count))
    if np.array_equal(staffed, np.resize(servers, count)):
        return candidate
    return replace(
        candidate,
        what=_in_words(staffed),
        keys=candidate.keys | {"schedule": _table(staffed), "servers": int(staffed.max())},
        overtime=_table(servers),
        why=f"{empty_hours.in_words(empty)} Those count as closed; if servers are on duty then, state the schedule.",
    )


def _table(servers: Ints) -> dict[str, float]:
    keys = empty_hours.slot_keys(len(servers) * SLOT)
    return {keys[slot]: float(servers[slot]) for slot in np.flatnonzero(servers != np.roll(servers, 1))}


def _in_words(servers: Ints) -> str:
    fewest, most = servers[servers > 0].min(), servers.max()
    what = f"working hours for {most}" if fewest == most else f"shifts of {fewest} to {most}"
    return f"{what} servers that recur each {'day' if len(servers) * SLOT == DAY else 'week'}"


def _candidate(queue: Queue, table: dict[str, float], what: str) -> Candidate:
    times, servers = stepping(table, queue.zone)(int(queue.arrival.min()), int(queue.end.max()) + WEEK * NS)
    keys = {"schedule": table, "servers": int(max(table.values())), "servers_basis": "schedule"}
    return Candidate("hours", what, keys, scoring.free_on_schedule(queue, times, servers.astype(np.int64)))


def _servers_by_slot(queue: Queue, period: int) -> Ints:
    """A visit that waited shows the servers as it starts. Slots that show nothing continue their neighbours."""
    count = period // SLOT
    times, slots = empty_hours.slots_between(int(queue.arrival.min()), int(queue.start[-1]) + 1, period, queue.zone)
    slot = slots[np.searchsorted(times, queue.start, side="right") - 1]
    most = np.zeros(count, np.int64)
    np.maximum.at(most, slot, queue.in_service)
    width = int(most.max()) + 1
    seen = np.bincount(slot[queue.waited] * width + queue.in_service[queue.waited], minlength=count * width)
    seen = seen.reshape(count, width)
    servers = np.where(seen.any(axis=1), width - 1 - seen[:, ::-1].argmax(axis=1), -1)

    started = np.searchsorted(queue.start, times, side="right")
    waiting = np.searchsorted(np.sort(queue.arrival), times, side="right") - started
    idle = started == np.searchsorted(np.sort(queue.end), times, side="right")
    servers[(most == 0) & (np.bincount(slots, (waiting > 0) & idle, count) > 0)] = 0

    for slot in [*range(count - 1, -1, -1)] * 2:  # It has been closed since the last start before a closed slot.
        if servers[slot] < 0 and not most[slot] and servers[(slot + 1) % count] == 0:
            servers[slot] = 0
    known = np.flatnonzero(servers >= 0)
    if not len(known):
        return np.full(count, most.max())
    place = np.searchsorted(known, np.arange(count))
    before, after = servers[known[place - 1]], servers[known[place % len(known)]]
    return np.asarray(np.where(servers >= 0, servers, np.where(before >= most, before, np.maximum(after, most))))
