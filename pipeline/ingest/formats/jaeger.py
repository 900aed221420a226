"""The JSON of Jaeger's query service and of its interface's download button."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from ...core.errors import InputError
from ..io import json_split
from ..io.source import Format, Source
from . import span_json
from .span_json import MICROSECOND, OPENING, Aside, Span, Tags, hex_id, words

_ENVELOPE = re.compile(r'"data"\s*:\s*\[')
_NO_TRACES = re.compile(r'\s*\{\s*"data"\s*:\s*(null|\[\s*\])\s*,\s*"total"\s*:\s*\d+\s*,\s*"limit"')
_TRACE = re.compile(r'"(traceID|spans|processes)"\s*:')
_INTERFACE_LIMIT = 20
_API_LIMIT = 100  # People who raise it choose a multiple.


def _detect(source: Source) -> bool:
    head = source.head
    marks = ('"spans"', '"spanID"', '"operationName"')
    return bool((OPENING.match(head) and all(mark in head for mark in marks)) or _NO_TRACES.match(head))


def _nest(source: Source) -> json_split.Nest:
    """Traces come under "data", in an array, or bare."""
    head = source.head
    trace = _TRACE.search(head)
    if envelope := _ENVELOPE.search(head, 0, trace.start() if trace else len(head)):
        return json_split.Nest(span_json.depth_at(head, envelope.end()), "data")
    if trace is None:
        raise InputError(f"{source.name} holds no Jaeger traces. Export a period that has some, or check --format.")
    return json_split.Nest(max(span_json.depth_at(head, trace.start()) - 1, 0))


def _read(source: Source) -> Iterator[pl.DataFrame]:
    traces = 0

    def spans_of(trace: Any) -> Iterator[Span | Aside]:
        nonlocal traces
        traces += 1
        # The same key names another process in the next trace.
        processes = {key: _process(process) for key, process in (trace.get("processes") or {}).items()}
        if not trace["spans"]:
            yield Aside("not_a_span")
        for span in trace["spans"] or ():
            span_json.note_adjusted(source, isinstance(span, dict) and span.get("warnings"))
            yield span_json.guarded(_span, span, processes)

    texts = json_split.split_rows(source.chunks(), _nest(source), source.name)
    yield from span_json.to_records(source, (span_json.objects(some, spans_of, source.name) for some in texts))
    if traces == _INTERFACE_LIMIT or (traces and traces % _API_LIMIT == 0):
        span_json.note_capped(source, traces)


def _tags(owner: Any) -> Tags:
    return {tag["key"]: tag.get("value") for tag in owner.get("tags") or ()}


def _process(process: Any) -> tuple[str | None, Tags]:
    return words(process.get("serviceName")), _tags(process)


def _span(span: Any, processes: dict[str, tuple[str | None, Tags]]) -> Span:
    service, process = _process(span["process"]) if span.get("process") else processes[span["processID"]]
    tags, trace = _tags(span), hex_id(span["traceID"])
    kind = (words(tags.get("span.kind")) or "internal").lower()
    parent, link = hex_id(span.get("parentSpanID")), None
    for reference in sorted(span.get("references") or (), key=lambda reference: reference["refType"] != "CHILD_OF"):
        other, target = hex_id(reference.get("traceID")) or trace, hex_id(reference["spanID"])
        if other == trace and parent in (None, target):
            parent = target
            if reference["refType"] == "FOLLOWS_FROM" and kind not in ("consumer", "producer"):
                kind = "follows"
        else:  # Jaeger stores OpenTelemetry's links as further references.
            link = link or f"{other}/{target}"
    start, duration = (
        span_json.stamp(span["startTime"], MICROSECOND),
        span_json.nanoseconds(span["duration"], MICROSECOND),
    )
    found = Span(
        trace_id=trace,
        span_id=hex_id(span["spanID"]),
        parent_id=parent,
        service=service,
        operation=words(span.get("operationName")),
        kind=kind,
        link=link,
        start=start,
        end=None if start is None or duration is None else start + duration,
        status="failed" if tags.get("error") in (True, "true") else None,
        weight=_weight(tags),
    )
    return span_json.tagged(found, tags, process)


def _weight(tags: Tags) -> float | None:
    """The rate-limiting and lower-bound samplers keep so many traces a second, an unknown share."""
    if tags.get("sampler.type") == "const":
        return 1.0
    if tags.get("sampler.type") == "probabilistic" and 1e-12 < (share := float(tags.get("sampler.param") or 0)) <= 1:
        return 1 / share
    return None


JAEGER = Format("jaeger", _detect, _read)
