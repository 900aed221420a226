"""Random open networks of first-come stations, and their true waits from a simulator that shares no code with ours."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba import njit

from queuecast.pipeline.core.arrays import Floats
from queuecast.pipeline.model.chains import chains, offered_work
from queuecast.pipeline.model.network import Model

SCVS = (0, 0.25, 0.5, 1, 1, 2, 4, 8, 12)
MILD_SCVS = (0.5, 1, 1, 1.5, 2)
SERVERS = (1, 1, 1, 1, 2, 2, 4, 8, 16, 32)
UTILIZATIONS = (0.1, 0.95)
_BATCHES = 20


def drawn_models(count: int, seed: int, scvs: Sequence[float] = SCVS) -> Iterator[Model]:
    """1 to 6 stations. A third have classes on fixed routes, a third random feedback, and a third neither."""
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        yield loaded(drawn_network(rng, scvs), rng)


def drawn_network(rng: np.random.Generator, scvs: Sequence[float] = SCVS) -> dict[str, Any]:
    kind, names = int(rng.integers(3)), [str(each) for each in range(rng.integers(1, 7))]
    stations: dict[str, Any] = {
        name: {"servers": int(rng.choice(SERVERS)), "service": {"mean": 1, "scv": float(rng.choice(scvs))}}
        for name in names
    }
    if kind == 0:
        routes = [rng.choice(names, rng.integers(1, len(names) + 2)).tolist() for _ in range(rng.integers(2, 4))]
        if rng.random() < 0.6:
            routes = [sorted(set(route)) for route in routes]
        classes = {f"c{number}": {"route": route} for number, route in enumerate(routes)}
        stations = {name: each for name, each in stations.items() if any(name in route for route in routes)}
        return {
            "stations": stations,
            "classes": classes,
            "arrivals": [_stream(rng, scvs) | {"class": c} for c in classes],
        }
    for number, name in enumerate(names):
        others = names if kind == 1 else names[number + 2 :]
        routes = {str(rng.choice(others)): float(rng.uniform(0.1, 0.5))} if others and rng.random() < 0.6 else {}
        for following in names[number + 1 : number + 2]:
            onward = (1 - sum(routes.values())) * min(1, float(rng.uniform(0.6, 1.3)))
            routes[following] = routes.get(following, 0) + onward
        stations[name]["routes"] = routes
    entries = ["0", *rng.choice(names, rng.choice([0, 0, 0, 1, 2])).tolist()]
    return {"stations": stations, "arrivals": [_stream(rng, scvs) | {"station": name} for name in entries]}


def _stream(rng: np.random.Generator, scvs: Sequence[float]) -> dict[str, Any]:
    stream: dict[str, Any] = {"rate": float(rng.uniform(0.3, 1)), "scv": float(rng.choice(scvs))}
    if (pattern := rng.random()) < 0.2:
        size = int(rng.integers(2, 9))
        return stream | {"batch": [size] if rng.random() < 0.5 else [1, size]}
    if pattern < 0.3:
        burst, stay = float(rng.uniform(2, 8)), float(10 ** rng.uniform(0, 1.5))
        switch_rates = [float(rng.uniform(0.05, 0.5)) / stay, 1 / stay]
        return {"rate": stream["rate"], "mmpp": {"rates": [1, burst], "switch_rates": switch_rates}}
    return stream


def loaded(network: dict[str, Any], rng: np.random.Generator, busiest: float = UTILIZATIONS[1]) -> Model:
    """With the service times that give each pool a random utilisation."""
    model = Model.model_validate(network)
    busy = rng.uniform(UTILIZATIONS[0], busiest, len(model.stations))[model.pool_numbers]
    factors = busy * model.mean_capacities(None) / offered_work(model)
    pairs = zip(model.stations.items(), factors.tolist(), strict=True)
    return model.with_stations({name: {"service": each.service.scaled(factor)} for (name, each), factor in pairs})


def true_waits(model: Model, visits: int, seed: int) -> tuple[Floats, Floats]:
    """Each station's mean wait, and the half-width of its 95% interval."""
    rng, routes = np.random.default_rng(seed), chains(model)
    starts = np.cumsum([0, *(len(chain.station) for chain in routes)])
    onward = np.zeros((starts[-1], starts[-1]))
    for chain, start in zip(routes, starts, strict=False):
        onward[start + chain.source, start + chain.target] = chain.probability
    seconds = visits / sum(chain.rate * chain.visits.sum() for chain in routes)
    streams = [
        (_epochs(stream, seconds, rng), start + step)
        for chain, start in zip(routes, starts, strict=False)
        for stream, step in zip(chain.streams, chain.stream_steps, strict=True)
    ]
    times = np.concatenate([epochs for epochs, _ in streams])
    order = np.argsort(times, kind="stable")
    entries = np.repeat([step for _, step in streams], [len(epochs) for epochs, _ in streams])
    service = np.array([(each.mean, each.scv) for chain in routes for each in chain.service])
    servers = np.array([each.servers for each in model.stations.values()])
    station = np.concatenate([chain.station for chain in routes])
    totals, counts = _run(times[order], entries[order], station, service, onward.cumsum(axis=1), servers, seconds, rng)
    means = totals.sum(axis=0) / counts.sum(axis=0)
    return means, 2.09 * (totals - means * counts).std(axis=0, ddof=1) / counts.mean(axis=0) / np.sqrt(_BATCHES)


def _epochs(stream: Any, seconds: float, rng: np.random.Generator) -> Floats:
    rate = stream.rate / stream.mean_batch
    if stream.mmpp:
        speed = rate / stream.mmpp.mean_rate
        stays = 1 / speed / np.array(stream.mmpp.switch_rates)
        lengths = rng.exponential(stays, (int(1.3 * seconds / stays.sum()) + 9, len(stays)))
        counts = rng.poisson(lengths * stream.mmpp.rates * speed).ravel()
        epochs = np.sort(np.repeat(lengths.cumsum(), counts) - np.repeat(lengths, counts) * rng.random(counts.sum()))
    else:
        epochs = _intervals(1 / rate, stream.scv, int(1.05 * rate * seconds) + 99, rng).cumsum() - rng.random() / rate
    epochs = epochs[epochs < seconds]
    return np.repeat(epochs, rng.choice(stream.batch or (1,), len(epochs)))


@njit(cache=True, inline="always")
def _time(mean: float, scv: float, rng: np.random.Generator) -> float:
    """Constant, Erlang, or hyperexponential with balanced means."""
    if scv == 0:
        return mean
    if scv <= 1:
        total = 0.0
        for _ in range(round(1 / scv)):
            total += rng.standard_exponential()
        return mean * scv * total
    likely = (1 + np.sqrt((scv - 1) / (scv + 1))) / 2
    return mean * rng.standard_exponential() / (2 * (likely if rng.random() < likely else 1 - likely))


@njit(cache=True)
def _intervals(mean: float, scv: float, count: int, rng: np.random.Generator) -> Floats:
    intervals = np.empty(count)
    for number in range(count):
        intervals[number] = _time(mean, scv, rng)
    return intervals


@njit(cache=True)
def _run(times, entries, station, service, onward, servers, seconds, rng):  # type: ignore[no-untyped-def]
    """Kiefer and Wolfowitz's recursion at each station, with the jobs on their way in a heap."""
    free = np.zeros((len(servers), servers.max()))
    totals, counts = np.zeros((_BATCHES + 1, len(servers))), np.zeros((_BATCHES + 1, len(servers)))
    due, heading, size, entered = np.empty(len(times) + 1), np.empty(len(times) + 1, np.int64), 0, 0
    while entered < len(times):
        if size and due[0] <= times[entered]:
            now, step = due[0], heading[0]
            size, hole = size - 1, 0
            while 2 * hole + 1 < size:
                child = 2 * hole + 1
                child += child + 1 < size and due[child + 1] < due[child]
                if due[child] >= due[size]:
                    break
                due[hole], heading[hole], hole = due[child], heading[child], child
            due[hole], heading[hole] = due[size], heading[size]
        else:
            now, step, entered = times[entered], entries[entered], entered + 1
        at, first = station[step], 0
        for server in range(1, servers[at]):
            if free[at, server] < free[at, first]:
                first = server
        start = max(now, free[at, first])
        end = free[at, first] = start + _time(service[step, 0], service[step, 1], rng)
        batch = max(0, int(now / seconds * (_BATCHES + 1)))
        totals[batch, at] += start - now
        counts[batch, at] += 1
        chance, following = rng.random(), 0
        if chance < onward[step, -1]:
            while onward[step, following] <= chance:
                following += 1
            hole, size = size, size + 1
            while hole and due[(hole - 1) // 2] > end:
                parent = (hole - 1) // 2
                due[hole], heading[hole], hole = due[parent], heading[parent], parent
            due[hole], heading[hole] = end, following
    return totals[1:], counts[1:]
