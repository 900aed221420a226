"""A closed model as the arrays that every closed method reads, and what those methods find."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.distributions import Distribution
from ...core.errors import InputError
from ...core.wording import listed
from ...model.chains import Chain, chains
from ...model.network import Model
from ...model.station import Station
from ...results import notices
from ...results.metrics import Notice
from .replicas import pace


class Departure(NamedTuple):
    """A way in which a model is not product-form."""

    stations: list[int]
    cause: str
    treatment: str


@dataclass(frozen=True, eq=False)
class Network:
    """A row is a population and a column a station, both in the model's order.

    A shared pool is one station: its first has the visits of them all, and `apart` has each one's own.
    """

    model: Model
    chains: list[Chain]
    sizes: Ints
    think: Floats
    transit: Floats  # Per job.
    visits: Floats  # Per job.
    demand: Floats  # Seconds of service per job.
    squares: Floats  # The same, with each service time squared.
    # Per station: work done each second with 1, 2, ... present, the last holding beyond. Empty where nobody waits.
    speeds: list[Floats]
    services: list[dict[Distribution, set[int]]]  # Per station: each service time met there, and by which populations.
    unpooled: "Network | None" = None

    @property
    def apart(self) -> "Network":
        return self.unpooled or self

    @cached_property
    def stations(self) -> list[Station]:
        return list(self.model.stations.values())

    @cached_property
    def queues(self) -> list[int]:
        """The stations at which jobs can hold each other up."""
        return [index for index, speeds in enumerate(self.speeds) if len(speeds)]

    @cached_property
    def critical_share(self) -> Floats:
        own = np.array([station.critical_share for station in self.stations])
        if not self.unpooled:
            return own
        weight = self.unpooled.demand.sum(axis=0) + 1e-300
        return self.model.pooled(weight * own) / self.model.pooled(weight)

    @cached_property
    def pickup(self) -> Floats:
        """By population and station: the time per job spent before joining the queue."""
        return np.asarray(self.apart.visits * [station.pickup for station in self.stations])

    @property
    def latency(self) -> Floats:
        """The part of each job's response in which it is neither queued nor served."""
        return np.asarray(self.transit + self.pickup @ self.apart.critical_share)

    @property
    def delay(self) -> Floats:
        """The part of each job's cycle that does not depend on the others."""
        return np.asarray(self.think + self.latency + np.delete(self.demand, self.queues, axis=1).sum(axis=1))

    @cached_property
    def irregular(self) -> list[int]:
        """Queues served in order, by servers, with other than one exponential service time: no product form."""
        return [index for index in self._unshared() if not self.stations[index].rates and index not in self.ranked]

    @cached_property
    def priorities(self) -> Floats:
        return np.array([chain.priority for chain in self.chains])

    @cached_property
    def ranked(self) -> list[int]:
        """Queues at which one population goes before another."""
        return [
            index
            for index in self.queues
            if self.stations[index].discipline == "priority" and np.ptp(self.priorities[self.visits[:, index] > 0])
        ]

    @cached_property
    def overlapping(self) -> list[int]:
        """Stations whose calls run alongside others of the same job."""
        return np.flatnonzero((self.critical_share != 1) & self.visits.any(axis=0)).tolist()

    @property
    def needs_adjusting(self) -> bool:
        return bool(self.irregular or self.overlapping)

    def _unshared(self) -> list[int]:
        """Queues that serve in order, and whose visits do not all have the same exponential service."""
        return [
            index
            for index in self.queues
            if self.stations[index].discipline != "processor_sharing"
            and (self.stations[index].servers or self.stations[index].rates)
            and not (
                all(service.form == "exponential" for service in self.services[index])
                and len({service.mean for service in self.services[index]}) == 1
            )
        ]

    def visitors(self, index: int) -> int:
        """The most jobs that can be at a station."""
        return int(self.sizes[self.visits[:, index] > 0].sum())

    def slowdowns(self, index: int) -> Floats:
        """How many times as long as alone a service takes, for an arrival that finds 0, 1, ... (eq. 30 again)."""
        return pace(self.stations[index], self.visitors(index))[1].take(np.arange(self.sizes.sum()), mode="clip")

    def stretch_range(self, index: int) -> tuple[float, float]:
        """The least and the most that the others at a queue can stretch a visit's time."""
        speeds, most = self.speeds[index], self.visitors(index)
        each = np.append(stretches(speeds, len(speeds)), most / speeds[-1])
        return float(each.min()), float(each.max())

    def departures(self) -> list[Departure]:
        """Each way in which the model is not product-form."""
        with_rates = [index for index in self._unshared() if self.stations[index].rates]
        branching = [
            index
            for index, station in enumerate(self.stations)
            if station.multiplier != 1 and self.demand[:, index].any()
        ]
        found = [
            Departure(
                self.irregular,
                "jobs are served in order but service is not one exponential for all",
                "waits are scaled by the mean residual service time",
            ),
            Departure(
                with_rates,
                "rates are given but service is not one exponential for all",
                "jobs are taken to share the station",
            ),
            Departure(
                self.ranked, "some jobs go before others", "waits follow Cobham's formula for what arrivals find"
            ),
            Departure(self.overlapping, "calls overlap", "only their critical share is counted in a user's cycle"),
            Departure(branching, "jobs multiply", "their offspring are taken as visits made in turn"),
        ]
        return [each for each in found if each.stations]

    def named(self, stations: list[int]) -> str:
        names = list(self.model.stations)
        return listed([f'"{names[index]}"' for index in stations])

    def notes(self) -> list[Notice]:
        """Why the model is not product-form; empty where it is."""
        return [
            notices.NOT_PRODUCT_FORM(stations=self.named(each.stations), cause=each.cause, treatment=each.treatment)
            for each in self.departures()
        ]


@dataclass(frozen=True, eq=False)
class Solution:
    throughput: Floats  # Jobs a second, by population.
    stretch: Floats  # By population and station: the time there over the service time.
    # By station, where the method gives them: the share of time with 0, 1, ... present,
    present: dict[int, Floats] = field(default_factory=dict)
    found: dict[int, Floats] = field(default_factory=dict)  # and of each population's arrivals that find so many.
    by_class: dict[int, list[Floats]] = field(default_factory=dict)  # As `present`, counting each population alone.
    # By station that slows down: each population's service time over its time alone.
    slowed: dict[int, Floats] = field(default_factory=dict)

    def service(self, demand: Floats) -> Floats:
        """The demands, with the slowdown."""
        service = demand.copy()
        for index, factor in self.slowed.items():
            service[:, index] *= factor
        return service


def read(model: Model) -> Network:
    routes = chains(model)
    count = len(model.stations)
    sizes = np.array([population.size for population in model.populations])
    visits = np.array([chain.by_station(chain.visits, count) for chain in routes])
    demand = np.array([chain.by_station(chain.visits * chain.mean_service, count) for chain in routes])
    squares = np.array(
        [chain.by_station(chain.visits * [s.mean**2 * (1 + s.scv) for s in chain.service], count) for chain in routes]
    )
    way = np.array([station.transit for station in model.stations.values()])
    transit = np.array([(chain.visits - chain.entry) @ way[chain.station] for chain in routes])
    think = np.array([population.think.mean for population in model.populations])
    pickup = visits @ [station.pickup for station in model.stations.values()]
    for population, cycle in zip(model.populations, think + transit + pickup + demand.sum(axis=1), strict=True):
        if cycle <= 0:
            raise InputError(f'The jobs of "{population.name}" take no time at all. Give a service or think time.')

    services: list[dict[Distribution, set[int]]] = [{} for _ in range(count)]
    for row, chain in enumerate(routes):
        for step in np.flatnonzero(chain.visits).tolist():
            services[chain.station[step]].setdefault(chain.service[step], set()).add(row)

    pool = model.pool_numbers
    together = [model.pooled(each.T).T * (pool == np.arange(count)) for each in (visits, demand, squares)]
    speeds = []
    for index, station in enumerate(model.stations.values()):
        most = int(sizes[together[0][:, index] > 0].sum())
        speeds.append(_speeds(station, most) if together[1][:, index].any() else np.empty(0))
    apart = Network(model, routes, sizes, think, transit, visits, demand, squares, speeds, services)
    if (pool == np.arange(count)).all():
        return apart
    met: list[dict[Distribution, set[int]]] = [{} for _ in range(count)]
    for first, own in zip(pool.tolist(), services, strict=True):
        for service, rows in own.items():
            met[first].setdefault(service, set()).update(rows)
    return replace(apart, visits=together[0], demand=together[1], squares=together[2], services=met, unpooled=apart)


def _speeds(station: Station, most: int) -> Floats:
    if station.slows_down or station.replicas > 1:
        speeds = pace(station, most)[0]
    elif station.can_fill(most):
        speeds = station.speeds(min(most, len(station.rates) or int(station.capacity)))
    else:
        return np.empty(0)
    changes = np.flatnonzero(speeds != speeds[-1])
    return speeds[: changes[-1] + 2 if len(changes) else 1]


def stretches(speeds: Floats, most: int) -> Floats:
    """n / speed(n) for n = 1 to `most`: how much longer a job takes among n (Buzen and Denning 1980, eq. 30)."""
    return np.arange(1, most + 1) / speeds.take(np.arange(most), mode="clip")


def is_product_form(model: Model) -> bool:
    return not read(model).departures()
