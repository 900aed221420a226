"""Parts of the result in words: a figure with its range, a station's servers, a change, a limit, a check."""

import json
from collections.abc import Iterator
from typing import Any

from reports.decisions import Check, Lever, Limit
from reports.figures import Range, Station
from reports.wording import capital, counted, date, duration, factor, number, percent

_SOLE_STATION = "station"  # What a log without a station column is given.
_TIGHT = 0.02


def called(name: str | None, *, opening: bool = False) -> str:
    """A station in a sentence. Its own name keeps its case, even at the opening."""
    if name not in (None, _SOLE_STATION):
        return str(name)
    text = "the station" if name else "the system"
    return capital(text) if opening else text


def time(seconds: float, within: Range | None = None) -> str:
    """Two digits, as waits vary by more than that from one period to the next; three where the range is tight."""
    low, high = within or (None, None)
    return duration(seconds, 3 if low and high and high - low <= _TIGHT * seconds else 2)


def time_range(within: Range | None) -> str:
    """Empty where there is no range, or its ends read the same."""
    if within is None or within[0] is None:
        return ""
    low = time(within[0])
    if within[1] is None:
        return f"{low} or more"
    high = time(within[1])
    if low == high:
        return ""
    figure, _, unit = low.partition(" ")
    return f"{figure}–{high}" if high.endswith(f" {unit}") or not within[0] else f"{low}–{high}"


def load_range(within: Range | None) -> str:
    if within is None or within[0] is None:
        return ""
    low, high = (None if end is None else number(end, 2) for end in within)
    return f"{low} or more" if high is None else "" if low == high else f"{low}–{high}"


def servers(station: Station) -> str:
    if station.servers is None:
        return "unlimited" if station.servers_basis == "given" else "unknown"
    return {"lower_bound": "≥ ", "schedule": "up to "}.get(station.servers_basis, "") + f"{station.servers:,}"


def overload(name: str, station: Station) -> str:
    load = f" at {percent(station.utilization)} of its capacity" if (station.utilization or 0) >= 1 else ""
    need = f" and needs at least {counted(station.servers_needed, 'server')}" if station.servers_needed else ""
    return f"{called(name, opening=True)} is overloaded{load}{need}."


def check_figure(check: Check, value: float) -> str:
    """With as many digits as it takes to tell the figure from its target."""

    def spelled(figure: float, digits: int) -> str:
        return duration(figure, digits) if check.unit == "seconds" else f"{number(100 * figure, digits)}%"

    if value == check.target:
        return spelled(value, 4)
    return spelled(value, next((n for n in (2, 3, 4) if spelled(value, n) != spelled(check.target, n)), 2))


def outcome(check: Check) -> str:
    return {True: "met", False: "missed", None: "not judged"}[check.met]


def check_sentence(check: Check) -> str:
    if check.met is None or check.value is None:
        return f"“{check.objective}” is {outcome(check)}. {check.note}".strip()
    return f"“{check.objective}” is {outcome(check)}, at {check_figure(check, check.value)}."


def event(limit: Limit) -> str:
    """What happens at a limit, as a label."""
    return {
        "objective": f"Misses “{limit.objective}”",
        "saturation": "Saturates",
        "peak_saturation": "Backlog builds at the peak",
        "doubling": "Mean response doubles",
    }[limit.kind]


def when(limit: Limit, zone: str) -> str:
    """Empty where the forecast gives no date."""
    earliest, latest = (None if end is None else date(end, zone) for end in limit.dates or (None, None))
    if limit.date is None:
        return f"not before {earliest}" if earliest else ""
    likely = f"around {date(limit.date, zone)}"
    if not earliest or earliest == latest:
        return likely
    return f"{likely} ({earliest} to {latest})" if latest else f"{likely} ({earliest} at the earliest)"


def limit_sentence(limit: Limit, zone: str) -> str:
    assert limit.load is not None
    who, spread = called(limit.station, opening=True), load_range(limit.range)
    load = f"{factor(limit.load)} times today's load" + (f" (range {spread})" if spread else "")
    if limit.load == 0:
        return f"“{limit.objective}” is missed even at the lightest load tried."
    if limit.load < 1:
        return {
            "objective": f"“{limit.objective}” holds only up to {load}.",
            "peak_saturation": f"{who} already gets more work than it can do in the busiest period, "
            "so a backlog builds for a while.",
        }.get(limit.kind, f"{who} is past saturation, which comes at {load}. {limit.note}".strip())
    what = {
        "objective": f"{who} misses “{limit.objective}”",
        "saturation": f"{who} saturates",
        "peak_saturation": f"{who} builds a backlog in the busiest period",
        "doubling": "Mean response doubles",
    }[limit.kind]
    dated = when(limit, zone)
    reached = (f", which growth reaches {dated}" if limit.date else f", and {dated}") if dated else ""
    return f"{what} {'no sooner than ' * limit.at_least}at {load}{reached}. {limit.note}".strip()


def lever(each: Lever) -> str:
    return "one more server" if each.kind == "server" else "service a tenth faster"


def change(spelled: dict[str, Any]) -> str:
    """A scenario's change, from the config's spelling."""
    return "; ".join(part for key, value in spelled.items() for part in _change_parts(key, value))


def _change_parts(key: str, value: Any) -> Iterator[str]:
    if not isinstance(value, dict):
        yield f"{value:g}× load" if key == "load" else f"{_plain(key)} {value}"
        return
    for name, each in value.items():
        if key == "load":
            yield f"{each:g}× load of {'other classes' if name == '*' else name}"
        elif key == "servers":
            yield f"{name}: {each} server{'s' * (str(each).lstrip('+-') != '1')}"
        elif key == "speed":
            yield f"{name}: {each:g}× speed"
        elif key == "population":
            yield f"{each:,} {name}"
        elif key == "stations":
            yield f"{name}: " + ", ".join(_setting(*item) for item in each.items())
        else:
            yield f"{name}: {_setting(key, each)}"


def _setting(key: str, value: Any) -> str:
    if isinstance(value, dict) and isinstance(value.get("mean"), int | float):
        return f"{_plain(key)} {duration(value['mean'])}"
    if key == "routes" and isinstance(value, dict):
        return ", ".join(f"{percent(share)} to {target}" for target, share in value.items())
    if isinstance(value, dict | list):
        return f"new {_plain(key)}"
    return f"{_plain(key)} {value if isinstance(value, str) else json.dumps(value)}"


def _plain(key: str) -> str:
    return key.replace("_", " ").replace("scv", "SCV")
