"""Settles, from a file's first rows, which column has which role."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ...results import notices
from ..io.source import Source
from ..ledger import ASIDE, DETAIL, LINE, RUNNING
from ..spec import BETWEEN, STAMPS, TIMES, Column, InputSpec, Match, spelt_out
from . import access, names
from .cells import fits_any, require_pattern
from .contents import evidence
from .contents.checks import Checks, DoubtfulMapping, refuse_summaries
from .contents.hints import SERVING, WAITING
from .plan import Plan, Tests, Unsettled, settle_numbers, settle_stamps

_SAMPLE_ROWS = 5


def make_plan(source: Source, rows: pl.DataFrame, preset: Mapping[str, Column] | None, *, last: bool) -> Plan:
    """`preset` is a format's or a product's mapping, which replaces guessing. `last`: no more rows will come."""
    spec, rows = source.spec, cells_in(rows)
    source.reading.columns = rows.columns
    shown = rows.head(_SAMPLE_ROWS)
    shown = shown.with_columns(cells.cast(pl.String) for cells in shown if cells.dtype in (pl.Datetime, pl.Date))
    source.reading.sample = [
        {name: None if cell is None else str(cell) for name, cell in row.items()} for row in shown.to_dicts()
    ]
    given = stated(spec, rows.columns, source.name)
    if preset is None:
        found, notes = names.guess(rows, given, source.name)
        if not given.keys() & {*TIMES, "work"}:
            refuse_summaries(source.name, rows.columns, found)
    else:
        retimed = {name for role in STAMPS if role in given for name in given[role].name}
        found = {r: c for r, c in preset.items() if not (r in STAMPS and retimed & set(c.name))}
        given, notes = {role: _like_preset(column, preset) for role, column in given.items()}, []
    found |= access.labels(rows, found | given)
    columns = {role: column for role, column in (found | given).items() if not column.unused}
    source.reading.mapping = columns
    for row in source.reading.sample:
        row.update({name: "(hidden)" for name in columns.get("user", Column()).name if row.get(name)})
    lists = source.lists | {name for name in rows.columns if names.LIST_MARK in name}
    plan = Plan(spec, source.name, source.place, columns, *_filters(source, rows.columns), lists)
    rows = _wanted_rows(plan, rows, last)
    _require_a_beginning(plan, rows)
    settle_stamps(plan, rows, last)
    shown_by = evidence_of(plan, rows)
    checks, before = Checks(source.name, shown_by, columns, given.keys(), notes), dict(columns)
    if preset is None:
        checks.guesses_hold()
    checks.statements_win()
    if preset is None or (source.product and given):
        _drop_needless_guesses(plan, given)
    if any(columns.get(role) != before.get(role) for role in (*STAMPS, "revision")):
        plan.layouts.clear()
        settle_stamps(plan, rows, last)
    if preset is None and len(columns.keys() & set(TIMES)) == 1 and "work" not in columns and "end" not in given:
        plan.incomplete = True
        notes.append(notices.NO_SERVICE(file=plan.name))
    elif preset is None and not (said := columns.keys() | given.keys()) & {"service", "work"}:
        lacking = not said & {"start", "wait"} or not said & {"end", "duration"}
        plan.incomplete = lacking and bool(checks.spare_lengths(WAITING) or checks.spare_lengths(SERVING))
    if "outcome" in columns and "arrival" not in given:
        plan.requeues = source.product is not None or (preset is None and _mostly_waits(plan, shown_by))
    notes += settle_numbers(plan, rows, last)
    source.reading.day_first = _day_first(plan)
    for notice in notes:
        source.ledger.note(notice)
    return plan


def cells_in(rows: pl.DataFrame) -> pl.DataFrame:
    """The file's own columns, in the rows that could be parsed."""
    if ASIDE in rows.columns and rows[ASIDE].null_count():
        rows = rows.filter(pl.col(ASIDE).is_null())
    return rows.drop(LINE, ASIDE, DETAIL, RUNNING, strict=False)


def stated(spec: InputSpec, known: list[str], file: str) -> dict[str, Column]:
    return {role: _located(column, known, file) for role, column in spec.columns.items()}


def evidence_of(plan: Plan, rows: pl.DataFrame) -> evidence.Evidence:
    unit = next((plan.columns[role].unit for role in STAMPS if plan.columns.get(role, Column()).unit), None)
    return evidence.Evidence(rows.head(evidence.ROWS), plan.spec, _day_first(plan), unit or "")


def _day_first(plan: Plan) -> bool | None:
    return next((layout.day_first for layout in plan.layouts.values() if layout.day_first is not None), None)


def _located(column: Column, known: list[str], file: str) -> Column:
    """The same, under the file's own spelling. Of several alternatives, one is enough."""
    require_pattern(column.pattern, f'the pattern of "{"/".join(column.name)}"')
    parts = spelt_out(column.name[0]) if len(column.name) == 1 and not names.find(column.name[0], known) else column
    if parts.name != column.name:
        spelt = tuple(names.require(name, known, file) for name in parts.name)
        column = column.model_copy(update={"name": spelt, "combine": parts.combine})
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


def _like_preset(column: Column, preset: Mapping[str, Column]) -> Column:
    """A column that the user merely names keeps what the preset knows of its cells."""
    known = next((each for each in preset.values() if each.name == column.name), None)
    if known is None or column != Column(name=column.name) or column.unused or known.values:
        return column
    return known.model_copy(update={"fallback": False})


def _filters(source: Source, known: list[str]) -> tuple[Tests, Tests, dict[str, Tests]]:
    """A product's tests give way where the user tests the same column, and where the file lacks it."""
    spec, own = source.spec, source.product.input if source.product else InputSpec()
    tested = set(map(names.plain, spec.tested))

    def joined(users: tuple[dict[str, Match], ...], products: tuple[dict[str, Match], ...]) -> Tests:
        usable = (t for t in products if all(names.find(n, known) and names.plain(n) not in tested for n in t))
        tests = [{names.require(name, known, source.name): m for name, m in t.items()} for t in (*users, *usable)]
        for name, match in (item for test in tests for item in test.items()):
            require_pattern(match.pattern, f'the filter on "{name}"')
        return tests

    reasons = {r: joined(spec.set_aside.get(r, ()), own.set_aside.get(r, ())) for r in own.set_aside | spec.set_aside}
    include = joined(spec.include, () if spec.include else own.include)
    return include, joined(spec.exclude, own.exclude), {reason: tests for reason, tests in reasons.items() if tests}


def _wanted_rows(plan: Plan, rows: pl.DataFrame, last: bool) -> pl.DataFrame:
    """Rows that are left out may be of another kind, and must settle nothing."""
    kept = rows.filter(fits_any(rows, plan.include)) if plan.include else rows
    for tests in filter(None, (plan.exclude, *plan.set_aside.values())):
        kept = kept.filter(~fits_any(kept, tests))
    if kept.is_empty() and not last:
        raise Unsettled
    return kept if kept.height else rows


def _mostly_waits(plan: Plan, shown_by: evidence.Evidence) -> bool:
    if not plan.columns.keys() >= set(STAMPS):
        return False
    arrival, start = (shown_by.stamp(plan.columns[role]) for role in STAMPS[:2])
    return bool(arrival and start and np.sign((start - arrival).known).sum() > 0)


def _drop_needless_guesses(plan: Plan, given: Mapping[str, Column]) -> None:
    """A guessed duration that the other columns imply could only raise questions about its unit."""
    columns = plan.columns
    known = {role for role in STAMPS if role in columns and not columns[role].fallback}
    if not known:
        return
    for role in sorted(BETWEEN, key=lambda role: role not in given) * 2:
        ends = set(BETWEEN[role])
        if role in columns and len(ends & known) == 1:
            known |= ends
            given = {**given, role: columns[role]}
    for role, (one, other) in BETWEEN.items():
        if role not in given and {one, other} <= known:
            columns.pop(role, None)


def _require_a_beginning(plan: Plan, rows: pl.DataFrame) -> None:
    columns = plan.columns
    listed = ", ".join(f'"{name:.40}"' for name in rows.columns[:30])
    from_end = "end" in columns and columns.keys() & {"service", "duration"}
    if not (columns.keys() & {"arrival", "start"} or from_end):
        unnamed = " Lines that are no table need --log-format." if all(map(str.isdigit, rows.columns)) else ""
        raise DoubtfulMapping(
            f"{plan.name}: no column is known to hold the arrival time. Name it with --column arrival=NAME. "
            f"Or run `queuecast inspect LOG --write-config FILE`. The columns are {listed}.{unnamed}"
        )
