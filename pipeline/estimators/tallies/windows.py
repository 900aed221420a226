"""Adding up a trace window by window."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place, inlined
from ...core.intervals import Grid
from ...core.units import NS
from ...visits.trace import ABANDONED, MISSING, Trace
from .window_sums import COUNT, RESPONSE, SERVED, WAIT, WORK, WindowSums


def window_sums(trace: Trace, grid: Grid) -> WindowSums:
    weight, width = (np.empty(0) if each is None else each for each in (trace.weight, trace.processors))
    times = (trace.arrival, trace.start, trace.end, trace.outcome)
    sums = np.zeros((len(trace.names.stations) + 1, len(grid), 5))
    _add_up(sums, grid.starts, trace.first, trace.station, *times, weight, width, trace.names.trees)
    sums[:, :, [WAIT, RESPONSE, WORK]] /= NS
    return WindowSums(grid, sums)


@inlined
def _window_of(starts: Ints, time: int) -> int:
    """As `Grid.index`, whose NumPy search takes a second to compile."""
    low, high = 0, len(starts)
    while high - low > 1:
        middle = (low + high) // 2
        if starts[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@compiled_in_place
def _add_up(
    sums: Floats, starts: Ints, first: Ints, station: Ints,
    arrival: Ints, start: Ints, end: Ints, outcome: Ints, weight: Floats, width: Floats, rooted: bool,
) -> None:  # fmt: skip
    stations = len(sums) - 1
    window = 0
    for job in range(len(first) - 1):
        home, waited, last, done = 0, 0, MISSING, True
        for row in range(first[job], first[job + 1]):
            time = arrival[row]
            if time < starts[window] or (window + 1 < len(starts) and time >= starts[window + 1]):
                window = _window_of(starts, time)
            if row == first[job]:
                home = window
            share = weight[row] if len(weight) else 1.0
            at = np.uint64(station[row])  # Unsigned indexes are the quicker.
            sums[at, window, COUNT] += share
            if outcome[row] >= ABANDONED or start[row] == MISSING:
                done = False
                continue
            sums[at, window, SERVED] += share
            sums[at, window, WAIT] += share * (start[row] - time)
            sums[at, window, RESPONSE] += share * (end[row] - time)
            sums[at, window, WORK] += share * (end[row] - start[row]) * (width[row] if len(width) else 1.0)
            waited += start[row] - time
            last = max(last, end[row]) if row == first[job] or not rooted else last
        share = weight[first[job]] if len(weight) else 1.0
        sums[stations, home, COUNT] += share
        if done:
            sums[stations, home, SERVED] += share
            sums[stations, home, WAIT] += share * waited
            sums[stations, home, RESPONSE] += share * (last - arrival[first[job]])
