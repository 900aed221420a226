"""Batch clusters and autoscalers, against the plain Python of tests/simulation/fleets.py.

    python -m benchmarks.fleets [--parts clusters speed autoscalers] [--seed N] [--fleets N] [--real LOG ...]

Nothing is stated about any log. --real takes SWF or sacct logs, finds the structure in the first half of each, and
predicts the second half with it. The exit code is 1 if a target is missed.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

import queuecast
from queuecast.pipeline.core.units import NS
from queuecast.pipeline.visits.trace import Names, Trace
from tests.simulation.fleets import as_table, autoscaled, batch_jobs, daily_jobs, mean_wait, scheduled
from tests.simulation.systems import one_station, replayed

KINDS = ("by queue", "at once", "single use", "by utilisation", "uneven start-ups", "no ids")


def clusters(seed: int) -> bool:
    jobs, errors = batch_jobs(10_000, 128, 0.72, seed, widest=64), []
    for rule in ("fcfs", "first_fit", "easy"):
        log = as_table(scheduled(jobs, 128, rule), "processors", "requested")
        result = queuecast.whatif(log, servers={"a": [112, 160]})
        own = [
            each.wait.mean / mean_wait(scheduled(jobs, servers, rule)) - 1
            for each, servers in zip(result.scenarios[1:], (112, 160), strict=True)
        ]
        print(f"{rule}: at 112 {own[0]:+.2%}, at 160 {own[1]:+.2%}. {result.discoveries[0].finding}")
        errors += own
    return max(map(abs, errors)) <= 0.1


def speed(seed: int) -> bool:
    jobs = batch_jobs(1_000_000, 1024, 1.005, seed, widest=512)
    arrival, run, requested = (np.array([getattr(job, key) * NS for job in jobs], np.int64) for key in _TIMES)
    zeros = np.zeros(len(jobs), np.int32)
    log = Trace(
        Names(("a",)), np.arange(len(jobs) + 1), zeros, zeros, arrival, arrival, arrival + run, zeros.astype(np.int8),
        processors=np.array([float(job.width) for job in jobs]), requested=requested,
    )  # fmt: skip
    model = one_station({"service": 1, "servers": 1024, "scheduler": "easy"}, rate=1)
    replayed(log.slice(0, 100), model)  # To compile.
    began = time.perf_counter()
    found = replayed(log, model)
    seconds = time.perf_counter() - began
    queue = np.arange(len(jobs)) - np.searchsorted(np.sort(found.start), found.arrival)
    began = time.perf_counter()
    scheduled(jobs[:20_000], 1024, "easy")
    peer = (time.perf_counter() - began) / 20_000 * len(jobs)
    print(
        f"1,000,000 jobs in {seconds:.1f} s, with {queue.mean():,.0f} waiting on average and {queue.max():,} at most."
    )
    print(f"That is {peer / seconds:.0f} times the pace of plain Python over the first 20,000.")
    return bool(seconds < 60 and queue.max() >= 2000)


_TIMES = ("arrival", "run", "requested")


def _drawn(kind: str, rng: np.random.Generator, load: float) -> dict[str, Any]:
    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    keys = {"min": one_of(0, 1, 2), "max": round(load * one_of(1.9, 2.3, 6)), "startup": one_of(40, 75, 120, 200)}
    keys |= {"period": one_of(15, 30, 60), "offset": one_of(0, 7), "idle": one_of(120, 300, 480, 900)}
    if kind == "by utilisation":
        return keys | {"min": one_of(1, 2), "target": one_of(0.6, 0.7, 0.8)}
    keys |= {"reserve": one_of(0, 0, 1, 2), "pick": one_of("last_used", "longest_idle")}
    if kind == "single use":
        return keys | {"single_use": True, "min": 0, "max": 2 * keys["max"]}
    return keys | {"period": 0} if kind == "at once" else keys


def _errors(kind: str, seed: int) -> Iterator[tuple[str, float, float]]:
    """The truth is the changed fleet on the same jobs."""
    rng = np.random.default_rng(seed)
    load, run = rng.choice([3, 6, 12]), rng.choice([120, 300])
    keys, jobs = _drawn(kind, rng, load), daily_jobs(6000, load / run, run, seed)
    spread = 0.25 * (kind == "uneven start-ups")
    log = as_table(autoscaled(jobs, keys, startup_spread=spread)[0], *["server"] * (kind != "no ids"))
    most = round(load * 1.8) * (1 + (kind == "single use")) if keys["max"] > 5 * load else 2 * keys["max"]
    changes = {"max": most, "reserve": keys.get("reserve", 0) + 2, "startup": keys["startup"] // 2}
    scenarios = [{"stations": {"a": {"autoscale": {key: value}}}} for key, value in changes.items()]
    try:
        result = queuecast.whatif(log, config={"scenarios": scenarios})
    except queuecast.InputError as error:  # It was taken for a structure that can have no autoscaler.
        print(f"{kind}: {keys}\n  {error}")
        yield from ((key, np.inf, np.inf) for key in changes)
        return
    print(f"{kind}: {keys}\n  {result.discoveries[0].finding}")
    for (key, value), scenario in zip(changes.items(), result.scenarios[1:], strict=True):
        true_jobs, servers = autoscaled(jobs, keys | {key: value}, startup_spread=spread)
        found = scenario.stations["a"]
        wait = abs((found.wait.mean or 0) / mean_wait(true_jobs) - 1)
        hours = abs((found.mean_servers or 0) / servers - 1)
        print(f"  {key} {value}: wait {wait:.1%}, server-hours {hours:.1%}, graded {scenario.trust.grade}")
        yield key, wait, hours


def autoscalers(seed: int, count: int) -> bool:
    kinds = [KINDS[number % len(KINDS)] for number in range(count)]
    rows = [(kind, *each) for number, kind in enumerate(kinds) for each in _errors(kind, 1000 * seed + number)]
    met = True
    for name in (*dict.fromkeys(kinds), "max", "reserve", "startup"):
        errors = np.array([row[2:] for row in rows if name in row[:2]])
        (wait, hours), within = np.median(errors, axis=0), np.mean((errors <= (0.15, 0.05)).all(axis=1))
        print(f"{name:>16}: median error {wait:.1%} in wait, {hours:.1%} in server-hours; {within:.0%} within both")
        met &= name in KINDS or (wait <= 0.15 and hours <= 0.05)
    return met


def halves(path: str) -> None:
    whole = queuecast.whatif(path)
    busiest = max(whole.measured.stations, key=lambda name: whole.measured.stations[name].visits)
    print(f"{path}: graded {whole.baseline.trust.grade}. {whole.baseline.trust.reason}")
    print(*(f"  {each.kind} error {each.error:.0%}" for each in whole.backtests if each.error is not None), sep="\n")
    middle = datetime.fromtimestamp((whole.period.start + whole.period.end) / 2, UTC).isoformat()
    first = queuecast.fit(path, until=middle).stations[busiest]
    stated = {f"{busiest}.{key}": getattr(first, key) for key in ("servers", "scheduler", "units", "pickup")}
    second = queuecast.whatif(path, since=middle, current=stated)
    measured, predicted = (each.stations[busiest].wait.mean for each in (second.measured, second.baseline))
    print(
        f"  second half from the first: {predicted:,.0f} s against {measured:,.0f} s ({predicted / measured - 1:+.0%})"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="*", default=["clusters", "speed", "autoscalers"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fleets", type=int, default=24)
    parser.add_argument("--real", nargs="+", default=[])
    args = parser.parse_args()
    parts = {"clusters": clusters, "speed": speed, "autoscalers": lambda seed: autoscalers(seed, args.fleets)}
    met = [parts[name](args.seed) for name in args.parts]
    for path in args.real:
        halves(path)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
