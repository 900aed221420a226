"""OpenTelemetry's OTLP in JSON: one document, or a batch to a line as the Collector's file exporter writes.

Also read: Tempo's `batches`, the wrappers of Tempo and of Jaeger's v3 API, and the spellings of protobuf's own
JSON printers (base64 ids, names for enums, snake_case keys).
"""

import base64
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.json

from ...core.errors import InputError
from .. import limits
from ..columns import spans
from ..io import json_split, text
from ..io.source import Format, Source, no_header
from ..spec import InputSpec
from . import span_json
from .span_json import Aside, Row, Span, Tags, words

_LISTS = ("resourceSpans", "resource_spans", "batches")
_WRAPPERS = ("result", "trace")
_LIST = re.compile(rf'"({"|".join(_LISTS)})"\s*:\s*\[')
_SCOPES = re.compile(r'"(?:scope|instrumentation_?[lL]ibrary)_?[sS]pans"')
_OTHER_SIGNAL = re.compile(r'\s*\{\s*"resource_?(?:[mM]etrics|[lL]ogs|[pP]rofiles)"')
_ERROR = (2, "2", "STATUS_CODE_ERROR")
_WARNINGS = "@jaeger@warnings"

BULK_BYTES = limits.MIB // 4  # A smaller block is read sooner span by span.
_OWN = {
    "traceId": "job",
    "spanId": "span",
    "parentSpanId": "parent",
    "startTimeUnixNano": "arrival",
    "endTimeUnixNano": "end",
}
_RESPELT = ("parent_span_id", "trace_state")  # Without these a span would still seem whole.
_TAGS = pa.list_(pa.struct({"key": pa.string(), "value": pa.struct({"stringValue": pa.string()})}))
_SPAN = dict.fromkeys((*_OWN, *_RESPELT, "name", "traceState"), pa.string()) | {
    "kind": pa.int64(),
    "status": pa.struct({"code": pa.int64()}),
    "links": pa.list_(pa.struct({"traceId": pa.string(), "spanId": pa.string()})),
    "attributes": _TAGS,
}
_SCOPE = pa.struct({"spans": pa.list_(pa.struct(_SPAN))})
_RESOURCE = pa.struct({"resource": pa.struct({"attributes": _TAGS}), "scopeSpans": pa.list_(_SCOPE)})
_BATCH = pa.schema({"resourceSpans": pa.list_(_RESOURCE)})


def _is_protobuf(source: Source) -> bool:
    """Field 1 comes first, perhaps behind the exporter's four bytes of length; then an attribute's key."""
    head = source.stream.head
    return b"\n" in (head[:1], head[4:5]) and b"\n\x0cservice.name\x12" in head


def _detect(source: Source) -> bool:
    head = source.head
    if _is_protobuf(source) or _OTHER_SIGNAL.match(head):
        return True
    found = _LIST.search(head) if "pans" in head else None
    if found is None or (found[1] == "batches" and not _SCOPES.search(head)):
        return False
    # A file that was rotated or truncated while being written may begin in the middle of a line.
    return bool(span_json.OPENING.match(head)) or _is_lines(head)


def _is_lines(head: str) -> bool:
    """Whether one of the first lines is a whole batch."""
    lines = head.lstrip().split("\n", 3)[:-1]
    if lines and lines[0].rstrip().endswith(("[", "{")):
        return False
    return any(line.startswith("{") and line.rstrip().endswith("}") and _is_batch(line) for line in lines)


def _is_batch(line: str) -> bool:
    return bool(_LIST.search(line) or _OTHER_SIGNAL.match(line))


def _read(source: Source) -> Iterator[pl.DataFrame]:
    if _is_protobuf(source):
        raise InputError(f"{source.name} is OTLP in protobuf. Set `format: json` in the Collector's file exporter.")
    # A batch can be longer than the head, so the first line's end is awaited.
    chunks, start = source.chunks(), b""
    while b"\n" not in start.lstrip() and len(start) <= limits.LINE_BYTES and (chunk := next(chunks, b"")):
        start += chunk
    rest = chain([start], chunks)
    if _is_lines(start.decode()) or _OTHER_SIGNAL.match(source.head):
        blocks = text.to_blocks(source.name, rest, skip=0, first_line=1 + source.lines_left_out, quoted=False)
        tried = source.workers.map(lambda block: (block, _in_bulk(block, source.spec)), blocks)
        batches = (
            _one_by_one(source, _of_batch, block.filled_lines()) if bulk is None else bulk for block, bulk in tried
        )
    elif found := _LIST.search(source.head):
        nest = json_split.Nest(span_json.depth_at(source.head, found.end()), found[1])
        batches = (_one_by_one(source, _of_resource, some) for some in json_split.split_rows(rest, nest, source.name))
    else:
        raise InputError(f'{source.name} has no "resourceSpans", so it is not OTLP JSON. Check --format.')
    yield from span_json.to_records(source, batches)


def _one_by_one(
    source: Source, read: Callable[[Source, Any], Iterator[Span | Aside]], texts: pl.DataFrame
) -> list[Row]:
    return span_json.objects(texts, partial(read, source), source.name)


def _in_bulk(block: text.Block, spec: InputSpec) -> pl.DataFrame | None:
    """The records of a large block that is as the Collector writes it, and has no row to set aside; else None.

    Most spans differ from an earlier one only in their ids and times, so only the others are taken apart.
    """
    if spec.named or spec.columns or len(block.data) < BULK_BYTES or (rows := _by_arrow(block)) is None:
        return None
    rows = _items(rows, "resourceSpans").select("scopeSpans", process=_needed(pl.col("resource").struct["attributes"]))
    rows = _items(_items(rows, "scopeSpans"), "spans").with_columns(_needed(pl.col("attributes")))
    first = rows.with_row_index().select(pl.min("index").over(pl.struct(pl.exclude("index", *_OWN)))).to_series()
    samples = []
    for fields in rows[first.unique().sort()].iter_rows(named=True):
        tags = [*(fields["process"] or ()), *(fields["attributes"] or ())]
        if any(map(fields.get, _RESPELT)) or not all(map(_is_plain, tags)):
            return None
        samples.append(span_json.guarded(_span, fields, _attributes({"attributes": fields["process"]})))
    own = rows.select(*_OWN).rename(_OWN).with_columns(sample=first.rank("dense") - 1)
    return span_json.like(samples, own, spec.sampling)


def _items(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """A row for each object in the lists, and one of nulls for a list that has none."""
    return rows.explode(name, empty_as_null=True, keep_nulls=True).unnest(name)


def _by_arrow(block: text.Block) -> pl.DataFrame | None:
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(block.data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=_BATCH, unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except pa.ArrowInvalid:
        return None
    return pl.DataFrame(table) if len(table) == block.count else None


def _is_plain(tag: Any) -> bool:
    """Whether the schema has kept all of it, and it calls for no notice."""
    return bool(
        tag and tag["key"] not in (None, _WARNINGS) and tag["value"] and tag["value"]["stringValue"] is not None
    )


def _needed(attributes: pl.Expr) -> pl.Expr:
    """Those that are read, and any that has no key."""
    key = pl.element().struct["key"]
    return attributes.list.filter(key.is_in(["service.name", _WARNINGS, *span_json.READ_TAGS]).fill_null(True))


@cache
def _snake(key: str) -> str:
    return re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", key)


def _get(fields: Any, key: str) -> Any:
    return fields[key] if key in fields else fields.get(_snake(key))


def _of_batch(source: Source, batch: Any, /) -> Iterator[Span | Aside]:
    batch = next((batch[key] for key in _WRAPPERS if key in batch), batch)
    resources = next((batch[key] for key in _LISTS if key in batch.keys()), None)  # noqa: SIM118 - a list must fail.
    if not resources:
        yield Aside("not_a_span")
    for resource in resources or ():
        yield from _of_resource(source, resource)


def _of_resource(source: Source, resource: Any, /) -> Iterator[Span | Aside]:
    process = _attributes(resource.get("resource") or {})
    for scope in _get(resource, "scopeSpans") or _get(resource, "instrumentationLibrarySpans") or [{}]:
        if not scope.get("spans"):
            yield Aside("not_a_span")
        for fields in scope.get("spans") or ():
            span = span_json.guarded(_span, fields, process)
            if isinstance(span, Span):
                span_json.note_adjusted(source, span.tags[0].get(_WARNINGS))
            yield span


def _attributes(owner: Any) -> Tags:
    """A value is an object with one key, which names its type."""
    pairs = owner.get("attributes") or ()
    return {pair["key"]: next(iter((pair.get("value") or {}).values()), None) for pair in pairs}


def _id(value: Any) -> str | None:
    if value and value.endswith("="):  # Ids have 8 or 16 bytes, so their base64 is always padded.
        value = base64.b64decode(value, altchars=b"-_").hex()
    return span_json.hex_id(value)


def _span(span: Any, process: Tags) -> Span:
    kind = span.get("kind") or 1
    kind = spans.KINDS[kind - 1] if kind in (1, 2, 3, 4, 5) else str(kind).lower().removeprefix("span_kind_")
    links = span.get("links")
    found = Span(
        trace_id=_id(_get(span, "traceId")),
        span_id=_id(_get(span, "spanId")),
        parent_id=_id(_get(span, "parentSpanId")),
        service=words(process.get("service.name")) or "unknown_service",  # The SDKs' own default.
        operation=words(span.get("name")),
        kind=words(kind),
        link=f"{_id(_get(links[0], 'traceId'))}/{_id(_get(links[0], 'spanId'))}" if links else None,
        start=span_json.stamp(_get(span, "startTimeUnixNano"), 1),
        end=span_json.stamp(_get(span, "endTimeUnixNano"), 1),
        status="failed" if (span.get("status") or {}).get("code") in _ERROR else None,
        weight=span_json.threshold_weight(_get(span, "traceState")),
    )
    return span_json.tagged(found, _attributes(span), process)


OTLP_LINES = Format("otlp-jsonl", lambda source: _detect(source) and _is_lines(source.head), _read, no_header)
OTLP = Format("otlp", _detect, _read)
