"""A real Dask scheduler with two worker processes on loopback must give the local result."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from itertools import count

import fsspec
import pytest

from queuecast.pipeline.config import ClusterSettings
from queuecast.pipeline.core.cluster import connect
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.core.workers import LOCAL
from queuecast.pipeline.ingest.assemble import pieces
from queuecast.pipeline.ingest.io import spill_file
from queuecast.pipeline.ingest.reading import read_log
from queuecast.pipeline.simulation.replay import jobs
from queuecast.pipeline.study import study
from tests.store.logs import HEADER, append, as_csv, config_for, figures, ingested, run, visits

distributed = pytest.importorskip("distributed")

# Workers as bare processes, without a nanny to restart them and with every port on loopback.
WORKER = """
import asyncio, sys, distributed
async def work():
    async with distributed.Worker(
        sys.argv[1], host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0", nthreads=1,
        local_directory=sys.argv[2], memory_limit=0,
    ) as worker:
        await worker.finished()
asyncio.run(work())
"""


@pytest.fixture
def scheduler():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def processes(scheduler, tmp_path):
    command = [sys.executable, "-c", WORKER, scheduler, tmp_path / "scratch"]
    started = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
    try:
        with distributed.Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield started
    finally:
        for process in started:
            process.kill()
            process.wait()


class Killing:
    """Workers, of which the one that finishes an item of the third `map` first dies before it can say so."""

    def __init__(self, workers, token):
        self.workers, self.token, self.calls = workers, str(token), count(1)
        self.count, self.scratch = workers.count, workers.scratch

    def map(self, function, items):
        token = self.token

        def fatal(item):
            result = function(item)
            with suppress(FileExistsError):
                os.mkdir(token)
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return self.workers.map(fatal if next(self.calls) == 3 else function, items)


def test_a_cluster_gives_the_local_result_also_when_a_worker_is_killed(tmp_path, scheduler, processes, monkeypatch):
    monkeypatch.setattr(pieces, "MEMORY_ROWS", 500)
    monkeypatch.setattr(pieces, "PIECE_ROWS", 500)
    lines = as_csv(visits(700, days=2))

    def site(name):
        config = config_for(tmp_path / name, scenarios=[{"load": 1.2}, {"servers": {"db": 2}}])
        for begin in range(0, len(lines), 350):
            append(tmp_path / name / f"logs/{begin:04}.csv", [HEADER, *lines[begin : begin + 350]])
        return config

    local = figures(run(site("local")).result)
    with connect(ClusterSettings(address=scheduler)) as workers:
        assert set(workers.map(lambda _: os.getpid(), range(40))) <= {process.pid for process in processes}
        assert figures(run(site("cluster"), workers=workers).result) == local
    with connect(ClusterSettings(address=scheduler, scratch=str(tmp_path / "shared"))) as workers:
        assert figures(run(site("killed"), workers=Killing(workers, tmp_path / "token")).result) == local
        assert sorted(process.poll() or 0 for process in processes) == [-signal.SIGKILL, 0]

        config = site("faulty")
        append(tmp_path / "faulty/logs/bad.csv", ["colour,shape\n", *["red,round\n"] * 50])
        with pytest.raises(InputError, match=r"bad\.csv"):
            ingested(config, workers)


def test_workers_that_share_a_folder_sort_the_log_and_give_the_local_result(
    tmp_path, scheduler, processes, monkeypatch
):
    monkeypatch.setattr(pieces, "MEMORY_ROWS", 500)
    monkeypatch.setattr(pieces, "PIECE_ROWS", 500)
    lines, scratch = as_csv(visits(700, days=2)), tmp_path / "shared [1]"

    def results(name, workers):
        config = config_for(tmp_path / name, scenarios=[{"load": 1.2}, {"servers": {"db": 2}}])
        for begin in range(0, len(lines), 350):
            append(tmp_path / name / f"logs/{begin:04}.csv", [HEADER, *lines[begin : begin + 350]])
        log = read_log(config.inputs, workers=workers)
        return [piece.load().rows() for piece in log.pieces], figures(
            study(log, config, command="whatif", workers=workers)
        )

    local = results("local", LOCAL)
    assert len(local[0]) > 2
    monkeypatch.setattr(spill_file, "_encode", None)  # This process is to write no records,
    monkeypatch.setattr(jobs, "Engine", None)  # and to replay none.
    with connect(ClusterSettings(address=scheduler, scratch=str(scratch))) as workers:
        assert results("cluster", workers) == local
    assert not list(scratch.iterdir())

    unshared = ClusterSettings(address=scheduler, scratch="memory://scratch")
    with pytest.raises(InputError, match="cannot reach memory://scratch"), connect(unshared):
        pass
    assert not fsspec.filesystem("memory").find("/scratch")


def test_a_scheduler_without_workers_is_one_clear_error(scheduler):
    with pytest.raises(InputError, match="has had no workers"), connect(ClusterSettings(address=scheduler, timeout=2)):
        pass


def test_a_scheduler_that_does_not_answer_is_one_clear_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        settings = ClusterSettings(address=f"tcp://127.0.0.1:{closed.getsockname()[1]}", timeout=0.3)
        with pytest.raises(InputError, match="cannot be reached"), connect(settings):
            pass


def test_only_an_address_needs_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with connect(None) as workers:
        assert list(workers.map(abs, [-1, 2])) == [1, 2]
    with pytest.raises(InputError, match="needs Dask"), connect(ClusterSettings(address="tcp://127.0.0.1:1")):
        pass
