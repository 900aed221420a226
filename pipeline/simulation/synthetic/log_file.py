"""A simulated log as a table or a file."""

import gzip
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import polars as pl

from ...core import atomic, progress, wording
from ...core.errors import InputError
from ...model.network import Model
from ...visits.trace import Trace

_COLUMNS = (
    "job",
    "station",
    "class",
    "arrival",
    "start",
    "end",
    "outcome",
    "server",
    "priority",
    "processors",
    "requested",
)


def tables(model: Model, traces: Iterable[Trace], jobs: int | None) -> Iterator[pl.DataFrame]:
    """Visit tables that all have the same columns, with times that any reader knows for times."""
    loses = any(each.loses_jobs or each.patience or each.schedule or each.timeout for each in model.stations.values())
    done = 0
    with progress.task("Simulating", jobs) as advance:
        for trace in traces:
            table = trace.to_table(done)
            if loses and "outcome" not in table:
                table = table.with_columns(outcome=pl.lit("served"))
            if "requested" in table:
                table = table.with_columns(requested=pl.format("{}ns", "requested"))
            yield table.select(name for name in _COLUMNS if name in table).with_columns(
                pl.col("arrival", "start", "end").cast(pl.Datetime("ns", "UTC")),
                pl.col(name for name in ("station", "class", "outcome", "server") if name in table).cast(pl.String),
            )
            done += trace.jobs
            advance(trace.jobs)
    if not done:
        raise InputError("No job arrived in that time. Simulate a longer duration.")


def gather(parts: Iterable[pl.DataFrame]) -> pl.LazyFrame:
    return pl.concat(parts).lazy()


def _inert(table: pl.DataFrame) -> pl.DataFrame:
    names = (table[role] for role in ("station", "class", "server") if role in table)
    return table.with_columns(
        each.replace({name: wording.csv_text(name) for name in each.drop_nulls().unique()}) for each in names
    )


def write(parts: Iterator[pl.DataFrame], path: Path) -> pl.LazyFrame:
    """Piece by piece, so that the log need not fit in memory. Returns a scan of the file."""
    name = path.name.lower()
    if not name.endswith((".parquet", ".csv", ".csv.gz")):
        raise InputError(
            f"{path}: a simulated log is written as .parquet, .csv or .csv.gz. End the name in one of those."
        )
    first = next(parts)
    with atomic.replacing(path) as draft, draft.open("wb") as file:
        if name.endswith(".parquet"):
            from pyarrow import parquet

            with parquet.ParquetWriter(file, first.to_arrow().schema) as writer:
                for part in chain([first], parts):
                    writer.write_table(part.to_arrow())
            return pl.scan_parquet(path, glob=False)
        for number, part in enumerate(chain([first], parts)):
            text = _inert(part).write_csv(include_header=not number, datetime_format="%Y-%m-%dT%H:%M:%S%.9fZ").encode()
            file.write(gzip.compress(text, compresslevel=3, mtime=0) if name.endswith(".gz") else text)
    return pl.scan_csv(path, schema=first.schema, glob=False)
