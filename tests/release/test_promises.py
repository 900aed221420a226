"""What release 1.0 offered and stored. Later releases add files beside these, and change none of them."""

import gzip
import inspect
import json
import shutil
import tomllib
import typing
from pathlib import Path

import pytest
import typer
from pytest import approx

import queuecast
from queuecast._cli import app
from queuecast.pipeline.config import read_config

HERE = Path(__file__).parent
STORED = HERE / "format_1"
INTERFACE = json.loads((HERE / "interface_1.0.json").read_text(encoding="utf-8"))


def is_within(old, new):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_the_public_names_remain():
    assert set(INTERFACE["names"]) <= set(queuecast.__all__)
    assert all(getattr(queuecast, name).__name__ == name for name in queuecast.__all__)


@pytest.mark.parametrize(("name", "flags"), INTERFACE["commands"].items())
def test_the_flags_remain(name, flags):
    command = typer.main.get_command(app).commands[name]
    assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}


@pytest.mark.parametrize(("name", "arguments"), INTERFACE["functions"].items())
def test_the_arguments_remain(name, arguments):
    parameters = inspect.signature(getattr(queuecast, name)).parameters
    keywords = set(parameters)
    for parameter in parameters.values():
        if parameter.kind == parameter.VAR_KEYWORD:
            keywords |= set(typing.get_args(parameter.annotation)[0].__annotations__)
    assert list(parameters)[: len(arguments["positional"])] == arguments["positional"]
    assert set(arguments["keywords"]) <= keywords


def test_a_written_model_opens_whole():
    model = queuecast.read_model(STORED / "model.toml")
    web, db, mail = model.stations.values()
    assert (web.servers, web.service.mean, web.patience.mean, web.wrap_up.mean) == (3, 40, 600, 3)
    assert (db.schedule, db.waiting_room, db.transit, mail.servers) == ({"08:00": 2, "20:00": 1}, 50, 1, None)
    assert [step.station for step in model.classes["export"].route] == ["web", "db", "mail"]
    assert [each.rate * 3600 for each in model.arrivals] == approx([120, 20, 6])


def test_a_fitted_model_opens_whole():
    stored = tomllib.loads((STORED / "fitted.toml").read_text(encoding="utf-8"))
    model = queuecast.read_model(STORED / "fitted.toml")
    stored["stations"] = {
        name: keys | ({"servers": None} if keys.get("servers") == "infinite" else {})
        for name, keys in stored["stations"].items()
    }
    assert is_within(stored, model.model_dump(mode="json", by_alias=True))


def test_a_config_opens_whole():
    config = read_config(STORED / "config.toml")
    assert [each.text for each in config.objectives] == ["web p95 wait < 10min", "abandonment < 20%"]
    assert config.scenarios[0].spelled() == {"load": 1.2, "servers": {"web": "+1"}, "speed": {"db": 1.5}}
    assert (config.stations["web"].cost, config.sizing.spare, config.store.window) == (10, 1, 7 * 86400)
    assert config.forecast.growth == approx(0.05)


def test_a_result_opens_whole_and_renders(tmp_path):
    (path := tmp_path / "result.json").write_bytes(gzip.decompress((STORED / "result.json.gz").read_bytes()))
    queuecast.report(path, output=tmp_path / "again")
    assert is_within(json.loads(path.read_bytes()), json.loads((tmp_path / "again/result.json").read_bytes()))
    assert "Specimen" in (tmp_path / "again/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("log_remains", [True, False])
def test_a_store_opens_whole_and_counts_nothing_twice(tmp_path, log_remains):
    site = shutil.copytree(STORED, tmp_path / "site")
    (site / "logs").mkdir()
    lines = gzip.decompress((site / "first.csv.gz").read_bytes())
    (site / "logs/first.csv").write_bytes(lines if log_remains else lines.splitlines(keepends=True)[0])
    stored = json.loads(gzip.decompress((site / "result.json.gz").read_bytes()))
    result = queuecast.run(site / "config.toml").result
    assert result.input.rows_read == result.input.rows_used == stored["input"]["rows_used"]
    assert result.measured.response.mean == approx(stored["measured"]["response"]["mean"])
