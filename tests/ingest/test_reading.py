"""Where logs come from, reading them in parts, and the limits."""

import gzip
import io
import sys
import tomllib
from types import SimpleNamespace

import fsspec
import polars as pl
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest import limits
from queuecast.pipeline.ingest.inspection import inspect_logs
from queuecast.pipeline.ingest.ledger import Ledger
from queuecast.pipeline.ingest.reading import header_of, read_log, read_records
from queuecast.pipeline.ingest.spec import InputSpec
from queuecast.pipeline.ingest.starter import starter_config

TABLE = "station,arrival,end\na,1,2\nb,2,4\n"
HAPROXY = "192.0.2.10:5 [04/Mar/2026:10:00:00.100] db pg/p1 40/1/500 212 -- 1/1/1/1/0 0/0\n"


def test_folders_and_globs_give_each_file_once(read, tmp_path):
    (tmp_path / "old").mkdir()
    for name, text in {"a[1].csv": TABLE, "old/b.log": HAPROXY, "empty.log": "", ".hidden": "?", "README": "?"}.items():
        (tmp_path / name).write_text(text)
    log = read([tmp_path, tmp_path / "*.csv", tmp_path / "a[1].csv"])
    assert log["station"] == ["a", "b", "pg"]
    assert [(file.format, file.rows) for file in log.log.input.files if file.rows] == [("csv", 2), ("haproxy", 1)]


def test_copy_of_a_file_is_pointed_out(read, tmp_path):
    (tmp_path / "log.1").write_text(TABLE)
    (tmp_path / "log.1.gz").write_bytes(gzip.compress(TABLE.encode()))
    assert "log.1.gz looks like a copy" in read(tmp_path).notes["file_repeated"]


@pytest.mark.parametrize("path", ["absent.csv", "absent/*.csv", "memory://absent/log.csv"])
def test_missing_file_is_named(read, path):
    with pytest.raises(InputError, match=r"absent.*no such file"):
        read([path])


def test_standard_input(read, monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(gzip.compress(TABLE.encode()))))
    assert read(["-"])["station"] == ["a", "b"]


@pytest.mark.parametrize("url", ["memory://bucket/day", "memory://bucket/*/*.csv"])
def test_object_storage(read, url):
    fsspec.filesystem("memory").pipe({"/bucket/day/a.csv": TABLE.encode(), "/bucket/day/_SUCCESS": b"?"})
    assert read([url])["station"] == ["a", "b"]


def test_inputs_of_different_formats_and_other_workers(tmp_path):
    (tmp_path / "a").write_text(TABLE)
    (tmp_path / "b").write_text(HAPROXY)
    specs = [InputSpec(paths=tmp_path / "a", sampling=0.5), InputSpec(paths=tmp_path / "b")]
    here, elsewhere = read_log(specs), read_log(specs, workers=SimpleNamespace(map=map, scratch=None))
    assert here.pieces[0].load()["weight"].to_list() == [2, 2, None]
    assert here.pieces[0].load().equals(elsewhere.pieces[0].load())
    assert here.input == elsewhere.input


def test_growing_file_read_in_parts_equals_one_reading():
    lines = [
        b"\xef\xbb\xbfTitle\r\n",
        b"id,arrival,end\r\n",
        *(b"%d,%d,99\r\n" % (n, n) for n in range(9)),
        b"oops\r\n",
    ]
    spec, whole, parts = InputSpec(), Ledger(), Ledger()
    expected = pl.concat(read_records("log", io.BytesIO(b"".join(lines)), spec, whole))
    records = list(read_records("log", io.BytesIO(b"".join(lines[:5])), spec, parts))
    parts = Ledger.model_validate_json(parts.model_dump_json())
    header = header_of("log", b"".join(lines), spec)
    rest = io.BytesIO(header.data + b"".join(lines[5:]))
    records += read_records("log", rest, spec, parts, lines_left_out=5 - header.lines)
    assert pl.concat(records).equals(expected)
    assert parts.model_dump() == whole.model_dump()
    assert parts.examples["malformed"][0].startswith("log, line 12")


def test_later_part_knows_that_the_clocks_have_gone_back():
    half_past_in_summer_time = 1_792_888_200 * 10**9  # 2026-10-25T00:30Z
    stream, spec = io.BytesIO(b"id,arrival\n1,2026-10-25 02:01:00\n"), InputSpec(timezone="Europe/Paris")
    (records,) = read_records("log", stream, spec, Ledger(), after=half_past_in_summer_time + 29 * 60 * 10**9)
    assert records["arrival"].item() == half_past_in_summer_time + 31 * 60 * 10**9


@pytest.mark.parametrize("data", [b'[{"arrival": 1}]', TABLE.encode("utf-16"), gzip.compress(TABLE.encode())])
def test_documents_and_packed_files_cannot_be_read_on(data):
    assert header_of("log", data, InputSpec()) is None


@pytest.mark.parametrize("role", ["station", "class"])
@pytest.mark.parametrize("count", [600, 2500])
def test_ids_taken_as_names_get_advice(read, role, count):
    with pytest.raises(InputError, match=f"look like ids or URLs.*--column {role}=NAME"):
        read(f"arrival,{role}\n" + "".join(f"{n},{n:x}\n" for n in range(count)))


def test_five_hundred_stations_are_fine(read):
    assert read("arrival,station\n" + "".join(f"{n},s{n % 500}\n" for n in range(1000))).visits.height == 1000


def test_lines_keep_their_numbers_when_a_block_of_many_is_split(read, monkeypatch):
    monkeypatch.setattr("queuecast.pipeline.ingest.io.text._BLOCK_LINES", 3)
    log = read(TABLE + "a,5,6\n" * 20 + "oops\n")
    assert log.visits.height == 22
    assert "line 24" in log.notes["rows_set_aside"]


def test_line_length_is_limited(read, monkeypatch, small_blocks):
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)
    with pytest.raises(InputError, match="line 4: the line is longer than the limit"):
        read(TABLE + "x" * 2000)
    with pytest.raises(InputError, match="one row is longer than the limit"):
        read('[{"arrival": 1, "note": "' + "x" * 2000 + '"}]')


@pytest.mark.parametrize("start", ['[{"arrival": 1, "a": ', '{"arrival": 1}\n' * 30_000 + '{"a": '])
def test_nesting_is_limited(read, start):
    with pytest.raises(InputError, match="nested more than 100 deep"):
        read(start + "[" * 5000 + "]" * 5000 + "}")


def test_expansion_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_ALLOWANCE", limits.MIB)
    with pytest.raises(InputError, match="more than 250 times its size"):
        read(gzip.compress(TABLE.encode() + b"\n" * 2 * limits.MIB))


def inspected(path, text, **keys):
    path.write_text(text)
    return inspect_logs([InputSpec(paths=path, **keys)])


def test_inspection_shows_the_mapping_rows_and_counts(tmp_path):
    text = "Queue,Created,Latency (ms)\na,2026-03-04 10:00:00,1500\na,2026-03-04 10:00:01,\n"
    (found,) = inspected(tmp_path / "log.csv", text).inputs
    assert found.described_mapping() == {"station": "Queue", "arrival": "Created", "duration": "Latency (ms)"}
    assert (found.format, found.sample[0]["end"], found.stations) == ("csv", "2026-03-04T10:00:01.500Z", {"a": 1})
    assert (found.counts.set_aside, found.problem) == ({"unfinished": 1}, None)
    assert "--timezone" in found.questions[0]


@pytest.mark.parametrize(
    ("text", "asked"), [("a,b\n1,2\n", "--column arrival=NAME"), ("arrival,b\n03/04/2026 10:00,2\n", "--time-format")]
)
def test_inspection_asks_where_it_cannot_know(tmp_path, text, asked):
    inspection = inspected(tmp_path / "log.csv", text)
    assert asked in inspection.inputs[0].problem
    assert inspection.inputs[0].raw_sample[0]["b"] == "2"
    config = starter_config(inspection, tmp_path)
    assert "# QUESTION:" in config
    assert tomllib.loads(config)["inputs"][0]["paths"] == ["log.csv"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            'Case ID,"a ""b""\\",arrival,end,service\n1,x,1774361109,1774361111,2000\n',
            {"columns": {"class": 'a "b"\\'}},
        ),
        ("date,arrival,end,env\n2026-03-04,23:00:00,1:00:00,a\n", {"timezone": "Asia/Tokyo", "include": {"env": "a"}}),
        (HAPROXY, {}),
    ],
)
def test_starter_config_reads_the_log_as_inspect_did(read, tmp_path, monkeypatch, text, keys):
    (table,) = tomllib.loads(starter_config(inspected(tmp_path / "log", text, **keys), tmp_path))["inputs"]
    monkeypatch.chdir(tmp_path)
    assert read(table.pop("paths"), **table).visits.equals(read(text, **keys).visits)
