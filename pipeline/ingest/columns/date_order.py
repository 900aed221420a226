"""Whether a numeric date has the day, the month or the year first."""

from calendar import month_name
from datetime import date

import polars as pl

from ...core.errors import InputError


class AmbiguousDates(InputError):
    """Day and month could be either way round. More rows, or another file, may settle it."""


def is_day_first(cells: pl.Series, where: str) -> bool:
    dates = cells.str.extract(r"^\[?([0-9]+[-/.] ?[0-9]+[-/.] ?[0-9]+)").drop_nulls()
    first, second = (dates.str.extract(r"^(\d+)\D+(\d+)", group).cast(pl.Int64, strict=False) for group in (1, 2))
    by_day, by_month = first.is_between(13, 31) & (second <= 12), second.is_between(13, 31) & (first <= 12)
    example = cells.drop_nulls()[0]
    if dates.str.contains(r"^\d\d-\d\d-\d\d$").all():
        raise InputError(
            f'{where}: in "{example}" the year could be first or last. '
            "Add --time-format, such as '%y-%m-%d %H:%M:%S' or '%d-%m-%y %H:%M:%S'."
        )
    if _may_be_year_first(dates):
        clock = " %H:%M:%S" if example.count(":") > 1 else " %H:%M" if ":" in example else ""
        raise InputError(
            f'{where}: in "{example}" the year could be first or last. '
            f"Add --time-format '%y/%m/%d{clock}' or '%d/%m/%y{clock}'."
        )
    if by_day.any() and by_month.any():
        raise InputError(
            f'{where}: "{dates.filter(by_day)[0]}" has the day first, but "{dates.filter(by_month)[0]}" the '
            "month. Export the dates in one layout, or choose one with --time-format."
        )
    if by_day.any() or by_month.any():
        return bool(by_day.any())
    if dates.str.contains(".", literal=True).all():  # No country puts the month first with dots.
        return True
    possible = first.is_between(1, 12) & second.is_between(1, 12)
    if not possible.any():
        raise InputError(f'{where}: "{example}" is not a date. Give the layout with --time-format.')
    index = (possible.cast(pl.Int8) + (possible & (first != second)).cast(pl.Int8)).arg_max() or 0
    day, month, mark = first[index], second[index], "/" if "/" in example else "-"
    rest = "%Y" if len(dates[index].split(mark)[-1]) == 4 else "%y"
    rest += " %H:%M:%S" if example.count(":") > 1 else " %H:%M" if ":" in example else ""
    raise AmbiguousDates(
        f'{where}: "{dates[index]}" could be {day} {month_name[month]} or {month} {month_name[day]}, and no '
        f"row settles it. Add --time-format '%d{mark}%m{mark}{rest}' or '%m{mark}%d{mark}{rest}', or set "
        "day_first in the config."
    )


def _may_be_year_first(dates: pl.Series) -> bool:
    """In "26/03/16": if the last number is what changes, or if only the first would make the log recent."""
    if dates.is_empty() or not dates.str.contains(r"^\d\d/(0\d|1[0-2])/([0-2]\d|3[01])$").all():
        return False
    first, last = (part.cast(pl.Int64, strict=False) for part in (dates.str.head(2), dates.str.tail(2)))
    if first.n_unique() != last.n_unique():
        return last.n_unique() > first.n_unique()
    return bool(((last < first) & (first <= date.today().year % 100)).all())
