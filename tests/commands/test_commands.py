import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import queuecast
from tests.systems import mmc_wait

ROOT = Path(__file__).parents[2]
MODEL = """
[stations.app]
servers = 4
service = "1s"
[[arrivals]]
station = "app"
rate = 3
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    return "model.toml"


@pytest.fixture
def log(command, model):
    assert command("simulate", model, "-o", "log.csv", "--jobs", 3000).code == 0
    return "log.csv"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_report_writes_both_files_and_a_saved_result_renders_to_the_same_page(command, log):
    done = command("report", log, "-o", "first", "--objective", "app p95 wait < 1s", "--load", "1.1", "--title", "Q3")
    assert (done.code, done.err) == (0, "")
    assert max(map(len, done.out.splitlines())) <= 80
    result = strict(Path("first/result.json").read_text())
    assert result["input"]["rows_read"] == result["input"]["rows_used"] == 3000
    assert [each["name"] for each in result["scenarios"]] == ["Baseline", "load ×1.1", result["answer"]]
    Path(log).unlink()
    assert command("report", "first/result.json", "-o", "again").code == 0
    assert Path("again/report.html").read_bytes() == Path("first/report.html").read_bytes()


def test_json_is_all_that_is_printed_and_the_same_each_time(command, log):
    first, second = (command("whatif", log, "--load", "1.2", "--json") for _ in range(2))
    assert (first.out, first.err) == (second.out, "")
    assert strict(first.out)["scenarios"][1]["change"] == {"load": 1.2}


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ([], []),
        (["--servers", "5"], [{"servers": {"app": 5}}]),
        (["--servers", "app=+2", "--speed", "app=2"], [{"servers": {"app": "+2"}, "speed": {"app": 2}}]),
        (["--servers", "app=4..6"], [{"servers": {"app": count}} for count in (4, 5, 6)]),
        (["--load", "0.5..0.7:0.1"], [{"load": load} for load in (0.5, 0.6, 0.7)]),
        (["--load", "0.5,2x", "--servers", "app=9"], [{"load": load, "servers": {"app": 9}} for load in (0.5, 2)]),
    ],
)
def test_flags_become_scenarios(command, model, flags, changes):
    scenarios = strict(command("whatif", model, *flags, "--json").out)["scenarios"]
    assert [each["change"] for each in scenarios] == [{}, *changes]


def test_overload_is_an_answer(command, model):
    done = command("whatif", model, "--load", "2")
    assert done.code == 0
    assert "overloaded" in done.out.lower()
    assert "7 servers" in " ".join(done.out.split())


def test_flags_override_the_config(command, model):
    Path("config.toml").write_text('method = "rqna"\nobjectives = ["mean wait < 1h"]\n[stations.app]\nservers = 9')
    done = command("whatif", model, "-c", "config.toml", "--method", "qna", "--current-servers", "app=5", "--json")
    baseline = strict(done.out)["scenarios"][0]
    assert (baseline["method"], baseline["wait"]["mean"]) == ("qna", approx(mmc_wait(5, 3)))
    assert baseline["objectives"][0]["met"]


@pytest.mark.parametrize("name", ["log.parquet", "log.csv", "log.csv.gz"])
def test_a_simulated_log_fits_back_to_its_model(command, model, name):
    assert command("simulate", model, "-o", name, "--duration", "2h").code == 0
    assert command("fit", name, "-o", "fitted.toml").code == 0
    fitted = queuecast.read_model("fitted.toml")
    assert fitted.stations["app"].servers == 4
    assert (fitted.arrivals[0].rate, fitted.stations["app"].service.mean) == approx((3, 1), rel=0.03)
    assert command("size", "fitted.toml", "--objective", "mean wait < 0.25s").code == 0


def test_inspect_shows_the_mapping_and_writes_a_config_that_works(command, log):
    pl.read_csv(log).rename({"arrival": "queued_at"}).write_csv("renamed.csv")
    done = command("inspect", "renamed.csv", "--write-config", "config.toml")
    assert all(word in done.out for word in ("csv", "queued_at", "3,000"))
    assert strict(command("whatif", "-c", "config.toml", "--json").out)["input"]["rows_used"] == 3000
    assert "exists already" in command("inspect", "renamed.csv", "--write-config", "config.toml").err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["whatif", "absent.csv"], ["absent.csv"]),
        (["whatif", "absent.toml"], ["absent.toml"]),
        (["whatif", "empty.csv"], ["empty.csv"]),
        (["whatif", "odd.csv"], ["odd.csv", "--column"]),
        (["whatif"], ["no log"]),
        (["whatif", "log.csv", "--column", "arrival=nope"], ["nope"]),
        (["whatif", "log.csv", "--column", "arival=start"], ['"arrival"']),
        (["whatif", "log.csv", "--servers", "ap=5"], ['no station "ap"', '"app"']),
        (["whatif", "log.csv", "--current-servers", "ap=5"], ['no station "ap"']),
        (["whatif", "log.csv", "--timezone", "Europe/Pariss"], ["--timezone", "Europe/Paris"]),
        (["whatif", "log.csv", "--since", "2031-01-01"], ["period"]),
        (["whatif", "log.csv", "-c", "typo.toml"], ["typo.toml", '"objectives"']),
        (["whatif", "log.csv", "-c", "model.toml"], ["is a model"]),
        (["whatif", "model.toml", "log.csv"], ["either logs or one model"]),
        (["whatif", "model.toml", "--load", "0"], ["--load"]),
        (["whatif", "model.toml", "--load", "nan"], ["--load"]),
        (["whatif", "model.toml", "--load", "gold=2"], ['no class "gold"']),
        (["whatif", "model.toml", "--load", "2..1"], ["rising"]),
        (["whatif", "model.toml", "--servers", "app=2.5"], ["--servers"]),
        (["whatif", "model.toml", "--servers", "app=-4"], ["has 4 server"]),
        (["whatif", "model.toml", "--population", "users=5"], ["open"]),
        (["whatif", "model.toml", "--method", "rqan"], ['"rqna"']),
        (["whatif", "model.toml", "--method", "replay"], ["needs a log", "simulate"]),
        (["whatif", "model.toml", "--method", "mva"], ["rqna"]),
        (["size", "model.toml"], ["--objective"]),
        (["size", "model.toml", "--objective", "ap p95 wait < 1s"], ['no station "ap"']),
        (["simulate", "model.toml", "-o", "log.txt"], [".parquet"]),
        (["fit", "log.csv", "-o", "log.csv/model.toml"], ["cannot be written"]),
        (["run", "-c", "empty.toml"], ["[store]"]),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(command, log, arguments, words):
    for name, text in {
        "empty.csv": "",
        "empty.toml": "",
        "odd.csv": "a,b\nx,y\n",
        "typo.toml": "objectivs = []",
    }.items():
        Path(name).write_text(text)
    done = command(*arguments)
    assert (done.code, done.out, done.err.count("Error:")) == (2, "", 1)
    assert all(word in done.err for word in words), done.err


def test_a_fault_of_ours_exits_with_1(command, model, monkeypatch):
    monkeypatch.setattr("queuecast.pipeline.study.study", lambda *_, **__: 1 / 0)
    done = command("whatif", model)
    assert (done.code, "fault in Queuecast" in done.err) == (1, True)


def imported_by(*arguments):
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "queuecast", *arguments],
        capture_output=True,
        text=True,
        check=True,
        cwd=ROOT,
    )
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in trace.stderr.splitlines()}


def test_light_commands_load_no_heavy_library():
    heavy = {"polars", "pyarrow", "numba", "jinja2", "dask"}
    assert not imported_by("--help") & (heavy | {"numpy", "pydantic"})
    assert imported_by("whatif", "configs/open-model.toml", "--load", "1.2") & (heavy | {"numpy"}) == {"numpy"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_is_shown_on_a_terminal_only(model, tmp_path):
    script = "import time, queuecast._cli as cli, queuecast.pipeline.core.progress as progress\n"
    script += "def app(**_):\n with progress.task('Toiling'): time.sleep(1.5)\ncli.app = app\ncli.main()"
    assert not subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, cwd=ROOT).stderr
    screen, terminal = os.openpty()
    subprocess.run(
        [sys.executable, "-c", script], stderr=terminal, check=True, cwd=ROOT, env=os.environ | {"TERM": "xterm"}
    )
    os.set_blocking(screen, False)
    assert b"Toiling" in os.read(screen, 65536)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_a_report_is_written_under_a_cap_on_address_space(log):
    script = f"ulimit -v {4 * 2**20}; exec '{sys.executable}' -m queuecast report {log} -o capped"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "POLARS_MAX_THREADS": "2"}
    subprocess.run(script, shell=True, check=True, capture_output=True, env=environment)
    assert "<svg" in Path("capped/report.html").read_text(encoding="utf-8")
