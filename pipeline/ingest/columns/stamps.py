"""Points in time from cells. A column has one layout, settled once; a cell that does not fit becomes null."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl
import pyarrow as pa

from ...core.errors import InputError
from ...core.units import DAY, NS
from ..spec import SPREADSHEET_DAYS, Column, InputSpec
from . import numbers
from .date_order import AmbiguousDates as AmbiguousDates
from .date_order import is_day_first
from .numbers import keep

DAY_NS = DAY * NS
EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103: narrow enough that a number's size tells its unit.
_DAYS_HELD = 100_000  # Either side of 1970, within what nanoseconds in an Int64 can reach.
_SPREADSHEET_1970 = 25_569
_SAMPLE = 300

_ELAPSED = r"^[0-9]+ days?,? [0-9]+:"  # As pandas writes a time since the log began.
_CLOCK = r"(?<h>\d\d?)[:.](?<mi>\d\d)(?:[:.](?<s>\d\d)(?:[.,:](?<f>\d{1,9})\d*)?)?(?:\s*(?<half>[ap])\.?m\.?)?"
_ZONE = r"\s*(?<zone>[a-z]{1,4})?\s*(?:(?<sign>[-+])(?<zh>\d\d?):?(?<zm>\d\d)?)?(?: [a-z]{3,5}| ?\(.*\)|\[.*\])?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_THEN_CLOCK = rf"(?:(?:[t_:]|,?\s+(?:at |@ |- )?){_CLOCK}{_ZONE})?"
_NAME = r"(?<m>[a-z]{3,9})\.?"
_SPELLINGS = {
    "year first": rf"(?<y>\d{{4}})[-/.](?<m>\d\d?)[-/.](?<d>\d\d?){_THEN_CLOCK}",
    "year last": rf"(?<d>\d\d?)[-/.] ?(?<m>\d\d?)[-/.] ?(?<y>\d{{4}}|\d\d){_THEN_CLOCK}",
    "day and name": rf"{_WEEKDAY}(?<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]{_NAME}[-/ ,]+(?<y>\d{{4}}|\d\d){_THEN_CLOCK}",
    "name and day": rf"{_WEEKDAY}{_NAME}[-/ ]+(?<d>\d\d?)(?:st|nd|rd|th)?[-/ ,]+(?<y>\d{{4}}){_THEN_CLOCK}",
    "ctime": rf"{_WEEKDAY}{_NAME} +(?<d>\d\d?) {_CLOCK}{_ZONE} (?<y>\d{{4}})",
    "compact": (
        r"(?<y>(?:19|20)\d\d)(?<m>[01]\d)(?<d>[0-3]\d)"
        rf"(?:[t _-]?(?<h>\d\d):?(?<mi>\d\d)(?::?(?<s>\d\d)(?:[.,](?<f>\d{{1,9}}))?)?{_ZONE})?"
    ),
    "clock": _CLOCK,
}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: str(number) for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
# Only abbreviations with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
ARROW_TYPES = {"utc": pa.timestamp("ns", "UTC"), "local": pa.timestamp("ns")}


@dataclass(frozen=True)
class Layout:
    unit: str | None = None  # Numbers of this unit...
    epoch: bool = False  # ...since 1970, and not since the log began.
    elapsed: bool = False  # Or lengths of time, written out, since the log began.
    decimal: str = "."
    format: str | None = None  # Or text in this strftime layout...
    spelling: str | None = None  # ...or in one of the usual spellings.
    day_first: bool | None = None
    iso: Literal["utc", "local"] | None = None  # Set if Arrow's fast parser reads it.
    likely: str | None = None  # A strftime layout that most cells fit; it is quicker than the spelling.
    zone_hours: tuple[tuple[str, float], ...] = ()  # The offsets of the abbreviations of the user's zone.

    @property
    def clock_only(self) -> bool:
        if self.format:
            return not any(f"%{letter}" in self.format.replace("%-", "%") for letter in "deDFjsxcv+")
        return self.spelling == "clock"


def looks_like_stamps(cells: pl.Series) -> bool:
    if cells.dtype.is_temporal():
        return cells.dtype in (pl.Datetime, pl.Date)
    sample = _sample(cells)
    if not sample.str.contains("[0-9]").any():
        return False
    return _spelling(sample) not in (None, "clock") or _epoch_unit(numbers.to_float(sample)) is not None


def fits(cells: pl.Series, format: str, where: str) -> bool:
    """Whether any cell is in the strftime layout. Numbers that have no other sure reading must be."""
    if cells.dtype.is_temporal():
        return False
    sample = _sample(cells)
    if format == "%s":
        return numbers.to_float(sample).count() > 0
    if _by_format(sample, Layout(format=_chrono(format, where)))[0].count():
        return True
    if _spelling(sample) is None and not looks_like_stamps(sample):
        raise InputError(f"{where}: \"{sample[0]:.60}\" does not fit the time format '{format}'. Mend the format.")
    return False


def layout_of(
    cells: pl.Series, where: str, column: Column, spec: InputSpec, day_first: bool | None, unit: str = ""
) -> Layout:
    """By what the user states of it, else by its cells. `unit` is for small numbers."""
    # One layout cannot serve a date column and its clock columns both, so it goes to those that it fits.
    format = column.format
    if not format and spec.time_format and fits(cells, spec.time_format, where):
        format = spec.time_format
    own = column.unit or (None if not unit or looks_like_stamps(cells) else unit)
    layout = settle(cells, where, unit=own, format=format, day_first=day_first, decimal=spec.decimal)
    return (
        _with_zone_names(layout, cells, where, spec.timezone)
        if layout.spelling and cells.dtype == pl.String
        else layout
    )


def _with_zone_names(layout: Layout, cells: pl.Series, where: str, zone: str | None) -> Layout:
    """An abbreviation means what it means in the user's zone: PST is also Philippine time, and CDT Cuban."""
    used = _sample(cells).str.extract(r"[0-9] ?(?:[AaPp][Mm] )?([A-Z]{3,4})(?: [0-9]{4})?$").drop_nulls()
    if used.is_empty():
        return layout
    own = {}
    for month in range(12 * 1990, 12 * 2040, 6) if zone else ():
        moment = datetime(month // 12, month % 12 + 1, 15, tzinfo=ZoneInfo(str(zone)))
        own[str(moment.tzname()).lower()] = (moment.utcoffset() or timedelta()) / timedelta(hours=1)
    unknown = used.filter(~used.str.to_lowercase().is_in([*own, *_ZONE_HOURS]))
    if len(unknown) > len(used) / 10:
        unused = f", and {zone} does not use it" if zone else ""
        raise InputError(
            f'{where}: "{unknown[0]}" could be one of several zones{unused}. '
            "Name the zone, as in --timezone America/Chicago."
        )
    return replace(layout, zone_hours=tuple(own.items()))


def settle(
    cells: pl.Series, where: str, *, unit: str | None, format: str | None, day_first: bool | None, decimal: str | None
) -> Layout:
    """The layout of a column that has at least one value."""
    if cells.dtype == pl.Duration:
        return Layout(unit="s")
    if cells.dtype.is_temporal():
        return Layout(spelling="clock" if cells.dtype == pl.Time else "year first")
    sample = _sample(cells)
    if format == "%s":
        format, unit = None, "s"
    if format and not unit:
        return Layout(format=_chrono(format, where))
    if sample.str.contains(_ELAPSED).sum() > len(sample) / 2:
        return Layout(unit="s", elapsed=True)
    spelling = _spelling(sample)
    numeric = sample.str.contains(r"^[-+]?[\d,'’\s]*\.?\d*([eE][-+]?\d+)?$|^[\d.]+,\d+$").sum() >= len(sample) / 2
    if numeric and (unit or spelling != "compact"):
        return _numbers(sample, where, unit, decimal or numbers.decimal_mark(cells, where))
    if spelling is None:
        raise InputError(
            f'{where}: "{sample[0]:.60}" is not a time in a layout that Queuecast knows. Check the column, or '
            "give the layout, as in --time-format '%d.%m.%Y %H:%M:%S'."
        )
    if spelling == "year last" and day_first is None:
        day_first = is_day_first(cells, where)
    day_first = day_first if spelling == "year last" else None
    example = sample[len(sample) // 2]
    found = re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(?P<zone>Z|[-+][\d:]+)?", example)
    iso: Literal["utc", "local"] | None = None if found is None else "utc" if found["zone"] else "local"
    return Layout(spelling=spelling, day_first=day_first, iso=iso, likely=_likely_format(example, day_first))


def _likely_format(example: str, day_first: bool | None) -> str | None:
    found = re.fullmatch(
        r"(?:(?P<first>\d{4})([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4})(?P<gap>[T ])\d\d?:\d\d"
        r"(?P<seconds>:\d\d(?:\.\d+)?)?(?P<half> [AP]M)?(?P<zone> ?(?:Z|[-+]\d\d:?\d\d))?",
        example,
    )
    if found is None:
        return None
    order = "Ymd" if found["first"] else "dmY" if day_first else "mdY"
    date = (found[2] or found[3]).join(f"%{letter}" for letter in order)
    clock = (
        f"{'%I' if found['half'] else '%H'}:%M{':%S%.f' if found['seconds'] else ''}{' %p' if found['half'] else ''}"
    )
    return f"{date}{found['gap']}{clock}{'%#z' if found['zone'] else ''}"


def parse(cells: pl.Series, layout: Layout) -> tuple[pl.Series, pl.Series | bool]:
    """Nanoseconds, and which of them are on a local clock still. A clock alone counts from midnight."""
    if cells.dtype == pl.Date:
        cells = cells.cast(pl.Datetime("ms"))
    if isinstance(cells.dtype, pl.Datetime):
        return _ns(cells), cells.dtype.time_zone is None
    if cells.dtype.is_temporal() or layout.elapsed:
        return numbers.to_duration(cells, None), cells.dtype == pl.Time
    if layout.unit == SPREADSHEET_DAYS:  # Their 15 digits are good to about a millisecond.
        days = numbers.to_float(cells, layout.decimal) - _SPREADSHEET_1970
        return (keep(days, days.abs() < _DAYS_HELD) * DAY * 1000).round().cast(pl.Int64) * 1_000_000, True
    if layout.unit:
        times = numbers.to_ns(cells, numbers.ns_in(layout.unit), layout.decimal)
        low, high = (int(seconds * NS) for seconds in EPOCH_SECONDS)
        return keep(times, times.is_between(low, high)) if layout.epoch else times, False
    cells = cells.cast(pl.String)
    if layout.format:
        return _by_format(cells, layout)
    if layout.iso and (times_read := _by_arrow(cells, layout.iso)) is not None:
        return times_read, layout.iso == "local"
    if layout.likely is None:
        return _by_spelling(cells, layout)
    times, local = _by_format(cells, Layout(format=layout.likely))
    others = (times.is_null() & cells.is_not_null()).arg_true()
    if others.is_empty():
        return times, local
    other_times, other_local = _by_spelling(cells.gather(others), layout)
    return times.scatter(others, other_times), pl.repeat(local, len(cells), eager=True).scatter(others, other_local)


def _ns(stamps: pl.Series) -> pl.Series:
    assert isinstance(stamps.dtype, pl.Datetime)
    ticks, scale = stamps.to_physical(), numbers.ns_in(stamps.dtype.time_unit)
    return ticks if scale == 1 else keep(ticks, ticks.abs() < _DAYS_HELD * DAY_NS // scale) * scale


def _sample(cells: pl.Series) -> pl.Series:
    known = cells.drop_nulls()
    return known.gather_every(len(known) // _SAMPLE + 1).cast(pl.String)


def _regex(spelling: str) -> str:
    return rf"^\[?{_SPELLINGS[spelling]}\]?$".replace(r"\d", "[0-9]")


def _tidy(cells: pl.Series) -> pl.Series:
    return cells.str.to_lowercase().str.replace_all(r"[\u00a0\u202f]", " ")


def _spelling(sample: pl.Series) -> str | None:
    tidy, best, most = _tidy(sample), None, 0
    for spelling in _SPELLINGS:
        if (fits := int(tidy.str.contains(_regex(spelling)).sum())) > most:
            best, most = spelling, fits
        if most > len(sample) / 2:
            break
    if best == "compact" and most <= len(sample) / 2:  # Some numbers look like dates by chance.
        return None
    # "12.50" is a number before it is a clock.
    return None if best == "clock" and not tidy.str.contains(r":|\..*\.").any() else best


def _epoch_unit(values: pl.Series) -> str | None:
    """Epoch stamps are all of a size, unlike large numbers that count from 0."""
    ordered = values.filter(values > 0).sort()
    if ordered.is_empty():
        return None
    low, high = ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]
    for unit in ("s", "ms", "us", "ns"):
        scale = numbers.ns_in(unit) / NS
        if EPOCH_SECONDS[0] <= low * scale and high * scale <= EPOCH_SECONDS[1] and high < 1.5 * low:
            return unit
    return None


def _numbers(sample: pl.Series, where: str, unit: str | None, decimal: str) -> Layout:
    values = numbers.to_float(sample, decimal).drop_nulls()
    epoch = _epoch_unit(values)
    if epoch and sample.str.contains(r"^\d[.,]\d{0,6}[eE]\+?\d+$").sum() > len(sample) / 2:
        raise InputError(
            f'{where}: a spreadsheet has cut the digits of stamps such as "{sample[0]}", and the times are lost. '
            "Export the log again, or format the column as a whole number before saving."
        )
    if unit:
        return Layout(unit=unit, decimal=decimal, epoch=bool(epoch and numbers.ns_in(epoch) == _size(unit)))
    if epoch:
        return Layout(unit=epoch, epoch=True, decimal=decimal)
    # As days, these would be of the years 1987 to 2050, and within ten years of each other.
    if (values % 1 != 0).any() and values.is_between(32_000, 55_000).all() and (values - values.min() < 3650).all():
        raise InputError(
            f'{where}: "{sample[0]}" could be seconds, or a spreadsheet\'s count of days. '
            f'Add ":s" or ":{SPREADSHEET_DAYS}" to the name, as in --column arrival=NAME:{SPREADSHEET_DAYS}.'
        )
    if (values.abs() >= EPOCH_SECONDS[0]).sum() > len(values) / 10:
        raise InputError(
            f'{where}: the size of "{sample[-1]}" does not tell its unit. '
            "Add the unit to the name, as in --column arrival=NAME:ms, or give --time-format."
        )
    return Layout(unit="s", decimal=decimal)


def _size(unit: str) -> int:
    return DAY_NS if unit == SPREADSHEET_DAYS else numbers.ns_in(unit)


def _chrono(format: str, where: str) -> str:
    """Python's spelling of a layout in that of Polars."""
    format = format.replace(".%f", "%.f").replace("%z", "%#z")
    if "%.f" not in format and "%S" in format and "f" not in format.partition("%S")[2][:4]:
        format = format.replace("%S", "%S%.f")
    try:
        _by_format(pl.Series(["0"]), Layout(format=format))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{where}: the time format will not do: {str(error).splitlines()[0]}") from None
    return format


def _by_format(cells: pl.Series, layout: Layout) -> tuple[pl.Series, bool]:
    assert layout.format
    format = layout.format
    if ",%f" in format:
        cells, format = cells.str.replace(r"(:\d\d),(\d)", "${1}.${2}"), format.replace(",%f", "%.f")
    if layout.clock_only:
        return cells.str.to_time(format, strict=False).cast(pl.Int64), True
    # Read straight into nanoseconds, a year such as 9999 would wrap round and pass for another.
    stamps = cells.str.to_datetime(format, time_unit="us", strict=False, cache=False)
    assert isinstance(stamps.dtype, pl.Datetime)
    times = _ns(stamps)
    if cells.str.contains(r"[0-9]{7}").any():
        finer = cells.str.to_datetime(format, time_unit="ns", strict=False, cache=False)
        times = keep(finer.to_physical(), times.is_not_null())
    return times, stamps.dtype.time_zone is None and not format.endswith("Z")


def _by_arrow(cells: pl.Series, kind: str) -> pl.Series | None:
    try:
        return pl.Series(cells.to_arrow().cast(ARROW_TYPES[kind]).cast(pa.int64()))
    except pa.ArrowInvalid:
        return None


def _by_spelling(cells: pl.Series, layout: Layout) -> tuple[pl.Series, pl.Series]:
    assert layout.spelling
    parts = _tidy(cells).str.extract_groups(_regex(layout.spelling)).struct.unnest()

    def word(name: str) -> pl.Expr:
        return pl.col(name) if name in parts.columns else pl.lit(None, pl.String)

    def number(name: str) -> pl.Expr:
        return word(name).cast(pl.Int64).fill_null(0)

    hour = number("h")
    valid = (number("mi") < 60) & (number("s") <= 60) & (number("zh") < 24) & (number("zm") < 60)
    valid &= (hour < 24) | ((hour == 24) & (number("mi") + number("s") == 0))
    valid &= word("half").is_null() | (hour <= 12)
    hour = pl.when(word("half").is_null()).then(hour).otherwise(hour % 12 + (word("half") == "p") * 12)
    if layout.spelling == "clock":
        days: pl.Expr = pl.when(word("h").is_not_null()).then(0)
    else:
        year = pl.when(word("y").str.len_bytes() == 2).then((number("y") + 31) % 100 + 1969).otherwise(number("y"))
        month, day = word("m").replace(_MONTHS), word("d")
        if layout.day_first is False:
            month, day = day, month
        days = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
        valid &= days.abs() < _DAYS_HELD
    offsets = {name: round(hours * 3600) for name, hours in (*_ZONE_HOURS.items(), *layout.zone_hours)}
    named = word("zone").replace_strict(offsets, default=None, return_dtype=pl.Int64)
    offset = (
        pl.when(word("sign").is_not_null())
        .then((number("zh") * 3600 + number("zm") * 60) * pl.when(word("sign") == "-").then(-1).otherwise(1))
        .when(word("zone").is_not_null())
        .then(named)
        .otherwise(0)
    )
    seconds = days * DAY + hour * 3600 + number("mi") * 60 + number("s") - offset
    fraction = word("f").str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    read = parts.with_columns(
        time=pl.when(valid).then(seconds) * NS + fraction, local=word("sign").is_null() & word("zone").is_null()
    )
    return read["time"], read["local"]
