"""Schedulers, for steps that hold several servers: first come, first fit, and EASY backfill.

Under EASY the first step that does not fit is promised the earliest start that the time requests allow, its shadow
time. A later one may go ahead if it will be over by then, or takes only servers that the first will not need.
"""

import math
from typing import Any

import numpy as np

from ...core.compiled import inlined, part
from .layout import EASY, ENTRY, FCFS, LONGEST, SERVING, UNLIMITED, WAITING, WRAPPING_UP, Records


@inlined
def width_of(step: Any) -> Any:
    return np.int64(math.ceil(step.processors))


@inlined
def _move(ledger: Records, source: Any, target: Any) -> None:
    one, other = ledger[np.uint64(source)], ledger[np.uint64(target)]
    other.time, other.width, other.row = one.time, one.width, one.row


@part
def enter(ledger: Records, steps: Records, pool: Any, ranked: bool, row: int) -> None:
    """A step that is wider than the pool gets all of it, for longer in proportion."""
    step = steps[row]
    if step.processors > pool.servers:
        longer = step.processors / pool.servers
        step.work, step.requested = int(min(step.work * longer, LONGEST)), int(min(step.requested * longer, LONGEST))
        step.processors = pool.servers
    place = pool.waiting_end
    while ranked and place > pool.first_waiting and steps[ledger[place - 1].row].rank > step.rank:
        _move(ledger, place - 1, place)
        place -= 1
    entry = ledger[place]
    entry.time, entry.width, entry.row = step.requested, width_of(step), row
    pool.waiting_end += 1
    pool.narrowest = min(pool.narrowest, entry.width)


@part
def leave(ledger: Records, pool: Any, row: int) -> None:
    """A step has let its servers go."""
    place = pool.first_running
    while ledger[place].row != row:
        place += 1
    pool.busy -= ledger[place].width
    for later in range(place, pool.first_running, -1):
        _move(ledger, later - 1, later)
    pool.first_running += 1


@part
def _start(ledger: Records, pool: Any, place: int, now: int) -> None:
    entry = ledger[place]
    end, at = now + entry.time, pool.running_end
    while at > pool.first_running and ledger[at - 1].time > end:
        _move(ledger, at - 1, at)
        at -= 1
    _move(ledger, place, at)
    ledger[at].time = end
    pool.running_end += 1
    pool.busy += entry.width


@part
def _shadow(ledger: Records, pool: Any, width: int, now: int) -> tuple[int, int]:
    """How long until this many servers are free, and how many more will be. Overdue steps are expected to end now."""
    free, shadow = pool.servers - pool.busy, now
    for place in range(pool.first_running, pool.running_end):
        if free >= width and ledger[place].time > shadow:
            break
        free, shadow = free + ledger[place].width, max(shadow, ledger[place].time)
    return shadow - now, free - width


@part
def choose(ledger: Records, steps: Records, pool: Any, now: int) -> Any:
    """Take those that start now out of the line. They are left between the place returned and its new first."""
    first = pool.first_waiting
    blocked, window, extra, narrowest = False, LONGEST, UNLIMITED, UNLIMITED
    for place in range(first, pool.waiting_end):
        entry, free = ledger[np.uint64(place)], pool.servers - pool.busy
        if free < pool.narrowest:
            return first
        fits = entry.width <= free and (entry.time <= window or entry.width <= extra)
        if blocked and not fits:
            narrowest = min(narrowest, entry.width)
            continue
        waits = steps[entry.row].state == WAITING
        if waits and not fits:
            if pool.scheduler == FCFS:
                return first
            if pool.scheduler == EASY:
                window, extra = _shadow(ledger, pool, entry.width, now)
            blocked, narrowest = True, entry.width
            continue
        if waits:
            extra -= entry.width if entry.time > window else 0
            _start(ledger, pool, place, now)
        row = entry.row
        for later in range(place, pool.first_waiting, -1):
            _move(ledger, later - 1, later)
        ledger[pool.first_waiting].row = row
        pool.first_waiting += 1
    pool.narrowest = narrowest
    return first


def laid_out(steps: Records, stations: Records, pools: Records, lines: Records, tickets: int) -> Records:
    """The ledger of these steps, with room for each to wait once and to run once."""
    scheduled, parts, place = np.flatnonzero(pools["scheduler"]), [np.empty(0, ENTRY)], 0
    at = stations["pool"][steps["station"]] if len(scheduled) else steps["station"]
    for index in scheduled.tolist():
        pool, rows = pools[index], np.flatnonzero(at == index)
        state = steps["state"][rows]
        waiting, running = rows[state == WAITING], rows[(state == SERVING) | (state == WRAPPING_UP)]
        turn = (steps["order"][waiting].astype(np.int64) - tickets).astype(np.int32)  # Tickets wrap round.
        waiting = waiting[np.lexsort((turn, steps["rank"][waiting] * lines[pool["line"]]["ranked"]))]
        running = running[np.argsort(steps["start"][running] + steps["requested"][running], kind="stable")]
        for own, since, first, end in (
            (waiting, 0, "first_waiting", "waiting_end"),
            (running, steps["start"][running], "first_running", "running_end"),
        ):
            parts.append(np.empty(len(rows), ENTRY))
            known = parts[-1][: len(own)]
            known["time"], known["width"] = since + steps["requested"][own], np.ceil(steps["processors"][own])
            known["row"], pool[first], pool[end] = own, place, place + len(own)
            place += len(rows)
    return np.concatenate(parts)
