"""Pickup and overload are solved by each method. Expected values are closed forms."""

import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.config import Config
from queuecast.pipeline.ingest.reading import log_from_table
from queuecast.pipeline.ingest.spec import InputSpec
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.study import system_of
from queuecast.pipeline.validation.methods.method import Task
from queuecast.pipeline.validation.methods.table import method_named
from queuecast.pipeline.validation.withholding import withhold
from tests.systems import log_of, model, queue, seconds

OPEN = ["qna", "variability", "rqna", "simulate"]


@pytest.mark.parametrize("method", ["auto", "mva", "convolution", "schweitzer", "simulate"])
def test_pickup_lengthens_a_users_cycle(method):
    one = model(
        stations={"app": {"service": 0.1, "pickup": 1}}, populations=[{"station": "app", "size": 1, "think": 1}]
    )
    found = queuecast.whatif(one, method=method).baseline
    assert (found.throughput, found.wait.mean, found.stations["app"].wait_probability) == approx(
        (1 / 2.1, 1, 1), rel=2e-3
    )


@pytest.mark.parametrize("method", OPEN)
def test_pickup_holds_jobs_and_no_server(method):
    system = model(stations={"app": {"service": 1, "pickup": 1}}, arrivals=[{"station": "app", "rate": 0.5}])
    app = queuecast.whatif(system, method=method).baseline.stations["app"]
    assert (app.mean_number, app.wait_probability, app.utilization, app.response.mean) == approx(
        (1.5, 1, 0.5, 3), rel=0.01
    )
    assert app.response.p95 == approx(1 + 2 * 2.9957, rel=0.01)  # M/M/1's response is exponential, of mean 2.


def test_a_simulated_log_has_the_pickup_and_a_replay_counts_it_once():
    system = model(stations={"app": {"service": 1, "pickup": 1}}, arrivals=[{"station": "app", "rate": 0.5}])
    log = log_of(system, jobs=20_000)
    assert seconds(log, "arrival", "start").min() == approx(1)
    result = queuecast.whatif(log, current_servers={"app": 1}, method="replay")
    assert result.baseline.wait.mean == approx(result.measured.wait.mean, rel=0.05)


def test_reduction_keeps_the_pickup_of_the_stations_replaced():
    stations = {"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 1, "pickup": 2}}
    whole = model(stations=stations, populations=[{"station": "a", "size": 1}])
    assert queuecast.whatif(queuecast.reduce(whole, keep=["a"])).baseline.response.mean == approx(4)


def priorities(load, profile=None):
    arrivals = [
        {"station": "app", "class": name, "rate": rate * load, "profile": profile}
        for name, rate in (("gold", 0.2), ("bulk", 0.6))
    ]
    stations = {"app": {"service": 1, "discipline": "priority"}}
    return model(stations=stations, classes={"gold": {"priority": 1}, "bulk": {}}, arrivals=arrivals)


def assert_gold_keeps_up(found):
    # Cobham's formula: behind a server that is always busy, gold waits a residual service over 1 - 0.3.
    gold, bulk = found.classes["gold"], found.classes["bulk"]
    assert (gold.overloaded, bulk.overloaded, found.overloaded) == (False, True, True)
    assert gold.wait.mean == approx(1 / 0.7, rel=0.05)
    assert (bulk.wait.mean, bulk.throughput) == (None, approx(0.7, rel=0.03))


@pytest.mark.parametrize("profile", [None, {"00:00": 1, "12:00": 1.01}])
@pytest.mark.parametrize("method", OPEN)
def test_a_high_priority_keeps_up_at_an_overloaded_station(method, profile):
    assert_gold_keeps_up(queuecast.whatif(priorities(1.5, profile), method=method).baseline)


def test_a_high_priority_keeps_up_in_a_replay():
    grown = queuecast.whatif(log_of(priorities(1), jobs=20_000), load=1.5).scenarios[-1]
    assert grown.method == "replay"
    assert_gold_keeps_up(grown)


def series(rate, **arrival):
    stations = {"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 0.8}}
    return model(stations=stations, arrivals=[{"station": "a", "rate": rate, **arrival}])


def assert_shielded(found):
    # A busy exponential server lets go a Poisson stream, so b is M/M/1 at 80%.
    a, b = found.stations.values()
    assert (a.overloaded, b.overloaded, a.servers_needed) == (True, False, 2)
    assert (a.utilization, b.utilization, b.arrival_rate) == approx((1.5, 0.8, 1), rel=0.02)
    assert b.wait.mean == approx(3.2, rel=0.12)


@pytest.mark.parametrize("profile", [None, {"00:00": 1, "12:00": 1.01}, {"00:00": 1, "12:00": 1.4}])
@pytest.mark.parametrize("method", OPEN)
def test_an_overloaded_station_shields_those_behind_it(method, profile):
    assert_shielded(queuecast.whatif(series(1.5, profile=profile), method=method).baseline)


def test_an_overloaded_station_shields_those_behind_it_in_a_replay():
    assert_shielded(queuecast.whatif(log_of(series(0.5), jobs=60_000), load=3, method="replay").scenarios[-1])


@pytest.mark.parametrize("method", OPEN)
def test_overload_under_a_schedule_is_judged_by_its_mean(method):
    stations = {"a": {"service": 1, "schedule": {"00:00": 3, "12:00": 1}}}
    found = queuecast.whatif(model(stations=stations, arrivals=[{"station": "a", "rate": 2.5}]), method=method).baseline
    assert (found.overloaded, found.stations["a"].utilization) == (True, approx(1.25))


def test_today_is_the_last_stage_of_a_load_test(tmp_path):
    stages = []
    for stage, users in enumerate([2, 4, 6, 8]):
        system = model(stations={"app": {"service": 0.1}}, populations=[{"station": "app", "size": users, "think": 1}])
        log = log_of(system, duration=300).select(
            timeStamp=pl.col("arrival").dt.epoch("ms") + stage * 300_000,
            elapsed=(pl.col("end") - pl.col("arrival")).dt.total_milliseconds(),
            label=pl.lit("home"),
            success=True,
            allThreads=users,
        )
        stages.append(log)
    pl.concat(stages).write_csv(tmp_path / "ramp.csv")
    assert queuecast.whatif(tmp_path / "ramp.csv", format="jmeter").baseline.population == 8


def numbers(value, path=()):
    if isinstance(value, dict):
        return {place: number for key, each in value.items() for place, number in numbers(each, (*path, key)).items()}
    return {path: value} if isinstance(value, float) else {}


def test_withholding_changes_no_number():
    log = log_of(queue(1, "infinite"), jobs=3000).drop("start")
    system, change = system_of(log_from_table(log, InputSpec()), Config(), thorough=False), Change(load=30)
    changed = change.apply(system.model)
    solved = method_named("qna").solve(Task(system, change, changed, None, (), quick=False)).prediction
    before, after = (numbers(each.model_dump()) for each in (solved, withhold(system, change, changed, solved)))
    assert 0 < len(after) < len(before)
    assert after.items() <= before.items()
