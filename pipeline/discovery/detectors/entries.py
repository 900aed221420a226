"""The jobs that enter at one station, as the detectors of users and retries see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.intervals import Intervals
from ...model.facts import StationFacts
from ...visits.trace import Trace
from ..waits.queue import centred, standard_error

_SPANS = (1, 3)  # Mean responses over which a job's work may move later arrivals.
_PERIOD = 64  # Jobs are compared with so many of their neighbours, so that the hour of the day drops out.
_BACKGROUND = 8  # Spans before a job that give the rate of arrivals without it.


@dataclass(frozen=True)
class Entries:
    trace: Trace  # Of these jobs alone.
    intervals: Intervals
    stated: StationFacts
    tick: int
    work: Floats  # Of each job, with slowdown undone; NaN where it was not served.

    @cached_property
    def began(self) -> Ints:
        return self.trace.began

    @cached_property
    def ended(self) -> Ints:
        return np.asarray(np.maximum.reduceat(self.trace.end, self.trace.first[:-1]))

    @cached_property
    def feedback(self) -> float:
        """How surely long jobs are followed by more arrivals, or if negative by fewer, in standard errors.

        A job's work is nothing to arrivals that ignore congestion, however bursty they are. So this needs no model.
        """
        served = ~np.isnan(self.work)
        if served.sum() < 2:
            return 0.0
        work = np.minimum(self.work[served], np.quantile(self.work[served], 0.99))
        period = np.arange(len(work)) // _PERIOD * len(self.trace.names.classes) + self.trace.job_class[served]
        excess, clock = centred(work, period), self.intervals.elapsed(self.began)
        times, found = clock[served], 0.0
        for span in np.multiply(_SPANS, (self.ended - self.began).mean()):
            after = np.searchsorted(clock, times + span, side="right") - np.searchsorted(clock, times, side="right")
            before = np.searchsorted(clock, times) - np.searchsorted(clock, times - _BACKGROUND * span)
            terms = excess * centred(after - before / _BACKGROUND, period)
            found = max(found, float(terms.sum()) / standard_error(terms), key=abs)
        return found
