"""Logs made by the independent scheduler and autoscaler of tests/simulation/fleets.py, with nothing stated."""

from dataclasses import replace

import polars as pl
import pytest

import queuecast
from tests.simulation.fleets import as_table, autoscaled, batch_jobs, daily_jobs, mean_wait, scheduled

BATCH = batch_jobs(1200, 32, 0.75, seed=3)
DAILY = daily_jobs(2500, 1 / 40, 100, seed=4)
SCALING = {"min": 2, "max": 7, "period": 30, "offset": 11, "startup": 100, "idle": 420}


def cluster_log(rule="easy", **options):
    return as_table(scheduled(BATCH, 32, rule, **options), "processors", "requested", "priority")


@pytest.mark.parametrize(("rule", "ranked"), [("fcfs", False), ("first_fit", False), ("easy", False), ("easy", True)])
def test_the_scheduler_is_the_one_that_explains_the_waits(rule, ranked):
    result = queuecast.whatif(cluster_log(rule, ranked=ranked), servers={"a": 40})
    (found,) = result.discoveries
    assert (found.kind, found.explained) == ("scheduler", pytest.approx(1, abs=0.005))
    assert result.scenarios[1].wait.mean == pytest.approx(
        mean_wait(scheduled(BATCH, 40, rule, ranked=ranked)), rel=1e-3
    )


def test_gpus_are_found_to_be_what_is_scarce():
    log = cluster_log().with_columns(gpus="processors", processors=pl.int_range(pl.len()) % 7 + 1)
    result = queuecast.whatif(log, columns={"gpus": "gpus"}, servers={"a": 40})
    assert "32 GPUs under EASY" in result.discoveries[0].finding
    assert result.scenarios[1].wait.mean == pytest.approx(mean_wait(scheduled(BATCH, 40, "easy")), rel=1e-3)


def test_exact_time_requests():
    exact = scheduled([replace(job, requested=job.run) for job in BATCH], 32, "easy")
    result = queuecast.whatif(cluster_log(), set={"a.time_requests": "exact"})
    assert result.scenarios[1].wait.mean == pytest.approx(mean_wait(exact), rel=1e-3)


def test_a_stated_scheduler_that_the_log_contradicts_is_used_and_doubted():
    result = queuecast.whatif(cluster_log("easy"), current={"a.scheduler": "first_fit"})
    assert result.baseline.wait.mean == pytest.approx(mean_wait(scheduled(BATCH, 32, "first_fit")), rel=1e-3)
    assert result.baseline.trust.grade in ("low", "none")


@pytest.mark.parametrize(
    ("settings", "change"),
    [
        (SCALING, {"max": 12}),
        (SCALING | {"pick": "longest_idle", "max": 30, "idle": 120}, {"startup": 30}),
        ({"min": 0, "max": 30, "period": 30, "startup": 45, "single_use": True}, {"reserve": 2}),
        ({"min": 1, "max": 30, "target": 0.7, "startup": 60}, {"target": 0.5}),
    ],
    ids=["at its most", "longest idle first", "single use", "by utilisation"],
)
def test_an_autoscaler_is_found_and_can_be_changed(settings, change):
    log = as_table(autoscaled(DAILY, settings)[0], "server")
    result = queuecast.whatif(log, set={f"a.autoscale.{key}": value for key, value in change.items()})
    jobs, mean_servers = autoscaled(DAILY, settings | change)
    changed = result.scenarios[1].stations["a"]
    assert result.discoveries[0].kind == "autoscaling"
    assert changed.wait.mean == pytest.approx(mean_wait(jobs), rel=0.15)
    assert changed.mean_servers == pytest.approx(mean_servers, rel=0.05)


def test_an_autoscaler_is_found_without_ids_and_stated_parts_stand():
    log = as_table(autoscaled(DAILY, SCALING)[0])
    assert "take 100 s to start and go after 7 min idle" in queuecast.whatif(log).discoveries[0].finding
    assert "go after 5 min idle" in queuecast.whatif(log, current={"a.autoscale.idle": "5min"}).discoveries[0].finding


def test_shifts_under_new_names_are_no_autoscaler():
    """Three servers by night and six by day, each of which has a new name every day."""
    shifts = {"00:00": 3, "02:00": 6, "11:00": 3}
    model = {"stations": {"a": {"service": 100, "schedule": shifts}}, "arrivals": [{"station": "a", "rate": 1 / 38}]}
    log = queuecast.simulate(queuecast.Model.model_validate(model), jobs=12_000).collect().sort("start")
    free, names = {}, []
    for start, end in log.select("start", "end").iter_rows():
        names.append(next(name for n in range(7) if free.get(name := f"{start.day}-{n}", start) <= start))
        free[names[-1]] = end
    assert [each.kind for each in queuecast.whatif(log.with_columns(server=pl.Series(names))).discoveries] == ["hours"]
