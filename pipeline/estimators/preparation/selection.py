"""The periods of a log that are studied: those that the user wants, less the sparse stretches at its ends."""

import re
from datetime import date, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from ...core import timetable
from ...core.arrays import Ints
from ...core.documents import Table
from ...core.intervals import Intervals
from ...core.timetable import WEEKDAYS

# Judgements, for the stretches at the two ends of a log.
_FEWEST_JOBS = 30
_SPARSE = 0.25  # Of the usual rate.
_NEARLY = 0.8  # Just before the window, only the short jobs are missing.
_LEAST_STRETCH = 0.1  # Of the rest of the log.


def _moment(value: Any) -> str:
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    try:
        datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f'"{text}" is no date. Write 2026-03-02 or 2026-03-02T08:00') from None
    return text


def _ends(text: str, separator: str, example: str) -> list[str]:
    ends = [end.strip() for end in text.split(separator)]
    if len(ends) != 2:
        raise ValueError(f'"{text}" is no range. Write it like "{example}"')
    return ends


def _hours(text: str) -> list[str]:
    ends = [re.sub(r"^(\d\d?)$", r"\1:00", end) for end in _ends(text, "-", "09:00-17:00")]
    ends = ["00:00" if end == "24:00" else end.zfill(5) for end in ends]
    if not all(len(end) == 5 and timetable.clock(end) for end in ends) or ends[0] == ends[1]:
        raise ValueError(f'"{text}" is no range of hours. Write it like "09:00-17:00"')
    return ends


def _weekdays(text: str) -> set[int]:
    days = set()
    for item in text.split(","):
        names = [name.strip()[:3].title() for name in item.split("-")]
        if len(names) > 2 or not set(names) <= set(WEEKDAYS):
            raise ValueError(f'"{text}" is no list of weekdays. Write it like "Mon-Fri" or "Sat,Sun"')
        first, last = WEEKDAYS.index(names[0]), WEEKDAYS.index(names[-1])
        days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return days


def _stretch(text: str) -> list[str]:
    ends = [_moment(end) for end in _ends(text, "..", "2026-03-02T08:00..2026-03-02T10:00")]
    if timetable.instant(ends[0], "UTC") >= timetable.instant(ends[1], "UTC"):
        raise ValueError(f'"{text}" must end after it starts')
    return ends


Moment = Annotated[str, BeforeValidator(_moment)]


class Selection(Table):
    """Jobs count by when they arrived. Times without an offset are local."""

    since: Moment | None = None
    until: Moment | None = None
    hours: Annotated[str, AfterValidator(lambda text: _hours(text) and text)] | None = None
    weekdays: Annotated[str, AfterValidator(lambda text: _weekdays(text) and text)] | None = None
    exclude: tuple[Annotated[str, AfterValidator(lambda text: _stretch(text) and text)], ...] = ()

    def dropped(self, start: int, end: int, zone: str) -> Intervals:
        """The part of [start, end) that is not wanted."""
        pairs = [[timetable.instant(moment, zone) for moment in _stretch(text)] for text in self.exclude]
        if self.since:
            pairs.append([start, timetable.instant(self.since, zone)])
        if self.until:
            pairs.append([timetable.instant(self.until, zone), end])
        tables = []
        if self.hours:
            tables.append(dict(zip(_hours(self.hours), (1.0, 0.0), strict=True)))
        if self.weekdays:
            days = _weekdays(self.weekdays)
            tables.append({f"{name} 00:00": float(day in days) for day, name in enumerate(WEEKDAYS)})
        for table in tables:
            times, wanted = timetable.steps(table, start, end, zone)
            pairs += np.column_stack([times, np.append(times[1:], end)])[wanted == 0].tolist()
        return Intervals.of(np.array(pairs, dtype=np.int64)).clip(start, end)


def window_opens(began: Ints, first_end: int) -> int | None:
    """When the period of an export begins, if it also lists a few older jobs that were still there then.

    No job of such an export ends before its window opens, and far fewer come before the first end than the rate
    after it would bring. The period begins with the arrival from which that rate holds.
    """
    early = np.sort(began[began < first_end])
    later, length = len(began) - len(early), int(began.max()) - first_end
    if later < _FEWEST_JOBS or length <= 0 or not len(early):
        return None
    times = np.append(early, began[began >= first_end].min())
    expected = (times - times[0]) * (later / length)
    old = int(np.argmax(_NEARLY * expected - np.arange(len(times))))
    stretches = times[old] - times[0] > _LEAST_STRETCH * length
    return int(times[old]) if stretches and _SPARSE * expected[old] > old and expected[old] >= _FEWEST_JOBS else None


def runs_on(jobs: int, arriving: int, late_jobs: int, tail: int) -> bool:
    """Whether a few long jobs stretch the log by `tail` after its arrivals, which took `arriving`.

    A backlog that drains is no such tail: its jobs end at the usual rate.
    """
    if jobs < _FEWEST_JOBS or arriving <= 0 or tail <= 2 * _LEAST_STRETCH * arriving:
        return False
    return late_jobs < _SPARSE * min(jobs, (jobs - late_jobs) * tail / arriving)
