"""How each station is run: what the user stated, and for the rest what the log shows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.intervals import Intervals
from ..estimators.measurements import Measurements
from ..estimators.preparation.completion import Timing
from ..results.discovery import Discovery
from ..visits.trace import ABANDONED
from . import checks, queueing, shifts
from .accounts import Account, accounts_of
from .arrivals import arrivals_of
from .candidate import Doubt, Keys
from .queue import parts_of
from .settings import DiscoverySettings
from .told import of_account, of_trait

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
    "users": "users",
    "retry": "retries",
}


@dataclass(frozen=True)
class Structure:
    keys: list[dict[str, Any]]  # Per station: its keys in the model.
    inferred: list[tuple[str, ...]]
    unsteady: list[int]  # The stations whose waits no one number of servers explains.
    contradicted: list[int]  # Those that had more in service at once than the servers stated.
    overtime: dict[int, dict[str, float]]  # Inferred shifts, left open wherever the log does not show them closed.
    class_priority: dict[int, float]  # Where classes overtake each other and no priority was logged.
    reversed_priority: bool  # The log's low numbers go first.
    plain: dict[int, dict[str, Any]]  # Where wrap-up or shifts were looked for: the servers as found without them.
    users: dict[int, int]  # By the station at which their jobs enter.
    classes: dict[str, str]  # By server id, where the jobs of separate pools are to be classes.
    told: tuple[Discovery, ...]
    doubts: tuple[tuple[tuple[int, ...], Doubt], ...]  # Each with the stations that it concerns.
    alternatives: tuple[tuple[tuple[int, ...], Keys], ...]  # Other keys for them that the log cannot rule out.
    unexplained: dict[int, float]  # The share of each station's waiting.
    kept_apart: tuple[tuple[str, ...], ...]  # Stations that seem to share a pool, but were given different servers.

    def with_keys(self, stations: tuple[int, ...], other: Keys) -> "Structure":
        keys, users = list(self.keys), dict(self.users)
        for code in stations:
            if "users" in other:
                users[code] = other["users"]
            else:
                slowing = {"contention": None, "cores": None} if other.keys() & {"contention", "cores"} else {}
                keys[code] = keys[code] | slowing | other
        return replace(self, keys=keys, users=users, alternatives=())

    def simplified(self, stations: Iterable[int], timings: list[Timing]) -> "Structure":
        """With no inferred wrap-up or shifts at these stations."""
        keys, inferred = list(self.keys), list(self.inferred)
        for code in stations:
            keys[code] = (
                keys[code] | {"wrap_up": None, "schedule": None} | self.plain[code] | timings[code].facts.stated()
            )
            inferred[code] = tuple(each for each in inferred[code] if each not in ("wrap-up", "shifts"))
        overtime = {code: table for code, table in self.overtime.items() if keys[code].get("schedule")}
        return replace(self, keys=keys, inferred=inferred, overtime=overtime)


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
    account_at = {code: each for each in accounts for code in each.queue.stations}
    found = [
        _accounted(log, code, account_at[code]) if code in account_at else _servers(log, code)
        for code in range(len(log.timings))
    ]
    stated = [timing.facts.stated() for timing in log.timings]
    fences = {code: each.fence for code, each in enumerate(found) if each.fence is not None}
    overtime = {}
    for code, update in _shifts(
        log, fences, [each.keys | own for each, own in zip(found, stated, strict=True)]
    ).items():
        if "schedule" in update:
            overtime[code] = update.pop("overtime")
            found[code].keys.pop("pickup", None)
        found[code].keys |= update
    priorities = _priorities(log, accounts, found)

    told = [each for account in accounts for each in of_account(account)]
    doubts, alternatives, users = [], [], {}
    for account in accounts:
        codes, candidate = account.queue.stations, account.best.candidate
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
        if each.keys.get("batch"):  # It holds what was stated of it, and the rest as found.
            stated[code].pop("batch", None)
    return Structure(
        keys=[each.keys | own for each, own in zip(found, stated, strict=True)],
        inferred=inferred,
        unsteady=[code for code, each in enumerate(found) if each.unsteady],
        contradicted=[code for code, each in enumerate(found) if each.contradicted],
        overtime=overtime,
        class_priority=priorities[0],
        reversed_priority=priorities[1],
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
            each.keys["waiting_room"] = queueing.waiting_room(log.excerpt, code) if sharp else None


def _priorities(log: Measurements, accounts: list[Account], found: list[_Found]) -> tuple[dict[int, float], bool]:
    """Marks where some go ahead of others. Returns the classes' ranks, and whether logged ones are reversed."""
    trace = log.excerpt
    lines = {
        code: [(trace.rows_at(code), timing.tick)]
        for code, timing in enumerate(log.timings)
        if timing.source == "logged"
    }
    members = {code: _pool_of(log, code) for code in lines}
    for account in accounts:
        queue, part = account.queue, account.best.candidate.part
        slack = queue.tick + round(account.best.pickup_spread)
        parts = [queue.rows] if part is None else [queue.rows[own] for own in parts_of(part) if part[own[0]] >= 0]
        for code in queue.stations:
            members[code] = list(queue.stations)
            if part is not None:
                lines[code] = [(rows[trace.station[rows] == code], slack) for rows in parts]
        if len(queue.stations) > 1 and not queue.states("priority", "discipline"):
            overtaken, ranks = queueing.ranks(
                trace,
                np.where(np.isin(trace.station, queue.stations), trace.station, queue.stations[0]),
                [(rows, slack) for rows in parts],
            )
            for code in queue.stations if overtaken else ():
                found[code].keys |= {"discipline": "priority", "priority": ranks[code]}

    level = trace.per_visit(trace.job_class) if trace.priority is None else trace.priority
    owners = [code for code, own in lines.items() for _ in own]
    overtaken, ranks = queueing.ranks(trace, level, [line for own in lines.values() for line in own])
    for line in overtaken:
        for member in members[owners[line]]:
            found[member].keys["discipline"] = "priority"
    if not overtaken:
        return {}, False
    if trace.priority is None:
        return {int(code): rank for code, rank in ranks.items()}, False
    return {}, bool(np.cov(list(ranks), list(ranks.values()))[0, 1] < 0)


def _is_sharp(log: Measurements, code: int) -> bool:
    """Whether the log shows just who was in service at each moment."""
    return log.timings[code].source == "logged" and "sampled" not in log.traits and not log.timings[code].coarse


def _pool_of(log: Measurements, code: int) -> list[int]:
    pool = log.timings[code].facts.pool
    return [at for at, each in enumerate(log.timings) if each.facts.pool == pool] if pool else [code]


def _structured_servers(log: Measurements, code: int) -> _Found:
    """Where a structure is stated, its servers are the most that were ever at work together."""
    trace, facts, tick = log.excerpt, log.timings[code].facts, log.timings[code].tick
    rows = np.concatenate([trace.rows_at(member) for member in _pool_of(log, code)])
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
        if "nested" in log.traits and rate / timing.fitted.peak_rate < _WELL_USED:
            found.keys["servers_basis"] = "lower_bound"
        return found

    found, busy = _Found(), log.summary.occupancy.get(code) if _is_sharp(log, code) else None
    if not timing.servers_stated:
        count = busy.servers if busy and timing.waits_known else None
        found.keys = {
            "servers": count or (busy.peak if busy else None),
            "servers_basis": "inferred" if count else "lower_bound",
        }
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
    return (
        *timing.inferred,
        *["skills"] * ("groups" not in stated and any(each.skills for each in groups)),
        *["speeds"] * any(each.speed != 1 for each in groups),
        *(word for key, word in _WORDS.items() if found.get(key) is not None and key not in stated),
    )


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
