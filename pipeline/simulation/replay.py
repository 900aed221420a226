"""Replay: the logged jobs go through the engine again, under a change."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from pipeline.arrays import Ints
from pipeline.errors import MethodError
from pipeline.model.change import Change
from pipeline.model.network import Model
from pipeline.simulation.engine import Engine, block_size
from pipeline.simulation.growth import grown
from pipeline.simulation.records import gathered
from pipeline.simulation.reenact import COLUMNS, Reenactment, routes_of
from pipeline.trace import Trace
from pipeline.workers import Threads

_ROUNDING = 1e-9


def check(model: Model, change: Change) -> None:
    """Raise MethodError if the jobs of the log that `model` was fitted to cannot express the change."""
    change.apply(model)
    if change.arrival_scv is not None:
        raise MethodError("Replay keeps the logged arrivals, so it cannot set their SCV. Use simulate or rqna.")
    if model.populations and change.spelled():
        raise MethodError(
            "These users wait for each answer before they ask again, so after a change they would not come at the "
            "logged times. Use simulate or mva."
        )
    classes = {arrival.job_class for arrival in model.arrivals}
    for source, each in change.stations.items():
        for target, share in (each.routes or {}).items():
            if any(share > routes_of(model, name, source).get(target, 0) + _ROUNDING for name in classes):
                raise MethodError(
                    f'Replay cannot send more jobs from "{source}" to "{target}" than went there in the log. '
                    "Use simulate or rqna."
                )


def replay(
    pieces: Iterable[Trace],
    model: Model,
    change: Change,
    *,
    seed: int,
    spans: Ints | None = None,
    fresh_patience: bool = False,
) -> Iterator[Trace]:
    """The log's jobs as they would fare after `change` to its fitted `model`, in traces of whole, finished jobs.

    Those are consecutive too, unless waiting for a slow job would hold back more than a block of others.

    `pieces` are consecutive, and where they are cut makes no difference. `spans` has the start and end of each
    stretch that was observed, or just of the whole period; grown load stays inside them. With `fresh_patience`,
    patience is drawn without regard to how long each visit was seen to wait.
    """
    check(model, change)
    return _replayed((piece for piece in pieces if piece.jobs), model, change, seed, spans, fresh_patience)


def _replayed(
    pieces: Iterator[Trace], model: Model, change: Change, seed: int, spans: Ints | None, fresh_patience: bool
) -> Iterator[Trace]:
    if (first := next(pieces, None)) is None:
        return
    names, columns = first.names, [name for name in COLUMNS if getattr(first, name) is not None]
    start, pieces = int(first.arrival[0]), chain(iter([first]), pieces)
    del first  # A piece may be large, and is let go once it has been read.
    size = block_size(names)
    reenactment = Reenactment(names, model, change, seed=seed, fresh_patience=fresh_patience)
    # One thread takes the blocks in order, a block ahead of the engine.
    blocks = Threads(1).map(reenactment.records, (block for piece in pieces for block in _blocks(piece, size)))
    factors = np.array([change.load_of(name) for name in names.classes], np.float64)
    if (factors != 1).any():
        blocks = grown(blocks, model, factors, change.growth, seed=seed, spans=spans)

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
