"""The sentences of the verdict: how the system does today, its objectives, its headroom and what to do."""

from collections.abc import Iterator

from queuecast.pipeline.core.wording import (
    capital,
    counted,
    factor,
    listed,
    number,
    percent,
    rate,
    rate_unit,
)
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.changes import settings
from queuecast.pipeline.results.decisions import TOLERABLE_LOSS, Point, Sizing
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance

from . import phrases, structure
from .phrases import called, time
from .room import Room, losses

_MOST = 3  # Objectives or stations named in one finding.
_WORTHWHILE = 0.02  # The least share that is worth a sentence.
_FURTHER = 1.5  # The load at which to say what growth would cost a system that loses jobs.
_JUST_SPEED = 0.095  # Service a tenth faster saves this much where nobody waits.
_UNEVEN = 0.85  # A pool that saturates when less busy than this does so in one of its groups.
_COLLAPSE = 0.8  # A load test that ends below this share of its peak has collapsed.
_PER = {"s": "a second", "min": "a minute", "h": "an hour", "day": "a day"}


def peak(stages: list[Point]) -> tuple[Point, bool]:
    """The best stage of a load test, and whether throughput collapsed after it."""
    best = max(stages, key=lambda each: each.throughput or 0)
    return best, (stages[-1].throughput or 0) < _COLLAPSE * (best.throughput or 0)


def today(result: Result) -> Iterator[str]:
    shown, lost = lookup.today(result), losses(result)
    if lookup.too_little_data(result):  # No rate or utilisation can be told from it.
        yield from [f"The jobs in the log took {time(mean)} on average."] if (mean := shown.response.mean) else []
        return
    yield from [f"{lost.words}."] * lost.many
    if shown is result.baseline or lookup.breakdown(result.baseline):
        yield from phrases.overloads(result.baseline, _MOST)
    else:
        for name in lookup.overloaded(shown)[:_MOST]:
            source = result.baseline if name in lookup.overloaded(result.baseline) else shown
            yield phrases.overload(name, lookup.at_pool(source, name))
    if stages := lookup.stages(result):
        best, last = peak(stages)[0], stages[-1]
        for opening, stage in {"The test peaked at": best, "It ended at": last}.items():
            taking = f", and a mean response of {time(stage.response)}" if stage.response else ""
            yield f"{opening} {rate(stage.throughput or 0, best.throughput)} with {stage.x:,.0f} users{taking}."
            if best is last:
                break
        yield from ["Those rates count the jobs that failed."] * (lost.many and bool(shown.failed_share))
    elif shown.throughput:
        seconds, unit = rate_unit(shown.throughput)
        response, wait, spent = shown.response.mean, shown.wait.mean, ""
        if response:
            spent = f", in {'a predicted ' * (shown is not result.measured)}{time(response)} each on average"
            spent += f", {percent(wait / response)} of it waiting" if wait and 0.005 <= wait / response <= 1 else ""
        opening = f"With {shown.population:,.0f} users, the" if shown.population else "The"
        verb = "handles" if lost.many else "completes"
        yield f"{opening} system {verb} {number(shown.throughput * seconds)} jobs {_PER[unit]}{spent}."
    if result.load_unit:
        yield f"Today's load is {phrases.in_load_unit(result, 1)}."
    yield from [f"{lost.words}."] * bool(lost.words and not lost.many)
    yield from _busiest(result, shown)


def _busiest(result: Result, shown: Performance) -> Iterator[str]:
    loads = {name: each.utilization for name, each in shown.stations.items() if each.utilization}
    if not loads or lookup.overloaded(shown):
        return
    name = max(loads, key=loads.__getitem__)
    station, offered = shown.stations[name], ""
    saturations = lookup.limits(result, "saturation")
    if result.headroom and not saturations and station.servers_basis in ("inferred", "schedule"):
        return  # Its servers are too doubtful to saturate, and so to be any share busy.
    who = f"The busiest station, {name}," if len(shown.stations) > 1 else called(name, opening=True)
    if station.pool:
        who = (
            f"The pool {station.pool}"
            if len(loads) == len(shown.pools[station.pool].shares)
            else f"The busiest pool, {station.pool},"
        )
    if (most := station.peak_utilization) and most > 1.05 * loads[name]:
        offered = f" overall, and is offered {percent(most)} of its capacity at the peak"
    yield f"{who} is {'at most ' * (station.servers_basis == 'lower_bound')}{percent(loads[name])} busy{offered}."
    own = next((each.load for each in saturations if each.station == lookup.pool_of(shown, name)), None)
    if own and own * loads[name] < _UNEVEN and structure.of(result, name).groups:
        yield f"Not every server takes every job, and the busiest group is {percent(1 / own)} busy."
    if station.cpu and station.cpu.demand:
        cores = f"{number(station.cpu.cores)} core{'s' * (station.cpu.cores != 1)}"
        use = percent(station.cpu.utilization or 0)
        yield f"A request takes {time(station.cpu.demand)} of CPU, which keeps its {cores} {use} in use."
    if station.pool and len(shares := shown.pools[station.pool].shares) > 1:
        largest = max(shares, key=lambda each: shares[each] or 0)
        yield f"The largest share of its work, {percent(shares[largest] or 0)}, is for {largest}."
    if structure.of(result, name).batch_size:
        yield "It works in batches, which fill as the load grows, so being busy does not mean that it is saturated."


def objectives(result: Result) -> Iterator[str]:
    checks = sorted(result.objectives, key=lambda check: list(phrases.OUTCOMES).index(check.met))
    yield from map(phrases.check_sentence, checks[:_MOST])
    if rest := checks[_MOST:]:
        yield f"Met among the other {len(rest)}: {sum(bool(check.met) for check in rest)}."


def headroom(result: Result) -> Iterator[str]:
    if not result.headroom:
        return
    room, lost = Room(result), losses(result)
    if unseen := room.unseen:
        yield f"Nobody queued for a server, so the log does not show how many {called(unseen.station)} has."
        return
    told = [room.first] if room.first and room.first != room.saturation else []
    told += [each for each in lookup.limits(result, "peak_saturation")[:1] if (each.load or 0) < 1]
    if saturation := room.saturation:  # Behind another limit, its dates are left to the table.
        told.append(saturation if saturation == room.first else saturation.model_copy(update={"dates": None}))
    # Once jobs are being lost, a limit further on is no headroom.
    told = [each for each in told if not lost.given_way or (each.load or 0) <= 1]
    if told and lookup.stages(result):
        yield "Today's load is taken to be the test's last stage."
    if told and room.grown != 1:
        yield f"Today's load is the log's mean, and the latest load is {factor(room.grown)} times that."
    ranged = next((each for each in told if phrases.load_range(each.range)), None)
    yield from (room.sentence(each, naming_the_range=each is ranged) for each in told)
    if not lookup.trusted(result):
        yield from ["That rests on the work logged alone, not on a prediction of waits."] if told else []
    elif lost.given_way:
        yield from _further_losses(result) if told else ["There is none while jobs are being lost."]
    elif not room.saturation:
        yield "The load at which a station saturates is unknown."


def _further_losses(result: Result) -> Iterator[str]:
    points = next((each.points for each in result.sweeps if each.axis == "load" and each.today), ())
    if further := [each for each in points if each.x > 1 and each.lost_share]:
        point = min(further, key=lambda each: abs(each.x - _FURTHER))
        yield f"At {factor(point.x)} times today's load, {percent(point.lost_share or 0)} would be lost."


def recommendation(result: Result) -> Iterator[str]:
    if not lookup.trusted(result):
        return
    sizing = result.sizing
    if sizing and sizing.feasible:
        missed = any(check.met is False for check in result.baseline.objectives)
        yield _advice(sizing, phrases.in_load_unit(result, sizing.load), missed=missed)
        today = result.baseline
        scaled = {lookup.pool_of(today, name) for name, each in today.stations.items() if each.mean_servers is not None}
        if fixed := [called(name) for name in sizing.servers if name in scaled and name not in sizing.autoscale]:
            yield f"That is a fixed fleet, in place of the autoscaler of {listed(fixed)}."
        yield from _effects(result, sizing)
        if losses(result).given_way:
            yield from _unbounded_losses(result, lookup.answer(result) or today)
        return
    if sizing:
        yield sizing.explanation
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
    elif best and best.gain and best.gain >= _WORTHWHILE:
        alone = len(result.baseline.stations) == 1
        if not (alone and best.kind == "speed" and best.gain < _JUST_SPEED):
            cost = f", at a cost of {phrases.cost(best.cost, result.costs)}" if best.cost else ""
            what = phrases.lever(best) + f" at {best.station}" * (not alone)
            yield f"Of the single changes tried, {what} buys most{' for its cost' * bool(cost)}:"
            yield f"it cuts the mean response by {percent(best.gain)}{cost}."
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
        advice = f"fewer servers would do{' better' * missed}: take {moved(spare)}."
    else:
        advice = "no change is needed: today's servers are predicted to meet the objectives."
    return (
        f"For {factor(sizing.load)} times today's load{f' ({own})' * bool(own)}, {advice}"
        if sizing.load != 1
        else capital(advice)
    )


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
            yield f"That is predicted to give {listed(figures)}{', within the objectives' * met}."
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
