"""Ranges allow for what one period of a busy queue cannot tell."""

import math

import pytest

import queuecast
from benchmarks.systems.core import Change
from benchmarks.systems.questions import KINDS, truth
from tests.discovery.logs import SEED, baseline
from tests.systems import log_of, queue


@pytest.mark.parametrize("seed", [0, 1])
def test_grown_load_is_as_uncertain_as_a_period_of_that_load(seed):
    # The asymptotic variance of an M/M/1 queue's mean wait, over its square (Daley 1968; Whitt 1989).
    jobs, load = 20_000, 0.9
    deviation = math.sqrt((2 + 5 * load - 4 * load**2 + load**3) / (load * (1 - load) ** 2) / jobs)
    log = log_of(queue(rate=0.6, servers=1, mean=1), jobs=jobs, seed=seed)
    low, high = queuecast.whatif(log, load=load / 0.6).scenarios[-1].wait.ranges["mean"]
    assert 1.645 * math.sqrt(2) * deviation < math.log(high / low) / 2 < 6 * deviation


def test_the_range_allows_for_a_cache_that_less_load_leaves_colder():
    # The truth is that of the benchmark's own simulator.
    true = truth(KINDS["warming_cache"], SEED, Change(load=0.8)).wait
    answer = baseline("warming_cache", load=0.8).scenarios[-1]
    assert answer.wait.mean < 0.75 * true < true < answer.wait.ranges["mean"][1]
    assert answer.trust.grade == "low"
    assert "lately been twice as frequent" in answer.trust.reason
