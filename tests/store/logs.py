"""Small logs written line by line, and what a store makes of them."""

import json
import time
from datetime import UTC, datetime
from functools import partial

import numpy as np
import polars as pl

from queuecast._rendering import run_outputs
from queuecast.pipeline.config import Config
from queuecast.pipeline.core.workers import LOCAL
from queuecast.pipeline.ingest.reading import read_log
from queuecast.pipeline.store.run import opened
from queuecast.pipeline.store.run import run as run_once

START = datetime(2024, 3, 4, tzinfo=UTC).timestamp()
DAY = 86_400
HEADER = "job,station,arrival,start,end\n"


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def visits(jobs, *, days=1.0, start=START, seed=0, ids=True, load=0.6):
    """Two single servers in a row, by Lindley's recursion, in the order in which the visits end."""
    rng, rows = np.random.default_rng(seed), []
    arrivals = np.sort(rng.uniform(start, start + days * DAY, jobs))
    for station, share in (("web", load / 2), ("db", load)):
        free, ends = 0.0, []
        for job, arrival in enumerate(arrivals):
            begin = max(arrival, free)
            free = begin + rng.exponential(share * days * DAY / jobs)
            ends.append(free)
            rows.append((f"{seed}-{job}" if ids else "", station, arrival, begin, free))
        arrivals = ends
    return sorted(rows, key=lambda row: row[-1])


def as_csv(rows):
    return [",".join([job, station, *map(stamp, times)]) + "\n" for job, station, *times in rows]


def as_objects(rows):
    names = HEADER.strip().split(",")
    return [dict(zip(names, [job or None, station, *map(stamp, times)], strict=True)) for job, station, *times in rows]


def as_jsonl(rows):
    return [json.dumps(row) + "\n" for row in as_objects(rows)]


def append(path, lines):
    with open(path, "a") as file:
        file.writelines(lines)


def config_for(root, *, store=None, spec=None, **more):
    (root / "logs").mkdir(parents=True, exist_ok=True)
    inputs = [{"paths": [str(root / "logs")], **(spec or {})}]
    places = {"store": {"path": str(root / "store"), **(store or {})}, "output": {"path": str(root / "out")}}
    return Config.model_validate({"inputs": inputs, **places, **more})


def ingested(config, workers=LOCAL, now=None):
    """The window's log after one more intake, and that intake's warnings."""
    now = now or time.time()
    with opened(config.store.path) as store:
        log, notices = store.updated(config, workers, now)
        return log, {notice.code for notice in notices}


def contents(log):
    table = pl.concat(piece.load() for piece in log.pieces)
    return sorted(table.rows(), key=repr), log.input.model_dump(exclude={"files"})


def plain(folder, text, name="all.log", **spec):
    """The same lines read in one pass from one file, with no store."""
    (folder / name).write_text("".join(text))
    return contents(read_log(Config.model_validate({"inputs": [{"paths": [str(folder / name)], **spec}]}).inputs))


def stored(config):
    return contents(ingested(config)[0])


def figures(result):
    """A result document without what depends on the files' names and on earlier runs."""
    document = json.loads(result if isinstance(result, str) else result.to_json())
    del document["history"], document["provenance"], document["input"]["files"]
    return document


def run(config, **options):
    return run_once(config, partial(run_outputs, settings=config.output), **options)
