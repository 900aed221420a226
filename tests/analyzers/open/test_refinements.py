"""Beyond Poisson traffic: renewal streams, bursts, classes on their own routes, and jobs that are created or combined.

Expected waits come from the balance equations of the Markov chain, solved by brute force, or from GI/M/1's root.
"""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from queuecast.pipeline.analyzers.open import qna, rqna, variability
from tests.systems import model

ALL = pytest.mark.parametrize("method", [qna, variability, rqna])


def gim1_wait(transform):
    root = brentq(lambda x: transform(1 - x) - x, 1e-12, 1 - 1e-9)
    return root / (1 - root)


def chain_wait(quiet, arrivals, servers, most=350):
    """Phases change by `quiet`, and by `arrivals[k]` with k jobs coming. Service has the rate 1."""
    phases = len(quiet)
    moves = np.kron(np.eye(most), quiet) + sum(np.kron(np.eye(most, k=k), each) for k, each in arrivals.items())
    moves += np.kron(np.diag(np.minimum(np.arange(1, most), servers), -1), np.eye(phases))
    moves -= np.diag(moves.sum(axis=1))
    moves[:, 0] = 1
    shares = np.linalg.solve(moves.T, np.eye(len(moves))[0]).reshape(most, phases).sum(axis=1)
    present = np.arange(most)
    return shares @ np.maximum(present - servers, 0) / (shares @ np.minimum(present, servers))


def h2(rate, scv):
    shares = (1 + np.array([1, -1]) * math.sqrt((scv - 1) / (scv + 1))) / 2
    return np.zeros((2, 2)), {1: np.outer(2 * shares * rate, shares)}


@pytest.mark.parametrize("load", [0.1, 0.3, 0.95])
def test_dm1_is_exact(load):
    found = rqna.analyze(queue_of(load, 1, scv=0))
    assert found.exact
    assert found.wait.mean == approx(gim1_wait(lambda s: math.exp(-s / load)), rel=1e-6)


def queue_of(rate, servers, **arrival):
    return model(
        stations={"a": {"service": 1, "servers": servers}}, arrivals=[{"station": "a", "rate": rate, **arrival}]
    )


@pytest.mark.parametrize(("servers", "rate"), [(1, 0.6), (2, 1), (5, 3.5), (32, 20)])
def test_gimm_is_exact(servers, rate):
    bursty = rqna.analyze(queue_of(rate, servers, scv=4))
    assert bursty.exact
    assert bursty.wait.mean == approx(chain_wait(*h2(rate, 4), servers), rel=1e-5)
    erlang = np.array([[0, 2 * rate], [0, 0]]), {1: np.array([[0, 0], [2 * rate, 0]])}
    assert rqna.analyze(queue_of(rate, servers, scv=0.5)).wait.mean == approx(chain_wait(*erlang, servers), rel=1e-5)


@pytest.mark.parametrize("shape", [{"values": [0.5, 1, 4.5]}, {"scv": 3, "shape": "gamma"}])
def test_other_intervals_are_exact_too(shape):
    def transform(s):
        return np.exp(-s * np.array(shape["values"])).mean() if "values" in shape else (1 + 6 * s) ** (-1 / 3)

    assert rqna.analyze(queue_of(0.5, 1, **shape)).wait.mean == approx(gim1_wait(transform), rel=1e-6)


@pytest.mark.parametrize("servers", [1, 3, 12])
def test_poisson_batches_at_exponential_servers_are_exact(servers):
    found = rqna.analyze(queue_of(0.4 * servers, servers, batch=[1, 7]))
    each = np.array([[0.05 * servers]])
    assert found.exact
    assert found.wait.mean == approx(chain_wait(np.zeros((1, 1)), {1: each, 7: each}, servers), rel=1e-3)


@pytest.mark.parametrize("servers", [1, 8])
def test_rare_bursts_of_a_known_shape(servers):
    rates, switch = np.array([0.2, 1.6]) * servers, [0.005, 0.1]
    mmpp = {"rates": rates.tolist(), "switch_rates": switch}
    system = model(stations={"a": {"service": 1, "servers": servers}}, arrivals=[{"station": "a", "mmpp": mmpp}])
    true = chain_wait(np.array([[0, switch[0]], [switch[1], 0]]), {1: np.diag(rates)}, servers, most=700)
    assert rqna.analyze(system).wait.mean == approx(true, rel=0.01)
    assert rqna.analyze(system, corrections="none").wait.mean < 0.6 * true  # The paper's bound stays as it is.


def test_smooth_arrivals_in_light_traffic_by_their_idc_alone():
    # Behind a station that takes no time, so that the stream is not known to be renewal.
    stations = {"in": {"service": 0, "routes": {"a": 1}}, "a": {"service": 1}}
    found = rqna.analyze(model(stations=stations, arrivals=[{"station": "in", "rate": 0.3, "scv": 0.25}]))
    assert found.wait.mean == approx(gim1_wait(lambda s: (1 + s / 1.2) ** -4), rel=0.1)


@ALL
def test_classes_on_fixed_routes_keep_their_own_variability(method):
    found = method.analyze(
        model(
            stations={"hub": {"service": 0.001}, "x": {"service": 1}, "y": {"service": 1}},
            classes={"calm": {"route": ["hub", "x"]}, "wild": {"route": ["hub", "y"]}},
            arrivals=[{"class": "calm", "rate": 0.8}, {"class": "wild", "rate": 0.8, "scv": 9}],
        )
    )
    waits = [found.stations[name].wait.mean for name in "xy"]
    assert waits == approx([4, chain_wait(*h2(0.8, 9), 1)], rel=0.05)


@ALL
def test_combined_jobs_come_as_erlang_arrivals(method):
    stations = {"a": {"service": 0.001, "multiplier": 0.25, "routes": {"b": 1}}, "b": {"service": 1}}
    found = method.analyze(model(stations=stations, arrivals=[{"station": "a", "rate": 1.2}]))
    assert found.stations["b"].wait.mean == approx(gim1_wait(lambda s: (1 + s / 1.2) ** -4), rel=0.12)
    assert (found.throughput, found.departure_rate, found.completion_rate) == approx((1.2, 0.3, 0.6))  # Eqs. 72-74.


@ALL
@pytest.mark.parametrize("load", [0.05, 0.5])
def test_created_jobs_come_as_batches(method, load):
    stations = {"a": {"service": 0, "multiplier": 4, "routes": {"b": 1}}, "b": {"service": 1}}
    found = method.analyze(model(stations=stations, arrivals=[{"station": "a", "rate": load / 4}]))
    assert found.stations["b"].wait.mean == approx((load + 1.5) / (1 - load), rel=0.01)  # M^X/M/1.
