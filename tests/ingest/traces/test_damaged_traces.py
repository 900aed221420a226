"""A damaged file gives counted rows or a clear error: never a traceback, nor a silently different answer."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.core.errors import InputError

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
