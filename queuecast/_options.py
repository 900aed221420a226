"""The keyword options that the functions share, and how they override a config."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, TypedDict

from queuecast._dotted_keys import tables
from queuecast.pipeline.config import Config, read_config
from queuecast.pipeline.core.documents import Table, validate
from queuecast.pipeline.core.errors import InputError, suggest
from queuecast.pipeline.ingest.spec import InputSpec
from queuecast.pipeline.model.change import Change, StationChange
from queuecast.pipeline.model.facts import StationFacts
from queuecast.pipeline.model.setup import overlaid

PathLike = str | os.PathLike[str]
_MOST_SCENARIOS = 200


class Options(TypedDict, total=False):
    """Each stands for the flag of the same name, and overrides the config."""

    config: PathLike | Mapping[str, Any] | None  # A file, or its tables.
    columns: Mapping[str, Any] | None
    format: str | None
    product: str | None
    rows_key: str | None
    decimal: str | None
    timezone: str | None
    time_format: str | None
    log_format: str | None
    sampling: float | str | None
    current_servers: Mapping[str, int | str] | None
    current: Mapping[str, Any] | None  # By "NAME.KEY", or as a table of keys for each name.
    cpu: PathLike | Mapping[str, PathLike] | None  # By station, where there are several.
    cores: float | Mapping[str, float] | None
    since: str | date | None
    until: str | date | None
    hours: str | None
    weekdays: str | None
    exclude: Sequence[str] | None
    objectives: str | Sequence[str | Mapping[str, Any]] | None
    method: str | None
    seed: int | None
    title: str | None
    load_unit: str | None
    anonymize: bool | None
    growth: float | str | None


class Changes(TypedDict, total=False):
    """The change asked about. A list in place of a number is a sweep."""

    load: float | Sequence[float] | Mapping[str, float | Sequence[float]] | None
    servers: Mapping[str, int | str | Sequence[int | str]] | None
    speed: Mapping[str, float | Sequence[float]] | None
    population: Mapping[str, int | Sequence[int]] | None
    set: Mapping[str, Any] | None  # As `current` is given. A list is a value here, and no sweep.


class Question(Options, Changes, total=False):
    pass


def given(options: Mapping[str, Any], allowed: Iterable[str]) -> dict[str, Any]:
    """The options that have a value. A misspelt one is refused as Python would refuse it."""
    if unknown := options.keys() - set(allowed):
        name = min(unknown)
        raise TypeError(f'There is no option "{name}". {suggest(name, allowed)}')
    return {name: value for name, value in options.items() if value is not None and not _is_empty(value)}


def _is_empty(value: object) -> bool:
    return isinstance(value, list | tuple | dict) and not value


def override(table: Any, kind: type[Table], values: Mapping[str, Any]) -> Any:
    """`table` with these keys replaced, each checked as if it were a flag."""
    for key, value in values.items():
        flag = {"columns": "column", "objectives": "objective"}.get(key, key.replace("_", "-"))
        try:
            checked = getattr(validate(kind, {key: value}, f"--{flag}"), key)
        except InputError as error:
            raise InputError(str(error).replace(f"--{flag}, {key}", f"--{flag}", 1)) from None
        table = table.model_copy(update={key: getattr(table, key) | checked if isinstance(checked, dict) else checked})
    return table


def configured(options: Mapping[str, Any], paths: Sequence[str]) -> Config:
    """The config with the options applied. Logs named here replace the paths of its input."""

    def chosen(*keys: str) -> dict[str, Any]:
        return {key: options[key] for key in keys if key in options}

    source = options.get("config", {})
    config = validate(Config, source, "The config") if isinstance(source, Mapping) else read_config(Path(source))
    top = chosen("objectives", "method", "seed", "title", "load_unit", "timezone", "anonymize")
    if isinstance(top.get("objectives"), str):
        top["objectives"] = [top["objectives"]]
    config = override(config, Config, top)

    inputs = config.inputs or (InputSpec(),)
    if paths:
        if len(inputs) > 1:
            raise InputError(
                "The config has several [[inputs]], so it is unclear how to read these logs. List them there."
            )
        inputs = (inputs[0].model_copy(update={"paths": tuple(paths)}),)
    reading = chosen(
        "columns", "format", "product", "rows_key", "decimal", "timezone", "time_format", "log_format", "sampling"
    )
    stations = dict(config.stations)
    servers = options.get("current_servers", {})
    for name, count in (servers if isinstance(servers, Mapping) else {"": servers}).items():
        stated = validate(StationFacts, {"servers": count}, f"--current-servers {name}={count}")
        stations[name] = stations.get(name, stated).model_copy(update={"servers": stated.servers, "schedule": None})
    for key in ("cpu", "cores"):
        said = options.get(key, {})
        for name, value in (said if isinstance(said, Mapping) else {"": said}).items():
            stated = validate(StationFacts, {key: os.fspath(value) if key == "cpu" else value}, f"--{key}")
            stations[name] = stations.get(name, stated).model_copy(update={key: getattr(stated, key)})
    stations = _with_facts(stations, options.get("current", {}), "--current")
    return config.model_copy(  # type: ignore[no-any-return]
        update={
            "inputs": tuple(override(spec, InputSpec, reading) for spec in inputs),
            "stations": stations,
            "period": override(
                config.period, type(config.period), chosen("since", "until", "hours", "weekdays", "exclude")
            ),
            "forecast": override(config.forecast, type(config.forecast), chosen("growth")),
        }
    )


def with_current(config: Config, current: Mapping[str, Any], flag: str) -> Config:
    """The config with more facts, which a flag such as --current gave."""
    return config.model_copy(update={"stations": _with_facts(config.stations, current, flag)})


def _with_facts(known: Mapping[str, StationFacts], current: Mapping[str, Any], flag: str) -> dict[str, StationFacts]:
    stations = dict(known)
    for name, stated in tables(current, StationFacts, flag).items():
        written = stations[name].written() if name in stations else {}
        if "servers" in stated.model_fields_set:
            written.pop("schedule", None)
        keys = {key: overlaid(written.get(key), value) for key, value in stated.written().items()}
        stations[name] = StationFacts.model_construct(**written | keys)
    return stations


def changes_in(options: Mapping[str, Any]) -> list[Change]:
    """One change, or with sweeps one for each combination of their values."""
    axes: list[list[tuple[str, str | None, Any]]] = []
    stations = tables(options.get("set", {}), StationChange, "--set")
    for key in (key for key in Changes.__annotations__ if key != "set"):
        value = options.get(key, {})
        for name, own in value.items() if isinstance(value, Mapping) else [(None, value)]:
            values = own if isinstance(own, Iterable) and not isinstance(own, str) else [own]
            axes.append([(key, name, each) for each in itertools.islice(values, _MOST_SCENARIOS + 1)])
    combinations = list(itertools.islice(itertools.product(*axes), _MOST_SCENARIOS + 1)) if axes or stations else []
    if len(combinations) > _MOST_SCENARIOS:
        raise InputError(f"That sweep has more than {_MOST_SCENARIOS} scenarios. Take larger steps.")
    changes = []
    for combination in combinations:
        change = Change(stations=stations) if stations else Change()
        for key, name, value in combination:
            if key == "load" and name is not None and change.load == 1:
                change = change.model_copy(update={"load": {}})
            change = override(change, Change, {key: value if name is None else {name: value}})
        changes.append(change)
    return changes
