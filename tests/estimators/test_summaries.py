from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from queuecast.pipeline.core.intervals import Intervals
from queuecast.pipeline.discovery.waits import censored
from queuecast.pipeline.estimators.tallies import interarrivals
from queuecast.pipeline.estimators.tallies.interarrivals import Interarrivals
from queuecast.pipeline.estimators.tallies.occupancy import QUEUED, TIME, occupancy
from queuecast.pipeline.estimators.tallies.sketch import Sketch

durations = st.lists(st.integers(0, 10**13), min_size=1, max_size=200).map(np.array)
stretches = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), max_size=6)


@given(durations, durations, st.floats(0, 1))
def test_merged_sketches_agree_with_numpy_on_all_the_data(one, other, share):
    sketch, seconds = Sketch.of(one) + Sketch.of(other), np.concatenate([one, other]) / 1e9
    assert sketch.mean == approx(seconds.mean())
    assert sketch.quantile(share) == approx(np.quantile(seconds, share), rel=0.002, abs=1e-11)
    if seconds.any():
        assert sketch.scv == approx(seconds.var() / seconds.mean() ** 2, abs=1e-9)


def merged_scv(*parts):
    observed = Intervals.of([(0, 10**12)])
    first, *rest = (Interarrivals.between(np.sort(each), observed, (0, 10**12)) for each in parts)
    return sum(rest, first).scv


@given(st.lists(st.integers(0, 60), min_size=4, max_size=50).filter(np.ptp), st.data())
def test_intervals_merge_across_cuts_as_numpy_has_them(times, data):
    times = np.sort(times)
    cuts = sorted(data.draw(st.sets(st.integers(1, len(times) - 1), max_size=4)))
    steps = np.diff(times)
    with mock.patch.object(interarrivals, "_ENDS", data.draw(st.integers(2, 6))):
        assert merged_scv(*np.split(times, cuts)) == approx(steps.var() / steps.mean() ** 2, abs=1e-9)


@pytest.mark.parametrize(("delay", "late_share", "error"), [(50, 1, 1e-9), (20_000, 0.002, 0.005), (20_000, 1, None)])
def test_arrivals_that_come_out_of_order_give_numpys_scv_or_none(delay, late_share, error):
    """Jobs come out as they end. A few slow ones do no harm, and with too many the SCV is unknown."""
    rng = np.random.default_rng(0)
    steps = rng.lognormal(0, 1, 50_000)
    times = np.cumsum(1e6 * steps).astype(int)
    ends = times + 1e6 * rng.exponential(delay, len(times)) * (rng.random(len(times)) < late_share)
    scv = merged_scv(*np.array_split(times[np.argsort(ends)], 5))
    assert scv == approx(np.diff(times).var() / np.diff(times).mean() ** 2, rel=error) if error else np.isnan(scv)


@given(stretches, stretches)
def test_spans_behave_as_sets_of_ticks(kept, dropped):
    ticks = sorted({t for a, b in kept for t in range(a, b)} - {t for a, b in dropped for t in range(a, b)})
    intervals = Intervals.of(kept).without(Intervals.of(dropped))
    assert np.flatnonzero(intervals.holds(np.arange(61))).tolist() == ticks
    if ticks:
        assert intervals.elapsed(np.array(ticks)).tolist() == list(range(len(ticks)))
        assert intervals.real(np.arange(len(ticks))).tolist() == ticks


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=30))
def test_occupancy_matches_counting_tick_by_tick(visits):
    arrival, start, end = np.cumsum(visits, axis=1).T
    sums = occupancy(np.sort(arrival), np.sort(start), np.sort(start), np.sort(end), (0, 100)).sums
    expected = np.zeros_like(sums)
    for tick in range(arrival.min(), end.max()):
        serving = ((start <= tick) & (tick < end)).sum()
        expected[serving, TIME] += 1
        expected[serving, QUEUED] += ((arrival <= tick) & (tick < start)).sum()
    assert sums[:, [TIME, QUEUED]].tolist() == expected[:, [TIME, QUEUED]].tolist()


def test_kaplan_meier_by_hand():
    # Of five, one ends at 1; one is cut short at 2; of the three left, one ends at 3.
    at, lasting = censored.survival(np.array([1.0, 2, 3, 4, 5]), np.array([True, False, True, False, False]))
    assert (at.tolist(), lasting.tolist()) == ([1, 3], approx([4 / 5, 4 / 5 * 2 / 3]))


def test_a_censored_distribution_is_recovered():
    rng = np.random.default_rng(0)
    limit = rng.exponential(60, 40_000)
    memoryless, uniform = rng.exponential(100, len(limit)), rng.uniform(20, 100, len(limit))
    first, second = (censored.distribution(np.minimum(each, limit), each < limit) for each in (memoryless, uniform))
    assert (first.form, first.mean) == ("exponential", approx(100, rel=0.03))
    assert np.quantile(second.values, [0.25, 0.5, 0.75]) == approx([40, 60, 80], rel=0.03)


@given(st.lists(durations, min_size=1, max_size=5))
def test_sketches_made_together_agree_with_numpy_on_each(groups):
    bounds = np.cumsum([0, *map(len, groups)])
    for sketch, own in zip(Sketch.of_each(np.concatenate(groups), None, bounds), groups, strict=True):
        assert sketch.count == len(own)
        assert sketch.share_above_zero == approx(np.mean(own > 0))
        assert sketch.quantiles(np.array([0, 0.5, 1])) == approx(np.quantile(own / 1e9, [0, 0.5, 1]), rel=0.002)
