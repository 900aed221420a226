"""Where two fitted stations are set up differently: the keys that would make one like the other, and their words."""

from typing import Any

import numpy as np

from ...core import timetable
from ...core.wording import duration, number
from ...model.setup import SLOWDOWN_KEYS, Group
from ...model.station import Station
from ...results.changes import SCHEDULERS, autoscaler, plain
from .means import matters

Keys = dict[str, Any]
# Fits to two periods of one system differ too. These are the least differences that count, and are judgements.
_FITTED = 0.3  # In a slowdown, a speed or a time.
_TRIFLE = 0.05  # Of the service time, in a pickup or a wrap-up.
_MOST_IN_SERVICE = 16  # Where the servers are unlimited.


def _slows_alike(one: Station, other: Station) -> bool:
    sizes = [each.replica_sizes[0] for each in (one, other) if each.servers]
    busy = np.arange(1.0, min(sizes or [_MOST_IN_SERVICE]) + 1)
    ratios = one.slowdowns(busy) / other.slowdowns(busy)
    return not matters(float(ratios.max() / ratios.min()), _FITTED)


def _times_differ(one: float, other: float, least: float = 0) -> bool:
    return abs(one - other) > max(least, _FITTED * max(one, other))


def _groups_differ(one: Station, other: Station) -> bool:
    if {frozenset(each.skills) for each in one.groups.values() if each.skills} != {
        frozenset(each.skills) for each in other.groups.values() if each.skills
    }:
        return True
    spreads = [
        float(each.server_speeds.max() / each.server_speeds.min()) if each.groups else 1 for each in (one, other)
    ]
    return matters(spreads[1] / spreads[0], _FITTED)


def _groups(one: Station, other: Station) -> dict[str, Group]:
    """A change keeps the groups that it does not name, so those that are gone get no servers."""
    whole = {name: Group.model_construct(**dict(each)) for name, each in other.groups.items()}
    return {name: Group(servers=0, ids=()) for name in one.groups if whole} | whole


def _whole(table: Any) -> Any:
    """With every part written, since a change keeps those that are not."""
    return table and type(table).model_construct(**dict(table))


def structure_keys(one: Station, other: Station) -> Keys:
    """Those of `other`, where it is built otherwise than `one`. Its slowdown and its servers are left out."""
    keys: Keys = {key: getattr(other, key) for key in ("discipline", "scheduler", "waiting_room")}
    keys = {key: value for key, value in keys.items() if value != getattr(one, key)}
    if one.replicas != other.replicas and (1 in (one.replicas, other.replicas) or _size(one) != _size(other)):
        keys |= {"replica_size": _size(other)} if other.replicas > 1 else {"replicas": 1}
    if other.replicas > 1 and (one.dispatch != other.dispatch or one.replicas == 1):
        keys["dispatch"] = other.dispatch
    if _groups_differ(one, other):
        keys["groups"] = _groups(one, other)
    trifle = _TRIFLE * one.service.mean
    if _times_differ(one.pickup, other.pickup, trifle):
        keys["pickup"] = other.pickup
    if _times_differ(one.mean_wrap_up, other.mean_wrap_up, trifle):
        keys["wrap_up"] = other.wrap_up
    if _times_differ(*(each.patience.mean if each.patience else 0 for each in (one, other))):
        keys["patience"] = other.patience
    if _times_differ(*(each.timeout.after if each.timeout else 0 for each in (one, other))):
        keys |= {"timeout": _whole(other.timeout), "retry": _whole(other.retry)}
    sizes, waits = ([getattr(each.batch, key, 0) for each in (one, other)] for key in ("size", "wait"))
    if sizes[0] != sizes[1] or _times_differ(waits[0], waits[1], trifle):
        keys["batch"] = _whole(other.batch)
    if one.autoscale != other.autoscale:
        keys["autoscale"] = _whole(other.autoscale)
    return keys


def slowdown_keys(one: Station, other: Station) -> Keys:
    return {} if _slows_alike(one, other) else {key: getattr(other, key) for key in (*SLOWDOWN_KEYS, "background")}


def _size(station: Station) -> int:
    return station.replica_sizes[0]


def server_keys(one: Station, other: Station, means: tuple[float, float]) -> Keys:
    """Those that give `one` the servers of `other`. `means` are their mean numbers over their own periods."""
    if (
        one.servers is None
        or other.servers is None
        or one.rates
        or other.rates
        or not matters(means[1] / (means[0] or 1), 0.001)
    ):
        return {}
    if other.schedule and timetable.period(other.schedule):
        return {"schedule": other.schedule} if matters(means[1] / (means[0] or 1)) else {}
    if other.schedule:  # Dated shifts cannot be moved to another period, but their mean can.
        step = round(means[1] - means[0])
        return {"servers": f"{step:+}"} if step else {}
    if other.groups and (other.has_skills or _groups_differ(one, other)):
        return {"servers": other.servers, "groups": _groups(one, other)}
    return {"servers": other.servers} | ({"replicas": other.replicas} if one.replicas == other.replicas > 1 else {})


def in_words(station: Station, keys: Keys) -> str:
    """How the station stands in these respects."""
    words = (_setting(station, key) for key in keys if key not in ("retry", "background", "servers"))
    return ", ".join(dict.fromkeys(words))


def _setting(station: Station, key: str) -> str:
    if key in ("replicas", "replica_size", "dispatch"):
        return f"{station.replicas} queues by {plain(station.dispatch)}" if station.replicas > 1 else "one queue"
    if key in SLOWDOWN_KEYS:
        full = station.slowdowns(np.array([_size(station) or _MOST_IN_SERVICE], float))[0]
        return f"{number(full, 2)}× slower when full" if station.slows_down else "no slowdown"
    if key == "groups":
        return "servers with skills" if station.has_skills else "unequal servers" if station.groups else "equal servers"
    if key == "pool":
        return f"in the pool {station.pool}" if station.pool else "its own servers"
    if key == "discipline":
        return SCHEDULERS.get(station.discipline, plain(station.discipline))
    name = key.replace("_", "-")
    if not (value := getattr(station, key)) and not (key == "waiting_room" and value == 0):
        return "no limit to the queue" if key == "waiting_room" else f"no {name}"
    if key == "autoscale":
        return autoscaler(dict(value))
    if key == "batch":
        return f"batches of {value.size}" + (f" that wait up to {duration(value.wait)}" if value.wait else "")
    if key in ("scheduler", "waiting_room"):
        return SCHEDULERS[value] if key == "scheduler" else f"room for {value:,} to wait"
    seconds = value.after if key == "timeout" else value if key == "pickup" else value.mean
    return f"{name} {duration(seconds)}"
