"""Norton's theorem: the rest of a network as one station or one source (Chandy, Herzog and Woo 1975)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, MethodError, require_known
from ...model.chains import offered_work
from ...model.change import Change
from ...model.features import features_of, unsupported
from ...model.network import Model
from ...model.station import Station
from ...results import notices
from ...results.metrics import Notice, Prediction
from .. import open as open_networks
from ..open import qna
from . import SUPPORTS
from .convolution import solve_queues
from .cost import AFFORDABLE_SECONDS, constants_seconds, convolution_seconds, is_feasible, require_feasible
from .lattice import Lattice
from .network import is_product_form, read
from .norton_routes import shorted
from .prediction import Solved

_ROOM_TO_GROW = 4  # The equivalent station has rates for this many times the model's users,
_FEWEST_RATES = 100  # and for at least this many.
_SETTLED = 1e-11


def reduce(model: Model, keep: Sequence[str]) -> Model:
    """A model in which the kept stations behave as they did.

    In a closed model the others become one station, "rest", which each job visits once; think time stays with the
    population. In an open model they become Poisson sources, and end-to-end figures cover the kept stations alone.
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
    if len(model.populations) > 1:
        raise MethodError(
            "With several populations the equivalent station's rate depends on the mix present, which a model "
            "cannot hold. Reduce a model with one population, or use this one whole."
        )
    if model.arrivals:
        _require_flow_through(model, outside)
        return shorted(model, keep, None)
    name = "rest"
    while name in keep:
        name += "_"
    return shorted(model, keep, (name, _equivalent(model, keep, outside)))


def caveats(model: Model, keep: Sequence[str]) -> list[Notice]:
    """Why `reduce` is only approximate for this model; empty where it is exact."""
    if model.arrivals:
        exact = qna.analyze(model).exact
        effect = "the traffic that reaches the kept stations is taken as Poisson, and any bursts in it are lost"
    else:
        exact = is_product_form(model)
        effect = "the stations that are replaced are taken to have exponential service, one call at a time"
    if exact or not _outside(model, keep):
        return []
    return [notices.APPROXIMATE_REDUCTION(effect=effect)]


def equivalent_rates(model: Model, keep: Sequence[str]) -> Floats:
    """T[v][n]: population v's jobs a second through the rest, with the vector n there and the kept stations shorted.

    Eq. 20, and for several populations T_v(n) = G(n - e_v) / G(n). Transit belongs to the rest; think time does not.
    """
    network, outside = read(model), _outside(model, keep)
    require_feasible(constants_seconds(network))
    lattice = Lattice(network.sizes)
    delay = network.transit + network.pickup[:, outside].sum(axis=1)
    delay += network.demand[:, [i for i in outside if i not in network.queues]].sum(axis=1)
    constants = lattice.joined(lattice.delay(delay), network, [i for i in outside if i in network.queues])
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


def _equivalent(model: Model, keep: Sequence[str], outside: list[int]) -> Station:
    population = model.populations[0]
    network = read(model)
    alone = float(network.transit[0] + (network.demand + network.pickup)[0, outside].sum())
    stations = [network.stations[index] for index in outside if network.demand[0, index]]
    if all(station.capacity == np.inf and not station.slows_down for station in stations):
        return Station.model_validate({"servers": "infinite", "service": alone})
    larger = Change(population={population.name: max(_ROOM_TO_GROW * population.size, _FEWEST_RATES)}).apply(model)
    # So many users may fill a waiting room, or take too long to solve.
    solvable = not unsupported(features_of(larger), SUPPORTS) and is_feasible(constants_seconds(read(larger)))
    rates = equivalent_rates(larger if solvable else model, keep)[0, 1:]
    limit = min(
        network.stations[i].capacity / network.stations[i].stretch / network.demand[0, i]
        for i in outside
        if network.demand[0, i]
    )
    unsettled = np.flatnonzero(np.abs(rates / limit - 1) > _SETTLED)
    count = int(unsettled[-1]) + 2 if len(unsettled) else 1
    covered = [station.covered for station in stations if station.covered] + [len(rates)] * (count > len(rates))
    return Station.model_validate({"rates": rates[:count].tolist(), "covered": min(covered, default=None)})


def _require_flow_through(model: Model, outside: list[int]) -> None:
    """Shorting a station changes no flow only if all that enters it leaves it."""
    work = offered_work(model)
    for index, (name, station) in enumerate(model.stations.items()):
        loses = station.patience or station.waiting_room is not None
        if index in outside and (loses or work[index] >= station.capacity):
            fault = "loses jobs" if loses else "is overloaded"
            raise MethodError(f'"{name}" {fault}, so no Poisson source can stand for it. Keep it too.')
