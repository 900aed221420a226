"""What a planner can add servers to: a shared pool, or a station that has its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ..model.change import NO_CHANGE, Change, StationChange
from ..model.flows import elastic_stations
from ..model.network import Model
from ..model.setup import MAX_NAMED_SERVERS, MAX_SERVERS
from ..model.station import Station


@dataclass(frozen=True)
class ServerPool:
    name: str  # The pool's, or else the station's.
    members: Mapping[str, Station]
    step: int  # Servers come and go this many at a time.

    @property
    def first(self) -> str:
        return next(iter(self.members))

    @property
    def setup(self) -> Station:
        """Every member carries the pool's keys."""
        return self.members[self.first]

    @property
    def has_count(self) -> bool:
        """Whether there is a number of servers to add to."""
        return self.setup.servers is not None and not self.setup.rates

    @property
    def unit(self) -> Literal["server", "core", "replica"]:
        """What is counted. Where the servers are unlimited, it is the cores, or the replicas that have them."""
        if self.setup.servers or not self.setup.cores:
            return "server"
        return "core" if self.setup.replicas == 1 else "replica"

    @property
    def count(self) -> int | None:
        cores = math.ceil(self.setup.cores or 0)
        return {"server": self.setup.servers, "core": cores, "replica": self.setup.replicas}[self.unit]

    def resized(self, base: Change, count: int) -> Change:
        """That change, with this count here."""
        if self.unit == "server":
            return base.model_copy(update={"servers": base.servers | {self.name: self.spelled(count)}})
        own = base.stations.get(self.name, StationChange()).model_copy(update={f"{self.unit}s": count})
        return base.model_copy(update={"stations": base.stations | {self.name: own}})

    @property
    def least(self) -> int:
        """The widest job must fit."""
        widths = (width for each in self.members.values() for width in each.widths)
        return max(1, self.setup.autoscale.min if self.setup.autoscale else 1, *widths)

    @property
    def most(self) -> int:
        return (
            MAX_NAMED_SERVERS if self.setup.groups or self.setup.replicas > 1 or self.setup.autoscale else MAX_SERVERS
        )

    def price(self, prices: Mapping[str, float]) -> float | None:
        """Of one step."""
        return next((prices[name] * self.step for name in self.members if name in prices), None)

    def allows(self, count: int) -> bool:
        """Groups shrink in proportion, and a skill must not go with the last of one."""
        if not self.least <= count <= self.most:
            return False
        if not self.setup.has_skills:
            return True
        after = self.setup.resized(count)["groups"]
        return all(after[name].servers for name, group in self.setup.groups.items() if group.servers)

    def spelled(self, count: int) -> int | str:
        """This many servers, for a scenario. Under a schedule it is the peak, and every shift moves with it."""
        return f"{count - (self.setup.servers or 0):+d}" if self.setup.schedule else count


def server_pools(model: Model, base: Change = NO_CHANGE) -> dict[str, ServerPool]:
    """By name, after the change. Replicas come whole; where the change fixes their number, they grow alike."""
    members: dict[str, dict[str, Station]] = {}
    for name, station in (model if base is NO_CHANGE else base.apply(model)).stations.items():
        members.setdefault(station.pool or name, {})[name] = station
    said, pools = base.by_station(model).stations, {}
    for pool, own in members.items():
        name, station = next(iter(own.items()))
        fixed = name in said and "replicas" in said[name].model_fields_set
        step = station.replicas if fixed or station.replicas == 1 else station.replica_sizes[0]
        pools[pool] = ServerPool(pool, own, step if station.servers else 1)
    return pools


def more_may_hurt(model: Model) -> bool:
    """Whether a server more can make things worse.

    It may slow the others, be slow itself, or let more calls or retries through to a station that they swamp.
    """
    uneven = any(
        (each.slows_down and (each.servers or not each.cores)) or each.groups for each in model.stations.values()
    )
    return uneven or bool(elastic_stations(model).any())
