"""Wrap-up time and shifts, from what each named server did between its visits.

A server that stays idle while someone waits is not available. Briefly after a visit, that is wrap-up; otherwise the
server is away.
"""

from dataclasses import dataclass

import numpy as np

from ...core import timetable
from ...core.arrays import Floats, Ints
from ...core.distributions import Distribution
from ...core.intervals import Intervals
from ...core.units import NS
from ...visits.trace import ABANDONED, NEVER, Trace
from . import censored
from .queueing import left_queue

_NAMED = 0.9  # Ids tell nothing unless this share of visits have one,
_OVERLAPPING = 0.05  # and no more than this share overlap another of the same server.
_WAITED = 0.001  # A closed stretch with a queue for more of its length than this was really closed.
_FEWEST_GAPS = 30
_FENCE = 8  # A pause longer than both this many median pauses and a mean service time is a break.
_LONG_IDLE = 10  # With nobody waiting, this many typical idle spells in a row mean that the server has gone.


@dataclass(frozen=True)
class Gaps:
    """From the end of each named visit to the start of that server's next, and the time before its first."""

    opened: Ints  # -NEVER before a server's first visit.
    closed: Ints  # NEVER after its last.
    queue: Intervals  # When anyone was waiting.
    mean_service: float  # Nanoseconds.

    def queue_ends(self, times: Ints) -> tuple[Ints, Ints]:
        """The first moment with a queue from each time on, and when that queue ends."""
        pairs = np.vstack([self.queue.pairs, [[NEVER, NEVER]]])
        spell = pairs[np.searchsorted(pairs[:-1, 1], times, side="right")]
        return np.maximum(spell[:, 0], times), spell[:, 1]

    def last_queue(self, times: Ints) -> Ints:
        """The last moment with a queue up to each time."""
        ends = np.append(-NEVER, self.queue.pairs[:, 1])
        return np.asarray(np.minimum(ends[np.searchsorted(self.queue.pairs[:, 0], times)], times))


def gaps_of(trace: Trace, stations: tuple[int, ...], tick: int) -> Gaps | None:
    """None where the ids do not name servers that do one job at a time."""
    if trace.server is None:
        return None
    rows = np.concatenate([trace.rows_at(station) for station in stations])
    served = rows[trace.outcome[rows] < ABANDONED]
    named = served[trace.server[served] >= 0]
    if len(named) < max(2, _NAMED * len(served)):
        return None
    named = named[np.lexsort((trace.start[named], trace.server[named]))]
    start, end = trace.start[named], trace.end[named]
    same = trace.server[named[1:]] == trace.server[named[:-1]]
    if np.mean(same & (start[1:] < end[:-1] - 2 * tick)) > _OVERLAPPING:
        return None
    firsts = start[np.append(True, ~same)]
    closed = np.append(np.where(same, np.maximum(start[1:], end[:-1]), NEVER), NEVER)
    waits = np.column_stack([trace.arrival[rows], left_queue(trace, rows)])
    queue = Intervals.of(waits[waits[:, 1] - waits[:, 0] > 2 * tick])
    opened = np.concatenate([np.full(len(firsts), -NEVER), end])
    return Gaps(opened, np.concatenate([firsts, closed]), queue, float(np.mean(end - start)))


def wrap_up(gaps: Gaps, tick: int) -> tuple[Distribution | None, int]:
    """The pause after a visit, and the nanoseconds beyond which a pause is a break.

    A pause shows only while someone waits, so it is censored where the queue empties first.
    """
    begins, empties = gaps.queue_ends(gaps.opened - 1)
    seen = (gaps.opened > -NEVER) & (begins < gaps.opened)
    ended = (gaps.closed <= empties)[seen]
    pauses = (np.minimum(gaps.closed, empties)[seen] - gaps.opened[seen]) / NS
    if ended.sum() < _FEWEST_GAPS:
        return None, 2 * tick
    at, lasting = censored.survival(pauses, ended)
    median = at[min(int(np.searchsorted(-lasting, -0.5)), len(at) - 1)]
    if median * NS <= tick:
        return None, 2 * tick
    fence = max(_FENCE * median, gaps.mean_service / NS)
    brief = at <= fence
    shares = np.arange(0.5, 100) / 100 * (1 - lasting[brief][-1])
    values = at[np.searchsorted(1 - lasting, shares)]
    return Distribution.model_validate({"values": [float(f"{value:.4g}") for value in values]}), int(fence * NS)


def absences(gaps: Gaps, fence: int, pause: float) -> tuple[Ints, Ints]:
    """When servers came on duty and when they went off, given a mean wrap-up of `pause` seconds."""
    opened, closed = gaps.opened, gaps.closed
    inner = (opened > -NEVER) & (closed < NEVER)
    last = gaps.last_queue(closed)
    missed = inner & (last > opened + fence)
    idle = (closed - opened)[inner & ~missed & (last < closed)]
    typical = int(np.median(idle)) if len(idle) else 0
    away = ~inner | missed | (closed - opened > _LONG_IDLE * max(typical, gaps.mean_service))

    # It left at some time between its wrap-up and the first queue it missed, and came back likewise.
    goes, comes = away & (opened > -NEVER), away & (closed < NEVER)
    free = np.minimum(opened[goes] + int(pause * NS), closed[goes])
    off = free + np.minimum((np.minimum(gaps.queue_ends(free)[0], closed[goes]) - free) // 2, typical)
    if pause:
        # Drawn wrap-up times put a replay out of step with the log. A shift then ends in the middle of visits, and
        # if all servers are busy the one to go stays until the first of them ends. It is let go that much sooner.
        starts, ends = np.sort(closed[closed < NEVER]), np.sort(opened[opened > -NEVER])
        serving = np.searchsorted(starts, off, side="right") - np.searchsorted(ends, off, side="right")
        off = off - np.where(gaps.queue.holds(off), gaps.mean_service / (serving + 1), 0).astype(np.int64)
    since = np.maximum(np.maximum(last, opened)[comes], closed[comes] - 2 * typical)
    return closed[comes] - (closed[comes] - since) // 2, off


def schedule(
    on: Ints, off: Ints, queue: Intervals, intervals: Intervals, zone: str
) -> tuple[dict[str, float], dict[str, float], Floats]:
    """The servers on duty as a dated timetable; the same with overtime; and the share of the time at each count.

    Where the last server left and nobody waited for the next, the log does not show that it had to leave. With
    overtime the shift's mean number stay, so that under more load the day's last jobs do not wait overnight.
    """
    times, place = np.unique(
        np.concatenate([[intervals.start], on, off]).clip(intervals.start) // 1000 * 1000, return_inverse=True
    )
    counts = np.cumsum(np.bincount(place, np.concatenate([[0], np.ones(len(on)), -np.ones(len(off))]))).clip(0)
    # The log's end is not the end of the shift: those on duty shortly before it stay for what is still queued.
    closing = max(1, int(np.searchsorted(times, on.max(), side="right")), int(counts.argmax()) + 1)
    closing += int(np.argmax(np.append(counts[closing:], 0) == 0))
    times, counts = times[:closing], counts[:closing]
    lengths = np.diff(intervals.elapsed(np.append(times, intervals.end).clip(intervals.start, intervals.end)))
    closed = counts == 0
    spell = np.cumsum(closed) - closed  # Each closed stretch ends the spell before it.
    usual = np.bincount(spell, counts * lengths) / np.maximum(np.bincount(spell, lengths * ~closed), 1)
    waited = (
        np.diff(queue.elapsed(np.append(times, intervals.end).clip(queue.start, queue.end)))
        if len(queue.pairs)
        else 0 * lengths
    )
    staying = np.where(closed & (waited <= _WAITED * lengths), usual[spell].round(), counts)

    def table(levels: Floats) -> dict[str, float]:
        steps = np.append(True, np.diff(levels) != 0)
        keys = (timetable.local(time, zone).isoformat() for time in times[steps].tolist())
        return dict(zip(keys, levels[steps].tolist(), strict=True))

    return table(counts), table(staying), np.bincount(counts.astype(int), lengths) / lengths.sum()
