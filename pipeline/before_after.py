"""The study of two periods: the first is studied as any log is, and asked about the changes that led to the second."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from .anonymity import Disguise
from .config import Config
from .core import progress, timetable
from .core.documents import validate
from .core.errors import InputError
from .core.units import NS
from .core.wording import moment
from .core.workers import LOCAL, Workers
from .estimators.preparation.selection import Selection
from .model.facts import StationFacts
from .planning import evidence
from .planning.compare.explanation import Explanation
from .provenance import sources_of
from .results import notices
from .results.discovery import Discovery
from .results.document import Result
from .study import answered, discoveries, system_of
from .validation.validator import Validator
from .visits.table import Log, began


class Side(NamedTuple):
    log: Log
    config: Config


def as_studied(before: Side, after: Side) -> tuple[Side, Side]:
    """In one time zone, and if names are to be neutral, under the same ones."""
    zone = before.log.timezone or after.log.timezone
    before, after = (Side(each.log, each.config.in_zone(zone)) for each in (before, after))
    if not before.config.anonymize:
        return before, after
    disguise = Disguise.of(after.log, Disguise.of(before.log).aliases)
    before, after = (Side(disguise.log(each.log), disguise.config(each.config)) for each in (before, after))
    return before, after


def cut(before: Side, after: Side, at: str | date | None, workers: Workers = LOCAL) -> tuple[Side, Side]:
    """The two periods of one log: on each side of a time, or else of its last change of regime."""
    config = before.config
    if at is None:
        if regime := regime_among(discoveries(after.log, after.config, workers)):
            return around(regime, before, after)
        raise InputError("This log shows no change of regime. Give a second log, or the time to cut it at with --at.")
    try:
        time = timetable.instant(validate(Selection, {"since": at}, "--at").since or "", config.zone)
    except InputError as error:
        raise InputError(str(error).replace("--at, since", "--at", 1)) from None
    first, last = before.log.pieces[0].first, before.log.pieces[-1].load().select(began().max()).item()
    first = max(first, timetable.instant(config.period.since, config.zone)) if config.period.since else first
    last = min(last, timetable.instant(config.period.until, config.zone)) if config.period.until else last
    if not first < time < last:
        span = " to ".join(moment(each / NS, config.zone) for each in (first, last))
        raise InputError(
            f"--at {at} is outside the log, which runs from {span} ({config.zone}). Give a time within it."
        )
    return _within(before, "until", time), _within(after, "since", time)


def regime_among(found: tuple[Discovery, ...]) -> Discovery | None:
    return next((each for each in found if each.kind == "regime"), None)


def around(regime: Discovery, before: Side, after: Side) -> tuple[Side, Side]:
    """The servers that were stated are today's, so where the regime changed, the earlier ones are inferred."""
    assert regime.at is not None
    config, names = before.config, {"", *regime.stations}
    names |= {each.pool for name, each in config.stations.items() if name in names and each.pool}

    def without_servers(stated: dict[str, StationFacts]) -> dict[str, StationFacts]:
        return stated | {
            name: type(each).model_construct(**{k: v for k, v in each.written().items() if k != "servers"})
            for name, each in stated.items()
            if name in names
        }

    config = config.model_copy(update={part: without_servers(getattr(config, part)) for part in ("stations", "pools")})
    time = round(regime.at * NS)
    return _within(Side(before.log, config), "until", time), _within(after, "since", time)


def _within(side: Side, end: str, time: int) -> Side:
    period = side.config.period.model_copy(update={end: timetable.local(time, side.config.zone).isoformat()})
    return Side(side.log, side.config.model_copy(update={"period": period}))


def compared(before: Side, after: Side, workers: Workers = LOCAL) -> Result:
    """`measured` is the first period, `after` the second, and the last scenario predicts the second from the first."""
    before, after = _own_facts(before, after), _own_facts(after, before)
    asking = after.config.model_copy(update={"scenarios": (), "objectives": ()})
    first = system_of(before.log, before.config, workers, thorough=False)
    second = system_of(after.log, asking, workers, thorough=False)
    assert second.log
    validator = Validator(first)
    explanation = Explanation(validator, second)
    with progress.task("Comparing"):
        change = explanation.change
    result = answered(validator, before.config, "compare", workers, [change])
    with progress.task("Explaining"):
        comparison = explanation.told(result.scenarios[-1])
    if _stated_servers(before.config) & _stated_servers(after.config):
        note = "The servers that were stated hold for both periods. If they changed, give --current-after."
        comparison = comparison.model_copy(update={"notes": (*comparison.notes, note)})
    whole, provenance = second.log.whole, result.provenance
    assert provenance
    sources = sources_of(after.config)
    read = (each for each in whole.notices if each not in result.warnings and each.code != notices.ANONYMIZED.code)
    return result.model_copy(
        update={
            "after": evidence.with_brief_schedules(replace(second, log=whole, model=whole.model), whole.measured),
            "comparison": comparison,
            "warnings": (*result.warnings, *read),
            "provenance": provenance.model_copy(
                update={"sources": tuple(dict.fromkeys([*provenance.sources, *sources]))}
            ),
        }
    )


def _stated_servers(config: Config) -> set[tuple[str, int | None]]:
    return {(name, each.servers) for name, each in config.facts.items() if "servers" in each.model_fields_set}


def _own_facts(side: Side, other: Side) -> Side:
    """Without the facts of stations that only the other period has."""
    if not side.config.stations:
        return side
    absent = _stations(other) - _stations(side)
    stations = {name: facts for name, facts in side.config.stations.items() if name not in absent}
    return Side(side.log, side.config.model_copy(update={"stations": stations}))


def _stations(side: Side) -> set[str]:
    period, zone, wanted = side.config.period, side.config.zone, pl.lit(True)
    if period.since:
        wanted &= began() >= timetable.instant(period.since, zone)
    if period.until:
        wanted &= began() < timetable.instant(period.until, zone)
    return {name for piece in side.log.pieces for name in piece.load().filter(wanted)["station"].unique()}
