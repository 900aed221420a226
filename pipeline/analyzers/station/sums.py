"""Laws of sums of independent times, by convolution on a lattice."""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.arrays import Floats, Ints
from .laws import NEVER, Law

# For the sums numbered `rows`, and a lattice step for each: P(sum > (k + 1/2) step) in every cell k.
Tails = Callable[[Ints, Floats], Floats]

_FAR = 9.3  # The hazard to which the terms are followed: one in 10,000 lies beyond.
_ZOOM = 12
_MOST_ZOOMS = 4
_FEW = 32  # So few sums can afford a fine lattice.
_AT_ONCE = 64  # So many sums stay in the cache.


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
    ends = [float(wait.time_at(_FAR)) for wait in waits]
    delayed = [each for each, end in enumerate(ends) if end > 1e-12 * services[each].mean]
    cells = 1024 if len(delayed) <= _FEW else 160
    tables: dict[int, tuple[Floats, Floats]] = {}
    for first in range(0, len(delayed), _AT_ONCE):
        some = delayed[first : first + _AT_ONCE]
        found = _convolved([(waits[each], ends[each], services[each]) for each in some], cells)
        tables.update(zip(some, found, strict=True))
    return [
        Law(
            *tables.get(each, (service.times, service.hazard)),
            wait.mean + service.mean,
            wait.variance + service.variance,
        )
        for each, (wait, service) in enumerate(zip(waits, services, strict=True))
    ]


def _convolved(terms: list[tuple[Law, float, Law]], cells: int) -> list[tuple[Floats, Floats]]:
    """The tables of the sums. Each term is a wait, the time to which it is followed, and a service time."""
    middles = np.arange(-1, cells) + 0.5
    middles[0] = 0  # For the atoms.
    # Counting from the shortest service time keeps a constant one sharp.
    floor = np.array([service.times[0] for _, _, service in terms])
    step = (np.array([end + float(service.time_at(_FAR)) for _, end, service in terms]) - floor) / cells

    def beyond(rows: Ints, step: Floats) -> Floats:
        times = step[:, None] * middles
        hazards = [
            (terms[row][0].hazard_at(own), terms[row][2].hazard_at(later))
            for row, own, later in zip(rows.tolist(), times, times + floor[rows, None], strict=True)
        ]
        return np.asarray(np.exp(-np.array(hazards)))

    whole = beyond(np.arange(len(terms)), step)  # On the first lattice, before any zoom.

    def tails(rows: Ints, finer: Floats) -> Floats:
        wait, service = (whole if finer is step else beyond(rows, finer))[:, :, 1:].swapaxes(0, 1)
        # P(W + S > t) = P(S > t) + the sum over s of P(S = s) P(W > t - s).
        masses = -np.diff(service, prepend=1)
        spectrum = np.fft.rfft(wait, 2 * cells) * np.fft.rfft(masses, 2 * cells)
        return np.asarray(service + np.fft.irfft(spectrum)[:, :cells])

    tables = tabulate(tails, step, (1 - whole[:, :, 0]).prod(axis=1))
    return [(times + start, hazard) for start, (times, hazard) in zip(floor.tolist(), tables, strict=True)]
