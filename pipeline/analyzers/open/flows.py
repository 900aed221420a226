"""How many jobs reach each station of an open network, once overloaded and lossy stations have thinned them."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.distributions import Distribution
from ...core.errors import MethodError
from ...model.chains import Chain, chains, solve_flow
from ...model.network import Model, Station
from ..station.impatience import Losses, losses
from ..station.laws import law_of
from .journeys import Routes

_FULL = 1 - 1e-12  # A utilisation that rounding alone keeps below 1.
_SETTLED = 1e-9
_MOST_ROUNDS = 500


@dataclass(frozen=True)
class Jobs:
    """One class, on the steps that it really takes."""

    chain: Chain
    steps: slice  # Its place among the steps of all classes.
    stream_steps: list[int]  # Where each stream enters, among the steps of all classes.
    routes: Routes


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
    losses: dict[int, Losses]  # By lossy station.


def steps_of(model: Model) -> Steps:
    stations = list(model.stations.values())
    multiplier = np.array([each.multiplier for each in stations])
    classes: list[Jobs] = []
    service: list[Distribution] = []
    columns = []
    for chain in chains(model):
        used = (chain.visits > 0) | (chain.entry > 0)
        place = np.cumsum(used) - 1
        edges = used[chain.source] & used[chain.target]
        routes = Routes(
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
    heeded = np.array([each.discipline == "priority" for each in stations])
    capacity = np.array([each.capacity for each in stations], dtype=float)
    lossy = np.array([patience_in_line(each) is not None or each.waiting_room is not None for each in stations])
    lossy &= np.isfinite(capacity) & (np.bincount(station, holding, len(stations)) > 0)
    return Steps(
        list(model.stations), stations, classes, station, service, holding, priority * heeded[station], demand, at,
        capacity, lossy,
    )  # fmt: skip


def patience_in_line(station: Station) -> Distribution | None:
    """Where jobs share the capacity nobody stands in line, and so nobody gives up."""
    return None if station.discipline == "processor_sharing" or station.rates else station.patience


def solve_flows(steps: Steps, lumps: Floats, *, saturate: bool = True) -> Flows:
    """The traffic equations (Whitt 1983, eq. 18), in which a station passes on only what it serves.

    The rows of `lumps` are each station's peakedness and variability, on which its losses depend. Without `saturate`,
    stations that lose nothing are taken to have servers enough.
    """
    passed, rate = np.ones(len(steps.demand)), steps.demand
    pace, last = np.ones(len(passed)), np.zeros(len(passed))
    alone = np.bincount(steps.station)[steps.station] == 1
    for _ in range(_MOST_ROUNDS):
        flows = _served(steps, rate, lumps, saturate)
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


def _served(steps: Steps, rate: Floats, lumps: Floats, saturate: bool) -> Flows:
    work = rate * steps.holding
    load = steps.by_station(work)
    passed, stuck = np.ones(len(rate)), np.zeros(len(rate), dtype=bool)
    for index in np.flatnonzero((load >= _FULL * steps.capacity) & ~steps.lossy & saturate).tolist():
        left = steps.capacity[index]
        for group in steps.by_priority(index):
            asked = work[group].sum()
            if asked >= _FULL * left:
                passed[group], stuck[group] = min(left / asked, 1) if left else 0, True
            left = max(left - asked, 0)
    lost = {}
    for index in np.flatnonzero(steps.lossy).tolist():
        station, groups = steps.stations[index], steps.by_priority(index)
        rates = [float(rate[group].sum()) for group in groups]
        patience = patience_in_line(station)
        lost[index] = losses(
            rates,
            mean=float(load[index]) / math.fsum(rates),
            servers=int(steps.capacity[index]),
            patience=law_of(patience) if patience else None,
            room=station.waiting_room,
            peakedness=float(lumps[0, index]),
            variability=float(lumps[1, index]),
        )
        for group, fate in zip(groups, lost[index].fates, strict=True):
            passed[group] = max(1 - fate.abandoned - fate.rejected, 0)
    return Flows(steps, rate, passed, stuck, lost)
