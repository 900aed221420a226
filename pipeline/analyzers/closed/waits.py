"""The exact distribution of time at a first-come-first-served station with exponential service."""

import math

import numpy as np

from ...core.arrays import Floats
from ...results.metrics import Stat


class Stages:
    """A random number of exponential stages, each as long as the gap between completions at a full station.

    An arrival that finds n >= m waits for n - m + 1 of them (Chandy, Herzog and Woo 1975, corollary to theorem 2).
    Its own service, at 1 / m of that rate, is a geometric number more. The station's pickup comes before them all.
    """

    def __init__(self, found: Floats, servers: int, mean_service: float, pickup: float, *, with_service: bool) -> None:
        shares = np.append(found[:servers].sum(), found[servers:])
        shares = shares[: np.flatnonzero(shares > 1e-18)[-1] + 1]
        stages = np.arange(len(shares))
        self._pickup = pickup
        self._rate = servers / mean_service
        self._goes_on = 1 - 1 / servers if with_service else 0.0
        self._beyond = np.append(np.cumsum(shares[:0:-1])[::-1], 0)  # The chance of more than 0, 1, ... stages.
        waited = float(stages @ shares)
        self.mean = waited / self._rate + with_service * mean_service
        self.variance = (waited + float((stages - waited) ** 2 @ shares)) / self._rate**2
        self.variance += with_service * mean_service**2
        if self._goes_on:
            tilt = stages * math.log(self._goes_on)
            with np.errstate(divide="ignore"):
                self._beyond += np.exp(tilt + np.logaddexp.accumulate(np.log(shares) - tilt))
        elif with_service:
            self._beyond = np.append(1, self._beyond)

    def stat(self) -> Stat:
        mean = self._pickup + self.mean
        return Stat.of(mean, self.variance / mean**2 if mean > 1e-100 else None, self)

    def share_within(self, time: float) -> float:
        return 1 - self._tail(time - self._pickup)[0] if time >= self._pickup else 0.0

    def quantile(self, share: float) -> float:
        return self._pickup + self._stages_quantile(share)

    def _stages_quantile(self, share: float) -> float:
        if self._beyond[0] <= 1 - share:
            return 0.0
        if share >= 1:
            return math.inf
        low, high = 0.0, self.mean + math.sqrt(self.variance * share / (1 - share))  # Cantelli's inequality.
        time = self.mean
        for _ in range(100):  # Newton's method on the tail's logarithm, kept inside a bracket.
            tail, density = self._tail(time)
            low, high = (time, high) if tail > 1 - share else (low, time)
            step = math.log(tail / (1 - share)) * tail / density if tail > 0 and density > 0 else math.inf
            if abs(step) <= 1e-9 * time:
                return time + step
            time = time + step if low < time + step < high else (low + high) / 2
        return time

    def _tail(self, time: float) -> tuple[float, float]:
        """The chance of taking longer than `time`, and the density there."""
        expected = max(self._rate * time, 1e-300)
        if expected > 2 * len(self._beyond) + 100 + 80 / (1 - self._goes_on):
            return 0.0, 0.0
        reach = 9 * math.sqrt(expected) + 20
        passed = np.arange(max(0, int(expected - reach)), int(expected + reach))
        log_poisson = np.append(0, np.cumsum(np.log(expected / passed[1:-1])))
        poisson = np.exp(log_poisson - log_poisson.max())
        poisson /= poisson.sum()
        beyond = self._beyond.take(passed, mode="clip") * self._goes_on ** np.maximum(passed + 1 - len(self._beyond), 0)
        return float(poisson @ beyond[:-1]), self._rate * float(poisson @ (beyond[:-1] - beyond[1:]))
