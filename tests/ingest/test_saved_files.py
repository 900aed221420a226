"""Files as people save them give the same visits as the clean file."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import polars as pl
import pyarrow as pa
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.reading import log_from_table
from queuecast.pipeline.ingest.spec import InputSpec

HEADER = "job,station,arrival,start,end"
ROWS = [
    "007,Café,2026-03-04T10:00:00Z,2026-03-04T10:00:01Z,2026-03-04T10:00:05.5Z",
    "1.10,Büro,2026-03-04T10:00:02Z,2026-03-04T10:00:05.5Z,2026-03-04T10:00:09Z",
    "1.1,Café,2026-03-04T10:00:03Z,2026-03-04T10:00:09Z,2026-03-04T10:00:19Z",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
OBJECTS = [dict(zip(HEADER.split(","), row.split(","), strict=True)) for row in ROWS]
TEN_O_CLOCK = 1_772_618_400 * 10**9  # From `date -ud 2026-03-04T10:00 +%s`.


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(**files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def quoted(line):
    return ", ".join(f'"{cell}"' for cell in line.split(","))


BYTES = CLEAN.encode()
FIRST, REST = f"{HEADER}\n{ROWS[0]}\n".encode(), "\n".join([HEADER, *ROWS[1:]]).encode()
TYPED = pl.DataFrame(OBJECTS).with_columns(pl.col("arrival", "start", "end").str.to_datetime(time_zone="UTC"))
SHEET = [HEADER.split(","), *([*row[:2], *(stamp.replace(tzinfo=None) for stamp in row[2:])] for row in TYPED.rows())]
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".5Z", ",5Z"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "header's case and spaces": CLEAN.replace(HEADER, " Job ,STATION, Arrival Time,start_time ,End"),
    "spaces in cells": CLEAN.replace(",", " , "),
    "quotes and spaces": "\n".join(map(quoted, CLEAN.splitlines())),
    "titles": "Visits,,,,\nExported on,2026-03-05\n\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("\n1.1,", "\n# lunch\n1.1,"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "joined files": b"\xef\xbb\xbf" + FIRST + b"\xef\xbb\xbf" + REST,
    "padded rows": "\n".join([HEADER, *(row + ",," for row in ROWS)]),
    "line end in a note": "\n".join([HEADER + ",note", *(row + ',"a\n""b"", c\n"' for row in ROWS)]),
    "quote in a note": "\n".join([HEADER + ",note", *(row + ',5" disk' for row in ROWS)]) + "\n\n",
    "odd column names": "\n".join([HEADER + ",*,^a.*$,__aside__", *(row + ",x,y,z" for row in ROWS)]) + "\n\n",
    "gzip": gzip.compress(BYTES),
    "gzip in two members": gzip.compress(FIRST) + gzip.compress(REST),
    "zstd in two frames": zstd(FIRST) + zstd(REST),
    "bzip2": bz2.compress(BYTES),
    "xz": lzma.compress(BYTES),
    "zip with clutter": zipped(**{"a.csv": FIRST, "b.csv": REST, "README.md": "Hi", "__MACOSX/._a.csv": "\0"}),
    "tar.gz of gzip": gzip.compress(tarred(**{"./a.csv.gz": gzip.compress(FIRST), "./b.csv": REST})),
    "JSON Lines": "\n".join(map(json.dumps, OBJECTS)),
    "JSON Lines, loosely written": "// jobs\n" + ",\n".join(json.dumps(row | {"x": float("nan")}) for row in OBJECTS),
    "JSON array below a comment": "// jobs\n" + json.dumps(OBJECTS, indent=1),
    "JSON array": json.dumps(OBJECTS),
    "JSON array, indented, UTF-16": json.dumps(OBJECTS, indent=2, ensure_ascii=False).encode("utf-16"),
    "JSON array, a row to a line": "[\n" + ",\n".join(map(json.dumps, OBJECTS)) + "\n]",
    "JSON under a key": json.dumps({"links": [{"to": "]"}], "count": 3, "jobs": OBJECTS}),
    "JSON pages": "\n".join(json.dumps({"total": 3, "jobs": [row]}) for row in OBJECTS),
    "JSON pages in an array": json.dumps([{"total": 3, "jobs": [row]} for row in OBJECTS]),
    "JSON objects from jq": "\n".join(json.dumps(row, indent=2) for row in OBJECTS),
    "Parquet of text": parquet(pl.DataFrame(OBJECTS)),
    "Parquet of stamps, gzipped": gzip.compress(parquet(TYPED)),
    "Excel": workbook(Notes=[["Read me"]], Visits=[["Visits in March"], [], *SHEET[:2], [], *SHEET[2:]]),
}


def test_clean_file(read):
    log = read(CLEAN)
    assert log["job"] == ["007", "1.10", "1.1"]
    assert log["arrival"] == [TEN_O_CLOCK + seconds * 10**9 for seconds in (0, 2, 3)]
    assert log.seconds("start", "end") == [4.5, 3.5, 10]
    assert not log.notes


@pytest.mark.parametrize("how", SAVED)
def test_same_as_the_clean_file(read, how):
    log = read(SAVED[how])
    assert log.visits.equals(read(CLEAN).visits)
    assert not log.set_aside


@pytest.mark.parametrize("how", [how for how in SAVED if not how.startswith(("Parquet", "Excel"))])
def test_same_wherever_batches_are_cut(read, how, small_blocks):
    log = read(SAVED[how])
    assert log.visits.equals(read(CLEAN).visits)
    assert not log.set_aside


@pytest.mark.parametrize("table", [TYPED, TYPED.lazy(), TYPED.to_arrow()], ids=["polars", "lazy", "arrow"])
def test_table_in_a_notebook(read, table):
    assert log_from_table(table, InputSpec()).pieces[0].load().equals(read(CLEAN).visits)


def test_guessed_code_page_is_named_and_can_be_set(read):
    russian = CLEAN.replace("Café", "Касса обслуживания клиентов").replace("Büro", "Склад готовой продукции")
    guessed = read(russian.encode("cp1251"))
    assert guessed["station"][1] == "Склад готовой продукции"
    assert "cp1251" in guessed.notes["encoding_guessed"]
    assert read(CLEAN.encode("mac_roman"), encoding="mac_roman")["station"][0] == "Café"


def test_excel_clock_cells_whole_ids_and_row_numbers(read):
    rows = [["Calls"], [], ["id", "date", "arrival", "end"], [41, datetime(2026, 3, 4), time(10), time(10, 0, 30)]]
    log = read(workbook(Calls=[[], *rows, [42, datetime(2026, 3, 4), "soon", time(11)]]))
    assert (log["job"], log["arrival"], log.seconds("arrival", "end")) == (["41"], [TEN_O_CLOCK], [30])
    assert "row 6" in log.notes["rows_set_aside"]


def test_excel_durations_and_epoch_numbers(read):
    log = read(workbook(Jobs=[["arrival", "duration"], [1772618400.123456, timedelta(hours=30, seconds=1)]]))
    assert (log["arrival"], log.seconds("arrival", "end")) == ([TEN_O_CLOCK + 123_456_000], [108_001])
    with pytest.raises(InputError, match="empty"):
        read(workbook(Jobs=[]))


def test_sheet_can_be_named(read):
    book = workbook(March=SHEET, April=SHEET[:2])
    assert "April" in read(book).notes["sheet_assumed"]
    assert read(book, sheet="April")["job"] == ["007"]
    with pytest.raises(InputError, match='Did you mean "April"'):
        read(book, sheet="Aprl")


def test_stray_cell_far_out_is_refused_before_the_sheet_is_loaded(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = "x"
    book.save(buffer)
    with pytest.raises(InputError, match="limit of 4,000,000 cells"):
        read(buffer.getvalue())


def test_total_row_is_no_visit(read):
    assert read("id,arrival,service\n1,0,2\n2,1,3\nTotal,1,5\n").set_aside == {"total_row": 1}


LONG = (HEADER + "\n" + "".join(f"{job}{ROWS[0]}\n" for job in range(300))).encode()
CUT_SHORT = {
    "gzip": gzip.compress(LONG)[:-20],
    "gzip without its checksum": gzip.compress(LONG)[:-4],
    "zstd": zstd(LONG)[:-20],
    "bzip2": bz2.compress(LONG)[:-20],
    "zip": zipped(a=LONG)[:-30],
    "tar within a file": tarred(a=LONG)[:5000],
    "tar between files": tarred(a=FIRST, b=REST)[:1024],
    "Parquet": parquet(TYPED)[:-20],
    "Excel": workbook(Visits=SHEET)[:-100],
    "JSON": json.dumps(OBJECTS)[:-1],
}


@pytest.mark.parametrize("how", CUT_SHORT)
def test_file_cut_short_is_an_error_that_names_it(read, how):
    with pytest.raises(InputError, match=r"/log(/a)? is truncated"):
        read(CUT_SHORT[how])


def test_archive_is_never_unpacked_to_the_paths_it_names(read, tmp_path):
    target = tmp_path / "outside.csv"
    assert read(tarred(**{str(target): BYTES})).visits.height == 3
    assert not target.exists()


def test_layers_of_packing_are_limited(read):
    data = BYTES
    for _ in range(5):
        data = gzip.compress(data)
    with pytest.raises(InputError, match="more than 4 layers"):
        read(data)


def test_old_workbook(read):
    """Written with xlwt: jobs 1 to 3, whose three stamps are 7 seconds apart."""
    data = Path(__file__).with_name("three_jobs.xls").read_bytes()
    log = read(data)
    assert (log["job"], log.seconds("arrival", "start")) == (["1", "2", "3"], [7, 7, 7])
    with pytest.raises(InputError, match="truncated"):
        read(data[:2000])
