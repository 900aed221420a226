"""What to do: the servers that are recommended and what they give, or else the first thing to mend."""

from collections.abc import Iterator

from queuecast.pipeline.core.wording import capital, counted, factor, listed, number, percent
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.changes import settings
from queuecast.pipeline.results.decisions import TOLERABLE_LOSS, WORTHWHILE_GAIN, Sizing
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance

from . import phrases, structure
from .findings import peak
from .phrases import called
from .room import Room, losses

_JUST_SPEED = 0.095  # Service a tenth faster saves this much where nobody waits.


def recommendation(result: Result) -> Iterator[str]:
    if not lookup.trusted(result):
        return
    sizing = result.sizing
    if sizing and sizing.feasible:
        yield from _sized(result, sizing)
        return
    if sizing:
        yield sizing.explanation
    yield from _first_step(result)


def _sized(result: Result, sizing: Sizing) -> Iterator[str]:
    missed = any(check.met is False for check in result.baseline.objectives)
    yield _advice(sizing, phrases.in_load_unit(result, sizing.load), missed=missed)
    today = result.baseline
    scaled = {lookup.pool_of(today, name) for name, each in today.stations.items() if each.mean_servers is not None}
    if fixed := [called(name) for name in sizing.servers if name in scaled and name not in sizing.autoscale]:
        yield f"That is a fixed fleet, in place of the autoscaler of {listed(fixed)}."
    yield from _effects(result, sizing)
    if losses(result).given_way:
        yield from _unbounded_losses(result, lookup.answer(result) or today)


def _first_step(result: Result) -> Iterator[str]:
    """Where no servers are recommended."""
    best = result.headroom.levers[0] if result.headroom and result.headroom.levers else None
    if cause := phrases.breakdown(result.baseline):
        yield f"End the {cause} first."
    elif stuck := lookup.overloaded(result.baseline):
        yield f"Add capacity at {listed([called(name) for name in stuck])} first."
        if any(structure.of(result, name).slowdown for name in stuck):
            yield "Its servers slow each other down, so more of them may not be more capacity."
    elif (stages := lookup.stages(result)) and peak(stages)[1]:
        yield f"Admit no more than about {peak(stages)[0].x:,.0f} users at once, where throughput peaked."
    elif (lost := losses(result)).given_way:  # A shorter response is not what it needs.
        if not result.objectives and (remedy := list(_unbounded_losses(result, lookup.today(result)))):
            yield from remedy
            return
        yield f"Find out why {lost.words} first."
    elif best and best.gain and best.gain >= WORTHWHILE_GAIN:
        alone = len(result.baseline.stations) == 1
        if not (alone and best.kind == "speed" and best.gain < _JUST_SPEED):
            cost = f", at a cost of {phrases.cost(best.cost, result.costs)}" if best.cost else ""
            built = structure.of(result, best.station)
            what = phrases.lever(best, built.units) + ("" if alone else f" at {best.station}")
            yield f"Of the single changes tried, {what} buys most{' for its cost' if cost else ''}:"
            yield f"it cuts the mean response by {percent(best.gain)}{cost}."
            inferred = lookup.at_pool(result.baseline, best.station).servers_basis == "inferred"
            if built.scheduler and best.kind == "server" and inferred:
                yield "Its size was inferred, and a limit on a user would look the same, so check that first."
    if not result.objectives and Room(result).first and not lookup.stages(result):
        yield "To be told how many servers are needed, set an objective."


def _unbounded_losses(result: Result, shown: Performance) -> Iterator[str]:
    """Sizing stops only the losses that an objective bounds."""
    metric = "abandonment" if (shown.abandoned_share or 0) > (shown.rejected_share or 0) else "rejection"
    if lookup.lost_share(shown) >= TOLERABLE_LOSS and all(check.metric != metric for check in result.objectives):
        yield f"To be told how many servers would stop the losses, set an objective such as “{metric} < 5%”."


def _made_of(sizing: Sizing, name: str) -> str:
    if sizing.units.get(name) == "replica":
        return f" ({number(sizing.cores[name])} cores)"
    return f" ({counted(sizing.replicas[name], 'replica')})" if name in sizing.replicas else ""


def _advice(sizing: Sizing, own: str, *, missed: bool) -> str:
    """`own` is the load that it is for, in the user's unit."""

    def moved(names: list[str]) -> str:
        sources = (f"from {sizing.current[name]:,} " if name in sizing.current else "" for name in names)
        steps = [f"{called(name)} {was}to {sizing.servers[name]:,}" for name, was in zip(names, sources, strict=True)]
        for place, name in enumerate(names):
            if not place or sizing.units:
                steps[place] += f" {sizing.units.get(name, 'server')}" + "s" * (sizing.servers[name] != 1)
        split = (_made_of(sizing, name) for name in names)
        return listed([step + each for step, each in zip(steps, split, strict=True)], 4)

    gain, spare = ([name for name in names if name not in sizing.autoscale] for names in lookup.moves(sizing))
    tuned = [f"set the autoscaler of {called(at)} to {settings(keys)}" for at, keys in sizing.autoscale.items() if keys]
    if tuned:
        advice = "; ".join([*tuned, *([f"take {moved(gain + spare)}"] if gain or spare else [])]) + "."
    elif gain:
        advice = f"take {moved(gain)}." + (f" To save, take {moved(spare)}." if spare else "")
    elif spare:
        advice = f"fewer servers would do{' better' if missed else ''}: take {moved(spare)}."
    else:
        advice = "no change is needed: today's servers are predicted to meet the objectives."
    if sizing.load == 1:
        return capital(advice)
    in_unit = f" ({own})" if own else ""
    return f"For {factor(sizing.load)} times today's load{in_unit}, {advice}"


def _effects(result: Result, sizing: Sizing) -> Iterator[str]:
    now, before = sizing.cost, sizing.current_cost
    if now is not None and before and now != before:
        verb = "rises" if now > before else "falls"
        moved = f"from {number(before, 4 if result.costs else 6)} to {phrases.cost(now, result.costs)}"
        yield f"The cost {verb} by {percent(abs(now / before - 1))}, {moved}."
    if (scenario := lookup.answer(result)) and (
        any(lookup.moves(sizing)) or any(sizing.autoscale.values()) or sizing.load != 1
    ):
        figures = [
            f"{each.station or ''} {each.metric} {phrases.check_figure(each, each.value)}".strip()
            for each in scenario.objectives
            if each.value is not None
        ]
        if figures:
            met = all(each.met for each in scenario.objectives)
            yield f"That is predicted to give {listed(figures)}{', within the objectives' if met else ''}."
    slowest = result.forecast.growth_range[0] if result.forecast and result.forecast.growth_range else None
    if sizing.headroom and any(lookup.moves(sizing)):
        if (reach := number(sizing.headroom, 2)) == number(sizing.load, 2):
            yield "That leaves no room to grow."
        else:
            yield f"The objectives would then hold up to {reach} times today's load."
    elif sizing.load == 1 and slowest and slowest > 0:
        yield "It does not allow for growth."
    if phrases.breakdown(result.baseline) == "deadlock":
        yield "That only puts the deadlock off: end its cause too."
    if scenario and scenario.trust.grade in ("low", "none") and scenario.trust.grade != result.baseline.trust.grade:
        yield f"Trust in this change is {scenario.trust.grade}. {scenario.trust.reason}"
