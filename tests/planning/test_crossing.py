import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from queuecast.pipeline.planning.crossing import Margin, last_kept
from tests.systems import mmc_wait


def searched(figure, limit, below, above):
    tried = []

    def margin(load):
        return Margin.under(limit, figure(load), figure(load) < limit)

    def counted(load):
        tried.append(load)
        return margin(load)

    return last_kept(counted, below, above, (margin(below).room, margin(above).room)), len(tried)


@pytest.mark.parametrize(("servers", "usual_tries"), [(1, 2), (4, 4), (30, 6)])
def test_a_queues_limit_is_found_in_no_more_tries_than_halving_takes(servers, usual_tries):
    """The limit is Erlang C's response at a known load. Halving this interval takes six tries."""

    def response(utilization):
        return 1 + mmc_wait(servers, utilization * servers, 1)

    loads = [0.72, 0.76, 0.8, 0.84, 0.88]
    found, tries = zip(*(searched(response, response(load), 0.7, 0.9) for load in loads), strict=True)
    assert all(load * 0.995 <= each <= load for load, each in zip(loads, found, strict=True))
    assert sum(tries) <= usual_tries * len(loads)


@given(st.floats(1.01, 1.99), st.sampled_from([1.001, 1e6, math.inf]), st.sampled_from([0, 1e-6, 0.999]))
def test_a_jump_is_found_however_it_misleads_the_guesses(jump, after, before):
    found, tries = searched(lambda load: before if load < jump else after, 1, 1, 2)
    assert jump * 0.995 <= found < jump
    assert tries <= 13


def test_a_limit_that_no_load_keeps_gives_0():
    assert searched(lambda load: 2 + load, 1, 0, 1)[0] == 0


def test_a_limit_below_the_lightest_step_is_found():
    assert searched(lambda load: 1 / (1 - load), 1.25, 0, 0.5)[0] == approx(0.2, rel=0.005)
