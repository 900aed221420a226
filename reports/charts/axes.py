"""Axes with ticks at round values of human units. They are chosen here so that no machine's zone or locale shows."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from queuecast.pipeline.core import wording
from queuecast.pipeline.results.document import Result

from ..text import phrases

_DAY = 86400
_TIME_TICKS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 10, 60, 600, 3600, 6 * 3600, _DAY, 7 * _DAY, 30 * _DAY, 365 * _DAY)
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_CALENDAR_STEPS = (1, 2, 3, 7, 14)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    title: str = ""
    log: bool = False
    spell: Callable[[float], str] = wording.number  # Any value, for the reader who points at it.

    def share(self, value: float) -> float:
        """How far along the axis a value lies."""
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def largest(*series: Iterable[float | None]) -> float:
    return max((value for values in series for value in values if value is not None), default=0)


def linear(
    top: float, title: str = "", *, suffix: str = "", scale: float = 1, whole: bool = False, exact: bool = False
) -> Axis:
    """From 0 to the tick above `top`, or to `top` itself if `exact`. Labels are values times `scale`."""
    top = top * scale if top > 0 else 1
    rough = max(top / (6.5 if exact else 5), float(whole))
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * unit for unit in (1, 2, 5, 10) if power * unit >= rough * (1 - 1e-9))
    count = math.floor(top / step + 1e-9) if exact else math.ceil(top / step - 1e-9)
    ticks = {n * step / scale: _short(n * step) + suffix * (n > 0) for n in range(count + 1)}

    def spell(value: float) -> str:
        return wording.number(value * scale, 6 if whole and value % 1 == 0 else 3) + suffix

    return Axis(0, top / scale if exact else count * step / scale, ticks, title, spell=spell)


def _short(value: float) -> str:
    size, mark = next((each for each in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if value >= 10 * each[0]), (1, ""))
    return wording.number(value / size) + mark


def _time(seconds: float) -> str:
    return wording.duration(seconds, 2)


def durations(top: float) -> Axis:
    """In minutes, hours or days only where there are several, so that no tick is a fraction of one."""
    top = max(top, 1e-6) if top else 1
    size, _, unit = next(each for each in wording.TIME_UNITS if top >= each[0] * (3 if each[0] > 1 else 1))
    return replace(linear(top, suffix=f" {unit}", scale=1 / size), spell=_time)


def loads(result: Result, top: float, title: str = "", *, exact: bool = False) -> Axis:
    """Multiples of today's load, which are also told in the user's own unit."""

    def spell(load: float) -> str:
        own = phrases.in_load_unit(result, load)
        return f"{wording.number(load)}×" + (f" ({own})" if own else "")

    return replace(linear(top, title, suffix="×", exact=exact), spell=spell)


def shares(top: float) -> Axis:
    return linear(top, suffix="%", scale=100)


def rates(top: float, like: float | None) -> Axis:
    seconds, unit = wording.rate_unit(like or top)
    return linear(top, suffix=f"/{unit}", scale=seconds)


def _logarithmic(low: float, high: float, marks: Iterable[float], label: Callable[[float], str], title: str) -> Axis:
    low, high = low / 1.1, high * 1.1
    inside = [mark for mark in marks if low <= mark <= high]
    if len(inside) < 3:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        inside = [mark for power in powers for unit in (1, 2, 5) if low <= (mark := unit * 10.0**power) <= high]
    inside = inside[:: math.ceil(len(inside) / 7)] if inside else [math.sqrt(low * high)]
    return Axis(low, high, {mark: label(mark) for mark in inside}, title, log=True)


def log_durations(low: float, high: float, title: str) -> Axis:
    names: dict[float, str] = {60: "1 min", 3600: "1 h", _DAY: "1 d"}
    axis = _logarithmic(low, high, _TIME_TICKS, lambda mark: names.get(mark) or _time(mark), title)
    return replace(axis, spell=_time)


def log_numbers(low: float, high: float) -> Axis:
    return _logarithmic(low, high, (10.0**power for power in range(-3, 12)), _short, "")


def clock(start: float, end: float, zone: str, most: int) -> Axis:
    """At most about `most` ticks, at round times of the zone's own clock and calendar."""
    end = max(end, start + 1)
    rough, first = (end - start) / most, wording.local(start, zone)
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    times: Iterable[datetime]
    if step := next((each for each in _CLOCK_STEPS if each >= rough), 0):
        skipped = (first - midnight).seconds // step
        times = (midnight + timedelta(seconds=n * step) for n in itertools.count(skipped))
    elif days := next((each for each in _CALENDAR_STEPS if each * _DAY >= rough), 0):
        monday = midnight - timedelta(days=midnight.weekday() if days >= 7 else 0)
        times, step = (monday + timedelta(days=n * days) for n in itertools.count()), days * _DAY
    else:
        months = next(
            (each for each in (1, 2, 3, 4, 6) if each * 31 * _DAY >= rough), 12 * math.ceil(rough / 365 / _DAY)
        )
        times = (midnight.replace(first.year + n // 12, n % 12 + 1, 1) for n in itertools.count(0, months))

    def label(time: datetime) -> str:
        month = wording.MONTHS[time.month - 1]
        if not step:
            return f"{month} {time.year}"
        if step >= _DAY or (time.hour, time.minute, time.second) == (0, 0, 0):
            return f"{time.day} {month}"
        return f"{time:%H:%M}" if step >= 60 else f"{time:%H:%M:%S}"

    def spell(seconds: float) -> str:
        if rough >= 7 * _DAY:
            return wording.date(seconds, zone)
        return wording.moment(seconds, zone) + (f":{wording.local(seconds, zone):%S}" if rough < 3600 else "")

    within = itertools.takewhile(lambda time: time.timestamp() <= end, times)
    return Axis(
        start, end, {time.timestamp(): label(time) for time in within if time.timestamp() >= start}, spell=spell
    )
