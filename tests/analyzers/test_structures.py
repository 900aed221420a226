"""Pools, replicas and slowdown in the formulas, against closed forms, birth-and-death chains and the simulator."""

import numpy as np
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.analyzers.closed import convolution, mva, schweitzer
from queuecast.pipeline.analyzers.open import qna, rqna, variability
from queuecast.pipeline.analyzers.station.dealing import dealt_idc
from queuecast.pipeline.core.distributions import Distribution
from queuecast.pipeline.model.dispersion import renewal_idc
from queuecast.pipeline.simulation.synthetic import simulate
from tests.systems import mmc_wait, model

OPEN = pytest.mark.parametrize("method", [qna, variability, rqna])
EXACT = pytest.mark.parametrize("method", [convolution, mva])
CREW = {"a": {"pool": "crew", "service": 1, "routes": {"b": 1}}, "b": {"pool": "crew", "service": 1}}
SLOWDOWN = [1, 1.2, 1.5]


def fed(rate, arrival=(), pools=(), **stations):
    stream = {"station": next(iter(stations)), "rate": rate, **dict(arrival)}
    return model(stations=stations, pools=dict(pools), arrivals=[stream])


def used(size, think, pools=(), **stations):
    users = {"station": next(iter(stations)), "size": size, "think": think}
    return model(stations=stations, pools=dict(pools), populations=[users])


def chain(births, deaths, servers):
    """Mean wait and service of a birth-and-death chain, by Little's law."""
    shares = np.cumprod([1, *(np.array(births) / deaths)])
    present, throughput = np.arange(len(shares)), shares[:-1] @ births
    return shares @ np.maximum(present - servers, 0) / throughput, shares @ np.minimum(present, servers) / throughput


def slowed_rates(count, servers=3):
    busy = np.minimum(np.arange(1, count + 1), servers)
    return busy / np.take(SLOWDOWN, busy - 1, mode="clip")


@OPEN
def test_a_pool_with_one_exponential_is_one_mmc_queue(method):
    found = method.analyze(fed(1.2, pools={"crew": {"servers": 3}}, **CREW))
    assert found.exact
    assert [each.wait.mean for each in found.stations.values()] == approx([mmc_wait(3, 2.4)] * 2, rel=1e-6)
    assert (found.stations["b"].utilization, found.pools["crew"].shares["a"]) == approx((0.8, 0.5))


@OPEN
def test_priorities_between_a_pools_stations_have_cobhams_waits(method):
    stations = {"a": {"pool": "p", "service": 1, "priority": 1}, "b": {"pool": "p", "service": {"mean": 2, "scv": 0}}}
    arrivals = [{"station": "a", "rate": 0.3}, {"station": "b", "rate": 0.2}]
    found = method.analyze(model(stations=stations, pools={"p": {"servers": 1}}, arrivals=arrivals))
    assert [each.wait.mean for each in found.stations.values()] == approx([1, 1 / 0.3])


@OPEN
def test_a_pool_is_overloaded_by_its_stations_together(method):
    found = method.analyze(fed(1.2, pools={"crew": {"servers": 2}}, **CREW))
    assert (found.overloaded, found.stations["b"].wait.mean, found.stations["a"].servers_needed) == (True, None, 3)


@OPEN
def test_random_replicas_are_separate_queues(method):
    found = method.analyze(fed(4.8, a={"service": 1, "servers": 6, "replicas": 3, "dispatch": "random"}))
    assert found.exact
    assert (found.wait.mean, found.stations["a"].utilization) == approx((mmc_wait(2, 1.6), 0.8), rel=1e-6)
    lossy = {"service": 1, "servers": 3, "replicas": 3, "dispatch": "random", "waiting_room": 0}
    assert method.analyze(fed(3, a=lossy)).rejected_share == approx(0.5)  # Erlang B(1, 1).


@pytest.mark.parametrize(("method", "within"), [(qna, 0.03), (variability, 0.12), (rqna, 1e-6)])
def test_round_robin_makes_erlang_arrivals(method, within):
    root = 0.5
    for _ in range(500):  # E4/M/1.
        root = (3.2 / (3.2 + 1 - root)) ** 4
    found = method.analyze(fed(3.2, a={"service": 1, "servers": 4, "replicas": 4}))
    assert found.wait.mean == approx(root / (1 - root), rel=within)


@pytest.mark.parametrize("replicas", [2, 5, 12])
def test_poisson_jobs_dealt_in_turn_have_the_erlang_idc(replicas):
    x = np.geomspace(0.01, 30, 25)
    found = dealt_idc(np.ones(len(x)), x * replicas, replicas=replicas, in_turn=True)
    assert found == approx(renewal_idc(Distribution(mean=1, scv=1 / replicas), x), abs=0.01)


@OPEN
@pytest.mark.parametrize("replicas", [1, 2])
def test_slowdown_is_a_birth_and_death_chain(method, replicas):
    station = {"service": 1, "servers": 3 * replicas, "replicas": replicas, "dispatch": "random", "slowdown": SLOWDOWN}
    found = method.analyze(fed(1.6 * replicas, a=station))
    wait, service = chain([1.6] * 400, slowed_rates(400), 3)
    a = found.stations["a"]
    assert found.exact
    assert (a.wait.mean, a.service.mean, a.utilization) == approx((wait, service, 1.6 * service / 3), rel=1e-6)


@OPEN
def test_unlimited_workers_on_cores_wait_for_nothing_and_serve_as_mmc_responds(method):
    a = method.analyze(fed(3, a={"service": {"mean": 1, "scv": 4}, "servers": "infinite", "cores": 4})).stations["a"]
    assert (a.wait.mean, a.service.mean) == approx((0, 1 + mmc_wait(4, 3)), rel=1e-6)


@pytest.mark.parametrize(
    "system",
    [
        fed(
            0.9,
            {"scv": 2},
            {"crew": {"servers": 3}},
            **CREW | {"b": CREW["b"] | {"service": {"mean": 1.6, "scv": 0.3}}},
        ),
        fed(1.6, {"scv": 2}, a={"service": {"mean": 1, "scv": 0.5}, "servers": 3, "slowdown": SLOWDOWN}),
        fed(4.5, {"scv": 3}, a={"service": 1, "servers": 6, "replicas": 3}),
        fed(4.5, {"scv": 3}, a={"service": 1, "servers": 6, "replicas": 3, "dispatch": "random"}),
    ],
)
def test_rqna_is_near_simulation_beyond_markov_models(system):
    found, true = rqna.analyze(system), simulate.analyze(system, visits=300_000)
    assert (found.wait.mean, found.response.mean) == approx((true.wait.mean, true.response.mean), rel=0.15)
    assert found.stations["a"].utilization == approx(true.stations["a"].utilization, rel=0.03)


def test_structures_follow_a_profile():
    # The halves of the day are so long that each is in its steady state.
    profile = {"profile": {"00:00": 1, "12:00": 3}}
    pooled = queuecast.whatif(fed(0.8, profile, {"crew": {"servers": 3}}, **CREW), method="qna").baseline
    assert pooled.stations["b"].wait.mean == approx((mmc_wait(3, 0.8) + 3 * mmc_wait(3, 2.4)) / 4, rel=0.01)
    assert pooled.pools["crew"].utilization == approx(1.6 / 3)
    slowed = queuecast.whatif(fed(1, profile, a={"service": 1, "servers": 3, "slowdown": SLOWDOWN}), method="qna")
    wait, service = np.array([0.25, 0.75]) @ [chain([rate] * 400, slowed_rates(400), 3) for rate in (0.5, 1.5)]
    a = slowed.baseline.stations["a"]
    assert (a.wait.mean, a.service.mean, a.utilization) == approx((wait, service, service / 3), rel=0.01)


@EXACT
def test_users_at_a_station_that_slows_down(method):
    found = method.analyze(used(9, 4, a={"service": 1, "servers": 3, "slowdown": SLOWDOWN}))
    assert found.exact
    expected = chain(np.arange(9, 0, -1) / 4, slowed_rates(9), 3)
    assert (found.wait.mean, found.stations["a"].service.mean) == approx(expected)


@EXACT
def test_users_at_a_pool_are_users_who_visit_one_station_twice(method):
    found = method.analyze(used(9, 4, {"crew": {"servers": 3}}, **CREW))
    wait, _ = chain(np.arange(9, 0, -1) / 2, np.minimum(np.arange(1, 10), 3), 3)  # Half the think time to a visit.
    assert found.exact
    assert [each.wait.mean for each in found.stations.values()] == approx([wait, wait])
    assert found.stations["a"].utilization == approx(found.throughput * 2 / 3)


@EXACT
@pytest.mark.parametrize("slowdown", [{}, {"slowdown": [1, 1.4]}])
def test_users_at_random_replicas_are_users_routed_to_separate_stations(method, slowdown):
    one = {"service": 1, "servers": 2} | slowdown
    found = method.analyze(used(12, 2, a=one | {"servers": 6, "replicas": 3, "dispatch": "random"}))
    apart = method.analyze(used(12, 2, lb={"service": 0, "routes": dict.fromkeys("xyz", 1 / 3)}, x=one, y=one, z=one))
    assert (found.throughput, found.wait.mean) == approx((apart.throughput, apart.wait.mean))
    assert found.stations["a"].utilization == approx(apart.stations["x"].utilization)


@pytest.mark.parametrize(
    "system",
    [
        used(30, 12, {"crew": {"servers": 3}}, **CREW),
        used(30, 12, a={"service": 1, "servers": 3, "slowdown": SLOWDOWN}),
        used(30, 4, a={"service": 1, "servers": 6, "replicas": 3, "dispatch": "random"}),
    ],
)
def test_schweitzer_is_near_the_exact_throughput(system):
    assert schweitzer.analyze(system).throughput == approx(convolution.analyze(system).throughput, rel=0.06)


@pytest.mark.parametrize(
    ("system", "method", "said"),
    [
        (fed(1, a={"service": 1, "servers": 4, "replicas": 2, "dispatch": "least_connections"}), "rqna", "least busy"),
        (fed(1, a={"service": 1, "servers": 5, "replicas": 2}), "qna", "unequal size"),
        (fed(1, a={"service": 1, "servers": 3, "contention": 0.1, "patience": 5}), "qna", "slows down, and also"),
        (
            fed(1, (), {"crew": {"servers": 3}}, **CREW | {"b": CREW["b"] | {"patience": 1}}),
            "qna",
            "differ in patience",
        ),
        (used(9, 1, a={"service": 1, "servers": 4, "replicas": 2}), "mva", "in turn"),
    ],
)
def test_the_rest_is_declined(system, method, said):
    with pytest.raises(queuecast.InputError, match=f"{said}.*--method simulate"):
        queuecast.whatif(system, method=method)
