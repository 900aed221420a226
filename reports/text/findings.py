"""The sentences of the verdict: how the system does today, its objectives, its headroom and what to do."""

from collections.abc import Iterator

from queuecast.pipeline.core.wording import (
    capital,
    counted,
    factor,
    listed,
    method_name,
    number,
    percent,
    rate,
    rate_unit,
)
from queuecast.pipeline.results import lookup, notices
from queuecast.pipeline.results.changes import settings
from queuecast.pipeline.results.decisions import Point, Sizing
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Notice, Performance

from . import phrases, structure
from .phrases import called, time

_MOST = 3  # Objectives or stations named in one finding.
_WORTHWHILE = 0.02  # The least share that is worth a sentence.
_COLLAPSE = 0.8  # A load test that ends below this share of its peak has collapsed.
_PER = {"s": "a second", "min": "a minute", "h": "an hour", "day": "a day"}


def peak(stages: list[Point]) -> tuple[Point, bool]:
    """The best stage of a load test, and whether throughput collapsed after it."""
    best = max(stages, key=lambda each: each.throughput or 0)
    return best, (stages[-1].throughput or 0) < _COLLAPSE * (best.throughput or 0)


def today(result: Result) -> Iterator[str]:
    shown = lookup.today(result)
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
    elif shown.throughput:
        seconds, unit = rate_unit(shown.throughput)
        response, wait, spent = shown.response.mean, shown.wait.mean, ""
        if response:
            spent = f", in {'a predicted ' * (shown is not result.measured)}{time(response)} each on average"
            spent += f", {percent(wait / response)} of it waiting" if wait and 0.005 <= wait / response <= 1 else ""
        opening = f"With {shown.population:,.0f} users, the" if shown.population else "The"
        yield f"{opening} system completes {number(shown.throughput * seconds)} jobs {_PER[unit]}{spent}."
    for share, fate in ((shown.abandoned_share, "give up waiting"), (shown.rejected_share, "are turned away")):
        if share and share >= 0.001:
            yield f"{percent(share)} of jobs {fate}."
    outcomes = result.input.outcomes if result.input else {}
    if (failed := outcomes.get("failed", 0)) > _WORTHWHILE * sum(outcomes.values()):
        yield f"{percent(failed / sum(outcomes.values()))} of visits failed."
    elif not (result.input or shown.overloaded) and (shown.failed_share or 0) >= 0.001:
        yield f"{percent(shown.failed_share or 0)} of jobs are served after their client has timed out."
    yield from _busiest(result, shown)


def _busiest(result: Result, shown: Performance) -> Iterator[str]:
    loads = {name: each.utilization for name, each in shown.stations.items() if each.utilization}
    if not loads or lookup.overloaded(shown):
        return
    name = max(loads, key=loads.__getitem__)
    station, offered = shown.stations[name], ""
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
    first, saturation = lookup.first_limit(result), next(iter(lookup.limits(result, "saturation")), None)
    told = [first] if first and first is not saturation else []
    told += [each for each in lookup.limits(result, "peak_saturation")[:1] if (each.load or 0) < 1]
    told += [saturation] if saturation else []
    if lookup.stages(result):
        yield "Today's load is taken to be the test's last stage."
    yield from (phrases.limit_sentence(limit, lookup.zone(result)) for limit in told)
    if not lookup.trusted(result):
        yield from ["That rests on the work logged alone, not on a prediction of waits."] if told else []
        return
    if not saturation:
        yield "The load at which a station saturates is unknown."
    passed = first is not None and (first.load or 0) <= 1
    for limit in result.headroom.limits:
        if limit.load is None and limit.kind == "doubling" and not result.objectives and not passed:
            yield f"Doubling of response: {limit.note[:1].lower()}{limit.note[1:]}"


def recommendation(result: Result) -> Iterator[str]:
    if not lookup.trusted(result):
        return
    sizing = result.sizing
    if sizing and sizing.feasible:
        yield _advice(sizing, missed=any(check.met is False for check in result.baseline.objectives))
        today = result.baseline
        scaled = {lookup.pool_of(today, name) for name, each in today.stations.items() if each.mean_servers is not None}
        if fixed := [called(name) for name in sizing.servers if name in scaled and name not in sizing.autoscale]:
            yield f"That is a fixed fleet, in place of the autoscaler of {listed(fixed)}."
        yield from _effects(result, sizing)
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
    elif best and best.gain and best.gain >= _WORTHWHILE:
        cost = f", for a cost of {phrases.cost(best.cost, result.costs)}" if best.cost else ""
        where = f" at {best.station}" * (len(result.baseline.stations) > 1)
        yield f"Of the single changes tried, {phrases.lever(best)}{where} buys most:"
        yield f"it cuts the mean response by {percent(best.gain)}{cost}."
    if not result.objectives:
        yield "No objective is set, so no servers are recommended."


def _made_of(sizing: Sizing, name: str) -> str:
    if sizing.units.get(name) == "replica":
        return f" ({number(sizing.cores[name])} cores)"
    return f" ({counted(sizing.replicas[name], 'replica')})" if name in sizing.replicas else ""


def _advice(sizing: Sizing, *, missed: bool) -> str:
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
    return f"For {factor(sizing.load)} times today's load, {advice}" if sizing.load != 1 else capital(advice)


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


def warning(result: Result, notice: Notice) -> str:
    """An error of 100% says less than the two figures behind it, so a method that is far off gets those too."""
    tests = [test for test in result.backtests if test.kind == "fidelity" and test.error and test.stations]
    if notice.code != notices.METHOD_FAR_OFF.code or not tests:
        return notice.message
    test = max(tests, key=lambda each: (each.method == "qna" and (each.error or 0) > 0.5, each.error))
    pairs = [(each.measured, each.predicted, each.station) for each in test.stations]
    known = [(was, now, name) for was, now, name in pairs if was is not None and now is not None]
    if not known:
        return notice.message
    was, now, name = max(known, key=lambda each: abs(each[0] - each[1]))
    where = f" at {name}" * (len(pairs) > 1)
    method = capital(method_name(test.method))
    return f"{notice.message} {method} would put the mean {test.metric}{where} at {time(now)}; it was {time(was)}."
