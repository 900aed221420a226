"""The flags that the commands share, and their text as the functions' options."""

import inspect
import os
import re
import tomllib
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

from queuecast.pipeline.core.errors import InputError

_MOST_STEPS = 16


class Flag(NamedTuple):
    names: tuple[str, ...]
    metavar: str
    help: str
    parse: Callable[[Any, str], Any] = lambda value, flag: value
    repeats: bool = False
    switch: bool = False  # It takes no value.


def _pairs(items: list[str], flag: str) -> dict[str, str]:
    """NAME=VALUE. A bare value is for the only station or population, under the name ""."""
    return {name.strip(): value.strip() for name, _, value in (item.rpartition("=") for item in items)}


def _files(items: list[str], flag: str) -> dict[str, str]:
    """NAME=FILE, where a file's own name may hold an equals sign."""
    pairs = (item.split("=", 1) if "=" in item and not os.path.exists(item) else ("", item) for item in items)
    return {name.strip(): file for name, file in pairs}


def _settings(items: list[str], flag: str) -> dict[str, Any]:
    """NAME.KEY=VALUE, where the value is TOML or a bare word."""
    found = {}
    for item in items:
        path, equals, text = item.partition("=")
        if not equals or not text.strip():
            raise InputError(f"{flag} {item}: give a name, a key and a value, as in {flag} app.replicas=3.")
        try:  # TOML would read +1 as 1, where a step may be meant.
            found[path.strip()] = text if text.startswith("+") else tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError as error:
            if text.lstrip()[0] in "[{\"'":
                raise InputError(f"{flag} {item}: the value is not valid TOML: {error}. Put words in quotes.") from None
            found[path.strip()] = text.strip()
    return found


def _columns(items: list[str], flag: str) -> dict[str, str]:
    if bare := next((item for item in items if "=" not in item), None):
        raise InputError(f"{flag} {bare}: give the role too, as in {flag} arrival={bare}.")
    return dict(item.split("=", 1) for item in items)


def _values(text: str, flag: str, *, whole: bool) -> list[str | float]:
    """One value, a list such as 4,6,8, or a range such as 4..8 or 1..2:0.25."""
    values: list[str | float] = []
    for item in text.split(","):
        if ".." not in item:
            values.append(item.strip().removesuffix("x"))
            continue
        number = r"(\d+)" if whole else r"(\d*\.?\d+)"
        match = re.fullmatch(rf"{number}\.\.{number}(?::{number})?", item.strip())
        if not match or float(match[2]) <= float(match[1]) or float(match[3] or 1) == 0:
            raise InputError(f"{flag} {text}: write a range as LOW..HIGH or LOW..HIGH:STEP, rising.")
        low, high = float(match[1]), float(match[2])
        step = float(match[3] or (1 if whole else 0.25))
        if not match[3] and not (0 if whole else 2) < (high - low) / step <= _MOST_STEPS:
            step = round((high - low) / 10) if whole else (high - low) / 10
        steps = (round(low + k * step, 9) for k in range(min(int((high - low) / step + 1e-9), 1000) + 1))
        values += [int(each) if whole else each for each in dict.fromkeys([*steps, high])]
    return values


def _sweeps(*, whole: bool) -> Callable[[list[str], str], dict[str, list[str | float]]]:
    def parse(items: list[str], flag: str) -> dict[str, list[str | float]]:
        found: dict[str, list[str | float]] = {}
        for item in items:
            ((name, text),) = _pairs([item], flag).items()
            found.setdefault(name, []).extend(_values(text, flag, whole=whole))
        return found

    return parse


def _loads(items: list[str], flag: str) -> object:
    found = _sweeps(whole=False)(items, flag)
    return found[""] if list(found) == [""] else {name or "*": values for name, values in found.items()}


CONFIG = {"config": Flag(("-c", "--config"), "FILE", "A config file. Flags override its values.")}
READING = {
    "columns": Flag(
        ("--column",),
        "ROLE=NAME",
        "The column that has a role, such as arrival=queue_time or wait=queued:ms.",
        _columns,
        True,
    ),
    "format": Flag(("--format",), "NAME", "The logs' format, where it is not recognised."),
    "product": Flag(("--product",), "NAME", "The product that wrote the logs, a file with its layout, or none."),
    "rows_key": Flag(("--rows-key",), "KEY", "The key that holds the rows of a JSON document."),
    "decimal": Flag(("--decimal",), "MARK", "The decimal mark, a point or a comma."),
    "timezone": Flag(("--timezone",), "ZONE", "The zone of stamps that name none, and of the report."),
    "time_format": Flag(("--time-format",), "FORMAT", "The layout of stamps, such as '%d/%m/%Y %H:%M'."),
    "log_format": Flag(("--log-format",), "FORMAT", "An nginx or Apache format string, or a regular expression."),
    "sampling": Flag(("--sampling",), "SHARE", "The share of jobs that the log holds, such as 10%."),
}
FACTS = {
    "current_servers": Flag(
        ("--current-servers",), "STATION=N", "The logged system's servers, in place of inference.", _pairs, True
    ),
    "current": Flag(
        ("--current",),
        "NAME.KEY=VALUE",
        "A fact about a station or pool today, in place of inference: app.replicas=3.",
        _settings,
        True,
    ),
    "cpu": Flag(
        ("--cpu",), "[STATION=]FILE", "CPU use over the log's period: a Prometheus range query, or a CSV.", _files, True
    ),
    "cores": Flag(("--cores",), "[STATION=]N", "The cores that it had, over all its instances.", _pairs, True),
    "since": Flag(("--since",), "TIME", "Leave out jobs that came before this date or time."),
    "until": Flag(("--until",), "TIME", "Leave out jobs that came from this date or time on."),
    "hours": Flag(("--hours",), "RANGE", "Keep only these hours of each day, such as 09:00-17:00."),
    "weekdays": Flag(("--weekdays",), "DAYS", "Keep only these days, such as Mon-Fri."),
    "exclude": Flag(("--exclude",), "FROM..TO", "Leave out a period, such as an outage.", repeats=True),
}
CHANGES = {
    "load": Flag(
        ("--load",), "[CLASS=]FACTOR", "Multiply the load: 1.5, gold=2, or a sweep such as 1..2.", _loads, True
    ),
    "servers": Flag(
        ("--servers",),
        "STATION=N",
        "Set the servers: app=6, app=-1, or a sweep such as app=4..8.",
        _sweeps(whole=True),
        True,
    ),
    "speed": Flag(("--speed",), "STATION=FACTOR", "Make service this many times as fast.", _sweeps(whole=False), True),
    "set": Flag(
        ("--set",),
        "NAME.KEY=VALUE",
        "Change any key of a station or pool: app.dispatch=least_connections.",
        _settings,
        True,
    ),
    "population": Flag(
        ("--population",), "NAME=N", "Set the users of a closed system: users=300.", _sweeps(whole=True), True
    ),
}
ASKING = {
    "objectives": Flag(("--objective",), "TEXT", "An objective, such as 'app p95 wait < 1s'.", repeats=True),
    "method": Flag(
        ("--method",),
        "NAME",
        "auto (the default), or a method such as replay, simulate, rqna, qna or mva.",
    ),
    "seed": Flag(("--seed",), "N", "The seed of every random draw."),
}
NEUTRAL = {
    "anonymize": Flag(("--anonymize",), "", "Give stations, classes, servers and files neutral names.", switch=True)
}
COMPARING = {
    "at": Flag(("--at",), "TIME", "Cut one log in two at this date or time: by default at its change of regime."),
    "current_after": Flag(
        ("--current-after",), "NAME.KEY=VALUE", "A fact about the second period alone: app.servers=6.", _settings, True
    ),
}
REPORTING = {
    "title": Flag(("--title",), "TEXT", "The report's title."),
    "load_unit": Flag(("--load-unit",), "TEXT", "Your own measure of load: 'orders a day', or '900 users' today."),
    "growth": Flag(("--growth",), "RATE", "The load's growth, such as 5%/month, in place of the log's trend."),
}


def with_flags(flags: dict[str, Flag]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. It receives those that were used, parsed, as its keyword `options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def invoke(**values: Any) -> None:
            raw = {key: values.pop(key) for key in flags}
            options = {key: flags[key].parse(value, flags[key].names[-1]) for key, value in raw.items() if value}
            command(**values, options=options)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
        shared = [
            inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    bool | None if flag.switch else list[str] | None if flag.repeats else str | None,
                    typer.Option(*flag.names, metavar=flag.metavar, help=flag.help, show_default=False),
                ],
            )
            for key, flag in flags.items()
        ]
        invoke.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        invoke.__annotations__ = {each.name: each.annotation for each in [*own, *shared]}
        invoke.__name__, invoke.__doc__ = command.__name__, command.__doc__
        return invoke

    return decorate
