"""Stations that lose jobs: Erlang A and B, and both at once, with patience of any shape (M/M/m/K+G).

With y(x) = rate * E min(patience, x), an arrival finds j waiting and would start after x with a density in
proportion to y(x)^j / j! * exp(-x * servers / mean). That is exact for Poisson arrivals and exponential service.
Other traffic is counted in lumps, as in Hayward's approximation: of `peakedness` jobs among the servers, and of
`variability` jobs in the queue.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.erlang import SMALLEST_LUMP, erlang_b
from .laws import ZERO, Law, from_masses

_NODES = np.array([-0.8611363115940526, -0.3399810435848563, 0.3399810435848563, 0.8611363115940526]) / 2 + 0.5
_WEIGHTS = np.array([0.3478548451374538, 0.6521451548625461, 0.6521451548625461, 0.3478548451374538]) / 2
_PANELS = np.linspace(0, 1, 129)
_PATIENCE_LEVELS = np.concatenate([[0], np.geomspace(0.05, 30, 31)])
_NEGLIGIBLE = 30.0  # As a logarithm.


@dataclass(frozen=True)
class Fate:
    """What becomes of the arrivals of one priority."""

    abandoned: float
    rejected: float
    wait: Law  # Of those that are served.
    queue_time: float  # Mean over all arrivals, however they leave.


@dataclass(frozen=True)
class Losses:
    fates: list[Fate]
    number_variance: float


@dataclass(frozen=True)
class _Queue:
    """The line, given that every server is busy."""

    log_mass: float  # Of all such states, against the one with nobody waiting.
    full: float
    served: float  # This and the next: shares of, and a mean over, all the arrivals that find the servers busy.
    queue_time: float
    delay: Law
    length: float
    length_squared: float


def losses(
    rates: Sequence[float],
    *,
    mean: float,
    servers: int,
    patience: Law | None,
    room: int | None,
    peakedness: float = 1,
    variability: float = 1,
) -> Losses:
    """`rates` are the arrival rates by priority, highest first, and `mean` is the time that a job holds a server."""
    among, lump = max(peakedness, SMALLEST_LUMP), max(variability, SMALLEST_LUMP)
    # While the servers are busy, a priority and those above it form a line that lower ones cannot disturb.
    totals = np.cumsum(rates).tolist()
    places = math.inf if room is None else room / lump
    queues = [_queue(rate / lump, servers / mean / lump, patience, places) for rate in totals]
    whole, load = queues[-1], totals[-1] * mean
    blocked = erlang_b(servers / among, load / among)
    log_odds = math.log1p(-min(blocked, 1 - 1e-16)) - math.log(max(blocked, 1e-300)) - whole.log_mass
    busy = 1 / (1 + math.exp(min(log_odds, 700)))

    fates = []
    admitted = max(1 - whole.full, 1e-300)
    served_above = time_above = 0.0
    for rate, total, queue in zip(rates, totals, queues, strict=True):
        joining = total * admitted / max(1 - queue.full, 1e-300)
        served = min(max((joining * queue.served - served_above) / rate, 0), admitted)
        time = max(joining * queue.queue_time - time_above, 0) / rate
        served_above, time_above = joining * queue.served, joining * queue.queue_time
        stretch = time * total / time_above if time_above > 0 else 1.0
        wait = queue.delay.scaled(stretch).sometimes(busy * served / max(1 - busy + busy * served, 1e-300))
        fates.append(Fate(busy * (admitted - served) if patience else 0.0, busy * whole.full, wait, busy * time))

    # Below the last server, the number present is that of a loss system less its top state.
    carried = load * (1 - blocked)
    idle = (servers - carried) / max(1 - blocked, 1e-16)
    idle_squared = (among * carried - load * blocked * (servers - carried) + (servers - carried) ** 2) / max(
        1 - blocked, 1e-16
    )
    excess = busy * lump * whole.length - (1 - busy) * idle
    second = busy * lump**2 * whole.length_squared + (1 - busy) * idle_squared
    return Losses(fates, max(second - excess**2, 0))


def _queue(rate: float, drain: float, patience: Law | None, places: float) -> _Queue:
    if places == 0:
        return _Queue(0.0, 1.0, 0.0, 0.0, ZERO, 0.0, 0.0)

    def ahead(wait: Floats) -> Floats:
        return np.maximum(rate * (patience.capped_mean(wait) if patience else wait), 1e-300)

    # The density has one hump, which may be far from 0 and narrow. Close in on it.
    reach = min(places, rate * patience.mean if patience else math.inf)
    low, high = 0.0, (3 * reach + 4 * _NEGLIGIBLE) / drain
    for _ in range(8):
        edges = low + (high - low) * _PANELS
        height = _log_terms(places + 1, ahead(edges)) - drain * edges
        first, last = np.flatnonzero(height > height.max() - _NEGLIGIBLE)[[0, -1]]
        low, high = edges[max(first - 1, 0)], edges[min(last + 1, len(edges) - 1)]
        if last - first > len(edges) // 2:
            break
    edges = low + (high - low) * _PANELS
    if patience:
        edges = np.union1d(edges, np.clip(patience.time_at(_PATIENCE_LEVELS), low, high))
    widths = np.diff(edges)[:, None]
    wait = edges[:-1, None] + widths * _NODES
    count = ahead(wait)
    present = _log_terms(places + 1, count) - drain * wait
    top = present.max()
    weight = drain * widths * _WEIGHTS
    mass = float((weight * np.exp(present - top)).sum())
    admitted, room_for_two = (
        weight / mass * np.exp(_log_terms(places - fewer, count) - drain * wait - top) for fewer in (0, 1)
    )
    served = admitted * patience.beyond(wait) if patience else admitted
    share, delay = float(served.sum()), ZERO
    if share > 0:
        mean = float((served * wait).sum()) / share
        delay = from_masses(edges, served.sum(axis=1), mean, float((served * (wait - mean) ** 2).sum()) / share)
    full = 0.0
    if places < math.inf:
        full = float((weight * np.exp(places * np.log(count) - math.lgamma(places + 1) - drain * wait - top)).sum())
    length = float((admitted * count).sum())
    squared = length + float((room_for_two * count**2).sum())
    return _Queue(top + math.log(mass), full / mass, share, length / rate, delay, length, squared)


def _log_terms(terms: float, y: Floats) -> Floats:
    """The logarithm of the first `terms` terms of the series for exp(y). `terms` need not be whole."""
    if terms == math.inf:
        return y
    if terms <= 0:
        return np.full_like(y, -np.inf)
    from scipy.special import gammaincc

    share = gammaincc(terms, y)
    # Where that share underflows, y is far above `terms`, and three steps of the continued fraction are enough.
    gap = np.maximum(y - terms, 30)
    last = terms * np.log(y) - math.lgamma(terms) - np.log(gap + 1 + (terms - 1) / (gap + 3 + 2 * terms / (gap + 5)))
    return np.asarray(np.where(share > 1e-290, y + np.log(np.maximum(share, 1e-290)), last))
