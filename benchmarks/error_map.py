"""Measures each formula's error against simulation, and writes the map from which its ranges come.

    python benchmarks/error_map.py [--truths FILE]

Run it after any change to a formula. It takes about six minutes on one core. FILE keeps the simulated waits, so that
a second run takes one.
"""

import argparse
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.drawn_models import MILD_SCVS, SCVS, drawn_models, drawn_network, loaded, true_waits
from queuecast.pipeline.analyzers import error_map
from queuecast.pipeline.core.errors import MethodError
from queuecast.pipeline.model.change import NO_CHANGE
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.model.offered_load import load_levels_of
from queuecast.pipeline.simulation.synthetic import simulate
from queuecast.pipeline.validation.methods.table import method_named
from queuecast.pipeline.validation.solving import run
from queuecast.pipeline.validation.system import System

SEED = 1
TAIL = 0.03  # The share of stations that a cell's range leaves out on each side.
FEWEST = 200  # Stations in a cell. With fewer, its tails rest on a handful of models, and do not carry over to others.
FEWEST_OF_A_KIND = 40  # Kinds of model differ too much to stand in for each other.
OPEN, CLOSED = ("qna", "variability", "rqna"), ("mva", "schweitzer")


def with_rules(rng: np.random.Generator) -> Model:
    """A drawn network in which one or two stations have a rule of the queue or a structure."""
    network = drawn_network(rng)
    stations = network["stations"]
    for name in rng.permutation(list(stations))[:2].tolist():
        station, servers = stations[name], stations[name]["servers"]
        choices: list[dict[str, Any]] = [
            {"patience": float(rng.uniform(0.3, 3) * servers)},
            {"waiting_room": int(rng.integers(1, 20))},
            {"discipline": "processor_sharing"},
            {"discipline": "priority"},
            {"contention": float(rng.uniform(0.1, 1) / servers)},
            {"replicas": 4, "servers": 4 * min(servers, 4), "dispatch": str(rng.choice(["random", "round_robin"]))},
        ]
        station |= choices[rng.integers(len(choices))]
    if len(stations) > 2 and rng.random() < 0.3:
        for name in rng.permutation(list(stations))[:2].tolist():
            stations[name] = {key: stations[name][key] for key in ("service", "routes") if key in stations[name]}
            stations[name]["pool"] = "crew"
        network["pools"] = {"crew": {"servers": int(rng.choice([1, 3, 8]))}}
    for priority, job_class in enumerate(network.get("classes", {}).values()):
        job_class["priority"] = priority
    return loaded(network, rng)


def with_timetable(rng: np.random.Generator) -> Model:
    """A drawn network with some 10,000 jobs a day, and a peak that may pass its capacity."""
    network, peak = drawn_network(rng), float(rng.uniform(1.5, 4))
    for arrival in network["arrivals"]:
        arrival |= {"rate": arrival["rate"] / 10, "profile": {"00:00": 1, "08:00": peak, "12:00": 2, "18:00": 1}}
    return loaded(network, rng, busiest=0.75)


def with_users(rng: np.random.Generator) -> Model:
    """A line of stations, with from half to twice the users that would fill the slowest."""
    count = int(rng.integers(1, 5))
    stations: dict[str, Any] = {
        str(number): {
            "servers": int(rng.choice([1, 1, 2, 4, 8])),
            "service": {"mean": float(rng.uniform(0.2, 1)), "scv": float(rng.choice(SCVS))},
            "routes": {str(number + 1): 1} if number + 1 < count else {},
        }
        for number in range(count)
    }
    think = float(10 ** rng.uniform(0, 1.5))
    cycle = think + sum(each["service"]["mean"] for each in stations.values())
    knee = cycle * min(each["servers"] / each["service"]["mean"] for each in stations.values())
    users = [{"station": "0", "size": math.ceil(knee * 2 ** rng.uniform(-1.5, 1)) + 1, "think": think}]
    if rng.random() < 0.3:  # Two populations, of which one goes first.
        for each in stations.values():
            each["discipline"] = "priority"
        users = [users[0] | {"name": name, "size": math.ceil(users[0]["size"] / 2)} for name in "ab"]
    return Model.model_validate(
        {"stations": stations, "populations": users, "classes": {"a": {"priority": 1}, "b": {}, "users": {}}}
    )


def measured_models() -> Iterator[tuple[str, Model, int]]:
    """Each with its name and the visits to simulate."""
    for number, model in enumerate(drawn_models(700, SEED)):
        yield f"plain {number}", model, 2_000_000
    for number, model in enumerate(drawn_models(300, SEED + 1, MILD_SCVS), 700):
        yield f"plain {number}", model, 1_500_000
    for kind, (draw, count, visits) in enumerate(
        [(with_rules, 160, 400_000), (with_timetable, 50, 400_000), (with_users, 200, 100_000)]
    ):
        for number in range(count):
            yield f"{draw.__name__} {number}", draw(np.random.default_rng([SEED, number, kind + 1])), visits


def simulated(name: str, model: Model, visits: int) -> list[float | None]:
    if name.startswith("plain"):
        return list(true_waits(model, visits, int(name.split()[1]))[0].tolist())
    return [each.wait.mean for each in simulate.analyze(model, visits=visits).stations.values()]


def ratios(model: Model, truth: list[float | None], method: str) -> Iterator[tuple[error_map.Regime, float]]:
    """The true wait over the method's, at each station where that is not exact."""
    try:
        found = run(System(model), NO_CHANGE, method_named(method)).prediction
    except MethodError:
        return
    regimes = error_map.regimes(model, found, by_window=load_levels_of(model) is not None)
    for (name, station), true in zip(found.stations.items(), truth, strict=True):
        if not (found.exact or station.exact or true is None or station.wait.mean is None):
            floor = error_map.FLOOR * (station.service.mean or 0)
            yield regimes[name], (true + floor) / (station.wait.mean + floor)


def cells(measured: list[tuple[error_map.Regime, float]]) -> dict[str, list[float]]:
    """Of n ratios, the k-th from either end leaves out k / (n + 1) of future ones. A range always holds 1."""
    groups = defaultdict(list)
    for regime, ratio in measured:
        for size in range(len(regime) + 1):
            groups[", ".join(regime[:size])].append(ratio)
    found = {}
    for key, values in sorted(groups.items()):
        if len(values) >= (FEWEST if "," in key else FEWEST_OF_A_KIND):
            values, rank = sorted(values), math.floor(TAIL * (len(values) + 1))
            found[key] = [round(min(values[rank - 1], 1), 3), round(max(values[-rank], 1), 3), len(values)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", type=Path)
    kept = parser.parse_args().truths
    truths = json.loads(kept.read_text()) if kept and kept.exists() else {}
    measured = defaultdict(list)
    for name, model, visits in measured_models():
        if name not in truths:
            truths[name] = simulated(name, model, visits)
            if kept:
                kept.write_text(json.dumps(truths))
        for method in CLOSED if model.populations else OPEN:
            measured[method] += ratios(model, truths[name], method)
    parts = []
    for method, rows in measured.items():
        lines = [f"  {json.dumps(key)}: {value}" for key, value in cells(rows).items()]
        parts.append(f' "{method}": {{\n' + ",\n".join(lines) + "\n }")
        print(method, lines[0])
    error_map.FILE.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
