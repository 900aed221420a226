"""Whether `compare` names the one cause that parts two periods of a system, and finds none where there is none.

    python -m benchmarks.systems.pairs [--seed N] [--pairs N] [--only cause|none]

Another seed draws other systems. Half the logs have server ids. The exit code is 1 if a target is missed.
"""

import argparse
import random
import statistics
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import queuecast

from .core import KINDS, Change, Kind, Pool, Run
from .questions import write_log

CAUSES = ("load", "mix", "service", "servers", "structure")
CHANGING = ("deploy", "resizing", "outage")  # Their logs hold a change already.
# These kinds draw the same servers and load from one seed.
REBUILT = ("poisson", "round_robin", "random_replicas", "least_connections")
NAMED, FOUND = 0.9, 0.1  # The targets.


@dataclass(frozen=True)
class Pair:
    cause: str | None
    system: str
    before: Kind
    after: Kind
    change: Change = Change()  # noqa: RUF009 - it is frozen.


def mixed(heavy: float) -> Kind:
    """This share of the jobs take three times as long as the rest. At 0.3 the load is the system's own."""

    def build(run: Run) -> None:
        run.arrivals(
            Pool(run).arrive,
            lambda: run.job(3 / 1.6, "big") if run.random.random() < heavy else run.job(1 / 1.6, "small"),
        )

    return replace(KINDS["poisson"], name="mixed", build=build)


def played(kind: Kind, system: str, period: str, change: Change) -> Run:
    run = Run(system, period, change, days=kind.days)
    kind.build(run)
    run.play()
    return run


def drawn(seed: int, count: int, *, caused: bool) -> Iterator[Pair]:
    dice = random.Random(f"{seed} {caused}")
    kinds = [each for each in KINDS.values() if each.family != "unknown" and each.name not in CHANGING]
    dice.shuffle(kinds)
    turn = 0
    for number in range(count):
        cause, system = CAUSES[number % len(CAUSES)] if caused else None, f"{seed} {caused} {number}"
        if cause == "mix":
            yield Pair(cause, system, mixed(0.3), mixed(dice.choice([0.15, 0.2, 0.4, 0.42])))
        elif cause == "structure":
            first, second = dice.sample(REBUILT, 2)
            yield Pair(cause, system, KINDS[first], KINDS[second])
        else:
            while (kind := kinds[(turn := turn + 1) % len(kinds)]).resize == "never" and cause == "servers":
                pass
            yield Pair(cause, system, kind, kind, _change(cause, kind, system, dice))


def _change(cause: str | None, kind: Kind, system: str, dice: random.Random) -> Change:
    if cause == "servers":
        today = Run(system, "", Change(), days=kind.days)
        kind.build(today)
        can_lose = today.utilization * today.servers < 0.92 * (today.servers - today.replica_size)
        return Change(servers=today.replica_size * dice.choice([1, -1] if can_lose else [1]))
    factor = dice.choice([0.8, 0.85, 1.12, 1.15])
    return Change(load=factor) if cause == "load" else Change(speed=1 / factor) if cause == "service" else Change()


def compared(pair: Pair, folder: Path, *, ids: bool) -> queuecast.Result:
    write_log(played(pair.before, pair.system, "before", Change()), folder / "before.csv", ids=ids)
    write_log(played(pair.after, pair.system, "after", pair.change), folder / "after.csv", ids=ids)
    return queuecast.compare(folder / "before.csv", folder / "after.csv")


def measure(seed: int, count: int, folder: Path, *, caused: bool) -> bool:
    right = extra = waits = 0
    scores = []
    for number, pair in enumerate(drawn(seed, count, caused=caused)):
        found = compared(pair, folder, ids=number % 2 == 0).comparison
        assert found
        others = [each for each in found.differences if each.changed and each.kind != pair.cause]
        right, extra = right + (found.cause == pair.cause), extra + bool(others)
        waits += bool(found.beyond_chance)
        scores.append(found.score)
        name = " to ".join(dict.fromkeys([pair.before.name, pair.after.name]))
        told = "; ".join(f"{each.kind} {each.words or f'{each.before:.3g} to {each.after:.3g}'}" for each in others)
        error = "" if found.score.error is None else f"{found.score.error:+.0%}"
        verdict = "" if found.cause == pair.cause else f"NAMED {found.cause}"
        print(f"{number:3} {name:38}{pair.cause or '':10}{error:>6}  {verdict:16}{told}", flush=True)
    errors = [abs(each.error) for each in scores if each.error is not None]
    print(
        f"With {'one cause' if caused else 'no cause'}: right in {right} of {count}. Another change was found in "
        f"{extra}, and the wait moved beyond chance in {waits}. The median error was {statistics.median(errors):.0%}, "
        f"and {sum(bool(each.in_range) for each in scores)} were in range."
    )
    return right >= NAMED * count if caused else extra <= FOUND * count


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pairs", type=int, default=40, help="with a cause, and as many with none")
    parser.add_argument("--only", choices=("cause", "none"))
    asked = parser.parse_args()
    halves = [each == "cause" for each in ("cause", "none") if asked.only in (None, each)]
    with tempfile.TemporaryDirectory() as folder:
        met = [measure(asked.seed, asked.pairs, Path(folder), caused=each) for each in halves]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
