"""From batches of records to the pieces of a log."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import polars as pl

from ...core import progress
from ...visits.table import Piece, began
from ..io import spill
from ..io.spill_file import SpillFile
from ..ledger import Ledger
from .folding import Folding
from .jobs import assemble

MEMORY_ROWS = 12_000_000
PIECE_ROWS = 3_000_000
_SPAN_WEIGHT = 5  # Joining spans into visits takes this many times the memory of other rows.
OUTSIDE_WINDOW = "outside_window"


def into_pieces(
    batches: Iterable[pl.DataFrame],
    ledger: Ledger,
    *,
    since: int | None = None,
    memory_rows: int = MEMORY_ROWS,
    piece_rows: int = PIECE_ROWS,
    mentioned: str = "",
) -> tuple[Piece, ...]:
    """Assemble whole jobs into visits: one piece in memory up to `memory_rows`, and beyond that several on disk.

    Batches may differ in their optional columns. Jobs that began before `since` are set aside whole.
    """
    folding = Folding(ledger, mentioned)
    batches = map(folding.see, batches)
    held: deque[pl.DataFrame] = deque()
    rows, heavy = 0, False
    for batch in batches:
        if batch.height:
            held.append(batch)
            rows += batch.height
            if "span" in batch.columns and not heavy:
                heavy, memory_rows, piece_rows = True, memory_rows // _SPAN_WEIGHT, max(1, piece_rows // _SPAN_WEIGHT)
        del batch
        if rows > memory_rows:
            everything = chain((held.popleft() for _ in range(len(held))), batches)
            stretches, left_out = spill.by_beginning(everything, piece_rows, since)
            ledger.put_aside(OUTSIDE_WINDOW, left_out)
            folding.settle()
            return tuple(_on_disk(stretches, ledger, folding))
    folding.settle()
    return _in_memory(held, ledger, since, folding) if held else ()


def _in_memory(frames: deque[pl.DataFrame], ledger: Ledger, since: int | None, folding: Folding) -> tuple[Piece, ...]:
    columns = pl.concat(frames, how="diagonal", rechunk=False).get_columns()
    frames.clear()
    if since is not None:
        wanted = pl.DataFrame(columns).select(spill.job_begin() >= since).to_series()
        ledger.put_aside(OUTSIDE_WINDOW, len(wanted) - int(wanted.sum()))
        columns = [columns.pop(0).filter(wanted) for _ in range(len(columns))]
    # One column at a time, so that the table is never held twice.
    table = assemble(pl.DataFrame([columns.pop(0).rechunk() for _ in range(len(columns))]), ledger, folding)
    if table.is_empty():
        return ()
    return (Piece(load=partial(pl.DataFrame, table), first=_first(table), rows=table.height),)


def _on_disk(stretches: list[spill.Stretch], ledger: Ledger, folding: Folding) -> Iterator[Piece]:
    file = SpillFile()
    carried: list[pl.DataFrame] = []
    for stretch in progress.track(stretches, "Assembling jobs", len(stretches)):
        tables = [*carried, assemble(stretch.load(), ledger, folding)] if stretch.fragments else carried
        if not tables:
            continue
        table, carried = pl.concat(tables, how="diagonal"), []
        if stretch.until is not None:
            # A job whose first records made no visit begins later than they did, perhaps in a later stretch.
            late = _begins_from(table, stretch.until)
            if late.any():
                table, carried = table.filter(~late), [table.filter(late)]
        if table.height:
            yield Piece(load=file.put(table), first=_first(table), rows=table.height)


def _begins_from(table: pl.DataFrame, time: int) -> pl.Series:
    """Which rows belong to jobs that begin at `time` or later. Few rows are that late, so only they are looked up."""
    job, late = table["job"], table.select(began() >= time).to_series()
    early_too = job.filter(~late & job.is_in(job.filter(late).drop_nulls().implode()))
    return late & ~job.is_in(early_too.implode()).fill_null(False)


def _first(table: pl.DataFrame) -> int:
    return int(table.select(began().min()).item())
