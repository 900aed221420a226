"""A whole study, stage by stage: from a log or a model, and the questions in a config, to the result document."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from .config import Config
from .core import progress
from .core.errors import InputError
from .core.units import HOUR
from .core.workers import LOCAL, Workers
from .model.change import NO_CHANGE, Change
from .model.facts import facts_for, with_facts, with_more
from .model.features import Feature
from .model.network import Model
from .planning import critical_path, evidence, findings, today
from .planning.plan import Planner
from .provenance import provenance
from .results.decisions import Costs, Scenario
from .results.discovery import Discovery
from .results.document import Result
from .validation.estimate import estimate
from .validation.methods.table import LAST_RESORT, beyond_named_method
from .validation.methods.without_calls import without_calls
from .validation.system import System
from .validation.validator import Validator

if TYPE_CHECKING:
    from .discovery.fitted_log import FittedLog
    from .visits.table import Log

_BRIEF = ("whatif", "size", "compare")


def study(
    source: "Log | Model",
    config: Config,
    *,
    command: str = "report",
    workers: Workers = LOCAL,
    asked: Sequence[Change] = (),
) -> Result:
    """`asked` are changes beyond the config's scenarios. The command "size" sizes for the last of them.

    "whatif", "size" and "compare" stop at their answers; any other command gets all that a report shows.
    """
    if command == "size" and not config.objectives:
        raise InputError("Sizing needs an objective. Add one, such as --objective 'p95 response < 1s'.")

    # Measure the log and discover its model, unless a model was given.
    system = system_of(source, config, workers, thorough=command not in _BRIEF, asked=asked)
    return answered(Validator(system), config, command, workers, asked)


def answered(validator: Validator, config: Config, command: str, workers: Workers, asked: Sequence[Change]) -> Result:
    """The rest of a study, once the system is known."""
    system, thorough = validator.system, command not in _BRIEF
    workers = system.among(workers)
    # Predictions start from the system as it is today. What is said of the log is said of all of it.
    log = system.log.whole if system.log else None
    logged = replace(system, log=log, model=log.model) if log and log is not system.log else system
    asked = [change.named_in(system.model) for change in asked]
    changes = [NO_CHANGE, *config.scenarios, *asked]
    system.check_names(changes)

    # Predict each scenario by the method that does best, and grade the answer.
    estimates = estimate(validator, changes, workers)
    answers = [each.scenario for each in estimates]
    baseline = answers[0]

    # Decide.
    planner = Planner(validator, answers, asked, workers)
    with progress.task("Planning"):
        if thorough:
            plan = planner.report(config.sizing, config.forecast)
        else:
            plan = planner.size(config.sizing) if command == "size" else planner.whatif()

    # Write it down, with the evidence.
    answers += plan.recommended
    with progress.task("Backtesting"):
        backtests = validator.backtests([each.method for each in answers])
    answers[0] = evidence.with_time_scales(baseline, validator)
    scenarios = _named_apart([evidence.with_brief_schedules(system, each) for each in answers])
    shown = log.measured if log else baseline
    return Result(
        title=config.title,
        input=log.input if log else None,
        measured=evidence.with_brief_schedules(logged, log.measured) if log else None,
        scenarios=tuple(scenarios),
        answer=scenarios[-1].name if plan.recommended else None,
        warnings=tuple(findings.warnings(system, answers, backtests, plan)),
        period=evidence.period(log) if log else None,
        objectives=today.judged(validator if logged is system else Validator(logged), baseline),
        headroom=plan.headroom,
        sizing=plan.sizing,
        costs=Costs(**dict(config.costs)) if system.hourly or config.costs.model_fields_set else None,
        load_unit=today.load_unit(config.load_unit, shown),
        trade_offs=plan.trade_offs,
        sweeps=plan.sweeps,
        forecast=plan.forecast,
        flows=evidence.flows(system, baseline) if thorough else (),
        timeline=evidence.timeline(logged, shown, estimates[0].run.sums if logged is system else None)
        if thorough
        else None,
        details=evidence.details(logged, shown) if thorough else {},
        backtests=backtests,
        assumptions=tuple(findings.assumptions(log)) if log else (),
        discoveries=system.log.told if system.log else (),
        critical_path=critical_path.shares(log) if log else (),
        provenance=provenance(config, command, asked),
    )


def fitted_model(log: "Log", config: Config, workers: Workers = LOCAL) -> Model:
    """The model of a log, with the in-sample error of each method that can solve it without the log."""
    system = _system_as_built(log, config.model_copy(update={"objectives": ()}), workers, thorough=True, asked=())
    assert system.log
    validator = Validator(system)
    methods = [method for method in validator.candidates if not method.replays_log]
    if any(each.scheduler for each in system.model.stations.values()):  # Its model keeps little of the logged jobs.
        methods = methods or [LAST_RESORT]
    tests = map(validator.in_sample, methods)
    errors = {test.method: round(test.error, 3) for test in tests if test.error is not None}
    found = tuple(each.sentence for each in system.log.told)
    return system.log.portable_model().model_copy(update={"fidelity": errors, "found": found})


def discoveries(log: "Log", config: Config, workers: Workers = LOCAL) -> tuple[Discovery, ...]:
    """What the log shows of how the system is built."""
    return _fitted(log, config, workers, thorough=False, changes=()).told


def system_of(
    source: "Log | Model", config: Config, workers: Workers = LOCAL, *, thorough: bool, asked: Sequence[Change] = ()
) -> System:
    system = _system_as_built(source, config, workers, thorough, asked)
    if (system.written and not system.model.found) or not (why := beyond_named_method(system)):
        return system
    # A method that is asked for by name answers for as much of what was found as it can solve.
    if system.log and config.discovery:
        system = _system_as_built(source, config.model_copy(update={"discovery": False}), workers, thorough, asked)
    if Feature.CALLS in system.features:
        system = replace(system, model=without_calls(system.model))
    return replace(system, left_out=why)


def _system_as_built(
    source: "Log | Model", config: Config, workers: Workers, thorough: bool, asked: Sequence[Change]
) -> System:
    if isinstance(source, Model):
        # A copy, since caches know a model by its identity, and its owner may have edited it in place.
        log, model = None, with_facts(source.model_copy(), config.facts)
    else:
        log = _fitted(source, config, workers, thorough, [*config.scenarios, *asked])
        model = log.model
    prices, hourly = _prices(model, config)
    passing = bool(log and log.drains)
    return System(model, log, config.objectives, prices, config.method_settings, passing=passing, hourly=hourly)


def _prices(model: Model, config: Config) -> tuple[dict[str, float], dict[str, float]]:
    """By station: what a server costs over the costs' period, and the part of that which is paid by the hour."""
    facts = facts_for(model.stations, config.facts, model.pools)
    payers = {model.stations[name].pool or name: name for name in reversed(facts)}  # A pool is paid for once.
    paying, hours = {name: facts[name] for name in facts if name in payers.values()}, config.costs.period / HOUR
    hourly = {name: each.hourly_cost * hours for name, each in paying.items() if each.hourly_cost is not None}
    prices = {name: each.cost for name, each in paying.items() if each.cost is not None}
    prices |= {name: prices.get(name, 0) + price for name, price in hourly.items()}
    return prices, hourly


def _fitted(log: "Log", config: Config, workers: Workers, thorough: bool, changes: Sequence[Change]) -> "FittedLog":
    from .discovery.discover import Revision, discover
    from .discovery.settings import DiscoverySettings
    from .estimators.measure import measure
    from .estimators.measurements import Measurements
    from .visits.table import with_classes

    def measured(revision: Revision) -> Measurements:
        return measure(
            with_classes(log, revision.classes),
            selection=revision.periods.within(config.period),
            facts=with_more(config.facts, revision.facts),
            zone=config.zone,
            seed=config.seed,
            workers=workers,
            thorough=thorough,
        )

    apart = tuple(pair for change in changes for pair in change.given_different_servers())
    return discover(measured, DiscoverySettings(config.discovery and not config.structure, apart, config.seed))


def _named_apart(scenarios: list[Scenario]) -> list[Scenario]:
    taken: set[str] = set()
    named = []
    for scenario in scenarios:
        name, copy = scenario.name, 1
        while name in taken:
            copy += 1
            name = f"{scenario.name} ({copy})"
        taken.add(name)
        named.append(scenario.model_copy(update={"name": name}))
    return named
