"""Timeouts, from the outcomes, and the retries that follow them."""

import math
from functools import partial
from itertools import product

import numpy as np

from ...core.arrays import Bools, Ints
from ...core.distributions import Distribution
from ...core.units import NS
from ...core.wording import duration, percent
from ...model.setup import MAX_ATTEMPTS, Retry, Timeout
from ...visits.trace import ABANDONED, FAILED
from ..waits.candidate import Doubt, Trait
from ..waits.queue import centred
from ..waits.queueing import left_queue
from .entries import Entries

_FEWEST = 30  # Timeouts.
_SHARP = 0.05  # Of the failures, the share that may lie on the wrong side of a timeout.
_AT_ONCE = 0.02  # Of the timeout. Retries this near to it tell its length better than the outcomes do.
_SURE = 4  # Standard errors, for the best of the backoffs tried.
# Standard errors to either side that hold the share nine times in ten. They leave out the choice of backoff, and in
# simulated logs the share varied 1.4 times as much as they said.
_DOUBT = 1.4 * 1.64
_BACKOFFS = np.geomspace(1 / 16, 4, 10)  # As multiples of the timeout.
_JOBS_PER_KNOT = 150  # The rate of fresh jobs is taken to change no faster than this.
_TIMEOUTS_SEEN = 3000
_MOST_BINS = 200_000


def find(entries: Entries) -> Trait | None:
    if not entries.stated.model_fields_set.isdisjoint({"timeout", "retry"}) or not (found := _timeout(entries)):
        return None
    timeout, late = found
    deadlines = entries.began + round(timeout.after * NS)
    spike = _spike(entries, deadlines[late], timeout)
    if spike and abs(spike[0]) <= _AT_ONCE * timeout.after:
        timeout = timeout.model_copy(update={"after": round(timeout.after + spike[0], 6)})
        deadlines = entries.began + round(timeout.after * NS)
    seen = f"{late.sum():,} jobs time out after {duration(timeout.after)}"
    if retry := _at_fixed_times(entries, deadlines, late, timeout):
        when = f"{duration(retry.backoff.mean)} later" if retry.backoff.mean else "at once"
        sentence = f"{seen}, and {percent(retry.share)} of those are sent again {when}."
        return Trait("retries", sentence, {"timeout": timeout, "retry": retry}, "retry=none")
    share, error, backoff = _at_random_times(entries, deadlines[late], timeout)
    if share < _SURE * error:
        unseen = Retry(share=min(1.0, max(share, 0) + _DOUBT * error), backoff=Distribution(mean=backoff))
        return Trait(alternatives=({"timeout": timeout, "retry": unseen},))
    retry = Retry(share=round(min(share, 1.0), 2), backoff=Distribution(mean=backoff))
    fewer = retry.model_copy(update={"attempts": 2, "share": max(0.0, min(share, 1) - _DOUBT * error)})
    more = retry.model_copy(update={"attempts": 6, "share": min(1.0, share + _DOUBT * error)})
    return Trait(
        "retries",
        f"{seen}, and about {percent(retry.share)} of those are sent again: so many more jobs come just afterwards.",
        {"timeout": timeout, "retry": retry},
        "retry=none",
        doubts=(Doubt("medium", "The log does not show how often a client tries again; three attempts are assumed."),),
        alternatives=({"retry": fewer}, {"retry": more}),
    )


def _timeout(entries: Entries) -> tuple[Timeout, Bools] | None:
    """Jobs fail just when they take longer than some time, or are dropped at just that time."""
    trace, heads = entries.trace, entries.trace.first[:-1]
    outcome = np.maximum.reduceat(trace.outcome, heads)
    left = left_queue(trace, heads)
    late, dropped = (outcome == FAILED) | (outcome == ABANDONED), bool(np.any(outcome == ABANDONED))
    if late.sum() < _FEWEST:
        return None
    for on, times in (("wait", left - entries.began), ("response", entries.ended - entries.began)):
        order = np.lexsort((late, times))
        wrong = np.cumsum(late[order]) - late[order] + np.cumsum(~late[order][::-1])[::-1]
        cut = int(wrong.argmin())
        if wrong[cut] <= _SHARP * late.sum() and times[order[cut]] > 2 * entries.tick:
            after = _roundest(times[order[cut - 1]] / NS if cut else 0, times[order[cut]] / NS)
            keys = {"after": after, "on": on, "stale": "dropped" if dropped else "served"}
            return Timeout.model_validate(keys), late
    return None


def _roundest(low: float, high: float) -> float:
    return next((value for digits in range(1, 9) if low <= (value := float(f"{high:.{digits}g}")) <= high), high)


def _at_fixed_times(entries: Entries, deadlines: Ints, late: Bools, timeout: Timeout) -> Retry | None:
    """Retries after a set backoff show job by job, and so do the retries of those."""
    late = late & (np.cumsum(late) <= _TIMEOUTS_SEEN)
    if not (anywhere := _spike(entries, deadlines[late], timeout)):
        return None
    repeats = np.zeros(len(late), bool)
    repeats[anywhere[1]] = True
    backoffs: list[float] = []
    parents, retried = np.flatnonzero(late & ~repeats), 0
    while len(backoffs) + 1 < MAX_ATTEMPTS and (spike := _spike(entries, deadlines[parents], timeout)):
        backoffs.append(spike[0] if spike[0] > timeout.after / 1000 else 0.0)
        retried, repeats[spike[1]] = retried or len(spike[1]), True
        parents = spike[1][late[spike[1]]]
    if not backoffs:
        return None
    share = min(1.0, retried / max(1, int(np.sum(late & ~repeats))))
    ended = len(parents) * share >= 5  # Otherwise too few got so far to show that they stop there.
    factor = backoffs[1] / backoffs[0] if len(backoffs) > 1 and backoffs[0] else 1
    return Retry(
        attempts=min(MAX_ATTEMPTS, len(backoffs) + (1 if ended else 2)),
        share=round(share, 2),
        backoff=Distribution(mean=backoffs[0], scv=0),
        factor=min(100, max(1, round(factor, 1))),
    )


def _spike(entries: Entries, deadlines: Ints, timeout: Timeout) -> tuple[float, Ints] | None:
    """The one time after a deadline at which far more jobs come than at others, and those jobs."""
    began, deadlines = entries.began, deadlines[:_TIMEOUTS_SEEN]
    width = max(2 * entries.tick, timeout.after * NS / 2000)
    low = np.searchsorted(began, deadlines - _AT_ONCE * timeout.after * NS)
    counts = np.minimum(np.searchsorted(began, deadlines + 16 * timeout.after * NS) - low, 2000)
    if counts.sum() < 5:
        return None
    jobs = np.repeat(low - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    lags = began[jobs] - np.repeat(deadlines, counts)
    order = np.argsort(lags)
    within = np.searchsorted(lags[order], lags[order] + width, side="right") - np.arange(len(lags))
    best = int(within.argmax())
    usual = np.sum(np.abs(lags - lags[order[best]]) <= 50 * width) / 50
    if within[best] < max(5, 0.05 * len(deadlines), usual + 7 * math.sqrt(usual)):
        return None
    matched = order[best : best + within[best]]
    return float(f"{np.median(lags[matched]) / NS:.5g}"), np.unique(jobs[matched])


def _at_random_times(entries: Entries, deadlines: Ints, timeout: Timeout) -> tuple[float, float, float]:
    """The share retried, its standard error and the mean backoff: arrivals are regressed on the timeouts before them.

    The slow swings of fresh traffic are taken out first, and recent arrivals stand in for its bursts.
    """
    clock, after = entries.intervals.elapsed, timeout.after * NS
    width = max(after / 16, float(clock(entries.began[-1:])[0]) / _MOST_BINS)
    arrivals = np.bincount((clock(entries.began) // width).astype(np.int64)).astype(float)
    timeouts = np.bincount((clock(deadlines) // width).astype(np.int64), minlength=len(arrivals))[: len(arrivals)]
    period = np.cumsum(arrivals).astype(np.int64) // _JOBS_PER_KNOT

    def recent(counts: np.ndarray, mean: float, even: bool = False) -> np.ndarray:
        """Spread over the time that follows: exponentially, or evenly."""
        lags = np.arange(min((2 if even else 6) * mean / width + 1, len(counts))) * width
        weights = np.ones(len(lags)) if even else np.exp(-lags / mean)
        weights[0] = 0 if counts is arrivals else weights[0] / 2
        return np.convolve(counts, weights / weights.sum())[: len(counts)]

    level = partial(centred, labels=period)
    bursts = [level(recent(arrivals, after * each)) for each in (0.25, 1, 4)]
    fits = []
    for backoff, even in product((after * _BACKOFFS).tolist(), (False, True)):
        design = np.column_stack([level(recent(timeouts.astype(float), backoff, even)), *bursts])
        inverse = np.linalg.pinv(design.T @ design)
        slopes = inverse @ design.T @ level(arrivals)
        error = float(np.linalg.norm((design @ inverse[0]) * (level(arrivals) - design @ slopes)))
        fits.append((float(slopes[0]), max(error, 1e-9), float(f"{backoff / NS:.3g}")))
    return max(fits, key=lambda each: each[0] / each[1])
