"""CSV, TSV and their kin. Arrow parses a clean block directly; any other is first sorted line by line."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl
import pyarrow as pa
import pyarrow.csv

from ...core.errors import InputError
from .. import limits
from ..columns import names
from ..columns.mapping import map_rows
from ..columns.stamps import ARROW_TYPES
from ..io.source import Batch, Format, Source, Wanted
from ..io.text import Block
from ..ledger import ASIDE, DETAIL, LINE

_DELIMITERS = ",\t;|"
_TYPES = {**ARROW_TYPES, "name": pa.dictionary(pa.int32(), pa.string()), "text": pa.string()}
_LINES_IN_A_ROW = 200  # A quote that stays open for longer is a stray one.
_LINES_SNIFFED = 60
_W3C_FIELDS = "#Fields: "  # The header of IIS logs.
_DATA = re.compile(r"[-+]?\d[\d\s.,:/TZ+-]*$|.*\d:\d\d")  # A number or a time, which a header seldom has.
_DATA_ROWS = 4  # After this many, no header is still to come.


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]
    header_lines: int  # Titles included.
    header: str | None  # The line of names, as the file has it.
    quoted: bool = True


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """Which row has the columns' names, below any titles. None if the data comes first."""
    filled = [[cell.strip() for cell in row[: limits.COLUMNS] if cell.strip()] for row in rows]
    widths = Counter(len(cells) for cells in filled if cells)
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
    best, most, data_rows = None, (0, 0), 0
    for index, cells in enumerate(filled):
        if not cells or len(cells) < 0.6 * usual_width:
            continue
        score = (sum(map(names.is_usual, cells)), len(cells))
        if any(map(_DATA.match, cells)) and (score[0] < 3 or best is not None):
            data_rows += 1
            if data_rows == _DATA_ROWS:
                break
        elif score > most:
            best, most, data_rows = index, score, 0
    return best


def sniff(source: Source) -> Dialect:
    spec = source.spec
    lines = source.head_lines
    for number, line in enumerate(lines[:_LINES_SNIFFED], 1):
        if line.startswith(_W3C_FIELDS) and not spec.header:
            return Dialect(" ", names.distinct(line.split()[1:]), number, line, quoted=False)
    top = next((i for i, line in enumerate(lines) if line.strip() and not line.startswith("#")), 0)
    lines = lines[: top + _LINES_SNIFFED]
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))  # Excel's hint.
    delimiter = spec.delimiter or (stated[1] if stated else "\t" if spec.format == "tsv" else None)
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _fit(lines[top:], mark))
    rows = [_split(line, delimiter) for line in lines]
    if spec.header:
        return Dialect(delimiter, names.distinct(spec.header), 0, None)
    if stated:
        rows[0] = []
    index = find_header(rows)
    if index is None:
        width = Counter(map(len, filter(None, rows))).most_common(1)
        header, index = [""] * (width[0][0] if width else 1), -1
    else:
        header = rows[index]
    if len(header) > limits.COLUMNS:
        raise InputError(f"{source.name} has more than {limits.COLUMNS:,} columns, the limit. Export fewer.")
    return Dialect(delimiter, names.distinct(header), index + 1, lines[index] if index >= 0 else None)


def batches(source: Source, dialect: Dialect) -> Iterator[Batch]:
    source.reading.columns = dialect.names
    for block in source.blocks(dialect.header_lines, quoted=dialect.quoted):
        if not block.data.isspace():
            yield partial(_parse, block, dialect)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A cell too long for the csv module.
        return line.split(delimiter)


def _fit(lines: list[str], delimiter: str) -> tuple[bool, bool, bool, int, int]:
    """Decimal commas also split rows evenly, but they do not split the header."""
    rows = [_split(line, delimiter) for line in lines if line.strip()]
    width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))
    index = find_header(rows)
    named = index is not None and len(rows[index]) > 1 and abs(len(rows[index]) - width) <= 1
    usual = index is not None and sum(map(names.is_usual, rows[index][: limits.COLUMNS])) > 1
    return usual, width > 1, named, count, width + (limits.COLUMNS if delimiter != "," else 0)


def _parse(block: Block, dialect: Dialect, wanted: Wanted | None) -> pl.DataFrame:
    kinds = wanted or dict.fromkeys(dialect.names, "text")
    as_text: Wanted = dict.fromkeys(kinds, "text")
    data = block.data
    repeats_header = dialect.header and dialect.header.encode() in data
    padded_quotes = dialect.quoted and b'"' in data and f'{dialect.delimiter} "'.encode() in data
    if not (repeats_header or padded_quotes or data.startswith(b"#")):
        for attempt in (kinds, as_text) if kinds != as_text else (kinds,):
            rows = _by_arrow(data, dialect, attempt)
            if rows is not None:
                if rows.height == block.count and not _may_have_blanks(rows):
                    return rows.with_columns(block.numbers())
                break
    return _parse_untidy(block, dialect, as_text)


def _may_have_blanks(rows: pl.DataFrame) -> bool:
    if any(cells.dtype == pl.Datetime and not cells.has_nulls() for cells in rows):
        return False
    for name in rows.columns:
        rows = rows.filter(pl.col(name).cast(pl.String).str.strip_chars().fill_null("") == "")
        if rows.is_empty():
            return False
    return True


def _by_arrow(data: bytes, dialect: Dialect, kinds: Wanted) -> pl.DataFrame | None:
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=dialect.names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char='"' if dialect.quoted else False,
                newlines_in_values=b'"' in data,
            ),
            pyarrow.csv.ConvertOptions(
                column_types={name: _TYPES[kind] for name, kind in kinds.items()},
                include_columns=list(kinds),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return pl.DataFrame(table)


def _parse_untidy(block: Block, dialect: Dialect, kinds: Wanted) -> pl.DataFrame:
    """Blank rows, comments and repeated headers are not rows. Those of the wrong width are set aside."""
    mark, width, text = f"\\x{ord(dialect.delimiter):02x}", len(dialect.names), pl.col("text")
    lines = block.lines().with_columns(text.str.strip_chars("\ufeff\0\x1a"))
    cell = f"[^{mark}]*"
    if dialect.quoted and b'"' in block.data:
        if dialect.delimiter != " ":
            lines = lines.with_columns(text.str.replace_all(f'(^|{mark}) +"', '${1}"'))
        cell = f'(?:"(?:[^"]|"")*"(?:[^"{mark}\n][^{mark}\n]*)?|[^"{mark}\n][^{mark}\n]*|)'
        lines = _join_quoted(lines, f'^(?:{cell}{mark})*"(?:[^"]|"")*$', f"^{cell}(?:{mark}{cell})*$", dialect)
        bare = text.str.replace_all(f'(^|{mark})"(?:[^"]|"")*"', "${1}_")
    else:
        bare = text
    header = re.sub(r'[\s"]', "", dialect.header or "").lower()
    lines = lines.with_columns(bare=bare).with_columns(
        extra=pl.col("bare").str.count_matches(dialect.delimiter, literal=True).cast(pl.Int64) + 1 - width,
        empty=pl.col("bare").str.len_bytes() - pl.col("bare").str.strip_chars_end(dialect.delimiter).str.len_bytes(),
    )
    lines = lines.filter(
        ~text.str.contains(rf'^[\s"{mark}]*$'),
        text.str.replace_all(r'[\s"]', "").str.to_lowercase() != header,
        ~(text.str.starts_with("#") & (pl.col("extra") != 0)),
    )
    extra = pl.col("extra")
    fits = extra == 0
    if dialect.quoted:  # Spreadsheets pad rows with empty cells.
        fits = extra.is_between(0, pl.col("empty")) & ~pl.col("bare").str.contains(f'(^|{mark})"')
    if dialect.names[-1] == str(width):  # The header alone ends in a delimiter.
        short = extra == -1
        lines = lines.with_columns(
            text=pl.when(short).then(text + dialect.delimiter).otherwise(text), extra=extra + short.cast(pl.Int64)
        )
    good = lines.filter(fits).with_columns(text.str.head(text.str.len_chars() - extra))
    rows = pl.DataFrame(schema=dict.fromkeys(kinds, pl.String))
    if good.height:
        parsed = _by_arrow(good["text"].str.join("\n").item().encode() + b"\n", dialect, kinds)
        assert parsed is not None, "every line was checked"
        rows = parsed
    bad = lines.filter(~fits).select(
        LINE,
        pl.lit("malformed").alias(ASIDE),
        pl.format("{} fields for {} columns in {}", extra + width, pl.lit(width), text).alias(DETAIL),
    )
    return pl.concat([rows.with_columns(good[LINE]), bad], how="diagonal")


def _join_quoted(lines: pl.DataFrame, opens: str, whole: str, dialect: Dialect) -> pl.DataFrame:
    """Join the lines of each row that has line ends between quotes."""
    opening = lines["text"].str.contains(opens).arg_true()
    if opening.is_empty():
        return lines
    texts, done, is_whole = lines["text"].to_list(), -1, re.compile(whole).match
    for first in opening:
        if first <= done:
            continue
        quotes = texts[first].count('"')
        for last in range(first + 1, min(first + _LINES_IN_A_ROW, len(texts))):
            quotes += texts[last].count('"')
            if quotes % 2 == 0:
                row = "\n".join(texts[first : last + 1])
                if is_whole(row) and len(_split(row, dialect.delimiter)) == len(dialect.names):
                    texts[first : last + 1], done = [row] + [""] * (last - first), last
                break
    return lines.with_columns(text=pl.Series(texts))


def is_text(source: Source) -> bool:
    start = source.head.lstrip("\0")[:4096]
    return len(re.findall(r"[\0-\x08\x0e-\x19]", start)) <= len(start) / 50


def _detect(source: Source) -> bool:
    if not is_text(source):
        return False
    dialect = sniff(source)
    if len(dialect.names) > 1 or source.spec.columns or source.spec.header:
        return True
    return names.is_usual(dialect.header) if dialect.header else bool(_DATA.match(source.head_lines[0]))


def _read(source: Source) -> Iterator[pl.DataFrame]:
    dialect = sniff(source)
    if dialect.delimiter == "\t":
        source.reading.format = "tsv"
    return map_rows(source, batches(source, dialect))


def _header_lines(source: Source) -> int:
    return sniff(source).header_lines


CSV = Format("csv", _detect, _read, _header_lines, by_names=True)
TSV = Format("tsv", lambda source: False, _read, _header_lines, by_names=True)
