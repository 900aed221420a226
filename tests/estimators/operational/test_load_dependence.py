from itertools import pairwise

import numpy as np
import pytest

from queuecast.pipeline.analyzers.closed.sweep import population_sweep, solve_exactly
from queuecast.pipeline.estimators.operational.load_dependence import fit_rates
from queuecast.pipeline.estimators.operational.load_test import LoadTest, count_load_test
from queuecast.pipeline.estimators.operational.states import States, count_states
from queuecast.pipeline.model.network import Model

THINK = 2.0
LEVELS = [4, 10, 20, 30, 40, 50, 60, 80]


def whole(arrival, end):
    return count_states(np.sort(arrival), np.sort(end), np.array([[0, end.max() + 1]]))


def true_rate(present):
    """Four servers of 5 a second, which get in each other's way with more than 15 present."""
    return 5 * min(present, 4) * min(1, 15 / present)


@pytest.fixture(scope="module")
def stepped_test():
    """A Markov chain run for 300 s at each number of users: (arrival, end, users)."""
    rng, now, waiting, rows = np.random.default_rng(3), 0.0, [], []
    for step, users in enumerate(LEVELS, 1):
        while now < 300 * step:
            up, down = (users - len(waiting)) / THINK, true_rate(len(waiting)) if waiting else 0
            now += rng.exponential(1 / (up + down))
            if rng.random() < up / (up + down):
                waiting.append(now)
            else:
                rows.append((waiting.pop(0) * 1e9, now * 1e9, users))
    return np.array(rows).astype(np.int64).T.copy()


def test_four_servers_show_as_four_times_the_single_rate(poisson_queue):
    arrival, _, end = poisson_queue(3.2, 4)
    fit = fit_rates(whole(arrival, end))
    assert fit.saturates
    assert fit.rates[:6] == pytest.approx([1, 2, 3, 4, 4, 4], rel=0.04)
    assert fit.rates[-1] == pytest.approx(4, rel=0.04)
    assert fit.notices("app") == []


@pytest.mark.parametrize(("rate", "scv"), [(0.3, 1), (3.2, 1), (20, 4), (20, 0.01), (200, 1)])
def test_unlimited_servers_never_saturate(poisson_queue, rate, scv):
    arrival, _, end = poisson_queue(rate, 10**6, scv=scv)
    fit = fit_rates(whole(arrival, end))
    assert not fit.saturates
    assert fit.mean_service == pytest.approx(1, rel=0.05)
    assert "cannot be told" in fit.notices("app")[0].message


def test_a_coarse_clock_is_not_taken_for_saturation(poisson_queue):
    arrival, _, end = poisson_queue(2, 10**6, scv=0.25)
    tick = 30 * 10**9
    stamp = (end // tick + 1) * tick  # As in an access log: a rounded end, and an exact duration.
    fit = fit_rates(whole(stamp - (end - arrival), stamp), tick)
    assert not fit.saturates
    assert fit.mean_service == pytest.approx(1, rel=0.02)
    assert "too coarse" in fit.notices("app")[0].message


def test_too_little_evidence_gives_no_fit():
    assert fit_rates(States()) is None
    assert fit_rates(whole(np.arange(100), np.arange(100))) is None
    assert LoadTest().think is None


def test_a_load_test_gives_back_the_system_that_made_it(stepped_test):
    arrival, end, users = stepped_test
    test = count_load_test(arrival, end, users, np.array([[0, end.max() + 1]]))
    assert [stage.users for stage in test.stages()] == pytest.approx(LEVELS)
    assert test.think == pytest.approx(THINK, rel=0.03)
    fit = test.fit(whole(arrival, end))
    assert [fit.rates[n - 1] for n in (2, 8, 60)] == pytest.approx([true_rate(n) for n in (2, 8, 60)], rel=0.15)
    assert (np.array(fit.rates) * fit.mean_service <= np.arange(1, fit.covered + 1) + 1e-9).all()
    assert fit.notices("app")[0].code == "throughput_collapse"
    population = {"station": "app", "size": 80, "think": test.think}
    model = Model.model_validate({"stations": {"app": fit.station()}, "populations": [population]})
    *predicted, beyond = population_sweep(model, "users", [*LEVELS, 200], "convolution", solve_exactly).points
    measured = test.sweep("users").points
    # At 50 users the system has two lasting states, and 300 s do not show the mix of them.
    pairs = [(a.throughput, b.throughput) for a, b in zip(predicted, measured, strict=True) if a.x != 50]
    assert [a for a, _ in pairs] == pytest.approx([b for _, b in pairs], rel=0.1)
    assert (predicted[3].beyond_log, beyond.beyond_log) == (False, True)


def test_pieces_of_a_load_test_equal_one_pass(stepped_test):
    arrival, end, users = stepped_test
    cuts = [0, 300 * 10**9, 1000 * 10**9, end.max() + 1]
    total = LoadTest()
    for opens, closes in pairwise(cuts):
        rows = (arrival < closes) & (end >= opens)
        total += count_load_test(arrival[rows], end[rows], users[rows], np.array([[opens, closes]]))
    once = count_load_test(arrival, end, users, np.array([[0, cuts[-1]]]))
    assert total.users.tolist() == once.users.tolist()
    assert total.sums == pytest.approx(once.sums)


def test_the_backlog_that_drains_as_users_leave_is_no_stage():
    arrival = np.append(np.arange(100), np.full(30, 100)) * 10**9
    end = np.append(np.arange(1, 101), np.arange(160, 190)) * 10**9
    users = np.append(np.full(100, 60), np.arange(30, 0, -1))
    test = count_load_test(arrival, end, users, np.array([[0, end.max() + 1]]))
    assert [(stage.users, stage.response) for stage in test.stages()] == [(60, 1)]
