"""Replay: the logged jobs go through the engine again, under a change."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain, tee

import numpy as np

from ...core import draws
from ...core.arrays import Ints
from ...core.documents import Same
from ...core.intervals import Intervals
from ...core.workers import ahead
from ...model.change import Change
from ...model.network import Model
from ...visits.trace import Names, Trace, concatenate
from ..engine.attempts import Attempts
from ..engine.layout import PLAIN_STEP, STEP, Records
from ..engine.records import gathered, job_bounds, joined
from ..engine.resumable import Engine
from ..engine.tables import is_plain
from .from_log import COLUMNS, Company, LoggedJobs
from .growth import grown
from .kept_blocks import kept
from .uncounted import Bypass, among, counted
from .users import Block, Users
from .work import needs_undoing

VISITS_IN_BLOCK = 1 << 17  # Few enough to stay in cache.
_LONG = 700_000  # Visits in a first piece.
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

    Those are consecutive too, unless waiting for a slow job would hold back too many others.

    `pieces` are consecutive, and where they are cut makes no difference. `intervals` has the start and end of each
    stretch that was observed, or just of the whole period; grown load stays inside them. With `fresh_patience`,
    patience is drawn without regard to how long each visit was seen to wait. The `uncounted` jobs are served too,
    once each under any load, and do not come out. Of a list of one short piece, the steps are kept for the next time.
    """
    return _replayed(pieces, model, change.by_station(model), seed, intervals, fresh_patience, uncounted)


class Replay:
    """A replay under way. Its queues are empty when the `first` jobs come, or the `uncounted` ones before them."""

    def __init__(
        self, first: Trace, model: Model, change: Change, *,
        seed: int, fresh_patience: bool, uncounted: Trace | None = None,
    ) -> None:  # fmt: skip
        names, columns = first.names, [name for name in COLUMNS if getattr(first, name) is not None]
        self.changed = change.apply(model)
        if names.trees:
            columns = [name for name in columns if name != "weight"]
            if any(each.calls and not each.holds_for_calls for each in self.changed.stations.values()):
                columns.append("processors")  # Such a caller has a server for only a share of its visit.
        kind = PLAIN_STEP if is_plain(self.changed) and first.caller is None else STEP
        self.weighted, opens = "weight" in columns, int(first.arrival[0])
        if uncounted:
            columns, opens = [*columns, "weight"], min(opens, int(uncounted.began.min()))
        key = draws.key(seed, "replay")
        self.logged_jobs = LoggedJobs(names, model, change, kind, seed=seed, fresh_patience=fresh_patience)
        held = VISITS_IN_BLOCK // len(names.stations)  # Among many stations, jobs out of order hardly meet.
        self.engine = Engine(self.changed, names, kind, start=opens, key=key, columns=columns, most_held=held)
        self.attempts = Attempts(self.changed, names, key)

    def take(self, pieces: Iterable[Trace]) -> Iterator[Trace]:
        """Run until the last of these jobs comes, and yield those that finish. For a replay that `can_be_cut`."""
        blocks = (self.logged_jobs.read(each).steps for each in _alone(pieces))
        return (each for each in _fed(self.engine, blocks, None, self.attempts) if each.jobs)

    def drain(self) -> Iterator[Trace]:
        return (each for each in self.engine.drain() if each.jobs)

    def skip(self, counts: Ints) -> None:
        """Begin after so many of the log's visits, and so many served ones, by class and station."""
        self.logged_jobs.skip(*counts)
        self.engine.skip(counts[0].sum(axis=0))

    def state(self, unserved: Ints) -> bytes:
        """A digest that is the same for two replays only if they will go on alike."""
        digest = hashlib.sha256()
        for array in (*self.logged_jobs.state(unserved), *self.engine.state()):
            digest.update(repr(array.shape).encode() + array.tobytes())
        return digest.digest()


def can_be_cut(model: Model, change: Change, names: Names) -> bool:
    """Whether a replay's state in mid-log can be found from the jobs just before.

    Grown load, users and retries go by all earlier jobs, and the work behind a slowed service by later ones too.
    Named servers, schedulers and autoscalers seldom forget.
    """
    changed = change.apply(model)
    stations = (*model.stations.values(), *changed.stations.values())
    return not (
        any(change.load_of(name) != 1 for name in names.classes)
        or model.populations
        or needs_undoing(model)
        or any(each.retry or each.groups or each.scheduler or each.autoscale for each in stations)
    )


def _replayed(
    pieces: Iterable[Trace], model: Model, change: Change, seed: int, intervals: Ints | None, fresh_patience: bool,
    uncounted: Trace | None,
) -> Iterator[Trace]:  # fmt: skip
    whole = pieces[0] if isinstance(pieces, list) and len(pieces) == 1 else None
    pieces = (piece for piece in pieces if piece.jobs)
    if (first := next(pieces, None)) is None:
        return
    run = Replay(first, model, change, seed=seed, fresh_patience=fresh_patience, uncounted=uncounted)
    names, changed, bypass = first.names, run.changed, Bypass()
    sampled = names.trees and first.weight is not None  # Each tree is then replayed as often as it stands for.
    start, pieces = int(first.arrival[0]), chain(iter([first]), pieces)
    long = len(first) > _LONG and not model.populations  # Users go by the engine's clock.
    del first  # A piece may be large, and is let go once it has been read.
    pieces = among(pieces, uncounted) if uncounted else pieces

    parts = _in_company(_even_blocks(pieces)) if needs_undoing(model) or model.populations else _alone(pieces)
    read: Iterator[Block] = map(run.logged_jobs.read, parts)
    if whole and not (change.speed or change.stations or model.populations or uncounted):
        read = kept(whole, (Same(model), run.engine.no_jobs.dtype, seed, fresh_patience), read)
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

    # In a long log, making the blocks, running them and whatever is done with the results each have a thread.
    blocks = bypass.rejoined(blocks)
    traces = chain(_fed(run.engine, ahead(blocks) if long else blocks, users, run.attempts), run.drain())
    for finished in ahead(traces) if long else traces:
        finished = counted(finished, weighted=run.weighted) if uncounted else finished
        if users:  # They would go on through gaps in the log, and beyond its end.
            logged = finished.began <= users.until
            finished = finished.take(logged & observed.holds(finished.began) if observed else logged)
        if finished.jobs:
            yield finished


def _fed(engine: Engine, blocks: Iterator[Records], users: Users | None, attempts: Attempts) -> Iterator[Trace]:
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


def _open_jobs(blocks: Iterator[Block], closed: list[int]) -> Iterator[Records]:
    """Those that did not enter at these stations."""
    for block in blocks:
        steps = block.steps
        if closed:
            bounds = job_bounds(steps)
            steps = steps[np.repeat(~np.isin(steps["station"][bounds[:-1]], closed), np.diff(bounds))]
        if len(steps):
            yield steps


def _alone(pieces: Iterable[Trace]) -> Iterator[Company]:
    return (Company(block, 0, block.jobs) for piece in pieces for block in piece.slices(VISITS_IN_BLOCK))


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
