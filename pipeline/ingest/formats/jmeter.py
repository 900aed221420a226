"""JMeter's results as CSV. The system under test is one station, and each label a class."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import polars as pl

from ...results import notices
from ..columns import names
from ..columns.mapping import map_rows
from ..io.source import Batch, Format, Source, Wanted
from ..ledger import ASIDE
from ..spec import STAMPS, Column
from . import delimited

_DEFAULT_COLUMNS = (
    "timeStamp elapsed label responseCode responseMessage threadName dataType success failureMessage bytes "
    "sentBytes grpThreads allThreads URL Latency IdleTime Connect"
)
_OPTIONAL = {"outcome": ("success",), "population": ("allthreads", "grpthreads"), "user": ("threadname",)}


def _dialect(source: Source) -> delimited.Dialect:
    dialect, default = delimited.sniff(source), _DEFAULT_COLUMNS.split()
    first = source.head.lstrip().partition("\n")[0]
    if len(dialect.names) == len(default) and re.match(r"1[0-9]{12}\W[0-9]+\W.*\W(true|false)\W", first):
        return replace(dialect, names=default, header_lines=0, header=None)
    return dialect


def _detect(source: Source) -> bool:
    return delimited.is_text(source) and {"timestamp", "elapsed", "label"} <= set(
        map(names.plain, _dialect(source).names)
    )


def _derive(batch: Batch, named: dict[str, str], wanted: Wanted | None) -> pl.DataFrame:
    """Rows that repeat other rows' time: a transaction's total, and the parts of a page or a redirect."""
    rows = batch(None)
    reasons = [pl.col(ASIDE)] if ASIDE in rows.columns else []
    if "responsemessage" in named:
        total = pl.col(named["responsemessage"]).str.starts_with("Number of samples in transaction")
        reasons.append(pl.when(total).then(pl.lit("transaction")))
    label = pl.col(named["label"])
    stem = label.str.extract(r"^(.*)-[0-9]+$")
    # Parts are numbered from 0, which a label such as "search-2" beside "search" is not.
    whole = stem.is_in(label.implode()) & (stem + "-0").is_in(label.implode())
    reasons.append(pl.when(whole).then(pl.lit("sub_result")))
    return rows.with_columns(pl.coalesce(reasons).alias(ASIDE))


def _stamps_are_ends(rows: pl.DataFrame, named: dict[str, str]) -> bool | None:
    """A thread's samples cannot overlap, so the reading with fewer overlaps is right. None if that is no help."""
    if "threadname" not in named:
        return None
    stamp, elapsed = (pl.col(named[name]).cast(pl.Int64, strict=False) for name in ("timestamp", "elapsed"))
    thread = [named[name] for name in ("threadname", "hostname") if name in named]
    rows = rows.filter(pl.col(ASIDE).is_null()).sort(stamp)
    gap = stamp.diff().over(thread) + 1
    as_starts, as_ends = rows.select(a=(gap < elapsed.shift().over(thread)).sum(), b=(gap < elapsed).sum()).row(0)
    return None if max(as_starts, as_ends) <= 2 * min(as_starts, as_ends) + 2 else bool(as_ends < as_starts)


def _read(source: Source) -> Iterator[pl.DataFrame]:
    dialect = _dialect(source)
    named = {names.plain(name): name for name in dialect.names}
    stamp, elapsed, label = (names.require(n, dialect.names, source.name) for n in ("timeStamp", "elapsed", "label"))
    batches: Iterator[Batch] = (partial(_derive, batch, named) for batch in delimited.batches(source, dialect))
    first = next(batches, None)
    if first is None:
        return iter(())
    ends = False if source.spec.columns.keys() & set(STAMPS) else _stamps_are_ends(first(None), named)
    if ends is not False:
        taken = "end, since only then do a thread's samples not overlap" if ends else "start, as JMeter ships"
        source.ledger.note(
            notices.JMETER_STAMP_ASSUMED(file=source.name, taken=taken, other="arrival" if ends else "end")
        )
    columns = {
        "end" if ends else "arrival": Column(name=(stamp,)),
        "duration": Column(name=(elapsed,), unit="ms"),
        "class": Column(name=(label,)),
    }
    for role, options in _OPTIONAL.items():
        columns[role] = Column(name=tuple(named[name] for name in options if name in named)[:1])
    return map_rows(source, chain([first], batches), columns)


JMETER = Format("jmeter", _detect, _read, lambda source: _dialect(source).header_lines)
