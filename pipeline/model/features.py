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
    LEAST_CONNECTIONS = auto()
    SLOWDOWN = auto()
    GROUPS = auto()
    BATCH = auto()
    CALLS = auto()
    TIMEOUT = auto()
    # Of the log behind it.
    NO_LOG = auto()
    SAMPLED = auto()
    NESTED = auto()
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
        Feature.SLOWDOWN,
        Feature.GROUPS,
        Feature.BATCH,
        Feature.CALLS,
        Feature.TIMEOUT,
    }
)
# These concern the logged jobs, so a method that reads only the model is indifferent to them.
OF_LOGGED_JOBS = frozenset(
    {
        Feature.NO_LOG,
        Feature.SAMPLED,
        Feature.NESTED,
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
    for pool, names in model.pools.items():
        if len(names) > 1:
            found.setdefault(Feature.POOL, f'several stations share the pool "{pool}"')
    return found


def features_of_change(change: Change, model: Model) -> Features:
    found: Features = {}
    if change.arrival_scv is not None:
        found[Feature.NEW_ARRIVALS] = "the change sets the SCV of the arrivals, which the logged ones keep"
    classes = {arrival.job_class for arrival in model.arrivals}
    for source, each in change.by_station(model).stations.items():
        for key in sorted({"calls", "transit", "multiplier"} & each.model_fields_set):
            found[Feature.NEW_ROUTES] = f'the change sets {key} at "{source}", where the logged jobs keep their own'
        for target, share in (each.routes or {}).items():
            if any(share > model.routes_of(name, source).get(target, 0) + _ROUNDING for name in classes):
                found[Feature.NEW_ROUTES] = f'the change sends more jobs from "{source}" to "{target}" than went there'
    return found


def _company(model: Model) -> list[tuple[float, int]]:
    """For each station, the most jobs that can be there at once, and how many priorities they may have."""
    count = len(model.stations)
    if model.arrivals:
        return [(math.inf, 1 + len(model.classes))] * count
    visiting = [(chain, chain.by_station(chain.visits, count) > 0) for chain in chains(model)]
    most = np.sum([visits * chain.population.size for chain, visits in visiting if chain.population], axis=0)
    priorities = [len({chain.priority for chain, visits in visiting if visits[index]}) for index in range(count)]
    return list(zip(most.tolist(), priorities, strict=True))


def _room_can_fill(station: Station, most: float) -> bool:
    in_service = 0 if station.rates else station.capacity
    return station.waiting_room is not None and in_service + station.waiting_room < most


# A rule of the queue counts only where it can matter.
_AT_A_STATION: dict[Feature, tuple[str, Callable[[Station, float, int], object]]] = {
    Feature.SCHEDULE: ("a schedule of servers", lambda station, *_: station.schedule),
    Feature.WRAP_UP: ("wrap-up time", lambda station, *_: station.mean_wrap_up and station.capacity < math.inf),
    Feature.PATIENCE: ("jobs that give up", lambda station, most, _: station.patience and station.can_fill(most)),
    Feature.WAITING_ROOM: ("a waiting room that can fill", lambda station, most, _: _room_can_fill(station, most)),
    Feature.PRIORITY: (
        "priorities",
        lambda station, most, priorities: (
            station.discipline == "priority" and priorities > 1 and station.can_fill(most)
        ),
    ),
    Feature.MULTIPLIER: ("a multiplier, by which jobs split or merge", lambda station, *_: station.multiplier != 1),
    Feature.SPLIT: ("replicas", lambda station, *_: station.replicas > 1 and station.dispatch != "least_connections"),
    Feature.LEAST_CONNECTIONS: (
        "replicas, of which a job joins the least busy",
        lambda station, *_: station.replicas > 1 and station.dispatch == "least_connections",
    ),
    Feature.SLOWDOWN: ("service that slows down in company", lambda station, *_: station.slows_down),
    Feature.GROUPS: ("servers that differ in speed or skills", lambda station, *_: station.groups),
    Feature.BATCH: ("batch service", lambda station, *_: station.batch),
    Feature.TIMEOUT: ("clients that time out", lambda station, *_: station.timeout),
    Feature.RATES_WITH_WAITING_ROOM: (
        "load-dependent rates and also loses jobs",
        lambda station, most, _: station.rates and _room_can_fill(station, most),
    ),
}
