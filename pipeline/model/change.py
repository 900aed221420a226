"""A scenario: a small change to a model."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from ..core.distributions import Distribution, Scv
from ..core.documents import Table
from ..core.errors import InputError, require_known, with_sole_name
from ..core.units import Factor
from .arrivals import Arrival, Growth, Population
from .network import MAX_SERVERS, JobClass, Model, Routes, Setup, Station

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


class StationChange(Setup):
    routes: Routes | None = None  # For every class: these shares replace those to the stations named.
    service_scv: Scv | None = None


class Change(Table):
    name: str | None = None
    load: Annotated[Factor | dict[str, Factor], WrapValidator(_load)] = 1  # Overall, or by class.
    growth: Growth = "faster"
    servers: dict[str, Annotated[int | str, BeforeValidator(_server_count)]] = Field(default_factory=dict)
    speed: dict[str, Factor] = Field(default_factory=dict)
    population: dict[str, Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    think: dict[str, Distribution] = Field(default_factory=dict)
    arrival_scv: Scv | None = None  # Every stream becomes a renewal stream with this SCV.
    stations: dict[str, StationChange] = Field(default_factory=dict)

    def load_of(self, job_class: str | None) -> float:
        return (
            self.load.get(job_class or OTHERS, self.load.get(OTHERS, 1.0)) if isinstance(self.load, dict) else self.load
        )

    def spelled(self) -> dict[str, Any]:
        """What changes, as a config would spell it."""
        spelled = self.model_dump(mode="json", exclude_defaults=True, exclude={"name", "stations"})
        stations = {
            name: {
                key: "infinite" if value is None else value
                for key, value in change.model_dump(mode="json", exclude_unset=True).items()
            }
            for name, change in self.stations.items()
        }
        return spelled | {"stations": stations} if stations else spelled

    def named_in(self, model: Model) -> "Change":
        """With the model's only station or population named wherever no name was given."""
        populations = [population.name for population in model.populations]
        return self.model_copy(
            update={
                "servers": with_sole_name(self.servers, "station", model.stations, "--servers"),
                "speed": with_sole_name(self.speed, "station", model.stations, "--speed"),
                "population": with_sole_name(self.population, "population", populations, "--population"),
            }
        )

    def apply(self, model: Model) -> Model:
        """The changed model. A closed population takes a load factor as a factor on its size."""
        self._check_names(model)
        touched = {*self.servers, *self.speed, *self.stations}
        changed = model.with_stations({name: self._station(name, model.stations[name]) for name in touched})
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

    def _check_names(self, model: Model) -> None:
        targets = [target for change in self.stations.values() for target in change.routes or ()]
        for name in [*self.servers, *self.speed, *self.stations, *targets]:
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

    def _station(self, name: str, station: Station) -> dict[str, Any]:
        update: dict[str, Any] = {"service": self._service(name, station.service)}
        if speed := self.speed.get(name):
            update["rates"] = tuple(rate * speed for rate in station.rates)
            if idc := station.service_idc:
                update["service_idc"] = idc.model_copy(update={"t": tuple(t / speed for t in idc.t)})
        if change := self.stations.get(name):
            update |= change.stated() | {"routes": self._routes(name, station.routes)}
            if change.service_scv is not None:
                update["service_idc"] = None
        if name in self.servers:
            update |= self._servers(name, station.model_copy(update=update))
        if "servers" in update and station.rates:
            raise InputError(
                f'{self._where}: "{name}" is known by its rate at each concurrency, not by a number of servers. '
                f"State today's with --current-servers {name}=N, or change its speed."
            )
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

    def _service(self, name: str, service: Distribution) -> Distribution:
        if (change := self.stations.get(name)) and change.service_scv is not None:
            service = Distribution(mean=service.mean, scv=change.service_scv)
        return service.scaled(1 / self.speed.get(name, 1))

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
                    "service": own.service and self._service(station, own.service),
                    "routes": None if own.routes is None else self._routes(station, own.routes),
                }
            )
            for station, own in job_class.stations.items()
        }
        route = tuple(
            step.model_copy(update={"service": step.service and self._service(step.station, step.service)})
            for step in job_class.route
        )
        return job_class.model_copy(update={"stations": stations, "route": route})

    def _arrival(self, arrival: Arrival) -> Arrival:
        if self.arrival_scv is not None:
            kept = {key: getattr(arrival, key) for key in ("station", "job_class", "rate", "profile")}
            arrival = Arrival(scv=self.arrival_scv, **kept)
        if (change := self.stations.get(arrival.station or "")) and change.service_scv is not None:
            arrival = arrival.model_copy(update={"idw": None})  # It was measured with the old service times.
        factor = self.load_of(arrival.job_class)
        return arrival if factor == 1 else arrival.scaled(factor, self.growth)

    def _population(self, population: Population) -> Population:
        size = self.population.get(population.name, population.size) * self.load_of(population.name)
        think = self.think.get(population.name, population.think)
        return population.model_copy(update={"size": max(1, round(size)), "think": think})


NO_CHANGE = Change()
