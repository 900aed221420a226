"""HAProxy's HTTP and TCP logs (configuration manual, sections 8.2 to 8.5), behind any syslog prefix."""

from collections.abc import Iterator

import polars as pl

from ...results import notices
from ..columns.mapping import map_rows
from ..columns.names import plain
from ..io.source import Format, Source, no_header
from ..ledger import ASIDE, DETAIL
from ..spec import Column
from . import lines

_TIMER = "-?[0-9]{1,10}"
_LINE = (
    r"\[(?<date>[0-9]{2}/[A-Za-z]{3}/[0-9]{4}:[0-9:.]+)\] (?<frontend>[^ ]+) (?<backend>[^ /]+)/(?<server>[^ ]+) "
    rf"(?:(?<TR>{_TIMER})/(?<Tw>{_TIMER})/{_TIMER}/{_TIMER}/(?<Ta>\+?{_TIMER}) (?<status>-?[0-9]+) [^ ]+ [^ ]+ [^ ]+"
    rf"|(?<tcp_Tw>{_TIMER})/{_TIMER}/(?<Tt>\+?{_TIMER}) [^ ]+) (?<state>[A-Za-z-]{{2}})"
)
_REQUEST = r' "(?<method>[A-Z]+) (?<path>[^ "?]*)'
# What HAProxy says of itself in the same file.
_MESSAGE = (
    r"Proxy \S+ (started|stopped)|Server \S+ is |backend \S+ has no server|(Stopping|Pausing) (proxy|frontend|backend)"
    r"|Health check for|\[(NOTICE|WARNING|ALERT)\]|SSL handshake failure|Connect from |message repeated"
)
_COLUMNS = {
    "station": Column(name=("backend",)),
    "server": Column(name=("server",)),
    "arrival": Column(name=("arrival",)),
    "wait": Column(name=("Tw",), unit="ms"),
    "duration": Column(name=("duration",), unit="ms"),
    "outcome": Column(name=("outcome",)),
}


def _derive(rows: pl.DataFrame) -> pl.DataFrame:
    total = pl.coalesce("Ta", "Tt")
    rows = rows.with_columns(
        TR=pl.col("TR").cast(pl.Int64).fill_null(0),
        Tw=pl.coalesce("Tw", "tcp_Tw").cast(pl.Int64),
        Ta=total.cast(pl.Int64, strict=False),
        early=total.str.starts_with("+"),
        cause=pl.col("state").str.head(1),
        phase=pl.col("state").str.tail(1),
        date=pl.col("date").str.to_datetime("%d/%b/%Y:%H:%M:%S%.f", time_unit="us", strict=False),
    )
    cause, phase, wait = pl.col("cause"), pl.col("phase"), pl.col("Tw")
    headers = pl.col("TR").clip(0)
    no_server = pl.col("server").str.starts_with("<")
    left_queue = phase == "Q"
    refused = no_server & (cause == "S") & (phase == "C")
    outcome = (
        pl.when(left_queue)
        .then(pl.lit("abandoned"))
        .when(refused)
        .then(pl.lit("rejected"))
        .when((cause != "-") | (pl.col("status").cast(pl.Int64, strict=False) >= 500))
        .then(pl.lit("failed"))
        .otherwise(pl.lit("served"))
    )
    aside = (
        pl.when(pl.col(ASIDE).is_not_null())
        .then(pl.when(pl.col(DETAIL).str.contains(_MESSAGE)).then(pl.lit("not_a_request")).otherwise(ASIDE))
        .when(pl.col("date").is_null())
        .then(pl.lit("bad_time"))
        .when(~left_queue & ~refused & (no_server | (wait < 0) | (phase == "T")))
        .then(pl.lit("never_queued"))
        .when("early")
        .then(pl.lit("logged_early"))
    )
    return rows.with_columns(
        aside.alias(ASIDE),
        arrival=pl.col("date") + pl.duration(milliseconds=headers),
        duration=pl.when(left_queue & (wait >= 0)).then(wait).otherwise(pl.col("Ta") - headers),
        Tw=pl.when(wait >= 0).then(wait),
        server=pl.when(~no_server).then("server"),
        outcome=outcome,
    ).drop("tcp_Tw", "Tt", "early", "cause", "phase")


def _with_request(rows: pl.DataFrame) -> pl.DataFrame:
    return _derive(rows).with_columns(rows[DETAIL].str.extract_groups(_REQUEST).struct.unnest())


def _read(source: Source) -> Iterator[pl.DataFrame]:
    spec = source.spec
    named = {name for column in spec.columns.values() for name in column.name}
    named |= {name for test in (*spec.include, *spec.exclude) for name in test}
    derive = _with_request if set(map(plain, named)) & {"method", "path"} else _derive
    yield from map_rows(source, lines.batches(source, _LINE, derive), _COLUMNS)
    if "logged_early" in source.ledger.set_aside:
        source.ledger.note(notices.LOGGED_EARLY(file=source.name))


HAPROXY = Format("haproxy", lambda source: lines.mostly_match(source, _LINE, 0), _read, no_header)
