"""Autoscalers: controllers that order servers and let them go, by the jobs that wait or by a target utilisation.

A pool's `servers` are those that are ready. An autoscaler wakes only for decisions at which something can change.
"""

import math
from typing import Any

from ...core.arrays import Ints
from ...core.compiled import inlined, part
from ...core.units import NS
from ...visits.trace import NEVER

# Kubernetes' defaults: the tolerance round the target, and the servers that may be added where doubling gives fewer.
_TOLERANCE, _STEP_UP = 0.1, 4
_ROUNDING = 1e-9


@inlined
def _idle(scaler: Any, place: int) -> Any:
    return scaler.times + (scaler.first_idle + place) % (scaler.most + 1)


@inlined
def _starting(scaler: Any, place: int) -> Any:
    return scaler.times + scaler.most + 1 + (scaler.first_starting + place) % (scaler.most + 1)


@part
def meter(scaler: Any, pool: Any, now: int) -> None:
    """Before any change of the servers or of those that are busy. One that is to go is paid for until its job ends."""
    if scaler.metered != NEVER:
        passed = float(now - scaler.metered)
        scaler.unpaid += passed * (max(pool.servers, pool.busy) + scaler.starting - scaler.least)
        scaler.used += passed * pool.busy
    scaler.metered = now


@part
def charge(scaler: Any, pool: Any, step: Any, now: int) -> None:
    """Servers' time is put down to the steps that come and go, so that it is added up wherever they are."""
    meter(scaler, pool, now)
    step.paid += scaler.unpaid / NS
    scaler.unpaid = 0


@part
def occupy(scaler: Any, pool: Any, now: int) -> None:
    """Before one more is busy."""
    meter(scaler, pool, now)
    if not scaler.last_used and not scaler.target:
        scaler.first_idle += 1


@part
def vacate(scaler: Any, times: Ints, pool: Any, now: int) -> None:
    """Before one fewer is busy."""
    if scaler.single_use:
        pool.servers -= 1
    elif not scaler.target:
        times[_idle(scaler, pool.servers - pool.busy)] = now


@part
def bring_in(scaler: Any, times: Ints, pool: Any, now: int) -> None:
    """The servers that have started up."""
    meter(scaler, pool, now)
    while scaler.starting and times[_starting(scaler, 0)] <= now:
        if not scaler.target:
            times[_idle(scaler, pool.servers - pool.busy)] = now
        pool.servers += 1
        scaler.first_starting += 1
        scaler.starting -= 1


@part
def next_decision(scaler: Any, time: int) -> Any:
    """The first at or after this time that is still to be made."""
    if not scaler.period:
        return time
    time = max(time, scaler.decided + 1)
    return time + (scaler.offset - time) % scaler.period


@part
def _order(scaler: Any, times: Ints, count: int, now: int) -> None:
    for _ in range(count):
        times[_starting(scaler, scaler.starting)] = now + scaler.startup
        scaler.starting += 1


@inlined
def _can_spare(scaler: Any, pool: Any) -> Any:
    return pool.servers - pool.busy > scaler.reserve and pool.servers > scaler.least


@part
def _by_queue(scaler: Any, times: Ints, pool: Any, now: int) -> Any:
    """A server for the jobs that wait, less those on their way: KEDA's "accurate" strategy, with a reserve."""
    while _can_spare(scaler, pool) and times[_idle(scaler, 0)] + scaler.idle <= now:
        pool.servers -= 1
        scaler.first_idle += 1
    needed = pool.busy + math.ceil(pool.waiting / scaler.jobs_per_server - _ROUNDING) + scaler.reserve
    _order(scaler, times, min(max(needed, scaler.least), scaler.most) - pool.servers - scaler.starting, now)
    return times[_idle(scaler, 0)] + scaler.idle if _can_spare(scaler, pool) else NEVER


@part
def _by_utilization(scaler: Any, times: Ints, pool: Any, now: int) -> Any:
    """Kubernetes' horizontal pod autoscaler. Servers that are starting count as unused in a decision to grow."""
    current = pool.servers + scaler.starting
    needed = scaler.used / scaler.period / scaler.target + scaler.reserve
    wanted = current
    if needed > (1 + _TOLERANCE) * current + _ROUNDING or needed < (1 - _TOLERANCE) * pool.servers - _ROUNDING:
        wanted = min(math.ceil(needed - _ROUNDING), max(2 * current, current + _STEP_UP))
    wanted = min(max(wanted, scaler.least), scaler.most)
    times[scaler.times + wanted] = now
    _order(scaler, times, wanted - current, now)
    while current > wanted and times[scaler.times + current] + scaler.idle <= now:
        current -= 1
        if scaler.starting:
            scaler.starting -= 1
        else:
            pool.servers -= 1
    at_rest = not scaler.used and not pool.busy and current == wanted
    return NEVER if at_rest else now


@part
def decide(scaler: Any, times: Ints, pool: Any, now: int) -> Any:
    """Make the decision that is due, if one is. Returns when the autoscaler must wake, if no job wakes it before."""
    again = now
    if next_decision(scaler, now) == now:
        again = _by_utilization(scaler, times, pool, now) if scaler.target else _by_queue(scaler, times, pool, now)
        scaler.decided, scaler.used = now, 0
    again = NEVER if again == NEVER else next_decision(scaler, again)
    return min(again, times[_starting(scaler, 0)]) if scaler.starting else again
