"""From the records of whole jobs to visits: whatever needs a job's other rows."""

import polars as pl

from ...core.arrays import Ints
from ...visits.table import OPTIONAL, REQUIRED, array_of, began
from ..columns.events import rows_in
from ..columns.records import conform
from ..ledger import Ledger
from ..spec import STAMPS
from . import other_rows, span_trees
from .folding import Folding

_MARKER = r"(?i)^(\W*(artificial\W?)?(start|end)\W*|[▶■])$"


def assemble(records: pl.DataFrame, ledger: Ledger, folding: Folding | None = None) -> pl.DataFrame:
    """The visit table. Rows that are dropped here, and the visits' outcomes, are counted in `ledger`."""
    folding = folding or Folding(ledger)
    parts, records = [], folding.apply(records)
    if "span" in records.columns:
        spans, records = records.filter(pl.col("span").is_not_null()), records.filter(pl.col("span").is_null())
        parts += [_with_folded_calls(span_trees.to_visits(spans, ledger), ledger, folding)] if spans.height else []
    if "event" in records.columns:
        from . import event_pairs  # It needs the compiler, which is slow to load.

        events, records = records.filter(pl.col("event").is_not_null()), records.filter(pl.col("event").is_null())
        parts += [_sifted(event_pairs.to_visits(events, ledger), ledger)] if events.height else []
    if records.height or not parts:
        parts.append(_sifted(other_rows.settled(records, ledger), ledger))
    records = pl.concat(parts, how="diagonal") if len(parts) > 1 else parts[0]
    table = conform(records.select(name for name in records.columns if name in REQUIRED | OPTIONAL))
    _count_outcomes(table, ledger)
    return table


def _sifted(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    return other_rows.without_strays(_without_duplicates(_without_markers(records, ledger), ledger), ledger)


def _with_folded_calls(visits: pl.DataFrame, ledger: Ledger, folding: Folding) -> pl.DataFrame:
    """Only now is it known which spans' names are classes, and which peers are stations."""
    own = Folding(ledger, folding.mentioned)
    visits = own.see(visits)
    own.settle()
    return own.apply(visits)


def _without_markers(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Process-mining tools put a step that takes no time at each end of a case. It is no station."""
    if records["job"].null_count() == records.height:
        return records
    names = records["station"].unique().cast(pl.String)
    markers = names.filter(names.str.contains(_MARKER)).to_list()
    if not markers:
        return records
    artificial = pl.col("station").is_in(markers) & pl.col("job").is_not_null() & (began() == pl.col("end"))
    ledger.put_aside("artificial", rows_in(records.filter(artificial)))
    return records.remove(artificial)


def _without_duplicates(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A row is a duplicate if it has a job id and repeats another in full. Without an id, it is another request."""
    if records["job"].null_count() == records.height:
        return records
    # Comparing whole rows is slow, so only those that share a cheap digest are compared.
    ordered = _digests(records)
    ordered.sort()
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(shared):
        return records
    del ordered
    suspects = (
        pl.Series(_digests(records)).is_in(pl.Series(shared).implode()) & records["job"].is_not_null()
    ).arg_true()
    # Stored rows may be from before the user was read.
    repeats = suspects.filter(~records[suspects].select(pl.struct(pl.exclude("user")).is_first_distinct()).to_series())
    ledger.put_aside("duplicate", rows_in(records[repeats]))
    return records.filter(pl.repeat(True, records.height, eager=True).scatter(repeats, False))


def _digests(records: pl.DataFrame) -> Ints:
    digest = pl.col("job").hash().reinterpret(signed=True)
    for role in STAMPS:
        digest = digest * 1_000_003 + pl.col(role).fill_null(0)
    return array_of(records, digest)


def _count_outcomes(table: pl.DataFrame, ledger: Ledger) -> None:
    counts = {"served": table.height}
    if "outcome" in table.columns:
        counts = dict(table["outcome"].fill_null("served").value_counts().iter_rows())
    ledger.merge(Ledger(outcomes=counts))
