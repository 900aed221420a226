"""What is to be sized, and how a choice of counts is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ...estimators.tallies.probes import Run
from ...model.chains import chains, offered_work
from ...model.change import Change, StationChange
from ...model.network import Model
from ...model.offered_load import offered_loads
from ...results import lookup
from ...validation import checks
from ...validation.methods.method import Method
from ...validation.solving import first_that_can
from ...validation.system import System
from ..pools import ServerPool, more_may_hurt, server_pools
from ..sweeps import pools_by_delay
from .search import ContendedSearch, Counts, Outcome, Search

_ANALYZER_BUDGET = 1500
_REPLAYED_VISITS = 15_000_000  # What proving a replayed answer may cost.
_FEWEST_RUNS = 20  # The least budget, however long a run takes; twice that where more servers may hurt.


@dataclass(frozen=True)
class Problem:
    """Its counts are of each pool's steps: servers, or whole replicas."""

    system: System
    base: Change  # The conditions to size for.
    pools: Sequence[ServerPool]  # Those whose servers are to be chosen.
    # The last full run, with what it was of. A search ends with the counts that are then asked for again.
    _last: list[tuple[object, Run]] = field(default_factory=list, init=False, repr=False)

    @cached_property
    def model(self) -> Model:
        return self.base.apply(self.system.model)

    @cached_property
    def contended(self) -> bool:
        return more_may_hurt(self.model)

    @cached_property
    def work(self) -> dict[str, float]:
        """Server-seconds a second. Nothing is known of a closed system's before it is solved."""
        return dict(zip(self.model.stations, offered_work(self.model).tolist(), strict=True))

    def servers(self, counts: Counts) -> dict[str, int]:
        return {pool.name: count * pool.step for pool, count in zip(self.pools, counts, strict=True)}

    def counts(self, servers: dict[str, int]) -> Counts:
        """The least that hold these servers."""
        return tuple(math.ceil(servers[pool.name] / pool.step) for pool in self.pools)

    def change(self, servers: dict[str, int], name: str | None = None) -> Change:
        change = self.base.model_copy(update={"name": name})
        for pool in (each for each in self.pools if each.name in servers):
            change = pool.resized(change, servers[pool.name])
        return change

    def run(self, servers: dict[str, int], methods: Sequence[Method], *, quick: bool = True) -> Run:
        if quick:
            return first_that_can(self.system, self.change(servers), methods, quick=True)
        if not self._last or self._last[0][0] != (servers, methods):
            self._last[:] = [((dict(servers), methods), first_that_can(self.system, self.change(servers), methods))]
        return self._last[0][1]

    def outcome(self, run: Run) -> Outcome:
        objectives, prediction = self.system.objectives, run.prediction
        misses = [checks.shortfall(objective, value) for objective, value in zip(objectives, run.values, strict=True)]
        place = {pool.name: number for number, pool in enumerate(self.pools)}
        stuck = [name for name in lookup.overloaded(prediction) if name in place]
        # Jobs from before the period are in no offered load, so only the run shows that they leave too few servers.
        stuck += [name for name, busy in self.utilizations(run).items() if busy > 1 and name not in stuck]
        missed = (each.station for each, miss in zip(objectives, misses, strict=True) if miss and each.station)
        certain = [*stuck, *(lookup.pool_of(prediction, name) for name in missed)]
        suspects = [place[name] for name in pools_by_delay(prediction) if name in place]
        return Outcome(sum(misses) + len(stuck), suspects, [place[name] for name in certain if name in place])

    def utilizations(self, run: Run) -> dict[str, float]:
        """Of the pools whose backlog would grow if they were always busy."""
        stations = run.prediction.stations
        return {pool.name: stations[pool.first].utilization or 0 for pool in self._piling_up}

    @cached_property
    def _piling_up(self) -> list[ServerPool]:
        pools = () if self.system.closed else self.pools
        return [pool for pool in pools if self._must_keep_up(pool) and not any(s.batch for s in pool.members.values())]

    def search(self, methods: Sequence[Method], *, quick: bool = True) -> Search:
        def judge(counts: Counts) -> Outcome:
            return self.outcome(self.run(self.servers(counts), methods, quick=quick))

        system = self.system
        floor, ceiling = zip(*map(self._bounds, self.pools), strict=True)
        prices = [
            max(1e-9, pool.step if (price := pool.price(system.prices)) is None else price) for pool in self.pools
        ]
        budget = _ANALYZER_BUDGET // len(self.pools)
        if methods[0].runs_jobs or system.load_levels(self.model):
            affordable = _REPLAYED_VISITS // (len(system.log.excerpt) if system.log else 10**6)
            budget = min(budget, max(_FEWEST_RUNS * (1 + self.contended), affordable))
        if self.contended:
            return ContendedSearch(judge, prices, floor, ceiling, budget, excess=self._excess)
        coupled = len(self.pools) > 1 and any(each.station for each in system.objectives)
        return Search(judge, prices, floor, ceiling, budget, coupled)

    def _bounds(self, pool: ServerPool) -> tuple[int, int]:
        """Fewer than the first cannot keep up, and the second is ample."""
        setup, work = pool.setup, self.work[pool.first]
        if pool.unit != "server":
            each = setup.free_cores / setup.replicas
            work = work / each if pool.unit == "replica" else work + setup.background
        users = sum(population.size for population in self.model.populations)
        if not self._must_keep_up(pool):
            least = 1
        elif self.contended:  # The work itself depends on the count, so this is the least that it can be.
            quickest = min(setup.slowdown, default=1) / max((each.speed for each in setup.groups.values()), default=1)
            least = math.floor(work * min(1, quickest / setup.stretch)) + 1
        else:
            least = math.floor(work / setup.stretch) + 1
        if self.contended or setup.replicas > 1:
            ample = 20 * (work + 10) + 4 * users
        else:
            ample = 200 * (work + 10) * bool(self.model.arrivals) + users
        most = min(pool.most // pool.step, math.ceil(max(ample, setup.servers or 1, pool.least) / pool.step))
        return min(math.ceil(max(least, pool.least) / pool.step), most), most

    def _must_keep_up(self, pool: ServerPool) -> bool:
        """Whether more work than its servers can do is bound to overload it."""
        losing = self.model.stations.values() if self.contended else pool.members.values()
        return not (self.system.passing or pool.setup.schedule or any(each.loses_jobs for each in losing))

    def _excess(self, counts: Counts) -> float:
        """Above 0 where these counts fail without a run, by the offered load or for want of a skill."""
        servers = self.servers(counts)
        if not all(pool.allows(servers[pool.name]) for pool in self.pools):
            return math.inf
        load = offered_loads(self.change(servers).apply(self.system.model), None)[0]
        return sum(load[pool.first] for pool in self.pools if load[pool.first] >= 1 and self._must_keep_up(pool))


def pools_to_size(system: System, base: Change, *, fleets: bool = False) -> list[ServerPool]:
    """Those that an objective bears on or that cannot keep up, unless the question itself fixes their count.

    Those that have an autoscaler are no matter of one count, and are listed only with `fleets`.
    """
    model, fixed = base.apply(system.model), base.by_station(system.model).servers
    said = base.by_station(system.model).stations
    places = (system.places(each) if each.station else [None] for each in system.objectives)
    named = _with_callees(model, {name for own in places for name in own})
    work = dict(zip(model.stations, offered_work(model).tolist(), strict=True))
    return [
        pool
        for pool in server_pools(system.model, base).values()
        if (None in named or not named.isdisjoint(pool.members) or work[pool.first] >= pool.setup.capacity)
        and not pool.setup.rates
        and (pool.count or pool.setup.servers_basis != "given")
        and (fleets if pool.setup.autoscale else pool.first not in fixed)
        and not (
            pool.unit != "server" and said.get(pool.first, StationChange()).model_fields_set & {"cores", "replicas"}
        )
        and (system.closed or work[pool.first] > 0)
    ]


def _with_callees(model: Model, stations: set[str | None]) -> set[str | None]:
    """A caller's times include those of its calls, at any depth."""
    found, names = set(stations), list(model.stations)
    for chain in chains(model) if model.has_calls else ():
        for call in chain.calls:
            if names[chain.station[call.caller]] in found:
                found.add(names[chain.station[call.step]])
    return found
