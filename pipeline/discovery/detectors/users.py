"""A closed population: users who each wait for their answer before they send the next job."""

import math

import numpy as np

from ...core.wording import percent
from ..waits.candidate import Doubt, Trait
from ..waits.queue import parts_of, standard_error
from .entries import Entries

_FEWEST = 300
_OVERLAP = 0.1  # Of the overlaps that chance would give a user's jobs, the share that may be seen.
_FEWEST_AVOIDED = 20
_STAYING = 0.8  # The users must on average be active for this share of the log. Otherwise they are sessions.
# The standard errors that raise a doubt, and those that show users: of the fall in arrivals as the system fills, and of
# the part of it that the arrivals' own pace does not account for. Judgements, tried on paced and Poisson streams.
_FALL = (3, 4.5)
_HELD_BACK = (2, 3)
_EARLIER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # The jobs, counted back, whose times give that pace.


def find(entries: Entries, *, saturated: bool) -> Trait | None:
    """At saturated servers, users who wait cannot be told by their rates from callers who give up unlogged."""
    if "users" in entries.stated.model_fields_set or entries.trace.jobs < _FEWEST:
        return None
    return _by_ids(entries) or (None if saturated else _by_rates(entries))


def most_at_once(entries: Entries) -> int:
    ended = np.sort(entries.ended - entries.tick)
    return int(np.max(np.arange(1, len(ended) + 1) - np.searchsorted(ended, entries.began, side="right")))


def _by_ids(entries: Entries) -> Trait | None:
    trace = entries.trace
    if trace.user is None or not (user := trace.user[trace.first[:-1]]).all():
        return None
    began, ended = entries.intervals.elapsed(entries.began), entries.intervals.elapsed(entries.ended)
    number = np.unique(user, return_inverse=True)[1]
    if number.max() >= trace.jobs / 5:
        return None
    overlaps = by_chance = active = 0.0
    for own in parts_of(number):
        lasted = max(1, ended[own].max() - began[own[0]])
        overlaps += np.sum(began[own[1:]] < ended[own[:-1]] - 2 * entries.tick)
        by_chance += (len(own) - 1) * -math.expm1(-(ended - began)[own].sum() / lasted)
        active += lasted / max(1, ended.max() - began[0])
    users = int(number.max()) + 1
    if by_chance < _FEWEST_AVOIDED or overlaps > _OVERLAP * by_chance or active < _STAYING * users:
        return None
    sentence = (
        f"Its jobs come from {users:,} users who wait for each answer: {overlaps:.0f} of a user's jobs overlap, where "
        f"chance would give {by_chance:.0f}."
    )
    return Trait("users", sentence, {"users": users}, "users=none")


def _by_rates(entries: Entries) -> Trait | None:
    """With N users, arrivals come in proportion to N less the number of jobs under way."""
    times = entries.intervals.elapsed(np.concatenate([entries.ended, entries.began]))
    order = np.argsort(times, kind="stable")
    arrives = order >= entries.trace.jobs
    present = np.maximum(np.cumsum(np.where(arrives, 1, -1)), 0)
    lengths = np.bincount(present[:-1], np.diff(times[order]))
    arrivals = np.bincount(present[:-1], arrives[1:], len(lengths))
    number = np.arange(len(lengths))
    most = int(present.max())

    def misfit(users: float) -> float:
        expected = lengths * (users - number)
        expected *= arrivals.sum() / expected.sum()
        return float(2 * np.sum(arrivals * np.log(np.maximum(arrivals, 1e-9) / np.maximum(expected, 1e-9))))

    sizes = np.unique(np.geomspace(most, 20 * most, 400).round()).astype(int)
    misfits = np.array([misfit(size) for size in sizes.tolist()])
    users, best, freedom = int(sizes[misfits.argmin()]), float(misfits.min()), int(np.sum(arrivals >= 5))
    gain = misfit(1e12) - best
    if gain < _FALL[0] ** 2 or best > max(freedom + 5 * math.sqrt(2 * freedom), 0.05 * gain):
        return None
    if (held_back := _held_back(entries)) < _HELD_BACK[0]:
        return None
    if gain < _FALL[1] ** 2 or held_back < _HELD_BACK[1]:
        reason = f"Arrivals seem to fall as jobs pile up, as those of about {users:,} users who wait for answers would."
        return Trait(doubts=(Doubt("low", reason),), alternatives=({"users": users},))
    likely = sizes[misfits <= best + 2.7]
    sentence = (
        f"Its jobs come from about {users:,} users who wait for each answer: arrivals fall in proportion as jobs pile "
        f"up, by {percent(1 / users)} for each."
    )
    others = tuple({"users": int(size)} for size in {likely[0], likely[-1]} - {users})
    return Trait("users", sentence, {"users": users}, "users=none", alternatives=others)


def _held_back(entries: Entries) -> float:
    """In standard errors, how surely the next job comes later when more are under way, given when the last ones came.

    Arrivals at a steady pace also fall as jobs pile up, but their own past tells that better than the number does.
    """
    began, ended = entries.intervals.elapsed(entries.began), entries.intervals.elapsed(np.sort(entries.ended))
    jobs = np.arange(_EARLIER[-1], len(began) - 1)
    present = jobs + 1 - np.searchsorted(ended, began[jobs], side="right")
    usual = max(1, int(began[-1] - began[0])) / len(began)
    past = np.column_stack([np.ones(len(jobs)), *((began[jobs] - began[jobs - back]) / usual for back in _EARLIER)])
    both = np.column_stack([present, np.diff(began)[jobs] / usual])
    terms = (both - past @ np.linalg.lstsq(past, both, rcond=None)[0]).prod(axis=1)
    return float(terms.sum()) / standard_error(terms)
