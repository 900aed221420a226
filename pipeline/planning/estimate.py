"""A scenario's answer: the best method's prediction, with its ranges, its grade and its objectives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pipeline import progress
from pipeline.errors import MethodError
from pipeline.model.change import NO_CHANGE, OTHERS, Change
from pipeline.planning import checks, ranges, trust
from pipeline.planning.amendments import unseen_growth
from pipeline.planning.backtest import Referee, doubts_itself
from pipeline.planning.methods import run
from pipeline.planning.run import Run, lightened
from pipeline.planning.system import System
from pipeline.workers import LOCAL, Workers
from reports.decisions import Scenario

# Allowances for each method's error in a wait. They are round figures, not fitted to any benchmark.
_TYPICAL_ERROR = {"rqna": 1.3, "variability": 1.5, "qna": 1.5, "schweitzer": 1.5, "simulate": 1.0, "replay": 1.03}
_CLOSED_ERROR = 1.7  # Where the model is not product-form.
_DOUBTFUL_ERROR = 10.0
_FITTED_ERROR = 1.15  # For rates fitted at each concurrency; twice over with more users than today.


@dataclass(frozen=True)
class Estimate:
    scenario: Scenario
    run: Run
    # Per objective: its figure, and the best and the worst that it may be. Infinity is overload.
    values: tuple[tuple[float, float, float] | None, ...]


def first_that_can(system: System, change: Change, methods: Sequence[str], *, quick: bool = False) -> Run:
    """The run of the first method that can handle the change. If none can, the first one's refusal stands."""
    refusals = []
    for method in methods:
        try:
            done = run(system, change, method, quick=quick)
            return lightened(done) if quick else done
        except MethodError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _runs(system: System, methods: Sequence[str], quick: bool, task: tuple[Change, Run | None]) -> list[Run]:
    """The estimate; then, where load changes on a log, quick runs of the kinds of growth."""
    change, known = task
    work = [] if known else [(change, quick)]
    if change.load != 1 and system.log and not system.closed and "growth" not in change.model_fields_set:
        kinds = ["faster"] * (system.log.excerpted and not quick) + ["independent", "burstier"]
        work += [(change.model_copy(update={"growth": kind}), True) for kind in kinds]
    each = map if quick else LOCAL.map  # A sweep fills the cores with its own steps; a lone scenario has one to spare.
    return [*filter(None, [known]), *each(lambda job: first_that_can(system, job[0], methods, quick=job[1]), work)]


def estimate(referee: Referee, changes: Sequence[Change], workers: Workers, *, quick: bool = False) -> list[Estimate]:
    system = referee.system.brief() if quick else referee.system

    def run_all(methods: Sequence[str]) -> list[list[Run]]:
        known = [(NO_CHANGE, referee.baselines.get(methods[0])), *referee.confirmed]
        tasks = [
            (each, None if quick else next((run for other, run in known if other == each), None)) for each in changes
        ]
        done = list(
            progress.track(workers.map(partial(_runs, system, methods, quick), tasks), "Predicting", len(tasks))
        )
        for change, runs in zip(changes, done, strict=True):
            if not quick and not change.spelled():
                referee.baselines.setdefault(runs[0].prediction.method, runs[0])
        return done

    # Choosing a method takes the baseline's replay. It is usually replay itself, so the scenarios run alongside.
    if not referee.baselines and system.config.method == "auto" and referee.candidates[0] == "replay":
        done = run_all(referee.candidates)
        if any(runs[0].prediction.method != referee.ranking[0] for runs in done):
            done = run_all(referee.ranking)
    else:
        done = run_all(referee.ranking)
    return [_assembled(referee, change, runs) for change, runs in zip(changes, done, strict=True)]


def _assembled(referee: Referee, change: Change, runs: list[Run]) -> Estimate:
    system, main = referee.system, runs[0]
    uncertainty = _uncertainty(referee, change, runs)
    scenario = Scenario(
        **dict(uncertainty.applied(main.prediction)),
        name=change.name or describe(change),
        change=change.spelled(),
        trust=trust.grade(referee, change, main.prediction, _chance_that_matters(main, uncertainty)),
        objectives=checks.checks(system, main.values, by_window=bool(main.probed)),
        cost=system.cost(change.apply(system.model)),
    )
    values = []
    by_run = [each.values for each in runs]
    for objective, (value, *others) in zip(system.config.objectives, zip(*by_run, strict=True), strict=True):
        known = [each for each in (value, *others) if each is not None]
        values.append(None if value is None else (value, *uncertainty.bounds(objective, main.prediction, known)))
    return Estimate(scenario, main, tuple(values))


def _chance_that_matters(main: Run, uncertainty: ranges.Uncertainty) -> float:
    """Waits that are a trifle of the response may be as uncertain as they like."""
    wait, response = main.prediction.wait.mean, main.prediction.response.mean
    key = uncertainty.wait if wait and response and wait > 0.1 * response else uncertainty.response
    return key.get(None, 0.0) if response is not None else 0.0


def _uncertainty(referee: Referee, change: Change, runs: list[Run]) -> ranges.Uncertainty:
    system, prediction = referee.system, runs[0].prediction
    method = prediction.method
    spread = 0.0 if prediction.exact else math.log(_TYPICAL_ERROR.get(method, _CLOSED_ERROR))
    if method != "simulate" and not system.log and doubts_itself(prediction):
        spread = math.log(_DOUBTFUL_ERROR)
    if method == "replay" and not change.spelled():
        spread = 0.0
    if (error := referee.fidelity(method).error) is not None:
        # An error of 50% may have been a half as easily as one and a half times.
        spread = math.hypot(spread, -math.log1p(-error) if error < 0.8 else math.log(5 * error + 1))
    if any(station.covered for station in system.model.stations.values()):
        further = (prediction.population or 0) > max((each.size for each in system.model.populations), default=0)
        spread = math.hypot(spread, math.log(_FITTED_ERROR) * (1 + further))
    if not system.log:
        return ranges.Uncertainty(spread, {}, {})
    sums = runs[0].sums if method == "replay" and runs[0].sums else system.log.summary.sums
    names = [*system.model.stations, None]
    wait, response = (dict(zip(names, each.tolist(), strict=True)) for each in ranges.chance(sums))
    if system.closed:  # A test's windows differ by design, not by chance.
        wait, response = {}, {}
    return ranges.Uncertainty(
        spread, wait, response, [each.prediction for each in runs[1:]], unseen_growth(system, change, prediction)
    )


def describe(change: Change) -> str:
    """A name for a scenario that was given none."""
    loads = change.load if isinstance(change.load, dict) else {OTHERS: change.load} if change.load != 1 else {}
    parts = [f"{'' if name == OTHERS else f'{name} '}load ×{factor:.4g}" for name, factor in loads.items()]
    parts += [
        f"{name} {count} server{'s' * (str(count).lstrip('+-') != '1')}" for name, count in change.servers.items()
    ]
    parts += [f"{name} speed ×{factor:.4g}" for name, factor in change.speed.items()]
    parts += [f"{size:,} {name}" for name, size in change.population.items()]
    parts += [f"{name} think {think.mean:.4g} s" for name, think in change.think.items()]
    parts += [f"arrival SCV {change.arrival_scv:.4g}"] if change.arrival_scv is not None else []
    for name, station in change.stations.items():
        parts.append(f"{name} {', '.join(sorted(station.model_fields_set)).replace('_', ' ')} changed")
    return ", ".join(parts) or "Baseline"
