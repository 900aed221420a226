"""Figures against load, servers or population."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from ..core.errors import MethodError
from ..core.workers import Workers
from ..model.arrivals import Population
from ..model.chains import chains, holding_times
from ..model.change import Change
from ..model.network import Model
from ..results import lookup
from ..results.decisions import TOLERABLE_LOSS, Limit, Point, Scenario, Sweep
from ..results.metrics import Performance, Prediction
from ..results.traversal import Metrics
from ..validation.estimate import Estimate, estimate
from ..validation.methods.method import Method
from ..validation.methods.table import best_formula, method_named
from ..validation.solving import first_that_can
from ..validation.system import System
from ..validation.validator import Validator
from .pools import ServerPool, server_pools

_STEPS = 12
_LOAD_STEPS = 13  # At most. Each is a run or three.
_AT_A_TIME = 2
_NEAR = 0.92  # Above this share of a load that overloads, no step is added.
# Judgements, as shares of a chart: a flat stretch counts as rising this much, and a smaller box needs no step in it.
_LEAST_RISE, _LEAST_AREA = 0.01, 0.002
_MOST_LOAD = 100
_UNKNOWN_REACH = 3  # How far to look where no station's capacity is known.
_STATIONS_SWEPT = 3
_LARGE = 100  # Stations; each run of such a network takes a good part of a second.


def point(x: float, prediction: Performance, station: str | None = None) -> Point:
    """End to end, or at one station or pool."""
    metrics: Metrics = lookup.at_pool(prediction, station) if station else prediction
    loads = {name: each.utilization for name, each in prediction.stations.items() if each.utilization is not None}
    most = max(loads, key=loads.__getitem__, default=None)
    busiest = station or (lookup.pool_of(prediction, most) if most else next(iter(lookup.overloaded(prediction)), None))
    scenario = prediction if isinstance(prediction, Scenario) else None
    return Point(
        x=x,
        overloaded=metrics.overloaded,
        breakdown=cause.code if (cause := lookup.breakdown(prediction)) else None,
        beyond_log=bool(scenario and scenario.trust.beyond_log),
        throughput=metrics.throughput,
        response=metrics.response.mean,
        response_range=metrics.response.ranges.get("mean"),
        p95_response=metrics.response.p95,
        wait=metrics.wait.mean,
        wait_range=metrics.wait.ranges.get("mean"),
        p95_wait=metrics.wait.p95,
        lost_share=lookup.lost_share(metrics) or None,
        bottleneck=busiest,
        utilization=lookup.at_pool(prediction, busiest).utilization if busiest else None,
        objectives=scenario.objectives if scenario else (),
    )


def load_steps(system: System, saturated: Sequence[Limit]) -> list[float]:
    """The first steps of a sweep: light load, today's, the usual questions, and either side of saturation."""
    first = next((limit for limit in saturated if limit.kind == "saturation"), None)
    saturation = first and first.load
    top = min(saturation or _UNKNOWN_REACH, _MOST_LOAD)
    pool = server_pools(system.model)[first.station] if first and first.station else None
    if system.closed or (pool and all(each.loses_jobs for each in pool.members.values())):
        top, saturation = 2 * max(1, top), None  # Such a system slows down or sheds load, and meets no wall.
    if system.log and (test := system.log.summary.load_test):
        top = max(stage.users for stage in test.stages()) / system.model.populations[0].size
    loads = [
        _round_between(0, min(top, 1) / 2),
        1,
        *(each for each in ((1.5, 2) if top < 10 else (1.5,)) if each < 0.9 * top),
    ]
    loads += [float(f"{0.96 * top:.3g}"), _round_between(top, 1.04 * top)] if saturation else [float(f"{top:.3g}")]
    return sorted(set(loads))


def at_loads(validator: Validator, loads: list[float], workers: Workers) -> tuple[list[float], list[Estimate]]:
    """These steps and their estimates, with more added, a few at a time, where the curve is least known."""
    found: dict[float, Estimate] = {}
    while loads:
        changes = [Change(load=load) for load in loads]
        found |= zip(loads, estimate(validator, changes, workers, quick=True), strict=True)
        gaps = _gaps({load: found[load].scenario for load in sorted(found)})
        loads = [_round_between(*gap) for gap in gaps[: max(0, min(_AT_A_TIME, _LOAD_STEPS - len(found)))]]
    return sorted(found), [found[load] for load in sorted(found)]


def _gaps(steps: dict[float, Scenario]) -> list[tuple[float, float]]:
    """The gaps between steps that are worth another, the worthiest first.

    A rising curve stays within the box that two neighbouring steps span, so the box's area is what is unknown of it.
    """
    known = [each.response.mean for load, each in steps.items() if load <= 1 and each.response.mean]
    heights = {load: _heights(each, known[-1] if known else None) for load, each in steps.items()}
    areas = {(0.0, min(steps)): min(steps)} if steps[min(steps)].overloaded else {}
    for (low, before), (high, after) in pairwise(heights.items()):
        at_the_wall = steps[high].overloaded and (steps[low].overloaded or low > _NEAR * high)
        if at_the_wall or not (before or after):
            continue
        rise = max((abs(after[key] - before[key]) for key in before.keys() & after.keys()), default=0)
        # Where a figure becomes unknown, a step tells how far the log reaches.
        areas[low, high] = (high - low) * max(rise, _LEAST_RISE if before.keys() == after.keys() else 5 * _LEAST_RISE)
    return sorted((gap for gap in areas if areas[gap] > _LEAST_AREA * max(steps)), key=lambda gap: -areas[gap])


def _heights(scenario: Scenario, today: float | None) -> dict[str, float]:
    """Response, losses and objectives, from 0 to 1 for overload. What lies far above a chart counts little."""
    figures = {"response": (scenario.response.mean, today and 2 * today)}
    figures |= {"lost": (lookup.lost_share(scenario), TOLERABLE_LOSS)} if scenario.response.mean else {}
    figures |= {check.objective: (check.value, check.target) for check in scenario.objectives}
    if scenario.overloaded:
        return dict.fromkeys(figures, 1.0)
    return {key: value / (value + usual) for key, (value, usual) in figures.items() if value is not None and usual}


def _round_between(low: float, high: float) -> float:
    """The roundest number near the middle."""
    middle, power = (low + high) / 2, 10.0 ** math.ceil(math.log10(high - low))
    near = (round(middle / step) * step for step in (power, power / 2, power / 4, power / 10, power / 20, power / 100))
    return float(f"{next(each for each in near if abs(each - middle) <= (high - low) / 4):.6g}")


def against_load(estimates: Sequence[Estimate], loads: Sequence[float]) -> Sweep:
    points = tuple(point(load, each.scenario) for load, each in zip(loads, estimates, strict=True))
    return Sweep(axis="load", method=estimates[loads.index(1)].scenario.method, today=1, points=points)


def against_servers(validator: Validator, baseline: Prediction, unchanged: Estimate, workers: Workers) -> list[Sweep]:
    """For the stations and pools at which jobs wait most. `unchanged` is the quick estimate of today."""
    system = validator.system
    pools = server_pools(system.model)
    sweeps, swept = [], _STATIONS_SWEPT if len(system.model.stations) <= _LARGE else 1
    for name in [name for name in pools_by_delay(baseline) if pools[name].has_count][:swept]:
        if pools[name].setup.autoscale:  # It has a trade-off of its own.
            continue
        today = lookup.at_pool(baseline, name)
        assert today.servers
        counts = _counts_around(pools[name], today.servers, today.servers_needed)
        changes = [Change(servers={name: pools[name].spelled(count)}) for count in counts if count != today.servers]
        found = estimate(validator, changes, workers, quick=True)
        found.insert(counts.index(today.servers), unchanged)
        points = tuple(point(count, each.scenario, name) for count, each in zip(counts, found, strict=True))
        sweeps.append(Sweep(axis="servers", name=name, method=baseline.method, today=today.servers, points=points))
    return sweeps


def _counts_around(pool: ServerPool, today: int, needed: int | None) -> list[int]:
    """In whole replicas. Where servers slow each other down, far fewer may be best."""
    step = max(1, round(math.sqrt(today / pool.step) / 3))
    step = max(step, today // 10) if pool.setup.scheduler else step  # A few more would hardly fit another job.
    around = math.ceil((needed or today) / pool.step)
    counts = [(around + k * step) * pool.step for k in range(-3, 5)]
    counts += [today // 4, today // 2] if pool.setup.slows_down and pool.setup.replicas == 1 else []
    return sorted({today, *filter(pool.allows, counts)})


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
    sweep = sweep.model_copy(update={"method": method.name, "points": tuple(points)})
    return sweep if sweep.knee else sweep.model_copy(update={"knee": _knee(system.model, sweep.points[0])})


def _knee(model: Model, alone: Point) -> float | None:
    """For a lone population that no formula covers: the bottleneck's throughput over that of one user."""
    if model.arrivals or len(model.populations) > 1 or not alone.throughput:
        return None
    if any(each.capacity_unknown or each.loses_jobs or each.schedule for each in model.stations.values()):
        return None
    (chain,) = chains(model)
    demand = model.pooled(chain.by_station(chain.visits * holding_times(model, chain), len(model.stations)))
    bottleneck = float((demand / model.mean_capacities(None)).max())
    return 1 / (bottleneck * alone.throughput) if bottleneck else None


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
    stations = prediction.stations
    return [name for name in lookup.ranked(prediction) if stations[name].visits_per_job or stations[name].overloaded]


def pools_by_delay(prediction: Prediction) -> list[str]:
    """The same, with a pool named once in place of its stations."""
    return list(dict.fromkeys(lookup.pool_of(prediction, name) for name in by_delay(prediction)))
