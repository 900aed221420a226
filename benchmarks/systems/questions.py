"""For each kind of system: a log, questions about it, and their true answers from fresh periods."""

import csv
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import modelled, plain, unknown, unknown_platforms  # noqa: F401  They fill KINDS.
from .core import KINDS, Change, Kind, Run

COLUMNS = ("job", "station", "class", "server", "user", "outcome", "arrival", "start", "end")
MONDAY = np.datetime64("2026-03-02T00:00:00", "ms")
FEWEST_PERIODS, MOST_PERIODS = 6, 30
PRECISION = 0.03  # Periods are added until the standard error of the mean wait is this share of it.
RUNAWAY = 2.0  # A queue that grows steadily waits three times as long in a period's second half as in its first.


@dataclass(frozen=True)
class Truth:
    """Means over the jobs that were served, and their standard deviations from one period to the next."""

    wait: float
    response: float
    wait_sd: float
    response_sd: float
    periods: int


def play(kind: Kind, seed: int, period: str, change: Change) -> Run:
    run = Run(f"{kind.name} {seed}", period, change, days=kind.days, logged=period == "log")
    kind.build(run)
    run.play()
    return run


def changes(kind: Kind, today: Run) -> list[Change]:
    """More and less load, more and fewer servers, and faster service."""
    more = today.design.choice([1.1, 1.15, 1.2])
    asked = [Change(load=more), Change(load=0.8), Change(speed=today.design.choice([1.15, 1.25]))]
    if kind.resize == "never":
        return [*asked, Change(speed=0.9), Change(load=1.5, speed=1.4)]
    step, servers = today.replica_size, today.servers
    asked += [Change(servers=step), Change(load=round(1.1 * (servers + 2 * step) / servers, 1), servers=2 * step)]
    if servers > 2 * step:
        asked.append(Change(load=min(1.0, round(1.12 * (servers - step) / servers, 2)), servers=-step))
    return asked


def keywords(kind: Kind, today: Run, change: Change) -> dict[str, Any]:
    """The change as arguments of `queuecast.whatif`."""
    asked: dict[str, Any] = {}
    if change.load != 1:
        asked["load"] = change.load
    if change.servers:
        asked["servers"] = {"app": f"{change.servers:+}" if kind.resize == "step" else today.servers + change.servers}
    if change.speed != 1:
        asked["speed"] = {"app": change.speed}
    return asked


def truth(kind: Kind, seed: int, change: Change) -> Truth | None:
    """None where the changed system cannot keep up, and so has no mean wait."""
    means, halves = [], []
    for period in range(1, MOST_PERIODS + 1):
        run = play(kind, seed, f"{change} {period}", change)
        born, wait, response = np.array(run.served).T
        late = born > run.horizon / 2
        means.append((wait.mean(), response.mean()))
        halves.append((wait[~late].mean(), wait[late].mean()))
        if period >= FEWEST_PERIODS:
            first, second = np.mean(halves, axis=0)
            mean, sd = np.mean(means, axis=0), np.std(means, axis=0, ddof=1)
            if second > RUNAWAY * first:
                return None
            if sd[0] / np.sqrt(period) <= PRECISION * max(mean[0], mean[1] / 5):
                break
    return Truth(*mean.tolist(), *sd.tolist(), period)


def write_log(run: Run, path: Path, *, ids: bool) -> None:
    """In order of arrival, without the columns that say nothing."""
    columns = dict(zip(COLUMNS, zip(*sorted(run.visits, key=lambda visit: visit[6]), strict=True), strict=True))
    columns["server"] = tuple(f"w{server}" if ids and server else "" for server in columns["server"])
    for name in ("arrival", "start", "end"):
        columns[name] = tuple(
            "" if time is None else f"{MONDAY + np.timedelta64(round(1000 * time), 'ms')}Z" for time in columns[name]
        )
    kept = {name: values for name, values in columns.items() if set(values) not in ({""}, {"ok"})}
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([kept, *zip(*kept.values(), strict=True)])


def log_path(folder: Path, name: str, seed: int, *, ids: bool) -> Path:
    return folder / f"{name}-{seed}-{'ids' if ids else 'no-ids'}.csv"


def prepared(folder: Path, name: str, seed: int) -> list[dict[str, Any]]:
    """A kind's questions, each with what to `ask` and its `truth`. They and the logs are made once, in `folder`."""
    stored = folder / f"{name}-{seed}.json"
    if not stored.exists():
        folder.mkdir(parents=True, exist_ok=True)
        kind = KINDS[name]
        today = play(kind, seed, "log", Change())
        for ids in (True, False):
            write_log(today, log_path(folder, name, seed, ids=ids), ids=ids)
        answers = [(change, truth(kind, seed, change)) for change in changes(kind, today)]
        questions = [{"ask": keywords(kind, today, change), "truth": asdict(true)} for change, true in answers if true]
        stored.write_text(json.dumps(questions, indent=1))
    return list(json.loads(stored.read_text()))
