"""CSV, TSV and their kin. Arrow parses a clean block directly; any other is first sorted line by line."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice, pairwise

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
_LINES_SNIFFED = 60
_LINE_SNIFFED = 5_000  # Characters.
_OPENS = re.compile(r'(?:^|[,\t;|]) *"(?:[^"]|"")*+$')
_CLOSES = re.compile(r'(?:[^"]|"")*+" *(?:[,\t;|]|$)')
_HEADERS_SOUGHT = 1_000  # Places in a block where a column's name stands.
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
    lines, last_lines = _whole_rows(lines, cut_short=len(lines) < source.head.count("\n") or source.is_long)
    top = next((i for i, line in enumerate(lines) if line.strip() and not line.startswith("#")), 0)
    lines = lines[: top + _LINES_SNIFFED]
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))  # Excel's hint.
    delimiter = spec.delimiter or (stated[1] if stated else "\t" if spec.format == "tsv" else None)
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _fit(lines[top:], mark))
    rows = [split(line, delimiter) for line in lines]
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
    if index < 0:
        return Dialect(delimiter, names.distinct(header), 0, None)
    return Dialect(delimiter, names.distinct(header), last_lines[index], lines[index])


def _whole_rows(lines: list[str], *, cut_short: bool) -> tuple[list[str], list[int]]:
    """The lines, joined where a quoted cell spans several, and the number of each row's last line."""
    rows: list[str] = []
    numbers, at = [], 0
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    closing = dict(pairwise(odd))
    while at < len(lines):
        last = at
        if at in odd and _OPENS.search(lines[at][-_LINE_SNIFFED:]):
            if at not in closing and cut_short and rows:
                break
            last = closing[at] if at in closing and _CLOSES.match(lines[closing[at]][:_LINE_SNIFFED]) else at
        rows.append("\n".join(lines[at : last + 1]))
        numbers.append(at := last + 1)
    return rows, numbers


def batches(source: Source, dialect: Dialect) -> Iterator[Batch]:
    source.reading.columns = dialect.names
    for block in source.blocks(dialect.header_lines, quoted=dialect.quoted):
        if not block.data.isspace():
            yield partial(_parse, block, dialect)


def _sections(source: Source, dialect: Dialect) -> Iterator[tuple[Dialect, Batch]]:
    """Exports that were joined may each have a header of their own, with other columns, order or units."""
    for block in source.blocks(dialect.header_lines, quoted=dialect.quoted):
        while found := dialect.header and _other_header(block.data, dialect):
            begin, end, other = found
            before = block.data.count(b"\n", 0, begin)
            if block.data[:begin].strip():
                yield dialect, partial(_parse, Block(block.data[:begin], block.line, before), dialect)
            block, dialect = Block(block.data[end:], block.line + before + 1, block.count - before - 1), other
        if block.data and not block.data.isspace():
            yield dialect, partial(_parse, block, dialect)


def _other_header(data: bytes, dialect: Dialect) -> tuple[int, int, Dialect] | None:
    """Where the first line that names other columns begins and ends."""
    stems = {names.split_unit(name)[0] for name in dialect.names}
    timed = [name for name in dialect.names if names.is_timed(name)] or dialect.names
    sought = [_W3C_FIELDS] if not dialect.quoted else [re.split(r"[\W_]", name)[0] for name in timed[:2]]
    found = []
    for word in (word.encode() for word in sought if len(word) > 1):
        for place in islice(_places(data, word), _HEADERS_SOUGHT):
            begin, end = data.rfind(b"\n", 0, place) + 1, data.index(b"\n", place) + 1
            line = data[begin : min(end - 1, begin + _LINE_SNIFFED)].decode(errors="replace").lstrip("\ufeff")
            cells = split(line, dialect.delimiter) if dialect.quoted else line.split()[1:]
            if dialect.quoted and (
                any(map(_DATA.match, cells))
                or sum(names.split_unit(cell)[0] in stems for cell in cells) < max(2, len(stems) / 2)
            ):
                continue
            same = [names.plain(cell) for cell in cells if cell.strip()] == [
                names.plain(name) for name in dialect.names if not name.isdigit()
            ]
            if not same and names.distinct(cells) != dialect.names and not data.count(b'"', 0, begin) % 2:
                found.append((begin, end, replace(dialect, names=names.distinct(cells), header=line)))
                break
    return min(found, key=lambda each: each[0], default=None)


def _places(data: bytes, word: bytes) -> Iterator[int]:
    # Looking for one letter is many times as quick as looking for a word, and rows of numbers lack most letters.
    place = data.find(word) if min(word, key=data[:_LINE_SNIFFED].count) in data else -1
    while place >= 0:
        yield place
        place = data.find(word, data.index(b"\n", place))


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A cell too long for the csv module.
        return line.split(delimiter)


def _fit(lines: list[str], delimiter: str) -> tuple[bool, bool, bool, int, int]:
    """Decimal commas also split rows evenly, but they do not split the header."""
    rows = [split(line, delimiter) for line in lines if line.strip()]
    width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))
    index = find_header(rows)
    named = index is not None and len(rows[index]) > 1 and abs(len(rows[index]) - width) <= 1
    usual = index is not None and sum(map(names.is_usual, rows[index][: limits.COLUMNS])) > 1
    return usual, width > 1, named, count, width + (limits.COLUMNS if delimiter != "," else 0)


def _parse(block: Block, dialect: Dialect, wanted: Wanted | None) -> pl.DataFrame:
    kinds = wanted or dict.fromkeys(dialect.names, "text")
    as_text: Wanted = dict.fromkeys(kinds, "text")
    data = block.data
    repeats_header = dialect.header and next(_places(data, dialect.header.encode()), None) is not None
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


def _by_arrow_lines(lines: pl.Series, dialect: Dialect, kinds: Wanted) -> pl.DataFrame | None:
    if lines.is_empty():
        return pl.DataFrame(schema=dict.fromkeys(kinds, pl.String))
    rows = _by_arrow(lines.str.join("\n").item().encode() + b"\n", dialect, kinds)
    return rows if rows is not None and rows.height == len(lines) else None


def _parse_untidy(block: Block, dialect: Dialect, kinds: Wanted) -> pl.DataFrame:
    """Blank rows, comments and repeated headers are not rows. Those of the wrong width are set aside."""
    mark, width, text = f"\\x{ord(dialect.delimiter):02x}", len(dialect.names), pl.col("text")
    lines = block.lines().with_columns(text.str.strip_chars("\ufeff\0\x1a"))
    if not dialect.quoted and dialect.delimiter == " ":
        lines = lines.with_columns(text.str.strip_chars_end(" "))
    if dialect.quoted and b'"' in block.data:
        pad = "" if dialect.delimiter == " " else " *"
        cell = f'(?:{pad}"(?:[^"]|"")*"(?:[^"{mark}\n][^{mark}\n]*)?|{pad}[^" {mark}\n][^{mark}\n]*|{pad})'
        lines = _join_quoted(lines, f'^(?:{cell}{mark})*{pad}"(?:[^"]|"")*$', f"^{cell}(?:{mark}{cell})*$", dialect)
        lines = lines.with_columns(text.str.replace_all(f'(^|{mark}){pad}("(?:[^"]|"")*")', "${1}${2}"))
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
    rows = _by_arrow_lines(good["text"], dialect, kinds)
    if rows is None:  # Arrow reads a stray quote in its own way.
        alone = [_by_arrow_lines(good["text"][at : at + 1], dialect, kinds) is not None for at in range(good.height)]
        good = good.filter(alone)
        rows, fits = _by_arrow_lines(good["text"], dialect, kinds), pl.col(LINE).is_in(good[LINE].implode())
    if rows is None:  # Each line passes alone, so a quote stays open from one into the next.
        good, fits, rows = good.clear(), pl.lit(False), pl.DataFrame(schema=dict.fromkeys(kinds, pl.String))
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
    texts, done = lines["text"].to_list(), -1
    # The row ends on the next line that leaves the quotes paired.
    odd = (lines["text"].str.count_matches('"', literal=True) % 2 == 1).arg_true()
    firsts = opening.filter(opening.is_in(odd.head(-1).implode()))
    lasts = odd.gather(odd.search_sorted(firsts, side="right"))
    rows = pl.Series(
        ["\n".join(texts[first : last + 1]) for first, last in zip(firsts, lasts, strict=True)], dtype=pl.String
    )
    mark = f"\\x{ord(dialect.delimiter):02x}"
    bare = rows.str.replace_all(f'(^|{mark}) *"(?:[^"]|"")*"', "${1}")
    fits = rows.str.contains(whole) & (bare.str.count_matches(mark) + 1 == len(dialect.names))
    for first, last, row in zip(firsts.filter(fits), lasts.filter(fits), rows.filter(fits), strict=True):
        if first > done:
            texts[first : last + 1], done = [row] + [""] * (last - first), last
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
    source.reading.columns = dialect.names
    for _, section in groupby(_sections(source, dialect), lambda each: each[0]):
        yield from map_rows(source, (batch for _, batch in section))


def _header_lines(source: Source) -> int:
    return sniff(source).header_lines


CSV = Format("csv", _detect, _read, _header_lines, by_names=True)
TSV = Format("tsv", lambda source: False, _read, _header_lines, by_names=True)
