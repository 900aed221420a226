"""The cheapest server counts that meet the objectives: searched with an analyzer, settled by the best method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...core.wording import counted, duration, listed, number, percent
from ...estimators.tallies.probes import Run
from ...model.change import NO_CHANGE, Change
from ...model.objective import Objective
from ...model.offered_load import offered_loads
from ...results import lookup
from ...results.decisions import Sizing, Trust
from ...validation import checks, written_model
from ...validation.methods.method import Method
from ...validation.methods.table import candidates
from ...validation.solving import first_that_can
from ...validation.validator import Validator
from ..crossing import Margin, last_kept
from ..pools import ServerPool, server_pools
from ..settings import SizingSettings
from .hourly import NoScheduleError, hourly_schedule, with_schedules
from .problem import Problem, pools_to_size
from .search import THOROUGH, ContendedSearch, Counts

RECOMMENDED = "Recommended"
HOURLY = "Recommended, by the hour"
_ROUGHLY = 0.03  # How closely the load that a recommendation carries is found.
_NEARLY_FULL = 0.95


def no_more_losses(validator: Validator, pools: Sequence[ServerPool]) -> list[Objective]:
    """Fewer servers can shorten waits by driving jobs away. Unless an objective covers it, no more may go."""
    system, method = validator.system, validator.ranking[0]
    stated = {each.measure.field for each in system.objectives}
    if any(each.is_floor for each in system.objectives):
        return []
    guards, stations = [], [station for pool in pools for station in pool.members.values()]
    impatient = any(each.patience or (each.timeout and each.timeout.stale == "dropped") for each in stations)
    for metric, field, possible in (
        ("abandonment", "abandoned_share", impatient),
        ("rejection", "rejected_share", any(each.waiting_room is not None for each in stations)),
    ):
        if field not in stated and possible:
            runs = (validator.baseline(method), first_that_can(system, NO_CHANGE, validator.ranking, quick=True))
            today = max(getattr(each.prediction, field) or 0 for each in runs)
            guards.append(Objective(metric=metric, comparison="<=", value=f"{min(100, max(0.1, 102 * today)):.3g}%"))
    return guards


def size(
    validator: Validator, base: Change, trust: Trust, settings: SizingSettings, *, mend: bool
) -> tuple[Sizing, list[Change]]:
    """The sizing, and the scenarios that it recommends, of which the last is the answer.

    With `mend`, a system that falls short only gains servers: the cheapest fix, and not a rebuilding. Where more
    servers may hurt and no addition will do, the fix may be fewer.
    """
    system, methods = validator.system, validator.ranking
    if base.load == 1 and settings.load != 1:
        base = base.model_copy(update={"load": settings.load})
    pools = pools_to_size(system, base)
    guards = no_more_losses(validator, pools)
    system = replace(system, objectives=(*system.objectives, *guards))
    problem = Problem(system, base, pools)
    refusal = Sizing(feasible=False, load=base.load_of(None), spare=settings.spare)
    if trust.grade == "none":
        return refusal.model_copy(update={"explanation": f"Nothing is recommended. {trust.reason}"}), []
    if not pools:
        explanation = "No station that the objectives bear on has a number of servers to choose. " + (
            "Leave --servers out for those." if base.servers else "State today's with --current-servers NAME=N."
        )
        return refusal.model_copy(update={"explanation": explanation}), []

    search, mended = problem.search(methods), False
    today = {pool.name: pool.count or low * pool.step for pool, low in zip(pools, search.floor, strict=True)}
    guess = problem.counts(today)
    floor = search.floor
    if mend and not search.enough(guess):
        search.floor, mended = tuple(map(max, floor, guess)), True
    elif methods[0].runs_jobs or system.grid:
        guess = _first_guess(problem, guess)
    counts = search.cheapest(guess)
    if counts is None and mended and problem.contended:
        search.floor, search.proven, mended = floor, False, False
        counts = search.cheapest(guess)
    if counts is None:
        return refusal.model_copy(update={"explanation": _out_of_reach(problem, search.closest, methods)}), []
    servers = problem.servers(counts)
    # Today's servers need not make whole replicas, and so may lie between the counts that were searched.
    between = today != problem.servers(problem.counts(today)) and all(today[name] <= servers[name] for name in today)
    if between and not problem.outcome(problem.run(today, methods)).shortfall:
        servers = today
    # The search's quick runs had a short simulation, a part of the log, or a formula that is not exact.
    settling = written_model.confirming(system, methods) or methods
    if (settling[0].runs_jobs and not settling[0].replays_log) or (system.log and system.log.excerpted):
        if problem.outcome(whole := problem.run(servers, settling, quick=False)).shortfall:
            full = problem.search(settling, quick=False)
            if isinstance(full, ContendedSearch):  # It looks both ways, so quick runs screen what it tries.
                full.excess, search.proven = lambda counts: search.outcome(counts).shortfall, False
            if not full.enough(counts := full.raised(counts)) and problem.contended:
                explanation = _out_of_reach(problem, counts, settling, quick=False)
                return refusal.model_copy(update={"explanation": explanation}), []
            servers = problem.servers(counts)
            whole = problem.run(servers, settling, quick=False)
        if not problem.outcome(whole).shortfall:  # The guards' values come last, and are no part of the answer.
            answer = replace(whole, values=whole.values[: len(validator.system.objectives)])
            validator.confirmed.append((problem.change(servers, RECOMMENDED), answer))

    chosen = {pool.name: servers[pool.name] + math.ceil(settings.spare / pool.step) * pool.step for pool in pools}
    changes = [problem.change(chosen, RECOMMENDED)]
    best = "No cheaper addition meets the objectives." if mended else "No cheaper counts meet the objectives."
    sentences = [
        best if search.proven else f"{'Cheaper' if problem.contended else 'Slightly cheaper'} counts may exist."
    ]
    sentences += [f"So that no more jobs are lost than today, '{each.text}' was added." for each in guards]
    sentences += _remarks(problem, chosen, settings.spare, methods)
    hourly = {}
    if settings.hourly:
        try:
            hourly = hourly_schedule(problem, servers, methods)
        except NoScheduleError as reason:
            sentences.append(str(reason))
    if hourly:
        hourly = {name: {hour: n + settings.spare for hour, n in table.items()} for name, table in hourly.items()}
        steady = problem.change({name: count for name, count in chosen.items() if name not in hourly}, HOURLY)
        changes.append(with_schedules(steady, hourly))
    before, after = server_pools(system.model), changes[0].apply(system.model)
    scaled = any(pool.setup.autoscale for pool in before.values())  # Only a run tells what those cost.
    sizing = Sizing(
        feasible=True,
        load=refusal.load,
        servers=chosen,
        replicas={pool.name: after.stations[pool.first].replicas for pool in pools if pool.setup.replicas > 1},
        units={pool.name: pool.unit for pool in pools if pool.unit != "server"},
        cores={pool.name: cores for pool in pools if (cores := after.stations[pool.first].cores)},
        current={pool.name: count for pool in pools if (count := _fixed_count(before.get(pool.name, pool)))},
        spare=settings.spare,
        cost=system.cost(after),
        current_cost=system.cost(system.model, validator.baseline(methods[0]).prediction if scaled else None),
        hourly=hourly,
        headroom=carries(problem, changes[0], methods),
        explanation=" ".join(sentences),
    )
    return sizing, changes


def _fixed_count(pool: ServerPool) -> int | None:
    """An autoscaler's most is seldom there, so a fixed fleet below it need be no smaller."""
    return None if pool.setup.autoscale else pool.count


def _remarks(problem: Problem, chosen: dict[str, int], spare: int, methods: Sequence[Method]) -> Iterator[str]:
    """What a count stands for, where it is not plainly that many servers, and where it leaves no margin."""
    if spare:
        whole = any(pool.step > 1 for pool in problem.pools)
        yield f"Each count includes {spare} spare{', rounded up to whole replicas' if whole else ''}."
        if problem.contended and problem.outcome(problem.run(chosen, methods)).shortfall:
            yield "With the spares at work the objectives are missed, so keep them on standby."
    if fewer := {pool.name for pool in problem.pools if chosen[pool.name] < (pool.count or 0)}:
        busy = problem.utilizations(problem.run(chosen, methods))
        if full := [name for name in busy if name in fewer and busy[name] > _NEARLY_FULL]:
            yield (
                f"That leaves {listed(full)} over {percent(_NEARLY_FULL)} busy, which the objectives allow. For a "
                f"margin, add one such as '{full[0]} utilization < 85%'."
            )
    if scheduled := [pool.name for pool in problem.pools if pool.setup.schedule]:
        yield f"At {listed(scheduled)} the count is the peak, and every shift changes by as many."
    for pool in problem.pools:
        if pool.setup.groups:
            groups = pool.setup.resized(chosen[pool.name])["groups"]
            counts = listed([f"{group.servers:,} {name}" for name, group in groups.items()], 6)
            yield f"The groups of {pool.name} stay in proportion: {counts}."


def carries(problem: Problem, change: Change, methods: Sequence[Method]) -> float | None:
    """The load up to which the changed system meets the objectives, if they fail before it saturates."""
    system, model = problem.system, change.apply(problem.system.model)
    if (
        system.closed
        or system.passing
        or isinstance(change.load, dict)
        or any(each.capacity_unknown for each in model.stations.values())
    ):
        return None
    if not (busiest := max(offered_loads(model, system.load_levels(model))[0].values())) or busiest >= 1:
        return None

    def margin_at(load: float) -> Margin:
        run = first_that_can(system, change.model_copy(update={"load": load}), methods, quick=True)
        rooms = (Margin.of(*each).room for each in zip(system.objectives, run.values, strict=True))
        least = min((room for room in rooms if room is not None), default=None)
        return Margin(not problem.outcome(run).shortfall, least)

    top = change.load / max(busiest, 0.01)
    load = last_kept(margin_at, change.load, top, (None, 0), _ROUGHLY)
    return None if load >= (1 - _ROUGHLY) * top and margin_at(top).kept else load


def _first_guess(problem: Problem, otherwise: Counts) -> Counts:
    """What the simplest formula chooses for a steady load as high as the peak. It saves slower runs."""
    system, model = problem.system, problem.model
    scheduled = any(station.schedule or station.scheduler or station.autoscale for station in model.stations.values())
    if (
        system.closed
        or scheduled
        or any(pool.unit != "server" for pool in problem.pools)
        or problem.contended
        or len(otherwise) > THOROUGH
    ):
        return otherwise
    mean, peak = offered_loads(model, system.load_levels(model))
    factor = max(peak.values()) / max(mean.values()) if max(mean.values()) else 1
    arrivals = tuple(each.scaled(factor).model_copy(update={"profile": None}) for each in model.arrivals)
    steady = replace(system, model=model.model_copy(update={"arrivals": arrivals}), log=None, passing=False)
    if (simplest := candidates(steady)[-1]).runs_jobs:
        return otherwise
    pools = server_pools(steady.model)
    rough = Problem(steady, NO_CHANGE, [pools[pool.name] for pool in problem.pools])
    search = rough.search([simplest])
    search.budget = 0
    found = search.cheapest(rough.counts(problem.servers(otherwise)))
    return problem.counts(rough.servers(found)) if found else otherwise


def _out_of_reach(problem: Problem, closest: Counts, methods: Sequence[Method], *, quick: bool = True) -> str:
    servers = problem.servers(closest)
    run = problem.run(servers, methods, quick=quick)
    if not problem.contended:
        return misses(problem, run, "No number of servers meets", "with ample servers")
    if cause := lookup.breakdown(run.prediction):
        return f"No number of servers that was tried will do. {cause.message}"
    if stuck := lookup.overloaded(run.prediction):
        return f"No number of servers that was tried lets {listed(stuck)} keep up. Only less work, or faster, would."
    counts = listed([f"{counted(count, 'server')} at {name}" for name, count in servers.items()])
    return misses(problem, run, "No number of servers that was tried meets", f"at best, with {counts},")


def misses(problem: Problem, run: Run, opening: str, how: str) -> str:
    sentences = []
    for check in checks.checks(problem.system, run.values, by_window=True):
        if check.met:
            continue
        if check.value is None:
            sentences.append(f"'{check.objective}' cannot be sized for. {check.note}")
            continue
        value = duration(check.value) if check.unit == "seconds" else percent(check.value)
        value = number(check.value) if check.unit == "ratio" else value
        remedy = (
            " The work itself takes that long: only faster service would help." if "response" in check.metric else ""
        )
        sentences.append(f"{opening} '{check.objective}': {how} it is still {value}.{remedy}")
    return " ".join(sentences) or "A station that cannot be sized is overloaded."
