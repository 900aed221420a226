"""What spans mean, in every format. Expected times are worked out from the few spans of each test."""

import io

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.ingest.assemble.jobs import assemble
from queuecast.pipeline.ingest.ledger import Ledger
from queuecast.pipeline.ingest.reading import read_records
from queuecast.pipeline.ingest.spec import InputSpec

CHECKOUT = [
    ("web", "checkout", 0, None, 100, 35),  # Less 10 to 60 in the two services, and 75 to 90 in the database.
    ("stock", "reserve", 10, 10, 50, 40),
    ("price", "quote", 20, 20, 60, 40),
    ("postgresql", "insert", 75, None, 90, 15),
]
COLUMNS = ("station", "class", "arrival", "start", "end", "own_time")


def test_a_visit_is_one_entry_into_a_service(read, write, checkout):
    log = read(write(checkout))
    assert log.rows(*COLUMNS) == CHECKOUT
    assert log["parent"] == [None, *[log["visit_id"][0]] * 3]
    assert (log.log.input.rows_read, log.log.input.rows_used) == (7, 7)
    assert log.notes.keys() == {"timed_by_caller", "sampling_unknown"}


def test_a_trace_may_be_spread_over_files_and_repeated(read, write, checkout, small_blocks):
    log = read(write(checkout[2:][::-1]), write(checkout[:4]))
    assert log.rows(*COLUMNS) == CHECKOUT
    assert log.set_aside == {"duplicate": 2}


def test_a_trace_may_be_spread_over_formats(read, traces, checkout):
    log = read(
        traces.otlp(checkout[:2]),
        traces.jaeger(checkout[2:4]),
        traces.zipkin(checkout[4:6]),
        traces.table(checkout[6:]),
    )
    assert log.rows(*COLUMNS) == CHECKOUT


def test_records_stored_by_separate_runs_join(read, write, checkout):
    stored = []
    for part in (checkout[:3], checkout[3:]):
        for records in read_records("log", io.BytesIO(write(part).encode()), InputSpec(), Ledger()):
            records.write_parquet(file := io.BytesIO())
            stored.append(pl.read_parquet(file.getvalue()))
    assert assemble(pl.concat(stored, how="diagonal"), Ledger()).equals(read(write(checkout)).visits)


def test_without_kinds_a_change_of_service_is_a_visit(read, write, traces):
    s = traces.span
    log = read(write([s(1, None, "a", 0, 50), s(2, 1, "a", 5, 45), s(3, 2, "b", 10, 40), s(4, 3, "a", 20, 25)]))
    assert log.rows("station", "own_time") == [("a", 20), ("b", 25), ("a", 5)]


def test_a_service_may_call_itself_but_nested_server_spans_are_one_visit(read, write, traces):
    s = traces.span
    spans = [s(1, None, "a", 0, 50, "server"), s(2, 1, "a", 1, 49, "server")]
    spans += [s(3, 2, "a", 9, 31, "client"), s(4, 3, "a", 10, 30, "server")]
    assert read(write(spans)).rows("arrival", "own_time") == [(0, 30), (10, 20)]


def test_a_call_to_nobody_named_is_the_callers_own_time(read, write, traces):
    log = read(write([traces.span(1, None, "a", 0, 50, "server"), traces.span(2, 1, "a", 10, 30, "client")]))
    assert log.rows("station", "own_time") == [("a", 50)]


def test_a_named_peer_that_answers_counts_once(read, write, traces):
    s = traces.span
    spans = [s(1, None, "a", 0, 50, "server"), s(2, 1, "a", 10, 30, "client", tags={"db.system": "sql"})]
    spans += [s(3, 2, "a", 11, 29), s(4, 3, "b", 12, 28, "server")]
    assert read(write(spans)).rows("station", "own_time") == [("a", 34), ("b", 16)]


def test_producer_to_consumer_is_a_wait_that_the_producer_does_not_share(read, write, traces):
    s = traces.span
    spans = [s(1, None, "web", 0, 100, "server"), s(2, 1, "web", 10, 12, "producer")]
    log = read(write([*spans, s(3, 2, "mail", 40, 70, "consumer"), s(4, 2, "web", 11, 20, "consumer")]))
    assert log.rows("station", "arrival", "start", "end", "own_time") == [
        ("web", 0, 0, 100, 100),
        ("web", 11, 11, 20, 9),  # Taken before the broker's answer reached the producer.
        ("mail", 12, 40, 70, 58),
    ]
    assert "clock_skew" not in log.notes


def test_skew_is_reported_and_the_calls_are_moved_within_their_caller(read, write, traces):
    s = traces.span
    log = read(write([s(1, None, "a", 10, 50), s(2, 1, "b", 3, 20), s(3, 1, "c", 45, 53)]))
    assert log.rows("station", "arrival", "end", "own_time") == [("b", 10, 27, 17), ("a", 10, 50, 15), ("c", 42, 50, 8)]
    assert "2 of 2 calls" in log.notes["clock_skew"]
    assert '7.000 ms (at "b")' in log.notes["clock_skew"]


def test_orphans_and_loops_become_counted_roots(read, write, traces):
    s = traces.span
    log = read(write([s(1, 9, "a", 0, 9), s(2, 3, "b", 1, 9), s(3, 2, "c", 2, 9), s(4, 3, "d", 3, 9)]))
    assert [parent is None for parent in log["parent"]] == [True, True, True, False]
    assert log.notes["orphan_spans"].startswith("3 of 4")


def test_given_sampling_weighs_every_visit(read, write, checkout):
    log = read(write(checkout), sampling="25%")
    assert log["weight"] == [4] * 4
    assert "sampling_unknown" not in log.notes


def test_names_of_inner_spans_do_not_count_as_classes(read, traces):
    inner = [traces.span(n, 1, "a", 1, 2, name=f"SELECT {n}") for n in range(2, 1200)]
    assert read(traces.otlp([traces.span(1, None, "a", 0, 9), *inner]))["class"] == ["op"]
    paths = read(traces.otlp([traces.span(1, None, "a", 0, 9, trace=n, name=f"/user/{n}") for n in range(1, 1200)]))
    assert set(paths["class"]) == {"/user/{id}"}


def test_a_saved_visit_table_reads_back(read, traces, checkout):
    again = traces.span(8, 4, "web", 21, 25, "server")
    kindless = [span | {"kind": None} for span in checkout]
    first = read(traces.otlp([*kindless, again, traces.span(9, 1, "mail", 96, 99, "consumer")]))
    first.visits.write_parquet(file := io.BytesIO())
    assert read(file.getvalue()).rows(*COLUMNS, "visit_id", "parent") == first.rows(*COLUMNS, "visit_id", "parent")


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 99), st.sampled_from("abc"), st.integers(0, 30), st.integers(0, 30)), min_size=1)
)
def test_own_time_agrees_with_counting_milliseconds(read, traces, drawn):
    nodes = {}
    for n, (pick, name, at, took) in enumerate(drawn):
        parent = pick % n + 1 if n else None
        since, until = nodes[parent][2:] if parent else (0, 60)
        nodes[n + 1] = (parent, name, min(since + at, until), min(since + at + took, until))

    def visit_of(n):
        parent, name, *_ = nodes[n]
        return visit_of(parent) if parent and nodes[parent][1] == name else n

    own = {n: set(range(*nodes[n][2:])) for n in nodes if visit_of(n) == n}
    for n in own:
        if nodes[n][0]:
            own[visit_of(nodes[n][0])] -= set(range(*nodes[n][2:]))
    log = read(traces.zipkin([traces.span(n, *node) for n, node in nodes.items()]))
    assert {int(id, 16): time for id, time in log.rows("visit_id", "own_time")} == {n: len(own[n]) for n in own}
