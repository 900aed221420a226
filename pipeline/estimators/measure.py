"""The passes over a log that lead to its measurements."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Ints
from ..core.intervals import Grid, Intervals, round_width
from ..core.units import NS
from ..core.workers import Workers, shared
from ..model.facts import StationFacts
from ..results.evidence import Input
from ..visits.table import Log
from ..visits.trace import MISSING, Names, Trace, concatenate
from .measurements import Measurements
from .merging import merged
from .preparation.completion import Timing
from .preparation.excerpt import choose_blocks
from .preparation.old_jobs import remaining
from .preparation.passes import Prepared, Source, prepare
from .preparation.selection import Selection
from .profile import Profile, profile_grid
from .summary import Part, Summary, summarise, work_at_edges
from .tallies.widths import widths_in

_EXCERPT_VISITS = 300_000
_VISITS_PER_STATION = 1_000  # A large network needs a larger excerpt.
_FINE_WINDOWS = 400
_FEWEST_FOR_RATE = 30


class _OfPiece(NamedTuple):
    summary: Summary
    excerpt: Trace
    old_jobs: Trace | None
    part: Part | None = None  # Where the log is held in memory,
    counts: Ints | None = None  # and where it is not.


def measure(
    log: Log,
    *,
    selection: Selection,
    facts: Mapping[str, StationFacts],
    zone: str,
    seed: int,
    workers: Workers,
    thorough: bool,
) -> Measurements:
    prepared = prepare(log, selection, facts, zone, workers)
    survey, intervals, timings = prepared.survey, prepared.intervals, prepared.timings
    # Rates of arrival are taken over the time in which jobs arrived, however long the last of them took.
    last, arriving = int(survey.marks[-1]), intervals
    batches = survey.comes_in_batches(intervals)
    if survey.jobs >= _FEWEST_FOR_RATE and not batches:
        arriving = intervals.clip(
            intervals.start, last + 1 + int(intervals.elapsed(np.array([last]))[0]) // survey.jobs
        )
    coarse = profile_grid(arriving, survey.jobs, zone)
    before: Ints = survey.jobs_before(coarse.starts[1:])
    profile = Profile(coarse, np.diff(before, prepend=0, append=survey.jobs).astype(float))
    windows = min(_FINE_WINDOWS, max(survey.jobs // 10, 1))
    width = min(
        round_width(intervals.seconds * NS / windows), max(coarse.width, round_width(intervals.seconds * NS / 20_000))
    )
    grid = Grid.over(intervals, width, zone)

    budget = max(_EXCERPT_VISITS, _VISITS_PER_STATION * len(timings))
    blocks = None
    if survey.visits > 1.5 * budget:
        in_service = sum(each.timed for each in survey.coverage.values()) / intervals.seconds
        blocks = choose_blocks(survey.marks, survey.counts, arriving, budget / survey.visits, in_service)
    measure_piece = partial(_measure_piece, replace(prepared, sources=[]), grid, profile, blocks, seed, thorough)
    summary, excerpts, held, old_jobs, counts = None, [], [], None, []
    for piece in progress.track(workers.map(measure_piece, prepared.sources), "Measuring", len(prepared.sources)):
        summary, old_jobs = merged(summary, piece.summary), old_jobs or piece.old_jobs
        excerpts.append(piece.excerpt)
        if piece.part:
            held.append(partial(_same, piece.part))
        if piece.counts is not None:
            counts.append(piece.counts)
    assert summary
    summary, excerpt = replace(summary, load_test=prepared.load_test), concatenate(excerpts)

    parts = held or [partial(_part, each, survey.names, timings, seed) for each in prepared.sources]
    return Measurements(
        input=_less_unselected(log, survey.visits),
        notices=(*log.notices, *prepared.notices),
        traits=survey.traits | ({"batches"} if batches else set()),
        gaps=prepared.gaps,
        patched={name: count for name, has in survey.coverage.items() if (count := has.incomplete)},
        timings=timings,
        profile=profile,
        summary=summary,
        zone=zone,
        parts=tuple(parts),
        excerpt=excerpt,
        excerpt_intervals=blocks or arriving,
        uncounted=old_jobs,
        counts=tuple(counts),
        workers=shared(workers) if counts else None,
    )


def _same(value: Any) -> Any:
    return value


def _part(source: Source, names: Names, timings: list[Timing], seed: int) -> Part:
    return source.part(source.logged(names), timings, seed)[0]


def _measure_piece(
    prepared: Prepared,
    grid: Grid,
    profile: Profile,
    blocks: Intervals | None,
    seed: int,
    thorough: bool,
    source: Source,
) -> _OfPiece:
    names, timings = prepared.survey.names, prepared.timings
    part, consistency = source.part(source.logged(names), timings, seed)
    summary = replace(
        summarise(part, grid, profile, [each.tick for each in timings], thorough=thorough), consistency=consistency
    )
    if source.old_jobs or prepared.survey.closes < prepared.survey.end:
        opens = source.during[0] if source.old_jobs else None
        summary = replace(summary, edges=work_at_edges(part, opens, prepared.survey.closes))
    if "parallel" in prepared.survey.traits:
        units = {name: timing.facts.units for name, timing in zip(names.stations, timings, strict=True)}
        summary = replace(summary, widths=widths_in(source.table(), units))
    own = part.own
    old = remaining(part.trace.slice(0, part.earlier), source.during[0]) if source.old_jobs and part.earlier else None
    excerpt = own.take(blocks.holds(own.began)) if blocks else own
    if source.kept:
        return _OfPiece(summary, excerpt, old, part=part)
    return _OfPiece(summary, excerpt, old, counts=_counts(own))


def _counts(trace: Trace) -> Ints:
    classes, stations = len(trace.names.classes), len(trace.names.stations)
    cell = trace.per_visit(trace.job_class.astype(np.int64)) * stations + trace.station
    rows = [np.bincount(each, minlength=classes * stations) for each in (cell, cell[trace.start != MISSING])]
    return np.reshape(rows, (2, classes, stations))


def _less_unselected(log: Log, visits: int) -> Input:
    read = log.input
    if not (left_out := sum(piece.rows for piece in log.pieces) - visits):
        return read
    set_aside = read.set_aside | {"outside_period": read.set_aside.get("outside_period", 0) + left_out}
    return read.model_copy(update={"rows_used": read.rows_used - left_out, "set_aside": set_aside})
