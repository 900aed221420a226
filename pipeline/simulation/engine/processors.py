"""Steps that run side by side at a pace which depends on their number.

All that run at one processor gain work alike, so one clock of attained work serves for them all.
"""

from typing import Any

from ...core.arrays import Floats
from ...core.compiled import inlined, part
from ...visits.trace import NEVER
from .agenda import schedule
from .layout import LONGEST, SHARE, State, Structures
from .lines import join, take_first


@part
def _pace(processor: Any, speeds: Floats) -> Any:
    """The work that each running step gets in a unit of time."""
    running = processor.running
    if processor.speeds_count:
        listed = min(running, processor.speeds_count)
        return speeds[processor.speeds_from + listed - 1] / (running if processor.levels_off else listed)
    return min(1.0, processor.cores / running) / (1 + processor.contention * (running - 1))


@inlined
def _catch_up(processor: Any, speeds: Floats, now: int) -> None:
    if processor.running:
        processor.attained += int((now - processor.updated) * _pace(processor, speeds) + 0.5)
    else:
        processor.attained = 0
    processor.updated = now


@part
def _plan(state: State, structures: Structures, index: int) -> None:
    """Schedule the next completion. The one scheduled before stays behind, and is known by not being `due`."""
    loop, processor = state.loops[0], structures.processors[index]
    processor.due = NEVER
    if processor.running and processor.cores:
        left = max(0, state.steps[state.lines[processor.line].head].rank - processor.attained)
        processor.due = loop.now + int(min(left / _pace(processor, structures.speeds) + 0.5, LONGEST))
        schedule(loop, state.events, processor.due, SHARE + index)


@part
def add_running(state: State, structures: Structures, index: int, row: int, work: int) -> None:
    processor = structures.processors[index]
    _catch_up(processor, structures.speeds, state.loops[0].now)
    state.steps[row].rank = processor.attained + work
    join(state.steps, state.lines[processor.line], row)
    processor.running += 1
    _plan(state, structures, index)


@part
def take_finished(state: State, structures: Structures, index: int) -> Any:
    processor = structures.processors[index]
    _catch_up(processor, structures.speeds, state.loops[0].now)
    row = take_first(state.steps, state.lines[processor.line])
    processor.attained = max(processor.attained, state.steps[row].rank)
    processor.running -= 1
    _plan(state, structures, index)
    return row


@part
def set_cores(state: State, structures: Structures, index: int, cores: int) -> None:
    processor = structures.processors[index]
    _catch_up(processor, structures.speeds, state.loops[0].now)
    processor.cores = cores
    _plan(state, structures, index)
