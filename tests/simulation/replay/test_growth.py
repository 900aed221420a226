import numpy as np
import pytest

from queuecast.pipeline.core.units import DAY, HOUR, NS
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.simulation.replay import growth as growth_module
from tests.simulation.systems import at_first_station, erlang_c_wait, log_of, network, one_station, replayed

KINDS = ("faster", "independent", "burstier")
MM4 = one_station({"servers": 4, "service": 1}, rate=2)


def wait(trace):
    return at_first_station(trace).wait.mean


@pytest.fixture(scope="module")
def poisson():
    return log_of(MM4, jobs=400_000)


@pytest.mark.parametrize("growth", KINDS)
@pytest.mark.parametrize("load", [0.8, 1.5])
def test_grown_poisson_traffic_waits_as_erlang_c_says(poisson, load, growth):
    grown = replayed(poisson, MM4, load=load, growth=growth)
    assert grown.jobs == pytest.approx(load * poisson.jobs, rel=0.005)
    assert wait(grown) == pytest.approx(erlang_c_wait(4, 2 * load), rel=0.06)  # The log's own noise is about 2%.


def test_short_logs_are_right_on_average_and_keep_their_period(poisson):
    waits = []
    for low in range(0, 200_000, 2000):
        log = poisson.slice(low, low + 2000)
        grown = replayed(log, MM4, load=1.5)
        assert grown.jobs == pytest.approx(3000, rel=0.015)
        assert log.began[0] <= grown.began[0] < grown.began[-1] <= log.began[-1]
        waits.append(wait(grown))
    assert np.mean(waits) == pytest.approx(erlang_c_wait(4, 3), rel=0.08)


@pytest.mark.parametrize("growth", KINDS)
def test_the_wait_rises_smoothly_through_whole_factors(poisson, growth):
    log = poisson.slice(0, 20_000)
    waits = [wait(replayed(log, MM4, load=load, growth=growth)) for load in (0.96, 0.98, 0.9999, 1, 1.0001, 1.02, 1.04)]
    assert waits[2:5] == pytest.approx([waits[3]] * 3, rel=0.005)
    assert waits[0] < waits[1] < waits[3] < waits[5] < waits[6]


def test_the_three_kinds_match_or_bracket_bursts_that_really_grew():
    def system(height):
        mmpp = {"rates": [2 * height, 6 * height], "switch_rates": [0.05 / 3, 0.05]}
        return one_station({"servers": 8, "service": 1}, mmpp=mmpp)

    log = log_of(system(1), duration=60_000)
    faster, independent, burstier = (wait(replayed(log, system(1), load=1.4, growth=kind)) for kind in KINDS)
    assert faster == pytest.approx(wait(log_of(Change(load=1.4).apply(system(1)), duration=120_000, seed=1)), rel=0.12)
    assert independent < faster < wait(log_of(system(1.4), duration=120_000, seed=1)) < burstier


@pytest.mark.parametrize("growth", KINDS)
@pytest.mark.parametrize("load", [0.6, 2.3])
def test_batches_profile_and_closed_hours_are_kept(load, growth):
    office = one_station(
        {"servers": 20, "service": 30}, rate=0.1, batch=3, profile={"08:00": 1, "12:00": 3, "17:00": 0}
    )
    log = log_of(office, duration=3 * DAY)
    grown = replayed(log, one_station({"servers": 20, "service": 30}, rate=0.1), load=load, growth=growth)
    assert set(np.unique(grown.began, return_counts=True)[1]) == {3}
    hours = grown.began // (HOUR * NS) % 24
    assert (hours.min(), hours.max()) == (8, 16)
    assert (hours < 12).sum() == pytest.approx(load * (log.began // (HOUR * NS) % 24 < 12).sum(), rel=0.08)


@pytest.mark.parametrize("growth", KINDS)
def test_no_traffic_goes_into_a_gap_between_spans(poisson, growth):
    log = poisson.slice(0, 8000)
    low, high = log.began[0] + np.array([1500, 1560]) * NS
    log = log.take((log.began < low) | (log.began >= high))
    began = replayed(
        log, MM4, load=1.7, growth=growth, intervals=np.array([[log.began[0], low], [high, log.end.max()]])
    ).began
    assert not ((began >= low) & (began < high)).any()


@pytest.mark.parametrize("growth", KINDS)
def test_one_class_grows_in_whole_jobs_and_the_other_stays_put(growth):
    model = network(
        {"a": {"service": 0.1, "routes": {"b": 1}}, "b": {"service": 0.1, "transit": 2}},
        [{"station": "a", "class": name, "rate": 1} for name in ("up", "same")],
    )
    log = log_of(model, jobs=10_000)
    grown = replayed(log, model, load={"up": 2}, growth=growth)
    assert np.array_equal(grown.began[grown.job_class == 1], log.began[log.job_class == 1])
    assert set(grown.arrival[1::2] - grown.end[::2]) == {2 * NS}

    def works(trace):
        return (trace.end - trace.start).reshape(-1, 2)[trace.job_class == 0].tolist()

    assert sorted(works(grown)) == sorted(2 * works(log))


@pytest.mark.parametrize("growth", KINDS)
def test_a_log_longer_than_the_sample_grows_the_same_in_pieces(poisson, growth, monkeypatch):
    monkeypatch.setattr(growth_module, "_SAMPLE", 3000)
    pieces = [poisson.slice(low, low + 700) for low in range(0, 21_000, 700)]
    whole, cut = (replayed(log, MM4, load=1.3, growth=growth) for log in (poisson.slice(0, 21_000), pieces))
    assert np.array_equal(whole.arrival, cut.arrival)
    assert np.array_equal(whole.end, cut.end)


@pytest.mark.parametrize("growth", KINDS)
@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_a_handful_of_jobs_can_be_doubled(poisson, jobs, growth):
    assert replayed(poisson.slice(0, jobs), MM4, load=2, growth=growth).jobs == 2 * jobs


def test_a_day_of_shifts_grows_as_the_real_one_does():
    profile = {"08:00": 2, "10:00": 4, "12:00": 1, "13:00": 3, "18:00": 0.3}
    station = {
        "service": 120,
        "patience": 300,
        "schedule": {"08:00": 5, "10:00": 9, "12:00": 3, "13:00": 7, "18:00": 1},
    }
    real = one_station(station, rate=1.7 / 120, profile=profile)
    grown = at_first_station(replayed(log_of(real, duration=40 * DAY), one_station(station, rate=1.7 / 120), load=1.4))
    truth = at_first_station(log_of(Change(load=1.4).apply(real), duration=40 * DAY, seed=1))
    assert (grown.wait.mean, grown.abandoned) == pytest.approx((truth.wait.mean, truth.abandoned), rel=0.08)
