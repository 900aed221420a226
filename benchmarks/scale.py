"""Time and memory on logs beyond memory, the cost of adding one day to a month's store, and a cluster's share.

    python benchmarks/scale.py [--visits 10e6 100e6] [--day-visits 1e6] [--days 30] [--command report|run] [--csv]
                               [--cluster-visits 30e6]

The logs are synthetic and are written under TMPDIR: allow 100 bytes a visit, or 200 with --csv.
The exit code is 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from processes import python, queuecast

MOST_BYTES = 4e9
MOST_SLOWDOWN = 1.3  # Of the time a visit, from the smallest log to the largest.
MOST_EXTRA = 1.3  # Adding a day, over that day alone.
MOST_SHARE = 0.2  # Of all CPU time, for the process that commands a cluster.
MOST_GROWTH = 1.1  # Of its peak memory, on a log three times as long.
REPEATS = 3

VISITS_PER_JOB = 2.5
MODEL = """
format = 1
[stations.web]
servers = 4
service = {{ mean = {web}, scv = 1.5 }}
routes = {{ app = 1 }}
[stations.app]
servers = 8
service = {{ mean = {app}, scv = 1 }}
routes = {{ db = 0.5 }}
[stations.db]
servers = 2
service = {{ mean = {db}, scv = 2 }}
[[arrivals]]
station = "web"
rate = {rate}
"""
CONFIG = """
[[inputs]]
paths = ["{logs}"]
[store]
path = "store"
[output]
path = "out"
"""
CLUSTER = """
[cluster]
address = "{address}"
scratch = "scratch"
"""
# The command, with every log sorted into pieces. A log that fits in memory would stay with it.
IN_PIECES = """
import runpy
from queuecast.pipeline.ingest.assemble import pieces
pieces.MEMORY_ROWS = pieces.PIECE_ROWS = {rows}
runpy.run_module("queuecast", run_name="__main__")
"""


def simulate(log: Path, visits: float, day_visits: float) -> None:
    """Three stations, the busiest at 75%."""
    rate = day_visits / VISITS_PER_JOB / 86_400
    model = log.with_name("model.toml")
    model.write_text(MODEL.format(rate=rate, web=2 / rate, app=6 / rate, db=2.4 / rate))
    queuecast("simulate", model, "--jobs", round(visits / VISITS_PER_JOB), "-o", log)


def large_logs(folder: Path, sizes: list[float], command: str, suffix: str) -> bool:
    print(f"\n| Visits | `{command}`, s | µs a visit | Peak memory, GB |\n|--:|--:|--:|--:|")
    costs, peaks = [], []
    for index, size in enumerate([50_000, *sorted(sizes)]):  # The first only fills the compiler's cache.
        own = folder / str(index)
        own.mkdir()
        simulate(own / f"log{suffix}", size, day_visits=10e6)
        (own / "config.toml").write_text(CONFIG.format(logs=f"log{suffix}"))
        seconds, peak = queuecast(command, "-c", own / "config.toml")
        visits = json.loads((own / "out/result.json").read_text())["input"]["rows_used"]
        shutil.rmtree(own)
        if index:
            costs.append(seconds / visits)
            peaks.append(peak)
            print(f"| {visits:,} | {seconds:.1f} | {costs[-1] * 1e6:.2f} | {peak / 1e9:.2f} |", flush=True)
    slowdown = costs[-1] / costs[0]
    print(f"\nTime a visit, largest over smallest: {slowdown:.2f} (target: at most {MOST_SLOWDOWN})")
    print(f"Peak memory: {max(peaks) / 1e9:.2f} GB (target: under {MOST_BYTES / 1e9:g})")
    return slowdown <= MOST_SLOWDOWN and max(peaks) < MOST_BYTES


def on_a_cluster(folder: Path, visits: float, command: str, suffix: str) -> bool:
    """Two worker processes, and a scheduler in this one. The larger log is ten pieces."""
    import distributed
    import psutil

    def cpu_seconds() -> tuple[float, float]:
        """So far: of the commands that have ended, and of the cluster."""
        ended, here = resource.getrusage(resource.RUSAGE_CHILDREN), psutil.Process()
        return ended.ru_utime + ended.ru_stime, sum(sum(each.cpu_times()[:2]) for each in (here, *here.children()))

    print(f"\n| Visits | `{command}` on a cluster, s | CPU of the command, s | Of the cluster, s | Share | Peak, GB |")
    print("|--:|--:|--:|--:|--:|--:|")
    ports = {"scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    peaks = []
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", memory_limit=0, **ports) as dask:
        for index, size in enumerate([50_000, visits / 3, visits]):  # The first only loads the compiled code.
            own = folder / f"cluster-{index}"
            own.mkdir()
            simulate(own / f"log{suffix}", size, day_visits=10e6)
            config = CONFIG.format(logs=f"log{suffix}") + CLUSTER.format(address=dask.scheduler_address)
            (own / "config.toml").write_text(config)
            before, rows = cpu_seconds(), round(visits / 10) if index else 20_000
            seconds, peak = python("-c", IN_PIECES.format(rows=rows), command, "-c", own / "config.toml")
            mine, theirs = (now - then for now, then in zip(cpu_seconds(), before, strict=True))
            share = mine / (mine + theirs)
            shutil.rmtree(own)
            if index:
                peaks.append(peak)
                cells = f"{size:,.0f} | {seconds:.1f} | {mine:.1f} | {theirs:.1f} | {share:.0%} | {peak / 1e9:.2f}"
                print(f"| {cells} |", flush=True)
    print(f"\nThe command's share of CPU time on the larger log: {share:.0%} (target: under {MOST_SHARE:.0%})")
    print(f"Its peak memory, larger over smaller: {peaks[1] / peaks[0]:.2f} (target: at most {MOST_GROWTH})")
    return share < MOST_SHARE and peaks[1] <= MOST_GROWTH * peaks[0]


def ingest_times(log: Path, days: int, one_file: bool) -> tuple[float, float, float, float]:
    """The seconds to ingest the last day alone, to add it to the others, and to find nothing new; and bytes a visit."""
    import polars as pl

    from queuecast.pipeline.config import read_config
    from queuecast.pipeline.core.workers import LOCAL
    from queuecast.pipeline.store.run import opened

    table = pl.scan_parquet(log)
    first = table.select(pl.col("arrival").min()).collect().item()

    def deliver(site: Path, day: int) -> None:
        (site / "logs").mkdir(parents=True, exist_ok=True)
        (site / "config.toml").write_text(CONFIG.format(logs="logs"))
        rows = table.filter((pl.col("arrival") - first).dt.total_days() == day).collect()
        with open(site / "logs" / ("app.csv" if one_file else f"{day:03}.csv"), "ab") as file:
            rows.write_csv(file, include_header=not file.tell())

    def ingest(site: Path) -> float:
        os.sync()  # Or the store's own syncs would wait for the logs just written.
        began, config = time.perf_counter(), read_config(site / "config.toml")
        with opened(str(site / "store")) as store:
            store.ingest(config, LOCAL, time.time())
        return time.perf_counter() - began

    month, alone, saved = (log.with_name(name) for name in ("month", "alone", "saved"))
    for day in range(days):
        deliver(month, day)
    ingest(month)
    shutil.copytree(month / "store", saved)
    deliver(month, days)
    deliver(alone, days)
    times = []
    for _ in range(REPEATS):
        shutil.rmtree(alone / "store", ignore_errors=True)
        shutil.rmtree(month / "store")
        shutil.copytree(saved, month / "store")
        times.append((ingest(alone), ingest(month), ingest(month)))
    parts = list(month.rglob("*.parquet"))
    size = sum(part.stat().st_size for part in parts) / pl.scan_parquet(parts).select(pl.len()).collect().item()
    for each in (month, alone, saved):
        shutil.rmtree(each)
    single, added, idle = map(min, zip(*times, strict=True))
    return single, added, idle, size


def one_more_day(folder: Path, days: int, day_visits: float) -> bool:
    simulate(folder / "month.parquet", (days + 1) * day_visits, day_visits)
    print(f"\nIngesting a day of {day_visits:,.0f} visits from CSV, best of {REPEATS}:\n")
    print(f"| Logs | Alone, s | Added to {days} days, s | Ratio | Nothing new, s | Stored bytes a visit |")
    print("|---|--:|--:|--:|--:|--:|")
    ratios = []
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for name, one_file in (("A file a day", False), ("One growing file", True)):
            alone, added, idle, size = pool.submit(ingest_times, folder / "month.parquet", days, one_file).result()
            ratios.append(added / alone)
            print(f"| {name} | {alone:.2f} | {added:.2f} | {ratios[-1]:.2f} | {idle:.2f} | {size:.0f} |", flush=True)
    print(f"\nAdded over alone: {max(ratios):.2f} (target: at most {MOST_EXTRA})")
    return max(ratios) <= MOST_EXTRA


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--visits", type=float, nargs="*", default=[10e6, 100e6], help="none skips the large logs")
    parser.add_argument("--day-visits", type=float, default=1e6)
    parser.add_argument("--days", type=int, default=30, help="0 skips the store")
    parser.add_argument("--command", choices=["report", "run"], default="report")
    parser.add_argument("--csv", action="store_true", help="write the large logs as CSV, not Parquet")
    parser.add_argument("--cluster-visits", type=float, default=30e6, help="and a third as many; 0 skips the cluster")
    options = parser.parse_args()
    met, suffix = [], ".csv" if options.csv else ".parquet"
    with tempfile.TemporaryDirectory(prefix="queuecast-scale-") as name:
        if options.visits:
            met.append(large_logs(Path(name), options.visits, options.command, suffix))
        if options.days:
            met.append(one_more_day(Path(name), options.days, options.day_visits))
        if options.cluster_visits:
            met.append(on_a_cluster(Path(name), options.cluster_visits, options.command, suffix))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
