"""Deadlock: pools whose every server is held by a job that waits for one of those same pools."""

import numpy as np

from ...core.arrays import Ints
from .layout import HOLDING, LONGEST, WAITING, WRAPPING_UP, Records


class DeadlockError(Exception):
    """A run cannot go on. It is an answer about the system, and no fault of the input."""

    def __init__(self, stations: list[str]) -> None:
        super().__init__(stations)
        self.stations = stations


def deadlocked(steps: Records, stations: Records, most_servers: Ints, lines_able: list[Ints | None]) -> Ints:
    """The rows that hold servers in a deadlock, if there is one.

    `most_servers` is what each pool can ever have. `lines_able` has the named servers that can serve each line.
    """
    state = steps["state"]
    job = np.cumsum(steps["length"] > 0) - 1
    holding, waiting = np.flatnonzero(state == HOLDING), np.flatnonzero(state == WAITING)
    if not len(holding) or not len(waiting):
        return holding[:0]
    moving = (state >= WRAPPING_UP) & (state != HOLDING) & ((state != WAITING) | (steps["patience"] < LONGEST))
    entries = stations[steps["station"][steps["length"] > 0]]
    will_be_dropped = (entries["drops_stale"] > 0) & (entries["times_wait"] == 0)
    stuck = (np.bincount(job, moving) == 0) & ~will_be_dropped
    lines, line_of = np.unique(steps["line"][waiting], return_inverse=True)
    pool_of = np.zeros(len(lines), np.int64)
    pool_of[line_of] = steps["pool"][waiting]
    while True:
        holding = holding[stuck[job[holding]]]
        shut = (np.bincount(steps["pool"][holding], minlength=len(most_servers)) >= most_servers)[pool_of]
        for place, line in enumerate(lines.tolist()):
            if (able := lines_able[line]) is not None:
                shut[place] = np.isin(able, steps["server"][holding]).all()
        freed = job[waiting[~shut[line_of]]]
        if not stuck[freed].any():
            break
        stuck[freed] = False
    wanted = steps["pool"][waiting[np.isin(job[waiting], job[holding])]]
    return np.asarray(holding[np.isin(steps["pool"][holding], wanted)])
