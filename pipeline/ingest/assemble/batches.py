"""Batches of records, known by their size and names alone, so that the rows can stay where a worker left them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from .folding import Folding, NameCounts, Renaming, names_in, renamed

Load = Callable[[], pl.DataFrame]


@dataclass(frozen=True)
class LazyBatch:
    load: Load
    height: int
    has_spans: bool
    names: NameCounts

    @staticmethod
    def of(records: pl.DataFrame, load: Load | None = None) -> "LazyBatch":
        """It holds the records, unless there is a way to `load` them again."""
        load = load or partial(pl.DataFrame, records)
        return LazyBatch(load, records.height, "span" in records.columns, names_in(records))

    def seen_by(self, folding: Folding) -> "LazyBatch":
        return replace(self, load=partial(_renamed, self.load, folding.count(self.names)), names={})

    def slice(self, offset: int, length: int) -> "LazyBatch":
        return replace(self, load=partial(_sliced, self.load, offset, length), height=length)


def _renamed(load: Load, renaming: Renaming) -> pl.DataFrame:
    return renamed(load(), renaming)


def _sliced(load: Load, offset: int, length: int) -> pl.DataFrame:
    return load().slice(offset, length)
