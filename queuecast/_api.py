"""The public functions. Each does what the command of the same name does."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from queuecast._options import (
    Changes,
    Options,
    PathLike,
    Question,
    changes_in,
    configured,
    given,
    override,
    with_current,
)
from queuecast._sources import as_studied, is_result, model_in, opened, paths_in
from queuecast.pipeline.config import Config
from queuecast.pipeline.core import atomic
from queuecast.pipeline.core.errors import InputError, require_known
from queuecast.pipeline.core.units import parse_duration
from queuecast.pipeline.model import file as model_file
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.planning.settings import SizingSettings
from queuecast.pipeline.results.document import Result

if TYPE_CHECKING:
    import polars as pl

    from queuecast.pipeline.ingest.inspection import Inspection
    from queuecast.pipeline.store.run import RunOutcome
    from queuecast.pipeline.store.upkeep import Verification

# Paths of logs (files, folders, globs), or a Polars, pandas or Arrow table. None takes the config's inputs.
Logs: TypeAlias = "PathLike | Sequence[PathLike] | pl.DataFrame | None"
_DEFAULT_JOBS = 100_000


def report(
    source: "Logs | Model | Result" = None,
    *,
    output: PathLike | None = None,
    templates: PathLike | None = None,
    csv: bool | None = None,
    markdown: bool | None = None,
    **options: Unpack[Question],
) -> Result:
    """The capacity report of logs or a model. A saved result is rendered again as it stands.

    With `output`, or the config's output path, that folder gets report.html and result.json.
    """
    stated, paths = given(options, Question.__annotations__), paths_in(source)
    config = configured(stated, paths)
    if len(paths) == 1 and is_result(Path(paths[0])):
        source = read_result(paths[0])
    if isinstance(source, Result):
        if ignored := stated.keys() - {"config", "title"}:
            raise InputError(f"A saved result cannot take a new {min(ignored)}. Give the logs or the model instead.")
        if config.anonymize:
            raise InputError("A saved result cannot be given neutral names. Give the logs instead.")
        result = source.model_copy(update={"title": config.title or source.title})
    else:
        result = _study("report", source, config, changes_in(stated))
    return _written(result, config, output, templates, csv, markdown)


def compare(
    before: Logs = None,
    after: Logs = None,
    *,
    at: str | date | None = None,
    current_after: Mapping[str, Any] | None = None,
    output: PathLike | None = None,
    templates: PathLike | None = None,
    csv: bool | None = None,
    markdown: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """What changed from one log to another, and what that did to the waiting. See `Result.comparison`.

    One log is cut in two `at` a time, or else at its change of regime. Facts hold for both periods, unless
    `current_after` states others for the second. `output` is as for `report`.
    """
    from queuecast.pipeline import before_after

    stated = given(options, Options.__annotations__)
    if after is not None and at is not None:
        raise InputError("--at cuts one log in two, and there are two logs. Give one log, or leave out --at.")
    config = configured(stated, paths_in(before))
    later = configured(stated, paths_in(before if after is None else after))
    later = with_current(later, current_after or {}, "--current-after")
    with ExitStack() as stack:
        first, workers = stack.enter_context(opened(before, config))
        second = first if after is None else stack.enter_context(opened(after, later, workers=workers))[0]
        if isinstance(first, Model) or isinstance(second, Model):
            raise InputError("`compare` takes logs, and this is a model. Ask `whatif` about a change to a model.")
        sides = before_after.as_studied(before_after.Side(first, config), before_after.Side(second, later))
        if after is None:
            sides = before_after.cut(*sides, at, workers)
        result = before_after.compared(*sides, workers)
    return _written(result, config, output, templates, csv, markdown)


def whatif(source: "Logs | Model" = None, **options: Unpack[Question]) -> Result:
    """The baseline, then the config's scenarios, then the change asked about."""
    stated = given(options, Question.__annotations__)
    return _study("whatif", source, configured(stated, paths_in(source)), changes_in(stated))


def size(
    source: "Logs | Model" = None, *, spare: int | None = None, hourly: bool | None = None, **options: Unpack[Question]
) -> Result:
    """The cheapest server counts that meet the objectives, after any change given. See `Result.sizing`."""
    stated = given(options, Question.__annotations__)
    config, changes = configured(stated, paths_in(source)), changes_in(stated)
    if len(changes) > 1:
        raise InputError("Sizing takes one change and no sweep. Give a single value to each flag.")
    sizing = override(config.sizing, SizingSettings, given({"spare": spare, "hourly": hourly}, ("spare", "hourly")))
    return _study("size", source, config.model_copy(update={"sizing": sizing}), changes)


def inspect(
    logs: PathLike | Sequence[PathLike] | None = None,
    *,
    write_config: PathLike | None = None,
    **options: Unpack[Options],
) -> "Inspection":
    """How the logs are read, and what structure they show. `write_config` names a new starter config to write."""
    from queuecast.pipeline.ingest.inspection import inspect_logs
    from queuecast.pipeline.ingest.starter import starter_config
    from queuecast.pipeline.study import discoveries

    config = configured(given(options, Options.__annotations__), paths_in(logs))
    if write_config and os.path.isfile(write_config):
        raise InputError(f"{write_config} exists already. Name another file, or remove it.")
    inspection = inspect_logs(config.zoned_inputs)
    if not any(each.problem for each in inspection.inputs) and "-" not in paths_in(logs):
        # A log that can be read, but not yet measured, is just what `inspect` is for.
        with suppress(InputError), opened(logs, config) as (log, workers):
            assert not isinstance(log, Model)
            found = discoveries(log, config.in_zone(log.timezone), workers)
            inspection = inspection.model_copy(update={"discoveries": found})
    if write_config:
        atomic.write_text(Path(write_config), starter_config(inspection, Path(write_config).parent))
    return inspection


def fit(logs: Logs = None, *, output: PathLike | None = None, **options: Unpack[Options]) -> Model:
    """The model estimated from logs. With `output` it is also written, as TOML."""
    from queuecast.pipeline.study import fitted_model

    config = configured(given(options, Options.__annotations__), paths_in(logs))
    with opened(logs, config) as (source, workers):
        if isinstance(source, Model):
            raise InputError("A model is fitted to logs, and this is a model already. Name a log.")
        source, config, _ = as_studied(source, config, [])
        return _saved(fitted_model(source, config, workers), output)


def simulate(
    model: PathLike | Model,
    *,
    output: PathLike | None = None,
    jobs: int | None = None,
    duration: float | str | None = None,
    seed: int = 0,
    **changes: Unpack[Changes],
) -> "pl.LazyFrame":
    """A synthetic log of `jobs` jobs or `duration` of time; by default 100,000 jobs, or a dated profile's span.

    `output` ends in .parquet, .csv or .csv.gz, and may be larger than memory. Call `.collect()` for the table.
    """
    from queuecast.pipeline.simulation.synthetic import log_file
    from queuecast.pipeline.simulation.synthetic.simulate import generate
    from queuecast.pipeline.simulation.synthetic.workload import dated_span

    asked = changes_in(given(changes, Changes.__annotations__)) or [Change()]
    if len(asked) > 1:
        raise InputError("A simulated log takes one change and no sweep. Give a single value to each flag.")
    system = model_in(model)
    system = asked[0].named_in(system).apply(system)
    try:
        seconds = None if duration is None else parse_duration(duration)
    except ValueError as error:
        raise InputError(f"--duration: {error}.") from None
    if jobs is None and seconds is None and not dated_span(system):
        jobs = _DEFAULT_JOBS
    tables = log_file.tables(system, generate(system, jobs=jobs, duration=seconds, seed=seed), jobs)
    return log_file.write(tables, Path(output)) if output else log_file.gather(tables)


def reduce(model: PathLike | Model, *, keep: Sequence[str], output: PathLike | None = None) -> Model:
    """Norton's theorem: a model of the kept stations, with all others replaced by their equivalent."""
    from queuecast.pipeline.analyzers.closed import norton

    whole, names = model_in(model), [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        require_known("station", name, whole.stations, "--keep")
    return _saved(norton.reduce(whole, names), output)


def run(config: PathLike | Mapping[str, Any]) -> "RunOutcome":
    """One scheduled run: ingest what is new, report on the latest window, and judge the objectives."""
    from queuecast._rendering import run_outputs
    from queuecast.pipeline.core.cluster import connect
    from queuecast.pipeline.store.run import run as run_once

    settings = configured({"config": config}, ())
    with connect(settings.cluster) as workers:
        return run_once(settings, partial(run_outputs, settings=settings.output), workers=workers)


def verify(config: PathLike | Mapping[str, Any], *, repair: bool = False) -> "Verification":
    """Check every part of the config's store. With `repair`, bad parts are dropped and the logs read again."""
    from queuecast.pipeline.store import upkeep

    return upkeep.verify(configured({"config": config}, ()), repair=repair)


def forget(
    config: PathLike | Mapping[str, Any],
    *,
    source: PathLike | Sequence[PathLike] = (),
    since: str | date | None = None,
    until: str | date | None = None,
    dry_run: bool = False,
) -> int:
    """Remove the rows of a source, of a period, or of a source in a period from the store. Returns how many."""
    from queuecast.pipeline.core.timetable import instant
    from queuecast.pipeline.store import upkeep

    settings, stated = configured({"config": config}, ()), {"since": since, "until": until}
    kind = type(settings.period)
    period = override(kind(), kind, given(stated, stated))
    begin, end = (instant(each, settings.zone) if each else None for each in (period.since, period.until))
    return upkeep.forget(settings, paths_in(source), begin, end, dry_run=dry_run)


def read_model(path: PathLike) -> Model:
    """A model file, as `fit` writes it or as written by hand."""
    return model_file.read_model(Path(path))


def read_result(path: PathLike) -> Result:
    """A saved result.json."""
    from queuecast.pipeline.core.documents import read_json, validate

    return validate(Result, read_json(Path(path)), str(path))


def _saved(model: Model, output: PathLike | None) -> Model:
    if output:
        if Path(output).suffix.lower() != ".toml" and not os.fspath(output).startswith("/dev/"):
            raise InputError(f"{output}: a model's file name must end in .toml, which is how it is told from a log.")
        atomic.write_text(Path(output), model_file.model_text(model))
    return model


def _written(
    result: Result, config: Config, output: PathLike | None, templates: PathLike | None, csv: bool | None,
    markdown: bool | None,
) -> Result:  # fmt: skip
    if folder := output or config.output.path:
        from queuecast._rendering import report_files

        asked = {"templates": templates and os.fspath(templates), "csv": csv, "markdown": markdown}
        settings = config.output.model_copy(update=given(asked, asked))
        for name, text in report_files(result, settings).items():
            atomic.write_text(Path(folder) / name, text)
    return result


def _study(command: str, source: Any, config: Config, changes: list[Change]) -> Result:
    from queuecast.pipeline.study import study

    with opened(source, config, changes) as (read, workers):
        if not isinstance(read, Model):
            read, config, changes = as_studied(read, config, changes)
        elif config.anonymize:
            raise InputError("--anonymize is for logs. Fit the model with it, or rename the model's stations.")
        return study(read, config, command=command, workers=workers, asked=changes)
