"""A job's time from end to end: the sum of its visits (Whitt 1983, sections 6.2 and 6.3)."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Floats, Ints
from ...model.chains import solve_flow
from ...model.flows import Paths
from ..station.laws import ZERO, Law, unit_law, widened
from ..station.sums import tabulate

_CELLS = 256
_DAMPING = 1e-6 ** (np.arange(_CELLS) / (2 * _CELLS))  # Keeps long journeys from wrapping round the lattice.
# Beyond these, the sum has so many terms that two moments describe it, and the lattice would be slow.
_MOST_STEPS = 64
_MOST_VISITS = 50
_MOST_ROUNDS = 1000
_MOST_DENSE = 300
_MOST_ELIMINATED = 16  # With so few steps, elimination is quicker than going round the loops.


def repeat_covariance(routes: Paths, station: Ints, utilization: Floats, waits: Sequence[Law], times: Floats) -> float:
    """What a job's total gains in variance because a queue that it returns to has not yet forgotten its last state.

    All arguments go by step, and `times` are the mean visits with their transit. In heavy traffic the waits of
    one job are equal, as in eq. 17. The fading makes the variance exact for M/M/1 with immediate feedback.
    """
    size = len(station)
    if not len(routes.source) or size > _MOST_DENSE:
        return 0.0
    moves = routes.choices * routes.multiplier[:, None]
    later = np.linalg.solve(np.eye(size) - moves, moves)  # Mean visits to the column's step after one to the row's.
    again = np.where(station[:, None] == station, later, 0)
    mean, variance = np.array([(wait.mean, wait.variance) for wait in waits]).T
    between = (later * times) @ later / np.maximum(later, 1e-100)
    memory = (
        (variance + mean**2) / np.maximum(2 * mean, 1e-100) * (1 + again.diagonal()) / np.maximum(1 - utilization, 1e-9)
    )
    correlation = (memory / (2 - utilization))[:, None] / np.maximum(memory[:, None] + between, 1e-100)
    return max(float(2 * (routes.counts * np.sqrt(variance)) @ (again * correlation) @ np.sqrt(variance)), 0)


def time_to_go(routes: Paths, own: Floats, transit: Floats) -> Floats:
    """For each step, the mean time from arriving there to the end, where a visit takes `own` on average."""
    flow = routes.probability * routes.multiplier[routes.source]
    return solve_flow(routes.target, routes.source, flow, own + routes.multiplier * routes.onward(transit))


def journey(routes: Paths, visits: Sequence[Law], transit: Floats, covariance: float, *, tabulated: bool = True) -> Law:
    """The total of `visits`, one law to a step, and of the `transit` on each edge into a step.

    The visits are added as if independent, and the result is then widened by `covariance`. Unless it is
    `tabulated`, only its two moments mean anything.
    """
    if len(visits) == 1 and not len(routes.source):
        return visits[0]
    own = np.array([law.mean for law in visits])
    if not own.any() and not transit[routes.target].any():
        return ZERO
    # Eqs. 79-84 by first-step analysis, which includes the covariances of eq. 84 at no cost.
    counts, jobs, spare = routes.counts, routes.multiplier, routes.multiplier % 1
    to_go = time_to_go(routes, own, transit)
    after = routes.onward(to_go + transit)
    branching = jobs * (routes.onward((to_go + transit) ** 2) - after**2) + spare * (1 - spare) * after**2
    mean = float(routes.entry @ to_go)
    spread = counts @ (np.array([law.variance for law in visits]) + branching) + routes.entry @ (to_go - mean) ** 2
    variance = max(float(spread), 0)
    if mean**2 == 0:
        return ZERO
    if not tabulated:
        return Law(ZERO.times, ZERO.hazard, mean, variance)
    if len(visits) > _MOST_STEPS or counts.sum() > _MOST_VISITS or variance < 1e-12 * mean**2:
        return unit_law("gamma", (variance + covariance) / mean**2).scaled(mean)

    no_time = np.array([law.share_within(0) for law in visits])
    at_zero = _transform(routes, no_time[:, None], (transit <= 0).astype(float)[:, None])[0]
    positive = max(1 - at_zero, 1e-12)
    typical = mean / positive
    horizon = typical + 10 * math.sqrt(max((variance + mean**2) / positive - typical**2, variance))

    def tails(_: Ints, step: Floats) -> Floats:
        edges = step[0] * np.arange(_CELLS + 1)
        # Each time is shared between its two nearest lattice points, so that no short visit is rounded away.
        capped = np.array([[law.capped_mean(edges) for law in visits], np.minimum(edges, transit[:, None])])
        masses = -np.diff(np.diff(capped) / step[0], prepend=1)
        here, on_the_way = np.fft.rfft(masses * _DAMPING, 2 * _CELLS)
        total = np.fft.irfft(_transform(routes, here, on_the_way))[:_CELLS] / _DAMPING
        return np.asarray(1 - total.cumsum()[None])

    times, hazard = tabulate(tails, np.array([horizon / _CELLS]), np.array([at_zero]))[0]
    return widened(Law(times, hazard, mean, variance), covariance)


def _transform(routes: Paths, here: np.ndarray, on_the_way: np.ndarray) -> np.ndarray:
    """The transform of the total, at each column's argument, from those of each step's visit and transit."""
    leaving = routes.leaving[:, None]
    many = np.flatnonzero(routes.multiplier != 1)
    if not len(many) and len(here) <= _MOST_ELIMINATED:
        # Row 0 is the way in and column 0 the way out. The steps between are bridged one by one.
        paths = np.zeros((len(here) + 1, len(here) + 1, here.shape[1]), here.dtype)
        paths[0, 1:], paths[1:, 0] = routes.entry[:, None], here * leaving
        paths[1:, 1:] = here[:, None] * routes.choices[:, :, None] * on_the_way
        for step in range(len(here), 0, -1):
            paths[:step, :step] += paths[:step, step, None] * (paths[step, :step] / (1 - paths[step, step]))
        return np.asarray(paths[0, 0])
    spare, whole = np.modf(routes.multiplier[many, None])
    to_go = here
    for _ in range(_MOST_ROUNDS):
        after = leaving + (routes.choices @ (on_the_way * to_go).view(float)).view(here.dtype)
        if len(many):
            after[many] = after[many] ** whole * (1 - spare + spare * after[many])
        before, to_go = to_go, here * after
        if np.abs(to_go[:, :4] - before[:, :4]).max() < 1e-8:  # The lowest frequencies are the last to settle.
            break
    return np.asarray(routes.entry @ to_go)
