"""A model's routes with some stations shorted: a job passes through them in no time, to wherever it went next."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.distributions import Distribution
from ...core.errors import InputError, MethodError
from ...model.arrivals import Arrival, Curve
from ...model.chains import Chain, chains, solve_flow
from ...model.network import ClassAtStation, JobClass, Model, Step
from ...model.station import Station

_NEGLIGIBLE = 1e-14


class Equivalent(NamedTuple):
    name: str
    station: Station
    service: dict[str, float]  # By population, where there are several.


def shorted(model: Model, keep: Sequence[str], equivalent: Equivalent | None, bursts: Mapping[str, Curve]) -> Model:
    """The kept stations alone. A closed model's jobs begin at `equivalent`.

    An open one's arrive from new sources, which have the IDC in `bursts` for their station, or else are Poisson.
    """
    names = list(model.stations)
    for name, station in model.stations.items():
        if name not in keep and station.multiplier != 1:
            raise MethodError(f'"{name}" multiplies jobs, which nothing can do in its place. Keep it too.')
    # In a closed model the equivalent station holds all the transit.
    cleared: dict[str, Any] = {"routes": {}} | ({"transit": 0.0} if equivalent else {})
    stations = {name: each.model_copy(update=cleared) for name, each in model.stations.items() if name in keep}
    stations |= {equivalent.name: equivalent.station} if equivalent else {}
    first, times = (equivalent.name, equivalent.service) if equivalent else (None, {})
    classes: dict[str, JobClass] = {}
    arrivals: list[Arrival] = []
    reached = False
    for chain in chains(model):
        at = [names[index] for index in chain.station]
        kept = np.array([name in keep for name in at])
        if not (steps := np.flatnonzero(kept & (chain.visits > 0)).tolist()) and not first:
            continue
        reached |= bool(steps)
        arrivals += _sources(chain, kept, at, bursts)
        at_first = Distribution(mean=times[chain.name]) if chain.name in times else None
        definition = model.class_of(chain.population or chain.streams[0])
        if definition.route:
            route = [Step(station=first, service=at_first)] if first else []
            route += [Step(station=at[step], service=chain.service[step]) for step in steps]
            classes[str(chain.name)] = JobClass(priority=definition.priority, route=tuple(route))
            continue
        routes = {at[step]: _next_kept(chain, kept, at, _leaving(chain, step)) for step in steps}
        routes |= {first: _next_kept(chain, kept, at, chain.entry)} if first else {}
        if (model.classes or times) and chain.name is not None:
            services = {name: own.service for name, own in definition.stations.items()}
            services |= {first: at_first} if first else {}
            own = {name: ClassAtStation(service=services.get(name), routes=row) for name, row in routes.items()}
            classes[chain.name] = JobClass(priority=definition.priority, stations=own)
        else:
            stations |= {name: stations[name].model_copy(update={"routes": row}) for name, row in routes.items()}
    if not reached:
        raise InputError("No job ever comes to the stations to keep. Keep others.")
    populations = [each.model_copy(update={"station": first, "job_class": None}) for each in model.populations]
    return Model(
        timezone=model.timezone,
        stations=stations,
        classes=classes,
        arrivals=tuple(arrivals),
        populations=tuple(populations),
    )


def _leaving(chain: Chain, step: int) -> Floats:
    edges = chain.source == step
    return np.bincount(chain.target[edges], chain.probability[edges], len(chain.station)).astype(float)


def _next_kept(chain: Chain, kept: Bools, at: list[str], inflow: Floats) -> dict[str, float]:
    """Where a flow into the steps first meets a kept station."""
    onward = ~kept[chain.source]
    flow = solve_flow(chain.source[onward], chain.target[onward], chain.probability[onward], inflow)
    return {at[step]: min(1.0, float(flow[step])) for step in np.flatnonzero(kept & (flow > _NEGLIGIBLE))}


def _sources(chain: Chain, kept: Bools, at: list[str], bursts: Mapping[str, Curve]) -> list[Arrival]:
    """Streams that enter at a kept station stay as they are. The others become a source for each, with a profile."""
    sources = []
    for stream, step in zip(chain.streams, chain.stream_steps.tolist(), strict=False):
        if kept[step]:
            sources.append(stream)
            continue
        for name, share in _next_kept(chain, kept, at, np.eye(1, len(at), step)[0]).items():
            keys = {"station": name, "class": chain.name, "rate": share * stream.rate, "idc": bursts.get(name)}
            sources.append(Arrival.model_validate(keys).model_copy(update={"profile": stream.profile}))
    return sources
