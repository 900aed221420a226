"""Logs that have stopped arriving. Silence must not pass for an idle system that meets every objective."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ..config import Config
from ..core import wording
from ..core.units import HOUR
from ..model.objective import Objective
from ..results import notices
from ..results.decisions import Check
from ..results.document import Result
from ..visits.table import Log
from .manifest import Manifest
from .parts import Part

_RHYTHM_HOURS = 28 * 24
_MISSED_VISITS = 30  # A silence counts once it would have held this many at the usual rate.


@dataclass(frozen=True)
class Absent:
    """The stations and classes that earlier runs reported on, and that this window lacks."""

    stations: set[str] = field(default_factory=set)
    classes: set[str] = field(default_factory=set)

    @staticmethod
    def of(log: Log, manifest: Manifest) -> "Absent":
        absent = Absent(set(manifest.stations), set(manifest.classes))
        for piece in reversed(log.pieces):
            if absent.stations or absent.classes:
                table = piece.load()
                for names, column in ((absent.stations, "station"), (absent.classes, "class")):
                    names.difference_update(table[column].unique().cast(pl.String) if column in table else ())
        return absent

    def concerns(self, objective: Objective) -> bool:
        return objective.station in self.stations or objective.job_class in self.classes

    def left_out_of(self, config: Config) -> Config:
        """Naming one of them is no misspelling, so the rest of the study goes on without it."""
        return config.model_copy(
            update={
                "objectives": tuple(each for each in config.objectives if not self.concerns(each)),
                "stations": {name: facts for name, facts in config.stations.items() if name not in self.stations},
                "scenarios": tuple(each for each in config.scenarios if not self._is_named_in(each.spelled())),
            }
        )

    def _is_named_in(self, change: dict[str, object]) -> bool:
        tables = (part for part in change.values() if isinstance(part, dict))
        return any(not self.stations.isdisjoint(table) or not self.classes.isdisjoint(table) for table in tables)


@dataclass(frozen=True)
class Ending:
    """How one input's log ends."""

    time: float  # Of the last credible visit's end.
    parts: list[Part]


def judged(result: Result, config: Config, inputs: Sequence[Ending], absent: Absent, now: float) -> tuple[Result, bool]:
    """The result with its warnings and its objectives allowing for silence, and whether the logs have stopped.

    With `stale_after` exceeded, no verdict stands on what has stopped.
    """
    assert config.store
    limit, warnings = config.store.stale_after, []

    def when(seconds: float) -> str:
        return f"{wording.moment(seconds, config.zone)} ({config.zone})"

    stopped = [each.time for each in inputs if now - each.time > (limit or _usual_silence(each.parts))]
    if stopped:
        subject = "The logs have" if len(stopped) == len(inputs) else "The logs of one input have"
        reason = f"over {wording.duration(limit)} ago" if limit else "longer ago than any pause in them explains"
        warnings.append(notices.STALE(logs=subject, end=when(max(stopped)), age=reason))
    silent = _silent_stations(result)
    for name, since in silent.items():
        warnings.append(notices.STATION_SILENT(station=name, since=when(since)))
    if gone := sorted(absent.stations & {*config.stations, *(each.station for each in config.objectives)}):
        warnings.append(notices.STATION_ABSENT(stations=", ".join(gone)))
    if lost := len(config.scenarios) - len(absent.left_out_of(config).scenarios):
        warnings.append(notices.SCENARIO_LEFT_OUT(count=lost))

    overdue = {name for name, since in silent.items() if limit and now - since > limit}
    studied, checks = iter(result.objectives), []
    for objective in config.objectives:
        check = _unjudged(objective) if absent.concerns(objective) else next(studied)
        if limit and (
            len(stopped) == len(inputs) or objective.station in overdue or (stopped and not objective.station)
        ):
            check = check.model_copy(update={"met": None, "note": "The logs are older than `stale_after` allows."})
        checks.append(check)
    update = {"warnings": (*warnings, *result.warnings), "objectives": tuple(checks)}
    return result.model_copy(update=update), bool(stopped)


def _unjudged(objective: Objective) -> Check:
    return objective.check(None, "The window has no visits to judge it by.")


def _usual_silence(parts: list[Part]) -> float:
    """Twice the longest step between the hours that have visits, over the log's last four weeks."""
    hours = np.unique([part.day * 24 + hour for part in parts for hour in range(24) if part.hours >> hour & 1])
    steps = np.diff(hours)[hours[1:] > hours[-1] - _RHYTHM_HOURS]
    return float(2 * HOUR * steps.max(initial=1))


def _silent_stations(result: Result) -> dict[str, float]:
    """Those that fell silent while others went on, for twice as long as they ever had, with the time since when."""
    if not (timeline := result.timeline):
        return {}
    silent = {}
    for name, series in timeline.stations.items():
        rates = np.array(series.arrival_rate, dtype=float)
        starts, rates = np.array(timeline.starts)[~np.isnan(rates)], rates[~np.isnan(rates)]
        if len(busy := np.flatnonzero(rates)):
            windows = len(rates) - 1 - busy[-1]
            missed = windows * timeline.width * rates[: busy[-1] + 1].mean()
            if windows >= 2 * np.diff(busy, prepend=-1).max() and missed >= _MISSED_VISITS:
                silent[name] = float(starts[busy[-1] + 1])
    return silent
