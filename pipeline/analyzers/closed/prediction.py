"""From a closed method's solution to the figures of a Prediction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...model.pool_metrics import by_pool
from ...model.station import Station
from ...results import metrics, notices
from ...results.metrics import Performance, Prediction, Stat
from ..station.laws import ZERO, law_of
from .adjustment import Solver, residence
from .network import Network, Solution
from .waits import Stages

_ALWAYS_LISTED = 1000  # Past this many entries, a distribution stops where its shares become negligible.


def capacity_left(station: Station, number: float, work: float) -> float:
    """What utilisation is a share of. A station whose rate falls under load is full once it is past its peak."""
    if not station.rates:
        return station.capacity
    present = int(np.clip(number, 1, len(station.rates)))
    return max(max(station.rates[present - 1 :]) * station.service.mean, work)


@dataclass(frozen=True, eq=False)
class Solved:
    """A network with its solution. Rows are populations and columns stations."""

    network: Network
    solution: Solution
    residence: Floats  # Per job.

    @classmethod
    def by(cls, solve: Solver, network: Network) -> "Solved":
        return cls(network, *residence(network, solve))

    @cached_property
    def service(self) -> Floats:
        """Per job, with any slowdown."""
        return self.solution.service(self.network.demand)

    @cached_property
    def _apart(self) -> tuple[Floats, Floats]:
        """The service and the residence, with a pool's shared out. In line, each visit waits as long as any other."""
        network = self.network
        if not (own := network.unpooled):
            return self.service, self.residence
        pool = network.model.pool_numbers
        by_work = own.demand / np.maximum(network.demand[:, pool], 1e-300)
        by_visits = own.visits / np.maximum(network.visits[:, pool], 1e-300)
        share = np.where([each.is_shared for each in network.stations], by_work, by_visits)
        service = self.service[:, pool] * by_work
        return service, service + (self.residence - self.service)[:, pool] * share

    @property
    def response(self) -> Floats:
        return np.asarray(self.network.latency + self.residence @ self.network.critical_share)

    @property
    def wait(self) -> Floats:
        return np.asarray((np.maximum(self.residence - self.service, 0) + self.network.pickup).sum(axis=1))

    def number(self, index: int) -> float:
        return float(self.solution.throughput @ self.residence[:, index])

    def capacity(self, index: int) -> float:
        work = float(self.solution.throughput @ self.network.demand[:, index])
        return capacity_left(self.network.stations[index], self.number(index), work)

    def busy(self, index: int) -> Floats:
        """Per job of each population: the time that counts towards the utilisation of the station's pool."""
        return (self.service if self.network.stations[index].servers else self.network.demand)[:, index]

    def beyond_log(self) -> list[int]:
        """The stations that would often hold more than their `covered`."""
        beyond = []
        for index, station in enumerate(self.network.stations):
            if station.covered:
                number, most = self.number(index), self.network.visitors(index)
                if min(int(number + 2 * math.sqrt(number)), most) > station.covered:
                    beyond.append(index)
        return beyond

    def prediction(self, method: str, *, exact: bool, stations: Sequence[int] | None = None) -> Prediction:
        """`exact` speaks of the method. `stations` are those to list, by default all."""
        network = self.network
        listed = range(len(network.stations)) if stations is None else stations
        notes = network.notes()
        exact = exact and not notes and not network.model.approximates
        if beyond := [index for index in self.beyond_log() if index in listed]:
            notes.append(notices.USERS_BEYOND_COVERED(stations=network.named(beyond)))
        everyone = np.ones(len(network.sizes))
        whole = self._part(everyone, listed)
        classes = {
            population.name: Performance(**(whole if len(everyone) == 1 else self._part(chosen, listed)))
            for population, chosen in zip(network.model.populations, np.diag(everyone), strict=True)
        }
        prediction = Prediction(method=method, exact=exact, notes=tuple(notes), classes=classes, **whole)
        return by_pool(prediction, network.model)

    def _part(self, chosen: Floats, listed: Sequence[int]) -> dict[str, Any]:
        """The figures of the populations marked 1 in `chosen`."""
        network, flow = self.network.apart, self.solution.throughput * chosen
        names, throughput = list(network.model.stations), flow.sum()
        visited = chosen @ network.visits > 0
        stations = {names[i]: self._station(i, flow) for i in listed if chosen.all() or visited[i]}
        response, wait = Stat(mean=flow @ self.response / throughput), Stat(mean=flow @ self.wait / throughput)
        only = int(visited.argmax())
        one_stop = visited.sum() == 1 and np.allclose(network.visits[chosen > 0, only], 1, rtol=1e-12, atol=0)
        if one_stop and names[only] in stations and network.critical_share[only] == 1:
            response, wait = stations[names[only]].response, stations[names[only]].wait
        return {
            "throughput": throughput,
            "population": chosen @ network.sizes,
            "mean_number": flow @ self.response,
            "response": response,
            "wait": wait,
            "stations": stations,
        }

    def _station(self, index: int, flow: Floats) -> metrics.Station:
        network, station = self.network.apart, self.network.stations[index]
        pool, (services, residence) = int(network.model.pool_numbers[index]) if station.pool else index, self._apart
        alone = not self.network.unpooled or (network.visits[:, index] == self.network.visits[:, pool]).all()
        arrivals = flow * network.visits[:, index]
        rate, work = float(arrivals.sum()), float(flow @ network.demand[:, index])
        number, capacity = float(flow @ residence[:, index]), self.capacity(pool)
        serving = float(flow @ services[:, index])
        values: dict[str, Any] = {
            "servers": None if station.rates else station.servers,
            "servers_basis": station.servers_basis,
            "visits_per_job": rate / flow.sum(),
            "arrival_rate": rate,
            "throughput": rate,
            "utilization": (serving if station.servers else work) / capacity if capacity < math.inf else None,
            "mean_number": number + rate * station.pickup,
        }
        if not rate:
            return metrics.Station(**values)
        scv = max(0.0, float(flow @ network.squares[:, index]) * rate / work**2 - 1) if work else None
        service = Stat(mean=min(serving, number) / rate, scv=None if station.slows_down else scv)
        values |= {
            "service": service,
            "wait": Stat(mean=max(0.0, number - serving) / rate + station.pickup),
            "response": Stat(mean=number / rate + station.pickup),
        }
        # The distributions count those in the queue and in service, which with a pickup are not all who are there.
        if alone and not station.pickup and (present := self._present(pool, flow)) is not None:
            spread = (np.arange(len(present)) - number) ** 2
            values |= {"number_distribution": _listed(present), "number_variance": spread @ present}
        found = arrivals @ self.solution.found[pool] / rate if pool in self.solution.found else None
        if found is not None and alone and not station.pickup:
            values["arrival_distribution"] = _listed(found)
        values |= self._laws(index, pool, flow, found)
        if station.pickup:
            values["wait_probability"] = 1
        return metrics.Station(**values)

    def _present(self, index: int, flow: Floats) -> Floats | None:
        """The shares of time with 0, 1, ... jobs present: of all populations, or of the one that has a flow."""
        if index not in self.solution.present:
            return None
        return self.solution.present[index] if flow.all() else self.solution.by_class[index][int(flow.argmax())]

    def _laws(self, index: int, pool: int, flow: Floats, found: Floats | None) -> dict[str, Any]:
        """The whole distributions of time at a station, where they are known."""
        network = self.network.apart
        station, servers = network.stations[index], len(network.speeds[pool])
        if station.rates or station.slows_down:
            return {}
        services = [service for service, rows in network.services[index].items() if flow[list(rows)].any()]
        laws: dict[str, Any] = {"service": law_of(services[0]).stat()} if len(services) == 1 else {}
        if not servers:
            response = {"response": law_of(services[0]).scaled(1, shift=station.pickup).stat()} if laws else {}
            return laws | response | {"wait": ZERO.scaled(1, shift=station.pickup).stat(), "wait_probability": 0}
        if found is None or station.is_shared or station.replicas > 1:
            return laws
        return laws | {
            "wait": Stages(found, servers, services[0].mean, station.pickup, with_service=False).stat(),
            "response": Stages(found, servers, services[0].mean, station.pickup, with_service=True).stat(),
            "wait_probability": found[servers:].sum(),
        }


def _listed(shares: Floats) -> tuple[float, ...]:
    return tuple(shares[: max(_ALWAYS_LISTED, np.flatnonzero(shares > 1e-16)[-1] + 1)].tolist())
