"""Batch service: visits that start and end together."""

from collections.abc import Iterator

import numpy as np

from ...core.units import NS
from ...core.wording import counted, duration, percent
from ...model.setup import Batch
from ..waits import scoring
from ..waits.candidate import Candidate, Doubt
from ..waits.queue import Queue
from .one_pool import servers_found

_TOGETHER = 0.1  # The share of visits in batches from which these are looked into.
_FEWEST_FULL = 3  # Batches of the largest size that left someone waiting, for that size to be the limit.


def propose(queue: Queue) -> Iterator[Candidate]:
    if len(queue.stations) > 1 or np.mean(np.diff(queue.start) == 0) < _TOGETHER / 2:
        return
    order = np.lexsort((queue.arrival, queue.server, queue.end, queue.start))
    new = np.append(True, (np.diff(np.stack([queue.start, queue.end, queue.server])[:, order]) != 0).any(axis=0))
    batch = np.empty(len(queue), np.int64)
    batch[order] = np.cumsum(new) - 1
    sizes, first = np.bincount(batch), queue.take(order[new])
    if np.mean(sizes[batch] > 1) < _TOGETHER and not queue.stated.batch:
        return
    last_arrival = queue.arrival[order[np.append(new[1:], True)]]
    stated = queue.stated.batch or Batch()
    written = stated.model_fields_set
    size = stated.size if "size" in written else int(sizes.max())
    servers = queue.stated_servers or first.peak
    free = scoring.free_in_pool(first, servers)

    # A batch that was not full, and had a server free, shows how long it was kept waiting to fill.
    unhurried = (sizes < size) & (free < first.start - 2 * queue.tick)
    wait = float(np.median(first.wait[unhurried])) if unhurried.any() else 0.0
    wait = stated.wait * NS if "wait" in written else wait * (wait > 2 * queue.tick)
    per_job = stated.per_job if "per_job" in written else _per_job(sizes, first.service / NS)
    ready = np.where(sizes >= size, np.minimum(last_arrival, first.arrival + round(wait)), first.arrival + round(wait))

    queued = np.searchsorted(np.sort(queue.arrival), first.start) - np.cumsum(sizes)
    limited = (
        "size" in written
        or np.sum((sizes == size) & ((queued > 0) | (first.wait < wait - 2 * queue.tick))) >= _FEWEST_FULL
    )
    unlimited = Doubt("medium", f"No batch left a job waiting, so batches may be larger than {size}.")
    found = Batch(size=size, wait=float(f"{wait / NS:.4g}"), per_job=per_job)
    filling = f", kept up to {duration(found.wait)} to fill" if wait else ""
    yield Candidate(
        "batches",
        f"{counted(servers, 'server')} taking batches of up to {size}{filling}",
        servers_found(first, servers, free) | {"batch": found},
        free[batch],
        ready=ready[batch],
        evident=True,
        why=f"{percent(float(np.mean(sizes[batch] > 1)))} of the visits start and end together with others.",
        doubts=() if limited else (unlimited,),
        alternatives=() if limited else ({"batch": found.model_copy(update={"size": 4 * size})},),
    )


def _per_job(sizes: np.ndarray, seconds: np.ndarray) -> float:
    """The slope of a batch's time on its size, if it is clearly above 0."""
    spread = sizes - sizes.mean()
    if not spread.any():
        return 0.0
    slope = float(spread @ seconds / (spread @ spread))
    error = float((seconds - slope * spread).std() / np.sqrt(spread @ spread))
    return float(f"{min(slope, seconds.mean() / sizes.mean()):.4g}") if slope > 3 * error else 0.0
