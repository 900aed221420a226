"""Parts of the result in words: a figure with its range, a station's servers, a change, a limit, a check."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

from queuecast.pipeline.core.units import SECONDS_IN
from queuecast.pipeline.core.wording import called as called
from queuecast.pipeline.core.wording import capital, counted, date, duration, factor, number, percent
from queuecast.pipeline.results import lookup, notices
from queuecast.pipeline.results.changes import plain, setting, settings
from queuecast.pipeline.results.decisions import TOLERABLE_LOSS, Check, Costs, Grade, Lever, Limit, Scenario, Trust
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance, Prediction, Range, Station

Tone = Literal["good", "warn", "bad", ""]
GRADE_TONES: dict[Grade, Tone] = {"high": "good", "medium": "", "low": "warn", "none": "bad"}
CHECK_TONES: dict[bool | None, Tone] = {True: "good", False: "bad", None: "warn"}
_PERIODS = ("hour", "day", "week", "month", "year")
MARKS: dict[Tone, str] = {"good": "✓", "warn": "!", "bad": "✗", "": ""}  # So that colour is never the only signal.
OUTCOMES: dict[bool | None, str] = {False: "missed", None: "not judged", True: "met"}  # Worst first.
_TIGHT = 0.02
_CHANGES = 5
_WORDS = re.compile(r"[\w.]+")


def time(seconds: float, within: Range | None = None, like: float | None = None) -> str:
    """Two digits, as waits vary by more than that from one period to the next; three where the range is tight."""
    low, high = within or (None, None)
    return duration(seconds, 3 if low and high and high - low <= _TIGHT * seconds else 2, like)


def time_range(within: Range | None, like: float | None = None) -> str:
    """Empty where there is no range, or its ends read the same."""
    if within is None or within[0] is None:
        return ""
    low = time(within[0], like=like)
    if within[1] is None:
        return f"{low} or more"
    high = time(within[1], like=like)
    if low == high:
        return ""
    figure, _, unit = low.partition(" ")
    return f"{figure}–{high}" if high.endswith(f" {unit}") or not within[0] else f"{low}–{high}"


def limit_load(limit: Limit) -> str:
    """All limits are rounded alike, so that they read in the order in which they come."""
    return factor(limit.load or 0)


def load_range(within: Range | None) -> str:
    """Rounded outwards, so that it holds its figure however that is rounded."""
    if within is None or within[0] is None:
        return ""
    low, high = within[0], within[1]
    if high is not None and factor(low) == factor(high):
        return ""

    def end(load: float, rounding: Callable[[float], int]) -> str:
        step = 10.0 ** (math.floor(math.log10(load or 1)) - 1 - (1 <= load < 2))
        return number(rounding(round(load / step, 6)) * step)

    return f"{end(low, math.floor)} " + ("or more" if high is None else f"to {end(high, math.ceil)}")


def in_load_unit(result: Result, load: float) -> str:
    """A multiple of today's load as the user measures it. Empty where they have named no unit."""
    return f"{number(load * unit.today)} {unit.name}" if (unit := result.load_unit) and load else ""


def cores(count: float) -> str:
    return f"{number(count)} core{'s' * (count != 1)}"


def servers(station: Station) -> str:
    if station.servers is None and station.cpu:
        return cores(station.cpu.cores)
    if station.servers is None:
        return "unlimited" if station.servers_basis == "given" else "unknown"
    if station.mean_servers is not None:
        return f"{number(station.mean_servers, 2)} of {station.servers:,}"
    return {"lower_bound": "≥ ", "schedule": "up to "}.get(station.servers_basis, "") + f"{station.servers:,}"


def cost(value: float, costs: Costs | None) -> str:
    if costs is None:
        return number(value, 6)
    words = (f"a{'n' if word == 'hour' else ''} {word}" for word in _PERIODS if SECONDS_IN[word] == costs.period)
    return " ".join(filter(None, (number(value, 4), costs.currency, next(words, f"every {duration(costs.period)}"))))


def overload(name: str, station: Station) -> str:
    offered = station.utilization or 0
    load = f" (offered {percent(offered)} of its capacity)" if offered >= 1 else ""
    need = f" and needs at least {counted(station.servers_needed, 'server')}" if station.servers_needed else ""
    if (cpu := station.cpu) and (cpu.utilization or 0) >= 1:
        need = f" and needs more than {number(cpu.cores * (cpu.utilization or 0))} cores"
    return f"{called(name, opening=True)} is overloaded{load}{need}."


def overloads(performance: Performance, most: int) -> list[str]:
    """Why the system does not keep up, if it does not."""
    if cause := lookup.breakdown(performance):
        return [cause.message]
    said = [overload(name, lookup.at_pool(performance, name)) for name in lookup.overloaded(performance)[:most]]
    notes = performance.notes if isinstance(performance, Prediction) else ()
    return said + [each.message for each in notes if each.code == notices.HELD_UP.code][:most]


def breakdown(performance: Performance) -> str:
    """The words "deadlock" or "retry storm", where the overload is one. Otherwise it is empty."""
    return cause.code.replace("_", " ") if (cause := lookup.breakdown(performance)) else ""


def bound(limit: Limit) -> str:
    """The sign before a load that is only a bound."""
    return "≥ " if limit.at_least else "≤ " if limit.at_most else ""


def check_figure(check: Check, value: float, like: float | None = None) -> str:
    """With as many digits as it takes to tell the figure from its target."""

    def spelled(figure: float, digits: int) -> str:
        if check.unit == "ratio":
            return number(figure, digits)
        return duration(figure, digits, like) if check.unit == "seconds" else f"{number(100 * figure, digits)}%"

    if value == check.target:
        return spelled(value, 4)
    return spelled(value, next((n for n in (2, 3, 4) if spelled(value, n) != spelled(check.target, n)), 2))


def worst(checks: Sequence[Check]) -> bool | None:
    return min((check.met for check in checks), key=list(OUTCOMES).index)


def trust_sentence(trust: Trust, graded: str = "") -> str:
    return f"{capital(trust.grade)}{f', for {graded}' if graded else ''}. {trust.reason}"


def check_sentence(check: Check) -> str:
    who = f"The service level “{check.objective}”" if " within " in check.metric else f"“{check.objective}”"
    if check.met is None or check.value is None:
        return f"{who} is {OUTCOMES[check.met]}. {check.note}".strip()
    return f"{who} is {OUTCOMES[check.met]}, at {check_figure(check, check.value)}."


def event(limit: Limit) -> str:
    """What happens at a limit, as a label."""
    return {
        "objective": f"Misses “{limit.objective}”",
        "saturation": "Saturates",
        "peak_saturation": "Backlog builds at the peak",
        "doubling": "Mean response doubles",
        "losses": f"Loses {percent(TOLERABLE_LOSS)} of jobs",
    }[limit.kind]


def when(limit: Limit, zone: str) -> str:
    """Empty where the forecast gives no date."""
    earliest, latest = (None if end is None else date(end, zone) for end in limit.dates or (None, None))
    if limit.date is None:
        return f"not before {earliest}" if earliest else ""
    likely = f"around {date(limit.date, zone)}"
    if not earliest or earliest == latest:
        return likely
    if not latest:
        return f"{likely} ({earliest} at the earliest)"
    return f"{likely} ({earliest.removesuffix(latest[-5:])} to {latest})"  # A year that both share stands once.


def limit_sentence(limit: Limit, zone: str, *, base: str = "today's load", own: str = "", term: str = "range") -> str:
    """`own` is its load in the user's unit, and `term` the word for its range."""
    assert limit.load is not None
    who, spread = called(limit.station, opening=True), load_range(limit.range)
    load = f"{limit_load(limit)} times {base}"
    if spread:
        load += f" ({term} {spread})"
    if own:
        load += f", or {own}"
    loss = percent(TOLERABLE_LOSS)
    if limit.load == 0:
        what = f"“{limit.objective}” is missed" if limit.objective else f"{who} gives way"
        if limit.kind == "losses":
            what = f"{who} loses over {loss} of jobs"
        return f"{what} even at the lightest load tried."
    if limit.load < 1:
        return {
            "objective": f"“{limit.objective}” holds only up to {load}.",
            "losses": f"Losses stay under {loss} only up to {load}.",
            "doubling": f"Mean response is twice the log's at {load}.",
            "peak_saturation": f"{who} already gets more work than it can do in the busiest period, "
            "so a backlog builds for a while.",
        }.get(limit.kind, f"{who} is past saturation, which comes at {load}. {limit.note}".strip())
    what = {
        "objective": f"{who} misses “{limit.objective}”",
        "saturation": f"{who} saturates",
        "peak_saturation": f"{who} builds a backlog in the busiest period",
        "doubling": "Mean response doubles",
        "losses": f"{who} loses {loss} of jobs",
    }[limit.kind]
    dated = when(limit, zone)
    reached = (f", which growth reaches {dated}" if limit.date else f", and {dated}") if dated else ""
    hedge = "no sooner than " if limit.at_least else "no later than " if limit.at_most else ""
    return f"{what} {hedge}at {load}{reached}. {limit.note}".strip()


def lever(each: Lever, units: str | None = None) -> str:
    """`units` are what a cluster's servers are."""
    many = "GPUs" if units == "gpus" else units or "servers"
    return {
        "server": f"one more {many[:-1]}" if each.count == 1 else f"{each.count:,} more {many}",
        "replica": "one more replica",
        "core": "one more core",
        "fewer": "one server fewer",
        "speed": "service a tenth faster",
    }[each.kind]


def change(scenario: Scenario, baseline: Scenario) -> str:
    """What a scenario changes, from the config's spelling. Empty where its name says as much."""
    now = {name: each.servers for part in (baseline.stations, baseline.pools) for name, each in part.items()}
    counts = {
        name: count for name, count in scenario.change.get("servers", {}).items() if count not in (now.get(name), "+0")
    }
    spelled = scenario.change | {"servers": counts}
    parts = [part for key, value in spelled.items() for part in _change_parts(key, value)]
    text = "; ".join([*parts[:_CHANGES], *([f"{len(parts) - _CHANGES} more"] if len(parts) > _CHANGES else [])])
    return "" if set(_WORDS.findall(text)) <= set(_WORDS.findall(scenario.name)) else text


def _change_parts(key: str, value: Any) -> Iterator[str]:
    if not isinstance(value, dict):
        yield f"{value:g}× load" if key == "load" else f"{plain(key)} {value}"
        return
    for name, each in value.items():
        if key == "load":
            yield f"{each:g}× load of {'other classes' if name == '*' else name}"
        elif key == "servers":
            yield f"{name}: {str(each).replace('-', '−')} server{'s' * (str(each).lstrip('+-') != '1')}"
        elif key == "speed":
            yield f"{name}: {each:g}× speed"
        elif key == "population":
            yield f"{each:,} {name}"
        elif key in ("stations", "pools"):
            yield f"{name}: {settings(each)}"
        else:
            yield f"{name}: {setting(key, each)}"
