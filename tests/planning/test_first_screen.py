"""From a system to what its report says first."""

import json
import math

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.reports.text.verdict import verdict
from tests.systems import log_of, model, queue


def said(result):
    told = verdict(result)
    return " ".join([told.headline, *(each.text for each in told.findings), *told.alerts])


def erlang_b(servers, load):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


def loss_system(rate):
    station = {"servers": 5, "service": 1, "waiting_room": 0}
    return model(stations={"app": station}, arrivals=[{"station": "app", "rate": rate}])


@pytest.mark.parametrize("objectives", [(), ("mean response < 10s",)])
def test_headroom_ends_where_a_twentieth_of_the_jobs_are_turned_away(objectives):
    result = queuecast.report(loss_system(1.5), objectives=objectives)
    (limit,) = (each for each in result.headroom.limits if each.kind == "losses")
    assert erlang_b(5, 1.5 * limit.load) == approx(0.05, abs=0.004)
    assert "before 5% of jobs are lost" in verdict(result).headline


def test_a_system_that_loses_jobs_is_failing_unless_an_objective_allows_that_many():
    assert erlang_b(5, 3) == approx(0.11, abs=0.005)
    failing = verdict(queuecast.report(loss_system(3)))
    assert (failing.headline, failing.tone) == ("The system is failing now: 11% of jobs are turned away.", "bad")
    met = verdict(queuecast.report(loss_system(3), objectives="mean response < 10s"))
    assert "set an objective such as “rejection < 5%”" in {each.label: each.text for each in met.findings}["What to do"]
    assert "is met, with room" in verdict(queuecast.report(loss_system(3), objectives="rejection < 20%")).headline


@pytest.mark.parametrize(
    ("share", "opening"), [(0.1, "10% of jobs fail or are cancelled. There is room"), (0.8, "The system is fail")]
)
def test_failures_come_first(share, opening):
    log = log_of(queue(rate=1, servers=2, mean=1), jobs=2000)
    outcome = np.where(np.arange(2000) % 10 < 10 * share, "failed", "served")
    assert verdict(queuecast.report(log.with_columns(outcome=pl.Series(outcome)))).headline.startswith(opening)


def test_where_nobody_queued_no_room_and_no_match_are_claimed():
    log = log_of(queue(rate=0.02, servers=50, mean=1), jobs=2000).select("arrival", "start", "end")
    text = said(queuecast.report(log))
    assert text.startswith("Nobody queued, so this log does not show")
    assert not [words for words in ("times the load", "times today", "matched", "of station") if words in text]


@pytest.mark.parametrize(("unit", "saturation"), [("orders an hour", "7,200 orders an hour"), ("1,500 users", "3,000")])
def test_load_is_told_in_the_users_unit(unit, saturation):
    assert f"saturates at 2 times today's load, or {saturation}" in said(
        queuecast.report(queue(rate=1, servers=2, mean=1), load_unit=unit)
    )


@pytest.mark.parametrize("unit", ["orders", "", "12,00 orders a day", "12 000 users", "12.000 users", "0 users"])
def test_a_unit_that_measures_nothing_is_refused(unit):
    with pytest.raises(queuecast.InputError, match="--load-unit"):
        queuecast.report(queue(rate=1, servers=2, mean=1), load_unit=unit)


def test_changes_are_ranked_by_what_they_buy_for_their_cost():
    stations = {"dear": {"service": 0.8, "routes": {"cheap": 1}}, "cheap": {"service": 0.6}}
    system = model(stations=stations, arrivals=[{"station": "dear", "rate": 1}])
    assert queuecast.report(system).headroom.levers[0].station == "dear"
    priced = queuecast.report(system, config={"stations": {"dear": {"cost": 100}, "cheap": {"cost": 5}}})
    assert "one more server at cheap buys most for its cost" in said(priced)


def test_a_cluster_is_tried_with_as_many_more_servers_as_its_jobs_take():
    # Every job takes all 8 processors, so this is M/M/1 at 70%, and with 8 more M/M/2.
    log = log_of(queue(rate=0.007, servers=1, mean=100), jobs=6000).with_columns(processors=8)
    result = queuecast.report(log.select("arrival", "start", "end", "processors"))
    assert result.baseline.trust.grade == "low"
    assert "8 more processors buys most" in said(result)
    assert "a limit on a user would look the same" in said(result)
    lever = result.headroom.levers[0]
    assert (lever.count, lever.gain) == (8, approx(1 - 0.3 / (1 - 0.35**2), abs=0.06))


def test_a_pool_with_skills_tells_its_busiest_group():
    groups = {"a": {"servers": 1, "skills": ["x"]}, "b": {"servers": 4, "skills": ["y"]}}
    arrivals = [{"station": "app", "class": name, "rate": 0.5} for name in "xy"]
    system = model(stations={"app": {"service": 1, "groups": groups}}, arrivals=arrivals)
    assert "the busiest group is 50% busy" in said(queuecast.report(system))


def test_a_system_that_mostly_waits_is_not_said_to_have_room():
    told = verdict(queuecast.report(queue(rate=0.7, servers=1, mean=1)))  # In M/M/1 the share is the utilisation.
    assert (told.headline[:48], told.tone) == ("Jobs already spend 70% of their time waiting, an", "warn")


def test_a_clock_that_hides_the_bursts_shows_saturation_and_no_room(tmp_path):
    stamps = (f"2025-03-10T00:{n // 1800:02}:{n // 30 % 60:02}+00:00" for n in range(3000))  # 30 a second.
    lines = (json.dumps({"time": each, "uri": "/", "status": "200", "request_time": "0.031"}) for each in stamps)
    (path := tmp_path / "access.log").write_text("\n".join(lines))
    text = said(queuecast.report(path, current_servers=4))
    assert text.startswith("This log does not show how much more load")
    assert "saturates at 4.3 times" in text  # 4 / (30 x 0.031).
