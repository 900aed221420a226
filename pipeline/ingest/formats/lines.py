"""Line formats: a regular expression's named groups become columns."""

from collections.abc import Callable, Iterator
from functools import partial

import polars as pl

from ...core.errors import InputError
from .. import limits
from ..columns import names
from ..columns.cells import require_pattern
from ..io.source import Batch, Source, Wanted
from ..ledger import ASIDE, DETAIL, LINE

Derive = Callable[[pl.DataFrame], pl.DataFrame]
PAIRS = "pairs"  # A group of this name holds key=value pairs, each of which becomes a column.
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_KEY = r"[A-Za-z_@][\w.@#/-]*"
PAIR = rf"{_KEY}=(?:{_QUOTED}|\S*)"
WORD = rf"{PAIR}|\[[^\]]*\]|{_QUOTED}|[0-9]{{4}}[-/][0-9]{{2}}[-/][0-9]{{2}} [0-9]{{2}}:\S+|\S+"
_MOST_FIELDS = 200


def batches(
    source: Source, pattern: str, derive: Derive | None = None, *, comment: str | None = None
) -> Iterator[Batch]:
    """Lines that do not match are malformed. `derive` adds columns, and may change ASIDE."""
    spec = source.spec
    require_pattern(spec.other_lines, "other_lines")
    require_pattern(spec.record_start, "record_start")
    parse = partial(_parse, pattern, derive, comment, spec.other_lines)
    if spec.record_start:
        return (partial(parse, partial(pl.DataFrame, some)) for some in _records(source, spec.record_start))
    return (partial(parse, block.filled_lines) for block in source.blocks())


def mostly_match(source: Source, pattern: str, share: float = 0.5) -> bool:
    lines = pl.Series([line for line in source.head_lines if line.strip()], dtype=pl.String)
    return bool(lines.str.contains(pattern).sum() >= max(share * len(lines), 1))


def fields_of(texts: pl.Series, wanted: Wanted | None, *, numbered: bool) -> list[pl.Series]:
    """A column for each key of the key=value pairs and, if `numbered`, for each place among the other words."""
    words = texts.str.extract_all(WORD).to_frame("word").with_row_index("row").explode("word").drop_nulls()
    word = pl.col("word")
    key = word.str.extract(f"^({_KEY})=")
    words = words.with_columns(key=key).with_columns(
        value=pl.when(pl.col("key").is_null()).then(word).otherwise(word.str.splitn("=", 2).struct[1]),
        key=pl.col("key").fill_null(pl.col("key").is_null().cum_sum().over("row").cast(pl.String) if numbered else key),
    )
    keys = words["key"].drop_nulls().unique(maintain_order=True)
    keys = keys.head(_MOST_FIELDS) if wanted is None else keys.filter(keys.is_in(list(wanted)))
    value = (
        pl.col("value").str.replace(r'(?s)^"(.*)"$|^\[(.*)\]$', "${1}${2}").str.replace_all('\\"', '"', literal=True)
    )
    words = words.filter(pl.col("key").is_in(keys.implode())).unique(["row", "key"], keep="first", maintain_order=True)
    empty = pl.repeat(None, len(texts), dtype=pl.String, eager=True)
    return [
        empty.clone().scatter(own["row"], own["value"]).alias(str(name))
        for (name,), own in words.with_columns(value).group_by("key", maintain_order=True)
        if not names.is_reserved(str(name))
    ]


def _records(source: Source, start: str) -> Iterator[pl.DataFrame]:
    """Each record's lines as one text. The last of a block waits, since the next block may continue it."""
    text, rest = pl.col("text"), pl.DataFrame(schema={"text": pl.String, LINE: pl.Int64})
    for block in source.blocks():
        lines = pl.concat([rest, block.filled_lines()])
        opens = text.str.contains(start)
        # Of several opening lines that follow each other, the first opens the record.
        records = lines.group_by(first=(opens & ~opens.shift(fill_value=False)).cum_sum(), maintain_order=True)
        joined = records.agg(text.str.join("\n"), pl.first(LINE)).drop("first")
        rest = lines.filter(pl.col(LINE) >= joined[LINE].tail(1).sum())
        if rest["text"].str.len_bytes().sum() > limits.LINE_BYTES:
            raise InputError(
                f"{source.name}, line {rest[LINE][0]}: the record is longer than the limit of "
                f"{limits.LINE_BYTES // limits.MIB} MiB. Check `record_start`."
            )
        yield joined.head(-1)
    if rest.height:
        yield rest.select(text.str.join("\n"), pl.first(LINE))


def _parse(
    pattern: str,
    derive: Derive | None,
    comment: str | None,
    other_lines: str | None,
    read: Callable[[], pl.DataFrame],
    wanted: Wanted | None,
) -> pl.DataFrame:
    lines = read()
    if comment:
        lines = lines.filter(~pl.col("text").str.starts_with(comment))
    fields = lines["text"].str.extract_groups(pattern).struct.unnest()
    reason = pl.lit("malformed")
    if other_lines:
        reason = pl.when(lines["text"].str.contains(other_lines)).then(pl.lit("not_a_request")).otherwise(reason)
    rows = fields.with_columns(
        lines[LINE],
        pl.when(pl.all_horizontal(pl.all().is_null())).then(reason).alias(ASIDE),
        lines["text"].alias(DETAIL),
    )
    if PAIRS in fields.columns:
        pairs = fields_of(rows[PAIRS], wanted, numbered=False)
        rows = rows.drop(PAIRS).with_columns(cells for cells in pairs if cells.name not in fields.columns)
    return derive(rows) if derive else rows
