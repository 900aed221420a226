"""A pooled station's utilisation is its pool's."""

from typing import Any

import numpy as np

from ..results.metrics import Performance, Station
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
