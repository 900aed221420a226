"""Queuecast beside its peers, in one run, with a check that the answers agree.

    python benchmarks/speed.py [sample] [stations] [whatif] [report] [wide] [spans] [growth] [startup] [solvers]

Run it on an idle machine. It writes about 4 GB under TMPDIR, or keeps its logs for the next run in --folder.
A command and its peer run in turn, round after round, and the round with the median ratio is shown.
The exit code is 1 if a target is missed.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from processes import python, queuecast

ROOT = Path(__file__).parent.parent
REPEATS = 3
VISITS_PER_JOB = 4.33  # In the pipeline below.
LIBRARIES = "import polars, pyarrow, numba, scipy.special, pydantic, jinja2, typer"
# A peer prints the seconds of its work alone, without its start and imports.
READ = """
import sys, time, pyarrow.compute as pc, pyarrow.csv
began = time.perf_counter()
table = pyarrow.csv.read_csv(sys.argv[1])
print(time.perf_counter() - began, len(table), pc.mean(pc.subtract(table["start"], table["arrival"]).cast("int64")))
"""
PARSE = """
import gc, pkgutil, sys, time
parse = pkgutil.resolve_name(sys.argv[2])
gc.disable()
began, spans = time.perf_counter(), 0
for line in open(sys.argv[1], "rb", buffering=1 << 20):
    spans += len(parse(line)["resourceSpans"][0]["scopeSpans"][0]["spans"])
print(time.perf_counter() - began, spans)
"""
PARSERS = ("orjson.loads", "msgspec.json.decode")
# Generators run in processes of their own, since a child's peak memory starts from its parent's size.
TRACES = """
import sys, pathlib
sys.path.insert(0, sys.argv[1])
from systems.tiers import write_traces
write_traces(pathlib.Path(sys.argv[2]), float(sys.argv[3]))
"""
IDLE = """
import sys, polars as pl
log = pl.read_csv(sys.argv[1], try_parse_dates=False).with_columns(late=pl.col("job") > pl.col("job").max() // 2)
later = {name: pl.col(name).str.replace("^2026", "2036") for name in ("arrival", "start", "end")}
moved = [pl.when("late").then(time).otherwise(name).alias(name) for name, time in later.items()]
log.with_columns(moved).drop("late").write_csv(sys.argv[2])
"""


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float
    target: float
    at_most: bool  # The ratio is ours over the peer's; otherwise it is how many times faster we are.
    agreement: str = ""
    agrees: bool = True
    spread: str = ""

    @property
    def met(self) -> bool:
        return self.agrees and (self.ratio <= self.target if self.at_most else self.ratio >= self.target)


def fastest(work: Callable[[], Any], repeats: int = REPEATS) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return min(times), answer


def write_log(path: Path, visits: float, copies: int = 1) -> Path:
    """Five stations with feedback, the busiest at 75%, or as many copies of them side by side."""
    lines = []
    for copy in [""] if copies == 1 else range(copies):
        for name, servers, mean, scv, routes in [
            ("gate", 2, 10, 0.5, {"web": 1}),
            ("web", 4, 22, 1.5, {"app": 0.8}),
            ("app", 8, 60, 1, {"db": 0.5, "cache": 0.5}),
            ("db", 2, 25, 2, {"app": 0.4}),
            ("cache", 1, 8, 1, {"web": 0.2}),
        ]:
            onward = ", ".join(f"{target}{copy} = {share}" for target, share in routes.items())
            service = f'{{ mean = "{mean}ms", scv = {scv} }}'
            lines.append(f"[stations.{name}{copy}]\nservers = {servers}\nservice = {service}\nroutes = {{ {onward} }}")
        lines.append(f'[[arrivals]]\nstation = "gate{copy}"\nrate = 90')
    path.with_suffix(".toml").write_text("\n".join(lines))
    queuecast("simulate", path.with_suffix(".toml"), "--jobs", round(visits / VISITS_PER_JOB), "-o", path)
    return path


class Run(NamedTuple):
    seconds: float
    peak: float  # Bytes.
    result: Any


class Race(NamedTuple):
    ours: Run
    peer: Run
    ratios: list[float]  # Of all rounds, rising.

    def row(self, work: str, peer: str, target: float, agreement: str = "", agrees: bool = True) -> Row:
        ours, theirs = self.ours.seconds, self.peer.seconds
        spread = f" ({self.ratios[0]:.1f} to {self.ratios[-1]:.1f})"
        return Row(
            work, f"{ours:.1f} s", f"{peer} {theirs:.2f} s", ours / theirs, target, True, agreement, agrees, spread
        )


@dataclass
class Bench:
    """The sizes, and the logs that several parts share."""

    folder: Path
    visits: float
    spans: float
    rows: float
    stations: int
    wide_stations: int
    repeats: int

    def log(self, visits: float, stations: int = 5) -> Path:
        path = self.folder / f"{visits:.0f}-visits-{stations}-stations.csv"
        return path if path.exists() else write_log(path, visits, stations // 5)

    def run(self, *arguments: object, env: dict[str, str] | None = None) -> Run:
        with open(self.folder / "result.json", "w") as output:
            seconds, peak = queuecast(*arguments, "--json", output=output, env=env)
        return Run(seconds, peak, json.loads((self.folder / "result.json").read_text()))

    def report(self, log: Path) -> Run:
        return self.run("report", log, "-o", self.folder / "out", "--objective", "p95 response < 1s")

    def peer(self, script: str, *arguments: object) -> Run:
        """The quicker of two runs, with the other numbers that it printed."""
        runs = []
        for _ in range(2):
            with open(self.folder / "peer.txt", "w") as output:
                python("-c", script, *arguments, output=output)
            runs.append([float(word) for word in (self.folder / "peer.txt").read_text().split()])
        return Run(min(runs)[0], 0, min(runs)[1:])

    def race(self, ours: Callable[[], Run], peer: Callable[[], Run]) -> Race:
        """A shared machine's pace drifts within a minute, so each run is held against the peer's just before it."""
        rounds = [(peer(), ours()) for _ in range(self.repeats)]
        rounds.sort(key=lambda each: each[1].seconds / each[0].seconds)
        theirs, own = rounds[len(rounds) // 2]
        return Race(own, theirs, [own.seconds / theirs.seconds for theirs, own in rounds])


def least(run: Callable[[], tuple[float, float]]) -> float:
    return min(run()[0] for _ in range(5))


def amount(count: float) -> str:
    return f"{count / 1e6:.2g} million" if count >= 0.995e6 else f"{count:,.0f}"


def beside_imports(bench: Bench, work: str, ours: Callable[[], Run], target: float) -> Row:
    def imports() -> Run:
        return Run(*min(python("-c", LIBRARIES) for _ in range(2)), None)

    return bench.race(ours, imports).row(work, "importing the libraries", target)


def beside_reading(bench: Bench, command: str, ours: Callable[[Path], Run], target: float) -> tuple[Row, Run]:
    log = bench.log(bench.visits)
    race = bench.race(partial(ours, log), partial(bench.peer, READ, log))
    (rows, wait), stations = race.peer.result, race.ours.result["measured"]["stations"].values()
    off = abs(sum(each["wait"]["mean"] * each["visits"] for each in stations) / rows / (wait / 1e9) - 1)
    work = f"`{command}` on a CSV of {amount(bench.visits)} visits"
    return race.row(work, "`read_csv`", target, f"mean wait within {off:.0e}", off < 1e-6), race.ours


def sample(bench: Bench) -> Iterator[Row]:
    run = partial(bench.run, "report", "-c", ROOT / "configs/sample.toml", "-o", bench.folder / "out")

    def first() -> Run:
        with tempfile.TemporaryDirectory(dir=bench.folder) as cache:
            return run(env={"NUMBA_CACHE_DIR": cache})

    run()  # It compiles whatever the usual cache lacks.
    yield beside_imports(bench, "The sample's report", run, 5)
    yield beside_imports(bench, "The same with nothing compiled yet", first, 20)


def stations(bench: Bench) -> Iterator[Row]:
    work = f"`report` on {amount(bench.rows)} rows at {bench.stations} stations"
    yield beside_imports(bench, work, partial(bench.report, bench.log(bench.rows, bench.stations)), 10)


def whatif(bench: Bench) -> Iterator[Row]:
    yield beside_reading(bench, "whatif", lambda log: bench.run("whatif", log, "--load", "1.1"), 5)[0]


def report(bench: Bench) -> Iterator[Row]:
    row, run = beside_reading(bench, "report", bench.report, 15)
    yield row
    yield Row("Its peak memory, bytes a visit", f"{run.peak / 1e9:.2f} GB", "", run.peak / bench.visits, 250, True)


def wide(bench: Bench) -> Iterator[Row]:
    many, few = bench.log(bench.visits, bench.wide_stations), bench.log(bench.visits)
    race = bench.race(partial(bench.report, many), partial(bench.report, few))
    work = f"`report` on {amount(bench.visits)} visits at {bench.wide_stations} stations"
    row = race.row(work, "at 5 stations", 2)
    yield row._replace(ours=f"{row.ours}, {race.ours.peak / 1e9:.2f} GB")


def spans(bench: Bench) -> Iterator[Row]:
    log = bench.folder / f"{bench.spans:.0f}-spans.jsonl"
    if not log.exists():
        python("-c", TRACES, ROOT / "benchmarks", log, bench.spans)
    parser = min(PARSERS, key=lambda parser: bench.peer(PARSE, log, parser).seconds)
    race = bench.race(partial(bench.report, log), partial(bench.peer, PARSE, log, parser))
    work, read = f"`report` on {amount(bench.spans)} spans with held calls", race.ours.result["input"]["rows_read"]
    yield race.row(work, f"`{parser}`", 8, f"{read:,} spans read", [read] == race.peer.result)


def growth(bench: Bench) -> Iterator[Row]:
    """Time and memory of a large log, over those of a log a tenth as long."""
    python("-c", IDLE, bench.log(bench.visits), bench.folder / "idle.csv")
    small = bench.report(bench.log(bench.visits / 10))
    peer = f"a tenth as many: {small.seconds:.1f} s, {small.peak / 1e9:.2f} GB"
    for kind, run in {
        "": bench.report(bench.log(bench.visits)),
        ", ten idle years in it": bench.report(bench.folder / "idle.csv"),
        f", {bench.wide_stations} stations": bench.report(bench.log(bench.visits, bench.wide_stations)),
    }.items():
        work, ours = f"`report`, {amount(bench.visits)} visits{kind}", f"{run.seconds:.1f} s, {run.peak / 1e9:.2f} GB"
        yield Row(work, ours, peer, max(run.seconds / small.seconds, run.peak / small.peak), 10, True)


def startup(bench: Bench) -> Iterator[Row]:
    line = least(lambda: python("-c", "import line_solver"))
    for work, arguments, target in [
        ("`--help`", ["--help"], 0.2),
        ("`whatif` on a small model", ["whatif", ROOT / "configs/open-model.toml", "--load", "1.2"], 1),
    ]:
        seconds = least(lambda arguments=arguments: queuecast(*arguments))
        yield Row(work, f"{seconds:.2f} s", f"importing LINE {line:.2f} s", seconds / line, target, True)


def solvers(bench: Bench) -> Iterator[Row]:
    import solver_races

    yield from (Row(*fields) for fields in solver_races.races(fastest))


# Solvers last: they make this process large.
PARTS = {each.__name__: each for each in (sample, stations, whatif, report, wide, spans, growth, startup, solvers)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--folder", type=Path, help="where logs are kept between runs")
    parser.add_argument("--visits", type=float, default=10e6, help="for whatif, report, wide and growth")
    parser.add_argument("--spans", type=float, default=1e6)
    parser.add_argument("--rows", type=float, default=30e3, help="for stations")
    parser.add_argument("--stations", type=int, default=300, help="a multiple of 5")
    parser.add_argument("--wide-stations", type=int, default=500, help="a multiple of 5, for wide and growth")
    parser.add_argument("--repeats", type=int, default=REPEATS, help="the rounds of each race")
    options = vars(parser.parse_args())
    names, kept = options.pop("parts"), options.pop("folder")
    if unknown := set(names) - set(PARTS):
        parser.error(f"There is no part called {min(unknown)}.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An install has its bytecode, as the peers have theirs.
    print("| Work | Queuecast | Peer | Ratio | Target | Agreement |\n|---|--:|--:|--:|--:|---|")
    met = True
    with tempfile.TemporaryDirectory(prefix="queuecast-speed-") as temporary:
        bench = Bench(kept or Path(temporary), **options)
        bench.folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            for row in PARTS[name](bench):
                ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.2f}{row.spread}"
                target = f"at {'most' if row.at_most else 'least'} {row.target:g}{'' if row.met else ', **missed**'}"
                print(f"| {row.work} | {row.ours} | {row.peer} | {ratio} | {target} | {row.agreement} |", flush=True)
                met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
