"""What the user states about the logged system, in place of inference."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from ..core import timetable
from ..core.distributions import Distribution
from ..core.errors import InputError
from .network import Model
from .pools import check_pool_names, members_of, spread, with_priority_implied, with_sole_place
from .setup import Absent, Count, Pool, Setup

_STRUCTURE = (
    "pool", "priority", "discipline", "replicas", "replica_size", "dispatch", "slowdown", "contention", "cores",
    "groups", "batch", "calls", "hold", "timeout", "retry", "autoscale", "scheduler", "units", "time_requests",
)  # fmt: skip
WHERE = "--current, --current-servers or [stations]"
Cost = Annotated[float, Field(ge=0)]  # Of one server, in any unit that all stations share.


class PoolFacts(Pool):
    cost: Cost | None = None
    hourly_cost: Cost | None = None


class StationFacts(Setup):
    service: Distribution | None = None  # For a log of arrivals alone.
    cost: Cost | None = None
    hourly_cost: Cost | None = None  # Of each hour in which a server is there, working or not.
    cpu: str | None = None  # A file of its CPU use over the log's period.
    cpu_unit: Literal["seconds", "cores", "millicores", "share", "percent", "percent_of_core"] | None = None
    users: Absent[Count] = None  # They send the jobs that enter here, one at a time.
    think: Distribution | None = None  # Between an answer and that user's next job.


def facts_for(
    stations: Iterable[str], facts: Mapping[str, StationFacts], pools: Mapping[str, list[str]] | None = None
) -> dict[str, StationFacts]:
    """Each station's facts, with those of its pool. `pools` are those that are known already."""
    pool_of: dict[str, str | None] = dict.fromkeys(stations)
    pool_of |= {name: pool for pool, names in (pools or {}).items() for name in names}
    pool_of |= {name: each.pool for name, each in facts.items() if name in pool_of and "pool" in each.model_fields_set}
    members = members_of(pool_of)
    places = dict.fromkeys(pool or name for name, pool in pool_of.items())
    said = with_sole_place({name: each.written() for name, each in facts.items()}, places, WHERE)
    check_pool_names(said, members, pools or (), WHERE)
    keys = with_priority_implied(spread(said, pool_of, members, WHERE), members)
    for pool, names in members.items():
        keys |= {name: keys.get(name, {}) | {"pool": pool} for name in names if names != (pools or {}).get(pool)}
    for name, own in keys.items():
        if own.get("think") and not own.get("users"):
            raise InputError(f'{WHERE}: "{name}" has a think time, and no users to think. Give users.')
        if own.get("cpu") and not own.get("cores") and pools is None:
            raise InputError(
                f'The CPU use of "{name}" needs the cores that it had. Give --cores, or cores in a config.'
            )
        if own.get("groups") and pools is None:
            own.setdefault("servers", sum(each.servers for each in own["groups"].values()))
    return {name: StationFacts.model_construct(**own) for name, own in keys.items()}


def structure_as_facts(model: Model) -> dict[str, dict[str, Any]]:
    """How a model's stations are built, as the keys of facts. The times that each log shows anew are left out."""
    said = {}
    for name, station in model.stations.items():
        keys = {key: value for key in _STRUCTURE if (value := getattr(station, key)) != getattr(Setup(), key)}
        if station.schedule and timetable.period(station.schedule):
            keys["schedule"] = station.schedule
        elif station.servers_basis in ("given", "inferred") and not station.rates:
            keys["servers"] = station.servers
        for users in (each for each in model.populations if each.station == name):
            keys["users"] = users.size
        said[name] = keys
    return said


def with_more(facts: Mapping[str, StationFacts], more: Mapping[str, StationFacts]) -> dict[str, StationFacts]:
    """`more` is by station. Facts under no name are for the only one."""
    merged = dict(facts)
    for name, own in more.items():
        said = merged.pop(name, None) or merged.pop("", None)
        merged[name] = StationFacts.model_construct(**(said.written() if said else {}) | own.written())
    return merged


def with_facts(model: Model, facts: Mapping[str, StationFacts]) -> Model:
    """A model with these facts in place of its own keys. A number of servers replaces load-dependent rates."""
    updates: dict[str, dict[str, Any]] = {}
    for name, stated in facts_for(model.stations, facts, model.pools).items():
        if stated.users:
            raise InputError(f'{WHERE}: users at "{name}" describe a log. A model lists them under [[populations]].')
        if stated.cpu:
            raise InputError(f'{WHERE}: CPU use at "{name}" goes with a log. A model has cores and cpu_share.')
        update = updates[name] = stated.stated()
        if stated.service:
            update["service"] = stated.service
        if "servers" in update:
            update |= {"rates": (), "covered": None}
    return model.restated(updates, WHERE) if updates else model
