"""A long log's pieces, replayed at the same time (time-parallel simulation; Lin and Lazowska 1991).

Each piece is replayed from empty queues. Queues forget how they began, so after the piece's lead-in that run is
usually in the very state of the true one, which is carried over from the piece before and takes the lead-in too. The
two states are compared. If they are equal the rest of the run counts, and otherwise it is done again from the true
state. Either way the same jobs are measured and merged in the same order.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, chain
from typing import Generic, TypeVar

import numpy as np

from ...core.arrays import Ints
from ...core.workers import Workers, on_one
from ...estimators.merging import merged
from ...visits.trace import Trace
from ..engine.deadlock import DeadlockError
from .jobs import Replay

T = TypeVar("T")

# Judgements. They change how long a replay takes, and none of its jobs.
_LEAD_IN = 1 / 16  # Of a piece's visits.
_MOST_MISSES = 2  # In a row. The system is then taken not to forget, and one worker replays all that is left.


@dataclass(frozen=True)
class ReplayPiece:
    slices: Callable[[], Iterator[Trace]]
    counts: Ints  # Two rows by class and station: its visits, and those served.

    def load(self) -> tuple[Trace, Iterator[Trace]]:
        """Its lead-in, and the rest."""
        slices = self.slices()
        first = next(slices)
        cut = int(np.clip(first.first.searchsorted(_LEAD_IN * self.counts[0].sum()), 1, first.jobs))
        return first.slice(0, cut), chain([first.slice(cut, first.jobs)], slices)


@dataclass(frozen=True)
class _Guess(Generic[T]):
    lead_in: Trace
    state: bytes | None = None  # After the lead-in. None if the run ended in a deadlock, which the true one may not.
    rest: T | None = None
    replay: Replay | None = None  # At the piece's end.


@dataclass(frozen=True)
class _Steps(Generic[T]):
    """What the workers do. Each step leaves the replay that it is given as it was."""

    begin: Callable[[Trace], Replay]
    measure: Callable[[Iterable[Trace]], T]
    unserved: Ints  # The cells in which some visit of the log was not served.

    def guess(self, task: tuple[ReplayPiece, Ints]) -> _Guess[T]:
        piece, before = task
        lead_in, rest = piece.load()
        replay = self.begin(lead_in)
        replay.skip(before)
        try:
            for _ in replay.take([lead_in]):
                pass
            state = replay.state(self.unserved)
            return _Guess(lead_in, state, self.measure(replay.take(rest)), replay)
        except DeadlockError:
            return _Guess(lead_in)

    def lead_in(self, replay: Replay | None, lead_in: Trace) -> tuple[Replay, T, bytes]:
        replay = deepcopy(replay) if replay else self.begin(lead_in)
        return replay, self.measure(replay.take([lead_in])), replay.state(self.unserved)

    def again(self, replay: Replay, total: T, pieces: Sequence[ReplayPiece], last: bool) -> tuple[Replay, T]:
        """The true run of these pieces, from the end of the first one's lead-in. After the `last`, the queues drain."""
        replay = deepcopy(replay)
        for number, piece in enumerate(pieces):
            lead_in, rest = piece.load()
            if number:
                total = merged(total, self.measure(replay.take([lead_in])))
            total = merged(total, self.measure(replay.take(rest)))
        if last:
            total = merged(total, self.measure(replay.drain()))
        return replay, total


def side_by_side(
    pieces: Sequence[ReplayPiece],
    begin: Callable[[Trace], Replay],
    measure: Callable[[Iterable[Trace]], T],
    workers: Workers,
) -> T:
    """The merged measures of all the jobs. `begin` makes a replay whose queues are empty when these jobs come."""
    pieces = [piece for piece in pieces if piece.counts.any()]
    visits, served = whole = reduce(np.add, (piece.counts for piece in pieces))
    steps = _Steps(begin, measure, np.flatnonzero(visits > served))
    before = accumulate((piece.counts for piece in pieces), initial=np.zeros_like(whole))
    replay, total, misses, left = None, None, 0, pieces[:0]
    for number, guess in enumerate(workers.map(steps.guess, zip(pieces, before, strict=False))):
        replay, measured, state = on_one(workers, partial(steps.lead_in, replay, guess.lead_in))
        total = merged(total, measured)
        if state == guess.state:
            replay, total, misses = guess.replay, merged(total, guess.rest), 0
        elif (misses := misses + 1) < _MOST_MISSES:
            replay, total = on_one(workers, partial(steps.again, replay, total, [pieces[number]], last=False))
        else:
            left = pieces[number:]
            break
    assert replay
    assert total is not None
    return on_one(workers, partial(steps.again, replay, total, left, last=True))[1]
