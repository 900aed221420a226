"""What a run shows of congestion that feeds on itself: deadlock, retry storms, and servers held for a slow callee."""

from collections.abc import Iterator

from ..core.arrays import Floats
from ..core.wording import listed
from ..model.chains import offered_work
from ..model.flows import FULL
from ..model.network import Model
from ..model.overload import Overload
from ..model.setup import every_call
from ..results import notices
from ..results.metrics import Notice, Performance, Prediction, Station
from ..results.traversal import revised
from .engine.deadlock import DeadlockError


def deadlocked(error: DeadlockError, model: Model, method: str) -> Prediction:
    """No figure of such a system has a long-run value."""
    pools = dict.fromkeys(model.stations[name].pool or name for name in error.stations)
    stations = {
        name: Station(
            servers=each.servers,
            servers_basis=each.servers_basis,
            pool=each.pool,
            overloaded=(each.pool or name) in pools,
        )
        for name, each in model.stations.items()
    }
    notes = notices.DEADLOCK.about(pools)
    return revised(Prediction(method=method, overloaded=True, stations=stations, notes=notes), lambda *_: {})


def most_attempts(model: Model) -> float:
    """How many times over the load may come, if every request times out."""
    return max(each.retry.most_attempts if each.retry else 1.0 for each in model.stations.values())


def notes_on(model: Model, capacity: Floats, seen: Performance, overload: Overload | None) -> Iterator[Notice]:
    load = dict(zip(model.stations, (offered_work(model) / capacity).tolist(), strict=True))
    stuck = overload.stations if overload else []
    if (attempts := most_attempts(model)) > 1:
        if storm := [name for name in stuck if load[name] < FULL]:
            yield notices.RETRY_STORM(stations=listed(storm), load=max(load[name] for name in storm))
        elif not stuck:
            near = [name for name, each in model.stations.items() if load[name] * attempts >= 1 and not each.loses_jobs]
            yield from notices.RETRY_STORM_POSSIBLE.about(near)
    for name in stuck:
        callees = _callees(model, name)
        if model.stations[name].holds_for_calls and callees:
            slowest = max(callees, key=lambda each: seen.stations[each].wait.mean or 0)
            if load[name] < FULL or load[slowest] >= FULL:
                yield notices.HELD_UP(station=name, callee=slowest)


def _callees(model: Model, name: str) -> list[str]:
    """At any depth."""
    found = [name]
    for caller in found:
        calls = (call for job_class in (None, *model.classes) for call in every_call(model.calls_of(job_class, caller)))
        found += [each for each in dict.fromkeys(call.station for call in calls) if each not in found]
    return found[1:]
