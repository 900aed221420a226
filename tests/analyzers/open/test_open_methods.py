"""What every open-network method must do. Expected values are closed forms unless a test says otherwise."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from queuecast.pipeline.analyzers.open import qna, rqna, variability
from queuecast.pipeline.core.erlang import erlang_c
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.model.chains import chains
from queuecast.pipeline.model.network import Model

pytestmark = pytest.mark.parametrize("method", [qna, variability, rqna], ids=["qna", "variability", "rqna"])


def network(rate=1, arrival=None, **stations):
    stream = {"station": next(iter(stations)), "rate": rate} | (arrival or {})
    return Model.model_validate({"stations": stations, "arrivals": [stream]})


def two_classes(station, rates, services=(1, 1)):
    classes = {
        name: {"priority": priority, "stations": {"a": {"service": service}}}
        for name, priority, service in zip(("gold", "rest"), (1, 0), services, strict=True)
    }
    arrivals = [{"station": "a", "class": name, "rate": rate} for name, rate in zip(classes, rates, strict=True)]
    return Model.model_validate({"stations": {"a": {"service": 1} | station}, "classes": classes, "arrivals": arrivals})


def codes(prediction):
    return {note.code for note in prediction.notes}


def test_mm1_is_exact_to_its_percentiles(method):
    found = method.analyze(network(0.8, a={"service": 1}))
    station = found.stations["a"]
    assert found.exact
    assert not found.notes
    assert (station.mean_number, station.number_variance, station.wait_probability) == approx((4, 20, 0.8))
    assert (station.wait.mean, station.wait.scv, station.wait.p95) == approx((4, 1.5, 5 * math.log(16)))
    assert (found.response.p50, found.response.p99) == approx((5 * math.log(2), 5 * math.log(100)), rel=1e-4)
    assert pickle.loads(pickle.dumps(found)).response.law.share_within(5) == approx(1 - 1 / math.e, rel=1e-4)


@pytest.mark.parametrize("load", [1e-4, 0.3, 0.999])
@pytest.mark.parametrize("service", [{"scv": 0}, {"scv": 0.4}, {"scv": 9}, {"scv": 2, "shape": "lognormal"}])
def test_mg1_has_the_pollaczek_khinchine_wait(method, load, service):
    found = method.analyze(network(load / 2, a={"service": {"mean": 2} | service}))
    assert found.wait.mean == approx(load * (1 + service["scv"]) / (1 - load), rel=1e-6)
    assert found.exact
    assert "approximate_percentiles" in codes(found)


def test_mg1_has_takacs_second_moment(method):
    values = np.array([0.1, 0.2, 0.3, 2.4])
    wait = method.analyze(network(a={"service": {"values": list(values)}})).wait
    assert wait.mean**2 * (1 + wait.scv) == approx(2 * wait.mean**2 + np.mean(values**3) / (3 * 0.25))


def test_jackson_and_bcmp_networks_are_exact(method):
    model = network(
        2,
        a={"service": 0.2, "routes": {"a": 0.1, "b": 0.5, "c": 0.3}},
        b={"service": 1.2, "servers": 4, "routes": {"a": 0.3, "c": 0.2, "d": 0.4}},
        c={"service": {"mean": 0.3, "scv": 5}, "discipline": "processor_sharing", "routes": {"b": 0.4}},
        d={"service": {"mean": 30, "scv": 0}, "servers": "infinite", "routes": {"a": 0.2}},
    )
    routing = np.array([[0.1, 0.5, 0.3, 0], [0.3, 0, 0.2, 0.4], [0, 0.4, 0, 0], [0.2, 0, 0, 0]])
    loads = np.linalg.solve(np.eye(4) - routing.T, [2, 0, 0, 0]) * [0.2, 1.2, 0.3, 30]
    numbers = [
        load + erlang_c(count, load) * load / (count - load)
        for load, count in zip(loads, (1, 4, 1, math.inf), strict=True)
    ]
    found = method.analyze(model)
    assert found.exact
    assert [station.mean_number for station in found.stations.values()] == approx(numbers, rel=1e-6)
    assert found.response.mean == approx(sum(numbers) / 2, rel=1e-6)


def test_a_hundred_thousand_servers(method):
    station = method.analyze(network(99_700, a={"service": 1, "servers": 100_000})).stations["a"]
    assert station.wait.mean == approx(erlang_c(100_000, 99_700) / 300, rel=1e-6)


def test_immediate_feedback_has_takacs_mean_and_variance(method):
    assert method.analyze(
        network(0.4, a={"service": {"mean": 1, "scv": 2.25}, "routes": {"a": 0.5}})
    ).response.mean == approx(12.5)
    total = method.analyze(network(0.4, a={"service": 1, "routes": {"a": 0.5}})).response
    assert (total.mean, total.scv) == approx((10, (0.75 + 0.2) / (0.75 - 0.2)))


def test_a_line_of_mm1_queues_adds_up_to_erlang_with_transit(method):
    found = method.analyze(network(a={"service": 0.5, "routes": {"b": 1}}, b={"service": 0.5, "transit": 3}))
    assert (found.response.mean, found.wait.mean) == approx((5, 1))
    assert found.response.p95 == approx(3 + 4.7439, rel=0.002)  # The 95% point of the gamma law of shape 2.
    assert found.wait.law.share_within(0) == approx(0.25)


def test_only_the_critical_share_counts_end_to_end(method):
    found = method.analyze(network(a={"service": 0.5, "routes": {"b": 1}}, b={"service": 0.5, "critical_share": 0.25}))
    assert (found.response.mean, found.stations["b"].response.mean) == approx((1.25, 1))


def test_overload_is_named_and_the_rest_is_answered(method):
    found = method.analyze(
        network(10, a={"service": 0.5, "servers": 2, "routes": {"b": 1}}, b={"service": 0.125}, idle={"service": 1})
    )
    a, b, idle = found.stations.values()
    assert (a.overloaded, a.utilization, a.servers_needed, a.throughput) == (True, 2.5, 6, 4)
    assert (a.wait.mean, a.response.p95, a.mean_number, found.response.mean, found.mean_number) == (None,) * 5
    assert (found.overloaded, found.exact, b.overloaded) == (True, False, False)
    assert (b.arrival_rate, b.response.mean, found.throughput) == approx((4, 0.25, 4))
    assert (idle.arrival_rate, idle.mean_number, idle.wait.mean) == (0, 0, None)
    assert "hidden_overload" in codes(found)


def test_overload_on_a_loop_and_at_exactly_full(method):
    found = method.analyze(network(0.2, a={"service": 1, "routes": {"a": 0.9}}))
    assert (found.throughput, found.stations["a"].arrival_rate, found.stations["a"].servers_needed) == approx(
        (0.1, 1.1, 3)
    )
    full = method.analyze(network(10, a={"service": 0.3, "servers": 3})).stations["a"]
    assert (full.overloaded, full.servers_needed) == (True, 4)
    assert full.utilization >= 1


def test_only_the_classes_that_meet_overload_lose_their_answer(method):
    model = Model.model_validate(
        {
            "stations": {"a": {"service": 0.25}, "b": {"service": 2}},
            "classes": {"light": {"route": ["a"]}, "heavy": {"route": ["a", "b"]}},
            "arrivals": [{"class": "light", "rate": 1}, {"class": "heavy", "rate": 1}],
        }
    )
    light, heavy = method.analyze(model).classes.values()
    assert (light.overloaded, light.response.mean, list(light.stations)) == (False, approx(0.5), ["a"])
    assert (heavy.overloaded, heavy.response.mean) == (True, None)


def test_priorities_have_cobhams_waits(method):
    found = method.analyze(two_classes({"discipline": "priority"}, (0.3, 0.2), (1, {"mean": 2, "scv": 0})))
    residual = (0.3 * 2 + 0.2 * 4) / 2
    assert [each.wait.mean for each in found.classes.values()] == approx([residual / 0.7, residual / 0.7 / 0.3])
    assert found.exact


def test_the_top_priority_survives_overload(method):
    gold, rest = method.analyze(two_classes({"discipline": "priority"}, (0.5, 2))).classes.values()
    assert (gold.overloaded, gold.wait.mean) == (False, approx(2))
    assert (rest.overloaded, rest.throughput) == (True, approx(0.5))


def test_processor_sharing_slows_each_class_in_proportion(method):
    found = method.analyze(two_classes({"discipline": "processor_sharing"}, (0.3, 0.1), (1, {"mean": 3, "scv": 7})))
    assert [each.response.mean for each in found.classes.values()] == approx([2.5, 7.5])
    assert found.classes["gold"].wait.mean == approx(1.5)


def test_wrap_up_holds_the_server_but_not_the_job(method):
    station = method.analyze(network(0.25, a={"service": 2, "wrap_up": {"mean": 1, "scv": 0}})).stations["a"]
    assert (station.utilization, station.wait.mean, station.response.mean) == approx((0.75, 6.5, 8.5))


def test_lost_jobs_thin_the_flow_and_never_overload(method):
    found = method.analyze(network(2, a={"service": 1, "waiting_room": 1, "routes": {"b": 1}}, b={"service": 0.1}))
    a, b = found.stations.values()
    assert not found.overloaded
    assert (a.rejected_share, found.rejected_share, a.wait.mean, a.mean_number) == approx((4 / 7, 4 / 7, 2 / 3, 10 / 7))
    assert (b.arrival_rate, found.throughput, a.utilization) == approx((6 / 7,) * 3)


def test_patience_equal_to_service_leaves_a_poisson_number(method):
    found = method.analyze(network(9, a={"service": 1, "servers": 7, "patience": 1}))
    assert (found.mean_number, found.number_variance) == approx((9, 9))
    assert found.exact


def test_bursts_raise_losses(method):
    # Batches of 4 at 8 servers are single jobs at 2, if their service is constant: Erlang B(2, 1) is 0.2.
    station = {"service": {"mean": 1, "scv": 0}, "servers": 8, "waiting_room": 0}
    assert method.analyze(network(4, {"batch": 4}, a=station)).rejected_share == approx(0.2)


def test_load_dependent_rates_equal_the_servers_that_they_describe(method):
    station = method.analyze(network(2.5, a={"rates": [1, 2, 3], "covered": 3})).stations["a"]
    same = method.analyze(network(2.5, a={"service": 1, "servers": 3})).stations["a"]
    assert station.servers is None
    assert (station.response.mean, station.number_variance) == approx((same.response.mean, same.number_variance))
    assert method.analyze(network(3, a={"rates": [1, 2, 3]})).overloaded


def test_multipliers_scale_the_flow(method):
    found = method.analyze(network(a={"service": 0, "multiplier": 3, "routes": {"b": 1}}, b={"service": 0.33}))
    b = found.stations["b"]
    assert (b.arrival_rate, b.visits_per_job, b.arrival_scv) == approx((3, 3, 3))
    assert b.wait.mean == approx(0.33 * (0.99 + 1) / 0.01, rel=0.01)  # M^X/M/1.


NAMES = st.sampled_from("abcd")
TIMES = st.fixed_dictionaries(
    {"mean": st.sampled_from([0, 1e-4, 0.1, 0.4, 1, 50]), "scv": st.sampled_from([0, 0.3, 1, 12])}
)
STATIONS = st.fixed_dictionaries(
    {
        "service": TIMES | st.just({"values": [0, 0, 0.1, 2]}),
        "routes": st.dictionaries(NAMES, st.sampled_from([0.1, 0.45, 0.5]), max_size=2),
    },
    optional={
        "servers": st.sampled_from([2, 500, "infinite"]),
        "discipline": st.sampled_from(["priority", "processor_sharing"]),
        "wrap_up": TIMES,
        "patience": TIMES,
        "waiting_room": st.sampled_from([0, 1, 1000]),
        "multiplier": st.sampled_from([0.5, 1.5]),
        "transit": st.just(0.3),
        "critical_share": st.sampled_from([0, 0.5]),
        "service_idc": st.just({"t": [0.1, 100], "value": [1, 6]}),
    },
) | st.just({"rates": [1, 4, 2], "covered": 2})
PATTERNS = st.sampled_from(
    [{}, {"scv": 0}, {"scv": 30}, {"batch": [1, 9]}, {"cycle": [0, 1, 5]}, {"values": [0, 1, 1, 9]},
     {"mmpp": {"rates": [0, 1, 9], "switch_rates": [1, 1, 4]}},
     {"idc": {"t": [1, 100], "value": [0, 400]}, "idw": {"t": [1], "value": [0.5]}, "idi": {"t": [1], "value": [3]}}]
)  # fmt: skip
STREAMS = st.builds(
    dict.__or__,
    st.fixed_dictionaries(
        {"station": NAMES, "rate": st.sampled_from([0.01, 0.7, 2, 300])}, optional={"class": st.sampled_from("xy")}
    ),
    PATTERNS,
)


@given(st.fixed_dictionaries(dict.fromkeys("abcd", STATIONS)), st.lists(STREAMS, min_size=1, max_size=3))
@pytest.mark.filterwarnings("error")
def test_any_open_model_gets_consistent_figures(method, stations, arrivals):
    classes = {"x": {"priority": 1, "stations": {"a": {"service": 0.2}}}, "y": {}}
    model = Model.model_validate({"stations": stations, "arrivals": arrivals, "classes": classes})
    try:
        chains(model)
    except InputError:
        assume(False)
    found = method.analyze(model)
    assert 0 <= found.throughput <= sum(each.rate for each in model.arrivals) * (1 + 1e-6)
    assert found.response.mean is None if found.overloaded else found.mean_number >= 0
    for name, station in found.stations.items():
        assert station.throughput <= station.arrival_rate * (1 + 1e-9)
        if station.overloaded:
            assert station.utilization >= 1
        elif station.arrival_rate:
            assert (station.utilization or 0) <= 1 + 1e-3
            assert station.number_variance >= 0
            assert station.response.mean == approx(station.wait.mean + station.service.mean)
            assert 0 <= station.wait.p50 <= station.wait.p95 <= station.wait.p99
            assert station.response.p95 >= 0.97 * max(station.service.p95, station.wait.p95), name
    if (total := found.response).mean is not None:
        assert total.p50 <= total.p95 <= total.p99 <= 101 * total.mean  # Markov's inequality.


def test_a_batch_larger_than_the_pool_waits_for_itself(method):
    """So rare that they never meet: job k of 100 waits for k - 20 departures, which come 20 to a second."""
    station = method.analyze(network(1e-3, {"batch": 100}, a={"servers": 20, "service": 1})).stations["a"]
    assert station.wait_probability == approx(0.8, abs=0.01)
    assert station.wait.mean == approx(sum(range(81)) / 20 / 100, rel=0.01)
    assert station.wait.p95 > station.wait.mean


def test_patience_plays_no_part_at_a_load_dependent_station(method):
    found = method.analyze(network(1.5, a={"rates": [1, 2], "patience": 2}))
    assert found.response.mean == approx(1 + erlang_c(2, 1.5) / 0.5)
    assert "unused_patience" in codes(found)


def test_batches_that_share_one_exponential_server(method):
    found = method.analyze(network(0.3, {"batch": 20}, a={"service": 1, "discipline": "processor_sharing"}))
    assert found.response.mean == approx((20 + 1) / 2 / (1 - 0.3), rel=0.01)


@pytest.mark.parametrize("rate", [1.01, 2, 50])
def test_overload_on_a_tight_loop_settles(method, rate):
    station = method.analyze(network(rate, a={"service": 0.001, "routes": {"a": 0.999}})).stations["a"]
    assert (station.overloaded, station.throughput, station.arrival_rate) == (True, approx(1000), approx(999 + rate))
