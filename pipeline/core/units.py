"""Durations, rates and shares as people write them: "80ms", "12/min", "85%"."""

import math
import re
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from .errors import suggest

NS = 1_000_000_000
LONGEST = 1 << 60  # Nanoseconds, or 36 years. No duration is longer, so that sums of times stay within 64 bits.
HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY

SECONDS_IN: dict[str, float] = {
    name: seconds
    for names, seconds in [
        ("ns nanosecond nanoseconds", 1e-9),
        ("us µs μs microsecond microseconds", 1e-6),
        ("ms msec millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", HOUR),
        ("d day days", DAY),
        ("w week weeks", WEEK),
        ("month months", 365.25 * DAY / 12),
        ("y year years", 365.25 * DAY),
    ]
    for name in names.split()
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


def _split(value: object, pattern: str, example: str) -> tuple[float, str]:
    """The number and the unit, which is empty for a bare number."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number, unit = float(value), ""
    elif isinstance(value, str) and (match := re.fullmatch(rf"({_NUMBER})\s*(?:{pattern})?", value.strip().lower())):
        number, unit = float(match[1]), match[2] or ""
    else:
        raise ValueError(f"{value!r} is not {example}")
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not {example}")
    return number, unit


def _seconds_in(unit: str, value: object) -> float:
    if unit and unit not in SECONDS_IN:
        raise ValueError(f'{value!r} has the unknown unit "{unit}". Use ns, us, ms, s, min, h, d or w')
    return SECONDS_IN[unit or "s"]


def parse_duration(value: object) -> float:
    """Seconds. A bare number is seconds already."""
    number, unit = _split(value, r"([a-zµμ]+)", 'a duration such as 0.08 or "80ms"')
    return number * _seconds_in(unit, value)


def parse_period(value: object) -> float:
    """A duration, or a unit alone, such as "hour", for one of it."""
    return parse_duration(f"1 {value}" if isinstance(value, str) and value.strip().isalpha() else value)


def parse_rate(value: object) -> float:
    """Events per second. A bare number is that already."""
    number, unit = _split(value, r"(?:/|per)\s*([a-zµμ]+)", 'a rate such as 30 or "12/min"')
    return number / _seconds_in(unit, value)


def parse_share(value: object) -> float:
    """A fraction. A bare number is that already."""
    number, unit = _split(value, r"(%)", 'a share such as 0.85 or "85%"')
    return number / 100 if unit else number


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'"{name}" is not a time zone such as "Europe/Paris". {suggest(name, sorted(available_timezones()))}'
        ) from None
    return name


Duration = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]
Rate = Annotated[float, BeforeValidator(parse_rate), Field(ge=0)]
Share = Annotated[float, BeforeValidator(parse_share), Field(ge=0, le=1)]
Factor = Annotated[float, Field(gt=0)]
Zone = Annotated[str, AfterValidator(_known_zone)]
