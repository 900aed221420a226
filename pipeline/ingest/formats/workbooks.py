"""Excel workbooks. One sheet is read, as text, so that it goes through the same mapping as its CSV export."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ...core.arrays import Ints
from ...core.errors import InputError, require_known
from ...results import notices
from .. import limits
from ..columns import names
from ..columns.mapping import map_rows
from ..io import archives
from ..io.source import Format, Source, ready
from ..ledger import LINE
from .delimited import find_header

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_TOP_ROWS = 60
_CELL = re.compile(rb'<c r="([A-Z]{1,3})[0-9]+"[^>/]*>')
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')


def _require_bounded(data: bytes, name: str) -> None:
    """The reader makes room for every cell up to the farthest one, however empty the sheet is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to over {limits.WORKBOOK_BYTES // limits.MIB:,} MiB, the limit. Save it as CSV."
            )
        for entry in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]*\.xml", entry):
                continue
            rows = columns = filled = 0
            with archive.open(entry) as sheet:
                while chunk := sheet.read(4 * limits.MIB):
                    found = (
                        pl.Series([chunk.decode(errors="replace")])
                        .str.extract_all(r' r="[A-Z]{1,3}[0-9]{1,9}"[^>/]*>')
                        .explode()
                    )
                    filled += found.count()
                    for letters in found.str.extract("([A-Z]+)").drop_nulls().unique():
                        columns = max(columns, _column_number(letters))
                    rows = max([rows, *found.str.extract("([0-9]+)").cast(pl.Int64).drop_nulls().top_k(1)])
            sparse = 10 * filled < rows * columns
            if rows * columns > (most := limits.WORKBOOK_SPARSE_CELLS if sparse else limits.WORKBOOK_CELLS):
                why = " for one so empty" if sparse else ""
                raise InputError(
                    f"{name} has a sheet of {rows:,} rows by {columns:,} columns, over the limit of "
                    f"{most:,} cells{why}. Clear stray cells, or save the sheet as CSV."
                )


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(letters[::-1]))


def _merged(data: bytes, sheet: int) -> list[tuple[int, int, int]]:
    """The column, counted from the first with a value, and the first and last row of each merged range."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        try:
            link = re.findall(rb'<sheet [^>]*?:id="([^"]*)"', archive.read("xl/workbook.xml"))[sheet]
            links = re.findall(rb"<Relationship [^>]*>", archive.read("xl/_rels/workbook.xml.rels"))
            entry = next(each for each in links if b' Id="%b"' % link in each)
            cells = archive.read("xl/worksheets/" + re.findall(rb'Target="[^"]*?([^"/]*)"', entry)[0].decode())
        except (LookupError, StopIteration, UnicodeError):  # Not laid out as spreadsheets write it.
            return []
    ranges = _MERGED.findall(cells)
    left = min((_column_number(each.decode()) for each in set(_CELL.findall(cells))), default=1) if ranges else 1
    return [(_column_number(letters.decode()) - left, int(top), int(bottom)) for letters, top, bottom in ranges]


def _filled_down(cells: pl.DataFrame, ranges: list[tuple[int, int, int]], below: int) -> pl.DataFrame:
    """A merged cell's value holds for each of its rows."""
    sources: dict[int, Ints] = {}
    for column, top, bottom in ranges:
        if 0 <= column < cells.width and below < top < bottom:
            sources.setdefault(column, np.arange(cells.height))[top:bottom] = top - 1
    return cells.with_columns(cells.to_series(column).gather(rows) for column, rows in sources.items())


def _cells(book: "ExcelReader", sheet: str, rows: int | None = None) -> pl.DataFrame:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes="string").to_polars()


def _as_shown(name: str) -> pl.Expr:
    """A clock time or a duration is given the date so many days after the workbook's first."""
    cell = pl.col(name)
    day = cell.str.extract(r"^((?:1899|190[0-9])-[0-9]{2}-[0-9]{2}) ").str.to_date("%Y-%m-%d", strict=False)
    # Spreadsheets count a 29 February 1900, and some begin in 1904.
    first = (
        pl.when(day >= date(1904, 1, 1)).then(date(1904, 1, 1)).when(day >= date(1900, 3, 1)).then(date(1899, 12, 30))
    )
    days, clock = (day - first.otherwise(date(1899, 12, 31))).dt.total_days(), cell.str.slice(11)
    cell = (
        pl.when(days > 0).then(pl.format("{}-{}", days, clock)).when(days <= 0).then(clock).otherwise(cell).alias(name)
    )
    # The reader prints nine decimals, more than a float has of a large number.
    shortest = cell.cast(pl.Float64, strict=False).cast(pl.String)
    return pl.when(cell.str.contains(r"^[0-9]{7,}\.[0-9]{7,9}$")).then(shortest).otherwise(cell).alias(name)


def _header(cells: pl.DataFrame) -> tuple[int, list[str]]:
    """How many rows come before the data, and the columns' names."""
    top = [[cell or "" for cell in row] for row in cells.head(_TOP_ROWS).rows()]
    index = find_header(top)
    return (0, names.distinct([""] * cells.width)) if index is None else (index + 1, names.distinct(top[index]))


def _choose_sheet(book: "ExcelReader", source: Source) -> str:
    if source.spec.sheet is not None:
        require_known("sheet", source.spec.sheet, book.sheet_names, source.name)
        return source.spec.sheet
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    asked = {names.plain(name) for column in source.spec.columns.values() for name in column.name}
    tops = {sheet: top for sheet in book.sheet_names if (top := _cells(book, sheet, _TOP_ROWS)).height}
    known = {s: sum(names.is_usual(n) or names.plain(n) in asked for n in _header(top)[1]) for s, top in tops.items()}
    chosen = max(known, key=known.__getitem__, default=book.sheet_names[0])
    if others := [f'"{sheet}"' for sheet in tops if sheet != chosen]:
        source.ledger.note(notices.SHEET_ASSUMED(file=source.name, sheet=chosen, others=", ".join(others)))
    return chosen


def _read(source: Source) -> Iterator[pl.DataFrame]:
    import fastexcel

    source.position = "row"
    data = source.stream.read()
    try:
        if not data.startswith(_OLD_WORKBOOK):
            _require_bounded(data, source.name)
        book = fastexcel.read_excel(data)
        sheet = _choose_sheet(book, source)
        cells = _cells(book, sheet)
        ranges = [] if data.startswith(_OLD_WORKBOOK) else _merged(data, book.sheet_names.index(sheet))
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        fault = str(error).partition("\n")[0]
        raise InputError(f"{source.name} is truncated, damaged or locked ({fault}). Save it again.") from None
    if not any(column.count() for column in cells):
        return iter(())
    given = [*source.spec.header, *[""] * cells.width][: cells.width]
    skipped, cells.columns = (0, names.distinct(given)) if source.spec.header else _header(cells)
    cells = _filled_down(cells, ranges, skipped)
    # A stray cell far out brings many empty rows and columns, which would take most of the time and memory.
    cells = cells.select(column for at, column in enumerate(cells, 1) if column.count() or column.name != str(at))
    blank = pl.all_horizontal(pl.exclude(LINE).str.strip_chars().fill_null("") == "")
    repeated = pl.all_horizontal(cells[name].str.strip_chars().fill_null(name) == name for name in cells.columns)
    rows = cells.with_row_index(LINE, 1).cast({LINE: pl.Int64}).filter(~blank, ~repeated, pl.col(LINE) > skipped)
    return map_rows(source, [ready(rows.with_columns(map(_as_shown, cells.columns)))])


def _detect(source: Source) -> bool:
    return archives.is_workbook(source.stream.head) or source.stream.head.startswith(_OLD_WORKBOOK)


EXCEL = Format("excel", _detect, _read, by_names=True)
