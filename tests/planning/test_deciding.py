import itertools
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import queuecast
from queuecast.pipeline.planning.forecast import daily_growth
from tests.systems import codes, log_of, mmc_wait, mmc_wait_percentile, model, queue, seconds


def limit(result, kind):
    return next(each for each in result.headroom.limits if each.kind == kind)


@pytest.mark.parametrize(("servers", "service"), [(1, 0.5), (20, 10), (4, 0.05), (1, 2)])
def test_the_load_sweep_follows_the_bend_in_few_steps(servers, service):
    points = queuecast.report(tandem((servers, service))).sweeps[0].points
    drawn = [each for each in points if not each.overloaded]
    assert len(points) <= 13
    assert len(points) - len(drawn) <= 2
    # Straight lines between the steps, against Erlang's formula, until the response is three times the service.
    loads = np.linspace(drawn[0].x, drawn[-1].x, 200)
    exact = np.array([service + mmc_wait(servers, load * service, service) for load in loads])
    lines = np.interp(loads, [each.x for each in drawn], [each.response for each in drawn])
    assert lines[exact < 3 * service] == approx(exact[exact < 3 * service], rel=0.1)


def tandem(*stations):
    """Of (servers, mean service), fed at one job a second."""
    return model(
        stations={
            f"s{n}": {"servers": servers, "service": mean, "routes": {f"s{n + 1}": 1} if n + 1 < len(stations) else {}}
            for n, (servers, mean) in enumerate(stations)
        },
        arrivals=[{"station": "s0", "rate": 1}],
    )


def test_headroom_of_an_mm1_queue():
    # The response is 1 / (1 - rate), so from a rate of 0.4 it doubles at 0.7 and reaches 5 s at 0.8.
    result = queuecast.report(queue(rate=0.4, servers=1), objectives="mean response < 5s")
    assert [(each.kind, each.load) for each in result.headroom.limits] == [
        ("doubling", approx(1.75, rel=0.01)),
        ("objective", approx(2, rel=0.01)),
        ("saturation", approx(2.5)),
    ]


def test_headroom_from_a_log_lies_within_its_range():
    result = queuecast.report(log_of(queue(rate=2, servers=4), jobs=50_000), objectives="app p95 wait < 2s")
    truth = brentq(lambda load: mmc_wait_percentile(4, 2 * load, 0.95) - 2, 1, 1.9)
    found = limit(result, "objective")
    assert found.load == approx(truth, rel=0.04)
    assert found.range[0] <= truth <= found.range[1]


def test_bottlenecks_come_in_order_and_the_best_lever_first():
    result = queuecast.report(tandem((2, 1), (1, 0.8), (4, 1)))
    assert result.headroom.bottlenecks == ("s1", "s0", "s2")
    best = result.headroom.levers[0]
    assert (best.station, best.kind) == ("s1", "server")
    assert best.response == approx(2.8 + mmc_wait(2, 1) + mmc_wait(2, 0.8, 0.8) + mmc_wait(4, 1))


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.floats(0.3, 3.7), st.integers(1, 9)), min_size=2, max_size=3),
    st.floats(0.02, 0.5),
)
def test_size_equals_exhaustive_search_on_jackson_networks(stations, slack):
    means, prices = zip(*stations, strict=True)
    cheapest = min(
        np.dot(counts, prices)
        for counts in itertools.product(*(range(math.floor(mean) + 1, 11) for mean in means))
        if sum(mmc_wait(count, mean, mean) for count, mean in zip(counts, means, strict=True)) < slack * sum(means)
    )
    costs = {f"s{n}": {"cost": price} for n, price in enumerate(prices)}
    objective = f"mean response < {(1 + slack) * sum(means)}"
    result = queuecast.size(tandem(*((5, mean) for mean in means)), objectives=objective, config={"stations": costs})
    assert result.sizing.cost == cheapest


def test_size_on_a_log_equals_exhaustive_replay():
    log, objective = log_of(tandem((3, 1.5), (2, 1.2)), jobs=4000), "p95 response < 7.2s"
    every = queuecast.whatif(log, servers={"s0": range(2, 6), "s1": range(2, 6)}, objectives=objective).scenarios[1:]
    fewest = min(sum(each.change["servers"].values()) for each in every if each.objectives[0].met)
    result = queuecast.size(log, objectives=objective)
    answer = next(each for each in result.scenarios if each.name == result.answer)
    assert (sum(result.sizing.servers.values()), answer.method, answer.objectives[0].met) == (fewest, "replay", True)


def test_size_takes_a_load_and_a_spare_and_leaves_other_stations_alone():
    result = queuecast.size(tandem((2, 1), (9, 1)), objectives="s0 mean wait < 0.2s", load=3, spare=1)
    assert mmc_wait(5, 3) < 0.2 < mmc_wait(4, 3)
    assert result.sizing.servers == {"s0": 6}


def test_an_objective_that_servers_cannot_meet_is_explained():
    result = queuecast.size(queue(rate=1, servers=2), objectives="p95 response < 2s")
    assert (result.answer, result.sizing.feasible) == (None, False)
    assert "still 3 s" in result.sizing.explanation  # The 95th percentile of the service time is ln 20.


def test_an_hourly_schedule_follows_the_load():
    system = queue(rate=3.5, servers=9, profile={"00:00": 1, "12:00": 6})
    hourly = queuecast.size(system, objectives="app mean wait < 0.1s", hourly=True).sizing.hourly["app"]
    needed = [next(n for n in range(load + 1, 20) if mmc_wait(n, load) < 0.1) for load in (1, 6)]
    assert [hourly["06:00"], hourly["18:00"]] == needed


def test_an_hourly_schedule_leaves_closed_hours_closed():
    # A job of 10 s comes each minute from 9:00 to 17:00, so one server will do then, and none is needed otherwise.
    minutes = [day * 1440 + minute for day in range(3) for minute in range(9 * 60, 17 * 60)]
    came = pl.Series([datetime(2026, 3, 2, tzinfo=UTC) + timedelta(minutes=each) for each in minutes])
    log = pl.DataFrame({"arrival": came, "start": came, "end": came + timedelta(seconds=10)})
    config = {"stations": {"station": {"schedule": {"09:00": 3, "17:00": 0}}}}
    hourly = queuecast.size(log, config=config, objectives="mean wait < 5s", hourly=True).sizing.hourly["station"]
    assert list(hourly.values()) == [0] * 9 + [1] * 8 + [0] * 7


def test_an_objective_on_every_window_is_judged_on_the_worst():
    log = log_of(queue(rate=0.1, servers=2, mean=8, profile={"00:00": 1, "12:00": 2.5, "14:00": 1}), duration="2d")
    hour = log["arrival"].dt.truncate("1h").to_numpy()
    waits = seconds(log, "arrival", "start")
    (check,) = queuecast.whatif(log, objectives="app mean wait < 10s in every hour").objectives
    assert (check.value, check.met) == (approx(max(waits[hour == each].mean() for each in set(hour))), False)


def test_given_growth_dates_each_limit():
    config = {"forecast": {"growth": "100%/year", "start": "2026-01-01"}}
    date = limit(queuecast.report(queue(rate=0.25, servers=1), config=config), "saturation").date
    assert date == approx(datetime(2026, 1, 1, tzinfo=UTC).timestamp() + 2 * 365.25 * 86400)  # Two doublings.


def test_the_trends_range_covers_the_true_growth_as_often_as_it_claims():
    rng, days = np.random.default_rng(0), np.arange(28)
    expected = 700 * 1.01**days * np.where(days % 7 > 4, 0.3, 1)
    fits = (daily_growth(days, rng.poisson(expected * rng.gamma(100, 0.01, 28))) for _ in range(400))
    assert 0.92 <= np.mean([abs(rate - math.log(1.01)) <= margin for rate, margin in fits]) <= 0.99


@pytest.mark.parametrize("days", [21, 7])
def test_a_trend_needs_two_weeks_and_is_not_fooled_by_weekends(days):
    dates = [datetime(2026, 3, 2) + timedelta(days=day) for day in range(days + 1)]
    profile = {date.isoformat(): 1.02**day * (0.3 if date.weekday() > 4 else 1) for day, date in enumerate(dates)}
    result = queuecast.report(log_of(queue(rate=0.02, servers=2, mean=40, profile=profile)))
    if days < 14:
        assert (result.forecast.basis, limit(result, "saturation").date) == ("none", None)
        return
    assert result.forecast.monthly_growth == approx(1.02**30.44 - 1, rel=0.15)
    middle = (result.period.start + result.period.end) / 2  # The load is 0.4 of capacity then.
    assert (limit(result, "saturation").date - middle) / 86400 == approx(math.log(2.5, 1.02), rel=0.15)


def test_a_closed_model_is_swept_by_population_with_its_knee():
    system = model(
        stations={"app": {"servers": 2, "service": 0.5}}, populations=[{"station": "app", "size": 10, "think": 4.5}]
    )
    result = queuecast.report(system)
    sweep = next(each for each in result.sweeps if each.axis == "population")
    assert (sweep.knee, limit(result, "saturation").load) == approx((20, 2))  # (4.5 + 0.5) s at 4 jobs a second.
    assert all(point.throughput <= min(point.x / 5, 4) + 1e-9 for point in sweep.points)
    servers = next(each for each in result.sweeps if each.axis == "servers")  # Solved by Norton's theorem.
    whole = [queuecast.whatif(system, servers={"app": int(point.x)}).scenarios[1] for point in servers.points]
    assert [point.response for point in servers.points] == approx([each.response.mean for each in whole])


def test_sizing_does_not_shorten_waits_by_driving_jobs_away():
    impatient = model(
        stations={"app": {"servers": 3, "service": 1, "patience": 2}}, arrivals=[{"station": "app", "rate": 3}]
    )
    assert queuecast.size(impatient, objectives="p95 wait < 5s").sizing.servers == {"app": 3}
    assert queuecast.size(impatient, objectives=["p95 wait < 5s", "abandonment < 70%"]).sizing.servers == {"app": 1}


def test_a_batch_is_worked_off_and_is_no_overload():
    # 120 jobs of 1 s come at once. On m servers, job k waits k // m seconds.
    starts = np.arange(120) // 4
    batch = pl.DataFrame({"arrival": np.zeros(120), "start": starts * 1.0, "end": starts + 1.0})
    result = queuecast.size(batch, objectives="mean wait < 20s")
    assert (list(result.sizing.servers.values()), result.scenarios[-1].wait.mean) == ([3], approx(19.5))


def test_a_limit_that_growth_has_passed_is_said_and_sized_for():
    profile = {(datetime(2026, 3, 2) + timedelta(days=day)).isoformat(): 1.04**day for day in range(22)}
    result = queuecast.report(
        log_of(queue(rate=0.01, servers=2, mean=110, profile=profile)), objectives="mean wait < 130s"
    )
    assert result.objectives[0].met
    assert "growth_passed_limit" in codes(result)
    assert result.sizing.load == approx(1.04**10.5, rel=0.05)


def test_a_model_that_is_edited_in_place_is_answered_anew():
    system = queue(rate=0.5, servers=1, mean=1)
    (name,) = system.stations
    assert queuecast.whatif(system).baseline.response.mean == approx(2)  # M/M/1.
    system.stations[name] = queue(rate=0.5, servers=1, mean=1.5).stations[name]
    assert queuecast.whatif(system).baseline.response.mean == approx(6)
