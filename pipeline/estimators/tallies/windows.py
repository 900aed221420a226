"""Adding up a trace window by window."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled
from ...core.intervals import Grid
from ...core.units import NS
from ...visits.trace import ABANDONED, MISSING, Trace
from .window_sums import COUNT, RESPONSE, SERVED, WAIT, WORK, WindowSums


def window_sums(trace: Trace, grid: Grid) -> WindowSums:
    weight, width = (np.empty(0) if each is None else each for each in (trace.weight, trace.processors))
    times = (trace.arrival, trace.start, trace.end, trace.outcome)
    stations, rooted = len(trace.names.stations), trace.names.trees
    return WindowSums(grid, _add_up(stations, grid.starts, trace.first, trace.station, *times, weight, width, rooted))


@compiled
def _add_up(
    stations: int, starts: Ints, first: Ints, station: Ints,
    arrival: Ints, start: Ints, end: Ints, outcome: Ints, weight: Floats, width: Floats, rooted: bool,
) -> Floats:  # fmt: skip
    sums = np.zeros((stations + 1, len(starts), 5))
    window = 0
    for job in range(len(first) - 1):
        home, waited, last, done = 0, 0, MISSING, True
        for row in range(first[job], first[job + 1]):
            time = arrival[row]
            if time < starts[window] or (window + 1 < len(starts) and time >= starts[window + 1]):
                window = max(np.searchsorted(starts, time, side="right") - 1, 0)
            if row == first[job]:
                home = window
            share = weight[row] if len(weight) else 1.0
            at = station[row]
            sums[at, window, COUNT] += share
            if outcome[row] >= ABANDONED or start[row] == MISSING:
                done = False
                continue
            sums[at, window, SERVED] += share
            sums[at, window, WAIT] += share * (start[row] - time) / NS
            sums[at, window, RESPONSE] += share * (end[row] - time) / NS
            sums[at, window, WORK] += share * (end[row] - start[row]) / NS * (width[row] if len(width) else 1.0)
            waited += start[row] - time
            last = max(last, end[row]) if row == first[job] or not rooted else last
        share = weight[first[job]] if len(weight) else 1.0
        sums[stations, home, COUNT] += share
        if done:
            sums[stations, home, SERVED] += share
            sums[stations, home, WAIT] += share * waited / NS
            sums[stations, home, RESPONSE] += share * (last - arrival[first[job]]) / NS
    return sums
