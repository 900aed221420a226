"""The model: stations, classes, and the streams and populations that feed them."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from ..core.arrays import Floats, Ints
from ..core.distributions import Distribution
from ..core.documents import Table
from ..core.errors import require_known
from ..core.intervals import Grid
from ..core.timetable import Timetable, means
from ..core.units import Duration, Factor, Rate, Share, Zone
from ..results.metrics import Basis
from .arrivals import Arrival, Curve, Population

Discipline = Literal["fcfs", "priority", "processor_sharing"]
MAX_SERVERS = 10_000_000
_ROUNDING = 1e-9


def _or_infinite(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "infinite" else handler(value)


def _adds_up(routes: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    checked = handler(routes)
    if (total := sum(checked.values())) > 1 + _ROUNDING:
        raise ValueError(f"the shares add up to {total:g}. They may add up to 1 at most; the rest leaves")
    return checked


# In these three, None is "infinite".
Servers = Annotated[Annotated[int, Field(ge=1, le=MAX_SERVERS)] | None, WrapValidator(_or_infinite)]
Room = Annotated[Annotated[int, Field(ge=0)] | None, WrapValidator(_or_infinite)]
Patience = Annotated[Distribution | None, WrapValidator(_or_infinite)]
Routes = Annotated[dict[str, Share], WrapValidator(_adds_up)]


class Setup(Table):
    """How a station is run. A config's facts and a scenario's changes are given in the same keys."""

    servers: Servers = 1
    schedule: Timetable | None = None  # Servers by time; it sets `servers` to its peak.
    discipline: Discipline = "fcfs"  # Priority does not interrupt service.
    wrap_up: Distribution | None = None  # The server stays busy this long after each visit.
    patience: Patience = None  # A job leaves once it has waited this long.
    waiting_room: Room = None  # Places to wait in; a job that finds them taken is rejected.

    @model_validator(mode="after")
    def _whole_servers(self) -> Self:
        if self.schedule and any(count % 1 for count in self.schedule.values()):
            raise ValueError("a schedule counts servers. Use whole numbers")
        return self

    def stated(self) -> dict[str, Any]:
        """The keys above that were written, as an update to a station."""
        update = {key: getattr(self, key) for key in self.model_fields_set & Setup.model_fields.keys()}
        if self.schedule:
            return update | {"servers": int(max(self.schedule.values())), "servers_basis": "schedule"}
        return update | {"schedule": None, "servers_basis": "given"} if "servers" in update else update


class Measured(Table):
    """What `fit` saw at a station. It lets predictions be checked, and changes none of them."""

    arrival_rate: Rate
    arrival_scv: float | None = None
    utilization: float | None = None
    mean_wait: Duration | None = None
    arrival_idc: Curve | None = None
    departure_idc: Curve | None = None
    idw: Curve | None = None
    idi: Curve | None = None


class Station(Setup):
    service: Distribution
    service_idc: Curve | None = None  # Where service times are correlated; `t` is busy time of one server.
    routes: Routes = Field(default_factory=dict)
    # Load-dependent: completions a second with 1, 2, ... present; the last holds beyond. It replaces `servers`.
    rates: tuple[Annotated[Rate, Field(gt=0)], ...] = ()
    covered: Annotated[int, Field(ge=1)] | None = None  # Nothing is known beyond this many present.
    multiplier: Factor = 1  # Jobs that leave for each one served (Whitt 1983, section 2.2).
    pickup: Duration = 0  # Every visit waits this long before it joins the queue. It holds no server.
    transit: Duration = 0  # Mean time on the way here from the job's previous station.
    critical_share: Annotated[float, Field(ge=0)] = 1  # Of time here, what adds to a job's when calls overlap.
    servers_basis: Basis = "given"
    measured: Measured | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        try:
            if data.get("schedule"):
                data = data | {
                    "servers": int(max(data["schedule"].values())) or 1,
                    "servers_basis": "schedule",
                }
            if data.get("rates") and "service" not in data:
                first = Measured(arrival_rate=data["rates"][0]).arrival_rate
                data = data | {"service": 1 / first}
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            return {"service": 1} | data  # So that the fault is reported at its own key.
        return data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.rates and (self.schedule or self.service.mean <= 0):
            raise ValueError("rates need a mean service time above 0, and no schedule")
        return self

    def speeds(self, count: int) -> Floats:
        """The seconds of work done each second with 1, 2, ..., `count` present."""
        present = np.arange(1, count + 1)
        if self.rates:
            return np.multiply(self.rates, self.service.mean).take(present - 1, mode="clip")
        return np.minimum(present, self.capacity).astype(float)

    @property
    def mean_wrap_up(self) -> float:
        return self.wrap_up.mean if self.wrap_up else 0.0

    @property
    def is_shared(self) -> bool:
        """Those present share the capacity, so nobody stands in line."""
        return self.discipline == "processor_sharing" or bool(self.rates)

    @property
    def capacity_unknown(self) -> bool:
        """The log showed neither servers nor a limit to throughput."""
        return self.servers_basis == "lower_bound" and (self.servers is None or bool(self.rates))

    def can_fill(self, jobs: float) -> bool:
        """Whether this many jobs at once can hold each other up."""
        return bool(self.rates) or self.capacity < jobs

    @property
    def patience_in_line(self) -> Distribution | None:
        """Where nobody stands in line, nobody gives up."""
        return None if self.is_shared else self.patience

    @property
    def loses_jobs(self) -> bool:
        """Jobs give up or are turned away, so its queue cannot grow without bound."""
        return self.patience_in_line is not None or self.waiting_room is not None

    @property
    def capacity(self) -> float:
        """The seconds of work done each second under a long queue. Under a schedule, at its peak."""
        if self.rates:
            return self.rates[-1] * self.service.mean
        return math.inf if self.servers is None else self.servers


class ClassAtStation(Table):
    """What differs for one class at one station."""

    service: Distribution | None = None
    routes: Routes | None = None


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
    classes: dict[str, JobClass] = Field(default_factory=dict)
    arrivals: tuple[Arrival, ...] = ()
    populations: tuple[Population, ...] = ()
    fidelity: dict[str, float] = Field(default_factory=dict)  # From `fit`: each method's error on the log.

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
        return self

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

    def with_stations(self, updates: dict[str, dict[str, Any]]) -> Self:
        """A copy in which some keys of some stations are replaced."""
        changed = {name: self.stations[name].model_copy(update=update) for name, update in updates.items()}
        return self.model_copy(update={"stations": self.stations | changed})
