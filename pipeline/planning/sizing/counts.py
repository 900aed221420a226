"""The cheapest server counts that meet the objectives: searched with an analyzer, settled by the best method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...core.wording import duration, listed, percent
from ...estimators.tallies.probes import Run
from ...model.chains import offered_work
from ...model.change import NO_CHANGE, Change
from ...model.network import Model
from ...model.objective import Objective
from ...model.offered_load import offered_loads
from ...model.setup import MAX_SERVERS
from ...results.decisions import Sizing, Trust
from ...validation import checks
from ...validation.methods.method import Method
from ...validation.methods.table import candidates
from ...validation.solving import first_that_can
from ...validation.system import System
from ...validation.validator import Validator
from ..settings import SizingSettings
from ..sweeps import by_delay, server_count
from .hourly import hourly_schedule, with_schedules
from .search import THOROUGH, Counts, Outcome, Search, last_kept

RECOMMENDED = "Recommended"
HOURLY = "Recommended, by the hour"
_ANALYZER_BUDGET = 1500
_REPLAYED_VISITS = 15_000_000  # What proving a replayed answer may cost.


@dataclass(frozen=True)
class _Problem:
    system: System
    base: Change  # The conditions to size for.
    names: list[str]  # The stations whose servers are to be chosen.

    @cached_property
    def model(self) -> Model:
        return self.base.apply(self.system.model)

    @cached_property
    def work(self) -> dict[str, float]:
        """Server-seconds a second. Nothing is known of a closed system's before it is solved."""
        return dict(zip(self.model.stations, offered_work(self.model).tolist(), strict=True))

    def change(self, counts: Counts, name: str | None = None) -> Change:
        servers = {each: server_count(self.system, each, count) for each, count in zip(self.names, counts, strict=True)}
        return self.base.model_copy(update={"servers": self.base.servers | servers, "name": name})

    def outcome(self, run: Run) -> Outcome:
        objectives = self.system.objectives
        misses = [checks.shortfall(objective, value) for objective, value in zip(objectives, run.values, strict=True)]
        stuck = [name for name in self.names if run.prediction.stations[name].overloaded]
        certain = [*stuck, *(each.station for each, miss in zip(objectives, misses, strict=True) if miss)]
        place = {name: number for number, name in enumerate(self.names)}
        suspects = [place[name] for name in by_delay(run.prediction) if name in place]
        return Outcome(sum(misses) + len(stuck), suspects, [place[name] for name in certain if name in place])

    def search(self, methods: Sequence[Method], *, quick: bool = True) -> Search:
        def judge(counts: Counts) -> Outcome:
            return self.outcome(first_that_can(self.system, self.change(counts), methods, quick=quick))

        floor, ceiling, prices = [], [], []
        users = sum(population.size for population in self.model.populations)
        for name in self.names:
            station = self.model.stations[name]
            loses = station.loses_jobs
            floor.append(1 if loses or station.schedule or self.system.passing else math.floor(self.work[name]) + 1)
            ample = 200 * (self.work[name] + 10) if self.model.arrivals else users
            ceiling.append(min(MAX_SERVERS, max(math.ceil(ample), station.servers or 1)))
            prices.append(max(1e-9, self.system.prices.get(name, 1.0)))
        budget = _ANALYZER_BUDGET // len(self.names)
        if methods[0].runs_jobs or self.system.load_levels(self.model):
            budget = min(
                budget, max(20, _REPLAYED_VISITS // (len(self.system.log.excerpt) if self.system.log else 10**6))
            )
        coupled = len(self.names) > 1 and any(each.station for each in self.system.objectives)
        return Search(judge, prices, tuple(floor), tuple(ceiling), budget, coupled)


def _stations_to_size(system: System, base: Change) -> list[str]:
    """Those that an objective bears on or that cannot keep up, unless the question itself fixes their count."""
    model, named = base.apply(system.model), {objective.station for objective in system.objectives}
    return [
        name
        for (name, station), work in zip(model.stations.items(), offered_work(model), strict=True)
        if (None in named or name in named or work >= station.capacity)
        and not station.rates
        and (station.servers or station.servers_basis != "given")
        and name not in base.servers
        and (system.closed or work > 0)
    ]


def _no_more_losses(validator: Validator, names: Sequence[str]) -> list[Objective]:
    """Fewer servers can shorten waits by driving jobs away. Unless an objective covers it, no more may go."""
    system, method = validator.system, validator.ranking[0]
    stated = {each.measure.field for each in system.objectives}
    if any(each.is_floor for each in system.objectives):
        return []
    guards = []
    for metric, field, key in (
        ("abandonment", "abandoned_share", "patience"),
        ("rejection", "rejected_share", "waiting_room"),
    ):
        if field not in stated and any(getattr(system.model.stations[name], key) is not None for name in names):
            runs = (validator.baseline(method), first_that_can(system, NO_CHANGE, validator.ranking, quick=True))
            today = max(getattr(each.prediction, field) or 0 for each in runs)
            guards.append(Objective(metric=metric, comparison="<=", value=f"{min(100, max(0.1, 102 * today)):.3g}%"))
    return guards


def size(
    validator: Validator, base: Change, trust: Trust, settings: SizingSettings, *, mend: bool
) -> tuple[Sizing, list[Change]]:
    """The sizing, and the scenarios that it recommends, of which the last is the answer.

    With `mend`, a system that falls short only gains servers: the cheapest fix, and not a rebuilding.
    """
    system, methods = validator.system, validator.ranking
    if base.load == 1 and settings.load != 1:
        base = base.model_copy(update={"load": settings.load})
    names = _stations_to_size(system, base)
    guards = _no_more_losses(validator, names)
    system = replace(system, objectives=(*system.objectives, *guards))
    problem = _Problem(system, base, names)
    refusal = Sizing(feasible=False, load=base.load_of(None), spare=settings.spare)
    if trust.grade == "none":
        return refusal.model_copy(update={"explanation": f"Nothing is recommended. {trust.reason}"}), []
    if not problem.names:
        explanation = "No station that the objectives bear on has a number of servers to choose. " + (
            "Leave --servers out for those." if base.servers else "State today's with --current-servers NAME=N."
        )
        return refusal.model_copy(update={"explanation": explanation}), []

    search, mended = problem.search(methods), False
    guess = tuple(
        problem.model.stations[name].servers or low for name, low in zip(problem.names, search.floor, strict=True)
    )
    if mend and not search.enough(guess):
        search.floor, mended = tuple(map(max, search.floor, guess)), True
    elif methods[0].runs_jobs or system.grid:
        guess = _first_guess(problem, guess)
    counts = search.cheapest(guess)
    if counts is None:
        ample = first_that_can(system, problem.change(search.ceiling), methods, quick=True)
        return refusal.model_copy(update={"explanation": _out_of_reach(system, ample)}), []
    # The search's quick runs had a short simulation, or a part of the log.
    if (methods[0].runs_jobs and not methods[0].replays_log) or (system.log and system.log.excerpted):
        if problem.outcome(whole := first_that_can(system, problem.change(counts), methods)).shortfall:
            counts = problem.search(methods, quick=False).raised(counts)
        elif not guards:
            validator.confirmed.append((problem.change(counts, RECOMMENDED), whole))
    hourly = hourly_schedule(system, base, problem.names, methods) if settings.hourly else {}

    chosen = tuple(count + settings.spare for count in counts)
    changes = [problem.change(chosen, RECOMMENDED)]
    best = "No cheaper addition meets the objectives." if mended else "No cheaper counts meet the objectives."
    sentences = [best if search.proven else "Slightly cheaper counts may exist."]
    sentences += [f"So that no more jobs are lost than today, '{each.text}' was added." for each in guards]
    if settings.spare:
        sentences.append(f"Each count includes {settings.spare} spare.")
    if scheduled := [name for name in problem.names if problem.model.stations[name].schedule]:
        sentences.append(f"At {listed(scheduled)} the count is the peak, and every shift changes by as many.")
    if hourly:
        hourly = {name: {hour: n + settings.spare for hour, n in table.items()} for name, table in hourly.items()}
        changes.append(with_schedules(base, hourly).model_copy(update={"name": HOURLY}))
    elif settings.hourly:
        sentences.append("An hourly schedule needs a day or more of an open system's load.")
    sizing = Sizing(
        feasible=True,
        load=refusal.load,
        servers=dict(zip(problem.names, chosen, strict=True)),
        current={name: count for name in problem.names if (count := system.model.stations[name].servers)},
        spare=settings.spare,
        cost=system.cost(changes[0].apply(system.model)),
        current_cost=system.cost(system.model),
        hourly=hourly,
        headroom=_carries(problem, changes[0], methods),
        explanation=" ".join(sentences),
    )
    return sizing, changes


def _carries(problem: _Problem, change: Change, methods: Sequence[Method]) -> float | None:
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

    def keeps(load: float) -> bool:
        run = first_that_can(system, change.model_copy(update={"load": load}), methods, quick=True)
        return not problem.outcome(run).shortfall

    top = change.load / max(busiest, 0.01)
    return None if keeps(top) else last_kept(keeps, change.load, top, precision=0.03)


def _first_guess(problem: _Problem, otherwise: Counts) -> Counts:
    """What the simplest formula chooses for a steady load as high as the peak. It saves slower runs."""
    system, model = problem.system, problem.model
    if system.closed or len(otherwise) > THOROUGH or any(station.schedule for station in model.stations.values()):
        return otherwise
    mean, peak = offered_loads(model, system.load_levels(model))
    factor = max(peak.values()) / max(mean.values()) if max(mean.values()) else 1
    arrivals = tuple(each.scaled(factor).model_copy(update={"profile": None}) for each in model.arrivals)
    steady = replace(system, model=model.model_copy(update={"arrivals": arrivals}), log=None, passing=False)
    rough = _Problem(steady, NO_CHANGE, problem.names).search(candidates(steady)[-1:])
    rough.budget = 0
    return rough.cheapest(otherwise) or otherwise


def _out_of_reach(system: System, ample: Run) -> str:
    sentences = []
    for check in checks.checks(system, ample.values, by_window=True):
        if check.met:
            continue
        if check.value is None:
            sentences.append(f"'{check.objective}' cannot be sized for. {check.note}")
            continue
        value = duration(check.value) if check.unit == "seconds" else percent(check.value)
        remedy = (
            " The work itself takes that long: only faster service would help." if "response" in check.metric else ""
        )
        sentences.append(
            f"No number of servers meets '{check.objective}': with ample servers it is still {value}.{remedy}"
        )
    return " ".join(sentences) or "A station that cannot be sized is overloaded."
