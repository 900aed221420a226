"""Planning for pools, replicas, contention, held calls, batches, retries and replayed users."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import queuecast
from queuecast.pipeline.planning.sizing.search import ContendedSearch, Outcome
from tests.systems import codes, log_of, model, seconds

CREW = {"intake.pool": "crew", "repair.pool": "crew"}
THRASHING = [1, 1, 1.1, 1.2, 1.4, 1.8, 2.4, 3.2, 4.5, 6, 8]


def one(rate, **station):
    return model(stations={"app": {"service": 1, **station}}, arrivals=[{"station": "app", "rate": rate}])


def crew(rate=1.0, mean=1.0, groups=None, **arrival):
    """Each job brings the pool three times `mean` of work, a third of it at intake."""
    return model(
        pools={"crew": {"groups": groups} if groups else {"servers": 5}},
        stations={
            "intake": {"pool": "crew", "service": mean, "routes": {"repair": 1}},
            "repair": {"pool": "crew", "service": 2 * mean},
        },
        arrivals=[{"station": "intake", "rate": rate, **arrival}],
    )


def tiers(web, db, rate):
    return model(
        stations={"web": {"servers": web, "service": 0.2, "calls": ["db"]}, "db": {"servers": db, "service": 1}},
        arrivals=[{"station": "web", "rate": rate}],
    )


def meeting(log, current, objective, **counts):
    """By brute force: the servers of every scenario that meets the objective."""
    every = queuecast.whatif(log, current=current, servers=counts, objectives=objective).scenarios[1:]
    return [each.change["servers"] for each in every if each.objectives[0].met]


def saturations(result):
    return [each for each in result.headroom.limits if each.kind == "saturation"]


@settings(max_examples=60)
@given(st.sets(st.tuples(st.integers(1, 6), st.integers(1, 6)), max_size=5), st.integers(1, 4), st.integers(1, 6))
def test_the_contended_search_equals_brute_force_whatever_the_shape(enough, price, guess):
    search = ContendedSearch(lambda counts: Outcome(counts not in enough, ()), [1, price], (1, 1), (6, 6), budget=36)
    found = search.cheapest((guess, guess))
    assert (found and search.cost(found)) == min((a + price * b for a, b in enough), default=None)
    assert search.proven


def test_the_contended_search_finds_a_narrow_band_and_claims_no_proof_beyond_its_budget():
    search = ContendedSearch(lambda n: Outcome(max(0, abs(n[0] - 301) - 1), ()), [1], (1,), (5000,), budget=20)
    assert (search.cheapest((4000,)), search.proven) == ((300,), False)


def test_a_pool_is_sized_priced_swept_and_limited_once():
    log, objective = log_of(crew(), jobs=4000), "mean wait < 0.2s"
    fewest = min(each["crew"] for each in meeting(log, CREW, objective, crew=range(3, 10)))
    result = queuecast.report(log, current=CREW, objectives=objective, config={"pools": {"crew": {"cost": 7}}})
    assert (result.sizing.servers, result.sizing.current) == ({"crew": fewest}, {"crew": 5})
    assert result.sizing.cost == 7 * fewest
    assert [(each.station, each.load) for each in saturations(result)] == [("crew", approx(5 / 3, rel=0.05))]
    assert [(each.station, each.cost) for each in result.headroom.levers if each.kind == "server"] == [("crew", 7)]
    (sweep,) = (each for each in result.sweeps if each.axis == "servers")
    today = next(point for point in sweep.points if point.x == 5)
    assert (sweep.name, today.wait) == ("crew", approx(seconds(log, "arrival", "start").mean(), rel=0.01))


def test_windows_and_hours_count_the_work_of_the_whole_pool():
    log = log_of(crew(rate=0.02, mean=50, profile={"00:00": 1, "12:00": 1.5}), duration="1d")
    hours = log["arrival"].dt.hour().to_numpy()
    work = np.bincount(hours, seconds(log, "start", "end")) / 3600
    result = queuecast.report(log, current=CREW, objectives="intake utilization < 90% in every hour")
    assert result.objectives[0].value == approx(work[:24].max() / 5, rel=0.02)
    assert np.nanmean(np.array(result.timeline.stations["intake"].utilization, float)) == approx(0.6, rel=0.08)
    hourly = queuecast.size(log, current=CREW, objectives="crew utilization < 50%", hourly=True).sizing.hourly
    assert list(hourly) == ["crew"]
    assert list(hourly["crew"].values())[1:23] == (np.floor(work / 0.5) + 1)[1:23].tolist()  # The whole hours.


def test_replicas_are_sized_whole():
    log, objective = log_of(one(4.5, servers=6, replicas=2), jobs=4000), "mean wait < 0.02s"
    current = {"servers": 6, "replicas": 2}
    fewest = min(each["app"] for each in meeting(log, current, objective, app=range(3, 30, 3)))
    sizing = queuecast.size(log, current=current, objectives=objective, spare=1).sizing
    assert (sizing.servers, sizing.replicas) == ({"app": fewest + 3}, {"app": fewest // 3 + 1})


def test_groups_are_sized_in_proportion_and_keep_every_skill():
    groups = {"many": {"servers": 9, "skills": "intake"}, "few": {"servers": 1, "skills": "repair"}}
    log = log_of(crew(rate=0.1, groups=groups), jobs=500)
    sizing = queuecast.size(log, current=CREW | {"crew.groups": groups}, objectives="mean wait < 10s").sizing
    assert sizing.servers == {"crew": 6}  # Of 5, the larger group would take 4.5 and so the odd one.
    assert "5 many and 1 few" in sizing.explanation


@pytest.mark.parametrize("command", [queuecast.size, queuecast.report])
def test_fewer_workers_mend_a_station_that_thrashes(command):
    current, objective = {"servers": 8, "slowdown": THRASHING}, "mean response < 2.2s"
    log = log_of(one(2.4, servers=8, slowdown=THRASHING), jobs=3000)
    enough = [each["app"] for each in meeting(log, current, objective, app=range(1, 20))]
    assert max(enough) < 8
    assert command(log, current=current, objectives=objective).sizing.servers == {"app": min(enough)}


def test_a_caller_is_sized_with_its_callee():
    log, current, objective = log_of(tiers(8, 4, 2), jobs=1500), {"web.calls": ["db"]}, "web mean response < 1.6s"
    every = meeting(log, current, objective, web=range(2, 8), db=range(2, 7))
    servers = queuecast.size(log, current=current, objectives=objective).sizing.servers
    assert servers in every
    assert sum(servers.values()) == min(sum(each.values()) for each in every)


def test_held_servers_saturate_sooner_than_the_offered_load_says():
    # With all 3 callers busy, the 2 callees are a closed queue of 3 jobs behind a delay: a birth-and-death chain.
    weights = list(itertools.accumulate([1, *(5 * (3 - n) / min(n + 1, 2) for n in range(3))], lambda a, b: a * b))
    most = sum(min(n, 2) * weight for n, weight in enumerate(weights)) / math.fsum(weights)
    current = {"web.calls": ["db"], "web.servers": 3, "db.servers": 2}
    found = saturations(queuecast.report(log_of(tiers(3, 2, 1), jobs=4000), current=current))
    assert found[0].load == approx(most, rel=0.06)
    assert all(each.at_most or each.load < 2.2 for each in found if each.station == "web")  # Offered load says 2.5.


def test_a_batch_server_that_is_always_busy_has_room():
    log = log_of(one(4, servers=1, service={"mean": 1, "scv": 0}, batch=16), jobs=3000)
    result = queuecast.report(log, current={"batch": 16})
    assert result.measured.stations["app"].utilization > 0.98
    assert saturations(result)[0].load == approx(16 / 4, rel=0.05)


def test_a_retry_storm_is_the_answer_and_limits_the_headroom():
    log, retrying = log_of(one(2, servers=4), jobs=3000), {"app.timeout": "4s", "app.retry": 5}
    result = queuecast.whatif(log, load=1.7, set=retrying)
    assert ("retry_storm" in codes(result), "overloaded" in codes(result)) == (True, False)
    assert result.scenarios[1].name == "load ×1.7, app timeout after 4 s, retry attempts 5"

    log = log_of(one(1, servers=4, timeout="8s", retry=5), jobs=3000)
    result = queuecast.report(log, current={"timeout": "8s", "retry": 5, "servers": 4})
    (limit,) = saturations(result)
    assert limit.load < 3.9  # First attempts alone would allow 4.
    assert "retry_storm" in [point.breakdown for point in result.sweeps[0].points]


def test_logged_users_are_replayed_and_swept():
    stations = {"app": {"servers": 2, "service": 0.5}}
    system = model(stations=stations, populations=[{"station": "app", "size": 10, "think": 4.5}])
    result = queuecast.report(log_of(system, jobs=4000), current={"users": 10})
    assert (result.baseline.method, result.sweeps[0].method) == ("replay", "replay")
    assert result.sweeps[0].knee == approx(20, rel=0.06)  # (4.5 + 0.5) s at 4 jobs a second.


def test_users_of_a_batch_server_have_a_knee_though_no_formula_covers_them():
    stations = {"app": {"servers": 1, "service": {"mean": 1, "scv": 0}, "batch": 4}}
    system = model(stations=stations, populations=[{"station": "app", "size": 10, "think": 4}])
    result = queuecast.report(log_of(system, jobs=3000), current={"users": 10, "batch": 4})
    assert result.sweeps[0].knee == approx(20, rel=0.1)  # (4 + 1) s at 4 jobs a second.
