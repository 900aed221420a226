"""Robust queueing: one station's wait from the dispersion of its work over all time scales."""

import math

import numpy as np

from pipeline.analyzers.erlang import erlang_c
from pipeline.analyzers.laws import Law, slices
from pipeline.arrays import Floats

_NEARBY = np.linspace(0, 1, 21)
_SLICES = 16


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
    logs = np.log(t)
    bounds = backlog(times, np.array([np.interp(np.log(times[row]), logs, idw[row]) for row in rows]))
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


def pooling(*, servers: float, utilization: float, peakedness: float) -> float:
    """The chance of waiting at `servers` servers, against that at one server as fast as all of them together.

    Both come from Erlang C with the jobs counted in lumps of `peakedness`, as in Hayward's approximation.
    """
    lump = max(peakedness, 0.02)
    alone = erlang_c(1 / lump, utilization / lump)
    return erlang_c(servers / lump, servers * utilization / lump) / alone if alone > 0 else 0.0


def service_shape(*, servers: float, utilization: float, service_scv: float) -> float:
    """With several servers, constant service helps less and variable service hurts less than with one."""
    constant = min(
        0.24, (1 - utilization) * (servers - 1) * (math.sqrt(4 + 5 * servers) - 2) / (16 * servers * utilization)
    )
    return 1 / (service_scv + (1 - service_scv) / (1 + constant))
