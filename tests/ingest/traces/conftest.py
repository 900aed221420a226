import json

import polars as pl
import pytest

from queuecast.pipeline.estimators.preparation.logged import from_table
from queuecast.pipeline.ingest.reading import read_log
from queuecast.pipeline.ingest.spec import InputSpec
from queuecast.pipeline.visits.callers import time_in_calls

ORIGIN = 1_772_618_400 * 10**9  # 2026-03-04 10:00 UTC.
MS = 10**6


class Read:
    """A log's visits in time order, with its counts and notices."""

    def __init__(self, log):
        self.log = log
        self.visits = log.pieces[0].load().sort(pl.coalesce("arrival", "start"), "job", "end")
        self.set_aside = log.input.set_aside
        self.notes = {notice.code: f"{notice.message} {notice.excerpt}".strip() for notice in log.notices}
        assert log.input.rows_read == log.input.rows_used + sum(self.set_aside.values())

    def __getitem__(self, name):
        """Times are in milliseconds from the origin."""
        cells = self.own_times() if name == "own_time" else self.visits[name]
        if name in ("arrival", "start", "end", "own_time", "work"):
            cells = (cells if name in ("own_time", "work") else cells - ORIGIN) / MS
        return cells.to_list()

    def own_times(self):
        """Each visit's length, less the time in which a call that it waits for was under way."""
        logged = from_table(self.visits.with_columns(work=pl.int_range(pl.len())))
        trace, row = logged.trace, logged.extras["work"]
        return pl.Series(trace.end - trace.arrival - time_in_calls(trace)).gather(row.argsort())

    def rows(self, *names):
        return list(zip(*(self[name] for name in names), strict=True))


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads each text as a file, with the keys of an [[inputs]] table."""
    folder = tmp_path_factory.mktemp("logs")

    def read(*contents, **keys):
        paths = [folder / f"log{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Read(read_log([InputSpec(paths=paths, **keys)]))

    return read


class Traces:
    """Writes the same spans in each format. Ids are small numbers, and times milliseconds from the origin."""

    @staticmethod
    def span(id, parent, service, start, end, kind=None, *, trace=1, name="op", tags=None, **fields):
        """`fields` go into the span's object as they are."""
        return {
            "trace": f"{trace:032x}",
            "id": f"{id:016x}",
            "parent": f"{parent:016x}" if parent else "",
            "service": service,
            "start": ORIGIN + round(start * MS),
            "end": ORIGIN + round(end * MS),
            "kind": kind,
            "name": name,
            "tags": tags or {},
            "fields": fields,
        }

    @staticmethod
    def otlp(spans, indent=None):
        def attributes(tags):
            return [{"key": key, "value": {"stringValue": value}} for key, value in tags.items()]

        def resource(s):
            span = {
                "traceId": s["trace"],
                "spanId": s["id"],
                "parentSpanId": s["parent"],
                "name": s["name"],
                "kind": [None, "internal", "server", "client", "producer", "consumer"].index(s["kind"]),
                "startTimeUnixNano": str(s["start"]),
                "endTimeUnixNano": str(s["end"]),
                "attributes": attributes(s["tags"]),
            }
            process = {"attributes": attributes({"service.name": s["service"]})}
            return {"resource": process, "scopeSpans": [{"spans": [span | s["fields"]]}]}

        return json.dumps({"resourceSpans": list(map(resource, spans))}, indent=indent)

    @classmethod
    def otlp_lines(cls, spans):
        return "".join(cls.otlp([span]) + "\n" for span in spans)

    @staticmethod
    def jaeger(spans):
        traces = {}
        for s in spans:
            trace = traces.setdefault(s["trace"], {"traceID": s["trace"], "spans": [], "processes": {}})
            process = f"p{len(trace['processes']) + 1}"
            trace["processes"][process] = {"serviceName": s["service"], "tags": []}
            tags = s["tags"] | ({"span.kind": s["kind"]} if s["kind"] else {})
            parent = {"refType": "CHILD_OF", "traceID": s["trace"], "spanID": s["parent"]}
            span = {
                "traceID": s["trace"],
                "spanID": s["id"],
                "operationName": s["name"],
                "references": [parent] if s["parent"] else [],
                "startTime": s["start"] // 1000,
                "duration": (s["end"] - s["start"]) // 1000,
                "tags": [{"key": key, "value": value} for key, value in tags.items()],
                "processID": process,
            }
            trace["spans"].append(span | s["fields"])
        return json.dumps({"data": list(traces.values()), "total": 0, "limit": 0, "errors": None}, indent=1)

    @staticmethod
    def zipkin(spans):
        def span(s):
            fields = {
                "traceId": s["trace"],
                "id": s["id"],
                "parentId": s["parent"] or None,
                "name": s["name"],
                "kind": s["kind"] and s["kind"].upper(),
                "timestamp": s["start"] // 1000,
                "duration": (s["end"] - s["start"]) // 1000,
                "localEndpoint": {"serviceName": s["service"]},
                "tags": s["tags"],
            }
            return {key: value for key, value in (fields | s["fields"]).items() if value is not None}

        return json.dumps(list(map(span, spans)))

    @staticmethod
    def table(spans):
        keys = ("trace", "id", "parent", "service", "name", "kind", "start", "end")
        rows = (",".join(str(s[key] or "") for key in keys) + f",{s['tags'].get('db.system', '')}\n" for s in spans)
        return "trace_id,span_id,parent_span_id,service_name,name,kind,start_time,end_time,db.system\n" + "".join(rows)


@pytest.fixture(scope="session")
def traces():
    return Traces


@pytest.fixture(scope="session", params=["otlp", "otlp_lines", "jaeger", "zipkin", "table"])
def write(request):
    return getattr(Traces, request.param)


@pytest.fixture(scope="session")
def checkout():
    """Web calls stock and price side by side, and then a database that is not traced itself."""
    span = Traces.span
    return [
        span(1, None, "web", 0, 100, "server", name="checkout"),
        span(2, 1, "web", 5, 70, "internal"),
        span(3, 2, "web", 8, 52, "client"),
        span(4, 3, "stock", 10, 50, "server", name="reserve"),
        span(5, 2, "web", 18, 62, "client"),
        span(6, 5, "price", 20, 60, "server", name="quote"),
        span(7, 1, "web", 75, 90, "client", name="insert", tags={"db.system": "postgresql"}),
    ]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("queuecast.pipeline.ingest.io.text.BLOCK_BYTES", 700)
