"""What the JSON trace formats share: cutting a document into objects, and turning spans into records."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from ...core.units import NS
from ...results import notices
from ...visits.table import OPTIONAL, REQUIRED
from ..columns import spans
from ..columns.mapping import map_rows
from ..columns.stamps import EPOCH_SECONDS
from ..io import json_split
from ..io.source import Source, ready
from ..ledger import ASIDE, DETAIL, LINE
from ..spec import Column

Tags = Mapping[str, Any]
MICROSECOND = 1000
# The brackets before the first object, behind any comments that a person added.
OPENING = re.compile(r"\s*(?:(?:#|//|```).*\n\s*)*((?:\[\s*){0,2})\{")
_LATEST = int(EPOCH_SECONDS[1]) * NS
_HEX = re.compile(r"[0-9a-f]{1,32}")
_THRESHOLD = re.compile(r"(?:^|,)\s*ot=(?:[^,]*;)?th:([0-9a-f]{1,14})\s*(?:[;,]|$)")
_PEER_TAGS = ("service.peer.name", "peer.service", "db.system.name", "db.system", "db.type")
_HOST_TAGS = ("service.instance.id", "k8s.pod.name", "host.name", "hostname")
_STEP_TAGS = ("messaging.operation.type", "messaging.operation")
# All that `tagged` reads.
READ_TAGS = (*_PEER_TAGS, *_HOST_TAGS, *_STEP_TAGS, "otel.status_code", "http.route", "w3c.tracestate")


class Span(NamedTuple):
    """The fields before `tags` are the columns that a config can name. It can name any tag too."""

    trace_id: str | None = None
    span_id: str | None = None
    parent_id: str | None = None
    service: str | None = None
    operation: str | None = None
    host: str | None = None
    kind: str | None = None
    peer: str | None = None
    link: str | None = None
    start: int | None = None
    end: int | None = None
    status: str | None = None
    weight: float | None = None
    tags: tuple[Tags, ...] = ()  # The span's own, then its process's.


class Aside(NamedTuple):
    """A row that is counted and not used."""

    reason: str
    detail: str | None = None


class BadTime(ValueError):
    """A stamp or a duration is not a number that a clock could show."""


Row = tuple[int, Span | Aside]  # With its line.
# Parsed JSON of the wrong shape raises one of these as it is taken apart.
WRONG_SHAPE = (AttributeError, LookupError, TypeError, ValueError, OverflowError)

_ROLES = {
    "trace_id": "job",
    "span_id": "span",
    "parent_id": "parent",
    "service": "station",
    "operation": "class",
    "host": "server",
    "kind": "span_kind",
    "peer": "peer",
    "link": "link",
    "start": "arrival",
    "end": "end",
    "status": "outcome",
    "weight": "weight",
}
_TYPES = {name: {"start": pl.Int64, "end": pl.Int64, "weight": pl.Float64}.get(name, pl.String) for name in _ROLES}
_PRESET = {role: Column(name=(name,), unit="ns" if _TYPES[name] == pl.Int64 else None) for name, role in _ROLES.items()}


def depth_at(head: str, place: int) -> int:
    """How many brackets are open there."""
    return int(json_split.brackets(head[:place].encode())[1].sum())


def objects(texts: pl.DataFrame, read: Callable[[Any], Iterable[Span | Aside]], name: str) -> list[Row]:
    """The rows that `read` finds in each "text". One that is not JSON of the right shape is a malformed row."""
    rows: list[Row] = []
    for text, line in texts.select("text", LINE).iter_rows():
        try:
            rows += [(line, row) for row in read(json.loads(text))]
        except RecursionError:
            raise json_split.too_deep(f"{name}, line {line}") from None
        except WRONG_SHAPE:
            rows.append((line, Aside("malformed", text)))
    return rows


def guarded(read: Callable[..., Span | Aside], span: Any, *context: Any) -> Span | Aside:
    """So that one bad span does not take the others of its object with it."""
    try:
        return read(span, *context)
    except BadTime as error:
        return Aside("bad_time", str(error))
    except WRONG_SHAPE:
        return Aside("malformed", json.dumps(span))


def to_records(source: Source, batches: Iterable[list[Row] | pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """A batch is rows, or the records that `like` made."""
    named = source.spec.named
    tags = sorted(named - _ROLES.keys())
    unseen = set(tags)
    for rows in (batch for batch in batches if len(batch)):
        if isinstance(rows, pl.DataFrame):
            yield _counted(source, rows)
            continue
        whole = [row for _, row in rows if isinstance(row, Span) and _is_whole(row)]
        if named or source.spec.columns or len(whole) < len(rows):
            frame = _frame(rows, tags)
            unseen -= {tag for tag in tags if frame[tag].count()}
            yield from map_rows(source, [ready(frame)], _PRESET)
        else:  # Nothing to convert or set aside. Where each trace is a file, mapping would take most of the time.
            yield _counted(source, _records(whole, source.spec.sampling))
    if unseen:
        source.ledger.note(notices.TAG_UNKNOWN(file=source.name, tag=min(unseen)))


def _counted(source: Source, records: pl.DataFrame) -> pl.DataFrame:
    source.ledger.rows_read += records.height
    source.reading.columns, source.reading.mapping = list(_ROLES), _PRESET
    return records


def like(samples: list[Span | Aside], spans: pl.DataFrame, sampling: float | None) -> pl.DataFrame | None:
    """The records of spans that each differ from their "sample" only in "job", "span", "parent", "arrival" and "end".

    Those are text, with times in nanoseconds. None unless all are whole, and written in the usual way.
    """
    ids, times = pl.col("job", "span", "parent"), pl.col("arrival", "end")
    whole = [each for each in samples if isinstance(each, Span) and _is_whole(each)]
    if len(whole) < len(samples) or not all(spans.select(ids.str.contains("^[0-9a-f]{0,32}$").all()).row(0)):
        return None
    digits = ids.str.strip_chars_start("0")
    size = digits.str.len_bytes()
    spelt = pl.when(size > 0).then(digits.str.zfill(16 + 16 * (size > 16)))  # As `hex_id` has it.
    own = spans.select(spelt, times.cast(pl.Int64, strict=False))
    timed = (own["arrival"] >= int(EPOCH_SECONDS[0]) * NS) & (own["arrival"] <= own["end"]) & (own["end"] < _LATEST)
    if own["job"].has_nulls() or own["span"].has_nulls() or timed.sum() < len(timed):
        return None
    return _records(whole, sampling)[spans["sample"]].with_columns(own)


def _is_whole(span: Span) -> bool:
    named = span.trace_id and span.span_id and span.service and span.kind in spans.KINDS
    return bool(named and span.start and span.end and span.start <= span.end)


def _records(whole: list[Span], sampling: float | None) -> pl.DataFrame:
    columns = dict(zip(_ROLES.values(), zip(*whole, strict=True), strict=False))
    columns |= {"operation": columns.pop("class"), "start": (None,) * len(whole)}
    if sampling is not None:
        columns["weight"] = (1 / sampling,) * len(whole)
    kinds = REQUIRED | OPTIONAL | {"span_kind": spans.KIND}
    return pl.DataFrame([pl.Series(name, cells, kinds.get(name, pl.String)) for name, cells in columns.items()])


def _frame(rows: list[Row], tags: list[str]) -> pl.DataFrame:
    found = [row if isinstance(row, Span) else Span() for _, row in rows]
    asides = [row if isinstance(row, Aside) else (None, None) for _, row in rows]
    columns = dict(zip(_ROLES, zip(*found, strict=True), strict=False))
    columns[ASIDE], columns[DETAIL] = zip(*asides, strict=True)
    for name in tags:
        columns[name] = tuple(first_of([name], *span.tags) for span in found)
    typed = [pl.Series(name, cells, _TYPES.get(name, pl.String)) for name, cells in columns.items()]
    return pl.DataFrame([*typed, pl.Series(LINE, [line for line, _ in rows])])


def words(value: Any) -> str | None:
    """A JSON scalar as text; None if it is empty or no scalar."""
    if isinstance(value, str):  # JSON can spell half a surrogate pair, which no table can hold.
        return (value if value.isascii() else value.encode(errors="replace").decode()).strip() or None
    return json.dumps(value) if isinstance(value, int | float) else None


def first_of(keys: Iterable[str], *tags: Tags) -> str | None:
    for key in keys:
        for some in tags:
            if key in some and (value := words(some[key])):
                return value
    return None


def hex_id(value: Any) -> str | None:
    """One spelling for an id, which tracers write in either case and with or without leading zeros."""
    if value is None or value == "":
        return None
    digits = value.lower()
    if not _HEX.fullmatch(digits):
        raise ValueError(value)
    digits = digits.lstrip("0")
    return digits.zfill(16 if len(digits) <= 16 else 32) if digits else None


def nanoseconds(value: Any, unit: int) -> int | None:
    """Of a JSON number or a string of digits."""
    if value is None:
        return None
    try:
        time = round(value * unit) if isinstance(value, float) else int(value) * unit
    except WRONG_SHAPE:
        time = -1
    if isinstance(value, bool) or not 0 <= time < _LATEST:
        raise BadTime(f"{json.dumps(value)} is not a time")
    return time


def stamp(value: Any, unit: int) -> int | None:
    """Zero means not set. Any other stamp far in the past is in the wrong unit."""
    time = nanoseconds(value, unit)
    if time and time < EPOCH_SECONDS[0] * NS:
        raise BadTime(f"{value} is not a time in {'nano' if unit == 1 else 'micro'}seconds since 1970")
    return time or None


def threshold_weight(trace_state: str | None) -> float | None:
    """The adjusted count of a W3C `tracestate` (OpenTelemetry, "TraceState: Probability Sampling")."""
    found = _THRESHOLD.search(trace_state) if trace_state else None
    return 2**56 / (2**56 - int(found[1].ljust(14, "0"), 16)) if found else None


def tagged(span: Span, own: Tags, process: Tags) -> Span:
    """With what OpenTelemetry's and OpenTracing's conventions for tags add, in whichever format they travel."""
    kind, peer = span.kind, first_of(_PEER_TAGS, own) or span.peer
    step = first_of(_STEP_TAGS, own)
    if kind == "client" and step:
        kind = {"send": "producer", "publish": "producer", "receive": "internal"}.get(step, kind)
    failed = span.status == "failed" or own.get("otel.status_code") == "ERROR"
    return span._replace(
        operation=first_of(["http.route"], own) or span.operation,
        host=first_of(_HOST_TAGS, process) or span.host,
        kind=kind,
        peer=spans.POLL if step == "receive" else peer if kind == "client" else None,
        link=span.link if kind in ("consumer", "follows") else None,
        status="failed" if failed else "served",
        weight=span.weight or threshold_weight(first_of(["w3c.tracestate"], own)),
        tags=(own, process),
    )


def note_adjusted(source: Source, warnings: Any) -> None:
    """Jaeger leaves this warning on each span that it moves."""
    if warnings and "timestamps were adjusted" in str(warnings):
        source.ledger.note(notices.SKEW_ADJUSTED(file=source.name))


def note_capped(source: Source, traces: int) -> None:
    if source.spec.sampling is None:
        source.ledger.note(notices.CAPPED_SEARCH(file=source.name, traces=traces))
