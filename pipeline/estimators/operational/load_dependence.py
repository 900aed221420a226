"""A station whose servers are unknown, described by its rate of completions at each concurrency, 1 / S(n)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.units import NS
from ...results import notices
from ...results.metrics import Notice
from .states import States

ENOUGH = 20  # Completions that a stretch of states needs before it has a rate of its own.

# Over a stretch of states the rate is a power of n. The first two, servers to spare and all servers busy, need
# less evidence than the others.
_POWERS = np.array([1, 0, 0.75, 0.5, 0.25, -0.25, -0.5, -1, -2])
_PARAMETERS = np.array([2, 2, 3, 3, 3, 3, 3, 3, 3])
_MOST_BANDS = 300
_COARSE = 0.1  # A tick of the clock, as a share of the mean response.
_NEAR_PEAK = 0.9
_PAST_KNEE = 1.3  # A rate in proportion to n is near its peak only over the last tenth of its range.


@dataclass(frozen=True)
class LoadDependence:
    rates: tuple[float, ...]  # Completions a second with 1, 2, ... present. rates[n - 1] / n never rises.
    coarse_clock: bool = False  # The log cannot show who overlapped, so every job has the mean response.

    @property
    def mean_service(self) -> float:
        """Of a job that has the station to itself."""
        return 1 / self.rates[0]

    @property
    def covered(self) -> int:
        """The highest concurrency of which the log has enough evidence."""
        return len(self.rates)

    @property
    def peak_rate(self) -> float:
        """The station's capacity if it saturates, and otherwise only a lower bound on that."""
        return max(self.rates)

    @property
    def knee(self) -> int:
        """The lowest concurrency at which the rate is near its peak."""
        return int(np.argmax(np.array(self.rates) >= _NEAR_PEAK * self.peak_rate)) + 1

    @property
    def saturates(self) -> bool:
        """Whether the log goes well past the point where more concurrency stops buying throughput."""
        return self.covered >= _PAST_KNEE * self.knee

    def station(self) -> dict[str, Any]:
        """The keys of a model's station."""
        return {
            "rates": self.rates,
            "service": {"mean": self.mean_service},
            "covered": self.covered,
            "servers_basis": "inferred" if self.saturates else "lower_bound",
        }

    def notices(self, name: str) -> list[Notice]:
        if self.coarse_clock:
            return [notices.CAPACITY_BLURRED(station=name)]
        if not self.saturates:
            return [notices.NEVER_SATURATES(station=name, most=self.covered, peak=self.peak_rate)]
        if self.rates[-1] < self.peak_rate / 2:
            return [
                notices.THROUGHPUT_COLLAPSE(
                    station=name, peak=self.peak_rate, knee=self.knee, last=self.rates[-1], most=self.covered
                )
            ]
        return []


def fit_rates(states: States, resolution_ns: int = 0) -> LoadDependence | None:
    """Smooth the measured C(n) / T(n). None where too few visits ended, or none took any time."""
    completions, time = states.completions[1:], states.time[1:]
    if completions.sum() < ENOUGH or not time.sum():
        return None
    present = np.arange(1, len(time) + 1)
    covered = int(np.count_nonzero(np.cumsum(completions[::-1]) >= ENOUGH))
    response = present @ time / completions.sum()
    if resolution_ns / NS > _COARSE * response:
        # Rounding heaps visits on each tick, which would pass for a queue at a saturated station.
        return LoadDependence(tuple((present[:covered] / response).tolist()), coarse_clock=True)
    rates = np.empty(len(time))
    for first, stop, power in _stretches(completions, time):
        shape = present[first:stop] ** power
        rates[first:stop] = shape * completions[first:stop].sum() / (shape @ time[first:stop])
    # States that were only passed through, as when a log ends and its last jobs drain, tell nothing of their pace.
    dwelt = (np.cumsum(completions) >= ENOUGH) & (2 * completions >= min(ENOUGH, completions.max()))
    lowest = min(int(dwelt.argmax()), covered - 1)
    per_job = rates / present
    per_job[:lowest] = per_job[lowest]  # Below what the log shows, a job is taken to be no faster.
    per_job = never_rising(per_job, present * time)
    return LoadDependence(tuple((per_job * present)[:covered].tolist()))


def never_rising(values: Floats, weights: Floats) -> Floats:
    """The nearest such sequence: company never makes a job faster, whatever chance or a warm-up suggests."""
    if (np.diff(values) <= 1e-12 * values[1:]).all():
        return values
    from scipy.optimize import isotonic_regression

    return np.asarray(isotonic_regression(values, weights=weights + 1e-12 * weights.max(), increasing=False).x)


def _band_starts(completions: Ints) -> Ints:
    """Where stretches may begin: at every state, or where there are many, on a grid even in n, log n and evidence."""
    states = len(completions)
    if states <= _MOST_BANDS:
        return np.arange(states)
    shares = np.linspace(0, 1, _MOST_BANDS // 3, endpoint=False)
    by_evidence = np.searchsorted(np.cumsum(completions), shares * completions.sum())
    return np.unique(np.concatenate([shares * states, states**shares - 1, by_evidence]).astype(int))


def _dispersion(counts: Floats, time: Floats) -> float:
    """How much more than Poisson counts the bands' rates scatter about the line between their neighbours'."""
    usable = (counts >= ENOUGH) & (time > 0)
    if usable.sum() < 8:
        return 1.0
    variance = 1 / counts[usable]
    scatter = np.diff(np.log(counts[usable] / time[usable]), 2) ** 2
    expected = variance[:-2] + 4 * variance[1:-1] + variance[2:]
    return max(1.0, float(np.median(scatter / expected)) / 0.455)  # The median of a squared standard normal.


def _stretches(completions: Ints, time: Floats) -> list[tuple[int, int, float]]:
    """(first, stop, power): the split of the states with the best penalised Poisson likelihood (Schwarz's rule)."""
    present = np.arange(1.0, len(time) + 1)
    starts = _band_starts(completions)
    counts = np.add.reduceat(completions, starts).astype(float)
    exposure = np.add.reduceat(time * present ** _POWERS[:, None], starts, axis=1)
    log_present = np.add.reduceat(completions * np.log(present), starts)
    penalty = _PARAMETERS * math.log(counts.sum()) / 2 * _dispersion(counts, exposure[0])

    best = np.zeros(len(starts) + 1)
    choices = []
    for stop in range(1, len(starts) + 1):
        # Column k is the stretch of the last k + 1 bands before `stop`.
        count, exposed, logs = (
            np.cumsum(each[..., stop - 1 :: -1], axis=-1) for each in (counts, exposure, log_present)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            likelihood = count * np.log(count / exposed) + _POWERS[:, None] * logs
        score = np.where((count >= ENOUGH) & (exposed > 0), likelihood, -np.inf)
        score += best[stop - 1 :: -1] - penalty[:, None]
        power, back = divmod(int(score.argmax()), stop)
        best[stop] = score[power, back]
        choices.append((stop - 1 - back, float(_POWERS[power])))

    edges = [*starts.tolist(), len(time)]
    stretches, stop = [], len(starts)
    while stop:
        first, exponent = choices[stop - 1]
        stretches.append((edges[first], edges[stop], exponent))
        stop = first
    return stretches
