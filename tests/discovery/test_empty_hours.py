"""Hours without jobs, in logs without ids. The schedules are those that the simulator here is given."""

import heapq

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.core import timetable
from tests.discovery.logs import kinds_found

HOUR, DAY = 3600, 86400
MONDAY = 1_704_067_200
SHIFTS = np.repeat([3, 6, 4], [10, 6, 8])  # By hour. Those at either end stay for what is left.
OPEN = np.repeat([0, 1, 0], [8, 12, 4])


def calls(servers, load, days, seed=0, weekdays=7):
    """First come, first served, with calls of 5 minutes. `load` is each hour's share of its servers."""
    rng, ends, start, rows = np.random.default_rng(seed), [], 0, []
    for hour in (each for each in range(24 * days) if each // 24 % 7 < weekdays):
        count = rng.poisson(12 * load[hour % 24] * servers[hour % 24])
        for came in np.sort(rng.uniform(hour, hour + 1, count)) * HOUR:
            start = max(start, came)
            while sum(end > start for end in ends) >= servers[int(start // HOUR) % 24]:
                start = min(min(end for end in ends if end > start), (start // HOUR + 1) * HOUR)
            ends = heapq.nlargest(max(servers), [*ends, end := start + rng.gamma(2, 150)])
            rows.append((came, start, end))
    return pl.DataFrame(rows, schema=["arrival", "start", "end"], orient="row") + MONDAY


def by_hour(log):
    (station,) = queuecast.fit(log).stations.values()
    starts = (MONDAY + HOUR * np.arange(168)) * 10**9
    return timetable.means(station.schedule, starts, starts + HOUR * 10**9, "UTC").reshape(7, 24)


@pytest.mark.parametrize(("days", "weekdays"), [(5, 7), (19, 5)])
def test_nights_and_weekends_between_shifts_are_closed(days, weekdays):
    log = calls(SHIFTS, 0.85 * OPEN, days, weekdays=weekdays)
    result = queuecast.whatif(log)
    assert kinds_found(result) == ["hours"]
    assert "count as closed" in result.discoveries[0].finding
    staffed = (SHIFTS @ OPEN) * HOUR * sum(day % 7 < weekdays for day in range(days))
    # The last calls run over, and their time counts as staffed.
    for figures in (result.measured, result.baseline):
        (station,) = figures.stations.values()
        assert station.utilization == approx((log["end"] - log["start"]).sum() / staffed, rel=0.08)
    assert result.baseline.wait.mean == approx((log["start"] - log["arrival"]).mean(), rel=0.05)


def test_under_more_load_the_last_calls_do_not_wait_overnight():
    log = calls(SHIFTS, 0.85 * OPEN, 5)
    staying = {"stations": {"station": {"schedule": {"08:00": 3, "10:00": 6, "16:00": 4}}}}
    found, stated = (queuecast.whatif(log, load=1.1, config=each).scenarios[-1] for each in ({}, staying))
    assert found.wait.mean == approx(stated.wait.mean)


@pytest.mark.parametrize("night", [0.005, 0.05])
def test_a_quiet_night_stays_open(night):
    assert by_hour(calls(SHIFTS, np.where(OPEN, 0.85, night), 5)).min() >= 3


def test_a_constant_pool_stays_open_and_the_finding_says_so():
    result = queuecast.whatif(calls(np.full(24, 4), 0.85 * OPEN, 5))
    assert kinds_found(result) == ["pool"]
    assert "cannot tell closed from idle" in result.discoveries[0].finding


def test_a_nightly_batch_has_no_working_hours():
    (station,) = queuecast.fit(calls(np.full(24, 4), 3 * (np.arange(24) == 2), 5)).stations.values()
    assert (station.servers, station.schedule) == (4, None)


def test_hours_that_were_filtered_out_are_not_called_empty():
    result = queuecast.whatif(calls(SHIFTS, np.full(24, 0.85), 5), hours="08:00-20:00")
    assert "Nothing arrives" not in result.discoveries[0].finding
