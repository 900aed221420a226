"""What the first rows show of their own columns: which hold times, in what order, and which lengths add up."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from ....core.arrays import Floats
from ....core.errors import InputError
from ....core.units import DAY, NS, SECONDS_IN
from ...spec import STAMPS, Column, InputSpec
from .. import names, numbers, stamps, zones
from ..cells import NO_VALUE, as_text, cells_of

ROWS = 5_000
WRITTEN = "as written"  # In place of a unit, for stamps and for cells that name their own.
UNITS = ("s", "ms", "us", "ns", "min", "h")
# Judgements. Products measure a length and its stamps at slightly different places, and a few rows always stray.
SLACK = 0.1  # Of a length.
MOST = 0.8
NEARLY_ALL = 0.98
TELLING_HANDOVERS = 0.1  # Of the starts.
FEWEST = 5  # Rows that show anything.
LOGGERS = {"level", "lvl", "severity", "logger", "loglevel"}
_MOST_COLUMNS = 12
_TICKS = (60.0, 1.0, 0.1, 0.01, 0.001)
_TIME_LIKE = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d|^\d{8}|\d, \d{4}")
_NO_TIMES = {"id", "ids", "uuid", "bytes", "size", "headers", "number", "phone", "seq", "offset"}
_LENGTH_WORDS = re.compile(
    r"time|duration|elapsed|latenc|wait|delay|taken|took|queu(ed|e?ing)|in queue|runtime|\b(dur|rt|lag)\b"
)
_NO_LENGTHS = re.compile(r"timeout|limit|cpu|zone|\b(max|min|count|ttl|retry|times|bytes|id|slot|estimated|user|sys)\b")


@dataclass(frozen=True)
class Times:
    """Seconds, with NaN for none, and how finely they are written."""

    seconds: Floats
    tick: float

    def __add__(self, other: "Times") -> "Times":
        return Times(self.seconds + other.seconds, self.tick + other.tick)

    def __sub__(self, other: "Times") -> "Times":
        return Times(self.seconds - other.seconds, self.tick + other.tick)

    @property
    def known(self) -> Floats:
        return self.seconds[~np.isnan(self.seconds)]

    @property
    def median(self) -> float:
        return float(np.median(self.known)) if len(self.known) else np.nan

    def not_negative(self) -> float:
        """The share of the rows, as with the two below; NaN if none has a value."""
        return _share(self.known >= -self.tick)

    def positive(self) -> float:
        return _share(self.known > self.tick / 2)

    def equals(self, other: "Times", slack: float = SLACK, of: "Times | None" = None) -> float:
        """Among the rows where either is more than rounding. The slack is a share `of` some length, or of this."""
        size = np.maximum(abs((of or self).seconds), 0 if of else abs(other.seconds))
        gap = self - other
        telling = ~np.isnan(gap.seconds) & (np.maximum(abs(self.seconds), abs(other.seconds)) > gap.tick)
        return _share((abs(gap.seconds) <= gap.tick + slack * np.nan_to_num(size))[telling], least=FEWEST)

    def disorder(self) -> float:
        """The share of the rows that step against the file's order."""
        steps = np.diff(self.known)
        return min(_share(steps > self.tick), _share(steps < -self.tick))


def _share(holds: np.ndarray, least: int = 1) -> float:
    return float(holds.mean()) if len(holds) >= least else np.nan


def _times(ns: pl.Series, coarsest: float = 60.0) -> Times:
    known = ns.drop_nulls()
    tick = next((t for t in _TICKS if t <= coarsest and (known % round(t * NS) == 0).all()), 1e-6)
    return Times((ns / NS).fill_null(np.nan).to_numpy(), max(tick, 0.001))


@dataclass
class Evidence:
    rows: pl.DataFrame
    spec: InputSpec
    day_first: bool | None = None
    stamp_unit: str = ""  # Of stamps that are small numbers.
    named: Collection[str] = ()  # Columns that are stamps by their names, even if they count from 0.
    clocks: set[str] = field(default_factory=set)  # Columns found to hold clock times without a date.
    parsed: dict[tuple[str, str], Times | None] = field(default_factory=dict)

    def stamp(self, column: Column) -> Times | None:
        options = [self._stamp(name, column) for name in column.name]
        return _combined([each for each in options if each], column) if any(options) else None

    def _stamp(self, name: str, column: Column) -> Times | None:
        key = (name, column.model_dump_json(exclude={"name", "combine", "fallback"}))
        if key not in self.parsed:
            self.parsed[key] = self._parse(name, column)
        return self.parsed[key]

    def _parse(self, name: str, column: Column) -> Times | None:
        cells, spec = cells_of(self.rows, name, column, self.spec), self.spec
        known = _filled(cells)
        if known.is_empty():
            return None
        try:
            layout = stamps.layout_of(
                known, "", column, spec, self.day_first is not False, names.split_unit(name)[1] or self.stamp_unit
            )
        except InputError:
            return None
        times, local = stamps.parse(cells, layout)
        if layout.clock_only:
            self.clocks.add(name)
            times = numbers.keep(times, times != 0)
        elif spec.timezone and local is True and times.count():
            times = zones.to_utc(times, spec.timezone)[0]
        if (times > stamps.EPOCH_SECONDS[0] * NS).any():
            times = numbers.keep(times, times > DAY * NS)
        return _times(times) if times.count() > len(known) / 2 or layout.clock_only else None

    def length(self, column: Column, unit: str | None) -> Times | None:
        options = []
        for name in column.name:
            cells = cells_of(self.rows, name, column, self.spec)
            try:
                decimal = self.spec.decimal or numbers.decimal_mark(_filled(cells), "")
            except InputError:
                return None
            times = numbers.to_duration(cells, unit, decimal)
            if times.count():
                options.append(_times(times, SECONDS_IN[unit or "s"] if unit in (None, "min", "h", "s") else 0.001))
        return _combined(options, column) if options else None

    def units(self, column: Column) -> tuple[str, ...]:
        """Those that the column could be in."""
        name = column.name[0]
        cells = _filled(cells_of(self.rows, name, column, self.spec))
        if unit := column.unit or names.unit_of(name, cells):
            return (unit,)
        return UNITS if numbers.needs_unit(cells) else (WRITTEN,)

    def readings(self, column: Column) -> dict[str, Times]:
        return {
            unit: times
            for unit in self.units(column)
            if (times := self.length(column, None if unit == WRITTEN else unit))
        }

    @cached_property
    def stamps(self) -> dict[str, Times]:
        """Every column of dates or clock times that varies from row to row as a job's own would."""
        found = {}
        for name in self.rows.columns:
            cells = self.rows[name].drop_nulls()
            words = names.words_of(name)
            if cells.is_empty() or _NO_TIMES.intersection(words[-1:]) or "headers" in words:
                continue
            like = (
                name in self.named
                or cells.dtype.is_temporal()
                or any(_TIME_LIKE.search(str(cell)[:60]) for cell in cells.gather_every(len(cells) // 20 + 1))
            )
            if not like or cells.dtype == pl.Duration or not (times := self._stamp(name, Column())):
                continue
            dated = times.median > stamps.EPOCH_SECONDS[0] and (times.known % DAY != 0).any()
            if dated or name in self.named or (name in self.clocks and np.nanmax(times.seconds, initial=0) > DAY / 4):
                found[name] = times
            if len(found) == _MOST_COLUMNS:
                break
        variety = {name: len(np.unique(times.known)) / len(times.known) for name, times in found.items()}
        return {
            name: times
            for name, times in found.items()
            if variety[name] > max(variety.values()) / 10 and not any(_rounds(times, other) for other in found.values())
        }

    @cached_property
    def lengths(self) -> dict[str, dict[str, Times]]:
        """Every column whose name or cells speak of a length of time, in each unit that it could have."""
        found: dict[str, dict[str, Times]] = {}
        for name in self.rows.columns:
            words, cells = " ".join(names.words_of(name)), _filled(self.rows[name])
            if name in self.stamps or cells.is_empty() or _NO_LENGTHS.search(words.removesuffix(" min")):
                continue
            worded = re.fullmatch(r"[\d.]+ ?(ns|us|µs|ms|s)", str(cells[0]))
            if (_LENGTH_WORDS.search(words) or names.split_unit(name)[1] or worded) and len(found) < _MOST_COLUMNS:
                readings = self.readings(Column(name=(name,)))
                some = next(iter(readings.values())).known if readings else np.empty(0)
                if len(some) > len(cells) / 2 and np.ptp(some) > 0:
                    found[name] = readings
        return found

    @cached_property
    def http_status(self) -> str | None:
        """The column of HTTP statuses, which marks the log of a web server."""
        for name in self.rows.columns:
            if name.isdigit() or re.search("status|code", name.lower()):
                cells = as_text(self.rows[name]).drop_nulls()
                statuses, plain_ok = cells.str.contains(r"^[1-5]\d\d$").sum(), (cells == "200").sum()
                if statuses > MOST * len(cells) and plain_ok > len(cells) / 3:
                    return name
        return None

    @cached_property
    def is_server_log(self) -> bool:
        """Whether a program wrote each row as the work ended, as opposed to a table that was exported."""
        columns = set(map(names.plain, self.rows.columns))
        return bool(columns & {*LOGGERS, "1", "pid"} or self.http_status)

    def of_role(self, role: str, column: Column) -> dict[str, Times]:
        if role not in STAMPS:
            return self.readings(column) if column.name else {}
        return {WRITTEN: times} if (times := self.stamp(column)) else {}


def _rounds(coarse: Times, fine: Times) -> bool:
    """Whether one stamp is only the other with fewer digits."""
    cut = np.floor(fine.seconds / coarse.tick + 1e-6) * coarse.tick
    return coarse.tick > fine.tick and _share(abs(Times(coarse.seconds - cut, 0).known) < 1e-4, FEWEST) > NEARLY_ALL


def _filled(cells: pl.Series) -> pl.Series:
    cells = cells.drop_nulls()
    if cells.dtype != pl.String:
        return cells
    cells = as_text(cells).drop_nulls()
    return cells.filter(~cells.str.contains(NO_VALUE))


def _combined(options: list[Times], column: Column) -> Times:
    result = options[0].seconds
    for more in (each.seconds for each in options[1:]):
        both = {"latest": np.maximum, "earliest": np.minimum, "sum": np.add}.get(column.combine or "")
        joined = both(result, more) if both else result
        result = np.where(np.isnan(result), more, np.where(np.isnan(more), result, joined))
    return Times(result, max(each.tick for each in options))


def lies_within(part: Times, whole: Times) -> bool:
    """Whether one length is part of another: it never exceeds it, though by chance it often would."""
    both = ~np.isnan(part.seconds + whole.seconds) & (part.seconds > part.tick)
    if both.sum() < FEWEST or not (whole - part).not_negative() >= NEARLY_ALL:
        return False
    others = np.sort(whole.known)
    by_chance = 1 - np.searchsorted(others, part.seconds[both] - (whole - part).tick) / len(others)
    return bool(np.log(by_chance.clip(1 / len(others))).sum() < np.log(1e-4))


def order_tells(stamp: Times, length: Times) -> str | None:
    """The role of a lone stamp, if the rows are not in its order but are in that of the visit's other end."""
    own = stamp.disorder()
    if not own * len(stamp.known) >= FEWEST:
        return None
    ends = {"arrival": stamp + length, "end": stamp - length}
    return next((role for role, other in ends.items() if other.disorder() < own / 10), None)


def handovers(start: Times, end: Times) -> float:
    """In a queue, one job starts as another ends. The share that does, beyond chance."""
    ends = np.sort(end.known)
    if not len(ends) or not len(start.known):
        return 0.0

    def share(starts: np.ndarray) -> float:
        before = ends[(np.searchsorted(ends, starts + start.tick / 2) - 1).clip(0)]
        return float(np.mean(abs(starts - before) <= max(start.tick, end.tick)))

    return share(start.known) - share(start.known + 7 * max(start.tick, end.tick))
