"""Lines of steps, linked through their own rows, so that no line can run out of room.

A ranked line is a skew heap. A line in order of arrival is a chain of `left` links, which is such a heap too.
"""

from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import compiled_in_place, inlined, part
from .layout import NOBODY, WAITING, Records


@inlined
def came_before(step: Any, other: Any) -> Any:
    """Tickets wrap round, so they are compared by their difference."""
    return np.int32(step.order - other.order) < 0


@inlined
def goes_before(step: Any, other: Any) -> Any:
    return step.rank < other.rank or (step.rank == other.rank and came_before(step, other))


@part
def _merge(steps: Records, one: int, other: int) -> int:
    if one == NOBODY:
        return other
    if goes_before(steps[other], steps[one]):
        one, other = other, one
    root = one
    while other != NOBODY:
        lower = np.int64(steps[one].right)
        if lower == NOBODY or goes_before(steps[other], steps[lower]):
            lower, other = other, lower  # type: ignore[assignment]
        steps[one].right, steps[one].left = steps[one].left, lower
        one = lower  # type: ignore[assignment]
    return root


@inlined
def _append(steps: Records, line: Any, row: int) -> None:
    steps[row].left = steps[row].right = NOBODY
    if line.head == NOBODY:
        line.head = row
    else:
        steps[line.tail].left = row
    line.tail = row


@inlined
def join(steps: Records, line: Any, row: int) -> None:
    if line.ranked:
        steps[row].left = steps[row].right = NOBODY
        line.head = _merge(steps, line.head, row)
    else:
        _append(steps, line, row)


@inlined
def take_first(steps: Records, line: Any) -> Any:
    row = line.head
    left, right = np.int64(steps[row].left), np.int64(steps[row].right)
    line.head = left if right == NOBODY else _merge(steps, left, right)  # type: ignore[arg-type]
    return row


@inlined
def first_waiting(steps: Records, line: Any) -> Any:
    """For a line in which somebody is."""
    while steps[line.head].state != WAITING:
        take_first(steps, line)
    return line.head


@compiled_in_place
def relink(lines: Records, before: Records, after: Records, new_rows: Ints) -> None:
    """Line up the same steps in their new rows. Those that have none had left already."""
    for index in range(len(lines)):
        line = lines[index]
        head = tail = NOBODY
        while line.head != NOBODY:
            row = new_rows[take_first(before, line)]
            if row == NOBODY:
                continue
            after[row].left = after[row].right = NOBODY
            if head == NOBODY:
                head = row
            else:
                after[tail].left = row
            tail = row
        line.head, line.tail = head, tail
