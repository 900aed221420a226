"""Lines described by the user: nginx's `log_format`, Apache's `LogFormat`, or a regular expression."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice

import polars as pl

from ...core.errors import InputError
from ...core.units import SECONDS_IN
from ...results import notices
from ..columns.cells import require_pattern
from ..columns.contents import evidence
from ..columns.contents.evidence import Evidence
from ..columns.mapping import map_rows
from ..io.source import Batch, Format, Source, no_header
from ..ledger import ASIDE
from ..spec import STAMPS, Column
from . import lines

_COMMON_TIME = "%d/%b/%Y:%H:%M:%S %z"
_COMMON_STAMP = r"[0-9]{2}/[A-Za-z]{3}/[0-9]{4}:[0-9:]{8} [-+][0-9]{4}"
_NUMBER = r"[0-9]+(?:\.[0-9]+)?|-"
_LIST = r'[^ ",]*(?:(?:, ?| : )[^ ",]+)*'  # One item for each upstream that was tried.
_NAMED_GROUP = r"\(\?P?<\w+>"
_NGINX_VARIABLE = r"\$(?:\{(\w+)\}|(\w+))"
_APACHE_DIRECTIVE = r"%[<>]?!?[0-9,]*(?:\{([^}]*)\})?[<>]?(\^t[io]|\^FB|[A-Za-z%])"
_APACHE_NAMES = {
    "a": "remote_addr", "h": "remote_host", "u": "remote_user", "r": "request", "m": "method", "U": "path",
    "q": "query", "s": "status", "b": "bytes", "B": "bytes", "O": "bytes", "v": "host", "V": "host", "p": "port",
    "P": "pid", "R": "handler", "X": "connection_status", "L": "log_id",
}  # fmt: skip
_UNITS = {"sec": "s", "msec": "ms", "usec": "us"}


class _Line:
    """A regular expression, built from a format string's literal text and fields."""

    def __init__(self) -> None:
        self.parts: list[tuple[str, str, str | None]] = []  # Text before, name, pattern.
        self.names: list[str] = []

    def add(self, before: str, name: str, pattern: str | None = None) -> str:
        name = re.sub(r"[^a-z0-9]+", "_", name.lower())
        while name in self.names or not name[0].isalpha():
            name = f"x_{name}"
        self.names.append(name)
        self.parts.append((before, name, pattern))
        return name

    def regex(self, ending: str) -> str:
        """Fields that a later version of the format added at the end are ignored."""
        texts = [before for before, _, _ in self.parts] + [ending]
        regex = "^"
        for (before, name, pattern), after in zip(self.parts, texts[1:], strict=True):
            if pattern is None:
                spaced = name in ("request", "remote_user") or after[:1] not in (" ", "")
                pattern = ".*?" if spaced or before.endswith('"') else "[^ ]*"
            regex += f"{pl.escape_regex(before)}(?<{name}>{pattern})"
        return f"{regex}{pl.escape_regex(ending.rstrip())}(?:[ \t].*)?$"


def _log_format(source: Source, example: str) -> str:
    if not source.spec.log_format:
        raise InputError(
            f"{source.name} needs the format of its lines. Copy it from the server's configuration, "
            f"as in --log-format '{example}'."
        )
    return source.spec.log_format.strip()


def _with_path(rows: pl.DataFrame) -> pl.DataFrame:
    if "request" not in rows.columns or {"method", "path"} & set(rows.columns):
        return rows
    return rows.with_columns(rows["request"].str.extract_groups(r"^(?<method>[A-Z]+) (?<path>[^ ?]*)").struct.unnest())


def _require(source: Source, found: object, what: str, remedy: str) -> None:
    if not found:
        raise InputError(f"{source.name}: the log format has no {what}. Add {remedy} to it on the server.")


def _read_nginx(source: Source) -> Iterator[pl.DataFrame]:
    format = _log_format(source, '$remote_addr [$time_local] "$request" $status $request_time')
    if format.startswith(("log_format", "'")):  # The whole directive, with its strings joined. Quotes are optional.
        format = re.sub(r"^log_format\s+\S+\s+(escape=\w+\s+)?|\s*;$", "", format)
        format = "".join(map("".join, re.findall(r"""'([^']*)'|"((?:[^"\\]|\\.)*)"|(\S+)""", format)))
    format = format.replace("\\t", "\t").replace('\\"', '"')
    line, done = _Line(), 0
    for variable in re.finditer(_NGINX_VARIABLE, format):
        name = variable[1] or variable[2]
        pattern = {"time_local": _COMMON_STAMP, "request_time": _NUMBER, "msec": _NUMBER, "status": "[0-9]{3}"}.get(
            name
        )
        listed = re.fullmatch(r"upstream_(addr|status|\w+_time|\w+_length|bytes_\w+)", name)
        forwarded = name.endswith("x_forwarded_for") and not format[: variable.start()].endswith('"')
        line.add(format[done : variable.start()], name, _LIST if listed or forwarded else pattern)
        done = variable.end()
    stamp = next((name for name in ("msec", "time_iso8601", "time_local") if name in line.names), None)
    taken = [name for name in ("request_time", "upstream_response_time", "session_time") if name in line.names]
    _require(source, stamp, "time", "$msec")
    _require(source, taken or source.spec.columns.keys() & {"duration", "service", "work"}, "duration", "$request_time")
    # nginx takes its stamps as it writes the line, which is when the request ends.
    columns = {"end": Column(name=(str(stamp),), format=_COMMON_TIME if stamp == "time_local" else None)}
    for role, names in (("duration", taken), ("wait", ["upstream_queue_time"]), ("outcome", ["status"])):
        if names and names[0] in line.names:
            columns[role] = Column(name=(names[0],), unit=None if role == "outcome" else "s")
    # nginx writes seconds, so a unit after the variable is that of a server such as Traefik, which stamps the arrival.
    if taken and (suffix := re.search(rf"\$\{{{taken[0]}\}}(ms|us|ns)\b", format)):
        columns |= {"duration": Column(name=(taken[0],), unit=suffix[1]), "arrival": columns.pop("end")}
        if not source.spec.columns.keys() & set(STAMPS):
            source.ledger.note(notices.STAMP_ASSUMED(file=source.name, column=stamp))
    upstream_only = taken[:1] == ["upstream_response_time"] and "duration" not in source.spec.columns
    derive = _only_proxied if upstream_only else _with_path
    return map_rows(source, lines.batches(source, line.regex(format[done:]), derive), columns)


def _only_proxied(rows: pl.DataFrame) -> pl.DataFrame:
    """nginx answered the others itself, so they have no upstream time."""
    own = pl.when(pl.col("upstream_response_time") == "-").then(pl.lit("not_proxied"))
    return _with_path(rows.with_columns(pl.col(ASIDE).fill_null(own)))


def _read_apache(source: Source) -> Iterator[pl.DataFrame]:
    format = _log_format(source, '%h %l %u %t "%r" %>s %b %D')
    if directive := re.fullmatch(r'(?:LogFormat\s+)"(.*)"(?:\s+\S+)?', format, re.IGNORECASE):
        format = directive[1]
    format = format.replace('\\"', '"').replace("\\t", "\t")
    line, done = _Line(), 0
    clocks: dict[str, dict[str, str]] = {}  # By role: each field that is part of the stamp, and its layout.
    durations: dict[str, str] = {}  # By unit.
    for field in re.finditer(_APACHE_DIRECTIVE, format):
        argument, letter = field[1] or "", field[2]
        if letter == "%":
            continue
        before, done = format[done : field.start()].replace("%%", "%"), field.end()
        if letter == "t":
            layout = re.sub(r"^(begin|end):?", "", argument)
            pattern = "[0-9]+" if layout.removesuffix("_frac") in _UNITS else _strftime_regex(layout)
            name = line.add(before, "time", pattern if layout else rf"\[{_COMMON_STAMP}\]")
            clocks.setdefault("end" if argument.startswith("end") else "arrival", {})[name] = layout
        elif letter in "DT":
            unit = "us" if letter == "D" else argument or "s"
            durations[unit] = line.add(before, f"duration_{unit}", _NUMBER)
        else:
            known = _APACHE_NAMES.get(letter, f"field_{letter}")
            listed = argument.lower() == "x-forwarded-for" and not before.endswith('"')
            other = "[0-9]{3}|-" if letter == "s" else _LIST if listed else None
            line.add(before, argument if argument and letter in "ioenC" else known, other)
    _require(source, clocks, "time", "%{usec}t")
    timed = durations or len(clocks) == 2 or source.spec.columns.keys() & {"duration", "service", "work"}
    _require(source, timed, "duration", "%D")
    columns = {}
    # The finest fields win: any two of the beginning, the end and the duration give the third.
    ticks = {role: _tick(fields.values()) for role, fields in clocks.items()}
    if finest := next((unit for unit in ("us", "ms", "s") if unit in durations), None):
        ticks["duration"] = SECONDS_IN[finest]
    if len(ticks) == 3:
        del ticks[max(("end", "duration", "arrival"), key=ticks.__getitem__)]
    clocks = {role: fields for role, fields in clocks.items() if role in ticks}
    if finest and "duration" in ticks:
        columns["duration"] = Column(name=(durations[finest],), unit=finest)
    columns |= {role: Column(name=(role,)) for role in clocks}
    if "status" in line.names:
        columns["outcome"] = Column(name=("outcome",))
    batches = lines.batches(source, line.regex(format[done:].replace("%%", "%")), partial(_derive_apache, clocks))
    first = list(islice(batches, 1))
    like_tomcat = not re.search(r"%>s|begin:|usec", format) and not source.spec.columns.keys() & set(STAMPS)
    if first and like_tomcat and ticks.keys() == {"arrival", "duration"} and _stamps_ends(source, first[0], columns):
        columns["end"] = columns.pop("arrival")
        finding = "the stamp is the end, as Tomcat writes it, since the lines are in its order"
        source.ledger.note(notices.ROLES_SETTLED(file=source.name, finding=finding))
    return map_rows(source, chain(first, batches), columns)


def _tick(layouts: Iterable[str]) -> float:
    return min(SECONDS_IN[_UNITS.get(layout.removesuffix("_frac"), "s")] for layout in layouts)


def _stamps_ends(source: Source, batch: Batch, columns: dict[str, Column]) -> bool:
    """Lines are written as requests end. If the stamps were arrivals, the long requests would be out of order."""
    shown_by = Evidence(batch(None).head(evidence.ROWS), source.spec)
    stamp, length = shown_by.stamp(columns["arrival"]), shown_by.length(columns["duration"], columns["duration"].unit)
    if stamp is None or length is None:
        return False
    as_arrivals = (stamp + length).disorder()
    return as_arrivals * len(stamp.known) >= 2 * evidence.FEWEST and stamp.disorder() < as_arrivals / 10


def _strftime_regex(layout: str) -> str:
    return "[^ ]+?" + " +[^ ]+?" * len(re.findall(" +", layout))


def _derive_apache(clocks: dict[str, dict[str, str]], rows: pl.DataFrame) -> pl.DataFrame:
    for role, fields in clocks.items():
        rows = rows.with_columns(_apache_stamp(fields).alias(role))
        rows = rows.with_columns(pl.col(ASIDE).fill_null(pl.when(pl.col(role).is_null()).then(pl.lit("bad_time"))))
    if "status" in rows.columns:
        left = pl.col("connection_status") == "X" if "connection_status" in rows.columns else pl.lit(False)
        rows = rows.with_columns(outcome=pl.when(left).then(pl.lit("failed")).otherwise("status"))
    return _with_path(rows)


def _apache_stamp(fields: dict[str, str]) -> pl.Expr:
    """Apache prints one instant in as many pieces as the format asks for."""
    by_layout = {layout: pl.col(name) for name, layout in fields.items()}
    fraction = pl.duration(microseconds=0)
    for layout, scale in (("msec_frac", 1000), ("usec_frac", 1)):
        if layout in by_layout:
            fraction = pl.duration(microseconds=by_layout.pop(layout).cast(pl.Int64, strict=False) * scale)
    for layout, scale in (("usec", 1), ("msec", 1000), ("sec", 1_000_000)):
        if layout in by_layout:
            stamp = (by_layout[layout].cast(pl.Int64, strict=False) * scale).cast(pl.Datetime("us", "UTC"))
            return stamp + fraction if layout == "sec" else stamp
    if "%s" in by_layout:  # An epoch has no zone.
        return (by_layout["%s"].cast(pl.Int64, strict=False) * 1_000_000).cast(pl.Datetime("us", "UTC")) + fraction
    if "" in by_layout:
        by_layout = {f"[{_COMMON_TIME}]": by_layout[""]}
    if not by_layout:
        return pl.lit(None, pl.Datetime("us"))
    text = pl.concat_str(*by_layout.values(), separator=" ")
    return text.str.to_datetime(" ".join(by_layout), time_unit="us", strict=False) + fraction


def _read_regex(source: Source) -> Iterator[pl.DataFrame]:
    pattern = _log_format(source, r"^(?<arrival>\S+) (?<station>\S+) took (?<duration_ms>\d+)")
    require_pattern(pattern, "--log-format")
    if not re.search(_NAMED_GROUP, pattern):
        raise InputError("--log-format has no named group. Name each field, as in '(?<arrival>\\S+)'.")
    return map_rows(source, lines.batches(source, pattern))


def _is_regex(source: Source) -> bool:
    return bool(source.spec.log_format) and not _is_nginx(source) and not _is_apache(source)


def _is_nginx(source: Source) -> bool:
    return _has_fields(source, _NGINX_VARIABLE)


def _is_apache(source: Source) -> bool:
    return _has_fields(source, _APACHE_DIRECTIVE)


def _has_fields(source: Source, field: str) -> bool:
    format = source.spec.log_format or ""
    return bool(re.search(field, format)) and not re.search(_NAMED_GROUP, format)


def _refuse_undescribed(source: Source) -> Iterator[pl.DataFrame]:
    """The two servers' logs look alike, and a number at the end of a line could be anything."""
    raise InputError(
        f"{source.name} looks like an nginx or Apache access log. Copy its `log_format` or `LogFormat` string "
        "from the server's configuration into --log-format. It must include $request_time or %D."
    )


UNDESCRIBED = Format("", lambda source: lines.mostly_match(source, rf'\[{_COMMON_STAMP}\] "'), _refuse_undescribed)
NGINX = Format("nginx", _is_nginx, _read_nginx, no_header)
APACHE = Format("apache", _is_apache, _read_apache, no_header)
REGEX = Format("regex", _is_regex, _read_regex, no_header, by_names=True)
