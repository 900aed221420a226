"""Putting more records than memory holds into the order of their jobs' beginnings, by distribution on disk.

1. The records are written in runs as they come, each with a list of its jobs and when they begin in that run.
2. The lists are joined, one range of job hashes at a time, so that every run learns when its jobs truly begin.
3. Each run is dealt out to stretches of time, chosen from a sample to hold equally many rows.

Rows keep their order within a stretch, because that order settles ties between rounded times. Each step is
spread over the workers, and only references to what they wrote come back.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Protocol, Self, TypeVar

import numpy as np
import polars as pl

from ...core import progress
from ...core.arrays import Ints
from ...core.workers import Workers
from .spill_file import Spilled, Storage, put, put_bytes, storage_for

_KEY = np.dtype([("hash", np.uint64), ("begin", np.int64), ("rows", np.uint32)])
_RANGE_BITS = 12  # 4096 ranges of hashes keep step 2 within a run's memory up to as many runs.
_SAMPLES_PER_STRETCH = 2000


class _Rows(Protocol):
    @property
    def height(self) -> int: ...

    def slice(self, offset: int, length: int) -> Self: ...


Rows = TypeVar("Rows", bound=_Rows)


@dataclass(frozen=True)
class Stretch:
    fragments: list[Spilled]
    columns: pl.DataFrame  # Without rows: every column that any record has.
    until: int | None  # Its jobs begin before this time, and those of later stretches do not.

    def load(self) -> pl.DataFrame:
        return pl.concat([self.columns, *(fragment() for fragment in self.fragments)], how="diagonal", rechunk=True)


@dataclass(frozen=True)
class _Run:
    records: Spilled
    keys: Spilled
    ranges: Ints  # Where each range of hashes starts among its keys.

    def keys_in(self, low: int, high: int) -> Spilled:
        first, last = (int(self.ranges[edge]) * _KEY.itemsize for edge in (low, high))
        return Spilled(self.keys.file, self.keys.offset + first, last - first)


def record_time() -> pl.Expr:
    """The earliest time that a record states."""
    return pl.coalesce("arrival", "start", "end")


def job_begin() -> pl.Expr:
    """For each row, the earliest time of its job."""
    return pl.when(pl.col("job").is_null()).then(record_time()).otherwise(record_time().min().over("job"))


def in_runs(batches: Iterable[Rows], rows: int) -> Iterator[list[Rows]]:
    """The same records in the same order, `rows` at a time."""
    held: list[Rows] = []
    room = rows
    for batch in batches:
        taken = 0
        while batch.height - taken >= room:
            yield [*held, batch.slice(taken, room)]
            held, taken, room = [], taken + room, rows
        if left := batch.height - taken:
            held.append(batch.slice(taken, left))
            room -= left
    if held:
        yield held


def regrouped(batches: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    return (pl.concat(run, how="diagonal") for run in in_runs(batches, rows))


def by_beginning(
    records: Iterable[list[Callable[[], pl.DataFrame]]], rows: int, since: int | None, dealt: Storage, workers: Workers
) -> tuple[list[Stretch], int]:
    """Stretches of about `rows` records, and the count of those left out because their job began before `since`.

    `records` come in runs of as many rows. The stretches are kept in `dealt`.
    """
    storage, step = storage_for(workers), max(rows // _SAMPLES_PER_STRETCH, 1)
    runs, columns, sample = zip(*workers.map(partial(_write_run, storage, step), records), strict=True)
    edges = np.unique(np.linspace(0, 2**_RANGE_BITS, len(runs) + 1).astype(int))
    ranges = ([run.keys_in(low, high) for run in runs] for low, high in pairwise(edges.tolist()))
    keys, of_jobs = zip(*workers.map(partial(_settle_beginnings, storage, step), ranges), strict=True)
    cuts = _cuts(np.concatenate([*sample, *of_jobs]), rows / step, since)

    every, left_out = pl.concat(columns, how="diagonal"), 0
    stretches = [Stretch([], every, until) for until in (*cuts.tolist(), None)]
    tasks = zip((run.records for run in runs), zip(*keys, strict=True), strict=True)
    done = workers.map(partial(_deal, dealt, cuts, since), tasks)
    for fragments, early in progress.track(done, "Sorting by time", len(runs)):
        left_out += early
        for index, fragment in fragments.items():
            stretches[index].fragments.append(fragment)
    storage.clear()
    return stretches, left_out


def _write_run(storage: Storage, step: int, loads: list[Callable[[], pl.DataFrame]]) -> tuple[_Run, pl.DataFrame, Ints]:
    """Also returns its columns, and the beginning of every `step`th row that is a job of its own."""
    table = pl.concat([load() for load in loads], how="diagonal")
    jobs = (
        table.lazy()
        .filter(pl.col("job").is_not_null())
        .group_by(hash=pl.col("job").hash())
        .agg(begin=record_time().min(), rows=pl.len())
        .sort("hash")
        .collect()
    )
    own = np.empty(jobs.height, _KEY)
    for name in jobs.columns:
        own[name] = jobs[name].to_numpy()
    ranges = np.searchsorted(own["hash"] >> (64 - _RANGE_BITS), np.arange(2**_RANGE_BITS + 1, dtype=np.uint64))
    alone = table.select(record_time().filter(pl.col("job").is_null()).gather_every(step))
    run = _Run(put(storage, table)[0], storage.write(own.tobytes()), ranges)
    return run, pl.DataFrame(schema=table.schema), alone.to_series().to_numpy().copy()


def _read_keys(keys: Iterable[Spilled]) -> np.ndarray:
    return np.frombuffer(bytearray().join(each.read() for each in keys), _KEY)


def _settle_beginnings(storage: Storage, step: int, keys: list[Spilled]) -> tuple[list[Spilled], Ints]:
    """Each run's keys in one range, with their jobs' beginnings over all runs; and that of every `step`th row."""
    joined = _read_keys(keys)
    table = pl.DataFrame({name: np.ascontiguousarray(joined[name]) for name in ("hash", "begin")})
    joined["begin"] = table.select(pl.col("begin").min().over("hash")).to_series().to_numpy()
    ends = np.cumsum([each.size // _KEY.itemsize for each in keys])
    rows = np.cumsum(joined["rows"], dtype=np.int64)
    sample = joined["begin"][np.searchsorted(rows, np.arange(0, rows.max(initial=0), step), side="right")]
    return put_bytes(storage, [own.tobytes() for own in np.split(joined, ends[:-1])]), sample


def _deal(
    dealt: Storage, cuts: Ints, since: int | None, task: tuple[Spilled, Iterable[Spilled]]
) -> tuple[dict[int, Spilled], int]:
    """A run's records by stretch, and the count of those that are left out."""
    records, keys = task
    table = records()
    begin = _beginnings(table, _read_keys(keys))
    table = table.with_columns(__stretch__=np.searchsorted(cuts, begin, side="right").astype(np.uint32))
    if since is not None:
        table = table.filter(begin >= since)
    fragments = table.partition_by("__stretch__", as_dict=True, include_key=False)
    indexes = [index for (index,) in fragments]
    return dict(zip(indexes, put(dealt, *fragments.values()), strict=True)), len(begin) - table.height


def _cuts(sample: Ints, per_stretch: float, since: int | None) -> Ints:
    sample = np.sort(sample if since is None else sample[sample >= since])
    count = math.ceil(len(sample) / per_stretch)
    return np.unique(sample[np.arange(1, count) * len(sample) // max(count, 1)])


def _beginnings(table: pl.DataFrame, keys: np.ndarray) -> Ints:
    jobs = pl.LazyFrame({name: np.ascontiguousarray(keys[name]) for name in ("hash", "begin")})
    named = pl.when(pl.col("job").is_not_null()).then(pl.col("job").hash())
    rows = table.lazy().select(hash=named, own=record_time()).join(jobs, on="hash", how="left", maintain_order="left")
    return rows.select(pl.coalesce("begin", "own")).collect().to_series().to_numpy()
