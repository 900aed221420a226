"""When the load will reach each limit, at the log's own trend or at a growth that the user gives."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from ..core import timetable
from ..core.units import DAY, NS, SECONDS_IN
from ..estimators.tallies.window_sums import COUNT, JOBS
from ..results.decisions import Forecast, Limit
from ..validation.system import System
from .settings import ForecastSettings

_MONTH = SECONDS_IN["month"]
_FEWEST_DAYS = 14  # Two of each weekday, so that the week's rhythm is not taken for growth.
_FURTHEST = 5 * SECONDS_IN["year"]
_SHOWN = SECONDS_IN["year"]
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Trend:
    """The load is today's at `origin` and grows by these logarithmic rates a second."""

    origin: float
    since: float  # Where the forecast begins.
    rate: float
    low: float
    high: float

    @property
    def load_now(self) -> float:
        """At the log's end, as a multiple of its mean. 1 unless the growth is beyond doubt."""
        return math.exp(self.rate * (self.since - self.origin)) if self.low > 0 else 1.0

    def date(self, load: float | None, rate: float) -> float | None:
        if load is None or (load > 1 and rate <= 0):
            return None
        when = self.origin + math.log(load) / rate if load > 1 else self.since
        return max(when, self.since) if when <= self.since + _FURTHEST else None

    def dated(self, limit: Limit) -> Limit:
        """A limit that is passed already needs no date; growth that chance could explain gives only an earliest."""
        if limit.load is None or limit.load <= 1:
            return limit
        if limit.load < self.load_now:
            limit = limit.model_copy(update={"note": "Growth had passed it by the end of the log."})
        lowest, highest = limit.range or (limit.load, limit.load)
        earliest = self.date(lowest, self.high)
        date = self.date(limit.load, self.rate) if self.low > 0 else None
        return limit.model_copy(update={"date": date, "dates": earliest and (earliest, self.date(highest, self.low))})


def forecast(system: System, settings: ForecastSettings) -> tuple[Forecast, Trend | None]:
    log = system.log
    if settings.growth is not None:
        today = datetime.now(UTC).date().isoformat()
        start = (
            log.intervals.end
            if log and not settings.start
            else timetable.instant(settings.start or today, system.model.timezone)
        )
        rate = math.log1p(settings.growth) / _MONTH
        origin = (log.intervals.start + log.intervals.end) / 2 if log and not settings.start else start
        return _shown(Trend(origin / NS, start / NS, rate, rate, rate), Forecast(basis="given"))
    if not log or system.closed:
        return Forecast(basis="none", note="Give a rate of growth, with --growth, for dates."), None

    grid = log.grid
    day = np.array([timetable.local(start, system.model.timezone).toordinal() for start in grid.starts.tolist()])
    days, index = np.unique(day, return_inverse=True)
    jobs, seconds = np.bincount(index, log.summary.sums.sums[JOBS, :, COUNT]), np.bincount(index, grid.seconds)
    # The first and last days of a log are whole if they lack no more than a quiet hour or two.
    whole = seconds >= 0.9 * np.median(seconds)
    if whole.sum() < _FEWEST_DAYS or grid.width > DAY * NS:
        note = f"A trend needs {_FEWEST_DAYS} whole days of log. Give a rate of growth, with --growth, for dates."
        return Forecast(basis="none", note=note), None
    rate, margin = daily_growth(days[whole], jobs[whole])
    middle = float(np.average(grid.starts / NS, weights=grid.seconds))
    trend = Trend(middle, log.intervals.end / NS, rate / DAY, (rate - margin) / DAY, (rate + margin) / DAY)
    note = f"From {whole.sum()} days, allowing for weekdays."
    note += "" if abs(rate) > margin else " The trend is within chance, so no limit gets a likely date."
    return _shown(trend, Forecast(basis="trend", note=note))


def daily_growth(days: np.ndarray, jobs: np.ndarray) -> tuple[float, float]:
    """The logarithmic growth a day, and its margin: a quasi-Poisson regression with a level for each weekday."""
    from scipy.special import stdtrit

    weekday, time, rate = days % 7, days - days.mean(), 0.0
    for _ in range(25):
        shape = np.exp(rate * time)
        expected = shape * (np.bincount(weekday, jobs) / np.maximum(np.bincount(weekday, shape), 1e-300))[weekday]
        centred = (
            time - (np.bincount(weekday, expected * time) / np.maximum(np.bincount(weekday, expected), 1e-300))[weekday]
        )
        information = max(float(expected @ centred**2), 1e-9)
        rate += float(np.clip((jobs - expected) @ centred / information, -0.1, 0.1))
    residual = ((jobs - expected) / np.sqrt(np.maximum(expected, 1e-300)))[expected > 0]
    freedom = max(1, len(residual) - len(set(weekday[expected > 0].tolist())) - 1)
    dispersion = float(residual @ residual) / freedom
    # A busy day tends to follow a busy day, which leaves fewer independent ones than there seem to be.
    following = float(np.clip(residual[1:] @ residual[:-1] / max(residual @ residual, 1e-300), 0, 0.9))
    variance = dispersion / information * (1 + following) / (1 - following)
    return rate, float(stdtrit(freedom, (1 + _CONFIDENCE) / 2)) * math.sqrt(variance)


def _shown(trend: Trend, forecast: Forecast) -> tuple[Forecast, Trend]:
    times = trend.since + np.linspace(0, _SHOWN, 53)
    load, low, high = (
        np.exp(np.minimum(rate * (times - trend.origin), 50)).tolist() for rate in (trend.rate, trend.low, trend.high)
    )
    monthly, *monthly_range = (math.expm1(rate * _MONTH) for rate in (trend.rate, trend.low, trend.high))
    metrics = {"times": times.tolist(), "load": load, "low": low, "high": high}
    return Forecast.model_validate(
        dict(forecast) | metrics | {"monthly_growth": monthly, "growth_range": monthly_range}
    ), trend
