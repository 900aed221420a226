"""How the jobs of each class move: the one reading of routes that every method shares."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.distributions import Distribution
from ..core.documents import Same
from ..core.errors import InputError
from .arrivals import Arrival, Population
from .network import JobClass, Model
from .setup import Calls

_DENSE_LIMIT = 400  # Below this, a dense solve is quicker than importing the sparse one.
_NARROW = 50  # Where no edge spans more steps than this, factoring fills in little.
_ROUNDING = 1e-9
_MOST_CALLS = 20_000  # In the tree of one class, with repeats written out.


@dataclass(frozen=True)
class CallStep:
    step: int
    caller: int  # A step too.
    stage: int  # A caller's calls in one stage are made in parallel.
    times: float


@dataclass(frozen=True)
class Chain:
    """One class or population, as a Markov chain over steps.

    A step is a station, in the model's order, or a place on a fixed route. A job goes from step `source[e]` to
    `target[e]` with `probability[e]`, and otherwise ends. After those steps comes one for each call, with no edges.
    """

    name: str | None  # None for the jobs that have no class.
    priority: float
    streams: tuple[Arrival, ...]  # Empty for a population.
    stream_steps: Ints  # The step at which each stream, or the population, enters.
    population: Population | None
    station: Ints  # Per step: an index into the model's stations.
    service: tuple[Distribution, ...]  # Per step.
    source: Ints
    target: Ints
    probability: Floats
    entry: Floats  # Per step: the share of jobs that start there.
    visits: Floats  # Per step: mean visits per job, multipliers included.
    calls: tuple[CallStep, ...]  # Each comes after its caller.

    @property
    def rate(self) -> float:
        """Jobs a second from outside; 0 for a population."""
        return sum(stream.rate for stream in self.streams)

    @property
    def mean_service(self) -> Floats:
        return np.array([service.mean for service in self.service])

    def with_calls(self, per_step: Floats) -> Floats:
        """Visits to the steps on the routes, with those of the calls that they make filled in."""
        for call in self.calls:
            per_step[call.step] = per_step[call.caller] * call.times
        return per_step

    def longest_calls(self, delay: Floats) -> dict[int, dict[int, tuple[float, int]]]:
        """By caller and stage: the mean time of the call that lasts longest, if none meets a queue, and its step.

        `delay` is, per step, the time that a call takes before its service.
        """
        lasting, longest = self.mean_service, dict[int, dict[int, tuple[float, int]]]()
        for call in reversed(self.calls):
            lasting[call.step] += sum(time for time, _ in longest.get(call.step, {}).values())
            stages = longest.setdefault(call.caller, {})
            time = call.times * (delay[call.step] + lasting[call.step])
            stages[call.stage] = max(stages.get(call.stage, (0, 0)), (time, call.step))
        return longest

    def by_station(self, per_step: Floats, stations: int) -> Floats:
        """Add up a quantity over the steps at each station."""
        return np.bincount(self.station, per_step, stations).astype(float)


def chains(model: Model) -> list[Chain]:
    """The open classes in order of their first stream, then the populations."""
    return list(_chains(Same(model)))


@lru_cache(maxsize=8)  # Each run asks several times, of today's model and of the changed one.
def _chains(same: Same[Model]) -> list[Chain]:
    model = same.table
    streams: dict[str | None, list[Arrival]] = {}
    for arrival in model.arrivals:
        streams.setdefault(arrival.job_class, []).append(arrival)
    return [_chain(model, name, tuple(own), None) for name, own in streams.items()] + [
        _chain(model, population.name, (), population) for population in model.populations
    ]


def cpu_shares(model: Model, chain: Chain) -> list[float]:
    """Per step: the share of its service time that needs a core."""
    names = list(model.stations)
    return [model.cpu_share_of(chain.name, names[index]) for index in chain.station.tolist()]


def holding_times(model: Model, chain: Chain) -> Floats:
    """Per step: the server time that a visit takes up under a long queue, if its calls meet no queue."""
    stations = list(model.stations.values())
    at = [stations[index] for index in chain.station.tolist()]
    own_work = zip(at, chain.service, cpu_shares(model, chain), strict=True)
    held = np.array([station.holding(service.mean, share) for station, service, share in own_work])
    delay = np.array([station.transit + station.pickup for station in at])
    for caller, stages in chain.longest_calls(delay).items():
        if at[caller].servers or not at[caller].cores:  # No core is held for a call.
            held[caller] += sum(time for time, _ in stages.values()) * at[caller].holds_for_calls
    return held


def offered_work(model: Model) -> Floats:
    """The servers that the open streams would keep busy at each station, if no job were held up or lost.

    A station of a pool is given the work of the whole pool.
    """
    work = np.zeros(len(model.stations))
    for chain in chains(model):
        work += chain.by_station(chain.rate * chain.visits * holding_times(model, chain), len(work))
    return model.pooled(work)


def solve_flow(source: Ints, target: Ints, share: Floats, inflow: Floats) -> Floats:
    """x with x[j] = inflow[j] + the sum of share[e] * x[source[e]] over the edges e into j, column by column."""
    size = len(inflow)
    if size <= _DENSE_LIMIT:
        matrix = np.eye(size)
        np.subtract.at(matrix, (target, source), share)
        return np.asarray(np.linalg.solve(matrix, inflow), dtype=float)
    from scipy import sparse
    from scipy.sparse import linalg

    system = sparse.identity(size, format="csr") - sparse.csr_matrix((share, (target, source)), (size, size))
    if inflow.ndim > 1 or np.abs(source - target).max(initial=0) <= _NARROW:
        return np.asarray(linalg.splu(system.tocsc()).solve(inflow), dtype=float)
    # Factoring a large, well-mixed network fills its matrix in, while iterating on it ends quickly. Long lines
    # of stations are the other way round.
    flow, failed = linalg.bicgstab(system, inflow, x0=inflow + inflow.mean(), rtol=1e-14, atol=0, maxiter=200)
    if failed or not np.allclose(system @ flow, inflow, rtol=0, atol=1e-11 * np.abs(inflow).max()):
        flow = linalg.spsolve(system.tocsc(), inflow)
    return np.asarray(flow, dtype=float)


def _services(model: Model, definition: JobClass) -> dict[str, Distribution]:
    service = {name: station.service for name, station in model.stations.items()}
    return service | {name: own.service for name, own in definition.stations.items() if own.service}


def _calls(model: Model, definition: JobClass, visited: dict[int, str], first: int) -> list[tuple[str, CallStep]]:
    """The calls that these steps lead to, each with its station, as steps numbered from `first`."""
    usual = {name: station.calls for name, station in model.stations.items()}
    usual |= {name: own.calls for name, own in definition.stations.items() if own.calls is not None}
    found: list[tuple[str, CallStep]] = []
    pending: list[tuple[int, Calls, tuple[str, ...], int]] = [
        (step, usual[name], (name,), 1) for step, name in visited.items() if usual[name]
    ]
    written_out = 0
    for caller, stages, path, repeats in pending:
        for number, stage in enumerate(stages):
            for call in stage:
                if call.calls is None and call.station in path:
                    loop = " calls ".join(f'"{name}"' for name in (*path, call.station))
                    raise InputError(f"stations.{path[-1]}.calls: {loop}, without end. Give that call calls = [].")
                step, copies = first + len(found), repeats * math.ceil(call.times)
                if (written_out := written_out + copies) > _MOST_CALLS:
                    raise InputError(f"stations.{path[0]}.calls: they come to over {_MOST_CALLS:,}. Merge some.")
                found.append((call.station, CallStep(step, caller, number, call.times)))
                own = (usual[call.station], (*path, call.station)) if call.calls is None else (call.calls, path)
                pending.append((step, *own, copies))
    return found


def _steps(model: Model, definition: JobClass) -> tuple[Ints, list[Distribution], list[tuple[int, int, float]]]:
    """Each step's station and service time, and the edges between steps."""
    index = {name: number for number, name in enumerate(model.stations)}
    service = _services(model, definition)
    if route := definition.route:
        return (
            np.array([index[step.station] for step in route]),
            [step.service or service[step.station] for step in route],
            [(number, number + 1, 1.0) for number in range(len(route) - 1)],
        )
    routes = {name: station.routes for name, station in model.stations.items()}
    routes |= {name: own.routes for name, own in definition.stations.items() if own.routes is not None}
    edges = [(index[a], index[b], share) for a, row in routes.items() for b, share in row.items() if share > 0]
    return np.arange(len(index)), list(service.values()), edges


def _reached(start: Bools, source: Ints, target: Ints) -> Bools:
    following: list[list[int]] = [[] for _ in start]
    for a, b in zip(source.tolist(), target.tolist(), strict=True):
        following[a].append(b)
    seen = start.tolist()
    pending = np.flatnonzero(start).tolist()
    while pending:
        for step in following[pending.pop()]:
            if not seen[step]:
                seen[step] = True
                pending.append(step)
    return np.array(seen)


def _chain(model: Model, name: str | None, streams: tuple[Arrival, ...], population: Population | None) -> Chain:
    sources: tuple[Arrival | Population, ...] = (population,) if population else streams
    definition = model.class_of(sources[0])
    station, service, edges = _steps(model, definition)
    names = list(model.stations)
    index = {station_name: number for number, station_name in enumerate(names)}
    starts = np.array([0 if definition.route else index[str(each.station)] for each in sources])
    entry = np.bincount(starts, [stream.rate for stream in streams] or [1.0], len(station)).astype(float)
    entry /= entry.sum()

    table = np.array(edges, dtype=float).reshape(-1, 3)
    source, target, probability = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2]
    used = _reached(entry > 0, source, target)
    keep = used[source]
    if population and (np.bincount(source, probability, len(station))[used] > 1 - _ROUNDING).all():
        keep &= target != starts[0]  # Nothing leaves this closed network, so a job is one trip round it.
    source, target, probability = source[keep], target[keep], probability[keep]

    leaves = np.bincount(source, probability, len(station)) < 1 - _ROUNDING
    if (trapped := used & ~_reached(leaves, target, source)).any():
        where = f"stations.{names[station[trapped.argmax()]]}.routes"
        raise InputError(f"{where}: jobs that come here can never leave. Let some routes add up to less than 1.")
    multiplier = np.array([each.multiplier for each in model.stations.values()])[station]
    try:
        visits = np.where(used, solve_flow(source, target, probability * multiplier[source], entry), 0)
    except np.linalg.LinAlgError:
        visits = np.full(len(entry), np.nan)
    if not (visits > -_ROUNDING).all():
        raise InputError(
            f"stations.{names[station[multiplier.argmax()]]}.multiplier: a loop creates jobs without end. Lower it."
        )
    visits = np.maximum(visits, 0)
    calls = _calls(
        model, definition, {step: names[station[step]] for step in np.flatnonzero(used).tolist()}, len(station)
    )
    if calls:
        services = _services(model, definition)
        service += [services[callee] for callee, _ in calls]
        station = np.append(station, [index[callee] for callee, _ in calls])
        entry, visits = np.pad(entry, (0, len(calls))), np.pad(visits, (0, len(calls)))
        for _, call in calls:
            visits[call.step] = visits[call.caller] * call.times
    return Chain(
        name, definition.priority, streams, starts, population,
        station, tuple(service), source, target, probability, entry, visits, tuple(call for _, call in calls),
    )  # fmt: skip
