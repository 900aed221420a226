"""Logs whose truth is known, because another simulator or a stated model made them."""

import math
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.core import timetable
from tests import ciw_systems
from tests.systems import codes, log_of, mmc_wait, model, queue, seconds, shifted


@pytest.fixture(scope="module")
def network():
    return ciw_systems.feedback_network(15_000)


@pytest.fixture(scope="module")
def mm4():
    return log_of(queue(rate=3, servers=4), jobs=40_000)


def test_a_ciw_network_gives_back_its_rates_routing_and_servers(network):
    fitted = queuecast.fit(network)
    assert {name: (each.servers, each.servers_basis) for name, each in fitted.stations.items()} == {
        "front": (2, "inferred"),
        "back": (3, "inferred"),
        "side": (1, "inferred"),
    }
    assert {each.station: each.rate for each in fitted.arrivals} == approx({"front": 1, "side": 0.25}, rel=0.04)
    assert fitted.stations["front"].routes == approx({"back": 0.9375}, abs=0.01)
    assert fitted.stations["back"].routes == approx({"front": 0.4, "side": 0.3}, abs=0.01)
    service = fitted.stations["back"].service  # Gamma of shape 2 and scale 0.7.
    assert (service.mean, service.scv) == approx((1.4, 0.5), rel=0.03)


def test_measurements_are_those_of_the_table_itself_and_replay_repeats_them(network):
    result = queuecast.whatif(network)
    for (name,), visits in network.group_by("station"):
        waits, figures = seconds(visits, "arrival", "start"), result.measured.stations[name]
        intervals = np.diff(np.sort(visits["arrival"].cast(pl.Int64).to_numpy()))
        assert figures.visits == len(visits)
        assert (figures.wait.mean, figures.wait.p95) == approx((waits.mean(), np.quantile(waits, 0.95)), rel=0.002)
        assert figures.arrival_scv == approx(intervals.var() / intervals.mean() ** 2)
        assert figures.mean_number == approx(figures.throughput * figures.response.mean)  # Little's law.
        assert result.baseline.stations[name].wait.mean == approx(waits.mean(), rel=1e-6)
    jobs = network.group_by("job").agg(pl.col("arrival").min(), pl.col("end").max())
    assert result.measured.response.mean == approx(seconds(jobs, "arrival", "end").mean())
    assert (result.baseline.method, result.baseline.trust.grade) == ("replay", "high")


def test_the_order_of_rows_makes_no_difference(network):
    one, other = (
        queuecast.whatif(table, load=1.1) for table in (network, network.sample(fraction=1, shuffle=True, seed=1))
    )
    assert one.to_json() == other.to_json()


def test_a_rounded_clock_does_not_inflate_the_servers(mm4):
    rng = np.random.default_rng(0)
    late = pl.Series(rng.integers(0, 2, len(mm4)) * 10**7).cast(pl.Duration("ns"))
    rounded = mm4.with_columns(pl.col("arrival", "start", "end").dt.truncate("10ms")).with_columns(pl.col("end") + late)
    assert queuecast.fit(rounded).stations["app"].servers == 4


def test_where_nobody_waits_the_servers_are_only_a_lower_bound():
    log = log_of(queue(rate=2, servers="infinite"), jobs=3000)
    delayed = log.with_columns(pl.col("arrival") - timedelta(milliseconds=20))  # A delay that is no queue.
    for table in (log, delayed):
        result = queuecast.whatif(table)
        assert result.measured.stations["app"].servers_basis == "lower_bound"
        assert "servers_lower_bound" in codes(result)


def test_starts_are_recovered_from_the_servers(mm4):
    app = queuecast.whatif(mm4.drop("start"), current_servers={"app": 4}).measured.stations["app"]
    assert (app.wait.mean, app.inferred) == (approx(seconds(mm4, "arrival", "start").mean()), ("start",))
    wrong = queuecast.whatif(mm4.drop("start"), current_servers={"app": 3})
    assert "not_first_come" in codes(wrong)
    assert wrong.baseline.trust.grade in ("low", "none")


def test_unknown_servers_give_a_load_dependent_station(mm4):
    result = queuecast.whatif(mm4.drop("start"), load=1.1)
    assert result.measured.stations["app"].wait.mean is None
    assert result.scenarios[1].response.mean == approx(1 + mmc_wait(4, 3.3), rel=0.15)


def test_a_log_that_never_saturates_predicts_nothing_far_beyond_itself():
    result = queuecast.whatif(log_of(queue(rate=3, servers="infinite"), jobs=10_000).drop("start"), load=5)
    far = result.scenarios[1]
    assert "capacity_unknown" in codes(result)
    assert (far.response.mean, far.overloaded, far.trust.grade) == (None, False, "none")


def test_arrivals_are_taken_from_each_jobs_previous_end(network):
    result = queuecast.whatif(network.drop("arrival"))
    back = result.measured.stations["back"]  # Nobody starts there, so every arrival is known after all.
    assert back.wait.mean == approx(seconds(network.filter(station="back"), "arrival", "start").mean())
    assert "arrival" in back.inferred


def test_arrivals_alone_are_sized_from_a_stated_service_time(mm4):
    arrivals = mm4.select("station", "arrival")
    with pytest.raises(queuecast.InputError, match="how long they took"):
        queuecast.whatif(arrivals)
    result = queuecast.size(
        arrivals, config={"stations": {"app": {"service": "1s"}}}, objectives="app mean wait < 0.25s"
    )
    assert mmc_wait(5, 3) < 0.25 < mmc_wait(4, 3)
    assert (result.sizing.servers, result.measured.response.mean) == ({"app": 5}, None)


def test_a_gap_is_reported_and_kept_out_of_the_rates(mm4):
    half = len(mm4) // 2
    result = queuecast.whatif(pl.concat([mm4[:half], shifted(mm4[half:], timedelta(days=400))]))
    assert "gap" in codes(result)
    assert result.measured.stations["app"].utilization == approx(0.75, rel=0.03)


def test_closed_nights_are_no_gap_and_periods_can_be_chosen():
    log = log_of(queue(rate=0.02, servers=3, mean=30, profile={"09:00": 1, "17:00": 0}), duration="7d")
    whole = queuecast.whatif(log)
    assert ("gap" in codes(whole), whole.period.stationary) == (False, False)
    chosen = queuecast.whatif(log, hours="09:00-17:00", weekdays="Mon-Fri")
    assert chosen.measured.throughput == approx(0.06, rel=0.03)
    assert chosen.input.set_aside == {"outside_period": (log["arrival"].dt.weekday() > 5).sum()}
    assert chosen.input.rows_used + chosen.input.set_aside["outside_period"] == chosen.input.rows_read


def test_a_sample_is_scaled_up_and_never_replayed(mm4):
    sample = mm4.sample(fraction=0.2, seed=0)
    result = queuecast.whatif(sample, sampling="20%", current_servers={"app": 4})
    assert result.measured.stations["app"].utilization == approx(0.75, rel=0.05)
    assert result.baseline.wait.mean == approx(mmc_wait(4, 3), rel=0.3)
    with pytest.raises(queuecast.InputError, match="Replay cannot solve this: the log is a sample"):
        queuecast.whatif(sample, sampling="20%", method="replay")


def test_jobs_on_many_processors_count_for_all_and_without_a_scheduler_get_no_prediction(mm4):
    result = queuecast.report(
        mm4.with_columns(processors=8), current={"app.servers": 32, "app.scheduler": "none"}, objectives="p95 wait < 1s"
    )
    assert result.measured.stations["app"].utilization == approx(0.75, rel=0.03)
    assert (codes(result)[0], result.baseline.wait.mean, result.answer) == ("no_method_fits", None, None)


def test_a_waiting_room_is_inferred():
    lossy = model(
        stations={"app": {"servers": 2, "service": 1, "waiting_room": 3}}, arrivals=[{"station": "app", "rate": 2}]
    )
    assert queuecast.fit(log_of(lossy, jobs=5000)).stations["app"].waiting_room == 3


def test_a_ciw_call_centre_gives_back_shifts_priorities_and_patience():
    log = ciw_systems.call_centre(days=4)
    fitted = queuecast.fit(log)
    agents = fitted.stations["agents"]
    assert (agents.discipline, agents.wrap_up, agents.patience.mean) == ("priority", None, approx(240, rel=0.1))
    assert fitted.classes["gold"].priority > fitted.classes["plain"].priority
    starts = np.array([4, 12, 20]) * 3600 * 10**9
    assert timetable.means(agents.schedule, starts, starts + 3600 * 10**9, "UTC").round().tolist() == [3, 8, 6]

    # With the true shifts and patience stated, nothing of the logged waits is left for replay to lean on.
    stated = {"schedule": {"00:00": 3, "08:00": 8, "16:00": 6}, "patience": 240}
    for stations in ({}, {"agents": stated}):
        predicted = queuecast.whatif(log, config={"stations": stations}).baseline
        assert (predicted.wait.mean, predicted.abandoned_share) == approx(
            ciw_systems.wait_and_abandonment(log), rel=0.1
        )


def test_wrap_up_is_told_from_the_pauses_of_named_servers():
    rng, free, rows = np.random.default_rng(0), np.zeros(3), []
    for arrival in np.cumsum(rng.exponential(50, 6000)):
        server = int(free.argmin())
        start = max(arrival, free[server])
        rows.append((arrival, start, end := start + rng.exponential(100), f"agent {server}"))
        free[server] = end + rng.uniform(10, 30)
    (station,) = queuecast.fit(
        pl.DataFrame(rows, ["arrival", "start", "end", "server"], orient="row")
    ).stations.values()
    assert (station.servers, station.schedule, station.wrap_up.mean) == (3, None, approx(20, rel=0.05))


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_tiny_log_says_too_little_data(mm4, rows):
    result = queuecast.report(mm4[:rows], objectives="p95 wait < 1s")
    assert "too_little_data" in codes(result)
    assert (result.objectives[0].met, result.answer, result.headroom.limits) == (None, None, ())
    assert math.isfinite(result.measured.response.mean)


def test_too_few_stated_servers_are_contradicted_and_not_called_a_measured_overload(mm4):
    result = queuecast.whatif(mm4, current_servers={"app": 2})
    assert "servers_contradicted" in codes(result)
    assert (result.measured.overloaded, result.baseline.trust.grade) == (False, "none")


@pytest.mark.parametrize("stations", [{}, {"app": {"servers": 1, "discipline": "processor_sharing"}}])
def test_a_queue_hidden_inside_the_logged_service_is_found(stations):
    shared = model(
        stations={"app": {"service": 1, "discipline": "processor_sharing"}}, arrivals=[{"station": "app", "rate": 0.6}]
    )
    log = log_of(shared, jobs=40_000).with_columns(start="arrival")
    grown = queuecast.whatif(log, load=1.25, config={"stations": stations}).scenarios[1]
    assert grown.response.mean == approx(1 / (1 - 0.75), rel=0.1)


def test_a_wait_that_free_servers_do_not_remove_is_kept(mm4):
    delayed = mm4.with_columns(pl.col("arrival") - pl.duration(milliseconds=50, time_unit="ns"))
    ample = queuecast.whatif(delayed, servers={"app": 12}).scenarios[1]
    assert ample.wait.mean == approx(0.05 + mmc_wait(12, 3), rel=0.1)


def test_starts_and_ends_alone_predict_no_waits(mm4):
    result = queuecast.size(mm4.drop("arrival"), objectives="p95 wait < 0.5s")
    assert (result.baseline.wait.mean, result.answer) == (None, None)


def test_a_wrong_tail_is_not_trusted_for_its_right_mean():
    rng, time, waiting, rows = np.random.default_rng(0), 0.0, [], []
    arrivals = np.cumsum(rng.exponential(1 / 0.8, 20_000)).tolist()[::-1]
    while arrivals or waiting:  # One server that takes the latest arrival first.
        while arrivals and (arrivals[-1] <= time or not waiting):
            waiting.append(arrivals.pop())
        start = max(time, arrival := waiting.pop())
        rows.append((arrival, start, time := start + rng.exponential()))
    result = queuecast.size(pl.DataFrame(rows, ["arrival", "start", "end"], orient="row"), objectives="p99 wait < 30s")
    assert result.backtests[0].passed
    assert (result.objectives[0].met, result.baseline.trust.grade in ("low", "none")) == (False, True)
