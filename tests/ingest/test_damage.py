"""A damaged file gives counted rows or a clear error: never a traceback, nor other rows silently changed."""

import gzip
import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.core.errors import InputError

ROWS = range(10, 22)


def stamp(second):
    return f"2026-03-04T10:00:{second}"


def as_object(n):
    return {"id": f"j{n}", "queue": "a", "arrival": stamp(n), "end": stamp(n + 5), "more": {"tags": ["x", "y"]}}


# Each sample: its header, its lines, and the keys that it needs.
SAMPLES = {
    "csv": ("id,queue,arrival,end\n", [f'j{n},"a, b",{stamp(n)}Z,{stamp(n + 5)}Z\n' for n in ROWS], {}),
    "numbers": ("id;arrival;wait_ms;service\n", [f"j{n};{n},5;{n};0:00:{n}\n" for n in ROWS], {}),
    "local": ("date\tstart\tend\n", [f"25/10/2026\t2:{n}:00\t2:{n}:30\n" for n in ROWS], {"timezone": "Asia/Tokyo"}),
    "jsonl": ("", [json.dumps(as_object(n)) + "\n" for n in ROWS], {}),
    "json": ('{"jobs": [\n', [json.dumps(as_object(n)) + (",\n" if n < ROWS[-1] else "]}") for n in ROWS], {}),
    "haproxy": (
        "",
        [f"::1:5 [04/Mar/2026:10:00:{n}.100] w app/a 2/4/1/9/70 200 5 - - ---- 1/1/1/1/0 0/0\n" for n in ROWS],
        {},
    ),
    "nginx": (
        "",
        [f'17726184{n}.250 "GET /" 200 0.050\n' for n in ROWS],
        {"log_format": '$msec "$request" $status $request_time'},
    ),
    "apache": ("", [f"[04/Mar/2026:10:00:{n} +0000] 200 5000\n" for n in ROWS], {"log_format": "%t %>s %D"}),
    "sacct": (
        "JobID|Submit|Start|End|State|NCPUS\n",
        [f"{n}|{stamp(n)}|{stamp(n)}|{stamp(n + 5)}|FAILED|4\n" for n in ROWS],
        {},
    ),
    "swf": ("; MaxProcs: 9\n", [f"{n} {n} 3 40 2 -1 -1 2 60 -1 1 1 1 -1 -1 -1 -1 -1\n" for n in ROWS], {}),
    "jmeter": ("timeStamp,elapsed,label,threadName\n", [f"17726184{n}000,25,home,t\n" for n in ROWS], {}),
}
JUNK = st.one_of(
    st.binary(max_size=4),
    st.sampled_from([b'"', b",", b"\\", b"\0", b"\r", b"\n", b"{", b"]", b"|", b"-", b"e99", b"9" * 25, b"\xff"]),
)


def damaged(data, draw):
    at = draw(st.integers(0, len(data) - 2))
    return data[:at] + draw(JUNK) + data[min(at + draw(st.integers(0, 6)), len(data) - 1) :]


def visits(log):
    return Counter(log.visits.select("arrival", "start", "end").rows())


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_to_one_line_leaves_the_others_as_they_were(read, name):
    header, lines, keys = SAMPLES[name]
    clean = read(header + "".join(lines), **keys).visits.select("arrival", "start", "end").rows()
    assert len(clean) == len(lines)

    @settings(max_examples=25)
    @given(st.integers(0, len(lines) - 1), st.data())
    def check(index, data):
        parts = [line.encode() for line in lines]
        parts[index] = damaged(parts[index], data.draw)
        try:
            log = read(header.encode() + b"".join(parts), max_unreadable=0.5, **keys)
        except InputError as error:
            assert "log" in str(error)  # noqa: PT017 - either way out is right.
            return
        assert visits(log) >= Counter(clean[:index] + clean[index + 1 :])
        assert log.log.input.rows_read >= len(lines) - parts[index].startswith((b"#", b";"))

    check()


@settings(max_examples=100)
@given(st.sampled_from(list(SAMPLES)), st.data())
def test_damage_anywhere_never_gives_a_traceback(read, name, data):
    header, lines, keys = SAMPLES[name]
    content = (header + "".join(lines[:3])).encode()
    for _ in range(data.draw(st.integers(1, 3))):
        content = damaged(content, data.draw)
    try:
        table = read(content[: len(content) - data.draw(st.integers(0, 30))], max_unreadable=1, **keys).visits
    except InputError:
        return
    assert not (table["end"] < table["arrival"].fill_null(table["start"])).any()


@given(st.data())
def test_damaged_gzip_is_refused_or_unharmed(read, data):
    header, lines, _ = SAMPLES["csv"]
    content = (header + "".join(lines)).encode()
    try:
        log = read(damaged(gzip.compress(content, mtime=0), data.draw))
    except InputError:
        return
    assert visits(log) == visits(read(content))
