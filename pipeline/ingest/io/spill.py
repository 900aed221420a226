"""Putting more records than memory holds into the order of their jobs' beginnings, by distribution on disk.

1. The records are written in runs as they come, each with a list of its jobs and when they begin in that run.
2. The lists are joined, one range of job hashes at a time, so that every run learns when its jobs truly begin.
3. Each run is dealt out to stretches of time, chosen from a sample to hold equally many rows.

Rows keep their order within a stretch, because that order settles ties between rounded times.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from ...core import progress
from ...core.arrays import Ints
from .spill_file import Spilled, SpillFile

_KEY = np.dtype([("hash", np.uint64), ("begin", np.int64), ("rows", np.uint32)])
_RANGE_BITS = 12  # 4096 ranges of hashes keep step 2 within a run's memory up to as many runs.
_SAMPLES_PER_STRETCH = 2000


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
    keys_at: int
    ranges: Ints  # Where each range of hashes starts among its keys.


def record_time() -> pl.Expr:
    """The earliest time that a record states."""
    return pl.coalesce("arrival", "start", "end")


def job_begin() -> pl.Expr:
    """For each row, the earliest time of its job."""
    return pl.when(pl.col("job").is_null()).then(record_time()).otherwise(record_time().min().over("job"))


def regrouped(batches: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """The same records in the same order, `rows` at a time."""
    held: list[pl.DataFrame] = []
    room = rows
    for batch in batches:
        while batch.height >= room:
            full, batch = pl.concat([*held, batch.head(room)], how="diagonal"), batch.slice(room)
            held, room = [], rows
            yield full
            del full
        if batch.height:
            held.append(batch)
            room -= batch.height
    if held:
        yield pl.concat(held, how="diagonal")


def by_beginning(batches: Iterable[pl.DataFrame], rows: int, since: int | None) -> tuple[list[Stretch], int]:
    """Stretches of about `rows` records, and the count of those left out because their job began before `since`."""
    records, keys = SpillFile(), SpillFile()
    step = max(rows // _SAMPLES_PER_STRETCH, 1)
    runs, columns = [], pl.DataFrame()
    sample: list[Ints] = []
    for table in regrouped(batches, rows):
        columns = pl.concat([columns, table.clear()], how="diagonal")
        runs.append(_write_run(table, records, keys))
        alone = table.select(record_time().filter(pl.col("job").is_null()).gather_every(step))
        sample.append(alone.to_series().to_numpy().copy())
        del table
    sample += _settle_beginnings(runs, keys, step)
    cuts = _cuts(np.concatenate(sample), rows / step, since)

    dealt, left_out = SpillFile(), 0
    stretches = [Stretch([], columns, until) for until in (*cuts.tolist(), None)]
    for run in progress.track(runs, "Sorting by time", len(runs)):
        table = run.records()
        begin = _beginnings(table, _read_keys(keys, run, 0, -1))
        table = table.with_columns(__stretch__=np.searchsorted(cuts, begin, side="right").astype(np.uint32))
        if since is not None:
            table = table.filter(begin >= since)
            left_out += len(begin) - table.height
        for (index,), fragment in table.partition_by("__stretch__", as_dict=True, include_key=False).items():
            stretches[index].fragments.append(dealt.put(fragment))
    return stretches, left_out


def _write_run(table: pl.DataFrame, records: SpillFile, keys: SpillFile) -> _Run:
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
    return _Run(records.put(table), keys.write(own.tobytes()), ranges)


def _read_keys(keys: SpillFile, run: _Run, low: int, high: int) -> np.ndarray:
    first, last = int(run.ranges[low]), int(run.ranges[high])
    return np.frombuffer(keys.read(run.keys_at + first * _KEY.itemsize, (last - first) * _KEY.itemsize), _KEY)


def _settle_beginnings(runs: list[_Run], keys: SpillFile, step: int) -> list[Ints]:
    """Give every key its job's beginning over all runs. Returns that of every `step`th row."""
    sample = []
    edges = np.unique(np.linspace(0, 2**_RANGE_BITS, len(runs) + 1).astype(int))
    for low, high in pairwise(edges.tolist()):
        joined = np.concatenate([_read_keys(keys, run, low, high) for run in runs], dtype=_KEY)
        table = pl.DataFrame({name: np.ascontiguousarray(joined[name]) for name in ("hash", "begin")})
        joined["begin"] = table.select(pl.col("begin").min().over("hash")).to_series().to_numpy()
        sizes = np.cumsum([run.ranges[high] - run.ranges[low] for run in runs])
        for run, own in zip(runs, np.split(joined, sizes[:-1]), strict=True):
            keys.write(own.tobytes(), run.keys_at + int(run.ranges[low]) * _KEY.itemsize)
        rows = np.cumsum(joined["rows"], dtype=np.int64)
        sample.append(joined["begin"][np.searchsorted(rows, np.arange(0, rows.max(initial=0), step), side="right")])
    return sample


def _cuts(sample: Ints, per_stretch: float, since: int | None) -> Ints:
    sample = np.sort(sample if since is None else sample[sample >= since])
    count = math.ceil(len(sample) / per_stretch)
    return np.unique(sample[np.arange(1, count) * len(sample) // max(count, 1)])


def _beginnings(table: pl.DataFrame, keys: np.ndarray) -> Ints:
    jobs = pl.LazyFrame({name: np.ascontiguousarray(keys[name]) for name in ("hash", "begin")})
    named = pl.when(pl.col("job").is_not_null()).then(pl.col("job").hash())
    rows = table.lazy().select(hash=named, own=record_time()).join(jobs, on="hash", how="left", maintain_order="left")
    return rows.select(pl.coalesce("begin", "own")).collect().to_series().to_numpy()
