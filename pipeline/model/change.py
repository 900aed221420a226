"""A scenario: a small change to a model."""

import math
import re
from functools import lru_cache
from itertools import combinations
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from ..core.distributions import Distribution, Scv
from ..core.documents import Same, Table
from ..core.errors import InputError, require_known, with_sole_name
from ..core.units import Duration, Factor
from .arrivals import Arrival, Growth, Population
from .network import JobClass, Model
from .pools import check_pool_names, members_of, spread, with_sole_place
from .setup import MAX_SERVERS, Pool, Setup
from .station import Routes, Station

OTHERS = "*"  # Among loads by class: every class that is not named.


def _server_count(value: Any) -> int | str:
    text = str(value).strip().lower()
    if text == "infinite" or (isinstance(value, str) and re.fullmatch(r"[-+]\d{1,7}", text)):
        return text
    if not text.isdecimal() or not 1 <= int(text) <= MAX_SERVERS:
        raise ValueError(f'{value!r} is no server count. Give 1 or more, a step like "+1" or "-1", or "infinite"')
    return int(text)


def _load(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError(f"{value!r} is no load. Give a factor above 0, such as 1.5, or one per class") from None


def _spelled(key: str, value: Any) -> Any:
    if value is not None:
        return value
    return "infinite" if key in ("servers", "schedule", "wrap_up", "patience", "waiting_room") else "none"


class StationChange(Setup):
    routes: Routes | None = None  # For every class: these shares replace those to the stations named.
    service: Distribution | None = None  # A mean alone keeps the shape. Classes keep their proportions.
    service_scv: Scv | None = None
    transit: Duration = 0
    multiplier: Factor = 1
    users: Annotated[int, Field(ge=1)] | None = None  # These two are of the population whose jobs enter here.
    think: Distribution | None = None

    @property
    def shape(self) -> Distribution | None:
        """The new shape of service times, at some mean, if there is one."""
        if self.service_scv is not None:
            return Distribution(mean=1, scv=self.service_scv)
        return self.service if self.service and self.service.model_fields_set != {"mean"} else None


class Change(Table):
    name: str | None = None
    load: Annotated[Factor | dict[str, Factor], WrapValidator(_load)] = 1  # Overall, or by class.
    growth: Growth = "faster"
    servers: dict[str, Annotated[int | str, BeforeValidator(_server_count)]] = Field(default_factory=dict)
    speed: dict[str, Factor] = Field(default_factory=dict)
    population: dict[str, Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    think: dict[str, Distribution] = Field(default_factory=dict)
    arrival_scv: Scv | None = None  # Every stream becomes a renewal stream with this SCV.
    stations: dict[str, StationChange] = Field(default_factory=dict)  # A pool's name will do here too.
    pools: dict[str, Pool] = Field(default_factory=dict)

    def load_of(self, job_class: str | None) -> float:
        return (
            self.load.get(job_class or OTHERS, self.load.get(OTHERS, 1.0)) if isinstance(self.load, dict) else self.load
        )

    def spelled(self) -> dict[str, Any]:
        """What changes, as a config would spell it."""
        spelled = self.model_dump(mode="json", exclude_defaults=True, exclude={"name", "stations", "pools"})
        for part, changes in (("stations", self.stations), ("pools", self.pools)):
            for name, change in changes.items():
                keys = change.model_dump(mode="json", exclude_unset=True)
                spelled.setdefault(part, {})[name] = {key: _spelled(key, value) for key, value in keys.items()}
        return spelled

    def named_in(self, model: Model) -> "Change":
        """With the model's only station, pool or population named wherever no name was given."""
        populations = [population.name for population in model.populations]
        places = dict.fromkeys(each.pool or name for name, each in model.stations.items())
        said = with_sole_place({name: each.written() for name, each in self.stations.items()}, places, "--set")
        return self.model_copy(
            update={
                "servers": with_sole_name(self.servers, "station", places, "--servers"),
                "speed": with_sole_name(self.speed, "station", places, "--speed"),
                "stations": {name: StationChange.model_construct(**keys) for name, keys in said.items()},
                "population": with_sole_name(self.population, "population", populations, "--population"),
            }
        )._by_population(model)

    def _by_population(self, model: Model) -> "Change":
        """What is said of a station's users is said of their population."""
        stations, sizes, think = dict(self.stations), dict(self.population), dict(self.think)
        for name, change in self.stations.items():
            if not change.users and not change.think:
                continue
            require_known("station", name, model.stations, self._where)
            own = [each.name for each in model.populations if each.station == name]
            if len(own) != 1:
                raise InputError(
                    f'{self._where}: several populations enter at "{name}". Name one with --population.'
                    if own
                    else f'{self._where}: no users are known to send the jobs of "{name}". Change its load, or state '
                    f"today's with --current {name}.users=N."
                )
            sizes |= {own[0]: change.users} if change.users else {}
            think |= {own[0]: change.think} if change.think else {}
            del stations[name]
            if rest := {key: value for key, value in change.written().items() if key not in ("users", "think")}:
                stations[name] = StationChange.model_construct(**rest)
        return self.model_copy(update={"stations": stations, "population": sizes, "think": think})

    def by_station(self, model: Model) -> "Change":
        """The same change with only stations named: what is said of a pool is said of each of its stations."""
        said = {name: each.written() for name, each in self.stations.items()}
        said |= {name: each.written() | said.get(name, {}) for name, each in self.pools.items()}
        members = members_of({name: said.get(name, {}).get("pool", each.pool) for name, each in model.stations.items()})
        given = {name: {"servers": count} for name, count in self.servers.items()}
        both = {name: said.get(name, {}) | given.get(name, {}) for name in said | given}
        check_pool_names(both, members, model.pools, self._where)
        keys, counts = (spread(each, model.stations, members, self._where) for each in (said, given))
        spread({name: {} for name in self.speed}, model.stations, members, self._where)  # To check the names.
        speed = {name: self.speed[pool] for pool in self.speed if pool not in model.stations for name in members[pool]}
        spread_out = self.model_copy(
            update={
                "servers": {name: own["servers"] for name, own in counts.items()},
                "speed": speed | {name: factor for name, factor in self.speed.items() if name in model.stations},
                "stations": {name: StationChange.model_construct(**own) for name, own in keys.items()},
                "pools": {},
            }
        )._by_population(model)
        return self if not self.stations and spread_out == self else spread_out

    def given_different_servers(self) -> list[frozenset[str]]:
        """The pairs of names that cannot then be of one pool."""
        counts = {name: each.servers for name, each in self.stations.items() if "servers" in each.model_fields_set}
        given: dict[str, int | str | None] = {**counts, **self.servers}
        return [frozenset(pair) for pair in combinations(given, 2) if given[pair[0]] != given[pair[1]]]

    def speed_at(self, name: str, model: Model) -> float:
        """How many times as fast a station's own work is done."""
        service, before = name in self.stations and self.stations[name].service, model.stations[name].service
        if service and not (service.mean and before.mean):
            raise InputError(f'{self._where}: a service time of 0 at "{name}" cannot be scaled. Edit the model.')
        return self.speed.get(name, 1.0) * (before.mean / service.mean if service else 1.0)

    def apply(self, model: Model) -> Model:
        """The changed model. A closed population takes a load factor as a factor on its size."""
        return _applied(Same(self), Same(model))

    def _applied(self, model: Model) -> Model:
        self._check_names(model)
        changed = model
        if self.speed or self.stations or self.servers:
            keys = {name: self._keys(name, model) for name in self.stations}
            joined = model.restated(self._moves(keys, model), self._where)
            for name in {*self.stations, *self.servers}:
                keys[name] = self._with_servers(name, joined.stations[name], keys.get(name, {}))
            changed = model.restated(keys, self._where)
            changed = changed.with_stations({name: self._work(name, model, changed) for name in {*self.speed, *keys}})
        return changed.model_copy(
            update={
                "classes": {name: self._class(name, each, model) for name, each in model.classes.items()},
                "arrivals": tuple(map(self._arrival, model.arrivals)),
                "populations": tuple(map(self._population, model.populations)),
            }
        )

    @property
    def _where(self) -> str:
        return f'Scenario "{self.name}"' if self.name else "The change"

    def _sets(self, station: str, key: str) -> bool:
        return station in self.stations and key in self.stations[station].model_fields_set

    def _check_names(self, model: Model) -> None:
        targets = [target for change in self.stations.values() for target in change.routes or ()]
        for name in targets:
            require_known("station", name, model.stations, self._where)
        populations = [population.name for population in model.populations]
        for name in [*self.population, *self.think]:
            if not populations:
                raise InputError(f"{self._where}: this system is open, with no population. Change its load.")
            require_known("population", name, populations, self._where)
        if isinstance(self.load, dict):
            classes = [arrival.job_class for arrival in model.arrivals if arrival.job_class]
            for name in self.load.keys() - {OTHERS}:
                require_known("class", name, dict.fromkeys([*classes, *populations]), self._where)

    def _keys(self, name: str, model: Model) -> dict[str, Any]:
        change = self.stations[name]
        if self._sets(name, "units"):
            raise InputError(f'{self._where}: units says how the log of "{name}" is read. Give it with --current.')
        keys = change.stated() | {
            key: getattr(change, key) for key in {"transit", "multiplier"} & change.model_fields_set
        }
        return keys | {"routes": self._routes(name, model.stations[name].routes)}

    def _moves(self, keys: dict[str, dict[str, Any]], model: Model) -> dict[str, dict[str, Any]]:
        """The changes of pool, which come first. A station that leaves one starts from as many servers as that has."""
        moves = {name: {"pool": own["pool"]} for name, own in keys.items() if "pool" in own}
        for name, move in moves.items():
            if move["pool"] is None and (name in self.servers or keys[name].keys() & {"servers", "groups"}):
                move["servers"] = model.stations[name].servers
        return moves

    def _with_servers(self, name: str, station: Station, keys: dict[str, Any]) -> dict[str, Any]:
        if name in self.servers:
            keys = keys | self._servers(name, station.restated(keys))
        if (size := keys.get("replica_size")) and (servers := keys.get("servers", station.servers)):
            keys = {"replicas": math.ceil(servers / size)} | keys
        if "replicas" in keys and station.cores and station.servers is None:  # Each brings its own.
            growth = keys["replicas"] / station.replicas
            keys = {"cores": station.cores * growth, "background": station.background * growth} | keys
        if "servers" not in keys:
            return keys
        if station.rates:
            raise InputError(
                f'{self._where}: "{name}" is known by its rate at each concurrency, not by a number of servers. '
                f"State today's with --current-servers {name}=N, or change its speed."
            )
        following = station.resized(keys["servers"])
        if "replicas" in keys:
            following = {key: value for key, value in following.items() if key == "groups"}
        return following | keys

    def _work(self, name: str, model: Model, changed: Model) -> dict[str, Any]:
        station, speed = changed.stations[name], self.speed_at(name, model)
        update: dict[str, Any] = {"service": self._service(name, station.service, model)}
        if speed != 1:
            update["rates"] = tuple(rate * speed for rate in station.rates)
            if idc := station.service_idc:
                update["service_idc"] = idc.model_copy(update={"t": tuple(t / speed for t in idc.t)})
        if station.batch and name in self.speed:
            update["batch"] = station.batch.model_copy(update={"per_job": station.batch.per_job / self.speed[name]})
        if name in self.stations and self.stations[name].shape:
            update["service_idc"] = None
        return update

    def _servers(self, name: str, station: Station) -> dict[str, Any]:
        count = self.servers[name]
        if isinstance(count, int) or count == "infinite":
            return Setup.model_validate({"servers": count}).stated()
        if station.servers is None or station.servers + int(count) < 1:
            has = station.servers or "unlimited"
            raise InputError(f'{self._where}: "{name}" has {has} server(s), so {count} will not do. Give a count.')
        if station.schedule:  # Each shift takes the step, but keeps a server; closed hours stay closed.
            schedule = {time: n and max(1, n + int(count)) for time, n in station.schedule.items()}
            return Setup(schedule=schedule).stated()
        return {"servers": station.servers + int(count)}

    def _service(self, name: str, service: Distribution, model: Model) -> Distribution:
        if name in self.stations and (shape := self.stations[name].shape):
            service = shape.scaled(service.mean / shape.mean)
        return service.scaled(1 / self.speed_at(name, model))

    def _routes(self, name: str, routes: dict[str, float]) -> dict[str, float]:
        if not (change := self.stations.get(name)) or change.routes is None:
            return routes
        if (total := sum((routes := routes | change.routes).values())) > 1 + 1e-9:
            kept = ", ".join(f'"{target}"' for target in routes if target not in change.routes)
            raise InputError(f'{self._where}: the routes from "{name}" would add up to {total:g}. Lower {kept} too.')
        return routes

    def _class(self, name: str, job_class: JobClass, model: Model) -> JobClass:
        for step in job_class.route:
            if (change := self.stations.get(step.station)) and change.routes is not None:
                raise InputError(f'{self._where}: class "{name}" has a fixed route. Edit that route in the model.')
        stations = {
            station: own.model_copy(
                update={
                    "service": own.service and self._service(station, own.service, model),
                    "routes": None if own.routes is None else self._routes(station, own.routes),
                    "calls": None if self._sets(station, "calls") else own.calls,
                    "cpu_share": None if self._sets(station, "cpu_share") else own.cpu_share,
                }
            )
            for station, own in job_class.stations.items()
        }
        route = tuple(
            step.model_copy(update={"service": step.service and self._service(step.station, step.service, model)})
            for step in job_class.route
        )
        return job_class.model_copy(update={"stations": stations, "route": route})

    def _arrival(self, arrival: Arrival) -> Arrival:
        if self.arrival_scv is not None:
            kept = {key: getattr(arrival, key) for key in ("station", "job_class", "rate", "profile")}
            arrival = Arrival(scv=self.arrival_scv, **kept)
        if (change := self.stations.get(arrival.station or "")) and change.shape:
            arrival = arrival.model_copy(update={"idw": None})  # It was measured with the old service times.
        factor = self.load_of(arrival.job_class)
        return arrival if factor == 1 else arrival.scaled(factor, self.growth)

    def _population(self, population: Population) -> Population:
        size = self.population.get(population.name, population.size) * self.load_of(population.name)
        think = self.think.get(population.name, population.think)
        return population.model_copy(update={"size": max(1, round(size)), "think": think})


@lru_cache(maxsize=4)  # Each stage of a run applies its change anew.
def _applied(change: Same[Change], model: Same[Model]) -> Model:
    return change.table.by_station(model.table)._applied(model.table)


NO_CHANGE = Change()
