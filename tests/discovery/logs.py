"""Logs from the benchmark's simulator, which shares no code with the engine and knows nothing of the detectors."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import queuecast
from benchmarks.systems.core import Change
from benchmarks.systems.questions import KINDS, play, write_log

SEED = 7  # Not the benchmark's own.


@cache
def played(kind):
    return play(KINDS[kind], SEED, "log", Change())


@cache
def log_of(kind, ids=True):
    with TemporaryDirectory() as folder:
        write_log(played(kind), path := Path(folder, "log.csv"), ids=ids)
        return pl.read_csv(path, try_parse_dates=True)


def baseline(kind, ids=True, **options):
    return queuecast.whatif(log_of(kind, ids), **options)


def kinds_found(result):
    return [each.kind for each in result.discoveries]
