"""Each structure is found in a log of it, with the values that the simulator was given."""

import heapq

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from tests.discovery.logs import baseline, kinds_found, log_of, played
from tests.systems import codes, model
from tests.systems import log_of as simulated


def fitted(kind, ids=True):
    return queuecast.fit(log_of(kind, ids))


@pytest.mark.parametrize("kind", ["poisson", "bursty", "daily_profile", "heavy_tails", "priorities", "abandonment"])
@pytest.mark.parametrize("ids", [True, False])
def test_a_plain_pool_is_given_no_structure(kind, ids):
    result = baseline(kind, ids)
    assert kinds_found(result) == ["pool"]
    assert result.discoveries[0].explained == approx(1, abs=0.01)
    assert result.baseline.stations["app"].servers == played(kind).servers


@pytest.mark.parametrize(
    ("kind", "ids", "found"),
    [
        ("shared_pool", True, "shared pool"),
        ("shared_pool", False, "shared pool"),
        ("shared_pool_priorities", False, "shared pool"),
        ("separate_pools", True, "skills"),
        ("skills", True, "skills"),
        ("round_robin", True, "replicas"),
        ("round_robin_workers", False, "replicas"),
        ("least_connections", False, "replicas"),
        ("least_connections_workers", True, "replicas"),
        ("batches", False, "batches"),
        ("batches_that_fill", True, "batches"),
        ("shifts", True, "hours"),
        ("working_hours", False, "hours"),
    ],
)
def test_the_structure_found_replays_the_logged_waits(kind, ids, found):
    result = baseline(kind, ids)
    assert kinds_found(result) == [found]
    assert result.discoveries[0].explained > 0.95
    assert result.baseline.wait.mean == approx(result.measured.wait.mean, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [("round_robin", "round_robin"), ("random_replicas", "random"), ("least_connections", "least_connections")],
)
@pytest.mark.parametrize("ids", [True, False])
def test_the_dispatch_rule_is_told_with_or_without_ids(kind, rule, ids):
    station = fitted(kind, ids).stations["app"]
    assert (station.replicas, station.dispatch) == (played(kind).servers, rule)


def stated(jobs=20_000, rate=1, **keys):
    system = model(stations={"app": keys}, arrivals=[{"station": "app", "rate": rate}])
    return queuecast.fit(simulated(system, jobs=jobs)).stations["app"]


def test_contention_and_cores_are_told_apart_and_undone():
    contended = stated(servers=6, service=2, contention=0.2)
    assert (contended.contention, contended.service.mean) == (approx(0.2, abs=0.04), approx(2, rel=0.08))
    sharing = stated(servers=8, service=2, cores=3)
    assert (sharing.cores, sharing.service.mean) == (3, approx(2, rel=0.03))


def test_a_mix_that_changes_with_the_hour_is_no_slowdown():
    profiles = {"short": {"00:00": 1, "12:00": 0.2}, "long": {"00:00": 0.01, "12:00": 1}}
    system = model(
        stations={"app": {"servers": 8, "service": 20}},
        classes={"short": {}, "long": {"stations": {"app": {"service": 60}}}},
        arrivals=[{"station": "app", "class": name, "rate": 0.04, "profile": each} for name, each in profiles.items()],
    )
    result = queuecast.whatif(simulated(system, duration="4d").drop("class"))
    assert kinds_found(result) == ["pool"]


def test_speeds_come_from_the_ids():
    groups = stated(service=4, groups={"fast": {"servers": 2, "speed": 3}, "slow": {"servers": 3}}).groups.values()
    assert sorted((each.servers, each.speed) for each in groups) == [(2, approx(3, rel=0.05)), (3, 1)]


def test_a_batch_gets_its_size_its_wait_and_its_time_for_each_job():
    batch = stated(
        rate=4, servers=1, service={"mean": 0.3, "scv": 0.1}, batch={"size": 5, "wait": 1, "per_job": 0.1}
    ).batch
    assert (batch.size, batch.wait, batch.per_job) == (5, approx(1), approx(0.1, rel=0.1))


@pytest.mark.parametrize("kind", ["named_users", "unnamed_users"])
def test_users_are_counted(kind):
    users = {row[4] for row in played("named_users").visits}
    (found,) = fitted(kind).populations
    if kind == "named_users":
        assert found.size == len(users)
    else:  # The most that were ever under way is a floor.
        log = log_of(kind)
        steps = pl.concat([log.select(t="arrival", step=1), log.select(t="end", step=-1)]).sort("t", "step")
        assert 1 <= found.size / steps["step"].cum_sum().max() <= 2


def test_arrivals_at_a_steady_pace_are_not_taken_for_users():
    system = model(
        stations={"app": {"servers": 2, "service": 1.6}}, arrivals=[{"station": "app", "rate": 1, "scv": 0.1}]
    )
    assert not queuecast.fit(simulated(system, jobs=20_000)).populations


def first_come(arrival, service, servers, name="w", away=(0, 0)):
    """A log by Kiefer and Wolfowitz's recursion. The first two servers start nothing while they are `away`."""
    free, rows = np.zeros(servers), []
    for came, lasts in zip(arrival, service, strict=True):
        able = np.maximum(free, came)
        able[:2][(away[0] < able[:2]) & (able[:2] < away[1])] = away[1]
        server = np.lexsort((free, able))[0]
        free[server] = able[server] + lasts
        rows.append((1.7e9 + came, 1.7e9 + able[server], 1.7e9 + free[server], f"{name}{server}"))
    return pl.DataFrame(rows, schema=["arrival", "start", "end", "server"], orient="row")


def poisson_pool(seed, servers, jobs, **options):
    rng = np.random.default_rng(seed)
    return first_come(np.cumsum(rng.exponential(12.5 / servers, jobs)), rng.exponential(10, jobs), servers, **options)


def test_users_are_found_though_all_jobs_are_of_one_length_and_can_be_set():
    rng, users, rows = np.random.default_rng(0), 15, []
    asking, free = sorted(rng.exponential(4.4, users)), [0.0] * 3
    for think in rng.exponential(4.4, 6000):
        came = heapq.heappop(asking)
        start = max(came, heapq.heappop(free))
        heapq.heappush(free, start + 1)
        heapq.heappush(asking, start + 1 + think)
        rows.append((came, start, start + 1))
    log = pl.DataFrame(rows, schema=["arrival", "start", "end"], orient="row") + 1.7e9
    assert queuecast.fit(log).populations[0].size == approx(users, abs=2)
    assert queuecast.whatif(log, set={"users": 3}).scenarios[-1].wait.mean == 0  # A server for each.


def test_users_cannot_be_set_where_there_are_none():
    with pytest.raises(queuecast.InputError, match=r"--current app\.users=N"):
        baseline("poisson", set={"app.users": 10})


def test_a_timetable_with_jitter_is_not_taken_for_users():
    rng = np.random.default_rng(0)
    log = first_come(np.sort(np.arange(6000) + rng.uniform(0, 30, 6000)), rng.gamma(3, 0.8, 6000), 3)
    result = queuecast.whatif(log)
    assert kinds_found(result) == ["pool"]
    assert result.baseline.trust.grade in ("high", "medium")


def test_visits_that_take_no_time_are_no_server():
    log = poisson_pool(1, 4, 1500).drop("server")
    hits = log.head(500).select(**dict.fromkeys(log.columns, pl.col("arrival") + 0.5))
    today = queuecast.whatif(pl.concat([log, hits])).baseline
    assert [each.servers for each in today.stations.values()] == [4]
    assert "25% of the visits take no time" in today.trust.reason


@pytest.mark.parametrize("hot", [0, 0.05])
def test_a_hot_shard_is_told_from_even_chances_without_ids(hot):
    rng = np.random.default_rng(0)
    arrival = np.cumsum(rng.exponential(1, 12_000))
    shard = np.where(rng.random(12_000) < hot, 0, rng.integers(6, size=12_000))
    logs = (first_come(own, rng.exponential(3.6, len(own)), 1) for own in (arrival[shard == each] for each in range(6)))
    result = queuecast.whatif(pl.concat(logs).drop("server"))
    assert kinds_found(result) == ["replicas"]
    assert ("dealt evenly" in result.baseline.trust.reason) == bool(hot)


def test_pools_that_are_apart_all_along_are_told_from_servers_that_were_away():
    apart = pl.concat([poisson_pool(1, 4, 3000), poisson_pool(2, 2, 1500, name="other")])
    assert kinds_found(queuecast.whatif(apart)) == ["separate pools"]
    assert "separate pools" not in kinds_found(queuecast.whatif(poisson_pool(1, 8, 4000, away=(1000, 1900))))


def test_retries_after_a_set_backoff_are_found_job_by_job():
    retry = {"attempts": 3, "backoff": {"mean": 2, "scv": 0}, "factor": 2}
    station = stated(
        servers=4, service=2.2, timeout={"after": 3, "on": "wait", "stale": "dropped"}, retry=retry, rate=1.5
    )
    assert (station.timeout.after, station.timeout.on, station.timeout.stale) == (approx(3), "wait", "dropped")
    assert (station.retry.attempts, station.retry.share, station.retry.factor) == (3, 1, 2)
    assert station.retry.backoff.mean == approx(2)


@pytest.mark.parametrize("kind", ["deploy", "resizing"])
def test_predictions_start_from_the_last_regime_and_measurements_cover_all(kind):
    result, log = baseline(kind), log_of(kind)
    assert "regime_changed" in codes(result)
    assert result.measured.stations["app"].visits == result.input.rows_used == len(log)
    last = log.tail(len(log) // 5)
    service = (last["end"] - last["start"]).dt.total_milliseconds().mean() / 1000
    assert result.baseline.stations["app"].service.mean == approx(service, rel=0.08)
    assert result.baseline.stations["app"].servers == last["server"].n_unique()


def test_a_trend_in_service_times_is_no_regime():
    rng = np.random.default_rng(1)
    arrival = np.cumsum(rng.exponential(10, 8000))
    service = rng.exponential(np.linspace(1, 2, 8000))
    log = pl.DataFrame({"arrival": arrival, "start": arrival, "end": arrival + service}) + 1.7e9
    assert "regime" not in kinds_found(queuecast.whatif(log, current_servers={"": 50}))


def test_an_outage_is_measured_but_not_predicted():
    result = baseline("outage")
    assert "outage" in codes(result)
    assert result.baseline.wait.mean < result.measured.wait.mean / 1.5
    assert result.discoveries[-1].explained == approx(1, abs=0.02)


def test_one_stall_in_a_log_without_waits_sets_no_limit():
    rng = np.random.default_rng(2)
    arrival = np.sort(np.append(rng.uniform(0, 300_000, 3000), rng.uniform(1000, 1030, 100)))
    stalled = (arrival >= 1000) & (arrival <= 1030)
    end = np.where(stalled, rng.uniform(1033, 1034, len(arrival)), arrival + rng.uniform(0.05, 0.15, len(arrival)))
    result = queuecast.whatif(pl.DataFrame({"arrival": arrival, "start": arrival, "end": end}) + 1.7e9, load=2)
    assert "outage" in codes(result)
    assert result.scenarios[-1].response.mean == approx(0.1, rel=0.03)


def test_separate_pools_that_no_column_marks_become_classes():
    groups = {"big": {"servers": 8, "skills": "x"}, "small": {"servers": 1, "skills": "y"}}
    system = model(
        stations={"app": {"service": 1, "groups": groups}},
        classes={"x": {}, "y": {}},
        arrivals=[{"station": "app", "class": "x", "rate": 2}, {"station": "app", "class": "y", "rate": 0.5}],
    )
    result = queuecast.report(simulated(system, jobs=6000).drop("class"))
    assert kinds_found(result) == ["separate pools"]
    assert result.measured.classes.keys() == {"big", "small"}
    saturation = next(each for each in result.headroom.limits if each.kind == "saturation")
    assert saturation.load == approx(2, rel=0.1)  # The small pool is half busy.
