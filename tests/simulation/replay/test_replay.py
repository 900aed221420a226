from dataclasses import replace

import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecast.pipeline.core.units import HOUR, NS
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.simulation.replay.jobs import replay
from queuecast.pipeline.visits.trace import ABANDONED, FAILED, REJECTED, SERVED
from tests.simulation.systems import (
    at_first_station,
    ciw_log,
    erlang_c_wait,
    in_seconds,
    log_of,
    network,
    one_station,
    replayed,
    written,
)

SINGLE = one_station({"service": 1}, rate=0.5)
THREE = network({name: {"service": 1} for name in "abc"})


def same_as_logged(again, log, *, before):
    """Later jobs met others that the log does not hold. Ciw's times are floats, hence the microsecond."""
    assert np.array_equal(again.first, log.first)
    early = log.end < before * NS
    assert np.array_equal(again.outcome[early], log.outcome[early])
    assert np.abs(again.end - log.end)[early].max() < 1000
    assert (log.start - log.arrival > NS)[early & (log.outcome == SERVED)].mean() > 0.1


def test_a_ciw_network_with_feedback_is_reproduced_job_by_job():
    system = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.8), ciw.dists.Exponential(0.2), None],
        service_distributions=[ciw.dists.Lognormal(0, 0.6), ciw.dists.Exponential(1.3), ciw.dists.Uniform(0.5, 3)],
        number_of_servers=[2, 1, 2],
        routing=[[0.1, 0.4, 0.3], [0.3, 0.0, 0.4], [0.2, 0.1, 0.1]],
    )
    log, _ = ciw_log(system, 2500, "abc", closed_after=2000)
    model = network({name: {"service": 1, "servers": count} for name, count in zip("abc", (2, 1, 2), strict=True)})
    same_as_logged(replayed(log, model), log, before=2000)


def test_a_ciw_call_centre_with_shifts_priorities_and_reneging_is_reproduced_job_by_job():
    # Ciw brings on a whole new crew at each shift, so the shifts here are parted by closed time.
    system = ciw.create_network(
        arrival_distributions={"gold": [ciw.dists.Exponential(0.004)], "plain": [ciw.dists.Exponential(0.012)]},
        service_distributions={name: [ciw.dists.Uniform(30, 300)] for name in ("gold", "plain")},
        reneging_time_distributions={name: [ciw.dists.Exponential(1 / 400)] for name in ("gold", "plain")},
        priority_classes={"gold": 0, "plain": 1},
        number_of_servers=[ciw.Schedule([2, 0, 4, 0], [HOUR * hour for hour in (11, 12, 23, 24)])],
    )
    log, classes = ciw_log(system, 50 * HOUR, "a", closed_after=48 * HOUR)
    log = replace(log, priority=np.array([float(name == "gold") for name in classes]))
    schedule = {"00:00": 2, "11:00": 0, "12:00": 4, "23:00": 0}
    model = one_station({"service": 165, "schedule": schedule, "discipline": "priority"}, rate=1)
    assert (log.outcome == ABANDONED).mean() > 0.1
    same_as_logged(replayed(log, model), log, before=48 * HOUR)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6)), min_size=1, max_size=30), st.integers(1, 3))
def test_ties_and_instant_service_follow_the_kiefer_wolfowitz_recursion(jobs, servers):
    arrivals = np.cumsum([gap for gap, _ in jobs]).tolist()
    free, starts = [0] * servers, []
    for arrival, (_, work) in zip(arrivals, jobs, strict=True):
        starts.append(max(arrival, min(free)))
        free[free.index(min(free))] = starts[-1] + work
    log = written([[("a", at, at, at + work)] for at, (_, work) in zip(arrivals, jobs, strict=True)])
    assert in_seconds(replayed(log, SINGLE, servers={"a": servers}).start) == starts


def test_simultaneous_arrivals_keep_the_order_in_which_they_were_served():
    log = written([[("a", 0, 5, 6)], [("a", 0, 0, 5, FAILED)]])
    again = replayed([log.slice(0, 1), log.slice(1, 2)], SINGLE)
    assert sorted(zip(in_seconds(again.start), again.outcome, strict=True)) == [(0, FAILED), (5, SERVED)]


def test_a_completion_frees_its_place_for_an_arrival_at_the_same_instant():
    log = written([[("a", 0, 0, 2)], [("a", 1, 2, 3)], [("a", 2, 3, 4)]])
    again = replayed(log, SINGLE, stations={"a": {"waiting_room": 0}})
    assert again.outcome.tolist() == [SERVED, REJECTED, SERVED]


def test_speed_shortens_the_work_and_leaves_the_gaps():
    again = replayed(written([[("a", 0, 0, 4), ("b", 7, 7, 9)]], "abc"), THREE, speed={"a": 2})
    assert (in_seconds(again.arrival), in_seconds(again.end)) == ([0, 5], [2, 7])


def test_parallel_visits_stay_parallel_and_the_next_waits_for_both():
    log = written([[("a", 0, 0, 1), ("b", 1, 1, 5), ("c", 1, 1, 3), ("a", 6, 6, 7)]], "abc")
    assert in_seconds(replayed(log, THREE).arrival) == [0, 1, 1, 6]
    assert in_seconds(replayed(log, THREE, speed={"c": 0.25}).arrival) == [0, 1, 1, 10]


def test_a_call_made_during_service_moves_with_that_service():
    log = written([[("a", 0, 0, 4)], [("a", 1, 4, 9), ("b", 6, 6, 7)]], "abc")
    assert in_seconds(replayed(log, THREE, servers={"a": 2}).arrival) == [0, 1, 3]


def test_shared_servers_and_load_dependent_rates_by_hand():
    log = written([[("a", 0, 0, 4)], [("a", 1, 4, 5)]])
    shared = replayed(log, SINGLE, stations={"a": {"discipline": "processor_sharing"}})
    assert (in_seconds(shared.start), in_seconds(shared.end)) == ([1, 2], [5, 3])
    thrashing = replayed(log, one_station({"service": 1, "rates": [1, 0.5]}, rate=1))
    assert in_seconds(thrashing.end) == [7, 5]  # A quarter of a server each while both are there.


@pytest.mark.parametrize(("discipline", "ends"), [("fcfs", [2, 7]), ("processor_sharing", [2, 6])])
def test_wrap_up_holds_the_server_but_not_the_job(discipline, ends):
    log = written([[("a", 0, 0, 2)], [("a", 2, 2, 4)]])
    wrap_up = {"mean": 3, "scv": 0}
    again = replayed(log, SINGLE, stations={"a": {"wrap_up": wrap_up, "discipline": discipline}})
    assert in_seconds(again.end) == ends


def test_a_server_going_off_shift_finishes_its_job_and_takes_no_other():
    log = written([[("a", 0, 0, 90)], [("a", 10, 90, 95)]])
    again = replayed(log, SINGLE, stations={"a": {"schedule": {"00:00": 1, "00:01": 0, "00:05": 1}}})
    assert in_seconds(again.end) == [90, 305]


@pytest.mark.parametrize("discipline", ["fcfs", "processor_sharing"])
def test_a_schedule_that_closes_for_good_loses_no_job(discipline):
    log = written([[("a", 0, 0, 10)], [("a", 20, 20, 120)], [("a", 30, 120, 170)], [("a", 200, 200, 201)]])
    schedule = {"1970-01-01T00:00": 1, "1970-01-01T00:01": 0}
    again = replayed(log, SINGLE, stations={"a": {"schedule": schedule, "discipline": discipline}})
    assert again.outcome.tolist() == [SERVED, SERVED if discipline == "fcfs" else ABANDONED, ABANDONED, REJECTED]
    assert in_seconds(again.end)[2:] == [60, 200]


def test_a_job_that_abandons_makes_no_more_visits():
    log = written([[("a", 0, 0, 9)], [("a", 1, 9, 10), ("b", 10, 10, 11)]], "abc")
    again = replayed(log, THREE, stations={"a": {"patience": {"mean": 2, "scv": 0}}})
    assert (again.outcome.tolist(), in_seconds(again.start), in_seconds(again.end)) == ([0, 2], [0, None], [9, 3])


def test_without_a_patience_or_a_room_the_logged_outcomes_stand():
    jobs = [[("a", 0, 0, 9)], [("a", 1, None, 4, ABANDONED), ("b", 5, 5, 6)], [("a", 20, None, 20, REJECTED)]]
    log = written(jobs, "abc")
    again = replayed(log, THREE)
    assert (again.outcome.tolist(), again.end.tolist()) == (log.outcome.tolist(), log.end.tolist())
    lifted = replayed(log, THREE, stations={"a": {"patience": "infinite", "waiting_room": "infinite"}})
    assert not lifted.outcome.any()
    assert in_seconds(lifted.end) == [9, 18, 20, 29]  # Both take the work of the one visit served there.


def test_patience_given_the_log_reproduces_it_and_predicts_more_servers():
    def centre(servers):
        return one_station({"servers": servers, "service": 1, "patience": {"mean": 2, "scv": 0.5}}, rate=5)

    log = log_of(centre(4), jobs=60_000)
    assert np.array_equal(replayed(log, centre(4)).outcome, log.outcome)
    truth = at_first_station(log_of(centre(5), jobs=60_000))
    for fresh in (False, True):
        cell = at_first_station(replayed(log, centre(4), servers={"a": 5}, fresh_patience=fresh))
        assert (cell.abandoned, cell.wait.mean) == pytest.approx((truth.abandoned, truth.wait.mean), rel=0.05)


def test_a_lower_share_thins_the_logged_routes():
    model = network({"a": {"service": 0.1, "routes": {"b": 0.9}}, "b": {"service": 1}})
    again = replayed(log_of(model, jobs=200_000), model, stations={"a": {"routes": {"b": 0.5}}})
    at_b = again.station == 1
    assert (again.jobs, at_b.sum()) == pytest.approx((200_000, 100_000), rel=0.01)
    assert (again.start - again.arrival)[at_b].mean() / NS == pytest.approx(erlang_c_wait(1, 0.5), rel=0.05)


def test_a_new_service_scv_gives_the_pollaczek_khinchine_wait():
    again = replayed(log_of(SINGLE, jobs=100_000), SINGLE, speed={"a": 1.25}, stations={"a": {"service_scv": 0}})
    assert at_first_station(again).wait.mean == pytest.approx(0.4 * 0.8 / (2 * 0.6), rel=0.03)


EVERYTHING = network(
    {
        "a": {
            "service": 100,
            "schedule": {"00:00": 2, "03:00": 0, "03:20": 3},
            "discipline": "priority",
            "patience": 900,
            "wrap_up": 10,
            "routes": {"b": 0.5, "c": 0.3},
        },
        "b": {"service": 60, "discipline": "processor_sharing", "wrap_up": 5, "routes": {"a": 0.3}, "transit": 7},
        "c": {"service": {"mean": 90, "scv": 0}, "waiting_room": 2},
    },
    [{"station": "a", "class": "gold", "rate": 0.004}, {"station": "a", "class": "bulk", "rate": 0.008, "batch": 3}],
    classes={"gold": {"priority": 2}, "bulk": {}},
)


@pytest.mark.parametrize(
    "change",
    [
        {"speed": {"b": 0.9}, "stations": {"a": {"routes": {"c": 0.2}, "service_scv": 2}}},
        {"load": 1.3},
        {"load": {"gold": 2.2, "bulk": 0.6}},
        {"load": {"gold": 2.5}, "growth": "independent"},
        {"load": 1.4, "growth": "burstier"},
    ],
)
def test_where_the_log_is_cut_makes_no_difference(change):
    log = log_of(EVERYTHING, jobs=5000)
    cuts = [0, 0, 1, *sorted(np.random.default_rng(0).integers(1, log.jobs, 60).tolist()), log.jobs]

    def visits(pieces):
        trace = replayed(pieces, EVERYTHING, **change)
        return sorted(zip(trace.arrival, trace.station, trace.start, trace.end, trace.outcome, strict=True))

    assert visits(list(map(log.slice, cuts[:-1], cuts[1:]))) == visits([log])


def test_finished_jobs_come_out_before_the_log_ends():
    log, read = log_of(SINGLE, jobs=10_000), []
    pieces = (read.append(low) or log.slice(low, low + 100) for low in range(0, 10_000, 100))
    assert next(replay(pieces, SINGLE, Change(), seed=0)).jobs
    assert len(read) <= 3


@st.composite
def tangled_jobs(draw):
    """Whole seconds, so that ties abound, with visits that overlap, take no time or were not served."""
    small = st.integers(0, 40).map(lambda number: number // 10 * 10)
    jobs, began = [], 0
    for _ in range(draw(st.integers(1, 12))):
        arrival = began = began + draw(small)
        jobs.append([])
        for _ in range(draw(st.integers(1, 4))):
            start, outcome = arrival + draw(small), draw(st.sampled_from([SERVED] * 6 + [ABANDONED, REJECTED]))
            end = start + draw(small)
            jobs[-1].append((draw(st.sampled_from("abc")), arrival, None if outcome else start, end, outcome))
            arrival += draw(small)
    return written(jobs, "abc")


OPERATIONS = st.fixed_dictionaries(
    {},
    optional={
        "schedule": st.just({"00:00": 2, "00:01": 0, "00:02": 1}),
        "discipline": st.sampled_from(["priority", "processor_sharing"]),
        "wrap_up": st.just({"mean": 10, "scv": 0}),
        "patience": st.sampled_from([20, {"mean": 10, "scv": 0}]),
        "waiting_room": st.integers(0, 2),
    },
)


@given(tangled_jobs(), st.fixed_dictionaries(dict.fromkeys("abc", OPERATIONS)), st.sampled_from([1, 2]))
def test_every_job_comes_out_once_and_the_same_when_fed_one_by_one(log, stations, load):
    def jobs(pieces):
        trace = replayed(pieces, THREE, stations=stations, load=load)
        rows = np.column_stack([trace.arrival, trace.station, trace.start, trace.end, trace.outcome])
        assert (trace.end >= np.maximum(trace.arrival, trace.start)).all()
        return sorted(job.tolist() for job in np.split(rows, trace.first[1:-1]))

    whole = jobs([log])
    assert len(whole) == load * log.jobs
    assert whole == jobs([log.slice(job, job + 1) for job in range(log.jobs)])
