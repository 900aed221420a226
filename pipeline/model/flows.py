"""How many jobs reach each station of an open network, once overloaded and lossy stations have thinned them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.distributions import Distribution
from ..core.errors import MethodError
from .chains import Chain, chains, solve_flow
from .network import Model, Station

# The work per server from which a queue grows without end. It allows for times rounded to nanoseconds.
FULL = 1 - 1e-7
_SETTLED = 1e-9
_MOST_ROUNDS = 500


@dataclass(frozen=True)
class Paths:
    """How one class moves over its steps. Each of a step's `multiplier` jobs chooses its edge by itself."""

    entry: Floats
    source: Ints
    target: Ints
    probability: Floats
    multiplier: Floats
    counts: Floats  # Per step: mean visits to a job.

    def onward(self, values: Floats) -> Floats:
        """For each step, the mean of `values` at the next one, counting 0 for a job that ends."""
        return np.bincount(self.source, self.probability * values[self.target], len(self.entry)).astype(float)

    @cached_property
    def choices(self) -> Floats:
        """The probabilities as a matrix."""
        matrix = np.zeros((len(self.entry), len(self.entry)))
        matrix[self.source, self.target] = self.probability
        return matrix

    @cached_property
    def leaving(self) -> Floats:
        return np.maximum(1 - self.onward(np.ones(len(self.entry))), 0)

    def ending(self, passed: Floats) -> Floats:
        """For each step, the chance that a job which comes there is served to the end of its route."""
        return solve_flow(self.target, self.source, self.probability * passed[self.source], passed * self.leaving)

    def of_finishers(self, passed: Floats) -> "Paths":
        """The routes as the jobs that are never lost take them."""
        if (passed >= 1).all():
            return self
        ending = np.maximum(self.ending(passed), 1e-300)
        probability = self.probability * ending[self.target] / (self.leaving + self.onward(ending))[self.source]
        entry = self.entry * ending / (self.entry @ ending)
        counts = solve_flow(self.source, self.target, probability * self.multiplier[self.source], entry)
        return replace(self, entry=entry, probability=probability, counts=counts)


@dataclass(frozen=True)
class Jobs:
    """One class, on the steps that it really takes."""

    chain: Chain
    steps: slice  # Its place among the steps of all classes.
    stream_steps: list[int]  # Where each stream enters, among the steps of all classes.
    routes: Paths


@dataclass(frozen=True)
class Steps:
    """The steps of all classes, end to end. A step is one class's kind of visit to one station."""

    names: list[str]
    stations: list[Station]
    classes: list[Jobs]
    station: Ints
    service: list[Distribution]
    holding: Floats  # Mean time that the server is taken: service and wrap-up.
    priority: Floats  # 0 wherever the station pays it no heed.
    demand: Floats  # Arrivals a second, if no job were lost or held back.
    at: list[list[int]]  # The steps at each station.
    capacity: Floats  # Per station: seconds of work a second.
    lossy: Bools  # Per station.
    users: dict[str | None, float]  # The priority of each population. Users have no steps: their rate is not given.

    @cached_property
    def job_class(self) -> list[str | None]:
        """Per step."""
        return [jobs.chain.name for jobs in self.classes for _ in jobs.routes.entry]

    def by_station(self, per_step: Floats) -> Floats:
        return np.bincount(self.station, per_step, len(self.stations)).astype(float)

    def by_priority(self, station: int) -> list[list[int]]:
        """The station's steps in groups, from the highest priority down."""
        steps = self.at[station]
        if self.stations[station].discipline != "priority":
            return [steps]
        levels = sorted(set(self.priority[steps].tolist()), reverse=True)
        return [[step for step in steps if self.priority[step] == level] for level in levels]


@dataclass(frozen=True)
class Flows:
    steps: Steps
    rate: Floats  # Per step: arrivals a second.
    passed: Floats  # Per step: the share of them that is served.
    stuck: Bools  # Per step: its queue grows without end.


# From a lossy station's number and the arrivals at every step, to the share served of each step there.
Served = Callable[[int, Floats], Floats]


def steps_of(model: Model, capacity: Floats | None = None) -> Steps:
    """The steps of the open classes. `capacity` replaces the stations' own, as with the mean of a schedule."""
    stations = list(model.stations.values())
    multiplier = np.array([each.multiplier for each in stations])
    classes: list[Jobs] = []
    service: list[Distribution] = []
    columns = []
    for chain in chains(model):
        if chain.population:
            continue
        used = (chain.visits > 0) | (chain.entry > 0)
        place = np.cumsum(used) - 1
        edges = used[chain.source] & used[chain.target]
        routes = Paths(
            chain.entry[used],
            place[chain.source[edges]],
            place[chain.target[edges]],
            chain.probability[edges],
            multiplier[chain.station[used]],
            chain.visits[used],
        )
        first = len(service)
        service += [chain.service[step] for step in np.flatnonzero(used).tolist()]
        classes.append(Jobs(chain, slice(first, len(service)), (first + place[chain.stream_steps]).tolist(), routes))
        columns.append((chain.station[used], chain.rate * chain.visits[used], np.full(used.sum(), chain.priority)))
    station, demand, priority = (np.concatenate(column) for column in zip(*columns, strict=True))
    at: list[list[int]] = [[] for _ in stations]
    for step, index in enumerate(station.tolist()):
        at[index].append(step)
    wrap_up = np.array([each.mean_wrap_up for each in stations])
    holding = np.array([each.mean for each in service]) + wrap_up[station]
    heeded = np.array([each.discipline == "priority" and not each.rates for each in stations])
    capacity = model.mean_capacities(None) if capacity is None else np.maximum(capacity, 1e-9)
    lossy = np.array([each.loses_jobs for each in stations])
    lossy &= np.isfinite(capacity) & (np.bincount(station, holding, len(stations)) > 0)
    users = {chain.name: float(chain.priority) for chain in chains(model) if chain.population}
    return Steps(
        list(model.stations), stations, classes, station, service, holding, priority * heeded[station], demand, at,
        capacity, lossy, users,
    )  # fmt: skip


def solve_flows(steps: Steps, served: Served | None = None, *, saturate: bool = True) -> Flows:
    """The traffic equations (Whitt 1983, eq. 18), in which a station passes on only what it serves.

    Without `served`, a lossy station loses only what it cannot do. Without `saturate`, stations that lose nothing are
    taken to have servers enough.
    """
    passed, rate = np.ones(len(steps.demand)), steps.demand
    pace, last = np.ones(len(passed)), np.zeros(len(passed))
    alone = np.bincount(steps.station)[steps.station] == 1
    for _ in range(_MOST_ROUNDS):
        flows = passing(steps, rate, served, saturate)
        change = flows.passed - passed
        if (np.abs(change) <= _SETTLED * np.maximum(passed, 1e-6)).all():
            return flows
        # Round a loop, passing on less brings fewer back, and plain substitution would swing for ever.
        pace = np.where(change * last < 0, pace / 2, np.minimum(pace * 1.2, 1))
        passed, last, before = passed + pace * change, change, rate
        # An overloaded station serves as many whatever comes to it, and a step that has it to itself gets them all.
        pinned = flows.stuck & alone
        fixed, shares = np.where(pinned, rate * passed, 0), np.where(pinned, 0, passed)
        rate = np.concatenate([_rates(jobs, shares[jobs.steps], fixed[jobs.steps]) for jobs in steps.classes])
        passed = shares + fixed / rate
        if (pace == 1).all() and np.allclose(rate, before, rtol=1e-12, atol=0):
            return flows
    raise MethodError("The flows between the overloaded and lossy stations do not settle. Use --method simulate.")


def _rates(jobs: Jobs, passed: Floats, fixed: Floats) -> Floats:
    """The arrivals at each step, when each serves the share `passed` of its own and `fixed` a second besides."""
    routes = jobs.routes
    onward = routes.probability * routes.multiplier[routes.source]
    inflow = routes.entry + np.bincount(routes.target, onward * fixed[routes.source], len(fixed)) / jobs.chain.rate
    share = onward * passed[routes.source]
    # A step that is starved keeps a trickle, so that it still has an answer.
    return jobs.chain.rate * np.maximum(solve_flow(routes.source, routes.target, share, inflow), 1e-30)


def passing(steps: Steps, rate: Floats, served: Served | None, saturate: bool) -> Flows:
    """The rule for overload: priorities take a station's capacity in turn, and one that finds too little is stuck."""
    work = rate * steps.holding
    passed, stuck = np.ones(len(rate)), np.zeros(len(rate), dtype=bool)
    limited = np.where(steps.lossy, served is None, saturate)
    for index in np.flatnonzero((steps.by_station(work) >= FULL * steps.capacity) & limited).tolist():
        left = steps.capacity[index]
        for group in steps.by_priority(index):
            asked = work[group].sum()
            if asked >= FULL * left:
                passed[group] = min(left / asked, 1) if left else 0
                stuck[group] = not steps.lossy[index]
            left = max(left - asked, 0)
    if served:
        for index in np.flatnonzero(steps.lossy).tolist():
            passed[steps.at[index]] = served(index, rate)
    return Flows(steps, rate, passed, stuck)
