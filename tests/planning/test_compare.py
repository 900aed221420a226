"""Two periods of a pool that is simulated here, by the Kiefer-Wolfowitz recursion, with one known thing changed."""

import heapq
import math
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.planning.compare.effects import shared_out
from queuecast.pipeline.planning.compare.means import Mean, p_value
from queuecast.reports.text.comparison import first_screen
from tests.store.logs import config_for, run

START = datetime(2026, 3, 2, tzinfo=UTC).timestamp()


def period(seed, *, jobs=4000, rate=2.1, service=1.0, servers=3, big=0.0, queues=1, start=START, station="app"):
    """Jobs are dealt in turn to the queues. A `big` one takes three times as long."""
    rng = np.random.default_rng(seed)
    arrival, heavy = start + np.cumsum(rng.exponential(1 / rate, jobs)), rng.random(jobs) < big
    work, began = rng.gamma(2, service / 2, jobs) * np.where(heavy, 3, 1), np.empty(jobs)
    free = [[0.0] * (servers // queues) for _ in range(queues)]
    for job in range(jobs):
        began[job] = max(arrival[job], free[job % queues][0])
        heapq.heapreplace(free[job % queues], began[job] + work[job])
    times = {"arrival": arrival, "start": began, "end": began + work}
    table = pl.DataFrame(
        {name: pl.from_epoch(pl.Series(each * 1e6, dtype=pl.Int64, strict=False), "us") for name, each in times.items()}
    )
    more = {"class": pl.Series(np.where(heavy, "big", "small"))} if big else {}
    more |= {"server": pl.Series([f"w{job % queues}" for job in range(jobs)])} if queues > 1 else {}
    return table.with_columns(station=pl.lit(station), **more)


def wait(table):
    return (table["start"] - table["arrival"]).dt.total_microseconds().mean() / 1e6


def changed(result):
    return {each.kind for each in result.comparison.differences if each.changed}


@pytest.mark.parametrize(
    ("cause", "before", "after"),
    [
        ("load", {}, {"rate": 2.5, "jobs": 7000}),
        ("service", {}, {"service": 0.75}),
        ("servers", {}, {"servers": 4}),
        ("mix", {"big": 0.1, "service": 0.7}, {"big": 0.3, "service": 0.7}),
        ("mix", {"big": 1e-9, "service": 0.8}, {"big": 0.2, "service": 0.8}),  # A class that is new.
        ("structure", {}, {"queues": 3}),
    ],
)
def test_the_one_change_is_named_and_predicts_the_second_period(cause, before, after):
    first, second = period(1, **before), period(2, **after)
    result = queuecast.compare(first, second)
    found = result.comparison
    assert (found.cause, changed(result), found.beyond_chance, found.score.in_range) == (cause, {cause}, True, True)
    assert (result.measured.wait.mean, result.after.wait.mean) == approx((wait(first), wait(second)))
    assert found.score.error == approx(result.scenarios[-1].wait.mean / wait(second) - 1)
    assert sum(each.seconds for each in found.effects) == approx(wait(second) - wait(first))


@pytest.mark.parametrize("seed", [1, 2])
def test_nothing_is_found_between_two_periods_of_one_system(seed):
    result = queuecast.compare(period(1), period(seed))
    assert (result.comparison.cause, changed(result), result.comparison.beyond_chance) == (None, set(), False)
    assert result.scenarios[-1].change == {}


def test_the_same_jobs_on_fewer_servers_are_predicted_exactly_and_overload_is_told():
    result = queuecast.compare(period(1, rate=2.4), period(1, rate=2.4, servers=2))
    assert (result.comparison.cause, result.comparison.score.overloaded) == ("servers", True)
    assert result.comparison.score.predicted == approx(wait(period(1, rate=2.4, servers=2)), rel=1e-3)


def test_changes_that_cancel_are_both_told():
    effects = queuecast.compare(period(1), period(2, rate=4.2, service=0.5)).comparison.effects
    assert [(each.kind, each.seconds > 0) for each in effects[:2]] == [("load", True), ("service", False)]


def test_causes_that_multiply_get_parts_in_proportion_to_their_logarithms():
    factors = {"a": 2, "b": 4, "c": 1}  # From 10 to 80, and log 4 is twice log 2.
    parts = shared_out(list(factors), lambda some: 10 * math.prod(factors[each] for each in some), 0)
    assert parts == approx({"a": 70 / 3, "b": 140 / 3, "c": 0})


def test_the_test_is_welchs():
    from scipy.stats import ttest_ind_from_stats

    expected = ttest_ind_from_stats(10, 2, 16, 12, 3, 9, equal_var=False).pvalue
    assert p_value(Mean(10, 2 / 4, 15), Mean(12, 3 / 3, 8)) == approx(expected)


def test_a_station_in_one_log_has_its_own_part_and_neutral_names_agree(tmp_path):
    extra = period(3, station="aaa-secret")
    both = pl.concat([period(2, station="app-secret"), extra])
    options = {"current": {"aaa-secret.servers": 3}, "anonymize": True, "csv": True, "markdown": True}
    result = queuecast.compare(period(1, station="app-secret"), both, output=tmp_path, **options)
    assert (list(result.measured.stations), sorted(result.after.stations)) == (
        ["station-1"],
        ["station-1", "station-2"],
    )
    assert {each.kind: each.seconds for each in result.comparison.effects}["stations"] == approx(wait(extra) / 2)
    assert not [path for path in tmp_path.rglob("*.*") if "secret" in path.read_text(encoding="utf-8")]


def test_without_starts_responses_are_compared_or_the_servers_are_stated():
    first, slower, fewer = (
        each.drop("start") for each in (period(1, servers=4), period(2, servers=4, service=1.4), period(2))
    )
    found = queuecast.compare(first, slower).comparison
    assert (found.metric, found.cause) == ("response", "service")
    stated = queuecast.compare(first, fewer, current_servers={"app": 4}, current_after={"app.servers": 3})
    assert (stated.comparison.metric, stated.comparison.cause) == ("wait", "servers")


def test_shorter_waits_get_no_tick_where_jobs_are_now_turned_away():
    second = period(2, servers=4).with_columns(outcome=pl.lit("served"))
    lost = second.gather_every(5).with_columns(start=None, end=pl.col("arrival"), outcome=pl.lit("rejected"))
    said = first_screen(queuecast.compare(period(1), pl.concat([second, lost], how="vertical_relaxed")))
    assert said.tone == "warn"
    assert "17% of jobs were turned away, where 0% had." in [each.text for each in said.findings]  # 1 in 6.


def test_a_change_whose_effect_the_log_cannot_tell_is_not_given_one():
    first, second = (period(seed, servers=40, rate=rate).drop("start") for seed, rate in ((1, 2), (2, 39)))
    found = queuecast.compare(first, second).comparison
    assert (found.cause, found.effects[0].kind, found.effects[0].seconds) == (None, "load", None)


def test_a_new_slowdown_is_structure():
    def log(seed, **keys):
        stations = {"app": {"servers": 4, "service": {"mean": 1, "scv": 0.3}, **keys}}
        model = queuecast.Model.model_validate({"stations": stations, "arrivals": [{"station": "app", "rate": 2}]})
        return queuecast.simulate(model, jobs=6000, seed=seed).collect()

    result = queuecast.compare(log(1), log(2, contention=0.2))
    assert (result.comparison.cause, changed(result)) == ("structure", {"structure"})


def resized():
    first = period(1, servers=3)
    return first, period(2, servers=4, rate=2.1, start=first["end"].max().replace(tzinfo=UTC).timestamp())


def test_one_log_is_cut_at_a_time_or_at_its_change_of_regime(tmp_path):
    first, second = resized()
    log = pl.concat([first, second])
    cut = queuecast.compare(log, at=second["arrival"].min(), output=tmp_path, markdown=True)
    assert [each.rows_used for each in cut.comparison.inputs] == [len(first), len(second)]
    assert "because of the servers" in (tmp_path / "summary.md").read_text(encoding="utf-8")
    # Stated servers are today's.
    assert queuecast.compare(log, current_servers={"app": 4}).scenarios[-1].change == {"servers": {"app": 4}}


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (None, {}, "no change of regime"),
        (None, {"at": "2030-01-01"}, "outside the log"),
        (None, {"at": "noon"}, '--at: "noon" is no date'),
        ({}, {"at": "2026-03-02T00:01"}, "there are two logs"),
        ({"station": "db"}, {}, "no station in common"),
        ({"jobs": 10}, {}, "second period has too few jobs"),
    ],
)
def test_what_cannot_be_compared_is_refused(second, options, message):
    with pytest.raises(queuecast.InputError, match=message):
        queuecast.compare(
            period(1, jobs=500), None if second is None else period(2, **{"jobs": 500} | second), **options
        )


def test_scheduled_runs_compare_regimes_and_score_a_whatif_once(tmp_path):
    first, second = resized()
    scenarios = [{"name": "One more", "servers": {"app": "+1"}}, {"name": "Busier", "load": 1.3}]
    config = config_for(tmp_path, scenarios=scenarios, method="qna")
    first.write_csv(tmp_path / "logs/1.csv")
    earlier = run(config).result
    assert (earlier.comparison, earlier.history.whatifs) == (None, ())
    second.write_csv(tmp_path / "logs/2.csv")
    for _ in range(2):
        result = run(config).result
        (outcome,) = result.history.whatifs
        assert (result.comparison.cause, outcome.name) == ("servers", "One more")
        assert outcome.score.predicted == earlier.scenarios[1].wait.mean
        assert outcome.score.measured == approx(wait(second), rel=0.05)  # The cut is found, and not known.
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("How earlier what-ifs turned out", "New regime", "<dt>Today</dt>"))
