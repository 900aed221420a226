"""Where the names do not tell the roles: one whole mapping, chosen by the order of the stamps and by what adds up."""

import re
from itertools import product

import numpy as np

from ...spec import BETWEEN, STAMPS, TIMES, Column, spelt_out
from .. import names, outcomes
from ..cells import as_text
from .checks import equal_unit, fitting_unit, implied, part_unit
from .evidence import (
    FEWEST,
    MOST,
    NEARLY_ALL,
    TELLING_HANDOVERS,
    WRITTEN,
    Evidence,
    Times,
    handovers,
    lies_within,
    order_tells,
)
from .hints import BOOKKEEPING, ELIGIBLE, SERVING, WAITING, roles_hinted, words_in

_WHOLE = re.compile(r"total|duration|elapsed|latenc|respon|taken|took|\b(request|rt|dur)\b")
_PARTIAL = re.compile(r"upstream|origin|connect|first|ttfb|header|\bdb\b|view|dns|tls|lock|overhead|compil")
_LABELS = {
    "station": r"\b(queue|pool|partition|warehouse|station|department|team|group)( name)?$",
    "server": r"\b(worker|runner|agent|executor)( name| id)?$",
}
_HANDOVER_MERIT = {"wait": 0, "service": 10, "duration": -10}  # Arrivals do not wait for others to end.
_MOST_STATIONS = 30
_USUAL_LOAD = 3.0  # Visits under way, on average. A judgement: it only chooses among units a thousand times apart.
_LONGEST_REQUEST = 30.0  # Seconds, as a web server's median.

Flags = dict[str, str]  # From a role to the text after "=".


def choose(evidence: Evidence, given: dict[str, Column]) -> tuple[Flags, list[str]]:
    """The roles that are not given or lack a unit, and the columns whose unit the rows could not settle."""
    stamps = _stamps(evidence, given)
    times = {role: evidence.stamps[name] for role, name in stamps.items()}
    times |= {r: found for r in STAMPS if r in given and not given[r].unused and (found := evidence.stamp(given[r]))}
    if not times:
        return {}, []
    flags: Flags = dict(stamps)
    _add_alternatives(evidence, flags)
    unsure: list[str] = []
    if len(times) > 1:
        _add_parts(evidence, flags, times, given)
    else:
        unsure = _add_lengths(evidence, flags, times, given)
    flags |= _labels(evidence, set(stamps.values()))
    unitless = {role for role in BETWEEN if role in given and given[role].name and not given[role].unit}
    return {role: text for role, text in flags.items() if role not in given or role in unitless}, unsure


def unsettled_clocks(evidence: Evidence, flags: Flags, given: dict[str, Column]) -> list[str]:
    """All the clock columns, if jobs skip some of the steps that they time and the flags leave any without a role.

    A menu, a queue, a talk and a wrap-up each have stamps that are in order, so the rows cannot tell them apart.
    """
    clocks = [name for name in evidence.stamps if name in evidence.clocks]
    chosen = {name for role in STAMPS if role in flags for name in spelt_out(flags[role]).name}
    used = chosen | set(flags.values()) | {name for column in given.values() for name in column.name}
    skipped = any(len(evidence.stamps[name].known) < NEARLY_ALL * evidence.rows.height for name in clocks)
    return clocks if skipped and chosen.intersection(clocks) and not used.issuperset(clocks) else []


def _merit(role: str, name: str, times: Times) -> float:
    hinted = roles_hinted(name)
    merit = 1.0 + {"arrival": 0.3, "start": 0.0, "end": 0.4}[role] + 0.2 * len(times.known) / len(times.seconds)
    merit += 2 if role in hinted else (-1 if role == "arrival" else -1.5) if hinted else 0
    merit -= 0.01 * np.log10(times.tick)
    if BOOKKEEPING.search(words_in(name)):
        merit -= 1 if role == "end" else 3
    return float(merit + 0.5 * bool(role == "arrival" and ELIGIBLE.search(names.plain(name))))


def _stamps(evidence: Evidence, given: dict[str, Column]) -> dict[str, str]:
    """Of all the ways to give the stamps roles in which they are in order, the one with the most to say for it."""
    found = dict(evidence.stamps)
    if any(name not in evidence.clocks for name in found) and len(evidence.clocks & found.keys()) < 2:
        found = {name: times for name, times in found.items() if name not in evidence.clocks}
    taken = {name for role in TIMES if role in given for name in given[role].name}
    options: list[list[str | None]] = []
    for role in STAMPS:
        stated = evidence.stamp(given[role]) if role in given else None
        found |= {f"={role}": stated} if stated else {}
        free = [name for name in found if name not in taken and name[0] != "="]
        options.append([f"={role}"] if stated else [None] if role in given else [None, *free])
    pairs: dict[tuple[str, str, str], float] = {}

    def of_pair(length: str, one: str, other: str) -> float:
        span = found[other] - found[one]
        apart = float(np.mean(span.known > 0)) if len(span.known) else 0
        if one == other or not (span.not_negative() >= MOST and (apart > 0.3 or length == "wait")):
            return -np.inf
        if not apart and not ("arrival" in roles_hinted(one) and "start" in roles_hinted(other)):
            return -np.inf  # One instant, written twice.
        # Service that takes no time is that of jobs which only left the queue.
        faults = 10 * float(np.mean(span.known < 0)) + 3 * (1 - apart) * (length == "service")
        adds_up = any(equal_unit(readings, span) for readings in evidence.lengths.values())
        if length == "duration" and not adds_up and BOOKKEEPING.search(words_in(other)):
            wholes = (each for name in _lengths(evidence, _WHOLE) for each in evidence.lengths[name].values())
            if any(lies_within(each, span) and each.median > span.median / 2 for each in wholes):
                return -np.inf  # The row was written to again after the logged length was over.
        handed = _HANDOVER_MERIT[length] * max(handovers(found[one], found[other]), 0)
        longer = 0.02 * float(np.log(max(span.known.mean(), 1e-6))) * (length == "duration")
        return 2.5 * adds_up + handed - faults - longer

    def merit(choice: tuple[str | None, ...]) -> float:
        chosen = {role: name for role, name in zip(STAMPS, choice, strict=True) if name}
        total = sum(_merit(role, name, found[name]) for role, name in chosen.items())
        for length, (one, other) in BETWEEN.items():
            if one in chosen and other in chosen:
                key = (length, chosen[one], chosen[other])
                total += pairs[key] if key in pairs else pairs.setdefault(key, of_pair(*key))
        return total

    best = max(product(*options), key=merit)
    return {role: name for role, name in zip(STAMPS, best, strict=True) if name and name[0] != "="}


def _add_alternatives(evidence: Evidence, flags: Flags) -> None:
    """A job may be held until a later time, and its end may be in one of several columns, by how it ended."""
    spare = {name: times for name, times in evidence.stamps.items() if name not in flags.values()}
    if "arrival" in flags and "start" in flags:
        own, start = evidence.stamps[flags["arrival"]], evidence.stamps[flags["start"]]
        later = [
            name
            for name, times in spare.items()
            if "arrival" in roles_hinted(name) and (start - times).not_negative() > 0.98
            and ((times - own).positive() > 0 or (np.isnan(own.seconds) & ~np.isnan(times.seconds)).any())
        ]  # fmt: skip
        flags["arrival"] = f"max({','.join([flags['arrival'], *later])})" if later else flags["arrival"]
    if "end" in flags:
        lacks = np.isnan(evidence.stamps[flags["end"]].seconds)
        others = [n for n, t in spare.items() if "end" in roles_hinted(n) and np.isnan(t.seconds[~lacks]).all()]
        flags["end"] = "|".join([flags["end"], *others])


def _lengths(evidence: Evidence, hint: re.Pattern[str]) -> list[str]:
    """The longest first, and those of parts, such as the time to connect, last."""
    found = [name for name in evidence.lengths if hint.search(words_in(name))]
    found = found if hint is WAITING else [name for name in found if not WAITING.search(words_in(name))]

    def size(name: str) -> float:
        return float(next(iter(evidence.lengths[name].values())).known.mean())

    return sorted(found, key=lambda name: (bool(_PARTIAL.search(words_in(name))), -size(name)))


def _with_unit(name: str, unit: str) -> str:
    return f"{name}:{unit}" if unit not in (WRITTEN, names.split_unit(name)[1]) else name


def _add_parts(evidence: Evidence, flags: Flags, times: dict[str, Times], given: dict[str, Column]) -> None:
    """With two or three stamps: a logged wait or service may supply the third, or correct the arrival."""
    first, *_, last = (times[role] for role in STAMPS if role in times)
    span = times["start"] - first if times.keys() >= {"arrival", "start"} else last - first
    shared = next((unit for each in evidence.lengths.values() if (unit := equal_unit(each, last - first))), None)
    if "end" not in times:
        for name in (_lengths(evidence, SERVING) or _lengths(evidence, _WHOLE))[:1]:
            flags["service"] = _with_unit(name, _unit(evidence, name, first, shared)[0])
        return
    for name in () if given.keys() & BETWEEN.keys() else _lengths(evidence, WAITING)[:1]:
        readings = evidence.lengths[name]
        if len(times) == 3:
            if not equal_unit(readings, span) and (part := part_unit(readings, span)) and "arrival" in flags:
                flags |= {"arrival": "", "wait": _with_unit(name, part)}
            return
        unit = _unit(evidence, name, first, shared if shared in readings else fitting_unit(readings, span))[0]
        if "start" in flags and lies_within(readings[unit], span):
            flags["arrival"] = flags.pop("start")
        flags["wait"] = _with_unit(name, unit)
        return
    if "start" not in times:
        for name in _lengths(evidence, SERVING)[:1]:
            readings = evidence.lengths[name]
            if not equal_unit(readings, span) and (part := part_unit(readings, span)):
                flags["service"] = _with_unit(name, part)
    elif "arrival" not in times and "start" in flags and evidence.http_status:
        flags["arrival"] = flags.pop("start")


def _unit(evidence: Evidence, name: str, stamp: Times, like: str | None) -> tuple[str, bool]:
    """A length's unit, and whether the rows settle it."""
    readings = evidence.lengths[name]
    told = [unit for unit, times in readings.items() if order_tells(stamp, times)]
    if len(readings) == 1 or len(told) == 1 or like in readings:
        return like if like and like in readings else told[0] if len(told) == 1 else next(iter(readings)), True
    rate = len(stamp.known) / max(float(np.ptp(stamp.known)), 1)
    units = [unit for unit in readings if unit != "h" and (unit != "min" or stamp.tick == 60)]
    units = [unit for unit in units if not (evidence.http_status and readings[unit].median > _LONGEST_REQUEST)] or units
    return min(units, key=lambda unit: abs(np.log(max(rate * readings[unit].known.mean(), 1e-30) / _USUAL_LOAD))), False


def _add_lengths(evidence: Evidence, flags: Flags, times: dict[str, Times], given: dict[str, Column]) -> list[str]:
    """With one stamp: the lengths, and which end of the visit the stamp marks."""
    ((role, stamp),) = times.items()
    waits, parts, wholes = (_lengths(evidence, hint) for hint in (WAITING, SERVING, _WHOLE))
    wholes = [name for name in wholes if name not in parts and not (parts and _PARTIAL.search(words_in(name)))]
    unnamed = [name for name in evidence.lengths if name not in waits]
    chosen = {"wait": waits[:1]}
    if parts and (waits or wholes or role == "start"):
        chosen |= {"service": parts[:1], "duration": [] if waits else wholes[:1]}
    else:
        vague = role == "start" and not evidence.http_status and not re.search("total", " ".join(wholes[:1]).lower())
        chosen["service" if vague else "duration"] = (wholes or parts or unnamed)[:1]
    for length in BETWEEN.keys() & given.keys():
        stated = [name for name in given[length].name[:1] if name in evidence.lengths and not given[length].unit]
        chosen[length] = stated
    unsure, like, read = [], None, {}
    for length in ("duration", "service", "wait"):
        for name in chosen.get(length, ()):
            unit, sure = _unit(evidence, name, stamp, like if len(evidence.lengths[name]) > 1 else None)
            unsure += [] if sure else [name]
            like, flags[length] = like or unit, _with_unit(name, unit)
            read[length] = evidence.lengths[name][unit]
    if "wait" in read and "duration" in read and (read["duration"] - read["wait"]).not_negative() < MOST:
        flags["service"], read["service"] = flags.pop("duration"), read.pop("duration")
    if role in flags:
        name = flags.pop(role)
        flags[_role_of_lone(name, stamp, read, role, evidence.is_server_log)] = name
    return unsure


def _role_of_lone(name: str, stamp: Times, lengths: dict[str, Times], likely: str, server_log: bool) -> str:
    whole = implied(lengths, "duration")
    if len(lengths) > 1:  # Only under the right reading do jobs start as others end.
        readings = {role: [implied(lengths | {role: stamp}, each) for each in STAMPS[1:]] for role in STAMPS}
        shares = {role: handovers(start, end) for role, (start, end) in readings.items() if start and end}
        if shares and max(shares.values()) > TELLING_HANDOVERS:
            return max(shares, key=shares.__getitem__)
    if whole is None:
        return likely
    if told := order_tells(stamp, whole):
        return told
    if hinted := roles_hinted(name):
        return likely if "wait" in lengths else "end" if "end" in hinted else "arrival"
    # A log's lines are written as the work ends, so a bare stamp that is in order is the end.
    written_last = server_log and stamp.disorder() <= 0.02
    return "end" if written_last or (stamp - whole).disorder() < stamp.disorder() else "arrival"


def _labels(evidence: Evidence, stamps: set[str]) -> Flags:
    """For the roles that the usual names left open."""
    rows, flags = evidence.rows, {"outcome": evidence.http_status} if evidence.http_status else {}
    guessed = names.guess(rows, {}, "")[0]
    for name in (name for name in rows.columns if name not in stamps and name not in evidence.lengths):
        words, cells = words_in(name), as_text(rows[name]).drop_nulls()
        if len(cells) < FEWEST:
            continue
        if re.search(r"status|state|result|outcome|disposition", words) and outcomes.known_share(cells) > MOST:
            flags.setdefault("outcome", name)
        for role, hint in _LABELS.items():
            whole = len(cells) == rows.height and cells.n_unique() <= min(_MOST_STATIONS, rows.height / FEWEST)
            if re.search(hint, words) and (whole or role == "server"):
                flags.setdefault(role, name)
        repeats = stamps and re.search(r"\b(id|key|number)$", words) and cells.n_unique() < MOST * rows.height
        if repeats and rows.n_unique([name, *stamps]) == cells.n_unique() >= MOST * rows.n_unique(list(stamps)):
            flags.setdefault("job", name)  # The rows repeat, as in an audit trail.
    return {role: name for role, name in flags.items() if role not in guessed}
