"""From the records of whole jobs to visits: whatever needs a job's other rows."""

import numpy as np
import polars as pl

from pipeline import visits
from pipeline.ingest.ledger import Ledger
from pipeline.ingest.records import conform
from pipeline.ingest.spec import STAMPS


def assemble(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """The visit table. Rows that are dropped here, and the visits' outcomes, are counted in `ledger`."""
    records = _without_duplicates(records, ledger)
    table = conform(records.select(name for name in records.columns if name in visits.REQUIRED | visits.OPTIONAL))
    _count_outcomes(table, ledger)
    return table


def _without_duplicates(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A row is a duplicate if it has a job id and repeats another in full. Without an id, it is another request."""
    if records["job"].null_count() == records.height:
        return records
    # Comparing whole rows is slow, so only those that share a cheap digest are compared.
    digest = records["job"].hash()
    for role in STAMPS:
        digest = digest * 1_000_003 + records[role].fill_null(0).reinterpret(signed=False)
    ordered = np.sort(digest.to_numpy())
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(shared):
        return records
    suspects = (digest.is_in(pl.Series(shared).implode()) & records["job"].is_not_null()).arg_true()
    repeats = suspects.filter(~records[suspects].select(pl.struct(pl.all()).is_first_distinct()).to_series())
    ledger.put_aside("duplicate", len(repeats))
    return records.filter(pl.repeat(True, records.height, eager=True).scatter(repeats, False))


def _count_outcomes(table: pl.DataFrame, ledger: Ledger) -> None:
    counts = {"served": table.height}
    if "outcome" in table.columns:
        counts = dict(table["outcome"].fill_null("served").value_counts().iter_rows())
    ledger.merge(Ledger(outcomes=counts))
