"""A column's cells, tidied as its mapping asks, and the rows that filters pick."""

from collections.abc import Mapping, Sequence

import polars as pl

from ...core.errors import InputError
from ..spec import Column, InputSpec, Match
from .numbers import keep

# In a column of times or numbers these mean no value. The dates are those of Go, .NET, Windows and databases.
NO_VALUE = (
    r"^(?i:-+|\?|null|none|nil|n/?a|#n/a|<na>|nan|nat|unknown|\\n"
    r"|(?:0001-01-01|0000-00-00|1601-01-01|9999-12-31).*)$"
)


def require_pattern(pattern: str | None, what: str) -> None:
    try:
        if pattern is not None:
            pl.Series([""]).str.contains(pattern)
    except pl.exceptions.PolarsError as error:
        fault = next((line for line in str(error).splitlines() if line.startswith("error:")), "error: too large")
        raise InputError(f"In {what}, '{pattern:.200}' is not a regular expression ({fault}). Mend it.") from None


def as_text(cells: pl.Series) -> pl.Series:
    """Without stray spaces, and null where empty. Whole numbers have no ".0": spreadsheets store ids so."""
    if cells.dtype.is_float():
        cells = cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    elif cells.dtype.is_integer() or cells.dtype == pl.Duration:
        return cells.to_physical().cast(pl.String)
    cells = cells.cast(pl.String).str.strip_chars()
    return keep(cells, cells.str.len_bytes() > 0)


def cells_of(rows: pl.DataFrame, name: str, column: Column, spec: InputSpec) -> pl.Series:
    """Typed cells stay as they are unless the mapping speaks of their text."""
    if name not in rows.columns:
        return pl.repeat(None, rows.height, dtype=pl.String, eager=True)
    cells, missing = rows[name], (*spec.missing, *column.missing)
    if cells.dtype.is_temporal() and not column.pattern:
        if missing and cells.dtype == pl.Time:
            return keep(cells, ~cells.is_in(pl.Series(missing).str.to_time("%H:%M:%S", strict=False).implode()))
        return cells
    if not (missing or column.pattern or column.values):
        if cells.dtype.is_numeric():
            return cells.fill_nan(None) if cells.dtype.is_float() else cells
        if cells.dtype == pl.Categorical:
            names = cells.unique().drop_nulls().cast(pl.String)
            if as_text(names).equals(names):
                return cells
    cells = as_text(cells)
    if missing:
        cells = keep(cells, ~cells.is_in(missing))
    if column.pattern:
        cells = as_text(cells.str.extract(column.pattern, 1 if _has_group(column.pattern) else 0))
    return cells.replace(column.values) if column.values else cells


def items_of(cells: pl.Series) -> pl.DataFrame:
    """Of cells that hold lists: each "item", with the number of its "row"."""
    rows = cells.cast(pl.String).str.split(",").to_frame("item").with_row_index("row")
    return rows.explode("item").drop_nulls("item")


def _has_group(pattern: str) -> bool:
    return pl.Series([""]).str.extract_groups(f"(?:{pattern})()").struct.unnest().width > 1


def fits_any(rows: pl.DataFrame, tests: Sequence[Mapping[str, Match]]) -> pl.Series:
    def matches(name: str, match: Match) -> pl.Series:
        cells = as_text(cells_of(rows, name, Column(), InputSpec())).fill_null("")
        listed = cells.is_in(pl.Series(match.values, dtype=pl.String).implode())
        if match.other_than:
            listed |= ~cells.is_in(pl.Series(match.other_than, dtype=pl.String).implode())
        return listed | cells.str.contains(match.pattern) if match.pattern else listed

    each = (pl.all_horizontal(matches(name, match) for name, match in test.items()) for test in tests)
    return pl.select(pl.any_horizontal(each)).to_series()
