"""The number of servers, from the number in service while someone waits.

Peak concurrency would overcount wherever clocks are rounded, so every count here is weighted by time.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place
from ...visits.trace import NEVER

TIME, WAITING, QUEUED = range(3)
_SPILL = 0.2  # Rounding may put this much time above the true count, for each second spent at it.
_CONTRAST = 3  # Waiting is this much likelier with every server busy than with one free.


@dataclass(frozen=True)
class Occupancy:
    """By the number in service: the time spent so, the part of it with a queue, and the time spent queuing."""

    sums: Floats

    def __add__(self, other: "Occupancy") -> "Occupancy":
        longer, shorter = sorted((self.sums, other.sums), key=len, reverse=True)
        return Occupancy(longer + np.pad(shorter, ((0, len(longer) - len(shorter)), (0, 0))))

    @property
    def _ceilings(self) -> np.ndarray:
        """Which counts are hardly ever exceeded."""
        time = self.sums[:, TIME]
        return np.asarray((time > 0) & (time.sum() - np.cumsum(time) <= _SPILL * time) & (np.arange(len(time)) > 0))

    @property
    def peak(self) -> int:
        """The most that were ever in service together: a lower bound on the servers."""
        return max(1, int(np.flatnonzero(self.sums[:, TIME]).max(initial=0)))

    @property
    def servers(self) -> int | None:
        """None where nobody waited for a server: a delay that is as likely with servers free is not a queue."""
        time, waiting = self.sums[:, TIME], self.sums[:, WAITING]
        count = int(np.argmax(waiting * self._ceilings))
        if count == 0:
            return None
        below = max(1, count // 2)
        usual = waiting[:below].sum() / time[:below].sum() if time[:below].sum() else 0
        return count if waiting[count] / time[count] >= min(_CONTRAST * usual, (1 + usual) / 2) else None

    @property
    def explained(self) -> float:
        """The share of all waiting that happened with every server busy."""
        queued = self.sums[:, QUEUED]
        return float(queued[self.servers or self.peak :].sum() / queued.sum()) if queued.sum() else 1.0

    def beyond(self, servers: int) -> bool:
        """Whether more than this many were in service together, for longer than rounding accounts for."""
        time = self.sums[:, TIME]
        return bool(time[servers + 1 :].sum() > _SPILL * time[servers : servers + 1].sum())

    def pickup(self, servers: int, rate: float) -> float:
        """The mean wait, in seconds, while servers were clearly free: Little's law, at `rate` arrivals a second."""
        time, _, queued = self.sums[: max(1, servers // 2)].sum(axis=0).tolist()
        return float(queued / time / rate) if time and rate else 0.0


def occupancy(joined: Ints, left_queue: Ints, started: Ints, ended: Ints, during: tuple[int, int]) -> Occupancy:
    """From one station's times, each kind sorted on its own."""
    sums = np.zeros((_most_at_once(started, ended) + 1, 3))
    _sweep(joined, left_queue, started, ended, *during, sums)
    return Occupancy(sums)


@compiled_in_place
def _most_at_once(started: Ints, ended: Ints) -> int:
    most = done = 0
    for k in range(len(started)):
        while done < k and ended[done] <= started[k]:
            done += 1
        most = max(most, k + 1 - done)
    return most


@compiled_in_place
def _sweep(joined: Ints, left_queue: Ints, started: Ints, ended: Ints, low: int, high: int, sums: Floats) -> None:
    a = b = c = d = 0
    now = joined[0] if len(joined) else 0
    while True:
        next_a = joined[a] if a < len(joined) else NEVER
        next_b = left_queue[b] if b < len(left_queue) else NEVER
        next_c = started[c] if c < len(started) else NEVER
        next_d = ended[d] if d < len(ended) else NEVER
        then = min(min(next_a, next_b), min(next_c, next_d))
        if then == NEVER:
            return
        if then > now:
            length = max(0, min(then, high) - max(now, low))
            sums[c - d, TIME] += length
            sums[c - d, WAITING] += length * (a > b)
            sums[c - d, QUEUED] += float(length) * (a - b)
            now = then
        a += next_a == then
        b += next_b == then
        c += next_c == then
        d += next_d == then


def peak_processors(start: Ints, end: Ints, processors: Floats) -> Occupancy:
    """Where jobs hold several servers, some stay idle while others wait, so only the peak in use tells anything."""
    order = np.argsort(np.concatenate([end, start]), kind="stable")
    sums = np.zeros((round(np.cumsum(np.concatenate([-processors, processors])[order]).max(initial=0)) + 1, 3))
    sums[-1, TIME] = 1
    return Occupancy(sums)
