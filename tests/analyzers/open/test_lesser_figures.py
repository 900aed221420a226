"""The papers' lesser figures and choices, as a user gets them."""

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import queuecast
from queuecast._cli import app
from queuecast.pipeline.analyzers.open import qna, rqna, variability
from queuecast.pipeline.model.file import model_text
from tests.systems import model, queue

LINE = {"a": {"service": 0.5, "routes": {"b": 1}}, "b": {"service": 0.25}}


def answer(system, method, **config):
    return queuecast.whatif(system, method=method, config=config).baseline


def test_a_particular_customer_adds_no_load():
    # Whitt (1983), eqs. 85-88, on two M/M/1 queues whose waits have the means 1/2 and 1/12.
    route = ["b", {"station": "a", "service": {"mean": 3, "scv": 0}}]
    found = answer(
        model(stations=LINE, classes={"vip": {"route": route}}, arrivals=[{"station": "a", "rate": 1}]), "auto"
    )
    vip = found.particular["vip"]
    assert found.stations["a"].utilization == approx(0.5)
    assert (vip.service.mean, vip.wait.mean) == approx((3.25, 1 / 2 + 1 / 12))
    assert vip.response.scv * vip.response.mean**2 == approx(1 / 16 + 3 / 4 + 7 / 144)


def test_a_particular_customer_is_shown(tmp_path):
    system = model(stations=LINE, classes={"vip": {"route": ["b"]}}, arrivals=[{"station": "a", "rate": 1}])
    (tmp_path / "model.toml").write_text(model_text(system))
    assert "mean response of vip" in CliRunner().invoke(app, ["whatif", str(tmp_path / "model.toml")]).output
    queuecast.report(system, output=tmp_path / "out")
    assert "vip" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_jobs_total_service_and_its_response_by_entry():
    # A geometric number of exponentials is exponential.
    looping = qna.analyze(
        model(stations={"a": {"service": 1, "routes": {"a": 0.5}}}, arrivals=[{"station": "a", "rate": 0.1}])
    )
    assert (looping.service.mean, looping.service.scv) == approx((2, 1))
    found = rqna.analyze(model(stations=LINE, arrivals=[{"station": name, "rate": 1} for name in "ab"]))
    assert found.response_by_entry == approx({"a": 1.5, "b": 0.5})


@pytest.mark.parametrize("method", ["qna", "variability"])
def test_the_elimination_of_feedback_can_be_turned_off(method):
    stations = {"a": {"service": {"mean": 1, "scv": 2.25}, "routes": {"a": 0.5}}}
    system = model(stations=stations, arrivals=[{"station": "a", "rate": 0.4}])
    assert answer(system, method).stations["a"].response.mean == approx(6.25)  # Takács.
    plain = answer(system, method, **{method: {"elimination": False}})
    # Eqs. 24-30 by hand: w = 1 / 1.16, and ca - 1 = w / 4 * (0.36 (ca - 1) + 0.8).
    assert plain.stations["a"].response.mean == approx(1 + 2 * (3.25 + 0.2 / 1.07))
    assert not plain.exact


@pytest.mark.parametrize(
    ("settings", "alpha"),
    [
        ({}, 0.36 / 16),
        ({"r": 1}, 0.36 / 4),
        ({"alpha": "tandem"}, 0.36 * (1 - 0.9**10)),
        ({"alpha": "bottleneck"}, 0),
    ],
)
def test_the_choices_of_alpha_and_the_function_of_an_internal_flow(settings, alpha):
    # Whitt (1995), eqs. 8-11.
    stations = {"a": {"service": 0.6, "routes": {"b": 0.5}}, "b": {"service": 1.8}}
    found = answer(
        model(stations=stations, arrivals=[{"station": "a", "rate": 1, "scv": 9}]), "variability", variability=settings
    )
    flow = found.stations["a"].onward_variability["b"]
    assert found.stations["b"].arrival_scv == approx(1 + 4 * (1 - alpha))
    assert dict(zip(flow.t, flow.value, strict=True))[0.9] == approx(1 + 4 * (1 - alpha))
    assert flow.value == approx(found.stations["b"].variability.value)


def test_a_service_variability_function_is_read_at_the_stations_own_load():
    station = {"service": 1, "service_variability": {"t": [0.1, 0.9], "value": [1, 5]}}
    found = variability.analyze(model(stations={"a": station}, arrivals=[{"station": "a", "rate": 0.5}]))
    assert (found.wait.mean, found.exact) == (approx((1 + 3) / 2), False)


def test_the_workload_of_mg1_and_its_normalised_curve():
    station = rqna.analyze(queue(0.4, 1, mean=2, scv=3)).stations["app"]
    assert station.workload == approx(0.4 * 16 / (2 * 0.2))  # Pollaczek and Khinchine.
    assert station.normalized_workload.value == approx([4] * len(station.normalized_workload.t), rel=1e-3)


def test_departures_follow_the_servers_over_short_times_and_the_arrivals_over_long():
    # Whitt and You (2022), eq. 18.
    stations = {"a": {"service": {"mean": 0.9, "scv": 0}}}
    curve = (
        rqna.analyze(model(stations=stations, arrivals=[{"station": "a", "rate": 1, "scv": 4}]))
        .stations["a"]
        .departure_idc
    )
    assert np.interp(3, curve.t, curve.value) < 0.5
    assert curve.value[-1] == approx(4, rel=0.1)
