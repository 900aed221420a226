"""What only the log's other rows can tell of a row: that it is out of date, a sum, unserved, or misdated."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from ...core.units import HOUR, NS
from ...results import notices
from ...visits.table import OPTIONAL, array_of, began
from ..columns.events import rows_in
from ..columns.records import UNSTARTED
from ..ledger import RUNNING, Ledger
from ..spec import STAMPS

# Judgements.
_FEWEST_STARTED = 0.25  # Of a station's rows. With fewer, it is the stamp that is seldom written.
_FEWEST_ROWS = 30  # To call one of them a stray.
_MOST_STRAYS = 0.005  # Of the rows.
_STRAY_RATIO = 20  # A stray lasts this many times as long as any other visit.
_job, _start, _end = pl.col("job"), pl.col("start"), pl.col("end")


def settled(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    for column, settle in (
        ("revision", _latest),
        (RUNNING, _running),
        ("part_of", _no_parents),
        (UNSTARTED, _unserved),
    ):
        if column in records.columns:
            records = settle(records, ledger).drop(column)
    return records


def _without(records: pl.DataFrame, test: pl.Expr, reason: str, ledger: Ledger) -> pl.DataFrame:
    kept = records.remove(test)
    ledger.put_aside(reason, records.height - kept.height)
    return kept


def _latest(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Of a job's rows with a revision, the last one counts. The file's order settles a tie."""
    revision = pl.col("revision")
    later = revision.rank("ordinal").over("job") < revision.count().over("job")
    return _without(records, _job.is_not_null() & later, "superseded", ledger)


def _running(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A later export may have the same job, ended."""
    running = pl.col(RUNNING).fill_null(False)
    records = _without(records, running & _job.is_not_null() & (~running).any().over("job"), "superseded", ledger)
    if count := records[RUNNING].sum():
        ledger.note(notices.STILL_RUNNING(rows=count))
    return records.with_columns(end=pl.when(running).then(pl.max_horizontal(STAMPS).max()).otherwise(_end))


def _no_parents(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A row that lasts from before the first of its parts until after the last is their sum."""
    parts = records.filter(pl.col("part_of").ne_missing(_job)).group_by(job="part_of")
    spans = parts.agg(first_part=began().min(), last_part=_end.max())
    joined = records.join(spans, on="job", how="left", maintain_order="left")
    whole = (began() <= pl.col("first_part") + NS) & (_end >= pl.col("last_part") - NS)
    return _without(joined, whole, "parent_row", ledger).drop("first_part", "last_part")


def _unserved(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A job that left without a start, where others have one, is no wait of 0."""
    logs_starts = _start.is_not_null().mean().over("station") >= _FEWEST_STARTED
    left = records.select(pl.col(UNSTARTED).fill_null(False) & logs_starts).to_series()
    if "outcome" not in records.columns:
        if not left.any():
            return records
        records = records.with_columns(outcome=pl.lit(None, OPTIONAL["outcome"]))
    if unexplained := int((left & records["outcome"].is_null()).sum()):
        ledger.note(notices.NEVER_STARTED(rows=unexplained))
    gave_up = left & records["outcome"].ne_missing("rejected")
    return records.with_columns(
        outcome=pl.when(gave_up).then(pl.lit("abandoned", OPTIONAL["outcome"])).otherwise("outcome")
    )


def without_strays(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """One mistyped stamp would stretch the period, and hold a server for all of it.

    A stray is one of a few visits that last far longer than any other, and reach beyond the rest by more than the
    rest's own span. A job that holds processors is left alone: batch jobs do run for weeks. So is an old job whose
    arrival and start bear each other out.
    """
    most = max(1, int(_MOST_STRAYS * records.height))
    if records.height < _FEWEST_ROWS or "processors" in records.columns:
        return records
    known = array_of(records, (_end - began()).fill_null(0))
    if np.count_nonzero(known > known.max() // _STRAY_RATIO) > most:
        return records
    first = records["arrival"].fill_null(records["start"])
    lengths = records["end"] - first
    longest = lengths.drop_nulls().top_k(most + 1).sort(descending=True).to_numpy()
    steps = np.flatnonzero((longest[:-1] / _STRAY_RATIO > longest[1:]) & (longest[1:] > 0))
    if not len(steps):
        return records
    long = (lengths >= longest[steps[-1]]).fill_null(False)
    begin, end = records.filter(~long).select(begin=began().min(), end=_end.max()).row(0)
    span = max(end - begin, HOUR * NS)
    old = ((records["arrival"] < begin - span) & (records["start"] < begin - span)).fill_null(False)
    stray = long & (((first < begin - span) & ~old) | (records["end"] > end + span))
    strays = records.filter(stray)
    shown = strays.head(3).select("job", "station", began().alias("began"), "end").iter_rows()
    examples = (
        f"the visit from {_time(one)} to {_time(other)}: {f'job {job!r:.60}' if job else f'at {station!r:.60}'}"
        for job, station, one, other in shown
    )
    ledger.put_aside("stray_time", rows_in(strays), *examples)
    return records.filter(~stray)


def _time(time: int) -> str:
    return f"{datetime.fromtimestamp(time // NS, UTC):%Y-%m-%d %H:%M:%S}"
