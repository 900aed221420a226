"""Settles, from a file's first rows, which column has which role and how its cells are written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from ...core.errors import InputError
from ...results import notices
from ...results.metrics import Notice
from ..io.source import Source, Wanted
from ..ledger import ASIDE, DETAIL, LINE
from ..spec import DURATIONS, LABELS, NUMBERS, STAMPS, Column, InputSpec, Match
from . import names, numbers, stamps
from .cells import NO_VALUE, cells_of, require_pattern

_SAMPLE_ROWS = 5
_BETWEEN = {"wait": ("arrival", "start"), "service": ("start", "end"), "duration": ("arrival", "end")}


class Unsettled(Exception):
    """A column has had no value yet, so its layout cannot be told."""


@dataclass
class Plan:
    spec: InputSpec
    name: str  # Of the file.
    place: str
    columns: dict[str, Column]  # By role, under the file's own names.
    include: list[dict[str, Match]]
    exclude: list[dict[str, Match]]
    layouts: dict[tuple[str, str], stamps.Layout] = field(default_factory=dict)  # By role and column.
    units: dict[tuple[str, str], str | None] = field(default_factory=dict)
    decimals: dict[str, str] = field(default_factory=dict)

    def where(self, column: str) -> str:
        return f'{self.name}, column "{column}"'

    def wanted(self) -> Wanted:
        wanted: Wanted = {}
        uses = [(role, name) for role, column in self.columns.items() for name in column.name]
        others = [name for test in (*self.include, *self.exclude) for name in test]
        for column in self.columns.values():
            others += [*column.per, *filter(None, (column.date, column.clock))]
        for role, name in uses:
            column, layout = self.columns[role], self.layouts.get((role, name))
            as_logged = not (column.missing or column.pattern or column.values or self.spec.missing)
            kind = (layout.iso if layout else "name" if role in LABELS else None) if as_logged else None
            wanted = {**wanted, name: kind if kind and wanted.get(name, kind) == kind else "text"}
        return {**wanted, **dict.fromkeys(others, "text")}


def make_plan(source: Source, rows: pl.DataFrame, preset: Mapping[str, Column] | None, *, last: bool) -> Plan:
    """`preset` is a format's own mapping, which replaces guessing. `last` says that no more rows will come."""
    spec = source.spec
    if ASIDE in rows.columns and rows[ASIDE].null_count():
        rows = rows.filter(pl.col(ASIDE).is_null())
    rows = rows.drop(LINE, ASIDE, DETAIL, strict=False)
    source.reading.columns = rows.columns
    shown = rows.head(_SAMPLE_ROWS)
    source.reading.sample = [
        {name: None if cell is None else str(cell) for name, cell in row.items()} for row in shown.to_dicts()
    ]
    given = {role: _located(column, rows.columns, source.name) for role, column in spec.columns.items()}
    if preset is None:
        found, notes = names.guess(rows, given, source.name)
    else:
        retimed = {name for role in STAMPS if role in given for name in given[role].name}
        found = {r: c for r, c in preset.items() if not (r in STAMPS and retimed & set(c.name))}
        notes = []
    columns = {role: column for role, column in (found | given).items() if not column.unused}
    source.reading.mapping = columns
    for row in source.reading.sample:
        row.update({name: "(hidden)" for name in columns.get("user", Column()).name if row.get(name)})
    include, exclude = (
        [{names.require(name, rows.columns, source.name): m for name, m in test.items()} for test in tests]
        for tests in (spec.include, spec.exclude)
    )
    for test in (*include, *exclude):
        for name, match in test.items():
            require_pattern(match.pattern, f'the filter on "{name}"')
    plan = Plan(spec, source.name, source.place, columns, include, exclude)
    if preset is None:
        _drop_needless_guesses(plan, given)
    _require_a_beginning(plan, rows)
    _settle_stamps(plan, rows, last)
    if preset is None:
        notes += _check_complete(plan, rows, given)
    _settle_numbers(plan, rows, last)
    orders = (layout.day_first for layout in plan.layouts.values() if layout.day_first is not None)
    source.reading.day_first = next(orders, None)
    for notice in notes:
        source.ledger.note(notice)
    return plan


def _located(column: Column, known: list[str], file: str) -> Column:
    """The same, under the file's own spelling. Of several alternatives, one is enough."""
    require_pattern(column.pattern, f'the pattern of "{"/".join(column.name)}"')
    present = tuple(dict.fromkeys(filter(None, (names.find(name, known) for name in column.name))))
    if column.name and not present and column.value is None:
        names.require(column.name[0], known, file)
    return column.model_copy(
        update={
            "name": present,
            "date": column.date and names.require(column.date, known, file),
            "clock": column.clock and names.require(column.clock, known, file),
            "per": {names.require(name, known, file): time for name, time in column.per.items()},
        }
    )


def _drop_needless_guesses(plan: Plan, given: Mapping[str, Column]) -> None:
    """A guessed duration that the other columns imply could only raise questions about its unit."""
    columns = plan.columns
    known = {role for role in STAMPS if role in columns}
    if not known:
        return
    for role in sorted(_BETWEEN, key=lambda role: role not in given) * 2:
        ends = set(_BETWEEN[role])
        if role in columns and len(ends & known) == 1:
            known |= ends
            given = {**given, role: columns[role]}
    for role, (one, other) in _BETWEEN.items():
        if role not in given and {one, other} <= known:
            columns.pop(role, None)


def _require_a_beginning(plan: Plan, rows: pl.DataFrame) -> None:
    columns = plan.columns
    listed = ", ".join(f'"{name:.40}"' for name in rows.columns[:30])
    from_end = "end" in columns and columns.keys() & {"service", "duration"}
    if not (columns.keys() & {"arrival", "start"} or from_end):
        raise InputError(
            f"{plan.name}: no column is known to hold the arrival time. Name it with --column arrival=NAME, "
            f"or run `queuecast inspect LOG --write-config FILE`. The columns are {listed}."
        )


def _check_complete(plan: Plan, rows: pl.DataFrame, given: Mapping[str, Column]) -> list[Notice]:
    """A stamp that is lacking may be in a column with an unusual name: stop or warn, by what is at stake."""
    columns = plan.columns
    timed = columns.keys() & {*STAMPS, *_BETWEEN}
    lacking = [role for role in STAMPS if role not in columns and role not in given]
    if len(timed) >= 3 or not lacking:
        return []
    used = {name for column in columns.values() for name in (*column.name, column.date)}
    spare = (n for n in rows.columns if n not in used and not names.plain(n).endswith(("id", "bytes", "size")))
    stamp = next((name for name in spare if stamps.looks_like_stamps(rows[name].head(1000))), None)
    if stamp is None:
        return [] if len(timed) > 1 or "work" in columns else [notices.NO_SERVICE(file=plan.name)]
    role = "end" if "end" in lacking and len(timed) == 1 else lacking[0]
    advice = notices.UNUSED_TIMES(file=plan.name, role=role, column=stamp)
    if (len(timed) == 1 and "work" not in columns) or (role == "arrival" and not timed <= given.keys()):
        raise InputError(advice.message)
    return [advice]


def _values(plan: Plan, rows: pl.DataFrame, column: Column, name: str, last: bool) -> pl.Series:
    cells = cells_of(rows, name, column, plan.spec).drop_nulls()
    if cells.dtype == pl.String:
        cells = cells.filter(~cells.str.contains(NO_VALUE))
    if cells.is_empty() and not last:
        raise Unsettled
    return cells


def _settle_stamps(plan: Plan, rows: pl.DataFrame, last: bool) -> None:
    columns, spec = plan.columns, plan.spec
    day_first = spec.day_first
    if day_first is None and (order := re.findall(r"%-?([dm])", spec.time_format or "")) in (["d", "m"], ["m", "d"]):
        day_first = None if re.search(r"%[Yy].*%-?d", spec.time_format or "") else order[0] == "d"
    stated_unit = next((columns[role].unit for role in STAMPS if role in columns and columns[role].unit), None)

    def settle(role: str, name: str, column: Column) -> stamps.Layout:
        nonlocal day_first
        cells = _values(plan, rows, column, name, last)
        layout = stamps.Layout(spelling="year first", iso="utc")
        if not cells.is_empty():
            # One layout cannot serve a date column and its clock columns both, so it goes to those that it fits.
            format = column.format
            if not format and spec.time_format and stamps.fits(cells, spec.time_format, plan.where(name)):
                format = spec.time_format
            unit = column.unit or (
                None if stamps.looks_like_stamps(cells) else names.split_unit(name)[1] or stated_unit
            )
            layout = stamps.settle(
                cells, plan.where(name), unit=unit, format=format, day_first=day_first, decimal=spec.decimal
            )
        day_first = day_first if layout.day_first is None else layout.day_first
        plan.layouts[role, name] = layout
        return layout

    def settle_role(role: str) -> None:
        column = columns[role]
        for name in column.name:
            if not settle(role, name, column).clock_only:
                continue
            beside = names.find(names.plain(name).replace("time", "date"), set(rows.columns) - {name})
            if not column.date and beside and beside not in columns.get("date", Column()).name:
                column = columns[role] = column.model_copy(update={"date": beside})
            if column.date:
                settle("date", column.date, Column(format=columns.get("date", Column()).format))
            elif "date" not in columns:
                raise InputError(
                    f"{plan.where(name)} has clock times without a date. Name the date's column with "
                    "--column date=NAME, or if these are elapsed times, give them the role wait, service or duration."
                )

    doubts = []
    for role in (role for role in STAMPS if role in columns):
        try:
            settle_role(role)
        except stamps.AmbiguousDates:
            doubts.append(role)
    for role in doubts:  # Another column may have shown the order of day and month.
        settle_role(role)
    shared = any(
        layout.clock_only and not columns[role].date for (role, _), layout in plan.layouts.items() if role != "date"
    )
    if not shared:
        columns.pop("date", None)
    else:
        date = columns["date"]
        for name in date.name:
            settle("date", name, date)
        if date.clock:
            settle("clock", date.clock, Column())
    for (role, name), layout in plan.layouts.items():
        if role == "date" and layout.unit and not layout.epoch and layout.unit == "s":
            raise InputError(
                f"{plan.where(name)}: these are not dates in a known layout. Give it in the config, as in "
                f'columns.date = {{ name = "{name}", format = "%y%m%d" }}.'
            )
    kinds = {layout.epoch or not layout.unit or layout.unit == "excel" for layout in _filled(plan, rows)}
    if len(kinds) > 1:
        listed = ", ".join(f'{role} "{name}"' for role, name in plan.layouts if role in STAMPS)
        raise InputError(
            f"{plan.name}: some of the times ({listed}) are dates and others small numbers. "
            "If one is a length of time, give it the role wait, service or duration with --column."
        )


def _filled(plan: Plan, rows: pl.DataFrame) -> list[stamps.Layout]:
    return [
        layout
        for (role, name), layout in plan.layouts.items()
        if role in STAMPS and len(_values(plan, rows, plan.columns[role], name, True))
    ]


def _settle_numbers(plan: Plan, rows: pl.DataFrame, last: bool) -> None:
    for role in (role for role in (*DURATIONS, *NUMBERS) if role in plan.columns):
        column = plan.columns[role]
        for name in (*column.name, *column.per):
            cells = _values(plan, rows, column, name, last or role in NUMBERS)
            plan.decimals[name] = plan.spec.decimal or numbers.decimal_mark(cells, plan.where(name))
            if role in DURATIONS and name in column.name:
                unit = column.unit or names.split_unit(name)[1]
                if unit is None and numbers.needs_unit(cells):
                    unit = _unit_from_stamps(plan, rows, role, name)
                    plan.columns[role] = column.model_copy(update={"unit": unit}) if len(column.name) == 1 else column
                plan.units[role, name] = unit


def _unit_from_stamps(plan: Plan, rows: pl.DataFrame, role: str, name: str) -> str:
    """That of stamps which count from 0; else the one in which the durations come near to filling the visit."""
    if counted := {layout.unit for layout in _filled(plan, rows) if layout.unit and not layout.epoch} - {"excel"}:
        return min(counted)
    times = [
        stamps.parse(cells_of(rows, column, plan.columns[stamp], plan.spec), layout)[0]
        for stamp in STAMPS
        for (owner, column), layout in plan.layouts.items()
        if owner == stamp and column == plan.columns[stamp].name[0]
    ]
    values = numbers.to_float(cells_of(rows, name, plan.columns[role], plan.spec), plan.decimals[name])
    if len(times) > 1:
        whole = times[-1] - times[0]
        share = (values / whole).filter((whole > 0) & (values > 0)).quantile(0.9)
        for unit in ("ns", "us", "ms", "s", "min", "h"):
            if isinstance(share, float) and 0.2 < share * numbers.ns_in(unit) < 2:
                return unit
    example = _values(plan, rows, plan.columns[role], name, True)[0]
    raise InputError(
        f'{plan.where(name)}: "{example}" has no unit, and no other column settles it. '
        f"Add the unit to the name, as in --column '{role}={name}:s' or '{role}={name}:ms'."
    )
