"""Schedulers and autoscalers in the engine, job by job against the plain Python of fleets.py."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.core.units import NS
from queuecast.pipeline.simulation.replay import jobs as replay_jobs
from queuecast.pipeline.simulation.synthetic.simulate import analyze
from tests.simulation.fleets import Job, as_trace, autoscaled, batch_jobs, daily_jobs, scheduled
from tests.simulation.replay.test_pieces import cut
from tests.simulation.systems import erlang_c_wait, in_seconds, one_station, replayed

BY_QUEUE = {"max": 12, "period": 60, "startup": 100, "idle": 200}
AUTOSCALERS = {
    "by the queue": BY_QUEUE,
    "at its most": BY_QUEUE | {"max": 4, "min": 2, "offset": 7},
    "from nothing, with a reserve": BY_QUEUE | {"min": 0, "reserve": 2, "pick": "longest_idle"},
    "a server for three jobs": BY_QUEUE | {"jobs_per_server": 3, "startup": 0},
    "at once": BY_QUEUE | {"period": 0, "min": 0},
    "single use": BY_QUEUE | {"single_use": True, "min": 0, "reserve": 1, "period": 30},
    "by utilisation": {"max": 12, "target": 0.7, "startup": 50},
    "by a low target": {"max": 30, "target": 0.3, "startup": 130, "period": 60, "idle": 0, "min": 2},
}


def cluster(servers, rule, **keys):
    return one_station({"service": 1, "servers": servers, "scheduler": rule, **keys}, rate=1)


def fleet(name):
    return one_station({"service": 1, "autoscale": AUTOSCALERS[name]}, rate=1)


@cache
def cluster_log():
    return as_trace(scheduled(batch_jobs(700, 32, 0.8, seed=1), 32, "easy"))


@cache
def fleet_run(name):
    return autoscaled(daily_jobs(600, 1 / 40, 100, seed=2), AUTOSCALERS[name])


@pytest.mark.parametrize("rule", ["fcfs", "first_fit", "easy"])
@pytest.mark.parametrize(("servers", "ranked"), [(32, False), (32, True), (45, False)])
def test_every_job_starts_when_an_independent_scheduler_starts_it(rule, servers, ranked):
    expected = scheduled(batch_jobs(700, 32, 0.8, seed=1), servers, rule, ranked=ranked)
    change = {"stations": {"a": {"scheduler": rule, "discipline": "priority" if ranked else "fcfs"}}}
    found = replayed(cluster_log(), cluster(32, "easy"), servers={"a": servers}, **change)
    assert in_seconds(found.start) == [job.start for job in expected]
    assert np.mean(found.start > found.arrival) > 0.2


def test_backfill_by_hand():
    """The second job is promised time 100. The third would delay it, the fourth is over by then, and the fifth takes
    the one server that the second does not need."""
    jobs = [Job(0, 100, 3, 100), Job(1, 10, 5, 10), Job(2, 5, 2, 200), Job(3, 20, 2, 97), Job(4, 500, 1, 500)]
    log = as_trace([replace(job, start=job.arrival) for job in jobs])
    assert in_seconds(replayed(log, cluster(6, "easy")).start) == [0, 100, 110, 3, 4]
    exact = {"stations": {"a": {"time_requests": "exact"}}}
    assert in_seconds(replayed(log, cluster(6, "easy"), **exact).start) == [0, 100, 2, 7, 4]


def test_a_job_wider_than_the_pool_does_all_its_work_on_the_whole_pool():
    found = replayed(as_trace([Job(0, 10, 8, 10, start=0), Job(1, 1, 1, 1, start=10)]), cluster(4, "fcfs"))
    assert (in_seconds(found.end), found.processors.tolist()) == ([20, 21], [4, 1])


def test_jobs_of_one_width_are_erlang_c():
    found = analyze(
        one_station({"service": 1, "servers": 13, "scheduler": "easy", "widths": {4: 1}}, rate=2), visits=200_000
    )
    assert found.wait.mean == pytest.approx(erlang_c_wait(3, 2), rel=0.06)
    assert found.stations["a"].utilization == pytest.approx(8 / 13, rel=0.02)


@pytest.mark.parametrize("name", AUTOSCALERS)
def test_every_job_starts_when_it_does_under_an_independent_autoscaler(name):
    jobs, mean_servers = fleet_run(name)
    log = as_trace(jobs)
    found = replayed(replace(log, start=log.arrival, end=log.arrival + log.end - log.start), fleet(name))
    np.testing.assert_allclose(in_seconds(found.start), [job.start for job in jobs], atol=1e-6, rtol=0)
    assert np.mean(found.start > found.arrival) > 0.01
    seconds = (found.end.max() - found.arrival[0]) / NS
    assert AUTOSCALERS[name].get("min", 1) + found.paid.sum() / seconds == pytest.approx(mean_servers, rel=1e-6)


@pytest.mark.parametrize("name", ["fcfs", "easy", "priority", *AUTOSCALERS])
@given(
    shares=st.lists(st.floats(0, 1), min_size=1, max_size=12), block=st.integers(5, 200), load=st.sampled_from([1, 1.2])
)
@settings(max_examples=4)
def test_a_log_cut_anywhere_gives_the_same_jobs(name, shares, block, load):
    if name in AUTOSCALERS:
        log, model = as_trace(fleet_run(name)[0]), fleet(name)
    else:
        log, model = cluster_log(), cluster(32, "easy", discipline=name) if name == "priority" else cluster(32, name)

    def visits(pieces):
        trace = replayed(pieces, model, load=load)
        paid = trace.arrival * 0 if trace.paid is None else trace.paid
        return sorted(zip(trace.arrival, trace.start, trace.end, paid, strict=True))

    whole = visits([log])
    with mock.patch.object(replay_jobs, "VISITS_IN_BLOCK", block):
        assert visits(cut(log, shares)) == whole
