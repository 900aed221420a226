"""Line formats: a regular expression's named groups become columns."""

from collections.abc import Callable, Iterator
from functools import partial

import polars as pl

from ..io.source import Batch, Source, Wanted
from ..io.text import Block
from ..ledger import ASIDE, DETAIL, LINE

Derive = Callable[[pl.DataFrame], pl.DataFrame]


def batches(
    source: Source, pattern: str, derive: Derive | None = None, *, comment: str | None = None
) -> Iterator[Batch]:
    """Lines that do not match are malformed. `derive` adds columns, and may change ASIDE."""
    return (partial(_parse, block, pattern, derive, comment) for block in source.blocks())


def mostly_match(source: Source, pattern: str, share: float = 0.5) -> bool:
    lines = pl.Series([line for line in source.head_lines if line.strip()], dtype=pl.String)
    return bool(lines.str.contains(pattern).sum() >= max(share * len(lines), 1))


def _parse(
    block: Block, pattern: str, derive: Derive | None, comment: str | None, wanted: Wanted | None
) -> pl.DataFrame:
    lines = block.filled_lines()
    if comment:
        lines = lines.filter(~pl.col("text").str.starts_with(comment))
    fields = lines["text"].str.extract_groups(pattern).struct.unnest()
    rows = fields.with_columns(
        lines[LINE],
        pl.when(pl.all_horizontal(pl.all().is_null())).then(pl.lit("malformed")).alias(ASIDE),
        lines["text"].alias(DETAIL),
    )
    return derive(rows) if derive else rows
