"""The passes over a log that lead to its Observation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from pipeline import progress
from pipeline.arrays import Ints
from pipeline.estimators.completion import Reading
from pipeline.estimators.excerpt import choose_blocks
from pipeline.estimators.facts import StationFacts
from pipeline.estimators.logged import from_table
from pipeline.estimators.merging import merged
from pipeline.estimators.observation import Observation
from pipeline.estimators.operation import infer_operations
from pipeline.estimators.preparation import Prepared, Source, prepare
from pipeline.estimators.profile import Profile, profile_grid
from pipeline.estimators.routing import count_calls
from pipeline.estimators.selection import Selection
from pipeline.estimators.spans import Grid, Spans, round_width
from pipeline.estimators.summary import Part, Summary, summarise
from pipeline.estimators.tally import tally
from pipeline.trace import Names, Trace, concatenate
from pipeline.units import NS
from pipeline.visits import Log
from pipeline.workers import Workers
from reports.evidence import Input

_EXCERPT_VISITS = 300_000
_VISITS_PER_STATION = 1_000  # A large network needs a larger excerpt.
_FINE_WINDOWS = 400
_TREES = 20_000
_FEWEST_FOR_RATE = 30


def observe(
    log: Log,
    *,
    selection: Selection,
    facts: Mapping[str, StationFacts],
    zone: str,
    seed: int,
    workers: Workers,
    thorough: bool,
) -> Observation:
    prepared = prepare(log, selection, facts, zone, workers)
    survey, spans, readings = prepared.survey, prepared.spans, prepared.readings
    # Rates of arrival are taken over the time in which jobs arrived, however long the last of them took.
    last, arriving = int(survey.marks[-1]), spans
    batches = survey.comes_in_batches(spans)
    if survey.jobs >= _FEWEST_FOR_RATE and not batches:
        arriving = spans.clip(spans.start, last + 1 + int(spans.elapsed(np.array([last]))[0]) // survey.jobs)
    coarse = profile_grid(arriving, survey.jobs, zone)
    before: Ints = survey.jobs_before(coarse.starts[1:])
    profile = Profile(coarse, np.diff(before, prepend=0, append=survey.jobs).astype(float))
    windows = min(_FINE_WINDOWS, max(survey.jobs // 10, 1))
    width = min(round_width(spans.seconds * NS / windows), max(coarse.width, round_width(spans.seconds * NS / 20_000)))
    grid = Grid.over(spans, width, zone)

    budget = max(_EXCERPT_VISITS, _VISITS_PER_STATION * len(readings))
    blocks = (
        choose_blocks(survey.marks, survey.counts, arriving, budget / survey.visits)
        if survey.visits > 1.5 * budget
        else None
    )
    measure = partial(_measure, replace(prepared, sources=[]), grid, profile, blocks, seed, thorough)
    summary, excerpts, held = None, [], []
    for own, excerpt, part in progress.track(
        workers.map(measure, prepared.sources), "Measuring", len(prepared.sources)
    ):
        summary = merged(summary, own)
        excerpts.append(excerpt)
        held += [partial(_same, part)] if part else []
    assert summary
    summary, excerpt = replace(summary, load_test=prepared.load_test), concatenate(excerpts)

    parts = held or [partial(_part, each, survey.names, readings, seed) for each in prepared.sources]
    operations = infer_operations(
        summary, readings, excerpt, lambda: (load() for load in parts), arriving, zone, survey.traits
    )
    return Observation(
        input=_less_unselected(log, survey.visits),
        notices=log.notices,
        traits=survey.traits | ({"batches"} if batches else set()),
        gaps=prepared.gaps,
        patched={name: count for name, has in survey.coverage.items() if (count := has.incomplete)},
        readings=readings,
        operations=operations,
        profile=profile,
        summary=summary,
        zone=zone,
        pieces=tuple(partial(_own, load) for load in parts),
        excerpt=excerpt,
        excerpt_spans=blocks or arriving,
    )


def _same(value: Any) -> Any:
    return value


def _own(load: Callable[[], Part]) -> Trace:
    return load().own


def _part(source: Source, names: Names, readings: list[Reading], seed: int) -> Part:
    return source.part(source.logged(names), readings, seed)[0]


def _measure(
    prepared: Prepared, grid: Grid, profile: Profile, blocks: Spans | None, seed: int, thorough: bool, source: Source
) -> tuple[Summary, Trace, Part | None]:
    names, readings = prepared.survey.names, prepared.readings
    part, consistency = source.part(source.logged(names), readings, seed)
    summary = replace(
        summarise(part, grid, profile, [each.tick for each in readings], thorough=thorough), consistency=consistency
    )
    if "nested" in prepared.survey.traits:
        from pipeline.estimators.call_trees import sample_trees

        # A request lasts as long as its root, whatever its calls do after that.
        table = source.table()
        roots = tally(from_table(table.filter(pl.col("parent").is_null()), names).trace)
        summary = replace(
            summary,
            tally=replace(summary.tally, jobs=roots.jobs),
            trees=sample_trees(table, _TREES),
            calls=count_calls(table),
        )
    own = part.own
    return summary, own.take(blocks.holds(own.began)) if blocks else own, part if source.kept else None


def _less_unselected(log: Log, visits: int) -> Input:
    read = log.input
    if not (left_out := sum(piece.rows for piece in log.pieces) - visits):
        return read
    set_aside = read.set_aside | {"outside_period": read.set_aside.get("outside_period", 0) + left_out}
    return read.model_copy(update={"rows_used": read.rows_used - left_out, "set_aside": set_aside})
