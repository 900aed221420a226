"""What the functions return, at a prompt, in a notebook and as frames."""

import ast
import csv
import html
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import queuecast
from queuecast.pipeline.store.run import RunOutcome
from queuecast.reports.outputs import render_files
from tests.reports.documents import HOSTILE, document, history, sized, untrusted
from tests.systems import model

ROOT = Path(__file__).parents[2]
MANY = tuple(f"s{n}" for n in range(200))


def text_of(shown):
    page = html.unescape(re.search(r'srcdoc="([^"]*)"', shown._repr_html_())[1])
    return " ".join(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL).split())


def test_each_table_is_its_csv_with_numbers_as_numbers():
    result = document(HOSTILE[:3], history=history())
    files = render_files(result, csv=True)
    assert {f"tables/{name}.csv" for name in result.table_names} == {name for name in files if name.endswith(".csv")}
    for name in result.table_names:
        header, *rows = csv.reader(io.StringIO(files[f"tables/{name}.csv"]))
        frame = result.table(name)
        assert frame.columns == header
        for column, cells in zip(frame, zip(*rows, strict=True), strict=True):
            read = float if column.dtype.is_numeric() else lambda cell: cell.removeprefix("'")
            assert column.to_list() == [read(cell) if cell else None for cell in cells]
    stations = result.table("stations")
    assert set(stations["Station"]) == set(HOSTILE[:3])
    assert (stations.schema["Servers"], stations.schema["Mean wait (s)"]) == (pl.Int64, pl.Float64)


def test_a_wrong_name_lists_the_tables():
    with pytest.raises(queuecast.InputError, match=r'no table "station"\. Choose from: .*stations.*sweep-2-servers\.'):
        document().table("station")


def test_everything_is_brief_at_a_prompt():
    result = document(MANY)
    large = model(
        stations={name: {"service": {"values": list(range(1, 500))}} for name in MANY},
        arrivals=[{"station": name, "rate": 1e-4} for name in MANY],
    )
    inspection = queuecast.inspect(ROOT / "data_samples/api_requests.csv.gz")
    swept = result.model_copy(update={"scenarios": result.scenarios * 60})
    parts = (result.baseline, result.baseline.stations["s1"], result.timeline, large, large.stations["s1"], inspection)
    for each in (result, swept, RunOutcome(result, 0), *parts):
        assert len(repr(each)) < 800
        assert str(each) == repr(each)
    assert "room for 33% more load" in repr(document())
    assert "Double: overloaded" in repr(document())
    assert "name='Baseline'" in repr(result.baseline)
    assert "wait=Stat(mean=0.5," in repr(result.baseline.stations["s1"])
    assert "format='csv'" in repr(inspection)
    assert "\x1b" not in repr(document(HOSTILE[3:]))


def test_an_answer_comes_first_and_survives_json():
    result = sized({"db": 3}, {"db": 1}, command="size")
    again = queuecast.Result.model_validate_json(result.to_json())
    assert "Take db from 1 to 3 servers." in repr(result)
    assert re.search("Take db from 1 to 3 servers.*Mean response, by scenario.*Stations, as measured", text_of(again))
    assert again._repr_html_() == result._repr_html_()
    doubtful = untrusted(document(command="whatif"))
    assert "These predictions cannot be trusted" in repr(doubtful)
    assert "These predictions cannot be trusted" in text_of(doubtful)


def test_a_model_shows_its_flows_and_loads():
    stations = {"web": {"servers": 4, "service": 1, "routes": {"db": 0.5}}, "db": {"service": 0.2}}
    # By the utilisation law: 3 * 1 / 4, and 1.5 * 0.2.
    opened = text_of(model(stations=stations, arrivals=[{"station": "web", "rate": 3}]))
    assert re.search(r"web to db: 1\.5/s.*web 4 3/s 75% .*db 1 1\.5/s 30% ", opened)
    # A lone user's cycle takes 1.1 s of service and 0.9 s of thought.
    closed = text_of(model(stations=stations, populations=[{"station": "web", "size": 1, "think": 0.9}]))
    assert "db 1 15/min 5% " in closed


def test_importing_and_showing_load_no_more_than_they_need():
    code = (
        "import sys, queuecast; assert 'pydantic' not in sys.modules;"
        "model = queuecast.read_model(sys.argv[1]); repr(queuecast.whatif(model));"
        "assert not {'jinja2', 'polars'} & set(sys.modules);"
        "model._repr_html_(); assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, ROOT / "configs/open-model.toml"], check=True)


def test_the_example_notebook_runs(monkeypatch):
    monkeypatch.chdir(ROOT / "docs")
    cells = json.loads(Path("example.ipynb").read_text(encoding="utf-8"))["cells"]
    names, shown = {}, []
    for cell in (each for each in cells if each["cell_type"] == "code"):
        assert cell["outputs"] == []
        tree = ast.parse("".join(cell["source"]))
        # As in a notebook, the last expression is what the cell shows.
        exec(ast.unparse(tree.body[:-1]) + f"\n_ = {ast.unparse(tree.body[-1])}", names)
        shown.append(names["_"])
    report, tables, stations, whatif, fitted = shown
    assert "Wait against load" in text_of(report)
    assert "stations" in tables
    assert stations["Station"].to_list() == list(fitted.stations)
    assert "load ×1.2" in text_of(whatif)
    assert "A model of 1 station" in text_of(fitted)
