"""How each station is run: what the user stated, and for the rest what the log shows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.intervals import Intervals
from ..estimators.measurements import Measurements
from ..estimators.preparation.completion import Timing
from . import queueing, shifts

_STEADY = 0.97  # Where less of the waiting than this found every server busy, the servers' ids are consulted,
_UNSTEADY = 0.6  # and where less than this did, and there are none, the user is warned.
_WELL_USED = 0.4
_NOTICEABLE = 0.005
_CONSTANT = 0.9  # Staffing is constant if it stands at one count for this share of the time.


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


def infer_structure(log: Measurements) -> Structure:
    """Patience, wrap-up and priority come from the excerpt. Only shifts need another pass over the log."""
    summary, timings, excerpt, intervals, traits = log.summary, log.timings, log.excerpt, log.intervals, log.traits
    sampled, parallel = "sampled" in traits, "parallel" in traits
    keys: list[dict[str, Any]] = []
    inferred: list[list[str]] = [list(timing.inferred) for timing in timings]
    staffed: dict[int, int] = {}  # The pause beyond which a server counts as away.
    plain: dict[int, dict[str, Any]] = {}
    unsteady: list[int] = []
    contradicted: list[int] = []
    for code, timing in enumerate(timings):
        stated = timing.facts.stated()
        found: dict[str, Any] = {}
        sharp = timing.source == "logged" and not sampled and not timing.coarse
        busy = summary.occupancy.get(code)
        if timing.fitted:
            # One request's parallel calls slow each other in ways that say nothing of capacity under more requests.
            used = summary.tally.at(code).count / intervals.seconds / timing.fitted.peak_rate
            doubted = {"servers_basis": "lower_bound"} if "nested" in traits and used < _WELL_USED else {}
            keys.append(timing.fitted.station() | {"discipline": "processor_sharing"} | doubted | stated)
            inferred[code].append("rates")
            continue
        if not timing.servers_stated:
            count = busy.servers if sharp and busy and timing.waits_known else None
            found["servers"] = count or (busy.peak if sharp and busy else None)
            found["servers_basis"] = "inferred" if count else "lower_bound"
            inferred[code] += ["servers"] * bool(found["servers"])
        if sharp and busy and busy.explained < _STEADY and not parallel:
            if (gaps := shifts.gaps_of(excerpt, code, timing.tick)) and "arrival" not in timing.inferred:
                found["wrap_up"], fence = shifts.wrap_up(gaps, timing.tick)
                staffed |= {} if timing.servers_stated else {code: fence}
                plain[code] = {key: found[key] for key in ("servers", "servers_basis") if key in found}
            elif not timing.servers_stated and busy.explained < _UNSTEADY:
                unsteady.append(code)
        if (
            sharp
            and busy
            and not parallel
            and (servers := (found | stated).get("servers"))
            and not stated.get("schedule")
        ):
            contradicted += [code] * (timing.servers_stated and busy.beyond(servers))
            cell = summary.tally.at(code)
            pickup = busy.pickup(servers, cell.count / intervals.seconds) if "arrival" not in timing.inferred else 0
            # It is a delay that all visits have only if few escape it; otherwise servers were away, or few.
            if (
                pickup > _NOTICEABLE * cell.service.mean
                and cell.wait.quantile(0.1) > 0
                and pickup <= 2 * cell.wait.quantile(0.5)
            ):
                found["pickup"] = min(pickup, cell.wait.mean)
        if timing.source == "logged" and not parallel:
            found["patience"] = queueing.patience(excerpt, code)
            found["waiting_room"] = queueing.waiting_room(excerpt, code) if sharp else None
        names = {"wrap_up": "wrap-up", "patience": "patience", "waiting_room": "waiting room", "pickup": "pickup"}
        inferred[code] += [name for key, name in names.items() if found.get(key) is not None and key not in stated]
        keys.append(found | stated)

    overtime = {}
    for code, update in _shifts(log, staffed, keys).items():
        if "schedule" in update:
            overtime[code] = update.pop("overtime")
            keys[code].pop("pickup", None)
        keys[code] |= update
        inferred[code] += ["shifts"] * ("schedule" in update)

    level = excerpt.per_visit(excerpt.job_class) if excerpt.priority is None else excerpt.priority
    overtaken, ranks = queueing.ranks(excerpt, level, [timing.tick for timing in timings])
    for code in overtaken:
        if timings[code].source == "logged" and "discipline" not in keys[code]:
            keys[code]["discipline"] = "priority"
            inferred[code].append("priority")
    logged = excerpt.priority is not None
    backwards = logged and bool(overtaken) and np.cov(list(ranks), list(ranks.values()))[0, 1] < 0
    by_class = {} if logged or not overtaken else {int(code): rank for code, rank in ranks.items()}
    return Structure(
        keys, [tuple(each) for each in inferred], unsteady, contradicted, overtime, by_class, bool(backwards), plain
    )


def _shifts(log: Measurements, fences: dict[int, int], keys: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    duty: dict[int, list[tuple[np.ndarray, ...]]] = {code: [] for code in fences}
    for load in log.parts if fences else ():
        part = load()
        for code, fence in fences.items():
            if gaps := shifts.gaps_of(part.trace, code, log.timings[code].tick):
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
