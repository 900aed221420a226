"""The event loop. Whatever is random about a job is settled before it comes here, so logs and models look alike."""

from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled, compiled_in_place, inlined
from ...visits.trace import ABANDONED, NEVER, REJECTED
from .layout import (
    ARRIVE,
    COMING,
    DONE,
    FCFS,
    FINISH,
    GIVE_UP,
    KINDS,
    LONGEST,
    NEW,
    ON_ARRIVAL,
    ON_START,
    POOLED,
    ROWS,
    SERVING,
    SHARE,
    SHARED,
    SHIFT,
    SOON,
    WAITING,
    WRAPPING_UP,
    Records,
)

_ONE = np.uint64(1)  # Unsigned indexes are spared the test for counting from the end.
_LATER: Any = np.int64(SOON)  # Numba would compile the heap's functions a second time for a literal.


@compiled
def _push(heap: Ints, base: int, size: int, key: int, word: int) -> None:
    """Add to the binary heap of `size` entries that begins at `base`."""
    root, place = np.uint64(base), np.uint64(size)
    while place:
        parent = (place - _ONE) >> _ONE
        above, its_word = heap[root + parent, 0], heap[root + parent, 1]
        if above < key or (above == key and its_word < word):
            break
        heap[root + place, 0], heap[root + place, 1] = above, its_word
        place = parent
    heap[root + place, 0], heap[root + place, 1] = key, word


@compiled
def _replace_first(heap: Ints, base: int, size: int, key: int, word: int) -> None:
    place = root = np.uint64(base)
    child, stop = root + _ONE, root + np.uint64(size)
    while child < stop:
        other = min(child + _ONE, stop - _ONE)
        left, right = heap[child, 0], heap[other, 0]
        child += np.uint64((right < left) | ((right == left) & (heap[other, 1] < heap[child, 1])))
        below, its_word = heap[child, 0], heap[child, 1]
        if key < below or (key == below and word < its_word):
            break
        heap[place, 0], heap[place, 1] = below, its_word
        place, child = child, child + child - root + _ONE
    heap[place, 0], heap[place, 1] = key, word


@compiled
def _schedule(loop: Any, events: Ints, time: int, word: int) -> None:
    if loop.soon == SOON - 1:
        _put_off(loop, events)
    if time > events[SOON, 0] or (time == events[SOON, 0] and word > events[SOON, 1]):
        _push(events, _LATER, loop.later, time, word)
        loop.later += 1
        return
    place = np.uint64(loop.soon)
    while events[place, 0] < time or (events[place, 0] == time and events[place, 1] < word):
        events[place + _ONE, 0], events[place + _ONE, 1] = events[place, 0], events[place, 1]
        place -= _ONE
    events[place + _ONE, 0], events[place + _ONE, 1] = time, word
    loop.soon += 1


@inlined
def _put_off(loop: Any, events: Ints) -> None:
    while loop.soon:
        _push(events, _LATER, loop.later, events[loop.soon, 0], events[loop.soon, 1])
        loop.soon -= 1
        loop.later += 1


@inlined
def _bring_forward(loop: Any, events: Ints) -> None:
    loop.soon = min(loop.later - 1, SOON // 4)
    for place in range(loop.soon, 0, -1):
        events[place, 0], events[place, 1] = events[SOON, 0], events[SOON, 1]
        loop.later -= 1
        _replace_first(events, _LATER, loop.later, events[SOON + loop.later, 0], events[SOON + loop.later, 1])


@inlined
def _next_pooled(visits: Records, row: int, population: int) -> int:
    while row < len(visits) and (visits[row].state != POOLED or visits[row].population != population):
        row += visits[row].length
    return row


@compiled
def _unblock(loop: Any, events: Ints, stations: Records, visit: Any, row: int) -> None:
    visit.blockers -= 1
    if visit.blockers == 0:
        visit.state, visit.arrival = COMING, loop.now + visit.gap
        _schedule(loop, events, visit.arrival + stations[visit.station].pickup, ARRIVE + visit.order * ROWS + row)


@inlined
def _enqueue(queues: Ints, station: Any, visit: Any, row: int) -> None:
    visit.order = station.tickets
    if station.discipline == FCFS:
        queues[station.head + station.entries, 1] = row
    else:
        _push(queues, station.head, station.entries, visit.rank, visit.order * ROWS + row)
    station.tickets += 1
    station.entries += 1
    station.waiting += 1


@inlined
def _dequeue(queues: Ints, station: Any) -> Any:
    row = queues[station.head, 1] % ROWS
    station.entries -= 1
    if station.discipline == FCFS:
        station.head += 1
    else:
        last = station.head + station.entries
        _replace_first(queues, station.head, station.entries, queues[last, 0], queues[last, 1])
    return row


@inlined
def _arrive(loop: Any, events: Ints, stations: Records, queues: Ints, visits: Records, station: Any, row: int) -> bool:
    """Join the queue, or else be rejected and return True."""
    visit = visits[row]
    shared = station.discipline == SHARED
    if visit.overlap == ON_ARRIVAL or (shared and visit.overlap == ON_START):
        _unblock(loop, events, stations, visits[row + 1], row + 1)
    free = max(0, station.servers - station.busy)
    if visit.outcome == REJECTED or station.waiting >= free + station.room:
        visit.state, visit.outcome = DONE, REJECTED
        return True
    visit.state = WAITING
    if shared:
        visit.rank = station.attained + visit.work
    elif free == 0 and visit.patience < LONGEST:
        _schedule(loop, events, loop.now + visit.patience, GIVE_UP + row)
    _enqueue(queues, station, visit, row)
    return False


@inlined
def _start_waiting(loop: Any, events: Ints, stations: Records, queues: Ints, visits: Records, station: Any) -> None:
    while station.waiting > 0 and station.busy < station.servers:
        row = _dequeue(queues, station)
        visit = visits[row]
        if visit.state == WAITING:
            station.waiting -= 1
            station.busy += 1
            visit.state, visit.end = SERVING, loop.now + visit.work
            _schedule(loop, events, visit.end, FINISH + row)
            if visit.overlap == ON_START:
                _unblock(loop, events, stations, visits[row + 1], row + 1)


@inlined
def _finish(loop: Any, events: Ints, station: Any, visit: Any, row: int) -> bool:
    """End a service, and return True, or end the wrap-up that follows it."""
    served: bool = visit.state == SERVING
    if served and visit.wrap_up > 0:
        visit.state = WRAPPING_UP
        _schedule(loop, events, loop.now + visit.wrap_up, FINISH + row)
    else:
        visit.state = DONE
        station.busy -= 1
    return served


@inlined
def _finish_shared(queues: Ints, station: Any, visit: Any, row: int) -> bool:
    """As `_finish`, for the first in a shared queue. Wrap-up takes its share of the servers too."""
    served: bool = visit.state == WAITING
    station.attained = max(station.attained, visit.rank)
    if served and visit.wrap_up > 0:
        visit.state, visit.rank = WRAPPING_UP, station.attained + visit.wrap_up
        _replace_first(queues, station.head, station.entries, visit.rank, visit.order * ROWS + row)
    else:
        visit.state = DONE
        _dequeue(queues, station)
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
        _schedule(loop, events, station.due, SHARE + index)


@inlined
def _move_on(loop: Any, events: Ints, stations: Records, visits: Records, pools: Ints, row: int) -> None:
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
    _unblock(loop, events, stations, visits[row], row)


@inlined
def _admit(loop: Any, events: Ints, stations: Records, visit: Any, row: int) -> Any:
    """Schedule a job's arrival if it is new, and return the next job's row."""
    if visit.state == NEW:
        visit.state = COMING
        _schedule(loop, events, visit.arrival + stations[visit.station].pickup, ARRIVE + visit.order * ROWS + row)
    return row + visit.length


@compiled_in_place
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

    `events` is as LOOP describes it, and `shifts` has (time, station, servers) in time order. A
    SHIFT's row is one of `shifts`, and a SHARE's is a station. `pools` has each population's next job.
    """
    loop = loops[0]
    new = 0
    while not loop.out_of_jobs:
        if loop.soon == 0:
            _bring_forward(loop, events)
        if new < len(visits) and (visits[new].state != NEW or visits[new].arrival <= events[loop.soon, 0]):
            new = _admit(loop, events, stations, visits[new], new)
            continue
        now, word = events[loop.soon, 0], events[loop.soon, 1]
        if now >= horizon:
            break
        loop.soon -= 1
        loop.now, kind, row = now, word & KINDS, word % ROWS
        index = shifts[row, 1] if kind == SHIFT else row if kind == SHARE else visits[row].station
        station = stations[index]
        if kind == SHIFT and row + 1 < len(shifts):
            _schedule(loop, events, shifts[row + 1, 0], SHIFT + row + 1)
        if _is_stale(visits, station, shifts, now, kind, row):
            continue
        if station.discipline == SHARED:
            _catch_up(station, speeds, now)

        ended = False
        if kind == ARRIVE:
            ended = _arrive(loop, events, stations, queues, visits, station, row)
        elif kind == FINISH:
            ended = _finish(loop, events, station, visits[row], row)
        elif kind == SHARE:
            row = queues[station.head, 1] % ROWS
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
            _start_waiting(loop, events, stations, queues, visits, station)
        if ended:
            _move_on(loop, events, stations, visits, pools, row)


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
