"""What was found, in words: each finding, its evidence, what came second, and the flag that would overrule it."""

import shlex
from collections.abc import Iterator

import numpy as np

from ..core.units import NS
from ..core.wording import all_called, capital, duration, listed, percent
from ..results.discovery import Discovery, Waits
from .accounts import Account
from .waits import empty_hours, scoring
from .waits.candidate import Trait
from .waits.delays import Scored
from .waits.queue import Queue

_ALL = 0.98
_POINTS = 300
_CLEARLY_MORE = 0.03  # Of the waiting. A rival that lost though it explains this much more needs a word on why.
_WORTH_NAMING = 0.05  # The share of the waiting that a rival must explain, unless it is the plain pool.


def _flag(station: str, setting: str) -> str:
    return f"--current {shlex.quote(f'{station}.{setting}')}"


def _described(scored: Scored, stations: int) -> str:
    delays = [f"a pickup of {duration(scored.pickup / NS)}"] if scored.pickup else []
    delays += [f"a wrap-up of {duration(scored.wrap_up.mean)}"] if scored.wrap_up else []
    shared = f" shared by {listed(scored.queue.names)}" if len(scored.queue.stations) > stations else ""
    return scored.candidate.what + shared + (f", with {' and '.join(delays)}" if delays else "")


def _share(explained: float) -> str:
    return percent(min(1.0, explained)) if explained > 0 else "none"


def _as_rival(rival: Scored, best: Scored) -> str:
    share = _share(rival.strictly)
    return f"{share}, but too free a fit to be believed" if rival.strictly > best.explained + _CLEARLY_MORE else share


def _empty_but_staffed(queue: Queue) -> str:
    """Where the servers do not follow the clock, empty hours look the same at an office and at an idle machine."""
    empty = empty_hours.empty_slots(queue)
    if not empty.any():
        return ""
    return (
        f" {empty_hours.in_words(empty)} The log cannot tell closed from idle, so those count as staffed. If it is "
        "closed then, utilisation is too low: state the schedule."
    )


def of_account(account: Account, *, on_shifts: bool) -> Iterator[Discovery]:
    queue, best = account.queue, account.best
    names, candidate = queue.names, best.candidate
    stated = bool(account.detector.is_stated(queue.stated)) or (
        not account.detector.key and queue.states("servers", "pool") and not account.pool
    )
    verb, described = "share" if len(names) > 1 else "has", _described(best, len(names))
    sentence = f"{all_called(names, opening=True)} {verb} {described}{' (as stated)' if stated else ''}."
    waited = bool(scoring.waiting(queue)) and candidate.kind != "unchecked"
    if waited and not account.convinces and not stated and not account.pool:
        sentence = f"No known structure explains the waiting at {all_called(names)}. The simplest is {described}."
    if waited:
        sentence += f" That explains {_share(best.explained)} of the waiting, job by job."
    if stated:  # A grade of none for the replay's miss would otherwise crowd out its cause.
        sentence += "".join(f" {doubt.reason}" for doubt in account.doubts if doubt.grade == "low")
    if candidate.kind == "pool" and candidate.keys and not on_shifts:
        sentence += _empty_but_staffed(queue)
    # A more intricate structure that explains just as much holds this one as a special case.
    rivals = [each for each in account.rivals if _WORTH_NAMING < each.strictly < _ALL or each.candidate.kind == "pool"]
    rivals = [each for each in rivals if not each.candidate.doubts]
    seconds = [f"{_described(each, len(names))} ({_as_rival(each, best)})" for each in rivals[:2] if waited]
    if account.apart is not None and waited:
        seconds.insert(0, f"servers of their own for each ({_share(account.apart)})")
    if account.pool:
        flag = " ".join(_flag(name, "pool=none") for name in names)
    elif account.detector.absent:
        flag = _flag(names[0], f"{account.detector.key}={account.detector.absent}")
    else:
        flag = _flag(names[0], "servers=N")
    yield Discovery(
        kind="shared pool" if len(names) > 1 and candidate.kind == "pool" else candidate.kind,
        stations=tuple(names),
        finding=f"{sentence} {candidate.why}".strip(),
        second=capital(f"second came {', then '.join(seconds[:2])}.") if seconds else "",
        overruled_by="" if stated else flag,
        stated=stated,
        explained=best.explained if waited else None,
        waits=_waits(best) if waited else None,
    )
    yield from (of_trait(trait, names) for trait in account.traits if trait.kind)


def of_trait(trait: Trait, names: list[str]) -> Discovery:
    subject = all_called(names, opening=True)
    finding = f"{subject}: {trait.sentence[0].lower()}{trait.sentence[1:]}"
    if len(names) == 1 and trait.sentence.startswith("It "):
        finding = subject + trait.sentence.removeprefix("It")
    flag = _flag(names[0], trait.overruled_by)
    return Discovery(kind=trait.kind, stations=tuple(names), finding=finding, second=trait.second, overruled_by=flag)


def _waits(scored: Scored) -> Waits:
    """Of visits spread evenly over those that waited, or were said to."""
    queue = scored.queue
    predicted = scored.predicted - queue.arrival
    rows = np.flatnonzero(queue.scored & (np.maximum(predicted, queue.wait) > queue.tick))
    rows = rows[:: max(1, -(-len(rows) // _POINTS))]
    logged, said = (
        tuple(float(f"{each / NS:.4g}") for each in waits[rows].tolist()) for waits in (queue.wait, predicted)
    )
    return Waits(logged=logged, predicted=said)
