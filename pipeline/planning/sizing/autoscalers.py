"""The cheapest settings of an autoscaler that meet the objectives, and cost against wait over all that were tried.

What can be chosen is the least, the most, the idle time, and the reserve or else the target. The start-up delay and
the period are taken as facts.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from ...core.wording import listed
from ...estimators.tallies.probes import Run
from ...model.change import NO_CHANGE, Change, StationChange
from ...model.setup import MAX_NAMED_SERVERS, Autoscale, overlaid
from ...results import lookup
from ...results.decisions import Setting, Sizing, TradeOff, Trust
from ...validation.methods.method import Method
from ...validation.solving import first_that_can
from ...validation.validator import Validator
from ..pools import ServerPool, server_pools
from ..settings import SizingSettings
from .counts import RECOMMENDED, carries, misses, no_more_losses, size
from .problem import Problem, pools_to_size

Keys = dict[str, Any]
_IDLE = (60.0, 300.0, 1800.0)  # Seconds.
_TARGETS = tuple(each / 20 for each in range(19, 1, -1))
_WORTH = 0.005  # The share of the cost that a change must save. A judgement.
_AMPLE = 8  # Times today's most, or the load.
_SURVEYED = 3  # Autoscalers, where there is no objective.


def _with_keys(base: Change, pool: ServerPool, keys: Keys) -> Change:
    if not keys:
        return base
    said = base.stations.get(pool.name, StationChange())
    own = said.model_copy(update={"autoscale": overlaid(said.autoscale, Autoscale(**keys))})
    return base.model_copy(update={"stations": base.stations | {pool.name: own}})


@dataclass
class _Tuning:
    """One autoscaler's settings, under the problem's conditions."""

    problem: Problem
    pool: ServerPool
    methods: Sequence[Method]
    fixed: frozenset[str] = frozenset()  # The keys that the question itself gives.
    runs: dict[tuple[tuple[str, Any], ...], Run] = field(default_factory=dict)

    @property
    def today(self) -> Autoscale:
        assert self.pool.setup.autoscale
        return self.pool.setup.autoscale

    def differing(self, keys: Keys) -> Keys:
        return {key: keys[key] for key in sorted(keys.keys() - self.fixed) if keys[key] != getattr(self.today, key)}

    def run(self, keys: Keys) -> Run:
        if (known := tuple(self.differing(keys).items())) not in self.runs:
            change = _with_keys(self.problem.base, self.pool, dict(known))
            self.runs[known] = first_that_can(self.problem.system, change, self.methods, quick=True)
        return self.runs[known]

    def meets(self, keys: Keys) -> bool:
        return not self.problem.outcome(self.run(keys)).shortfall

    def servers(self, keys: Keys) -> float:
        mean = self.run(keys).prediction.stations[self.pool.first].mean_servers
        return math.inf if mean is None else mean

    @property
    def ample(self) -> Keys:
        """Servers enough, and always there."""
        most = self.today.max or 1
        if "max" not in self.fixed:
            most = min(_AMPLE * max(most, math.ceil(self.problem.work[self.pool.first])), MAX_NAMED_SERVERS)
        return {"max": most, "min": most, "reserve": most if "min" in self.fixed else self.today.reserve}

    def _margins(self, most: int) -> list[Keys]:
        """From the leanest up."""
        if self.today.target:
            return [{"target": each} for each in _TARGETS]
        return [{"reserve": each} for each in range(most + 1)]

    def _idle_times(self) -> list[float]:
        return [self.today.idle] if self.today.single_use else sorted({self.today.idle, *_IDLE})

    def cheapest(self) -> Keys | None:
        """Today's, unless others save something. The most is raised only if it must be, and never lowered."""
        most, lowest = self.today.max or 1, int(bool(self.today.target))
        while not self.meets(full := {key: min(count, most) for key, count in self.ample.items()}):
            if most >= self.ample["max"]:
                return None
            most = min(most + max(1, most // 2), self.ample["max"])
        usual = min(most, max(lowest, math.floor(self.problem.work[self.pool.first])))
        margins, found = self._margins(most), [full]
        for idle in self._idle_times():
            keys: Keys = {"max": most, "idle": idle}
            for least in sorted({lowest, usual}):
                found.append(_first([keys | {"min": least} | each for each in margins], self.meets))
            for margin in [{}] if self.today.target else [margins[0], margins[1]]:
                found.append(_first([keys | margin | {"min": each} for each in range(lowest, most + 1)], self.meets))
        best = self.differing(min(filter(self.meets, found), key=self.servers))
        return {} if self.meets({}) and self.servers(best) > (1 - _WORTH) * self.servers({}) else best

    def survey(self) -> None:
        margins = self._margins(8)
        chosen = margins[1::4] if self.today.target else [margins[each] for each in (0, 1, 2, 4, 8)]
        for idle, margin in product(self._idle_times(), chosen):
            self.run({"idle": idle} | margin)

    def trade_off(self) -> TradeOff:
        system = self.problem.system

        def setting(keys: Keys) -> Setting:
            prediction = self.run(keys).prediction
            at, change = lookup.at_pool(prediction, self.pool.name), _with_keys(self.problem.base, self.pool, keys)
            return Setting(
                keys=keys,
                mean_servers=self.servers(keys),
                cost=system.cost(change.apply(system.model), prediction),
                wait=at.wait.mean,
                p95_wait=at.wait.p95,
                met=self.meets(keys) if system.objectives else None,
            )

        others = sorted((dict(known) for known in self.runs if known), key=self.servers)
        return TradeOff(name=self.pool.name, settings=tuple(map(setting, [{}, *others])))


def _first(steps: list[Keys], meets: Callable[[Keys], bool]) -> Keys:
    """Of steps that do better and better, the first that will do, or else the last. Early ones are tried first."""
    low, high = -1, 0
    while high < len(steps) - 1 and not meets(steps[high]):
        low, high = high, min(2 * high + 1, len(steps) - 1)
    while high - low > 1 and meets(steps[high]):
        middle = (low + high) // 2
        low, high = (low, middle) if meets(steps[middle]) else (middle, high)
    return steps[high]


def trade_offs(validator: Validator) -> Iterator[TradeOff]:
    """Where there is no objective to search for."""
    problem = Problem(validator.system, NO_CHANGE, ())
    for pool in [each for each in server_pools(problem.model).values() if each.setup.autoscale][:_SURVEYED]:
        tuning = _Tuning(problem, pool, validator.ranking)
        tuning.survey()
        yield tuning.trade_off()


def size_fleets(
    validator: Validator, base: Change, trust: Trust, settings: SizingSettings, *, mend: bool
) -> tuple[Sizing, list[Change], list[TradeOff]]:
    """Pools of a fixed size are sized first, beside ample fleets. Then each fleet in turn is made as lean as can be."""
    system, methods = validator.system, validator.ranking
    if base.load == 1 and settings.load != 1:
        base = base.model_copy(update={"load": settings.load})
    given = base.by_station(system.model)
    pools = pools_to_size(system, base, fleets=True)
    if not (fleets := [each for each in pools if each.setup.autoscale]) or trust.grade == "none":
        return *size(validator, base, trust, settings, mend=mend), []
    guarded = replace(system, objectives=(*system.objectives, *no_more_losses(validator, pools)))

    def tuning(pool: ServerPool, change: Change) -> _Tuning:
        said = given.stations.get(pool.first, StationChange())
        fixed = {*(said.autoscale.model_fields_set if said.autoscale else ())}
        fixed |= {"max"} if pool.first in given.servers or "servers" in said.model_fields_set else set()
        return _Tuning(Problem(guarded, change, ()), pool, methods, frozenset(fixed))

    def with_ample(change: Change, others: Sequence[ServerPool]) -> Change:
        for own in (tuning(each, base) for each in others):
            change = _with_keys(change, own.pool, own.differing(own.ample))
        return change

    sizing, change = Sizing(feasible=True, load=base.load_of(None), spare=settings.spare), base
    if len(fleets) < len(pools):
        steady = settings.model_copy(update={"hourly": False})
        sizing, changes = size(validator, with_ample(base, fleets), trust, steady, mend=mend)
        if not sizing.feasible:
            return sizing, [], []
        fixed = {name: each for name, each in changes[0].stations.items() if all(name != own.name for own in fleets)}
        change = changes[0].model_copy(update={"stations": base.stations | fixed})

    chosen, tried = {}, []
    for place, pool in enumerate(fleets):
        own = tuning(pool, with_ample(change, fleets[place + 1 :]))
        if (keys := own.cheapest()) is None:
            why = misses(own.problem, own.run(own.ample), "No settings meet", "with ample servers always there")
            return Sizing(feasible=False, load=sizing.load, explanation=why), [], [own.trade_off()]
        if settings.spare:
            keys["reserve"] = keys.get("reserve", own.today.reserve) + settings.spare
        chosen[pool.name], change = keys, _with_keys(change, pool, keys)
        tried.append(own.trade_off())
    change = change.model_copy(update={"name": RECOMMENDED})
    before, after = server_pools(system.model), server_pools(system.model, change)
    sentence = f"Of the settings tried at {listed(list(chosen))}, none that meets the objectives is cheaper."
    if settings.spare:
        sentence += f" The reserve then has {settings.spare} spare."
    if Problem(system, change, ()).outcome(whole := first_that_can(system, change, methods)).shortfall:
        sentence += " They were chosen on a short run, and a full one misses. Tighten the objective a little."
    validator.confirmed.append((change, whole))
    current = {name: before[name].setup.servers for name in chosen if name in before and before[name].setup.servers}
    update = {
        "servers": sizing.servers | {name: after[name].setup.servers for name in chosen},
        "current": sizing.current | current,
        "autoscale": chosen,
        "cost": system.cost(change.apply(system.model), whole.prediction),
        "current_cost": system.cost(system.model, validator.baseline(methods[0]).prediction),
        "headroom": carries(Problem(guarded, base, ()), change, methods),
        "explanation": f"{sentence} {sizing.explanation}".strip(),
    }
    return sizing.model_copy(update=update), [change], tried
