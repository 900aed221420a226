"""From batches of records to the pieces of a log."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import polars as pl

from ...core import progress
from ...core.workers import LOCAL, Workers
from ...visits.table import Piece, began
from ..io import spill
from ..io.spill_file import Storage, put, storage_for
from ..ledger import Ledger
from .batches import LazyBatch
from .folding import Folding
from .jobs import assemble

MEMORY_ROWS = 12_000_000
PIECE_ROWS = 3_000_000
_SPAN_WEIGHT = 5  # Joining spans into visits takes this many times the memory of other rows.
_WORTH_A_CHUNK = 10_000  # Rows. Larger batches stay where they are, as copying them would double the memory.
OUTSIDE_WINDOW = "outside_window"


def into_pieces(
    records: Iterable[pl.DataFrame | LazyBatch],
    ledger: Ledger,
    *,
    since: int | None = None,
    memory_rows: int | None = None,
    piece_rows: int | None = None,
    mentioned: str = "",
    workers: Workers = LOCAL,
) -> tuple[Piece, ...]:
    """Assemble whole jobs into visits: one piece in memory up to `memory_rows`, and beyond that several on disk.

    Batches may differ in their optional columns. Jobs that began before `since` are set aside whole. The `workers`
    do the sorting if they have a scratch folder, and otherwise this machine does.
    """
    memory_rows, piece_rows = MEMORY_ROWS if memory_rows is None else memory_rows, piece_rows or PIECE_ROWS
    folding, workers = Folding(ledger, mentioned), workers if workers.scratch else LOCAL
    batches = ((each if isinstance(each, LazyBatch) else LazyBatch.of(each)).seen_by(folding) for each in records)
    held: deque[LazyBatch] = deque()
    rows, heavy = 0, False
    for batch in batches:
        if batch.height:
            held.append(batch)
            rows += batch.height
            if batch.has_spans and not heavy:
                heavy, memory_rows, piece_rows = True, memory_rows // _SPAN_WEIGHT, max(1, piece_rows // _SPAN_WEIGHT)
        del batch
        if rows > memory_rows:
            everything = chain((held.popleft() for _ in range(len(held))), batches)
            runs = ([each.load for each in run] for run in spill.in_runs(everything, piece_rows))
            dealt = storage_for(workers)
            stretches, left_out = spill.by_beginning(runs, piece_rows, since, dealt, workers)
            ledger.put_aside(OUTSIDE_WINDOW, left_out)
            folding.settle()
            pieces = tuple(_on_disk(stretches, ledger, folding, workers))
            dealt.clear()
            return pieces
    folding.settle()
    return _in_memory(held, ledger, since, folding) if held else ()


def _in_memory(batches: deque[LazyBatch], ledger: Ledger, since: int | None, folding: Folding) -> tuple[Piece, ...]:
    small = sum(each.height for each in batches) < _WORTH_A_CHUNK * len(batches)
    columns = pl.concat([each.load() for each in batches], how="diagonal", rechunk=small).get_columns()
    batches.clear()
    if since is not None:  # A column at a time, so that the table is never held twice.
        wanted = pl.DataFrame(columns).select(spill.job_begin() >= since).to_series()
        ledger.put_aside(OUTSIDE_WINDOW, len(wanted) - int(wanted.sum()))
        columns = [columns.pop(0).filter(wanted) for _ in range(len(columns))]
    table = assemble(pl.DataFrame(columns), ledger, folding)
    if table.is_empty():
        return ()
    return (Piece(load=partial(pl.DataFrame, table), first=_first(table), rows=table.height),)


def _on_disk(stretches: list[spill.Stretch], ledger: Ledger, folding: Folding, workers: Workers) -> Iterator[Piece]:
    storage = storage_for(workers)
    done = progress.track(
        workers.map(partial(_assembled, storage, folding), stretches), "Assembling jobs", len(stretches)
    )
    carried: list[Piece] = []
    for (piece, late, own), stretch in zip(list(done), stretches, strict=True):
        ledger.merge(own)
        if carried:
            ((piece, later),) = workers.map(partial(_joined, storage, stretch.until), [carried + piece])
            late = later + late
        carried = late
        yield from piece


def _assembled(storage: Storage, folding: Folding, stretch: spill.Stretch) -> tuple[list[Piece], list[Piece], Ledger]:
    if not stretch.fragments:
        return [], [], Ledger()
    ledger = Ledger(files=folding.ledger.files)
    table = assemble(stretch.load(), ledger, folding)
    return *_split(storage, stretch.until, table), ledger.model_copy(update={"files": {}})


def _joined(storage: Storage, until: int | None, pieces: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    return _split(storage, until, pl.concat([each.load() for each in pieces], how="diagonal"))


def _split(storage: Storage, until: int | None, table: pl.DataFrame) -> tuple[list[Piece], list[Piece]]:
    """The jobs that begin before `until`, and the others, each as a piece if there are any.

    A job whose first records made no visit begins later than they did, perhaps in a later stretch.
    """

    def stored(jobs: pl.DataFrame) -> list[Piece]:
        return [Piece(load=put(storage, jobs)[0], first=_first(jobs), rows=jobs.height)] if jobs.height else []

    if until is None or not (late := _begins_from(table, until)).any():
        return stored(table), []
    return stored(table.filter(~late)), stored(table.filter(late))


def _begins_from(table: pl.DataFrame, time: int) -> pl.Series:
    """Which rows belong to jobs that begin at `time` or later. Few rows are that late, so only they are looked up."""
    job, late = table["job"], table.select(began() >= time).to_series()
    early_too = job.filter(~late & job.is_in(job.filter(late).drop_nulls().implode()))
    return late & ~job.is_in(early_too.implode()).fill_null(False)


def _first(table: pl.DataFrame) -> int:
    return int(table.select(began().min()).item())
