"""Roughly how many seconds the exact methods take. The figures are fixed, so every machine chooses alike."""

import math

from ...core.errors import MethodError
from .network import Network

AFFORDABLE_SECONDS = 5.0  # For one solution, where no method was asked for.
_PROMPT_SECONDS = 0.5
_CALL = 2e-6  # One NumPy call.
_LOG_SUM = 3e-8  # One element of logaddexp.
_PRODUCT = 8e-9  # One population, class and station of mean value analysis.
_ADJUSTING_PASSES = 8
_MOST_SECONDS = 120
_MOST_ENTRIES = 3e7  # Vectors times populations; about a gigabyte at the peak.
_MOST_USERS = 1_000_000


def convolution_seconds(network: Network) -> float:
    queues = network.queues
    delays = int(network.demand.any(axis=0).sum()) - len(queues)
    rounds = math.log2(max(1, len(queues))) + delays
    return _scaled(network, rounds * _joining(network, queues) + _marginals(network, len(queues) + delays))


def mva_seconds(network: Network) -> float:
    varying = [index for index in network.queues if len(network.speeds[index]) > 1]
    seconds = _entries(network) * _PRODUCT * (len(network.queues) + 4) + 6 * _CALL * int(network.sizes.sum())
    if varying:
        seconds += _joining(network, network.queues) + math.log2(len(varying)) * _joining(network, varying)
    return _scaled(network, seconds + _marginals(network, len(varying)))


def constants_seconds(network: Network) -> float:
    """One pass over every queue."""
    return _scaled(network, _joining(network, network.queues) + _marginals(network, 1))


def prefers_convolution(network: Network) -> bool:
    """Convolution gives distributions too. It is preferred to MVA where they hold and cost little more."""
    by_mva = mva_seconds(network)
    return convolution_seconds(network) <= (by_mva if network.needs_adjusting else max(by_mva, _PROMPT_SECONDS))


def is_feasible(seconds: float) -> bool:
    return seconds <= _MOST_SECONDS


def require_feasible(seconds: float) -> None:
    if not is_feasible(seconds):
        raise MethodError(
            "An exact solution goes through every smaller mix of the populations, and these are too many. "
            "Use --method schweitzer."
        )


def _entries(network: Network) -> float:
    return len(network.sizes) * math.exp(min(100, sum(math.log(size + 1) for size in network.sizes.tolist())))


def _joining(network: Network, stations: list[int]) -> float:
    classes = len(network.sizes)
    passes = sum(len(network.speeds[index]) for index in stations)
    levels = len(stations) * int(network.sizes.sum()) if classes > 1 else 0
    return passes * _entries(network) * _LOG_SUM + (passes + levels) * (classes + 3) * _CALL


def _marginals(network: Network, count: int) -> float:
    return count * (4 * _entries(network) * _LOG_SUM + 100 * _CALL)


def _scaled(network: Network, seconds: float) -> float:
    if _entries(network) > _MOST_ENTRIES or network.sizes.sum() > _MOST_USERS:
        return math.inf
    return seconds * (_ADJUSTING_PASSES if network.needs_adjusting else 1)
