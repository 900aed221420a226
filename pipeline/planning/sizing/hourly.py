"""Servers by the hour: the fewest with which every hour of the day, or of the week, meets the objectives."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...core import timetable
from ...core.arrays import Bools, Ints
from ...core.errors import MethodError
from ...core.intervals import Grid, Intervals
from ...core.units import DAY, HOUR, NS, WEEK
from ...estimators.tallies.probes import Probe
from ...model.change import Change, StationChange
from ...model.network import Model
from ...model.offered_load import per_stream
from ...validation import checks
from ...validation.methods.method import Method
from ...validation.methods.table import best_formula
from ...validation.solving import run
from .problem import Problem

_ROUNDS = 60
_TRIMS = 4
_NO_DAY = "An hourly schedule needs a day or more of an open system's load."
_NO_CLOCK = "An hourly schedule of this system needs a log to replay, as no formula covers it."


class NoScheduleError(Exception):
    """Its message tells the reader why there is none."""


def with_schedules(base: Change, schedules: Mapping[str, Mapping[str, int]]) -> Change:
    stations = dict(base.stations)
    for name, table in schedules.items():
        own = stations.get(name, StationChange())
        stations[name] = own.model_copy(update={"schedule": {hour: float(count) for hour, count in table.items()}})
    return base.model_copy(update={"stations": stations})


def hourly_schedule(problem: Problem, servers: dict[str, int], methods: Sequence[Method]) -> dict[str, dict[str, int]]:
    """By station or pool. Replicas and groups follow no schedule, and keep their `servers` all day."""
    system = problem.system
    if system.closed or not system.grid or system.grid.width > HOUR * NS:
        raise NoScheduleError(_NO_DAY)
    if (intervals := system.grid.intervals).end - intervals.start < 0.9 * DAY * NS:
        raise NoScheduleError(_NO_DAY)
    pools = [pool for pool in problem.pools if pool.setup.replicas == 1 and not pool.setup.groups]
    if any(pool.setup.scheduler for pool in pools):
        raise NoScheduleError("There is no hourly schedule, as a scheduler shares out a fixed number of servers.")
    if not (names := [pool.name for pool in pools]):
        raise NoScheduleError("There is no hourly schedule, as replicas and groups cannot follow one.")
    base = problem.change({name: count for name, count in servers.items() if name not in names})
    model, row_of = base.apply(system.model), {name: row for row, pool in enumerate(pools) for name in pool.members}
    period = WEEK if intervals.end - intervals.start >= 0.95 * WEEK * NS else DAY
    hours = period // HOUR
    grid = Grid.over(intervals, HOUR * NS, model.timezone)
    slots = grid.hours_of_week(model.timezone) % hours
    asked = [(each, name) for each in system.objectives for name in system.places(each)]
    probes = [Probe(name, each.job_class, grid, slots) for each, name in asked]
    method = methods[0]
    if method.runs_jobs and not method.replays_log:  # A simulation gives no figures by the hour.
        if not (formula := best_formula(system)):
            raise NoScheduleError(_NO_CLOCK)
        method = formula

    # Without slowdown, which depends on the count: each hour then rises from too few to the first count that will do.
    work = model.pooled(per_stream(model)[1].T)[[list(model.stations).index(pool.first) for pool in pools]]
    work /= np.array([[pool.setup.stretch] for pool in pools])
    load = np.tile(work.sum(axis=1)[:, None], hours)
    if load_levels := system.load_levels(model):
        slot, seconds = slots[grid.index(load_levels.grid.bounds[0])], load_levels.grid.seconds
        totals = np.array([np.bincount(slot, row * seconds, hours) for row in work @ load_levels.levels])
        load = totals / np.maximum(np.bincount(slot, seconds, hours), 1)

    def tables(counts: Ints) -> dict[str, dict[str, int]]:
        keys = [timetable.clock_key(period, hour * HOUR) for hour in range(hours)]
        return {name: dict(zip(keys, row, strict=True)) for name, row in zip(names, counts.tolist(), strict=True)}

    def short(counts: Ints) -> Bools:
        """By station and hour: where another server is wanted."""
        try:
            done = run(system, with_schedules(base, tables(counts)), method, probes=probes)
        except MethodError:
            raise NoScheduleError(_NO_CLOCK) from None
        if not (probed := done.probed):  # It deadlocked.
            return np.ones(counts.shape, bool)
        wanted = np.zeros(counts.shape, bool)
        tightest = ((counts - load) / np.sqrt(load + 0.5)).argmin(axis=0)  # Least spare, by the square-root rule.
        for (objective, name), found in zip(asked, probed, strict=True):
            for hour, metrics in found.items():
                if (value := checks.worst(objective, [metrics])) is not None and not objective.holds(value):
                    wanted[row_of.get(name or "", tightest[hour]), hour] = True
        return wanted

    counts = np.floor(load).astype(np.int64) + 1
    step = np.maximum(1, 0.1 * np.sqrt(load)).astype(np.int64)
    for done in range(_ROUNDS):
        if not (wanted := short(counts)).any():
            break
        counts += wanted * step * math.ceil((done + 1) / 15)
    else:
        raise NoScheduleError("No hourly schedule was found with which every hour meets the objectives.")

    # An hour may have been raised for a backlog that the hour before no longer leaves. Hours far apart hardly
    # affect each other, so every third is lowered at once, and put back if it or the next then falls short.
    for _ in range(_TRIMS):
        before = counts
        for row, phase in np.ndindex(len(names), 3):
            lowered = np.zeros(counts.shape, bool)
            lowered[row, phase::3] = counts[row, phase::3] > 1
            failing = short(counts - lowered).any(axis=0)
            lowered &= ~(failing | np.roll(failing, -1))
            if lowered.any() and not (failing.any() and short(counts - lowered).any()):
                counts = counts - lowered
        if (counts == before).all():
            break

    closed = shut = _closed_hours(model, [pool.first for pool in pools], intervals, period)
    for _ in range(_TRIMS if closed.any() else 0):
        if not (failing := short(np.where(shut, 0, counts)).any(axis=0)).any():
            counts = np.where(shut, 0, counts)
            break
        shut = shut & np.roll(shut, 1, axis=1) & ~failing  # Closing an hour later gives a backlog time to clear.
    unstudied = np.bincount(slots, minlength=hours) == 0
    for row, pool, is_closed in zip(counts, pools, closed, strict=True):
        row[unstudied & ~is_closed] = pool.setup.servers or row.max()  # They keep today's servers.
    return tables(counts)


def _closed_hours(model: Model, stations: list[str], intervals: Intervals, period: int) -> Bools:
    """By station and hour of the period: whether its own schedule never has a server then."""
    whole = Intervals.of([(intervals.start, max(intervals.end, intervals.start + period * NS))])
    grid, hours = Grid.over(whole, HOUR * NS, model.timezone), period // HOUR
    servers = model.capacities(*grid.bounds)[[list(model.stations).index(name) for name in stations]]
    slots = grid.hours_of_week(model.timezone) % hours
    return np.array([np.bincount(slots, row > 0, hours) == 0 for row in servers])
