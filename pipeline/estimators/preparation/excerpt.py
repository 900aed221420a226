"""A representative part of a large log, for searches that must run many times."""

import numpy as np

from ...core.arrays import Ints
from ...core.intervals import Intervals

_BLOCKS = 24
_FEWEST_JOBS = 1500  # In a block; queues start it empty, and need time to forget that.
_TURNOVERS = 25  # Nor has a block fewer than this many times the visits that are in service at once.


def choose_blocks(marks: Ints, counts: Ints, intervals: Intervals, share: float, in_service: float) -> Intervals:
    """Blocks that hold about `share` of the jobs, `counts` of which had come by the times `marks`.

    All blocks hold equally many jobs, and they are spread evenly over the range of load, quietest to busiest.
    """
    chosen = int(np.clip(share * counts[-1] / max(_FEWEST_JOBS, _TURNOVERS * in_service), 1, _BLOCKS))
    blocks = round(chosen / share)
    if blocks <= chosen:
        return intervals
    edges = marks[np.searchsorted(counts, np.linspace(0, counts[-1], blocks + 1)).clip(max=len(marks) - 1)]
    edges[-1] += 1
    by_load = np.argsort(np.diff(intervals.elapsed(edges)), kind="stable")
    kept = np.zeros(blocks, bool)
    kept[by_load[((np.arange(chosen) + 0.5) * blocks / chosen).astype(int)]] = True
    dropped = np.column_stack([edges[:-1], edges[1:]])[~kept]
    part = intervals.clip(int(edges[0]), int(edges[-1])).without(Intervals.of(dropped))
    return part if len(part.pairs) else intervals
