"""What is particular to OTLP, Jaeger, Zipkin and span tables."""

import base64
import gzip
import json
import re
import tomllib
from pathlib import Path

import pytest

from queuecast.pipeline.core.errors import InputError

CONFIGS = Path(__file__).parents[3] / "configs"


@pytest.mark.parametrize(
    ("writer", "name"), [("otlp", "otlp"), ("otlp_lines", "otlp-jsonl"), ("jaeger", "jaeger"), ("zipkin", "zipkin")]
)
def test_saved_and_configured_files_give_the_same_visits(read, traces, checkout, writer, name):
    text = getattr(traces, writer)(checkout)
    plain = read(text)
    assert plain.log.input.files[0].format == name
    members = gzip.compress(text[:99].encode()) + gzip.compress(text[99:].encode())
    for saved in (text.encode("utf-16"), text.replace("\n", "\r\n").encode("utf-8-sig"), members):
        assert read(saved).visits.equals(plain.visits)
    assert read(text, format=name, exclude={"service": "nobody"}).visits.equals(plain.visits)


@pytest.mark.parametrize("writer", ["otlp", "jaeger", "zipkin"])
def test_a_comment_above_the_document_is_passed_over(read, traces, checkout, writer):
    assert read("// Friday's traces\n" + getattr(traces, writer)(checkout)).visits.height == 4


def test_any_tag_can_have_a_role_or_filter(read, traces):
    spans = [traces.span(1, None, "a", n, 9, trace=n + 1, tags={"tier": tier}) for n, tier in enumerate("xyz")]
    log = read(traces.jaeger(spans), columns={"class": "tier"}, exclude={"tier": "y"})
    assert (log["class"], log.set_aside) == (["x", "z"], {"filtered": 1})


def test_a_tag_that_no_span_has_is_reported(read, traces, checkout):
    assert '"teir"' in read(traces.otlp(checkout), exclude={"teir": "y"}).notes["tag_unknown"]


@pytest.mark.parametrize("spell", [str, int])
def test_otlp_keeps_the_last_nanosecond(read, traces, spell):
    start = 1_772_618_400_123_456_789
    span = traces.span(1, None, "a", 0, 1, startTimeUnixNano=spell(start), endTimeUnixNano=spell(start + 1))
    unfinished = traces.span(2, 1, "a", 0, 1, endTimeUnixNano="0")
    log = read(traces.otlp([span, unfinished]))
    assert log.visits.select("arrival", "end").rows() == [(start, start + 1)]
    assert log.set_aside == {"unfinished": 1}


def in_base64(text):
    return re.sub(r'(?<=Id": ")[0-9a-f]+', lambda id: base64.b64encode(bytes.fromhex(id[0])).decode(), text)


@pytest.mark.parametrize(
    "dialect",
    [
        lambda text: in_base64(text).replace("resourceSpans", "batches"),
        lambda text: text.replace("scopeSpans", "instrumentationLibrarySpans"),
        lambda text: f'{{"result": {text}}}',
        lambda text: f'{{"trace": {text}}}\n',
        lambda text: text.replace('"kind": 2', '"kind": "SPAN_KIND_SERVER"').replace('d": 3', 'd": "SPAN_KIND_CLIENT"'),
        lambda text: re.sub(r"(?<=[a-z])[A-Z](?!alue)", lambda capital: "_" + capital[0].lower(), text),
        lambda text: json.dumps(json.loads(text), indent=2),
        lambda text: f"[{text}]",
    ],
)
def test_near_otlp_is_normalised(read, traces, checkout, dialect):
    text = traces.otlp(checkout)
    assert read(dialect(text)).visits.equals(read(text).visits)


def test_ids_match_in_either_case_and_without_leading_zeros(read, traces):
    spans = [traces.span(0xAB, None, "a", 0, 9), traces.span(2, 0xAB, "b", 1, 2, parentSpanId="AB", traceId="1")]
    assert read(traces.otlp(spans))["own_time"] == [8, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\0\0\0\x20\n\x1e\n\x1c\n\x1a\n\x0cservice.name\x12\x05\n\x03web", "OTLP in protobuf"),
        ('[{"traceId": "1", "id": "1", "annotations": [], "binaryAnnotations": []}]', "v1 format"),
        ('{"data": null, "total": 0, "limit": 0, "offset": 0, "errors": [{"code": 404}]}', "no Jaeger traces"),
        ('{"resourceMetrics": []}\n{"resourceLogs": []}\n', "2 not_a_span"),
        ('{"resourceSpans": []}\n{"resourceSpans": ' + "[" * 99_999 + "]" * 99_999 + "}\n", "nested more than"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_otlp_lines_count_other_signals_and_a_line_cut_short(read, traces, checkout):
    log = read('{"resourceMetrics": [{}]}\n' + traces.otlp_lines(checkout)[:-30])
    assert log.set_aside == {"malformed": 1, "not_a_span": 1}
    assert log["station"] == ["web", "stock", "price"]


def test_an_otlp_line_may_be_longer_than_what_detection_sees(read, traces):
    long = traces.otlp([traces.span(1, None, "a", 0, 9, tags={"sql": "x" * 300_000})])
    assert read(f"{long}\n{long[:50]}").set_aside == {"malformed": 1}


@pytest.mark.parametrize(
    ("state", "weight"), [("ot=th:8", 2), ("v=1,ot=rv:9b8233f7e3a151;th:c", 4), ("ot=th:fd70a4", 100)]
)
def test_otlp_threshold_gives_the_weight_of_the_whole_trace(read, traces, state, weight):
    # The thresholds for 50%, 25% and 1% in OpenTelemetry's "TraceState: Probability Sampling".
    text = traces.otlp([traces.span(1, None, "a", 0, 9, traceState=state), traces.span(2, 1, "b", 1, 2)])
    assert read(text)["weight"] == pytest.approx([weight] * 2, rel=1e-5)
    assert read(text, sampling=0.1)["weight"] == [10, 10]
    assert "weight" not in read(text, sampling=1).visits


def test_otlp_status_route_and_link(read, traces):
    send = traces.span(1, None, "web", 0, 5, "client", tags={"messaging.operation.type": "send", "http.route": "/buy"})
    link = {"traceId": send["trace"], "spanId": send["id"]}
    take = traces.span(2, None, "mail", 30, 40, "consumer", trace=2, links=[link], status={"code": 2})
    assert read(traces.otlp([send, take])).rows("class", "arrival", "start", "outcome", "parent") == [
        ("/buy", 0, None, "served", None),
        ("op", 5, 30, "failed", None),
    ]


def test_jaeger_samplers(read, traces):
    def weighed(sampler, share):
        root = traces.span(1, None, "a", 0, 9, tags={"sampler.type": sampler, "sampler.param": share})
        return read(traces.jaeger([root, traces.span(2, 1, "b", 1, 2)]))

    assert weighed("probabilistic", 0.2)["weight"] == [5, 5]
    assert not weighed("const", True).notes
    assert "sampling_unknown" in weighed("ratelimiting", 0.5).notes


def test_jaeger_processes_belong_to_their_trace(read, traces):
    spans = [traces.span(1, None, "a", 0, 9), traces.span(1, None, "b", 1, 9, trace=2, tags={"error": True})]
    text = traces.jaeger(spans)
    listed = json.loads(text)["data"]
    for shape in (text, json.dumps(listed), "\n".join(map(json.dumps, listed))):
        assert read(shape).rows("station", "outcome") == [("a", "served"), ("b", "failed")]


def test_jaeger_follows_from_is_not_waited_for(read, traces):
    text = traces.jaeger([traces.span(1, None, "a", 0, 9), traces.span(2, 1, "a", 2, 30)])
    log = read(text.replace("CHILD_OF", "FOLLOWS_FROM"))
    assert log.rows("start", "own_time") == [(0, 9), (2, 28)]


def test_spans_that_jaeger_moved_are_reported(read, traces):
    def notes(warning):
        return read(traces.jaeger([traces.span(1, None, "a", 0, 9, warnings=[warning])])).notes

    assert "skew_adjusted" in notes("This span's timestamps were adjusted by -1.5s")
    assert "skew_adjusted" not in notes("clock skew adjustment disabled; not applying calculated delta of 1ms")


def test_a_search_that_hit_its_limit_is_reported(read, traces):
    roots = [traces.span(1, None, "a", n, n + 1, trace=n + 1) for n in range(100)]
    assert "exactly 100 traces" in read(traces.jaeger(roots)).notes["capped_search"]
    assert "capped_search" not in read(traces.jaeger(roots[:99])).notes
    assert "capped_search" not in read(traces.jaeger(roots), sampling=0.5).notes
    assert "capped_search" in read(f"[{','.join(traces.zipkin([root]) for root in roots[:10])}]").notes


def test_stamps_in_the_wrong_unit_stop_the_run(read, traces):
    spans = [traces.span(n, None, "a", 0, 9, timestamp=1_772_618_400_000) for n in (1, 2)]
    with pytest.raises(InputError, match="line 1: 1772618400000 is not a time in microseconds"):
        read(traces.zipkin(spans))


def test_zipkin_halves_of_a_shared_span_count_once(read, traces):
    s = traces.span
    spans = [s(1, None, "a", 0, 50, "server", shared=True), s(2, 1, "a", 8, 42, "client")]
    spans += [s(2, 1, "b", 10, 40, "server", shared=True), s(3, 2, "b", 19, 31, "client")]
    log = read(traces.zipkin([*spans, s(3, 2, "c", 20, 30, None, shared=True)]))
    assert log.rows("station", "own_time") == [("a", 20), ("b", 20), ("c", 10)]
    assert log["parent"] == [None, *log["visit_id"][:2]]
    assert not log.set_aside


def test_zipkin_halves_that_are_both_visits_get_their_own_ids(read, traces):
    log = read(traces.zipkin([traces.span(1, None, "a", 0, 9, "client"), traces.span(1, None, "b", 1, 8, shared=True)]))
    assert log["parent"] == [None, log["visit_id"][0]]
    assert len(set(log["visit_id"])) == 2


def test_zipkin_fragments_merge(read, traces):
    begun = traces.span(1, None, "a", 0, 9, duration=None)
    late = traces.span(1, None, "a", 0, 9, timestamp=None, localEndpoint=None, tags={"error": ""})
    log = read(traces.zipkin([late, begun, traces.span(2, 1, "a", 0, 1, timestamp=None)]))
    assert log.rows("end", "outcome") == [(9, "failed")]
    assert (log.log.input.rows_used, log.set_aside) == (2, {"fragment": 1})


def test_a_consumers_visit_lasts_until_its_handler_ends(read, traces):
    s = traces.span
    spans = [s(1, None, "a", 0, 2, "producer"), s(2, 1, "b", 10, 10.001, "consumer"), s(3, 2, "b", 11, 25)]
    assert read(traces.zipkin(spans)).rows("arrival", "start", "end")[1] == (2, 10, 25)


PODS = """TraceID,SpanID,ParentID,PodName,OperationName,StartTimeUnixNano,EndTimeUnixNano,Duration
007,1e5,root,shop-web-6f6cfc45b-h5m2n,/buy,1772618400000000001,1772618400009000001,9000
007,1e6,1e5,shop-db-775f544d9-zqvjb,get,1772618400001000001,1772618400003000001,2000
"""


def test_a_service_is_cut_from_its_pods_name(read):
    shipped = tomllib.loads((CONFIGS / "span-table.toml").read_text())["inputs"][0]["columns"]
    for log in (read(PODS), read(PODS, columns=shipped)):
        assert log.rows("job", "station", "own_time") == [("007", "shop-web", 7), ("007", "shop-db", 2)]
        assert log.visits["arrival"][0] == 1772618400000000001
        assert "orphan_spans" not in log.notes


def test_a_span_table_with_durations_and_statuses(read):
    text = """Timestamp;TraceId;SpanId;ParentSpanId;SpanKind;ServiceName;Duration;StatusCode
2026-03-04 10:00:00.000+00:00;t;a;;SPAN_KIND_SERVER;web;9000000;Unset
2026-03-04 12:00:00.001+02:00;t;b;a;Server;db;2000000;Error
"""
    log = read(text, columns={"duration": "Duration:ns"})
    assert log.rows("arrival", "start", "own_time", "outcome") == [(0, None, 7, "served"), (1, None, 2, "failed")]
    with pytest.raises(InputError, match="has no unit"):
        read(text)


def test_a_span_table_needs_a_service_and_can_be_read_as_visits(read):
    with pytest.raises(InputError, match="--column station=NAME"):
        read(PODS.replace("PodName", "Where"))
    assert "own_time" not in read(PODS, columns={"span": ""}).visits


def test_a_log_that_only_mentions_span_ids_is_no_span_table(read):
    log = read("trace_id,span_id,start,end\nt,a,2026-03-04T10:00:00Z,2026-03-04T10:00:01Z\n")
    assert log["start"] == [0]
