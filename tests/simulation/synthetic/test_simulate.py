"""Simulated figures against closed forms. A mean may miss by twice its 95% interval, about four standard errors."""

import math

import numpy as np
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.simulation.synthetic.simulate import analyze
from tests.simulation.systems import erlang_b, erlang_c_wait, network, one_station


def simulated(model, visits=400_000, seed=0):
    return analyze(model, visits=visits, seed=seed)


def agrees(stat, truth):
    low, high = stat.ranges["mean"]
    assert high - low < 0.2 * truth
    assert stat.mean == pytest.approx(truth, abs=high - low)


def test_erlang_c_with_its_percentile():
    station = simulated(one_station({"servers": 4, "service": 1}, rate=3)).stations["a"]
    agrees(station.wait, erlang_c_wait(4, 3))
    p95 = math.log(erlang_c_wait(4, 3) / 0.05)  # P(wait > t) = C exp(-t), and C is the mean wait here.
    low, high = station.wait.ranges["p95"]
    assert station.wait.p95 == pytest.approx(p95, abs=high - low)
    assert (station.utilization, station.wait.law.share_within(p95)) == pytest.approx((0.75, 0.95), abs=0.01)


@pytest.mark.parametrize("scv", [0, 0.4, 3])
def test_pollaczek_khinchine_with_wrap_up(scv):
    station = {"service": {"mean": 1, "scv": scv}, "wrap_up": {"mean": 0.2, "scv": 0}}
    figures = simulated(one_station(station, rate=0.5)).stations["a"]
    agrees(figures.wait, 0.5 * (scv + 1.2**2) / (2 * 0.4))
    assert figures.utilization == pytest.approx(0.6, abs=0.01)


def test_erlang_b_holds_for_any_service_distribution():
    station = {"servers": 5, "service": {"mean": 1, "scv": 2, "shape": "lognormal"}, "waiting_room": 0}
    prediction = simulated(one_station(station, rate=6))
    assert prediction.rejected_share == pytest.approx(erlang_b(5, 6), rel=0.02)
    assert not prediction.overloaded


def test_erlang_a():
    # The birth-and-death chain of M/M/4+M with a mean patience of 2.
    present = np.arange(1, 200)
    weights = np.append(1, np.cumprod(5 / (np.minimum(present, 4) + np.maximum(present - 4, 0) / 2)))
    queue = weights[1:] @ np.maximum(present - 4, 0) / weights.sum()
    prediction = simulated(one_station({"servers": 4, "service": 1, "patience": 2}, rate=5))
    assert prediction.abandoned_share == pytest.approx(queue / 2 / 5, rel=0.02)


def test_cobhams_priority_waits():
    model = network(
        {"a": {"service": 1, "discipline": "priority"}},
        [{"station": "a", "class": "low", "rate": 0.4}, {"station": "a", "class": "high", "rate": 0.3}],
        classes={"low": {"priority": -1}, "high": {"priority": 0.5}},
    )
    classes = simulated(model).classes
    agrees(classes["high"].stations["a"].wait, 0.7 / (1 - 0.3))
    agrees(classes["low"].wait, 0.7 / ((1 - 0.3) * (1 - 0.7)))


@pytest.mark.parametrize("station", [{"servers": 3, "discipline": "processor_sharing"}, {"rates": [1, 2, 3]}])
def test_shared_servers_have_the_mean_response_of_erlang_c_for_any_service(station):
    model = one_station(station | {"service": {"mean": 1, "scv": 3}}, rate=2)
    agrees(simulated(model).response, 1 + erlang_c_wait(3, 2))


def test_a_jackson_network_with_transit_and_a_critical_share():
    stations = {
        "a": {"service": 0.25, "routes": {"b": 1}},
        "b": {"service": 2, "servers": "infinite", "routes": {"a": 0.5}, "transit": 0.3, "critical_share": 0.25},
    }
    agrees(simulated(network(stations)).response, 2 * (0.5 + 0.3 + 0.25 * 2))


def mva(users, think, demands):
    queues = np.zeros(len(demands))
    for count in range(1, users + 1):
        residence = np.multiply(demands, 1 + queues)
        throughput = count / (think + residence.sum())
        queues = throughput * residence
    return throughput, residence.sum()


@pytest.mark.parametrize("think", [0, 5])
def test_a_closed_network_has_its_product_form(think):
    stations = {"a": {"service": 0.2, "routes": {"b": 0.5}}, "b": {"service": 0.5, "routes": {"a": 1}}}
    prediction = simulated(network(stations, [], populations=[{"station": "a", "size": 10, "think": think}]))
    throughput, response = mva(10, think, [0.4, 0.5])
    agrees(prediction.response, response)
    assert (prediction.throughput, prediction.population) == pytest.approx((throughput, 10), rel=0.015)


def test_a_mixed_network_slows_each_population_by_the_open_load():
    # BCMP: the closed classes see a server that is slower by the share that the open class takes.
    users = [{"name": name, "station": "a", "size": size, "think": 4} for name, size in (("few", 1), ("many", 4))]
    model = network({"a": {"service": 0.5}}, [{"station": "a", "rate": 0.6}], populations=users)
    classes, (throughput, response) = simulated(model).classes, mva(5, 4, [0.5 / 0.7])
    agrees(classes["many"].response, response)
    assert classes["few"].throughput == pytest.approx(throughput / 5, rel=0.03)


def test_a_daily_cycle_of_long_shifts_is_a_mixture_of_erlang_c():
    station = {"service": 1, "schedule": {"06:00": 4, "18:00": 2}}
    figures = simulated(one_station(station, rate=2, profile={"06:00": 3, "18:00": 1})).stations["a"]
    agrees(figures.wait, (3 * erlang_c_wait(4, 3) + erlang_c_wait(2, 1)) / 4)
    assert (figures.arrival_rate, figures.utilization) == pytest.approx((2, 2 / 3), rel=0.01)


def test_a_dated_profile_is_repeated_over_its_own_span():
    profile = {"2024-07-01T09:00": 1, "2024-07-01T11:00": 3, "2024-07-01T13:00": 0}
    figures = simulated(one_station({"servers": 4, "service": 1}, rate=2, profile=profile)).stations["a"]
    agrees(figures.wait, (3 * erlang_c_wait(4, 3) + erlang_c_wait(4, 1)) / 4)


def test_a_dispersion_curve_is_drawn_as_the_mmpp_that_has_it():
    mmpp = {"rates": [0.2, 1.0], "switch_rates": [0.01, 0.03]}  # Mean 0.4, variance 0.12, time scale 25.
    t = np.geomspace(0.1, 3000, 30)
    idc = {"t": t.tolist(), "value": (1 + 15 * (1 + np.expm1(-t / 25) * 25 / t)).tolist()}
    fitted = simulated(one_station({"service": 1}, rate=0.4, scv=1 + 0.24 / (0.2 + 0.4 / 25), idc=idc))
    assert fitted.wait.mean == pytest.approx(simulated(one_station({"service": 1}, mmpp=mmpp)).wait.mean, rel=0.06)
    assert [note.code for note in fitted.notes] == ["fitted_arrivals"]


@pytest.mark.parametrize(("rate", "needed"), [(2, 3), (3.5, 4)])
def test_overload_is_named_and_the_next_station_is_still_answered(rate, needed):
    stations = {"a": {"servers": 2, "service": 1, "routes": {"b": 1}}, "b": {"service": 0.25}}
    prediction = simulated(network(stations, [{"station": "a", "rate": rate}]))
    a, b = prediction.stations.values()
    assert (prediction.overloaded, a.overloaded, b.overloaded) == (True, True, False)
    assert (a.utilization, a.servers_needed, a.wait.mean, prediction.response.mean) == (rate / 2, needed, None, None)
    assert b.wait.mean == pytest.approx(0.25, rel=0.05)  # Two busy exponential servers send a Poisson stream of rate 2.


def test_losses_upstream_can_spare_a_station_its_overload():
    stations = {"a": {"service": 1, "waiting_room": 0, "routes": {"b": 1}}, "b": {"service": 0.9}}
    prediction = simulated(network(stations, [{"station": "a", "rate": 2}]))
    assert not prediction.overloaded
    assert prediction.stations["b"].utilization == pytest.approx(2 * (1 - erlang_b(1, 2)) * 0.9, rel=0.02)


def test_intervals_hold_the_truth_about_as_often_as_they_claim():
    model, means, percentiles = one_station({"service": 1}, rate=0.6), 0, 0
    for seed in range(40):
        ranges = simulated(model, 40_000, seed).response.ranges
        means += ranges["mean"][0] < 2.5 < ranges["mean"][1]
        percentiles += ranges["p95"][0] < 2.5 * math.log(20) < ranges["p95"][1]
    assert min(means, percentiles) >= 34  # Fewer has a chance of 0.3% at a true 95%.


def test_a_run_too_short_for_its_load_says_so():
    notes = simulated(one_station({"service": 1}, rate=0.999), 50_000).notes
    assert {note.code for note in notes} == {"wide_interval", "not_settled"}


def test_the_seed_settles_the_answer():
    first, again, other = (simulated(one_station({"service": 1}, rate=0.5), 10_000, seed) for seed in (1, 1, 2))
    assert first.model_dump() == again.model_dump() != other.model_dump()


def test_users_who_retry_without_a_pause_are_refused():
    model = network({"a": {"service": 1, "waiting_room": 0}}, [], populations=[{"station": "a", "size": 2}])
    with pytest.raises(InputError, match="think time"):
        simulated(model, 10_000)


def test_an_overloaded_station_shields_the_next_from_overload():
    stations = {"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 0.6}}
    prediction = simulated(network(stations, [{"station": "a", "rate": 2}]))
    agrees(prediction.stations["b"].wait, 0.9)  # M/M/1 behind a busy exponential server.
    assert "hidden_overload" in {note.code for note in prediction.notes}


def test_a_priority_that_fits_an_overloaded_station_keeps_its_answer():
    arrivals = [{"station": "a", "class": "gold", "rate": 0.5}, {"station": "a", "class": "rest", "rate": 1}]
    classes = {"gold": {"priority": 1}, "rest": {}}
    prediction = simulated(network({"a": {"service": 1, "discipline": "priority"}}, arrivals, classes=classes))
    gold, rest = prediction.classes["gold"], prediction.classes["rest"]
    assert (prediction.overloaded, gold.overloaded, rest.overloaded, rest.wait.mean) == (True, False, True, None)
    agrees(gold.wait, 2)  # Cobham, with a server that is always busy: 1 / (1 - 0.5).
    assert (gold.throughput, rest.throughput) == pytest.approx((0.5, 0.5), rel=0.02)
    assert rest.stations["a"].utilization == pytest.approx(1, rel=0.02)


def test_a_station_whose_rates_collapse_is_not_busy_with_few_users():
    model = network({"a": {"rates": [50, 100, 100, 20]}}, [], populations=[{"station": "a", "size": 3, "think": 1}])
    station = simulated(model, visits=20_000).stations["a"]
    assert station.utilization == pytest.approx(station.throughput / 100, rel=0.03)


def test_users_behind_an_endless_queue_have_no_throughput_to_report():
    users = [{"station": "a", "size": 2, "think": 4}]
    prediction = simulated(network({"a": {"service": 1}}, [{"station": "a", "rate": 2}], populations=users), 20_000)
    assert (prediction.classes["users"].overloaded, prediction.classes["users"].throughput) == (True, None)
