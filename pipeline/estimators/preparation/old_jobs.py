"""The jobs that were already there when a log's period opened."""

from dataclasses import replace

import numpy as np

from ...visits.trace import MISSING, Trace


def remaining(old: Trace, opens: int) -> Trace | None:
    """What was left of them then. Those in service come a moment before those that waited, and so keep their servers.

    Their past is cut off because the log lacks the jobs that they met in it.
    """
    left = (old.end >= opens) | (old.end == MISSING)
    if old.caller is not None:  # A tree keeps its shape, and its finished calls take no time.
        left = old.per_visit(np.logical_or.reduceat(left, old.first[:-1]))
    old = old.of_rows(left, np.append(0, np.cumsum(left))[old.first], old.job_class)
    if not len(old):
        return None
    old = old.take(np.diff(old.first) > 0)
    start, end = (np.where(times == MISSING, MISSING, times.clip(opens - 1)) for times in (old.start, old.end))
    running = (old.start != MISSING) & (old.start < opens)
    arrival, requested = np.where(running, opens - 1, old.arrival.clip(opens)), old.requested
    if requested is not None:
        requested = np.where(requested > 0, (requested.clip(0) - (start - old.start)).clip(1), requested)
    return replace(old, arrival=arrival, start=start, end=end, requested=requested)
