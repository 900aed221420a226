"""Users in a replay: each waits for its answer, thinks, and sends the next of the logged jobs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core import draws
from ...core.arrays import Ints
from ...core.errors import InputError
from ...core.intervals import Intervals
from ...model.arrivals import Population
from ...visits.trace import MISSING, Trace, rows_of_jobs
from ..engine.layout import POOLED, STARTING, Records
from ..engine.records import job_bounds
from ..engine.resumable import Engine

_JOBS_AT_ONCE = 16_000


def thinking_since(trace: Trace) -> Ints:
    """For each job, when its user had the answer before it; MISSING where the trace does not tell."""
    since = np.full(trace.jobs, MISSING)
    if trace.user is not None and trace.jobs:
        user, answered = trace.user[trace.first[:-1]], np.maximum.reduceat(trace.end, trace.first[:-1])
        order = np.argsort(user, kind="stable")
        same = (user[order[1:]] == user[order[:-1]]) & (user[order[1:]] != 0)
        since[order[1:][same]] = np.minimum(answered[order[:-1][same]], trace.began[order[1:][same]])
    return since


@dataclass(frozen=True)
class Block:
    steps: Records  # Of the jobs that users sent.
    since: Ints  # For each of them, as `thinking_since` gives it.
    until: int  # When the block's last job began.


class Users:
    """Supplies an engine's populations. They draw on the part of the log that the clock has reached, round and round.

    A job keeps the think time that went before it, and they are taken in the order in which that thinking began. So
    as many users as were logged do just what they did.
    """

    def __init__(
        self, blocks: Iterator[Block], populations: dict[int, tuple[Population, bool]], *,
        start: int, intervals: Intervals | None, seed: int,
    ) -> None:  # fmt: skip
        """`populations` is by entry station, each with whether its logged think times hold."""
        self._blocks, self._populations = blocks, populations
        self._start, self._intervals, self._seed = start, intervals, seed
        self._jobs: dict[int, tuple[Records, Ints]] = {}
        self._given = dict.fromkeys(populations, 0)
        self._read = self._stalls = 0
        self._last_time: int | None = None
        self.until = start  # The log has been read this far.
        while len(self._jobs) < len(populations) and self._read_block():
            pass

    def reach(self, time: int) -> bool:
        """Move on to the part of the log that goes beyond this time. False if there is none."""
        while self.until <= time:
            if not self._read_block():
                return False
        return True

    def more(self, engine: Engine) -> Iterator[Records]:
        starting = self._last_time is None
        self._stalls = self._stalls + 1 if engine.now == self._last_time and not engine.pooled().all() else 0
        if self._stalls > 10 + sum(each.size for each, _ in self._populations.values()) / _JOBS_AT_ONCE:
            raise InputError("Users who are turned away try again at once, so no time passes. Give a think time.")
        self._last_time = engine.now
        self.reach(engine.now)
        for (code, (population, _)), left in zip(self._populations.items(), engine.pooled(), strict=True):
            if left or code not in self._jobs:
                continue
            steps, bounds = self._jobs[code]
            count = starting * population.size + max(_JOBS_AT_ONCE, len(engine) // 4)
            first, rows = rows_of_jobs(bounds, (self._given[code] + np.arange(count)) % (len(bounds) - 1))
            self._given[code] += count
            steps = steps.take(rows)
            if starting:
                heads = first[: population.size]
                steps["state"][heads], steps["arrival"][heads] = STARTING, self._start
            yield steps

    def _read_block(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        bounds = job_bounds(block.steps)
        for number, (code, (population, as_logged)) in enumerate(self._populations.items()):
            jobs = np.flatnonzero(block.steps["station"][bounds[:-1]] == code)
            if not len(jobs):
                continue
            began, since = block.steps["arrival"][bounds[jobs]], block.since[jobs]
            think = self._think(population, began, since if as_logged else np.full(len(jobs), MISSING))
            order = np.argsort(began - think, kind="stable") if as_logged else np.arange(len(jobs))
            first, rows = rows_of_jobs(bounds, jobs[order])
            steps, heads = block.steps.take(rows), first[:-1]
            steps["population"] = number
            steps["gap"][heads], steps["state"][heads], steps["arrival"][heads] = think[order], POOLED, MISSING
            self._jobs[code], self._given[code] = (steps, first), 0
        self._read, self.until = self._read + 1, block.until
        return True

    def _think(self, population: Population, began: Ints, since: Ints) -> Ints:
        key, places = draws.key(self._seed, "think", population.name, self._read), np.arange(len(began))
        drawn = draws.Laws([population.think]).draw(places * 0, key, places)
        known = since != MISSING
        if not self._read:
            if known.any():  # Each user thinks from the log's start until its first job.
                opening = np.flatnonzero(~known)[: population.size]
                since, known = since.copy(), known.copy()
                since[opening], known[opening] = self._start, True
            elif population.think.scv < 1:  # Users of regular habits would otherwise all come at once.
                drawn[: population.size] = (drawn * draws.uniforms(key, places))[: population.size]
        since = np.where(known, since, began)
        if self._intervals:  # A user who was away while nothing was logged did not spend that time thinking.
            known &= self._intervals.elapsed(began) - self._intervals.elapsed(since) == began - since
        return np.where(known, began - since, drawn)
