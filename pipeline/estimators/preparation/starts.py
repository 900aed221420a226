"""When service began, for logs that give only an arrival and an end."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled, inlined
from ...results.evidence import Assumption
from ...visits.trace import MISSING, NEVER

FIRST_COME = "first come, first served"

_MAX_EARLY = 0.02  # Of the visits that queued. One server too few among m makes about 1 / m of them early.
_MAX_STRETCH = 1.5
_FEWEST_COMPARED = 100


@dataclass(frozen=True)
class Consistency:
    """How well a log agrees with first-come-first-served at the number of servers given."""

    visits: int = 0  # Those that ended.
    queued: int = 0  # Those that found every server busy.
    early: int = 0  # Those that ended, by more than rounding, before any server can have been free for them.
    queued_service: float = 0  # Recovered nanoseconds, added up over the visits that queued
    direct_service: float = 0  # and over the others.

    def __add__(self, other: "Consistency") -> "Consistency":
        return Consistency(*(one + another for one, another in zip(astuple(self), astuple(other), strict=True)))

    @property
    def early_share(self) -> float:
        """Above 0 where there are more servers than given, or jobs overtake each other."""
        return self.early / self.queued if self.queued else 0.0

    @property
    def stretch(self) -> float:
        """The mean service of visits that queued over that of the others. Too many servers leave waiting in it."""
        direct = self.visits - self.queued
        if min(direct, self.queued) < _FEWEST_COMPARED or not self.direct_service:
            return math.nan
        return (self.queued_service / self.queued) / (self.direct_service / direct)

    @property
    def holds(self) -> bool | None:
        """None where nobody queued, since any larger number of servers would then fit as well."""
        if not self.queued:
            return None
        return self.early_share <= _MAX_EARLY and not self.stretch > _MAX_STRETCH

    def assumption(self, name: str, servers: int) -> Assumption:
        given = f"{servers} server{'s' * (servers != 1)}"
        if self.holds is None:
            detail = f"no visit ever found all of its {given} busy, so the log cannot confirm that number"
        elif self.holds:
            detail = f"the order in which visits ended fits {given} taking jobs in order of arrival"
        elif self.early_share > _MAX_EARLY:
            detail = (
                f"{self.early_share:.0%} of the visits that would have queued for {given} ended before their turn. "
                "It has more servers, shares them among all jobs present, or lets some jobs go first, so the "
                'recovered waits are doubtful. Check the number, or set discipline = "processor_sharing"'
            )
        else:
            detail = (
                f"with {given}, visits that queued seem to take {self.stretch:.1f} times as long to serve as the "
                "others. It has fewer servers or slows under load, so the recovered waits are too short. Check "
                "the number"
            )
        return Assumption(name=FIRST_COME, holds=self.holds, detail=f"{name}: {detail}.")


@dataclass(frozen=True, eq=False)
class Recovery:
    start: Ints
    consistency: Consistency


def fcfs_starts(arrival: Ints, end: Ints, servers: int, resolution_ns: int) -> Recovery:
    """The starts of one station's visits, which are in order of arrival. An end may be NEVER.

    A visit starts on arrival or, if later, at the earliest of the `servers` latest ends among earlier arrivals.
    """
    free = np.full(max(1, min(servers, len(arrival))), MISSING)
    # An end is often a rounded stamp plus a rounded duration, so two of them can be two ticks out.
    start, sums = _recover(arrival, end, _serving_order(arrival, end), free, 2 * resolution_ns)
    return Recovery(start, Consistency(*sums))


def shared_work(arrival: Ints, end: Ints, speeds: Floats) -> Ints:
    """Each visit's work in nanoseconds under processor sharing; MISSING where its end is NEVER.

    The visits are in order of arrival. With n present, speeds[n - 1] seconds of work are done each second, in
    equal shares. The last speed holds beyond.
    """
    return _share(arrival, end, np.asarray(speeds, float))


@compiled
def _serving_order(arrival: Ints, end: Ints) -> Ints:
    """Visits that arrive together go in order of their ends: if any order fits the log, that one does."""
    order = np.arange(len(arrival))
    first = 0
    for row in range(1, len(arrival) + 1):
        if row < len(arrival) and arrival[row] == arrival[first]:
            continue
        if row - first > 32:
            order[first:row] = first + np.argsort(end[first:row], kind="mergesort")
        else:  # Insertion, which allocates nothing.
            for each in range(first + 1, row):
                place = each
                while place > first and end[order[place - 1]] > end[each]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = each
        first = row
    return order


@compiled
def _recover(
    arrival: Ints, end: Ints, order: Ints, free: Ints, tolerance: int
) -> tuple[Ints, tuple[int, int, int, float, float]]:
    """The starts and Consistency's sums. `free` is a heap of the latest ends, which this updates."""
    start = np.empty(len(arrival), np.int64)
    ended = queued = early = 0
    queued_service = direct_service = 0.0
    for row in order:
        turn = max(arrival[row], free[0])
        start[row] = min(turn, end[row])
        if end[row] != NEVER:
            ended += 1
            if turn > arrival[row]:
                queued += 1
                early += turn - tolerance > end[row]
                queued_service += end[row] - start[row]
            else:
                direct_service += end[row] - start[row]
        if end[row] > free[0]:
            place = 0
            while 2 * place + 1 < len(free):
                child = 2 * place + 1
                child += child + 1 < len(free) and free[child + 1] < free[child]
                if free[child] >= end[row]:
                    break
                free[place] = free[child]
                place = child
            free[place] = end[row]
    return start, (ended, queued, early, queued_service, direct_service)


@inlined
def _rise(ends: Ints, rows: Ints, place: int, end: int, row: int) -> None:
    """Put a visit into a heap of visits by their ends, from the vacant leaf `place` upwards."""
    while place and ends[(place - 1) // 2] > end:
        parent = (place - 1) // 2
        ends[place], rows[place] = ends[parent], rows[parent]
        place = parent
    ends[place], rows[place] = end, row


@compiled
def _share(arrival: Ints, end: Ints, speeds: Floats) -> Ints:
    work = np.empty(len(arrival), np.int64)  # Until a visit ends, this holds `received` as it was on arrival.
    ends, rows = np.empty(len(arrival), np.int64), np.empty(len(arrival), np.int64)
    received = 0.0  # The work that a job present since the station was last empty would have had.
    now = present = row = 0
    while row < len(arrival) or (present and ends[0] != NEVER):
        leaves = present > 0 and (row == len(arrival) or ends[0] <= arrival[row])
        instant = ends[0] if leaves else arrival[row]
        received = received + (instant - now) * (speeds[min(present, len(speeds)) - 1] / present) if present else 0.0
        now = instant
        if leaves:
            work[rows[0]] = min(np.int64(received + 0.5) - work[rows[0]], now - arrival[rows[0]])
            present -= 1
            place = 0
            while 2 * place + 1 < present:  # The gap sinks to a leaf, where the last visit joins again.
                child = 2 * place + 1
                child += ends[child + 1] < ends[child]
                ends[place], rows[place] = ends[child], rows[child]
                place = child
            _rise(ends, rows, place, ends[present], rows[present])
        else:
            work[row] = np.int64(received + 0.5)
            _rise(ends, rows, present, end[row], row)
            present += 1
            row += 1
    work[rows[:present]] = MISSING
    return work
