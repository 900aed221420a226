"""JMeter's results, as CSV or XML. The system under test is one station, and each label a class."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from xml.parsers import expat

import polars as pl

from ...core.errors import InputError
from ...results import notices
from ..columns import names
from ..columns.mapping import map_rows
from ..io.source import Batch, Format, Source, Wanted, ready
from ..ledger import ASIDE, LINE
from ..spec import STAMPS, Column
from . import delimited

_DEFAULT_COLUMNS = (
    "timeStamp elapsed label responseCode responseMessage threadName dataType success failureMessage bytes "
    "sentBytes grpThreads allThreads URL Latency IdleTime Connect"
)
_TOTAL = "is a total"
_MOST_ENGINES = 200
# The attributes of a sample in the XML form (JMeter's manual, "Sample Attributes").
_ATTRIBUTES = {
    "ts": "timeStamp", "t": "elapsed", "lb": "label", "rc": "responseCode", "rm": "responseMessage",
    "tn": "threadName", "s": "success", "ng": "grpThreads", "na": "allThreads", "hn": "Hostname",
}  # fmt: skip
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
    """Rows that repeat other rows' time: the parts of a page or a redirect, and a total whose parts are rows."""
    rows = batch(None)
    reasons = [pl.col(ASIDE)] if ASIDE in rows.columns else []
    label = pl.col(named["label"])
    stem = label.str.extract(r"^(.*)-[0-9]+$")
    # Parts are numbered from 0, which a label such as "search-2" beside "search" is not.
    part = (stem.is_in(label.implode()) & (stem + "-0").is_in(label.implode())).fill_null(False)
    reasons.append(pl.when(part).then(pl.lit("sub_result")))
    if "responsemessage" in named:
        total = pl.col(named["responsemessage"]).str.starts_with("Number of samples in transaction").fill_null(False)
        with_parts = _totals_with_parts(rows.with_columns(total.alias(_TOTAL)).filter(~part), named)
        reasons.append(pl.when(total & label.is_in(with_parts.implode())).then(pl.lit("transaction")))
    rows = rows.with_columns(pl.coalesce(reasons).alias(ASIDE))
    return _with_all_users(rows, named)


def _totals_with_parts(rows: pl.DataFrame, named: dict[str, str]) -> pl.Series:
    """The labels of the transactions that overlap other samples of their thread. A parent sample stands alone."""
    label = named["label"]
    if "threadname" not in named:
        return rows.filter(_TOTAL)[label].unique() if not rows[_TOTAL].all() else rows[label].clear()
    stamp, elapsed = (pl.col(named[name]).cast(pl.Int64, strict=False) for name in ("timestamp", "elapsed"))
    thread = [named[name] for name in ("threadname", "hostname") if name in named]
    shares = []
    for sign in (1, -1):  # The stamps are starts, or ends. The wrong reading can only add overlaps.
        at, until = pl.col("at"), pl.col("at") + elapsed
        overlaps = (at.shift(-1) + 1 < until).fill_null(False) | (at + 1 < until.shift()).fill_null(False)
        ordered = rows.with_columns(at=stamp * sign).sort("at").with_columns(overlaps=overlaps.over(thread))
        shares.append(ordered.filter(_TOTAL).group_by(label).agg(pl.mean("overlaps")))
    return pl.concat(shares).group_by(label).min().filter(pl.col("overlaps") > 0.5)[label]


def _with_all_users(rows: pl.DataFrame, named: dict[str, str]) -> pl.DataFrame:
    """In a distributed test each engine counts its own threads, and puts its host before their names."""
    counted = next((named[name] for name in _OPTIONAL["population"] if name in named), None)
    if counted is None or "threadname" not in named:
        return rows
    engine = pl.col(named["threadname"]).str.extract(r"^([\w.-]+:[0-9]+|[0-9.]{7,15})-")
    engine = engine.fill_null(pl.col(named["hostname"])) if "hostname" in named else engine
    engines = rows.select(engine.drop_nulls().unique().head(_MOST_ENGINES)).to_series()
    if len(engines) < 2:
        return rows
    stamp, threads = (pl.col(name).cast(pl.Int64, strict=False) for name in (named["timestamp"], counted))
    latest = [pl.when(engine == name).then(threads) for name in engines]
    ordered = rows.with_row_index("row").sort(stamp, maintain_order=True)
    # An engine counts with what it last reported, and before its first sample with what that reports.
    users = pl.sum_horizontal(each.forward_fill().backward_fill() for each in latest)
    return ordered.with_columns(users.cast(pl.String).alias(counted)).sort("row").drop("row")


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
    return _mapped(source, dialect.names, delimited.batches(source, dialect))


def _samples(source: Source) -> Iterator[Batch]:
    """The outermost samples of the XML form; those inside them are their parts. No entity is ever expanded."""
    parser, depth = expat.ParserCreate("utf-8"), 0
    rows: list[tuple[str | int | None, ...]] = []

    def enter(tag: str, fields: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth == 2:
            rows.append((*map(fields.get, _ATTRIBUTES), parser.CurrentLineNumber))

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*declared: object) -> None:
        raise InputError(f"{source.name}: JMeter writes no DOCTYPE, and XML entities are not expanded. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = enter, leave, refuse
    schema = dict.fromkeys(_ATTRIBUTES.values(), pl.String()) | {LINE: pl.Int64()}
    try:
        for index, chunk in enumerate(source.chunks()):
            parser.Parse(chunk if index else chunk.lstrip())  # A test that is still running has no closing tag.
            yield from [ready(pl.DataFrame(rows, schema, orient="row"))] if rows else ()
            rows.clear()
    except expat.ExpatError as error:
        raise InputError(f"{source.name} is damaged: {error}. Save the results again, as CSV if you can.") from None


def _read_xml(source: Source) -> Iterator[pl.DataFrame]:
    written = [name for key, name in _ATTRIBUTES.items() if f' {key}="' in source.head]
    return _mapped(source, written, _samples(source))


def _mapped(source: Source, known: list[str], parsed: Iterator[Batch]) -> Iterator[pl.DataFrame]:
    named = {names.plain(name): name for name in known}
    stamp, elapsed, label = (names.require(name, known, source.name) for name in ("timeStamp", "elapsed", "label"))
    batches: Iterator[Batch] = (partial(_derive, batch, named) for batch in parsed)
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
JMETER_XML = Format(
    "jmeter-xml", lambda source: bool(re.match(r"\s*(<\?xml.*\?>\s*)*<testResults", source.head)), _read_xml
)
