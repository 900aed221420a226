"""Working hours and shifts that recur by the clock. Any others could explain anything, and so earn nothing."""

from collections.abc import Iterator

import numpy as np

from ...core import timetable
from ...core.arrays import Ints
from ...core.units import DAY, HOUR, NS, WEEK
from ...simulation.clock import stepping
from ..waits import scoring
from ..waits.candidate import Candidate
from ..waits.queue import Queue

_SLOT = HOUR // 4
_FEWEST_CYCLES = 1.9
_MOST_CYCLES = 1000
_WAITS_PER_CHANGE = 10  # A timetable must rest on this many waits for each of its steps.


def propose(queue: Queue) -> Iterator[Candidate]:
    if queue.stated.schedule:
        yield _candidate(queue, queue.stated.schedule, "the shifts that were stated")
        return
    span = (int(queue.start[-1]) - int(queue.arrival.min())) / NS
    for period, each in ((DAY, "day"), (WEEK, "week")):
        if not _FEWEST_CYCLES <= span / period <= _MOST_CYCLES or queue.states("servers", "schedule"):
            continue
        keys = [timetable.clock_key(period, seconds) for seconds in range(0, period, _SLOT)]
        servers = _servers_by_slot(queue, keys)
        steps = np.flatnonzero(servers != np.roll(servers, 1)).tolist()
        if 1 < len(steps) <= queue.waited.sum() / _WAITS_PER_CHANGE:
            open_hours = len(set(servers.tolist()) - {0}) == 1
            what = (
                f"working hours for {servers.max()}" if open_hours else f"shifts of {servers.min()} to {servers.max()}"
            )
            table = {keys[slot]: float(servers[slot]) for slot in steps}
            yield _candidate(queue, table, f"{what} servers that recur each {each}")


def _candidate(queue: Queue, table: dict[str, float], what: str) -> Candidate:
    times, servers = stepping(table, queue.zone)(int(queue.arrival.min()), int(queue.end.max()) + WEEK * NS)
    keys = {"schedule": table, "servers": int(max(table.values())), "servers_basis": "schedule"}
    return Candidate("hours", what, keys, scoring.free_on_schedule(queue, times, servers.astype(np.int64)))


def _servers_by_slot(queue: Queue, keys: list[str]) -> Ints:
    """A visit that waited shows the servers as it starts. Slots that show nothing continue their neighbours."""
    count = len(keys)
    clock = stepping({key: slot for slot, key in enumerate(keys)}, queue.zone)
    times, values = clock(int(queue.arrival.min()), int(queue.start[-1]) + 1)
    slots = values.astype(np.int64)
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
