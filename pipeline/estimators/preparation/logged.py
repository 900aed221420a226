"""From the visit table to a trace: rows grouped by job and put in order, with nothing inferred yet."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from ...core.arrays import Bools, Ints
from ...core.compiled import compiled_in_place
from ...core.workers import LOCAL
from ...visits.callers import callers_first
from ...visits.table import array_of, began
from ...visits.trace import MISSING, Names, Trace, group_rows, rows_of_jobs

_EXTRAS = ("work", "population", "unarrived")
_SHORT_JOB = 200


@dataclass(frozen=True)
class Logged:
    """A trace in which starts and ends may be missing, with the columns that help to fill them in.

    Where no arrival was logged, the start stands in for it and the extra "unarrived" is set.
    """

    trace: Trace
    extras: dict[str, np.ndarray]  # Per visit; only those that the log has.

    def take(self, jobs: Bools) -> "Logged":
        if jobs.all():
            return self
        rows = self.trace.per_visit(jobs)
        return Logged(self.trace.take(jobs), {name: column[rows] for name, column in self.extras.items()})


def _texts(table: pl.DataFrame, column: str) -> list[str]:
    return sorted(table[column].unique().drop_nulls().cast(pl.String)) if column in table else []


def _codes(column: pl.Series, names: tuple[str | None, ...], null: int) -> Ints:
    """Each row's index among `names`, looked up once per category; `null` for any other value."""
    present = column.unique().drop_nulls()
    index = {name: code for code, name in enumerate(names)}
    physical = present.to_physical().to_numpy()
    lookup = np.full(int(physical.max(initial=0)) + 2, null, dtype=np.int32)
    lookup[physical] = [index.get(name, null) for name in present.cast(pl.String)]
    return np.asarray(lookup[array_of(column.to_frame(), pl.first().to_physical().fill_null(len(lookup) - 1))])


def from_table(table: pl.DataFrame, names: Names | None = None) -> Logged:
    """`names` are those of the whole log; by default, the table's own."""
    job, jobs = _number_jobs(table)
    times = {"arrival": began(), "start": pl.col("start").fill_null(MISSING), "end": pl.col("end").fill_null(MISSING)}
    logged = dict(zip(times, LOCAL.map(partial(array_of, table), times.values()), strict=True))
    order, first = _job_order(table, job, jobs, logged)
    del job
    if "class" in table:
        # A call tree's class is its root's, even where a child ties with it.
        heads = order[first[:-1]]
        if "parent" in table:
            child = table["parent"].is_not_null().to_numpy()[order]
            heads = order[np.minimum.reduceat(np.arange(len(order)) + child * len(order), first[:-1]) % len(order)]
        of_job = table.select(pl.col("class").gather(heads))
    else:
        of_job = pl.DataFrame({"class": pl.repeat(None, len(first) - 1, dtype=pl.Categorical, eager=True)})
    if names is None:
        classes = (*_texts(of_job, "class"), *([None] if of_job["class"].has_nulls() else []))
        trees = "parent" in table and table["parent"].count() > 0
        names = Names(tuple(_texts(table, "station")), classes, tuple(_texts(table, "server")), trees)
    order, caller = _as_trees(table, order, first) if names.trees else (order, None)

    wanted = {name: pl.col(name).fill_null(MISSING) for name in ("work", "requested")}
    wanted |= {"priority": pl.col("priority").fill_null(0), "population": pl.col("population").fill_null(np.nan)}
    wanted |= {name: pl.col(name).fill_null(1) for name in ("weight", "processors", "nodes")}
    wanted["gpus"] = pl.col("gpus").fill_null(0)
    wanted["outcome"] = pl.col("outcome").to_physical().fill_null(0).cast(pl.Int8)
    wanted = {name: expression for name, expression in wanted.items() if name in table}
    if table["arrival"].has_nulls():
        wanted["unarrived"] = pl.col("arrival").is_null()
    if "user" in table:
        wanted["user"] = (
            pl.when(pl.col("user").is_not_null()).then(pl.col("user").hash().reinterpret(signed=True)).otherwise(0)
        )

    in_order = _rises(order)

    def ordered(name: str) -> np.ndarray:
        if name in times or name in wanted:
            column = logged.pop(name) if name in times else array_of(table, wanted[name])
        else:
            column = _codes(table[name], names.stations if name == "station" else names.servers, -1)
        return column if in_order else column[order]

    keys = [*times, *wanted, "station", *(["server"] if "server" in table else [])]
    columns = dict(zip(keys, LOCAL.map(ordered, keys), strict=True))
    extras = {name: columns.pop(name) for name in _EXTRAS if name in columns}
    columns.setdefault("outcome", np.zeros(len(order), np.int8))
    job_class = _codes(of_job["class"], names.classes, len(names.classes) - 1)
    return Logged(Trace(names, first, job_class, caller=caller, **columns), extras)


def _as_trees(table: pl.DataFrame, order: Ints, first: Ints) -> tuple[Ints, Ints]:
    """The order with each parent before its children, and `Trace.caller` in that order."""
    if "parent" not in table:
        return order, np.zeros(len(order), np.int32)
    job = np.repeat(np.arange(len(first) - 1), np.diff(first))
    visits = table.select("visit_id", "parent", "detached", began=began())[order].with_columns(job=job)
    ids = visits.select("job", parent="visit_id", row=pl.int_range(pl.len())).unique(["job", "parent"], keep="first")
    parent = visits.join(ids, ["job", "parent"], "left", maintain_order="left")["row"].fill_null(-1).to_numpy()
    caller = np.where(visits["detached"].fill_null(False).to_numpy(), -1, parent)
    rows, back = callers_first(job, visits["began"].to_numpy(), parent, caller)
    return order[rows], back[rows]


def _rises(numbers: Ints) -> bool:
    return bool((numbers[1:] > numbers[:-1]).all())


def _job_order(table: pl.DataFrame, job: Ints, jobs: int, times: dict[str, Ints]) -> tuple[Ints, Ints]:
    """The rows job by job, and where each job's begin."""
    # Rounded clocks tie arrivals; who started first then tells who was first in the queue.
    arrived, left = times["arrival"], times["start"]
    if table["start"].has_nulls():
        left = array_of(table, pl.coalesce("start", "end", "arrival"))
    rows, first = _gather_jobs(job, jobs, arrived, left)
    heads = rows[first[:-1]]
    # A scheduler that backfills starts jobs out of turn, so there the log's own order tells.
    order = _sorted_pairs(arrived[heads], heads if "requested" in table else left[heads])
    if _rises(order):
        return rows, first
    first, places = rows_of_jobs(first, order)
    return rows[places], first


def _sorted_pairs(major: Ints, minor: Ints) -> Ints:
    order = np.argsort(major, kind="stable")
    ranked = major[order]
    same = ranked[1:] == ranked[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[tied] = order[tied][np.lexsort((minor[order[tied]], ranked[tied]))]
    return order


def _number_jobs(table: pl.DataFrame) -> tuple[Ints, int]:
    """Each row's job, in order of appearance, and how many there are. A 64-bit hash of the id tells them apart."""
    hashes, alone = array_of(table, pl.col("job").hash()), array_of(table, pl.col("job").is_null())
    # A log that keeps each job's rows together needs far fewer slots.
    changes = 1 + np.count_nonzero((hashes[1:] != hashes[:-1]) | (alone[1:] != alone[:-1]))
    slots, job = np.full(1 << int(1.5 * changes).bit_length(), -1, np.int32), np.empty(len(hashes), np.int32)
    return job, _number(hashes, alone, slots, job)


@compiled_in_place
def _number(hashes: np.ndarray, alone: Bools, slots: Ints, job: Ints) -> int:
    """`slots` is an open-addressed table of each job's first row."""
    size, jobs = len(slots), 0
    for row in range(len(hashes)):
        if not alone[row]:
            if row and hashes[row] == hashes[row - 1] and not alone[row - 1]:
                job[row] = job[row - 1]
                continue
            slot = np.int64(hashes[row] & np.uint64(size - 1))
            while slots[slot] >= 0 and hashes[slots[slot]] != hashes[row]:
                slot = (slot + 1) & (size - 1)
            if slots[slot] >= 0:
                job[row] = job[slots[slot]]
                continue
            slots[slot] = row
        job[row] = jobs
        jobs += 1
    return jobs


def _gather_jobs(job: Ints, jobs: int, arrived: Ints, left: Ints) -> tuple[Ints, Ints]:
    rows, first = group_rows(job, jobs)
    _sort_short_jobs(rows, first, arrived, left)
    for long in np.flatnonzero(np.diff(first) > _SHORT_JOB).tolist():
        own = rows[first[long] : first[long + 1]]
        own[:] = own[np.lexsort((left[own], arrived[own]))]
    return rows, first


@compiled_in_place
def _sort_short_jobs(rows: Ints, first: Ints, arrived: Ints, left: Ints) -> None:
    """Insertion-sort each job's rows in place, unless it is too long for that."""
    for job in range(len(first) - 1):
        if first[job + 1] - first[job] > _SHORT_JOB:
            continue
        for place in range(first[job] + 1, first[job + 1]):
            row = rows[place]
            while place > first[job] and (arrived[rows[place - 1]], left[rows[place - 1]]) > (arrived[row], left[row]):
                rows[place] = rows[place - 1]
                place -= 1
            rows[place] = row
