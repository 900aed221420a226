"""Zipkin's v2 JSON: a list of spans, or the list of such lists that a search returns."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from ...core.errors import InputError
from ..io import json_split
from ..io.source import Format, Source
from . import span_json
from .span_json import MICROSECOND, OPENING, Aside, Row, Span, hex_id, words

_SEARCH_LIMIT = 10
_RAISED_LIMIT = 100  # People who raise it choose a multiple.


def _detect(source: Source) -> bool:
    head = source.head
    marks = ('"localEndpoint"', '"binaryAnnotations"')
    return bool(OPENING.match(head)) and '"traceId"' in head and '"id"' in head and any(m in head for m in marks)


def _read(source: Source) -> Iterator[pl.DataFrame]:
    if '"binaryAnnotations"' in source.head and '"localEndpoint"' not in source.head:
        raise InputError(f"{source.name} is in Zipkin's old v1 format. Export the traces from /api/v2/traces.")
    opening = OPENING.match(source.head)
    depth = opening[1].count("[") if opening else 1
    traces, latest = 0, None

    def batches() -> Iterator[list[Row]]:
        nonlocal traces, latest
        for texts in json_split.split_rows(source.chunks(), json_split.Nest(depth), source.name):
            rows = span_json.objects(texts, lambda span: [span_json.guarded(_span, span)], source.name)
            for _, row in rows:
                if isinstance(row, Span) and row.trace_id != latest:  # A search lists each trace's spans together.
                    traces, latest = traces + 1, row.trace_id
            merged = _merged(rows)
            source.ledger.rows_read += len(rows) - len(merged)
            yield merged

    yield from span_json.to_records(source, batches())
    if depth == 2 and (traces == _SEARCH_LIMIT or (traces and traces % _RAISED_LIMIT == 0)):
        span_json.note_capped(source, traces)


def _span(span: Any) -> Span:
    tags, local = span.get("tags") or {}, span.get("localEndpoint") or {}
    start = span_json.stamp(span.get("timestamp"), MICROSECOND)
    duration = span_json.nanoseconds(span.get("duration"), MICROSECOND)
    found = Span(
        trace_id=hex_id(span["traceId"]),
        span_id=hex_id(span["id"]),
        parent_id=hex_id(span.get("parentId")),
        service=words(local.get("serviceName")),
        operation=words(span.get("name")),
        host=span_json.first_of(("ipv4", "ipv6"), local),
        # Only a server continues a span that began elsewhere.
        kind="server" if span.get("shared") is True else (words(span.get("kind")) or "internal").lower(),
        peer=words((span.get("remoteEndpoint") or {}).get("serviceName")),
        start=start,
        end=None if duration is None else (start or 0) + duration,
        status="failed" if tags.get("error", "false") not in (False, "false") else None,
    )
    return span_json.tagged(found, tags, {})


def _merged(rows: list[Row]) -> list[Row]:
    """A span may be reported in fragments. One without a start has its bare duration as `end`."""
    whole: list[Row] = []
    fragments: list[tuple[int, Span]] = []
    for line, row in rows:
        if isinstance(row, Span) and not (row.start and row.service):
            fragments.append((line, row))
        else:
            whole.append((line, row))
    if not fragments:
        return whole
    parts: dict[tuple[str | None, str | None], dict[int, Span]] = {}
    for index, (_, row) in enumerate(whole):
        if isinstance(row, Span):
            parts.setdefault((row.trace_id, row.span_id), {})[index] = row
    for line, fragment in fragments:
        owners = parts.get((fragment.trace_id, fragment.span_id), {})
        fits = [index for index, owner in owners.items() if fragment.service in (None, owner.service)]
        if not fits:
            whole.append((line, fragment if fragment.start else Aside("fragment")))
            continue
        # Of the two halves of a shared span, a fragment belongs to the client's unless it is marked as shared.
        index = max(fits, key=lambda index: (owners[index].kind == "server") == (fragment.kind == "server"))
        owners[index] = _completed(owners[index], fragment)
        whole[index] = whole[index][0], owners[index]
    return whole


def _completed(span: Span, fragment: Span) -> Span:
    assert span.start is not None
    end = None if fragment.end is None else span.start + fragment.end - (fragment.start or 0)
    return span._replace(
        parent_id=span.parent_id or fragment.parent_id,
        operation=span.operation or fragment.operation,
        end=span.end or end,
        status="failed" if fragment.status == "failed" else span.status,
        tags=span.tags + fragment.tags,
    )


ZIPKIN = Format("zipkin", _detect, _read)
