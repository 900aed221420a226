"""Queues whose arrivals are a renewal stream, known by its intervals or only by its IDC.

A stream is given by m(s), the Laplace transform of its renewal density. With the intervals' transform f, that is
f / (1 - f). From an IDC it is rate / s + (E I(T) - 1) / 2, where T is gamma of shape 2 and rate s (Whitt and You
2022, eq. 8).
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Floats
from ...core.distributions import Distribution, balanced_h2, erlang_mix
from .robust import read_rows

Renewals = Callable[[Floats], Floats]

_NORMAL = np.linspace(-9, 9, 361)
_KERNEL = np.linspace(-1, 1, 41)
_TINY = 1e-300
_APART = 1e-6


def of_intervals(interval: Distribution, *, together: int = 1, share: float = 1) -> Renewals:
    """The stream of every `together`-th arrival, or of a random `share` of them."""

    def renewals(s: Floats) -> Floats:
        logs = np.maximum(together * _log_transform(interval, s * interval.mean), -690)
        return np.asarray(share / np.expm1(-logs))

    return renewals


def _log_transform(interval: Distribution, s: Floats) -> Floats:
    """Of an interval of mean 1."""
    scv, shape = interval.scv, interval.form
    if scv == 0:
        return -s
    if shape in ("gamma", "exponential"):
        return -np.log1p(s * scv) / scv
    if shape == "erlang":
        phases, fewer = erlang_mix(scv)
        return np.asarray(np.log1p(fewer * s / (phases - fewer)) - phases * np.log1p(s / (phases - fewer)))
    if shape == "hyperexponential":
        fast = balanced_h2(scv)
        return np.log1p(-fast * s / (2 * fast + s) - (1 - fast) * s / (2 * (1 - fast) + s))
    if shape == "lognormal":
        spread = math.log1p(scv)
        atoms, weights = np.exp(math.sqrt(spread) * _NORMAL - spread / 2), np.exp(-(_NORMAL**2) / 2)
    else:
        atoms, counts = np.unique(np.array(interval.values) / np.mean(interval.values), return_counts=True)
        weights = counts.astype(float)
    missed = np.concatenate([-np.expm1(-part[:, None] * atoms) @ weights for part in _in_parts(s)]) / weights.sum()
    return np.asarray(np.log1p(-np.minimum(missed, 1 - 1e-16)))


def _in_parts(s: Floats) -> list[Floats]:
    return np.array_split(s, 1 + len(s) // 256)


def of_idc(t: Floats, idc: Floats, rate: float) -> Renewals:
    """The renewal stream that has this IDC."""
    logs, (lengths, weights) = np.log(t), _gamma(np.array([2.0]))

    def renewals(s: Floats) -> Floats:
        mean_idc = np.interp(np.log(lengths / s[:, None]), logs, idc) @ weights[0]
        return np.asarray(np.maximum(rate / s + (mean_idc - 1) / 2, _TINY))

    return renewals


def _gamma(shape: Floats) -> tuple[Floats, Floats]:
    """Rows of times and weights for gamma laws of rate 1, by the trapezoid rule on a logarithmic scale."""
    shape = shape[:, None]
    low, high = -4.5 / np.sqrt(shape) - 5 / shape, np.log1p(5 / np.sqrt(shape) + 5 / shape)
    logs = (high + low) / 2 + (high - low) / 2 * _KERNEL
    weights = np.exp(shape * (logs - np.expm1(logs)))
    return shape * np.exp(logs), weights / weights.sum(axis=1, keepdims=True)


def markov_service(renewals: Renewals, *, rate: float, mean: float, servers: int) -> tuple[float, float]:
    """GI/M/m by Takács's formula: the chance of waiting, and the mean of the waits above 0, which are exponential."""
    drain = servers / mean
    low, high = 1e-9 * max(drain - rate, 1e-12 * drain), drain
    for _ in range(8):  # The root of s (1 + m(s)) = drain.
        trials = np.geomspace(low, high, 65)
        above = min(max(int(np.count_nonzero(trials * (1 + renewals(trials)) < drain)), 1), 64)
        low, high = trials[above - 1], trials[above]
    decay = (low + high) / 2
    if servers == 1:
        return float(renewals(np.array([decay]))[0] * decay * mean), 1 / decay
    busy = np.arange(1.0, servers + 1)
    m = renewals(busy / mean)
    logs = np.cumsum(np.log((servers - busy + 1) / busy / m))
    if (clash := np.abs(busy - decay * mean) < _APART).any():  # That term is 0 / 0, and is taken close by.
        busy[clash] = decay * mean + _APART
        m[clash] = renewals(busy[clash] / mean)
    terms = np.abs((servers - busy - busy * m) / (decay * mean - busy))
    top = max(float(logs.max()), 0)
    total = math.exp(-top) + decay / drain * float(np.exp(logs - top) @ terms)
    return min(math.exp(-top) / max(total, _TINY), 1.0), 1 / decay


def felt_idw(t: Floats, idw: Floats, *, utilization: Floats, mean: Floats, service_scv: Floats) -> Floats:
    """For single servers with a row of `idw` each: the constant IDW that gives the same wait.

    The curve is averaged over a job's own response time, weighted by its length and taken to be gamma. That is exact
    for GI/M/1, for Poisson batches at any server, for D/D/1, and as the load nears 0 or 1.
    """
    idle = 1 - utilization

    def felt(wait: Floats) -> Floats:
        spread = (service_scv + wait**2 + wait * (2 + 4 * service_scv) / 3) / (1 + wait) ** 2
        lengths, weights = _gamma(1 + 1 / np.maximum(spread, 1e-9))
        times = lengths * (np.maximum(spread, 1e-9) * (1 + wait) * mean)[:, None]
        return np.asarray((read_rows(t, idw, times) * weights).sum(axis=1))

    low, high = np.zeros(len(idw)), np.log1p(idw.max(axis=1) / idle)
    for _ in range(14):
        middle = (low + high) / 2
        longer = felt(wait := np.expm1(middle)) / idle - 1 - service_scv > 2 * wait
        low, high = np.where(longer, middle, low), np.where(longer, high, middle)
    return felt(np.expm1((low + high) / 2))
