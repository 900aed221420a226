"""Operational time: a clock that runs as fast as traffic comes, so that by it the traffic is level."""

from collections.abc import Callable, Mapping

import numpy as np

from ..core import timetable
from ..core.arrays import Floats, Ints
from ..core.units import DAY, NS
from ..visits.trace import NEVER

# The times in [start, end) at which a pace takes hold, from `start` itself, and those paces.
Pace = Callable[[int, int], tuple[Ints, Floats]]


def stepping(table: Mapping[str, float], zone: str, unit: float = 1) -> Pace:
    """A timetable's steps, over `unit`. A dated one, which may be long, is read only once."""
    dated = None if timetable.period(table) else timetable.steps(table, -NEVER, NEVER, zone)

    def pace(start: int, end: int) -> tuple[Ints, Floats]:
        times, values = dated or timetable.steps(table, start, end, zone)
        first = int(np.searchsorted(times, start, side="right")) - 1
        last = max(first + 1, int(np.searchsorted(times, end)))
        return np.append(start, times[first + 1 : last]), values[first:last] / unit

    return pace


def own_span(table: Mapping[str, float], zone: str) -> tuple[int, int]:
    """A dated timetable's first and last times."""
    times = [timetable.instant(key, zone) for key in table]
    return min(times), max(times)


def closing_time(table: Mapping[str, float] | None, zone: str) -> int | None:
    """When a dated timetable falls to 0 for good, if it does."""
    if not table or timetable.period(table):
        return None
    times, values = timetable.steps(table, -NEVER, NEVER, zone)
    return None if values[-1] else int(times[np.flatnonzero(values)[-1] + 1])


def profile_pace(profile: Mapping[str, float], zone: str) -> Pace:
    """A profile's values, scaled to average 1 over its cycle or its own span."""
    period = timetable.period(profile)
    start, end = (0, period * NS) if period else own_span(profile, zone)
    mean = timetable.means(profile, np.array([start]), np.array([end]), "UTC" if period else zone)[0]
    return stepping(profile, zone, mean or max(profile.values()))


class Clock:
    """Reads 0 at `origin`, and gains `pace` nanoseconds in each real one. A reading never depends on earlier ones."""

    def __init__(self, origin: int, pace: Pace) -> None:
        self._origin, self._pace = origin, pace
        self._end = origin + DAY * NS
        self._times, self._paces = pace(origin, self._end)
        self._readings = np.zeros(0)
        self._cover(origin)

    def _cover(self, time: int) -> None:
        while self._end <= time:
            start, self._end = self._end, min(2 * self._end - self._origin, time + 366 * DAY * NS)
            times, paces = self._pace(start, self._end)
            new = int(paces[0] == self._paces[-1])  # No knot where nothing changes, or rounding would show it.
            self._times, self._paces = np.append(self._times, times[new:]), np.append(self._paces, paces[new:])
        if len(self._readings) < len(self._times):
            self._readings = np.append(0, np.cumsum(self._paces[:-1] * np.diff(self._times)))

    def read(self, times: Ints) -> Floats:
        self._cover(int(times.max(initial=self._origin)))
        step = np.maximum(np.searchsorted(self._times, times, side="right") - 1, 0)
        return np.asarray(self._readings[step] + self._paces[step] * (times - self._times[step]))

    def when(self, readings: Floats) -> Ints:
        """The times of readings up to the latest one read. None falls where the clock stands still."""
        running = np.flatnonzero(self._paces)
        if not len(running):
            return np.full(len(readings), self._origin)
        step = running[np.maximum(np.searchsorted(self._readings[running], readings, side="right") - 1, 0)]
        times = self._times[step] + np.rint((readings - self._readings[step]) / self._paces[step]).astype(np.int64)
        return np.asarray(np.minimum(times, np.append(self._times, self._end)[step + 1] - 1))
