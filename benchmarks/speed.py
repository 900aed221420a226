"""Queuecast beside its peers, in one run, with a check that the answers agree.

    python benchmarks/speed.py [logs] [growth] [startup] [solvers] [--visits 10e6]

Run it on an idle machine. It writes about 2 GB under TMPDIR. The exit code is 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from processes import python, queuecast

ROOT = Path(__file__).parent.parent
REPEATS = 3
VISITS_PER_JOB = 4.33  # In the pipeline below.
READ = """
import sys, time, pyarrow.compute as pc, pyarrow.csv
began = time.perf_counter()
table = pyarrow.csv.read_csv(sys.argv[1])
print(time.perf_counter() - began, len(table), pc.mean(pc.subtract(table["start"], table["arrival"]).cast("int64")))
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


def measured(folder: Path, command: str, log: Path, repeats: int = REPEATS, **options: Any) -> tuple[float, float, Any]:
    """The least seconds, the most bytes, and the result."""
    extra = ["--load", "1.1"] if command == "whatif" else ["-o", folder / "out", "--objective", "p95 response < 1s"]
    runs = []
    for _ in range(repeats):
        with open(folder / "result.json", "w") as output:
            runs.append(queuecast(command, log, *extra, "--json", output=output, **options))
    return min(runs)[0], max(peak for _, peak in runs), json.loads((folder / "result.json").read_text())


def logs(folder: Path, visits: float) -> Iterator[Row]:
    log = write_log(folder / "large.csv", visits)
    reads = []
    for _ in range(REPEATS):
        with open(folder / "read.txt", "w") as output:
            python("-c", READ, log, output=output)
        reads.append([float(word) for word in (folder / "read.txt").read_text().split()])
    read, rows, wait = min(reads)
    for command, target in (("whatif", 5), ("report", 15)):
        seconds, peak, result = measured(folder, command, log)
        ours = sum(each["wait"]["mean"] * each["visits"] for each in result["measured"]["stations"].values()) / rows
        off = abs(ours / (wait / 1e9) - 1)
        work = f"`{command}` on a CSV of {rows / 1e6:.0f} million visits"
        yield Row(
            work,
            f"{seconds:.1f} s",
            f"`read_csv` {read:.2f} s",
            seconds / read,
            target,
            True,
            f"mean wait within {off:.0e}",
            off < 1e-6,
        )
    yield Row("Its peak memory, bytes a visit", f"{peak / 1e9:.2f} GB", "", peak / rows, 250, True)


def growth(folder: Path, visits: float) -> Iterator[Row]:
    """Time and memory for each visit of a large log, over those of a log a tenth as long."""
    small, large = write_log(folder / "small.csv", visits / 10), write_log(folder / "large.csv", visits)
    python("-c", IDLE, large, folder / "idle.csv")
    kinds = {
        "": large,
        ", ten idle years in it": folder / "idle.csv",
        ", 500 stations": write_log(folder / "wide.csv", visits, 100),
    }
    base_seconds, base_peak, _ = measured(folder, "report", small, 2)
    for kind, log in kinds.items():
        seconds, peak, _ = measured(folder, "report", log, 1)
        work = f"`report`, {visits / 1e6:g} million visits{kind}"
        peer = f"a tenth as many: {base_seconds:.1f} s, {base_peak / 1e9:.2f} GB"
        yield Row(
            work, f"{seconds:.1f} s, {peak / 1e9:.2f} GB", peer, max(seconds / base_seconds, peak / base_peak), 10, True
        )


def startup(folder: Path, visits: float) -> Iterator[Row]:
    def least(run: Callable[[], tuple[float, float]]) -> float:
        return min(run()[0] for _ in range(5))

    line = least(lambda: python("-c", "import line_solver"))
    for work, arguments, target in [
        ("`--help`", ["--help"], 0.2),
        ("`whatif` on a small model", ["whatif", ROOT / "configs/open-model.toml", "--load", "1.2"], 1),
    ]:
        seconds = least(lambda arguments=arguments: queuecast(*arguments))
        yield Row(work, f"{seconds:.2f} s", f"importing LINE {line:.2f} s", seconds / line, target, True)
    arguments = ["report", "-c", ROOT / "configs/sample.toml", "-o", folder / "out"]
    first, later = (queuecast(*arguments, env={"NUMBA_CACHE_DIR": str(folder / "cache")})[0] for _ in range(2))
    print(
        f"The sample report takes {first:.0f} s after an install, while it compiles, and {later:.1f} s later.",
        file=sys.stderr,
    )


def solvers(folder: Path, visits: float) -> Iterator[Row]:
    import solver_races

    yield from (Row(*fields) for fields in solver_races.races(fastest))


def main() -> int:
    parts = {
        each.__name__: each for each in (logs, growth, startup, solvers)
    }  # Solvers last: they make this process large.
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--visits", type=float, default=10e6)
    options = parser.parse_args()
    print("| Work | Queuecast | Peer | Ratio | Target | Agreement |\n|---|--:|--:|--:|--:|---|")
    met = True
    with tempfile.TemporaryDirectory(prefix="queuecast-speed-") as folder:
        for name in options.parts:
            for row in parts[name](Path(folder), options.visits):
                ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.2f}"
                target = f"at {'most' if row.at_most else 'least'} {row.target:g}{'' if row.met else ', **missed**'}"
                print(f"| {row.work} | {row.ours} | {row.peer} | {ratio} | {target} | {row.agreement} |", flush=True)
                met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
