"""How far the mean waits of a logged period may be from those of another, by chance alone.

Spreads are half-widths on a logarithmic scale, by station; None is end to end.
"""

import math

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.intervals import Grid
from ..core.units import DAY, NS
from ..estimators.tallies.window_sums import JOBS, RESPONSE, SERVED, WAIT, WindowSums
from ..model.network import Model
from ..model.skills import skill_shortage
from ..results.metrics import Performance

WIDEST = math.log(10)
# Both the logged period and the next are samples. The last factor is for skew: a period that happens to lack a long
# backlog shows too little of both the wait and its spread. benchmarks/discovery.py measures the outcome.
_STANDARD_ERRORS = 1.645 * math.sqrt(2) * 1.15
_DAYS = 5  # With this many, days are the batches.
_PARTS_OF_A_DAY = 8
_BATCHES = (16, 128)
_MEMORY = 100  # A batch should last this many mean responses.
_MOST_BY_THEORY = 0.7  # Nearer saturation a period ends before the queue has settled, and the formula overstates.
_RAREST_WAIT = 0.02

Spreads = dict[str | None, float]


def chance(sums: WindowSums, model: Model, measured: Performance, predicted: Performance) -> tuple[Spreads, Spreads]:
    """Of the mean wait and the mean response: what the log's batches show, and no less than theory gives."""
    shortages = zip(model.stations, skill_shortage(model).tolist(), strict=True)
    least = {name: _by_theory(name, model, measured, predicted, shortage) for name, shortage in shortages}
    stations = predicted.stations
    swing = {name: each * (stations[name].wait.mean or 0) for name, each in least.items()}  # In seconds.
    of_jobs = sum(each * (stations[name].visits_per_job or 0) for name, each in swing.items())
    wait: Spreads = {}
    response: Spreads = {}
    for name, by_wait, by_response in zip([*model.stations, None], *_by_batches(sums), strict=True):
        metrics, seconds = (predicted, of_jobs) if name is None else (stations[name], swing[name])
        wait[name] = max(float(by_wait), seconds / (metrics.wait.mean or math.inf))
        response[name] = max(float(by_response), seconds / (metrics.response.mean or math.inf))
    return wait, response


def _by_theory(name: str, model: Model, measured: Performance, predicted: Performance, shortage: float) -> float:
    """The spread of a busy queue's mean wait, from its Brownian approximation (Whitt 1989, Planning queueing
    simulations), over the visits that wait at all.

    Batches miss most of it under more load than was logged, since every batch is grown from the same sample of work.
    Under skills the queue is that of the busiest group, which is `shortage` times as busy as the pool.
    """
    setup, was, now = model.stations[name], measured.stations.get(name), predicted.stations[name]
    held_in_check = model.populations or setup.loses_jobs or setup.batch or setup.schedule or setup.autoscale
    busy = (now.utilization or 0) * shortage
    if held_in_check or not was or not was.visits or not 0 < busy < 1:
        return 0.0
    members = model.pools[setup.pool] if setup.pool else [name]
    visits = sum(measured.stations[each].visits or 0 for each in members if each in measured.stations)
    jobs = was.visits / (was.visits_per_job or 1)  # One job's visits are not independent.
    variability = min(1.0, 1.0 if was.arrival_scv is None else was.arrival_scv) + setup.service.scv
    waiting = min(visits, jobs) * max(now.wait_probability or 1, _RAREST_WAIT)
    return min(_STANDARD_ERRORS * math.sqrt(2 * variability / waiting) / (1 - busy), _MOST_BY_THEORY)


def _by_batches(sums: WindowSums) -> tuple[Floats, Floats]:
    """Of the mean wait and the mean response, by batch means. The jobs' come after the stations'."""
    totals = sums.sums.sum(axis=1)
    response = totals[JOBS, RESPONSE] / max(totals[JOBS, SERVED], 1)
    wait, response = np.min([_spreads(sums, *each) for each in batchings(sums.grid, response)], axis=0)
    return wait, response


def batchings(grid: Grid, response: float, most: int = _BATCHES[1]) -> list[tuple[Ints, int | None]]:
    """Ways to gather windows into batches: each window's batch, and how far apart the batches are that are compared.

    That is None for days.
    """
    if grid.intervals.seconds >= _DAYS * DAY and grid.width <= DAY * NS:
        return [(grid.edges[:-1] // (DAY * NS), None)]
    count = min(len(grid), np.clip(grid.intervals.seconds / max(_MEMORY * response, 1e-9), _BATCHES[0], most))
    ways: list[tuple[Ints, int | None]] = [((np.arange(len(grid)) * count / len(grid)).astype(np.int64), 1)]
    part = DAY * NS // _PARTS_OF_A_DAY
    if grid.intervals.seconds >= 1.9 * DAY and max(grid.width, 10 * response * NS) <= part:
        ways.append((grid.edges[:-1] // part, _PARTS_OF_A_DAY))  # The day's profile is no chance.
    return ways


def in_batches(by_window: Floats, batch: Ints, axis: int) -> Floats:
    return np.add.reduceat(by_window, np.flatnonzero(np.diff(batch, prepend=-1)), axis=axis)


def total_errors(top: Floats, bottom: Floats, lag: int | None) -> tuple[Floats, int]:
    """For each row of batches, the standard error of the sum of `top` given that of `bottom`; and its freedom."""
    count = top.shape[1]
    apart = lag or (7 if count >= 14 else 0)
    residual = top - (top.sum(axis=1) / np.maximum(bottom.sum(axis=1), 1e-300))[:, None] * bottom
    # Differences between neighbours, or like weekdays, leave out a profile that every period would share.
    steps = residual[:, apart:] - residual[:, :-apart] if apart else residual * math.sqrt(2 * count / (count - 1))
    return np.sqrt(count * (steps**2).mean(axis=1) / 2), count - max(apart, 1)


def _spreads(sums: WindowSums, batch: Ints, lag: int | None) -> tuple[Floats, Floats]:
    batches = in_batches(sums.sums, batch, 1)
    if batches.shape[1] < 3:
        return np.full(len(batches), WIDEST), np.full(len(batches), WIDEST)

    def spread(quantity: int) -> Floats:
        errors, freedom = total_errors(batches[:, :, quantity], batches[:, :, SERVED], lag)
        student = 1 + 1 / freedom  # Student's t over the normal, near enough at this level.
        relative = errors / np.maximum(batches[:, :, quantity].sum(axis=1), 1e-300)
        return np.asarray(np.minimum(_STANDARD_ERRORS * student * relative, WIDEST))

    return spread(WAIT), spread(RESPONSE)
