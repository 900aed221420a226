"""Operational time: a clock that runs as fast as traffic comes, so that by it the traffic is level."""

from collections.abc import Callable, Mapping

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.model import timetable
from pipeline.units import DAY, NS

# The times in [start, end) at which a pace takes hold, from `start` itself, and those paces.
Pace = Callable[[int, int], tuple[Ints, Floats]]


def own_span(table: Mapping[str, float], zone: str) -> tuple[int, int]:
    """A dated timetable's first time and its end. A last value above 0 lasts as long as the typical one."""
    pairs = sorted((timetable.instant(key, zone), value) for key, value in table.items())
    times = [time for time, _ in pairs]
    typical = int(np.median(np.diff(times))) if len(times) > 1 else DAY * NS
    return times[0], times[-1] + (typical if pairs[-1][1] else 0)


def profile_mean(profile: Mapping[str, float], zone: str) -> float:
    """Over its cycle, or its own span."""
    period = timetable.period(profile)
    start, end = (0, period * NS) if period else own_span(profile, zone)
    return float(timetable.means(profile, np.array([start]), np.array([end]), "UTC" if period else zone)[0])


def profile_pace(profile: Mapping[str, float], zone: str, mean: float = 1) -> Pace:
    """A profile's values over `mean`."""

    def pace(start: int, end: int) -> tuple[Ints, Floats]:
        times, values = timetable.steps(profile, start, end, zone)
        return times, values / mean

    return pace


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
