import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecast.pipeline.estimators.preparation.starts import fcfs_starts, shared_work
from queuecast.pipeline.visits.trace import MISSING, NEVER

jobs = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 12)), min_size=1, max_size=60)


@given(jobs, st.integers(1, 4), st.randoms(use_true_random=False))
def test_starts_are_recovered_however_ties_are_ordered(served, pairs, servers, random):
    gaps, services = np.transpose(pairs)
    arrival, start, end = served(gaps.cumsum(), services, servers)
    order = np.lexsort(([random.random() for _ in arrival], arrival))
    found = fcfs_starts(arrival[order], end[order], servers, 0)
    assert sorted(found.start) == sorted(start)  # Which of two tied jobs went first cannot be told.
    assert found.consistency.early == 0


def test_one_large_batch(served):
    arrival, start, end = served(np.zeros(500), np.random.default_rng(0).exponential(1, 500), 3)
    assert sorted(fcfs_starts(arrival, end[::-1].copy(), 3, 0).start) == sorted(start)


def test_a_rounded_clock_is_allowed_for_and_wrong_servers_are_not(poisson_queue):
    tick = 10**7
    arrival, start, end = (each // tick * tick for each in poisson_queue(5.4, 6))
    found = fcfs_starts(arrival, end, 6, tick)
    assert (found.start - arrival).mean() == pytest.approx((start - arrival).mean(), rel=1e-3)
    assert found.consistency.holds
    too_few = fcfs_starts(arrival, end, 5, tick)
    assert (arrival <= too_few.start).all()
    assert (too_few.start <= end).all()
    assert "before their turn" in too_few.consistency.assumption("app", 5).detail
    assert "fewer servers" in fcfs_starts(arrival, end, 14, tick).consistency.assumption("app", 14).detail
    assert fcfs_starts(arrival, end, 10**7, tick).consistency.holds is None


@given(jobs, st.sampled_from([[1], [1, 2, 3], [1, 1.8, 0.5]]))
def test_shared_work_is_that_added_up_tick_by_tick(pairs, speeds):
    gaps, stays = np.transpose(pairs)
    arrival = gaps.cumsum()
    end, work = arrival + stays, np.zeros(len(arrival))
    for tick in range(end.max()):
        if count := (here := (arrival <= tick) & (tick < end)).sum():
            work[here] += speeds[min(count, len(speeds)) - 1] / count
    assert shared_work(arrival * 10**6, end * 10**6, np.array(speeds)) == pytest.approx(work * 10**6, abs=1)


def test_a_visit_that_never_ends_keeps_its_share_and_its_server():
    arrival, end = np.array([0, 10, 12]), np.array([NEVER, 30, 40])
    assert shared_work(arrival[:2], end[:2], np.ones(1)).tolist() == [MISSING, 10]
    assert fcfs_starts(arrival, end, 2, 0).start.tolist() == [0, 10, 30]
