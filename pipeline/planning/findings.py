"""What a reader must be told about the log and the predictions: warnings, and the assumptions behind the figures."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pipeline.errors import MethodError, listed
from pipeline.model import timetable
from pipeline.model.network import Model
from pipeline.planning.methods import capacity_unknown
from pipeline.planning.trust import FEWEST_JOBS
from pipeline.units import NS
from reports.decisions import Scenario
from reports.evidence import Assumption, Backtest
from reports.figures import Notice
from reports.wording import duration, method_name, percent

if TYPE_CHECKING:
    from pipeline.estimators.observation import Observation

_EACH_KIND = 3  # Warnings of one kind about single stations.
_FAR_OFF = 0.5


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
        message = f"Some formulas are far off on this log: {misses}. The predictions come from {method_name(baseline.method)}."
        yield Notice(code="method_far_off", message=message)


def about_product_form(model: Model, method: str) -> Iterator[Notice]:
    from pipeline.analyzers.closed_network import read

    try:
        network = read(model)
    except MethodError as refusal:
        yield Notice(code="not_product_form", message=f"This model is not product-form. {refusal}")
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
    from pipeline.estimators import operational_checks

    names, measured = log.names.stations, log.measured.stations

    def those(code: str, stations: list[str], message: str) -> list[Notice]:
        return [Notice(code=code, message=message.replace("{}", listed(stations)))] if stations else []

    def read(*sources: str) -> list[str]:
        return [name for name, each in zip(names, log.readings, strict=True) if each.source in sources]

    if log.jobs < FEWEST_JOBS:
        message = (
            f"Too little data: {log.jobs} job{'s' * (log.jobs != 1)}. Predictions need hundreds; log a longer period."
        )
        yield Notice(code="too_little_data", message=message)
    if "parallel" in log.traits:
        message = "Utilisation is counted in processors. One job per server does not describe this system, so its waits cannot be predicted."
        yield Notice(code="parallel_jobs", message=message)
    if "sampled" in log.traits:
        message = "The log is a sample. Rates are scaled up to all traffic; the jobs are not replayed."
        yield Notice(code="sampled", message=message)
    for start, end in log.gaps.pairs.tolist():
        message = (
            f"Nothing was logged for {duration((end - start) / NS)} from {timetable.local(start, log.zone):%Y-%m-%d %H:%M:%S}. "
            "That time is left out of the rates; check for a missing file."
        )
        yield Notice(code="gap", message=message)
    coarse = {name: each for name, each in zip(names, log.readings, strict=True) if each.coarse}
    yield from those(
        "coarse_clock",
        list(coarse),
        f"The clock ticks every {duration(max((each.tick for each in coarse.values()), default=0) / NS)}, longer than a visit "
        "to {} takes. Concurrency and short bursts cannot be told from it; log finer time stamps.",
    )
    yield from those(
        "servers_lower_bound",
        [name for name in read("logged") if measured[name].servers_basis == "lower_bound" and measured[name].servers],
        "The log shows no queue for the servers of {}, so their number is only a lower bound. State it with --current-servers.",
    )
    yield from those(
        "servers_vary",
        [names[code] for code in log.operations.unsteady],
        "No one number of servers explains the waits at {}. If it varies, give its schedule or map a server column.",
    )
    unknown = [name for name in names if capacity_unknown(log.model.stations[name])]
    if len(unknown) > 1 or (unknown and not log.model.stations[unknown[0]].rates):
        yield from those(
            "capacity_unknown",
            unknown,
            "The capacity of {} cannot be told from this log. Stating the servers with --current-servers, "
            "or a load test, would tell.",
        )
    yield from those(
        "starts_inferred",
        read("fcfs", "shared", "steady"),
        "The log has no start of service at {}. Waits there are inferred from the servers stated.",
    )
    yield from those(
        "service_stated",
        read("stated"),
        "The log has only arrivals at {}. Service times there are as the config states them.",
    )
    yield from those(
        "arrivals_inferred",
        [name for name, each in measured.items() if "arrival" in each.inferred],
        "The log has no arrival times at {}. Each job's previous end is taken for them, so waits include transport and closed hours.",
    )
    yield from those(
        "shifts_inferred",
        [name for name, each in measured.items() if "shifts" in each.inferred],
        "The shifts at {} come from this same log, cut from each server's activity. Give the real schedule if you have it.",
    )
    for name, count in log.patched.items():
        yield Notice(
            code="times_filled",
            message=f"{count:,} visits to {name} lack a start or an end, and were given its mean duration.",
        )

    singles = []
    for name in shown:
        code = names.index(name)
        if (fitted := log.readings[code].fitted) and not (name in unknown and len(unknown) > 1):
            singles += fitted.notices(name)
        if (check := log.summary.consistency.get(code)) and check.holds is False:
            singles.append(
                Notice(code="not_first_come", message=check.assumption(name, measured[name].servers or 1).detail)
            )
        if (states := log.states(code)) and not log.summary.load_test:
            singles += operational_checks.notices(name, states, _fixed_servers(log, name), measured[name].service.scv)
    for number, notice in enumerate(singles):
        if sum(each.code == notice.code for each in singles[:number]) < _EACH_KIND:
            yield notice


def _fixed_servers(log: "Observation", name: str) -> int | None:
    station = log.model.stations[name]
    varies = station.schedule or station.wrap_up or station.patience or "parallel" in log.traits
    return None if varies else log.measured.stations[name].servers


def assumptions(log: "Observation", shown: Sequence[str]) -> Iterator[Assumption]:
    from pipeline.estimators import operational_checks

    profile = log.profile
    detail = {
        True: "The load has no trend or cycle beyond its bursts.",
        False: f"The busiest {duration(profile.grid.width / NS)} carries {profile.peak_to_mean:.1f} times the mean load, "
        "so formulas are applied window by window.",
        None: "The log is too short to tell.",
    }
    yield Assumption(name="steady load", holds=profile.stationary, detail=detail[profile.stationary])
    for name in shown[:_EACH_KIND]:
        code, figures = log.names.stations.index(name), log.measured.stations[name]
        if check := log.summary.consistency.get(code):
            yield check.assumption(name, figures.servers or 1)
        if states := log.states(code):
            yield from operational_checks.assumptions(name, states, _fixed_servers(log, name), figures.service.scv)
