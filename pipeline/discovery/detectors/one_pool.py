"""One queue before servers that are all alike: the simplest account, which every other must beat."""

from collections.abc import Iterator

import numpy as np

from ...core.wording import counted
from ..waits import scoring
from ..waits.candidate import Candidate, Keys
from ..waits.queue import Queue

_FEWEST_QUEUED = 3
_BLURRED = 0.05  # The share of starts that loose stamps may show as beyond the servers.


def servers_found(queue: Queue, servers: int, free: np.ndarray) -> Keys:
    """Unless some visits waited for them, there may be more."""
    if queue.stated_servers:
        return {"servers": queue.stated_servers, "servers_basis": "given"}
    queued = (free > queue.arrival + queue.tick) & (free <= queue.start + queue.tick)
    return {"servers": servers, "servers_basis": "inferred" if queued.sum() >= _FEWEST_QUEUED else "lower_bound"}


def propose(queue: Queue) -> Iterator[Candidate]:
    most = int(queue.in_service.max())
    counts = [most, queue.peak]
    usual = int(np.bincount(queue.in_service[queue.waited], minlength=1).argmax())
    if usual and np.mean(queue.in_service > usual) <= _BLURRED:
        counts.append(usual)
    if queue.ids_serve_one and len(queue.ids) > most:  # Long pauses may keep them from ever all serving at once.
        counts.append(len(queue.ids))
    if queue.states("servers"):
        counts = [queue.stated.servers or len(queue) + 1]
    for servers in dict.fromkeys(counts):
        free = scoring.free_in_pool(queue, servers)
        unlimited = queue.states("servers") and not queue.stated.servers
        keys = {} if unlimited else servers_found(queue, servers, free)
        what = "unlimited servers" if unlimited else f"one pool of {counted(servers, 'server')}"
        yield Candidate("pool", what, keys, free)
