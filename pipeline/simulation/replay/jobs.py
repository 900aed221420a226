"""Replay: the logged jobs go through the engine again, under a change."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from ...core.arrays import Ints
from ...core.workers import Threads
from ...model.change import Change
from ...model.network import Model
from ...visits.trace import Trace
from ..engine.records import gathered
from ..engine.resumable import Engine, block_size
from .from_log import COLUMNS, LoggedJobs
from .growth import grown


def replay(
    pieces: Iterable[Trace],
    model: Model,
    change: Change,
    *,
    seed: int,
    intervals: Ints | None = None,
    fresh_patience: bool = False,
) -> Iterator[Trace]:
    """The log's jobs as they would fare after `change` to its fitted `model`, in traces of whole, finished jobs.

    Those are consecutive too, unless waiting for a slow job would hold back more than a block of others.

    `pieces` are consecutive, and where they are cut makes no difference. `intervals` has the start and end of each
    stretch that was observed, or just of the whole period; grown load stays inside them. With `fresh_patience`,
    patience is drawn without regard to how long each visit was seen to wait.
    """
    return _replayed((piece for piece in pieces if piece.jobs), model, change, seed, intervals, fresh_patience)


def _replayed(
    pieces: Iterator[Trace], model: Model, change: Change, seed: int, intervals: Ints | None, fresh_patience: bool
) -> Iterator[Trace]:
    if (first := next(pieces, None)) is None:
        return
    names, columns = first.names, [name for name in COLUMNS if getattr(first, name) is not None]
    start, pieces = int(first.arrival[0]), chain(iter([first]), pieces)
    del first  # A piece may be large, and is let go once it has been read.
    size = block_size(names)
    logged_jobs = LoggedJobs(names, model, change, seed=seed, fresh_patience=fresh_patience)
    # One thread takes the blocks in order, a block ahead of the engine.
    blocks = Threads(1).map(logged_jobs.records, (block for piece in pieces for block in _blocks(piece, size)))
    factors = np.array([change.load_of(name) for name in names.classes], np.float64)
    if (factors != 1).any():
        blocks = grown(blocks, model, factors, change.growth, seed=seed, intervals=intervals)

    engine = Engine(change.apply(model), names, start, columns, populations=0, most_held=size)
    for jobs in gathered(blocks, lambda: len(engine)):
        last = len(jobs) - 1
        while not jobs["length"][last]:
            last -= 1
        # The next block may begin at the same instant as this one's last job, which therefore waits for it.
        if (finished := engine.advance(jobs, int(jobs["arrival"][last]))).jobs:
            yield finished
    yield from (finished for finished in engine.drain() if finished.jobs)


def _blocks(piece: Trace, size: int) -> Iterator[Trace]:
    count = -(-len(piece) // size)
    cuts = np.unique(np.searchsorted(piece.first, np.arange(count + 1) * len(piece) // count)).tolist()
    return map(piece.slice, cuts[:-1], cuts[1:])
