"""Two periods in words: the first screen of `compare`, and what a scheduled run says of a change of regime."""

from collections.abc import Iterator
from dataclasses import replace

from queuecast.pipeline.core.wording import capital, counted, listed, moment, number, percent, rate
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.comparison import BeforeAndAfter, Difference, Effect, Score
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance

from . import phrases
from .key_figures import KeyFigure
from .phrases import GRADE_TONES, Tone, called, time
from .verdict import Finding, Verdict, verdict

PARTS = {
    "load": "the load",
    "mix": "the mix of jobs",
    "service": "the service times",
    "servers": "the servers",
    "structure": "the structure",
    "stations": "stations that came or went",
    "periods": "outages and earlier regimes",
    "unexplained": "unexplained",
}
SCORE_TONES: dict[bool | None, Tone] = {True: "good", False: "warn", None: ""}
_MOST = 4  # Changes in a sentence, and alerts.
_WORSE, _MORE_LOST = 0.15, 0.01  # The least rise that is told: relative, and in the share of jobs lost. Judgements.
_TRIFLE = 0.005  # Of the change. A part below this goes unmentioned in a sentence.


def first_screen(result: Result) -> Verdict:
    """The comparison's, where that was asked for, and otherwise the usual verdict."""
    if not (found := result.comparison):
        return verdict(result)
    if result.after is None:
        said = verdict(result)
        return replace(said, findings=(*said.findings, Finding("New regime", summary(found))))
    headline, tone = _headline(found)
    worse = list(_worse(result.measured, result.after, found)) if result.measured else []
    tone = "bad" if result.after.overloaded else "warn" if worse else tone
    told = {
        "Changed": _changes(found),
        "Why": _why(found),
        "Also": " ".join(worse),
        "Prediction": _prediction(found),
        "Overload": " ".join(f"In the second period: {each}" for each in phrases.overloads(result.after, _MOST)),
        "Trust": phrases.trust_sentence(result.scenarios[-1].trust),
    }
    warned = (each.message for each in lookup.alerts(result))
    return Verdict(
        title=result.title or "Before and after",
        scope=scope(found),
        headline=headline,
        tone=tone,
        figures=tuple(_figures(result, found)),
        findings=tuple(Finding(label, text) for label, text in told.items() if text),
        alerts=(*found.notes, *warned)[:_MOST],
    )


def summary(found: BeforeAndAfter) -> str:
    since = moment(found.periods[1].start, found.periods[1].timezone)
    return f"Since {since}. {_headline(found)[0]} {_changes(found)}"


def scope(found: BeforeAndAfter) -> str:
    zone = found.periods[0].timezone
    return " · ".join(
        f"{side}: {time(each.observed)} from {moment(each.start, zone)} ({zone}), {counted(read.rows_used, 'row')}"
        for side, each, read in zip(("Before", "After"), found.periods, found.inputs, strict=True)
    )


def signed(seconds: float, like: float | None = None) -> str:
    return ("−" if seconds < 0 else "+" if seconds > 0 else "") + time(abs(seconds), like=like)


def outcome(score: Score) -> str:
    said = []
    if (error := score.error) is not None:
        said.append("within 1%" if abs(error) < 0.01 else f"{percent(abs(error))} too {'high' if error > 0 else 'low'}")
    if score.in_range is not None:
        said.append("in range" if score.in_range else "out of range")
    return ", ".join(said)


def share_of(effect: Effect, found: BeforeAndAfter) -> float | None:
    """Of the change. There is none to share where it is within chance."""
    if effect.seconds is None or found.before is None or found.after is None or not found.beyond_chance:
        return None
    return effect.seconds / (found.after - found.before)


def sides(each: Difference) -> tuple[str, str]:
    """Before and after."""
    if each.words:
        return each.words

    def spelled(value: float) -> str:
        if each.measure == "arrival rate":
            return rate(value, each.before)
        if each.measure in ("mean service", "quiet response"):
            return phrases.time(value, (value, value))
        return percent(value) if each.measure == "share of jobs" else number(value)

    return spelled(each.before or 0), spelled(each.after or 0)


def subject(each: Difference) -> str:
    at = "" if called(each.subject) != each.subject else f" at {each.subject}"
    return {
        "arrival rate": "arrival rate",
        "users": "users",
        "share of jobs": f"share of {each.subject or 'jobs with no class'}",
        "visits per job": f"visits per job{at}",
        "quiet response": f"response when quiet{at}",
        "station": f"station {each.subject}",
    }.get(each.measure, f"{each.measure}{at}")


def _headline(found: BeforeAndAfter) -> tuple[str, Tone]:
    if found.before is None or found.after is None:
        return "These logs show neither waits nor responses, so only the demand is compared.", "warn"
    figures = f"from {time(found.before)} to {time(found.after)}"
    if not found.beyond_chance:
        if time(found.before) == time(found.after):
            return f"The mean {found.metric} stayed at {time(found.after)}.", ""
        return f"The mean {found.metric} went {figures}, which chance alone could do.", ""
    rose = found.after > found.before
    moved = f"The mean {found.metric} {'rose' if rose else 'fell'} {figures}"
    parts = {each.kind: share_of(each, found) or 0 for each in found.effects if each.beyond_chance}
    largest = max(parts, key=parts.__getitem__, default=None)
    if largest == "periods" and parts[largest] > 0.5:
        why = ", mostly through an outage or an earlier regime in one log"
    elif (unknown := _unpredicted(found)) and ("unexplained" in parts or not found.cause):
        return f"{moved}. {capital(listed(unknown, 5))} changed, to an effect that cannot be predicted.", "warn"
    elif not found.cause:
        why = ", and no change that shows in the logs explains it"
    elif largest == "unexplained":
        why = f". Of that {PARTS[found.cause]} explain{'s' * _is_one(found.cause)} some, and more is unexplained"
    else:
        others = sum(share for kind, share in parts.items() if kind not in (found.cause, largest) and share > 0)
        why = f", {'mostly ' if others > 0.1 else ''}because of {PARTS[found.cause]}"
    return f"{moved}{why}.", "warn" if rose else "good"


def _worse(before: Performance, after: Performance, found: BeforeAndAfter) -> Iterator[str]:
    """Waits may shorten because jobs are lost, or while service lengthens."""
    for key, what in (
        ("abandoned_share", "gave up"),
        ("rejected_share", "were turned away"),
        ("failed_share", "failed"),
    ):
        was, now = getattr(before, key) or 0, getattr(after, key) or 0
        if now - was >= max(_MORE_LOST, _WORSE * was):
            yield f"{percent(now)} of jobs {what}, where {percent(was)} had."
    was, now = before.response.mean, after.response.mean
    waits_rose = found.beyond_chance and (found.after or 0) > (found.before or 0)
    slower = any(each.changed and each.kind in ("service", "mix", "structure") for each in found.differences)
    if found.metric == "wait" and slower and not waits_rose and was and now and now > (1 + _WORSE) * was:
        yield f"The mean response rose from {time(was)} to {time(now)}."


def _unpredicted(found: BeforeAndAfter) -> list[str]:
    return [PARTS[each.kind] for each in found.effects if each.seconds is None]


def _is_one(kind: str) -> bool:
    return kind not in ("service", "servers")


def _changes(found: BeforeAndAfter) -> str:
    changed = sorted((each for each in found.differences if each.changed), key=lambda each: each.kind != found.cause)
    said = [
        f"{capital(subject(each))} is {sides(each)[1]}."
        if each.measure == "station"
        else "{}: from {} to {}.".format(capital(subject(each)), *sides(each))
        for each in changed[:_MOST]
    ]
    if len(changed) > _MOST:
        said.append(f"The table has {len(changed) - _MOST:,} more.")
    tested = dict.fromkeys(each.kind for each in found.differences if each.changed is not None)
    same = [kind for kind in tested if all(each.kind != kind for each in changed)]
    return " ".join([*said, *([f"No change beyond chance shows in {listed(same, 5)}."] if same else [])])


def _why(found: BeforeAndAfter) -> str:
    *parts, rest = found.effects or [None]
    if rest is None or rest.seconds is None or (not parts and not found.beyond_chance):
        return ""
    said = []
    for each in sorted(filter(None, parts), key=lambda each: -abs(each.seconds or 0)):
        if each.seconds is None:
            said.append(f"The effect of {PARTS[each.kind]} cannot be predicted.")
        elif (share := share_of(each, found)) is None or abs(share) >= _TRIFLE:
            of_change = f", or {percent(share)} of the change" if share and 0 < share < 1.5 else ""
            said.append(f"{capital(PARTS[each.kind])}: {signed(each.seconds)}{of_change}.")
    beyond = "more than chance"
    if not _unpredicted(found):
        beyond += ". Bursts in the arrivals are not compared, and may account for it"
    return " ".join(
        [*said, f"Unexplained: {signed(rest.seconds)}, {beyond if rest.beyond_chance else 'within chance'}."]
    )


def _prediction(found: BeforeAndAfter) -> str:
    score, changed = found.score, any(each.modelled for each in found.differences)
    left_out = any(each.changed and not each.modelled for each in found.differences)
    given = "Given the changes that can be modelled" if left_out else "Given only these changes"
    given = given if changed else "With no change made"
    if score.predicted is None or score.measured is None:
        return f"{given}, the first period predicts overload." if score.overloaded else "There is none to score."
    spread = phrases.time_range(score.range)
    predicted = f"a mean {found.metric} of {time(score.predicted)}"
    if spread:
        predicted += f" ({spread})"
    predicted = f"overload, with {predicted} over as long a time" if score.overloaded else predicted
    judged = outcome(score)
    told = f"{given}, the first period predicts {predicted}. The second measured {time(score.measured)}"
    return f"{told}: the prediction was {judged}." if judged else f"{told}."


def _figures(result: Result, found: BeforeAndAfter) -> Iterator[KeyFigure]:
    if found.before is not None and found.after is not None:
        note = f"was {time(found.before)}; {'beyond' if found.beyond_chance else 'within'} chance"
        yield KeyFigure(f"Mean {found.metric} after", time(found.after), note)
    main = next((each for each in found.differences if each.changed and each.kind == found.cause), None)
    if found.cause and main:
        note = (
            subject(main)
            if main.measure in ("setup", "station")
            else "{} from {} to {}".format(subject(main), *sides(main))
        )
        yield KeyFigure("Cause" if found.beyond_chance else "Changed", capital(found.cause), note)
    elif unknown := _unpredicted(found):
        yield KeyFigure("Cause", "Unknown", f"{listed(unknown, 5)} changed")
    else:
        yield KeyFigure("Cause", "None found", "in load, mix, service, servers or structure")
    if (score := found.score).predicted is not None:
        yield KeyFigure("Predicted from before", time(score.predicted), outcome(score), SCORE_TONES[score.in_range])
    grade = result.scenarios[-1].trust.grade
    yield KeyFigure("Trust", capital(grade), "in the prediction and the parts", GRADE_TONES[grade])
