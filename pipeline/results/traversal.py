"""Finding and changing figures within a Performance."""

from collections.abc import Callable
from typing import Any, TypeVar

from .metrics import Performance, Pool, Station

Metrics = Station | Performance
P = TypeVar("P", bound=Performance)


def metrics_of(performance: Performance, station: str | None, job_class: str | None) -> Metrics | None:
    part = performance if job_class is None else performance.classes.get(job_class)
    return part if station is None or part is None else part.stations.get(station)


def lost_share(metrics: Metrics) -> float:
    """The share of arrivals that give up or are turned away."""
    return (metrics.abandoned_share or 0) + (metrics.rejected_share or 0)


def revised(
    performance: P,
    station: Callable[[str, Station, str | None], dict[str, Any]],
    jobs: Callable[[Performance, str | None], dict[str, Any]] = lambda part, job_class: {},
    job_class: str | None = None,
) -> P:
    """A copy with updates to every station's figures and to those of whole jobs, overall and in each class."""
    updates = ((name, each, station(name, each, job_class)) for name, each in performance.stations.items())
    stations = {name: each.model_copy(update=own) if own else each for name, each, own in updates}
    classes = {name: revised(each, station, jobs, name) for name, each in performance.classes.items()}
    update = jobs(performance, job_class) | {"stations": stations, "pools": _pools(stations), "classes": classes}
    return performance.model_copy(update=update)


def _pools(stations: dict[str, Station]) -> dict[str, Pool]:
    """A pool's figures are all among its stations', so the two cannot come to differ."""
    members: dict[str, dict[str, Station]] = {}
    for name, each in stations.items():
        if each.pool:
            members.setdefault(each.pool, {})[name] = each
    return {
        pool: Pool(
            servers=next(iter(own.values())).servers,
            utilization=max((each.utilization for each in own.values() if each.utilization is not None), default=None),
            overloaded=any(each.overloaded for each in own.values()),
            shares={name: each.pool_share for name, each in own.items()},
        )
        for pool, own in members.items()
    }
