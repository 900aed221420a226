"""A model at a glance: its stations, flows and loads. Nothing is simulated, and no wait is predicted."""

import math
from contextlib import suppress

from ..core import wording
from ..core.errors import MethodError
from ..model.change import NO_CHANGE
from ..model.network import Model
from ..model.offered_load import load_levels_of, offered_loads, per_stream
from ..results.decisions import Scenario, Trust
from ..results.document import Result
from ..results.evidence import StationDetail
from ..results.metrics import Performance, Pool, Stat, Station
from ..validation.methods.table import best_formula
from ..validation.solving import run
from ..validation.system import System
from . import evidence


def outline(model: Model) -> Result:
    system = System(model)
    loads = _closed_loads(system) if system.closed else _open_loads(model)
    stations = {}
    for name, each in model.stations.items():
        load = loads.stations.get(name, Station())
        stations[name] = Station(
            servers=each.servers,
            servers_basis="schedule" if each.schedule else each.servers_basis,
            pool=each.pool,
            service=Stat(mean=each.service.mean, scv=each.service.scv),
            arrival_rate=load.arrival_rate,
            utilization=load.utilization if math.isfinite(each.capacity) else None,
        )
    baseline = Scenario(
        name="Model",
        method="none",
        trust=Trust(grade="none", reason="No wait is predicted."),
        throughput=loads.throughput,
        stations=stations,
        pools={pool: Pool(shares=dict.fromkeys(names)) for pool, names in model.pools.items()},
    )
    details = {name: StationDetail(structure=evidence.structure_of(each)) for name, each in model.stations.items()}
    return Result(
        scenarios=(baseline,), flows=evidence.flows(system, loads) if loads.throughput else (), details=details
    )


def _open_loads(model: Model) -> Performance:
    """By the traffic equations."""
    offered, rates = offered_loads(model, load_levels_of(model))[0], per_stream(model)[0].sum(axis=0).tolist()
    stations = {
        name: Station(arrival_rate=rate, utilization=offered[name])
        for name, rate in zip(model.stations, rates, strict=True)
    }
    return Performance(throughput=sum(each.rate for each in model.arrivals), stations=stations)


def _closed_loads(system: System) -> Performance:
    """What users offer depends on their waits, so it is unknown unless a formula gives it."""
    if formula := best_formula(system):
        with suppress(MethodError):
            return run(system, NO_CHANGE, formula, quick=True).prediction
    return Performance()


def sources(model: Model) -> list[str]:
    """Where jobs come from, in a phrase each."""
    streams = [f"{each.job_class or 'jobs'} arriving at {wording.rate(each.rate)}" for each in model.arrivals]
    return streams + [
        f"{each.size:,} {each.name} who think for {wording.duration(each.think.mean)}" for each in model.populations
    ]
