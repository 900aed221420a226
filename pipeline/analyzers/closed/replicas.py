"""A station with slowdown, or with replicas chosen at random, as one whose speed depends on the number present.

Random replicas are a product-form network of their own, so Norton's theorem makes one station of them exactly.
"""

from functools import lru_cache

import numpy as np

from ...core.arrays import Floats
from ...model.station import Station
from ..station.slowdown import replica_speeds


def pace(station: Station, most: int) -> tuple[Floats, Floats]:
    """With 1, 2, ..., `most` present: the work done each second, and the jobs in service for each unit of that."""
    speeds = replica_speeds(station, min(station.replica_sizes[0] or most, most))
    if station.replicas == 1:
        return speeds, np.arange(1, len(speeds) + 1) / speeds
    return _together(tuple(speeds.tolist()), station.replicas, most)


@lru_cache(maxsize=64)
def _together(speeds: tuple[float, ...], replicas: int, most: int) -> tuple[Floats, Floats]:
    present = np.arange(most + 1)
    own = np.append(0, -np.log(speeds).take(present[:-1], mode="clip").cumsum())  # Chandy, Herzog and Woo, eq. 3.
    others = _power(own, replicas - 1)
    whole = _convolved(own, others)
    with np.errstate(divide="ignore"):
        in_service = replicas * np.exp(_convolved(own + np.log(np.minimum(present, len(speeds))), others) - whole)
    together = replicas * np.exp(-np.diff(whole))  # Eq. 20.
    return together, in_service[1:] / together


def _power(constants: Floats, copies: int) -> Floats:
    if copies == 1:
        return constants
    half = _power(constants, copies // 2)
    twice = _convolved(half, half)
    return _convolved(twice, constants) if copies % 2 else twice


def _convolved(one: Floats, other: Floats) -> Floats:
    """Both, and the result, are logarithms."""
    total = np.full(len(one), -np.inf)
    for count in range(1, len(one) + 1):
        terms = one[:count] + other[count - 1 :: -1]
        if (top := terms.max()) > -np.inf:
            total[count - 1] = top + np.log(np.exp(terms - top).sum())
    return total
