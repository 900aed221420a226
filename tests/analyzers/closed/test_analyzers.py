import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuecast.pipeline.analyzers.closed import bounds, convolution, mva, norton, schweitzer
from queuecast.pipeline.analyzers.closed.sweep import population_sweep, solve_exactly
from queuecast.pipeline.core.errors import InputError, MethodError
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.validation.methods.table import candidates, method_named
from queuecast.pipeline.validation.system import System

exact_methods = pytest.mark.parametrize("method", [mva, convolution])


def three_devices(size):
    stations = {"1": {"service": 2}, "2": {"service": 1}, "3": {"service": 1}}
    return Model.model_validate(
        {"stations": stations, "classes": {"users": {"route": list("122333")}}, "populations": [{"size": size}]}
    )


def speed(station, present):
    if isinstance(station, list):
        return station[min(present, len(station)) - 1]
    return present if station == "infinite" else min(present, station)


def enumerated(demands, stations, sizes, thinks):
    """Mean numbers by class and place, from the product form's every state. The last place is thinking."""
    places = [*stations, "infinite"]
    loads = np.column_stack([demands, thinks])
    spreads = [[s for s in product(range(n + 1), repeat=len(places)) if sum(s) == n] for n in sizes]
    total, numbers = 0, 0
    for state in map(np.array, product(*spreads)):
        weight = math.prod(load**n / math.factorial(n) for load, n in zip(loads.flat, state.flat, strict=True))
        for place, here in zip(places, state.sum(axis=0), strict=True):
            weight *= math.prod(n / speed(place, n) for n in range(1, here + 1))
        total, numbers = total + weight, numbers + weight * state
    return numbers / total


@st.composite
def small_networks(draw):
    kinds = st.sampled_from([1, 1, 2, 3, "infinite", [1, 1.5, 0.4], [0.5]])
    stations = draw(st.lists(kinds, min_size=1, max_size=3))
    sizes = draw(st.sampled_from([[1], [7], [2, 3], [1, 2, 1]]))
    row = st.lists(st.sampled_from([0, 0.1, 0.7, 2]), min_size=len(stations), max_size=len(stations))
    return [draw(row) for _ in sizes], stations, sizes, [draw(st.floats(0.1, 5)) for _ in sizes]


@given(small_networks())
def test_mva_convolution_and_norton_agree_with_enumeration(cycle, network):
    numbers, model = enumerated(*network), cycle(*network, discipline="processor_sharing")
    for prediction in (
        mva.analyze(model),
        convolution.analyze(model),
        norton.solver(model, ["s0"], mva.analyze)(model),
    ):
        assert prediction.exact
        for own, row, think in zip(prediction.classes.values(), numbers, network[3], strict=True):
            assert own.throughput == pytest.approx(row[-1] / think, rel=1e-10)
            assert own.response.mean == pytest.approx(row[:-1].sum() / own.throughput, abs=1e-10)
            assert [each.mean_number for each in own.stations.values()] == pytest.approx(
                row[: len(own.stations)], abs=1e-10
            )


@given(small_networks(), st.sampled_from([0, 1, 8]), st.sampled_from([mva, schweitzer]))
def test_approximations_keep_to_capacity_bounds_and_the_response_time_law(cycle, network, scv, method):
    model = cycle(*network, scv=scv)
    prediction = method.analyze(model)
    assert all((each.utilization or 0) <= 1 + 1e-9 for each in prediction.stations.values())
    for (name, own), size, think in zip(prediction.classes.items(), *network[2:], strict=True):
        assert own.throughput * (own.response.mean + think) == pytest.approx(size, rel=1e-5)
        low, high = bounds.bounds(model, name).throughput
        assert (low or 0) * (1 - 1e-5) <= own.throughput <= high * (1 + 1e-5)


@exact_methods
@pytest.mark.parametrize(
    ("size", "responses", "throughput", "numbers"),
    [
        (1, [2, 1, 1], 1 / 7, [0.286, 0.286, 0.429]),
        (2, [2.571, 1.286, 1.429], 7 / 33, [0.545, 0.545, 0.909]),
        (3, [3.091, 1.545, 1.909], 33 / 131, [0.779, 0.779, 1.443]),
        (4, [3.557, 1.779, 2.443], 131 / 473, [0.985, 0.985, 2.030]),
    ],
)
def test_table_1_of_buzen_and_denning(method, size, responses, throughput, numbers):
    prediction = method.analyze(three_devices(size))
    assert prediction.throughput == pytest.approx(throughput, rel=1e-13)
    assert [each.response.mean for each in prediction.stations.values()] == pytest.approx(responses, abs=5e-4)
    assert [each.mean_number for each in prediction.stations.values()] == pytest.approx(numbers, abs=5e-4)


def test_table_2_of_buzen_and_denning():
    prediction = schweitzer.analyze(three_devices(4))  # The paper stops its iteration about 0.001 short.
    assert not prediction.exact
    assert prediction.throughput == pytest.approx(0.274, abs=5e-4)
    assert [each.response.mean for each in prediction.stations.values()] == pytest.approx(
        [3.393, 1.697, 2.606], abs=2e-3
    )


@exact_methods
@pytest.mark.parametrize(
    ("demands", "servers", "size", "think"),
    [(["1", "0.4"], [16, 8], 100, 2), (["1", "0.4"], [64, 32], 200, 1)]
    + [(["8", "0.25"], [16, 1], size, 10) for size in (40, 60, 80)],
)
def test_many_servers_match_rational_arithmetic(cycle, method, demands, servers, size, think):
    constants = [Fraction(think**n, math.factorial(n)) for n in range(size + 1)]
    for demand, count in zip(map(Fraction, demands), servers, strict=True):
        own = [demand**n / math.prod(min(j, count) for j in range(1, n + 1)) for n in range(size + 1)]
        constants = [sum(own[j] * constants[n - j] for j in range(n + 1)) for n in range(size + 1)]
    prediction = method.analyze(cycle([demands], servers, [size], [think]))
    assert prediction.throughput == pytest.approx(float(constants[-2] / constants[-1]), abs=1e-10)


@exact_methods
def test_ten_thousand_users_at_the_knee(cycle, method):
    # The machine-repair model is a birth-and-death chain.
    rate = np.minimum(np.arange(1, 10_001), 64)
    log_share = np.append(0, np.cumsum(np.log(np.arange(10_000, 0, -1) / 156 / rate)))
    throughput = np.average(np.append(0, rate), weights=np.exp(log_share - log_share.max()))
    assert method.analyze(cycle([[1]], [64], [10_000], [156])).throughput == pytest.approx(throughput, rel=1e-10)
    # Among equal single servers, X = N / (N + M - 1).
    assert method.analyze(cycle([[1] * 3], [1] * 3, [10_000], [0])).throughput == pytest.approx(
        10_000 / 10_002, rel=1e-10
    )


def test_schweitzer_settles_with_millions_of_users_and_nearly_equal_bottlenecks(cycle):
    model = cycle([[1, 0.99999, 7], [1, 0.99999, 7]], [1, 1, 8], [3_000_000, 2_000_000], [100, 100])
    assert candidates(System(model)) == [method_named("schweitzer")]
    stations = schweitzer.analyze(model).stations
    assert stations["s0"].utilization == pytest.approx(1, abs=1e-7)
    assert stations["s1"].mean_number == pytest.approx(1 / (1e-5 + 1 / 5e6), rel=1e-3)  # Q = U (1 + Q - Q / N)
    with pytest.raises(MethodError, match="schweitzer"):
        mva.analyze(model)


def test_distributions_of_the_central_server(central_server):
    # From enumerating every state in rational arithmetic.
    prediction = convolution.analyze(central_server)
    assert prediction.throughput == pytest.approx(6400 / 8951, rel=1e-13)
    cpu, disk = prediction.stations["cpu"], prediction.stations["disk1"]
    assert cpu.arrival_distribution == pytest.approx([0.671164773, 0.236505682, 0.074573864, 0.017755682])
    assert disk.number_distribution == pytest.approx([0.141995308, 0.180863489, 0.220838708, 0.245701344, 0.210601152])
    assert prediction.response.p95 is None  # Times at successive stations are not independent.


def test_a_delay_station_has_its_distribution_too(cycle):
    station = convolution.analyze(cycle([[1]], ["infinite"], [6], [3])).stations["s0"]
    assert station.number_distribution == pytest.approx(stats.binom.pmf(range(7), 6, 0.25))


def test_percentiles_are_exact(cycle):
    # With no think time one server always has all five jobs, so a response is five services.
    response = convolution.analyze(cycle([[2]], [1], [5], [0])).response
    assert (response.p50, response.p99, response.scv) == pytest.approx([*stats.gamma.ppf([0.5, 0.99], 5, scale=2), 0.2])
    # Three users of two servers: an exponential wait of rate 2, then service of rate 1.
    prediction = convolution.analyze(cycle([[1]], [2], [3], [0]))
    assert prediction.wait.p95 == pytest.approx(math.log(20) / 2)
    assert prediction.response.law.share_within(1.5) == pytest.approx((1 - math.exp(-1.5)) ** 2)


@pytest.mark.parametrize("scv", [0, 4])
def test_many_slow_users_give_the_pollaczek_khinchine_wait(cycle, scv):
    prediction = mva.analyze(cycle([[1]], [1], [3000], [6000], scv=scv))
    assert prediction.wait.mean == pytest.approx((1 + scv) / 2, rel=0.01)
    assert (prediction.exact, prediction.wait.p95) == (False, None)
    assert [note.code for note in prediction.notes] == ["not_product_form"]


def test_short_jobs_wait_behind_long_ones_in_order_of_arrival(cycle):
    prediction = schweitzer.analyze(cycle([[0.1], [2]], [1], [10**5, 10**5], [40_000, 800_000]))
    # M/G/1: the sum of rate * E[S^2] over 2 (1 - rho), for both classes.
    assert [own.wait.mean for own in prediction.classes.values()] == pytest.approx([1.05, 1.05], rel=1e-3)


def test_transit_and_critical_share_count_in_the_cycle():
    stations = {
        "a": {"service": 1, "transit": 9, "routes": {"b": 1}},  # No job comes here from another station.
        "b": {"service": 2, "transit": 0.5, "critical_share": 0.25},
    }
    model = Model.model_validate({"stations": stations, "populations": [{"station": "a", "size": 1, "think": 8}]})
    prediction = mva.analyze(model)
    assert (prediction.response.mean, prediction.throughput, prediction.exact) == (
        pytest.approx(2),
        pytest.approx(0.1),
        False,
    )


def test_a_timeless_model_is_refused(cycle):
    with pytest.raises(InputError, match="no time at all"):
        mva.analyze(cycle([[0]], [1], [2], [0]))


def test_a_sweep_has_bounds_a_bottleneck_and_a_knee():
    sweep = population_sweep(three_devices(4), "users", [4, 1, 2], "mva", solve_exactly)
    assert (sweep.today, sweep.knee) == (4, pytest.approx(7 / 3))
    assert [point.throughput for point in sweep.points] == pytest.approx([1 / 7, 7 / 33, 131 / 473])  # Table 1.
    last = sweep.points[-1]
    assert (last.bottleneck, last.utilization) == ("3", pytest.approx(3 * 131 / 473))
    assert (*last.throughput_bounds, *last.response_bounds) == pytest.approx([1 / 7, 1 / 3, 12, 28])
    assert bounds.bounds(three_devices(4), "users").demands == {"1": 2, "2": 2, "3": 3}


@pytest.mark.parametrize(("size", "warned"), [(3, False), (40, True)])
def test_schweitzer_says_when_the_users_can_make_rates_collapse(size, warned):
    populations = [{"station": "a", "size": size, "think": 1}]
    model = Model.model_validate({"stations": {"a": {"rates": [50, 90, 110, 100, 50, 20]}}, "populations": populations})
    assert ("collapsing_rates" in {note.code for note in schweitzer.analyze(model).notes}) == warned
