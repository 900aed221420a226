"""The hold-out trial: the jobs of the quiet windows, set to the load of the busy ones."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools
from ..core.intervals import Grid
from ..discovery.fitted_log import FittedLog
from ..estimators.profile import Profile
from ..estimators.tallies.tally import tally
from ..results.metrics import Performance
from ..simulation.replay.work import logged_work, needs_undoing
from ..visits.trace import MISSING, Trace, concatenate

_BUSY_SHARE = 0.4  # Of all jobs.
_FEWEST_JOBS = 150
_FEWEST_WINDOWS = 6


def trial(log: FittedLog) -> tuple[FittedLog, Performance, float] | str:
    """A log made from the quiet windows alone, what the busy ones really saw, and how much busier they were.

    Otherwise the reason that there can be no trial. Servers, shifts and patience stay as fitted to the whole log.
    """
    if "closed" in log.traits or log.unscheduled:
        return "It applies to open systems whose jobs each hold one server, or have a scheduler."
    if log.model.populations or any(each.retry for each in log.model.stations.values()):
        return "It needs arrivals that do not answer to congestion."
    if any(timing.source in ("fitted", "cores", "unknown", "stated") for timing in log.timings):
        return "It needs the waits at every station."
    trace, uncounted = log.excerpt, [log.uncounted] if log.uncounted else []
    if needs_undoing(log.model):  # Once a job is moved, the company that it had no longer shows.
        if trace.caller is not None:
            return "It cannot move jobs whose calls were slowed by their company."
        whole = log.occupants
        whole, old = replace(whole, work=logged_work(whole, log.model)), whole.jobs - trace.jobs
        trace, uncounted = whole.slice(old, whole.jobs), [whole.slice(0, old)] if old else []
    grid = Grid.over(log.excerpt_intervals, log.profile.grid.width, log.model.timezone)
    window = grid.index(trace.began)
    profile = Profile(grid, np.bincount(window, minlength=len(grid)).astype(float))
    order = np.argsort(-profile.rates, kind="stable")
    busy = np.zeros(len(grid), bool)
    busy[order[: np.searchsorted(np.cumsum(profile.jobs[order]), _BUSY_SHARE * trace.jobs) + 1]] = True
    quiet = ~busy & (profile.jobs > 0)
    if min(profile.jobs[busy].sum(), profile.jobs[quiet].sum()) < _FEWEST_JOBS or len(grid) < _FEWEST_WINDOWS:
        return "The log is too short to split into quiet and busy windows."

    intervals = grid.part(busy)
    if any(each.scheduler for each in log.model.stations.values()):
        profile = _in_quiet_jobs(profile, trace, busy[window], busy)
    refilled = _refill(trace.take(quiet[window]), profile, quiet, busy)
    if any(each.scheduler or each.autoscale for each in log.model.stations.values()):
        uncounted.append(trace.take(quiet[window]))  # A fleet enters a busy window as the quiet jobs leave it.
    made = log.like(refilled, intervals, concatenate(uncounted) if uncounted else None)
    truth = tally(trace.take(busy[window])).performance(intervals.seconds, log.model)
    load = np.average(profile.rates[busy], weights=profile.jobs[busy]) / np.average(
        profile.rates[quiet], weights=profile.jobs[quiet]
    )
    return made, truth, float(load)


def _in_quiet_jobs(profile: Profile, trace: Trace, came_then: Bools, busy: Bools) -> Profile:
    """A cluster's jobs differ in size a millionfold, so its busy windows are to get their work, and not their count.

    Partitions differ in size too, so it is the work at the one where jobs waited most.
    """
    served = np.where(trace.start == MISSING, 0, trace.end - trace.start.clip(0)).astype(float)
    waited = np.bincount(trace.station, np.where(trace.start == MISSING, 0, trace.start.clip(0) - trace.arrival))
    served *= (trace.station == waited.argmax()) * (1 if trace.processors is None else trace.processors)
    work = np.add.reduceat(served, trace.first[:-1])
    ratio = max(work[came_then].mean(), 1) / max(work[~came_then].mean(), 1)
    return Profile(profile.grid, np.where(busy, profile.jobs * np.clip(ratio, 0.1, 10), profile.jobs))


def _refill(jobs: Trace, profile: Profile, quiet: Bools, busy: Bools) -> Trace:
    """Lay the quiet jobs, in order, into the busy windows, compressing time until each has its real count."""
    grid = profile.grid
    # A job's place is how many jobs are expected before it, which keeps its bursts and loses its window's rate.
    place = np.interp(grid.intervals.elapsed(jobs.began), grid.edges, np.append(0, np.cumsum(profile.jobs * quiet)))
    wanted = np.append(0, np.cumsum(profile.jobs[busy]))
    chosen = np.tile(np.arange(jobs.jobs), int(wanted[-1] // jobs.jobs) + 1)
    place = place[chosen] + np.arange(len(chosen)) // jobs.jobs * jobs.jobs
    chosen, place = chosen[place < wanted[-1]], place[place < wanted[-1]]
    intervals = grid.part(busy)
    elapsed = np.interp(place, wanted, np.append(0, np.cumsum(np.diff(grid.edges)[busy]))).astype(np.int64)
    moved = jobs.take(chosen)
    shift = moved.per_visit(intervals.real(elapsed) - moved.began)
    start = np.where(moved.start == MISSING, MISSING, moved.start + shift)
    return replace(moved, arrival=moved.arrival + shift, start=start, end=moved.end + shift)
