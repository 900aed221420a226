"""Little's law, the utilisation law and flow balance hold in whatever any method returns."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from queuecast.pipeline.config import Config
from queuecast.pipeline.core.errors import MethodError
from queuecast.pipeline.ingest.reading import log_from_table
from queuecast.pipeline.ingest.spec import InputSpec
from queuecast.pipeline.model.change import NO_CHANGE, Change
from queuecast.pipeline.study import system_of
from queuecast.pipeline.validation.methods.table import method_named
from queuecast.pipeline.validation.solving import run
from queuecast.pipeline.validation.system import System
from tests.simulation.structures import STRUCTURES, model_of
from tests.systems import log_of, model

NAMES = "abc"
CLASSES = {"gold": {"priority": 1}, "bulk": {"priority": 0}}


@st.composite
def lines(draw, *, queue_rules=True):
    """Up to three stations in a line. A server's work for one job a second is between 0.3 and 0.7 s."""
    stations = {}
    count = draw(st.integers(1, 3))
    for name, following in zip(NAMES[:count], [*NAMES[1:count], None], strict=True):
        servers = draw(st.integers(1, 3))
        held = servers * draw(st.sampled_from([0.3, 0.47, 0.7]))
        wrap_up = held * draw(st.sampled_from([0, 0.2])) if queue_rules else 0
        stations[name] = {
            "servers": servers,
            "service": {"mean": held - wrap_up, "scv": draw(st.sampled_from([0.5, 1, 2]))},
            "wrap_up": wrap_up or None,
            "pickup": draw(st.sampled_from([0, 0.5])),
            "discipline": draw(st.sampled_from(["fcfs", "priority"])) if queue_rules else "fcfs",
            "routes": {following: draw(st.sampled_from([0.6, 1]))} if following else {},
        }
    return stations


def open_model(stations, rate, profile=None):
    arrivals = [
        {"station": "a", "class": name, "rate": rate * share, "profile": profile}
        for name, share in (("gold", 0.25), ("bulk", 0.75))
    ]
    return model(stations=stations, classes=CLASSES, arrivals=arrivals)


def closed_model(stations, sizes):
    users = [
        {"name": name, "station": "a", "size": size, "think": 3} for name, size in zip(CLASSES, sizes, strict=False)
    ]
    return model(stations=stations, classes=CLASSES, populations=users)


def assert_laws(prediction, system, noise):
    """`noise` is the relative error allowed where counts of random jobs are compared."""
    for part in (prediction, *prediction.classes.values()):
        for name, found in part.stations.items():
            station = system.stations[name]
            held = (found.service.mean + station.mean_wrap_up) / station.servers
            assert found.utilization == approx(found.arrival_rate * held, rel=noise)
            if found.overloaded:
                assert (found.wait.mean, found.response.mean, found.mean_number) == (None, None, None)
                assert found.throughput <= found.arrival_rate * (1 + noise)
            else:
                assert found.throughput == approx(found.arrival_rate)
                assert found.mean_number == approx(found.throughput * found.response.mean, rel=1e-6)
                assert found.response.mean == approx(found.wait.mean + found.service.mean, rel=1e-6)
                assert found.wait.mean >= station.pickup * (1 - 1e-6)
    for name, found in prediction.stations.items():
        assert found.overloaded == (found.utilization >= 1) or found.utilization == approx(1, rel=noise)
        assert found.throughput * (found.service.mean + system.stations[name].mean_wrap_up) <= found.servers * (
            1 + noise
        )
        for target, share in system.stations[name].routes.items():
            assert prediction.stations[target].arrival_rate == approx(found.throughput * share, rel=noise)
    for users in system.populations:
        own = prediction.classes[users.name]
        assert own.throughput * (own.response.mean + users.think.mean) == approx(users.size, rel=max(noise, 1e-5))


RATES = st.sampled_from([0.5, 1.2, 1.8, 4])


@pytest.mark.parametrize("method", ["qna", "variability", "rqna"])
@given(stations=lines(), rate=RATES, profile=st.sampled_from([None, {"00:00": 1, "12:00": 1.5}]))
@settings(max_examples=25)
def test_open_analyzers(method, stations, rate, profile):
    system = open_model(stations, rate, profile)
    assert_laws(run(System(system), NO_CHANGE, method_named(method)).prediction, system, 1e-6)


@pytest.mark.parametrize("method", ["mva", "convolution", "schweitzer"])
@given(stations=lines(queue_rules=False), sizes=st.lists(st.integers(1, 12), min_size=1, max_size=2))
@settings(max_examples=25)
def test_closed_analyzers(method, stations, sizes):
    system = closed_model(stations, sizes)
    assert_laws(run(System(system), NO_CHANGE, method_named(method)).prediction, system, 1e-2)


@given(stations=lines(), rate=RATES, sizes=st.lists(st.integers(1, 6), max_size=2))
@settings(max_examples=25)
def test_simulation(stations, rate, sizes):
    system = closed_model(stations, sizes) if sizes else open_model(stations, rate)
    assert_laws(run(System(system), NO_CHANGE, method_named("simulate"), quick=True).prediction, system, 0.04)


@pytest.mark.parametrize("priority", [-1, 0, 1])
def test_users_keep_their_answer_only_if_they_outrank_an_open_overload(priority):
    system = model(
        stations={"a": {"servers": 1, "service": {"mean": 1, "scv": 0}, "discipline": "priority"}},
        classes={"users": {"priority": priority}, "bulk": {"priority": 0}},
        arrivals=[{"station": "a", "class": "bulk", "rate": 2}],
        populations=[{"name": "users", "station": "a", "size": 1, "think": 20}],
    )
    users = run(System(system), NO_CHANGE, method_named("simulate"), quick=True).prediction.classes["users"]
    assert users.overloaded == (priority <= 0)
    if priority > 0:  # Closed form: the one user waits out the rest of a constant service, which is half of it.
        assert users.response.mean == approx(1.5, rel=0.04)


@given(stations=lines(), rate=RATES)
@settings(max_examples=15)
def test_replay(stations, rate):
    log = log_from_table(log_of(open_model(stations, 1), jobs=20_000), InputSpec())
    facts = {name: {key: keys[key] for key in ("servers", "wrap_up", "discipline")} for name, keys in stations.items()}
    system = system_of(log, Config.model_validate({"stations": facts}), thorough=False)
    assert_laws(run(system, Change(load=rate), method_named("replay")).prediction, system.model, 0.04)


def assert_structured_laws(prediction, system, noise):
    """The laws that hold whatever the structure. A batch counts its server once, so it is left out of the last."""
    busy = dict.fromkeys((each.pool or name for name, each in system.stations.items()), 0.0)
    for name, found in prediction.stations.items():
        lost = (found.abandoned_share or 0) + (found.rejected_share or 0)
        assert found.throughput == approx(found.arrival_rate * (1 - lost), rel=noise)
        assert found.response.mean == approx(found.wait.mean + found.service.mean, rel=1e-6)
        if not lost:
            assert found.mean_number == approx(found.throughput * found.response.mean, rel=1e-6)
        for target, share in system.stations[name].routes.items():
            assert prediction.stations[target].arrival_rate >= found.throughput * share * (1 - noise) or lost
        busy[system.stations[name].pool or name] += found.throughput * found.service.mean
    for name, found in prediction.stations.items():
        if not system.stations[name].batch:
            assert found.utilization * found.servers == approx(busy[system.stations[name].pool or name], rel=noise)
    for name, pool in prediction.pools.items():
        assert (pool.utilization * pool.servers, sum(pool.shares.values())) == approx((busy[name], 1), rel=noise)
    for users in system.populations if not system.stations["a"].timeout else ():
        own = prediction.classes[users.name]
        assert own.throughput * (own.response.mean + users.think.mean) == approx(users.size, rel=noise)


@pytest.mark.parametrize("name", STRUCTURES)
def test_every_method_that_takes_a_structure(name):
    system, answered = model_of(name), []
    for method in ("simulate", "qna", "variability", "rqna", "mva", "convolution", "schweitzer"):
        with suppress(MethodError):
            assert_structured_laws(
                run(System(system), NO_CHANGE, method_named(method), quick=True).prediction, system, 0.03
            )
            answered.append(method)
    assert "simulate" in answered
