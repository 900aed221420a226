"""The same models, as LINE and Ciw want them. Only what a benchmark needs: one open class, and single servers."""

import os
import urllib.request
from typing import Any

import numpy as np

from queuecast import Model


def _refuse(*arguments: object, **options: object) -> None:
    raise OSError("The benchmark downloads nothing.")


def line_solver() -> Any:
    """LINE, kept to what its package holds: some of its solvers would otherwise fetch programs."""
    os.environ["LINE_CLI_DOWNLOAD"] = "0"
    urllib.request.urlretrieve = urllib.request.urlopen = _refuse
    import line_solver

    return line_solver


def line_network(model: Model) -> Any:
    line = line_solver()

    def distribution(mean: float, scv: float) -> Any:
        if scv > 1:
            return line.HyperExp.fit_mean_and_scv_balanced(mean, scv)
        return line.Exp(1 / mean) if scv == 1 else line.Erlang.fit_mean_and_order(mean, round(1 / scv))

    network = line.Network("benchmark")
    source = line.Source(network, "source")
    queues = {name: line.Queue(network, name, line.SchedStrategy.FCFS) for name in model.stations}
    sink, jobs = line.Sink(network, "sink"), line.OpenClass(network, "jobs")
    (arrival,) = model.arrivals
    source.setArrival(jobs, distribution(1 / arrival.rate, arrival.scv))
    routing = network.initRoutingMatrix()
    routing.set(jobs, jobs, source, queues[arrival.station], 1.0)
    for name, station in model.stations.items():
        queues[name].setService(jobs, distribution(station.service.mean, station.service.scv))
        for target, share in station.routes.items():
            routing.set(jobs, jobs, queues[name], queues[target], share)
        if (leaving := 1 - sum(station.routes.values())) > 1e-12:
            routing.set(jobs, jobs, queues[name], sink, leaving)
    network.link(routing)
    return network


def line_responses(solver: Any) -> np.ndarray:
    """Per visit to each station; the first row is the source."""
    return np.asarray(solver.getAvgRespT()).ravel()[1:]


def ciw_responses(model: Model, seconds: float) -> tuple[np.ndarray, int]:
    """Mean response per visit to each station, and the visits simulated."""
    import ciw

    def distribution(mean: float, scv: float) -> Any:
        if scv <= 1:
            return ciw.dists.Gamma(1 / scv, mean * scv)
        first = (1 + ((scv - 1) / (scv + 1)) ** 0.5) / 2
        return ciw.dists.MixtureDistribution(
            [ciw.dists.Exponential(2 * p / mean) for p in (first, 1 - first)], [first, 1 - first]
        )

    names, (arrival,) = list(model.stations), model.arrivals
    ciw.seed(0)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[
                ciw.dists.Exponential(arrival.rate) if name == arrival.station else None for name in names
            ],
            service_distributions=[
                distribution(each.service.mean, each.service.scv) for each in model.stations.values()
            ],
            number_of_servers=[1] * len(names),
            routing=[[each.routes.get(name, 0.0) for name in names] for each in model.stations.values()],
        )
    )
    simulation.simulate_until_max_time(seconds)
    node, time = np.array(
        [(each.node - 1, each.exit_date - each.arrival_date) for each in simulation.get_all_records()]
    ).T
    return np.bincount(node.astype(int), time) / np.bincount(node.astype(int)), len(node)
