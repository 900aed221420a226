"""Objectives, costs and sizing for clusters and autoscalers. The truth is that of tests/simulation/fleets.py."""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.model.objective import Objective
from queuecast.reports.text.advice import recommendation
from tests.simulation.fleets import as_table, autoscaled, batch_jobs, daily_jobs, scheduled

CONFIGS = Path(__file__).parents[2] / "configs"
BATCH = batch_jobs(1200, 32, 0.75, seed=3)
DAILY = daily_jobs(1500, 1 / 40, 100, seed=4)
SCALING = {"min": 1, "max": 12, "period": 60, "startup": 120, "idle": 300}


@cache
def cluster_log():
    return as_table(scheduled(BATCH, 32, "easy"), "processors", "requested")


def slowdown(jobs):
    return np.mean([max(1, (job.end - job.arrival) / max(job.run, 10)) for job in jobs])


def waits(jobs):
    return np.array([job.start - job.arrival for job in jobs])


def test_objectives_on_width_length_and_slowdown():
    asked = [
        "mean bounded slowdown < 5",
        "p95 wait of jobs over 8 wide < 1h",
        "a mean wait of jobs up to 10 min long < 1h",
    ]
    result = queuecast.whatif(cluster_log(), objectives=asked, servers={"a": 40})
    for checks, servers in ((result.objectives, 32), (result.scenarios[1].objectives, 40)):
        jobs = scheduled(BATCH, servers, "easy")
        wide, short = waits([job for job in jobs if job.width > 8]), waits([job for job in jobs if job.run <= 600])
        expected = [slowdown(jobs), np.quantile(wide, 0.95), short.mean()]
        assert [each.value for each in checks] == approx(expected, rel=0.003)


@pytest.mark.parametrize(("jobs", "remedy"), [("over 10 wide", "power of 2"), ("up to 2h long", "Use 1min")])
def test_an_objective_between_the_bands_is_refused(jobs, remedy):
    with pytest.raises(ValueError, match=remedy):
        Objective.model_validate(f"p95 wait of jobs {jobs} < 1h")


def test_sizing_finds_where_the_slowdown_objective_is_first_met():
    count = queuecast.size(cluster_log(), objectives="mean slowdown < 4").sizing.servers["a"]
    assert slowdown(scheduled(BATCH, count, "easy")) < 4 <= slowdown(scheduled(BATCH, count - 1, "easy"))


def test_sizing_leaves_room_for_the_widest_job():
    light = as_table(scheduled(batch_jobs(300, 32, 0.05, seed=1), 32, "easy"), "processors", "requested")
    assert queuecast.size(light, objectives="mean wait < 30d").sizing.servers == {"a": 32}


def test_a_job_wider_than_the_pool_is_named_and_kept():
    changed = queuecast.whatif(cluster_log(), servers={"a": 30}).scenarios[1]
    first = next(number for number, job in enumerate(BATCH) if job.width == 32)
    assert f"{sum(job.width > 30 for job in BATCH)} jobs at a" in changed.notes[0].message
    assert f"job j{first} (32)" in changed.notes[0].message
    assert (changed.rejected_share, changed.abandoned_share, changed.trust.grade) == (0, 0, "low")


def test_an_unexplained_cluster_still_gets_the_direction_of_a_change():
    """A limit that no log shows holds every third job back for two hours."""
    held = pl.duration(hours=2 * (pl.int_range(pl.len()) % 3 == 0))
    result = queuecast.whatif(cluster_log().with_columns(pl.col("arrival") - held), servers={"a": 48})
    assert result.scenarios[1].trust.grade in ("low", "none")
    assert "falls under every scheduler tried" in result.scenarios[1].notes[0].message


def test_an_hourly_cost_is_for_the_servers_that_are_there():
    """Shifts of 2 and 4 servers for 12 hours each make 72 server-hours a day."""
    shifts = {"service": 1, "schedule": {"00:00": 2, "12:00": 4}}
    model = queuecast.Model.model_validate({"stations": {"a": shifts}, "arrivals": [{"station": "a", "rate": 1}]})
    config = {"costs": {"period": "day"}, "stations": {"a": {"hourly_cost": 0.5, "cost": 1}}}
    assert queuecast.whatif(model, config=config).baseline.cost == approx(72 * 0.5 + 4)


def test_sizing_an_autoscaler_is_as_cheap_as_brute_force_and_is_drawn(tmp_path):
    def outcome(keys):
        jobs, servers = autoscaled(DAILY, SCALING | keys)
        return waits(jobs).mean() < 3, servers * 24 * 0.5

    config = {"costs": {"currency": "<€>", "period": "day"}, "stations": {"a": {"hourly_cost": 0.5}}}
    log, stated = as_table(autoscaled(DAILY, SCALING)[0], "server"), {"a.autoscale": SCALING}
    result = queuecast.report(log, config=config, current=stated, objectives="mean wait < 3s", output=tmp_path)
    met, cost = outcome(result.sizing.autoscale["a"])
    assert met
    assert (result.sizing.cost, result.sizing.current_cost) == approx((cost, outcome({})[1]), rel=0.01)
    grid = itertools.product((1, 4), (0, 1, 2), (60, 1800))
    others = [outcome({"min": least, "reserve": reserve, "idle": idle}) for least, reserve, idle in grid]
    assert cost <= 1.01 * min(cost for met, cost in others if met)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Mean wait against cost" in page
    assert "&lt;€&gt; a day" in page
    assert result.trade_offs[0].settings[0].cost == approx(result.sizing.current_cost)


def test_a_fixed_fleet_below_an_autoscalers_most_is_not_called_fewer_servers():
    log, stated = as_table(autoscaled(DAILY, SCALING)[0], "server"), {"a.autoscale": SCALING, "a.hourly_cost": 1}
    result = queuecast.size(log, current=stated, set={"a.autoscale": "none"}, objectives="mean wait < 3s")
    count = result.sizing.servers["a"]
    assert count < SCALING["max"]
    assert result.sizing.cost / result.sizing.current_cost == approx(count / autoscaled(DAILY, SCALING)[1], rel=0.01)
    assert f"Take a to {count} servers. That is a fixed fleet, in place of" in " ".join(recommendation(result))


def test_one_setting_for_an_autoscaler_that_the_log_does_not_show_is_told_with_those_assumed():
    whole = {"min": 2, "startup": 60}
    scenarios = [{"stations": {"a": {"autoscale": keys}}} for keys in ({"reserve": 2}, whole)]
    result = queuecast.whatif(as_table(scheduled(DAILY, 6, "fcfs")), config={"scenarios": scenarios})
    assert [[note.code for note in each.notes] for each in result.scenarios[1:]] == [["new_autoscaler"], []]
    assert "adds one of 1 to 6 servers" in result.scenarios[1].notes[0].message


def test_an_autoscaler_is_overloaded_beyond_its_most():
    """Each server takes 10 s to start, for one job of 10 s, so 10 of them do half a job a second."""
    scaling = {"max": 10, "min": 0, "period": 0, "startup": 10, "single_use": True}
    tables = {"stations": {"a": {"service": 10, "autoscale": scaling}}, "arrivals": [{"station": "a", "rate": 0.6}]}
    found = queuecast.whatif(queuecast.Model.model_validate(tables)).baseline.stations["a"]
    assert (found.overloaded, found.wait.mean, found.servers_needed) == (True, None, 13)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a.autoscale": {"min": 9}}, "above the most of 4"),
        ({"a.autoscale": {"target": 0.5, "single_use": True}}, "Remove autoscale.target or single_use"),
        ({"a.autoscale.max": 8, "a.replicas": 2}, "replicas cannot apply"),
        ({"a.widths": {"2": 1}}, "need a scheduler"),
        ({"a.scheduler": "easy", "a.cores": 2}, "cores cannot apply"),
        ({"a.units": "gpus"}, "Give it with --current"),
    ],
)
def test_keys_that_cannot_hold_together(keys, message):
    tables = {"stations": {"a": {"service": 1, "servers": 4}}, "arrivals": [{"station": "a", "rate": 1}]}
    with pytest.raises(queuecast.InputError, match=message):
        queuecast.whatif(queuecast.Model.model_validate(tables), set=keys)


def test_the_example_configs_answer_and_their_models_are_read_back(tmp_path):
    logs = {"batch-cluster": cluster_log(), "autoscaled-workers": as_table(autoscaled(DAILY, SCALING)[0], "server")}
    for (name, log), station in zip(logs.items(), ("batch", "ci"), strict=True):
        options = {"config": CONFIGS / f"{name}.toml"}
        log = log.with_columns(station=pl.lit(station))
        assert all(each.cost > 0 for each in queuecast.whatif(log, **options).scenarios)
        fitted = queuecast.fit(log, output=tmp_path / "model.toml", **options).stations[station]
        saved = queuecast.read_model(tmp_path / "model.toml").stations[station]
        assert (saved.autoscale, saved.scheduler, saved.widths) == (fitted.autoscale, fitted.scheduler, fitted.widths)
        assert saved.autoscale or queuecast.read_model(tmp_path / "model.toml").fidelity["simulate"] > 0
