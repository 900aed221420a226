"""A damaged file gives counted rows or a clear error: never a traceback, nor a silently different answer."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.formats import otlp

STEPS = [(job, step, 3 * job + at) for job in range(3) for at, step in enumerate(("schedule", "start", "complete"))]
EVENTS = "time,job,event\n" + "".join(f"2026-03-04T10:00:0{at}Z,{job},{step}\n" for job, step, at in STEPS)
XES = "<log>{}</log>".format(
    "".join(
        f'<trace><string key="concept:name" value="{job}"/><event><string key="concept:name" value="a"/>'
        f'<string key="lifecycle:transition" value="{step}"/>'
        f'<date key="time:timestamp" value="2026-03-04T10:00:0{at}Z"/></event></trace>\n'
        for job, step, at in STEPS
    )
)
ODD_VALUES = [None, True, -1, 1e400, 10**30, 0.5, "", "x", "\ud83d", [], [[]], [1], {}, {"a": None}]


@pytest.fixture(scope="module", params=["otlp", "otlp_lines", "jaeger", "zipkin", "table", "events", "xes"])
def text(request, traces, checkout):
    return {"events": EVENTS, "xes": XES}.get(request.param) or getattr(traces, request.param)(checkout)


def attempt(read, content):
    try:
        log = read(content, max_unreadable=1)
    except InputError:
        return None
    assert all(began <= end for began, end in log.rows("arrival", "end") if None not in (began, end))
    assert log.visits.height <= log.log.input.rows_used
    return log


@settings(max_examples=15)
@given(data=st.data())
def test_a_file_cut_within_a_row_says_so(read, text, data):
    cut = data.draw(st.integers(1, len(text.rstrip()) - 1))
    log = attempt(read, text[:cut])
    # A cut at a line's end, or in a table's last cell, leaves a sound file.
    sound = "\n" in text[cut - 1 : cut + 1] or (
        text.startswith(("trace_id", "time,")) and "," not in text[cut:].split("\n")[0]
    )
    assert log is None or log.set_aside or sound


@settings(max_examples=25)
@given(data=st.data(), stray=st.binary(max_size=3), lost=st.integers(0, 9))
def test_stray_bytes_never_raise(read, text, data, stray, lost):
    place = data.draw(st.integers(0, len(text)))
    attempt(read, text[:place].encode() + stray + text[place + lost :].encode())


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(inner)


@pytest.mark.parametrize("writer", ["otlp", "jaeger", "zipkin"])
@settings(max_examples=50)
@given(data=st.data(), odd=st.sampled_from(ODD_VALUES))
def test_a_value_of_the_wrong_type_loses_no_span_uncounted(read, traces, checkout, writer, data, odd):
    other = traces.span(1, None, "web", 0, 9, trace=2)
    document = json.loads(getattr(traces, writer)([*checkout, other]))
    rows = document if writer == "zipkin" else next(iter(document.values()))
    slots = [slot for row in rows for slot in places(row)]
    owner, key = slots[data.draw(st.integers(0, len(slots) - 1))]
    owner[key] = odd
    log = attempt(read, json.dumps(document))
    assert log is None or log.log.input.rows_read == 8 or log.set_aside


def varied_batches(traces, checkout):
    sent = traces.span(1, None, "web", 0, 9, "producer", trace=2**100, traceState="ot=th:8", status={"code": 2})
    link = {"traceId": sent["trace"], "spanId": sent["id"]}
    taken = traces.span(1, None, "mail", 12, 20, "consumer", trace=3, links=[link], tags={"http.route": "/a", "b": "c"})
    again = traces.span(1, None, "web", 200, 300, "server", trace=4, name="checkout", parentSpanId="0" * 16)
    return [json.loads(traces.otlp(spans)) for spans in (checkout, [sent, taken, again])]


def both_ways(read, batches):
    """What is read in bulk, and what span by span."""
    found = []
    for least in (0, 1e9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(otlp, "BULK_BYTES", least)
            log = attempt(read, "".join(json.dumps(batch) + "\n" for batch in batches))
        found.append(log and (log.visits.schema, log.visits.rows(), log.log.input, log.notes))
    return found


def test_sound_batches_are_read_in_bulk_as_they_are_span_by_span(read, traces, checkout, monkeypatch):
    taken_apart, span = [], otlp._span
    monkeypatch.setattr(otlp, "_span", lambda *given: taken_apart.append(given) or span(*given))
    bulk, single = both_ways(read, varied_batches(traces, checkout))
    assert bulk == single
    assert len(taken_apart) == 8 + 10  # Two of the ten spans are like an earlier one.


@settings(max_examples=12)
@given(data=st.data(), odd=st.sampled_from(ODD_VALUES))
def test_damaged_batches_are_read_in_bulk_as_they_are_span_by_span(read, traces, checkout, data, odd):
    batches = varied_batches(traces, checkout)
    slots = list(places(batches[1]))
    owner, key = slots[data.draw(st.integers(0, len(slots) - 1))]
    owner[key] = odd
    bulk, single = both_ways(read, batches)
    assert bulk == single
