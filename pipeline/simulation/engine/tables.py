"""A model's stations as the engine's pools, lines, servers and processors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.units import NS
from ...model.network import Model
from ...model.setup import Autoscale
from ...model.skills import able_groups
from ...model.station import Station
from ...visits.trace import NEVER, Names
from . import layout
from .layout import LONGEST, NOBODY, UNLIMITED, Records, Structures

_DISPATCH = {"round_robin": layout.ROUND_ROBIN, "random": layout.RANDOM, "least_connections": layout.LEAST_CONNECTIONS}
_SCHEDULERS = {None: 0, "fcfs": layout.FCFS, "first_fit": layout.FIRST_FIT, "easy": layout.EASY}
_STRUCTURES = ("groups", "batch", "timeout", "scheduler", "autoscale")
Row = dict[str, Any]


def nanoseconds(seconds: float) -> int:
    return min(round(seconds * NS), LONGEST)


def is_plain(model: Model) -> bool:
    """Whether every visit takes one of some like servers, for a time that is known beforehand."""
    return not model.forks and not any(
        each.is_shared or each.slows_down or each.replicas > 1 or any(getattr(each, key) for key in _STRUCTURES)
        for each in model.stations.values()
    )


@dataclass(frozen=True)
class Tables:
    stations: Records
    pools: Records
    lines: Records
    structures: Structures | None
    server_names: tuple[str, ...]  # Of the servers in groups, and then of the replicas that have no groups.


def tables_of(model: Model, names: Names, key: int, *, plain: bool) -> Tables:
    builder = _Builder(model, names)
    first_pool: dict[str, int] = {}
    stations = []
    for name in names.stations:
        station, timeout = model.stations[name], model.stations[name].timeout
        if (pool := station.pool or name) not in first_pool:
            first_pool[pool] = len(builder.pools)
            builder.add_pool(pool, station)
        row = {"pickup": nanoseconds(station.pickup), "pool": first_pool[pool], "timeout": LONGEST}
        if timeout:
            row["timeout"] = nanoseconds(timeout.after)
            row |= {"times_wait": timeout.on == "wait", "drops_stale": timeout.stale == "dropped"}
        stations.append(row)
    pools = _records(builder.pools, layout.POOL)
    pools["server"][pools["server"] != NOBODY] += len(builder.servers)
    structures = Structures(
        builder.lanes,
        np.array(builder.able, bool),
        _records(builder.groups, layout.GROUP),
        _records(builder.servers, layout.SERVER),
        _records(builder.processors, layout.PROCESSOR),
        np.array(builder.speeds, np.float64),
        np.empty(0, layout.ENTRY),
        _records(builder.autoscalers, layout.AUTOSCALER),
        np.full(builder.times, -LONGEST),
        key,
    )
    lines, server_names = _records(builder.lines, layout.LINE), (*builder.server_names, *builder.replica_names)
    return Tables(_records(stations, layout.STATION), pools, lines, None if plain else structures, server_names)


def _records(rows: list[Row], kind: np.dtype[Any]) -> Records:
    return np.array([tuple(row.get(name, 0) for name in kind.names or ()) for row in rows], kind)


class _Builder:
    def __init__(self, model: Model, names: Names) -> None:
        self._model, self._names, self._members = model, names, model.pools
        self.lanes: Ints = np.zeros((len(names.stations), len(names.classes)), np.int64)
        self.pools: list[Row] = []
        self.lines: list[Row] = []
        self.groups: list[Row] = []
        self.servers: list[Row] = []
        self.processors: list[Row] = []
        self.autoscalers: list[Row] = []
        self.times = 0
        self.able: list[bool] = []
        self.speeds: list[float] = []
        self.server_names: list[str] = []
        self.replica_names: list[str] = []

    def add_pool(self, name: str, station: Station) -> None:
        """One for each replica."""
        lines = self._lines(name, station)
        room = UNLIMITED if station.waiting_room is None else station.waiting_room
        servers = station.named_servers
        for replica, size in enumerate(station.replica_sizes):
            pool = {"servers": len(station.rates) or size or UNLIMITED, "room": room, "server": NOBODY}
            pool |= {"line": len(self.lines), "lines": len(lines), "group": len(self.groups)}
            pool |= {"replicas": station.replicas, "dispatch": _DISPATCH[station.dispatch]}
            self.lines += lines
            if station.is_shared:  # Its places to wait are places on the processor.
                pool |= {"shared": True, "spare": room, "room": 0}
            pool["processor"] = self._processor(station, pool["servers"])
            pool |= {"scheduler": _SCHEDULERS[station.scheduler], "due": NEVER, "number": len(self.pools)}
            pool |= self._autoscaler(station.autoscale) if station.autoscale else {"autoscaler": NOBODY}
            if station.groups:
                pool["groups"] = len(station.groups)
                self._groups(station, servers[:size])
                del servers[:size]
            elif station.replicas > 1:
                pool["server"] = len(self.replica_names)
                self.replica_names.append(f"{name}-{replica + 1}")
            self.pools.append(pool)

    def _lines(self, pool: str, station: Station) -> list[Row]:
        """Visits share a line if the same servers can take them, and if they may be in one batch."""
        lanes: dict[tuple[str | None, tuple[bool, ...]], int] = {}
        lines: list[Row] = []
        plain = {"head": NOBODY, "ranked": station.discipline == "priority", "batch": 1}
        if pool not in self._members and not station.groups and not station.batch:
            return [plain]
        for name in self._members.get(pool, [pool]):
            batch = self._model.stations[name].batch
            for code, job_class in enumerate(self._names.classes):
                kind = (name if batch else None, able_groups(station, name, job_class))
                if kind not in lanes:
                    lanes[kind] = len(lines)
                    lines.append(plain | {"able": len(self.able)})
                    self.able += kind[1]
                    if batch:
                        times = {"fill_wait": nanoseconds(batch.wait), "per_job": nanoseconds(batch.per_job)}
                        lines[-1] |= times | {"batch": batch.size}
                self.lanes[self._names.stations.index(name), code] = lanes[kind]
        return lines

    def _processor(self, station: Station, servers: int) -> int:
        if not station.is_shared and not station.slows_down:
            return NOBODY
        if station.is_shared:
            cores, speeds = float(servers), station.speeds(len(station.rates)).tolist()
        else:
            cores = station.free_cores / station.replicas if station.cores else UNLIMITED
            speeds = [running / times for running, times in enumerate(station.slowdown, 1)]
        processor = {"line": len(self.lines), "due": NEVER, "cores": cores, "contention": station.contention or 0}
        processor |= {"speeds_from": len(self.speeds), "speeds_count": len(speeds), "levels_off": bool(station.rates)}
        self.lines.append({"head": NOBODY, "ranked": True})
        self.speeds += speeds
        self.processors.append(processor)
        return len(self.processors) - 1

    def _autoscaler(self, scaling: Autoscale) -> Row:
        """The pool begins as it would be after a long quiet."""
        assert scaling.max
        row: Row = {key: nanoseconds(getattr(scaling, key)) for key in ("period", "offset", "startup", "idle")}
        row |= {key: getattr(scaling, key) or 0 for key in ("reserve", "single_use", "target", "jobs_per_server")}
        row |= {"least": scaling.min, "most": scaling.max, "last_used": scaling.pick == "last_used"}
        self.autoscalers.append(row | {"times": self.times, "decided": -LONGEST, "metered": NEVER})
        self.times += 2 * (scaling.max + 1)
        return {"autoscaler": len(self.autoscalers) - 1, "servers": min(max(scaling.min, scaling.reserve), scaling.max)}

    def _groups(self, station: Station, servers: list[tuple[str, str]]) -> None:
        for group_name, group in station.groups.items():
            own = [name for name, its_group in servers if its_group == group_name]
            first, last = len(self.servers), len(self.servers) + len(own) - 1
            for server in range(first, last + 1):
                self.servers.append({"group": len(self.groups), "next_idle": server + 1 if server < last else NOBODY})
            self.groups.append({"first_idle": first if own else NOBODY, "last_idle": last, "speed": group.speed})
            self.server_names += own
