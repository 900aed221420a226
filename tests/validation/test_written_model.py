"""How `auto` answers a written model, and whether its ranges and grades say what they should."""

import json
import subprocess
import sys

import pytest
from pytest import approx

import queuecast
from benchmarks.drawn_models import drawn_models, true_waits
from queuecast.pipeline.analyzers import error_map
from queuecast.pipeline.simulation.synthetic import simulate
from tests.systems import mmc_wait, model, queue

FIXED_ROUTES = model(
    stations={"hub": {"service": 0.001}, "x": {"service": 1}, "y": {"service": 1}},
    classes={"calm": {"route": ["hub", "x"]}, "wild": {"route": ["hub", "y"]}},
    arrivals=[{"class": "calm", "rate": 0.8}, {"class": "wild", "rate": 0.8, "scv": 9}],
)


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr(simulate, "DEFAULT_VISITS", 600_000)


def test_each_scenario_gets_what_is_exact_or_else_simulation():
    scenarios = [{"arrival_scv": 0}, {"stations": {"app": {"service_scv": 4}}, "servers": {"app": 2}}]
    poisson, clockwork, neither = queuecast.whatif(queue(0.3, 1), config={"scenarios": scenarios}).scenarios
    assert [(each.method, each.exact) for each in (poisson, clockwork, neither)] == [
        ("qna", True),
        ("rqna", True),
        ("simulate", False),
    ]
    assert clockwork.wait.ranges["mean"] == approx((0.0426, 0.0426), abs=5e-5)  # D/M/1.
    assert clockwork.trust.grade == "high"


def test_an_exact_answer_loads_no_compiler():
    script = """
import sys, queuecast
stations = {"a": {"service": 1, "servers": 3}}
model = queuecast.Model.model_validate({"stations": stations, "arrivals": [{"station": "a", "rate": 2, "scv": 5}]})
assert queuecast.size(model, objectives=["mean wait < 0.2s"]).scenarios[-1].exact
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_fixed_routes_are_answered_and_sized_rightly():
    result = queuecast.size(FIXED_ROUTES, objectives=["y mean wait < 12s"])
    waits = [result.baseline.stations[name].wait.mean for name in "xy"]
    assert waits == approx([mmc_wait(1, 0.8), 19.29], rel=0.15)  # M/M/1 and H2/M/1.
    assert (result.sizing.servers, result.scenarios[-1].method) == ({"y": 2}, "simulate")


def test_a_recommendation_from_an_exact_baseline_is_simulated_where_it_is_no_longer_exact():
    result = queuecast.size(queue(0.9, 1, scv=4), objectives=["mean wait < 1s"])
    assert result.baseline.exact
    assert (result.sizing.servers, result.scenarios[-1].method) == ({"app": 2}, "simulate")


def test_warning_signs_and_bounds_show_and_lower_the_grade():
    # Whitt (1995), section 6: bursts pass a quiet station, and reach the bottleneck.
    stations = {"a": {"service": 0.5, "routes": {"b": 1}}, "b": {"service": 0.9}}
    found = queuecast.whatif(
        model(stations=stations, arrivals=[{"station": "a", "rate": 1, "scv": 8}]), method="rqna"
    ).baseline
    low, high = found.stations["b"].wait_bounds
    assert low < high
    assert "busier_downstream" in [note.code for note in found.notes]
    assert (found.trust.grade, "warning signs" in found.trust.reason) == ("low", True)


@pytest.mark.parametrize("method", ["qna", "variability", "rqna"])
def test_the_ranges_hold_on_models_that_the_map_has_not_seen(method):
    held = []
    for number, system in enumerate(drawn_models(15, seed=77)):
        found = queuecast.whatif(system, method=method).baseline.stations.values()
        for station, true, half in zip(found, *true_waits(system, 150_000, number), strict=True):
            low, high = station.wait.ranges["mean"]
            held.append(low - half - 1e-6 <= true <= high + half)
    assert sum(held) >= 0.9 * len(held)


def test_every_cell_of_the_map_holds_the_methods_own_figure():
    for cells in json.loads(error_map.FILE.read_text()).values():
        assert "" in cells
        assert all(0 <= low <= 1 <= high for low, high, _ in cells.values())


def test_a_closed_recommendation_is_simulated_only_where_it_is_not_exact():
    users = [{"station": "app", "size": 20, "think": 5}]
    asked = {"objectives": ["mean wait < 0.5s"]}
    exact = queuecast.size(model(stations={"app": {"service": 1}}, populations=users), **asked)
    changed = queuecast.size(
        model(stations={"app": {"service": 1}}, populations=users), set={"app.service_scv": 4}, **asked
    )
    assert (exact.scenarios[-1].exact, changed.scenarios[-1].method) == (True, "simulate")


def test_the_range_of_auto_is_for_another_run_and_that_of_simulate_for_the_true_mean():
    auto, asked = (queuecast.whatif(queue(1.5, 2, scv=9), method=each).baseline.wait for each in ("auto", "simulate"))
    assert auto.mean == asked.mean
    assert auto.ranges["mean"][1] - auto.mean == approx(2**0.5 * (asked.ranges["mean"][1] - asked.mean))
