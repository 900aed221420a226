"""The course that every open-network method takes: flows, its own congestion, stations, then the whole network."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Bools, Floats
from ...model.chains import solve_flow
from ...model.flows import Flows, Jobs, solve_flows, steps_of
from ...model.network import Model
from ...model.overload import Overload
from ...model.pool_metrics import by_pool
from ...model.station import Station as StationModel
from ...results.metrics import UNKNOWN, Performance, Prediction, Stat, Station
from ..station.laws import Law, mixture
from .aggregate import Network, aggregate
from .batch_bounds import with_batches
from .caveats import caveats, exact_stations
from .congestion import Congestion
from .journeys import journey, repeat_covariance, time_to_go
from .losses import losses_at, shares_served
from .stations import Visit, lumps, visits_at

_LOSS_ROUNDS = 3  # Losses change the flows, and the flows change the variability that the losses depend on.


@dataclass(frozen=True)
class _Outcome:
    """How one class's jobs end."""

    rate: float
    finished: float
    abandoned: float
    rejected: float
    departures: float  # A second, as are the completions (Whitt 1983, eqs. 73-74).
    completions: float
    wait: Law | None = None
    response: Law | None = None
    service: Law | None = None
    by_entry: tuple[tuple[int, float, float], ...] = ()  # A station, the jobs that enter there and finish, their mean.


def predict(
    model: Model,
    method: str,
    congest: Callable[[Network], Congestion],
    *,
    capacity: Floats | None,
    markov_exact: bool = True,
    elimination: bool = True,
) -> Prediction:
    """`markov_exact` says that `congest` finds Poisson flows wherever the model has only those.

    `capacity` replaces the stations' own, as with the mean of a schedule. `elimination` is that of immediate feedback.
    """
    steps = steps_of(model, capacity)
    sizes = np.ones((2, len(steps.stations)))
    for rounds_left in reversed(range(_LOSS_ROUNDS)):
        served = partial(shares_served, steps, sizes)
        flows = solve_flows(steps, served)
        network = aggregate(flows, elimination=elimination)
        congestion = with_batches(network, congest(network))
        felt = lumps(network, congestion)
        if not rounds_left or np.allclose(felt[:, steps.lossy], sizes[:, steps.lossy], rtol=1e-3, atol=0):
            break
        sizes = felt
    overload = Overload.of(flows, served)
    lost = {index: losses_at(steps, sizes, index, flows.rate) for index in np.flatnonzero(steps.lossy).tolist()}
    solved = exact_stations(network, congestion.solved) & (markov_exact and not model.approximates)
    metrics = _Metrics(overload, congestion, solved, *visits_at(flows, lost, network, congestion))
    outcomes = [_outcome(flows, network, jobs, metrics.visits[jobs.steps]) for jobs in steps.classes]
    classes = {}
    for jobs, outcome in zip(steps.classes, outcomes, strict=True):
        if jobs.chain.name is not None:
            own: dict[int, list[int]] = {}
            for step in range(jobs.steps.start, jobs.steps.stop):
                own.setdefault(int(steps.station[step]), []).append(step)
            classes[jobs.chain.name] = Performance(**metrics.performance(sorted(own.items()), [outcome]))
    exact = bool(solved.all()) and all(each.multiplier == 1 for each in steps.stations)
    prediction = Prediction(
        **metrics.performance(list(enumerate(steps.at)), outcomes),
        classes=classes,
        method=method,
        exact=exact,
        notes=(*congestion.notes, *caveats(overload, network, exact=exact)),
    )
    return by_pool(prediction, model)


def _outcome(flows: Flows, network: Network, jobs: Jobs, visits: list[Visit]) -> _Outcome:
    routes, passed = jobs.routes, flows.passed[jobs.steps]
    finished, abandoned, rejected = 1.0, 0.0, 0.0
    if (passed < 1).any():
        reached = solve_flow(routes.source, routes.target, routes.probability * passed[routes.source], routes.entry)
        finished = float(reached @ (passed * routes.leaving))
        abandoned, rejected = (reached @ np.array([(visit.abandoned, visit.rejected) for visit in visits])).tolist()
    leaving = flows.rate[jobs.steps] * passed * routes.multiplier
    outcome = _Outcome(jobs.chain.rate, finished, abandoned, rejected, float(leaving @ routes.leaving), leaving.sum())
    at = flows.steps.station[jobs.steps]
    stations = [flows.steps.stations[index] for index in at.tolist()]
    waits, responses = [], []
    for visit, station in zip(visits, stations, strict=True):
        if not visit.wait or not visit.response:
            return outcome
        share = station.critical_share
        waits.append(visit.wait if share == 1 else visit.wait.scaled(share))
        responses.append(visit.response if share == 1 else visit.response.scaled(share))
    routes = routes.of_finishers(passed)
    transit = np.array([station.transit for station in stations], dtype=float)
    times = transit + [law.mean for law in responses]
    in_queue = [
        law.scaled(1, -each.pickup * each.critical_share) if each.pickup else law
        for law, each in zip(waits, stations, strict=True)
    ]
    pool = flows.steps.pool[at]
    covariance = repeat_covariance(routes, pool, network.utilization[pool], in_queue, times)
    wait = journey(routes, waits, np.zeros(len(stations)), covariance)
    response = journey(routes, responses, transit, covariance)
    service = journey(routes, [visit.service for visit in visits], np.zeros(len(stations)), 0, tabulated=False)
    to_go = time_to_go(routes, times - transit, transit)
    by_entry = tuple(
        (int(at[step]), jobs.chain.rate * finished * routes.entry[step], float(to_go[step]))
        for step in np.flatnonzero(routes.entry).tolist()
    )
    return replace(outcome, wait=wait, response=response, service=service, by_entry=by_entry)


def _stat(laws: Sequence[Law | None], weights: Sequence[float]) -> Stat:
    if len(laws) == 1:
        return laws[0].stat() if laws[0] else UNKNOWN
    known = [law for law in laws if law]
    return mixture(known, weights).stat() if len(known) == len(laws) else UNKNOWN


def _moments(laws: Sequence[Law | None], weights: Sequence[float]) -> Stat:
    """A mixture's mean and SCV alone."""
    if None in laws or not sum(weights):
        return UNKNOWN
    rows = [(law.mean, law.variance + law.mean**2) for law in laws if law]
    mean, square = np.average(rows, axis=0, weights=weights).tolist()
    return Stat(mean=mean, scv=max(square / mean**2 - 1, 0) if mean**2 else None)


class _Metrics:
    """The figures of any set of steps: one class's, or all."""

    def __init__(
        self, overload: Overload, congestion: Congestion, exact: Bools, visits: list[Visit], variances: list[float]
    ) -> None:
        flows = overload.flows
        self.steps, self.overload, self.congestion = flows.steps, overload, congestion
        self.visits, self.variances, self.exact = visits, variances, exact.tolist()
        self.rate, self.served = flows.rate.tolist(), (flows.rate * flows.passed).tolist()
        self.stuck, self.arrival_scv = flows.stuck.tolist(), congestion.arrival_scv.tolist()
        # Work that is stuck counts, so that overload shows as a utilisation above 1. Work that is lost does not.
        slowing = np.array([bool(each.slows_down and each.servers) for each in self.steps.stations])[self.steps.station]
        held = np.where(slowing, [visit.service.mean for visit in visits], self.steps.holding)
        work = np.where(flows.stuck, 1, flows.passed) * flows.rate * held
        self.busy = (work / flows.steps.capacity[flows.steps.station]).tolist()

    def performance(self, at: list[tuple[int, list[int]]], outcomes: list[_Outcome]) -> dict[str, Any]:
        rate = sum(outcome.rate for outcome in outcomes)
        finishers = [outcome.rate * outcome.finished for outcome in outcomes]
        stations = {self.steps.names[index]: self.station(index, own, rate) for index, own in at}
        numbers = [(each.mean_number, each.number_variance) for each in stations.values()]
        number, variance = np.array(numbers, dtype=float).sum(axis=0).tolist()  # Whitt (1983), eqs. 75-76.
        return {
            "throughput": sum(finishers),
            "overloaded": any(each.overloaded for each in stations.values()),
            "mean_number": number,
            "number_variance": variance,
            "abandoned_share": sum(outcome.rate * outcome.abandoned for outcome in outcomes) / rate,
            "rejected_share": sum(outcome.rate * outcome.rejected for outcome in outcomes) / rate,
            "response": _stat([outcome.response for outcome in outcomes], finishers),
            "wait": _stat([outcome.wait for outcome in outcomes], finishers),
            "service": _moments([outcome.service for outcome in outcomes], finishers),
            "response_by_entry": self._by_entry(outcomes),
            "departure_rate": sum(outcome.departures for outcome in outcomes),
            "completion_rate": sum(outcome.completions for outcome in outcomes),
            "stations": stations,
        }

    def _by_entry(self, outcomes: list[_Outcome]) -> dict[str, float]:
        """Whitt and You (2022), remark 5."""
        sums: dict[str, Floats] = {}
        for index, rate, mean in (each for outcome in outcomes for each in outcome.by_entry):
            sums[self.steps.names[index]] = sums.get(self.steps.names[index], 0) + rate * np.array([mean, 1])
        known = all(outcome.response for outcome in outcomes)
        return {name: float(total / rate) for name, (total, rate) in sums.items() if rate} if known else {}

    def station(self, index: int, own: list[int], jobs: float) -> Station:
        given, everyone = self.steps.stations[index], self.steps.in_pool(index)
        pool = int(self.steps.pool[index])
        visits, served = [self.visits[step] for step in own], [self.served[step] for step in own]
        rate = throughput = busy = number = delayed = abandoned = rejected = 0.0
        overloaded = False
        for step, visit in zip(own, visits, strict=True):
            rate += self.rate[step]
            throughput += self.served[step]
            busy += self.busy[step]
            number += visit.number
            delayed += self.served[step] * visit.wait_probability
            abandoned += self.rate[step] * visit.abandoned
            rejected += self.rate[step] * visit.rejected
            overloaded |= self.stuck[step]
        whole = len(own) == len(everyone)
        total = number if whole else sum(self.visits[step].number for step in everyone)
        part = number / total if total else 0.0  # A class's jobs are taken as a random part of those present.
        if overloaded and whole:
            busy = max(busy, 1)
        facts: dict[str, Any] = {
            "servers": None if given.rates else given.servers,
            "servers_basis": given.servers_basis,
            "schedule": dict(given.schedule) if given.schedule else None,
            "visits_per_job": rate / jobs,
            "arrival_rate": rate,
            "throughput": throughput,
            "utilization": None if given.capacity == math.inf else busy,
            "mean_number": number,
            "number_variance": part**2 * self.variances[pool] + (1 - part) * number,
        }
        if not own:
            return Station(**facts)
        return Station(
            **facts,
            servers_needed=self.overload.servers_needed(self.steps.names[index]) if overloaded else None,
            arrival_scv=self.arrival_scv[pool] if whole else None,
            overloaded=overloaded,
            wait_probability=delayed / throughput if throughput else 1.0,
            abandoned_share=abandoned / rate,
            rejected_share=rejected / rate,
            service=_stat([visit.service for visit in visits], served),
            wait=_stat([visit.wait for visit in visits], served),
            response=_stat([visit.response for visit in visits], served),
            exact=self.exact[index],
            workload=self._workload(given, own),
            **self.congestion.curves.get(pool, {}) if whole else {},
            time_scale=self.congestion.time_scale.get(pool),
        )

    def _workload(self, station: StationModel, own: list[int]) -> float | None:
        """Brumelle's formula: the work of those who wait, and what is left of those in service."""
        if station.is_shared or station.slows_down or station.loses_jobs:
            return None
        work = 0.0
        for step in own:
            wait, service = self.visits[step].wait, self.visits[step].service
            if wait is None:
                return None
            held = service.mean + station.mean_wrap_up
            variance = service.variance + (station.wrap_up.mean**2 * station.wrap_up.scv if station.wrap_up else 0)
            work += self.served[step] * (held * (wait.mean - station.pickup) + (held**2 + variance) / 2)
        return work
