"""How close the open-network methods come to published figures and to long simulations.

    python benchmarks/accuracy.py [CASES] [--visits N]

CASES is a folder of reference cases, one JSON file each. Without it the copies in tests/data are used.
The exit code is 1 if a target is missed.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from queuecast.pipeline.analyzers.open import qna, rqna, variability
from queuecast.pipeline.core.arrays import Floats
from queuecast.pipeline.model.chains import chains
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.results.metrics import Prediction

Case = dict[str, Any]

SEED = 2026
STORED_CASES = Path(__file__).parents[1] / "tests" / "data" / "open_cases.json"
METHODS: dict[str, Callable[[Model], Prediction]] = {
    "qna": qna.analyze,
    "variability": variability.analyze,
    "rqna": rqna.analyze,
    "rqna, no corrections": partial(rqna.analyze, corrections="none"),
    "  and no elimination": partial(rqna.analyze, corrections="none", elimination=False),
    "rqna, source corrections": partial(rqna.analyze, corrections="source"),
    "rqna, bottleneck corrections": partial(rqna.analyze, corrections="bottleneck"),
}


def read_cases(folder: Path | None = None) -> dict[str, Case]:
    if folder is None:
        return {case["name"]: case for case in json.loads(STORED_CASES.read_text())}
    files = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
    grids = [case | {"name": f"{file['name']}_{case['name']}"} for file in files for case in file.get("cases", ())]
    return {case["name"]: case for case in files + grids if "arrivals" in case}


def case_model(case: Case) -> Model:
    def service(step: Case) -> dict[str, float]:
        return {"mean": step["mean_service"], "scv": step["service_scv"]}

    stations = {
        each["name"]: {"servers": each["servers"], "service": service(each), "routes": {}} for each in case["stations"]
    }
    if routes := {f"route {number}": route for number, route in enumerate(case.get("routes", ()), 1)}:
        classes = {
            name: {"route": [{"station": step["station"], "service": service(step)} for step in route["steps"]]}
            for name, route in routes.items()
        }
        arrivals = [{"class": name, "rate": route["rate"], "scv": route["scv"]} for name, route in routes.items()]
        return Model.model_validate({"stations": stations, "classes": classes, "arrivals": arrivals})
    for source, target, share in case["routing"]:
        stations[source]["routes"][target] = share
    return Model.model_validate({"stations": stations, "arrivals": [_stream(each) for each in case["arrivals"]]})


def _stream(arrival: Case) -> dict[str, Any]:
    if not (process := arrival.get("process")):
        return {key: arrival[key] for key in ("station", "rate", "scv")}
    if process["kind"] == "periodic":
        return {"station": arrival["station"], "cycle": process["interarrival_times"]}
    return {"station": arrival["station"], "mmpp": {key: process[key] for key in ("rates", "switch_rates")}}


def random_networks(count: int, servers: Sequence[int] = (1,), seed: int = SEED) -> Iterator[Model]:
    """Lines of 3 to 7 stations, each with a second route to any station. The last one's leads back."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        size = int(rng.integers(3, 8))
        stations: dict[str, Any] = {}
        for number in range(size):
            routes = {str(int(rng.integers(size))): float(rng.uniform(0.1, 0.5))}
            if number + 1 < size:
                onward = (1 - sum(routes.values())) * float(rng.uniform(0.7, 1))
                routes[str(number + 1)] = routes.get(str(number + 1), 0) + onward
            service = {"mean": 1, "scv": float(rng.choice([0, 0.25, 0.5, 1, 2, 4]))}
            stations[str(number)] = {"servers": int(rng.choice(servers)), "service": service, "routes": routes}
        arrival = {"station": "0", "rate": 1, "scv": float(rng.choice([0.25, 0.5, 1, 2, 4]))}
        network = {"stations": stations, "arrivals": [arrival]}
        for station, visits in zip(stations.values(), chains(Model.model_validate(network))[0].visits, strict=True):
            station["service"]["mean"] = float(rng.uniform(0.4, 0.92) * station["servers"] / visits)
        yield Model.model_validate(network)


def means(prediction: Prediction, figure: str) -> Floats:
    return np.array([getattr(station, figure).mean for station in prediction.stations.values()], dtype=float)


def error(predicted: Any, true: Any) -> float:
    """The mean absolute error, in percent."""
    return float(100 * np.abs(np.array(predicted, dtype=float) / np.array(true, dtype=float) - 1).mean())


def network_errors(title: str, truths: list[tuple[Model, Any, Any]]) -> dict[str, tuple[float, float]]:
    """For each method, the errors of the stations' and of the end-to-end mean response."""
    print(f"\n{title}: mean error at a station / end to end")
    errors = {}
    for name, method in METHODS.items():
        pairs = [(method(model), stations, total) for model, stations, total in truths]
        rows = [(error(means(each, "response"), own), error(each.response.mean, total)) for each, own, total in pairs]
        errors[name] = station, total = tuple(np.mean(rows, axis=0).tolist())
        print(f"  {name:30}{station:6.1f}% /{total:6.1f}%")
    return errors


def printed_figures(cases: dict[str, Case]) -> Iterator[tuple[str, bool]]:
    example = qna.analyze(case_model(cases["qna_example1"])).stations.values()
    found = [
        tuple(
            round(value or 0, 2) for value in (each.arrival_rate, each.utilization, each.service.mean, each.service.scv)
        )
        for each in example
    ]
    yield f"Whitt (1983), example 1: {found}", found == [(12, 0.6, 2, 1.67), (5, 0.5, 1, 1)]
    high, low = (
        means(variability.analyze(case_model(cases[f"nine_queue_tandem_{end}"])), "wait") for end in ("high", "low")
    )
    waits = [f"{wait:.3g}" for wait in (high[8], low[8], high[7], low[7])]
    yield f"Whitt (1995), table 1: {', '.join(waits)}", waits == ["31.7", "4.72", "1.04", "0.88"]


def reference_networks(cases: dict[str, Case]) -> Iterator[tuple[str, bool]]:
    def truths(prefix: str) -> list[tuple[Model, Any, Any]]:
        chosen = [case for name, case in cases.items() if name.startswith(prefix)]
        return [(case_model(case), case["simulated"]["sojourn"], case["simulated"]["total_sojourn"]) for case in chosen]

    total = network_errors("Three stations", truths("three_station"))["rqna"][1]
    yield f"RQNA on three stations, end to end: {total:.1f}%, target 3.5%", total <= 3.5
    network_errors("Ten stations", truths("ten_station"))

    grid = [case for name, case in cases.items() if name.startswith("multiserver_grid")]
    print(f"\n{len(grid)} stations with several servers: mean error of the wait there / at the next station")
    errors = {}
    for name in ("qna", "variability", "rqna"):
        waits = np.array([means(METHODS[name](case_model(case)), "wait") for case in grid])
        errors[name] = [error(waits[:, at], [case["simulated"]["wait"][at] for case in grid]) for at in (0, 1)]
        print(f"  {name:30}{errors[name][0]:6.1f}% /{errors[name][1]:6.1f}%")
    yield f"RQNA with several servers: {errors['rqna'][0]:.1f}%, target 15%", errors["rqna"][0] <= 15


def fresh_networks(visits: int) -> Iterator[tuple[str, bool]]:
    from queuecast.pipeline.simulation.synthetic import simulate

    def compare(title: str, models: list[Model]) -> dict[str, tuple[float, float]]:
        runs = [(model, simulate.analyze(model, seed=SEED, visits=visits)) for model in models]
        errors = network_errors(title, [(model, means(run, "response"), run.response.mean) for model, run in runs])
        for name in ("qna", "variability", "rqna"):
            pairs = [(METHODS[name](model), run) for model, run in runs]
            stations = [(own, run.stations[at]) for each, run in pairs for at, own in each.stations.items()]
            station = error(*zip(*((own.response.p95, true.response.p95) for own, true in stations), strict=True))
            total = error(*zip(*((each.response.p95, run.response.p95) for each, run in pairs), strict=True))
            print(f"  {name + ', p95':30}{station:6.1f}% /{total:6.1f}%")
        return errors

    errors = compare("40 random networks with feedback", list(random_networks(40)))
    robust, plain = errors["rqna"][0], errors["qna"][0]
    yield f"RQNA on random networks: {robust:.1f}%, target 5.5% and below QNA's {plain:.1f}%", robust <= min(5.5, plain)
    compare("20 more, not used in choosing the default", list(random_networks(20, seed=SEED + 2)))
    compare("20 such networks with 1 to 16 servers", list(random_networks(20, (1, 2, 4, 8, 16), SEED + 1)))


def exit_code(checks: Sequence[tuple[str, bool]]) -> int:
    """Print each target with its outcome. It is 1 if any is missed."""
    print()
    for text, met in checks:
        print("met   " if met else "MISSED", text)
    return int(not all(met for _, met in checks))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="?", type=Path)
    parser.add_argument("--visits", type=int, default=8_000_000, help="simulated for each random network")
    options = parser.parse_args()
    cases = read_cases(options.cases)
    checks = [*printed_figures(cases), *reference_networks(cases), *fresh_networks(options.visits)]
    return exit_code(checks)


if __name__ == "__main__":
    sys.exit(main())
