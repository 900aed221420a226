"""Single changes, and what each buys."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from ..core.workers import Workers
from ..model.change import Change
from ..model.station import Station
from ..results import lookup
from ..results.decisions import WORTHWHILE_GAIN, Lever
from ..results.metrics import Prediction
from ..validation.methods.method import Method
from ..validation.solving import first_that_can
from ..validation.system import System
from .pools import server_pools
from .sweeps import by_delay

_LEVERS = 4
_FASTER = 1.1


def levers(system: System, methods: Sequence[Method], today: Prediction, workers: Workers) -> tuple[Lever, ...]:
    def spent(name: str) -> tuple[bool, float]:
        each = today.stations[name]
        return each.overloaded, (each.visits_per_job or 0) * (each.response.mean or 0)

    names = dict.fromkeys([*by_delay(today)[:_LEVERS], *sorted(by_delay(today), key=spent, reverse=True)[:2]])
    tries: list[tuple[str, Literal["server", "speed", "replica", "fewer", "core"], Change, float | None]] = []
    pools, counts = server_pools(system.model), {}
    for pool in (pools[name] for name in dict.fromkeys(lookup.pool_of(today, name) for name in names)):
        servers, price, split = pool.setup.servers or 0, pool.price(system.prices), pool.setup.replicas > 1
        counts[pool.name] = count = _usual_width(pool.setup)
        if pool.has_count and pool.allows(servers + count * pool.step):
            more = Change(servers={pool.name: f"+{count * pool.step}"})
            cost = None if pool.setup.autoscale or price is None else count * price
            tries.append((pool.name, "replica" if split else "server", more, cost))
        if pool.unit != "server":
            tries.append((pool.name, pool.unit, pool.resized(Change(), (pool.count or 0) + 1), price))
        if pool.has_count and pool.setup.slows_down and not split and pool.allows(servers - 1):
            tries.append((pool.name, "fewer", Change(servers={pool.name: "-1"}), None))
    tries += [(name, "speed", Change(speed={name: _FASTER}), None) for name in names]
    runs = workers.map(partial(first_that_can, system, methods=methods, quick=True), [each[2] for each in tries])
    found = []
    for (name, kind, _, cost), run in zip(tries, runs, strict=True):
        before, after = today.response.mean, run.prediction.response.mean
        if after is not None:
            gain = 1 - after / before if before else None
            count = counts[name] if kind == "server" else 1
            found.append(Lever(station=name, kind=kind, count=count, response=after, gain=gain, cost=cost))
    return tuple(sorted(found, key=_worth))


def _usual_width(station: Station) -> int:
    """In a cluster, the width that asks for most servers in all. Fewer than that would hardly fit another job."""
    return max(station.widths or {1: 1}, key=lambda width: width * station.widths.get(width, 1))


def _worth(lever: Lever) -> tuple[bool, float]:
    """Those with a price come first, by what they save for it."""
    if lever.cost and lever.gain and lever.gain >= WORTHWHILE_GAIN:
        return False, -lever.gain / lever.cost
    return True, lever.response or 0
