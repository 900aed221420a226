"""The times between arrivals, in a form that merges."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.intervals import Intervals
from ...visits.trace import Trace, group_rows

ALL = -1  # In place of a class.
_ENDS = 1024  # The arrivals that are kept as they are at each end.
_MOST_STRAYS = 0.005  # Of the arrivals. Leaving out so few moves an SCV by about as little.


class _Middle(NamedTuple):
    """A stretch whose intervals are known only by the sum of their squares."""

    since: int
    until: int
    squares: float


@dataclass(frozen=True, eq=False)
class Interarrivals:
    """A replay's jobs come out as they finish, so the arrivals of one trace mingle with those of the next.

    Their ends are therefore merged one by one. A stray that falls in the other's middle can only be left out.
    """

    ends: Ints
    middle: _Middle | None
    count: int  # Of the arrivals, those in the middle too.
    strays: float = 0  # Infinite where two middles overlapped.

    @staticmethod
    def between(times: Ints, intervals: Intervals, during: tuple[int, int]) -> "Interarrivals | None":
        """Of those sorted times that fall `during` a stretch, if any do. Time outside the intervals is not counted."""
        low, high = times.searchsorted(during).tolist()
        return Interarrivals(*_shortened(intervals.elapsed(times[low:high]), []), high - low) if high > low else None

    def __add__(self, other: "Interarrivals") -> "Interarrivals":
        times = np.sort(np.concatenate([self.ends, other.ends]), kind="stable")
        middles = sorted(each.middle for each in (self, other) if each.middle)
        for since, until, _ in middles:
            times = times[(times <= since) | (times >= until)]
        lost = len(self.ends) + len(other.ends) - len(times)
        strays = math.inf if len(middles) == 2 and middles[0].until > middles[1].since else lost
        count = self.count + other.count - lost
        return Interarrivals(*_shortened(times, middles), count, self.strays + other.strays + strays)

    @property
    def last(self) -> int:
        return int(self.ends[-1])

    @property
    def scv(self) -> float:
        span = float(self.last - self.ends[0])
        if self.count < 3 or not span or self.strays > _MOST_STRAYS * self.count:
            return math.nan
        squares = float(_squares(self.ends, [self.middle] if self.middle else []).sum())
        return max(0.0, squares * (self.count - 1) / span**2 - 1)


def _squares(times: Ints, middles: list[_Middle]) -> Floats:
    """Of each interval. One that spans a middle has that one's sum."""
    squares = np.subtract(times[1:], times[:-1], out=np.empty(len(times) - 1))
    squares *= squares
    for since, until, own in middles:
        if since < min(until, times[-1]):
            squares[times.searchsorted(since, "right") - 1] = own
    return squares


def _shortened(times: Ints, middles: list[_Middle]) -> tuple[Ints, _Middle | None]:
    if len(times) <= 2 * _ENDS and not middles:
        return times, None
    squares = float(_squares(times, middles)[_ENDS - 1 : 1 - _ENDS].sum())
    return np.append(times[:_ENDS], times[-_ENDS:]), _Middle(int(times[_ENDS - 1]), int(times[-_ENDS]), squares)


def _by_code(
    times: Ints, code: Ints, codes: int, intervals: Intervals, during: tuple[int, int]
) -> dict[int, Interarrivals]:
    rows, bounds = group_rows(code, codes)
    ordered = (
        (at, np.sort(times[rows[bounds[at] : bounds[at + 1]]])) for at in np.flatnonzero(np.diff(bounds)).tolist()
    )
    return {at: found for at, own in ordered if (found := Interarrivals.between(own, intervals, during))}


def interarrivals_of(
    trace: Trace, intervals: Intervals, during: tuple[int, int],
    *, external: bool = False, by_station: dict[int, Interarrivals] | None = None,
) -> dict[tuple[int, int], Interarrivals]:  # fmt: skip
    """By station and class, and by station and ALL. The latter may be known already."""
    stations, classes = len(trace.names.stations), len(trace.names.classes)
    times, station = (trace.began, trace.station[trace.first[:-1]]) if external else (trace.arrival, trace.station)
    by_station = _by_code(times, station, stations, intervals, during) if by_station is None else by_station
    found = {(code, ALL): each for code, each in by_station.items()}
    if classes == 1:
        return found | {(code, 0): each for (code, _), each in found.items()}
    cell = station * np.int32(classes) + (trace.job_class if external else trace.per_visit(trace.job_class))
    return found | {
        divmod(code, classes): each
        for code, each in _by_code(times, cell, stations * classes, intervals, during).items()
    }
