"""A station whose service slows down in company, as a birth-and-death chain."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...model.station import Station

_NEGLIGIBLE = 40.0  # As a logarithm.
_MOST_STATES = 1 << 22


class Slowed(NamedTuple):
    factor: float  # The mean service time over the mean time alone.
    full: float  # The share of time in which every server is busy.
    variance: float  # Of the number present.


def birth_death(speeds: Floats, load: float) -> tuple[Floats, float]:
    """The shares of time with 0, 1, ... present, and the ratio of those that follow. The last speed holds beyond."""
    logs = np.concatenate([[0], np.log(load / speeds).cumsum()])
    weights, onward = np.exp(logs - logs.max()), float(load / speeds[-1])
    return weights / (weights.sum() + weights[-1] * onward / (1 - onward)), onward


def number_present(shares: Floats, onward: float) -> tuple[float, float]:
    """Its mean and variance in such a chain."""
    present = np.arange(len(shares))
    tail, beyond = shares[-1] * onward / (1 - onward), present[-1] + 1 / (1 - onward)
    mean = shares @ present + tail * beyond
    variance = shares @ (present - mean) ** 2 + tail * ((beyond - mean) ** 2 + onward / (1 - onward) ** 2)
    return float(mean), float(variance)


def replica_speeds(station: Station, count: int) -> Floats:
    """The work that one replica does each second with 1, 2, ..., `count` in service."""
    in_service = np.arange(1.0, count + 1)
    return in_service / station.slowdowns(in_service)


def slowed(station: Station, load: float) -> Slowed:
    """One replica that is brought `load` seconds of work a second, which it can keep up with.

    This is exact for Poisson arrivals, with exponential service or with unlimited servers.
    """
    servers = station.replica_sizes[0] or math.inf
    count = int(min(servers, max(64, 2 * len(station.slowdown))))
    while True:
        speeds = replica_speeds(station, count)
        logs = np.log(load / speeds).cumsum()
        settled = speeds[-1] > load and logs[-1] < logs.max() - _NEGLIGIBLE and servers == math.inf
        if settled or count >= min(servers, _MOST_STATES):
            break
        count = int(min(servers, 4 * count))
    speeds[-1] = max(speeds[-1], load * (1 + 1e-12))
    shares, onward = birth_death(speeds, load)
    mean, variance = number_present(shares, onward)
    full = float(shares[-1] / (1 - onward)) if count == servers else 0.0
    return Slowed((mean - full * onward / (1 - onward)) / load, full, variance)
