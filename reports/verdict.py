"""The verdict: the report's first screen, worded once for the page, the terminal and Markdown."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from reports import phrases, reading
from reports.decisions import Grade, Limit, Sizing, Trust
from reports.phrases import called, time
from reports.result import Result
from reports.wording import capital, counted, date, factor, listed, method_name, moment, number, percent, rate

Tone = Literal["good", "warn", "bad", ""]
GRADE_TONES: dict[Grade, Tone] = {"high": "good", "medium": "", "low": "warn", "none": "bad"}
CHECK_TONES: dict[bool | None, Tone] = {True: "good", False: "bad", None: "warn"}
MARKS: dict[Tone, str] = {"good": "✓", "warn": "!", "bad": "✗", "": ""}  # So that colour is never the only signal.
_THIN = 1.2  # Less headroom than this is flagged.
_WORTHWHILE = 0.02  # The least share of the response that a change must save to be suggested.
_MOST = 3  # Objectives, stations or warnings named in one finding.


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
    trust = result.headroom.trust if result.headroom else result.baseline.trust
    trust = trust if reading.trusted(result) else result.baseline.trust
    findings = [
        Finding("Today", " ".join(_today(result))),
        Finding("Objectives", " ".join(_objectives(result))),
        Finding("Headroom", " ".join(_headroom(result))),
        Finding("What to do", " ".join(recommendation(result))),
        Finding("Since last run", " ".join(result.history.changes[:_MOST] if result.history else ())),
    ]
    findings.insert(4 if reading.trusted(result) else 0, Finding("Trust", trust_sentence(trust)))
    headline, tone = _headline(result)
    return Verdict(
        title=reading.title(result),
        scope=scope(result),
        headline=headline,
        tone=tone,
        figures=tuple(_figures(result, trust)),
        findings=tuple(each for each in findings if each.text),
        alerts=tuple(each.message for each in reading.main_warnings(result)[:_MOST]),
    )


def scope(result: Result) -> str:
    stations = counted(len(result.baseline.stations), "station")
    if not (result.input and (period := result.period)):
        return f"A model of {stations}, solved by {method_name(result.baseline.method)}"
    zone = period.timezone
    first, last = date(period.start, zone), date(period.end, zone)
    span = f"{first} to {last}"
    if period.end - period.start < 2 * 86400:
        span = f"{moment(period.start, zone)} to {moment(period.end, zone).removeprefix(f'{first}, ')}"
    return f"{span} ({zone}) · {counted(result.input.rows_used, 'row')} · {stations}"


def trust_sentence(trust: Trust) -> str:
    return f"{capital(trust.grade)}. {trust.reason}"


def _room(limit: Limit) -> str:
    """For a limit above today's load."""
    load = limit.load or 0
    room = (
        f"{number(100 * (load - 1), 2 if load >= 1.1 else 1)}% more load"
        if load < 2
        else f"{factor(load)} times the load"
    )
    return "at least " * limit.at_least + room


def _headline(result: Result) -> tuple[str, Tone]:
    checks, first = result.objectives, reading.first_limit(result)
    missed, unjudged = (sum(check.met is state for check in checks) for state in (False, None))

    def some(count: int) -> str:
        if count == len(checks):
            return {1: "The objective is", 2: "Both objectives are"}.get(count, f"All {count} objectives are")
        return f"{count} of {len(checks)} objectives {'is' if count == 1 else 'are'}"

    if not reading.trusted(result):
        measured = f" As measured, {some(missed).lower()} missed." if missed and result.measured else ""
        return f"No prediction can be trusted here, so nothing is recommended.{measured}", "bad"
    if result.history and result.history.stale:
        return "The logs have stopped arriving, so this report is out of date.", "bad"
    if stuck := reading.overloaded(reading.today(result)):
        who = called(stuck[0], opening=True) + " is" if len(stuck) == 1 else f"{listed(stuck)} are"
        return f"{who} overloaded: work arrives faster than it can be done.", "bad"
    if missed:
        return f"{some(missed)} missed at today's load.", "bad"
    if unjudged:
        return f"{some(unjudged)} not judged, for want of data.", "warn"
    if first is None or first.load is None:
        return (f"{some(len(checks))} met.", "good") if checks else ("No limit to the load was found.", "")
    if first.load <= 1:
        if first.kind == "saturation":
            return f"{called(first.station, opening=True)} is saturated: more load only lengthens the wait.", "bad"
        return f"{some(len(checks))} met, but with no room to grow." if checks else "There is no room to grow.", "warn"
    tone: Tone = "warn" if first.load < _THIN else "good"
    if checks:
        return f"{some(len(checks))} met, with room for {_room(first)}.", tone
    until = "response time doubles" if first.kind == "doubling" else f"{called(first.station)} saturates"
    return f"There is room for {_room(first)} before {until}.", tone


def _figures(result: Result, trust: Trust) -> Iterator[KeyFigure]:
    checks, first, shown = result.objectives, reading.first_limit(result), reading.today(result)
    if checks:
        states = {check.met for check in checks}
        tone = CHECK_TONES[False if False in states else None if None in states else True]
        unjudged = sum(check.met is None for check in checks)
        note = f"{unjudged} not judged" if unjudged else "as measured" if shown is result.measured else "as predicted"
        yield KeyFigure("Objectives met", f"{sum(bool(check.met) for check in checks)} of {len(checks)}", note, tone)
    elif (mean := shown.response.mean) is not None:
        tail = shown.response.p95
        yield KeyFigure("Mean response", time(mean), "end to end" if tail is None else f"95% within {time(tail)}")
    if reading.trusted(result):
        if checks:
            failing = any(check.met is False for check in checks)
            yield _headroom_figure("Headroom", first, failing)
        else:
            for label, kind in (("Until response doubles", "doubling"), ("Until saturation", "saturation")):
                found = next(iter(reading.limits(result, kind)), None)
                if found or kind == "saturation":
                    yield _headroom_figure(label, found, failing=False)
        if first and first.station and first.load is not None and (len(shown.stations) > 1 or first.date):
            note = "already" if first.load <= 1 else f"at {factor(first.load)}× today's load"
            note = f"around {date(first.date, reading.zone(result))}" if first.date else note
            yield KeyFigure("Gives way first", first.station, note)
        if result.sizing and result.sizing.feasible:
            yield _sizing_figure(result.sizing)
    method = method_name(result.baseline.method)
    note = f"predicted by {method}" if reading.trusted(result) else "only what was measured stands"
    yield KeyFigure("Trust", capital(trust.grade), note, GRADE_TONES[trust.grade])


def _headroom_figure(label: str, limit: Limit | None, failing: bool) -> KeyFigure:
    if limit is None or limit.load is None:
        return (
            KeyFigure(label, "None", "an objective is missed", "bad")
            if failing
            else KeyFigure(label, "Unknown", "no limit was found")
        )
    if limit.load <= 1 or failing:
        note = (
            f"the limit is at {factor(limit.load)}× today's load" if 0 < limit.load <= 1 else "an objective is missed"
        )
        return KeyFigure(label, "None", note, "bad")
    spread = phrases.load_range(limit.range)
    value = "≥ " * limit.at_least + f"{factor(limit.load)}×"
    return KeyFigure(
        label, value, "today's load" + (f", range {spread}" if spread else ""), "warn" * (limit.load < _THIN)
    )  # type: ignore[arg-type]


def _moves(sizing: Sizing) -> tuple[list[str], list[str]]:
    """The stations that gain servers, and those that can give some up."""
    gain = [name for name, count in sizing.servers.items() if count > sizing.current.get(name, 0)]
    return gain, [name for name, count in sizing.servers.items() if count < sizing.current.get(name, 0)]


def _sizing_figure(sizing: Sizing) -> KeyFigure:
    gain, spare = _moves(sizing)
    if not (names := gain or spare):
        return KeyFigure("Recommended", "No change", "today's servers are right")
    step = sum(sizing.servers[name] - sizing.current.get(name, 0) for name in names)
    note = f"at {called(names[0])}" if len(names) == 1 else f"at {len(names)} stations"
    if gain and spare:
        note += f", {sum(sizing.current[name] - sizing.servers[name] for name in spare):,} fewer elsewhere"
    sign = "−" if step < 0 else "+" * all(name in sizing.current for name in names)
    return KeyFigure("Recommended", sign + counted(abs(step), "server"), note)


def _today(result: Result) -> Iterator[str]:
    shown = reading.today(result)
    for name in reading.overloaded(shown)[:_MOST]:
        station = result.baseline.stations.get(name)
        yield phrases.overload(name, station if station and station.overloaded else shown.stations[name])
    response, wait = shown.response.mean, shown.wait.mean
    if shown.throughput:
        figure, unit = rate(shown.throughput).split("/")
        pace = f"{figure} jobs {dict(s='a second', min='a minute', h='an hour', day='a day')[unit]}"
        spent = ""
        if response:
            spent = f", in {'a predicted ' * (shown is not result.measured)}{time(response)} each on average"
            spent += f", {percent(wait / response)} of it waiting" if wait and 0.005 <= wait / response <= 1 else ""
        yield f"The system completes {pace}{spent}."
    loads = {
        name: each.utilization for name, each in shown.stations.items() if each.utilization and not each.overloaded
    }
    if loads and not shown.overloaded:
        name = max(loads, key=loads.__getitem__)
        station = shown.stations[name]
        who = f"The busiest station, {name}," if len(shown.stations) > 1 else called(name, opening=True)
        peak = station.peak_utilization
        offered = (
            f", and is offered {percent(peak)} of its capacity at the peak"
            if peak and peak > 1.05 * loads[name]
            else ""
        )
        yield f"{who} is {'at most ' * (station.servers_basis == 'lower_bound')}{percent(loads[name])} busy{offered}."
    for sweep in result.sweeps:
        if sweep.method == "measured" and len(sweep.points) > 1:
            best, last = (
                max(sweep.points, key=lambda each: each.throughput or 0),
                max(sweep.points, key=lambda each: each.x),
            )
            top, end = best.throughput or 0, last.throughput or 0
            fall = f", and fell to {rate(end, top)} with {last.x:,.0f}" if end < 0.8 * top else ""
            yield f"The test peaked at {rate(top)} with {best.x:,.0f} {sweep.name}{fall}."


def _objectives(result: Result) -> Iterator[str]:
    checks = sorted(result.objectives, key=lambda check: (False, None, True).index(check.met))
    yield from map(phrases.check_sentence, checks[:_MOST])
    if rest := checks[_MOST:]:
        yield f"Of the other {len(rest)}, {sum(bool(check.met) for check in rest)} met."


def _headroom(result: Result) -> Iterator[str]:
    if not result.headroom:
        return
    first, zone = reading.first_limit(result), reading.zone(result)
    saturation = next(iter(reading.limits(result, "saturation")), None)
    told = [first] if first and first is not saturation else []
    told += [each for each in reading.limits(result, "peak_saturation")[:1] if (each.load or 0) < 1]
    told += [saturation] if saturation else []
    yield from (phrases.limit_sentence(limit, zone) for limit in told)
    if not reading.trusted(result):
        yield from ["That rests on the work logged alone, not on a prediction of waits."] if told else []
        return
    for limit in result.headroom.limits:
        if limit.load is None and limit.kind == "doubling" and not result.objectives:
            yield f"A doubling of response: {limit.note[:1].lower()}{limit.note[1:]}"
    if not saturation and not told:
        yield "The load at which a station saturates cannot be told from these figures."


def recommendation(result: Result) -> Iterator[str]:
    if not reading.trusted(result):
        return
    sizing = result.sizing
    if sizing and sizing.feasible:
        yield from _sized(result, sizing)
        return
    if sizing:
        yield sizing.explanation
    best = result.headroom.levers[0] if result.headroom and result.headroom.levers else None
    if stuck := reading.overloaded(result.baseline):
        yield f"Add capacity at {listed([called(name) for name in stuck])} first."
    elif best and best.response and (best.gain or 0) >= _WORTHWHILE:
        cost = f", for a cost of {number(best.cost, 6)}" if best.cost else ""
        yield (
            f"The single change that buys most is {phrases.lever(best)} at {called(best.station)}: "
            f"it cuts the mean response by {percent(best.gain or 0)}{cost}."
        )
    if not result.objectives:
        yield "No objective is set; with one, the report finds the cheapest servers that meet it."


def _sized(result: Result, sizing: Sizing) -> Iterator[str]:
    def moved(names: list[str]) -> str:
        steps = [
            f"{called(name)} {f'from {sizing.current[name]:,} ' if name in sizing.current else ''}to {sizing.servers[name]:,}"
            for name in names
        ]
        steps[0] += " server" + "s" * (sizing.servers[names[0]] != 1)
        return listed(steps, 4)

    gain, spare = _moves(sizing)
    if gain:
        advice = f"take {moved(gain)}." + (f" To save, take {moved(spare)}." if spare else "")
    elif spare:
        advice = f"fewer servers would do: take {moved(spare)}."
    else:
        advice = "no change is needed: today's servers meet the objectives, and fewer would not."
    yield f"For {factor(sizing.load)} times today's load, {advice}" if sizing.load != 1 else capital(advice)
    now, before = sizing.cost, sizing.current_cost
    if now is not None and before and now != before:
        verb = "rises" if now > before else "falls"
        yield f"The cost {verb} by {percent(abs(now / before - 1))}, from {number(before, 6)} to {number(now, 6)}."
    if (scenario := reading.answer(result)) and (gain or spare or sizing.load != 1):
        effects = [
            f"{f'{each.station} ' if each.station else ''}{each.metric} {phrases.check_figure(each, each.value)}"
            for each in scenario.objectives
            if each.value is not None
        ]
        if effects:
            met = all(each.met for each in scenario.objectives)
            yield f"That is predicted to give {listed(effects)}{', within the objectives' * met}."
        if scenario.trust.grade in ("low", "none") and scenario.trust.grade != result.baseline.trust.grade:
            yield f"Trust in this change is {scenario.trust.grade}. {scenario.trust.reason}"
    if (
        sizing.load == 1
        and result.forecast
        and (result.forecast.monthly_growth or 0) > 0
        and result.forecast.basis != "none"
    ):
        yield "It allows nothing for growth."
    if sizing.spare:
        yield f"Each count includes {sizing.spare} spare."
