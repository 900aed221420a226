"""Values that step with the clock: servers on shift, or a load profile.

A timetable maps times to the value that holds from then on. Its keys are all of one kind: "08:00" repeats
daily, "Mon 08:00" weekly, and "2026-03-02T08:00" happens once. Times without an offset are local.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, Field

from .arrays import Floats, Ints
from .units import DAY, NS, WEEK

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CLOCK = re.compile(r"(?:([a-z]{3})[a-z]*\s+)?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=4096)
def clock(key: str) -> tuple[int, int] | None:
    """The period of a repeating key and its place in it, in seconds from (Monday's) midnight."""
    match = _CLOCK.fullmatch(key.strip().lower())
    if not match or (match[1] and match[1].title() not in WEEKDAYS):
        return None
    seconds = int(match[2]) * 3600 + int(match[3]) * 60 + int(match[4] or 0)
    return (WEEK, WEEKDAYS.index(match[1].title()) * DAY + seconds) if match[1] else (DAY, seconds)


def clock_key(period: int, seconds: int) -> str:
    """The inverse of `clock`, to the minute."""
    day = f"{WEEKDAYS[seconds // DAY]} " if period == WEEK else ""
    return f"{day}{seconds % DAY // 3600:02}:{seconds % 3600 // 60:02}"


def instant(moment: str | datetime, zone: str) -> int:
    """Nanoseconds since 1970."""
    parsed = datetime.fromisoformat(moment.strip()) if isinstance(moment, str) else moment
    aware = parsed if parsed.tzinfo else parsed.replace(tzinfo=ZoneInfo(zone))
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def local(time: int, zone: str) -> datetime:
    """The inverse of `instant`, to the microsecond."""
    return (_EPOCH + timedelta(microseconds=int(time) // 1000)).astimezone(ZoneInfo(zone))


def period(table: Mapping[str, float]) -> int | None:
    """A day or a week in seconds, or None for dated keys."""
    place = clock(next(iter(table)))
    return place[0] if place else None


def _checked(table: dict[str, float]) -> dict[str, float]:
    if not table or max(table.values()) <= 0:
        raise ValueError('it needs a time with a value above 0, such as { "08:00" = 5, "17:00" = 2 }')
    seen = set()
    for key in table:
        place = clock(key)
        try:
            seen.add(place[1] if place else instant(key, "UTC"))
        except ValueError:
            raise ValueError(f'"{key}" is no time. Write "08:00", "Mon 08:00" or "2026-03-02T08:00"') from None
        if (place[0] if place else None) != period(table):
            raise ValueError(f'"{key}" is not like "{next(iter(table))}". Use daily, weekly or dated times alone')
    if len(seen) < len(table):
        raise ValueError("two of its keys are the same time. Remove one")
    return table


Timetable = Annotated[dict[str, Annotated[float, Field(ge=0)]], AfterValidator(_checked)]


def steps(table: Mapping[str, float], start: int, end: int, zone: str) -> tuple[Ints, Floats]:
    """The times in [start, end) at which a value takes hold, from `start` itself, and those values.

    A dated timetable holds its first value before its first time, and its last value for ever.
    """
    if length := period(table):
        today = local(start, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        origin = today - timedelta(days=today.weekday(), seconds=length)
        cycles = (end - instant(origin, zone)) // (length * NS) + 2
        places = np.array([place[1] for key in table if (place := clock(key))])
        times = _on_the_clock(origin, (np.arange(cycles)[:, None] * length + places).ravel(), zone)
    else:
        cycles, times = 1, _instants(tuple(table), zone)
    order = np.argsort(times, kind="stable")
    times, values = times[order], np.tile(np.array(list(table.values()), np.float64), cycles)[order]
    first = max(0, int(np.searchsorted(times, start, side="right")) - 1)
    last = max(first + 1, int(np.searchsorted(times, end)))
    return np.concatenate([[start], times[first + 1 : last]]), values[first:last]


@lru_cache(maxsize=32)  # Inferred shifts have thousands of keys, and every run reads them.
def _instants(keys: tuple[str, ...], zone: str) -> Ints:
    return np.array([instant(key, zone) for key in keys], np.int64)


def _on_the_clock(midnight: datetime, seconds: Ints, zone: str) -> Ints:
    """When the local clock reads so many seconds after a midnight. Only days on which it is reset need a close look."""
    days = seconds // DAY
    midnights = np.array([instant(midnight + timedelta(days=day), zone) for day in range(int(days.max()) + 2)])
    times = midnights[days] + seconds % DAY * NS
    for place in np.flatnonzero(np.diff(midnights)[days] != DAY * NS).tolist():
        times[place] = instant(midnight + timedelta(seconds=int(seconds[place])), zone)
    return np.asarray(times)


def means(table: Mapping[str, float], starts: Ints, ends: Ints, zone: str) -> Floats:
    """The mean value over each of the intervals, which are in time order."""
    origin = int(starts[0])
    times, values = steps(table, origin, int(ends[-1]), zone)
    knots = np.append(times, ends[-1]) - origin
    area = np.concatenate([[0], np.cumsum(values * np.diff(knots))])
    inside = np.interp(ends - origin, knots, area) - np.interp(starts - origin, knots, area)
    return np.asarray(inside / np.maximum(ends - starts, 1))
