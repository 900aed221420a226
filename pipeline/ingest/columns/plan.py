"""A plan says which column has which role; here it learns how their cells are written."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ...core.errors import InputError
from ...results import notices
from ...results.metrics import Notice
from ..io.source import Wanted
from ..spec import DURATIONS, LABELS, NUMBERS, STAMPS, Column, InputSpec, Match
from . import names, numbers, stamps
from .cells import NO_VALUE, cells_of, items_of
from .contents.checks import DoubtfulMapping, flag

_MIDNIGHT = ("0:00:00", "00:00:00", "0:00", "00:00")
_PLACEHOLDERS = 0.02  # Of the cells. Chance puts far fewer on the stroke of midnight.
_FEWEST_FOR_SPAN = 20
Tests = list[dict[str, Match]]


class Unsettled(Exception):
    """A column has had no value yet, so its layout cannot be told."""


class UnknownDates(InputError):
    """The date's column needs its layout stated."""


@dataclass
class Plan:
    spec: InputSpec
    name: str  # Of the file.
    place: str
    columns: dict[str, Column]  # By role, under the file's own names.
    include: Tests
    exclude: Tests
    set_aside: dict[str, Tests]  # By reason.
    lists: set[str]  # Columns whose cells hold several items.
    requeues: bool = False  # A job that arrives while it runs was queued again, and is no fault of the mapping.
    incomplete: bool = False  # Columns without a role may tell more.
    layouts: dict[tuple[str, str], stamps.Layout] = field(default_factory=dict)  # By role and column.
    units: dict[tuple[str, str], str | None] = field(default_factory=dict)
    decimals: dict[str, str] = field(default_factory=dict)

    def where(self, column: str) -> str:
        return f'{self.name}, column "{column}"'

    def wanted(self) -> Wanted:
        wanted: Wanted = {}
        uses = [(role, name) for role, column in self.columns.items() for name in column.name]
        tests = (*self.include, *self.exclude, *(test for some in self.set_aside.values() for test in some))
        others = [*(name for test in tests for name in test), *(name for _, name in uses if name in self.lists)]
        for column in self.columns.values():
            others += [*column.per, *filter(None, (column.date, column.clock))]
        for role, name in uses:
            column, layout = self.columns[role], self.layouts.get((role, name))
            as_logged = not (column.missing or column.pattern or column.values or self.spec.missing)
            kind = (layout.iso if layout else "name" if role in LABELS else None) if as_logged else None
            wanted = {**wanted, name: kind if kind and wanted.get(name, kind) == kind else "text"}
        return {**wanted, **dict.fromkeys(others, "text")}


def _values(plan: Plan, rows: pl.DataFrame, column: Column, name: str, last: bool) -> pl.Series:
    cells = cells_of(rows, name, column, plan.spec).drop_nulls()
    if name in plan.lists:
        cells = items_of(cells)["item"]
    if cells.dtype == pl.String:
        cells = cells.filter(~cells.str.contains(NO_VALUE))
    if cells.is_empty() and not last:
        raise Unsettled
    return cells


def settle_stamps(plan: Plan, rows: pl.DataFrame, last: bool) -> None:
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
            unit = names.split_unit(name)[1] or stated_unit or ""
            layout = stamps.layout_of(cells, plan.where(name), column, spec, day_first, unit)
        day_first = day_first if layout.day_first is None else layout.day_first
        plan.layouts[role, name] = layout
        return layout

    def settle_role(role: str) -> None:
        column = columns[role]
        for name in column.name:
            if not settle(role, name, column).clock_only:
                continue
            cells = _values(plan, rows, column, name, True).cast(pl.String)
            if cells.is_in(_MIDNIGHT).sum() > max(_PLACEHOLDERS * len(cells), 2):
                column = columns[role] = column.model_copy(update={"missing": (*column.missing, *_MIDNIGHT)})
            beside = names.find(names.plain(name).replace("time", "date"), set(rows.columns) - {name})
            if not column.date and beside and beside not in columns.get("date", Column()).name:
                column = columns[role] = column.model_copy(update={"date": beside})
            if column.date:
                settle("date", column.date, Column(format=columns.get("date", Column()).format))
            elif "date" not in columns:
                raise DoubtfulMapping(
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
    for name in columns.get("revision", Column()).name:
        settle("revision", name, columns["revision"])
    shared = any(
        layout.clock_only and not columns[role].date for (role, _), layout in plan.layouts.items() if role in STAMPS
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
        if role == "date" and layout.unit == "s" and not layout.epoch:
            raise UnknownDates(
                f"{plan.where(name)}: these are not dates in a known layout. "
                "Give it, as in --time-format '%y%m%d', or in the config, as in "
                f'columns.date = {{ name = "{name}", format = "%y%m%d" }}.'
            )
    kinds = {layout.epoch or not layout.unit or layout.unit == "excel" for layout in _filled(plan, rows)}
    if len(kinds) > 1:
        listed = ", ".join(f'{role} "{name}"' for role, name in plan.layouts if role in STAMPS)
        raise DoubtfulMapping(
            f"{plan.name}: some of the times ({listed}) are dates and others small numbers. "
            "If one is a length of time, give it the role wait, service or duration with --column."
        )


def _filled(plan: Plan, rows: pl.DataFrame) -> list[stamps.Layout]:
    return [
        layout
        for (role, name), layout in plan.layouts.items()
        if role in STAMPS and len(_values(plan, rows, plan.columns[role], name, True))
    ]


def settle_numbers(plan: Plan, rows: pl.DataFrame, last: bool) -> list[Notice]:
    notes: list[Notice] = []
    for role in (role for role in (*DURATIONS, *NUMBERS) if role in plan.columns):
        column = plan.columns[role]
        for name in (*column.name, *column.per):
            cells = _values(plan, rows, column, name, last or role in NUMBERS)
            plan.decimals[name] = plan.spec.decimal or numbers.decimal_mark(cells, plan.where(name))
            if role in DURATIONS and name in column.name:
                unit = column.unit or names.unit_of(name, cells)
                if unit is None and numbers.needs_unit(cells):
                    unit = _unit_from_stamps(plan, rows, role, name, notes)
                    plan.columns[role] = column.model_copy(update={"unit": unit}) if len(column.name) == 1 else column
                plan.units[role, name] = unit
    return notes


def _unit_from_stamps(plan: Plan, rows: pl.DataFrame, role: str, name: str, notes: list[Notice]) -> str:
    """That of stamps which count from 0; else the one in which the durations come near to filling the visit."""
    times = [
        stamps.parse(cells_of(rows, column, plan.columns[stamp], plan.spec), layout)[0]
        for stamp in STAMPS
        for (owner, column), layout in plan.layouts.items()
        if owner == stamp and column == plan.columns[stamp].name[0]
    ]
    values = numbers.to_float(cells_of(rows, name, plan.columns[role], plan.spec), plan.decimals[name])
    if counted := {layout.unit for layout in _filled(plan, rows) if layout.unit and not layout.epoch} - {"excel"}:
        unit, seen = min(counted), times[0].drop_nulls().to_numpy()
        # Visits that each outlast the whole log, several times over, are in a smaller unit.
        outlast = len(seen) >= _FEWEST_FOR_SPAN and np.ptp(seen) > 0
        if not outlast or (values * numbers.ns_in(unit) > 2 * np.ptp(seen)).sum() <= len(values) / 2:
            if len(times) == 1:
                advice = flag(role, f"{name}:ms")
                notes.append(notices.UNIT_ASSUMED(file=plan.name, column=name, unit=unit, flag=advice))
            return unit
    elif len(times) > 1:
        whole = times[-1] - times[0]
        share = (values / whole).filter((whole > 0) & (values > 0)).quantile(0.9)
        for unit in ("ns", "us", "ms", "s", "min", "h"):
            if isinstance(share, float) and 0.2 < share * numbers.ns_in(unit) < 2:
                return unit
    example = _values(plan, rows, plan.columns[role], name, True)[0]
    raise DoubtfulMapping(
        f'{plan.where(name)}: "{example}" has no unit, and no other column settles it. '
        f"Add the unit (ns, us, ms, s, min or h) to the name, as in '{role}={name}:UNIT'."
    )
