"""The first passes over a log: what to leave out, and how to come by the times that it lacks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
import polars as pl

from ...core import progress
from ...core.errors import InputError
from ...core.intervals import Intervals
from ...core.units import NS
from ...core.wording import duration
from ...core.workers import Workers
from ...model.facts import StationFacts, facts_for
from ...model.setup import SLOWDOWN_KEYS
from ...results import notices
from ...results.metrics import Notice
from ...visits.table import Log, Piece, began
from ...visits.trace import ABANDONED, MISSING, NEVER, Names
from ..merging import merged
from ..operational.load_dependence import fit_rates
from ..operational.load_test import LoadTest, count_load_test
from ..operational.states import States, count_states
from ..summary import Part
from .completion import Timing, at_own_pace, complete, plan_timing
from .logged import Logged, from_table
from .selection import Selection, window_opens
from .starts import Consistency
from .survey import Survey, survey


@dataclass(frozen=True)
class Source:
    """One piece, ready to be loaded here or on a worker."""

    table: Callable[[], pl.DataFrame]
    during: tuple[int, int]
    earlier: pl.DataFrame | None = None  # The jobs of earlier pieces that reach into this one.
    kept: Logged | None = None  # A log of one piece is converted only once.
    old_jobs: Notice | None = None  # In the first piece, `earlier` holds those from before the log's period.

    def logged(self, names: Names) -> Logged:
        if self.kept:
            return self.kept
        table = self.table()
        return from_table(table if self.earlier is None else pl.concat([self.earlier, table], how="diagonal"), names)

    def part(self, logged: Logged, timings: list[Timing], seed: int) -> tuple[Part, dict[int, Consistency]]:
        trace, consistency = complete(logged, timings, seed)
        return Part(trace, int(np.searchsorted(trace.began, self.during[0])), self.during), consistency


@dataclass(frozen=True)
class Prepared:
    sources: list[Source]
    survey: Survey
    intervals: Intervals  # From the first arrival to the last end, less gaps and what the user left out.
    gaps: Intervals
    timings: list[Timing]
    load_test: LoadTest | None
    notices: tuple[Notice, ...] = ()


def prepare(log: Log, selection: Selection, facts: Mapping[str, StationFacts], zone: str, workers: Workers) -> Prepared:
    ends = [*(piece.first for piece in log.pieces[1:]), NEVER]
    look = partial(_first_look, selection, zone, len(log.pieces) == 1, log.pieces[0].first)
    looks = progress.track(workers.map(look, zip(log.pieces, ends, strict=True)), "Surveying", len(ends))
    sources: list[Source] = []
    surveys, under_way = [], None
    for found in looks:
        if found is None:
            continue
        source, seen, reaching = found
        until = source.during[1]
        if sources:  # A piece that was left out whole leaves its time to the one before.
            sources[-1] = replace(sources[-1], during=(sources[-1].during[0], source.during[0]))
        if source.earlier is None:
            source = replace(source, earlier=under_way, during=(source.during[0] if sources else MISSING, NEVER))
        sources.append(replace(source, during=(source.during[0], NEVER)))
        surveys.append(seen)
        if under_way is not None and reaching is not None:
            reaching = pl.concat([_reaching(under_way, until), reaching], how="diagonal")
        under_way = reaching
    if not sources:
        raise InputError("No job arrived in the period chosen. Widen it, and check the time zone.")
    whole = reduce(add, surveys)

    wanted = Intervals.of([(whole.start, whole.closes + 1)])
    wanted = wanted.without(selection.dropped(wanted.start, wanted.end, zone))
    gaps = whole.gaps(wanted)
    intervals = wanted.without(gaps)
    stated = {name: StationFacts(servers=count) for name, count in log.servers.items()}
    for name, own in facts_for(whole.names.stations, facts).items():
        stated[name] = (
            own
            if "servers" in own.stated() or name not in stated
            else own.model_copy(update={"servers": stated[name].servers})
        )
    try:
        timings = [
            plan_timing(name, whole, stated.get(name, StationFacts()), intervals.seconds)
            for name in whole.names.stations
        ]
    except InputError as error:
        proposed = (notice.message for notice in log.notices if notice.code == notices.PROPOSAL.code)
        raise InputError("\n".join([str(error), *proposed])) from None

    # Where every job starts on arrival, the queue may be hidden inside what the log calls service.
    suspects = [
        code
        for code, (timing, has) in enumerate(zip(timings, map(whole.coverage.get, whole.names.stations), strict=True))
        if has and timing.source == "logged" and has.arrivals and not has.waited
        and not (timing.servers_stated or timing.coarse or whole.traits or whole.names.trees)
        and timing.one_queue and not timing.facts.model_fields_set & {*SLOWDOWN_KEYS, "calls"}
    ]  # fmt: skip
    unknown = [*(code for code, timing in enumerate(timings) if timing.source == "fitted"), *suspects]
    closed = "closed" in whole.traits and len(timings) == 1 and timings[0].source != "stated"
    states: dict[int, States] = {}
    test = None
    if unknown or closed:
        states, test = reduce(
            merged, workers.map(partial(_concurrency, whole.names, intervals, unknown, closed), sources)
        )
    for code in unknown:
        fitted = (test.fit if test else fit_rates)(states[code], timings[code].tick)
        if code not in suspects or (fitted and fitted.saturates):
            timings[code] = replace(
                timings[code], fitted=fitted, source="fitted" if fitted else "unknown", waits_known=False
            )
    told = tuple(_stretches(sources[0], whole))
    return Prepared(sources, whole, intervals, gaps, timings, test if test and test.stages() else None, told)


def _stretches(first: Source, whole: Survey) -> Iterator[Notice]:
    if first.old_jobs:
        yield first.old_jobs
    if whole.closes < whole.end:
        yield notices.LATE_ENDS(length=duration((whole.end - whole.closes) / NS))


def _job_wide(expression: pl.Expr, own: pl.Expr) -> pl.Expr:
    return pl.when(pl.col("job").is_null()).then(own).otherwise(expression.over("job"))


def _reaching(table: pl.DataFrame, time: int) -> pl.DataFrame:
    """The whole jobs that have not ended by `time`."""
    late = pl.max_horizontal("arrival", "start", "end") >= time
    return table.filter(late | pl.col("job").is_in(table.filter(late)["job"].drop_nulls().implode()))


def _selected(piece: Piece, selection: Selection, zone: str) -> pl.DataFrame:
    table = piece.load()
    if selection == Selection():
        return table
    times = table.select(_job_wide(began().min(), began())).to_series().to_numpy()
    return table.filter(~selection.dropped(int(times.min()), int(times.max()) + 1, zone).holds(times))


def _from(load: Callable[[], pl.DataFrame], time: int) -> pl.DataFrame:
    return load().filter(_job_wide(began().min(), began()) >= time)


def _first_look(
    selection: Selection, zone: str, alone: bool, log_begins: int, task: tuple[Piece, int]
) -> tuple[Source, Survey, pl.DataFrame | None] | None:
    piece, end = task
    load = partial(_selected, piece, selection, zone)
    if (table := load()).is_empty():
        return None
    logged = from_table(table)
    source = Source(load, (piece.first, end), kept=logged if alone else None)
    trace, first_end = logged.trace, table["end"].min()
    if piece.first == log_begins and isinstance(first_end, int) and (opens := window_opens(trace.began, first_end)):
        own = _from(partial(pl.DataFrame, table), opens)
        old = table.filter(_job_wide(began().min(), began()) < opens, pl.col("station").is_in(own["station"].implode()))
        told = notices.OLD_JOBS(jobs=int((trace.began < opens).sum()), age=duration((opens - trace.began[0]) / NS))
        source, logged = Source(partial(_from, load, opens), (opens, end), old, old_jobs=told), from_table(own)
        table = pl.concat([old, own])
    return source, survey(logged), None if alone else _reaching(table, end)


def _concurrency(
    names: Names, intervals: Intervals, stations: list[int], closed: bool, source: Source
) -> tuple[dict[int, States], LoadTest | None]:
    logged = source.logged(names)
    trace, pairs = at_own_pace(logged), intervals.clip(*source.during).pairs
    timed = (trace.outcome < ABANDONED) & (trace.end != MISSING)
    states = {}
    for code in stations:
        rows = trace.rows_at(code)[timed[trace.rows_at(code)]]
        states[code] = count_states(np.sort(trace.arrival[rows]), np.sort(trace.end[rows]), pairs)
    if not closed or "population" not in logged.extras:
        return states, None
    users = np.nan_to_num(logged.extras["population"][timed])
    return states, count_load_test(trace.arrival[timed], trace.end[timed], users.astype(np.int64), pairs)
