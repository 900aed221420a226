"""The sentences of the verdict: how the system does today, its objectives and its headroom."""

from collections.abc import Iterator

from queuecast.pipeline.core.wording import factor, number, percent, rate, rate_unit
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Point
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance

from . import phrases, structure
from .phrases import called, time
from .room import Room, losses

_MOST = 3  # Objectives or stations named in one finding.
_FURTHER = 1.5  # The load at which to say what growth would cost a system that loses jobs.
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
        if mean := shown.response.mean:
            yield f"The jobs in the log took {time(mean)} on average."
        return
    if lost.many:
        yield f"{lost.words}."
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
        if lost.many and shown.failed_share:
            yield "Those rates count the jobs that failed."
    elif shown.throughput:
        seconds, unit = rate_unit(shown.throughput)
        response, wait, spent = shown.response.mean, shown.wait.mean, ""
        if response:
            hedge = "" if shown is result.measured else "a predicted "
            spent = f", in {hedge}{time(response)} each on average"
            spent += f", {percent(wait / response)} of it waiting" if wait and 0.005 <= wait / response <= 1 else ""
        opening = f"With {shown.population:,.0f} users, the" if shown.population else "The"
        verb = "handles" if lost.many else "completes"
        yield f"{opening} system {verb} {number(shown.throughput * seconds)} jobs {_PER[unit]}{spent}."
    if result.load_unit:
        yield f"Today's load is {phrases.in_load_unit(result, 1)}."
    if lost.words and not lost.many:
        yield f"{lost.words}."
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
    hedge = "at most " if station.servers_basis == "lower_bound" else ""
    yield f"{who} is {hedge}{percent(loads[name])} busy{offered}."
    if "shifts" in station.inferred:
        yield "That rests on shifts inferred from the log, so state the real ones before you hire."
    own = next((each.load for each in saturations if each.station == lookup.pool_of(shown, name)), None)
    if own and own * loads[name] < _UNEVEN and structure.of(result, name).groups:
        yield f"Not every server takes every job, and the busiest group is {percent(1 / own)} busy."
    if station.cpu and station.cpu.demand:
        cores = phrases.cores(station.cpu.cores)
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
        if told:
            yield "That rests on the work logged alone, not on a prediction of waits."
    elif lost.given_way and told:
        yield from _further_losses(result)
    elif lost.given_way:
        yield "There is none while jobs are being lost."
    elif room.blurred:
        yield "Waits may grow long before that: the log's clock is too coarse to tell."
    elif not room.saturation:
        yield "The load at which a station saturates is unknown."


def _further_losses(result: Result) -> Iterator[str]:
    points = next((each.points for each in result.sweeps if each.axis == "load" and each.today), ())
    if further := [each for each in points if each.x > 1 and each.lost_share]:
        point = min(further, key=lambda each: abs(each.x - _FURTHER))
        yield f"At {factor(point.x)} times today's load, {percent(point.lost_share or 0)} would be lost."
