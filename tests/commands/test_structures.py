"""Structures from end to end: the shipped examples, the flags, and simulated logs read back."""

import json
import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.model.file import model_text
from queuecast.pipeline.simulation.synthetic.simulate import analyze
from tests.simulation.structures import STRUCTURES, model_of
from tests.systems import model, seconds

CONFIGS = Path(__file__).parents[2] / "configs"
# The other examples suggest a change that shortens the response.
WORSENS = {"batches", "retries", "users"}


@pytest.mark.parametrize("path", sorted((CONFIGS / "structures").glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_runs_with_the_change_that_it_suggests(command, path):
    (line,) = re.findall(r"^#   queuecast whatif \S+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    responses = []
    for flags in ([], shlex.split(line)):
        done = command("simulate", path, "-o", "log.parquet", "--jobs", 20_000, *flags)
        assert done.code == 0, done.err
        jobs = pl.read_parquet("log.parquet").group_by("job").agg(took=pl.max("end") - pl.min("arrival"))
        responses.append(jobs["took"].mean())
    assert (responses[1] < responses[0]) == (path.stem not in WORSENS)
    assert not analyze(queuecast.read_model(path), visits=20_000).overloaded


def test_the_example_of_facts_runs_on_a_log_of_that_system():
    stations = {
        "app": {"servers": 6, "replicas": 3, "cores": 3, "service": 0.2, "routes": {"thumbnails": 0.2, "email": 0.3}},
        "thumbnails": {"pool": "workers", "service": 1.2},
        "email": {"pool": "workers", "service": 0.2},
    }
    system = model(stations=stations, pools={"workers": {"servers": 4}}, arrivals=[{"station": "app", "rate": 10}])
    log = queuecast.simulate(system, jobs=8000).collect()
    result = queuecast.whatif(log, config=CONFIGS / "stated-structure.toml")
    today, balanced, staffed = result.scenarios
    assert today.wait.mean == approx(result.measured.wait.mean, rel=0.01)
    assert balanced.stations["app"].wait.mean < today.stations["app"].wait.mean / 2
    assert (staffed.pools["workers"].servers, staffed.pools["workers"].utilization) == approx((5, 0.6), rel=0.05)


def facts_of(name):
    """The structure, without the service times and routes that a log shows."""
    tables, stations = STRUCTURES[name], {}
    for station, keys in tables["stations"].items():
        stations[station] = {} if keys.keys() & {"pool", "groups"} else {"servers": 1}
        stations[station] |= {key: keys[key] for key in keys.keys() - {"service", "routes"}}
    for users in tables.get("populations", ()):
        stations[users["station"]]["users"] = users["size"]
    return {"stations": stations, "pools": tables.get("pools", {})}


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_simulated_log_is_read_back_and_replayed_as_it_was(tmp_path, name):
    queuecast.simulate(model_of(name), jobs=3000, output=(log := tmp_path / "log.csv"))
    facts = facts_of(name)
    result = queuecast.whatif(log, config=facts, method="replay")
    assert result.input.rows_used == result.input.rows_read
    # Where choices, think times or the work of lost jobs are drawn anew, only the means can agree.
    drawn = any(word in str(STRUCTURES[name]) for word in ("random", "populations", "dropped"))
    assert result.baseline.response.mean == approx(result.measured.response.mean, rel=0.2 if drawn else 0.01)


@pytest.mark.parametrize(
    "name",
    ["shared pool", "unequal servers", "cores", "greedy batches", "stale retries", "contended replicas that call"],
)
def test_fit_finds_the_work_behind_a_stated_structure_and_saves_it(tmp_path, name):
    true, path = model_of(name), tmp_path / "model.toml"
    fitted = queuecast.fit(queuecast.simulate(true, jobs=12_000).collect(), config=facts_of(name), output=path)
    assert model_text(queuecast.read_model(path)) == model_text(fitted)
    assert sum(each.rate for each in fitted.arrivals) == approx(true.arrivals[0].rate, rel=0.04)
    for station, keys in true.stations.items():
        assert fitted.stations[station].service.mean == approx(keys.service.mean, rel=0.04)
    found, expected = (analyze(each, visits=100_000).response.mean for each in (fitted, true))
    assert found == approx(expected, rel=0.5 if "retries" in name else 0.2)  # Retries magnify the sample's noise.


def test_current_states_and_set_changes_a_log_on_the_command_line(command):
    queuecast.simulate(model_of("round robin"), jobs=5000, output="log.csv")
    today = ["--current", "a.servers=6", "--current", "a.replicas=3", "--current", "dispatch=round_robin"]
    done = command("whatif", "log.csv", *today, "--set", "a.replicas=1", "--json")
    result = json.loads(done.out)
    baseline, pooled = (each["wait"]["mean"] for each in result["scenarios"])
    assert baseline == approx(result["measured"]["wait"]["mean"], rel=1e-3)
    same_jobs = queuecast.simulate(model_of("round robin"), jobs=5000, set={"a.replicas": 1}).collect()
    assert pooled == approx(seconds(same_jobs, "arrival", "start").mean(), rel=1e-3)
    assert result["scenarios"][1]["change"] == {"stations": {"a": {"replicas": 1}}}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("app.replicas", "give a name, a key and a value"),
        ("app.slowdown=[1, 1.1", "not valid TOML"),
        ("app.servers=+2", "Only --servers takes a step"),
        ("app.dispatch=fastest", "least_connections"),
    ],
)
def test_a_bad_setting_is_bad_input(command, setting, message):
    done = command("whatif", CONFIGS / "structures/replicas.toml", "--set", setting)
    assert (done.code, done.out) == (2, "")
    assert message in " ".join(done.err.split())
