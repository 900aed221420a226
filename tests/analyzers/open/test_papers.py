"""Each method against its paper's figures, and against long simulations (tests/data/open_cases.json)."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.accuracy import case_model, error, means, printed_figures, read_cases, reference_networks
from queuecast.pipeline.analyzers.open import qna, rqna, variability
from queuecast.pipeline.analyzers.open.aggregate import aggregate
from queuecast.pipeline.analyzers.open.calculus import merging_weights
from queuecast.pipeline.analyzers.open.idc import canonical_weight, passage, stream_excess
from queuecast.pipeline.model.flows import solve_flows, steps_of
from queuecast.pipeline.model.network import Model

CASES = read_cases()


def model(name):
    return case_model(CASES[name])


def aggregated(name):
    steps = steps_of(model(name))
    return aggregate(solve_flows(steps))


def queue(arrival, **station):
    return Model.model_validate({"stations": {"a": {"service": 1} | station}, "arrivals": [{"station": "a"} | arrival]})


def test_the_benchmarks_targets_on_the_reference_cases():
    assert [text for text, met in (*printed_figures(CASES), *reference_networks(CASES)) if not met] == []


def test_example_1_merges_its_routes_as_printed():
    # Whitt (1983), section 2.3.
    network = aggregated("qna_example1")
    assert network.returning == approx([1 / 6, 0])
    assert merging_weights(network, network.utilization[:, None])[0][:, 0] == approx([0.629, 1], abs=5e-4)


def test_a_particular_route_adds_its_own_service_to_the_common_waits():
    # Whitt (1983), eqs. 85-86.
    found = qna.analyze(model("qna_example1"))
    first, second = means(found, "wait")
    assert found.classes["route 2"].response.mean == approx(5 + 2 * first + second)


def test_qna_gives_the_old_rows_of_whitts_1995_table():
    high, low = (means(qna.analyze(model(f"nine_queue_tandem_{end}")), "wait") for end in ("high", "low"))
    assert [round(high[8], 1), round(low[8], 1), round(high[7], 2), round(low[7], 2)] == [8.9, 8.0, 1.04, 0.88]


def test_the_bounds_of_section_7_hold_the_simulated_bottleneck():
    found = variability.analyze(model("nine_queue_tandem_high"))
    low, high = found.stations["9"].wait.ranges["mean"]
    assert low < CASES["nine_queue_tandem_high"]["simulated"]["sojourn"][8] - 0.9 < high
    assert high == approx(36.5, abs=0.06)  # The table's heavy-traffic row.
    assert "steep_variability" in {note.code for note in found.notes}


def test_a_periodic_stream_has_the_function_of_eq_32():
    busy = np.array([0.2, 0.5, 0.9])
    function = variability.variability_function(model("periodic_two_queues").arrivals[0], busy)
    assert function == approx((1 - busy) * 20 * np.maximum(busy - 0.25, 0) / busy**2)
    assert means(variability.analyze(model("periodic_two_queues")), "wait") == approx([0, 2.5], rel=0.03)


def test_a_function_from_the_idi_or_idc_runs_from_short_scales_to_long():
    idi = queue({"rate": 1, "idi": {"t": [1, 100], "value": [2, 10]}}).arrivals[0]
    assert variability.variability_function(idi, np.array([0.1, 0.5, 0.9])) == approx([2, 6, 10])  # Eq. 30.
    idc = queue({"rate": 1, "idc": {"t": [1, 100], "value": [1, 10]}}).arrivals[0]
    assert variability.variability_function(idc, np.array([0.2, 0.99])) == approx([1, 10], rel=0.02)


@pytest.mark.parametrize(
    ("name", "corrections"), [*((f"three_station_D{case}", "bottleneck") for case in "1234"), ("ten_station", "source")]
)
def test_rqna_gives_the_published_columns(name, corrections):
    # Whitt and You (2022), tables 4 and 5, which no single choice of weights reproduces both.
    found = rqna.analyze(model(name), elimination=False, corrections=corrections)
    assert means(found, "response") == approx(CASES[name]["published"]["rqna"], rel=0.025)


@pytest.mark.parametrize("corrections", ["source", "bottleneck"])
def test_corrected_idcs_reach_their_exact_limits(corrections):
    # With Poisson arrivals, the limit is the second moment of a job's visits over their mean.
    network, t = aggregated("three_station_A1"), np.array([1e15])
    excess = passage(network, t, stream_excess(network, t), corrections).arrivals(network)
    assert 1 + excess[:, 0] == approx([5, 7, 3])


def test_the_weight_function_is_continuous_where_its_forms_meet():
    for edge in (1e-4, 200):
        assert canonical_weight(edge * (1 - 1e-9)) == approx(canonical_weight(edge * (1 + 1e-9)), rel=1e-6)


def test_a_split_that_meets_again_keeps_its_bursts():
    # Stations that take no time change nothing, so the last queue is as if it stood alone.
    arrival, ways = {"rate": 0.8, "scv": 6}, {"service": 0, "routes": {"a": 1}}
    stations = {"in": {"service": 0, "routes": {"x": 0.5, "y": 0.5}}, "x": ways, "y": ways, "a": {"service": 1}}
    split = Model.model_validate({"stations": stations, "arrivals": [arrival | {"station": "in"}]})
    assert rqna.analyze(split).wait.mean == approx(rqna.analyze(queue(arrival)).wait.mean, rel=0.01)


def test_the_time_scale_is_the_peak_of_eq_13():
    station = rqna.analyze(queue({"rate": 0.9, "batch": 3})).stations["a"]
    assert station.time_scale == approx(0.9 * 4 / (2 * 0.1**2))
    assert station.wait.mean == approx((0.9 + 1) / 0.1)  # M^X/M/1.
    assert set(station.idc.value) == {3}


def test_a_measured_idw_replaces_the_idc_and_the_service_scv():
    level = {"t": [1], "value": [3]}
    by_work = rqna.analyze(queue({"rate": 0.9, "idc": level | {"value": [50]}, "idw": level | {"value": [4]}}))
    assert by_work.wait.mean == approx(rqna.analyze(queue({"rate": 0.9, "idc": level})).wait.mean)


def test_correlated_service_counts_in_heavy_traffic():
    found = rqna.analyze(queue({"rate": 0.99}, service_idc={"t": [1, 10], "value": [1, 5]}))
    assert found.wait.mean == approx(0.99 * (1 + 5) / (2 * 0.01), rel=0.01)  # The heavy-traffic limit.


def test_the_methods_say_when_they_cannot_see_the_bursts():
    bursty = queue({"rate": 0.5, "mmpp": {"rates": [0.7, 1.3], "switch_rates": [0.01, 0.01]}})
    assert [note.code for note in qna.analyze(bursty).notes] == ["unseen_bursts"]
    assert [note.code for note in rqna.analyze(bursty).notes] == ["rare_bursts"]


def test_classes_with_one_measured_idc_share_their_bursts():
    idc = {"t": [1, 100], "value": [1, 9]}
    classes = {
        name: {"stations": {"a": {"service": {"mean": mean, "scv": 0}}}} for name, mean in (("x", 0.5), ("y", 1.5))
    }
    arrivals = [{"station": "a", "class": name, "rate": 0.45, "idc": idc} for name in classes]
    split = Model.model_validate({"stations": {"a": {"service": 1}}, "classes": classes, "arrivals": arrivals})
    whole = queue({"rate": 0.9, "idc": idc}, service={"values": [0.5, 1.5]})
    assert rqna.analyze(split).wait.mean == approx(rqna.analyze(whole).wait.mean)


@pytest.mark.parametrize("method", [qna, variability, rqna])
def test_a_large_sparse_jackson_network_is_exact(method):
    size = 450
    stations = {
        str(at): {"service": 0.1 + at / size / 3, "routes": {str((at + 1) % size): 0.3, str((at + 7) % size): 0.2}}
        for at in range(size)
    }
    arrivals = [{"station": name, "rate": 1} for name in stations]
    found = method.analyze(Model.model_validate({"stations": stations, "arrivals": arrivals}))
    assert error(means(found, "response"), [1 / (1 / each["service"] - 2) for each in stations.values()]) < 1e-4
