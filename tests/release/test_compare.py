"""What `compare` offers and stores. Later releases change none of it."""

import gzip
import inspect
import json
from pathlib import Path

import typer

import queuecast
from queuecast._cli import app
from queuecast.pipeline.store.past import Summary
from tests.release.test_promises import is_within

STORED = Path(__file__).parent / "compare"


def test_the_names_remain():
    arguments = list(inspect.signature(queuecast.compare).parameters)
    assert "compare" in queuecast.__all__
    assert arguments[:2] == ["before", "after"]
    assert {"at", "current_after", "output", "templates", "csv", "markdown"} <= set(arguments)
    flags = {flag for each in typer.main.get_command(app).commands["compare"].params for flag in each.opts}
    assert {"-o", "-c", "--at", "--current-after", "--current", "--current-servers", "--anonymize", "--json"} <= flags


def test_a_result_opens_whole_and_renders(tmp_path):
    (path := tmp_path / "result.json").write_bytes(gzip.decompress((STORED / "result.json.gz").read_bytes()))
    result = queuecast.report(path, output=tmp_path / "again", csv=True)
    assert is_within(json.loads(path.read_bytes()), json.loads((tmp_path / "again/result.json").read_bytes()))
    assert (result.measured.stations["app"].servers, result.after.stations["app"].servers) == (3, 4)
    assert "because of the servers" in (tmp_path / "again/report.html").read_text(encoding="utf-8")
    assert {"differences", "effects", "before-after"} <= {each.stem for each in (tmp_path / "again/tables").iterdir()}


def test_a_stored_run_keeps_its_whatifs():
    stored = json.loads((STORED / "run.json").read_text(encoding="utf-8"))
    assert stored["expected"]
    assert stored["outcomes"]
    assert is_within(stored, Summary.model_validate(stored).model_dump(mode="json"))
