from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from queuecast.pipeline.core import timetable
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.core.units import DAY, HOUR, NS
from queuecast.pipeline.simulation.synthetic.simulate import generate
from tests.simulation.systems import log_of, network, one_station, replayed

DELAY = {"servers": "infinite", "service": 1}


@pytest.mark.parametrize(
    ("service", "law"),
    [
        ({"scv": 1}, stats.expon(scale=2)),
        ({"scv": 0.25}, stats.gamma(4, scale=0.5)),
        ({"scv": 0.05}, stats.gamma(20, scale=0.1)),
        ({"scv": 2.5, "shape": "gamma"}, stats.gamma(0.4, scale=5)),
        ({"scv": 0.3, "shape": "gamma"}, stats.gamma(1 / 0.3, scale=0.6)),
        ({"scv": 3, "shape": "lognormal"}, stats.lognorm(np.log(4) ** 0.5, scale=1)),
    ],
)
def test_service_times_follow_scipys_distributions(service, law):
    log = log_of(one_station(DELAY | {"service": {"mean": 2} | service}, rate=1), jobs=50_000)
    assert stats.kstest((log.end - log.start) / NS, law.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("law", "scv"), [({"scv": 0}, 0), ({"scv": 0.7}, 0.7), ({"scv": 4}, 4), ({"values": [1, 3]}, 0.25)]
)
def test_intervals_have_their_mean_and_scv(law, scv):
    intervals = np.diff(log_of(one_station(DELAY, rate=5, **law), jobs=200_000).began) / NS
    assert (intervals.mean(), intervals.var() / intervals.mean() ** 2) == pytest.approx((0.2, scv), rel=0.03, abs=1e-9)


def test_a_cycle_repeats_in_order_with_its_batches():
    began = log_of(one_station(DELAY, cycle=[1, 2, 6], batch=2), jobs=12_000).began
    assert (np.diff(began[1:-1]).reshape(-1)[:11_994].reshape(-1, 6) == np.array([2, 0, 6, 0, 1, 0]) * NS).all()


def test_an_mmpp_has_its_rate_and_limiting_dispersion():
    # 1 + 2 variance * time scale / rate, less the part that a window of 20 time scales misses.
    began = log_of(one_station(DELAY, mmpp={"rates": [0, 4], "switch_rates": [0.5, 0.5]}), duration=100_000).began
    counts = np.bincount((began - began[0]) // (20 * NS))[:-1]
    assert (counts.mean(), counts.var() / counts.mean()) == pytest.approx((40, 1 + 4 * 0.95), rel=0.06)


def test_a_profile_runs_on_local_time_from_monday():
    profile = {"Mon 09:00": 1, "Mon 10:00": 3, "Mon 11:00": 0}
    model = network({"a": DELAY}, [{"station": "a", "rate": 0.05, "profile": profile}], timezone="Asia/Tokyo")
    hours = (log_of(model, duration=7 * DAY).began - timetable.instant("2026-01-05T00:00", "Asia/Tokyo")) // (HOUR * NS)
    assert np.bincount(hours).tolist() == pytest.approx([0] * 9 + [7560, 22680], rel=0.04)


def test_a_dated_profile_that_ends_gives_no_more_jobs():
    model = one_station(DELAY, rate=1, profile={"2024-07-01T09:00": 1, "2024-07-01T10:00": 0})
    assert log_of(model).jobs == log_of(model, jobs=10**9).jobs == pytest.approx(3600, rel=0.06)


def test_a_fixed_route_has_its_own_service_at_each_step():
    route = [
        "a",
        {"station": "b", "service": {"mean": 3, "scv": 0}},
        {"station": "b", "service": {"mean": 5, "scv": 0}},
    ]
    log = log_of(
        network({"a": DELAY, "b": DELAY}, [{"class": "c", "rate": 1}], classes={"c": {"route": route}}), jobs=9
    )
    assert log.station.tolist() == [0, 1, 1] * 9
    assert ((log.end - log.start).reshape(9, 3)[:, 1:] == [3 * NS, 5 * NS]).all()


@pytest.mark.parametrize("populations", [[], [{"station": "a", "size": 50, "think": 100}]])
def test_pieces_are_bounded_and_consecutive_and_hold_the_jobs_asked_for(populations):
    stations = {"a": {"servers": 4, "service": 1, "routes": {"a": 0.5}}}
    model = network(stations, populations=populations)
    pieces = list(generate(model, jobs=250_000))
    assert sum(piece.jobs for piece in pieces) == 250_000
    assert max(map(len, pieces)) < 200_000
    assert all((np.diff(piece.began) >= 0).all() for piece in pieces)
    assert all(one.began[-1] <= other.began[0] for one, other in pairwise(pieces))
    assert np.array_equal(
        replayed(pieces, network(stations)).start[:400_000], np.concatenate([p.start for p in pieces])[:400_000]
    )


@pytest.mark.parametrize("length", [{}, {"jobs": 0}, {"duration": 0}, {"duration": 1e12}, {"jobs": 10**12}])
def test_a_log_needs_a_length_that_can_be_written(length):
    with pytest.raises(InputError):
        generate(one_station(DELAY, rate=1), **length)
