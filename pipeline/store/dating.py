"""When the newest visit was. A few misdated rows must move neither the window nor retention, nor hide a silence."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..core.arrays import Ints
from ..core.units import DAY, HOUR, NS
from ..ingest.assemble.other_rows import without_strays
from ..ingest.io.spill import record_time
from ..ingest.ledger import Ledger
from . import parts
from .folder import Folder
from .parts import Part

_HOUR_NS = HOUR * NS
_AHEAD = DAY * NS  # Local stamps that are read as UTC can be this far ahead of the clock.
# Judgements. After a long pause, rows are strays until they are more than a few.
_FEW_ROWS = 20
_FEW_DAYS = 3  # In a log so thin that these days have fewer rows.
_FEW_SHARE = 0.05  # Of a usual day's rows, or of a shorter window's.
_EDGE_SHARE = 0.05  # Of the rows, at each end: they have no say in what a usual pause is.
_ROWS_COMPARED = 100_000


@dataclass(frozen=True)
class Dating:
    """Times are nanoseconds at which records begin."""

    newest: int  # Of the credible records.
    future: int | None  # The clock rules out all from here on. None if that would leave no record.
    bulk: int  # Where the unbroken stretch with the most records ends.
    pause: int  # The longest that is not unusual for this log.


def dated(folder: Folder, own: Iterable[Part], now: float, window: float | None = None) -> Dating | None:
    """None where there are no records."""
    if not (own := list(own)):
        return None
    ahead = (int(now * NS) + _AHEAD) // _HOUR_NS * _HOUR_NS
    hours, rows = _hours(own)
    future, past = None, hours * _HOUR_NS < ahead
    if past.any():
        future, hours, rows = ahead, hours[past], rows[past]
    pause, few = _usual_pause(hours, rows), _few(hours, rows, window)
    stretches = np.split(np.arange(len(hours)), np.flatnonzero(np.diff(hours) > pause) + 1)
    bounds = [(int(hours[each[0]]) * _HOUR_NS, int(hours[each[-1]] + 1) * _HOUR_NS) for each in stretches]
    sizes = [rows[each].sum() for each in stretches]
    largest = len(sizes) - 1 - int(np.argmax(sizes[::-1]))
    later = (bounds[index] for index in range(len(bounds) - 1, largest, -1))
    credible = next((each for each in later if rows_between(folder, own, *each) > few), bounds[largest])
    newest, bulk = (_last_before(folder, own, end) for _, end in (credible, bounds[largest]))
    return Dating(newest, future, bulk, pause * _HOUR_NS)


def rows_between(folder: Folder, own: Iterable[Part], since: int, until: int) -> int:
    """How many records begin from `since` on and before `until`."""
    count = 0
    for part in own:
        if since <= part.first and part.last < until:
            count += part.rows
        elif since <= part.last and part.first < until:
            count += parts.read(folder, part).filter(record_time().is_between(since, until, "left")).height
    return count


def last_end(folder: Folder, own: list[Part], dating: Dating) -> int:
    """When the last credible visit ended."""
    own = sorted((part for part in own if part.first <= dating.newest), key=lambda part: -part.until)
    if own[0].until <= dating.newest + min(dating.pause, _HOUR_NS):
        return own[0].until
    enough = int(np.searchsorted(np.cumsum([part.rows for part in own]), _ROWS_COMPARED)) + 1
    records = pl.concat((parts.read(folder, part) for part in own[:enough]), how="diagonal")
    records = without_strays(records.filter(record_time() <= dating.newest), Ledger())
    if dating.future is not None:
        records = records.filter(parts.record_end() < dating.future)
    ends = [records.select(parts.record_end().max()).item(), *(part.until for part in own[enough : enough + 1])]
    return int(max(dating.newest, *filter(None, ends), 0))


def _hours(own: list[Part]) -> tuple[Ints, Ints]:
    """The hours in which records begin, and roughly how many do in each."""
    held = np.array([part.hours for part in own])[:, None] >> np.arange(24) & 1
    index, hour = np.nonzero(held)
    each = np.array([part.rows for part in own]) / held.sum(axis=1)
    hours, places = np.unique(np.array([part.day for part in own])[index] * 24 + hour, return_inverse=True)
    return hours, np.ceil(np.bincount(places, each[index])).astype(np.int64)


def _usual_pause(hours: Ints, rows: Ints) -> int:
    """In hours: twice the longest step between those with records, in the middle of the log. The longest of several
    steps is left out, since it may be the very one that leads to a block of misdated rows."""
    shares = np.cumsum(rows) / rows.sum()
    first, last = np.searchsorted(shares, [_EDGE_SHARE, 1 - _EDGE_SHARE])
    steps = np.sort(np.diff(hours[first : last + 1]))
    return 2 * int(steps[:-1].max(initial=1))


def _few(hours: Ints, rows: Ints, window: float | None) -> float:
    daily = np.sort(np.bincount(np.unique(hours // 24, return_inverse=True)[1], rows))
    usual = float(daily[np.searchsorted(np.cumsum(daily), daily.sum() / 2)])  # The day of the median record.
    return max(min(_FEW_ROWS, _FEW_DAYS * usual), _FEW_SHARE * usual * min(1, (window or DAY) / DAY))


def _last_before(folder: Folder, own: list[Part], end: int) -> int:
    across = (parts.read(folder, part) for part in own if part.first < end <= part.last)
    inside = (table.select(record_time().filter(record_time() < end).max()).item() for table in across)
    return int(max([*(part.last for part in own if part.last < end), *inside]))
