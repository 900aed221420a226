"""Changes in how much company slows service.

A replay undoes a slowdown and then does it again, so it cannot test one. But with the first period's slowdown undone
in both logs, a visit's work must go with the number in service at its start in the same way in both, unless it changed.
"""

import numpy as np

from ...core.arrays import Floats
from ...core.wording import listed
from ...discovery.fitted_log import FittedLog
from ...discovery.waits.queue import centred
from ...model.network import Model
from ...model.setup import SLOWDOWN_KEYS
from ...model.station import Station
from ...simulation.replay.call_trees import steps_of
from ...simulation.replay.work import logged_work
from ...visits.trace import MISSING
from .found import Found, modelled, with_keys
from .means import Mean, by_window, mean_of, p_value, tested
from .setups import Keys, in_words, slowdown_keys


def work_of(log: FittedLog, model: Model) -> Floats:
    """Of each visit of the excerpt, in nanoseconds and without the time of its calls."""
    steps = steps_of(log.excerpt)
    return np.bincount(steps.rows, logged_work(steps.trace, model).clip(0), len(log.excerpt)).astype(float)


def slowed_like(one: Station, other: Station) -> Keys:
    """The keys that give each replica of `other` the slowdown of one of `one`."""
    keys = {key: getattr(one, key) for key in SLOWDOWN_KEYS}
    growth = other.replicas / one.replicas
    return keys | {"cores": one.cores and one.cores * growth, "background": one.background * growth}


def slowdowns(before: FittedLog, after: FittedLog) -> Found:
    pools = {}
    for name, was in before.model.stations.items():
        members = before.model.pools.get(was.pool or "", [name])
        now = after.model.stations.get(name)
        if now and after.model.pools.get(now.pool or "", [name]) == members and (keys := slowdown_keys(was, now)):
            pools[tuple(members)] = (was, now, keys)
    differences = []
    changes: dict[str, Keys] = {}
    for names, (was, now, keys) in pools.items():
        alike = after.model.with_stations({names[0]: slowed_like(was, now)})
        p = p_value(_slope(before, before.model, names), _slope(after, alike, names))
        facts = (log.timings[log.names.stations.index(names[0])].facts for log in (before, after))
        stated = all(each.model_fields_set.intersection(SLOWDOWN_KEYS) for each in facts)
        words = (in_words(was, keys), in_words(now, keys))
        found = tested(
            p, len(pools), matters=True, kind="structure", measure="setup", subject=listed(names), words=words
        )
        found = found.model_copy(update={"changed": True, "p_value": None}) if stated else found
        differences.append(modelled(found))
        changes |= dict.fromkeys(names, keys) if found.changed else {}
    return Found("structure", differences, with_keys(changes))


def _slope(log: FittedLog, model: Model, names: tuple[str, ...]) -> Mean:
    """Of the relative work against the number in service, within each station and class."""
    trace = log.excerpt
    rows = np.concatenate([trace.rows_at(log.names.stations.index(name)) for name in names])
    rows = rows[trace.start[rows] != MISSING]
    start, work = trace.start[rows], work_of(log, model)[rows]
    kinds = trace.per_visit(trace.job_class)[rows] * len(log.names.stations) + trace.station[rows]
    kind = np.unique(kinds, return_inverse=True)[1]
    others = np.sort(start).searchsorted(start) - np.sort(trace.end[rows]).searchsorted(start, "right")
    busier, more = centred(others.astype(float), kind), centred(work, kind)
    relative = more / (work - more).clip(1)
    return mean_of(log, by_window(log, start, relative * busier), by_window(log, start, busier**2))
