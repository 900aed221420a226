"""The stage as a whole: from a log's measurements to a fitted log, of the system as it is today."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from ..estimators.measurements import Measurements
from ..model.facts import StationFacts
from .fitted_log import FittedLog
from .inference import infer_structure
from .periods import Periods, periods_of
from .services import cpu, findings
from .settings import DiscoverySettings
from .staffing import simplest_staffing
from .structure import Structure


@dataclass(frozen=True)
class Revision:
    """How a log is to be measured again, for what has been found in it."""

    periods: Periods = field(default_factory=Periods)
    facts: Mapping[str, StationFacts] = field(default_factory=dict)
    classes: Mapping[str, str] = field(default_factory=dict)  # By server id.


def discover(measure: Callable[[Revision], Measurements], settings: DiscoverySettings) -> FittedLog:
    whole = today = measure(Revision())
    periods = periods_of(whole) if settings.search else Periods()
    if periods.told:
        today = measure(Revision(periods))
    if idle := [name for name in whole.names.stations if name not in today.names.stations]:
        periods, today = periods.unheeded(whole, idle), whole
    if facts := findings.as_facts(found := findings.find(today, settings), today):
        today = measure(Revision(periods, facts))
        whole = measure(Revision(Periods(), facts)) if periods.told else today
    structure = findings.marked(infer_structure(today, settings), found, today)

    if (recounted := _counted_otherwise(structure, today)) or structure.classes:  # Separate pools make classes.
        today = measure(Revision(periods, facts | recounted, structure.classes))
        whole = measure(Revision(Periods(), facts | recounted, structure.classes)) if periods.told else today
    structure = cpu.with_usage(replace(structure, doubts=(*periods.doubts, *structure.doubts)), today)
    if not periods.told:
        return simplest_staffing(FittedLog(**vars(today), structure=structure), settings.seed)
    logged = FittedLog(**vars(whole), structure=_throughout(structure, periods, whole))
    structure = replace(structure, told=(*periods.told, *structure.told))
    return simplest_staffing(FittedLog(**vars(today), structure=structure, earlier=logged), settings.seed)


def _counted_otherwise(structure: Structure, log: Measurements) -> dict[str, StationFacts]:
    """The findings that change what counts as busy time: what a cluster is short of, and batches."""
    facts = {}
    for name, keys, timing in zip(log.names.stations, structure.keys, log.timings, strict=True):
        if keys.get("units", timing.facts.units) != timing.facts.units:
            facts[name] = StationFacts(units=keys["units"])
        elif keys.get("batch") and not timing.facts.batch:
            facts[name] = StationFacts(batch=keys["batch"])
    return facts


def _throughout(today: Structure, periods: Periods, whole: Measurements) -> Structure:
    """Enough of a structure to measure the whole log by: today's, with the servers that there were before."""
    keys = [
        own | periods.schedule(code, whole)
        if own.get("replicas", 1) == 1 and not any(map(own.get, ("groups", "autoscale")))
        else own
        for code, own in enumerate(today.keys)
    ]
    inferred = [(*own, "regime") if periods.since else own for own in today.inferred]
    return replace(
        today, keys=keys, inferred=inferred, class_priority={}, users={}, overtime={}, told=(*periods.told, *today.told)
    )
