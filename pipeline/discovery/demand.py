"""What jobs ask of a system, once the marks that its structure left on the log are taken out.

A plain station's logged service times and arrivals are its demand. Elsewhere they include slowdown, the time of calls
and batches, retries, and the pace of users who wait. Those are undone on the excerpt, as a replay undoes them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Bools
from ..core.distributions import Distribution
from ..core.errors import InputError
from ..core.intervals import Intervals
from ..core.units import NS
from ..estimators.tallies.widths import OfOneWidth
from ..model.arrivals import Population
from ..model.change import Change
from ..model.facts import WHERE, StationFacts
from ..model.network import ClassAtStation, Model
from ..model.setup import Calls
from ..simulation.replay.call_trees import steps_of
from ..simulation.replay.retries import LoggedRetries
from ..simulation.replay.users import thinking_since
from ..simulation.replay.work import logged_work, needs_undoing
from ..visits.trace import ABANDONED, MISSING, Trace
from .services.call_graph import with_logged_calls

_FEW_RETRIES = 0.01  # Of a stream's jobs. A judgement: fewer add little to its burstiness.


def with_own_demand(model: Model, excerpt: Trace, intervals: Intervals, facts: Mapping[str, StationFacts]) -> Model:
    if excerpt.names.trees:
        model = with_logged_calls(model, excerpt)
    if needs_undoing(model) or excerpt.caller is not None:
        model = _with_work(model, excerpt)
    if any(each.retry for each in model.stations.values()):
        fresh = LoggedRetries(model, excerpt.names, seed=0).fresh(excerpt)
        model = _without_retries(_as_first_attempts(model, excerpt, fresh), excerpt, fresh)
    for name, stated in facts.items():
        if stated.users:
            several = sum(each.users is not None for each in facts.values()) > 1
            users = Population(name=f"{name} users" if several else "users", station=name, size=stated.users)
            model = _with_users(model, users, stated.think, excerpt, intervals)
    return model


def _distribution(seconds: np.ndarray, mean: float) -> Distribution:
    return Distribution(mean=mean, scv=round(float(seconds.var() / seconds.mean() ** 2), 6) if seconds.any() else 1)


def _with_work(model: Model, trace: Trace) -> Model:
    steps, names = steps_of(trace), trace.names
    work = np.bincount(steps.rows, np.maximum(logged_work(steps.trace, model), 0), len(trace)) / NS
    served, job_class = trace.outcome < ABANDONED, trace.per_visit(trace.job_class)
    taken = np.where(served, trace.end - trace.start, 0) / NS * (1 if trace.processors is None else trace.processors)

    def keys(name: str, chosen: Bools, logged: Distribution | None) -> dict[str, Any]:
        rows = trace.rows_at(names.stations.index(name))
        rows = rows[served[rows] & chosen[rows]]
        if logged is None or not taken[rows].any():
            return {}
        update: dict[str, Any] = {
            "service": _distribution(work[rows], logged.mean * work[rows].sum() / taken[rows].sum())
        }
        if (calls := model.stations[name].calls) and not names.trees:
            update["calls"] = _as_often_as_logged(calls, trace, rows)
        return update

    marked = [
        name for name, each in model.stations.items() if each.slows_down or each.batch or each.groups or each.calls
    ]
    classes = {}
    for class_name, definition in model.classes.items():
        own = job_class == names.classes.index(class_name)
        stations: dict[str, ClassAtStation] = {
            name: each.model_copy(update=keys(name, own, each.service) if name in marked else {})
            for name, each in definition.stations.items()
        }
        classes[class_name] = definition.model_copy(update={"stations": stations})
    updates = {name: keys(name, served, model.stations[name].service) | {"service_idc": None} for name in marked}
    arrivals = tuple(each.model_copy(update={"idw": None} if each.station in marked else {}) for each in model.arrivals)
    return model.with_stations(updates).model_copy(update={"classes": classes, "arrivals": arrivals})


def with_widths(model: Model, widths: Mapping[str, Mapping[int, OfOneWidth]]) -> Model:
    """Under a scheduler the service time, which was in server-seconds, is shared out over the mean width."""
    counts = {
        name: {"widths": {width: float(own[width].count) for width in sorted(own)}}
        for name, own in widths.items()
        if model.stations[name].scheduler
    }
    if not counts:
        return model
    model = model.with_stations(counts)
    return Change(speed={name: model.stations[name].mean_width for name in counts}).apply(model)


def _as_often_as_logged(calls: Calls, trace: Trace, callers: np.ndarray) -> Calls:
    """The stated stages, with each station called as often as these visits called it."""
    assert trace.caller is not None
    made = (trace.caller > 0) & np.isin(np.arange(len(trace)) - trace.caller, callers)
    counts = np.bincount(trace.station[made], minlength=len(trace.names.stations)) / len(callers)
    logged = dict(zip(trace.names.stations, counts.tolist(), strict=True))
    stated = dict.fromkeys(logged, 0.0)
    for call in (call for stage in calls for call in stage):
        stated[call.station] += call.times
    stages = (
        tuple(
            call.model_copy(update={"times": round(call.times * logged[call.station] / stated[call.station], 9)})
            for call in stage
            if logged[call.station]
        )
        for stage in calls
    )
    return tuple(filter(None, stages))


def _as_first_attempts(model: Model, trace: Trace, fresh: Bools) -> Model:
    """Long jobs are the likeliest to be retried, so first attempts take less than the logged mean."""
    steps, first = steps_of(trace), trace.per_visit(fresh)
    work = np.bincount(steps.rows, np.maximum(logged_work(steps.trace, model), 0), len(trace))
    speed = {}
    for code, name in enumerate(trace.names.stations):
        served = (trace.station == code) & (trace.outcome < ABANDONED)
        if work[served & first].any():
            speed[name] = float(work[served].mean() / work[served & first].mean())
    scaled = Change(speed=speed).apply(model)
    return scaled.with_stations({name: {"batch": model.stations[name].batch} for name in speed})


def _without_retries(model: Model, trace: Trace, fresh: Bools) -> Model:
    """The curves of a stream that has retries show their bursts, which a run makes again."""
    entry, names = trace.station[trace.first[:-1]], trace.names
    arrivals = []
    for stream in model.arrivals:
        own = (entry == names.stations.index(str(stream.station))) & (
            trace.job_class == names.classes.index(stream.job_class)
        )
        update: dict[str, Any] = {}
        if 2 < fresh[own].sum() < own.sum():
            every, first = (_distribution(np.diff(trace.began[jobs]) / NS, 1).scv for jobs in (own, own & fresh))
            update = {"rate": stream.rate * float(fresh[own].mean()), "scv": stream.scv * first / (every or 1)}
            if fresh[own].mean() < 1 - _FEW_RETRIES:
                update |= dict.fromkeys(("idc", "idw", "idi", "variability"))
        arrivals.append(stream.model_copy(update=update))
    return model.model_copy(update={"arrivals": tuple(arrivals)})


def _with_users(
    model: Model, users: Population, think: Distribution | None, trace: Trace, intervals: Intervals
) -> Model:
    """Their mean think time follows from the response time law, and its shape from the users' ids, if logged."""
    own = trace.station[trace.first[:-1]] == trace.names.stations.index(str(users.station))
    if not own.any():
        raise InputError(f'{WHERE}: no job enters at "{users.station}". Give users at the station where theirs do.')
    if think is None:
        response = (np.maximum.reduceat(trace.end, trace.first[:-1]) - trace.began)[own].mean() / NS
        mean = users.size * intervals.seconds / own.sum() - response
        if mean < -0.05 * response:
            present = response * own.sum() / intervals.seconds
            raise InputError(
                f'{WHERE}: on average {present:.1f} jobs from "{users.station}" are under way in the log, so '
                f"{users.size} users cannot have sent them. Give more users."
            )
        since = thinking_since(trace)
        known = own & (since != MISSING)
        think = _distribution((trace.began[known] - since[known]) / NS, max(mean, 0))
    arrivals = tuple(each for each in model.arrivals if each.station != users.station)
    populations = (*model.populations, users.model_copy(update={"think": think}))
    return model.model_copy(update={"arrivals": arrivals, "populations": populations})
