"""More or less load from a log's own jobs, window by window.

Only the times at which jobs begin are touched. No choice made here depends on the factor, so that the waits
change smoothly with it.
"""

from collections.abc import Iterator

import numpy as np

from ...core import draws
from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled_in_place
from ...model.arrivals import Growth
from ...model.network import Model
from ..engine.layout import Records
from .growth_windows import Windowing, Windows
from .held_jobs import HeldJobs

_SAMPLE = 500_000  # The visits from which the windows are chosen.
_OUTPUT = 1 << 17  # Visits in a block.
_SECTORS = 16
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread more evenly over [0, 1) than random numbers do.
_BURSTY = 1.5  # A dispersion at which a log's clumps are told from those of chance.


def grown(
    blocks: Iterator[Records], model: Model, factors: Floats, growth: Growth, *, seed: int, intervals: Ints | None
) -> Iterator[Records]:
    """Consecutive blocks of jobs, with each class at its factor times the load, and each job times its weight."""
    held = HeldJobs()

    def ends_within(steps: int) -> bool:
        """Take in blocks until more than so many steps are held."""
        while len(held) <= steps and (block := next(blocks, None)) is not None:
            held.add(block)
        return len(held) <= steps

    last = ends_within(_SAMPLE)
    if not held:
        return
    sample = held.jobs[: held.jobs["row"].searchsorted(_SAMPLE)]
    stretch = max(1.0, float(sample["weight"].mean()))  # A sampled log needs longer windows to show their rates.
    grower = _Grower(Windowing(sample["arrival"], model, intervals, whole=last, stretch=stretch), growth, seed)
    while held:
        own = held.jobs
        factor = factors[own["job_class"]] * np.maximum(own["weight"], 1)
        jobs, times, taken = grower.place(own["arrival"].copy(), factor, last)
        step = max(1, _OUTPUT * len(own) // len(held))
        for low in range(0, len(jobs), step):
            yield held.steps(jobs[low : low + step], times[low : low + step])
        if last:
            return
        held.drop(taken)
        last = ends_within(2 * len(held))  # Those that are left are looked at again, so as many more must come.


class _Grower:
    def __init__(self, windowing: Windowing, growth: Growth, seed: int) -> None:
        self._windowing, self._growth, self._seed = windowing, growth, seed
        self._offset = draws.uniforms(draws.key(seed, "growth"), np.zeros(1, np.int64))[0]
        self._windows = self._batches = 0  # Counted from the log's start.
        self._surplus = np.zeros(_SECTORS)

    def place(self, times: Ints, factor: Floats, last: bool) -> tuple[Ints, Ints, int]:
        """Which jobs begin, and when, in the windows that are complete; and how many jobs those windows had."""
        readings = self._windowing.clock.read(times)
        windows = self._windowing.cut(times, readings, last=last)
        taken = int(windows.first[-1])
        if not taken:
            return times[:0], times[:0], 0
        times, factor = times[:taken], factor[:taken]
        window = np.repeat(np.arange(len(windows.start)), np.diff(windows.first))
        place = np.clip(
            (readings[:taken] - windows.start[window]) / np.maximum(windows.length, 1)[window], 0, 1 - 1e-12
        )
        if self._growth == "faster":
            stay = np.flatnonzero(factor == 1)
            moved, places = _compressed(place, self._arcs(windows, window, place, factor != 1)[window], factor)
        else:
            stay, moved, places = self._scattered(times, window, place, factor)
        self._windows += len(windows.start)
        window = window[moved]
        new = self._windowing.clock.when(windows.start[window] + places * windows.length[window])
        jobs, times = np.concatenate([stay, moved]), np.concatenate([times[stay], new])
        order = np.argsort(times, kind="stable")
        return jobs[order], times[order], taken

    def _arcs(self, windows: Windows, window: Ints, place: Floats, growing: Bools) -> Floats:
        """Where in each window the part begins that is repeated or kept, the window being taken as a circle."""
        count = len(windows.start)
        turn = (self._offset + (self._windows + np.arange(count)) * _GOLDEN) % 1
        sector = np.floor(place * _SECTORS - turn[window]).astype(np.int64) % _SECTORS
        jobs = np.bincount((window * _SECTORS + sector)[growing], minlength=count * _SECTORS)
        _balance(jobs.reshape(count, _SECTORS), self._surplus, chosen := np.empty(count))
        return np.asarray((chosen + turn) / _SECTORS)

    def _scattered(self, times: Ints, window: Ints, place: Floats, factor: Floats) -> tuple[Ints, Ints, Floats]:
        """The jobs that stay as logged, and the copies of whole batches with their places at random."""
        leads = np.append(True, times[1:] != times[:-1])
        batch = self._batches + np.cumsum(leads) - 1
        self._batches = int(batch[-1]) + 1
        stay = np.flatnonzero(draws.uniforms(draws.key(self._seed, "thin"), batch) < factor)
        copies = np.ceil(factor - 1 - (self._offset + batch * _GOLDEN) % 1)
        bins = _burst_bins(window, place)[window] if self._growth == "burstier" else np.ones(len(times))
        moved, places = [np.empty(0, np.int64)], [np.empty(0)]
        for copy in range(int(copies.max())):
            moved.append(jobs := np.flatnonzero(copies > copy))
            within = draws.uniforms(draws.key(self._seed, "copy", copy), batch[jobs])
            places.append((np.floor(place[jobs] * bins[jobs]) + within) / bins[jobs])
        return stay, np.concatenate(moved), np.concatenate(places)


def _compressed(place: Floats, arc: Floats, factor: Floats) -> tuple[Ints, Floats]:
    """Fill each window with `factor` times its own traffic, played `factor` times as fast.

    That is whole turns of the circle and an arc for the fraction. The arc is let into the last turn at the point
    opposite to it, so that a job and its copy are at least half a turn apart, and seldom meet in a queue.
    """
    turns = np.floor(factor)
    fraction = factor - turns
    along = (place - arc) % 1
    opposite = (arc + (1 + fraction) / 2) % 1
    moved, places = [], []
    for turn in range(int(turns.max())):
        moved.append(jobs := np.flatnonzero((turns > turn) & (factor != 1)))
        places.append((turn + place + fraction * ((turns == turn + 1) & (place >= opposite)))[jobs])
    alone = np.where(place < arc, place, np.maximum(0, arc + fraction - 1) + along)
    moved.append(jobs := np.flatnonzero(along < fraction))
    places.append(np.where(turns > 0, turns - 1 + opposite + along, alone)[jobs])
    jobs = np.concatenate(moved)
    return jobs, np.concatenate(places) / factor[jobs]


@compiled_in_place
def _balance(jobs: Ints, surplus: Floats, chosen: Floats) -> None:
    """Choose the sector at which each window's arc begins, so that arcs of any length get their share of all the jobs.

    `surplus[k]` is how many jobs too many the arcs of k + 1 sectors have had so far.
    """
    for window in range(len(jobs)):
        mean = 0.0
        for sector in range(_SECTORS):
            mean += jobs[window, sector] / _SECTORS
        best, least = 0, np.inf
        for sector in range(_SECTORS):
            excess = cost = 0.0
            for k in range(_SECTORS):
                excess += jobs[window, (sector + k) % _SECTORS] - mean
                cost += (surplus[k] + excess) ** 2
            if cost < least:
                best, least = sector, cost
        chosen[window], excess = best, 0.0
        for k in range(_SECTORS):
            excess += jobs[window, (best + k) % _SECTORS] - mean
            surplus[k] += excess


def _burst_bins(window: Ints, place: Floats) -> Floats:
    """For each window, the most bins whose counts still vary clearly more than Poisson's.

    A copy stays in its original's bin. Poisson traffic has one bin, or its chance clumps would be made taller.
    """
    total = np.bincount(window).astype(np.float64)
    chosen = np.ones(len(total))
    for level in range(1, int(np.log2(total.max())) + 12):
        bins = 1 << level
        cell = window * bins + (place * bins).astype(np.int64)
        heads = np.flatnonzero(np.append(True, cell[1:] != cell[:-1]))
        squares = np.bincount(window[heads], np.diff(heads, append=len(cell)) ** 2.0)
        dispersion = (squares * bins / total - total) / (bins - 1)
        clear = (dispersion > max(_BURSTY, 1 + 5 * (2 / (bins - 1)) ** 0.5)) & (squares - total >= 16)
        chosen[clear & (bins <= 2048 * total)] = bins
    return chosen
