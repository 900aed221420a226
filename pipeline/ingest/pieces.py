"""From batches of records to the pieces of a log."""

from collections.abc import Iterable
from functools import partial

import polars as pl

from pipeline import visits
from pipeline.ingest.assemble import assemble
from pipeline.ingest.ledger import Ledger


def into_pieces(batches: Iterable[pl.DataFrame], ledger: Ledger) -> tuple[visits.Piece, ...]:
    """Assemble whole jobs into visits. Batches may differ in their optional columns."""
    frames = [batch for batch in batches if batch.height]
    if not frames:
        return ()
    columns = pl.concat(frames, how="diagonal", rechunk=False).get_columns()
    frames.clear()
    # One column at a time, so that the table is never held twice.
    table = assemble(pl.DataFrame([columns.pop(0).rechunk() for _ in range(len(columns))]), ledger)
    if table.is_empty():
        return ()
    first = table.select(visits.began().min()).item()
    return (visits.Piece(load=partial(pl.DataFrame, table), first=first, rows=table.height),)
