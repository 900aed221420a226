"""What the store remembers of each run, and how the latest stands to those before it."""

import json
from datetime import UTC, datetime
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from ..core import wording
from ..core.units import DAY, NS, WEEK
from ..results.document import Result
from ..results.history import ForecastOutcome, History, PastRun, WhatIfOutcome
from ..results.lookup import first_limit
from ..results.metrics import Number
from . import whatifs
from .marks import digest

FOLDER = "history"
_RECENT_RUNS = 48  # Of those before them, each day's last is remembered,
_RUNS = 1000  # up to this many in all.
_EXPECTING = _RECENT_RUNS + 90  # The last runs, whose what-ifs are remembered.
_FORECASTS_SHOWN = 12
_NOTABLE_RATIO = 0.1
_NOTABLE_UTILIZATION = 0.05
_STATIONS_TOLD = 5


class Load(BaseModel):
    servers: int | None = None
    utilization: Number = None


class Summary(BaseModel):
    name: Annotated[str, Field(pattern=r"^\d+T\d{6}Z-[0-9a-f]{8}$")]  # Of its files under FOLDER.
    run: PastRun
    objectives: dict[str, bool | None] = Field(default_factory=dict)
    stations: dict[str, Load] = Field(default_factory=dict)  # Kept for the last two runs only.
    forecast: list[tuple[float, float, float, float]] = Field(default_factory=list)  # Time; throughput, low, high.
    expected: list[whatifs.Expectation] = Field(default_factory=list)
    outcomes: list[WhatIfOutcome] = Field(default_factory=list)  # All so far. Kept for the last run only.


def summarise(result: Result, mappings: list[str]) -> Summary:
    """Its name stands for the rows and the settings, so that a run repeated on the same ones takes its own place."""
    if not (result.input and result.measured and result.period and result.provenance):
        raise TypeError("Only the study of a log can be summarised.")
    settings = {key: value for key, value in result.provenance.settings.items() if key not in ("inputs", "store")}
    identity = json.dumps([result.input.rows_used, result.period.start, mappings, settings], sort_keys=True)
    name = f"{datetime.fromtimestamp(result.period.end, UTC):%Y%m%dT%H%M%SZ}-{digest(identity.encode())[:8]}"
    verdicts = {check.met for check in result.objectives}
    first = first_limit(result)
    run = PastRun(
        end=result.period.end,
        throughput=result.measured.throughput,
        response=result.measured.response.mean,
        headroom=first.load if first else None,
        bottleneck=first.station if first else None,
        objectives_met=False if False in verdicts else True if verdicts == {True} else None,
        report=f"{FOLDER}/{name}.html",
    )
    forecast = []
    if (outlook := result.forecast) and (today := run.throughput):
        points = zip(outlook.times, outlook.load, outlook.low, outlook.high, strict=True)
        forecast = [(time, a * today, b * today, c * today) for time, a, b, c in points if a and b and c]
    return Summary(
        name=name,
        run=run,
        objectives={check.objective: check.met for check in result.objectives},
        stations={n: Load(servers=s.servers, utilization=s.utilization) for n, s in result.measured.stations.items()},
        forecast=forecast[::4],
        expected=whatifs.expectations(result),
    )


def with_outcomes(latest: Summary, earlier: list[Summary], result: Result) -> Summary:
    known, expected = earlier[-1].outcomes if earlier else [], ((each.run.end, each.expected) for each in earlier)
    return latest.model_copy(update={"outcomes": whatifs.outcomes(known, expected, result)})


def with_run(earlier: list[Summary], latest: Summary, horizon: int | None) -> list[Summary]:
    """The runs to remember. One whose records have expired keeps its figures but not its report."""
    runs = [*(each for each in earlier if each.name != latest.name), latest]
    old = {each.run.end // DAY: each for each in runs[:-_RECENT_RUNS]}
    runs = [*old.values(), *runs[-_RECENT_RUNS:]][-_RUNS:]
    runs[:-_EXPECTING] = (each.model_copy(update={"expected": []}) for each in runs[:-_EXPECTING])
    runs[:-1] = (each.model_copy(update={"outcomes": []}) for each in runs[:-1])

    def aged(each: Summary) -> Summary:
        expired = horizon is not None and each.run.end * NS < horizon
        return each.model_copy(update={"run": each.run.model_copy(update={"report": None})}) if expired else each

    return [*(aged(each).model_copy(update={"stations": {}}) for each in runs[:-2]), *map(aged, runs[-2:-1]), latest]


def nameless(summary: Summary) -> Summary:
    run = summary.run.model_copy(update={"bottleneck": None})
    return summary.model_copy(update={"run": run, "objectives": {}, "stations": {}, "expected": [], "outcomes": []})


def history(runs: list[Summary], result: Result, *, stale: bool) -> History:
    outcomes = [outcome for each in runs[:-1] if (outcome := _outcome(each, result))]
    spread = np.unique(np.linspace(0, len(outcomes) - 1, min(len(outcomes), _FORECASTS_SHOWN)).round().astype(int))
    return History(
        runs=tuple(each.run for each in runs),
        changes=tuple(_changes(*runs[-2:])) if len(runs) > 1 else (),
        forecasts=tuple(outcomes[index] for index in spread),
        whatifs=tuple(runs[-1].outcomes),
        stale=stale,
    )


def _changes(before: Summary, now: Summary) -> list[str]:
    verdicts = {True: "met", False: "missed", None: "not judged"}
    told = [
        f'"{objective}" is now {verdicts[met]}; it was {verdicts[before.objectives[objective]]}.'
        for objective, met in now.objectives.items()
        if before.objectives.get(objective, met) != met
    ]
    for subject, old, new, show in (
        ("Throughput", before.run.throughput, now.run.throughput, partial(wording.rate, like=now.run.throughput)),
        ("Mean response", before.run.response, now.run.response, wording.duration),
        ("Headroom", before.run.headroom, now.run.headroom, lambda load: f"{wording.factor(load)}× the load"),
    ):
        if old is not None and new is not None and abs(new - old) > _NOTABLE_RATIO * old:
            told.append(f"{subject} {'rose' if new > old else 'fell'} from {show(old)} to {show(new)}.")
    if before.run.bottleneck and now.run.bottleneck and before.run.bottleneck != now.run.bottleneck:
        told.append(f"The first limit moved from {before.run.bottleneck} to {now.run.bottleneck}.")
    stations = _station_changes(before.stations, now.stations) if before.stations else []
    told += stations[:_STATIONS_TOLD]
    if (more := len(stations) - _STATIONS_TOLD) > 0:
        told.append(f"Stations changed in {wording.counted(more, 'more way')}.")
    return told or ["Little has changed since the last run."]


def _station_changes(before: dict[str, Load], now: dict[str, Load]) -> list[str]:
    told = [f"{name} is no longer in the log." for name in before if name not in now]
    told += [f"{name} is new in the log." for name in now if name not in before]
    both = [(name, before[name], new) for name, new in now.items() if name in before]
    for name, old, new in sorted(both, key=lambda each: -(each[2].utilization or 0)):
        if old.servers and new.servers and old.servers != new.servers:
            told.append(f"The servers of {name} went from {old.servers} to {new.servers}.")
        was, busy = old.utilization, new.utilization
        if was is not None and busy is not None and abs(busy - was) >= _NOTABLE_UTILIZATION:
            told.append(f"The utilization of {name} went from {wording.percent(was)} to {wording.percent(busy)}.")
    return told


def _outcome(earlier: Summary, result: Result) -> ForecastOutcome | None:
    """Over the part of this run's period that came after the forecast, in whole weeks or else whole days."""
    assert result.period
    made, end = earlier.run.end, result.period.end
    ahead = end - max(made, result.period.start)
    # Periods end with a visit, not on the hour, so a day may fall a little short.
    cycle = next((cycle for cycle in (WEEK, DAY) if ahead >= 0.98 * cycle), None)
    if not earlier.forecast or end > earlier.forecast[-1][0] or (cycle is None and made > result.period.start):
        return None
    begin = end - (min(ahead, (ahead / cycle + 0.02) // 1 * cycle) if cycle else ahead)
    times, *curves = np.array(earlier.forecast).T
    predicted, low, high = (float(np.exp(np.interp((begin + end) / 2, times, np.log(curve)))) for curve in curves)
    measured = _throughput_since(result, begin)
    return ForecastOutcome(made=made, predicted=predicted, range=(low, high) if low < high else None, measured=measured)


def _throughput_since(result: Result, begin: float) -> float | None:
    assert result.period
    assert result.measured
    whole = result.measured.throughput
    if whole is None or begin <= result.period.start:
        return whole
    if not (timeline := result.timeline):
        return None
    rates = np.array(timeline.jobs.arrival_rate, dtype=float)
    late = np.clip((np.array(timeline.starts) + timeline.width - begin) / timeline.width, 0, 1) * ~np.isnan(rates)
    if not late.any() or not np.nansum(rates):
        return None
    return whole * float(np.nansum(rates * late) / late.sum() / np.nanmean(rates))
