"""Rows in any shape. In the properties, Python's csv and json modules are the independent writers."""

import csv
import io
import json

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.ingest.formats import delimited, json_rows
from queuecast.pipeline.ingest.io.archives import Stream
from queuecast.pipeline.ingest.io.source import Source
from queuecast.pipeline.ingest.ledger import ASIDE, DETAIL, LINE, Ledger
from queuecast.pipeline.ingest.spec import InputSpec

QUICK = settings(max_examples=120, deadline=None, derandomize=True, database=None)
TEXT = st.text(st.sampled_from([*"ab1 ,;|\t\n\"'\\#:[]{}/é中😀", "null", "end"]).map(lambda each: each[0]), max_size=8)
KEYS = st.text(st.sampled_from("abé'\"\\ $*"), min_size=1, max_size=3).filter(lambda key: key != "*")
SCALARS = st.one_of(TEXT, st.integers(-(10**18), 10**18), st.booleans(), st.none())
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3), max_leaves=6
)
RIGHT = [(1, 3), (2, 6)]


def source(text, **keys):
    return Source(Stream("log", io.BytesIO(text.encode()), lambda size: None), InputSpec(**keys), Ledger())


@QUICK
@given(
    st.lists(st.tuples(TEXT, TEXT, TEXT), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.booleans(),
)
def test_what_the_csv_module_writes_is_read_back(cells, delimiter, quoting, header):
    rows, text = [[1772442000 + n, *row, n] for n, row in enumerate(cells)], io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([["arrival", "x", "y", "z", "end"]] * header + rows)
    # Without a header, a few rows can fit two delimiters equally well.
    file = source(text.getvalue(), delimiter=None if header else delimiter)
    table = pl.concat([batch(None) for batch in delimited.batches(file, delimited.sniff(file))]).drop(
        LINE, ASIDE, DETAIL, strict=False
    )
    assert table.fill_null("").rows() == [tuple(map(str, row)) for row in rows]


def leaves(value, name):
    if isinstance(value, dict):
        return [leaf for key, inner in value.items() for leaf in leaves(inner, f"{name}.{key}")]
    if isinstance(value, list):
        return [leaf for item in value for leaf in leaves(item, name + "[]" * isinstance(item, dict))]
    return [] if value is None else [(name, value if isinstance(value, str) else json.dumps(value))]


@QUICK
@given(st.lists(VALUES, min_size=1, max_size=4), st.sampled_from([None, 1]), st.booleans(), st.integers(0, 2))
def test_what_the_json_module_writes_is_read_back(values, indent, escaped, wrappers):
    document = rows = [{"arrival": n, "end": n, "job": n, "v": value} for n, value in enumerate(values)]
    for _ in range(wrappers):
        document = {"data": document}
    file = source(json.dumps(document, indent=indent, ensure_ascii=escaped), rows_key="data" if wrappers else None)
    fields = json_rows._Fields(file)
    table = pl.concat([fields.of_rows(some, None) for some in json_rows._rows_of(file)])
    for row, found in zip(rows, table.to_dicts(), strict=True):
        written = leaves(row["v"], "v")
        for name in {name for name, _ in written}:
            assert found[name] == ",".join(sorted(text for own, text in written if own == name))


@pytest.mark.parametrize(
    "document",
    [
        {"a": {"arrival": 1, "end": 3}, "b": {"arrival": 2, "end": 6}},
        {"count": 2, "result": {"tasks": {"a": {"arrival": 1, "end": 3}, "b": {"arrival": 2, "end": 6}}}},
        {"name": "run", "arrival": [1, 2], "end": [3, 6]},
        {"arrival": {"0": 1, "1": 2}, "end": {"0": 3, "1": 6}},
        {"columns": ["arrival", "end"], "index": [0, 1], "data": [[1, 3], [2, 6]]},
        [["arrival", "end"], [1, 3], [2, 6]],
    ],
    ids=["keyed", "keyed and wrapped", "parallel", "pandas", "columns and rows", "arrays"],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_documents_that_are_no_array_of_objects(read, document, indent):
    assert visits(read(json.dumps(document, indent=indent))) == RIGHT


def visits(log):
    return [(arrival / 1e9, end / 1e9) for arrival, end in zip(log["arrival"], log["end"], strict=True)]


def test_a_list_s_items_are_combined(read, tmp_path):
    rows = [{"arrival": 1, "parts": [{"end": 3}, {"end": 2}]}, {"arrival": 2, "parts": [{"end": 6}, {}]}]
    pl.DataFrame(rows).write_parquet(tmp_path / "log.parquet")
    for content in (json.dumps(rows), tmp_path / "log.parquet"):
        assert visits(read(content, columns={"end": "parts[].end"})) == RIGHT


def test_rows_inside_rows_are_pointed_out_and_can_be_chosen(read):
    jobs = [{"start": 1, "end": 3}, {"start": 2, "end": 6}]
    text = json.dumps({"builds": [{"id": 1, "state": "ok", "start": 0, "end": 9, "jobs": jobs}]})
    assert "--rows-key jobs" in read(text).notes["inner_rows"]
    assert read(text, rows_key="jobs").seconds("start", "end") == [2, 4]


def test_key_value_lines_need_no_flags(read):
    log = read('ts=2026-03-02T09:00:02Z level=info msg="a b=1, c" latency=250ms queue=mail\n' * 3)
    assert (set(log["station"]), log.seconds("arrival", "end")) == ({"mail"}, [0.25] * 3)


def test_records_of_several_lines_are_whole_across_blocks(read, small_blocks):
    text = "".join(f"BEGIN {n}\n  some words\n  took {n + 1}\n" for n in range(40))
    log = read(text, record_start="^BEGIN", log_format=r"(?s)BEGIN (?<arrival>\d+).*took (?<duration_s>\d+)")
    assert log.seconds("arrival", "end") == list(range(1, 41))


def test_a_quoted_cell_may_have_any_number_of_lines(read):
    assert visits(read('arrival,note,end\n1,"' + "a, b\n" * 3000 + '",3\n2,,6\n')) == RIGHT


@pytest.mark.parametrize("second", ["duration_s,arrival\n4,2\n", "arrival,duration_ms\n2,4000\n"])
def test_rows_are_read_under_the_header_above_them(read, second):
    assert visits(read("arrival,duration_s\n1,2\n" + second)) == RIGHT


def test_rows_that_are_rightly_no_visits_are_not_unreadable(read):
    text = "kind,arrival,end\nrun,1,3\n" + "ping,never,\n" * 50 + "run,2,6\n"
    log = read(text, set_aside={"health_check": {"kind": {"other_than": "run"}}})
    assert (visits(log), log.set_aside) == (RIGHT, {"health_check": 50})


def test_a_nul_in_a_header_is_no_part_of_a_name(read):
    assert (
        visits(read("arrival,\0a,\0b,end\n" + "1,one of many words,x,3\n2,and as many more of them,y,6\n" * 2))[:2]
        == RIGHT
    )
