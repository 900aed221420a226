"""Reading CPU use: a saved Prometheus range query, or a table of times and use."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.units import NS
from ..visits.usage import Usage
from .io import archives
from .io.files import list_files, open_file
from .ledger import Ledger
from .reading import read_records
from .spec import ROLES, InputSpec

_MOST_BYTES = 256 << 20
_MOST_SERIES = 2000
_MOST_COLUMNS = 64
_NUMBER = r"^\s*(-?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?)\s*(?:%|m)?\s*$"
_RESTING = ("idle", "iowait", "steal", "guest", "guest_nice")  # Modes of the node exporter. Guests are within "user".
_RESTING_COLUMN = re.compile(rf"(?i)(?<![a-z])({'|'.join(_RESTING)})(?![a-z])")
_MODE_COLUMN = re.compile(r"(?i)(?<![a-z])(user|usr|system|sys|nice|irq|softirq|soft)(?![a-z])")
_OVER = 1.25  # Use may seem this far above the cores, through jitter in the times of scrapes. A judgement.
_WORDS = {
    "seconds": "a counter of CPU seconds",
    "cores": "cores in use",
    "millicores": "thousandths of a core",
    "share": "a share of all the cores",
    "percent": "percent of all the cores",
    "percent_of_core": "percent of one core",
}
_QUERY = "Save the answer of /api/v1/query_range, with start, end and step"


@dataclass(frozen=True)
class _Series:
    name: str  # Of the metric or the column, and any unit that its cells carry.
    labels: tuple[tuple[str, str], ...]
    times: Ints
    values: Floats


def read_usage(path: str, cores: float, unit: str | None, zone: str) -> Usage:
    """`path` may name several files, such as one for each day. Without a `unit`, names and sizes tell it."""
    parts = [each for file in list_files([path]) for each in _read(file.path, zone)]
    series, missing = _joined(parts), sum(int(np.count_nonzero(~np.isfinite(each.values))) for each in parts)
    if not series:
        raise InputError(f"{path} has no CPU use at two times or more. Check the query and its period.")
    if any((each.values < 0).any() for each in series):
        raise InputError(f"{path} has CPU use below 0. Give a counter of CPU seconds, or its rate.")
    times = np.unique(np.concatenate([each.times for each in series]))
    unit = unit or _unit(series, times, cores)
    there = {_instance(each): (times >= each.times[0]) & (times <= each.times[-1]) for each in series}
    instances = max(1, round(float(np.median(np.sum(list(there.values()), axis=0)))))  # A deploy has more for a while.
    if unit == "seconds":
        values = np.sum([np.interp(times - times[0], each.times - times[0], _risen(each)) for each in series], axis=0)
        typical = values[-1] * NS / (times[-1] - times[0])
    else:
        whole = cores / instances
        scale = {"cores": 1, "millicores": 1e-3, "share": whole, "percent": whole / 100, "percent_of_core": 0.01}[unit]
        typical = np.median(values := _total(series, times) * scale)
    if typical > _OVER * cores:
        raise InputError(
            f"{path}: read as {_WORDS[unit]}, it shows {typical:.3g} cores in use, and there are only {cores:g}. "
            f"Check --cores, which counts those of all instances, or state the station's cpu_unit: {', '.join(_WORDS)}."
        )
    return Usage(path, times, values, unit == "seconds", instances, _WORDS[unit], missing)


def _instance(series: _Series) -> object:
    labels = dict(series.labels)
    return labels.get("pod") or labels.get("instance") or tuple(labels[key] for key in labels.keys() - {"cpu", "mode"})


def _total(series: list[_Series], times: Ints) -> Floats:
    return np.asarray(np.sum([np.interp(times - times[0], s.times - times[0], s.values, 0, 0) for s in series], axis=0))


def _risen(series: _Series) -> Floats:
    """A counter that falls has started again from 0."""
    steps = np.diff(series.values)
    return np.append(0, np.cumsum(np.where(steps < 0, series.values[1:], steps)))


def _unit(series: list[_Series], times: Ints, cores: float) -> str:
    name = " ".join(each.name for each in series).lower()
    steps = np.concatenate([np.diff(each.values) for each in series])
    rises = np.mean(steps < 0) <= 0.1 and np.mean(steps > 0) > 0.1 and len(steps) > 2
    if re.search(r"_total\b(?!\W*[:{\[])", name) and "rate" not in name:
        return "seconds"
    if re.search(r"milli|mcore|\(m\)", name):
        return "millicores"
    percent, share = (
        re.search(r"%|percent|pct", name),
        re.search(r"util|share|ratio|fraction|\b(process|system)_cpu_usage\b", name),
    )
    if rises and not (percent or share or re.search("rate|cores", name)):
        return "seconds"
    highest, total = max(each.values.max() for each in series), np.quantile(_total(series, times), 0.9)
    if percent or (highest > _OVER if share else total > _OVER * cores):
        return "percent" if highest <= 100.5 else "percent_of_core" if total <= 100 * _OVER * cores else "millicores"
    return "share" if share else "cores"


def _joined(series: list[_Series]) -> list[_Series]:
    """The parts of each series as one, in order of time, without gaps or repeats."""
    parts: dict[tuple[str, tuple[tuple[str, str], ...]], list[_Series]] = {}
    for each in series:
        parts.setdefault((each.name, each.labels), []).append(each)
    found = []
    for (name, labels), own in parts.items():
        times, values = (np.concatenate([getattr(each, key) for each in own]) for key in ("times", "values"))
        times, first = np.unique(times[known := np.isfinite(values)], return_index=True)
        if len(times) > 1:
            found.append(_Series(name, labels, times, values[known][first]))
    return found


def _read(path: str, zone: str) -> list[_Series]:
    with open_file(path) as stream:
        data = next((member.read(_MOST_BYTES) for member in archives.members(path, stream, None)), b"")
    if not re.search(rb'"(resultType|errorType|metric)"', data[:4096].replace(b"\0", b"")):
        return _of_table(path, zone)
    try:
        series = _of_query(path, json.loads(data))
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a whole answer from Prometheus. {_QUERY}.") from None
    if len(series) > _MOST_SERIES:
        raise InputError(f"{path} has {len(series):,} series. Add them up with sum by (instance) in the query.")
    # cAdvisor counts a pod once as a whole, and again by container.
    series = [each for each in series if dict(each.labels).get("container", "POD") not in ("", "POD")] or series
    working = [each for each in series if dict(each.labels).get("mode") not in _RESTING]
    if series and not working:
        raise InputError(f'{path} counts idle time. Query the other modes, with {{mode!="idle"}}.')
    return working


def _of_query(path: str, answer: Any) -> list[_Series]:
    if isinstance(answer, dict) and answer.get("status") == "error":
        raise InputError(f"{path} holds an error from Prometheus: {answer.get('error')!s:.200}. Mend the query.")
    result = answer if isinstance(answer, list) else answer.get("data", answer)["result"]
    if any("value" in each for each in result):
        raise InputError(f"{path} holds one instant. {_QUERY}.")
    found = []
    for each in result:
        labels, points = dict(each["metric"]), np.array(each["values"], float).reshape(-1, 2)
        if not (np.abs(points[:, 0]) < 9e9).all():
            raise ValueError(points)
        name, times = str(labels.pop("__name__", "")), np.rint(points[:, 0] * 1000).astype(np.int64) * (NS // 1000)
        found.append(
            _Series(name, tuple(sorted((key, str(text)) for key, text in labels.items())), times, points[:, 1])
        )
    return found


def _of_table(path: str, zone: str) -> list[_Series]:
    """A column for each instance, or a column that names it. The logs' reader knows the ways of saved tables."""

    def rows(ledger: Ledger, **columns: object) -> list[pl.DataFrame]:
        spec = InputSpec.model_validate({"columns": dict.fromkeys(ROLES, "") | columns, "timezone": zone})
        with open_file(path) as stream:
            return list(read_records(path, stream, spec.model_copy(update={"product": "none"}), ledger))

    with suppress(InputError):  # With no role it cannot be read, but its columns are then known.
        rows(first := Ledger())
    reading = first.files[path]
    cells = {name: [cell for row in reading.sample if (cell := row.get(name))] for name in reading.columns}
    time = next((name for name in cells if re.search(r"(?i)time(?!s?\W*\()(stamp)?\b|date|^ts$", name)), None)
    time = time or next(iter(cells), None)
    numbers = [name for name, own in cells.items() if name != time and any(re.match(_NUMBER, each) for each in own)]
    numbers = [name for name in numbers if "cpu" in name.lower()] or numbers
    numbers = [name for name in numbers if not _RESTING_COLUMN.search(name)]
    numbers = [name for name in numbers if not _MODE_COLUMN.search(name)] or numbers  # A total holds the modes.
    if not 0 < len(numbers) <= _MOST_COLUMNS:
        raise InputError(
            f"{path} is neither a Prometheus range query nor a table of CPU use. Give a CSV with a header, a column "
            f"of times, and a column of use for each of up to {_MOST_COLUMNS} instances."
        )
    label = next((name for name in cells if re.search(r"(?i)instance|pod|host", name) and name not in numbers), "")
    found = []
    for name in numbers:
        ledger, use = Ledger(), {"name": name, "pattern": _NUMBER}
        table = pl.concat(rows(ledger, arrival=time, priority=use, server=label), how="diagonal")
        ledger.require_readable(0.01)
        suffix = {"%": "%", "m": "(m)"}.get(cells[name][0][-1], "")
        for own in table.partition_by("server") if "server" in table else [table]:
            if own["arrival"].n_unique() < own.drop_nulls("priority").n_unique(["arrival", "priority"]):
                raise InputError(f'{path} has several values of "{name}" at one time. Add a column named "instance".')
            labels = (("instance", f"{_MODE_COLUMN.sub('', name)} {own['server'][0] if 'server' in own else ''}"),)
            found.append(_Series(f"{name} {suffix}", labels, own["arrival"].to_numpy(), own["priority"].to_numpy()))
    return found
