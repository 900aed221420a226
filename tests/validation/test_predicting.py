import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.analyzers.time_varying.backlog import carry_backlog
from tests.systems import codes, log_of, mmc_wait, mmc_wait_percentile, model, queue, seconds


def backtest(result, kind, method):
    return next(each for each in result.backtests if (each.kind, each.method) == (kind, method))


def test_more_load_on_a_poisson_log_of_a_million_jobs_follows_erlang_c():
    grown = queuecast.whatif(log_of(queue(rate=2, servers=4), jobs=1_000_000), load=1.5).scenarios[1]
    app = grown.stations["app"]
    assert (grown.method, grown.trust.beyond_log, app.utilization) == ("replay", True, approx(0.75, rel=0.01))
    assert app.wait.mean == approx(mmc_wait(4, 3), rel=0.05)
    low, high = app.wait.ranges["mean"]
    assert low < mmc_wait(4, 3) < high < 1.4 * low


def test_a_formula_that_misses_the_bursts_is_shown_up_and_recommends_nothing():
    bursty = queue(rate=2, servers=4, mmpp={"rates": [1, 5], "switch_rates": [0.005, 0.015]})
    log = log_of(bursty, jobs=60_000)
    result = queuecast.whatif(log)
    assert (result.baseline.method, backtest(result, "fidelity", "replay").passed) == ("replay", True)
    assert backtest(result, "fidelity", "qna").error > 0.5
    assert "method_far_off" in codes(result)
    forced = queuecast.size(log, method="qna", objectives="p95 wait < 5s")
    assert (codes(forced)[0], forced.answer, forced.sizing.feasible) == ("no_method_fits", None, False)


def test_the_holdout_catches_a_system_that_slows_when_busy_which_fidelity_cannot():
    def day(busy_service):
        system = model(
            stations={"app": {"servers": 4, "service": 10}},
            classes={"night": {}, "day": {"stations": {"app": {"service": busy_service}}}},
            arrivals=[
                {"station": "app", "class": "night", "rate": 0.1 * 16 / 24, "profile": {"08:00": 0, "16:00": 1}},
                {"station": "app", "class": "day", "rate": 0.2 * 8 / 24, "profile": {"08:00": 1, "16:00": 0}},
            ],
        )
        return queuecast.whatif(log_of(system, duration="4d").drop("class"), load=1.05)

    steady, slowing = day(10), day(16)
    assert [backtest(each, "fidelity", "replay").passed for each in (steady, slowing)] == [True, True]
    assert [backtest(each, "holdout", "replay").passed for each in (steady, slowing)] == [True, False]
    assert "busy windows" in slowing.scenarios[1].trust.reason


def test_backlog_through_an_overload_is_the_fluid_triangle():
    # Work comes at 1.5 for an hour and then at 0.5, to one server: the queue rises to 1800 s and falls again.
    waits = carry_backlog(np.array([1.5, 0.5, 0.5]), np.ones(3), np.full(3, 1e-3), np.full(3, 3600.0), cyclic=True)
    assert waits == approx([900, 900, 0], abs=3)


def test_a_quiet_night_does_not_hide_a_peak_from_the_analyzers():
    peaked = queue(rate=0.2, servers=4, mean=10, profile={"00:00": 1, "12:00": 3.4, "15:00": 1})
    simulated = seconds(log_of(peaked, duration="60d"), "arrival", "start")
    predicted = queuecast.whatif(peaked, method="qna").baseline.stations["app"]
    assert (predicted.utilization, predicted.overloaded) == (approx(0.5), False)
    assert predicted.peak_utilization == approx(0.5 * 3.4 / 1.3)
    assert (predicted.wait.mean, predicted.wait.p95) == approx(
        (simulated.mean(), np.quantile(simulated, 0.95)), rel=0.1
    )


def test_slow_shifts_mix_their_steady_states():
    system = model(
        stations={"app": {"service": 1, "schedule": {"00:00": 4, "12:00": 5}}}, arrivals=[{"station": "app", "rate": 3}]
    )
    result = queuecast.whatif(system, method="qna", objectives=["app p95 wait < 2s", "app p95 wait < 2s in every hour"])
    assert result.baseline.wait.mean == approx((mmc_wait(4, 3) + mmc_wait(5, 3)) / 2, rel=0.01)
    assert [check.met for check in result.objectives] == [True, False]
    assert result.objectives[1].value == approx(mmc_wait_percentile(4, 3, 0.95), rel=0.02)


@pytest.mark.parametrize("method", ["replay", "qna", "rqna", "simulate"])
def test_an_overloaded_station_is_named_and_the_others_still_answer(method):
    system = model(
        stations={"a": {"servers": 4, "service": 1, "routes": {"b": 1}}, "b": {"servers": 2, "service": 1.6}},
        arrivals=[{"station": "a", "rate": 1}],
    )
    stated = {"a": 4, "b": 2}
    result = queuecast.whatif(log_of(system, jobs=30_000), load=2.2, method=method, current_servers=stated)
    grown = result.scenarios[1]
    b = grown.stations["b"]
    assert (grown.overloaded, grown.response.mean) == (True, None)
    assert (b.overloaded, b.wait.mean, b.servers_needed, b.utilization) == (True, None, 4, approx(1.76, rel=0.03))
    assert grown.stations["a"].wait.mean == approx(mmc_wait(4, 2.2), rel=0.2)
    assert any("b is overloaded" in each.message and "4 servers" in each.message for each in result.warnings)


def test_a_cache_takes_load_off_the_database():
    system = model(
        stations={"web": {"servers": 3, "service": 1, "routes": {"db": 0.8}}, "db": {"service": 1}},
        arrivals=[{"station": "web", "rate": 1}],
    )
    scenario = {"stations": {"web": {"routes": {"db": 0.4}}}}
    for source in (system, log_of(system, jobs=60_000)):
        cached = queuecast.whatif(source, config={"scenarios": [scenario]}).scenarios[1]
        assert cached.stations["db"].wait.mean == approx(mmc_wait(1, 0.4), rel=0.08)


def test_parallel_calls_are_recomposed_and_never_added():
    # A root of 110 ms makes two calls of 100 ms side by side, so it takes 10 ms itself.
    starts = np.cumsum(np.random.default_rng(0).exponential(10, 300))
    spans = [
        (f"t{n}", span, parent, service, time + begin, time + end)
        for n, time in enumerate(starts.tolist())
        for span, parent, service, begin, end in [
            ("r", None, "front", 0, 0.11),
            ("a", "r", "left", 0.005, 0.105),
            ("b", "r", "right", 0.005, 0.105),
        ]
    ]
    table = pl.DataFrame(spans, ["trace_id", "span_id", "parent_id", "service", "start_time", "end_time"], orient="row")
    result = queuecast.whatif(table, speed={"left": [2], "right": [1, 2]})
    assert result.measured.response.mean == approx(0.11)
    assert [each.response.mean for each in result.scenarios] == approx([0.11, 0.11, 0.06], rel=0.03)


def test_a_fitted_model_remembers_how_well_it_fits(tmp_path):
    queuecast.fit(log_of(queue(rate=3, servers=4), jobs=100_000), output=tmp_path / "model.toml")
    more = queuecast.whatif(tmp_path / "model.toml", servers={"app": 5}).scenarios[1]
    assert more.wait.mean == approx(mmc_wait(5, 3), rel=0.12)
    assert "the log behind this model" in more.trust.reason


def test_auto_is_exact_where_it_can_be_and_says_when_a_closed_model_is_not_product_form():
    jackson = queuecast.whatif(queue(rate=3, servers=4)).baseline
    assert (jackson.exact, jackson.trust.grade, jackson.wait.mean) == (True, "high", approx(mmc_wait(4, 3)))

    def users(scv):
        stations = {"app": {"service": {"mean": 1, "scv": scv}}}
        return queuecast.whatif(model(stations=stations, populations=[{"station": "app", "size": 2, "think": 1}]))

    # The machine-repair model: with 0, 1 and 2 at the station in proportion 1 : 2 : 2, it is busy 4/5 of the time.
    assert (users(1).baseline.exact, users(1).baseline.throughput) == (True, approx(0.8))
    assert (users(4).baseline.method, codes(users(4))) == ("simulate", ["not_product_form"])


def test_the_range_of_more_load_reaches_to_larger_batches():
    # Twelve jobs of 10 s every hour at one server wait 55 s on average, and 24 would wait 115 s.
    hourly = queue(rate=12 / 3600, servers=1, mean=10, scv=0, batch=12, shape="deterministic")
    low, high = queuecast.whatif(log_of(hourly, duration="10d"), load=2).scenarios[1].wait.ranges["mean"]
    assert low <= 55 < 110 <= high


def test_a_station_behind_an_overloaded_one_gets_only_what_is_passed_on():
    system = model(
        stations={"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 0.8}},
        arrivals=[{"station": "a", "rate": 1.5}],
    )
    result = queuecast.whatif(log_of(system, jobs=20_000))
    for figures in (result.measured, result.baseline):
        assert [each.overloaded for each in figures.stations.values()] == [True, False]
        assert (figures.stations["b"].arrival_rate, figures.stations["b"].utilization) == approx((1, 0.8), rel=0.03)
