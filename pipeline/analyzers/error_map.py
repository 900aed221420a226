"""How far each formula has been from simulation, by the kind of station. benchmarks/error_map.py measures it.

A cell is named by the labels of `regimes`, the most telling first. Where few stations were measured, the cell with
one label fewer stands in.
"""

import json
from bisect import bisect
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from ..core.arrays import Bools, Floats
from ..model.dispersion import arrival_idc
from ..model.features import Feature, features_of
from ..model.flows import solve_flows, steps_of
from ..model.network import Model
from ..results.metrics import STATISTICS, Performance, Prediction, Range, Stat, Station
from ..results.traversal import revised
from .open.aggregate import Network, aggregate
from .open.calculus import downstream_order

Regime = tuple[str, ...]

FILE = Path(__file__).with_suffix(".json")
FLOOR = 0.002  # Of a service time. It is added to both waits before they are compared, so that 0 can be.
_UTILIZATIONS = (0.3, 0.6, 0.8)
_SCVS = (1.001, 4.001)
_NEARLY_POISSON = (0.499, 2.001)  # Whitt (1995), section 7, expects small errors where all SCVs are near 1.


@cache
def _cells() -> dict[str, dict[str, list[float]]]:
    """By method and cell: the factors below and above, and the stations measured."""
    cells: dict[str, dict[str, list[float]]] = json.loads(FILE.read_text(encoding="utf-8"))
    return cells


def factors(method: str, regime: Regime) -> tuple[float, float]:
    """The true wait has seldom been less than the first times the method's, or more than the second times."""
    cells = _cells()[method]
    low, high, _ = next(cells[key] for size in range(len(regime), -1, -1) if (key := ", ".join(regime[:size])) in cells)
    return low, high


def regimes(model: Model, prediction: Performance, *, by_window: bool) -> dict[str, Regime]:
    """Each station's labels: the kind of model, its utilisation, and the variability and feedback that reach it."""
    busy = [
        ("idle", "light", "busy", "heavy")[bisect(_UTILIZATIONS, each.utilization or 0)]
        for each in prediction.stations.values()
    ]
    load = dict(zip(prediction.stations, busy, strict=True))
    if model.populations:
        return {name: (_variability(each.service.scv or 1), load[name]) for name, each in prediction.stations.items()}
    kind = "timetables" if by_window else "rules" if features_of(model).keys() - {Feature.OPEN} else "plain"
    network = aggregate(solve_flows(steps_of(model), saturate=False))
    least, spread, looping = _upstream(network)
    fed = np.bincount(network.target, minlength=len(spread)) > 0
    return {
        name: (
            kind,
            "mild"
            if _NEARLY_POISSON[0] < least[pool] <= spread[pool] < _NEARLY_POISSON[1]
            else _variability(spread[pool]),
            load[name],
            "one server" if network.servers[pool] == 1 else "several servers",
            "feedback" if looping[pool] else "onward" if fed[pool] else "entry",
        )
        for name, pool in zip(model.stations, model.pool_numbers.tolist(), strict=True)
    }


def _variability(scv: float) -> str:
    return ("smooth", "variable", "bursty")[bisect(_SCVS, scv)]


def _upstream(network: Network) -> tuple[Floats, Floats, Bools]:
    """For each station, the least and the largest SCV or IDC at or before it, and whether it is on or behind a loop."""
    scv, size = np.where(network.sharing, 1, network.scv), len(network.rate)
    least, most = np.minimum(scv, network.multiplier), np.maximum(scv, network.multiplier)
    for stream in network.streams:
        idc, at = arrival_idc(stream.arrival, np.geomspace(1, 1e6, 7) / stream.arrival.rate), stream.station
        least[at], most[at] = min(least[at], idc.min()), max(most[at], idc.max())
    looping = np.ones(size, bool)
    looping[downstream_order(network.source, network.target, size)] = False
    source, target = network.source, network.target
    while ((most[target] < most[source]) | (least[target] > least[source])).any():
        np.maximum.at(most, target, most[source])
        np.minimum.at(least, target, least[source])
    return least, most, looping | (network.returning > 0)


def with_ranges(prediction: Prediction, model: Model, methods: Sequence[str], *, by_window: bool) -> Prediction:
    """Ranges as wide as the errors of any of these methods, and as any that the figures already have."""
    if prediction.exact:
        return prediction
    found = regimes(model, prediction, by_window=by_window)
    bounds = {
        name: (min(low for low, _ in each), max(high for _, high in each))
        for name, regime in found.items()
        if (each := [factors(method, regime) for method in methods])
    }

    def moved(name: str, station: Station) -> tuple[float, float]:
        """How much shorter and how much longer a visit's wait may be."""
        given = model.stations[name]
        if station.exact or station.wait.mean is None or (given.capacity == np.inf and not given.slows_down):
            return 0.0, 0.0
        wait, service = max(station.wait.mean - given.pickup, 0), station.service.mean or 0
        (low, high), padded = bounds[name], wait + FLOOR * service
        return min(padded * (1 - low), wait), padded * (high - 1)

    def at_station(name: str, station: Station, job_class: str | None) -> dict[str, Stat]:
        return _widened(station, *moved(name, station))

    def end_to_end(part: Performance, job_class: str | None) -> dict[str, Stat]:
        visits = [
            (each.visits_per_job or 0) * model.stations[name].critical_share for name, each in part.stations.items()
        ]
        return _widened(part, *np.dot(visits, [moved(name, each) for name, each in part.stations.items()]).tolist())

    return revised(prediction, at_station, end_to_end)


def _widened(metrics: Station | Performance, less: float, more: float) -> dict[str, Stat]:
    return {key: _ranged(getattr(metrics, key), less, more) for key in ("wait", "response")}


def _ranged(stat: Stat, less: float, more: float) -> Stat:
    """A percentile moves in proportion to the mean, and upwards by at least as much as the mean does."""
    if stat.mean is None:
        return stat
    ranges: dict[str, Range] = {}
    for name in STATISTICS:
        if (value := getattr(stat, name)) is not None:
            size = value / stat.mean if stat.mean else 1.0
            low, high = stat.ranges.get(name, (value, value))
            ranges[name] = (
                max(min(value - less * size, low or 0), 0),
                None if high is None else max(value + more * max(size, 1), high),
            )
    return stat.model_copy(update={"ranges": ranges})
