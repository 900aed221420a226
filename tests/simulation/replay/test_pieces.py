"""Where a log is cut, and how much of it the engine takes at once, make no difference to any structure."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.simulation.replay import jobs
from tests.simulation.structures import STRUCTURES, model_of, reference_log
from tests.simulation.systems import replayed

CHANGES = [{}, {"speed": {"a": 0.8}}, {"load": 1.25}, {"load": 0.7}]


def visits(pieces, name, change):
    trace = replayed(pieces, model_of(name), **change)
    server = np.zeros(len(trace), int) if trace.server is None else trace.server
    rows = np.column_stack([trace.arrival, trace.station, trace.start, trace.end, trace.outcome, server])
    return sorted(job.tolist() for job in np.split(rows, trace.first[1:-1]))


def cut(log, shares):
    cuts = [0, *sorted(round(share * log.jobs) for share in shares), log.jobs]
    return list(map(log.slice, cuts[:-1], cuts[1:]))


@pytest.mark.parametrize("name", STRUCTURES)
@given(
    shares=st.lists(st.floats(0, 1), min_size=1, max_size=12),
    change=st.sampled_from(CHANGES),
    block=st.integers(5, 200),
    company=st.sampled_from([60, 150, jobs.JOBS_IN_BLOCK]),
)
@settings(max_examples=5)
def test_a_log_cut_anywhere_gives_the_same_jobs(name, shares, change, block, company):
    log = reference_log(name, 300)
    with mock.patch.object(jobs, "JOBS_IN_BLOCK", company):
        whole = visits([log], name, change)
        with mock.patch.object(jobs, "VISITS_IN_BLOCK", block):
            assert visits(cut(log, shares), name, change) == whole


@pytest.mark.parametrize("name", [name for name, tables in STRUCTURES.items() if "populations" not in tables])
def test_work_is_undone_alike_in_small_blocks(name):
    """Users are left out: they draw their jobs from the block that the clock has reached."""
    log, change = reference_log(name, 300), {"speed": {"a": 0.9}}
    whole = visits([log], name, change)
    with mock.patch.object(jobs, "JOBS_IN_BLOCK", 60):
        assert visits([log], name, change) == whole


@pytest.mark.parametrize("name", ["users", "users and a stream"])
def test_users_send_as_many_jobs_when_the_log_is_several_blocks(name):
    log = reference_log(name, 2500)
    with mock.patch.object(jobs, "JOBS_IN_BLOCK", 1000):
        assert replayed(log, model_of(name)).jobs == pytest.approx(log.jobs, rel=0.05)
