"""Figures against load, servers or population."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ..core.errors import MethodError
from ..core.workers import Workers
from ..model.arrivals import Population
from ..model.change import Change
from ..results.decisions import Limit, Point, Scenario, Sweep
from ..results.metrics import Performance, Prediction
from ..results.traversal import Metrics
from ..validation.estimate import Estimate, estimate
from ..validation.methods.method import Method
from ..validation.methods.table import best_formula, method_named
from ..validation.solving import first_that_can
from ..validation.system import System
from ..validation.validator import Validator

_STEPS = 12
_MOST_LOAD = 100
_UNKNOWN_REACH = 3  # How far to look where no station's capacity is known.
_STATIONS_SWEPT = 3
_LARGE = 100  # Stations; each run of such a network takes a good part of a second.


def point(x: float, prediction: Performance, station: str | None = None) -> Point:
    """End to end, or at one station."""
    metrics: Metrics = prediction.stations[station] if station else prediction
    loads = {name: each.utilization for name, each in prediction.stations.items() if each.utilization is not None}
    busiest = station or max(loads, key=loads.__getitem__, default=None)
    scenario = prediction if isinstance(prediction, Scenario) else None
    return Point(
        x=x,
        overloaded=metrics.overloaded,
        beyond_log=bool(scenario and scenario.trust.beyond_log),
        throughput=metrics.throughput,
        response=metrics.response.mean,
        response_range=metrics.response.ranges.get("mean"),
        p95_response=metrics.response.p95,
        wait=metrics.wait.mean,
        wait_range=metrics.wait.ranges.get("mean"),
        p95_wait=metrics.wait.p95,
        bottleneck=busiest,
        utilization=loads.get(busiest or ""),
        objectives=scenario.objectives if scenario else (),
    )


def load_steps(system: System, saturated: Sequence[Limit]) -> list[float]:
    """Round multiples of today's load, from light to just past saturation, closer together near it."""
    first = next((limit for limit in saturated if limit.kind == "saturation"), None)
    saturation = first and first.load
    top = min(saturation or _UNKNOWN_REACH, _MOST_LOAD)
    station = system.model.stations[first.station] if first and first.station else None
    if system.closed or (station and station.loses_jobs):
        top, saturation = 2 * max(1, top), None  # Such a system slows down or sheds load, and meets no wall.
    if system.log and (test := system.log.summary.load_test):
        top = max(stage.users for stage in test.stages()) / system.model.populations[0].size
    rough = top / _STEPS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * unit for unit in (1, 2, 2.5, 5, 10) if power * unit >= rough)
    loads = [*(step * np.arange(1, math.ceil(top / step) + 1)), 0.5, 1]
    loads += [float(f"{top * share:.3g}") for share in (0.9, 0.96)] if saturation else []
    loads += [each for each in (1.25, 1.5, 2, 3) if each < min(top, 2 * step + 1)]
    return sorted({round(float(load), 6) for load in loads})


def against_load(estimates: Sequence[Estimate], loads: Sequence[float]) -> Sweep:
    points = tuple(point(load, each.scenario) for load, each in zip(loads, estimates, strict=True))
    return Sweep(axis="load", method=estimates[loads.index(1)].scenario.method, today=1, points=points)


def against_servers(validator: Validator, baseline: Prediction, workers: Workers) -> list[Sweep]:
    """For the stations at which jobs wait most."""
    system = validator.system
    sweeps, swept = [], _STATIONS_SWEPT if len(system.model.stations) <= _LARGE else 1
    for name in [name for name in by_delay(baseline) if has_count(system, name)][:swept]:
        today = baseline.stations[name]
        assert today.servers
        step = max(1, round(math.sqrt(today.servers) / 3))
        around = today.servers_needed or today.servers
        counts = sorted({today.servers, *(n for k in range(-3, 5) if (n := around + k * step) >= 1)})
        changes = [Change(servers={name: server_count(system, name, count)}) for count in counts]
        found = estimate(validator, changes, workers, quick=True)
        points = tuple(point(count, each.scenario, name) for count, each in zip(counts, found, strict=True))
        sweeps.append(Sweep(axis="servers", name=name, method=baseline.method, today=today.servers, points=points))
    return sweeps


def against_population(system: System, method: str, workers: Workers) -> list[Sweep]:
    test = system.log.summary.load_test if system.log else None
    tested = max(stage.users for stage in test.stages()) if test else None
    sweeps = [
        _population(system, each, method_named(method), tested, workers)
        for each in system.model.populations[:_STATIONS_SWEPT]
    ]
    return [*sweeps, test.sweep(system.model.populations[0].name)] if test else sweeps


def _population(
    system: System, population: Population, method: Method, tested: float | None, workers: Workers
) -> Sweep:
    name, size = population.name, population.size

    def sizes(knee: float | None) -> list[int]:
        top = 1.1 * tested if tested else 2 * max(size, min(knee or 0, 20 * size))
        steps = _STEPS if method.runs_jobs else 3 * _STEPS
        return sorted({size, *np.linspace(1, top, steps).round().astype(int).tolist()})

    def by_formula(counts: list[int]) -> Sweep | None:
        """The bounds and the knee come from a formula, whichever method gives the points."""
        largest = Change(population={name: counts[-1]})
        model = largest.apply(system.model)
        formula = method if method.population_sweep else best_formula(replace(system, model=model))
        if (
            not formula
            or not formula.population_sweep
            or not system.features_after(largest, model).keys() <= formula.supports
        ):
            return None
        try:
            return formula.population_sweep(system.model, name, counts)
        except MethodError:
            return None

    today = by_formula([size])
    sweep = today and by_formula(sizes(today.knee))
    if not sweep:
        blank = tuple(Point(x=count) for count in sizes(None))
        sweep = Sweep(axis="population", name=name, method=method.name, today=size, points=blank)
    if method.population_sweep:
        return sweep
    changes = (Change(population={name: round(each.x)}) for each in sweep.points)
    runs = workers.map(partial(first_that_can, system.brief(), methods=[method], quick=True), changes)
    points = (
        point(each.x, run.prediction.classes.get(name, run.prediction)).model_copy(
            update={"throughput_bounds": each.throughput_bounds, "response_bounds": each.response_bounds}
        )
        for each, run in zip(sweep.points, runs, strict=True)
    )
    return sweep.model_copy(update={"method": method.name, "points": tuple(points)})


def asked_for(changes: Sequence[Change], scenarios: Sequence[Scenario]) -> list[Sweep]:
    """Scenarios that differ in one number alone are a sweep of it."""
    axes: tuple[Literal["load", "servers", "population"], ...] = ("load", "servers", "population")
    for axis in axes if len(changes) > 2 else ():
        values = [getattr(change, axis) for change in changes]
        for name in values[0] if isinstance(values[0], dict) else [None]:
            xs = [value.get(name) if isinstance(value, dict) else value for value in values]
            if len(set(xs)) == len(xs) and all(isinstance(x, int | float) for x in xs):
                station = name if axis == "servers" else None
                points = tuple(point(x, each, station) for x, each in zip(xs, scenarios, strict=True))  # type: ignore[arg-type]
                return [Sweep(axis=axis, name=name, method=scenarios[0].method, points=points)]
    return []


def by_delay(prediction: Prediction) -> list[str]:
    """The stations that are visited: the overloaded first, then by the waiting that they add to a job."""

    def delay(name: str) -> tuple[bool, float, float]:
        each = prediction.stations[name]
        waited = each.wait.mean if each.wait.mean is not None else each.response.mean
        return each.overloaded, (each.visits_per_job or 0) * (waited or 0), each.utilization or 0

    return sorted((name for name, each in prediction.stations.items() if each.visits_per_job), key=delay, reverse=True)


def has_count(system: System, name: str) -> bool:
    """Whether the station has a number of servers to add to."""
    station = system.model.stations[name]
    return station.servers is not None and not station.rates


def server_count(system: System, name: str, count: int) -> int | str:
    """How a scenario spells this many servers. Under a schedule it is the peak, and every shift moves with it."""
    station = system.model.stations[name]
    return f"{count - (station.servers or 0):+d}" if station.schedule else count
