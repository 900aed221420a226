"""What-if answers on simulated logs of known structure, with that structure stated and with it left to discovery.

    python benchmarks/structures.py FOLDER

FOLDER holds NAME.csv.gz for each name below. The true wait is that of the changed system over many fresh periods, and
the spread is the standard deviation of one period as long as the log. An answer should be within 15%, or within 2.5
such spreads if that is more, and the median error within 15%.
"""

import statistics
import sys
from pathlib import Path

import queuecast

UNEQUAL = {"fast": {"speed": 4, "ids": ["w0", "w1"]}, "slow": {"ids": ["w2", "w3", "w4", "w5"]}}
SKILLS = {"a": {"servers": 3, "skills": "sales"}, "b": {"servers": 2}, "c": {"skills": "claims"}}
RETRIES = {"timeout": {"after": 60, "on": "wait"}, "retry": {"attempts": 2, "share": 0.3, "backoff": 20}}
# The change, the structure, the true wait and its spread.
CASES = {
    "round_robin": ({"servers": {"app": 8}}, {"replicas": 6}, 35.7, 0.14),
    "least_connections": ({"load": 1.2}, {"replicas": 6, "dispatch": "least_connections"}, 56.4, 0.17),
    "unequal": ({"load": 1.2}, {"groups": UNEQUAL}, 45.3, 0.20),
    "contention": ({"load": 1.2}, {"contention": 0.16}, 156, 0.35),
    "cores": ({"servers": {"app": 4}}, {"cores": 3}, 12.8, 0.18),
    "token_batching": ({"load": 1.12}, {"contention": 2 / 22}, 10.3, 0.32),  # A step takes 20 ms, and 2 ms a request.
    "shared_pool": ({"load": 1.25}, {"intake.pool": "crew", "repair.pool": "crew"}, 61.9, 0.25),
    "skills": ({"load": 1.25}, {"groups": SKILLS}, 71, 0.28),
    "users": ({"load": 1.2}, {"users": 15}, 28.5, 0.02),
    "oven": ({"load": 1.3}, {"batch": {"size": 16, "per_job": "12ms"}}, 0.0744, 0.02),
    "retries": ({"load": 1.15}, RETRIES, 678, 0.28),
    "deploy": ({"servers": {"app": 7}}, None, 8.1, 0.19),
}


def main(folder: Path) -> int:
    errors: dict[str, list[float]] = {"stated": [], "found": []}
    missed = False
    for name, (change, structure, truth, spread) in CASES.items():
        cells = []
        for way, current in (("stated", structure), ("found", {})):
            if current is None:
                cells.append(f"{'':31}")
                continue
            answer = queuecast.whatif(folder / f"{name}.csv.gz", current=current, **change).scenarios[-1]
            error = (answer.wait.mean or float("inf")) / truth - 1
            errors[way].append(abs(error))
            beyond = abs(error) > max(0.15, 2.5 * spread)
            missed |= beyond
            cells.append(f"{way} {error:+5.0%} {answer.trust.grade:7}{'MISSED' if beyond else '':11}")
        print(f"{name:19}{truth:8.3g} s  {''.join(cells)}", flush=True)
    for way, own in errors.items():
        print(f"Median error with the structure {way}: {statistics.median(own):.0%}")
        missed |= statistics.median(own) > 0.15
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
