"""How many jobs reach each station of an open network, once overloaded and lossy stations have thinned them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.distributions import Distribution
from ..core.errors import MethodError
from .chains import Chain, chains, holding_times, solve_flow
from .network import Model
from .station import Station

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
    calls: list[tuple[int, int, float]]  # A call's step, its caller's, and how often it is made.


@dataclass(frozen=True)
class Steps:
    """The steps of all classes, end to end. A step is one class's kind of visit to one station."""

    names: list[str]
    stations: list[Station]
    classes: list[Jobs]
    station: Ints
    service: list[Distribution]
    holding: Floats  # Mean time that the server is taken under a long queue.
    priority: Floats  # 0 wherever the station pays it no heed.
    demand: Floats  # Arrivals a second, if no job were lost or held back.
    at: list[list[int]]  # The steps at each station.
    pool: Ints  # Per station: the first station that has the same servers.
    capacity: Floats  # Per station: its pool's servers.
    lossy: Bools  # Per station.
    elastic: Bools  # Per station.
    # The priority of each population's class. Users have no steps: their rate is not given.
    users: dict[str | None, float]

    @cached_property
    def job_class(self) -> list[str | None]:
        """Per step."""
        return [jobs.chain.name for jobs in self.classes for _ in jobs.routes.entry]

    def by_station(self, per_step: Floats) -> Floats:
        return np.bincount(self.station, per_step, len(self.stations)).astype(float)

    def by_pool(self, per_step: Floats) -> Floats:
        """For each station, the sum over the steps of its pool."""
        return np.bincount(self.pool[self.station], per_step, len(self.stations)).astype(float)[self.pool]

    def in_pool(self, station: int) -> list[int]:
        """The steps that have the same servers as this station."""
        if not self.stations[station].pool:
            return self.at[station]
        return [step for index in np.flatnonzero(self.pool == self.pool[station]).tolist() for step in self.at[index]]

    def by_priority(self, station: int) -> list[list[int]]:
        """The steps of the station's pool in groups, from the highest priority down."""
        steps = self.in_pool(station)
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


def elastic_stations(model: Model) -> Bools:
    """Those whose work grows with congestion, through retries or servers held for calls. Only a run can tell it."""
    if any(each.retry for each in model.stations.values()):
        return np.ones(len(model.stations), bool)
    holding = [
        each.holds_for_calls and any(model.calls_of(job_class, name) for job_class in (None, *model.classes))
        for name, each in model.stations.items()
    ]
    return model.pooled(np.array(holding, float)) > 0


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
        calls = [(int(place[call.step]), int(place[call.caller]), call.times) for call in chain.calls]
        entries = (first + place[chain.stream_steps]).tolist()
        classes.append(Jobs(chain, slice(first, len(service)), entries, routes, calls))
        rank = chain.priority + np.array([each.priority for each in stations])[chain.station]
        columns.append(
            [each[used] for each in (chain.station, chain.rate * chain.visits, rank, holding_times(model, chain))]
        )
    station, demand, priority, holding = (np.concatenate(column) for column in zip(*columns, strict=True))
    at: list[list[int]] = [[] for _ in stations]
    for step, index in enumerate(station.tolist()):
        at[index].append(step)
    heeded = np.array([each.discipline == "priority" and not each.rates for each in stations])
    capacity = model.mean_capacities(None) if capacity is None else np.maximum(capacity, 1e-9)
    lossy = np.array([each.loses_jobs for each in stations])
    lossy &= np.isfinite(capacity) & (np.bincount(station, holding, len(stations)) > 0)
    users = {chain.name: float(chain.priority) for chain in chains(model) if chain.population}
    return Steps(
        list(model.stations), stations, classes, station, service, holding, priority * heeded[station], demand, at,
        model.pool_numbers, capacity, lossy, elastic_stations(model), users,
    )  # fmt: skip


def solve_flows(steps: Steps, served: Served | None = None, *, saturate: bool = True) -> Flows:
    """The traffic equations (Whitt 1983, eq. 18), in which a station passes on only what it serves.

    Without `served`, a lossy station loses only what it cannot do. Without `saturate`, stations that lose nothing are
    taken to have servers enough.
    """
    passed, rate = np.ones(len(steps.demand)), steps.demand
    pace, last = np.ones(len(passed)), np.zeros(len(passed))
    alone = steps.by_pool(np.ones(len(passed)))[steps.station] == 1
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
    rate = jobs.chain.rate * solve_flow(routes.source, routes.target, share, inflow)
    for call, caller, times in jobs.calls:
        rate[call] = (rate[caller] * passed[caller] + fixed[caller]) * times
    # A step that is starved keeps a trickle, so that it still has an answer.
    return np.maximum(rate, 1e-30 * jobs.chain.rate)


def passing(steps: Steps, rate: Floats, served: Served | None, saturate: bool) -> Flows:
    """The rule for overload: priorities take a station's capacity in turn, and one that finds too little is stuck."""
    work = rate * steps.holding
    passed, stuck = np.ones(len(rate)), np.zeros(len(rate), dtype=bool)
    lossy = steps.lossy[steps.station]
    limited = np.where(lossy, served is None, saturate)
    if served:
        for index in np.flatnonzero(steps.lossy).tolist():
            passed[steps.at[index]] = served(index, rate)
        work = work * passed
    for index in np.unique(steps.pool[steps.by_pool(work) >= FULL * steps.capacity]).tolist():
        left = steps.capacity[index]
        for group in map(np.array, steps.by_priority(index)):
            asked = work[group].sum()
            if asked >= FULL * left and (cut := group[limited[group]]).size:
                passed[cut] = min(left / asked, 1) if left else 0
                stuck[cut] = ~lossy[cut]
            left = max(left - asked, 0)
    return Flows(steps, rate, passed, stuck)
