"""The distribution of a time, as a table, so that waits and service times can be mixed and read at any percentile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import Floats
from ...core.distributions import Distribution, Shape, balanced_h2, erlang_mix
from ...results.metrics import Stat

NEVER = 40.0  # The cumulative hazard at which the share left is 0 in doubles.
_LISTED = -np.log1p(-np.array([0.5, 0.95, 0.99]))
_SPREAD = np.concatenate([[0], np.geomspace(2e-4, NEVER, 127)])  # Times for a phase of mean 1.
_FROM_TOP = np.linspace(1, 0, 257) ** 2
_LEVELS = np.concatenate([[0], np.geomspace(0.005, NEVER, 127)])
_POWERS = np.geomspace(1, 6, 25)
_MOST_POINTS = 1024


@dataclass(frozen=True, eq=False, slots=True)
class Law:
    """The cumulative hazard -log P(X > t) is linear between points, which is exact for exponential tails.

    A repeated time is an atom. The moments are given beside the table, and so have none of its error.
    """

    times: Floats
    hazard: Floats  # From 0 up to NEVER or more.
    mean: float
    variance: float

    def quantile(self, share: float) -> float:
        return float(self.time_at(-math.log1p(-share) if share < 1 else NEVER))

    def share_within(self, time: float) -> float:
        return float(1 - self.beyond(time))

    def time_at(self, hazard: Floats | float) -> Floats:
        return np.asarray(np.interp(hazard, self.hazard, self.times))

    def hazard_at(self, time: Floats | float) -> Floats:
        return np.asarray(np.interp(time, self.times, self.hazard, left=0))

    def beyond(self, time: Floats | float) -> Floats:
        """P(X > time)."""
        return np.exp(-self.hazard_at(time))

    def capped_mean(self, cap: Floats) -> Floats:
        """E min(X, cap), the integral of the tail."""
        pieces = _under(np.diff(self.times), self.hazard[:-1], self.hazard[1:])
        before = self.times[0] + np.concatenate([[0], pieces.cumsum()])
        inside = np.clip(cap, self.times[0], self.times[-1])
        at = np.searchsorted(self.times, inside, side="right") - 1
        rest = _under(inside - self.times[at], self.hazard[at], self.hazard_at(inside))
        return np.asarray(np.minimum(cap, before[at] + rest))

    def scaled(self, factor: float, shift: float = 0) -> "Law":
        """The law of factor * X + shift."""
        return Law(self.times * factor + shift, self.hazard, self.mean * factor + shift, self.variance * factor**2)

    def sometimes(self, probability: float) -> "Law":
        """X with this probability, and otherwise 0."""
        if probability <= math.exp(-NEVER):
            return ZERO
        probability = min(probability, 1)
        start = -math.log(probability)
        return Law(
            np.concatenate([ZERO.times, self.times]),
            np.concatenate([(0, start), self.hazard + start]),
            probability * self.mean,
            probability * (self.variance + (1 - probability) * self.mean**2),
        )

    def stat(self) -> Stat:
        p50, p95, p99 = np.interp(_LISTED, self.hazard, self.times).tolist()
        square = self.mean**2
        return Stat(mean=self.mean, scv=self.variance / square if square else None, p50=p50, p95=p95, p99=p99, law=self)


ZERO = Law(np.zeros(2), np.array([0, NEVER]), 0.0, 0.0)
_EXPONENTIAL = Law(ZERO.hazard, ZERO.hazard, 1.0, 1.0)


def _under(width: Floats, start: Floats, end: Floats) -> Floats:
    """The area under a tail whose hazard rises evenly from `start` to `end`."""
    rise = np.maximum(end - start, 1e-300)
    return np.asarray(width * np.exp(-start) * -np.expm1(-rise) / rise)


def from_tail(times: Floats, beyond: Floats, mean: float, variance: float) -> Law:
    """From P(X > t) at times that span the whole distribution."""
    hazard = np.maximum.accumulate(-np.log(np.minimum(np.maximum(beyond, math.exp(-NEVER)), 1)))
    hazard[0], hazard[-1] = 0, NEVER
    return Law(times, hazard, mean, variance)


def from_masses(edges: Floats, masses: Floats, mean: float, variance: float) -> Law:
    """From weights for the cells between `edges`."""
    beyond = np.zeros(len(edges))
    beyond[:-1] = masses[::-1].cumsum()[::-1]
    return from_tail(edges, beyond / beyond[0], mean, variance)


def law_of(distribution: Distribution) -> Law:
    if distribution.mean <= 0:
        return ZERO
    return unit_law(distribution.form, distribution.scv, distribution.values).scaled(distribution.mean)


@lru_cache(maxsize=1024)
def unit_law(shape: Shape, scv: float, values: tuple[float, ...] = ()) -> Law:
    """The shape with a mean of 1."""
    if scv < 1e-12:
        return ZERO.scaled(1, shift=1)
    if shape == "empirical":
        atoms, counts = np.unique(values, return_counts=True)
        masses = np.zeros(2 * len(atoms) - 1)
        masses[::2] = counts
        return from_masses(np.repeat(atoms / np.mean(values), 2), masses, 1.0, scv)
    if scv == 1 and shape != "lognormal":
        return _EXPONENTIAL
    if shape == "hyperexponential":
        fast = balanced_h2(scv)
        return _two_phases(fast, 1 / (2 * fast), 1 / (2 * (1 - fast)), scv)
    # The others have no elementary distribution function, so the density of log X is summed.
    if shape == "lognormal":
        spread = math.log1p(scv)
        low, high = -spread / 2 - 6 * math.sqrt(spread), -spread / 2 + 8 * math.sqrt(spread)
    else:
        low, high = -5 * math.sqrt(scv) - 12 * scv, math.log1p(8 * math.sqrt(scv) + 30 * scv)
    edges = high + (low - high) * _FROM_TOP
    middle = (edges[1:] + edges[:-1]) / 2
    if shape == "lognormal":
        density = np.exp(-((middle + spread / 2) ** 2) / (2 * spread))
    elif shape == "gamma":
        density = np.exp((middle - np.expm1(middle)) / scv)
    else:
        phases, fewer = erlang_mix(scv)
        rate = phases - fewer
        one_less = fewer * (phases - 1) / rate * np.exp(-middle)
        density = np.exp(phases * middle - rate * np.expm1(middle)) * (1 - fewer + one_less)
    return from_masses(np.exp(edges), density * (edges[1:] - edges[:-1]), 1.0, scv)


def _two_phases(weight: float, fast: float, slow: float, scv: float) -> Law:
    """The tail weight * exp(-t / fast) + (1 - weight) * exp(-t / slow), of mean 1. The weight may be negative."""
    times = _SPREAD * slow
    return from_tail(times, weight * np.exp(times * (-1 / fast)) + (1 - weight) * np.exp(-_SPREAD), 1.0, scv)


def delay_law(mean: float, scv: float) -> Law:
    """The wait of those who wait. Shapes are shared between SCVs that agree to two decimals."""
    shape = _delay_shape(round(scv, 2))
    return Law(shape.times * mean, shape.hazard, mean, scv * mean**2)


@lru_cache(maxsize=1024)
def _delay_shape(scv: float) -> Law:
    """Whitt (1983), eqs. 55-61."""
    if scv > 1.01:
        return unit_law("hyperexponential", scv)
    if scv >= 0.99:
        return _EXPONENTIAL
    slow = (1 + math.sqrt(max(2 * scv - 1, 1e-6))) / 2  # In the limit, the Erlang law of eq. 60.
    return _two_phases((1 - slow) / (1 - 2 * slow), 1 - slow, slow, scv)


def mixture(laws: Sequence[Law], weights: Sequence[float]) -> Law:
    """One of `laws`, chosen in proportion to `weights`."""
    if all(law is laws[0] for law in laws):
        return laws[0]
    total = sum(weights)
    shares = [weight / total for weight in weights] if total > 0 else [1 / len(laws)] * len(laws)
    mean = sum(share * law.mean for share, law in zip(shares, laws, strict=True))
    variance = sum(share * (law.variance + (law.mean - mean) ** 2) for share, law in zip(shares, laws, strict=True))
    points = np.unique(np.concatenate([law.time_at(_LEVELS) for law in laws]))
    points = np.append(points[: -1 : 1 + len(points) // _MOST_POINTS], points[-1])
    times = np.repeat(points, 2)
    sides = times.copy()
    sides[::2] = np.nextafter(points, -np.inf)  # The tail is read on both sides of each point, to keep the atoms.
    beyond = np.sum([share * law.beyond(sides) for share, law in zip(shares, laws, strict=True)], axis=0)
    return from_tail(times, beyond, mean, variance)


def slices(law: Law, count: int) -> tuple[Floats, Floats]:
    """Times and weights that stand in for `law` in an average, with thinner slices in the tail. They keep its mean."""
    beyond = np.linspace(1, 0, count + 1) ** 2
    edges = law.time_at(-np.log(np.maximum(beyond, math.exp(-NEVER))))
    weights = -np.diff(beyond)
    above = law.capped_mean(edges[-1:]) - law.capped_mean(edges) + edges * beyond  # E[X; X in the top `beyond`].
    return np.maximum(-np.diff(above), 0) / weights, weights


def widened(law: Law, variance: float) -> Law:
    """The law with so much more variance and the same mean, by raising its times to a power."""
    if variance <= 1e-4 * law.variance or law.variance <= 0:
        return law
    times, weights = slices(law, 64)
    powered = (times / law.mean) ** _POWERS[:, None]
    means = powered @ weights
    scv = powered**2 @ weights / means**2 - 1
    power = np.interp(scv[0] + variance / law.mean**2, scv, _POWERS)
    scale = law.mean / (weights @ (times / law.mean) ** power)
    return Law(scale * (law.times / law.mean) ** power, law.hazard, law.mean, law.variance + variance)


def product(smooth: Law, other: Law) -> Law:
    """The law of the product of two independent times."""
    mean = smooth.mean * other.mean
    if mean <= 0:
        return ZERO
    factors, weights = slices(other, 48)
    times = np.concatenate([[0], np.geomspace(mean * 1e-4, smooth.times[-1] * factors[-1], 255)])
    beyond = smooth.beyond(times[:, None] / np.maximum(factors, mean * 1e-100)) @ weights
    second = (smooth.variance + smooth.mean**2) * (other.variance + other.mean**2)
    return from_tail(times, beyond, mean, second - mean**2)
