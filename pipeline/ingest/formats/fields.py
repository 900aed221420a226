"""Lines of key=value pairs (logfmt) and of words. A pair goes by its key, and any other word by its place."""

import re
from collections.abc import Iterator
from functools import partial

import polars as pl

from ..columns import names
from ..columns.mapping import map_rows
from ..io.source import Format, Source, Wanted, no_header
from ..io.text import Block
from ..ledger import LINE
from . import delimited, lines

_LINES_TRIED = 20
_FEWEST_WORDS = 4
_TIME = re.compile(r"\d:\d\d:\d\d|\b1\d{9}")
_WHOLE_TIME = re.compile(r"(?:\w{3},? )?[\w./-]*,? ?[\d., /-]*(?:\d:[\d:.,]+|1\d{9}[\d.,]*)[ \w:+-]{0,10}")


def _detect(source: Source) -> bool:
    """Lines with a time and several words, where no delimiter sets a time apart and no header names a column."""
    spec = source.spec
    if spec.delimiter or spec.header or any(column.pattern for column in spec.columns.values()):
        return False
    tried = [line[:2000] for line in source.head_lines if line.strip() and line[0] != "#"][:_LINES_TRIED]
    wordy = [
        line for line in tried if _TIME.search(line) and max(line.count(" "), 2 * line.count("=")) >= _FEWEST_WORDS
    ]
    if 3 * len(wordy) <= len(tried) or not delimited.is_text(source):
        return False
    dialect = delimited.sniff(source)
    if dialect.header and any(map(names.is_usual, dialect.names)):
        return False
    cells = ([cell.strip() for cell in delimited.split(line, dialect.delimiter)] for line in wordy)
    return 2 * sum(len(row) > 1 and any(map(_WHOLE_TIME.fullmatch, row)) for row in cells) < len(wordy)


def _parse(block: Block, wanted: Wanted | None) -> pl.DataFrame:
    rows = block.filled_lines().filter(~pl.col("text").str.starts_with("#"))
    return pl.DataFrame([*lines.fields_of(rows["text"], wanted, numbered=True), rows[LINE]])


def _read(source: Source) -> Iterator[pl.DataFrame]:
    return map_rows(source, (partial(_parse, block) for block in source.blocks()))


FIELDS = Format("fields", _detect, _read, no_header, by_names=True)
