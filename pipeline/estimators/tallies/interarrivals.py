"""The times between arrivals, in a form that merges."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Ints
from ...core.intervals import Intervals
from ...visits.trace import Trace, group_rows

ALL = -1  # In place of a class.


@dataclass(frozen=True)
class Interarrivals:
    first: int
    last: int
    count: int
    squares: float

    @staticmethod
    def between(times: Ints, intervals: Intervals, during: tuple[int, int]) -> "Interarrivals | None":
        """Of those sorted times that fall `during` a stretch, if any do. Time outside the intervals is not counted."""
        low, high = times.searchsorted(during)
        if high == low:
            return None
        times = intervals.elapsed(times[low:high])
        steps = np.subtract(times[1:], times[:-1], out=np.empty(len(times) - 1))
        return Interarrivals(int(times[0]), int(times[-1]), len(steps), float(np.einsum("i,i", steps, steps)))

    def __add__(self, later: "Interarrivals") -> "Interarrivals":
        squares = self.squares + later.squares + float(max(0, later.first - self.last)) ** 2
        return Interarrivals(
            min(self.first, later.first), max(self.last, later.last), self.count + later.count + 1, squares
        )

    @property
    def scv(self) -> float:
        if self.count < 2 or self.last == self.first:
            return math.nan
        return max(0.0, self.squares * self.count / float(self.last - self.first) ** 2 - 1)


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
