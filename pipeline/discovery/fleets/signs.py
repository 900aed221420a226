"""What a log shows directly of servers that come and go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.units import NS
from ..waits.queue import Queue

PERIODS = (600, 300, 180, 120, 90, 60, 45, 30, 20, 15, 10, 5)  # Seconds.
_SHIFTS = 900  # People come on the quarter hour.
_FEWEST_COLD, _FEWEST_NAMED = 8, 2
_IN_STEP = 0.7  # The length of the mean of the phases as unit vectors. A judgement, as are the next.
_TURNOVER = 1.5  # Ids that come and go are this many times the most that ever served together,
_LIFE = 0.4  # and most last no more than this share of the log. Staff come back.
_ALIKE = 0.15  # The share of cold starts that wait equally long, where an autoscaler reacts at once.
_NAMED = 0.9
_FEWEST_BEATS = 6
_NEARLY_ALL = 0.95
_LAGS = 400
_SINGLE = 0.97


@dataclass(frozen=True)
class Signs:
    queue: Queue

    @cached_property
    def _previous(self) -> Ints:
        """For each visit, the last one on the same server, or -1."""
        server = self.queue.server
        order, previous = np.argsort(server, kind="stable"), np.full(len(server), -1)
        same = server[order[1:]] == server[order[:-1]]
        previous[order[1:][same]] = order[:-1][same]
        return previous

    @cached_property
    def ids(self) -> int:
        """How many servers the log names, if they come and go and serve one job at a time; otherwise 0."""
        queue, later = self.queue, self._previous >= 0
        overlapping = queue.start[later] < queue.end[self._previous[later]] - 2 * queue.tick
        count = int(np.count_nonzero(~later))
        usable = np.mean(queue.server >= 0) >= _NAMED and overlapping.sum() <= (1 - _SINGLE) * len(queue)
        if not usable or count < _TURNOVER * queue.peak:
            return 0
        number = np.unique(queue.server, return_inverse=True)[1]
        born, gone = np.empty(count, np.int64), np.empty(count, np.int64)
        born[number[~later]] = queue.start[~later]
        gone[number] = queue.end  # The last of each stands.
        return count if np.median(gone - born) <= _LIFE * (queue.end.max() - queue.start[0]) else 0

    @property
    def single_use(self) -> bool:
        return self.ids >= _SINGLE * len(self.queue)

    @cached_property
    def cold(self) -> Bools:
        """The visits that waited for a new server: its first or, without ids, those to which none was handed on."""
        queue = self.queue
        if self.ids:
            usual = 0 if self.single_use else 2 * self.pickup * NS
            return np.asarray((self._previous < 0) & (queue.wait > 2 * queue.tick + usual))
        ends = np.sort(queue.end)
        handed = np.searchsorted(ends, queue.start + queue.tick, "right") > np.searchsorted(
            ends, queue.start - queue.tick
        )
        return np.asarray((queue.wait > 2 * queue.tick) & ~handed)

    @cached_property
    def pickup(self) -> float:
        """The usual wait of the visits whose server was idle when they came, in seconds."""
        queue, previous = self.queue, self._previous
        idle = (previous >= 0) & (queue.end[previous] <= queue.arrival)
        return float(np.median(queue.wait[idle])) / NS if self.ids and idle.any() else 0.0

    @cached_property
    def pauses(self) -> Floats:
        """The seconds for which named servers stood idle between two jobs."""
        later = (self._previous >= 0) & bool(self.ids)
        return np.asarray((self.queue.start[later] - self.queue.end[self._previous[later]]) / NS)

    @cached_property
    def beat(self) -> tuple[int, float] | None:
        """The longest period that the cold starts keep to, and their phase in it, in seconds."""
        times = np.unique(self.queue.start[self.cold])
        for period in (_SHIFTS, *PERIODS) if len(times) >= _FEWEST_COLD else ():
            turns = times % (period * NS) / (period * NS)
            mean = np.exp(2j * np.pi * turns).mean()
            apart = len(np.unique(times // (period * NS))) >= _FEWEST_BEATS  # One ramp keeps to any long period.
            if apart and abs(mean) >= _IN_STEP and period * NS > 2 * self.queue.tick:
                centre = np.angle(mean) / (2 * np.pi)
                phase = (centre + np.median((turns - centre + 0.5) % 1 - 0.5)) * period
                return period, round(float(phase), 6) % period
        return None

    def startup(self, reserve: int) -> int:
        """The longest time before the cold starts at which, nearly always, the jobs present called for that server."""
        queue, cold = self.queue, np.flatnonzero(self.cold)[:_LAGS]
        if not len(cold):
            return 0
        longest = 2 * float(np.quantile(queue.wait[cold], 0.95)) / NS
        lags = np.unique(np.linspace(0, longest, _LAGS).round()).astype(np.int64)
        times = queue.start[cold] - lags[:, None] * NS
        present = np.searchsorted(np.sort(queue.arrival), times, "right") - np.searchsorted(np.sort(queue.end), times)
        called_for = np.mean(present + reserve >= queue.in_service[cold], axis=1)
        return int(lags[called_for >= _NEARLY_ALL * called_for.max()].max())

    def largest_fleet(self, startup: float) -> int:
        """The most that must have been there or starting at once. Without ids, if each did one job."""
        queue, first, last = self.queue, np.ones(len(self.queue), bool), np.ones(len(self.queue), bool)
        if self.ids:
            first = self._previous < 0
            last[self._previous[~first]] = False
        ordered = np.sort(queue.start[first]) - round(startup * NS)
        there = np.arange(1, len(ordered) + 1) - np.searchsorted(
            np.sort(queue.end[last]), ordered + queue.tick, "right"
        )
        return int(max(1, there.max()))

    @property
    def point_to_autoscaling(self) -> bool:
        """Only then is a search for its settings worth the time."""
        queue, waits = self.queue, self.queue.wait[self.cold]
        if len(waits) < (_FEWEST_NAMED if self.ids else _FEWEST_COLD) or (self.beat and self.beat[0] == _SHIFTS):
            return False
        if self.ids or (self.beat and len(waits) >= 2 * _FEWEST_COLD):
            return True
        usual = np.quantile(waits, 0.5, method="lower"), np.quantile(waits, 0.9, method="lower")
        alike = max(np.mean(np.abs(waits - each) <= queue.tick) for each in usual if each > 0)
        return bool(alike >= _ALIKE and usual[1] > 10 * queue.tick and np.quantile(queue.wait, 0.1) <= queue.tick)
