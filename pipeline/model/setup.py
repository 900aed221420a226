"""How a station is run. A model, a config's facts and a scenario's changes all use these keys."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from ..core.distributions import Distribution
from ..core.documents import Table
from ..core.timetable import Timetable
from ..core.units import Duration, Factor, Share

T = TypeVar("T")

Discipline = Literal["fcfs", "priority", "processor_sharing"]
Dispatch = Literal["round_robin", "random", "least_connections"]
Scheduler = Literal["fcfs", "first_fit", "easy"]
Units = Literal["processors", "nodes", "gpus"]
MAX_SERVERS = 10_000_000
MAX_NAMED_SERVERS = 100_000  # Replicas, and the servers in groups, are followed one by one.
MAX_ATTEMPTS = 20


def _or_nothing(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return None if isinstance(value, str) and value.strip().lower() in ("infinite", "none") else handler(value)


def _as_list(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "none":
        return ()
    return (value,) if isinstance(value, str | int | float | dict) else value


def _as_table(key: str) -> Callable[[Any], Any]:
    """A bare value stands for a table with this one key."""
    return lambda value: value if isinstance(value, dict | Table) else {key: value}


Count = Annotated[int, Field(ge=1, le=MAX_SERVERS)]
CpuShare = Annotated[float, Field(ge=0, le=1000)]  # Above 1 where a job takes more CPU than it takes time.
# TOML cannot write None. It is "infinite" for a limit, and "none" for a part that is absent.
Absent = Annotated[T | None, WrapValidator(_or_nothing)]
Several = Annotated[tuple[T, ...], BeforeValidator(_as_list)]


class Group(Table):
    """Servers of one speed and one set of skills."""

    servers: Annotated[int, Field(ge=0, le=MAX_NAMED_SERVERS)] = 1
    speed: Factor = 1
    skills: Several[str] = ()  # The stations and classes that they serve. None listed means all.
    ids: Several[Annotated[str, BeforeValidator(str)]] = ()  # What the log calls them.

    @model_validator(mode="before")
    @classmethod
    def _count_ids(cls, data: Any) -> Any:
        listed = isinstance(data, dict) and isinstance(data.get("ids"), list | tuple) and data["ids"]
        return {"servers": len(listed)} | data if listed else data


class Batch(Table):
    """A server takes several jobs at once. That takes the first one's service time, and `per_job` for each."""

    size: Count = 1
    wait: Duration = 0  # The longest that a job is kept waiting for the batch to fill.
    per_job: Duration = 0


class Call(Table):
    station: str
    times: Annotated[float, Field(gt=0, le=1000)] = 1  # On average, one after another.
    calls: "Calls | None" = None  # In place of that station's own.


def _side_by_side(value: Any) -> Any:
    return [_as_table("station")(each) for each in (value if isinstance(value, list | tuple) else [value])]


# Stages, one after another. The calls of one stage are made in parallel.
Calls = Several[Annotated[tuple[Call, ...], BeforeValidator(_side_by_side), Field(min_length=1)]]


class Timeout(Table):
    """How long the client of a job that enters here waits for it."""

    after: Duration = 0
    on: Literal["response", "wait"] = "response"  # Until the whole job is done, or until its first visit starts.
    stale: Literal["served", "dropped"] = "served"  # What becomes of a job whose client has gone.


class Retry(Table):
    """What a client does after a timeout."""

    attempts: Annotated[int, Field(ge=1, le=MAX_ATTEMPTS)] = 3  # At most, the first included.
    share: Share = 1  # Of the timeouts, those after which it tries again.
    backoff: Distribution = Field(default_factory=lambda: Distribution(mean=0))
    factor: Annotated[float, Field(ge=1, le=100)] = 1  # Each backoff is this many times the last.

    @property
    def most_attempts(self) -> float:
        """The mean number for a job, if every one times out."""
        return math.fsum(self.share**attempt for attempt in range(self.attempts))


class Autoscale(Table):
    """A controller that orders servers for the jobs that wait or, with a `target`, to hold that utilisation."""

    min: Annotated[int, Field(ge=0, le=MAX_NAMED_SERVERS)] = 1
    max: Annotated[int, Field(ge=1, le=MAX_NAMED_SERVERS)] | None = None  # It is `servers` under another name.
    target: Absent[Annotated[Share, Field(gt=0)]] = None
    jobs_per_server: Factor = 1  # So many waiting jobs call for one more.
    period: Duration = 15  # Between its decisions. At 0 it reacts at once.
    offset: Duration = 0  # Decisions fall this long after the multiples of the period, counted from 1970.
    startup: Duration = 0  # From an order until the server can work. It is paid for meanwhile.
    idle: Duration = 300  # Before a server goes. With a target, the stabilisation window.
    reserve: Annotated[int, Field(ge=0, le=MAX_NAMED_SERVERS)] = 0  # Warm servers beyond those needed.
    single_use: bool = False  # A server does one job and goes.
    pick: Literal["last_used", "longest_idle"] = "last_used"  # Which idle server gets a job.


def _exact_or_logged(value: Any) -> Any:
    return {"exact": 1, "logged": None}.get(value.strip().lower(), value) if isinstance(value, str) else value


class Pool(Table):
    """The keys that describe servers. The stations of one pool have them in common."""

    servers: Absent[Count] = 1  # In all.
    schedule: Timetable | None = None  # Servers by time; it sets `servers` to its peak.
    discipline: Discipline = "fcfs"  # Priority does not interrupt service.
    waiting_room: Absent[Annotated[int, Field(ge=0)]] = None  # Places in each queue; beyond them jobs are rejected.
    replicas: Annotated[int, Field(ge=1, le=MAX_NAMED_SERVERS)] = 1  # Each has its own queue.
    replica_size: Absent[Count] = None  # Where the last replica is smaller than the rest.
    dispatch: Dispatch = "round_robin"
    # Three ways to say how service slows with the number in service at a replica.
    slowdown: Several[Factor] = ()  # It takes this many times as long with 1, 2, ...; the last holds beyond.
    contention: Absent[Annotated[float, Field(ge=0)]] = None  # Each further job adds this share.
    cores: Absent[Factor] = None  # In all. Those in service share them.
    background: Annotated[float, Field(ge=0)] = 0  # The cores that are in use with no job there.
    groups: Annotated[dict[str, Group], BeforeValidator(lambda value: {} if value == "none" else value)] = Field(
        default_factory=dict
    )
    autoscale: Absent[Annotated[Autoscale, BeforeValidator(_as_table("max"))]] = None
    scheduler: Absent[Scheduler] = None  # With one, a job may hold several servers.
    units: Units = "processors"  # Which of a log's columns counts them.
    # Each job asks for this many times its run time. Otherwise for what the log says, or failing that exactly.
    time_requests: Annotated[Absent[Annotated[float, Field(ge=1, le=1e6)]], BeforeValidator(_exact_or_logged)] = None
    # A pool's table may give these for all its stations, but each can have its own.
    wrap_up: Absent[Distribution] = None  # The server stays busy this long after each visit.
    patience: Absent[Distribution] = None  # A job leaves once it has waited this long.
    batch: Absent[Annotated[Batch, BeforeValidator(_as_table("size"))]] = None

    @model_validator(mode="after")
    def _whole_servers(self) -> Self:
        if self.schedule and any(count % 1 for count in self.schedule.values()):
            raise ValueError("a schedule counts servers. Use whole numbers")
        return self

    def written(self) -> dict[str, Any]:
        """The keys that were given, with their values."""
        return {key: getattr(self, key) for key in type(self).model_fields if key in self.model_fields_set}

    def stated(self) -> dict[str, Any]:
        """The keys of a Setup that were written, with what follows from them, as an update to a station."""
        update = {key: value for key, value in self.written().items() if key in Setup.model_fields}
        if self.autoscale and self.autoscale.max:
            update = {"servers": self.autoscale.max} | update
        if self.schedule:
            return update | {"servers": int(max(self.schedule.values())), "servers_basis": "schedule"}
        return update | {"schedule": None, "servers_basis": "given"} if "servers" in update else update


class Setup(Pool):
    pickup: Duration = 0  # Every visit waits this long before it joins the queue. It holds no server.
    pool: Absent[str] = None
    priority: float = 0  # Among the stations of a pool. It adds to the priority of the job's class.
    widths: dict[Count, Factor] = Field(default_factory=dict)  # How often a job holds each number of servers.
    calls: Calls = ()  # Made once the visit's own work is done. The job moves on when all have returned.
    cpu_share: CpuShare = 1  # Of the service time, what needs one of the `cores`. The rest is a delay.
    hold: bool = True  # The server is held until its calls have returned.
    timeout: Absent[Annotated[Timeout, BeforeValidator(_as_table("after"))]] = None
    retry: Absent[Annotated[Retry, BeforeValidator(_as_table("attempts"))]] = None


SHARED_KEYS = (*(key for key in Pool.model_fields if key not in ("wrap_up", "patience", "batch")), "servers_basis")
SLOWDOWN_KEYS = ("slowdown", "contention", "cores")
_IN_PARTS = (Group, Batch, Timeout, Retry, Autoscale)


def overlaid(old: Any, new: Any) -> Any:
    """A key's new value. Of a table such as `batch`, only the parts that are written change."""
    if isinstance(new, _IN_PARTS) and isinstance(old, type(new)):
        return old.model_copy(update={key: getattr(new, key) for key in new.model_fields_set})
    if isinstance(new, Mapping) and new and old and all(isinstance(each, Group) for each in new.values()):
        return {**old, **{name: overlaid(old.get(name), each) for name, each in new.items()}}
    return new


def every_call(calls: Calls) -> list[Call]:
    """Every call that is written here, at any depth."""
    return [each for stage in calls for call in stage for each in (call, *every_call(call.calls or ()))]
