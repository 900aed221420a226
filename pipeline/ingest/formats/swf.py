"""The Standard Workload Format of the Parallel Workloads Archive, version 2.2."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from zoneinfo import available_timezones

import polars as pl

from ...core.units import NS
from ...visits.table import DEFAULT_STATION
from ..columns import numbers
from ..columns.mapping import map_rows
from ..io.source import Format, Source
from ..ledger import ASIDE
from ..spec import Column
from . import lines

_FIELDS = (
    "job submit wait run processors cpu_time memory requested_processors requested_time requested_memory status "
    "user group executable queue partition preceding_job think_time"
)
_LINE = r"^\s*" + r"[ \t]+".join(rf"(?<{name}>-?[0-9]+(?:\.[0-9]*)?)" for name in _FIELDS.split()) + r"\s*$"
_PARTS = ["2", "3", "4"]  # Stretches of a job that was swapped out; another row covers the whole job.


def _header(source: Source) -> list[str]:
    return list(takewhile(lambda line: line.lstrip()[:1] in (";", ""), source.head_lines[:-1]))


def _stated(source: Source, key: str) -> int | None:
    found = re.search(rf"^\s*;\s*{key}:\s*([0-9]{{1,10}})\b", "\n".join(_header(source)), re.MULTILINE)
    return int(found[1]) if found else None


def _rows(source: Source) -> pl.Series:
    return pl.Series([line for line in source.head_lines if line.lstrip()[:1] not in (";", "")], dtype=pl.String)


def _detect(source: Source) -> bool:
    rows = _rows(source)
    return bool(rows.str.contains(_LINE).sum() > len(rows) / 2) or _stated(source, "MaxJobs") is not None


def _derive(origin: int, rows: pl.DataFrame) -> pl.DataFrame:
    fields = pl.col(_FIELDS.split())
    rows = rows.with_columns(pl.when(~fields.str.starts_with("-")).then(fields))
    status, ran = pl.col("status"), pl.col("run").cast(pl.Float64) > 0
    left = (status == "5") & ~ran.fill_null(False)
    return rows.with_columns(
        pl.col(ASIDE).fill_null(pl.when(status.is_in(_PARTS)).then(pl.lit("job_step"))),
        arrival=(numbers.to_ns(rows["submit"], NS) + origin * NS).cast(pl.Datetime("ns", "UTC")),
        work=pl.when(pl.col("wait").is_null()).then("run"),
        wait=pl.when(left).then(pl.col("wait").fill_null("0")).otherwise("wait"),  # It left, at a time unknown.
        outcome=pl.when(left)
        .then(pl.lit("abandoned"))
        .when(status.is_in(["0", "5"]))
        .then(pl.lit("failed"))
        .otherwise(pl.lit("served")),
    )


def _read(source: Source) -> Iterator[pl.DataFrame]:
    columns = {role: Column(name=(role,)) for role in ("job", "arrival", "outcome")}
    columns["processors"] = Column(name=("processors", "requested_processors"), missing=("0",))
    columns["requested"] = Column(name=("requested_time",), unit="s")
    # A workload drawn from a model has run times but no waits.
    waits = _rows(source).str.extract(_LINE, 3).drop_nulls()
    columns["work"] = Column(name=("work",), unit="s")
    if not (len(waits) and waits.str.starts_with("-").all()):
        columns |= {"wait": Column(name=("wait",), unit="s"), "service": Column(name=("run",), unit="s")}
    size = _stated(source, "MaxProcs") or _stated(source, "MaxNodes")
    station = source.spec.columns.get("station", Column())
    if size and not station.name:
        source.ledger.servers[station.value or DEFAULT_STATION] = size
    zone = re.search(r"(?m)^\s*;\s*TimeZoneString:\s*(\S+)", "\n".join(_header(source)))
    if zone and zone[1] in available_timezones():
        source.ledger.timezone = zone[1]
    derive = partial(_derive, _stated(source, "UnixStartTime") or 0)
    for records in map_rows(source, lines.batches(source, _LINE, derive, comment=";"), columns):
        yield records if "work" not in records.columns or records["work"].count() else records.drop("work")


SWF = Format("swf", _detect, _read, lambda source: len(_header(source)))
