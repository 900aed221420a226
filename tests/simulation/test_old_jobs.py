"""Jobs from before a log's period, against closed forms and the plain Python scheduler."""

import polars as pl
import pytest
from pytest import approx

import queuecast

from .fleets import Job, as_table, batch_jobs, daily_jobs, mean_wait, scheduled

EPOCH = 1_772_400_000.0
TODAY = {"current_servers": {"app": 5}}


@pytest.fixture(scope="module")
def log():
    """A job of 50 s every 100 s for 10,000 s. Two old jobs hold a server each until 4,000 s and 10,000 s."""
    times = [(100 * job, 100 * job + 50) for job in range(100)] + [(-90_000, 4_000), (-50_000, 10_000)]
    rows = [("app", EPOCH + start, EPOCH + start, EPOCH + end) for start, end in times]
    return pl.DataFrame(rows, ["station", "arrival", "start", "end"], orient="row")


def test_old_jobs_hold_their_servers_and_count_in_no_mean(log):
    """On two servers job k starts at 4,000 + 50 k, until the backlog is gone at the 80th."""
    fewer = queuecast.whatif(log, servers={"app": 2}, **TODAY).scenarios[-1].stations["app"]
    assert fewer.wait.mean == approx(sum(4000 - 50 * job for job in range(80)) / 100)
    assert fewer.service.mean == approx(50)
    assert fewer.utilization == approx((5_000 + 14_000) / 2 / 10_000, rel=0.005)  # The log ends at 9,950 s.


def test_more_load_does_not_multiply_old_jobs(log):
    """Copies of the old jobs would take all four servers. Without, the two that are left take 0.5 erlangs each."""
    grown = queuecast.whatif(log, servers={"app": 4}, load=2, **TODAY).scenarios[-1].stations["app"]
    assert grown.wait.mean < 5
    assert grown.utilization == approx((2 * 5_000 + 14_000) / 4 / 10_000, rel=0.01)


def test_size_leaves_old_jobs_their_servers(log):
    assert queuecast.size(log, objectives=["mean wait < 1min"], **TODAY).sizing.servers["app"] == 3


def test_size_leaves_no_more_work_than_the_servers_can_do_however_lax_the_objective(log):
    """There are 19,000 s of work in 9,950 s."""
    sizing = queuecast.size(log, objectives=["mean wait < 1d"], **TODAY).sizing
    assert sizing.servers["app"] == 2
    assert "leaves app over 95% busy" in sizing.explanation


def test_old_jobs_share_the_cores_that_they_shared_in_the_log(log):
    """Today's replay gives back the logged times only if the slowdown is undone and redone in the same company."""
    result = queuecast.whatif(log, current={"app.servers": 5, "app.cores": 1}, method="replay")
    assert result.baseline.response.mean == approx(50, rel=0.001)


def test_an_old_job_goes_on_to_its_later_visits():
    """It leaves "a" at 1,000 s and holds the one server of "b" for 1,000 s. Job k comes to that at 100 k + 60."""
    rows = [
        (f"j{k}", at, 100 * k + since, 100 * k + since + 10) for k in range(100) for at, since in (("a", 50), ("b", 60))
    ]
    rows += [("old", "a", -90_000, 1000), ("old", "b", 1000, 2000), ("older", "a", -95_000, 9000)]
    rows = [(job, at, EPOCH + start, EPOCH + start, EPOCH + end) for job, at, start, end in rows]
    log = pl.DataFrame(rows, ["job", "station", "arrival", "start", "end"], orient="row")
    result = queuecast.whatif(log, current_servers={"a": 4, "b": 4}, servers={"b": 1})
    waits = [max(0, 2000 + 10 * (k - 10) - (100 * k + 60)) for k in range(10, 100)]
    assert result.scenarios[1].wait.mean == approx(sum(waits) / 100)


def test_the_servers_that_old_jobs_hold_are_found_too():
    """Two of five servers are held throughout, so the other jobs alone would show three."""
    jobs = daily_jobs(1500, 1 / 50, 100, seed=2)
    length = jobs[-1].arrival
    old = [Job(-ago * length, (ago + 1) * length) for ago in (0.6, 0.5)]
    result = queuecast.whatif(as_table(scheduled(old + jobs, 5, "fcfs")), servers={"a": 6})
    assert result.baseline.stations["a"].servers == 5
    truth = [mean_wait(scheduled(old + jobs, servers, "fcfs")[2:]) for servers in (5, 6)]
    assert [each.wait.mean for each in result.scenarios] == approx(truth, rel=0.001)


def test_a_cluster_begins_with_the_jobs_that_ran_and_waited():
    """The second old job waits for the first, and others pass it only if they will be done by then."""
    jobs = batch_jobs(600, 64, 0.4, 1, widest=16)
    opens, length = jobs[0].arrival, jobs[-1].arrival - jobs[0].arrival
    old = [
        Job(opens - ago * length, round(run * length), width, round(run * length))
        for ago, run, width in ((3, 3.3, 30), (2, 0.2, 50))
    ]
    log = as_table(scheduled(old + jobs, 64, "easy"), "processors", "requested")
    result = queuecast.whatif(log, servers={"a": 56})
    truth = [mean_wait(scheduled(old + jobs, servers, "easy")[2:]) for servers in (64, 56)]
    assert [each.wait.mean for each in result.scenarios] == approx(truth, rel=0.001)
