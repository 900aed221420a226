"""Jobs that are held until it is known when, and how often, each is to begin."""

from collections import deque

import numpy as np

from ...core.arrays import Ints
from ...core.compiled import compiled_in_place, prefetch
from ..engine.layout import Records
from ..engine.records import job_bounds, joined

_JOB = np.dtype([("arrival", "i8"), ("weight", "f8"), ("row", "i8"), ("length", "i4"), ("job_class", "i4")])
_JOBS_AHEAD = 8


class HeldJobs:
    """Their steps stay in the blocks in which they came, and are copied only on their way out."""

    def __init__(self) -> None:
        self._jobs: list[Records] = []
        self._blocks: deque[tuple[int, Records]] = deque()  # Each with its first row, among all that have come.
        self._first = self._end = 0

    def __len__(self) -> int:
        """In steps."""
        return self._end - self._first

    @property
    def jobs(self) -> Records:
        self._jobs = [joined(self._jobs)]
        return self._jobs[0]

    def add(self, block: Records) -> None:
        heads = job_bounds(block)[:-1]
        steps, jobs = block.take(heads), np.empty(len(heads), _JOB)
        for name in ("arrival", "weight", "length", "job_class"):
            jobs[name] = steps[name]
        jobs["row"] = self._end + heads
        self._jobs.append(jobs)
        self._blocks.append((self._end, block))
        self._end += len(block)

    def drop(self, count: int) -> None:
        """The first so many jobs."""
        self._jobs = [left := self.jobs[count:]]
        self._first = int(left["row"][0]) if len(left) else self._end
        while self._blocks and self._blocks[0][0] + len(self._blocks[0][1]) <= self._first:
            self._blocks.popleft()

    def steps(self, chosen: Ints, times: Ints) -> Records:
        """Of these jobs, which may repeat, beginning at these times."""
        jobs = self.jobs.take(chosen)
        steps = np.empty(jobs["length"].sum(), self._blocks[0][1].dtype)
        low, high = jobs["row"].min(), jobs["row"].max()
        for first, block in self._blocks:
            if first <= high and low < first + len(block):
                _copy(block, first, jobs, times, steps)
        return steps


@compiled_in_place
def _copy(block: Records, first: int, jobs: Records, times: Ints, steps: Records) -> None:
    """Those of the jobs that are in this block."""
    place = 0
    for job in range(len(jobs)):
        head, length = jobs[job].row - first, jobs[job].length
        if 0 <= head < len(block):
            ahead = jobs[min(job + _JOBS_AHEAD, len(jobs) - 1)].row - first
            for step in range(length):
                prefetch(block, ahead + step)
                steps[place + step] = block[head + step]
            steps[place].arrival = times[job]
        place += length
