"""Simulated structures against their closed forms, and what is said when they cannot keep up."""

import numpy as np
import pytest
from pytest import approx

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.simulation.engine.layout import PLAIN_STEP
from queuecast.pipeline.simulation.engine.tables import tables_of
from queuecast.pipeline.simulation.synthetic.simulate import analyze
from queuecast.pipeline.simulation.synthetic.workload import Workload
from tests.simulation.structures import FAST_AND_SLOW, STRUCTURES, fed, model_of, two_classes, with_users
from tests.simulation.systems import erlang_c_wait, log_of, network


def simulated(tables, visits=1_000_000):
    return analyze(Model.model_validate(tables), visits=visits)


def codes(prediction):
    return {note.code for note in prediction.notes}


def birth_and_death(rate, completions, servers):
    """The mean wait and service time, from the completions a second with 1, 2, ... in service."""
    present = np.arange(1, 400)
    busy = np.minimum(present, servers)
    weights = np.cumprod(rate / np.array([completions(count) for count in busy]))
    shares = weights / (1 + weights.sum())
    return shares @ (present - busy) / rate, shares @ busy / rate


def two_streams(**at_b):
    return {
        "pools": {"crew": {"servers": 3}},
        "stations": {"a": {"pool": "crew", "service": 1}, "b": {"pool": "crew", "service": 1, **at_b}},
        "arrivals": [{"station": "a", "rate": 1.2}, {"station": "b", "rate": 0.8}],
    }


def test_a_shared_pool_is_one_erlang_queue():
    prediction = simulated(two_streams())
    for name, share in (("a", 0.6), ("b", 0.4)):
        station = prediction.stations[name]
        assert station.wait.mean == approx(erlang_c_wait(3, 2), rel=0.03)
        assert (station.servers, station.utilization, station.pool_share) == approx((3, 2 / 3, share), rel=0.01)
    assert prediction.pools["crew"].shares == approx({"a": 0.6, "b": 0.4}, rel=0.01)


def test_priorities_between_stations_give_cobhams_waits():
    stations = simulated(two_streams(priority=1)).stations
    first = erlang_c_wait(3, 2) * (1 - 2 / 3) / (1 - 0.8 / 3)
    assert (stations["b"].wait.mean, stations["a"].wait.mean) == approx((first, first / (1 - 2 / 3)), rel=0.03)


def test_random_replicas_are_erlang_queues():
    prediction = simulated(fed({"a": {"service": 1, "servers": 6, "replicas": 3, "dispatch": "random"}}, rate=3.6))
    assert prediction.wait.mean == approx(erlang_c_wait(2, 1.2), rel=0.03)


def test_round_robin_gives_each_replica_erlang_arrivals():
    # E3/M/1 (Kleinrock 1975, section 6.4): the wait is r / (1 - r), where r is the transform of a gap at 1 - r.
    root = 0.5
    for _ in range(200):
        root = (2.1 / (2.1 + 1 - root)) ** 3
    prediction = simulated(fed({"a": {"service": 1, "servers": 3, "replicas": 3}}, rate=2.1))
    assert prediction.wait.mean == approx(root / (1 - root), rel=0.03)


@pytest.mark.parametrize(
    ("keys", "stretch"),
    [
        ({"slowdown": [1, 1.1, 1.6]}, lambda busy: [1, 1.1, 1.6, 1.6][busy - 1]),
        ({"contention": 0.2}, lambda busy: 1 + 0.2 * (busy - 1)),
        ({"cores": 2.5}, lambda busy: max(1, busy / 2.5)),
    ],
)
def test_slowdown_follows_its_birth_and_death_chain(keys, stretch):
    station = simulated(fed({"a": {"service": 1, "servers": 4, **keys}}, rate=1.7), 3_000_000).stations["a"]
    wait, service = birth_and_death(1.7, lambda busy: busy / stretch(busy), 4)
    assert (station.wait.mean, station.service.mean) == approx((wait, service), rel=0.03)


def test_greedy_batches_follow_baileys_bulk_queue():
    # M/M^[1..4]/1 (Gross and Harris, section 3.2): the queue is geometric, with ratio r, while the server is busy.
    rate, root = 2, 0.5
    for _ in range(200):
        root = (rate + root**5) / (rate + 1)
    busy = rate / (1 - root) / (1 + rate / (1 - root))
    prediction = simulated(fed({"a": {"service": 1, "batch": 4}}, rate=rate))
    assert prediction.wait.mean == approx(busy * root / (1 - root) / rate, rel=0.03)
    assert prediction.stations["a"].utilization == approx(busy, rel=0.01)


def test_time_held_for_a_call_is_service():
    # The caller's one server lets the callee have no queue, so this is M/G/1 with two exponential phases.
    stations = simulated(fed({"a": {"service": 0.2, "calls": ["b"]}, "b": {"service": 0.4}})).stations
    assert (stations["a"].service.mean, stations["a"].utilization) == approx((0.6, 0.6), rel=0.01)
    assert stations["a"].wait.mean == approx((0.2**2 + 0.4**2 + 0.6**2) / (2 * 0.4), rel=0.03)
    assert stations["b"].wait.mean == 0


def test_fork_and_join_of_two_queues_is_nelson_and_tantawis():
    # Nelson and Tantawi 1988, exact for two: (12 - utilisation) / 8 times the response of M/M/1.
    fork = {"service": 0, "servers": "infinite", "calls": [["b", "c"]], "hold": False}
    prediction = simulated(fed({"a": fork, "b": {"service": 0.5}, "c": {"service": 0.5}}))
    assert prediction.response.mean == approx((12 - 0.5) / 8, rel=0.03)
    assert prediction.wait.mean == approx(2 * 0.5, rel=0.03)  # Parallel waits add up too.


def test_open_and_closed_classes_share_a_station_as_in_a_mixed_product_form_network():
    # Lazowska et al. 1984, section 7.4.3: users see the server slowed by the open load, and then exact MVA.
    queue = 0.0
    for users in range(1, 5):
        response = 0.5 / (1 - 0.3) * (1 + queue)
        queue = users / (4 + response) * response
    tables = with_users({"a": {"service": 0.5}}, size=4, think=4)
    classes = simulated(tables | {"arrivals": [{"station": "a", "class": "open", "rate": 0.6}]}).classes
    assert classes["users"].response.mean == approx(response, rel=0.03)
    assert classes["open"].response.mean == approx(0.5 * (1 + queue) / (1 - 0.3), rel=0.03)


# Stations, and the jobs a second that they can do.
CAPACITIES = {
    "pool": ({"a": {"pool": "p", "servers": 3, "service": 1, "routes": {"b": 1}}, "b": {"pool": "p", "service": 2}}, 1),
    "speeds": ({"a": {"service": 1, "groups": FAST_AND_SLOW}}, 3),
    "replicas": ({"a": {"service": 1, "servers": 4, "replicas": 2}}, 4),
    "the smallest replica": ({"a": {"service": 1, "servers": 3, "replicas": 2}}, 2),
    "least connections": ({"a": {"service": 1, "servers": 3, "replicas": 2, "dispatch": "least_connections"}}, 3),
    "contention": ({"a": {"service": 1, "servers": 5, "contention": 0.25}}, 2.5),
    "cores": ({"a": {"service": 1, "servers": 8, "cores": 2}}, 2),
    "batches": ({"a": {"service": 1, "batch": {"size": 4, "per_job": 0.25}}}, 2),
    "held calls": ({"a": {"service": 0.2, "servers": 2, "calls": ["b"]}, "b": {"service": 0.8, "servers": 9}}, 2),
    # The machine-repair formula: two callers keep the callee busy 0.8 of the time.
    "a callee's queue": ({"a": {"service": 1, "servers": 2, "calls": ["b"]}, "b": {"service": 1}}, 0.8),
}


@pytest.mark.parametrize("name", CAPACITIES)
def test_overload_begins_at_the_structures_capacity(name):
    stations, capacity = CAPACITIES[name]
    assert not simulated(fed(stations, 0.92 * capacity), 100_000).overloaded
    prediction = simulated(fed(stations, 1.08 * capacity), 100_000)
    assert prediction.overloaded
    assert (prediction.stations["a"].overloaded, prediction.stations["a"].wait.mean) == (True, None)
    assert prediction.stations["a"].utilization >= 1
    assert ("held_up" in codes(prediction)) == (name == "a callee's queue")


@pytest.mark.parametrize("name", [name for name, tables in STRUCTURES.items() if "populations" not in tables])
def test_every_structure_is_overloaded_or_loses_jobs_under_five_times_the_load(name):
    prediction = analyze(Change(load=5).apply(model_of(name)), visits=30_000)
    if prediction.overloaded:
        assert (prediction.wait.mean, prediction.response.mean) == (None, None)
    else:
        assert prediction.abandoned_share + prediction.rejected_share > 0.5


def test_a_scarce_skill_is_overload_though_the_pool_has_room():
    groups = {"expert": {"servers": 1}, "new": {"servers": 9, "skills": ["bulk"]}}
    assert simulated(two_classes({"a": {"service": 4, "groups": groups}}), 50_000).stations["a"].overloaded
    assert not simulated(two_classes({"a": {"service": 2, "groups": groups}}), 50_000).overloaded


def calls_back(**at_a):
    """Each of two stations holds its server while it calls the other."""
    stations = {
        name: {"service": 1, "servers": 2, "calls": [{"station": other, "calls": []}]} for name, other in ("ab", "ba")
    }
    stations["a"] |= at_a
    return {"stations": stations | {"c": {"service": 1}}, "arrivals": [{"station": at, "rate": 0.2} for at in "abc"]}


def test_a_deadlock_is_an_answer_that_names_the_pools():
    prediction = simulated(calls_back(), 50_000)
    assert [name for name, each in prediction.stations.items() if each.overloaded] == ["a", "b"]
    assert (prediction.overloaded, prediction.response.mean, codes(prediction)) == (True, None, {"deadlock"})
    assert '"a", "b"' in prediction.notes[0].message
    with pytest.raises(InputError, match="deadlocks"):
        log_of(Model.model_validate(calls_back()), jobs=20_000)


def test_a_pool_that_calls_itself_deadlocks_and_is_named():
    stations = {"a": {"pool": "threads", "service": 1, "calls": ["b"]}, "b": {"pool": "threads", "service": 1}}
    (note,) = simulated(fed(stations, 0.5, pools={"threads": {"servers": 4}}), 50_000).notes
    assert (note.code, '"threads"' in note.message) == ("deadlock", True)


@pytest.mark.parametrize(
    "remedy",
    [{"hold": False}, {"patience": 5}, {"servers": "infinite"}, {"timeout": {"after": 10, "stale": "dropped"}}],
)
def test_what_breaks_the_cycle_is_no_deadlock(remedy):
    assert not simulated(calls_back(**remedy), 50_000).overloaded


def test_a_timeout_that_cannot_reach_the_calls_hides_no_deadlock():
    only_waiting = calls_back(timeout={"after": 10, "on": "wait", "stale": "dropped"})
    elsewhere = calls_back()
    elsewhere["stations"]["c"]["timeout"] = {"after": 10, "stale": "dropped"}
    assert codes(simulated(elsewhere, 50_000)) == {"deadlock"}
    only_waiting["stations"]["b"]["servers"] = "infinite"
    only_waiting["stations"]["a"]["calls"] = ["b"]
    assert codes(simulated(only_waiting, 50_000)) == {"deadlock"}


def retrying(rate, after, stale="served"):
    return fed({"a": {"service": 1, "timeout": {"after": after, "stale": stale}, "retry": 3}}, rate)


def test_a_retry_storm_is_told_from_plain_overload():
    storm, plain = simulated(retrying(0.7, 5), 100_000), simulated(retrying(1.2, 5), 100_000)
    assert (storm.overloaded, plain.overloaded) == (True, True)
    assert ("retry_storm" in codes(storm), "retry_storm" in codes(plain)) == (True, False)


def test_a_storm_that_has_not_broken_is_only_possible_and_dropping_stale_work_prevents_it():
    calm = simulated(retrying(0.4, 60), 100_000)
    assert (calm.overloaded, codes(calm)) == (False, {"retry_storm_possible"})
    assert calm.wait.mean == approx(erlang_c_wait(1, 0.4), rel=0.06)
    for tables in (retrying(0.7, 5, "dropped"), retrying(0.3, 5)):
        prediction = simulated(tables, 100_000)
        assert not prediction.overloaded
        assert not codes(prediction) & {"retry_storm", "retry_storm_possible"}


def test_each_attempt_is_a_job():
    # Every attempt times out, so a request is made 1 + 0.5 + 0.25 times.
    keys = {"service": {"mean": 2, "scv": 0}, "servers": "infinite", "timeout": 1}
    prediction = simulated(fed({"a": keys | {"retry": {"attempts": 3, "share": 0.5}}}), 100_000)
    assert (prediction.throughput, prediction.failed_share) == approx((1.75, 1), rel=0.02)


def test_a_callee_that_closes_for_good_is_named():
    callee = {"service": 0.1, "schedule": {"2026-01-05T00:00": 1, "2026-01-05T00:01": 0}}
    with pytest.raises(InputError, match='schedule of "b" ends with no servers'):
        log_of(Model.model_validate(fed({"a": {"service": 0.1, "calls": ["b"]}, "b": callee})), jobs=200)
    patient = Model.model_validate(fed({"a": {"service": 0.1, "calls": ["b"]}, "b": callee | {"patience": 0.5}}))
    assert log_of(patient, jobs=200).jobs == 200


def test_a_plain_model_runs_the_loop_that_has_no_structures():
    def structures(tables):
        workload = Workload(Model.model_validate(tables))
        return tables_of(workload.model, workload.names, 0, plain=workload.kind == PLAIN_STEP).structures

    keys = {"service": 1, "schedule": {"00:00": 2, "12:00": 3}, "discipline": "priority", "patience": 9, "wrap_up": 1}
    assert structures(fed({"a": keys})) is None
    assert structures(STRUCTURES["priorities in a pool"]) is None
    assert structures(STRUCTURES["round robin"]) is not None


def test_a_contended_callee_behind_few_callers_is_not_taken_to_be_full():
    # With all 50 in service it would be far overloaded, but one held caller never sends it two: this is M/M/1.
    stations = {"a": {"service": 0, "calls": "b"}, "b": {"servers": 50, "contention": 5, "service": 0.5}}
    prediction = analyze(network(stations), visits=400_000)
    assert not prediction.overloaded
    assert prediction.response.mean == approx(1, rel=0.05)
