"""Recomposed call trees against worked examples, series-parallel closed forms and longest paths."""

from functools import cache, reduce
from operator import add

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecast.pipeline.estimators.tallies.call_trees import sample_trees

MS = 10**6
ORIGIN = 1_772_618_400_000_000_001


def visits(*rows, job="j", name=None):
    """From (id, parent, arrival, end) and perhaps a start, in milliseconds. The id's letter is the station."""
    return pl.DataFrame(
        [
            (job, id[0], name, id, parent, *(None if t is None else ORIGIN + t * MS for t in (*times, None)[:3]))
            for id, parent, *times in rows
        ],
        {**dict.fromkeys(["job", "station", "class", "visit_id", "parent"], pl.String)}
        | dict.fromkeys(["arrival", "end", "start"], pl.Int64),
        orient="row",
    ).cast({"station": pl.Categorical, "class": pl.Categorical})


def total(table, stretch=None, delay=None):
    (time,) = sample_trees(table, 9).recompose(stretch or {}, delay or {})[None]
    return time / MS


FORK = visits(("r", None, 0, 100), ("a", "r", 10, 50), ("b", "r", 20, 60), ("c", "r", 70, 90))


@pytest.mark.parametrize(
    ("stretch", "delay", "expected"),
    [
        ({}, {}, 100),
        ({"r": 2}, {}, 130),  # Its own 30 ms.
        ({"a": 1.25}, {}, 100),  # Hidden behind b.
        ({"a": 2}, {}, 130),  # Ends at 90, where b ended at 60.
        ({"b": 0}, {}, 90),  # The join still waits for a.
        ({"c": 0.5}, {}, 90),
        ({}, {"a": 0.015, "b": 0.002}, 105),
        ({}, dict.fromkeys("rabc", 0.001), 103),
    ],
)
def test_a_fork_and_join_then_a_call(stretch, delay, expected):
    assert total(FORK, stretch, delay) == expected


def test_critical_shares_of_the_fork():
    assert sample_trees(FORK, 1).critical_shares() == {"r": 1, "a": 0, "b": 1, "c": 1}


def test_asynchronous_calls_never_hold_the_root_up():
    queued, after, outlasting = ("m", "r", 10, 40, 30), ("n", "r", 100, 120), ("o", "r", 90, 400)
    table = visits(("r", None, 0, 100), queued, ("d", "m", 32, 38), after, outlasting)
    assert total(table, dict.fromkeys("mdno", 50), dict.fromkeys("mdno", 9)) == 100
    assert sample_trees(table, 1).critical_shares() == {"r": 1, "m": 0, "d": 0, "n": 0, "o": 0}


def test_a_nested_visit_with_a_start_is_awaited_if_its_callers_own_time_says_so():
    table = visits(("r", None, 0, 100, 0), ("a", "r", 10, 40, 15))
    assert total(table.with_columns(own_time=pl.Series([70 * MS, 30 * MS])), {"a": 2}) == 130
    assert total(table.with_columns(own_time=pl.Series([100 * MS, 30 * MS])), {"a": 2}) == 100


def test_a_skewed_call_passes_on_all_of_its_growth():
    assert total(visits(("r", None, 10, 110), ("a", "r", 5, 45)), {"a": 2}) == 140


def test_overload_is_not_turned_into_a_number():
    with pytest.raises(ValueError, match="overloaded"):
        total(FORK, {}, {"a": float("inf")})


def test_a_log_without_nested_calls_has_no_trees():
    none = sample_trees(FORK.drop("visit_id", "parent", "class"), 5)
    assert (len(none), none.recompose({}, {}), none.critical_shares()) == (0, {}, {})
    assert len(none + sample_trees(FORK, 5)) == 1


def test_a_sample_does_not_depend_on_how_the_log_is_cut():
    jobs = [
        visits(("r", None, n, 2 * n + 9), *[("abc"[n % 3], "r", n + 1, n + 4)] * (n % 2), job=str(n), name="xy"[n < 20])
        for n in range(60)
    ]
    whole = sample_trees(pl.concat(jobs), 25)
    merged = reduce(add, (sample_trees(pl.concat(jobs[n : n + 30 : 1][::-1]), 25) for n in (30, 0)))
    assert len(whole) == len(merged) == 25
    one, other = (trees.recompose({"a": 2, "b": 3}, {"c": 1}) for trees in (whole, merged))
    assert one.keys() == {"x", "y"}
    assert all(np.array_equal(one[name], other[name]) for name in one)


STATIONS = st.sampled_from("abc")
CHANGES = st.fixed_dictionaries(dict.fromkeys("abc", st.integers(0, 4)))
# A station, its own time at the end, and stages: some own time, then calls side by side.
PLANS = st.recursive(
    st.tuples(STATIONS, st.integers(1, 9), st.just([])),
    lambda calls: st.tuples(
        STATIONS,
        st.integers(1, 9),
        st.lists(st.tuples(st.integers(0, 5), st.lists(calls, min_size=1, max_size=3)), max_size=3),
    ),
    max_leaves=12,
)


@given(PLANS, CHANGES, CHANGES)
def test_sequences_add_and_parallel_calls_take_the_longest(plan, stretch, delay):
    rows = []

    def log(plan, parent, now):
        (station, last, stages), began, row = plan, now, len(rows)
        rows.append(None)
        for gap, calls in stages:
            now = max(log(call, f"{station}{row}", now + gap) for call in calls)
        rows[row] = (f"{station}{row}", parent, began, now + last)
        return now + last

    def expected(plan):
        station, last, stages = plan
        own = last + sum(gap for gap, _ in stages)
        return delay[station] + own * stretch[station] + sum(max(map(expected, calls)) for _, calls in stages)

    log(plan, None, 0)
    assert total(visits(*rows), stretch, {name: ms / 1000 for name, ms in delay.items()}) == expected(plan)


@given(st.lists(st.tuples(st.integers(0, 99), STATIONS, st.integers(-9, 20), st.integers(0, 20)), min_size=1))
def test_no_change_gives_the_logged_duration_under_any_skew(drawn):
    ids = [f"{station}{n}" for n, (_, station, _, _) in enumerate(drawn)]
    rows = [(ids[n], ids[pick % n] if n else None, at, at + took) for n, (pick, _, at, took) in enumerate(drawn)]
    assert total(visits(*rows), dict.fromkeys("abc", 1.0), dict.fromkeys("abc", 0.0)) == drawn[0][3]


@given(st.lists(st.integers(1, 99), min_size=2, max_size=12, unique=True), CHANGES)
def test_any_overlaps_agree_with_the_longest_path(times, stretch):
    calls = [("bc"[n % 2] + str(n), *sorted(times[2 * n : 2 * n + 2])) for n in range(len(times) // 2)]
    table = visits(("a", None, 0, 100), *((id, "a", sent, back) for id, sent, back in calls))

    @cache
    def moved(time):
        """A call, or the end, follows everything logged before it, by the gap since the last of those."""
        earlier = {0: 0} | {sent: moved(sent) for _, sent, _ in calls if sent < time}
        earlier |= {back: moved(sent) + (back - sent) * stretch[id[0]] for id, sent, back in calls if back < time}
        idle = not any(sent < time < back for _, sent, back in calls)
        return max(earlier.values()) + (time - max(earlier)) * (stretch["a"] if idle else 1)

    assert total(table, stretch) == moved(100)

    # A station's time on the critical path is the slope of the total in its stretch.
    shares = sample_trees(table, 1).critical_shares()
    for station in shares.keys() - {"a"}:
        own = sum(back - sent for id, sent, back in calls if id[0] == station)
        assert (total(table, {station: 1.001}) - 100) / 0.001 == pytest.approx(shares[station] * own, abs=0.01)
