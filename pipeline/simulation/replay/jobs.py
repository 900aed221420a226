"""Replay: the logged jobs go through the engine again, under a change."""

from collections.abc import Iterable, Iterator
from itertools import chain, tee

import numpy as np

from ...core import draws
from ...core.arrays import Ints
from ...core.intervals import Intervals
from ...core.workers import Threads
from ...model.change import Change
from ...model.network import Model
from ...visits.trace import Trace, concatenate
from ..engine.attempts import Attempts
from ..engine.layout import PLAIN_STEP, STEP, Records
from ..engine.records import gathered, job_bounds, joined
from ..engine.resumable import Engine, block_size
from ..engine.tables import is_plain
from .from_log import COLUMNS, Company, LoggedJobs
from .growth import grown
from .uncounted import Bypass, among, counted
from .users import Block, Users
from .work import needs_undoing

JOBS_IN_BLOCK = 60_000  # Where a job's steps depend on its neighbours in the log.


def replay(
    pieces: Iterable[Trace],
    model: Model,
    change: Change,
    *,
    seed: int,
    intervals: Ints | None = None,
    fresh_patience: bool = False,
    uncounted: Trace | None = None,
) -> Iterator[Trace]:
    """The log's jobs as they would fare after `change` to its fitted `model`, in traces of whole, finished jobs.

    Those are consecutive too, unless waiting for a slow job would hold back more than a block of others.

    `pieces` are consecutive, and where they are cut makes no difference. `intervals` has the start and end of each
    stretch that was observed, or just of the whole period; grown load stays inside them. With `fresh_patience`,
    patience is drawn without regard to how long each visit was seen to wait. The `uncounted` jobs are served too,
    once each under any load, and do not come out.
    """
    pieces = (piece for piece in pieces if piece.jobs)
    return _replayed(pieces, model, change.by_station(model), seed, intervals, fresh_patience, uncounted)


def _replayed(
    pieces: Iterator[Trace], model: Model, change: Change, seed: int, intervals: Ints | None, fresh_patience: bool,
    uncounted: Trace | None,
) -> Iterator[Trace]:  # fmt: skip
    if (first := next(pieces, None)) is None:
        return
    names, columns = first.names, [name for name in COLUMNS if getattr(first, name) is not None]
    changed, size = change.apply(model), block_size(names)
    sampled = names.trees and first.weight is not None  # Each tree is then replayed as often as it stands for.
    if names.trees:
        released = any(each.calls and not each.holds_for_calls for each in changed.stations.values())
        columns = [name for name in columns if name != "weight"] + ["processors"] * released
    kind = PLAIN_STEP if is_plain(changed) and first.caller is None else STEP
    start, pieces = int(first.arrival[0]), chain(iter([first]), pieces)
    del first  # A piece may be large, and is let go once it has been read.
    weighted, opens, bypass = "weight" in columns, start, Bypass()
    if uncounted:
        pieces, opens = among(pieces, uncounted), min(start, int(uncounted.began.min()))
        columns = [*columns, "weight"]

    logged_jobs = LoggedJobs(names, model, change, kind, seed=seed, fresh_patience=fresh_patience)
    if needs_undoing(model) or model.populations:
        parts = _in_company(_even_blocks(pieces))
    else:
        parts = (Company(block, 0, block.jobs) for piece in pieces for block in _blocks(piece, size))
    # One thread takes the blocks in order, a block ahead of the engine.
    read = Threads(1).map(logged_jobs.read, parts)
    read = bypass.without(read) if uncounted else read
    users, observed = None, None if intervals is None else Intervals.of(np.reshape(intervals, (-1, 2)))
    if model.populations:
        read, of_users = tee(read) if model.arrivals else (iter(()), read)
        populations = {
            names.stations.index(str(each.station)): (each, each.name not in change.think)
            for each in changed.populations
        }
        users = Users(of_users, populations, start=start, intervals=observed, seed=seed)
    blocks = _open_jobs(read, [names.stations.index(str(each.station)) for each in model.populations])
    factors = np.array([change.load_of(name) for name in names.classes], np.float64)
    if model.arrivals and (sampled or (factors != 1).any()):
        # A sample played faster would repeat itself too evenly. Its copies keep whatever bursts it shows.
        growth = "burstier" if sampled and change.growth == "faster" else change.growth
        blocks = grown(blocks, model, factors, growth, seed=seed, intervals=intervals)

    key = draws.key(seed, "replay")
    engine = Engine(changed, names, kind, start=opens, key=key, columns=columns, most_held=size)
    for finished in _run(engine, bypass.rejoined(blocks), users, Attempts(changed, names, key)):
        finished = counted(finished, weighted=weighted) if uncounted else finished
        if users:  # They would go on through gaps in the log, and beyond its end.
            logged = finished.began <= users.until
            finished = finished.take(logged & observed.holds(finished.began) if observed else logged)
        if finished.jobs:
            yield finished


def _run(engine: Engine, blocks: Iterator[Records], users: Users | None, attempts: Attempts) -> Iterator[Trace]:
    def until(horizon: int, jobs: Records) -> Iterator[Trace]:
        while len(jobs) or engine.now < horizon:
            stop = horizon
            if users:
                jobs = joined([jobs, *users.more(engine)])
                if engine.now < users.until:  # They go no further than the part of the log that they have read.
                    stop = min(horizon, users.until)
            yield engine.advance(attempts.added_to(jobs), stop)
            jobs = engine.no_jobs

    for jobs in gathered(blocks, lambda: len(engine)):
        last = len(jobs) - 1
        while not jobs["length"][last]:
            last -= 1
        # The next block may begin at the same instant as this one's last job, which therefore waits for it.
        yield from until(int(jobs["arrival"][last]), jobs)
    while users and users.reach(engine.now):
        yield from until(users.until, engine.no_jobs)
    yield from engine.drain()


def _open_jobs(blocks: Iterator[Block], closed: list[int]) -> Iterator[Records]:
    """Those that did not enter at these stations."""
    for block in blocks:
        steps = block.steps
        if closed:
            bounds = job_bounds(steps)
            steps = steps[np.repeat(~np.isin(steps["station"][bounds[:-1]], closed), np.diff(bounds))]
        if len(steps):
            yield steps


def _blocks(piece: Trace, size: int) -> Iterator[Trace]:
    count = -(-len(piece) // size)
    cuts = np.unique(np.searchsorted(piece.first, np.arange(count + 1) * len(piece) // count)).tolist()
    return map(piece.slice, cuts[:-1], cuts[1:])


def _even_blocks(pieces: Iterator[Trace]) -> Iterator[Trace]:
    """The same blocks wherever the pieces were cut."""
    held: list[Trace] = []
    for piece in pieces:
        held.append(piece)
        if sum(each.jobs for each in held) >= JOBS_IN_BLOCK:
            whole = concatenate(held)
            full = whole.jobs - whole.jobs % JOBS_IN_BLOCK
            yield from (whole.slice(low, low + JOBS_IN_BLOCK) for low in range(0, full, JOBS_IN_BLOCK))
            held = [whole.slice(full, whole.jobs)] if full < whole.jobs else []
    if held:
        yield concatenate(held)


def _in_company(blocks: Iterator[Trace]) -> Iterator[Company]:
    """Each block between its neighbours. A visit that outlasts a whole block misses some of its company."""
    before: list[Trace] = []
    own = next(blocks)
    for after in chain(blocks, [None]):
        later = [after.slice(0, int(after.began.searchsorted(own.end.max())))] if after else []
        earlier = sum(each.jobs for each in before)
        yield Company(concatenate([*before, own, *later]), earlier, earlier + own.jobs)
        before, own = [own], after or own
