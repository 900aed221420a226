"""How much more load the system can take, and what gives way first."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from ..core.workers import Workers
from ..estimators.tallies.probes import Run
from ..model.change import Change
from ..model.flows import elastic_stations
from ..model.offered_load import offered_loads
from ..results import lookup, notices
from ..results.decisions import TOLERABLE_LOSS, Headroom, Limit, Scenario, counted_losses
from ..results.metrics import Prediction
from ..validation.estimate import Estimate
from ..validation.grades import GRADES
from ..validation.methods.method import Method
from ..validation.solving import first_that_can
from ..validation.system import System
from ..validation.validator import Validator
from .crossing import Margin, last_kept
from .levers import levers
from .pools import server_pools
from .sweeps import by_delay, pools_by_delay

_SATURATIONS = 20
_PEAKED = 1.05
_OPEN_ALONE = "That is from the open arrivals alone, which would leave the users nothing."
_SOONER = 0.98  # A run that gives way below this share of the offered-load limit shows a limit of its own.

Verdict = bool | None  # Whether a limit is kept; None where the figures do not tell.


def saturations(system: System, knee: float | None) -> list[Limit]:
    """By the utilisation law, lowest first. Where congestion adds work, that is only an upper bound."""
    model = system.model
    elastic = dict(zip(model.stations, elastic_stations(model).tolist(), strict=True))
    limits = []
    if knee is not None:
        population = model.populations[0]
        note = f"Throughput stops growing at about {knee:,.0f} {population.name}."
        limits.append(Limit(kind="saturation", load=knee / population.size, at_most=any(elastic.values()), note=note))
    if not model.arrivals:
        return limits
    mean, peak = offered_loads(model, system.load_levels(model))
    # CPU demand may move with the load.
    others = system.log.alternatives if system.log and system.log.structure.demands else []
    means = [mean, *(offered_loads(each.model, None)[0] for each in others)]
    for pool in sorted(server_pools(model).values(), key=lambda pool: -mean[pool.first]):
        if mean[pool.first] <= 0 or pool.setup.capacity_unknown:
            continue
        at_least = pool.setup.servers_basis == "lower_bound"
        at_most = elastic[pool.first] and not at_least
        limit = Limit(
            kind="saturation", station=pool.name, load=1 / mean[pool.first], at_least=at_least, at_most=at_most
        )
        loads = [1 / each[pool.first] for each in means]
        limit = limit.model_copy(update={"range": (min(loads), max(loads))}) if others and pool.setup.cores else limit
        limits.append(limit.model_copy(update={"note": _OPEN_ALONE}) if system.closed else limit)
        if peak[pool.first] > _PEAKED * mean[pool.first]:
            limits.append(
                limit.model_copy(update={"kind": "peak_saturation", "load": 1 / peak[pool.first], "range": None})
            )
    return sorted(limits, key=_rank) if knee else limits


def headroom(
    validator: Validator,
    baseline: Scenario,
    saturated: list[Limit],
    loads: Sequence[float],
    found: Sequence[Estimate],
    workers: Workers,
) -> Headroom:
    """`found` are the estimates at `loads`; there are none where the baseline cannot be trusted."""
    system = validator.system
    brief, methods = system.brief(), validator.ranking
    by_load = sorted(baseline.stations, key=lambda name: -(baseline.stations[name].utilization or 0))
    # A batch's server is as busy with one job as with many, so being busy does not make it the bottleneck.
    by_load.sort(
        key=lambda name: bool(system.model.stations[name].batch) and name != next(iter(by_delay(baseline)), "")
    )
    busiest = [lookup.pool_of(baseline, name) for name in by_load]
    saturated = [limit.model_copy(update={"station": limit.station or busiest[0]}) for limit in saturated]
    if found and elastic_stations(system.model).any():
        saturated = _as_runs_show(_Curve(brief, methods, loads, found), saturated)
    in_order = [limit.station for limit in sorted(saturated, key=_rank) if limit.station]
    if system.closed:
        in_order += busiest
    bottlenecks = tuple(dict.fromkeys(in_order))
    limits = [limit for limit in saturated if limit.station in bottlenecks[:_SATURATIONS]]
    if not found:
        return Headroom(limits=tuple(sorted(limits, key=_rank)), bottlenecks=bottlenecks, trust=baseline.trust)

    searches: list[Callable[[_Curve], Limit]] = [
        partial(_objective_limit, number) for number in range(len(system.objectives))
    ]
    searches += [_doubling] if found[loads.index(1)].scenario.response.mean else []
    if fates := _fates(system, found):
        searches.append(partial(_losses, fates))
    limits += workers.map(partial(_search, brief, methods, loads, found), searches)
    limits.sort(key=_rank)
    first = lookup.first_of(limits, objectives=bool(system.objectives))
    # The last step short of the first limit says how far the way there can be trusted.
    reach = _rank(first) if first else math.inf
    steps = [(load, each.scenario.trust) for load, each in zip(loads, found, strict=True) if 1 < load <= reach]
    # The lower of its grade and today's stands, but "none" counts last: such a step gives no figure to rely on.
    graded, trust = min(
        [*steps[-1:], (1.0, baseline.trust)], key=lambda each: GRADES.index(each[1].grade) or len(GRADES)
    )
    tried = levers(brief, methods, found[loads.index(1)].scenario, workers)
    return Headroom(limits=tuple(limits), bottlenecks=bottlenecks, levers=tried, trust=trust, graded_load=graded)


def _rank(limit: Limit) -> float:
    return math.inf if limit.load is None else limit.load


class _Curve:
    """The steps of the load sweep, and a way to look between them."""

    def __init__(
        self, system: System, methods: Sequence[Method], loads: Sequence[float], found: Sequence[Estimate]
    ) -> None:
        self.system, self.methods, self.loads, self.found = system, methods, list(loads), found

    def bracket(self, kept: Sequence[Verdict]) -> tuple[int, int] | None:
        """The steps round the crossing nearest today; -1 stands for no load. None if no failure is in sight."""
        today = self.loads.index(1)
        if kept[today] is False:
            low = next((step for step in range(today - 1, -1, -1) if kept[step]), -1)
            return low, low + 1
        high = next((step for step in range(today, len(kept)) if not kept[step]), None)
        return None if high is None or kept[high] is None else (high - 1, high)

    def run(self, load: float) -> Run:
        return first_that_can(self.system, Change(load=load), self.methods, quick=True)

    def crossing(self, low: int, high: int, margin: Callable[[Run], Margin]) -> float:
        below, room = (self.loads[low], margin(self.found[low].run).room) if low >= 0 else (0.0, None)
        rooms = room, margin(self.found[high].run).room
        return last_kept(lambda load: margin(self.run(load)), below, self.loads[high], rooms)

    def between(self, values: Sequence[float | None], target: float, floor: bool) -> float | None:
        """Where a curve through the steps meets `target`."""
        kept = [None if value is None else (value >= target if floor else value <= target) for value in values]
        if not (steps := self.bracket(kept)):
            return None
        if steps[0] < 0:
            return 0.0
        (x0, y0), (x1, y1) = ((self.loads[step], values[step] or 0.0) for step in steps)
        if math.isinf(y1) or y0 == y1:
            return x0
        # Waits rise about exponentially from step to step.
        share = math.log(target / y0) / math.log(y1 / y0) if min(y0, y1, target) > 0 else (target - y0) / (y1 - y0)
        return x0 + share * (x1 - x0)

    def limit(
        self, values: Sequence[tuple[float, float, float] | None], target: float, floor: bool,
        margin: Callable[[float | None], Margin], value_of: Callable[[Run], float | None], blank: Limit,
    ) -> Limit:  # fmt: skip
        """`values` are each step's figure, with its best and worst case."""
        kept = [None if each is None else margin(each[0]).kept for each in values]
        if kept[self.loads.index(1)] is None:
            return blank.model_copy(update={"note": "Its figure is not known here."})
        if not (steps := self.bracket(kept)):
            reach = max(load for load, verdict in zip(self.loads, kept, strict=True) if verdict)
            why = "the most that was tried" if kept[-1] else "beyond which the log shows nothing"
            load_text = "today's load" if reach == 1 else f"{reach:.3g} times today's load"
            return blank.model_copy(update={"note": f"Not reached by {load_text}, {why}."})
        load = self.crossing(*steps, lambda run: margin(value_of(run)))
        latest, earliest = (self.between([each and each[case] for each in values], target, floor) for case in (1, 2))
        failing: Prediction = self.found[steps[1]].scenario
        station = blank.station or _to_blame(failing, blank)
        return blank.model_copy(
            update={
                "load": load,
                "range": (
                    min(load, load if earliest is None else earliest),
                    None if latest is None else max(load, latest),
                ),
                "station": station,
                "at_least": station is not None and lookup.at_pool(failing, station).servers_basis == "lower_bound",
                "note": "" if load else "It is missed even at the lightest load tried.",
            }
        )


def _as_runs_show(curve: _Curve, bounds: list[Limit]) -> list[Limit]:
    """With the load at which runs first overload, where retries or held servers bring that below its bound."""
    if not (steps := curve.bracket([not each.scenario.overloaded for each in curve.found])):
        return bounds
    failing = [curve.found[steps[1]].run.prediction]

    def keeps_up(load: float) -> Margin:
        if (prediction := curve.run(load).prediction).overloaded:
            failing.append(prediction)
        return Margin(not prediction.overloaded)

    sooner = _SOONER * min((_rank(each) for each in bounds if each.kind == "saturation"), default=math.inf)
    below, above = curve.loads[steps[0]] if steps[0] >= 0 else 0.0, curve.loads[steps[1]]
    if sooner <= below or (sooner < above and keeps_up(sooner).kept):
        return bounds
    load = last_kept(keeps_up, below, min(above, sooner))
    name, cause = next(iter(lookup.overloaded(failing[-1])), None), lookup.breakdown(failing[-1])
    note = {
        notices.DEADLOCK.code: "It deadlocks there, and given time may do so at any load.",
        notices.RETRY_STORM.code: "A retry storm sets in there, and a rare burst could start one sooner.",
    }.get(cause.code if cause else "", "Congestion adds to its work, through servers held for calls or retries.")
    limit = Limit(kind="saturation", station=name, load=load, at_most=cause is not None, note=note)
    return [limit, *(each for each in bounds if (each.kind, each.station) != (limit.kind, name))]


def _to_blame(failing: Prediction, limit: Limit) -> str | None:
    if limit.objective and limit.objective.startswith(("utilization", "utilisation")):
        return lookup.pool_of(failing, max(failing.stations, key=lambda name: failing.stations[name].utilization or 0))
    losses = {name: (each.arrival_rate or 0) * lookup.lost_share(each) for name, each in failing.stations.items()}
    if limit.kind == "losses" and any(losses.values()):
        return lookup.pool_of(failing, max(losses, key=losses.__getitem__))
    return next(iter(pools_by_delay(failing)), None)


def _search(
    system: System,
    methods: Sequence[Method],
    loads: Sequence[float],
    found: Sequence[Estimate],
    search: Callable[[_Curve], Limit],
) -> Limit:
    return search(_Curve(system, methods, loads, found))


def _objective_limit(number: int, curve: _Curve) -> Limit:
    objective = curve.system.objectives[number]
    return curve.limit(
        [each.values[number] for each in curve.found],
        objective.target,
        objective.is_floor,
        partial(Margin.of, objective),
        lambda run: run.values[number],
        Limit(kind="objective", objective=objective.text, station=objective.station),
    )


def _below(limit: float, value: float | None) -> Margin:
    return Margin.under(limit, value, value is not None and value < limit)


def _doubling(curve: _Curve) -> Limit:
    def response(prediction: Prediction) -> float | None:
        return math.inf if prediction.overloaded else prediction.response.mean

    def cases(scenario: Scenario) -> tuple[float, float, float] | None:
        if (value := response(scenario)) is None:
            return None
        low, high = scenario.response.ranges.get("mean", (value, value))
        return value, low or value, math.inf if high is None else high

    target = 2 * (curve.found[curve.loads.index(1)].scenario.response.mean or 0)
    values = [cases(each.scenario) for each in curve.found]
    return curve.limit(
        values,
        target,
        False,
        partial(_below, target),
        lambda run: response(run.prediction),
        Limit(kind="doubling"),
    )


def _fates(system: System, found: Sequence[Estimate]) -> list[str]:
    """The losses that count, and that occur at some load."""
    stations = system.model.stations.values()
    fates = counted_losses(
        {each.metric for each in system.objectives},
        cluster=any(each.scheduler for each in stations),
        timeouts=any(each.timeout for each in stations),
    )
    return [name for name in fates if any(getattr(each.scenario, name) for each in found)]


def _losses(fates: list[str], curve: _Curve) -> Limit:
    def lost(prediction: Prediction) -> float:
        return 1.0 if prediction.overloaded else sum(getattr(prediction, name) or 0 for name in fates)

    def cases(scenario: Scenario) -> tuple[float, float, float]:
        """Jobs are lost about in proportion to the wait, so that lends its range."""
        value, wait = lost(scenario), scenario.wait.mean
        low, high = scenario.wait.ranges.get("mean", (wait, wait))
        return (value, value * (low or 0) / wait, value * (high or math.inf) / wait) if wait and value else (value,) * 3

    values = [cases(each.scenario) for each in curve.found]
    blank = Limit(kind="losses")
    return curve.limit(
        values, TOLERABLE_LOSS, False, partial(_below, TOLERABLE_LOSS), lambda run: lost(run.prediction), blank
    )
