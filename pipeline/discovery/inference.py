"""From the accounts of the queues, and from what is stated, to the keys of every station."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.intervals import Intervals
from ..estimators.measurements import Measurements
from ..estimators.preparation.completion import Timing
from ..results.discovery import Discovery
from ..visits.trace import ABANDONED
from . import checks
from .accounts import Account, accounts_of, cluster_accounts
from .arrivals import arrivals_of
from .priorities import find_priorities, stated_pool
from .settings import DiscoverySettings
from .structure import Structure
from .told import of_account, of_trait
from .waits import queueing, shifts

_EXPLAINED = 0.85  # Of the waiting. One pool that explains this much stands, with no shifts.
_WITH_SHIFTS = 0.4  # Shifts cut from the log stand in for the rest of what is unexplained. A judgement.
_STEADY = 0.97  # Where less of the waiting than this found every server busy, the servers' ids are consulted,
_UNSTEADY = 0.6  # and where less than this did, and there are none, the user is warned.
_WELL_USED = 0.4
_NOTICEABLE = 0.005
_CONSTANT = 0.9  # Staffing is constant if it stands at one count for this share of the time.
_WORDS = {
    "servers": "servers",
    "wrap_up": "wrap-up",
    "patience": "patience",
    "waiting_room": "waiting room",
    "pickup": "pickup",
    "schedule": "shifts",
    "discipline": "priority",
    "pool": "pool",
    "replicas": "replicas",
    "contention": "slowdown",
    "cores": "slowdown",
    "batch": "batches",
    "scheduler": "scheduler",
    "autoscale": "autoscaling",
    "users": "users",
    "retry": "retries",
}


@dataclass
class _Found:
    """What has been found of one station so far."""

    keys: dict[str, Any] = field(default_factory=dict)
    fence: int | None = None  # The pause beyond which a server counts as away, if shifts are to be looked for.
    plain: dict[str, Any] | None = None
    unsteady: bool = False
    contradicted: bool = False
    one_queue: bool = True


def infer_structure(log: Measurements, settings: DiscoverySettings) -> Structure:
    """All comes from the excerpt, but for shifts that do not recur, which need another pass over the log."""
    accounts, kept_apart = accounts_of(log, settings)
    clusters = cluster_accounts(log, settings)
    account_at = {code: each for each in (*accounts, *clusters) for code in each.queue.stations}
    found = [
        _accounted(log, code, account_at[code]) if code in account_at else _servers(log, code)
        for code in range(len(log.timings))
    ]
    stated = [timing.facts.stated() for timing in log.timings]
    fences = {code: each.fence for code, each in enumerate(found) if each.fence is not None}
    recurring = {code: table for code, each in account_at.items() if (table := each.best.candidate.overtime)}
    overtime = {}
    for code, update in _shifts(
        log, fences, [each.keys | own for each, own in zip(found, stated, strict=True)]
    ).items():
        if "schedule" in update:
            overtime[code] = update.pop("overtime")
            found[code].keys.pop("pickup", None)
        found[code].keys |= update
    class_priority, reversed_priority = find_priorities(log, accounts, [each.keys for each in found])

    told: list[Discovery] = []
    doubts, alternatives, users = [], [], {}
    for account in (*accounts, *clusters):
        codes, candidate = account.queue.stations, account.best.candidate
        told += of_account(account, on_shifts=bool(found[codes[0]].keys.get("schedule")))
        ranked = (found[codes[0]].keys | stated[codes[0]]).get("discipline") == "priority"
        own = [*account.doubts, *candidate.doubts, *(doubt for trait in account.traits for doubt in trait.doubts)]
        doubts += [(codes, doubt) for doubt in (*own, *checks.of_waits(account, ranked))]
        others = [*candidate.alternatives, *(keys for trait in account.traits for keys in trait.alternatives)]
        alternatives += [(codes, keys) for keys in others]
    for code, trait in arrivals_of(log, accounts, search=settings.search):
        found[code].keys |= trait.keys
        told += [of_trait(trait, [log.names.stations[code]])] if trait.kind else []
        doubts += [((code,), doubt) for doubt in trait.doubts]
        alternatives += [((code,), keys) for keys in trait.alternatives]
    _losses(log, found)

    inferred = [_inferred(timing, each.keys) for timing, each in zip(log.timings, found, strict=True)]
    for code, each in enumerate(found):
        if count := each.keys.pop("users", None):
            users[code] = count
        for key in filter(each.keys.get, ("batch", "autoscale")):  # It holds what was stated, and the rest as found.
            stated[code].pop(key, None)
    return Structure(
        keys=[each.keys | own for each, own in zip(found, stated, strict=True)],
        inferred=inferred,
        unsteady=[code for code, each in enumerate(found) if each.unsteady],
        contradicted=[code for code, each in enumerate(found) if each.contradicted],
        overtime=recurring | overtime,
        class_priority=class_priority,
        reversed_priority=reversed_priority,
        plain={code: each.plain for code, each in enumerate(found) if each.plain is not None},
        users=users,
        classes={name: own for each in accounts for name, own in each.best.candidate.classes.items()},
        told=tuple(told),
        doubts=tuple(doubts),
        alternatives=tuple(alternatives),
        unexplained={
            code: min(checks.unexplained(each), _WITH_SHIFTS if code in overtime else 1)
            for code, each in account_at.items()
        },
        kept_apart=tuple(map(tuple, kept_apart)),
        elasticities={
            code: trait.elasticity for code, each in account_at.items() for trait in each.traits if trait.elasticity
        },
    )


def _accounted(log: Measurements, code: int, account: Account) -> _Found:
    """Where no account convinces, the servers' ids may still show when each was on duty."""
    timing, keys = log.timings[code], account.keys
    plain = account.best.candidate.kind == "pool" and len(account.queue.stations) == 1
    if not plain:
        servers = timing.facts.stated().get("servers") if "batch" not in keys else None
        return _Found(
            keys,
            contradicted=bool(servers and account.queue.peak > servers and "schedule" not in keys),
            one_queue=False,
        )
    found = _servers(log, code)
    if account.best.explained >= _EXPLAINED:
        return _Found(keys, contradicted=found.contradicted)
    found.keys.pop("pickup", None)
    if found.plain is None:
        found.keys |= keys
    elif "pickup" in keys:
        found.keys["pickup"] = keys["pickup"]
    return found


def _losses(log: Measurements, found: list[_Found]) -> None:
    """Patience and waiting rooms, unless timeouts are what drops jobs."""
    timeouts = (
        each.keys.get("timeout") or timing.facts.timeout for each, timing in zip(found, log.timings, strict=True)
    )
    dropped = any(timeout and timeout.stale == "dropped" for timeout in timeouts)
    for code, (each, timing) in enumerate(zip(found, log.timings, strict=True)):
        if timing.source == "logged" and "parallel" not in log.traits:
            each.keys["patience"] = (
                None if dropped else queueing.patience(log.excerpt, code, each.keys.get("pickup", 0))
            )
            sharp = _is_sharp(log, code) and timing.one_queue and each.one_queue
            each.keys["waiting_room"] = queueing.waiting_room(log.occupants, code) if sharp else None


def _is_sharp(log: Measurements, code: int) -> bool:
    """Whether the log shows just who was in service at each moment."""
    return log.timings[code].source == "logged" and "sampled" not in log.traits and not log.timings[code].coarse


def _structured_servers(log: Measurements, code: int) -> _Found:
    """Where a structure is stated, its servers are the most that were ever at work together."""
    trace, facts, tick = log.occupants, log.timings[code].facts, log.timings[code].tick
    rows = np.concatenate([trace.rows_at(member) for member in stated_pool(log, code)])
    rows = rows[trace.outcome[rows] < ABANDONED]
    shares = np.ones(len(rows)) if trace.processors is None else trace.processors[rows]
    times = np.concatenate([np.maximum(trace.end[rows] - tick, trace.start[rows] + 1), trace.start[rows]])
    at_work = np.cumsum(np.concatenate([-shares, shares])[np.argsort(times, kind="stable")])
    peak = max(1, round(float(at_work.max(initial=0))))
    if log.timings[code].servers_stated:
        return _Found(contradicted=_is_sharp(log, code) and peak > (facts.stated()["servers"] or math.inf))
    queued = (trace.start[rows] > trace.arrival[rows] + tick).any()
    servers = facts.replicas * math.ceil(peak / facts.replicas)
    return _Found({"servers": servers, "servers_basis": "inferred" if queued else "lower_bound"})


def _servers(log: Measurements, code: int) -> _Found:
    """A station's servers, and the wrap-up or pickup that keeps jobs waiting while some seem free."""
    timing, cell = log.timings[code], log.summary.tally.at(code)
    rate, stated = cell.count / log.intervals.seconds, timing.facts.stated()
    if not timing.one_queue:
        return _structured_servers(log, code)
    if timing.fitted:
        found = _Found(timing.fitted.station() | {"discipline": "processor_sharing"})
        # One request's parallel calls slow each other in ways that say nothing of capacity under more requests.
        if log.names.trees and rate / timing.fitted.peak_rate < _WELL_USED:
            found.keys["servers_basis"] = "lower_bound"
        return found

    found, busy = _Found(), log.summary.occupancy.get(code) if _is_sharp(log, code) else None
    if not timing.servers_stated:
        count = busy.servers if busy and timing.waits_known else None
        found.keys = {
            "servers": count or (busy.peak if busy else None),
            "servers_basis": "inferred" if count else "lower_bound",
        }
        if log.names.trees and not busy and timing.source == "logged" and cell.wait.mean > 0:
            found.keys["pickup"] = cell.wait.mean  # It holds at the logged load, and no other is predicted.
    if not busy or "parallel" in log.traits:
        return found

    arrivals_logged = "arrival" not in timing.inferred
    if busy.explained < _STEADY:
        if arrivals_logged and (gaps := shifts.gaps_of(log.excerpt, (code,), timing.tick)):
            found.plain = dict(found.keys)
            found.keys["wrap_up"], fence = shifts.wrap_up(gaps, timing.tick)
            found.fence = None if timing.servers_stated else fence
        else:
            found.unsteady = not timing.servers_stated and busy.explained < _UNSTEADY
    if (servers := (found.keys | stated).get("servers")) and not stated.get("schedule"):
        found.contradicted = timing.servers_stated and busy.beyond(servers)
        pickup = busy.pickup(servers, rate) if arrivals_logged else 0
        # It is a delay that all visits have only if few escape it; otherwise servers were away, or few.
        if (
            pickup > _NOTICEABLE * cell.service.mean
            and cell.wait.quantile(0.1) > 0
            and pickup <= 2 * cell.wait.quantile(0.5)
        ):
            found.keys["pickup"] = min(pickup, cell.wait.mean)
    return found


def _inferred(timing: Timing, found: dict[str, Any]) -> tuple[str, ...]:
    """The words for what the log did not state, and the user did not either."""
    if timing.fitted:
        return (*timing.inferred, "rates")
    stated, groups = timing.facts.stated(), found.get("groups", {}).values()
    words = list(timing.inferred)
    if "groups" not in stated and any(each.skills for each in groups):
        words.append("skills")
    if any(each.speed != 1 for each in groups):
        words.append("speeds")
    return (*words, *(word for key, word in _WORDS.items() if found.get(key) is not None and key not in stated))


def _shifts(log: Measurements, fences: dict[int, int], keys: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    duty: dict[int, list[tuple[np.ndarray, ...]]] = {code: [] for code in fences}
    for load in log.parts if fences else ():
        part = load()
        for code, fence in fences.items():
            if gaps := shifts.gaps_of(part.trace, (code,), log.timings[code].tick):
                pause = keys[code]["wrap_up"].mean if keys[code]["wrap_up"] else 0
                on, off = (times.clip(*part.during) for times in shifts.absences(gaps, fence, pause))
                duty[code].append((on, off, gaps.queue.pairs))
    updates: dict[int, dict[str, Any]] = {}
    for code, times in duty.items():
        if not times:
            continue
        on, off, queues = (np.concatenate(each) for each in zip(*times, strict=True))
        table, overtime, shares = shifts.schedule(on, off, Intervals.of(queues), log.intervals, log.zone)
        if shares[1:].max(initial=0) >= _CONSTANT:
            updates[code] = {"servers": int(shares.argmax()), "servers_basis": "inferred"}
        elif max(table.values()) > 0:
            updates[code] = {"schedule": table, "servers": int(max(table.values())), "servers_basis": "schedule"}
            updates[code]["overtime"] = overtime
    return updates
