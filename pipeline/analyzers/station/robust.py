"""Robust queueing: one station's wait from the dispersion of its work over all time scales."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.erlang import SMALLEST_LUMP, erlang_c
from .laws import Law, slices

_NEARBY = np.linspace(0, 1, 21)
_SLICES = 16
_RAREST = 1e-6
_MOST_CORRECTION = 0.24  # The formula for M/D/m runs away in light traffic.


class Queues(NamedTuple):
    utilization: Floats
    servers: Floats
    service_scv: Floats
    mean: Floats
    lump: Floats  # The peakedness of the traffic.


class Waits(NamedTuple):
    wait: Floats  # Mean, in service times.
    felt_scv: Floats  # The arrival SCV that explains it.
    time_scale: Floats  # Of the bound.
    pooled: Floats  # The chance of waiting, against that at one server as fast as all together.


def read_rows(t: Floats, curves: Floats, times: Floats) -> Floats:
    """Each row of `curves`, given over `t`, at its own row of `times`."""
    place = np.interp(np.log(times), np.log(t), np.arange(len(t)))
    before, rows = np.minimum(place.astype(int), len(t) - 2), np.arange(len(curves))[:, None]
    return np.asarray(curves[rows, before] + (place - before) * (curves[rows, before + 1] - curves[rows, before]))


def worst_case(t: Floats, idw: Floats, *, utilization: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """The bound of Whitt and You (2022), eq. 13, for single servers, each with a row of `idw` over the times `t`.

    It is returned as the constant IDW that would give the same bound, with the time at which it is reached.
    """
    idle, work = (1 - utilization)[:, None], (2 * utilization * mean)[:, None]
    rows = np.arange(len(idw))

    def backlog(times: Floats, dispersion: Floats) -> Floats:
        return np.asarray(np.sqrt(work * times * dispersion) - idle * times)

    best = backlog(t, idw).argmax(axis=1)
    low, high = t[np.maximum(best - 1, 0), None], t[np.minimum(best + 1, len(t) - 1), None]
    # The last candidate is the peak for a level IDW, which makes M/G/1 exact.
    times = np.hstack([low + (high - low) * _NEARBY, np.maximum(work * idw[rows, best, None] / (2 * idle) ** 2, t[0])])
    bounds = backlog(times, read_rows(t, idw, times))
    peak = bounds.argmax(axis=1)
    return np.maximum(bounds[rows, peak], 0) * (4 * idle / work)[:, 0], times[rows, peak]


def peakedness(t: Floats, idc: Floats, service: Law) -> float:
    """The variance over the mean of the number in service, were the servers unlimited.

    With V(t) the variance of the arrivals in a time t, and S and S' two service times, the part of that variance
    which is due to the arrivals is E V(S) - E V(|S - S'|) / 2.
    """
    times, weights = slices(service, _SLICES)
    logs = np.log(t)

    def excess(lengths: Floats) -> Floats:
        return np.asarray(lengths * (np.interp(np.log(np.maximum(lengths, t[0])), logs, idc) - 1))

    apart = weights @ excess(np.abs(times[:, None] - times)) @ weights
    return max(1 + float(weights @ excess(times) - apart / 2) / service.mean, 0)


def waits(t: Floats, idw: Floats, queues: Queues) -> Waits:
    """For stations with a row of `idw` each. For one server this is Remark 4."""
    utilization, servers, service_scv, mean, lump = queues
    pooled = np.array(
        [_pooling(*row) for row in zip(servers.tolist(), utilization.tolist(), lump.tolist(), strict=True)]
    )
    # Eq. 13 with b^2 = 2 r bounds the backlog that is passed with a chance of exp(-r). A burst must first take up the
    # idle servers, so the ones that cause waits are rarer by the factor `pooled`, and longer.
    rarity = 1 - np.log(np.maximum(pooled, _RAREST))
    spread, scale = worst_case(t, idw * rarity[:, None], utilization=utilization, mean=mean / servers)
    spread /= rarity
    return Waits(wait_of(spread, pooled, queues), np.maximum(spread - service_scv, 0), scale, pooled)


def wait_of(spread: Floats, pooled: Floats, queues: Queues) -> Floats:
    """The mean wait, in service times, from the constant IDW that a single fast server feels."""
    alone = np.maximum(spread / (1 - queues.utilization) - 1 - queues.service_scv, 0) / (2 * queues.servers)
    return alone * pooled * _shape(queues.servers, queues.utilization, queues.service_scv)


def _pooling(servers: float, utilization: float, lump: float) -> float:
    """A ratio of Erlang C values, with the jobs counted in lumps as in Hayward's approximation."""
    if servers == 1:
        return 1.0
    lump = max(lump, SMALLEST_LUMP)
    alone = erlang_c(1 / lump, utilization / lump)
    return erlang_c(servers / lump, servers * utilization / lump) / alone if alone > 0 else 0.0


def _shape(servers: Floats, utilization: Floats, service_scv: Floats) -> Floats:
    """With several servers, constant service helps less and variable service hurts less than with one.

    This is Kimura's harmonic interpolation between M/M/m and Cosmetatos's correction for M/D/m.
    """
    correction = (1 - utilization) * (servers - 1) * (np.sqrt(4 + 5 * servers) - 2) / (16 * servers * utilization)
    return np.asarray(1 / (service_scv + (1 - service_scv) / (1 + np.minimum(correction, _MOST_CORRECTION))))
