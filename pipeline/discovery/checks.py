"""Checks that need no detector, so that a structure which nobody has thought of still lowers the grade."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Ints
from ..core.wording import percent
from ..results.decisions import Grade
from ..visits.trace import ABANDONED
from .accounts import Account
from .detectors.entries import Entries
from .waits.candidate import Doubt
from .waits.delays import CONVINCING
from .waits.queue import parts_of

# The shares from which a check holds the grade down to medium, and to low. Judgements, tried in the benchmark.
_UNEXPLAINED = (0.05, 0.12)
_OUT_OF_ORDER, _DISORDER = 0.1, 0.6
_BY_LENGTH = 0.25  # From a half: the share of overtakers that are the shorter job, where length sets the order.
_TRIFLE = 0.003  # Of all the time spent at a station.
# Standard errors. Where servers are nearly always busy, less will do to show that jobs stay away.
_FEEDBACK, _FEWER_WHEN_FULL = 4.5, 3
SATURATED = 0.97
_FULL = 0.9  # Utilisation.


def unexplained(account: Account) -> float:
    """The share of the waiting, unless that is a trifle beside the service."""
    queue = account.queue
    if account.best.misses.sum() <= _TRIFLE * (queue.wait + queue.service).sum():
        return 0.0
    return min(1.0, 1 - account.best.explained)


def of_waits(account: Account, by_priority: bool) -> Iterator[Doubt]:
    best, share = account.best, unexplained(account)
    if share > _UNEXPLAINED[0]:
        idle = best.misses[best.predicted < account.queue.start].sum() > best.misses.sum() / 2
        seen = "jobs wait while servers are idle" if idle else "jobs start while every server should be busy"
        if best.hidden_queue and idle:
            seen += ", and for longer the busier it is, as if they queued for something that the log does not show"
        reason = f"Job by job, {percent(share)} of the waiting is unexplained: {seen}."
        yield Doubt("low" if share > _UNEXPLAINED[1] else "medium", reason)
    if best.wrap_up and not account.queue.states("wrap_up") and best.strictly < 1 - _UNEXPLAINED[0]:
        grade: Grade = "medium" if len(account.queue.ids) or best.strictly >= CONVINCING else "low"
        yield Doubt(grade, "A wrap-up time of varying length was inferred, which other causes can mimic.")
    if (bypass := account.queue.bypassing / (account.queue.bypassing + len(account.queue))) > _UNEXPLAINED[0]:
        yield Doubt(
            "low" if bypass > _UNEXPLAINED[1] else "medium",
            f"{percent(bypass)} of the visits take no time and no server, but are predicted to wait. Filter them out.",
        )
    if best.candidate.kind == "scheduler":  # The order is a part of what it explains.
        return
    queue, overtaker = account.queue, _overtakers(account, by_priority)
    overtaken = overtaker >= 0
    lost, waited = queue.wait[overtaken].sum(), queue.wait.sum()
    if lost > max(_OUT_OF_ORDER * waited, _TRIFLE * (waited + queue.service.sum())):
        # An order that ignores the jobs' lengths leaves the mean wait as it is, and changes only the percentiles.
        shorter = np.mean(queue.service[overtaker[overtaken]] < queue.service[overtaken])
        by_length = abs(shorter - 0.5) > _BY_LENGTH
        rule = f"{'shorter' if shorter > 0.5 else 'longer'} jobs go first" if by_length else "the rule is not known"
        reason = f"{percent(lost / waited)} of the waiting is that of jobs which later ones overtook; {rule}."
        yield Doubt("low" if by_length or lost > _DISORDER * waited else "medium", reason)


def _overtakers(account: Account, by_priority: bool) -> Ints:
    """For each visit that waited, one of its rank that came later and started sooner; otherwise -1."""
    queue, candidate = account.queue, account.best.candidate
    line = np.zeros(len(queue), np.int64) if candidate.part is None else candidate.part
    labels = [line, queue.kind if by_priority or candidate.kind == "skills" else line]
    if by_priority and queue.trace.priority is not None:
        labels.append(np.unique(queue.trace.priority[queue.rows], return_inverse=True)[1])
    slack = 2 * queue.tick + 2 * account.best.pickup_spread
    overtaker = np.full(len(queue), -1)
    for own in parts_of(np.ravel_multi_index([each + 1 for each in labels], [each.max() + 2 for each in labels])):
        if line[own[0]] >= 0:
            earlier = np.searchsorted(queue.start[own], queue.start[own] - slack)
            arrival = queue.arrival[own]
            latest = np.maximum.accumulate(np.where(arrival == np.maximum.accumulate(arrival), own, -1))[earlier - 1]
            overtaker[own] = np.where((earlier > 0) & (queue.arrival[latest] > arrival + slack), latest, -1)
    return np.where(queue.waited, overtaker, -1)


def of_arrivals(entries: Entries, utilization: float, *, closed: bool, retried: bool) -> Iterator[Doubt]:
    """`utilization` is that of the busiest station."""
    if closed:
        return
    if entries.feedback > _FEEDBACK and not retried:
        yield Doubt("low", "More jobs come after congestion, as retries would, and that is not modelled.")
    complete = not np.any(entries.trace.outcome >= ABANDONED)
    if complete and utilization >= _FULL and entries.feedback < -_FEWER_WHEN_FULL:
        yield Doubt(
            "none",
            f"The servers are busy {percent(utilization)} of the time, yet the waits do not grow and nobody is logged "
            "as lost. The log seems to hold only those who stayed, so it cannot tell how much demand there is.",
        )
    elif entries.feedback < -_FEEDBACK:
        yield Doubt("low", "Fewer jobs come after congestion, as if some gave up unlogged or waited for others.")
