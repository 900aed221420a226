"""The one way from a format's rows to records: settle a plan, then convert batch by batch."""

import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

import polars as pl

from ...core.errors import InputError
from ...core.units import NS
from ...core.wording import duration
from ...results import notices
from ...visits.table import began
from .. import limits
from ..io.source import Batch, Source
from ..ledger import ASIDE, DETAIL, LINE, Ledger, Reading
from ..products import catalog
from ..spec import LABELS, ROLES, STAMPS, TIMES, Column, InputSpec, spelt_out
from . import events, names, span_tables, spans, zones
from .contents import evidence, proposal
from .contents.checks import DoubtfulMapping, flag
from .convert import SKIPPED, convert
from .plan import Plan, UnknownDates, Unsettled
from .planning import cells_in, make_plan, stated
from .records import finish
from .stamps import AmbiguousDates, looks_like_stamps

_ROWS_AWAITED = 300_000  # For a first value in an empty column.


def map_rows(
    source: Source, batches: Iterable[Batch], preset: Mapping[str, Column] | None = None
) -> Iterator[pl.DataFrame]:
    """Records, with every row counted in the source's ledger. Without a `preset`, roles go by usual names."""
    batches = iter(batches)
    plan, first = _settle(source, batches, preset)
    if plan is None:
        return
    wanted = plan.wanted()

    def work(batch: Batch) -> tuple[pl.DataFrame, Ledger, bool]:
        ledger = Ledger()
        rows = convert(batch(wanted), plan, ledger)
        doubtful = bool(zones.in_repeated_hour(rows).any())
        return rows if doubtful else _finish(rows, plan, ledger, None), ledger, doubtful

    # The order of rows tells the two passes of a repeated hour apart, so its batches are finished together.
    held: list[pl.DataFrame] = []

    def release() -> Iterator[pl.DataFrame]:
        if held:
            rows = pl.concat(held, how="diagonal")
            held.clear()
            yield _finish(rows, plan, source.ledger, source.reading.last)

    for rows, ledger, doubtful in source.workers.map(work, chain(first, batches)):
        source.ledger.merge(ledger)
        if doubtful:
            held.append(rows)
        if not doubtful or sum(map(len, held)) > limits.HELD_ROWS:
            yield from release()
        if not doubtful:
            yield rows
    yield from release()


def _settle(
    source: Source, batches: Iterator[Batch], preset: Mapping[str, Column] | None
) -> tuple[Plan | None, list[Batch]]:
    """Read on until the rows settle every question, and return the plan with the batches read."""
    taken: list[Batch] = []
    seen: list[pl.DataFrame] = []
    count = tried = 0
    for batch in batches:
        rows = batch(None)
        if not seen and (rows.is_empty() or (ASIDE in rows.columns and not rows[ASIDE].null_count())):
            source.ledger.rows_read += rows.height
            source.ledger.sift(rows, source.place)
            if source.ledger.unreadable > _ROWS_AWAITED:
                source.ledger.require_readable(source.spec.max_unreadable)
            continue
        taken.append(batch)
        seen.append(rows)
        count += rows.height
        if count >= 2 * tried:
            tried = count
            try:
                return _plan(source, _joined(seen), preset, last=count > _ROWS_AWAITED), taken
            except Unsettled:
                pass
            except AmbiguousDates:
                if 2 * count > limits.HELD_ROWS:
                    raise
    return _plan(source, _joined(seen), preset, last=True) if seen else None, taken


def _plan(source: Source, rows: pl.DataFrame, preset: Mapping[str, Column] | None, *, last: bool) -> Plan:
    """A product has a mapping of its own, and a table of spans or of events its own usual names."""
    cells = rows.drop(LINE, ASIDE, DETAIL, strict=False)
    known = preset is None and not source.product and not source.spec.log_format
    if known and (product := catalog.by_columns(source.spec, cells.columns)):
        source.adopt(product)
    if source.product and source.product.input.columns:
        preset = {**(preset or {}), **_product_preset(source, cells)}
    if preset is None:
        preset = span_tables.preset(source, cells) or events.preset(source, cells)
    if preset is not None:
        return make_plan(source, rows, preset, last=last)
    try:
        plan = make_plan(source, rows, None, last=last)
    except DoubtfulMapping as doubt:
        advice = _proposal(source, rows)
        raise InputError(f"{doubt}\n{advice}" if advice else str(doubt)) from None
    if plan.incomplete and (advice := _proposal(source, rows, beyond=plan.columns)):
        source.ledger.note(notices.PROPOSAL(file=source.name, proposal=advice))
    _note_inner_rows(source, cells)
    return plan


def _product_preset(source: Source, cells: pl.DataFrame) -> dict[str, Column]:
    """Labels of which the product says nothing go by their usual names."""
    assert source.product
    own = names.located(source.product.input.columns, cells.columns)
    if "time" in own:
        own["arrival"] = own.pop("time")
    guessed = names.guess(cells, own, "")[0]
    return {role: column for role, column in guessed.items() if role in (*LABELS, "job", "priority")} | own


def _note_inner_rows(source: Source, cells: pl.DataFrame) -> None:
    """A build has the same stamps as its jobs, so reading the wrong level looks right."""
    inner = [name.partition(f"{names.LIST_MARK}.") for name in cells.columns]
    for key in dict.fromkeys(key for key, mark, _ in inner if mark):
        fields = {names.split_unit(field)[0] for own, _, field in inner if own == key}
        if all(fields.intersection(names.USUAL[role]) for role in ("start", "end")):
            source.ledger.note(notices.INNER_ROWS(file=source.name, key=key, flag=shlex.quote(key)))


def _proposal(source: Source, rows: pl.DataFrame, beyond: Collection[str] = ()) -> str | None:
    """Flags to paste, if there are any under which these rows can be read, and that add a time `beyond` those roles.

    Where the rows allow several readings of their clocks, it is the form of the flags, for the user to fill in.
    """
    spec, rows = source.spec, rows.head(evidence.ROWS)
    cells = cells_in(rows)
    given = stated(spec, cells.columns, source.name)
    guessed = names.guess(cells, given, "")[0]
    named = [name for role in STAMPS if role in guessed for name in guessed[role].name]
    shown_by = evidence.Evidence(cells, spec, spec.day_first, named=named)
    flags, unsure = proposal.choose(shown_by, given)
    if len(timed := (flags.keys() | given.keys()) & set(TIMES)) <= len(set(TIMES).intersection(beyond)) or not timed:
        return None
    chosen_stamps = {name for role in STAMPS if role in flags for name in (flags[role], *spelt_out(flags[role]).name)}
    if shown_by.clocks & chosen_stamps and "date" not in given:
        dates = (name for name in cells.columns if name not in shown_by.clocks and looks_like_stamps(cells[name]))
        flags |= dict(zip(["date"], chain(guessed.get("date", Column()).name, dates), strict=False))
    if clocks := proposal.unsettled_clocks(shown_by, flags, given):
        return _form_for_clocks(clocks, None if "date" in given else flags.get("date", "DATE"))
    # Whatever the usual names would add was not part of the choice, so it is turned off.
    chosen = stated(InputSpec.model_validate({"columns": flags}), cells.columns, source.name)
    extra = names.guess(cells, given | chosen, "")[0].keys() & set(TIMES)
    flags |= {role: "" for role in TIMES if role in extra}
    flags = {role: flags[role] for role in ROLES if role in flags}
    tried = spec.model_copy(update={"columns": spec.columns | InputSpec.model_validate({"columns": flags}).columns})
    trial = replace(source, spec=tried, ledger=Ledger(), reading=Reading())
    try:
        plan = make_plan(trial, rows, None, last=True)
        visits = _finish(convert(rows, plan, trial.ledger), plan, trial.ledger, None)
        trial.ledger.require_readable(spec.max_unreadable)
    except (AmbiguousDates, UnknownDates) as error:
        return f"Add these flags:\n  {_written(flags)}\nAlso, in {error}"
    except InputError:
        return None
    start, end = pl.col("start"), pl.col("end")
    wait, whole = visits.select(wait=(start - pl.col("arrival")).mean(), whole=(end - began()).mean()).row(0)
    if whole is None:
        return None
    waited = f", of which {duration(wait / NS)} is waiting" if wait is not None else ""
    check = "".join(f' The log does not state the unit of "{name}": check that this is right.' for name in unsure[:1])
    return (
        f"These flags fit the rows. They read {visits.height:,} of the first {rows.height:,} as visits of "
        f"{duration(whole / NS)} on average{waited}.{check}\n  {_written(flags)}"
    )


def _form_for_clocks(clocks: list[str], date: str | None) -> str:
    listed = ", ".join(f'"{name:.40}"' for name in clocks)
    form = {"arrival": "QUEUED|REACHED", "start": "STARTED", "end": "FINISHED|GAVE_UP"}
    return (
        f"{listed} are clock times of steps that some jobs skip, and the rows do not show which step is the wait and "
        "which the service. Put their names in place of the capitals below. Of A|B, a row takes the first that "
        "happened: a job that never queued arrives when it reached the servers, and one that was never served ends "
        f"when it gave up.\n  {_written(form | ({'date': date} if date else {}))}"
    )


def _written(flags: Mapping[str, str]) -> str:
    return " ".join(f"--column {flag(role, text)}" for role, text in flags.items())


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed")


def _finish(rows: pl.DataFrame, plan: Plan, ledger: Ledger, after: int | None) -> pl.DataFrame:
    if SKIPPED in rows.columns:
        ledger.repair("skipped_hour", int(rows[SKIPPED].sum()))
        rows = rows.drop(SKIPPED)
    rows = zones.settle_repeated_hour(rows, ledger, after)
    if "span" in rows.columns:
        rows = spans.prepare(rows, plan.spec)
    elif "event" in rows.columns:
        rows = events.prepare(rows, plan.spec, plan.place, ledger)
    fallbacks = [role for role, column in plan.columns.items() if column.fallback]
    return finish(rows, plan.spec, plan.place, ledger, fallbacks=fallbacks, requeues=plan.requeues)
