"""The usual names of columns, and which column has which role in a given table."""

import re
from collections.abc import Iterable, Mapping

import polars as pl

from ...core.errors import InputError, suggest
from ...core.units import SECONDS_IN
from ...results import notices
from ...results.metrics import Notice
from ..ledger import ASIDE, DETAIL, LINE, RUNNING
from ..spec import DURATIONS, STAMPS, TIMES, Column
from ..spec import plain as plain
from . import numbers, stamps
from .cells import NO_VALUE, as_text


def _stamp_names(words: str) -> str:
    endings = ("", "time", "at", "timestamp", "ts", "datetime", "date", "on", "timeunix", "dttm", "when")
    return " ".join(name for word in words.split() for name in (*(word + end for end in endings), f"time{word}"))


# Without case, spaces, punctuation or a unit at the end. Earlier names are preferred.
_USUAL = {
    "job": "job jobid caseid case caseconceptname traceid requestid reqid callid taskid orderid ticketid id",
    "station": "station stationname queue queuename activity servicename service node stage step backend pool",
    "class": "class jobclass customerclass classname requesttype jobtype calltype",
    "server": "server serverid servername runnername runner worker workerid workername agent agentid resource",
    "user": "user userid username session sessionid vu vuid virtualuser threadname",
    "part_of": "parentjobid",
    "arrival": _stamp_names(
        "arrival arrived arrive enqueued enqueue queued queue submitted submit received created "
        "submission opened creation inserted"
    ),
    "start": _stamp_names("start started servicestart servicebegin begin began dequeued answered"),
    "end": _stamp_names(
        "end ended serviceend finish finished completed complete completion departure done exit stop "
        "stopped resolved solved"
    ),
    "date": "date day",
    "wait": "wait waittime waiting waitingtime queuetime queuewait queuedduration queueduration queuedtime",
    "service": "service servicetime serviceduration runtime processingtime handletime executiontime",
    "duration": "duration totaltime totalduration responsetime response requesttime latency elapsed",
    "work": "work",
    "outcome": "outcome conclusion result status statuscode state",
    "priority": "priority",
    "weight": "weight",
    "processors": "processors",
    "requested": "requested requestedtime timelimit",
    "population": "population",
}
USUAL = {role: words.split() for role, words in _USUAL.items()}
LIST_MARK = "[]"  # In the name of a field of the objects in a list, as in "steps[].name".
_LESS_USUAL = ("submission", "opened", "creation", "inserted", "stopped", "resolved", "solved")
_TELL_WORK = ("end", "service", "duration")
_ANY_STAMP = ("timestamp", "time", "ts", "datetime", "timeiso8601", "timelocal", "msec", "date")
KNOWN = {*_ANY_STAMP, *(name for names in USUAL.values() for name in names)}
_AMOUNT = (
    r"(?i)^([-+]?[\d.,:'\s-]+(e[-+]?\d+)?([a-zµ]{1,3}|(milli)?seconds?|minutes?|hours?|days?)?)+$|^P\d*D?T|^P\d+D$"
)
_NGINX_SECONDS = ("requesttime", "upstreamresponsetime", "upstreamtime")
_MOST_RETURNS = 30
_LONG_REQUEST = 10  # Seconds.
_UNIT_WORDS = {"millis": "ms", "msecs": "ms", "micros": "us", "usec": "us", "nanos": "ns", "nano": "ns"}
_UNIT_WORDS |= {name: name for name, size in SECONDS_IN.items() if size <= SECONDS_IN["d"] and name not in "mdh"}
_UNIT_WORDS |= {"h": "h"}


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def split_unit(name: str) -> tuple[str, str | None]:
    """The plain name and the unit that ends it: "wait_ms", "Wait (ms)" and "waitMs" give "wait" and "ms"."""
    words = words_of(name)
    if len(words) > 1 and words[-1] == "utc":
        return "".join(words[:-1]), None
    if len(words) > 1 and words[-1] in _UNIT_WORDS:
        return "".join(words[: -2 if words[-2] == "in" else -1]), _UNIT_WORDS[words[-1]]
    return plain(name), "s" if is_nginx_time(name) else None


def unit_of(name: str, cells: pl.Series) -> str | None:
    """The unit that a length's name gives. nginx writes fractions, so whole numbers under its names are another's."""
    if is_nginx_time(name):
        values = numbers.to_float(cells).drop_nulls()
        whole = not as_text(cells).str.contains(".", literal=True).any()
        if whole and (values >= _LONG_REQUEST).sum() > len(values) / 2:
            return None
    return split_unit(name)[1]


def is_nginx_time(name: str) -> bool:
    return plain(name) in _NGINX_SECONDS


def is_usual(name: str) -> bool:
    return len(name) < 60 and split_unit(name)[0] in KNOWN


def is_timed(name: str) -> bool:
    return any(split_unit(name)[0] in USUAL[role] for role in TIMES)


def key_pattern(stems: Iterable[str]) -> str:
    """A regular expression for a JSON key that has one of these plain names, with or without a unit."""
    spelt = "|".join("[ _.-]?".join(stem) for stem in sorted(stems))
    return rf'"[@_]?(?i:{spelt})(?i:[ _(]*(?:{"|".join(sorted(_UNIT_WORDS))})\)?)?"\s*:'


def find(name: str, columns: Iterable[str]) -> str | None:
    """The column of that name; failing that, the one that differs only in case, spaces and punctuation."""
    known = list(columns)
    if name in known:
        return name
    alike = [column for column in known if plain(column) == plain(name) != ""]
    return alike[0] if len(alike) == 1 else None


def require(name: str, columns: Iterable[str], where: str) -> str:
    known = list(columns)
    found = find(name, known)
    if found is None:
        raise InputError(f'{where}: there is no column "{name}". {suggest(name, known)}')
    return found


def located(given: Mapping[str, Column], columns: list[str]) -> dict[str, Column]:
    """Under the file's own spelling, and without names that it lacks."""
    return {
        role: column.model_copy(update={"name": tuple(filter(None, (find(name, columns) for name in column.name)))})
        for role, column in given.items()
    }


def pick(usual: Mapping[str, str], columns: list[str], given: Mapping[str, Column]) -> dict[str, Column]:
    """For each role that is not `given`, the free column with the first of its `usual` plain names."""
    taken = {name for column in given.values() for name in column.name}
    free = {plain(name): name for name in reversed(columns) if name not in taken}
    stems = {role: next((stem for stem in words.split() if stem in free), None) for role, words in usual.items()}
    return {role: Column(name=(free[stem],)) for role, stem in stems.items() if stem and role not in given}


def is_reserved(name: str) -> bool:
    """Our own columns, and names that Polars would take for patterns."""
    return name in (LINE, ASIDE, DETAIL, RUNNING, "*") or (name.startswith("^") and name.endswith("$"))


def distinct(header: Iterable[str]) -> list[str]:
    """Tidy names: a column without one gets its number, and a repeated one is numbered."""
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = cell.replace("\0", "").strip(" \t\ufeff\u00a0\u200b") or str(number)
        while name in names or is_reserved(name):
            name = f"{name} ({number})"
        names[name] = None
    return list(names)


def guess(rows: pl.DataFrame, given: Mapping[str, Column], file: str) -> tuple[dict[str, Column], list[Notice]]:
    """Columns for the roles that are not `given`, and notices of guesses that could be wrong."""
    taken = {name for role, column in given.items() if role != "class" for name in column.name}
    free: dict[str, list[str]] = {}
    for name in sorted(rows.columns, key=lambda name: "." in name):
        if name not in taken and LIST_MARK not in name:
            free.setdefault(split_unit(name)[0], []).append(name)
    found: dict[str, Column] = {}
    notes = []

    def is_dated() -> bool:
        named = (name for name in rows.columns if any(split_unit(name)[0] in USUAL[role] for role in STAMPS))
        return any(stamps.looks_like_stamps(rows[name].head(500)) for name in named)

    def take(role: str, stems: Iterable[str]) -> str | None:
        for stem in stems:
            for name in free.get(stem, ()):
                if _suits(role, stem, rows[name]) and not (
                    role in STAMPS and _is_undated(stem, role, rows[name]) and is_dated()
                ):
                    free[stem].remove(name)
                    found[role] = Column(name=(name,))
                    return name
        return None

    def has(*roles: str) -> bool:
        return all(role in found or (role in given and not given[role].unused) for role in roles)

    def varies(name: str) -> bool:
        return rows[name].dtype.is_nested() or rows[name].drop_nulls().n_unique() > 1

    # No job comes to one station this often. Such an id names the kind of job, as a pipeline's does.
    if rows.height >= _MOST_RETURNS and not any(varies(n) for stem in USUAL["station"] for n in free.get(stem, ())):
        for stem in () if "station" in given else USUAL["job"]:
            free[stem] = list(filter(varies, free.get(stem, ())))
    for role, stems in USUAL.items():
        if role == "work" and any(map(has, _TELL_WORK)):  # Beside those, a bare "work" may count anything.
            free["work"] = [n for n in free.get("work", ()) if split_unit(n)[1] or rows[n].dtype == pl.Duration]
        if role == "requested":  # Only a scheduler reads it, and it is not worth a question about its unit.
            for stem in stems:
                free[stem] = [name for name in free.get(stem, ()) if has("processors") and _has_unit(rows[name])]
        if role not in given and role not in found:
            take(role, stems)
    if not (found | dict(given)).keys() & set(STAMPS):
        found |= {role: column for role, column in _behind_a_prefix(rows, taken).items() if role not in given}
    if not has("arrival") and "arrival" not in given and not has("start") and not has("end", "duration"):
        nginx = any(is_nginx_time(name) for name in {**found, **given}.get("duration", Column()).name)
        role = "end" if nginx else "arrival"
        stamp = take(role, _ANY_STAMP)
        if stamp is None and "date" in found and stamps.looks_like_stamps(rows[found["date"].name[0]]):
            found[role] = found.pop("date")
            stamp = found[role].name[0]
        if stamp and not nginx and has("duration"):
            notes.append(notices.STAMP_ASSUMED(file=file, column=stamp))
    if "weight" in found and (numbers.to_float(rows[found["weight"].name[0]]) != 1).any():
        notes.append(notices.WEIGHT_ASSUMED(file=file, column=found["weight"].name[0]))
    # Beside a start, "duration" is the time from there; "response time" and "total" are not.
    vague = "duration" in found and split_unit(found["duration"].name[0])[0] in ("duration", "elapsed")
    if vague and has("start") and "service" not in found and "service" not in given:
        found["service"] = found.pop("duration")
    return found, notes


def _has_unit(cells: pl.Series) -> bool:
    return bool(unit_of(cells.name, cells)) or not numbers.needs_unit(cells.head(500))


def _is_undated(stem: str, role: str, cells: pl.Series) -> bool:
    """Beside dates, "exit" with small numbers is an exit code, and "queued_time" a wait."""
    numeric = as_text(cells.head(500)).drop_nulls().str.contains(r"^-?[0-9.,]+$")
    if stem == role or numeric.is_empty() or not numeric.all():
        return False
    # A column of zeros and -1 is one of stamps that were never set.
    unset = stem != "exit" and not split_unit(cells.name)[1] and numbers.to_float(cells.head(500)).le(0).all()
    return not unset and not stamps.looks_like_stamps(cells.head(500))


def _behind_a_prefix(rows: pl.DataFrame, taken: set[str]) -> dict[str, Column]:
    """The times of "timing.started_at" and "job_end_time", if just one prefix has two stamps with usual names."""
    groups: dict[str, dict[str, str]] = {}
    for name in rows.columns:
        prefix, _, rest = name.rpartition(".")
        if not prefix and len(words := words_of(name)) > 2:
            prefix, rest = words[0], "_".join(words[1:])
        if prefix and name not in taken and LIST_MARK not in name and is_usual(rest):
            groups.setdefault(prefix, {})[rest] = name
    fitting = []
    for group in (group for group in groups.values() if len(group) > 1):
        found = guess(pl.DataFrame([rows[name].alias(rest) for rest, name in group.items()]), {}, "")[0]
        if len(found.keys() & set(STAMPS)) > 1:
            fitting.append({role: Column(name=(group[found[role].name[0]],)) for role in TIMES if role in found})
    return fitting[0] if len(fitting) == 1 else {}


def _suits(role: str, stem: str, cells: pl.Series) -> bool:
    """Whether the values bear the name out: "queue_time" may be a stamp or a wait, "service" a name or a time."""
    sample = as_text(cells.drop_nulls().head(500)).drop_nulls()
    sample = sample.filter(~sample.str.contains(NO_VALUE))
    mostly_numeric = sample.str.contains(_AMOUNT).sum() > len(sample) / 2
    if role in STAMPS:
        if stem in ("queue", "queuetime", "queued", "date"):
            return stamps.looks_like_stamps(cells)
        if not len(sample) and stem.startswith(_LESS_USUAL):
            return False
        return stem == role or sample.str.contains(r"\d").sum() >= len(sample) / 2
    if role in DURATIONS:
        return mostly_numeric and not (stem == "response" and not split_unit(cells.name)[1])
    if role == "station":
        return len(sample) > 0 and not (mostly_numeric and stem in ("service", "step"))
    if role in ("priority", "weight", "processors", "population"):
        return mostly_numeric
    return True
