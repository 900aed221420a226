"""What-if answers from a log, against the same simulated system run again after the change.

    python benchmarks/whatif_accuracy.py [--systems 60] [--seed 0]

Each system is drawn at random, logged once, and asked about one change. The truth is a rerun of the changed system
five times as long. The ranges are also held against a rerun as long as the log, which is what they are meant for.
"""

import argparse
import math
from typing import Any

import numpy as np
import polars as pl

import queuecast

KINDS = ("poisson", "renewal bursts", "batches", "mmpp", "daily cycle", "daily cycle with batches")
JOBS = 60_000
DAYS = 6
DAY = 86_400


def draw_system(kind: str, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """A model, a change, and the model as it would really be after that change."""
    rate, peak = JOBS / (DAYS * DAY), 1.0
    arrival: dict[str, Any] = {"station": "s0", "rate": rate}
    if kind == "renewal bursts":
        arrival["scv"] = rng.uniform(2, 6)
    if "batches" in kind:
        arrival["batch"] = [1, 1, 2, int(rng.integers(3, 9))]
    if kind == "mmpp":
        switch = rate / rng.uniform(20, 100)
        arrival["mmpp"] = {"rates": [0.6 * rate, 1.8 * rate], "switch_rates": [switch / 2, switch]}
    if "daily" in kind:
        swing = rng.uniform(0.3, 0.8)
        arrival["profile"] = {f"{hour:02}:00": 1 + swing * math.sin(hour * math.pi / 12) for hour in range(24)}
        peak = 1 + swing

    size = int(rng.integers(1, 5))
    routing = np.eye(size, k=1) * rng.uniform(0.6, 1, (size, 1))
    routing[-1, 0] = rng.choice([0, 0.2])
    visits = np.linalg.solve(np.eye(size) - routing.T, np.eye(size)[0])
    servers = rng.choice([1, 2, 3, 4, 8, 16], size)
    busy = rng.uniform(0.45, 0.75, size) * (1.1 if peak > 1 else 1)  # At the peak.
    stations = {
        f"s{i}": {
            "servers": int(servers[i]),
            "service": {"mean": busy[i] * servers[i] / (rate * peak * visits[i]), "scv": rng.uniform(0.2, 3)},
            "routes": {f"s{j}": share for j, share in enumerate(routing[i]) if share},
        }
        for i in range(size)
    }
    for station in stations.values():
        station["service"]["shape"] = str(rng.choice(["lognormal", "gamma"]))
    model = {"stations": stations, "arrivals": [arrival]}

    worst = int(busy.argmax())
    name, most = f"s{worst}", (1.0 if peak > 1 else 0.88) / busy[worst]
    lever = rng.choice(["load", "load", "load", "servers", "speed"])
    if lever == "load":
        factor = round(rng.uniform(1.1, most) if rng.random() < 0.8 else rng.uniform(0.6, 0.9), 2)
        grown = arrival | {"rate": rate * factor}
        if kind == "mmpp" and rng.random() < 0.5:  # The bursts grow taller and last as long as before.
            grown["mmpp"] = arrival["mmpp"] | {"rates": [each * factor for each in arrival["mmpp"]["rates"]]}
        return model, {"load": factor}, model | {"arrivals": [grown]}
    station = stations[name]
    if lever == "servers":
        fewer = math.ceil(servers[worst] / most)
        count = fewer if fewer < servers[worst] else int(servers[worst]) + 1
        return model, {"servers": {name: count}}, model | {"stations": stations | {name: station | {"servers": count}}}
    speed = round(rng.uniform(1 / most, 1.5), 2)
    faster = station | {"service": station["service"] | {"mean": station["service"]["mean"] / speed}}
    return model, {"speed": {name: speed}}, model | {"stations": stations | {name: faster}}


def log_of(model: dict[str, Any], days: int, seed: int) -> pl.DataFrame:
    return queuecast.simulate(queuecast.Model.model_validate(model), duration=days * DAY, seed=seed).collect()


def mean_wait(log: pl.DataFrame) -> float:
    """Per job, straight from the table."""
    return float((log["start"] - log["arrival"]).dt.total_microseconds().sum()) / 1e6 / log["job"].n_unique()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rows = []
    for number in range(options.systems):
        kind, seed = KINDS[number % len(KINDS)], 3 * (1000 * options.seed + number)
        model, change, changed = draw_system(kind, np.random.default_rng([options.seed, number]))
        answer = queuecast.whatif(log_of(model, DAYS, seed), **change).scenarios[-1]
        truth, next_period = (mean_wait(log_of(changed, days, seed + k)) for k, days in ((1, 5 * DAYS), (2, DAYS)))
        predicted = math.inf if answer.wait.mean is None else answer.wait.mean
        low, high = answer.wait.ranges.get("mean", (math.inf, None))
        low, high = low or 0, math.inf if high is None else high
        rows.append(
            {
                "kind": kind,
                "change": next(iter(change)),
                "grade": answer.trust.grade,
                "error": abs(predicted / truth - 1),
                "holds truth": low <= truth <= high,
                "holds next period": low <= next_period <= high,
                "high / low": high / low if low else math.inf,
            }
        )
    table = pl.DataFrame(rows)
    figures = [
        pl.len().alias("systems"),
        pl.col("error").median().alias("median error"),
        pl.col("error").max().alias("worst error"),
        pl.col("holds truth", "holds next period").mean(),
        pl.col("high / low").median().alias("median high / low"),
    ]
    with pl.Config(tbl_formatting="MARKDOWN", tbl_hide_column_data_types=True, float_precision=3, tbl_width_chars=160):
        print(table.select(figures))
        for key in ("kind", "change", "grade"):
            print(table.group_by(key).agg(figures).sort(key))


if __name__ == "__main__":
    main()
