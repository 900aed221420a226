import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from queuecast.pipeline.estimators.operational import assumptions as checks
from queuecast.pipeline.estimators.operational.states import States, count_states
from queuecast.pipeline.visits.trace import NEVER

SECOND = 10**9
visits = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 20)), min_size=1, max_size=40)


def counted(arrival, end, intervals=None):
    return count_states(np.sort(arrival), np.sort(end), np.array(intervals or [[0, max(end) + 1]]))


def figure(arrivals, ends, horizon):
    """The paper's periods include their last instant, so the clock is set back by a nanosecond."""
    ends = [round(t * SECOND) - 1 for t in ends] + [NEVER] * (len(arrivals) - len(ends))
    return counted([round(t * SECOND) - 1 for t in arrivals], ends, [[0, horizon * SECOND]]).metrics()


def test_figure_1_has_three_different_distributions():
    # Buzen and Denning 1980; the event times are constructed to give the figure's table.
    found = figure([-1, 2, 3, 5], [1, 7, 8, 10], 10)
    assert (found.arrivals, found.completions) == ((1, 1, 1, 0), (0, 2, 1, 1))
    assert found.observer == pytest.approx([0.1, 0.4, 0.3, 0.2])
    assert found.arriver == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])
    assert found.completer == pytest.approx([0.5, 0.25, 0.25, 0])
    assert found.service_time[1:] == pytest.approx([2, 3, 2])
    assert (found.utilization, found.throughput, found.mean_number, found.response) == pytest.approx([0.9, 0.4, 1.6, 4])
    assert found.flow_imbalance == 0.25
    assert found.arrival_error_each == pytest.approx(0.625)  # Y = 3/8 against Y(0) = 1.


def test_figure_3_is_homogeneous_without_being_markovian():
    found = figure([2, 5, 8, 8.5, 11.5, 12, 12.5], [3, 6, 9, 9.5, 13.5, 14.5, 15], 15)
    assert found.observer == pytest.approx(np.array([8, 4, 2, 1]) / 15)
    assert found.arrival_rate == pytest.approx([0.5, 0.5, 0.5, 0])
    errors = (found.arrival_error_each, found.arrival_error_total, found.service_inhomogeneity)
    assert errors == pytest.approx([0, 0, 0], abs=1e-8)


def test_figure_4_has_no_completions():
    found = figure([1, 2, 3, 4, 5], [], 5)
    assert found.observer == pytest.approx([0.2] * 5 + [0], abs=1e-8)
    assert found.arriver == pytest.approx([0.2] * 5 + [0])
    assert (found.throughput, found.response, found.completer[0]) == (0, None, None)


@given(visits)
def test_time_in_each_state_is_that_counted_tick_by_tick(pairs):
    arrival, end = np.cumsum(pairs, axis=1).T
    present = [((arrival <= tick) & (tick < end)).sum() for tick in [*range(5, 30), *range(40, 70)]]
    states = counted(arrival, end, [[5, 30], [40, 70]])
    assert np.trim_zeros(states.time_ns, "b").tolist() == np.bincount(present).tolist()
    assert states.completions.sum() == (((end >= 5) & (end < 30)) | ((end >= 40) & (end < 70))).sum()


@given(visits, st.integers(0, 90))
def test_pieces_add_up_to_one_pass(pairs, cut):
    arrival, end = np.cumsum(pairs, axis=1).T
    early, late = arrival < cut, end >= cut
    pieces = counted(arrival[early], end[early], [[0, cut]]) + counted(arrival[late], end[late], [[cut, 90]])
    assert (States() + pieces).metrics() == counted(arrival, end, [[0, 90]]).metrics()


@given(visits)
def test_the_operational_laws_hold(pairs):
    arrival, end = np.cumsum(pairs, axis=1).T * 1000 + np.arange(1, 2 * len(pairs) + 1).reshape(2, -1)  # No ties.
    found = counted(arrival, end).metrics()
    p, arriver = np.array(found.observer), np.array(found.arriver)
    y, s = np.array(found.arrival_rate), np.array(found.service_time[1:])
    assert found.tied_share == 0
    assert arriver == pytest.approx(p * y / found.throughput)  # Eq. 1
    assert found.throughput == pytest.approx((p[1:] / s).sum())  # Eq. 5
    assert found.response == pytest.approx((end - arrival).mean() / SECOND)  # Eq. 7
    assert found.response == pytest.approx(np.arange(1, len(p)) * s @ found.completer[:-1])  # Eq. 8
    assert found.arriver == found.completer  # Eq. 9
    assert p[1:] == pytest.approx(y[:-1] * s * p[:-1])  # Eq. 10
    error = np.abs(p[:-1] / (1 - p[-1]) - arriver[:-1])  # Of eq. 15
    assert (error / arriver[:-1]).max() == pytest.approx(found.arrival_error_each, abs=1e-9)
    assert error.sum() == pytest.approx(found.arrival_error_total, abs=1e-9)


@given(visits)
def test_ties_keep_arrivers_and_completers_alike(pairs):
    arrival, end = np.cumsum(pairs, axis=1).T
    states = counted(arrival, end)
    assume(states.tied)
    assert states.arrivals[:-1].tolist() == states.completions[1:].tolist()
    assert states.tied == sum(n for n in np.bincount([*arrival, *end]) if n > 1)


def test_a_handover_at_one_instant_is_no_concurrency():
    assert len(counted([0, 5], [5, 9]).time) == 2


@pytest.mark.parametrize(("rate", "servers", "count"), [(0.7, 1, 300), (0.7, 1, 30_000), (6, 8, 3000), (0.05, 1, 3000)])
def test_a_markov_queue_raises_no_warning(poisson_queue, rate, servers, count):
    arrival, _, end = poisson_queue(rate, servers, count)
    assert checks.warnings("app", counted(arrival, end), servers) == []


def test_too_many_servers_assumed_show_as_uneven_service(poisson_queue):
    arrival, _, end = poisson_queue(1.6, 2)
    assert [notice.code for notice in checks.warnings("app", counted(arrival, end), 8)] == ["uneven_service"]


def test_variable_service_is_inhomogeneous_but_no_cause_for_warning(poisson_queue):
    arrival, _, end = poisson_queue(0.6, 1, scv=6)
    states = counted(arrival, end)
    assert [each.holds for each in checks.assumptions("app", states, 1, 6)] == [True, True, True, False]
    assert "uneven_service" not in [notice.code for notice in checks.warnings("app", states, 1, 6)]


def test_bursts_and_backlog_are_named(served):
    rng = np.random.default_rng(2)
    arrival, _, end = served(rng.gamma(0.2, 5 / 0.6, 20_000).cumsum(), rng.exponential(1, 20_000), 1)
    said = {notice.code: notice.message for notice in checks.warnings("app", counted(arrival, end), 1)}
    assert "bursts" in said["uneven_arrivals"]
    arrival, _, end = served(np.arange(1000), np.full(1000, 2.1), 1)
    assert "backlog built up" in checks.warnings("app", counted(arrival, end, [[0, 1000 * SECOND]]), 1)[0].message


def test_nothing_observed_is_unknown():
    assert States().metrics().throughput is None
    assert [each.holds for each in checks.assumptions("app", States(), 1)] == [None] * 4


def test_the_homogeneous_prediction_is_exact_for_even_rates_and_within_its_bound_otherwise():
    # Buzen and Denning (1980), eqs. 17-20. Each state has half the time of the last, and the rates are 1 and 2.
    even = States(np.array([8, 4, 2, 0]), np.array([0, 8, 4, 2]), np.array([8, 4, 2, 1]) * 10**9).metrics()
    assert (even.homogeneous_response, even.homogeneous_number) == pytest.approx((even.response, even.mean_number))
    assert (even.homogeneous_arriver_number, even.homogeneous_response_error) == pytest.approx((even.arriver_number, 0))
    for seed in range(50):
        counts, time = np.random.default_rng(seed).integers(1, 99, (2, 5))
        found = States(np.append(counts[1:], 0), np.append(0, counts[1:]), time * 10**9).metrics()
        assert abs(found.response - found.homogeneous_response) <= (found.homogeneous_response_error or np.inf)
