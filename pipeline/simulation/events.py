"""The event loop, and the records that it works on.

Whatever is random about a job has been settled before it comes here, so logs and models look alike.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.arrays import Floats, Ints
from pipeline.compiled import compiled, inlined
from pipeline.trace import ABANDONED, NEVER, REJECTED

Records = NDArray[Any]

# A visit's states. A job has finished when none of its visits is beyond DONE.
BLOCKED, DONE, POOLED, NEW, COMING, WAITING, SERVING, WRAPPING_UP = range(8)
# When a visit lets the next one go, where the two overlap.
ON_ARRIVAL, ON_START = 1, 2
FCFS, PRIORITY, SHARED = range(3)
# Events of one instant happen in this order, then by their visits' `order`, then by row.
SHIFT, FINISH, SHARE, GIVE_UP, ARRIVE = (kind << 60 for kind in range(5))
LAST = (1 << 60) - 1  # The highest `order`.
UNLIMITED = 1 << 40  # Servers or places.
LONGEST = 1 << 60  # No duration is longer (36 years), so that sums of times stay within 64 bits.

# A job's visits are consecutive rows. Times are nanoseconds.
VISIT = np.dtype(
    [
        ("arrival", "i8"),  # Given for a job's first visit.
        ("end", "i8"),
        ("gap", "i8"),  # From the last event that it waits for to its arrival. A pooled job's think time.
        ("work", "i8"),
        ("wrap_up", "i8"),
        ("patience", "i8"),
        ("order", "i8"),  # Among simultaneous arrivals; once there, its ticket in the queue.
        ("rank", "i8"),  # Lowest leaves the queue first: from its priority, or the `attained` that ends it.
        ("priority", "f8"),
        ("weight", "f8"),
        ("processors", "f4"),
        ("station", "i4"),
        ("job_class", "i4"),
        ("length", "i4"),  # The job's number of visits, in its first row; otherwise 0.
        ("blockers", "i4"),  # Events of earlier visits that it still waits for.
        ("follower", "i4"),  # Rows ahead to the visit that waits for its end; 0 for none.
        ("population", "i4"),  # -1 in an open stream.
        ("state", "i1"),
        ("outcome", "i1"),  # Beforehand, what it is if served. REJECTED then means whatever the queue.
        ("overlap", "i1"),
        ("persists", "?"),  # The job goes on even if this visit is not served.
    ]
)
STATION = np.dtype(
    [
        (name, "i8")
        for name in (
            "discipline",
            "servers",
            "room",
            "busy",
            "waiting",  # Where servers are shared, all who are present.
            "tickets",
            "head",  # Its queue is `entries` rows of the common array, from this one.
            "entries",  # Those who gave up stay among them until their turn.
            "speeds_from",
            "speeds_count",
            "attained",  # Shared: the work that each job present has had since the station was empty,
            "updated",  # as of this time,
            "due",  # and when the next of them will finish.
        )
    ]
)
LOOP = np.dtype([("now", "i8"), ("events", "i8"), ("out_of_jobs", "i8")])


@compiled
def _push(heap: Ints, base: int, size: int, key: int, order: int, row: int) -> None:
    """Add to the binary heap of `size` entries that begins at `base`."""
    place = size
    while place > 0:
        parent = base + ((place - 1) >> 1)
        if _precedes(heap, parent, key, order, row):
            break
        _put(heap, base + place, heap[parent, 0], heap[parent, 1], heap[parent, 2])
        place = parent - base
    _put(heap, base + place, key, order, row)


@compiled
def _pop(heap: Ints, base: int, size: int) -> None:
    """Remove the first of `size` entries."""
    last = base + size - 1
    key, order, row = heap[last, 0], heap[last, 1], heap[last, 2]
    place, child = base, base + 1
    while child < last:
        if child + 1 < last:
            child += _precedes(heap, child + 1, heap[child, 0], heap[child, 1], heap[child, 2])
        if not _precedes(heap, child, key, order, row):
            break
        _put(heap, place, heap[child, 0], heap[child, 1], heap[child, 2])
        place, child = child, 2 * child - base + 1
    _put(heap, place, key, order, row)


@inlined
def _precedes(heap: Ints, place: int, key: int, order: int, row: int) -> Any:
    if heap[place, 0] != key:
        return heap[place, 0] < key
    return (heap[place, 1] < order) | ((heap[place, 1] == order) & (heap[place, 2] < row))


@inlined
def _put(heap: Ints, place: int, key: int, order: int, row: int) -> None:
    heap[place, 0], heap[place, 1], heap[place, 2] = key, order, row


@inlined
def _schedule(loop: Any, events: Ints, time: int, order: int, row: int) -> None:
    _push(events, np.int64(0), loop.events, time, np.int64(order), row)  # type: ignore[arg-type]
    loop.events += 1


@inlined
def _next_pooled(visits: Records, row: int, population: int) -> int:
    while row < len(visits) and (visits[row].state != POOLED or visits[row].population != population):
        row += visits[row].length
    return row


@compiled
def _unblock(loop: Any, events: Ints, visit: Any, row: int) -> None:
    visit.blockers -= 1
    if visit.blockers == 0:
        visit.state, visit.arrival = COMING, loop.now + visit.gap
        _schedule(loop, events, visit.arrival, ARRIVE + visit.order, row)


@inlined
def _enqueue(queues: Ints, station: Any, visit: Any, row: int) -> None:
    visit.order = station.tickets
    if station.discipline == FCFS:
        queues[station.head + station.entries, 2] = row
    else:
        _push(queues, station.head, station.entries, visit.rank, visit.order, row)
    station.tickets += 1
    station.entries += 1
    station.waiting += 1


@inlined
def _dequeue(queues: Ints, station: Any) -> Any:
    row = queues[station.head, 2]
    if station.discipline == FCFS:
        station.head += 1
    else:
        _pop(queues, station.head, station.entries)
    station.entries -= 1
    return row


@inlined
def _arrive(loop: Any, events: Ints, queues: Ints, visits: Records, station: Any, row: int) -> bool:
    """Join the queue, or else be rejected and return True."""
    visit = visits[row]
    shared = station.discipline == SHARED
    if visit.overlap == ON_ARRIVAL or (shared and visit.overlap == ON_START):
        _unblock(loop, events, visits[row + 1], row + 1)
    free = max(0, station.servers - station.busy)
    if visit.outcome == REJECTED or station.waiting >= free + station.room:
        visit.state, visit.outcome = DONE, REJECTED
        return True
    visit.state = WAITING
    if shared:
        visit.rank = station.attained + visit.work
    elif free == 0 and visit.patience < LONGEST:
        _schedule(loop, events, loop.now + visit.patience, GIVE_UP, row)
    _enqueue(queues, station, visit, row)
    return False


@inlined
def _start_waiting(loop: Any, events: Ints, queues: Ints, visits: Records, station: Any) -> None:
    while station.waiting > 0 and station.busy < station.servers:
        row = _dequeue(queues, station)
        visit = visits[row]
        if visit.state == WAITING:
            station.waiting -= 1
            station.busy += 1
            visit.state, visit.end = SERVING, loop.now + visit.work
            _schedule(loop, events, visit.end, FINISH, row)
            if visit.overlap == ON_START:
                _unblock(loop, events, visits[row + 1], row + 1)


@inlined
def _finish(loop: Any, events: Ints, station: Any, visit: Any, row: int) -> bool:
    """End a service, and return True, or end the wrap-up that follows it."""
    served: bool = visit.state == SERVING
    if served and visit.wrap_up > 0:
        visit.state = WRAPPING_UP
        _schedule(loop, events, loop.now + visit.wrap_up, FINISH, row)
    else:
        visit.state = DONE
        station.busy -= 1
    return served


@inlined
def _finish_shared(queues: Ints, station: Any, visit: Any, row: int) -> bool:
    """As `_finish`, for the first in a shared queue. Wrap-up takes its share of the servers too."""
    served: bool = visit.state == WAITING
    station.attained = max(station.attained, visit.rank)
    _pop(queues, station.head, station.entries)
    if served and visit.wrap_up > 0:
        visit.state, visit.rank = WRAPPING_UP, station.attained + visit.wrap_up
        _push(queues, station.head, station.entries - 1, visit.rank, visit.order, row)
    else:
        visit.state = DONE
        station.entries -= 1
        station.waiting -= 1
    return served


@compiled
def _pace(station: Any, speeds: Floats) -> Any:
    """The work that each job at a shared station gets in a unit of time."""
    if station.speeds_count:
        return speeds[station.speeds_from + min(station.waiting, station.speeds_count) - 1] / station.waiting
    return min(1.0, station.servers / station.waiting)


@inlined
def _catch_up(station: Any, speeds: Floats, now: int) -> None:
    if station.waiting:
        station.attained += int((now - station.updated) * _pace(station, speeds) + 0.5)
    else:
        station.attained = 0
    station.updated = now


@inlined
def _plan_sharing(loop: Any, events: Ints, queues: Ints, station: Any, speeds: Floats, index: int) -> None:
    """Schedule the next completion. The one scheduled before stays behind, and is known by not being `due`."""
    station.due = NEVER
    if station.waiting and station.servers:
        left = max(0, queues[station.head, 0] - station.attained)
        station.due = loop.now + int(min(left / _pace(station, speeds) + 0.5, LONGEST))
        _schedule(loop, events, station.due, SHARE, index)


@inlined
def _move_on(loop: Any, events: Ints, visits: Records, pools: Ints, row: int) -> None:
    """A visit has ended: its job takes the next step, or its user thinks before the next job of the pool."""
    visit = visits[row]
    visit.end = loop.now
    if visit.follower and (visit.outcome < ABANDONED or visit.persists):
        row += visit.follower
    elif visit.population >= 0:
        row = pools[visit.population]
        pools[visit.population] = _next_pooled(visits, row + visits[row].length, visit.population)
        loop.out_of_jobs = pools[visit.population] == len(visits)
    else:
        return
    _unblock(loop, events, visits[row], row)


@inlined
def _admit(loop: Any, events: Ints, visits: Records, row: int) -> int:
    """Schedule the new jobs that come no later than the next event. Returns the first that is left."""
    while row < len(visits):
        visit = visits[row]
        if visit.state == NEW:
            if loop.events and visit.arrival > events[0, 0]:
                break
            visit.state = COMING
            _schedule(loop, events, visit.arrival, ARRIVE + visit.order, row)
        row += visit.length
    return row


@compiled
def run(
    loops: Records,
    events: Ints,
    queues: Ints,
    visits: Records,
    stations: Records,
    speeds: Floats,
    shifts: Ints,
    pools: Ints,
    horizon: int,
) -> None:
    """Carry out the events before `horizon`, or until a population has used up its pool of jobs.

    `events` is a heap of (time, kind + order, row), and `shifts` has (time, station, servers) in time order. A
    SHIFT's row is one of `shifts`, and a SHARE's is a station. `pools` has each population's next job.
    """
    loop = loops[0]
    new = np.int64(0)
    while not loop.out_of_jobs:
        new = _admit(loop, events, visits, new)  # type: ignore[arg-type, assignment]
        if loop.events == 0 or events[0, 0] >= horizon:
            break
        now, kind, row = events[0, 0], events[0, 1] & ~LAST, events[0, 2]
        _pop(events, np.int64(0), loop.events)  # type: ignore[arg-type]
        loop.events -= 1
        loop.now = now
        index = shifts[row, 1] if kind == SHIFT else row if kind == SHARE else visits[row].station
        station = stations[index]
        if kind == SHIFT and row + 1 < len(shifts):
            _schedule(loop, events, shifts[row + 1, 0], SHIFT, row + 1)
        if _is_stale(visits, station, shifts, now, kind, row):
            continue
        if station.discipline == SHARED:
            _catch_up(station, speeds, now)

        ended = False
        if kind == ARRIVE:
            ended = _arrive(loop, events, queues, visits, station, row)
        elif kind == FINISH:
            ended = _finish(loop, events, station, visits[row], row)
        elif kind == SHARE:
            row = queues[station.head, 2]
            ended = _finish_shared(queues, station, visits[row], row)
        elif kind == GIVE_UP:
            visits[row].state, visits[row].outcome = DONE, ABANDONED
            station.waiting -= 1
            ended = True
        else:
            station.servers = shifts[row, 2]

        if station.discipline == SHARED:
            _plan_sharing(loop, events, queues, station, speeds, index)
        else:
            _start_waiting(loop, events, queues, visits, station)
        if ended:
            _move_on(loop, events, visits, pools, row)


@inlined
def _is_stale(visits: Records, station: Any, shifts: Ints, now: int, kind: int, row: int) -> Any:
    """Events are never taken back; one that has been overtaken is passed over when its time comes."""
    if kind == GIVE_UP:
        return visits[row].state != WAITING
    if kind == SHARE:
        return station.due != now
    if kind == SHIFT:
        return station.servers == shifts[row, 2]
    return False


# The loop allocates nothing, and counting the references to its arrays would take most of its time.
getattr(run, "targetoptions", {})["_nrt"] = False
