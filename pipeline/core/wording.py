"""Figures as people read them, with no more digits than they can bear."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

TIME_UNITS = ((86400, 2, "d"), (3600, 1.5, "h"), (60, 2, "min"), (1, 1, "s"), (1e-3, 1, "ms"), (1e-6, 1, "µs"))
_RATE_UNITS = ((1, "s"), (60, "min"), (3600, "h"), (86400, "day"))
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# Controls, lone surrogates, and the marks that reorder the text around them. Joiners and wide spaces are spelling.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SOLE_STATION = "station"  # What a log without a station column is given.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:g}"


def duration(seconds: float, digits: int = 3, like: float | None = None) -> str:
    """With `like`, in the unit that suits that time, for figures that stand together."""
    if like:
        size, _, unit = next((each for each in TIME_UNITS if like >= each[0] * each[1]), TIME_UNITS[-1])
        return f"<0.001 {unit}" if 0 < seconds / size < 0.001 else f"{number(seconds / size, digits)} {unit}"
    for size, least, unit in TIME_UNITS:
        if float(f"{abs(seconds) / size:.{digits}g}") >= least:
            return f"{number(seconds / size, digits)} {unit}"
    return "<1 µs" if seconds else "0 s"


def percent(share: float) -> str:
    if 0 < share < 1e-4:
        return "<0.01%"
    return f"{number(100 * share, 2 if share < 0.985 else 3)}%"


def factor(load: float) -> str:
    """A multiple of today's load. Close to 1 it takes more digits, so that its side of 1 shows."""
    spellings = (number(load, digits) for digits in range(3 if 1 < load < 2 else 2, 5))
    return next((each for each in spellings if each != "1"), "1")


def rate_unit(per_second: float) -> tuple[int, str]:
    """The shortest unit of time that holds an event, and its seconds."""
    return next((unit for unit in _RATE_UNITS if per_second * unit[0] >= 1), _RATE_UNITS[-1 if per_second else 0])


def rate(per_second: float, like: float | None = None, digits: int = 3) -> str:
    """In the unit that suits the rate `like`, for figures that stand together."""
    seconds, unit = rate_unit(like or per_second)
    return f"{number(per_second * seconds, digits)}/{unit}"


def local(seconds: float, zone: str) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)).astimezone(ZoneInfo(zone))


def date(seconds: float, zone: str) -> str:
    """In English whatever the machine's locale."""
    day = local(seconds, zone)
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def moment(seconds: float, zone: str) -> str:
    return f"{date(seconds, zone)}, {local(seconds, zone):%H:%M}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """Names for a sentence: a, b, c and 4 others."""
    shown = [*names[:most], f"{len(names) - most} others"] if len(names) > most + 1 else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def called(name: str | None, *, opening: bool = False) -> str:
    """A station in a sentence. Its own name keeps its case, even at the opening."""
    if name not in (None, _SOLE_STATION):
        return str(name)
    text = "the station" if name else "the system"
    return capital(text) if opening else text


def all_called(names: Sequence[str], *, opening: bool = False) -> str:
    return called(listed(names), opening=opening)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def method_name(method: str) -> str:
    """As it stands in the middle of a sentence."""
    names = {"variability": "variability functions", "simulate": "simulation", "schweitzer": "Schweitzer's method"}
    return method.upper() if method in ("qna", "rqna", "mva") else names.get(method, method)


def printable(text: str) -> str:
    """With control characters spelled out, so that a name from a log cannot drive the terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def escaped(document: str) -> str:
    """JSON or TOML of the same meaning, with the control characters in its strings as escapes."""
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", document)


def csv_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
