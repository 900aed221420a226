"""What follows a step: its job's next steps, its user's next job, or its client's retry."""

from typing import Any

import numpy as np

from ...core.compiled import part
from ...visits.trace import ABANDONED, FAILED, REJECTED, SERVED
from .agenda import schedule
from .layout import (
    ARRIVE,
    BLOCKED,
    COMING,
    GIVE_UP,
    NOBODY,
    ON_ARRIVAL,
    POOLED,
    ROWS,
    WAITING,
    WRAPPING_UP,
    Records,
    State,
    Structures,
)


@part
def unblock(loop: Any, events: Any, stations: Records, steps: Records, row: int, time: int) -> None:
    """One of the events that this step waits for happens at `time`. With the last, it sets out."""
    while True:
        step = steps[row]
        step.arrival = max(step.arrival, time)
        step.blockers -= 1
        if step.blockers > 0:
            return
        step.state, step.arrival = COMING, step.arrival + step.gap
        pickup = 0 if step.inner or step.outcome > REJECTED else stations[step.station].pickup
        schedule(loop, events, step.arrival + pickup, ARRIVE + step.order * ROWS + row)
        if step.overlap != ON_ARRIVAL:
            return
        row, time = row + 1, step.arrival


@part
def set_out(state: State, row: int, time: int) -> None:
    unblock(state.loops[0], state.events, state.stations, state.steps, row, time)


@part
def _is_answered(steps: Records, head: int) -> bool:
    row = head
    while row < head + steps[head].length and steps[row].state <= WRAPPING_UP:
        row += 1
    return bool(row == head + steps[head].length)


@part
def _next_job(state: State, population: int) -> None:
    """A user thinks, and then sends the next job that is pooled for its population."""
    steps, loop = state.steps, state.loops[0]
    job = row = state.next_jobs[population]
    row += steps[row].length
    while row < len(steps) and (steps[row].state != POOLED or steps[row].population != population):
        row += steps[row].length
    state.next_jobs[population] = row
    loop.out_of_jobs = row == len(steps)
    set_out(state, job, loop.now)


@part
def move_on(state: State, structures: Structures | None, row: int) -> None:
    """A step has ended, served or not."""
    steps, now = state.steps, state.loops[0].now
    step = steps[row]
    step.end = now
    edge = np.int64(step.follower if step.outcome < ABANDONED else step.fallback)
    following = row
    while edge:
        following += edge  # type: ignore[assignment]
        set_out(state, following, now)
        edge = np.int64(0 if structures is None else steps[following].beside)
    if step.population != NOBODY and (following == row or steps[following].state == BLOCKED):
        while not steps[row].length:
            row -= 1
        if _is_answered(steps, row):
            _next_job(state, step.population)


@part
def time_out(state: State, head: int) -> None:
    """The client stops waiting for this job, unless it has what it waited for."""
    steps, loop = state.steps, state.loops[0]
    first, station = steps[head], state.stations[steps[head].station]
    if first.state != WAITING if station.times_wait else _is_answered(steps, head):
        return
    population, stop = first.population, head + first.length
    if first.outcome == SERVED:
        first.outcome = FAILED
    for row in range(head, stop):
        step = steps[row]
        step.population = NOBODY
        if station.drops_stale and step.state == WAITING:
            schedule(loop, state.events, loop.now, GIVE_UP + row)
        elif station.drops_stale and step.state in (BLOCKED, COMING) and step.outcome < ABANDONED and not step.inner:
            step.outcome = ABANDONED
    if first.retried:
        set_out(state, stop, loop.now)
    elif population != NOBODY:
        _next_job(state, population)
