"""A queue at each replica, and the rule by which jobs are dealt to them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled
from ...core.wording import counted, percent
from ..waits import scoring
from ..waits.candidate import Candidate, Doubt
from ..waits.queue import Queue, parts_of, standard_error
from .lines import lines_of
from .one_pool import servers_found

_FOLLOWED = 0.93  # A rule is taken to hold if it accounts for this share of the choices. A judgement, as are the next.
_EXACT = 0.985  # Where the lines themselves are in doubt, since one pool would nearly follow the rule too.
_BLIND = 0.1  # Random choices find the least busy replica no more than this share of the way from chance to always.
_EVEN = 0.08  # And give no replica this much more or less than its share, beyond chance.
_SKEWED, _SURE = 0.03, 3  # Nor do they meet queues this much longer or shorter than average, by so many errors.
_RUN, _LEVEL = 100, 0.3  # Over so many jobs each, turns keep the counts within this share of what chance moves one.
_MOST_REPLICAS = 64  # That are looked for without ids.
_CHOICES_SEEN = 40_000
WORDS = {"round_robin": "in turn", "random": "at random", "least_connections": "to the least busy"}


@dataclass(frozen=True)
class _Rule:
    name: str
    holds: bool
    why: str
    exact: bool = True
    flaw: str = ""  # Why it would not give the logged waits, though it is the nearest.


def propose(queue: Queue) -> Iterator[Candidate]:
    stated = queue.stated.replicas if queue.states("replicas") else None
    for lines in lines_of(queue):
        count = len(lines.servers)
        if stated in (None, count) and (lines.slots is not None or len(set(lines.servers)) == 1):
            size = _size(queue, count, max(lines.servers))
            slots = None if lines.slots is None else np.full(count, size)
            yield from _candidates(queue, lines.part, count, size, named=True, slots=slots)
    if queue.ids_serve_one and len(queue.ids) > 1:
        if stated in (None, len(queue.ids)):
            yield from _candidates(queue, queue.id_number, len(queue.ids), _size(queue, len(queue.ids), 1), named=False)
        return
    # Jobs that are dealt in turn tell their replica by their place in the order of arrival.
    place = np.empty(len(queue), np.int64)
    place[np.argsort(queue.arrival, kind="stable")] = np.arange(len(queue))
    total = queue.stated_servers or int(queue.in_service.max())
    sample = queue.take(np.arange(min(len(queue), _CHOICES_SEEN // 8)))

    def size_of(count: int) -> int:
        """By the visits that waited, since two that came in one tick may each be taken for the other."""
        parts = [sample.take(own) for own in parts_of(place[: len(sample)] % count)]
        seen = np.concatenate([each.in_service[each.waited] for each in parts])
        return _size(queue, count, int(np.bincount(seen).argmax()) if len(seen) else parts[0].peak)

    def missed(count: int) -> float:
        part = place[: len(sample)] % count
        free = scoring.free_in_parts(sample, part, [size_of(count)] * count)
        return float(scoring.misses(sample, scoring.predicted_starts(sample, sample.arrival, free, part)).sum())

    counts = [n for n in range(2, min(total + 3, _MOST_REPLICAS + 1)) if not queue.stated_servers or total % n == 0]
    if best := stated or min(counts, key=missed, default=0):
        yield from _candidates(queue, place % best, best, size_of(best), named=False)
    if 1 < total <= _MOST_REPLICAS and stated in (None, total):
        order = np.argsort(place)
        part = np.empty(len(queue), np.int64)
        part[order] = _chained(queue.waited[order], queue.start[order], queue.end[order], total)
        yield from _candidates(queue, part, total, 1, named=False)


def _size(queue: Queue, count: int, seen: int) -> int:
    return math.ceil(queue.stated_servers / count) if queue.stated_servers else seen


def _candidates(
    queue: Queue, part: Ints, count: int, size: int, *, named: bool, slots: Ints | None = None
) -> Iterator[Candidate]:
    """Lines that were only pieced together count for nothing unless a known rule accounts for them."""
    rules = rules_of(queue, part, count)
    rule = rules[0]
    if queue.states("dispatch") or (queue.states("replicas") and not rule.holds):
        rule = next(each for each in rules if each.name == queue.stated.dispatch)
    if not named and not (rule.holds and rule.exact):
        return
    doubts, others = [], []
    if not rule.holds:
        stated = "The dispatch rule that was stated is not what the log shows"
        unknown = "Jobs are dealt to the replicas by no rule that is known here"
        doubts.append(Doubt("low", f"{stated if queue.states('dispatch') else unknown}: {rule.why}"))
        others = [{"dispatch": each.name} for each in rules if each is not rule]
    elif rule.flaw:
        doubts.append(Doubt("low", rule.flaw))
    free = scoring.free_in_parts(queue, part, [size] * count)
    yield Candidate(
        "replicas",
        f"{count} replicas of {counted(size, 'server')}, with jobs dealt {WORDS[rule.name]}",
        servers_found(queue, count * size, free) | {"replicas": count, "dispatch": rule.name},
        free,
        part=part,
        slots=slots,
        why=rule.why[0].upper() + rule.why[1:] if named else "",
        doubts=tuple(doubts),
        alternatives=tuple(others),
    )


def rules_of(queue: Queue, part: Ints, count: int) -> list[_Rule]:
    """The likeliest first."""
    order = np.argsort(queue.arrival, kind="stable")
    order = order[part[order] >= 0][:_CHOICES_SEEN]
    chosen, arrival, end = part[order], queue.arrival[order], queue.end[order]
    following = np.bincount(chosen[:-1] * count + chosen[1:], minlength=count * count).reshape(count, count)
    np.fill_diagonal(following, 0)
    in_turn = following.max(axis=1).sum() / max(1, len(chosen) - 1)

    present = np.zeros((count, len(chosen)), np.int32)
    for own in parts_of(chosen):
        gone = np.searchsorted(np.sort(end[own]), arrival, side="right")
        present[chosen[own[0]]] = np.searchsorted(own, np.arange(len(chosen))) - gone
    least = present <= present.min(axis=0)
    found, by_chance = least[chosen, np.arange(len(chosen))].mean(), least.mean()
    sighted = (found - by_chance) / max(1 - by_chance, 1e-9)
    shares = np.bincount(chosen, minlength=count) * count / len(chosen)
    even = np.abs(shares - 1).max() <= _EVEN + 4 * math.sqrt(count / len(chosen))
    blind = abs(sighted) <= _BLIND and even and in_turn < 0.5 + 0.5 / count
    noise = 0.01 + 3 * math.sqrt(by_chance / max(1 - by_chance, 1e-9) / len(chosen))
    least_busy = f"{percent(found)} of the jobs joined the least busy, where chance would give {percent(by_chance)}."
    turns = _Rule("round_robin", in_turn >= _FOLLOWED, f"{percent(in_turn)} of the jobs went to the next in turn.")
    if not turns.holds and _stay_level(chosen, count):
        turns = _Rule("round_robin", True, "their counts of jobs stay level, as no other rule keeps them.", exact=False)
    rules = [
        (max(in_turn, _FOLLOWED) if turns.holds else 0, turns),
        (sighted, _Rule("least_connections", sighted >= _FOLLOWED, least_busy, sighted >= _EXACT)),
        (
            0.5,
            _Rule(
                "random",
                bool(blind),
                least_busy if even else "some get far more jobs than others.",
                abs(sighted) <= noise,
                _skew(present[chosen, np.arange(len(chosen))], present.mean(axis=0)),
            ),
        ),
    ]
    return [rule for _, rule in sorted(rules, key=lambda each: -each[0])]


def _skew(met: Ints, average: Floats) -> str:
    """A blind choice meets the average queue. This shows a hot replica even where no id tells the lines apart."""
    excess = float(np.sum(met - average))
    if abs(excess) <= max(_SKEWED * average.sum(), _SURE * standard_error(met - average)):
        return ""
    how = f"{percent(abs(excess) / average.sum())} {'longer' if excess > 0 else 'shorter'}"
    return f"Jobs meet queues {how} than if they were dealt evenly at random, which is what is modelled."


def _stay_level(chosen: Ints, count: int) -> bool:
    """Tied stamps, or a dispatcher of several processes, blur the turns, but the counts still never drift apart."""
    runs = np.array_split(chosen, max(1, len(chosen) // (_RUN * count)))
    spread = np.median([np.ptp(np.bincount(run, minlength=count)) for run in runs])
    return bool(spread <= _LEVEL * math.sqrt(len(runs[0]) / count))


@compiled
def _chained(waited: Bools, start: Ints, end: Ints, count: int) -> Ints:
    """Each visit's line, in order of arrival, where a line has one server. One that waited follows the end nearest its
    start; any other joins the line that has been empty longest."""
    last_end = np.full(count, scoring.ALWAYS)
    part = np.empty(len(start), np.int64)
    for row in range(len(start)):
        chosen = 0
        for line in range(1, count):
            nearer = abs(last_end[line] - start[row]) < abs(last_end[chosen] - start[row])
            if nearer if waited[row] else last_end[line] < last_end[chosen]:
                chosen = line
        part[row], last_end[chosen] = chosen, end[row]
    return part
