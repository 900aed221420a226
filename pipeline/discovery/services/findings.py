"""What is found of services before the rest, because the log must then be measured again under it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...estimators.measurements import Measurements
from ...model.facts import StationFacts
from ...visits.callers import calls_of
from ..accounts import queue_of
from ..settings import DiscoverySettings
from ..structure import Structure
from ..told import of_trait
from ..waits.candidate import Trait
from ..waits.queue import Queue
from . import holding, nesting, pools

_FEWEST_VISITS = 100
_WORDS = {"servers": "servers", "replicas": "replicas", "hold": "asynchronous", "calls": "calls"}

Findings = dict[int, Trait]  # By station.


def find(log: Measurements, settings: DiscoverySettings) -> Findings:
    if log.traits & {"parallel", "closed"}:
        return {}
    found: dict[int, Trait | None] = {}
    if (log.names.trees or log.names.servers) and "sampled" not in log.traits:
        found = {code: next(filter(None, _traits(log, code, settings)), None) for code in range(len(log.timings))}
    said = {key for timing in log.timings for key in timing.facts.model_fields_set}
    logged = all(timing.source == "logged" and not timing.coarse for timing in log.timings)
    if settings.search and logged and not log.names.trees and said.isdisjoint({"calls", "hold", "batch"}):
        found |= nesting.find(log.excerpt, max(timing.tick for timing in log.timings))
    return {code: trait for code, trait in found.items() if trait}


def _traits(log: Measurements, code: int, settings: DiscoverySettings) -> Iterator[Trait | None]:
    timing, facts = log.timings[code], log.timings[code].facts
    other = facts.pool or facts.batch or facts.groups or facts.schedule or facts.discipline != "fcfs"
    if timing.coarse or other or (timing.servers_stated and not facts.servers):
        return
    if len(queue := queue_of(log, (code,))) < _FEWEST_VISITS:
        return
    if timing.calls and settings.search and not queue.states("hold"):
        yield holding.find(queue if timing.source == "logged" else _on_arrival(queue))
    if timing.source in ("fcfs", "fitted", "cores", "unknown") and not timing.releases:
        spans, most = log.names.trees, _most_callers(log, code)
        yield pools.find(_on_arrival(queue), spans=spans, most_callers=most, search=settings.search)


def _on_arrival(queue: Queue) -> Queue:
    return replace(queue, start=queue.arrival).take(np.argsort(queue.arrival, kind="stable"))


def _most_callers(log: Measurements, code: int) -> float:
    trace = log.excerpt
    rows, caller = calls_of(trace)
    callers = np.unique(trace.station[caller[trace.station[rows] == code]]).tolist()
    return _on_arrival(queue_of(log, tuple(callers))).peak if callers else math.inf


def as_facts(findings: Findings, log: Measurements) -> dict[str, StationFacts]:
    return {log.names.stations[code]: StationFacts(**each.keys) for code, each in findings.items() if each.keys}


def marked(structure: Structure, findings: Findings, log: Measurements) -> Structure:
    """The structure took these findings for stated. They are told here as what they are."""
    keys, inferred = list(structure.keys), list(structure.inferred)
    for code, trait in findings.items():
        keys[code] = keys[code] | ({"servers_basis": "inferred"} if "servers" in trait.keys else {})
        inferred[code] += tuple(word for key, word in _WORDS.items() if key in trait.keys)
    told = (of_trait(each, [log.names.stations[code]]) for code, each in findings.items() if each.kind)
    pairs = zip(log.names.stations, log.timings, strict=True)
    clients = {name for name, each in pairs if each.calls and each.servers_stated and not each.facts.servers}
    plain = (code for code in findings if not log.names.trees and not log.timings[code].facts.cores)
    recovered = (code for code in plain if log.timings[code].source == "fcfs")
    slower = [((code,), each) for code in recovered for each in pools.slowing(queue_of(log, (code,)))]
    return replace(
        structure,
        keys=keys,
        inferred=inferred,
        told=(*told, *(each for each in structure.told if not (each.is_plain and each.stations[0] in clients))),
        doubts=(
            *structure.doubts,
            *slower,
            *(((code,), one) for code, each in findings.items() for one in each.doubts),
        ),
        alternatives=(
            *structure.alternatives,
            *(((code,), one) for code, each in findings.items() for one in each.alternatives),
        ),
    )
