"""The visit table: a row per job per station, holding what was logged and nothing inferred."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from ..results.evidence import Input
from ..results.metrics import Notice

# A failed visit used service. An abandoned one left the queue at `end`, and a rejected one never joined it.
OUTCOMES = ("served", "failed", "abandoned", "rejected")
DEFAULT_STATION = "station"
_SLICE_ROWS = 250_000

# Every table has these columns. Times are nanoseconds since 1970 in UTC, and null where not logged;
# a row has an arrival or a start. A row without a job is a job of its own.
REQUIRED: dict[str, pl.DataType] = {
    "job": pl.String(),
    "station": pl.Categorical(),
    "arrival": pl.Int64(),
    "start": pl.Int64(),
    "end": pl.Int64(),
}
OPTIONAL: dict[str, pl.DataType] = {
    "class": pl.Categorical(),
    "server": pl.Categorical(),
    "user": pl.String(),  # Who sent the job, where each user waits for an answer before sending the next.
    "outcome": pl.Enum(OUTCOMES),  # Null is served.
    "priority": pl.Float64(),  # Higher goes first.
    "weight": pl.Float64(),  # How many visits this one stands for in a sampled log.
    "work": pl.Int64(),  # Nanoseconds of service, where the log has no start and end to tell them.
    "processors": pl.Float64(),  # How many servers the visit holds at once.
    "nodes": pl.Float64(),  # The same, where whole nodes are what is scarce,
    "gpus": pl.Float64(),  # or GPUs.
    "requested": pl.Int64(),  # Nanoseconds of service that it asked a scheduler for.
    "population": pl.Float64(),  # The users active in a load test as the visit began.
    "visit_id": pl.String(),  # For nested calls: unique within the job.
    "parent": pl.String(),  # The visit_id of the caller; null on a root.
    "detached": pl.Boolean(),  # Its parent set it off and did not wait for it, as with a message.
}


@dataclass(frozen=True)
class Piece:
    """The whole jobs of one stretch of time, small enough to hold in memory."""

    load: Callable[[], pl.DataFrame]  # Rows in any order. It can be called often, and on another machine.
    first: int  # No job of this piece begins before this time, and every job of an earlier piece does.
    rows: int


@dataclass(frozen=True)
class Log:
    """A visit table in time order, piece by piece. A log that fits in memory is one piece."""

    pieces: tuple[Piece, ...]
    input: Input
    notices: tuple[Notice, ...] = ()
    servers: Mapping[str, int | None] = field(default_factory=dict)  # Where the log states them. None is unlimited.
    timezone: str | None = None  # Where the log states the zone of its system.


def began() -> pl.Expr:
    """The earliest time known of each visit."""
    return pl.coalesce("arrival", "start")


def array_of(table: pl.DataFrame, values: pl.Expr) -> np.ndarray:
    """A value for each row, none of them null. It goes slice by slice, so that no temporary column is long."""
    first = table.head(_SLICE_ROWS).select(values).to_series().to_numpy()
    array = np.empty(table.height, first.dtype)
    array[:_SLICE_ROWS] = first
    for low in range(_SLICE_ROWS, table.height, _SLICE_ROWS):
        array[low : low + _SLICE_ROWS] = table.slice(low, _SLICE_ROWS).select(values).to_series().to_numpy()
    return array


def with_classes(log: Log, by_server: Mapping[str, str]) -> Log:
    """Each job gets the class of the server that served it. Those that none served get the first."""
    if not by_server:
        return log
    return replace(
        log, pieces=tuple(replace(each, load=partial(_classed, each.load, by_server)) for each in log.pieces)
    )


def _classed(load: Callable[[], pl.DataFrame], by_server: Mapping[str, str]) -> pl.DataFrame:
    classes = pl.col("server").cast(pl.String).replace_strict(by_server, default=next(iter(by_server.values())))
    return load().with_columns(classes.cast(pl.Categorical).alias("class"))
