"""The flags, keys and fields that describe structures. Later releases change none of them."""

from pathlib import Path

import pytest
import typer
from pytest import approx

import queuecast
from queuecast._cli import app
from queuecast.pipeline.config import read_config

STORED = Path(__file__).parent / "structures"


@pytest.mark.parametrize(
    ("flag", "commands"),
    [("--set", ["report", "whatif", "size", "simulate"]), ("--current", ["report", "whatif", "size", "fit"])],
)
def test_the_flags_remain(flag, commands):
    for name in commands:
        assert any(flag in parameter.opts for parameter in typer.main.get_command(app).commands[name].params), name


def test_the_keywords_and_a_pools_fields_remain():
    stations = {"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 3}}
    model = queuecast.Model.model_validate({"stations": stations, "arrivals": [{"station": "a", "rate": 0.25}]})
    today = {"a.pool": "crew", "b.pool": "crew", "crew.servers": 2}
    scenario = queuecast.whatif(model, current=today, set={"crew.servers": 4}).scenarios[-1]
    pool, station = scenario.pools["crew"], scenario.stations["b"]
    assert (pool.servers, pool.overloaded, station.pool, station.servers) == (4, False, "crew", 4)
    assert (pool.utilization, station.utilization) == approx((0.25, 0.25), rel=0.01)
    assert (pool.shares["b"], station.pool_share) == approx((0.75, 0.75), rel=0.01)


def test_a_model_opens_whole():
    model = queuecast.read_model(STORED / "model.toml")
    web, db, cache, intake, oven = model.stations.values()
    assert (web.replica_sizes, web.dispatch, web.slowdown) == ([2, 2, 1], "least_connections", (1, 1.1))
    assert [[(call.station, call.times) for call in stage] for stage in web.calls] == [
        [("db", 1)],
        [("cache", 1), ("db", 0.5)],
    ]
    assert (web.timeout.after, web.timeout.on, web.timeout.stale) == (2, "wait", "dropped")
    assert (web.retry.attempts, web.retry.share, web.retry.backoff.mean, web.retry.factor) == (2, 0.9, 0.1, 2)
    assert (db.cores, cache.contention, cache.servers) == (2, 0.1, 3)
    assert [(each.speed, each.ids, each.skills) for each in cache.groups.values()] == [
        (2, ("c1", "c2"), ()),
        (1, (), ("gold",)),
    ]
    assert (model.pools, intake.servers, intake.hold, oven.priority) == ({"crew": ["intake", "oven"]}, 5, False, 1)
    assert (oven.batch.size, oven.batch.wait, oven.batch.per_job) == (4, 30, 1)


def test_a_config_opens_whole():
    config = read_config(STORED / "config.toml")
    crew, intake, (scenario,) = config.pools["crew"], config.stations["intake"], config.scenarios
    assert (crew.servers, crew.cost, intake.pool, intake.users, intake.think.mean) == (5, 3, "crew", 20, 5)
    assert scenario.spelled() == {"pools": {"crew": {"replicas": 5}}, "stations": {"intake": {"batch": {"size": 2}}}}
