"""How jobs come to each station where they enter: from users who wait, with retries, or heedless of congestion."""

from collections.abc import Iterator

import numpy as np

from ..core.units import NS
from ..estimators.measurements import Measurements
from ..visits.trace import ABANDONED
from . import checks
from .accounts import Account
from .detectors import retries, users
from .detectors.entries import Entries
from .waits import scoring
from .waits.candidate import Doubt, Trait

_LEAST_SHARE = 0.1  # Of all jobs, for an entry to be looked at.
_FEWEST = 100


def arrivals_of(log: Measurements, accounts: list[Account], *, search: bool) -> Iterator[tuple[int, Trait]]:
    """With each station's number. A trait may hold only a doubt."""
    trace, everyone = log.excerpt, log.occupants
    if "batches" in log.traits or not accounts:
        return
    work = np.where(everyone.outcome < ABANDONED, everyone.end - everyone.start, np.nan)
    utilization = 0.0
    for account in accounts:
        queue, keys = account.queue, account.keys
        work[queue.rows] = queue.service if account.work is None else account.work
        if "batch" in keys:  # A batch's time depends on how many jobs came, and is no one job's work.
            work[queue.rows] = 0
        if keys.get("servers") and "batch" not in keys and scoring.waiting(queue):
            utilization = max(utilization, queue.service.sum() / NS / log.excerpt_intervals.seconds / keys["servers"])
    of_job, entry = np.add.reduceat(work[-len(trace) :], trace.first[:-1]), trace.station[trace.first[:-1]]
    for code in sorted({code for account in accounts for code in account.queue.stations}):
        own, timing = entry == code, log.timings[code]
        if own.sum() < max(_FEWEST, _LEAST_SHARE * trace.jobs) or "arrival" in timing.inferred:
            continue
        entries = Entries(
            trace if own.all() else trace.take(own), log.excerpt_intervals, timing.facts, timing.tick, of_job[own]
        )
        closed = users.find(entries, saturated=utilization >= checks.SATURATED) if search else None
        retried = retries.find(entries) if search else None
        yield from ((code, each) for each in (closed, retried) if each)
        retry = bool(timing.facts.retry or (retried and retried.keys))
        waiting = bool(timing.facts.users or (closed and closed.keys))
        doubts = [*checks.of_arrivals(entries, utilization, closed=waiting, retried=retry)]
        if timing.facts.users and (most := users.most_at_once(entries)) > timing.facts.users:
            doubts.append(Doubt("low", f"The log contradicts the users stated: {most} jobs were under way at once."))
        if doubts:
            yield code, Trait(doubts=tuple(doubts))
