"""What must not leave the machine, and what must not exhaust it."""

import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import fsspec
import pytest

import queuecast
from queuecast.pipeline.core.addresses import redacted
from queuecast.pipeline.ingest.io.files import list_files, open_file
from tests.store.logs import as_csv, visits

ROOT = Path(__file__).parents[2]
CONFIG = """objectives = ["{} mean wait < 1ms"]
method = "qna"
{}
[[inputs]]
paths = ["{}"]
[store]
path = "store"
[output]
path = "out"
csv = true
markdown = true
prometheus = "out/metrics.prom"
"""


def log_text(station="db"):
    """With markers in an unmapped column, the job ids, the users, an outcome and two bad rows."""
    lines = [f"MARKER{line.strip()},MARKER,MARKER{k % 7},ok\n" for k, line in enumerate(as_csv(visits(60)))]
    lines[5:5] = ["MARKER@example.org Bearer MARKER\n", "7,web,MARKER,MARKER,MARKER,a,b,ok\n"]
    lines[20] = lines[20].replace(",ok", ",MARKER")
    return "job,station,arrival,start,end,note,user,status\n" + "".join(lines).replace(",db,", f",{station},")


def written():
    files = (path for path in Path().rglob("*") if path.is_file() and path.parts[0] not in ("store", "in", "c.toml"))
    return {str(path): path.read_text(encoding="utf-8") for path in files}


def site(text, objective="db", more="", paths="in/*.csv"):
    Path("in").mkdir(exist_ok=True)
    Path("in/a.csv").write_text(text, encoding="utf-8")
    Path("c.toml").write_text(CONFIG.format(objective, more, paths), encoding="utf-8")


def test_no_output_holds_a_log_s_text_or_a_url_s_secret(command):
    from fsspec.implementations.memory import MemoryFileSystem

    class Remote(MemoryFileSystem):
        protocol = "remote"

        @classmethod
        def _strip_protocol(cls, path):
            return fsspec.utils.infer_storage_options(path)["path"].rstrip("/")

    fsspec.register_implementation("remote", Remote, clobber=True)
    Remote().pipe_file("/safety/a.csv", log_text().encode())
    site("", paths="remote://MARKER:MARKER@host/safety/*.csv?token=MARKER")
    done = command("run", "-c", "c.toml")
    assert (done.code, "Bearer MARKER" in done.out) == (3, True), done.err
    assert command("report", "-c", "c.toml", "-o", "once").code == command("fit", "-c", "c.toml").code == 0
    assert command("inspect", "-c", "c.toml", "-o", "starter.toml").code == 0
    command("inspect", "-c", "c.toml", "--column", "start=note", "-o", "refused.toml")
    assert "remote://host/safety/a.csv, line 7" in written()["out/report.html"]
    outputs = written() | {"manifest": Path("store/store.json").read_text()}
    assert [name for name, text in outputs.items() if "MARKER" in text] == []
    failed = command("report", "remote://MARKER:MARKER@host/none.csv?token=MARKER")
    assert (failed.code, "MARKER" in failed.err) == (2, False)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("see https://a:b@c@host:8/x.csv?sig=1&b=2, line 3: no", "see https://host:8/x.csv, line 3: no"),
        ("zip://*.csv::ftp://me:pa/ss@host/a.zip", "zip://*.csv::ftp://host/a.zip"),
        ("http://host/bob's log.csv?token=1", "http://host/bob's log.csv"),
        ("sftp://me@corp.com:pa/ss@host/a.csv", "sftp://host/a.csv"),
        ("s3://bucket/log?.csv", "s3://bucket/log?.csv"),
        ("http://host:80/me@work/a.csv?secret", "http://host:80/me@work/a.csv"),
    ],
)
def test_a_url_keeps_all_but_its_secrets(text, shown):
    assert redacted(text) == shown


def test_a_chained_url_stays_whole(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("day/a.csv", "text")
    (file,) = list_files([f"zip://day/*.csv::file://{tmp_path}/logs.zip"])
    with open_file(file.path) as stream:
        assert (file.path, stream.read()) == (f"zip://day/a.csv::file://{tmp_path}/logs.zip", b"text")


def test_neutral_names_reach_every_output_and_change_no_figure(command):
    site(log_text("MARKERdb"), "MARKERdb", "[stations.MARKERdb]\nservers = 1")
    plain = json.loads(command("report", "-c", "c.toml", "--json", "-o", "in/plain").out)
    site(log_text("MARKERdb"), "MARKERdb", "anonymize = true\n[stations.MARKERdb]\nservers = 1")
    assert "station-1 is MARKERdb" in command("run", "-c", "c.toml").out
    assert command("report", "-c", "c.toml", "--servers", "MARKERdb=2", "-o", "once").code == 0
    assert command("fit", "in/a.csv", "--anonymize").code == 0
    assert [name for name, text in written().items() if "MARKER" in text or "a.csv" in text] == []
    neutral = json.loads(written()["out/result.json"])
    assert neutral["measured"]["stations"]["station-1"]["wait"] == plain["measured"]["stations"]["MARKERdb"]["wait"]


def test_control_characters_are_inert_and_paths_stay_as_given(command):
    site(log_text("=d\x1b[2J\u202e\x9bb"), "web")
    assert command("run", "-c", "c.toml").code == 3
    assert command("fit", "in/a.csv").code == command("simulate", "model.toml", "--jobs", 20, "-o", "s.csv").code == 0
    assert [
        name for name, text in written().items() if re.search("[\x1b\u202e\x9b]", text) or os.getcwd() in text
    ] == []
    assert ",'=d" in written()["s.csv"]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_the_exit_code_survives_a_narrow_encoding(command, monkeypatch, encoding):
    site(log_text("数据库"), "web")
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    assert command("run", "-c", "c.toml").code == 3
    assert b"web" in out.buffer.getvalue()


@pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus's promtool is not on the PATH")
def test_promtool_accepts_the_textfile_and_the_alerts(command):
    site(log_text('"d""\\b\u202e"'), "web")
    command("run", "-c", "c.toml")
    subprocess.run(["promtool", "check", "metrics"], input=Path("out/metrics.prom").read_bytes(), check=True)
    rules = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/operations.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    Path("rules.yaml").write_text(rules)
    subprocess.run(["promtool", "check", "rules", "rules.yaml"], check=True)


def test_a_metrics_file_that_will_not_be_collected_is_warned_of(command):
    site(log_text())
    Path("c.toml").write_text(Path("c.toml").read_text().replace(".prom", ".txt"))
    assert "not_collected" in {each.code for each in queuecast.run("c.toml").result.warnings}


@pytest.mark.skipif(os.name != "posix", reason="It sends a signal")
def test_a_terminated_command_leaves_no_draft(tmp_path):
    arguments = ["simulate", ROOT / "configs/open-model.toml", "--jobs", "100000000", "-o", tmp_path / "log.csv.gz"]
    process = subprocess.Popen([sys.executable, "-m", "queuecast", *arguments], cwd=ROOT)
    while not os.listdir(tmp_path) and process.poll() is None:
        time.sleep(0.02)
    process.terminate()
    assert (process.wait(), os.listdir(tmp_path)) == (-signal.SIGTERM, [])


def test_a_silent_station_keeps_its_objective_when_names_turn_neutral(command):
    site(log_text("MARKERdb"), "MARKERdb")
    assert command("run", "-c", "c.toml").code == 3
    later = [(job, "web", *(time + 20 * 86400 for time in times)) for job, _, *times in visits(60)]
    Path("in/a.csv").write_text("job,station,arrival,start,end\n" + "".join(as_csv(later)))
    plain = Path("c.toml").read_text().replace('path = "store"', 'path = "store"\nwindow = "5d"')
    codes = []
    for text in (plain, f"anonymize = true\n{plain}", plain):
        Path("c.toml").write_text(text)
        codes.append(command("run", "-c", "c.toml").code)
    assert codes == [4, 4, 4]
