"""What a reader must be told about the log and the predictions: warnings, and the assumptions behind the figures."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pipeline.errors import MethodError
from pipeline.model import timetable
from pipeline.model.network import Model
from pipeline.planning.amendments import capacity_unknown
from pipeline.planning.trust import FEWEST_JOBS
from pipeline.units import NS
from reports.decisions import Headroom, Scenario
from reports.evidence import Assumption, Backtest
from reports.figures import Notice
from reports.wording import duration, listed, method_name, percent

if TYPE_CHECKING:
    from pipeline.estimators.observation import Observation

_EACH_KIND = 3  # Warnings of one kind about single stations.
_FAR_OFF = 0.5
_MESSAGES = {
    "parallel_jobs": "Utilisation is counted in processors. One job per server does not describe this system, so "
    "its waits cannot be predicted.",
    "sampled": "The log is a sample. Rates are scaled up to all traffic; the jobs are not replayed.",
    "gap": "Nothing was logged for {}. That time is left out of the rates; check for a missing file.",
    "times_filled": "Some visits lack a start or an end ({}). They were given the station's mean duration.",
    "coarse_clock": "The clock's tick is longer than a visit to {} takes, so concurrency and short bursts cannot be "
    "told. Log finer time stamps.",
    "servers_lower_bound": "The log shows no queue for the servers of {}, so their number is only a lower bound. "
    "State it with --current-servers.",
    "servers_contradicted": "The log has more jobs in service at once at {} than the servers stated. Check that "
    'number, or set discipline = "processor_sharing".',
    "batch_log": "The log covers only the working off of batches. Their waits are replayed, but nothing can be told "
    "of saturation under a lasting load.",
    "servers_vary": "No one number of servers explains the waits at {}. If it varies, give its schedule or map a "
    "server column.",
    "capacity_unknown": "The capacity of {} cannot be told from this log. Stating the servers with "
    "--current-servers, or a load test, would tell.",
    "starts_inferred": "The log has no start of service at {}. Waits there are inferred from the servers stated.",
    "service_stated": "The log has only arrivals at {}. Service times there are as the config states them.",
    "arrivals_inferred": "The log has no arrival times at {}. Each job's previous end is taken for them, so waits "
    "include transport and closed hours.",
    "shifts_inferred": "The shifts at {} come from this same log, cut from each server's activity. Give the real "
    "schedule if you have it.",
}


def about_predictions(scenarios: Sequence[Scenario], backtests: Sequence[Backtest]) -> Iterator[Notice]:
    if (baseline := scenarios[0]).trust.grade == "none":
        yield Notice(code="no_method_fits", message=f"These predictions cannot be trusted. {baseline.trust.reason}")
    for scenario in scenarios:
        stuck = {name: each for name, each in scenario.stations.items() if each.overloaded}
        for name, each in list(stuck.items())[:_EACH_KIND]:
            where = "" if scenario is baseline else f' in "{scenario.name}"'
            load = f" at {percent(each.utilization)} of its capacity" if each.utilization else ""
            need = f" It would need at least {each.servers_needed:,} servers." if each.servers_needed else ""
            yield Notice(
                code="overloaded", message=f"{name} is overloaded{where}{load}: its queue grows without bound.{need}"
            )
    far = [test for test in backtests if test.kind == "fidelity" and (test.error or 0) > _FAR_OFF]
    if far and baseline.trust.grade != "none":
        misses = listed([f"{method_name(test.method)} by {percent(test.error or 0)}" for test in far])
        used = method_name(baseline.method)
        message = f"Some methods are far off the waits in this log: {misses}. The predictions use {used}."
        yield Notice(code="method_far_off", message=message)


def about_growth(load_now: float, headroom: Headroom) -> Iterator[Notice]:
    passed = [each for each in headroom.limits if each.kind != "peak_saturation" and 1 < (each.load or 0) < load_now]
    if passed:
        message = (
            f"Today's load here is the mean of a growing log. By its end the load was {load_now:.2f} times that, "
            f"past the first limit at {passed[0].load:.2f}. Use --since to judge the latest weeks alone."
        )
        yield Notice(code="growth_passed_limit", message=message)


def about_product_form(model: Model, method: str) -> Iterator[Notice]:
    from pipeline.analyzers.closed_network import read

    try:
        network = read(model)
    except MethodError:
        message = "The product-form methods here do not cover this model, so it is simulated."
        yield Notice(code="not_product_form", message=message)
        return
    remedy = "It is simulated." if method == "simulate" else "The figures are approximate."
    for reason, stations in network.departures().items():
        cause = reason.partition(", so ")[0]
        yield Notice(
            code="not_product_form",
            message=f"This model is not product-form: at {network.named(stations)}, {cause}. {remedy}",
        )


def about_log(log: "Observation", shown: Sequence[str]) -> Iterator[Notice]:
    """`shown` are the stations that matter most, in order."""
    if log.jobs < FEWEST_JOBS:
        jobs = f"{log.jobs} job{'s' * (log.jobs != 1)}"
        yield Notice(code="too_little_data", message=f"Too little data: {jobs}. Predictions need hundreds at least.")
    for trait, code in (("parallel", "parallel_jobs"), ("sampled", "sampled")):
        if trait in log.traits:
            yield Notice(code=code, message=_MESSAGES[code])
    if log.drains:
        yield Notice(code="batch_log", message=_MESSAGES["batch_log"])
    for start, end in log.gaps.pairs.tolist():
        when = f"{duration((end - start) / NS)} from {timetable.local(start, log.zone):%Y-%m-%d %H:%M:%S}"
        yield Notice(code="gap", message=_MESSAGES["gap"].format(when))
    stations = _stations_by_warning(log)
    for code, names in stations.items():
        if names:
            yield Notice(code=code, message=_MESSAGES[code].format(listed(names)))
    for name, count in log.patched.items():
        yield Notice(code="times_filled", message=_MESSAGES["times_filled"].format(f"{count:,} at {name}"))
    singles = [each for name in shown for each in _about_station(log, name, stations["capacity_unknown"])]
    for number, notice in enumerate(singles):
        if sum(each.code == notice.code for each in singles[:number]) < _EACH_KIND:
            yield notice


def _stations_by_warning(log: "Observation") -> dict[str, list[str]]:
    readings, measured = dict(zip(log.names.stations, log.readings, strict=True)), log.measured.stations
    unknown = [name for name, station in log.model.stations.items() if capacity_unknown(station)]
    return {
        "coarse_clock": [name for name, each in readings.items() if each.coarse],
        "servers_lower_bound": [
            name for name, each in measured.items() if each.servers_basis == "lower_bound" and each.servers
        ],
        "servers_contradicted": [log.names.stations[code] for code in log.operations.contradicted],
        "servers_vary": [log.names.stations[code] for code in log.operations.unsteady],
        # A lone fitted station has its own warning, which gives the throughput that was seen.
        "capacity_unknown": [] if len(unknown) == 1 and readings[unknown[0]].fitted else unknown,
        "starts_inferred": [name for name, each in readings.items() if each.source in ("fcfs", "shared", "steady")],
        "service_stated": [name for name, each in readings.items() if each.source == "stated"],
        "arrivals_inferred": [name for name, each in measured.items() if "arrival" in each.inferred],
        "shifts_inferred": [name for name, each in measured.items() if "shifts" in each.inferred],
    }


def _about_station(log: "Observation", name: str, told: Sequence[str]) -> Iterator[Notice]:
    from pipeline.estimators import operational_checks

    code, measured = log.names.stations.index(name), log.measured.stations[name]
    if (fitted := log.readings[code].fitted) and name not in told:
        yield from fitted.notices(name)
    if (check := log.summary.consistency.get(code)) and check.holds is False:
        yield Notice(code="not_first_come", message=check.assumption(name, measured.servers or 1).detail)
    if (states := log.states(code)) and not log.summary.load_test:
        yield from operational_checks.notices(name, states, _fixed_servers(log, name), measured.service.scv)


def _fixed_servers(log: "Observation", name: str) -> int | None:
    station = log.model.stations[name]
    varies = station.schedule or station.wrap_up or station.patience or "parallel" in log.traits
    return None if varies else log.measured.stations[name].servers


def assumptions(log: "Observation", shown: Sequence[str]) -> Iterator[Assumption]:
    from pipeline.estimators import operational_checks

    profile, window = log.profile, duration(log.profile.grid.width / NS)
    detail = {
        True: "The load has no trend or cycle beyond its bursts.",
        False: f"The busiest {window} has {profile.peak_to_mean:.1f} times the mean load. Formulas follow the profile.",
        None: "The log is too short to tell.",
    }
    yield Assumption(name="steady load", holds=profile.stationary, detail=detail[profile.stationary])
    for name in shown[:_EACH_KIND]:
        code, figures = log.names.stations.index(name), log.measured.stations[name]
        if check := log.summary.consistency.get(code):
            yield check.assumption(name, figures.servers or 1)
        if states := log.states(code):
            yield from operational_checks.assumptions(name, states, _fixed_servers(log, name), figures.service.scv)
