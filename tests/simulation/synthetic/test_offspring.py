"""Jobs that are created and combined, against M^X/M/1 and E4/M/1."""

import pytest
from pytest import approx

from queuecast.pipeline.analyzers.closed import mva
from queuecast.pipeline.analyzers.open import qna
from queuecast.pipeline.simulation.synthetic import simulate
from tests.systems import log_of, model


def line(rate, multiplier, **first):
    stations = {"a": {"service": 0.001, "multiplier": multiplier, "routes": {"b": 1}} | first, "b": {"service": 1}}
    return model(stations=stations | {"c": {"service": 0.001}}, arrivals=[{"station": "a", "rate": rate}])


def test_combined_jobs_are_erlang_arrivals():
    root = 0.0
    for _ in range(99):
        root = (1.2 / (2.2 - root)) ** 4
    found = simulate.analyze(line(1.2, 0.25), visits=500_000)
    assert (found.stations["b"].arrival_rate, found.stations["b"].wait.mean) == approx(
        (0.3, root / (1 - root)), rel=0.05
    )
    assert "combined_out_of_order" not in [note.code for note in found.notes]
    assert "combined_out_of_order" in [
        note.code for note in simulate.analyze(line(1, 0.25, servers=2), visits=1000).notes
    ]


@pytest.mark.parametrize("calls", [{}, {"calls": ["c"]}])
def test_created_jobs_are_batches(calls):
    found = simulate.analyze(line(0.1, 4, **calls), visits=300_000)
    assert (found.stations["b"].arrival_rate, found.stations["b"].wait.mean) == approx((0.4, 1.9 / 0.6), rel=0.04)


def test_a_loop_of_fractional_multipliers_has_the_traffic_equations_rates_and_the_formulas_totals():
    stations = {
        "a": {"service": 1, "servers": "infinite", "multiplier": 2.5, "routes": {"b": 0.6, "a": 0.1}},
        "b": {"service": 2, "servers": "infinite", "transit": 1, "multiplier": 0.4, "routes": {"a": 0.5}},
    }
    system = model(stations=stations, arrivals=[{"station": "a", "rate": 1}])
    found = simulate.analyze(system, visits=300_000)
    assert [each.arrival_rate for each in found.stations.values()] == approx([1 / 0.45, 1.5 / 0.45], rel=0.02)
    assert found.response.mean == approx(qna.analyze(system).response.mean, rel=0.02)


def test_a_users_created_jobs_are_made_in_turn():
    stations = {"a": {"service": 1, "multiplier": 3, "routes": {"b": 1}}, "b": {"service": 0.5}}
    system = model(stations=stations, populations=[{"station": "a", "size": 4, "think": 5}])
    assert simulate.analyze(system, visits=200_000).response.mean == approx(mva.analyze(system).response.mean, rel=0.02)


def test_a_log_has_every_created_job():
    assert dict(log_of(line(0.1, 3), jobs=50)["station"].value_counts().rows()) == {"a": 50, "b": 150}
