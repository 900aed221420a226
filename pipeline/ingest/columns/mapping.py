"""The one way from a format's rows to records: settle a plan, then convert batch by batch."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import polars as pl

from .. import limits
from ..io.source import Batch, Source
from ..ledger import ASIDE, DETAIL, LINE, Ledger
from ..spec import Column
from . import events, span_tables, spans, zones
from .convert import SKIPPED, convert
from .plan import Plan, Unsettled, make_plan
from .records import finish
from .stamps import AmbiguousDates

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
    """A table of spans or of events has usual names of its own."""
    if preset is None:
        cells = rows.drop(LINE, ASIDE, DETAIL, strict=False)
        preset = span_tables.preset(source, cells) or events.preset(source, cells)
    return make_plan(source, rows, preset, last=last)


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed")


def _finish(rows: pl.DataFrame, plan: Plan, ledger: Ledger, after: int | None) -> pl.DataFrame:
    if SKIPPED in rows.columns:
        ledger.repair("skipped_hour", int(rows[SKIPPED].sum()))
    rows = zones.settle_repeated_hour(rows.drop(SKIPPED, strict=False), ledger, after)
    if "span" in rows.columns:
        rows = spans.prepare(rows, plan.spec)
    elif "event" in rows.columns:
        rows = events.prepare(rows, plan.spec, plan.place, ledger)
    return finish(rows, plan.spec, plan.place, ledger)
