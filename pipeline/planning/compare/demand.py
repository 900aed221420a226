"""Changes in what is asked of the system: how many jobs come, and which."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.timetable import local
from ...core.units import DAY, NS, WEEK
from ...discovery.fitted_log import FittedLog
from ...estimators.tallies.window_sums import COUNT, JOBS, RESPONSE
from ...model.change import NO_CHANGE, OTHERS, Change
from ...results.comparison import Difference
from ...simulation.replay.retries import LoggedRetries
from .found import Found, modelled, together, with_keys
from .means import Mean, by_window, matters, mean_of, p_value, ratio, tested, windows_of

_CYCLES = ((WEEK, 7), (DAY, 12))  # With the parts in which two periods that cover one are matched.
_COVERED = 0.95
_GONE = 1e-6  # The load of a class that no longer comes.
_MOST_CLASSES = 30  # The commonest are tested.


def load(before: FittedLog, after: FittedLog) -> Found:
    """Congestion changes the arrivals where clients retry, or wait for their answers. That is no change of load."""
    logs = (before, after)
    users = next((each for log in logs for each in log.model.populations if not log.model.arrivals), None)
    demands = []
    for log in logs:
        sums = log.summary.sums.sums[JOBS, : len(windows_of(log))]
        # Each user is either thinking or waiting for an answer, so by Little's law this counts them.
        asked = sums[:, COUNT] * users.think.mean + sums[:, RESPONSE] if users else sums[:, COUNT]
        demands.append(asked * _first_attempts(log, logs))
    was, now = (mean_of(log, own, windows_of(log).seconds) for log, own in zip(logs, demands, strict=True))
    p, factor = p_value(was, now), now.over(was)
    if matched := _matched(logs, demands):
        p = min(1.0, 2 * min(p, p_value(Mean(1, 0, 1), matched)))
    measure = "users" if users else "arrival rate"
    found = tested(p, 1, matters=matters(factor), kind="load", measure=measure, before=was.value, after=now.value)
    return Found("load", [modelled(found)], Change(load=factor) if found.changed else NO_CHANGE)


def _first_attempts(log: FittedLog, both: tuple[FittedLog, FittedLog]) -> float:
    """Their share of the jobs. One policy is taken for both logs, as it may show in only one."""
    policies = {
        name: {"timeout": each.timeout, "retry": each.retry}
        for source in reversed(both)
        for name, each in source.model.stations.items()
        if each.retry and name in log.model.stations
    }
    if not policies:
        return 1.0
    return float(LoggedRetries(log.model.with_stations(policies), log.names, 0).fresh(log.excerpt).mean())


def _matched(logs: tuple[FittedLog, FittedLog], demands: list[Floats]) -> Mean | None:
    """The ratio of the loads at like times of the week or the day, so that the profile is not taken for chance."""
    grids = [windows_of(log) for log in logs]
    for cycle, parts in _CYCLES:
        if any(each.intervals.seconds < _COVERED * cycle or each.width * parts > cycle * NS for each in grids):
            continue
        rates = []
        for log, grid, demand in zip(logs, grids, demands, strict=True):
            moments = [local(start, log.zone) for start in grid.starts.tolist()]
            part = [each.weekday() if cycle == WEEK else each.hour * parts // 24 for each in moments]
            rates.append(np.bincount(part, demand, parts) / np.bincount(part, grid.seconds, parts).clip(1e-9))
        return ratio(rates[1], rates[0])
    return None


def mix(before: FittedLog, after: FittedLog, for_new_classes: Change) -> Found:
    """The classes' shares of the jobs, and how often a job visits each station."""
    was, now = _class_shares(before), _class_shares(after)
    comparable = None not in (was.keys() ^ now.keys()) or bool(was.keys() & now.keys())  # Else one log names none.
    names = sorted(was | now, key=lambda name: -was.get(name, 0) - now.get(name, 0))[:_MOST_CLASSES]
    names = names if comparable and len(names) > 1 else []
    stations = [name for name in before.names.stations if name in after.names.stations]
    stations = (
        stations if any(len(log.excerpt) > log.excerpt.jobs or len(stations) > 1 for log in (before, after)) else []
    )
    tests = len(names) + len(stations)

    def difference(first: Mean, second: Mean, **fields: str) -> Difference:
        p, big = p_value(first, second), matters(second.over(first))
        return tested(p, tests, matters=big, kind="mix", before=first.value, after=second.value, **fields)

    shares = [
        difference(_share(before, name), _share(after, name), measure="share of jobs", subject=name or "")
        for name in names
    ]
    changes, kept = [], sum(now.get(name, 0) for name in was)
    if any(each.changed for each in shares) and kept and not before.model.populations:
        loads = {name or OTHERS: max(now.get(name, 0) / kept / share, _GONE) for name, share in was.items()}
        changes += [Change(load=loads), for_new_classes]
        shares = list(map(modelled, shares))
    visits = [
        difference(_visits(before, name), _visits(after, name), measure="visits per job", subject=name)
        for name in stations
    ]
    if changes:  # The classes bring their own routes.
        visits = list(map(modelled, visits))
    elif any(each.changed for each in visits) and (routes := dict(_new_routes(before, after))):
        changes.append(with_keys({name: {"routes": own} for name, own in routes.items()}))
        visits = list(map(modelled, visits))
    return Found("mix", [*shares, *visits], together(changes))


def _class_shares(log: FittedLog) -> dict[str | None, float]:
    cells = log.summary.tally.jobs
    total = sum(cell.count for cell in cells.values())
    return {log.names.classes[code]: cell.count / total for code, cell in cells.items() if cell.count}


def _share(log: FittedLog, name: str | None) -> Mean:
    trace = log.excerpt
    own = trace.job_class == (log.names.classes.index(name) if name in log.names.classes else -1)
    return _per_job(log, by_window(log, trace.began[own]))


def _visits(log: FittedLog, name: str) -> Mean:
    trace = log.excerpt
    return _per_job(log, by_window(log, trace.per_visit(trace.began)[trace.rows_at(log.names.stations.index(name))]))


def _per_job(log: FittedLog, counts: Floats) -> Mean:
    """What never varied in a log may still do so for a job or two in another."""
    mean = mean_of(log, counts, by_window(log, log.excerpt.began))
    return replace(mean, error=max(mean.error, 2 / log.excerpt.jobs))


def _new_routes(before: FittedLog, after: FittedLog) -> Iterator[tuple[str, dict[str, float]]]:
    """A change has one set of routes for all classes, and none for calls."""
    same = before.model.stations.keys() == after.model.stations.keys()
    if same and not any(
        log.model.has_calls or log.names.trees or len(log.names.classes) > 1 for log in (before, after)
    ):
        for name, station in before.model.stations.items():
            if (routes := dict.fromkeys(station.routes, 0.0) | after.model.stations[name].routes) != station.routes:
                yield name, routes
