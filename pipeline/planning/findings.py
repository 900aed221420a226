"""What a reader must be told about the log and the predictions: warnings, and the assumptions behind the figures."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..analyzers.closed.network import read
from ..core import timetable
from ..core.units import NS
from ..core.wording import counted, duration, listed, method_name, percent
from ..results import lookup, notices
from ..results.decisions import Headroom, Scenario
from ..results.evidence import Assumption, Backtest
from ..results.metrics import Notice
from ..validation.grades import FEWEST_JOBS
from ..validation.methods.table import best_formula, method_named
from ..validation.system import System
from .evidence import most_loaded, structure_of
from .plan import Plan

if TYPE_CHECKING:
    from ..discovery.fitted_log import FittedLog

_EACH_KIND = 3  # Warnings of one kind about single stations.
_FAR_OFF = 0.5
_MOSTLY = 0.5


def warnings(
    system: System, scenarios: Sequence[Scenario], backtests: Sequence[Backtest], plan: Plan
) -> Iterator[Notice]:
    yield from _about_predictions(scenarios, backtests)
    if plan.trend and plan.headroom:
        yield from _about_growth(plan.trend.load_now, plan.headroom)
    if log := system.log:
        yield from _about_log(log, most_loaded(log.measured))
        yield from log.notices
    elif system.closed:
        yield from _about_product_form(system, scenarios[0].method)


def _about_predictions(scenarios: Sequence[Scenario], backtests: Sequence[Backtest]) -> Iterator[Notice]:
    if (baseline := scenarios[0]).trust.grade == "none":
        yield notices.NO_METHOD_FITS(reason=baseline.trust.reason)
    for scenario in scenarios:
        yield from (
            each for each in scenario.notes if each.code in (notices.TOO_WIDE.code, notices.NEW_AUTOSCALER.code)
        )
        if cause := lookup.breakdown(scenario):
            where = "" if scenario is baseline else f'In "{scenario.name}": '
            yield cause.model_copy(update={"message": where + cause.message})
            continue
        for name in lookup.overloaded(scenario)[:_EACH_KIND]:
            each, where = lookup.at_pool(scenario, name), "" if scenario is baseline else f' in "{scenario.name}"'
            load = f" at {percent(each.utilization)} of its capacity" if each.utilization else ""
            need = f" It would need at least {each.servers_needed:,} servers." if each.servers_needed else ""
            yield notices.OVERLOADED(station=name, scenario=where, load=load, need=need)
    yield from (each for each in baseline.notes if each.code == notices.RETRY_STORM_POSSIBLE.code)
    far = [test for test in backtests if test.kind == "fidelity" and (test.error or 0) > _FAR_OFF]
    if far and baseline.trust.grade != "none":
        misses = listed([f"{method_name(test.method)} by {percent(test.error or 0)}" for test in far])
        used = method_name(baseline.method)
        yield notices.METHOD_FAR_OFF(misses=misses, method=used)


def _about_growth(load_now: float, headroom: Headroom) -> Iterator[Notice]:
    passed = [each for each in headroom.limits if each.kind != "peak_saturation" and 1 < (each.load or 0) < load_now]
    if passed:
        yield notices.GROWTH_PASSED_LIMIT(load=load_now, limit=passed[0].load)


def _about_product_form(system: System, method: str) -> Iterator[Notice]:
    if not best_formula(system):
        yield notices.NO_CLOSED_FORMULA()
        return
    network, simulated = read(system.model), method_named(method).runs_jobs
    kind = notices.NOT_PRODUCT_FORM_SIMULATED if simulated else notices.NOT_PRODUCT_FORM_APPROXIMATED
    for each in network.departures():
        yield kind(stations=network.named(each.stations), cause=each.cause)


def _about_log(log: "FittedLog", shown: Sequence[str]) -> Iterator[Notice]:
    """`shown` are the stations that matter most, in order."""
    if log.jobs < FEWEST_JOBS:
        yield notices.TOO_LITTLE_DATA(jobs=counted(log.jobs, "job"))
    if log.unscheduled:
        yield notices.PARALLEL_JOBS()
    if "sampled" in log.traits:
        yield notices.SAMPLED()
    if log.drains:
        yield notices.BATCH_LOG()
    for start, end in log.gaps.pairs.tolist():
        yield notices.GAP(length=duration((end - start) / NS), start=timetable.local(start, log.zone))
    yield from (notices.KEPT_APART(stations=listed(each)) for each in log.structure.kept_apart)
    for found in log.structure.told:
        if kind := {"regime": notices.REGIME_CHANGED, "outage": notices.OUTAGE}.get(found.kind):
            yield kind(finding=found.finding)
    stations = _stations_by_warning(log)
    for kind, names in stations.items():
        if names:
            yield kind(stations=listed(names))
    for name, count in log.patched.items():
        yield notices.TIMES_FILLED(count=count, station=name)
    singles = [each for name in shown for each in _about_station(log, name, stations[notices.CAPACITY_UNKNOWN])]
    for number, notice in enumerate(singles):
        if sum(each.code == notice.code for each in singles[:number]) < _EACH_KIND:
            yield notice


def _stations_by_warning(log: "FittedLog") -> dict[notices.Kind, list[str]]:
    timings, measured = dict(zip(log.names.stations, log.timings, strict=True)), log.measured.stations
    unknown = [name for name, station in log.model.stations.items() if station.capacity_unknown]
    return {
        notices.COARSE_CLOCK: [name for name, each in timings.items() if each.coarse],
        notices.SERVERS_LOWER_BOUND: [
            name for name, each in measured.items() if each.servers_basis == "lower_bound" and each.servers
        ],
        notices.SERVERS_CONTRADICTED: [log.names.stations[code] for code in log.structure.contradicted],
        notices.SERVERS_VARY: [log.names.stations[code] for code in log.structure.unsteady],
        # A lone fitted station has its own warning, which gives the throughput that was seen.
        notices.CAPACITY_UNKNOWN: [] if len(unknown) == 1 and timings[unknown[0]].fitted else unknown,
        notices.STARTS_INFERRED: [
            name for name, each in timings.items() if each.source in ("fcfs", "shared", "steady")
        ],
        notices.SERVICE_STATED: [name for name, each in timings.items() if each.source == "stated"],
        notices.ARRIVALS_INFERRED: [name for name, each in measured.items() if "arrival" in each.inferred],
        notices.SHIFTS_INFERRED: [name for name, each in measured.items() if "shifts" in each.inferred],
    }


def _about_station(log: "FittedLog", name: str, told: Sequence[str]) -> Iterator[Notice]:
    from ..estimators.operational import assumptions as operational

    code, measured = log.names.stations.index(name), log.measured.stations[name]
    # Its rates count the visits that failed, so they show no capacity where most did.
    if (fitted := log.timings[code].fitted) and name not in told and (measured.failed_share or 0) < _MOSTLY:
        yield from fitted.notices(name)
    if (check := log.summary.consistency.get(code)) and check.holds is False:
        yield notices.NOT_FIRST_COME(evidence=check.assumption(name, measured.servers or 1).detail)
    if (states := log.states(code)) and not log.summary.load_test:
        yield from operational.warnings(name, states, _fixed_servers(log, name), measured.service.scv)


def _fixed_servers(log: "FittedLog", name: str) -> int | None:
    station = log.model.stations[name]
    varies = station.schedule or station.wrap_up or station.patience or "parallel" in log.traits
    built = station.pool or structure_of(station)  # Its own visits do not tell how many servers are at work.
    return None if varies or built else log.measured.stations[name].servers


def assumptions(log: "FittedLog") -> Iterator[Assumption]:
    from ..estimators.operational import assumptions as operational

    profile, window = log.profile, duration(log.profile.grid.width / NS)
    detail = {
        True: "The load has no trend or cycle beyond its bursts.",
        False: f"The busiest {window} has {profile.peak_to_mean:.1f} times the mean load. Formulas follow the profile.",
        None: "The log is too short to tell.",
    }
    yield Assumption(name="steady load", holds=profile.stationary, detail=detail[profile.stationary])
    for name in most_loaded(log.measured)[:_EACH_KIND]:
        code, metrics = log.names.stations.index(name), log.measured.stations[name]
        if check := log.summary.consistency.get(code):
            yield check.assumption(name, metrics.servers or 1)
        if states := log.states(code):
            yield from operational.assumptions(name, states, _fixed_servers(log, name), metrics.service.scv)
