"""A plain grade for each prediction: that of the weakest thing it rests on, with the reason."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..core.wording import all_called, called, capital, counted, method_name
from ..model.change import Change
from ..results import notices
from ..results.decisions import Grade, Trust
from ..results.metrics import Prediction
from . import written_model
from .backtest import doubts_itself, station_error
from .methods.table import method_named
from .validator import Validator
from .withholding import unseen_growth

if TYPE_CHECKING:
    from ..discovery.fitted_log import FittedLog

FEWEST_JOBS = 30
GRADES: tuple[Grade, ...] = ("none", "low", "medium", "high")
_TAIL_ERROR = 0.3
_MATTERS = 0.05  # Of the time that jobs spend at stations.
_WIDEST = 5  # The ratio of a range's ends.
# A range is for one more period, which varies too. So the long-run mean lies within about 0.8 of its reach, and these
# stand for an error of 15%, and for one of 5% of the response. The benchmark measures how often that holds.
_NARROW, _TRIFLE = 0.18, 0.06
_LARGE_SAMPLE = 5000  # Jobs. They tell the rate to 1.4%.
_LONGEST_REASONS = 240  # Characters, for a second one to be told.
_BEYOND = 1.05
_WELL_BEYOND = 1.3

_NO_WAITS = "The log has no waits to check this against."

Finding = tuple[Grade, str]


def grade(validator: Validator, change: Change, prediction: Prediction, spread: float) -> Trust:
    """`spread` is the logarithmic half-width that chance alone gives the waits."""
    log, change = validator.system.log, change.by_station(validator.system.model)
    beyond = _beyond(validator, change, prediction)
    findings = [*(_from_log(validator, log, change, prediction, spread) if log else _from_model(validator, prediction))]
    if left_out := validator.system.left_out:
        findings.insert(1, ("low", f"This method leaves out that {left_out}. Without --method that is modelled."))
    findings += [("none", note.message) for note in prediction.notes if note.code == notices.BEYOND_CONCURRENCY.code]
    if any(note.code == notices.TOO_WIDE.code for note in prediction.notes):
        findings.append(("low", "Some jobs are wider than the pool, and are taken to run on fewer servers."))
    if any(note.code == notices.NEW_AUTOSCALER.code for note in prediction.notes):
        findings.append(("low", "The log shows no autoscaler, so most of its settings are assumed."))
    if not log and doubts_itself(prediction):  # A log's backtests measure what these notes can only suspect.
        findings.append(("low", "The method's own note gives cause for doubt."))
    if unseen_growth(validator.system, change, prediction) > _WELL_BEYOND:
        findings.append(("low", "The log never saturates, so a limit that it does not show may come first."))
    if beyond:
        findings.append(("medium", f"The log has not seen {all_called(beyond)} this busy."))
    lowest = min((each for each, _ in findings), key=GRADES.index)
    reasons = [reason for each, reason in findings if each == lowest][:2]
    reasons = reasons[:1] if sum(map(len, reasons)) > _LONGEST_REASONS else reasons
    if findings[0][0] != lowest and lowest != "none":
        reasons = [findings[0][1], *reasons]
    return Trust(grade=lowest, reason=" ".join(reasons), beyond_log=bool(beyond))


def _by_error(error: float) -> Grade:
    return "high" if error <= 0.1 else "medium" if error <= 0.25 else "low" if error <= 0.5 else "none"


def _percent(error: float) -> str:
    return f"{max(1, math.ceil(100 * error - 1e-6)):,}%"


def _matched(method: str, error: float, what: str) -> str:
    name = capital(method_name(method))
    return (
        f"{name} matched {what} within {_percent(error)}."
        if error <= 0.25
        else f"{name} missed {what} by {_percent(error)}."
    )


def _from_model(validator: Validator, prediction: Prediction) -> Iterator[Finding]:
    method = prediction.method
    if fidelity := validator.system.model.fidelity:
        if method in fidelity:
            yield _by_error(fidelity[method]), _matched(method, fidelity[method], "the log behind this model")
        else:
            best = _by_error(min(fidelity.values()))
            yield min(best, "low", key=GRADES.index), "This method was not checked against the log behind this model."
        yield "medium", "A model keeps less of the traffic's pattern than its log does."
    else:
        yield from written_model.findings(validator.system, prediction)


def _from_log(
    validator: Validator, log: "FittedLog", change: Change, prediction: Prediction, spread: float
) -> Iterator[Finding]:
    if log.jobs < FEWEST_JOBS:
        yield (
            "none",
            f"There is too little data: {counted(log.jobs, 'job')}, and a prediction needs {FEWEST_JOBS}.",
        )
        return
    if log.unscheduled:
        yield (
            "none",
            "Queuecast cannot predict this system's waits: its jobs hold several processors, under no scheduler.",
        )
        return
    method, changed = prediction.method, change.spelled()
    in_sample = validator.in_sample(method_named(method))
    if in_sample.error is None:
        yield "low", _NO_WAITS
    else:
        yield _from_fidelity(log, method, in_sample.metric, in_sample.error, changed=bool(changed))
        for objective, error in validator.objective_errors(method_named(method)):
            if error > _TAIL_ERROR:
                yield (
                    "low" if error <= 2 * _TAIL_ERROR else "none",
                    _matched(method, error, f"the logged figure for '{objective}'"),
                )
        for name in [*change.servers, *change.speed, *change.stations]:
            if (error := station_error(in_sample, log.measured, name)) > in_sample.error:
                yield _by_error(error), _matched(method, error, f"the logged {in_sample.metric} at {called(name)}")
    if "load" in changed and (holdout := validator.holdout(method_named(method))).passed is False and holdout.error:
        reason = _matched(method, holdout.error, "the busy windows, predicted from the quiet ones,")
        yield "medium" if holdout.error <= 0.7 else "low", reason
    if spread > math.log(1.5) and "closed" not in log.traits:
        reason = f"The log is short for its bursts: chance alone could move the waits {math.exp(spread):.1f}-fold."
        yield "low" if spread > math.log(2.5) else "medium", reason
    yield from _from_structure(log, change, prediction)
    yield from _from_inference(log, change, prediction)
    if changed:
        yield from _from_range(prediction)


def _from_fidelity(log: "FittedLog", method: str, metric: str, error: float, *, changed: bool) -> Finding:
    """A match is no evidence where it could not have failed."""
    grade, sources = _by_error(error), {each.source for each in log.timings}
    if "closed" in log.traits:
        return grade, _matched(method, error, "the test's throughput")
    if grade == "high" and metric == "wait" and log.measured.wait.p99 == 0:
        return "medium" if changed else "high", "Hardly anyone waited in the log, so its waits test very little."
    unqueued = all(each.capacity_unknown for each in log.model.stations.values()) or sources == {"steady"}
    if grade == "high" and metric != "wait" and unqueued:
        return "high", _NO_WAITS
    inferred = metric == "wait" and "logged" not in sources
    return grade, _matched(method, error, "the inferred waits" if inferred else f"the logged mean {metric}")


def _from_structure(log: "FittedLog", change: Change, prediction: Prediction) -> Iterator[Finding]:
    """What discovery doubts, at the stations that the change touches or at which jobs spend time."""
    touched = {*change.servers, *change.speed, *change.stations}
    spent = {name: (each.arrival_rate or 0) * (each.response.mean or 0) for name, each in prediction.stations.items()}
    for codes, doubt in sorted(log.structure.doubts, key=lambda each: -log.time_share(each[0])):
        names = [log.names.stations[code] for code in codes]
        overloaded = any(prediction.stations[name].overloaded for name in names)
        if (
            overloaded
            or touched.intersection(names)
            or sum(map(spent.__getitem__, names)) >= _MATTERS * sum(spent.values())
        ):
            where = f"At {all_called(names)}: " if len(codes) < len(spent) else ""
            yield doubt.grade, f"{where}{doubt.reason}"


def _from_range(prediction: Prediction) -> Iterator[Finding]:
    """A high grade promises the means within 15%, and a medium one a range that is of some use."""
    response = prediction.response.mean
    for what, stat in (("wait", prediction.wait), ("response", prediction.response)):
        if response is None or stat.mean is None or "mean" not in stat.ranges:
            continue
        low, high = stat.ranges["mean"][0] or 0, math.inf if (top := stat.ranges["mean"][1]) is None else top
        miss = max(high - stat.mean, stat.mean - low)
        if high > _WIDEST * low and miss > _TRIFLE * response:
            reach = "has no upper end" if math.isinf(high) else f"spans more than {_WIDEST}-fold"
            yield "low", f"The range of the mean {what} {reach}."
            return
        if miss > max(_NARROW * stat.mean, _TRIFLE * response):
            yield "medium", f"The mean {what} may be off by {_percent(miss / max(stat.mean, 1e-300))}."
            return


def _from_inference(log: "FittedLog", change: Change, prediction: Prediction) -> Iterator[Finding]:
    by_source: dict[str, list[str]] = {}
    for name, timing in zip(log.names.stations, log.timings, strict=True):
        unqueued = timing.source == "logged" and not timing.waits_known
        by_source.setdefault("coarse" if timing.coarse else "unknown" if unqueued else timing.source, []).append(name)
    doubts: dict[str, Finding] = {
        "fcfs": ("medium", "The waits at {} were inferred, not logged."),
        "shared": ("medium", "The waits at {} were inferred, not logged."),
        "fitted": (
            "medium",
            "The servers of {} are unknown; throughput at each concurrency was fitted to this same log.",
        ),
        "steady": ("low", "The service times at {} were inferred from a steady-state formula."),
        "unknown": ("low", "The log does not show the capacity of {}."),
        "stated": ("low", "The service times at {} were stated, not logged."),
        "coarse": ("low", "The clock is too coarse for the visits at {}."),
    }
    if "unknown" in by_source:  # As many as the warning names.
        unseen = [name for name, each in log.model.stations.items() if each.capacity_unknown]
        by_source["unknown"] = list(dict.fromkeys([*unseen, *by_source["unknown"]]))
    for source, names in by_source.items():
        if source in doubts:
            yield doubts[source][0], doubts[source][1].format(all_called(names))
    if "sampled" in log.traits and log.names.trees:
        grade: Grade = "medium" if log.jobs >= _LARGE_SAMPLE else "low"
        yield grade, "The traces are a sample, which hides short bursts and leaves the true rate a little uncertain."
    if unfit := [log.names.stations[code] for code, each in log.summary.consistency.items() if each.holds is False]:
        yield "low", f"The log of {all_called(unfit)} does not fit the servers stated."
    if contradicted := [log.names.stations[code] for code in log.structure.contradicted]:
        yield "low", f"The log shows more in service at {all_called(contradicted)} than the servers stated."
    by_cores = [name for name, each in log.model.stations.items() if each.cores and each.servers is None]
    if capped := [name for name in by_cores if change.servers.get(name) is not None]:
        yield (
            "low",
            f"--servers caps the workers of {all_called(capped)}, and adds no CPU. For that, use --set cores=N.",
        )
    if "shifts" in {item for station in log.measured.stations.values() for item in station.inferred}:
        yield "medium", "The shifts were cut from this same log, which flatters the match."
    floors = [
        name
        for name, station in prediction.stations.items()
        if station.servers_basis == "lower_bound" and station.servers
        and (station.overloaded or (station.wait.mean or 0) > 0.1 * (prediction.response.mean or math.inf))
    ]  # fmt: skip
    if floors and change.spelled():
        yield (
            "low",
            f"Nobody queued at {all_called(floors)}, so it may have more servers, and shorter waits, than assumed.",
        )


def _beyond(validator: Validator, change: Change, prediction: Prediction) -> list[str]:
    """The stations that the change makes busier than they were in the log's busiest window."""
    system, found = validator.system, []
    if not change.spelled():
        return []
    if system.log and system.log.summary.load_test:
        most = max(stage.users for stage in system.log.summary.load_test.stages())
        return list(prediction.stations) if (prediction.population or 0) > _BEYOND * most else []
    for name, station in system.model.stations.items():
        if (was := station.measured) is None:
            continue
        now = prediction.stations[name]
        if now.utilization is None or not was.utilization:
            ratio = (now.arrival_rate or 0) / max(was.arrival_rate, 1e-300)
        else:
            ratio = now.utilization / was.utilization
        if ratio > _BEYOND:
            found.append(name)
    return found
