"""The features of a question that some method cannot handle. Each method declares those that it supports."""

import math
from collections.abc import Callable, Iterable
from enum import Enum, auto

import numpy as np

from .chains import chains
from .change import Change
from .network import Model
from .station import Station

_ROUNDING = 1e-9


class Feature(Enum):
    # Of a model.
    OPEN = auto()
    CLOSED = auto()
    SCHEDULE = auto()
    WRAP_UP = auto()
    PATIENCE = auto()
    WAITING_ROOM = auto()
    PRIORITY = auto()
    MULTIPLIER = auto()
    RATES_WITH_WAITING_ROOM = auto()
    POOL = auto()
    SPLIT = auto()  # Replicas behind a dispatcher that does not look at their queues.
    ROUND_ROBIN = auto()
    UNEVEN_REPLICAS = auto()
    LEAST_CONNECTIONS = auto()
    SLOWDOWN = auto()
    SLOWDOWN_WITH_RULES = auto()
    CPU_SHARE = auto()
    UNLIKE_POOL = auto()
    PRIORITY_IN_STRUCTURE = auto()
    GROUPS = auto()
    BATCH = auto()
    CALLS = auto()
    TIMEOUT = auto()
    SCHEDULER = auto()
    AUTOSCALE = auto()
    # Of the log behind it.
    NO_LOG = auto()
    SAMPLED = auto()
    PARALLEL = auto()
    COARSE_CLOCK = auto()
    LOAD_TEST = auto()
    # Of a change.
    NEW_ARRIVALS = auto()
    NEW_ROUTES = auto()


# Each feature that is present, with a clause that says where.
Features = dict[Feature, str]

QUEUE_RULES = frozenset({Feature.SCHEDULE, Feature.WRAP_UP, Feature.PATIENCE, Feature.WAITING_ROOM, Feature.PRIORITY})
STRUCTURES = frozenset(
    {
        Feature.POOL,
        Feature.SPLIT,
        Feature.LEAST_CONNECTIONS,
        Feature.ROUND_ROBIN,
        Feature.UNEVEN_REPLICAS,
        Feature.SLOWDOWN,
        Feature.SLOWDOWN_WITH_RULES,
        Feature.CPU_SHARE,
        Feature.UNLIKE_POOL,
        Feature.PRIORITY_IN_STRUCTURE,
        Feature.GROUPS,
        Feature.BATCH,
        Feature.CALLS,
        Feature.TIMEOUT,
        Feature.SCHEDULER,
        Feature.AUTOSCALE,
    }
)
# These concern the logged jobs, so a method that reads only the model is indifferent to them.
OF_LOGGED_JOBS = frozenset(
    {
        Feature.NO_LOG,
        Feature.SAMPLED,
        Feature.PARALLEL,
        Feature.COARSE_CLOCK,
        Feature.LOAD_TEST,
        Feature.NEW_ARRIVALS,
        Feature.NEW_ROUTES,
    }
)


def unsupported(features: Features, supports: Iterable[Feature]) -> str | None:
    """The clause of the first feature that is not supported."""
    return next((clause for feature, clause in features.items() if feature not in supports), None)


def features_of(model: Model) -> Features:
    found: Features = {}
    if model.arrivals:
        found[Feature.OPEN] = "the model has open arrivals"
    if model.populations:
        found[Feature.CLOSED] = f'"{model.populations[0].name}" is a closed population, whose users wait for answers'
    for (name, station), (most, priorities) in zip(model.stations.items(), _company(model), strict=True):
        for feature, (phrase, applies) in _AT_A_STATION.items():
            if most and feature not in found and applies(station, most, priorities):
                found[feature] = f'"{name}" has {phrase}'
        if any(model.calls_of(job_class, name) for job_class in (None, *model.classes)):
            found.setdefault(Feature.CALLS, f'"{name}" calls other stations')
        in_part = station.cores and any(model.cpu_share_of(each, name) != 1 for each in (None, *model.classes))
        if in_part or (station.cores and (station.background or (station.replicas > 1 and not station.servers))):
            found.setdefault(Feature.CPU_SHARE, f'the jobs at "{name}" share cores for a part of their service')
    for pool, names in model.pools.items():
        if len(names) > 1:
            found.setdefault(Feature.POOL, f'several stations share the pool "{pool}"')
        if len({(model.stations[name].patience_in_line, model.stations[name].multiplier) for name in names}) > 1:
            found.setdefault(Feature.UNLIKE_POOL, f'the stations of the pool "{pool}" differ in patience or multiplier')
    return found


def features_of_change(change: Change, model: Model) -> Features:
    found: Features = {}
    if change.arrival_scv is not None:
        found[Feature.NEW_ARRIVALS] = "the change sets the SCV of the arrivals, which the logged ones keep"
    classes = {arrival.job_class for arrival in model.arrivals}
    for source, each in change.by_station(model).stations.items():
        for key in sorted({"calls", "transit", "multiplier", "widths"} & each.model_fields_set):
            found[Feature.NEW_ROUTES] = f'the change sets {key} at "{source}", where the logged jobs keep their own'
        for target, share in (each.routes or {}).items():
            if any(share > model.routes_of(name, source).get(target, 0) + _ROUNDING for name in classes):
                found[Feature.NEW_ROUTES] = f'the change sends more jobs from "{source}" to "{target}" than went there'
    return found


def _company(model: Model) -> list[tuple[float, int]]:
    """For each station, the most jobs that can be at its pool at once, and how many priorities they may have."""
    count, pool = len(model.stations), model.pool_numbers
    if model.arrivals:
        return [(math.inf, len(model.classes) + size) for size in np.bincount(pool)[pool].tolist()]
    most, ranks = np.zeros(count), [set[float]() for _ in range(count)]
    stations = list(model.stations.values())
    for chain in chains(model):
        visited = np.unique(chain.station[chain.visits > 0])
        most[np.unique(pool[visited])] += chain.population.size if chain.population else 0
        for index in visited.tolist():
            ranks[pool[index]].add(chain.priority + stations[index].priority)
    return [(float(most[first]), len(ranks[first])) for first in pool.tolist()]


def _can_queue(station: Station, most: float) -> bool:
    return station.can_fill(most) or (station.replicas > 1 and min(station.replica_sizes) < most)


def _has_priorities(station: Station, most: float, priorities: int) -> bool:
    return station.discipline == "priority" and priorities > 1 and _can_queue(station, most)


def _room_can_fill(station: Station, most: float) -> bool:
    in_service = 0 if station.rates else min(station.replica_sizes) or station.capacity
    return station.waiting_room is not None and in_service + station.waiting_room < most


# A rule of the queue counts only where it can matter.
_AT_A_STATION: dict[Feature, tuple[str, Callable[[Station, float, int], object]]] = {
    Feature.SCHEDULE: ("a schedule of servers", lambda station, *_: station.schedule),
    Feature.WRAP_UP: ("wrap-up time", lambda station, *_: station.mean_wrap_up and station.capacity < math.inf),
    Feature.PATIENCE: ("jobs that give up", lambda station, most, _: station.patience and _can_queue(station, most)),
    Feature.WAITING_ROOM: ("a waiting room that can fill", lambda station, most, _: _room_can_fill(station, most)),
    Feature.PRIORITY: ("priorities", _has_priorities),
    Feature.PRIORITY_IN_STRUCTURE: (
        "priorities, and also a shared pool, replicas, rates or slowdown",
        lambda station, *company: (
            _has_priorities(station, *company)
            and (station.pool or station.replicas > 1 or station.rates or station.slows_down)
        ),
    ),
    Feature.MULTIPLIER: ("a multiplier, by which jobs split or merge", lambda station, *_: station.multiplier != 1),
    Feature.SPLIT: ("replicas", lambda station, *_: station.replicas > 1 and station.dispatch != "least_connections"),
    Feature.ROUND_ROBIN: (
        "replicas that take jobs in turn",
        lambda station, *_: station.replicas > 1 and station.dispatch == "round_robin",
    ),
    Feature.UNEVEN_REPLICAS: ("replicas of unequal size", lambda station, *_: len(set(station.replica_sizes)) > 1),
    Feature.LEAST_CONNECTIONS: (
        "replicas, of which a job joins the least busy",
        lambda station, *_: station.replicas > 1 and station.dispatch == "least_connections",
    ),
    Feature.SLOWDOWN: ("service that slows down in company", lambda station, *_: station.slows_down),
    Feature.SLOWDOWN_WITH_RULES: (
        "service that slows down, and also wrap-up time or jobs that are lost",
        lambda station, *_: station.slows_down and (station.mean_wrap_up or station.loses_jobs),
    ),
    Feature.GROUPS: ("servers that differ in speed or skills", lambda station, *_: station.groups),
    Feature.BATCH: ("batch service", lambda station, *_: station.batch),
    Feature.TIMEOUT: ("clients that time out", lambda station, *_: station.timeout),
    Feature.SCHEDULER: ("a scheduler, for jobs of several servers", lambda station, *_: station.scheduler),
    Feature.AUTOSCALE: ("an autoscaler", lambda station, *_: station.autoscale),
    Feature.RATES_WITH_WAITING_ROOM: (
        "load-dependent rates and also loses jobs",
        lambda station, most, _: station.rates and _room_can_fill(station, most),
    ),
}
