"""The event loop. Whatever is random about a job is settled before it comes here, so logs and models look alike."""

from typing import Any

import numpy as np

from ...core.compiled import compiled_in_place, part, prefetch
from ...visits.trace import ABANDONED, NEVER, REJECTED
from .agenda import bring_forward, decide_by, schedule
from .autoscaler import bring_in, charge, decide, next_decision, occupy, vacate
from .choices import dispatch, longest_idle, next_line, return_server, take_server
from .edges import move_on, set_out, time_out
from .layout import (
    AHEAD,
    ARRIVE,
    BLOCKED,
    DECIDE,
    DONE,
    FINISH,
    GIVE_UP,
    HOLDING,
    KINDS,
    LONGEST,
    NEW,
    NOBODY,
    ON_START,
    RIPEN,
    ROWS,
    SERVING,
    SHARE,
    SHIFT,
    SKIPPED,
    SOON,
    STARTING,
    TIME_OUT,
    WAITING,
    WRAPPING_UP,
    State,
    Structures,
)
from .lines import first_waiting, join, take_first
from .processors import add_running, set_cores, take_finished
from .scheduler import choose, enter, leave


@part
def _pool_of(state: State, structures: Structures | None, step: Any) -> Any:
    if structures is None:
        return state.pools[state.stations[step.station].pool]
    return state.pools[step.pool]


@part
def _work(state: State, structures: Structures | None, pool: Any, row: int, work: int) -> None:
    """Begin a step's work, at the speed of its server and the pace of its processor."""
    loop, step = state.loops[0], state.steps[row]
    step.state, step.start = SERVING, loop.now
    if step.overlap == ON_START:
        set_out(state, row + 1, loop.now)
    if structures is not None:
        if pool.groups:
            work = int(min(work / structures.groups[structures.servers[step.server].group].speed + 0.5, LONGEST))
        if pool.processor != NOBODY:
            add_running(state, structures, pool.processor, row, work)
            return
    schedule(loop, state.events, loop.now + work, FINISH + row)


@part
def _stop_waiting(state: State, structures: Structures | None, pool: Any, step: Any) -> None:
    pool.waiting -= 1
    if structures is not None:
        state.lines[step.line].waiting -= 1
        state.lines[step.line].ripe -= step.ripe


@part
def _serve_line(state: State, structures: Structures, pool: Any, line: Any) -> None:
    """One server takes the first in this line, or a batch of them."""
    steps, server, size = state.steps, pool.server, min(line.waiting, line.batch)
    if pool.groups:
        server = longest_idle(structures, pool, line)
        take_server(structures, server)
    work = steps[first_waiting(steps, line)].work + line.per_job * size
    for place in range(size):
        first_waiting(steps, line)
        row = take_first(steps, line)
        step = steps[row]
        _stop_waiting(state, structures, pool, step)
        step.server, step.rides, step.processors = server, place > 0, step.processors / size
        _work(state, structures, pool, row, work)


@part
def _grant(state: State, structures: Structures | None, pool: Any) -> None:
    """Give the pool's free servers to those who wait for them. A scheduler does so at the end of the instant."""
    if structures is not None:  # noqa: SIM102
        if pool.scheduler:
            if pool.waiting:
                decide_by(state.loops[0], state.events, pool, state.loops[0].now)
            return
    while pool.waiting > 0 and pool.busy < pool.servers + pool.spare:
        if structures is None:
            row = take_first(state.steps, state.lines[pool.line])
            if state.steps[row].state != WAITING:
                continue
            pool.waiting -= 1
            _work(state, structures, pool, row, state.steps[row].work)
        else:
            index = next_line(state, structures, pool)
            if index == NOBODY:
                break
            _serve_line(state, structures, pool, state.lines[index])
            if pool.autoscaler != NOBODY:
                occupy(structures.autoscalers[pool.autoscaler], pool, state.loops[0].now)
        pool.busy += 1


@part
def _start_chosen(state: State, structures: Structures, pool: Any) -> None:
    first = choose(structures.ledger, state.steps, pool, state.loops[0].now)
    for place in range(first, pool.first_waiting):
        row = np.int64(structures.ledger[place].row)
        if state.steps[row].state == WAITING:
            _stop_waiting(state, structures, pool, state.steps[row])
            _work(state, structures, pool, row, state.steps[row].work)  # type: ignore[arg-type]


@part
def _control(state: State, structures: Structures, pool: Any, kind: int) -> None:
    """Once the pool's servers have been granted, its autoscaler decides, or else learns that it has cause to."""
    loop, scaler = state.loops[0], structures.autoscalers[pool.autoscaler]
    due = decide(scaler, structures.times, pool, loop.now) if kind == DECIDE else next_decision(scaler, loop.now)
    decide_by(loop, state.events, pool, due)


@part
def _line_up(state: State, structures: Structures | None, row: int) -> None:
    loop, step = state.loops[0], state.steps[row]
    index = state.stations[step.station].pool
    if structures is not None:
        step.pool = index = dispatch(state.pools, index, structures.key)
        step.server = state.pools[index].server
    pool = state.pools[index]
    line = pool.line
    if structures is not None:
        step.line = line = pool.line + structures.lanes[step.station, step.job_class]
        state.lines[line].waiting += 1
        if state.lines[line].batch > 1:
            schedule(loop, state.events, loop.now + state.lines[line].fill_wait, RIPEN + row)
    step.state, step.order = WAITING, loop.tickets
    loop.tickets += 1
    pool.waiting += 1
    if structures is not None:
        if pool.scheduler:
            enter(structures.ledger, state.steps, pool, state.lines[line].ranked, row)
            return
        if pool.autoscaler != NOBODY:
            charge(structures.autoscalers[pool.autoscaler], pool, step, loop.now)
    join(state.steps, state.lines[line], row)


@part
def _arrive(state: State, structures: Structures | None, row: int) -> bool:
    """True if the step has ended already."""
    loop, step = state.loops[0], state.steps[row]
    if structures is not None:
        timeout = state.stations[step.station].timeout
        if step.length and timeout < LONGEST:
            schedule(loop, state.events, max(loop.now, step.arrival + timeout), TIME_OUT + row)
        if step.inner and step.holder:
            holder = state.steps[row - step.holder]
            if holder.state == HOLDING:
                step.pool, step.server, step.order = holder.pool, holder.server, holder.order
                _work(state, structures, state.pools[step.pool], row, step.work)
                return False
            if loop.now > holder.end:  # It let its server go, and so had one for a share of its time.
                holder.processors *= (holder.end - holder.start) / (loop.now - holder.start)
                holder.end = loop.now
    if step.inner or step.outcome >= ABANDONED:
        step.state = BLOCKED if step.outcome == SKIPPED else DONE
        return True
    _line_up(state, structures, row)
    return False


@part
def _release(state: State, structures: Structures | None, pool: Any, row: int) -> None:
    step = state.steps[row]
    step.state = DONE
    if structures is not None:
        if step.rides:
            return
        if pool.groups:
            return_server(structures, step.server, state.loops[0].now)
        if pool.scheduler:
            leave(structures.ledger, pool, row)
            return
        if pool.autoscaler != NOBODY:
            charge(structures.autoscalers[pool.autoscaler], pool, step, state.loops[0].now)
            vacate(structures.autoscalers[pool.autoscaler], structures.times, pool, state.loops[0].now)
    pool.busy -= 1


@part
def _finish(state: State, structures: Structures | None, pool: Any, row: int) -> bool:
    """End a step's work, and return True, or end the wrap-up that follows a visit."""
    loop, step = state.loops[0], state.steps[row]
    if step.state == WRAPPING_UP:
        _release(state, structures, pool, row)
        return False
    if structures is not None:
        step.state = DONE if step.inner else HOLDING
        if step.keeps:
            return True
        row -= step.holder
        step = state.steps[row]
        step.end = loop.now
        if pool.shared:  # The wait is all the time beyond what the work would take alone.
            step.start = max(step.arrival, loop.now - step.work)
            if step.wrap_up:  # It takes its share of the servers too.
                step.state = WRAPPING_UP
                add_running(state, structures, pool.processor, row, step.wrap_up)
                return True
    if step.wrap_up:
        step.state = WRAPPING_UP
        schedule(loop, state.events, loop.now + step.wrap_up, FINISH + row)
    else:
        _release(state, structures, pool, row)
    return True


@part
def _shift(state: State, structures: Structures | None, row: int) -> Any:
    shifts = state.shifts
    if row + 1 < len(shifts):
        schedule(state.loops[0], state.events, shifts[row + 1, 0], SHIFT + row + 1)
    pool = state.pools[shifts[row, 1]]
    if structures is not None:  # noqa: SIM102 - Numba drops a branch only if this is its whole test.
        if pool.shared and pool.servers != shifts[row, 2]:
            set_cores(state, structures, pool.processor, shifts[row, 2])
    pool.servers = shifts[row, 2]
    return pool


@part
def _carry_out(state: State, structures: Structures | None, kind: int, row: int) -> None:
    loop = state.loops[0]
    if structures is not None:
        if kind == TIME_OUT:
            time_out(state, row)
            return
        if kind == SHARE:
            if structures.processors[row].due != loop.now:
                return
            kind, row = FINISH, take_finished(state, structures, row)
            if state.steps[row].delay:
                schedule(loop, state.events, loop.now + state.steps[row].delay, FINISH + row)
                return
        if kind == DECIDE:
            pool = state.pools[row]
            if pool.due != loop.now:
                return
            pool.due = NEVER
            if pool.scheduler:
                _start_chosen(state, structures, pool)
                return
            bring_in(structures.autoscalers[pool.autoscaler], structures.times, pool, loop.now)
    ended = kind == ARRIVE and _arrive(state, structures, row)
    if kind == SHIFT:
        pool = _shift(state, structures, row)
    elif kind == DECIDE:
        pool = state.pools[row]
    else:
        step = state.steps[row]
        pool = _pool_of(state, structures, step)
        if kind == FINISH:
            ended = _finish(state, structures, pool, row)
        elif kind == GIVE_UP and step.state == WAITING:
            _stop_waiting(state, structures, pool, step)
            step.state, step.outcome, ended = DONE, ABANDONED, True
        elif structures is not None:  # noqa: SIM102
            if kind == RIPEN and step.state == WAITING:
                step.ripe = True
                state.lines[step.line].ripe += 1

    _grant(state, structures, pool)
    if structures is not None:  # noqa: SIM102
        if pool.autoscaler != NOBODY:
            _control(state, structures, pool, kind)

    if kind == ARRIVE and state.steps[row].state == WAITING:
        step = state.steps[row]
        if pool.waiting > pool.room:
            _stop_waiting(state, structures, pool, step)
            step.state, step.outcome, ended = DONE, REJECTED, True
        elif step.patience < LONGEST and not pool.shared:
            schedule(loop, state.events, loop.now + step.patience, GIVE_UP + row)
    if ended:
        move_on(state, structures, row)


@compiled_in_place
def run(state: State, structures: Structures | None, horizon: int) -> bool:
    """Carry out the events before `horizon`, or until a population has used up its jobs.

    False if it stopped because the agenda needs more room. No event adds more than two for each step.
    """
    loop, events, steps = state.loops[0], state.events, state.steps
    most_later = len(events) - 3 * SOON - 2 * len(steps)
    for row in range(len(steps) if len(state.next_jobs) else 0):
        if steps[row].state == STARTING:
            set_out(state, row, steps[row].arrival)
    new = fetched = np.int64(0)
    while not loop.out_of_jobs:
        fetched = min(fetched + 1, new + AHEAD)
        prefetch(steps, fetched)
        if loop.later > most_later:
            return False
        if loop.soon == 0:
            bring_forward(loop, events)
            for place in range(1, loop.soon + 1):  # In a large network these steps have long left the cache.
                prefetch(steps, events[place].word % ROWS)
                prefetch(steps, events[place].word % ROWS + 1)
        if new < len(steps) and (steps[new].state != NEW or steps[new].arrival <= events[loop.soon].time):
            if steps[new].state == NEW:
                set_out(state, new, steps[new].arrival)  # type: ignore[arg-type]
            new += steps[new].length
            continue
        now, word = events[loop.soon].time, events[loop.soon].word
        if now >= horizon:
            break
        loop.soon -= 1
        loop.now = now
        _carry_out(state, structures, word & KINDS, word % ROWS)
    return True
