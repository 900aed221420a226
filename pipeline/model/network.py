"""The model: stations, classes, and the streams and populations that feed them."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.arrays import Floats, Ints
from ..core.distributions import Distribution
from ..core.documents import Table
from ..core.errors import InputError, require_known
from ..core.intervals import Grid
from ..core.timetable import means
from ..core.units import Zone
from ..results import display
from .arrivals import Arrival, Population
from .pools import members_of, spread, with_priority_implied
from .setup import SHARED_KEYS, Calls, CpuShare, Pool, every_call
from .station import Routes, Station


class ClassAtStation(Table):
    """What differs for one class at one station."""

    service: Distribution | None = None
    routes: Routes | None = None
    calls: Calls | None = None
    cpu_share: CpuShare | None = None


class Step(Table):
    """A stop on a fixed route. A bare name takes the station's service time."""

    station: str
    service: Distribution | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"station": data} if isinstance(data, str) else data


class JobClass(Table):
    priority: float = 0  # Higher goes first, where the discipline is "priority".
    stations: dict[str, ClassAtStation] = Field(default_factory=dict)
    route: tuple[Step, ...] = ()  # In place of the stations' routes.


class Model(Table):
    format: Literal[1] = 1
    timezone: Zone = "UTC"  # Of the timetables.
    stations: dict[str, Station]
    # As written. Their keys are copied to their stations, which alone are read, changed and saved.
    pool_tables: dict[str, Pool] = Field(default_factory=dict, alias="pools", exclude=True, repr=False)
    classes: dict[str, JobClass] = Field(default_factory=dict)
    arrivals: tuple[Arrival, ...] = ()
    populations: tuple[Population, ...] = ()
    fidelity: dict[str, float] = Field(default_factory=dict)  # From `fit`: each method's error on the log.
    approximates: str | None = None  # From `reduce`: what this model has lost of the one that it stands for.
    found: tuple[str, ...] = ()  # From `fit`: how the structure was told from the log. It changes no answer.

    @model_validator(mode="after")
    def _spread_pools(self) -> Self:
        members = self.pools
        for name in self.pool_tables:
            if name not in members:
                raise ValueError(f'no station is in the pool "{name}". Give its stations pool = "{name}"')
        pooled = {name for names in members.values() for name in names}
        said = {
            name: each.written()
            for name, each in self.stations.items()
            if each.groups or each.autoscale or name in pooled
        }
        for name, table in self.pool_tables.items():
            said[name] = (table.stated() if table.schedule or table.autoscale else table.written()) | said.get(name, {})
        keys = with_priority_implied(spread(said, self.stations, members, "pools"), members)
        for pool, names in members.items():
            if pool not in self.pool_tables and not keys.get(names[0], {}).keys() & {"servers", "groups", "autoscale"}:
                require_known("pool", pool, self.pool_tables or [], f"stations.{names[0]}.pool")
            keys |= {name: keys.get(name, {}) | {"pool": pool} for name in names}
        self.stations.update({name: self.stations[name].restated(own) for name, own in keys.items()})
        self.pool_tables.clear()
        return self

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        if not self.arrivals and not self.populations:
            raise ValueError("no jobs come. Add [[arrivals]] or [[populations]]")
        if len({population.name for population in self.populations}) < len(self.populations):
            raise ValueError("two populations have the same name. Rename one")
        for name, station in self.stations.items():
            for target in station.routes:
                require_known("station", target, self.stations, f"stations.{name}.routes")
        for name, job_class in self.classes.items():
            targets = [target for own in job_class.stations.values() for target in own.routes or ()]
            for target in [*job_class.stations, *targets, *(step.station for step in job_class.route)]:
                require_known("station", target, self.stations, f"classes.{name}")
        for number, arrival in enumerate(self.arrivals, 1):
            self._check_source(arrival, f"arrivals[{number}]")
        for number, population in enumerate(self.populations, 1):
            self._check_source(population, f"populations[{number}]")
            if any(arrival.job_class == population.name for arrival in self.arrivals):
                raise ValueError(f'"{population.name}" names a population and a class of arrivals. Rename one')
        self.check_structure("stations.{}")
        return self

    def _repr_html_(self) -> str:
        return display.installed.model_html(self)

    def check_structure(self, where: str) -> None:
        """Refuse keys that contradict each other. `where` has a place for the station's name."""
        sources: list[Arrival | Population] = [*self.arrivals, *self.populations]
        entries = {each.station or self.class_of(each).route[0].station for each in sources}
        classes = [*self.classes, *(a.job_class for a in self.arrivals), *(p.name for p in self.populations)]
        for name, station in self.stations.items():
            place = where.replace("{}", name)
            if fault := next(station.contradictions(), None):
                raise InputError(f"{place}: {fault}.")
            if station.timeout and name not in entries:
                raise InputError(f"{place}: a timeout belongs where jobs enter, and none enter here. Use patience.")
            for job_class in (None, *self.classes):
                for call in every_call(self.calls_of(job_class, name)):
                    require_known("station", call.station, self.stations, f"{place}.calls")
            for group_name, group in station.groups.items():
                known = [*self.pools.get(station.pool or "", [name]), *filter(None, classes)]
                for skill in group.skills:
                    require_known("station or class", skill, known, f"{place}.groups.{group_name}.skills")

    def _check_source(self, source: Arrival | Population, where: str) -> None:
        if source.job_class is not None and self.classes:
            require_known("class", source.job_class, self.classes, where)
        route = self.class_of(source).route
        if source.station is None and not route:
            raise ValueError(f"{where}: station is missing. Name the station where its jobs start")
        if source.station is not None:
            require_known("station", source.station, self.stations, where)
            if route and route[0].station != source.station:
                raise ValueError(f'{where}: its route starts at "{route[0].station}". Remove station')

    def class_of(self, source: Arrival | Population) -> JobClass:
        """The definition that a stream's or a population's jobs follow."""
        name = source.job_class or (source.name if isinstance(source, Population) else None)
        return self.classes[name] if name in self.classes else JobClass()

    def routes_of(self, job_class: str | None, station: str) -> dict[str, float]:
        own = self.classes.get(job_class or "", JobClass()).stations.get(station)
        return own.routes if own and own.routes is not None else self.stations[station].routes

    def calls_of(self, job_class: str | None, station: str) -> Calls:
        own = self.classes[job_class].stations.get(station) if job_class in self.classes else None
        return own.calls if own and own.calls is not None else self.stations[station].calls

    def cpu_share_of(self, job_class: str | None, station: str) -> float:
        """1 where the station has no cores."""
        if not self.stations[station].cores:
            return 1.0
        own = self.classes[job_class].stations.get(station) if job_class in self.classes else None
        return own.cpu_share if own and own.cpu_share is not None else self.stations[station].cpu_share

    @property
    def has_calls(self) -> bool:
        own = (each.calls for job_class in self.classes.values() for each in job_class.stations.values())
        return any(each.calls for each in self.stations.values()) or any(own)

    @property
    def forks(self) -> bool:
        """Whether one job can be at several stations at once."""
        return self.has_calls or any(each.multiplier > 1 for each in self.stations.values())

    @property
    def pools(self) -> dict[str, list[str]]:
        """The stations of each named pool."""
        return members_of({name: each.pool for name, each in self.stations.items()})

    @property
    def pool_numbers(self) -> Ints:
        """For each station, the number of the first station that has the same servers."""
        first: dict[str, int] = {}
        pools = (each.pool for each in self.stations.values())
        return np.array([first.setdefault(pool, index) if pool else index for index, pool in enumerate(pools)])

    def pooled(self, per_station: Floats) -> Floats:
        """For each station, the sum over its pool. The first axis is the stations'."""
        pool, sums = self.pool_numbers, np.zeros_like(per_station, dtype=float)
        np.add.at(sums, pool, per_station)
        return sums[pool]

    def capacities(self, starts: Ints, ends: Ints) -> Floats:
        """By station and span of time: the mean capacity, following any schedule."""
        return np.array(
            [
                means(each.schedule, starts, ends, self.timezone)
                if each.schedule
                else np.full(len(starts), float(each.capacity))
                for each in self.stations.values()
            ]
        )

    def mean_capacities(self, grid: Grid | None) -> Floats:
        """Each station's capacity over all the windows. Without windows, a schedule counts at its peak."""
        if grid is None:
            return np.array([each.capacity for each in self.stations.values()], dtype=float)
        return np.asarray(self.capacities(*grid.bounds) @ grid.seconds / grid.intervals.seconds)

    def with_stations(self, updates: Mapping[str, dict[str, Any]]) -> Self:
        """A copy in which some keys of some stations are replaced. Those of a pool change for all its stations."""
        if not updates:
            return self
        changed = {name: self.stations[name].model_copy(update=update) for name, update in updates.items()}
        for name, station in self.stations.items():
            if station.pool and name not in updates:
                other = next((other for other in updates if changed[other].pool == station.pool), None)
                if other is not None:
                    shared = {key: value for key, value in updates[other].items() if key in SHARED_KEYS}
                    changed[name] = station.model_copy(update=shared)
        return self.model_copy(update={"stations": self.stations | changed})

    def restated(self, said: Mapping[str, dict[str, Any]], where: str) -> Self:
        """With what is said of stations and pools, checked as a model file is.

        Stations that join a pool take its keys. A new pool has all its stations' servers, unless it is given some.
        """
        before = self.pools
        members = members_of({name: said.get(name, {}).get("pool", each.pool) for name, each in self.stations.items()})
        stations = dict(self.stations)
        for name in stations.keys() - {name for names in members.values() for name in names}:
            if stations[name].pool and not said[name].keys() & {"servers", "groups"}:
                raise InputError(f'{where}: "{name}" leaves its pool with no servers. Give it some.')
        for pool, names in members.items():
            if names != before.get(pool):
                shared = self._pool_keys(before.get(pool, [pool] if pool in stations else names))
                stations |= {name: stations[name].model_copy(update=shared | {"pool": pool}) for name in names}
        keys = with_priority_implied(spread(said, stations, members, where), members)
        stations |= {name: stations[name].restated(own) for name, own in keys.items()}
        model = self.model_copy(update={"stations": stations})
        model.check_structure(f"{where}, {{}}")
        return model

    def _pool_keys(self, names: list[str]) -> dict[str, Any]:
        """Those of the first of these stations, with the servers of them all."""
        keys = {key: getattr(self.stations[names[0]], key) for key in SHARED_KEYS}
        counts = list({self.stations[name].pool or name: self.stations[name].servers for name in names}.values())
        if len(counts) == 1:
            return keys
        alike: dict[str, Any] = {
            "schedule": None,
            "groups": {},
            "autoscale": None,
            "replicas": 1,
            "replica_size": None,
            "servers_basis": "given",
        }
        return keys | alike | {"servers": None if None in counts else sum(filter(None, counts))}
