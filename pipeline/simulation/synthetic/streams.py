"""The arrival times of a model's open streams."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ...core import draws
from ...core.arrays import Floats, Ints
from ...core.units import NS
from ...model.arrivals import Arrival, Mmpp
from ..clock import Clock, profile_pace
from ..engine.layout import LONGEST

_CHUNK = 4096


class Stream:
    """One stream from `start` on. A profile changes the pace of the pattern's own clock."""

    def __init__(self, arrival: Arrival, start: int, zone: str, key: int) -> None:
        self._start = start
        self._clock = Clock(start, profile_pace(arrival.profile, zone)) if arrival.profile else None
        self._sizes = np.array(arrival.batch, np.int64)
        self._size_draws = np.random.default_rng(draws.key(key, "batch"))
        rng = np.random.default_rng(key)
        batch_rate = arrival.rate / arrival.mean_batch
        self._chunks = _modulated(arrival.mmpp, batch_rate, rng) if arrival.mmpp else _spaced(arrival, key, rng)
        self._ahead = next(self._chunks)

    def until(self, horizon: int) -> Ints:
        """The arrival time of each job not yet given that comes before `horizon`."""
        reading = int(self._clock.read(np.array([horizon]))[0]) if self._clock else horizon - self._start
        chunks = [self._ahead]
        while not len(chunks[-1]) or chunks[-1][-1] < reading:
            chunks.append(next(self._chunks))
        epochs = np.concatenate(chunks)
        due, self._ahead = np.split(epochs, [np.searchsorted(epochs, reading)])
        times = self._clock.when(due.astype(np.float64)) if self._clock else self._start + due
        return np.repeat(times, self._size_draws.choice(self._sizes, len(times))) if len(self._sizes) else times


def _spaced(arrival: Arrival, key: int, rng: np.random.Generator) -> Iterator[Ints]:
    """The epochs of a renewal stream or a cycle, in nanoseconds."""
    law, which = draws.Laws([arrival.interval]), np.zeros(_CHUNK, np.int32)
    cycle = np.array(arrival.cycle or [1.0])
    cycle = np.rint(cycle * arrival.interval.mean * NS / cycle.mean()).astype(np.int64)
    # Regular streams that all set out at the same instant would collide for ever after.
    last = -int(rng.random() * cycle[0]) if arrival.cycle or arrival.scv == 0 else 0
    for position in count(0, _CHUNK):
        positions = np.arange(position, position + _CHUNK)
        intervals = cycle[positions % len(cycle)] if arrival.cycle else law.draw(which, key, positions)
        representable = np.cumsum(intervals, dtype=np.float64) < 7 * LONGEST - last
        epochs = np.where(representable, last + np.cumsum(intervals), 7 * LONGEST)
        last = int(epochs[-1])
        yield epochs


def _modulated(mmpp: Mmpp, rate: float, rng: np.random.Generator) -> Iterator[Ints]:
    """The epochs of an MMPP of this mean rate: a Poisson stream on the clock of its cumulative intensity."""
    speed = rate / mmpp.mean_rate
    rates, stays = np.array(mmpp.rates) * speed / NS, NS / (np.array(mmpp.switch_rates) * speed)
    rounds = int(np.clip(math.ceil(_CHUNK / (rates @ stays)), 1, _CHUNK))
    states = (rng.choice(len(stays), p=stays / stays.sum()) + np.arange(rounds * len(stays))) % len(stays)
    start = 0.0
    while True:
        lengths = rng.exponential(stays[states])
        knots = start + np.append(0, np.cumsum(lengths))
        intensity = np.append(0, np.cumsum(lengths * rates[states]))
        reached = 0.0
        while reached < intensity[-1]:
            points: Floats = reached + np.cumsum(rng.exponential(size=_CHUNK))
            reached = points[-1]
            epochs = np.interp(points[points < intensity[-1]], intensity, knots)
            yield np.minimum(epochs, 7 * LONGEST).astype(np.int64)
        start = knots[-1]
