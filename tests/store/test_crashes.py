"""After a kill or a full disk, the outputs stand and the next run ends as an undisturbed one does."""

import errno
import json
import random
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

from queuecast.pipeline.config import read_config
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.store.run import opened
from tests.store.logs import HEADER, append, as_csv, run, visits

LINES = as_csv(visits(200, days=3, ids=False))
CONFIG = """
method = "qna"
[[inputs]]
paths = ["logs"]
[store]
path = "store"
[output]
path = "out"
prometheus = "metrics/queuecast.prom"
"""


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A folder that has had one run and has new lines since, a copy of it, and what the next run leaves there."""
    root = tmp_path_factory.mktemp("crashes") / "site"
    (root / "logs").mkdir(parents=True)
    (root / "config.toml").write_text(CONFIG)
    append(root / "logs/app.log", [HEADER, *LINES[:200]])
    run(read_config(root / "config.toml"))
    append(root / "logs/app.log", LINES[200:300])
    (root / "logs/app.log").rename(root / "logs/app.log.1")
    append(root / "logs/app.log", [HEADER, *LINES[300:]])
    before = shutil.copytree(root, root.with_name("before"))
    undisturbed = doomed(root, 0)
    assert (undisturbed.returncode, undisturbed.stderr) == (0, "")
    return root, before, outputs(root), int(undisturbed.stdout)  # Which also shows that the run itself was quiet.


@pytest.fixture
def site(prepared):
    root, before, *_ = prepared
    shutil.rmtree(root)
    return shutil.copytree(before, root)


def doomed(root, change):
    command = [sys.executable, Path(__file__).with_name("doomed.py"), root / "config.toml", str(change)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def outputs(root):
    return {path.relative_to(root).as_posix(): path.read_text() for path in (root / "out").rglob("[!.]*.*")}


def assert_recovers(root, expected):
    run(read_config(root / "config.toml"))
    found = outputs(root)
    assert found.keys() == expected.keys()
    assert [found[name] for name in ("out/result.json", "out/index.html")] == [
        expected[name] for name in ("out/result.json", "out/index.html")
    ]
    sources = next(iter(json.loads((root / "store/store.json").read_text())["collections"].values()))["sources"]
    listed = {root / "store" / part["name"] for source in sources.values() for part in source["parts"]}
    assert set(root.rglob("*.parquet")) == listed
    assert not list(root.rglob(".*"))


@pytest.mark.parametrize("seed", [0, 1])
def test_runs_killed_at_random_points_end_as_an_undisturbed_one(prepared, site, seed):
    *_, expected, changes = prepared
    rng, last = random.Random(seed), outputs(site)
    # Each run takes over what the one before left, and so has less to do; the last dies among its outputs.
    for low, high in ((0.05, 0.2), (0.1, 0.3), (0.3, 0.55)):
        assert doomed(site, round(rng.uniform(low, high) * changes)).returncode == -signal.SIGKILL
        found = outputs(site)
        assert found["out/result.json"] in (last["out/result.json"], expected["out/result.json"])
        assert found["out/report.html"].rstrip().endswith("</html>")
    assert_recovers(site, expected)


@pytest.mark.parametrize("full_at", [".parquet", ".store.json", ".index.html"])
def test_a_full_disk_leaves_the_last_report_and_the_next_run_mends_all(prepared, site, full_at, monkeypatch):
    last, write, calls = outputs(site), Path.write_bytes, count()

    def filling(path, data):
        if full_at in path.name or (full_at == ".parquet" and "records" in path.parts and next(calls)):
            write(path, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        with pytest.raises(InputError, match="No space left on device"):
            run(read_config(site / "config.toml"))
    assert outputs(site) == last
    assert_recovers(site, prepared[2])


def test_a_second_run_leaves_the_first_alone_and_says_so(site):
    with opened(str(site / "store")):
        before = (site / "store/store.json").read_text(), outputs(site)
        command = [sys.executable, "-m", "queuecast", "run", "-c", site / "config.toml"]
        second = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert ((site / "store/store.json").read_text(), outputs(site)) == before
    assert second.returncode == 0
    assert "Another run" in second.stderr
