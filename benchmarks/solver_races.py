"""The simulator and the analyzers against LINE and Ciw, in one process. Building a model is not timed."""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import peers

from queuecast import Model
from queuecast.pipeline.analyzers.closed import mva
from queuecast.pipeline.analyzers.open import qna, rqna
from queuecast.pipeline.simulation.synthetic import simulate

Timer = Callable[..., tuple[float, Any]]
SIMULATED = 10_000_000


def three_stations() -> Model:
    """The network of Dai, Nguyen and Reiman, with an Erlang in place of the constant time that LINE cannot take."""
    stations = {
        "a": {"service": {"mean": 4 / 3, "scv": 0.25}, "routes": {"b": 1}},
        "b": {"service": {"mean": 0.75, "scv": 2.25}, "routes": {"a": 0.5, "c": 0.5}},
        "c": {"service": {"mean": 1.5, "scv": 2.25}, "routes": {"b": 0.5}},
    }
    return Model.model_validate({"stations": stations, "arrivals": [{"station": "a", "rate": 0.225}]})


def random_network(size: int, scvs: tuple[float, ...] = (0.5, 1, 2)) -> Model:
    """A line of single servers, each of which sends some jobs back to an earlier one."""
    rng = np.random.default_rng(size)
    back = [max(0, number - int(rng.integers(1, 4))) for number in range(size)]
    rates = np.ones(size)
    for number in reversed(range(size - 1)):  # What crosses each cut forwards is 1 plus what comes back over it.
        returning = sum(
            0.1 * rates[later] for later in range(number + 1, min(size, number + 4)) if back[later] <= number
        )
        rates[number] = (1 + returning) / (0.9 if number else 1)
    stations = {
        f"s{number}": {
            "service": {"mean": rng.uniform(0.4, 0.75) / rates[number], "scv": float(rng.choice(scvs))},
            "routes": ({f"s{back[number]}": 0.1} if number else {})
            | ({f"s{number + 1}": 0.9 if number else 1} if number + 1 < size else {}),
        }
        for number in range(size)
    }
    return Model.model_validate({"stations": stations, "arrivals": [{"station": "s0", "rate": 1}]})


def responses(prediction: Any) -> np.ndarray:
    return np.array([station.response.mean for station in prediction.stations.values()])


def agreement(ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> tuple[str, bool]:
    off = float(np.mean(np.abs(ours / theirs - 1)))
    return f"within {off:.1%}" if off > 1e-4 else f"within {off:.0e}", off <= tolerance


def races(fastest: Timer) -> Iterator[tuple[Any, ...]]:
    line = peers.line_solver()

    def by_line(model: Model, solver: Any, **options: Any) -> tuple[float, np.ndarray]:
        network = peers.line_network(model)
        with contextlib.redirect_stdout(io.StringIO()):
            return fastest(lambda: peers.line_responses(solver(network, **options)), 1)

    model = three_stations()
    seconds, ours = fastest(lambda: simulate.analyze(model, visits=SIMULATED))
    rate = SIMULATED / seconds
    took, theirs = by_line(model, line.SolverLDES, samples=SIMULATED, seed=1)
    speeds = [f"{each / 1e6:.3g} million visits/s" for each in (rate, SIMULATED / took)]
    yield (
        "Simulating three stations",
        speeds[0],
        f"LINE {speeds[1]}",
        took / seconds,
        2,
        False,
        *agreement(responses(ours), theirs, 0.05),
    )
    took, (theirs, visits) = fastest(lambda: peers.ciw_responses(model, 400_000), 1)
    yield (
        "The same",
        speeds[0],
        f"Ciw {visits / took:,.0f} visits/s",
        rate * took / visits,
        100,
        False,
        *agreement(responses(ours), theirs, 0.2),
    )

    # LINE's RQNA and QNA are variants of the methods, so only exponential networks, where QNA is exact, agree closely.
    for work, analyze, method, network, target, tolerance in [
        ("RQNA, 10 stations with feedback", rqna.analyze, "rqna", random_network(10), 200, 0.15),
        ("QNA, 1,000 stations", qna.analyze, "qna", random_network(1000, (1,)), 30, 0.02),
    ]:
        seconds, ours = fastest(lambda analyze=analyze, network=network: analyze(network))
        took, theirs = by_line(network, line.SolverMVA, method=method)
        yield (
            work,
            f"{seconds * 1e3:.0f} ms",
            f"LINE {took:.1f} s",
            took / seconds,
            target,
            False,
            *agreement(responses(ours), theirs, tolerance),
        )

    hundred = random_network(100)
    seconds, ours = fastest(lambda: rqna.analyze(hundred))
    took, _ = by_line(model, line.SolverMVA, method="rqna")
    text, agrees = agreement(responses(ours), responses(simulate.analyze(hundred, visits=SIMULATED)), 0.1)
    yield (
        "RQNA, 100 stations with feedback",
        f"{seconds * 1e3:.0f} ms",
        f"LINE on 3 stations {took:.1f} s",
        took / seconds,
        1,
        False,
        f"{text} of simulation",
        agrees,
    )

    huge = random_network(10_000, (1,))
    seconds, ours = fastest(lambda: qna.analyze(huge), 1)
    jackson = np.array([each.service.mean / (1 - each.utilization) for each in ours.stations.values()])
    text, agrees = agreement(responses(ours), jackson, 1e-9)
    yield "QNA, 10,000 sparse stations", f"{seconds:.1f} s", "", 1, 1, False, f"{text} of Jackson's formula", agrees

    demands = np.random.default_rng(0).uniform(0.1, 1, (10, 3))
    closed = Model.model_validate(
        {
            "stations": {f"s{i}": {"service": 1, "discipline": "processor_sharing"} for i in range(10)},
            "classes": {
                f"c{c}": {"route": [{"station": f"s{i}", "service": demands[i, c]} for i in range(10)]}
                for c in range(3)
            },
            "populations": [{"name": f"c{c}", "size": 30, "think": 5} for c in range(3)],
        }
    )
    seconds, ours = fastest(lambda: mva.analyze(closed), 10)
    took, theirs = fastest(lambda: line.api.pfqn.pfqn_mva(demands, np.full(3, 30), np.full(3, 5.0)))
    throughputs = np.array([each.throughput for each in ours.classes.values()])
    work = "Exact MVA, 10 stations, 3 classes of 30"
    yield (
        work,
        f"{seconds * 1e3:.0f} ms",
        f"LINE {took:.2f} s",
        took / seconds,
        50,
        False,
        *agreement(throughputs, np.ravel(theirs[0]), 1e-9),
    )
