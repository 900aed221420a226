"""Numbers and durations from cells, without losing a nanosecond. What cannot be read becomes null."""

import polars as pl

from ...core.errors import InputError
from ...core.units import NS, SECONDS_IN

_LARGEST = 9e18  # Of an Int64, with room for rounding.
_SAMPLE = 20_000
_EXACT_IN_FLOAT = 2.0**50
_CLOCK = r"^(?:(?<d>\d+)(?:-|\.| days?,? ))?(?:(?<h>\d+):)?(?<m>\d+):(?<s>\d\d?(?:\.\d+)?)$"
_LIST = r"^([0-9.]+|-)((, | : )([0-9.]+|-))+$"  # nginx's time at each upstream that it tried; they add up.
_PART = r"(\d+(?:\.\d+)?)\s*([a-zµμ]+)"
_UNITS = {name: seconds for name, seconds in SECONDS_IN.items() if seconds <= SECONDS_IN["w"]}


def ns_in(unit: str) -> int:
    return round(SECONDS_IN[unit] * NS)


def decimal_mark(cells: pl.Series, where: str) -> str:
    """Whether the column's commas are decimal marks or set off thousands."""
    if cells.dtype != pl.String:
        return "."
    commas = cells.filter(cells.str.contains(r"^[-+]?[\d.,' \u00a0\u202f]*,[\d.]+$"))
    if commas.is_empty():
        return "," if cells.str.contains(r"^\d{1,3}(\.\d{3}){2,}$").any() else _unless_dots_group(cells, where)
    grouped = commas.str.contains(r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$")
    if grouped.sum() <= len(commas) / 2 or (not grouped.all() and not cells.str.contains(r"\.").any()):
        return ","
    if cells.str.contains(r"\.|,.*,").any():
        return "."
    raise InputError(
        f'{where}: the comma in "{commas[0]}" could mark decimals or thousands, and no row settles it. '
        'Add --decimal , or --decimal . (in a config, decimal = "," or decimal = ".").'
    )


def _unless_dots_group(cells: pl.Series, where: str) -> str:
    """Where "967" is followed by "1.250", and no number below 1 or above 999 is written, the dot may be no point."""
    cells = cells.head(_SAMPLE)
    dotted = cells.filter(cells.str.contains(".", literal=True))
    if dotted.is_empty() or not dotted.str.contains(r"^[1-9]\d{0,2}\.\d{3}$").all():
        return "."
    if not cells.str.contains(r"^[1-9]\d\d$").any() or cells.str.contains(r"^\d{4}").any():
        return "."
    raise InputError(
        f'{where}: the dot in "{dotted[0]}" could mark decimals or thousands, and no row settles it. '
        'If it marks thousands, add --decimal , and otherwise --decimal . (in a config, decimal = "," or ".").'
    )


def plain(cells: pl.Series, decimal: str) -> pl.Series:
    """Text with a decimal point, and no marks between thousands."""
    if cells.dtype != pl.String or not cells.str.contains(r"[,' \u00a0\u202f]" if decimal == "." else ".").any():
        return cells
    mark = r"[.' \u00a0\u202f]" if decimal == "," else r"[,' \u00a0\u202f]"
    cell = pl.first()
    grouped = cell.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+(\{decimal}\d+)?$")
    bare = pl.when(grouped).then(cell.str.replace_all(mark, "")).otherwise(cell)
    return cells.to_frame().select(bare.str.replace(",", ".", literal=True)).to_series()


def to_float(cells: pl.Series, decimal: str = ".") -> pl.Series:
    if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
        cells = cells.cast(pl.String)
    numbers = plain(cells, decimal).cast(pl.Float64, strict=False)
    return keep(numbers, numbers.is_finite())


def to_ns(cells: pl.Series, unit: int, decimal: str = ".") -> pl.Series:
    """Numbers of `unit` nanoseconds each."""
    cells = plain(cells, decimal)
    rough = cells.cast(pl.Float64, strict=False) * unit
    size = rough.abs()
    rounded = keep(rough, size < _LARGEST).round().cast(pl.Int64)
    if not (size > _EXACT_IN_FLOAT).any():
        return rounded
    if cells.dtype.is_integer():
        return keep(cells.cast(pl.Int64, strict=False), size < _LARGEST) * unit
    # A float steps by 256 ns at today's epoch, so the whole part and the fraction are read apart.
    parts = cells.cast(pl.String).str.split_exact(".", 1).struct.unnest()
    whole, digits = parts.to_series(0).cast(pl.Int64, strict=False), parts.to_series(1).fill_null("0")
    fraction = digits.cast(pl.Int64, strict=False) * (unit / 10.0 ** digits.str.len_bytes().cast(pl.Float64))
    exact = keep(whole, (size < _LARGEST) & (rough >= 0)) * unit + fraction.round().cast(pl.Int64, strict=False)
    return exact.fill_null(rounded)


def to_duration(cells: pl.Series, unit: str | None, decimal: str = ".") -> pl.Series:
    """Nanoseconds, from numbers of `unit`, "1:02:03", "2-01:02:03", "80ms", "1m30s" or "PT1M30S"."""
    if cells.dtype == pl.Duration:
        return cells.dt.total_nanoseconds()
    if cells.dtype == pl.Time:
        return cells.cast(pl.Int64)
    if not cells.dtype.is_numeric():
        cells = cells.cast(pl.String)
    times = to_ns(cells, ns_in(unit), decimal) if unit else pl.repeat(None, len(cells), dtype=pl.Int64, eager=True)
    if cells.dtype != pl.String or times.null_count() == cells.null_count():
        return times
    if unit and (listed := cells.str.contains(_LIST)).any():
        parts = cells.str.extract_all(r"[0-9.]+").list.eval(pl.element().cast(pl.Float64, strict=False))
        times = times.fill_null(to_ns(keep(parts.list.sum(), listed), ns_in(unit)))
    cells = cells.str.to_lowercase().str.replace(r"(\d),(\d)", "${1}.${2}")
    return times.fill_null(
        (_clock_seconds(cells, unit).fill_null(_worded_seconds(cells)) * NS).round().cast(pl.Int64, strict=False)
    )


def needs_unit(cells: pl.Series) -> bool:
    """Whether the durations are mostly bare numbers, or like "02:46", which may be minutes or hours."""
    if cells.dtype.is_temporal():
        return False
    known = cells.drop_nulls().cast(pl.String)
    bare = known.str.contains(r"^[-+]?[\d.,' ]+([eE][-+]?\d+)?$|^\d+:\d\d$").sum()
    return bool(bare > to_duration(known, None).count())


def keep(values: pl.Series, where: pl.Series) -> pl.Series:
    """`values`, with null wherever `where` is not true."""
    return values if where.all(ignore_nulls=False) else pl.select(pl.when(where).then(values)).to_series()


def _clock_seconds(cells: pl.Series, unit: str | None) -> pl.Series:
    parts = cells.str.extract_groups(_CLOCK).struct.unnest().cast(pl.Float64, strict=False)
    days, hours, minutes, seconds = (pl.col(name) for name in "dhms")
    full = (days.fill_null(0) * 24 + hours) * 3600 + minutes * 60 + seconds
    # Of two parts, the unit names the last: "02:46" in s, or in min.
    last = SECONDS_IN[unit] if unit and SECONDS_IN[unit] in (1, 60) else None
    short = pl.when(days.is_null()).then((minutes * 60 + seconds) * pl.lit(last, pl.Float64))
    return parts.select(pl.coalesce(full, short)).to_series()


def _worded_seconds(cells: pl.Series) -> pl.Series:
    cells = cells.str.replace(r"^p(\d+d)?(?:t|$)", "${1}")
    part = pl.element()
    seconds = part.str.extract(_PART, 1).cast(pl.Float64, strict=False) * part.str.extract(_PART, 2).replace_strict(
        _UNITS, default=float("nan"), return_dtype=pl.Float64
    )
    total = cells.str.extract_all(_PART).list.eval(seconds).list.sum()
    return keep(total, cells.str.contains(rf"^(?:{_PART}\s*)+$") & total.is_finite())
