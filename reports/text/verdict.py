"""The verdict: the report's first screen, worded once for the page, the terminal and Markdown."""

from collections.abc import Iterator
from dataclasses import dataclass

from queuecast.pipeline.core.wording import capital, counted, date, factor, listed, method_name, moment, number, rate
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Limit, Point, Sizing, Trust
from queuecast.pipeline.results.document import Result

from . import findings, phrases, services
from .phrases import CHECK_TONES, GRADE_TONES, Tone, called, time

_THIN = 1.2  # Less headroom than this is flagged.
_MOST = 3  # Alerts, and changes since the last run.


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    note: str
    tone: Tone = ""


@dataclass(frozen=True)
class Finding:
    label: str
    text: str


@dataclass(frozen=True)
class Verdict:
    title: str
    scope: str  # What the report was made from.
    headline: str
    tone: Tone
    figures: tuple[KeyFigure, ...]
    findings: tuple[Finding, ...]
    alerts: tuple[str, ...]


def verdict(result: Result) -> Verdict:
    trusted = lookup.trusted(result)
    trust = result.headroom.trust if result.headroom and trusted else result.baseline.trust
    sentences = {
        "Today": findings.today(result),
        "Critical path": services.critical_path(result),
        "Objectives": findings.objectives(result),
        "Headroom": findings.headroom(result),
        "What to do": findings.recommendation(result),
    }
    told = [Finding(label, ("\n" if label == "Objectives" else " ").join(each)) for label, each in sentences.items()]
    told.insert(len(told) if trusted else 0, Finding("Trust", phrases.trust_sentence(trust)))
    told.append(Finding("Changes", " ".join(result.history.changes[:_MOST] if result.history else ())))
    headline, tone = _headline(result, trust)
    return Verdict(
        title=lookup.title(result),
        scope=scope(result),
        headline=headline,
        tone=tone,
        figures=tuple(_figures(result, trust)),
        findings=tuple(each for each in told if each.text),
        alerts=tuple(findings.warning(result, each) for each in lookup.alerts(result)[:_MOST]),
    )


def scope(result: Result) -> str:
    stations = counted(len(result.baseline.stations), "station")
    if not (result.input and (period := result.period)):
        return f"A model of {stations}, solved by {method_name(result.baseline.method)}"
    zone = period.timezone
    first, last = date(period.start, zone), date(period.end, zone)
    span = f"{first} to {last}"
    if period.end - period.start < 600:
        span = f"{time(period.end - period.start)} from {moment(period.start, zone)}"
    elif period.end - period.start < 2 * 86400:
        span = f"{moment(period.start, zone)} to {moment(period.end, zone).removeprefix(f'{first}, ')}"
    used, read = result.input.rows_used, result.input.rows_read
    return f"{span} ({zone}) · {f'{used:,} of ' * (used != read)}{counted(read, 'row')} · {stations}"


def _room(limit: Limit) -> str:
    """For a limit above today's load."""
    load = float(phrases.limit_load(limit).replace(",", ""))
    hedge = {"≥ ": "at least ", "≤ ": "at most "}.get(
        phrases.bound(limit), "about " * bool(phrases.load_range(limit.range))
    )
    return f"{hedge}{number(load)} times the load" if load >= 2 else f"{hedge}{number(100 * (load - 1))}% more load"


def _headline(result: Result, trust: Trust) -> tuple[str, Tone]:
    checks, first = result.objectives, lookup.first_limit(result)
    missed, unjudged = (sum(check.met is state for check in checks) for state in (False, None))

    def some(count: int) -> str:
        if count == len(checks):
            return {1: "The objective is", 2: "Both objectives are"}.get(count, f"All {count} objectives are")
        return f"{count} of {len(checks)} objectives {'is' if count == 1 else 'are'}"

    if not lookup.trusted(result):
        measured = f" As measured, {some(missed).lower()} missed." if missed and result.measured else ""
        return f"No prediction can be trusted here, so nothing is recommended.{measured}", "bad"
    if result.history and result.history.stale:
        return "The logs have stopped arriving, so this report is out of date.", "bad"
    if stuck := lookup.overloaded(lookup.today(result)):
        where = listed([called(name) for name in stuck])
        if (cause := phrases.breakdown(result.baseline)) == "deadlock":
            return f"The system deadlocks at {where}, and then completes nothing.", "bad"
        if cause:
            return f"A retry storm overloads {where}, which could keep up with first attempts.", "bad"
        who = called(stuck[0], opening=True) + " is" if len(stuck) == 1 else f"{listed(stuck)} are"
        return f"{who} overloaded: work arrives faster than it can be done.", "bad"
    if missed:
        return f"{some(missed)} missed at today's load.", "bad"
    if unjudged:
        return f"{some(unjudged)} not judged: the data cannot tell.", "warn"
    if not checks and (stages := lookup.stages(result)):
        best, collapsed = findings.peak(stages)
        reached = f"{rate(best.throughput or 0)} with {best.x:,.0f} users"
        return (
            (f"Throughput peaks at {reached}, then collapses.", "bad")
            if collapsed
            else (f"Throughput reaches {reached}.", "")
        )
    if first is None or first.load is None:
        if checks:
            return f"{some(len(checks))} met; the headroom is unknown.", "good"
        return (
            f"This {'log' if result.measured else 'model'} does not show how much more load the system can take.",
            "warn",
        )
    if first.load <= 1:
        if first.kind == "saturation":
            return f"{called(first.station, opening=True)} is saturated: more load only lengthens the wait.", "bad"
        return f"{some(len(checks))} met, but with no room to grow." if checks else "There is no room to grow.", "warn"
    doubt = " Trust in that is low." * (trust.grade in ("low", "none"))
    tone: Tone = "warn" if first.load < _THIN or doubt else "good"
    if checks:
        return f"{some(len(checks))} met, with room for {_room(first)}.{doubt}", tone
    until = "response time doubles" if first.kind == "doubling" else f"{called(first.station)} saturates"
    return f"There is room for {_room(first)} before {until}.{doubt}", tone


def _figures(result: Result, trust: Trust) -> Iterator[KeyFigure]:
    checks, shown, stages = result.objectives, lookup.today(result), lookup.stages(result)
    if checks:
        unjudged = sum(check.met is None for check in checks)
        note = f"{unjudged} not judged" if unjudged else "as measured" if shown is result.measured else "as predicted"
        count = f"{sum(bool(check.met) for check in checks)} of {len(checks)}"
        yield KeyFigure("Objectives met", count, note, CHECK_TONES[phrases.worst(checks)])
    elif stages:
        yield from _test_figures(stages)
    elif (mean := shown.response.mean) is not None:
        tail = shown.response.p95
        yield KeyFigure("Mean response", time(mean), "end to end" if tail is None else f"95% within {time(tail)}")
    if lookup.trusted(result) and (checks or not stages):
        yield from _limit_figures(result)
    if lookup.trusted(result) and result.sizing and result.sizing.feasible:
        yield _sizing_figure(result.sizing)
    method = method_name(result.baseline.method)
    note = f"predicted by {method}" if lookup.trusted(result) else "only what was measured stands"
    yield KeyFigure("Trust", capital(trust.grade), note, GRADE_TONES[trust.grade])


def _test_figures(stages: list[Point]) -> Iterator[KeyFigure]:
    (best, collapsed), last = findings.peak(stages), stages[-1]
    yield KeyFigure("Peak throughput", rate(best.throughput or 0), f"with {best.x:,.0f} users")
    if last is not best:
        figure = rate(last.throughput or 0, best.throughput)
        yield KeyFigure("At the last stage", figure, f"with {last.x:,.0f} users", "bad" if collapsed else "")
    if best.response and last.response:
        note = "at the peak" if last is best else f"at the peak; {time(last.response)} at the last stage"
        yield KeyFigure("Mean response", time(best.response), note)


def _limit_figures(result: Result) -> Iterator[KeyFigure]:
    first = lookup.first_limit(result)
    if result.objectives:
        yield _headroom_figure("Headroom", first, failing=any(check.met is False for check in result.objectives))
    else:
        saturation = next(iter(lookup.limits(result, "saturation")), None)
        if first and first is not saturation:
            yield _headroom_figure("Until response doubles", first)
        yield _headroom_figure("Until saturation", saturation)
    if first and first.station and first.load is not None and (len(result.baseline.stations) > 1 or first.date):
        note = "already" if first.load <= 1 else f"at {phrases.limit_load(first)}× today's load"
        note = f"around {date(first.date, lookup.zone(result))}" if first.date else note
        yield KeyFigure("Gives way first", first.station, note)


def _headroom_figure(label: str, limit: Limit | None, *, failing: bool = False) -> KeyFigure:
    load = limit and limit.load
    if load and load <= 1:
        return KeyFigure(label, "None", f"limit at {factor(load)}× today's load", "bad")
    if failing or load == 0:
        return KeyFigure(label, "None", "an objective is missed" if failing else "at any load tried", "bad")
    if not limit or not load:
        return KeyFigure(label, "Unknown", "no limit shows here")
    spread = phrases.load_range(limit.range)
    note = "today's load" + (f" ({spread})" if spread else "")
    return KeyFigure(
        label, phrases.bound(limit) + f"{phrases.limit_load(limit)}×", note, "warn" if load < _THIN else ""
    )


def _sizing_figure(sizing: Sizing) -> KeyFigure:
    if tuned := [called(name) for name, keys in sizing.autoscale.items() if keys]:
        return KeyFigure("Recommended", "New settings", f"for the autoscaler of {listed(tuned)}")
    gain, spare = lookup.moves(sizing)
    if not (names := gain or spare):
        return KeyFigure("Recommended", "No change", "today's servers are right")
    step = sum(sizing.servers[name] - sizing.current.get(name, 0) for name in names)
    note = f"at {called(names[0])}" if len(names) == 1 else f"at {len(names)} stations"
    if gain and spare:
        note += f"; −{sum(sizing.current[name] - sizing.servers[name] for name in spare):,} elsewhere"
    note += f", for {factor(sizing.load)}× load" * (sizing.load != 1)
    sign = "−" if step < 0 else "+" * all(name in sizing.current for name in names)
    return KeyFigure("Recommended", sign + counted(abs(step), sizing.units.get(names[0], "server")), note)
