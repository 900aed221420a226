"""Who goes where: a dispatcher's replica, a pool's next line, and the server for it."""

from typing import Any

from ...core.compiled import inlined, part
from ...core.draws import uniform_at
from .layout import LEAST_CONNECTIONS, NOBODY, RANDOM, Records, State, Structures
from .lines import came_before, first_waiting, goes_before


@part
def dispatch(pools: Records, first: int, key: int) -> Any:
    """Replicas that are equally busy take turns."""
    dispatcher = pools[first]
    count, turn = dispatcher.replicas, dispatcher.turn
    if count == 1:
        return first
    dispatcher.turn += 1
    if dispatcher.dispatch == RANDOM:
        return first + int(uniform_at(key + first, turn) * count)
    chosen = first + turn % count
    if dispatcher.dispatch == LEAST_CONNECTIONS:
        for offset in range(1, count):
            other = first + (turn + offset) % count
            if pools[other].busy + pools[other].waiting < pools[chosen].busy + pools[chosen].waiting:
                chosen = other
    return chosen


@part
def longest_idle(structures: Structures, pool: Any, line: Any) -> Any:
    """Of the idle servers that can serve this line."""
    chosen = NOBODY
    for group in range(pool.groups):
        server = structures.groups[pool.group + group].first_idle
        if server == NOBODY or not structures.able[line.able + group]:
            continue
        if chosen == NOBODY or structures.servers[server].idle_since < structures.servers[chosen].idle_since:
            chosen = server
    return chosen


@part
def next_line(state: State, structures: Structures, pool: Any) -> Any:
    """Of the lines that can be served now, the one whose first step goes before the others'."""
    chosen = first = NOBODY
    for index in range(pool.line, pool.line + pool.lines):
        line = state.lines[index]
        if line.waiting < line.batch and not line.ripe:
            continue
        if pool.groups and longest_idle(structures, pool, line) == NOBODY:
            continue
        row = first_waiting(state.steps, line)
        step, best = state.steps[row], state.steps[first]
        if chosen == NOBODY or (goes_before(step, best) if line.ranked else came_before(step, best)):
            chosen, first = index, row
    return chosen


@inlined
def take_server(structures: Structures, server: int) -> None:
    """It is the first that is idle in its group."""
    structures.groups[structures.servers[server].group].first_idle = structures.servers[server].next_idle


@inlined
def return_server(structures: Structures, server: int, now: int) -> None:
    own = structures.servers[server]
    group = structures.groups[own.group]
    own.idle_since, own.next_idle = now, NOBODY
    if group.first_idle == NOBODY:
        group.first_idle = server
    else:
        structures.servers[group.last_idle].next_idle = server
    group.last_idle = server
