"""What a station's queue does with those in it: who goes first, who gives up, and who is turned away."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.distributions import Distribution
from ...core.units import NS
from ...visits.trace import ABANDONED, MISSING, REJECTED, Trace
from . import censored

_MOST_LEVELS = 24
_FEWEST_EVENTS = 10
_ONE_SIDED = 5  # Under priority, overtaking goes one way this many times as often as the other.
_FULL = 0.8  # This share of rejections must find the same queue for a waiting room to explain them.


def left_queue(trace: Trace, rows: Ints) -> Ints:
    return np.where(trace.start[rows] == MISSING, trace.end[rows], trace.start[rows])


def patience(trace: Trace, station: int, pickup: float = 0) -> Distribution | None:
    """Those who were served show only that they would have waited as long as they did."""
    rows = trace.rows_at(station)
    rows = rows[trace.outcome[rows] != REJECTED]
    gave_up = trace.outcome[rows] == ABANDONED
    if gave_up.sum() < _FEWEST_EVENTS:
        return None
    waits = np.maximum((left_queue(trace, rows) - trace.arrival[rows]) / NS - pickup, 0)
    queued = gave_up | (waits > 0)
    return censored.distribution(waits[queued], gave_up[queued])


def waiting_room(trace: Trace, station: int) -> int | None:
    """The queue that rejected jobs found, if it was the same nearly every time and was never exceeded."""
    rows = trace.rows_at(station)
    rejected = trace.outcome[rows] == REJECTED
    if rejected.sum() < _FEWEST_EVENTS:
        return None
    joined, left = np.sort(trace.arrival[rows[~rejected]]), np.sort(left_queue(trace, rows[~rejected]))

    def queue_at(times: Ints) -> Ints:
        return np.searchsorted(joined, times, side="right") - np.searchsorted(left, times, side="right")

    found = np.bincount(queue_at(trace.arrival[rows[rejected]]))
    room = int(found.argmax())
    return room if found[room] >= _FULL * found.sum() and np.mean(queue_at(joined) > room) < 0.01 else None


def ranks(trace: Trace, level: Floats | Ints, lines: list[tuple[Ints, int]]) -> tuple[set[int], dict[float, float]]:
    """The lines in which some levels overtake others, and each level's rank: how many it goes ahead of.

    A line is given by its rows, and by the time within which its order means nothing.
    """
    levels, code = np.unique(level, return_inverse=True)
    if not 1 < len(levels) <= _MOST_LEVELS:
        return set(), {}
    found, total = set(), np.zeros((len(levels), len(levels)))
    for line, (rows, tick) in enumerate(lines):
        rows = rows[np.argsort(trace.arrival[rows], kind="stable")]
        left, own, served = left_queue(trace, rows), code[rows], trace.outcome[rows] < ABANDONED
        overtakes = np.zeros_like(total)
        for other in np.unique(own).tolist():
            # A visit overtakes a level if someone of it, who came earlier, is still waiting when it starts.
            last_out = np.maximum.accumulate(np.where(own == other, left, MISSING))
            overtakes[:, other] = np.bincount(own[served & (last_out > left + 2 * tick)], minlength=len(levels))
        if _ahead(overtakes).any():
            found.add(line)
            total += overtakes
    # A rare level may never meet another in the queue, so going ahead is taken to be transitive.
    ahead = np.linalg.matrix_power(_ahead(total) + np.eye(len(levels)), len(levels)) > 0
    return found, dict(zip(levels.tolist(), (ahead.sum(axis=1) - 1.0).tolist(), strict=True))


def _ahead(overtakes: Floats) -> np.ndarray:
    return np.asarray(overtakes > _FEWEST_EVENTS + _ONE_SIDED * overtakes.T)
