"""The record of how what-ifs turned out: a run notes its predictions, and a later one sees one come about."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel

from ..results import lookup
from ..results.comparison import Metric, Score
from ..results.decisions import Scenario
from ..results.document import Result
from ..results.history import WhatIfOutcome
from ..results.metrics import Number, Range

_SHOWN_BY_FIGURES = {"load", "servers", "speed", "population"}  # A change of any other key cannot be recognised.
_MOST_SCENARIOS, _MOST_STATIONS, _MOST_OUTCOMES = 8, 5, 20
_NEAR = 0.1  # A rate or a service time this close to a scenario's is that scenario's. A judgement.
_EARLY = 0.1  # Of a period, the share that may lie before the prediction was made.


class State(BaseModel):
    """What a what-if may change at a station."""

    servers: int | None = None
    rate: Number = None
    service: Number = None


class Expectation(BaseModel):
    name: str
    change: dict[str, Any]
    metric: Metric
    predicted: Number = None
    range: Range | None = None
    overloaded: bool = False
    stations: dict[str, tuple[State, State]]  # As each was, and as it would be.


def _state(scenario: Scenario, name: str) -> State:
    each = scenario.stations[name]
    return State(servers=each.servers, rate=each.arrival_rate, service=each.service.mean)


def expectations(result: Result) -> list[Expectation]:
    """At the stations that each scenario names, and at the busiest."""
    found, today = [], result.baseline
    metric: Metric = "response" if lookup.today(result).wait.mean is None else "wait"
    for scenario in result.scenarios[1:]:
        stat, change = getattr(scenario, metric), scenario.change
        if not change.keys() <= _SHOWN_BY_FIGURES or (stat.mean is None and not scenario.overloaded):
            continue
        named = {*change.get("servers", ()), *change.get("speed", ())}
        names = [name for name, each in today.stations.items() if {name, each.pool} & named]
        states = {
            name: (_state(today, name), _state(scenario, name))
            for name in names + lookup.ranked(today)[:_MOST_STATIONS]
        }
        if not all(_is_like(would, was, was) for was, would in states.values()):
            figures = {"predicted": stat.mean, "range": stat.ranges.get("mean"), "overloaded": scenario.overloaded}
            found.append(Expectation(name=scenario.name, change=change, metric=metric, stations=states, **figures))
    return found[-_MOST_SCENARIOS:]


def _is_like(now: State, would: State, was: State) -> bool:
    """Near what was expected, and wherever that was a real step, nearer to it than to what had been."""

    def near(figure: Number, expected: Number, earlier: Number) -> bool:
        if not (figure and expected and earlier):
            return True
        off, step = abs(math.log(figure / expected)), abs(math.log(expected / earlier))
        return off <= _NEAR and (step <= _NEAR or off < abs(math.log(figure / earlier)))

    return (
        now.servers == would.servers
        and near(now.rate, would.rate, was.rate)
        and near(now.service, would.service, was.service)
    )


def _came_about(expected: Expectation, today: Scenario) -> bool:
    return all(
        name in today.stations and _is_like(_state(today, name), would, was)
        for name, (was, would) in expected.stations.items()
    )


def outcomes(
    known: Sequence[WhatIfOutcome], earlier: Iterable[tuple[float, Sequence[Expectation]]], result: Result
) -> list[WhatIfOutcome]:
    """Those known, and the what-ifs that this run's system now matches. `earlier` are by the time made, oldest first.

    Each is judged once, by the last prediction of it that was made before the period that shows it.
    """
    assert result.period
    assert result.measured
    found, today, regime = list(known), result.baseline, result.comparison
    period = regime.periods[1] if regime else result.period
    if not regime and any(each.kind in ("regime", "outage") for each in result.discoveries):
        return found  # What was measured is not of today's system alone.
    for made, expected in reversed(list(earlier)):
        if made > period.start + _EARLY * (period.end - period.start):
            continue
        for each in expected:
            judged = any(old.change == each.change and old.seen >= made for old in found)
            if judged or (regime and regime.metric != each.metric) or not _came_about(each, today):
                continue
            measured = regime.score.measured if regime else getattr(result.measured, each.metric).mean
            score = Score.of(each.predicted, each.range, measured, overloaded=each.overloaded)
            found.append(
                WhatIfOutcome(
                    name=each.name, change=each.change, made=made, seen=period.end, metric=each.metric, score=score
                )
            )
    return found[-_MOST_OUTCOMES:]
