"""The workers of a station whose log has no starts, and the replicas that its addresses or hosts name.

A server's span begins when a worker takes the request, so a full pool shows as a ceiling on the spans under way. A
proxy's line covers the wait too, so there the workers show in the order of the ends: among c of them, no request can
end until all but c - 1 of those before it have.
"""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from ...core.arrays import Ints
from ...core.wording import counted, percent
from ...estimators.preparation.starts import Consistency, fcfs_starts
from ..detectors.replicas import WORDS, rules_of
from ..detectors.slowdown import Company
from ..waits.candidate import Doubt, Keys, Trait
from ..waits.queue import Queue, parts_of

# Judgements.
_FEWEST_MISSED = 20  # Requests that would have come while a pool was full, and none of which was seen to start.
_OVER = 0.02  # Of those, the share that loose stamps may show beyond the ceiling.
_PACED = 0.3  # The coefficient of variation of the times between requests.
_EARLY = 0.03  # One worker too few among c lets up to 1 / c of the queued end early. Allow this share of that.
_ALIKE = (0.8, 1.2)  # The service recovered for those that queued, over that of the others.
_MOST_WORKERS = 256
_RARE = 0.02  # An address with less than this share of an even load is no lasting replica.
_UNNAMED = (0.02, 0.9)  # The shares of requests without an address that cause doubt, and that leave too few.
_SURE, _SLOWER = 3, 0.2  # Standard errors, and the share by which service is longer when full.
_SAME_WAITS = 0.03  # Of the waiting.


def find(queue: Queue, *, spans: bool, most_callers: float, search: bool) -> Trait | None:
    """`queue` has each visit start on arrival. No more than `most_callers` were ever there to call it at once."""
    unnamed = float(np.mean(queue.server < 0))
    queue = queue.take(queue.server >= 0) if unnamed < _UNNAMED[1] else queue
    lines = [queue.take(own) for own in parts_of(queue.id_number) if len(queue.ids) and queue.id_number[own[0]] >= 0]
    lines = [each for each in lines if len(each) * len(lines) >= _RARE * len(queue)]
    stated = queue.stated_servers
    if not search or len(lines) < 2 or queue.states("replicas") or (stated and stated % len(lines)):
        lines = [queue]
    if spans:
        size = stated // len(lines) if stated else int(np.median([each.peak for each in lines]))
        full = _time_at_ceiling(lines, size) if size * len(lines) < most_callers else 0
        why = f"No more were ever under way, though that many were for {percent(full)} of the time."
        unseen = "Its workers were all busy at times, and the traces do not show the wait before a span starts."
        doubts: tuple[Doubt, ...] = (Doubt("low", unseen),) if full else ()
        found = bool(full)
    else:
        size = stated // len(lines) if stated else _least_that_fits(lines) if len(queue.ids) else 0
        why, doubts = "The order in which requests ended fits that, and no fewer.", ()
        found = bool(size)
    if _UNNAMED[0] < unnamed < _UNNAMED[1]:
        reason = f"{percent(unnamed)} of the requests name no upstream, yet are modelled as using one. Filter them out."
        doubts += (Doubt("low", reason),)
    if stated and len(lines) == 1:
        return Trait(doubts=doubts)
    if not stated and not (found and search and not queue.states("replicas")):
        return None
    keys: Keys = {} if stated else {"servers": size * len(lines)}
    if len(lines) == 1 or (not spans and _as_one_pool(queue, lines, size)):
        what = f"It has one pool of {counted(size * len(lines), 'worker')}. {why}"
        return None if stated else Trait("pool", what, keys, "servers=N", doubts=doubts)
    return _replicas(queue, lines, size, Trait(sentence="" if stated else f" {why}", keys=keys, doubts=doubts))


def slowing(queue: Queue) -> Iterator[Doubt]:
    """For recovered starts. An access log does not show what its backends wait for in turn, such as a database."""
    company = Company(queue, None, np.ones(len(queue)))
    slope, error = company.slope({})
    if slope > _SURE * error and (change := math.expm1(slope * (company.full - 1))) > _SLOWER:
        reason = f"Service is about {percent(change)} longer when all workers are busy, as if they share something"
        yield Doubt("low", f"{reason} that the log does not show. Traces, or --cpu, would model it.")


def _replicas(queue: Queue, lines: list[Queue], size: int, sized: Trait) -> Trait:
    ids = np.array([each.server[0] for each in lines])
    part = np.where(np.isin(queue.server, ids), np.searchsorted(ids, queue.server), -1)
    rule, *others = rules_of(queue, part, len(lines))
    keys = sized.keys | {"replicas": len(lines)} | ({} if queue.states("dispatch") else {"dispatch": rule.name})
    doubts, alternatives = sized.doubts, tuple[Keys, ...]()
    if not rule.holds or keys.get("dispatch", queue.stated.dispatch) != rule.name:
        doubts += (Doubt("low", f"Requests are not dealt to the replicas by the rule that is modelled: {rule.why}"),)
        alternatives = tuple({"dispatch": each.name} for each in others)
    what = f"It has {len(lines)} replicas of {counted(size, 'worker')}, with requests dealt {WORDS[rule.name]}"
    sentence = f"{what}: {rule.why}{sized.sentence}"
    return Trait("replicas", sentence, keys, "replicas=1", doubts=doubts, alternatives=alternatives)


def _time_at_ceiling(lines: list[Queue], size: int) -> float:
    """The share of the time with `size` under way, if that is a ceiling; otherwise 0."""
    missed = over = share = 0.0
    for line in lines:
        times = np.concatenate([line.end, line.start])
        order = np.argsort(times, kind="stable")
        under_way = np.cumsum(np.where(order < len(line), -1, 1))[:-1]
        full = np.diff(times[order])[under_way >= size].sum() / max(1, np.ptp(times))
        missed, share = missed + full * len(line), share + full / len(lines)
        over += np.count_nonzero(line.in_service > size)
    return share if missed >= _FEWEST_MISSED and over <= _OVER * missed and not _is_paced(lines) else 0.0


def _is_paced(lines: list[Queue]) -> bool:
    """Requests that come by the clock, and take about as long, have a ceiling of their own."""
    gaps = np.concatenate([np.diff(each.start) for each in lines]).astype(float)
    return bool(gaps.std() < _PACED * gaps.mean())


def _recovered(lines: list[Queue], size: int) -> Consistency:
    return reduce(add, (fcfs_starts(each.arrival, each.end, size, each.tick).consistency for each in lines))


def _least_that_fits(lines: list[Queue]) -> int:
    """0 unless many queued for them, and those then took as long to serve as the others."""

    def in_order(size: int) -> bool:
        return _recovered(lines, size).early_share <= _EARLY / (size + 1)

    most = min(_MOST_WORKERS, max(each.peak for each in lines))
    size = next(filter(in_order, range(1, most + 1)), 0)
    return size if size and _ALIKE[0] <= _recovered(lines, size).stretch <= _ALIKE[1] else 0


def _as_one_pool(queue: Queue, lines: list[Queue], size: int) -> bool:
    """Whether the ids are the workers of one queue: then nobody waited at one while another was free."""

    def waits(line: Queue, servers: int) -> Ints:
        return fcfs_starts(line.arrival, line.end, servers, line.tick).start - line.arrival

    apart = sum(float(waits(each, size).sum()) for each in lines)
    return bool(apart and abs(apart - waits(queue, size * len(lines)).sum()) <= _SAME_WAITS * apart)
