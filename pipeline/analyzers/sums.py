"""Laws of sums of independent times, by convolution on a lattice."""

from collections.abc import Callable, Sequence

import numpy as np

from pipeline.analyzers.laws import NEVER, Law
from pipeline.arrays import Floats, Ints

# For the sums numbered `rows`, and a lattice step for each: P(sum > (k + 1/2) step) in every cell k.
Tails = Callable[[Ints, Floats], Floats]

_FAR = 9.3  # The hazard to which the terms are followed: one in 10,000 lies beyond.
_ZOOM = 12
_MOST_ZOOMS = 4
_FEW = 32  # So few sums can afford a fine lattice.


def tabulate(tails: Tails, step: Floats, at_zero: Floats) -> list[tuple[Floats, Floats]]:
    """The times and hazards of several sums, each with the atom `at_zero`. Past the lattice a tail is exponential."""
    return _zoom(tails, np.arange(len(step)), step, np.maximum(1 - at_zero, 1e-13), _MOST_ZOOMS)


def _zoom(tails: Tails, rows: Ints, step: Floats, positive: Floats, zooms: int) -> list[tuple[Floats, Floats]]:
    beyond = np.clip(tails(rows, step), 1e-13, positive[:, None])
    cells = beyond.shape[1]
    times, hazard = np.zeros((2, len(rows), cells + 3))
    times[:, 2:-1] = step[:, None] * (np.arange(cells) + 0.5)
    hazard[:, 1] = -np.log(positive)
    hazard[:, 2:-1] = np.maximum.accumulate(-np.log(beyond), axis=1)
    slope = np.maximum(hazard[:, -2] - hazard[:, -2 - cells // 4], 0.1) / (cells // 4 * step)
    times[:, -1], hazard[:, -1] = times[:, -2] + (NEVER - hazard[:, -2]) / slope, NEVER
    tables = list(zip(times, hazard, strict=True))
    # A long tail leaves the bulk in the first few cells. Those are done again on a finer lattice.
    coarse = np.flatnonzero(beyond[:, cells // (2 * _ZOOM)] < 0.55 * positive)
    if zooms and len(coarse):
        finer = _zoom(tails, rows[coarse], step[coarse] / _ZOOM, positive[coarse], zooms - 1)
        join = 3 + cells // _ZOOM
        for row, (fine_times, fine_hazard) in zip(coarse.tolist(), finer, strict=True):
            tables[row] = (
                np.concatenate([fine_times[:-1], times[row, join:]]),
                np.maximum.accumulate(np.concatenate([fine_hazard[:-1], hazard[row, join:]])),
            )
    return tables


def add(waits: Sequence[Law], services: Sequence[Law]) -> list[Law]:
    """Each wait plus its service time. They are done together because a large network has thousands."""
    ends = np.array([wait.time_at(_FAR) for wait in waits])
    totals = [
        Law(service.times, service.hazard, wait.mean + service.mean, wait.variance + service.variance)
        for wait, service in zip(waits, services, strict=True)
    ]
    delayed = np.flatnonzero(ends > 0).tolist()
    if not delayed:
        return totals
    cells = 1024 if len(delayed) <= _FEW else 160
    middles = np.arange(cells) + 0.5
    # Counting from the shortest service time keeps a constant one sharp.
    floor = np.array([services[each].times[0] for each in delayed])
    horizon = ends[delayed] + np.array([services[each].time_at(_FAR) for each in delayed]) - floor
    at_floor = [(waits[each].hazard_at(0), services[each].hazard_at(services[each].times[0])) for each in delayed]

    def tails(rows: Ints, step: Floats) -> Floats:
        hazards = np.empty((2, len(rows), cells))
        for place, (row, times) in enumerate(zip(rows.tolist(), step[:, None] * middles, strict=True)):
            hazards[0, place] = waits[delayed[row]].hazard_at(times)
            hazards[1, place] = services[delayed[row]].hazard_at(times + floor[row])
        wait, service = np.exp(-hazards)
        # P(W + S > t) = P(S > t) + the sum over s of P(S = s) P(W > t - s).
        masses = -np.diff(service, prepend=1)
        spectrum = np.fft.rfft(wait, 2 * cells) * np.fft.rfft(masses, 2 * cells)
        return np.asarray(service + np.fft.irfft(spectrum)[:, :cells])

    tables = tabulate(tails, horizon / cells, (-np.expm1(-np.array(at_floor))).prod(axis=1))
    for each, start, (times, hazard) in zip(delayed, floor.tolist(), tables, strict=True):
        totals[each] = Law(times + start, hazard, totals[each].mean, totals[each].variance)
    return totals
