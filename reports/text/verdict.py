"""The verdict: the report's first screen, worded once for the page, the terminal and Markdown."""

from dataclasses import dataclass

from queuecast.pipeline.core.wording import counted, date, factor, method_name, moment
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Trust
from queuecast.pipeline.results.document import Result

from . import advice, findings, phrases, services
from .headline import headline
from .key_figures import KeyFigure, key_figures
from .phrases import Tone, time
from .room import Room

_MOST = 3  # Alerts, and changes since the last run.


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
    trust, graded = _trust(result)
    sentences = {
        "Today": findings.today(result),
        "Critical path": services.critical_path(result),
        "Objectives": findings.objectives(result),
        "Headroom": findings.headroom(result),
        "What to do": advice.recommendation(result),
    }
    told = [Finding(label, ("\n" if label == "Objectives" else " ").join(each)) for label, each in sentences.items()]
    told.insert(len(told) if trusted else 0, Finding("Trust", phrases.trust_sentence(trust, graded)))
    told.append(Finding("Changes", " ".join(result.history.changes[:_MOST] if result.history else ())))
    opening, tone = headline(result, trust)
    return Verdict(
        title=lookup.title(result),
        scope=scope(result),
        headline=opening,
        tone=tone,
        figures=tuple(key_figures(result, trust)),
        findings=tuple(each for each in told if each.text),
        alerts=tuple(each.message for each in lookup.alerts(result)[:_MOST]),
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
    rows = counted(read, "row") if used == read else f"{used:,} of {counted(read, 'row')}"
    return f"{span} ({zone}) · {rows} · {stations}"


def _trust(result: Result) -> tuple[Trust, str]:
    """The grade of the furthest prediction that the first screen rests on, and which that is."""
    if not lookup.trusted(result):
        return result.baseline.trust, ""
    if not (result.headroom and Room(result).first):
        return result.baseline.trust, "today's load alone" if result.headroom else ""
    load = result.headroom.graded_load
    return result.headroom.trust, f"the prediction at {factor(load)} times today's load" if load != 1 else ""
