"""The one sentence at the top. What is wrong now comes before any room to grow."""

import math

from queuecast.pipeline.core.wording import called, date, listed, percent, rate
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import TOLERABLE_LOSS, Limit, Trust
from queuecast.pipeline.results.document import Result

from . import findings, phrases
from .phrases import Tone
from .room import Room, losses

_MOSTLY = 0.5  # Where jobs wait for over this share of their time, that is told in place of any room.


def headline(result: Result, trust: Trust) -> tuple[str, Tone]:
    lost, trouble = losses(result), _trouble(result)
    if lost.given_way and not (lookup.trusted(result) and _is_stuck(result)):
        opening = "The system failed under the test" if lookup.stages(result) else "The system is failing now"
        return f"{opening}: {lost.words}. {trouble}".strip(), "bad"
    if trouble:
        return trouble, "bad"
    text, tone = _outlook(result, trust)
    return (f"{lost.words}. {text}", "bad" if tone == "bad" else "warn") if lost.many else (text, tone)


def _is_stuck(result: Result) -> bool:
    return bool(lookup.overloaded(lookup.today(result)) or (result.history and result.history.stale))


def _objectives(result: Result, count: int) -> str:
    if count == (total := len(result.objectives)):
        return {1: "The objective is", 2: "Both objectives are"}.get(count, f"All {count} objectives are")
    return f"{count} of {total} objectives {'is' if count == 1 else 'are'}"


def _trouble(result: Result) -> str:
    missed = sum(check.met is False for check in result.objectives)
    if not lookup.trusted(result):
        measured = f" As measured, {_objectives(result, missed).lower()} missed." if missed and result.measured else ""
        return f"No prediction can be trusted here, so nothing is recommended.{measured}"
    if result.history and result.history.stale:
        return "The logs have stopped arriving, so this report is out of date."
    if stuck := lookup.overloaded(lookup.today(result)):
        where = listed([called(name) for name in stuck])
        if (cause := phrases.breakdown(result.baseline)) == "deadlock":
            return f"The system deadlocks at {where}, and then completes nothing."
        if cause:
            return f"A retry storm overloads {where}, which could keep up with first attempts."
        who = called(stuck[0], opening=True) + " is" if len(stuck) == 1 else f"{listed(stuck)} are"
        return f"{who} overloaded: work arrives faster than it can be done."
    if missed:
        return f"{_objectives(result, missed)} missed at today's load."
    if not result.objectives and (stages := lookup.stages(result)) and (top := findings.peak(stages))[1]:
        return f"Throughput peaks at {rate(top[0].throughput or 0)} with {top[0].x:,.0f} users, then collapses."
    return ""


def _outlook(result: Result, trust: Trust) -> tuple[str, Tone]:
    checks, room = result.objectives, Room(result)
    if unjudged := sum(check.met is None for check in checks):
        return f"{_objectives(result, unjudged)} not judged: the data cannot tell.", "warn"
    if not checks and (stages := lookup.stages(result)):
        best = findings.peak(stages)[0]
        return f"Throughput reaches {rate(best.throughput or 0)} with {best.x:,.0f} users.", ""
    met, first = f"{_objectives(result, len(checks))} met", room.first
    if first is None:
        if checks:
            return f"{met}; the headroom is unknown.", "good"
        source = "Nobody queued, so this log" if room.unseen else "This log" if result.measured else "This model"
        return f"{source} does not show how much more load the system can take.", "warn"
    if room.outgrown:
        opening = f"{met} over the whole log, but growth" if checks else "Growth"
        return f"{opening} has taken the load past the point where {_event(first)}.", "bad"
    if (first.load or 0) <= 1:
        if first.kind == "saturation":
            return f"{called(first.station, opening=True)} is saturated: more load only lengthens the wait.", "bad"
        return f"{met}, but with no room to grow." if checks else "There is no room to grow.", "warn"
    shown, amount = lookup.today(result), room.amount(first)
    waiting = (shown.wait.mean or 0) / (shown.response.mean or math.inf)
    queued = not checks and first.kind == "doubling" and _MOSTLY < waiting <= 1
    if queued:
        text = f"Jobs already spend {percent(waiting)} of their time waiting, and response time doubles with {amount}"
    elif not checks:
        text = f"There is room for {amount} before {_event(first)}"
    elif first.kind == "losses":
        text = f"{met}, with room for {amount} before {_event(first)}"
    else:
        text = f"{met}, with room for {amount}"
    if first.date and room.is_soon(first):
        text += f", which growth {'brings' if queued else 'uses up'} around {date(first.date, lookup.zone(result))}"
    doubt = " Trust in that is low." if trust.grade in ("low", "none") else ""
    return f"{text}.{doubt}", "warn" if room.is_tight(first) or doubt or queued else "good"


def _event(limit: Limit) -> str:
    return {
        "doubling": "response time doubles",
        "losses": f"{percent(TOLERABLE_LOSS)} of jobs are lost",
        "objective": "an objective is missed",
    }.get(limit.kind, f"{called(limit.station)} saturates")
