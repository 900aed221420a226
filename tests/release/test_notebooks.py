"""The names that notebooks, and scripts that read the terminal, rely on."""

import gzip
from pathlib import Path

import pytest
import typer

import queuecast
from queuecast._cli import app

STORED = Path(__file__).parent / "format_1"


def test_a_stored_result_gives_frames_and_html():
    result = queuecast.Result.model_validate_json(gzip.decompress((STORED / "result.json.gz").read_bytes()))
    assert {"stations", "scenarios", "limits"} <= set(result.table_names)
    assert {"Station", "Servers", "Mean wait (s)"} <= set(result.table(name="stations").columns)
    assert "Specimen" in result._repr_html_()


@pytest.mark.parametrize("name", ["model.toml", "fitted.toml"])
def test_a_stored_model_gives_html(name):
    model = queuecast.read_model(STORED / name)
    assert f"A model of {len(model.stations)} stations" in model._repr_html_()


@pytest.mark.parametrize("name", ["report", "whatif", "size", "run"])
def test_the_flag_for_every_station_remains(name):
    assert any("--all-stations" in each.opts for each in typer.main.get_command(app).commands[name].params)
