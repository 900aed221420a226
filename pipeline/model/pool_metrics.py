"""How busy what stations share is: a pool's servers, and its cores."""

from typing import Any

import numpy as np

from ..results.metrics import Cpu, Performance, Station
from ..results.traversal import P, revised
from .network import Model


def by_pool(performance: P, model: Model) -> P:
    """From figures in which each station's utilisation counts only its own visits. Every method ends with this."""
    if not (pools := model.pools):
        return performance

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        if (pool := model.stations[name].pool) is None:
            return {}
        part: Performance = performance if job_class is None else performance.classes[job_class]
        own = [part.stations[each].utilization for each in pools[pool] if each in part.stations]
        if metrics.utilization is None:
            return {"pool": pool}
        total = float(np.sum([each or 0 for each in own]))
        return {"pool": pool, "utilization": total, "pool_share": metrics.utilization / total if total else None}

    return revised(performance, station)


def with_cpu(performance: P, model: Model) -> P:
    """Where the servers are unlimited, a station is as busy as its cores."""
    if not any(each.cores for each in model.stations.values()):
        return performance

    def work(part: Performance, name: str, job_class: str | None) -> float:
        own = model.classes[job_class].stations.get(name) if job_class in model.classes else None
        service = own.service if own and own.service else model.stations[name].service
        rate = (part.stations[name].arrival_rate or 0) if name in part.stations else 0
        return rate * service.mean * model.cpu_share_of(job_class, name)

    def in_all(name: str) -> float:
        parts, rate = performance.classes.items(), performance.stations[name].arrival_rate or 0
        classed = sum(each.stations[name].arrival_rate or 0 for _, each in parts if name in each.stations)
        rest = work(performance, name, None) * max(0, 1 - classed / rate) if rate else 0
        return sum(work(each, name, job_class) for job_class, each in parts) + rest

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        if not (cores := (setup := model.stations[name]).cores) or not metrics.arrival_rate:
            return {}
        own = in_all(name) if job_class is None else work(performance.classes[job_class], name, job_class)
        used = own if job_class else setup.background + sum(map(in_all, model.pools.get(setup.pool or "", [name])))
        cpu = Cpu(cores=cores, demand=own / metrics.arrival_rate, utilization=used / cores, background=setup.background)
        return {"cpu": cpu} | ({"utilization": cpu.utilization} if setup.servers is None else {})

    return revised(performance, station)
