"""Variability functions (Whitt 1995): a flow's SCV depends on the utilisation of the queue that feels it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np

from ...core.arrays import Floats
from ...model.arrivals import Arrival
from ...model.dispersion import arrival_idc, read_curve, stream_scv
from ...model.network import Model
from ...results import notices
from ...results.metrics import STATISTICS, Curve, Notice, Performance, Prediction, Stat, Station
from ..station import robust
from .aggregate import Network, ratio
from .calculus import traffic_variability
from .congestion import Congestion, smoothing_factor, two_moment
from .prediction import predict

Metrics = TypeVar("Metrics", Station, Performance, Prediction)
Alpha = Literal["smooth", "tandem", "bottleneck"]

_GRID = np.linspace(0, 1, 51)
_SHOWN = _GRID[::5]
_MOST_EXACT = 100  # With more distinct utilisations than this, the functions are interpolated on the grid.
_NEIGHBOURHOOD = 0.1  # Eq. 33.
_MARKED = 1.5  # A ratio of waits that section 7's "very different" is taken to mean.


def analyze(
    model: Model, *, capacity: Floats | None = None, alpha: Alpha = "smooth", r: float = 2, elimination: bool = True,
    bounds: bool = True,
) -> Prediction:  # fmt: skip
    """With `bounds` the ranges are those of section 7. `r` is the exponent of the "smooth" `alpha`."""

    def solved(pick: Literal["own", "lowest", "highest"]) -> Prediction:
        congest = partial(_congestion, smoothing=partial(_alpha, alpha, r), pick=pick)
        return predict(model, "variability", congest, capacity=capacity, elimination=elimination)

    return _with_ranges(solved("own"), solved("lowest"), solved("highest")) if bounds else solved("own")


def _alpha(form: Alpha, r: float, own: Floats, following: Floats) -> Floats:
    """How far a queue's servers replace its arrivals' variability, as a following queue feels it (eqs. 9-11)."""
    if form == "tandem":
        return own**2 * (1 - following**10)
    if form == "bottleneck":
        return (following < own).astype(float)
    return own**2 * np.minimum(ratio(1 - following, 1 - own, 1), 1) ** r


def variability_function(arrival: Arrival, utilization: Floats) -> Floats:
    """A stream's function, from the best that the model knows of it (section 3)."""
    busy = np.clip(utilization, 1e-3, 1 - 1e-3)
    if arrival.variability:
        return np.asarray(np.interp(utilization, arrival.variability.t, arrival.variability.value))
    if arrival.idi:
        intervals = np.ceil(busy * arrival.idi.value[-1] / (2 * (1 - busy) ** 2))  # Eq. 30.
        return read_curve(arrival.idi, intervals)
    if arrival.cycle and not arrival.idc and not arrival.batch:
        return _periodic(np.array(arrival.cycle) / np.mean(arrival.cycle), busy)
    if arrival.idc or arrival.mmpp or arrival.cycle:
        # Robust queueing gives the workload of a test queue with exponential service, and eqs. 26 and 25 the rest.
        t = np.geomspace(1e-7, 1e10, 256)
        idw = np.broadcast_to(arrival_idc(arrival, t / arrival.rate) + 1, (len(busy), len(t)))
        spread = robust.worst_case(t, idw, utilization=busy, mean=busy)[0]
        tested = (spread - 2 * (1 - busy)) / busy - 1
        return np.maximum(np.where(busy > _NEIGHBOURHOOD, tested, spread - 1), 0)
    return np.full(len(busy), stream_scv(arrival))


def _periodic(intervals: Floats, utilization: Floats) -> Floats:
    """Eq. 25 with g = 1, for a test queue with constant service. It is in its steady state by the second cycle."""
    surplus = (utilization[:, None] - np.tile(intervals, 2)).cumsum(axis=1)
    waits = surplus - np.minimum(np.minimum.accumulate(surplus, axis=1), 0)
    return np.asarray(2 * (1 - utilization) * waits[:, len(intervals) :].mean(axis=1) / utilization**2)


def _congestion(
    network: Network, *, smoothing: Callable[[Floats, Floats], Floats], pick: Literal["own", "lowest", "highest"]
) -> Congestion:
    network = _with_service_functions(network)
    busy = network.utilization
    own = np.unique(busy)
    points = _GRID if len(own) > _MOST_EXACT else np.union1d(_GRID, own)
    streams = np.array([variability_function(stream.arrival, points) for stream in network.streams])
    alpha = smoothing(busy[:, None], points)
    service = np.where(network.sharing, 0, network.scv - 1) / np.sqrt(network.servers)
    functions = traffic_variability(
        network, points, streams=streams - 1, kept=1 - alpha, added=alpha * service[:, None]
    )

    around = busy[:, None] + _NEIGHBOURHOOD * np.linspace(-1, 1, 11)
    nearby = np.array([np.interp(at, points, function) for at, function in zip(around, functions, strict=True)])
    scv = {"own": nearby[:, 5], "lowest": nearby.min(axis=1), "highest": nearby.max(axis=1)}  # Eqs. 34-35.
    felt = streams[:, (points >= busy[busy > 0].min(initial=1)) & (points <= busy.max())]
    # Table 1 has g = 1. But that makes combined jobs, whose intervals add up, wait twice too long in light traffic.
    combined = np.isin(np.arange(len(busy)), network.target[network.multiplier[network.source] < 1])
    congestion = two_moment(network, scv[pick], np.where(combined, smoothing_factor(network, scv[pick]), 1))
    if pick != "own":
        return congestion
    leaving = 1 + (1 - alpha) * network.passed[:, None] * (functions - 1) + alpha * service[:, None]  # Eq. 19.
    curves = _curves(network, points, functions, leaving * network.multiplier[:, None])
    return replace(congestion, curves=curves, notes=tuple(_warnings(network, nearby, felt)))


def _with_service_functions(network: Network) -> Network:
    """Correlated service times have an SCV that depends on the station's own utilisation (section 2.3)."""
    scv = network.scv.copy()
    for index, station in enumerate(network.stations):
        if (given := station.service_variability) and network.rate[index]:
            felt = np.interp(network.utilization[index], given.t, given.value)
            scv[index] = max(scv[index] + (1 - network.returning[index]) * (felt - station.service.scv), 0)
    return replace(network, scv=scv)


def _curves(network: Network, points: Floats, arriving: Floats, leaving: Floats) -> dict[int, dict[str, Any]]:
    """The function of each station's arrivals, and of each flow that leaves it (eq. 18)."""

    def shown(function: Floats) -> Curve:
        return Curve(t=tuple(_SHOWN.round(2).tolist()), value=tuple(np.interp(_SHOWN, points, function).tolist()))

    curves: dict[int, dict[str, Any]] = {
        station: {"variability": shown(function), "onward_variability": {}} for station, function in enumerate(arriving)
    }
    for source, target, share in zip(network.source.tolist(), network.target, network.share, strict=True):
        curves[source]["onward_variability"][network.names[target]] = shown(share * leaving[source] + 1 - share)
    return curves


def _warnings(network: Network, nearby: Floats, felt: Floats) -> Iterator[Notice]:
    """The warning signs of section 7. `felt` holds the streams' functions over the stations' utilisations."""
    names, busy, size = network.names, network.utilization, len(network.rate)
    queues, spread = (busy > 0) & (busy < 1), nearby + network.scv[:, None]
    uneven = felt.max(axis=1, initial=0) + 1 > _MARKED * (felt.min(axis=1, initial=np.inf) + 1)
    yield from notices.VARIABILITY_DEPENDS_ON_LOAD.about(
        names[stream.station] for stream, marked in zip(network.streams, uneven, strict=True) if marked
    )
    flows = np.bincount(network.target, minlength=size) + [len(network.streams_at.get(at, ())) for at in range(size)]
    yield from notices.MANY_MERGED_FLOWS.about(
        names[at] for at in np.flatnonzero(queues & (flows > 2) & (np.abs(nearby - 1).max(axis=1) > _MARKED - 1))
    )
    changes = np.abs(nearby[:, 5] - network.scv) > _MARKED - 1
    busier = queues[network.target] & (busy[network.target] > busy[network.source] + _NEIGHBOURHOOD)
    yield from notices.BUSIER_DOWNSTREAM.about(names[at] for at in network.target[busier & changes[network.source]])
    yield from notices.STEEP_VARIABILITY.about(
        names[at] for at in np.flatnonzero(queues & (spread.max(axis=1) > _MARKED * spread.min(axis=1)))
    )


def _with_ranges(middle: Metrics, low: Metrics, high: Metrics) -> Metrics:
    update: dict[str, object] = {
        name: _ranged(*(getattr(each, name) for each in (middle, low, high))) for name in ("wait", "response")
    }
    if isinstance(middle, Station):
        update["wait_bounds"] = _ranged(middle.wait, low.wait, high.wait).ranges.get("mean")
    nested: tuple[str, ...] = () if isinstance(middle, Station) else ("stations", "classes")
    for name in nested:
        lows, highs = getattr(low, name), getattr(high, name)
        update[name] = {key: _with_ranges(part, lows[key], highs[key]) for key, part in getattr(middle, name).items()}
    return middle.model_copy(update=update)


def _ranged(middle: Stat, low: Stat, high: Stat) -> Stat:
    if middle.mean is None:
        return middle
    ranges = {}
    for name in STATISTICS:
        values = [getattr(each, name) for each in (middle, low, high)]
        known = [value for value in values if value is not None]
        ranges[name] = (min(known), max(known) if len(known) == len(values) else None)
    return middle.model_copy(update={"ranges": ranges})
