"""A whole study: from a log or a model, and the questions in a config, to the result document."""

import operator
from collections.abc import Sequence
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from pipeline import progress
from pipeline.config import Config
from pipeline.errors import InputError
from pipeline.estimators.facts import facts_for
from pipeline.model.change import NO_CHANGE, Change
from pipeline.model.network import Model
from pipeline.planning import checks, evidence, findings, sweeps
from pipeline.planning.backtest import Referee
from pipeline.planning.estimate import estimate
from pipeline.planning.forecast import Trend, forecast
from pipeline.planning.headroom import headroom, saturations
from pipeline.planning.sizing import size
from pipeline.planning.system import System
from pipeline.planning.trust import FEWEST_JOBS
from pipeline.workers import LOCAL, Workers
from reports.decisions import Check, Scenario
from reports.evidence import Provenance
from reports.figures import Station
from reports.result import Result
from reports.revision import P, revised

if TYPE_CHECKING:
    from pipeline.visits import Log

_GROWN = 1.1


def system_of(source: "Log | Model", config: Config, workers: Workers, *, thorough: bool) -> System:
    if isinstance(source, Model):
        config = config.model_copy(update={"stations": facts_for(source.stations, config.stations)})
        updates = {
            name: facts.stated() | ({"service": facts.service} if facts.service else {})
            for name, facts in config.stations.items()
        }
        for update in updates.values():
            update |= {"rates": (), "covered": None} if "servers" in update else {}
        return System(source.with_stations(updates), config)
    from pipeline.estimators.observing import observe
    from pipeline.planning.staffing import simplest_staffing

    log = observe(
        source,
        selection=config.period,
        facts=config.stations,
        zone=config.zone,
        seed=config.seed,
        workers=workers,
        thorough=thorough,
    )
    log = simplest_staffing(log, config.seed)
    config = config.model_copy(update={"stations": facts_for(log.model.stations, config.stations)})
    return System(log.model, config, log, passing=log.drains)


def fitted_model(log: "Log", config: Config, workers: Workers = LOCAL) -> Model:
    """The model of a log, with how well each method that can solve it reproduces that log."""
    system = system_of(log, config.model_copy(update={"objectives": ()}), workers, thorough=True)
    assert system.log
    referee = Referee(system)
    tests = (referee.fidelity(method) for method in referee.candidates if method != "replay")
    errors = {test.method: round(test.error, 3) for test in tests if test.error is not None}
    return system.log.portable_model().model_copy(update={"fidelity": errors})


def study(
    source: "Log | Model",
    config: Config,
    *,
    command: str = "report",
    workers: Workers = LOCAL,
    asked: Sequence[Change] = (),
) -> Result:
    """`asked` are changes beyond the config's scenarios. The command "size" sizes for the last of them.

    "whatif" and "size" stop at their answers; any other command gets all that a report shows.
    """
    full = command not in ("whatif", "size")
    if command == "size" and not config.objectives:
        raise InputError("Sizing needs an objective. Add one, such as --objective 'p95 response < 1s'.")
    system = system_of(source, config, workers, thorough=full)
    asked = [change.named_in(system.model) for change in asked]
    log, changes = system.log, [NO_CHANGE, *config.scenarios, *asked]
    system.check_objectives()
    for change in changes:
        change.apply(system.model)  # A misspelt name should not wait for the slow part.

    referee = Referee(system)
    estimates = estimate(referee, changes, workers)
    scenarios = [each.scenario for each in estimates]
    baseline = scenarios[0]
    parts: dict[str, Any] = {"sweeps": sweeps.asked_for(asked, scenarios[len(scenarios) - len(asked) :])}
    outlook, trend = forecast(system) if full else (None, None)
    steps = []
    if command == "size" or (full and config.objectives):
        base = asked[-1] if command == "size" and asked else NO_CHANGE
        if trend and config.sizing.load == 1 and trend.load_now > _GROWN:  # Size for where growth has got to.
            base = Change(load=round(trend.load_now, 2))
        steps.append(partial(_recommendation, referee, base, baseline, workers, mend=full))
    if full:
        parts["forecast"] = outlook
        steps.append(partial(_outlook, referee, baseline, parts["sweeps"], trend, workers))
    elif system.closed and any(change.population for change in asked):
        parts["sweeps"] = sweeps.against_population(system, baseline.method, workers)
    with progress.task("Planning"):  # Sizing takes one step at a time, and leaves a core for the sweeps.
        for found in LOCAL.map(operator.call, steps):
            parts |= found
    scenarios += (recommended := parts.pop("recommended", []))

    shown = log.measured if log else baseline
    if full:
        parts["timeline"] = evidence.timeline(system, shown, estimates[0].run.sums)
        parts |= {"flows": evidence.flows(system, baseline), "details": evidence.details(system, shown)}
    with progress.task("Backtesting"):
        backtests = referee.backtests([scenario.method for scenario in scenarios])
    if log and (robust := referee.baselines.get("rqna")):  # Only RQNA can say which bursts cause the wait.
        scales = robust.prediction.stations
        scenarios[0] = revised(baseline, lambda name, *_: {"time_scale": scales[name].time_scale})
    warnings = list(findings.about_predictions(scenarios, backtests))
    if trend:
        warnings += findings.about_growth(trend.load_now, parts["headroom"])
    if system.closed and not log:
        warnings += findings.about_product_form(system.model, baseline.method)
    if log:
        important = evidence.most_loaded(shown)
        warnings += [*findings.about_log(log, important), *log.notices]
        parts |= {"input": log.input, "measured": _trimmed(system, log.measured), "period": evidence.period(log)}
        parts["assumptions"] = tuple(findings.assumptions(log, important))
    scenarios = _named_apart([_trimmed(system, each) for each in scenarios])
    return Result.model_validate(
        parts
        | {
            "title": config.title,
            "scenarios": scenarios,
            "answer": scenarios[-1].name if recommended else None,
            "warnings": warnings,
            "objectives": _judged(referee, baseline),
            "backtests": backtests,
            "provenance": _provenance(config, command, asked),
        }
    )


def _recommendation(
    referee: Referee, base: Change, baseline: Scenario, workers: Workers, *, mend: bool
) -> dict[str, Any]:
    sizing, changes = size(referee, base, baseline.trust, mend=mend)
    return {"sizing": sizing, "recommended": [each.scenario for each in estimate(referee, changes, workers)]}


def _outlook(
    referee: Referee, baseline: Scenario, given: list[Any], trend: Trend | None, workers: Workers
) -> dict[str, Any]:
    """The sweeps and the dated headroom. With no method to trust, only saturation is told."""
    system = referee.system
    trusted = baseline.trust.grade != "none"
    curves = sweeps.against_population(system, baseline.method, workers) if system.closed else []
    saturated = saturations(system, curves[0].knee if curves else None)
    if system.passing or (system.log and system.log.jobs < FEWEST_JOBS):
        saturated = []
    loads = sweeps.load_steps(system, saturated)
    found = estimate(referee, [Change(load=load) for load in loads], workers, quick=True) if trusted else []
    if trusted:
        curves += [] if system.closed else [sweeps.against_load(found, loads)]
        curves += sweeps.against_servers(referee, baseline, workers)
    room = headroom(referee, baseline, saturated, loads, found, workers)
    if trend:
        room = room.model_copy(update={"limits": tuple(map(trend.dated, room.limits))})
    drawn = {(sweep.axis, sweep.name) for sweep in curves}
    return {
        "sweeps": [*curves, *(each for each in given if (each.axis, each.name) not in drawn)],
        "headroom": room,
    }


def _judged(referee: Referee, baseline: Scenario) -> tuple[Check, ...]:
    """By what was measured. The baseline stands in for a model, and where a log has only arrivals."""
    system = referee.system
    if not (log := system.log) or not system.config.objectives:
        return baseline.objectives
    measured, judged = checks.checks(system, referee.measured_values, by_window=True), []
    for objective, check, predicted in zip(system.config.objectives, measured, baseline.objectives, strict=True):
        part = log.measured.classes.get(objective.job_class or "", log.measured)
        visits = [each.visits or 0 for name, each in part.stations.items() if objective.station in (None, name)]
        if min(log.jobs, sum(visits)) < FEWEST_JOBS:
            check = check.model_copy(update={"met": None, "note": "There is too little data to judge it."})
        elif check.met is None and predicted.met is not None and any(each.source == "stated" for each in log.readings):
            check = predicted.model_copy(update={"note": predicted.note or "Predicted, as the log has only arrivals."})
        judged.append(check)
    return tuple(judged)


def _trimmed(system: System, performance: P) -> P:
    """A schedule stands once, and one that changes by the minute is given window by window."""
    if not any(station.schedule for station in performance.stations.values()):
        return performance

    def station(name: str, figures: Station, job_class: str | None) -> dict[str, Any]:
        if job_class is not None or not figures.schedule:
            return {"schedule": None}
        return {"schedule": system.log.brief_schedule(figures.schedule) if system.log else figures.schedule}

    return revised(performance, station)


def _named_apart(scenarios: list[Scenario]) -> list[Scenario]:
    taken: set[str] = set()
    named = []
    for scenario in scenarios:
        name, copy = scenario.name, 1
        while name in taken:
            name = f"{scenario.name} ({(copy := copy + 1)})"
        taken.add(name)
        named.append(scenario.model_copy(update={"name": name}))
    return named


def _provenance(config: Config, command: str, asked: Sequence[Change]) -> Provenance:
    try:
        release = version("queuecast")
    except PackageNotFoundError:  # A checkout that was never installed.
        release = "unknown"
    # Where the work ran and where it was saved change no figure.
    settings = config.model_dump(
        mode="json",
        by_alias=True,
        exclude_defaults=True,
        exclude={"output", "cluster", "scenarios", "objectives", "stations"},
    )
    settings["stations"] = {
        name: facts.model_dump(mode="json", exclude_unset=True) for name, facts in config.stations.items()
    }
    settings["objectives"] = [objective.text for objective in config.objectives]
    settings["scenarios"] = [
        ({"name": each.name} if each.name else {}) | each.spelled() for each in (*config.scenarios, *asked)
    ]
    sources = tuple(path for spec in config.inputs for path in spec.paths)
    return Provenance(
        version=release,
        command=command,
        sources=sources,
        settings={key: value for key, value in settings.items() if value},
    )
