"""Logs that change late or in part, and methods asked for by name. The jobs are run by a plain recursion here."""

import heapq

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from tests.discovery.logs import baseline, kinds_found

EPOCH = 1_772_400_000.0


def pool(count, servers=4, longer_from=None, more_from=None, seed=0, start=0.0):
    """First come, first served, 80% busy. Service may grow by half, or two servers may come, from some job on."""
    random = np.random.default_rng(seed)
    arrival = EPOCH + start + np.cumsum(random.exponential(10 / 0.8 / servers, count))
    service = random.gamma(4, 2.5, count) / np.where(np.arange(count) < (longer_from or 0), 1.5, 1)
    free, rows = [(0.0, server) for server in range(servers)], []
    for job in range(count):
        if job == more_from:
            free = sorted([*free, (arrival[job], servers), (arrival[job], servers + 1)])
        since, server = heapq.heappop(free)
        began = max(since, arrival[job])
        heapq.heappush(free, (began + service[job], server))
        rows.append(("app", f"w{server}", arrival[job], began, began + service[job]))
    return pl.DataFrame(rows, ["station", "server", "arrival", "start", "end"], orient="row")


def test_stamps_that_overlap_by_the_rounding_of_floats_add_no_server():
    log = pool(4000)
    log = log.with_columns(pl.col("end") + np.random.default_rng(1).uniform(0, 3e-7, log.height))
    station = queuecast.whatif(log).baseline.stations["app"]
    assert (station.servers, station.wait.mean) == approx((4, (log["start"] - log["arrival"]).mean()), rel=0.01)


def test_a_deploy_that_is_too_recent_for_a_regime_lowers_the_grade():
    trust = queuecast.whatif(pool(5000, longer_from=4750), load=0.9).scenarios[-1].trust
    assert trust.grade == "low"
    assert "times as long as those before" in trust.reason


def test_a_regime_that_cannot_be_used_lowers_the_grade():
    log = pool(4000, longer_from=2000)
    trust = queuecast.whatif(pl.concat([log.head(1).with_columns(station=pl.lit("cron")), log])).baseline.trust
    assert trust.grade == "low"
    assert "cron has no visit" in trust.reason


def test_todays_servers_may_be_stated_for_a_log_that_was_resized():
    result = queuecast.whatif(pool(4000, more_from=2000), current_servers={"app": 6})
    assert "regime" in kinds_found(result)
    assert result.baseline.stations["app"].servers == 6


def test_a_skill_that_the_quiet_windows_lack_is_held_out_too():
    late = pool(400, servers=2, seed=2, start=6500).with_columns(server="b" + pl.col("server"))
    parts = (each.with_columns(pl.lit(name).alias("class")) for each, name in ((pool(3000), "en"), (late, "fr")))
    result = queuecast.whatif(pl.concat(parts), load=1.05)
    assert result.baseline.wait.mean == approx(result.measured.wait.mean, rel=0.02)


def test_an_id_that_every_row_of_one_station_has_is_no_jobs():
    log = pool(100).with_columns(job_id=pl.lit("build"), request_id=pl.int_range(pl.len()))
    assert queuecast.whatif(log).measured.response.mean == approx((log["end"] - log["arrival"]).mean())


def test_a_formula_asked_for_by_name_answers_for_a_plain_pool_and_says_what_it_leaves_out():
    answer = baseline("least_connections", method="qna").baseline
    assert (answer.method, answer.trust.grade) in {("qna", "low"), ("qna", "none")}
    assert answer.wait.mean > 0


@pytest.mark.parametrize(("calls", "response"), [(["b", "c"], 6), ([["b", "c"]], 4)])
def test_a_formula_asked_for_by_name_takes_a_fitted_models_calls_as_visits(calls, response):
    """Nobody queues, so the response is the sum of the service times on the critical path."""
    stations = {name: {"servers": "infinite", "service": mean} for name, mean in zip("abc", (1, 2, 3), strict=True)}
    stations["a"]["calls"] = calls
    tables = {"stations": stations, "arrivals": [{"station": "a", "rate": 1}], "fidelity": {"simulate": 0.01}}
    answer = queuecast.whatif(queuecast.Model.model_validate(tables), method="qna").baseline
    assert answer.response.mean == approx(response)
    assert [each.arrival_rate for each in answer.stations.values()] == approx([1, 1, 1])
    assert 'leaves out that "a" calls' in answer.trust.reason
