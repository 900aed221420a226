"""Whether what-if answers about logs of unstated structure are right, and whether their grades keep their promises.

    python -m benchmarks.discovery FOLDER [--seed N] [--kinds NAME ...] [--ids yes|no] [--prepare]

FOLDER keeps the logs and the true answers, which take a few minutes to make. Another seed draws other systems of
the same kinds. --kinds also takes the families "plain", "modelled" and "unknown".
An answer is a mean wait and a mean response, and is as wrong as the worse of the two.
The exit code is 1 if a target is missed.
"""

import argparse
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import queuecast

from .systems.core import Kind
from .systems.questions import KINDS, log_path, prepared

STRUCTURES = {"pool", "replicas", "skills", "speeds", "slowdown", "batches", "users", "retries", "regime"}
NEGLIGIBLE = 0.05  # An error under this share of the response counts as none.


@dataclass(frozen=True)
class Figure:
    predicted: float | None
    range: tuple[float | None, float | None] | None
    true: float
    true_response: float

    @property
    def error(self) -> float:
        if self.predicted is None:
            return math.inf
        miss = abs(self.predicted - self.true)
        return 0.0 if miss < NEGLIGIBLE * self.true_response else miss / self.true

    @property
    def in_range(self) -> bool:
        if self.range is None:
            return False
        low, high = self.range
        return (low or 0) <= self.true <= (math.inf if high is None else high)


@dataclass(frozen=True)
class Answer:
    kind: Kind
    ids: bool
    asked: dict[str, Any]
    grade: str
    reason: str
    wait: Figure
    response: Figure
    found: frozenset[str]

    @property
    def error(self) -> float:
        return max(self.wait.error, self.response.error)

    @property
    def confident(self) -> bool:
        return self.grade in ("high", "medium")

    @property
    def wrong(self) -> bool:
        return any(figure.error > 0.25 and not figure.in_range for figure in (self.wait, self.response))


def answers(folder: Path, kind: Kind, seed: int, ids: bool) -> Iterator[Answer]:
    for question in prepared(folder, kind.name, seed):
        asked, true = question["ask"], question["truth"]
        try:
            result = queuecast.whatif(log_path(folder, kind.name, seed, ids=ids), **asked)
        except queuecast.InputError as error:
            wait, response = (Figure(None, None, true[name], true["response"]) for name in ("wait", "response"))
            yield Answer(kind, ids, asked, "refused", str(error), wait, response, frozenset())
            continue
        scenario = result.scenarios[-1]
        wait, response = (
            Figure(stat.mean, stat.ranges.get("mean"), true[name], true["response"])
            for name, stat in (("wait", scenario.wait), ("response", scenario.response))
        )
        assert result.measured
        found = frozenset(STRUCTURES & {word for each in result.measured.stations.values() for word in each.inferred})
        yield Answer(kind, ids, asked, scenario.trust.grade, scenario.trust.reason, wait, response, found)


def row(answer: Answer) -> str:
    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    asked = " ".join(f"{key}={value['app'] if key != 'load' else value}" for key, value in answer.asked.items())
    wait = answer.wait
    return (
        f"{answer.kind.name:26}{'ids' if answer.ids else '':4}{asked:23}{number(wait.true):>9}"
        f"{number(wait.predicted):>9}{'..'.join(map(number, wait.range or ())):>20}{answer.error:7.0%}  "
        f"{answer.grade:8}{'WRONG' if answer.confident and answer.wrong else '':6}{','.join(sorted(answer.found))}"
    )


def summarize(given: Sequence[Answer]) -> bool:
    """Prints each rate beside its target, and says whether all are met."""
    right = {
        family: [each.confident and each.error <= 0.25 for each in given if each.kind.family in families]
        for family, families in (("known", ("plain", "modelled")), ("plain", ("plain",)))
    }
    plain_logs = {(each.kind.name, each.ids): bool(each.found) for each in given if each.kind.family == "plain"}
    rates = [
        ("Confidently wrong", [each.confident and each.wrong for each in given], 0.0, 0.02),
        ("Modelled kinds: within 25%, and medium or high", right["known"], 0.7, 1.0),
        ("  plain pools alone", right["plain"], 0.7, 1.0),
        ("High: within 15%", [each.error <= 0.15 for each in given if each.grade == "high"], 0.95, 1.0),
        ("Medium: within 25% or in range", [not each.wrong for each in given if each.grade == "medium"], 0.95, 1.0),
        ("Logs of plain pools given a false structure", list(plain_logs.values()), 0.0, 0.02),
    ]
    met = True
    for label, cases, least, most in rates:
        if cases:
            rate = sum(cases) / len(cases)
            target = f"at least {least:.0%}" if least else f"at most {most:.0%}"
            missed = not least <= rate <= most
            print(f"{label:50}{sum(cases):4} of {len(cases):<4}{rate:7.1%}  {target}{'  MISSED' if missed else ''}")
            met &= not missed
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=[*KINDS, "plain", "modelled", "unknown"], metavar="NAME")
    parser.add_argument("--ids", choices=["yes", "no"], help="only the logs with server ids, or only those without")
    parser.add_argument("--reasons", action="store_true", help="print the reason for each grade")
    parser.add_argument("--prepare", action="store_true", help="make the logs and true answers, and ask nothing")
    options = parser.parse_args()
    kinds = [kind for kind in KINDS.values() if not options.kinds or {kind.name, kind.family} & set(options.kinds)]
    if options.prepare:
        for kind in kinds:
            print(f"{kind.name}: {len(prepared(options.folder, kind.name, options.seed))} questions", flush=True)
        return 0

    print(f"{'kind':30}{'question':23}{'true wait':>9}{'answer':>9}{'range':>20}{'error':>7}  {'grade':14}found")
    given = []
    for kind in kinds:
        for ids in [options.ids == "yes"] if options.ids else [True, False]:
            for answer in answers(options.folder, kind, options.seed, ids):
                given.append(answer)
                print(row(answer) + (f"\n    {answer.reason}" if options.reasons else ""), flush=True)
    print()
    return 0 if summarize(given) else 1


if __name__ == "__main__":
    sys.exit(main())
