"""Slurm's `sacct -P`, with or without its header."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import polars as pl

from ...core.errors import InputError
from ...results import notices
from ..columns import names
from ..columns.mapping import map_rows
from ..io.source import Batch, Format, Source, Wanted
from ..ledger import ASIDE, RUNNING
from ..spec import Column
from . import delimited

_STATES = {
    "served": "COMPLETED",
    "failed": "FAILED TIMEOUT OUT_OF_MEMORY NODE_FAIL PREEMPTED REQUEUED RESIZING",
    "cancelled": "CANCELLED DEADLINE BOOT_FAIL REVOKED",
    "unfinished": "PENDING RUNNING SUSPENDED CONFIGURING COMPLETING",
}
_MEANINGS = {state: meaning for meaning, states in _STATES.items() for state in states.split()}
_JOB_ID = r"^[0-9]+([_+.].*)?$"
_STAMP = r"^([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:]{8}|[12][0-9]{9}|Unknown|None)$"
_TITLE_LINES = 10
_SLURM_HEADER = re.compile(r"(?m)^(?=.*\bJobID(Raw)?\b).*\b(Partition|Eligible|NCPUS|AllocCPUS|ReqCPUS|NNodes)\b")
_TIMES = {3: ["Submit", "Start", "End"], 4: ["Submit", "Eligible", "Start", "End"]}
# Lists of columns that are often exported without a header: the one in our docs, and Open XDMoD's two.
_XDMOD = (
    "JobID JobIDRaw Cluster Partition {}Account Group GID User UID Submit Eligible Start End Elapsed ExitCode State "
    "NNodes NCPUS ReqCPUS ReqMem ReqTRES AllocTRES Timelimit NodeList JobName"
)
_KNOWN_LAYOUTS = (
    "JobID JobIDRaw Partition QOS Submit Eligible Start End State Suspended NCPUS NNodes Timelimit AllocTRES NodeList",
    "JobID JobIDRaw Partition QOS Submit Eligible Start End State Suspended NCPUS NNodes NodeList",
    _XDMOD.format("QOS "),
    _XDMOD.format(""),
)
_RESOURCES = ("alloctres", "reqtres", "allocgres")
_FOR_SCHEDULERS = {
    "nodes": ({"nnodes", "allocnodes"}, Column(name=("node_count",))),
    "gpus": (set(_RESOURCES), Column(name=("gpu_count",))),
    "requested": ({"timelimit", "timelimitraw"}, Column(name=("time_limit",), unit="s")),
}


def _dialect(source: Source) -> delimited.Dialect | None:
    filled = [(index, line) for index, line in enumerate(source.head_lines) if line.count("|") >= 2]
    if source.spec.header:
        return delimited.Dialect("|", names.distinct(source.spec.header), 0, None, quoted=False)
    for index, line in filled[:_TITLE_LINES]:
        header = names.distinct(line.split("|"))
        if {"jobid", "jobidraw"} & set(map(names.plain, header)) and '"' not in line:
            return delimited.Dialect("|", header, index + 1, line, quoted=False)
    # From `sacct --delimiter` or a spreadsheet. Only Slurm's own names tell it from any other table of jobs.
    if _SLURM_HEADER.search("\n".join(source.head_lines[:_TITLE_LINES])) or (not filled and source.spec.format):
        return delimited.sniff(source)
    told = _names_by_content([line.split("|") for _, line in filled]) if filled else None
    return delimited.Dialect("|", names.distinct(told), 0, None, quoted=False) if told else None


def _names_by_content(rows: list[list[str]]) -> list[str] | None:
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = [pl.Series(cells) for cells in zip(*(row for row in rows if len(row) == width), strict=True)]

    def fitting(pattern: str) -> list[int]:
        return [at for at, cells in enumerate(columns) if cells.str.contains(pattern).sum() > 0.8 * len(cells)]

    times, states = fitting(_STAMP), fitting(f"^({'|'.join(_MEANINGS)})")
    if 0 not in fitting(_JOB_ID) or len(times) not in _TIMES or not states:
        return None
    told = {0: "JobID", states[0]: "State"} | dict(zip(times, _TIMES[len(times)], strict=True))
    for layout in map(str.split, _KNOWN_LAYOUTS):
        if width - len(layout) in (0, 1) and all(layout[at : at + 1] == [name] for at, name in told.items()):
            return layout + [""] * (width - len(layout))
    return [told.get(at, "") for at in range(width)]


def _detect(source: Source) -> bool:
    dialect = _dialect(source)
    found = set(map(names.plain, dialect.names)) if dialect else set()
    return bool(
        found & {"jobid", "jobidraw"} and found & {"submit", "eligible", "elapsed", "exitcode"} and "state" in found
    )


def _derive(batch: Batch, named: dict[str, str], wanted: Wanted | None) -> pl.DataFrame:
    rows = batch(None)

    def field(name: str) -> pl.Expr:
        return pl.col(named[name]).str.strip_chars() if name in named else pl.lit(None, pl.String)

    job = pl.coalesce(field("jobid"), field("jobidraw"))
    meaning = field("state").str.extract(r"^(\w+)").replace(_MEANINGS)
    # A job cancelled in the queue shows no start, or a start equal to its end.
    never_ran = field("start").is_in(["None", "Unknown"]) | (field("start") == field("end"))
    never_ran |= field("nodelist") == "None assigned"
    cancelled = pl.when(never_ran).then(pl.lit("abandoned")).otherwise(pl.lit("failed"))
    aside = (
        pl.when(job.str.contains(".", literal=True))
        .then(pl.lit("job_step"))
        .when(job.str.contains("[", literal=True))
        .then(pl.lit("array_range"))
    )
    cpus = pl.coalesce(pl.when(field(name) != "0").then(field(name)) for name in ("ncpus", "alloccpus", "reqcpus"))
    resources = pl.coalesce(pl.when(field(name) != "").then(field(name)) for name in _RESOURCES)
    limit = field("timelimit")  # It may also be "UNLIMITED" or "Partition_Limit".
    minutes = (field("timelimitraw").cast(pl.Int64, strict=False) * 60).cast(pl.String)
    # A running job holds its processors. It is given the end of the log once that is known.
    running = (field("state") == "RUNNING") & ~field("start").is_in(["None", "Unknown"])
    if "partition" in named:  # A job that never ran lists every partition that it asked for.
        rows = rows.with_columns(field("partition").str.extract("^([^,]*)"))
    rows = rows.with_columns(pl.when(running).then(field("start")).otherwise(field("end")).alias(named["end"]))
    return rows.with_columns(
        running.alias(RUNNING),
        (pl.col(ASIDE).fill_null(aside) if ASIDE in rows.columns else aside).alias(ASIDE),
        # Ids wrap round, and a requeued job keeps its id but is submitted anew.
        job_key=pl.concat_str(field("cluster"), job, field("submit"), separator=" ", ignore_nulls=True),
        outcome=pl.when(meaning == "cancelled").then(cancelled).when(running).then(pl.lit("served")).otherwise(meaning),
        processors=_count(cpus),
        node_count=_count(pl.coalesce(field("nnodes"), field("allocnodes")).str.extract(r"^([0-9.]+K?)")),
        gpu_count=resources.str.extract(r"(?:^|[,/])gpu(?::[^:=,]+)?[=:]([0-9]+)").fill_null("0"),
        time_limit=pl.when(limit.str.contains(r"^([0-9]+-)?[0-9]+(:[0-9]+){1,2}$")).then(limit).otherwise(minutes),
    )


def _count(cells: pl.Expr) -> pl.Expr:
    """Slurm prints 2048 as "2K"."""
    thousands = cells.str.strip_suffix("K").cast(pl.Float64, strict=False) * 1024
    return pl.when(cells.str.ends_with("K")).then(thousands.cast(pl.String)).otherwise(cells)


def _read(source: Source) -> Iterator[pl.DataFrame]:
    dialect = _dialect(source)
    named = {names.plain(name): name for name in dialect.names} if dialect else {}
    if dialect is None or not ({"start", "end"} <= named.keys() and named.keys() & {"submit", "eligible"}):
        raise InputError(
            f"{source.name}: the columns Submit, Start and End were not found. Export them with "
            f"`sacct -a -X -P -o {_KNOWN_LAYOUTS[0].replace(' ', ',')}`, or name the columns with `header`."
        )
    options = {"arrival": ("eligible", "submit"), "start": ("start",), "end": ("end",), "station": ("partition",)}
    columns = {role: Column(name=tuple(named[n] for n in each if n in named)) for role, each in options.items()}
    columns |= {"job": Column(name=("job_key",)), "outcome": Column(name=("outcome",))}
    for role, (fields, column) in _FOR_SCHEDULERS.items():
        if named.keys() & fields:
            columns[role] = column
    if "priority" in named:
        columns["priority"] = Column(name=(named["priority"],))
    if named.keys() & {"ncpus", "alloccpus", "reqcpus"}:
        columns["processors"] = Column(name=("processors",))
    elif "processors" not in source.spec.columns:
        source.ledger.note(notices.PROCESSORS_UNKNOWN(file=source.name))
    return map_rows(source, (partial(_derive, b, named) for b in delimited.batches(source, dialect)), columns)


def _header_lines(source: Source) -> int:
    dialect = _dialect(source)
    return dialect.header_lines if dialect else 0


SACCT = Format("sacct", _detect, _read, _header_lines)
