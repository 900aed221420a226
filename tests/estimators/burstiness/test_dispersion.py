"""The estimators against the models' IDCs: two independent routes to the same curves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from queuecast.pipeline.core.distributions import balanced_h2
from queuecast.pipeline.core.units import NS
from queuecast.pipeline.estimators.burstiness import windows
from queuecast.pipeline.estimators.burstiness.dispersion import Dispersion, measure_dispersion
from queuecast.pipeline.model.arrivals import Arrival
from queuecast.pipeline.model.dispersion import arrival_idc, stream_scv

EPOCH = 1_700_000_000 * NS
STREAMS = {
    "poisson": {},
    "erlang": {"scv": 0.25},
    "h2": {"scv": 4},
    "mmpp": {"mmpp": {"rates": [0.3, 1.7], "switch_rates": [0.05, 0.05]}},
    "gamma": {"scv": 3, "shape": "gamma"},
    "lognormal": {"scv": 2, "shape": "lognormal"},
    "empirical": {"values": [0, 0.13, 0.57, 3.3]},
    "cycle": {"cycle": [0.11, 0.23, 0.23, 3.41, 1.0201]},
    "batch": {"batch": [1, 5]},
}


def stream(name):
    return Arrival.model_validate({"rate": 1} | STREAMS[name])


def sample(name, count, seed=0):
    rng = np.random.default_rng(seed)
    if name == "mmpp":
        stays = rng.exponential(20, count // 20)
        phase = np.repeat(np.arange(len(stays)), rng.poisson(stays * np.resize([0.3, 1.7], len(stays))))
        return stamps(np.sort(stays.cumsum()[phase] - stays[phase] * rng.random(len(phase))))
    if name == "batch":
        return stamps(np.repeat(rng.exponential(3, count // 3).cumsum(), rng.choice([1, 5], count // 3)))
    fast = balanced_h2(4)
    intervals = {
        "poisson": lambda: rng.exponential(1, count),
        "erlang": lambda: rng.gamma(4, 0.25, count),
        "h2": lambda: rng.exponential(0.5, count) / np.where(rng.random(count) < fast, fast, 1 - fast),
        "gamma": lambda: rng.gamma(1 / 3, 3, count),
        "lognormal": lambda: rng.lognormal(-np.log(3) / 2, np.log(3) ** 0.5, count),
        "empirical": lambda: rng.choice(STREAMS[name]["values"], count),
        "cycle": lambda: np.resize(STREAMS[name]["cycle"], count) / np.mean(STREAMS[name]["cycle"]) * 1.00001,
    }
    return stamps(intervals[name]().cumsum())


def stamps(seconds):
    return EPOCH + (seconds * NS).astype(np.int64)


def up_to(curve, longest):
    kept = np.array(curve.t) <= longest
    assert kept.sum() > 5
    return np.array(curve.t)[kept], np.array(curve.value)[kept]


@pytest.mark.parametrize("name", STREAMS)
def test_the_idc_of_a_long_sample_is_within_5_percent_of_theory(name):
    t, value = up_to(measure_dispersion(sample(name, 1_000_000), counts_only=True).idc(), 200)
    assert value == approx(arrival_idc(stream(name), t), rel=0.05, abs=1e-3)


@pytest.mark.parametrize("name", ["poisson", "erlang", "h2", "mmpp"])
def test_the_bands_cover_theory_about_as_often_as_they_claim(name):
    curves = [measure_dispersion(sample(name, 20_000, seed), counts_only=True).idc() for seed in range(40)]
    truths = [arrival_idc(stream(name), np.array(curve.t)) for curve in curves]
    covered = [(curve.low <= true) & (true <= curve.high) for curve, true in zip(curves, truths, strict=True)]
    assert 0.9 < np.concatenate(covered).mean() < 0.99


def test_the_other_curves_of_a_renewal_stream_with_independent_service():
    times = sample("h2", 400_000)
    found = measure_dispersion(times, (np.random.default_rng(1).gamma(2, 0.25, len(times)) * NS).astype(np.int64))
    t, idw = up_to(found.idw(), 100)
    assert idw == approx(arrival_idc(stream("h2"), t) + 0.5, rel=0.05)  # Whitt and You (2022), eq. 4.
    assert up_to(found.idi(), 100)[1] == approx(4, rel=0.05)
    t, service = up_to(found.service_idc(), 50)
    assert service == approx(0.5 + (1 - np.exp(-8 * t)) / (16 * t), rel=0.05)  # The Erlang-2 closed form.


def test_the_idw_sees_large_jobs_that_come_together():
    rng = np.random.default_rng(2)
    times = sample("poisson", 200_000)
    sizes = np.repeat(rng.choice([NS // 2, 3 * NS // 2], len(times) // 10), 10)
    found = measure_dispersion(times, sizes)
    assert up_to(found.idw(), 300)[1][-1] == approx(1 + 10 * 0.25, rel=0.15)  # Runs of 10 with an SCV of 0.25.


def test_an_mmpps_interval_scv():
    intervals = np.diff(sample("mmpp", 1_000_000))
    assert stream_scv(stream("mmpp")) == approx(intervals.var() / intervals.mean() ** 2, rel=0.02)


def test_the_test_queue_gives_eq_32_of_whitt_1995():
    function = measure_dispersion(stamps(np.append(0, np.tile([0.25] * 20 + [16], 3000).cumsum()))).variability()
    busy = np.array(function.t)
    assert busy[-1] > 0.9
    assert function.value == approx((1 - busy) * 20 * np.maximum(busy - 0.25, 0) / busy**2, abs=1e-6)


def test_pieces_add_up_to_the_whole():
    times = sample("mmpp", 60_000)
    cut = int(times[25_000])
    whole = measure_dispersion(times).idc()
    first = measure_dispersion(times[:25_000], None, [(int(times[0]), cut)])
    parts = (Dispersion() + first + measure_dispersion(times[25_000:], None, [(cut, int(times[-1]))])).idc()
    assert parts.t == whole.t
    assert up_to(parts, 100)[1] == approx(up_to(whole, 100)[1], rel=0.01)


def test_time_that_was_not_observed_is_no_lull():
    times = sample("poisson", 100_000)
    times[50_000:] += 10**9 * NS
    intervals = [(times[0], times[49_999]), (times[50_000], times[-1])]
    assert up_to(measure_dispersion(times, None, intervals).idc(), 30)[1] == approx(1, rel=0.05)


def test_slow_change_is_left_to_the_profile():
    rng = np.random.default_rng(3)
    hours = [3600 * (hour + np.sort(rng.random(rng.poisson(rate)))) for hour, rate in enumerate([500, 9000] * 20)]
    times = (np.concatenate(hours) * NS).astype(np.int64)
    assert up_to(measure_dispersion(times).idc(), 100)[1][-1] > 50
    local = measure_dispersion(times, longest_ns=3600 * NS)
    assert up_to(local.idc(), 30)[1] == approx(1, rel=0.05)
    assert max(local.idc().t) <= 900
    assert local.variability().value[:12] == approx([1] * 12, rel=0.08)


def test_a_coarse_clock_adds_no_bursts():
    times = (sample("poisson", 400_000) - EPOCH) // 50 // NS * NS  # 50 events to a tick of 1 s.
    found = measure_dispersion(times, resolution_ns=NS)
    assert found.idc().t[0] == 1
    assert up_to(found.idc(), 10)[1] == approx(1, rel=0.1)
    assert found.idi().value[0] == approx(1, rel=0.03)


def test_sampling_is_undone():
    times = sample("mmpp", 2_000_000)
    kept = times[np.random.default_rng(4).random(len(times)) < 0.2]
    t, value = up_to(measure_dispersion(kept, counts_only=True).idc(sampled=0.2), 100)
    assert value == approx(arrival_idc(stream("mmpp"), t), rel=0.08)


@pytest.mark.parametrize("times", [[], [5], [5] * 100, [0, NS, 2 * NS]])
@pytest.mark.parametrize("longest", [None, NS])
@pytest.mark.filterwarnings("error")
def test_too_little_data_gives_no_curve(times, longest):
    times = np.array(times, dtype=np.int64)
    assert measure_dispersion(times, np.zeros_like(times), longest_ns=longest).stream_curves() == {}


@given(st.lists(st.integers(0, 400), min_size=1, max_size=60), st.integers(90, 300))
def test_sliding_sums_equal_those_of_every_window_in_turn(times, cut):
    """By brute force, for windows of 1 to 20 ticks in two stretches."""
    times, stretches = np.sort(times), np.array([[0, cut], [cut + 7, 401]])
    sizes = 1.0 + times % 5
    tables = windows.sliding_sums(times, sizes, stretches, tick=1, finest=1).tables
    for length in (1, 2, 3, 4, 6, 10, 15, 20):
        starts = np.concatenate([np.arange(low, high - length + 1) for low, high in stretches])
        held = (starts[:, None] <= times) & (times < starts[:, None] + length)
        count, work = held.sum(axis=1), held @ sizes
        expected = [len(starts), count.sum(), work.sum(), count @ count, work @ work, (held @ sizes**2).sum()]
        assert tables[length].sum(axis=0)[: windows.SIZES_SQUARED + 1] == pytest.approx(expected)
