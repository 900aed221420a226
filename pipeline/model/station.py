"""A station: its servers, its service time, and where its jobs go next."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from ..core.arrays import Floats
from ..core.distributions import Distribution
from ..core.documents import Table
from ..core.units import Duration, Factor, Rate, Share
from ..results.metrics import Basis
from .arrivals import Curve
from .setup import MAX_NAMED_SERVERS, SLOWDOWN_KEYS, Group, Setup, overlaid

Seconds = TypeVar("Seconds", float, Floats)
_ROUNDING = 1e-9


def _adds_up(routes: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    checked = handler(routes)
    if (total := sum(checked.values())) > 1 + _ROUNDING:
        raise ValueError(f"the shares add up to {total:g}. They may add up to 1 at most; the rest leaves")
    return checked


Routes = Annotated[dict[str, Share], WrapValidator(_adds_up)]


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
    service: Distribution  # Alone, on a server of speed 1, and without the time of its calls.
    service_idc: Curve | None = None  # Where service times are correlated; `t` is busy time of one server.
    service_variability: Curve | None = None  # The same as Whitt's (1995) function: `t` is this station's utilisation.
    routes: Routes = Field(default_factory=dict)
    # Load-dependent: completions a second with 1, 2, ... present; the last holds beyond. It replaces `servers`.
    rates: tuple[Annotated[Rate, Field(gt=0)], ...] = ()
    covered: Annotated[int, Field(ge=1)] | None = None  # Nothing is known beyond this many present.
    multiplier: Factor = 1  # Jobs that leave for each one served (Whitt 1983, section 2.2).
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

    def restated(self, update: Mapping[str, Any]) -> Self:
        """With these keys, and with those that follow from them."""
        keys = {key: overlaid(getattr(self, key), value) for key, value in update.items()}
        if any(keys.get(key) for key in SLOWDOWN_KEYS):  # One way of saying it replaces another.
            keys = {"slowdown": (), "contention": None, "cores": None} | keys
        if "replicas" in keys:
            keys = {"replica_size": None} | keys
        if keys.get("groups"):
            keys = {"servers": sum(each.servers for each in keys["groups"].values()), "servers_basis": "given"} | keys
        return self.model_copy(update=keys | self._scaling(update, keys))

    def _scaling(self, update: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
        """An autoscaler's most is the number of servers. It replaces a schedule, and a schedule replaces it."""
        scaling, new = keys.get("autoscale", self.autoscale), update.get("autoscale")
        if not scaling or (update.get("schedule") and not new):
            return {"autoscale": None} if scaling else {}
        most = (new and new.max) or keys.get("servers", self.servers)
        following = {"autoscale": scaling.model_copy(update={"max": most}), "servers": keys.get("servers", most)}
        if self.schedule and "schedule" not in update:
            following |= {"schedule": None, "servers_basis": "given"}
        return following

    def resized(self, servers: int | None) -> dict[str, Any]:
        """The keys that follow a new number of servers: replicas keep their size, and groups their proportions."""
        keys: dict[str, Any] = {}
        if servers is None or self.servers is None:
            return {"replicas": 1, "replica_size": None, "groups": {}} if self.replicas > 1 or self.groups else keys
        if self.replicas > 1:
            size = self.replica_sizes[0]
            keys["replicas"] = math.ceil(servers / size)
            keys["replica_size"] = size if servers % size and servers > size else None
            if self.cores:
                keys["cores"] = self.cores * keys["replicas"] / self.replicas
                keys["background"] = self.background * keys["replicas"] / self.replicas
        if self.groups:
            exact = np.array([each.servers for each in self.groups.values()]) * servers / self.servers
            counts = np.floor(exact).astype(int)
            counts[np.argsort(counts - exact, kind="stable")[: servers - counts.sum()]] += 1
            keys["groups"] = {name: Group(servers=n) for name, n in zip(self.groups, counts.tolist(), strict=True)}
        return keys

    def contradictions(self) -> Iterator[str]:
        """Keys that cannot hold together, each with its remedy."""
        slowing = [key for key in SLOWDOWN_KEYS if getattr(self, key)]
        if len(slowing) > 1:
            yield f"{' and '.join(slowing)} both say how service slows down. Keep one"
        sharing, also = ("rates", ["pool"]) if self.rates else ("processor_sharing", [])
        for key in ("groups", "batch", *slowing, *also):
            if self.is_shared and getattr(self, key):
                yield f"under {sharing} no job has a server of its own, so {key} cannot apply. Remove one of them"
        if self.replicas > 1 and (self.schedule or self.rates or not (self.servers or self.cores)):
            yield "replicas need a fixed number of servers. Give servers, and no schedule or rates"
        elif self.servers and self.replicas > self.servers:
            yield f"{self.replicas} replicas need more than {self.servers} server(s). Give servers, counting them all"
        elif self.replicas > MAX_NAMED_SERVERS:
            yield f"that makes {self.replicas:,} replicas, and {MAX_NAMED_SERVERS:,} is the most. Make them larger"
        elif self.replica_size and math.ceil((self.servers or 0) / self.replica_size) != self.replicas:
            yield f"{self.servers} servers make no {self.replicas} replicas of {self.replica_size}. Remove replica_size"
        if self.cores and self.free_cores <= 0:
            yield f"the background takes {self.background:.3g} of the {self.cores:g} cores. Give more cores"
        if self.groups:
            yield from self._group_contradictions()
        yield from _fleet_contradictions(self)
        if self.batch and slowing:
            yield f"a batch's time grows by its per_job, so {slowing[0]} cannot apply. Remove one of them"
        if self.batch and self.calls and self.hold:
            yield "a batch's server cannot be held for each job's calls. Set hold = false"
        if self.batch and self.waiting_room == 0:
            yield "a batch gathers in the queue, and waiting_room leaves it no place. Give it batch.size places or more"
        if self.batch and self.batch.size == 1 and "size" not in self.batch.model_fields_set:
            yield "batch.size is missing. Give the most jobs that a server takes at once"
        if self.timeout and not self.timeout.after:
            yield "timeout.after is missing. Give the time after which a client gives up"
        if self.retry and not self.timeout:
            yield "a retry follows a timeout, and there is none. Give timeout"

    def _group_contradictions(self) -> Iterator[str]:
        total = sum(each.servers for each in self.groups.values())
        if self.schedule:
            yield "a schedule does not say which group's servers come and go. Remove schedule or groups"
        if not 1 <= total <= MAX_NAMED_SERVERS:
            yield f"the groups have {total:,} servers. Give them between 1 and {MAX_NAMED_SERVERS:,}"
        if total != self.servers:
            yield f"the groups have {total} servers, and servers says {self.servers or 'infinite'}. Remove servers"
        ids = Counter(name for each in self.groups.values() for name in each.ids)
        if twice := [name for name, count in ids.items() if count > 1]:
            yield f'the server "{twice[0]}" stands twice among the groups\' ids. List it once'
        if self.replicas > 1 and self.has_skills:
            yield "a job may be sent to a replica that lacks the skill for it. Remove replicas or skills"

    @property
    def replica_sizes(self) -> list[int]:
        """The servers of each; 0 for unlimited."""
        if size := self.replica_size:
            return [size] * (self.replicas - 1) + [(self.servers or 0) - size * (self.replicas - 1)]
        size, larger = divmod(self.servers or 0, self.replicas)
        return [size + 1] * larger + [size] * (self.replicas - larger)

    @property
    def server_speeds(self) -> Floats:
        """Of the servers in groups, which fill the replicas in this order."""
        return np.repeat([each.speed for each in self.groups.values()], [each.servers for each in self.groups.values()])

    @property
    def named_servers(self) -> list[tuple[str, str]]:
        """What a log calls each of those, and its group's name."""
        return [
            (group.ids[number] if number < len(group.ids) else f"{name}-{number + 1}", name)
            for name, group in self.groups.items()
            for number in range(group.servers)
        ]

    @property
    def has_skills(self) -> bool:
        return any(each.skills for each in self.groups.values())

    @property
    def slows_down(self) -> bool:
        return bool(self.slowdown or self.contention or self.cores)

    @property
    def free_cores(self) -> float:
        """Those that the background leaves to the jobs; 0 where no cores are given."""
        return self.cores - self.background if self.cores else 0.0

    @property
    def holds_for_calls(self) -> bool:
        """Where jobs share the capacity, there is no server to hold."""
        return self.hold and not self.is_shared

    def slowdowns(self, in_service: Floats) -> Floats:
        """How many times as long service takes, with each of these numbers in service at one replica."""
        if self.slowdown:
            return np.asarray(np.take(self.slowdown, in_service.astype(int) - 1, mode="clip"), float)
        if self.cores:
            return np.asarray(np.maximum(1, in_service * self.replicas / self.free_cores))
        return np.asarray(1 + (self.contention or 0) * (in_service - 1))

    def speeds(self, count: int) -> Floats:
        """The seconds of work done each second with 1, 2, ..., `count` present, where there is one replica."""
        present = np.arange(1, count + 1)
        if self.rates:
            return np.multiply(self.rates, self.service.mean).take(present - 1, mode="clip")
        in_service = np.minimum(present, self.servers or math.inf).astype(float)
        return np.asarray(in_service / self.slowdowns(in_service))

    @property
    def stretch(self) -> float:
        """Under a long queue, the server time that a second of work takes up.

        A dispatcher that deals jobs out evenly is held to the pace of its weakest replica.
        """
        if self.servers is None or not (self.slows_down or self.groups or self.replicas > 1):
            return 1.0
        sizes = np.array(self.replica_sizes, float)
        strength = np.add.reduceat(self.server_speeds, (np.cumsum(sizes) - sizes).astype(int)) if self.groups else sizes
        rates = strength / self.slowdowns(sizes)
        return self.servers / float(rates.sum() if self.dispatch == "least_connections" else rates.min() * len(rates))

    def holding(self, service: Seconds, cpu_share: float = 1) -> Seconds:
        """Under a long queue, the server time that a visit with this mean service time takes up, calls aside."""
        size, per_job = (self.batch.size, self.batch.per_job) if self.batch else (1, 0)
        stretch = self.stretch
        if self.cores and cpu_share != 1:  # Either the cores run out first, or the servers do.
            stretch = max(stretch * cpu_share, min(stretch, 1) if self.servers else 0)
        scaling = self.autoscale  # A server that does one job is ordered, on average, half a period after the last.
        renewal = scaling.startup + scaling.period / 2 if scaling and scaling.single_use else 0
        return ((service / size + per_job) * stretch + (self.mean_wrap_up + renewal) / size) * self.mean_width

    @property
    def mean_width(self) -> float:
        return (
            sum(width * share for width, share in self.widths.items()) / sum(self.widths.values()) if self.widths else 1
        )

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
        return self.servers_basis == "lower_bound" and ((self.servers is None and not self.cores) or bool(self.rates))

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
        dropped = self.timeout is not None and self.timeout.stale == "dropped" and not self.is_shared
        return self.patience_in_line is not None or self.waiting_room is not None or dropped

    @property
    def capacity(self) -> float:
        """Its pool's servers; under a schedule, at its peak. Without a number of them, the work done each second
        under a long queue."""
        if self.rates:
            return self.rates[-1] * self.service.mean
        if self.servers is not None:
            return self.servers
        return self.free_cores or (1 / self.contention if self.contention else math.inf)


def against_scheduler(setup: Setup) -> list[str]:
    """The keys of this setup that rule out jobs of several servers."""
    keys = ("autoscale", "batch", "calls", *SLOWDOWN_KEYS)
    found = [*_unlike_servers(setup), *(key for key in keys if getattr(setup, key))]
    if setup.waiting_room is not None:
        found.append("waiting_room")
    return found


def against_autoscale(setup: Setup) -> list[str]:
    """The keys of this setup that rule out an autoscaler."""
    return [*_unlike_servers(setup), "scheduler"] if setup.scheduler else _unlike_servers(setup)


def _unlike_servers(setup: Setup) -> list[str]:
    found = [key for key in ("schedule", "groups", "rates") if getattr(setup, key, None)]
    if setup.replicas > 1:
        found.append("replicas")
    if setup.discipline == "processor_sharing":
        found.append("processor_sharing")
    return found


def _fleet_contradictions(setup: Setup) -> Iterator[str]:
    if setup.widths and not setup.scheduler:
        yield 'jobs of several servers need a scheduler. Give scheduler = "fcfs", "first_fit" or "easy"'
    if setup.time_requests and not setup.scheduler:
        yield 'only a scheduler reads time_requests. Give scheduler = "easy"'
    for key in against_scheduler(setup) if setup.scheduler else ():
        yield f"a scheduler shares out a fixed number of like servers, so {key} cannot apply. Remove one of them"
    if not (scaling := setup.autoscale):
        return
    for key in against_autoscale(setup):
        yield f"an autoscaler adds like servers to one queue, so {key} cannot apply. Remove one of them"
    if not scaling.max or scaling.max > MAX_NAMED_SERVERS:
        yield f"an autoscaler needs a most, of up to {MAX_NAMED_SERVERS:,} servers. Give autoscale.max"
    elif scaling.max != setup.servers:
        yield f"autoscale.max is {scaling.max}, and servers says {setup.servers or 'infinite'}. Remove servers"
    elif scaling.min > scaling.max:
        yield f"autoscale.min is {scaling.min}, above the most of {scaling.max}. Lower it, or raise autoscale.max"
    if scaling.target and (scaling.period < 1 or not scaling.min):
        yield "a target needs a server and a period. Give autoscale.min and period of at least 1 and 1s"
    if scaling.target and scaling.single_use:
        yield "a server that does one job is ordered for that job. Remove autoscale.target or single_use"
