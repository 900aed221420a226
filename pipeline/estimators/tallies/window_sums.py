"""Sums per window of time, for every station and for whole jobs. They merge by adding."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.intervals import Grid
from ...core.units import NS

COUNT, SERVED, WAIT, RESPONSE, WORK = range(5)
JOBS = -1  # The row after the stations'.


@dataclass(frozen=True)
class WindowSums:
    """A visit or a job counts in the window in which it arrived. So does its work."""

    grid: Grid
    sums: Floats  # By station, window and quantity.

    def __add__(self, other: "WindowSums") -> "WindowSums":
        return WindowSums(self.grid, self.sums + other.sums)

    def on(self, coarser: Grid) -> "WindowSums":
        sums = np.zeros((len(coarser), len(self.sums), self.sums.shape[2]))
        np.add.at(sums, coarser.index(self.grid.starts + self.grid.width // 2), self.sums.swapaxes(0, 1))
        return WindowSums(coarser, sums.swapaxes(0, 1))

    def mean(self, quantity: int) -> Floats:
        """Per visit served, by station and window. NaN where there was none."""
        served = self.sums[:, :, SERVED]
        return np.asarray(self.sums[:, :, quantity] / np.where(served > 0, served, np.nan))

    def rate(self, quantity: int) -> Floats:
        """Per second, by station and window."""
        return np.asarray(self.sums[:, :, quantity] / np.maximum(self.grid.seconds, 1 / NS))
