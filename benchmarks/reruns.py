"""Predictions for real systems that were changed and recorded again, each made from its baseline alone.

    python benchmarks/reruns.py FOLDER [SYSTEM ...]

FOLDER has a folder for each system, with its baseline log and a truth.json. Figures are mean responses in seconds.
"""

import argparse
import json
import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import queuecast

NGINX = (
    '$remote_addr [$time_local] "$request" $status $body_bytes_sent $msec $request_time $upstream_addr '
    "$upstream_connect_time $upstream_header_time $upstream_response_time"
)
SYSTEMS = ("tiers", "fanout", "nginx_rr", "gunicorn_pool", "rq")
CLOSE = 0.25
RUNAWAY = 20  # Times the baseline's response. A queue that grew so far is rightly called overloaded.


@dataclass(frozen=True)
class Answer:
    name: str
    truth: float
    scenario: Any
    ran_away: bool

    @property
    def error(self) -> float:
        predicted = self.scenario.response.mean
        if predicted is None:
            return 0.0 if self.scenario.overloaded and self.ran_away else float("inf")
        return abs(predicted / self.truth - 1)

    @property
    def range(self) -> tuple[float, float]:
        low, high = self.scenario.response.ranges.get("mean", (None, None))
        return low or 0.0, high or float("inf")

    @property
    def confidently_wrong(self) -> bool:
        inside = self.scenario.response.mean is not None and self.range[0] <= self.truth <= self.range[1]
        return self.scenario.trust.grade in ("medium", "high") and self.error > CLOSE and not inside

    def __str__(self) -> str:
        predicted = self.scenario.response.mean
        said = "overloaded" if self.scenario.overloaded else "unknown"
        if predicted is not None:
            said = f"{predicted:.3f} ({self.range[0]:.3f} to {self.range[1]:.3f})"
        return f"{self.name:26} {self.truth:8.3f}  {said:28} {self.error:5.0%}  {self.scenario.trust.grade}"


def baseline(folder: Path) -> tuple[Path, dict[str, Any], dict[str, Any]]:
    """The log, how to read it, and what happened under each configuration."""
    happened = json.loads((folder / "truth.json").read_text(encoding="utf-8"))["configurations"]
    log, servers = next(folder.glob("baseline.*")), happened["base"]["servers"]
    if "traces" in log.name:
        return log, {"current_servers": servers, "sampling": 1}, happened
    if "access" in log.name:
        return log, {"log_format": NGINX, "current_servers": {"station": sum(servers.values())}}, happened
    return log, {}, happened


def scenario(name: str, change: dict[str, Any], stations: list[str]) -> dict[str, Any]:
    servers = {key: value for key, value in change.items() if key in stations}
    servers |= dict.fromkeys(stations, change["n"]) if "n" in change else {}
    rule = {"stations": {"station": {"dispatch": "least_connections"}}} if change.get("least_conn") else {}
    return {"name": name, "load": change.get("load", 1), "servers": servers} | rule


def answers(folder: Path) -> list[Answer]:
    log, reading, happened = baseline(folder)
    stations = list(reading.get("current_servers") or happened["base"]["queues"])
    changed = {name: each for name, each in happened.items() if each["change"]}
    scenarios = [scenario(name, each["change"], stations) for name, each in changed.items()]
    result = queuecast.whatif(log, config={"scenarios": scenarios}, **reading)
    limit = RUNAWAY * happened["base"]["response"]["mean"]
    return [
        Answer(f"{folder.name} {name}", each["response"]["mean"], said, each["response"]["mean"] > limit)
        for (name, each), said in zip(changed.items(), result.scenarios[1:], strict=True)
    ]


def sizing(folder: Path) -> None:
    log, reading, _ = baseline(folder)
    sized = queuecast.size(log, objectives="p95 response < 1s", **reading).sizing
    print(f"tiers, sized for a p95 response under 1 s: {sized.servers}")
    for other in sorted(set(folder.glob("*.traces.*")) - {log}):
        found = queuecast.whatif(other).measured.stations
        print(
            f"{other.name}, with no flag:", {name: (each.servers, each.servers_basis) for name, each in found.items()}
        )


def cpu(folder: Path) -> None:
    heavier = json.loads((folder / "truth.json").read_text(encoding="utf-8"))["heavier"]
    for metrics in sorted(folder.glob("cpu_*.json")):
        said = queuecast.whatif(next(folder.glob("baseline.*")), cpu=metrics, cores=1, load=heavier["load"])
        answer = Answer(f"cpu_bound {metrics.stem}", heavier["response"]["mean"], said.scenarios[1], ran_away=False)
        (station,) = answer.scenario.stations.values()
        print(answer, f"  CPU {station.cpu.utilization:.1%}, recorded {heavier['cpu_busy']:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("systems", nargs="*", default=[*SYSTEMS, "sizing", "cpu_bound"])
    arguments = parser.parse_args()
    print(f"{'':26} {'recorded':>8}  {'predicted':28} error  grade")
    found = []
    for name in (each for each in SYSTEMS if each in arguments.systems):
        found += (own := answers(arguments.folder / name))
        print(*own, sep="\n")
    if found:
        close = sum(each.error <= CLOSE and each.scenario.trust.grade != "none" for each in found)
        print(
            f"Median error {statistics.median(each.error for each in found):.1%}; {close} of {len(found)} within "
            f"{CLOSE:.0%} and graded above none; {sum(each.confidently_wrong for each in found)} confidently wrong."
        )
    if "sizing" in arguments.systems:
        sizing(arguments.folder / "tiers")
    if "cpu_bound" in arguments.systems:
        cpu(arguments.folder / "cpu_bound")


if __name__ == "__main__":
    main()
