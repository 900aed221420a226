"""Traces from a SimPy system. The truth for a change is that system, changed and sent the same requests."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from tests.services.traced import Traced

FANOUT = {"workers": {"web": 5, "a": 2, "b": 3}, "work": {"web": 0.05, "a": 0.09, "b": 0.12}}
TODAY = {"web": 6, "db": 2}


@cache
def plain():
    return Traced()


def whatif(table, **options):
    return queuecast.whatif(table, sampling=options.pop("sampling", 1), **options)


def test_pools_and_waits_are_found_and_the_generator_has_no_limit():
    measured = whatif(plain().table).measured
    assert {name: each.servers for name, each in measured.stations.items()} == {"client": None, **TODAY}
    assert measured.stations["client"].servers_basis == "given"
    for name, waits in plain().waits.items():
        assert measured.stations[name].wait.mean == approx(np.mean(waits), abs=1e-5)
    assert (measured.response.mean, list(measured.classes)) == (approx(plain().response), ["/web"])


@pytest.mark.parametrize("change", [{"web": 4}, {"a": 3}, {"b": 2}])
def test_a_changed_pool_gives_what_the_changed_system_does(change):
    truth = Traced(**FANOUT | {"workers": FANOUT["workers"] | change})
    predicted = whatif(Traced(**FANOUT).table, servers=change).scenarios[1]
    assert (predicted.method, predicted.response.mean) == ("replay", approx(truth.response, rel=0.01))


def test_held_workers_overload_though_their_own_work_is_light():
    # 14 a second, each holding a worker for at least 0.154 s, need more than two.
    assert whatif(plain().table, servers={"web": 2}).scenarios[1].stations["web"].overloaded


@pytest.mark.parametrize("skew", [lambda _: 0.3, lambda _: -0.3, lambda time: time / 2000])
def test_skew_is_no_wait(skew):
    result = whatif(Traced(skew={"db": skew}).table, current_servers=TODAY)
    for name, waits in plain().waits.items():
        assert result.measured.stations[name].wait.mean == approx(np.mean(waits), abs=2e-4)
    assert result.baseline.response.mean == approx(plain().response, rel=0.03)


def test_each_instance_has_its_own_pool():
    system = {"workers": {"web": 3, "db": 1}, "instances": {"web": 2, "db": 2}}
    result = whatif(Traced(**system).table, servers={"db": 3})
    assert [result.measured.stations[name].servers for name in TODAY] == [6, 2]
    truth = Traced(**system | {"instances": {"web": 2, "db": 3}})
    assert result.scenarios[1].response.mean == approx(truth.response, rel=0.02)


def test_a_ceiling_on_spans_shows_a_pool_whose_queue_is_not_traced():
    result = whatif(Traced(client=False).table, load=1.05)
    assert (result.measured.stations["web"].servers, result.scenarios[1].trust.grade) == (6, "low")
    ample = whatif(Traced(client=False, workers={"web": 500, "db": 2}).table).measured.stations["web"]
    assert (ample.servers, ample.servers_basis) == (None, "lower_bound")


@pytest.mark.parametrize(
    "said", [{}, {"current_servers": {"web": 1}}, {"current": {"web.hold": False, "web.servers": 1}}]
)
def test_an_asynchronous_service_is_found_or_stated(said):
    result = whatif(Traced(hold=False, workers={"web": 1, "db": 2}).table, servers={"db": 3}, **said)
    truth = Traced(hold=False, workers={"web": 1, "db": 3})
    for figures in (result.measured, result.scenarios[1]):
        assert figures.stations["web"].utilization == approx(14 * 0.054, rel=0.06)  # Transit counts as its work.
    assert result.scenarios[1].response.mean == approx(truth.response, rel=0.15)


def test_a_sample_is_replayed_at_the_true_rate():
    whole = Traced(jobs=12_000, rate=12)
    sample = whole.table.filter(pl.col("trace_id").str.ends_with("7"))
    result = whatif(sample, sampling=0.1, current_servers=TODAY, servers={"web": 4})
    assert (result.baseline.method, result.baseline.throughput) == ("replay", approx(12, rel=0.05))
    truth, predicted = Traced(jobs=12_000, rate=12, workers={"web": 4, "db": 2}), result.scenarios[1]
    assert predicted.response.mean == approx(truth.response, rel=0.1)
    assert predicted.trust.grade in ("low", "medium")


def test_the_fitted_model_keeps_the_calls(tmp_path):
    system = Traced(**FANOUT)
    model = queuecast.fit(system.table, sampling=1, output=tmp_path / "model.toml")
    assert [sorted(call.station for call in stage) for stage in model.stations["web"].calls] == [["a", "b"]]
    assert queuecast.whatif(tmp_path / "model.toml").baseline.response.mean == approx(system.response, rel=0.15)


def spans(*rows, jobs=40):
    """The same tree every second, from (id, parent, service, kind, start, end) in milliseconds."""
    origin = 1_772_618_400_000
    table = [
        (f"t{job}", id, parent, service, kind, origin + 1000 * job + start, origin + 1000 * job + end)
        for job in range(jobs)
        for id, parent, service, kind, start, end in rows
    ]
    return pl.DataFrame(table, ["trace_id", "span_id", "parent_id", "service", "kind", "start", "end"], orient="row")


def test_the_critical_path_of_a_fork_then_a_call():
    calls = [("a", 10, 50), ("b", 10, 60), ("c", 70, 90)]
    result = whatif(spans(("r", None, "r", "server", 0, 100), *((n, "r", n, "server", *t) for n, *t in calls)))
    assert {each.station: each.usual for each in result.critical_path} == approx({"r": 0.3, "a": 0, "b": 0.5, "c": 0.2})


def test_a_full_pool_names_the_callee_that_holds_it(tmp_path):
    result = queuecast.report(plain().table, sampling=1, output=tmp_path)
    assert {each.station: each.held_up_by for each in result.critical_path} == {"web": "db", "db": None, "client": None}
    assert "held waiting for db" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_message_does_not_lengthen_the_request_that_sent_it():
    rows = [("r", None, "web", "server", 0, 100), ("p", "r", "web", "producer", 10, 12)]
    result = whatif(spans(*rows, ("m", "p", "mail", "consumer", 40, 400)), speed={"mail": 0.5})
    assert [each.response.mean for each in (result.measured, *result.scenarios)] == approx([0.1] * 3)


def test_services_that_call_each_other_get_their_visits():
    rows = [("1", None, "a", "server", 0, 100), ("2", "1", "b", "server", 10, 90), ("3", "2", "a", "server", 20, 30)]
    model = queuecast.fit(spans(*rows), sampling=1)
    stations = queuecast.whatif(model).baseline.stations
    assert [stations[name].visits_per_job for name in "ab"] == approx([2, 1])


def test_rows_within_another_stations_service_are_its_calls():
    def log(system):
        served = system.table.filter(pl.col("kind") == "server").sort(pl.col("service_name"), "start_time")
        waits = np.concatenate([system.waits["db"], system.waits["web"]])
        arrival = pl.col("start_time") - pl.Series((waits * 1e9).round().astype(np.int64))
        return served.select(
            job="trace_id", station="service_name", arrival=arrival, start="start_time", end="end_time"
        )

    result = queuecast.whatif(log(plain()), speed={"db": 0.9})
    truth = Traced(work={"web": 0.05, "db": 0.1 / 0.9})
    assert result.scenarios[1].response.mean == approx(truth.response - 0.004, rel=0.01)
    assert "calls" in result.measured.stations["web"].inferred


def test_spans_that_begin_before_their_queue_are_cut_at_the_workers_stated():
    sent = plain().table.filter(pl.col("service_name") == "web", kind="client")
    early = plain().table.join(sent.select(parent_span_id="span_id", sent="start_time"), "parent_span_id", "left")
    table = early.with_columns(start_time=pl.coalesce(pl.col("sent") + 2_000_000, "start_time")).drop("sent")
    db = whatif(table, current_servers=TODAY).measured.stations["db"]
    assert db.wait.mean == approx(np.mean(plain().waits["db"]), rel=0.001)
