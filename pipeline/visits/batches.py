"""Visits that were served together."""

import numpy as np

from ..core.arrays import Ints
from .trace import Trace


def batch_sizes(trace: Trace, rows: Ints) -> Ints:
    """For each of these served rows, how many of them have its start, its end and its server."""
    keys = [column[rows] for column in (trace.server, trace.end, trace.start) if column is not None]
    order = np.lexsort(keys)
    new = np.zeros(len(rows), bool)
    for key in keys:
        new[1:] |= np.diff(key[order]) != 0
    batch = np.empty(len(rows), np.int64)
    batch[order] = np.cumsum(new)
    return np.asarray(np.bincount(batch)[batch])
