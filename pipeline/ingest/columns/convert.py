"""Rows under a file's own columns become typed rows under the roles' names."""

import re
from collections.abc import Callable
from functools import partial, reduce

import polars as pl

from ...core.units import HOUR, NS
from ...results import notices
from ..ledger import ASIDE, DETAIL, LINE, RUNNING, Ledger
from ..spec import DURATIONS, IDS, LABELS, NUMBERS, STAMPS, Column
from . import numbers, outcomes, stamps, zones
from .cells import NO_VALUE, as_text, cells_of, fits_any, items_of
from .plan import Plan

SKIPPED = "in skipped hour"
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_LONGEST = 30 * 365 * stamps.DAY_NS  # A longer duration is a stamp, and adding it could overflow.
_SKEW = 2 * HOUR * NS  # Wide enough for the night when clocks go back.


def convert(rows: pl.DataFrame, plan: Plan, ledger: Ledger) -> pl.DataFrame:
    """Counts every row as read, and returns those that pass the filters and whose cells can be read."""
    ledger.rows_read += rows.height
    rows = ledger.sift(rows, plan.place)
    for tests, wanted in ((plan.include, True), (plan.exclude, False)):
        if tests:
            kept = rows.filter(fits_any(rows, tests) == wanted)
            ledger.put_aside("filtered", rows.height - kept.height)
            rows = kept
    if plan.set_aside:
        reasons = (pl.when(fits_any(rows, tests)).then(pl.lit(reason)) for reason, tests in plan.set_aside.items())
        rows = ledger.sift(rows.with_columns(pl.coalesce(reasons).alias(ASIDE)), plan.place)
    return _Conversion(rows, plan, ledger).run()


class _Conversion:
    def __init__(self, rows: pl.DataFrame, plan: Plan, ledger: Ledger) -> None:
        self.rows, self.plan, self.ledger = rows, plan, ledger
        self.typed: dict[str, pl.Series] = {LINE: rows[LINE]}
        self.faults: list[tuple[pl.Series, str, pl.Series]] = []  # Which rows, why, and what to show.

    def run(self) -> pl.DataFrame:
        for role, column in self.plan.columns.items():
            if role in (*IDS, *LABELS, "outcome"):
                self.typed[role] = self._words(role, column)
            elif role in DURATIONS:
                self.typed[role] = self._durations(role, column)
            elif role in NUMBERS:
                self.typed[role] = _first(
                    [self._numbers(name, column) for name in column.name] + self._fixed(column)
                ).cast(pl.Float64, strict=False)
        self._stamps()
        self._placeholders()
        if (column := self.plan.columns.get("revision", Column())).name:
            self.typed["revision"] = _first([self._parsed("revision", name, column)[0] for name in column.name])
        self._total_row()
        if RUNNING in self.rows.columns and self.rows[RUNNING].any():
            self.typed[RUNNING] = self.rows[RUNNING]
        typed = pl.DataFrame(self.typed)
        if self.faults:
            typed = typed.with_columns(
                pl.coalesce(pl.when(bad).then(pl.lit(why)) for bad, why, _ in self.faults).alias(ASIDE),
                pl.coalesce(pl.when(bad).then(shown) for bad, _, shown in self.faults).alias(DETAIL),
            )
        return typed

    def _placeholders(self) -> None:
        """Beside a real date, one of 1970 or before is a zero that was printed."""
        times = {role: self.typed[role] for role in STAMPS if role in self.typed}
        zeros = {role: each < stamps.DAY_NS for role, each in times.items()}
        if len(times) < 2 or not any(each.any() for each in zeros.values()):
            return
        dated = _combined(list(times.values()), "latest") > stamps.EPOCH_SECONDS[0] * NS
        for role, zero in zeros.items():
            zero = (zero & dated).fill_null(False)
            if role == "arrival":
                shown = pl.repeat("its arrival is 1970 or before", len(zero), eager=True)
                self.faults.append((zero, "stray_time", shown))
            for name in {role, zones.later(role)} & self.typed.keys():
                self.typed[name] = numbers.keep(self.typed[name], ~zero)

    def _of_items(self, cells: pl.Series, read: Callable[[pl.Series], pl.Series], combine: str) -> pl.Series:
        items = items_of(cells)
        values = items.with_columns(item=read(items["item"])).drop_nulls()
        item = pl.col("item")
        each = values.group_by("row").agg({"sum": item.sum(), "latest": item.max()}.get(combine, item.min()))
        return pl.repeat(None, len(cells), dtype=pl.Int64, eager=True).scatter(each["row"], each["item"])

    def _total_row(self) -> None:
        """The sums that a spreadsheet has under its columns would pass for a visit."""
        labels = self.typed.get("job", self.typed.get("station"))
        if labels is not None and len(labels) and _TOTAL.fullmatch(labels[-1] or ""):
            named = (labels == labels[-1]).fill_null(False)
            if named.sum() == 1:
                self.faults.insert(0, (named, "total_row", labels.cast(pl.String)))

    def _cells(self, name: str, column: Column) -> pl.Series:
        return cells_of(self.rows, name, column, self.plan.spec)

    def _fixed(self, column: Column) -> list[pl.Series]:
        return [] if column.value is None else [pl.repeat(column.value, self.rows.height, eager=True)]

    def _checked(self, values: pl.Series, cells: pl.Series, name: str, reason: str, *, zero: bool = False) -> pl.Series:
        """Tell cells that could not be read from those that say "no value", as 0 and -1 do among epoch stamps."""
        if values.null_count() > cells.null_count():
            text = as_text(cells)
            absent = text.str.contains(rf"{NO_VALUE}|^(0|-1)([.,]0*)?$" if zero else NO_VALUE)
            self.faults.append((values.is_null() & ~absent, reason, f'{name} is "' + text + '"'))
        return values

    def _words(self, role: str, column: Column) -> pl.Series:
        source = column.model_copy(update={"values": {}}) if role == "outcome" else column
        options = [self._cells(name, source) for name in column.name] + self._fixed(column)
        if role in LABELS and len(options) == 1 and options[0].dtype == pl.Categorical():
            return options[0]
        words = _first([cells if cells.dtype == pl.String else as_text(cells) for cells in options])
        if role == "outcome":
            return outcomes.interpret(words, column.values, self.plan.where("/".join(column.name)), self.ledger)
        if role in LABELS:
            return words.cast(pl.Categorical)
        # Taken for an id, a word for "no id" would join unrelated rows into one job.
        words = numbers.keep(words, ~words.is_in(["-", "null", "NULL", "None", "N/A"]))
        # Users need only be told apart. Their names end here, so that no store, table or report can hold one.
        return numbers.keep(words.hash(), words.is_not_null()).cast(pl.String) if role == "user" else words

    def _numbers(self, name: str, column: Column) -> pl.Series:
        cells = self._cells(name, column)
        return self._checked(numbers.to_float(cells, self.plan.decimals[name]), cells, name, "bad_number")

    def _durations(self, role: str, column: Column) -> pl.Series:
        if column.per or column.constant is not None:
            total = pl.repeat(column.constant or 0.0, self.rows.height, dtype=pl.Float64, eager=True)
            for name, seconds in column.per.items():
                total = total + self._numbers(name, column) * seconds
            return numbers.to_ns(total, NS)
        options = []
        for name in column.name:
            cells = self._cells(name, column)
            read = partial(numbers.to_duration, unit=self.plan.units[role, name], decimal=self.plan.decimals[name])
            times = self._of_items(cells, read, column.combine or "sum") if name in self.plan.lists else read(cells)
            times = numbers.keep(times, times.abs() < _LONGEST)
            options.append(self._checked(times, cells, name, "bad_number"))
        found = [_combined(options, column.combine)] if options else []
        return _first(found + [numbers.to_duration(cells, column.unit or "s") for cells in self._fixed(column)])

    def _parsed(self, role: str, name: str, column: Column) -> tuple[pl.Series, pl.Series | bool]:
        cells, layout = self._cells(name, column), self.plan.layouts[role, name]
        if name in self.plan.lists:
            combine = column.combine or ("latest" if role == "end" else "earliest")
            times = self._of_items(cells, lambda items: stamps.parse(items, layout)[0], combine)
            local = stamps.parse(items_of(cells)["item"].head(1), layout)[1]
            local = local if isinstance(local, bool) else bool(local.any())
        else:
            times, local = stamps.parse(cells, layout)
        return self._checked(times, cells, name, "bad_time", zero=layout.epoch), local

    def _midnights(self, names: tuple[str, ...], column: Column) -> pl.Series:
        days = _first([self._parsed("date", name, column)[0] for name in names])
        return days - days % stamps.DAY_NS

    def _stamps(self) -> None:
        columns = self.plan.columns
        previous = shared = None
        if "date" in columns:
            shared = self._midnights(columns["date"].name, columns["date"])
            if clock := columns["date"].clock:
                previous = shared + self._parsed("clock", clock, Column())[0]
        for role in (role for role in STAMPS if role in columns):
            column, readings = columns[role], []
            for name in column.name:
                times, local = self._parsed(role, name, column)
                if self.plan.layouts[role, name].clock_only:
                    times = times + (self._midnights((column.date,), Column()) if column.date else shared)
                    if previous is not None and not column.date:
                        # The next time that the clock shows this, past midnight if need be; a little behind is skew.
                        ahead = (times - previous + _SKEW) % stamps.DAY_NS - _SKEW
                        times = (previous + ahead).fill_null(times)
                readings.append((times, *self._in_utc(times, local, name)))
            on_the_clock, first, second = (
                _combined(list(each), column.combine) for each in zip(*readings, strict=True)
            )
            previous = on_the_clock if previous is None else on_the_clock.fill_null(previous)
            self.typed[role] = first
            if second is not first and (second != first).any():
                self.typed[zones.later(role)] = second

    def _in_utc(self, times: pl.Series, local: pl.Series | bool, name: str) -> tuple[pl.Series, pl.Series]:
        """The earlier and the later reading, which differ only in the hour that repeats."""
        zone = self.plan.spec.timezone
        if local is False or name.lower().rstrip(")]").endswith("utc") or zone == "UTC":
            return times, times
        is_local = times.is_not_null() & local
        if not is_local.any():
            return times, times
        if zone is None:
            self.ledger.note(notices.TIMEZONE_ASSUMED(file=self.plan.name))
            return times, times
        first, second, skipped = zones.to_utc(times, zone)
        skipped = skipped & is_local
        self.typed[SKIPPED] = self.typed[SKIPPED] | skipped if SKIPPED in self.typed else skipped
        return first.zip_with(is_local, times), second.zip_with(is_local, times)


def _first(options: list[pl.Series]) -> pl.Series:
    """In each row, the first value present."""
    return reduce(lambda found, more: found.fill_null(more), options)


def _combined(options: list[pl.Series], combine: str | None) -> pl.Series:
    if combine is None or len(options) == 1:
        return _first(options)
    together = {"sum": pl.sum_horizontal, "latest": pl.max_horizontal, "earliest": pl.min_horizontal}[combine]
    each = pl.DataFrame({str(index): option for index, option in enumerate(options)})
    return numbers.keep(each.select(together(pl.all())).to_series(), _first(options).is_not_null())
