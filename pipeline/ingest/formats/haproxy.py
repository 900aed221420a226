"""HAProxy's HTTP and TCP logs (configuration manual, sections 8.2 to 8.5), behind any syslog prefix."""

import re
from collections.abc import Iterator
from functools import partial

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
    r"(?:[A-Za-z-]* [0-9/+]+ (?<queues>[0-9]+/[0-9]+))?"
)
# `option httplog clf` has the same fields in another order, with the stamp's milliseconds apart.
_CLF = (
    r'\[(?<date>[0-9]{2}/[A-Za-z]{3}/[0-9]{4}:[0-9:]{8}) \+0000\] ".*" (?<status>-?[0-9]+) [^ ]+ "[^"]*" "[^"]*" '
    r'[0-9]+ (?<ms>[0-9]{1,3}) "(?<frontend>[^"]*)" "(?<backend>[^"]*)" "(?<server>[^"]*)" '
    rf"(?<TR>{_TIMER}) (?<Tw>{_TIMER}) {_TIMER} {_TIMER} (?<Ta>\+?{_TIMER}) (?<state>[A-Za-z-]{{2}})"
)
_REQUEST = r' "(?<method>[A-Z]+) (?<path>[^ "?]*)'
# What HAProxy says of itself in the same file.
_MESSAGE = (
    r"Proxy \S+ (started|stopped)|Server \S+ is |backend \S+ has no server|(Stopping|Pausing) (proxy|frontend|backend)"
    r"|Health check for|\[(NOTICE|WARNING|ALERT)\]|SSL handshake failure|Connect from |message repeated"
    r"|:[0-9.]+\] [^ /]+/[^ ]+: [A-Z]"  # A connection that failed before any request: "frontend/listener: why".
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
    total, tcp_wait = pl.coalesce("Ta", "Tt"), pl.col("tcp_Tw").cast(pl.Int64)
    # In TCP mode Tw also holds the handshake and inspection, and nothing else if the queue positions are 0/0.
    unqueued = (pl.col("queues") == "0/0") & ~pl.col("state").str.ends_with("Q")
    before_queue = pl.when(unqueued).then(tcp_wait.clip(0))
    rows = rows.with_columns(
        TR=pl.coalesce(pl.col("TR").cast(pl.Int64), before_queue, 0),
        Tw=pl.coalesce(pl.col("Tw").cast(pl.Int64), tcp_wait - before_queue.fill_null(0)),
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
    ).drop("tcp_Tw", "Tt", "queues", "early", "cause", "phase")


def _derive_clf(rows: pl.DataFrame) -> pl.DataFrame:
    absent = dict.fromkeys(("tcp_Tw", "Tt", "queues"), pl.lit(None, pl.String))
    rows = _derive(rows.with_columns(date=pl.col("date") + "." + pl.col("ms").str.zfill(3), **absent).drop("ms"))
    return rows.with_columns(pl.col("arrival").dt.replace_time_zone("UTC"))


def _with_request(derive: lines.Derive, rows: pl.DataFrame) -> pl.DataFrame:
    return derive(rows).with_columns(rows[DETAIL].str.extract_groups(_REQUEST).struct.unnest())


def _read(source: Source) -> Iterator[pl.DataFrame]:
    pattern, derive = (_CLF, _derive_clf) if lines.mostly_match(source, _CLF, 0) else (_LINE, _derive)
    with_request = set(map(plain, source.spec.named)) & {"method", "path"}
    batches = lines.batches(source, pattern, partial(_with_request, derive) if with_request else derive)
    yield from map_rows(source, batches, _COLUMNS)
    if "logged_early" in source.ledger.set_aside:
        source.ledger.note(notices.LOGGED_EARLY(file=source.name))


def _detect(source: Source) -> bool:
    dated = re.search(r"\[\d\d/\w{3}/\d{4}:", source.head)
    return bool(dated) and any(lines.mostly_match(source, pattern, 0) for pattern in (_LINE, _CLF))


HAPROXY = Format("haproxy", _detect, _read, no_header)
