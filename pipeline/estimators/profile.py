"""How the load changes with time: a test of stationarity, the load profile, and the week's pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import timetable
from ..core.arrays import Floats
from ..core.intervals import Grid, Intervals, round_width
from ..core.units import DAY, HOUR, NS, WEEK

_WINDOWS = 48
_JOBS_PER_WINDOW = 25
_FEWEST_WINDOWS = 8
_SIGNIFICANT = 3.0  # Standard errors.
_SIGNIFICANT_RATIO = 4.0  # Fisher's F, at about one chance in a thousand.
_MATERIAL = 0.08  # The profile's standard deviation, as a share of the mean load.
_MOST_DATED = 800  # A longer profile is folded into a typical week.


def profile_grid(intervals: Intervals, jobs: int, zone: str) -> Grid:
    """Windows long enough to average over bursts and short enough to follow a day: an hour at most."""
    windows = max(1, min(_WINDOWS, jobs // _JOBS_PER_WINDOW))
    width = round_width(intervals.seconds * NS / windows)
    return Grid.over(intervals, width if jobs * HOUR < intervals.seconds / 10 else min(width, HOUR * NS), zone)


@dataclass(frozen=True)
class Profile:
    grid: Grid
    jobs: Floats  # Per window.

    @property
    def rates(self) -> Floats:
        return np.asarray(self.jobs / np.maximum(self.grid.seconds, 1 / NS))

    @cached_property
    def stationary(self) -> bool | None:
        """False where neighbouring windows are more alike than chance allows, and the swing matters.

        This is von Neumann's test on successive differences. Bursts shorter than a window add noise to it but no
        correlation, so unlike a Poisson test it does not mistake them for a profile.
        """
        rates = self.rates[self.grid.whole]
        if len(rates) < _FEWEST_WINDOWS:
            return None
        if (variance := rates.var(ddof=1)) == 0:
            return True
        slow = variance - np.mean(np.diff(rates) ** 2) / 2
        drifts = slow / variance * np.sqrt(len(rates)) > _SIGNIFICANT and slow > (_MATERIAL * rates.mean()) ** 2
        return not (drifts or self._has_daily_cycle(rates))

    def _has_daily_cycle(self, rates: Floats) -> bool:
        """An analysis of variance by the time of day, which sees a cycle beneath heavy bursts."""
        if self.grid.intervals.end - self.grid.intervals.start < 2 * DAY * NS:
            return False
        _, part = np.unique(self.grid.starts[self.grid.whole] // (3 * HOUR * NS) % 8, return_inverse=True)
        parts = part.max() + 1
        if parts < 2 or len(rates) <= 2 * parts:
            return False
        means = (np.bincount(part, rates) / np.bincount(part))[part]
        between, within = (
            ((means - rates.mean()) ** 2).sum() / (parts - 1),
            ((rates - means) ** 2).sum() / (len(rates) - parts),
        )
        return bool(between > _SIGNIFICANT_RATIO * within and means.std() > _MATERIAL * rates.mean())

    @property
    def busiest(self) -> int:
        return int(np.argmax(self.rates * self.grid.whole))

    @property
    def peak_to_mean(self) -> float:
        return float(self.rates[self.busiest] * self.grid.intervals.seconds / self.jobs.sum())

    def weekly(self, zone: str) -> tuple[tuple[float, ...], ...]:
        """Rates by weekday and hour, for a log of a day or more."""
        if self.grid.intervals.end - self.grid.intervals.start < DAY * NS or self.grid.width > HOUR * NS:
            return ()
        return tuple(map(tuple, by_hour(self.grid, self.rates, zone).reshape(7, 24).tolist()))


def by_hour(grid: Grid, values: Floats, zone: str) -> Floats:
    """The mean of a value per window in each local hour of the week. NaN for hours that were not observed."""
    hour = grid.hours_of_week(zone)
    seconds = np.bincount(hour, grid.seconds, WEEK // HOUR)
    return np.asarray(np.bincount(hour, values * grid.seconds, WEEK // HOUR) / np.where(seconds > 0, seconds, np.nan))


def as_timetable(grid: Grid, values: Floats, zone: str, digits: int) -> dict[str, float]:
    """A value per window as a model's timetable. A long one is folded into a typical week."""
    if len(grid) > _MOST_DATED and grid.width <= HOUR * NS:
        week = np.nan_to_num(by_hour(grid, values, zone), nan=float(values.mean())).round(digits).tolist()
        return {timetable.clock_key(WEEK, hour * HOUR): value for hour, value in enumerate(week)}
    # Gaps are closed up, so that each window follows the last. The final key only marks the end.
    times = (grid.intervals.start + grid.edges).tolist()
    rounded = np.append(values, values[-1]).round(digits).tolist()
    return {timetable.local(time, zone).isoformat(): value for time, value in zip(times, rounded, strict=True)}
