"""The stretches of time that a log speaks for, and the windows that divide them."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats, Ints
from .timetable import local
from .units import DAY, HOUR, NS, WEEK

_DAYS_AVERAGED = 3
_WIDTHS = [
    *(step * 10**power for power in range(3, 9) for step in (1, 2, 5)),
    *(seconds * NS for seconds in (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)),
    *(seconds * NS for seconds in (HOUR, 2 * HOUR, 4 * HOUR, 12 * HOUR, DAY, WEEK, 4 * WEEK, 52 * WEEK)),
]


def round_width(at_least: float) -> int:
    """The shortest window length in nanoseconds, of those that people use, that is this long."""
    return next((width for width in _WIDTHS if width >= at_least), _WIDTHS[-1])


@dataclass(frozen=True)
class Intervals:
    """Half-open stretches in nanoseconds, in order and apart."""

    pairs: Ints  # One row of (start, end) each.

    @staticmethod
    def of(pairs: "Ints | list[tuple[int, int]]") -> "Intervals":
        """The union of any stretches."""
        table = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        table = table[table[:, 1] > table[:, 0]]
        if not len(table):
            return Intervals(table)
        table = table[np.argsort(table[:, 0])]
        reach = np.maximum.accumulate(table[:, 1])
        opens = np.flatnonzero(np.append(True, table[1:, 0] > reach[:-1]))
        return Intervals(np.column_stack([table[opens, 0], reach[np.append(opens[1:], len(table)) - 1]]))

    @property
    def start(self) -> int:
        return int(self.pairs[0, 0])

    @property
    def end(self) -> int:
        return int(self.pairs[-1, 1])

    @cached_property
    def _before(self) -> Ints:
        return np.append(0, np.cumsum(self.pairs[:, 1] - self.pairs[:, 0]))

    @property
    def seconds(self) -> float:
        return int(self._before[-1]) / NS

    def holds(self, times: Ints) -> Bools:
        return np.asarray(np.searchsorted(self.pairs.ravel(), times, side="right") % 2 == 1)

    def clip(self, start: int, end: int) -> "Intervals":
        return Intervals.of(np.clip(self.pairs, start, end))

    def without(self, other: "Intervals") -> "Intervals":
        edges = np.unique(np.concatenate([self.pairs.ravel(), other.pairs.ravel()]))
        kept = self.holds(edges[:-1]) & ~other.holds(edges[:-1])
        return Intervals.of(np.column_stack([edges[:-1], edges[1:]])[kept])

    def elapsed(self, times: Ints) -> Ints:
        """Times on a clock that starts with the first interval and stands still between intervals."""
        if len(self.pairs) == 1:
            return times - self.start
        span = np.maximum(np.searchsorted(self.pairs[:, 0], times, side="right") - 1, 0)
        limit = np.append(self.pairs[:-1, 1], np.iinfo(np.int64).max)[span]
        return np.asarray(self._before[span] + np.minimum(times, limit) - self.pairs[span, 0])

    def real(self, elapsed: Ints) -> Ints:
        """The inverse of `elapsed`."""
        span = np.searchsorted(self._before[1:-1], elapsed, side="right")
        return np.asarray(self.pairs[span, 0] + elapsed - self._before[span])


@dataclass(frozen=True)
class Grid:
    """Windows of one length, on the local clock's round times. Only those that touch the intervals exist."""

    intervals: Intervals
    width: int
    starts: Ints

    @staticmethod
    def over(intervals: Intervals, width: int, zone: str) -> "Grid":
        offset = (local(intervals.start, zone).utcoffset() or timedelta()) // timedelta(seconds=1) * NS
        numbers = [np.arange((a + offset) // width, (b - 1 + offset) // width + 1) for a, b in intervals.pairs.tolist()]
        return Grid(intervals, width, np.unique(np.concatenate(numbers)) * width - offset)

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def edges(self) -> Ints:
        """Each window's start, then the last one's end, on the intervals' own clock."""
        inside = np.clip(np.append(self.starts, self.starts[-1] + self.width), self.intervals.start, self.intervals.end)
        return self.intervals.elapsed(inside)

    @property
    def seconds(self) -> Floats:
        """How much of each window the intervals cover."""
        return np.diff(self.edges) / NS

    @property
    def bounds(self) -> tuple[Ints, Ints]:
        """Each window's start and end, the outer two cut to the intervals."""
        return np.maximum(self.starts, self.intervals.start), np.minimum(self.starts + self.width, self.intervals.end)

    @property
    def whole(self) -> Bools:
        """The windows that are at least half covered; rates in the others are noisy."""
        return np.asarray(self.seconds >= self.seconds.max() / 2)

    def index(self, times: Ints) -> Ints:
        """The window of each time. A time in no window belongs to the one before."""
        return np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)

    def hours_of_week(self, zone: str) -> Ints:
        """The local hour in which each window starts, counted from Monday's midnight."""
        if zone not in self._hours:
            moments = (local(start, zone) for start in self.starts.tolist())
            self._hours[zone] = np.array([moment.weekday() * 24 + moment.hour for moment in moments])
        return self._hours[zone]

    @cached_property
    def _hours(self) -> dict[str, Ints]:
        return {}

    def peak(self, load: Floats, servers: Floats, zone: str) -> Floats:
        """For each row, the load per server in the busiest window; over several days, in the mean day's busiest hour.

        The highest of hundreds of windows would be mostly chance. Windows that are mostly closed are left out.
        """
        seconds = self.seconds * self.whole
        if self.intervals.end - self.intervals.start >= _DAYS_AVERAGED * DAY * NS and self.width <= HOUR * NS:
            weights = np.equal.outer(self.hours_of_week(zone) % 24, np.arange(24)) * seconds[:, None]
            seconds = weights.sum(axis=0)
            load, servers = (np.minimum(each, 1e18) @ weights / np.maximum(seconds, 1e-9) for each in (load, servers))
        counted = (seconds > 0) & (servers >= 0.5)
        return np.asarray(np.divide(load, servers, out=np.zeros_like(load), where=counted).max(axis=1))

    def part(self, windows: Bools) -> Intervals:
        """The time covered in the chosen windows."""
        rest = self.starts[~windows]
        return self.intervals.without(Intervals.of(np.column_stack([rest, rest + self.width])))
