"""A scenario's answer: the best method's prediction, with its ranges, its grade and its objectives."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..core import progress
from ..core.workers import LOCAL, Threads, Workers
from ..estimators.tallies.probes import Run
from ..model.change import NO_CHANGE, Change
from ..results.decisions import Scenario
from . import checks, fleets, grades, ranges, written_model
from .backtest import doubts_itself
from .chance import chance
from .methods.method import Method
from .methods.table import method_named
from .scenario_names import describe
from .settings import AUTO
from .solving import first_that_can
from .system import System
from .validator import Validator
from .withholding import unseen_growth

_DOUBTFUL_ERROR = 10.0
_UNEXPLAINED = 1.5  # The spread where none of the waiting is explained. A judgement.
_FITTED_ERROR = 1.15  # For rates fitted at each concurrency; twice over with more users than today.


@dataclass(frozen=True)
class Estimate:
    scenario: Scenario
    run: Run
    # Per objective: its figure, and the best and the worst that it may be. Infinity is overload.
    values: tuple[tuple[float, float, float] | None, ...]


class _Runs(NamedTuple):
    main: Run
    grown: list[Run]  # Quick ones, with the load grown in each way.
    rebuilt: list[Run]  # Quick ones, under the other structures that the log may have.


def _runs(system: System, methods: Sequence[Method], quick: bool, task: tuple[Change, Run | None]) -> _Runs:
    change, known = task
    if quick and not known:
        known = first_that_can(system, change, methods, quick=True)
        if known.prediction.overloaded:  # It has no range to widen.
            return _Runs(known, [], [])
    kinds = []
    if change.load != 1 and system.log and not system.closed and "growth" not in change.model_fields_set:
        kinds = ["independent", "burstier"]
        if system.log.excerpted and not quick:  # The others run on the excerpt, so this kind must too.
            kinds.insert(0, "faster")
    work = [] if known else [(system, change, quick)]
    work += [(system, change.model_copy(update={"growth": kind}), True) for kind in kinds]
    if system.log and (not quick or system.log.structure.demands) and change.spelled():
        work += [(replace(system, log=other, model=other.model), change, True) for other in system.log.alternatives]
    if not quick and (elastic := _with_elastic_service(system, change)):
        work.append((system, elastic, True))
    # A sweep fills the cores with its own steps; a lone scenario has one to spare.
    each = map if quick else system.among(LOCAL).map
    done = list(each(lambda job: first_that_can(job[0], job[1], methods, quick=job[2]), work))
    main, *rest = [known, *done] if known else done
    return _Runs(main, rest[: len(kinds)], rest[len(kinds) :])


def _with_elastic_service(system: System, change: Change) -> Change | None:
    """The change, with the service times that its load would bring if they follow it as they seem to in the log."""
    if not system.log or not system.log.structure.elasticities or change.load == 1:
        return None
    names, change = system.log.names, change.by_station(system.model)
    load = statistics.geometric_mean(map(change.load_of, names.classes))
    speed = {
        names.stations[code]: change.speed.get(names.stations[code], 1) / load**elasticity
        for code, elasticity in system.log.structure.elasticities.items()
    }
    return change.model_copy(update={"speed": change.speed | speed})


def estimate(
    validator: Validator, changes: Sequence[Change], workers: Workers, *, quick: bool = False
) -> list[Estimate]:
    system = validator.system.brief() if quick else validator.system

    def run_all(methods: Sequence[Method]) -> list[_Runs]:
        known = [(NO_CHANGE, validator.baselines.get(methods[0].name)), *validator.confirmed]
        tasks = [
            (each, None if quick else next((run for other, run in known if other == each), None)) for each in changes
        ]
        # A replay hands its pieces to the workers itself, and these threads only wait for it.
        by_piece = workers.scratch and system.log and system.log.workers and methods[0].replays_log
        runners = Threads(workers.count) if by_piece else workers
        done = list(
            progress.track(runners.map(partial(_runs, system, methods, quick), tasks), "Predicting", len(tasks))
        )
        for change, runs in zip(changes, done, strict=True):
            if not quick and not change.spelled():
                validator.baselines.setdefault(runs.main.prediction.method, runs.main)
        return done

    # Choosing a method takes the baseline's replay. It is usually replay itself, so the scenarios run alongside.
    if not validator.baselines and system.settings.method == AUTO and validator.candidates[0].replays_log:
        done = run_all(validator.candidates)
        if any(runs.main.prediction.method != validator.ranking[0].name for runs in done):
            done = run_all(validator.ranking)
    else:
        done = run_all(validator.ranking)
    return [_assembled(validator, change, runs, quick) for change, runs in zip(changes, done, strict=True)]


def _assembled(validator: Validator, change: Change, runs: _Runs, quick: bool) -> Estimate:
    system, main = validator.system, runs.main
    uncertainty = _uncertainty(validator, change, runs)
    ranged = uncertainty.applied(main.prediction)
    remarks = (*fleets.too_wide(system, change), *(() if quick else fleets.across_schedulers(validator, change)))
    ranged = ranged.model_copy(update={"notes": (*fleets.new_autoscalers(system, change), *remarks, *ranged.notes)})
    scenario = Scenario(
        **dict(ranged),
        name=change.name or describe(change),
        change=change.spelled(),
        trust=grades.grade(validator, change, ranged, _chance_that_matters(main, uncertainty)),
        objectives=checks.checks(system, main.values, by_window=any(main.probed)),
        cost=system.cost(change.apply(system.model), main.prediction),
    )
    values = []
    by_run = [each.values for each in (main, *runs.grown, *runs.rebuilt)]
    for objective, (value, *others) in zip(system.objectives, zip(*by_run, strict=True), strict=True):
        known = [each for each in (value, *others) if each is not None]
        first = objective.model_copy(update={"station": system.places(objective)[0]})  # It stands for a whole pool.
        values.append(None if value is None else (value, *uncertainty.bounds(first, main.prediction, known)))
    return Estimate(scenario, main, tuple(values))


def _chance_that_matters(main: Run, uncertainty: ranges.Uncertainty) -> float:
    """Waits that are a trifle of the response may be as uncertain as they like."""
    wait, response = main.prediction.wait.mean, main.prediction.response.mean
    key = uncertainty.wait if wait and response and wait > 0.1 * response else uncertainty.response
    return key.get(None, 0.0) if response is not None else 0.0


def _uncertainty(validator: Validator, change: Change, runs: _Runs) -> ranges.Uncertainty:
    system, prediction = validator.system, runs.main.prediction
    if system.written:
        return written_model.uncertainty(system, prediction)
    method = method_named(prediction.method)
    spread = 0.0 if prediction.exact else math.log(method.error)
    if not method.runs_jobs and not system.log and doubts_itself(prediction):
        spread = math.log(_DOUBTFUL_ERROR)
    if method.replays_log and not change.spelled():
        spread = 0.0
    if (error := validator.in_sample(method).error) is not None:
        # An error of 50% may have been a half as easily as one and a half times.
        spread = math.hypot(spread, -math.log1p(-error) if error < 0.8 else math.log(5 * error + 1))
    if any(station.covered for station in system.model.stations.values()):
        further = (prediction.population or 0) > max((each.size for each in system.model.populations), default=0)
        spread = math.hypot(spread, math.log(_FITTED_ERROR) * (1 + further))
    if not system.log:
        return ranges.Uncertainty(spread, {}, {})
    if change.spelled():  # What no structure explains may answer the change in any way.
        shares = system.log.structure.unexplained.items()
        spread = math.hypot(spread, _UNEXPLAINED * sum(share * system.log.wait_shares[code] for code, share in shares))
    replayed = method.replays_log and "sampled" not in system.log.traits  # Copies of a sample tell no more than it.
    sums = runs.main.sums if replayed and runs.main.sums else system.log.summary.sums
    wait, response = chance(sums, change.apply(system.model), system.log.measured, prediction)
    if system.log.summary.load_test:  # A test's windows differ by design, not by chance.
        wait, response = {}, {}
    return ranges.Uncertainty(
        spread,
        wait,
        response,
        [each.prediction for each in runs.rebuilt],
        unseen_growth(system, change.by_station(system.model), prediction),
        [each.prediction for each in runs.grown],
        _growth_reach(validator, method, change, wait.get(None, 0.0)) if runs.grown else math.inf,
    )


def _growth_reach(validator: Validator, method: Method, change: Change, by_chance: float) -> float:
    """How far other kinds of growth can move the times, by what the log's own busier windows show.

    The hold-out grew the quiet windows' load as the estimate does, so its error, with the chance in it, is the most
    that the kind of growth can have mattered over that step. A longer step is allowed as much in proportion.
    """
    test, loads = validator.holdout(method), change.load.values() if isinstance(change.load, dict) else [change.load]
    if not test.passed or test.error is None or not test.load:
        return math.inf
    step = max(abs(math.log(each)) for each in loads)
    return math.hypot(math.log1p(test.error), by_chance) * step / math.log(test.load)
