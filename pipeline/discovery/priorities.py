"""Who goes ahead of whom: among the stations of a pool, and among classes."""

import numpy as np

from ..estimators.measurements import Measurements
from .accounts import Account
from .waits import queueing
from .waits.candidate import Keys
from .waits.queue import parts_of


def stated_pool(log: Measurements, code: int) -> list[int]:
    pool = log.timings[code].facts.pool
    return [at for at, each in enumerate(log.timings) if each.facts.pool == pool] if pool else [code]


def find_priorities(log: Measurements, accounts: list[Account], keys: list[Keys]) -> tuple[dict[int, float], bool]:
    """Marks where some go ahead of others. Returns the classes' ranks, and whether logged ones are reversed."""
    trace = log.occupants
    lines = {
        code: [(trace.rows_at(code), timing.tick)]
        for code, timing in enumerate(log.timings)
        if timing.source == "logged" and "scheduler" not in keys[code]  # Backfill would pass for a priority.
    }
    members = {code: stated_pool(log, code) for code in lines}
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
                keys[code] |= {"discipline": "priority", "priority": ranks[code]}

    level = trace.per_visit(trace.job_class) if trace.priority is None else trace.priority
    owners = [code for code, own in lines.items() for _ in own]
    overtaken, ranks = queueing.ranks(trace, level, [line for own in lines.values() for line in own])
    for line in overtaken:
        for member in members[owners[line]]:
            keys[member]["discipline"] = "priority"
    if not overtaken:
        return {}, False
    if trace.priority is None:
        return {int(code): rank for code, rank in ranks.items()}, False
    return {}, bool(np.cov(list(ranks), list(ranks.values()))[0, 1] < 0)
