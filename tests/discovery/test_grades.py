"""What is not modelled lowers the grade, and says what was seen. What is stated is used, and checked."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from tests.discovery.logs import baseline, kinds_found, log_of, played
from tests.systems import codes, mmc_wait, model, queue
from tests.systems import log_of as simulated


@pytest.mark.parametrize(
    ("kind", "seen"),
    [
        ("last_come_first", "overtook"),
        ("shortest_first", "shorter jobs go first"),
        ("polling_workers", "idle"),
        ("balking", "Fewer jobs come"),
        ("hurrying", "shorter when all servers are busy"),
    ],
)
def test_a_structure_that_no_detector_knows_is_not_trusted(kind, seen):
    trust = baseline(kind, speed={"app": 1.1}).scenarios[-1].trust
    assert trust.grade in ("low", "none")
    assert seen in trust.reason or "missed" in trust.reason


def test_a_log_of_survivors_declines_and_states_no_headroom():
    system = model(
        stations={"app": {"servers": 3, "service": 1, "patience": 6}}, arrivals=[{"station": "app", "rate": 4.5}]
    )
    result = queuecast.report(simulated(system, jobs=15_000).filter(outcome="served").drop("outcome"))
    assert result.baseline.trust.grade == "none"
    assert "only those who stayed" in result.baseline.trust.reason
    assert not result.headroom.limits


def test_a_wait_for_something_unlogged_is_no_pickup():
    doctors = simulated(queue(rate=1, servers=3, mean=2.5), jobs=6000)
    stay = pl.duration(milliseconds=pl.Series(np.random.default_rng(0).exponential(8000, 6000).astype(int)))
    trust = queuecast.whatif(doctors.with_columns(end=pl.col("end") + stay), current_servers={"app": 60}, load=1.1)
    assert trust.scenarios[-1].trust.grade in ("low", "none")


def test_a_short_pickup_before_long_jobs_is_kept():
    rng = np.random.default_rng(0)
    arrival, wait = np.cumsum(rng.exponential(1500, 3000)), rng.exponential(60, 3000)
    log = pl.DataFrame(
        {"arrival": arrival, "start": arrival + wait, "end": arrival + wait + rng.exponential(25_000, 3000)}
    )
    assert queuecast.whatif(log + 1.7e9).baseline.wait.mean == approx(wait.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("kind", "current"),
    [
        ("poisson", lambda servers: {"replicas": servers}),
        ("least_connections", lambda servers: {"replicas": servers, "dispatch": "round_robin"}),
        ("poisson", lambda servers: {"contention": 0.5}),
        ("round_robin", lambda servers: {"replicas": 1}),
    ],
)
def test_a_statement_that_the_log_contradicts_is_used_and_graded_low(kind, current):
    keys = current(played(kind).servers)
    assert baseline(kind, current=keys).baseline.trust.grade in ("low", "none")
    station = queuecast.fit(log_of(kind), current=keys).stations["app"]
    assert {key: getattr(station, key) for key in keys} == keys


def test_false_cores_are_challenged_in_a_short_log():
    trust = queuecast.whatif(simulated(queue(rate=3.2, servers=4), jobs=1500), current={"cores": 2}).baseline.trust
    assert "the slowdown that was stated" in trust.reason


def test_the_finding_says_that_the_log_contradicts_stated_replicas():
    (found,) = baseline("poisson", current={"replicas": played("poisson").servers}).discoveries
    assert "contradicts the replicas" in found.finding


def test_one_key_turns_the_search_off_but_not_the_checks():
    result = baseline("round_robin", config={"discovery": False})
    assert kinds_found(result) == ["pool"]
    assert result.baseline.trust.grade in ("low", "none")


@pytest.mark.parametrize("kind", ["round_robin", "skills", "shared_pool", "batches", "cores", "named_users"])
def test_the_flag_that_is_offered_overrules_the_finding(kind):
    found = next(each for each in baseline(kind).discoveries if not each.is_plain)
    settings = (word.split("=") for word in found.overruled_by.split() if word != "--current")
    current = {path: json.loads(value) if value.isdigit() else value for path, value in settings}
    assert found.kind not in kinds_found(baseline(kind, current=current))


@pytest.mark.parametrize("kind", ["least_connections", "shared_pool_priorities", "contention", "unequal_servers"])
def test_a_fitted_model_pins_the_structure(kind, tmp_path):
    queuecast.fit(log_of(kind), output=tmp_path / "model.toml")
    found, pinned = (
        baseline(kind, speed={"app": 1.1}, config=each) for each in ({}, {"structure": str(tmp_path / "model.toml")})
    )
    assert pinned.scenarios[-1].wait.mean == approx(found.scenarios[-1].wait.mean, rel=0.01)
    assert all(each.stated for each in pinned.discoveries)


def test_different_servers_keep_the_stations_of_an_inferred_pool_apart():
    one, other = log_of("shared_pool")["station"].unique().sort()
    together = baseline("shared_pool", servers={one: 7, other: 7})
    assert [each.servers for each in together.scenarios[-1].pools.values()] == [7]
    apart = baseline("shared_pool", servers={one: 7, other: 8})
    assert "kept_apart" in codes(apart)
    assert [apart.scenarios[-1].stations[name].servers for name in (one, other)] == [7, 8]


def test_another_seed_moves_grown_load_far_less_than_its_range_and_more_load_never_gives_less_waiting():
    log = simulated(queue(rate=0.6, servers=4, mean=4, batch=[1, 2, 6]), jobs=2500)
    answers = [queuecast.whatif(log, load=1.1, seed=seed) for seed in range(4)]
    waits = [each.scenarios[-1].wait.mean for each in answers]
    low, high = answers[0].scenarios[-1].wait.ranges["mean"]
    assert max(waits) - min(waits) < (high - low) / 4
    assert min(waits) > answers[0].baseline.wait.mean


def test_a_range_holds_erlangs_answer():
    wait = queuecast.whatif(simulated(queue(rate=2, servers=4), jobs=30_000), load=1.5).scenarios[-1].wait
    low, high = wait.ranges["mean"]
    assert low < mmc_wait(4, 3) < high < 2 * low


def test_inspect_and_the_report_say_what_was_found(tmp_path):
    log_of("round_robin").write_csv(path := tmp_path / "log.csv")
    (found,) = queuecast.inspect(path).discoveries
    assert "dealt in turn" in found.finding
    assert "one pool" in found.second
    queuecast.report(path, output=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert found.finding in page
    assert "Predicted against logged waits" in page
