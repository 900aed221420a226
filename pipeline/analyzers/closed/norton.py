"""Norton's theorem: the rest of a network as one station or one source (Chandy, Herzog and Woo 1975)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, MethodError, require_known
from ...model.arrivals import Curve
from ...model.change import Change
from ...model.features import features_of, unsupported
from ...model.flows import solve_flows, steps_of
from ...model.network import Model
from ...model.offered_load import load_levels_of, offered_loads
from ...model.station import Station
from ...results import notices
from ...results.metrics import Notice, Prediction
from .. import open as open_networks
from ..open import rqna
from ..open.aggregate import aggregate
from ..open.caveats import passing_poisson
from . import SUPPORTS, schweitzer
from .convolution import solve_queues
from .cost import AFFORDABLE_SECONDS, constants_seconds, convolution_seconds, is_feasible, mva_seconds, require_feasible
from .lattice import Lattice
from .network import Network, read
from .norton_routes import Equivalent, shorted
from .prediction import Solved
from .sweep import solve_exactly

_ROOM_TO_GROW = 4  # The equivalent station has rates for this many times the model's users,
_FEWEST_RATES = 100  # and for at least this many.
_SETTLED = 1e-11
_MATCHED, _DAMPING, _MOST_ADJUSTMENTS = 1e-6, 0.3, 100
_BURSTS = "the traffic that reaches the kept stations is known only by its index of dispersion"


def reduce(model: Model, keep: Sequence[str]) -> Model:
    """A model in which the kept stations behave as they did.

    In a closed model the others become one station, "rest", which each job visits once; think time stays with the
    population. In an open model they become sources, and end-to-end figures cover the kept stations alone. Where that
    is not exact, the model says what it `approximates`.
    """
    outside = _outside(model, keep)
    if not outside:
        raise InputError("Every station is kept, so there is nothing to replace. Keep fewer.")
    for pool, names in model.pools.items():
        if (left := [name for name in names if name not in keep]) and len(left) < len(names):
            raise MethodError(
                f'"{left[0]}" takes servers of the pool "{pool}" from a station that is kept. Keep it too.'
            )
    if model.arrivals and model.populations:
        raise MethodError("Norton's theorem is for open or closed models, and this one is both. Use it whole.")
    if clause := unsupported(features_of(model), SUPPORTS if model.populations else open_networks.SUPPORTS):
        raise MethodError(f"Norton's theorem does not hold here: {clause}. Use the model whole.")
    if model.arrivals:
        _require_flow_through(model, outside)
        lost = _lost_in_open(model, outside)
        reduced = shorted(model, keep, None, _bursts(model, keep) if lost == _BURSTS else {})
    else:
        name = "rest"
        while name in keep:
            name += "_"
        reduced, lost = _with_equivalent(model, keep, name), _lost_in_closed(model, outside)
    return reduced.model_copy(update={"approximates": lost or model.approximates, "fidelity": model.fidelity})


def caveats(reduced: Model) -> list[Notice]:
    """Why a reduced model is only approximate; empty where it is exact."""
    return [notices.APPROXIMATE_REDUCTION(effect=reduced.approximates)] if reduced.approximates else []


def _lost_in_open(model: Model, outside: list[int]) -> str | None:
    """Poisson sources are exact if the stations that they replace are fed Poisson traffic, and pass it on."""
    network = aggregate(solve_flows(steps_of(model)))
    leads_in = np.ones(len(network.rate), bool)
    leads_in[outside] = False
    while not leads_in[before := network.source[leads_in[network.target]]].all():
        leads_in[before] = True
    replaced = [index for index in outside if leads_in[index] and network.rate[index]]
    if not passing_poisson(network)[replaced].all():
        return _BURSTS
    if replaced and any(each.profile for each in model.arrivals):
        return "the stations that are replaced no longer delay or blunt the peaks"
    return None


def _bursts(model: Model, keep: Sequence[str]) -> dict[str, Curve]:
    """The IDC of the traffic that first reaches each kept station from the others, as RQNA finds it."""
    ends: dict[str, Any] = {"routes": {}}
    classes = {}
    for name, each in model.classes.items():
        reached = [number for number, step in enumerate(each.route, 1) if step.station in keep]
        stations = {at: own.model_copy(update=ends) if at in keep else own for at, own in each.stations.items()}
        classes[name] = each.model_copy(
            update={"stations": stations, "route": each.route[: min(reached, default=None)]}
        )
    entering = [each for each in model.arrivals if (each.station or model.class_of(each).route[0].station) not in keep]
    if not entering:
        return {}
    before = model.with_stations(
        dict.fromkeys(keep, ends | {"pool": None, "servers": None, "rates": (), "replicas": 1})
    )
    found = rqna.analyze(before.model_copy(update={"classes": classes, "arrivals": tuple(entering)})).stations
    curves = {name: found[name].idc for name in keep if found[name].arrival_rate}
    return {name: Curve(t=each.t, value=each.value) for name, each in curves.items() if each.t}


def _lost_in_closed(model: Model, outside: list[int]) -> str | None:
    network = read(model)
    if network.departures():
        return "the stations that are replaced are taken to have exponential service, one call at a time"
    queues = network.demand[:, [index for index in outside if index in network.queues]]
    demands = np.column_stack([queues, _time_alone(network, outside) - queues.sum(axis=1)])
    if queues.any() and np.linalg.matrix_rank(demands, 1e-9 * demands.max()) > 1:
        return "the populations use the stations that are replaced in unlike ways, which is matched only at today's mix"
    return None


def equivalent_rates(model: Model, keep: Sequence[str]) -> Floats:
    """T[v][n]: population v's jobs a second through the rest, with the vector n there and the kept stations shorted.

    Eq. 20, and for several populations T_v(n) = G(n - e_v) / G(n). Transit belongs to the rest; think time does not.
    """
    return _rates(read(model), _outside(model, keep))


def _time_alone(network: Network, outside: list[int]) -> Floats:
    """For each population, a job's time in the rest of the network if it meets nobody, and nothing slows it."""
    return np.asarray(network.transit + (network.demand + network.pickup)[:, outside].sum(axis=1))


def _rates(network: Network, outside: list[int], mix: Floats | None = None) -> Floats:
    """With a `mix`, the populations are merged into one, whose job is so many of each one's."""
    queues = [index for index in outside if index in network.queues]
    delay = np.maximum(_time_alone(network, outside) - network.demand[:, queues].sum(axis=1), 0)
    if mix is not None:
        delay, network = (
            mix[None] @ delay,
            replace(network, sizes=network.sizes.sum(keepdims=True), demand=mix[None] @ network.demand),
        )
    require_feasible(constants_seconds(network))
    lattice = Lattice(network.sizes)
    constants = lattice.joined(lattice.delay(delay), network, queues)
    rates = np.empty(lattice.counts.shape)
    with np.errstate(invalid="ignore"):  # A population that never goes there has no rate: NaN or infinity.
        rates[:, lattice.order] = np.exp(lattice.one_fewer(constants) - constants)
    return rates.reshape(-1, *lattice.shape)


def solver(model: Model, keep: Sequence[str], whole: Callable[[Model], Prediction]) -> Callable[[Model], Prediction]:
    """Solves closed models that differ from `model` inside `keep` without solving the rest again.

    A prediction has the whole system's throughput and response, and at least the kept stations' figures. A model to
    which the theorem does not apply is solved by `whole`, so the answer is always the same as that one's.
    """
    kept = sorted(set(range(len(model.stations))) - set(_outside(model, keep)))
    rests: dict[tuple[bytes, ...], tuple[Lattice, Floats]] = {}

    def solve(changed: Model) -> Prediction:
        network = read(changed)
        structured = network.unpooled or any(each.slows_down for each in network.stations)
        if structured or network.needs_adjusting or convolution_seconds(network) > AFFORDABLE_SECONDS:
            return whole(changed)
        queues = [index for index in network.queues if index not in kept]
        parts = (network.sizes, network.delay, network.demand[:, queues], *(network.speeds[i] for i in queues))
        if (key := tuple(part.tobytes() for part in parts)) not in rests:
            lattice = Lattice(network.sizes)
            rests.clear()
            rests[key] = lattice, lattice.joined(lattice.delay(network.delay), network, queues)
        solution = solve_queues(network, *rests[key], [index for index in network.queues if index in kept])
        solved = _Subsystem(network, solution, network.demand * solution.stretch)
        return solved.prediction("convolution", exact=True, stations=kept)

    return solve


@dataclass(frozen=True, eq=False)
class _Subsystem(Solved):
    """Only the kept stations' times are known, so the totals come from the response-time law."""

    @property
    def response(self) -> Floats:
        return np.asarray(self.network.sizes / self.solution.throughput - self.network.think)

    @property
    def wait(self) -> Floats:
        return np.asarray(np.maximum(self.response - self.network.transit - self.network.demand.sum(axis=1), 0))


def _outside(model: Model, keep: Sequence[str]) -> list[int]:
    if not keep:
        raise InputError("Name at least one station to keep.")
    for name in keep:
        require_known("station", name, model.stations, "The stations to keep")
    return [index for index, name in enumerate(model.stations) if name not in keep]


def _with_equivalent(model: Model, keep: Sequence[str], name: str) -> Model:
    """Several populations share the equivalent station, each with its own service time there.

    Those times are then adjusted until each population spends as long there as it did in the stations replaced.
    """
    network, outside = read(model), _outside(model, keep)
    alone = _time_alone(network, outside)
    if len(alone) == 1:
        return shorted(model, keep, Equivalent(name, _equivalent(model, outside, np.ones(1)), {}), {})
    whole = _solved(network)
    flow = whole.solution.throughput
    station = _equivalent(model, outside, flow / flow.sum())
    station = station.model_copy(update={"discipline": "processor_sharing"}) if station.rates else station
    kept = [index for index in range(len(model.stations)) if index not in outside]
    spent, names = (
        network.transit + (whole.residence + network.pickup)[:, outside].sum(axis=1),
        [each.name for each in model.populations],
    )
    for _ in range(_MOST_ADJUSTMENTS):
        reduced = shorted(model, keep, Equivalent(name, station, dict(zip(names, alone.tolist(), strict=True))), {})
        now = _solved(read(reduced)).residence[:, len(kept)]
        ratio = np.divide(spent, now, out=np.ones(len(now)), where=now > 0)
        if np.abs(ratio - 1).max() < _MATCHED:
            break
        alone = alone * ratio**_DAMPING
    return reduced


def _solved(network: Network) -> Solved:
    quick = min(convolution_seconds(network), mva_seconds(network)) <= AFFORDABLE_SECONDS / _MOST_ADJUSTMENTS
    return Solved.by(solve_exactly if quick else schweitzer.solve, network)


def _equivalent(model: Model, outside: list[int], mix: Floats) -> Station:
    """The rest of the network as one station, for jobs of which `mix` are each population's."""
    network = read(model)
    alone, demand = float(mix @ _time_alone(network, outside)), mix @ network.demand
    used = [index for index in outside if demand[index]]
    stations = [network.stations[index] for index in used]
    if all(station.capacity == np.inf and not station.slows_down for station in stations):
        return Station.model_validate({"servers": "infinite", "service": alone})
    growth = max(_ROOM_TO_GROW, _FEWEST_RATES / network.sizes.sum())
    larger = Change(population={each.name: math.ceil(growth * each.size - 1e-9) for each in model.populations}).apply(
        model
    )
    # So many users may fill a waiting room, or take too long to solve.
    merged = replace(grown := read(larger), sizes=grown.sizes.sum(keepdims=True))
    solvable = not unsupported(features_of(larger), SUPPORTS) and is_feasible(constants_seconds(merged))
    rates = _rates(grown if solvable else network, outside, mix)[0, 1:]
    limit = min(each.capacity / each.stretch / demand[index] for index, each in zip(used, stations, strict=True))
    unsettled = np.flatnonzero(np.abs(rates / limit - 1) > _SETTLED)
    count = int(unsettled[-1]) + 2 if len(unsettled) else 1
    covered = [station.covered for station in stations if station.covered]
    if count > len(rates):  # The rates were still rising where the table ends.
        covered.append(len(rates))
    keys = {"rates": rates[:count].tolist(), "service": alone, "covered": min(covered, default=None)}
    return Station.model_validate(keys)


def _require_flow_through(model: Model, outside: list[int]) -> None:
    """Shorting a station changes no flow only if all that enters it leaves it."""
    mean, peak = offered_loads(model, load_levels_of(model))
    for index, (name, station) in enumerate(model.stations.items()):
        faults = {
            "loses jobs": station.loses_jobs,
            "is overloaded": mean[name] >= 1,
            "is overloaded at its peak": peak[name] >= 1,
        }
        if index in outside and (fault := next((fault for fault, found in faults.items() if found), None)):
            raise MethodError(f'"{name}" {fault}, so no source can stand for it. Keep it too.')
