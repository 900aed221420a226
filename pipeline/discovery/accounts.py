"""The account of each queue: the simplest structure that explains as much of its waiting as any does."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats
from ..core.wording import capital, listed, percent
from ..estimators.measurements import Measurements
from ..model.facts import StationFacts
from ..model.setup import Group
from ..visits.trace import ABANDONED
from .detectors import recent_load, shared_pool, slowdown, speeds
from .detectors.table import DETECTORS, SCHEDULER, Detector
from .fleets import clusters
from .fleets.signs import Signs
from .settings import DiscoverySettings
from .waits import scoring
from .waits.candidate import Doubt, Keys, Trait
from .waits.delays import CONVINCING, WORTH, Scored, with_delays
from .waits.queue import Queue

_SIMPLER = 0.03  # The share of the waiting that a structure must add to a simpler one's. A judgement, as are the next.
_FEWEST_WAITS = 15  # From which a structure can be told by the waits alone.
_FEWEST_VISITS = 30
_CLOSE = 0.97  # An account that explains this much is not looked beyond, where there are no ids to show more.


@dataclass(frozen=True)
class Account:
    best: Scored
    rivals: tuple[Scored, ...]  # The best of each other kind, best first.
    detector: Detector
    traits: tuple[Trait, ...] = ()
    work: Floats | None = None  # Of each visit, with slowdown and speeds undone.
    doubts: tuple[Doubt, ...] = ()
    pool: str | None = None  # Its name, if it was found and not stated.
    apart: float | None = None  # What its stations explain, each by itself.

    @property
    def queue(self) -> Queue:
        return self.best.queue

    @property
    def convinces(self) -> bool:
        return self.best.explained >= CONVINCING

    @property
    def keys(self) -> Keys:
        keys = self.best.keys | ({"pool": self.pool} if self.pool else {})
        for trait in self.traits:
            keys |= trait.keys
        return keys


def can_score(log: Measurements, code: int) -> bool:
    """Whether the log shows who waited and who was in service at each moment."""
    timing = log.timings[code]
    blurred = timing.coarse or timing.releases or log.traits & {"sampled", "parallel", "closed"}
    if timing.facts.scheduler:
        return False
    served = np.count_nonzero(log.excerpt.outcome[log.excerpt.rows_at(code)] < ABANDONED)
    return bool(timing.source == "logged" and timing.waits_known and not blurred and served >= _FEWEST_VISITS)


def queue_of(log: Measurements, stations: tuple[int, ...]) -> Queue:
    """What is stated of the servers of any of these stations is taken for all of them."""
    said = {key: value for code in reversed(stations) for key, value in log.timings[code].facts.written().items()}
    tick = max(log.timings[code].tick for code in stations)
    stated = StationFacts.model_construct(**said)
    return Queue.of(log.occupants, log.excerpt_intervals, stations, stated, tick, log.zone, log.unseen_reach)


def queues_of(log: Measurements, chosen: Callable[[Measurements, int], bool] = can_score) -> list[Queue]:
    """One for each stated pool and each other station, as far as they can be scored."""
    members: dict[str, list[int]] = {}
    for code, (name, timing) in enumerate(zip(log.names.stations, log.timings, strict=True)):
        members.setdefault(timing.facts.pool or name, []).append(code)
    scored = (codes for codes in members.values() if all(chosen(log, code) for code in codes))
    return [queue_of(log, tuple(codes)) for codes in scored]


def accounts_of(log: Measurements, settings: DiscoverySettings) -> tuple[list[Account], list[list[str]]]:
    """Also the stations that seem to share a pool, but were kept apart for being given different servers."""
    search, kept_apart = settings.search, []
    accounts = {queue.stations: _account(queue, search) for queue in queues_of(log)}
    single = {codes[0]: each.queue for codes, each in accounts.items() if not each.queue.states("pool")}
    groups = shared_pool.groups_of(single) if search and len(single) > 1 else []
    # Stations that nothing else explains may be of one pool, whose pauses hide the handing over of servers.
    grouped = {code for codes, _ in groups for code in codes}
    left = tuple(code for code in single if code not in grouped and not accounts[code,].convinces)
    if search and len(left) > 1:
        groups.append((left, False))
    for codes, same_ids in groups:
        apart, together = [accounts[code,] for code in codes], _account(queue_of(log, codes), search)
        waited = [scoring.waiting(each.queue) for each in apart]
        alone = float(np.average([each.best.strictly for each in apart], weights=waited)) if any(waited) else 1.0
        lead = together.best.strictly - alone
        evident = same_ids and together.queue.ids_serve_one and (lead >= -_SIMPLER or together.best.explained >= _CLOSE)
        certain = evident and all(len(each.queue.ids) == len(together.queue.ids) for each in apart)
        if not certain and not (together.convinces and (evident or lead > _SIMPLER)):
            accounts[codes[:1]] = replace(
                apart[0], rivals=(together.best, *apart[0].rivals) if same_ids else apart[0].rivals
            )
            continue
        names = together.queue.names
        if not _can_share([each.queue.stated for each in apart]) or any(set(names) >= pair for pair in settings.apart):
            kept_apart.append(names)
            doubt = Doubt("low", f"{listed(names)} seem to share their servers, but were given different numbers.")
            accounts |= {each.queue.stations: replace(each, doubts=(*each.doubts, doubt)) for each in apart}
            continue
        accounts = {own: each for own, each in accounts.items() if own[0] not in codes}
        accounts[codes] = replace(together, pool=shared_pool.name_for(names), apart=alone)
    return [_with_traits(accounts[codes], search) for codes in sorted(accounts)], kept_apart


def cluster_accounts(log: Measurements, settings: DiscoverySettings) -> list[Account]:
    """Of the queues whose jobs hold several servers. Their visits need not be the excerpt's."""
    queues = (each for each in queues_of(log, clusters.is_cluster) if settings.search or each.stated.scheduler)
    found = (clusters.scored(log, queue) for queue in queues)
    return [Account(best, tuple(rivals), SCHEDULER) for best, *rivals in found]


def _can_share(stated: list[StationFacts]) -> bool:
    said = [each.written() for each in stated]
    keys = (
        "servers",
        "schedule",
        "replicas",
        "groups",
        "discipline",
        "waiting_room",
        "slowdown",
        "contention",
        "cores",
    )
    return all(one[key] == other[key] for key in keys for one in said for other in said if key in one and key in other)


def _account(queue: Queue, search: bool) -> Account:
    plain, *others = DETECTORS
    best = _best(queue, plain)
    assert best
    account = Account(best, (), plain)
    if stated := next((each for each in others if each.is_stated(queue.stated)), None):
        return _as_stated(account, stated)
    if not search or (best.strictly >= _CLOSE and not len(queue.ids) and not Signs(queue).ids):
        return account
    tried = [best]
    for detector in (each for each in others if not queue.states(each.key)):
        if not (scored := _best(queue, detector)):
            continue
        tried.append(scored)
        lead = scored.strictly - account.best.strictly
        leads = _least_lead(scored, account.best) if detector.lasting else lead
        by_waits = lead > _SIMPLER and leads > detector.lead and queue.waited.sum() >= _FEWEST_WAITS
        # Lines by no known rule, for which every rule is an alternative, fit too easily.
        if scored.candidate.kind == "replicas" and scored.candidate.alternatives:
            by_waits = by_waits and not account.convinces and scored.strictly >= _CLOSE
        least = detector.least if scored.candidate.evident else CONVINCING
        lag = detector.lag if account.detector is plain else WORTH
        if scored.explained >= least and (by_waits or (scored.candidate.evident and lead > -lag)):
            account = Account(scored, (), detector)
            if "autoscale" in scored.keys and scored.candidate.evident:  # The rest are about servers that last.
                break
    rivals = sorted((each for each in tried if each is not account.best), key=lambda each: -each.strictly)
    unruled = account.detector is plain and not queue.states("servers", "autoscale") and Signs(queue).ids
    doubts = (Doubt("medium", "Its servers come and go, by a rule that was not found."),) if unruled else ()
    return replace(account, rivals=tuple(rivals), doubts=doubts)


def _least_lead(scored: Scored, other: Scored) -> float:
    """In any third of the log that has waits. Servers that were away for a while give a lead only there."""
    queue = scored.queue
    gained = scoring.misses(queue, other.predicted) - scoring.misses(queue, scored.predicted)
    thirds = (own for own in np.array_split(np.arange(len(queue)), 3) if queue.waited[own].sum() >= _FEWEST_WAITS / 3)
    return min((float(gained[own].sum() / queue.wait[own].sum()) for own in thirds), default=0.0)


def _best(queue: Queue, detector: Detector) -> Scored | None:
    """The first of its candidates, unless a later one explains more."""
    best = None
    for candidate in detector.propose(queue):
        if not best or best.strictly < 1 - WORTH / 10:
            scored = with_delays(queue, candidate)
            best = scored if not best or scored.strictly > best.strictly + detector.margin else best
    return best


def _as_stated(plain: Account, detector: Detector) -> Account:
    """What is stated is used whatever it explains, and the log is heard too."""
    queue, pool = plain.queue, plain.best
    scored = _best(queue, detector)
    telling = queue.waited.sum() >= _FEWEST_WAITS
    doubts = []
    if telling and pool.strictly >= _CLOSE and (not scored or scored.strictly < pool.strictly - 2 * _SIMPLER):
        reason = f"{capital(pool.candidate.what)} explains {percent(pool.explained)} of its waiting"
        doubts.append(Doubt("low", f"The log contradicts the {detector.key} stated. {reason}."))
    if scored and detector.key == "groups" and _skills(scored.keys["groups"]) != _skills(queue.stated.groups):
        doubts.append(Doubt("low", f"The log contradicts the skills stated. It shows {scored.candidate.what}."))
    if scored:
        return Account(scored, (pool,), detector, doubts=tuple(doubts))
    # Nothing is known of when each visit could have started, so each is taken to have started when it could.
    what = f"the {detector.key} given"
    unchecked = replace(pool.candidate, kind="unchecked", what=what, free=queue.start, part=np.full(len(queue), -1))
    if detector.key == "replicas":
        replicas = queue.stated.replicas
        unchecked.keys["servers"] = -(-unchecked.keys["servers"] // replicas) * replicas
    doubts.append(Doubt("medium", f"The log has no ids by which to check {what}."))
    return Account(Scored(queue, unchecked), (pool,), detector, doubts=tuple(doubts[:1]))


def _skills(groups: dict[str, Group]) -> dict[str, int]:
    """How many servers have each skill that some group lists."""
    skills = {skill for each in groups.values() for skill in each.skills}
    return {skill: sum(g.servers for g in groups.values() if skill in g.skills or not g.skills) for skill in skills}


def _with_traits(account: Account, search: bool) -> Account:
    """Speeds come before slowdown: at a busy pool more jobs go to the fast servers, which would hide it."""
    queue, candidate = account.queue, account.best.candidate
    if "autoscale" in candidate.keys:  # Its servers are too short-lived to differ in speed.
        return account
    speed = _speeds(queue, queue.stated.groups)
    unequal = speeds.find(queue, candidate, speed) if account.convinces else None
    if unequal and search and not queue.states("groups"):
        speed = _speeds(queue, unequal.keys["groups"])
    elif unequal:
        unequal = Trait(doubts=(Doubt("low", "Its servers differ in speed, in ways not stated."),))
    replicas = candidate.part if candidate.kind == "replicas" else None
    if candidate.kind == "unchecked" or ("schedule" in candidate.keys and not account.convinces):
        return replace(account, work=queue.service * speed)
    slowing, work = slowdown.find(slowdown.Company(queue, replicas, speed), candidate)
    if slowing and slowing.keys and not search:
        slowing = Trait(doubts=(Doubt("low", "Service slows down in company, which is not modelled."),))
    warming = None if "batch" in candidate.keys else recent_load.find(queue, work)
    return replace(account, traits=tuple(filter(None, (unequal, slowing, warming))), work=work)


def _speeds(queue: Queue, groups: dict[str, Group]) -> Floats:
    of_id = {name: group.speed for group in groups.values() for name in group.ids}
    speed = [of_id.get(name) or groups.get(name.rpartition("-")[0], Group()).speed for name in queue.id_names]
    return np.array([*speed, 1.0])[np.minimum(queue.id_number, len(speed))]
