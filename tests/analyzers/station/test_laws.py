import math

import numpy as np
import pytest
from scipy import stats

from queuecast.pipeline.analyzers.station import sums
from queuecast.pipeline.analyzers.station.laws import delay_law, law_of, mixture, slices
from queuecast.pipeline.core.distributions import Distribution

SHARES = (0.1, 0.5, 0.95, 0.99, 0.999)


def law(**keys):
    return law_of(Distribution.model_validate(keys))


@pytest.mark.parametrize(
    ("keys", "reference"),
    [
        ({"scv": 1}, stats.expon(scale=2)),
        ({"scv": 0.25}, stats.gamma(4, scale=0.5)),
        ({"scv": 0.001}, stats.gamma(1000, scale=0.002)),
        ({"scv": 5, "shape": "gamma"}, stats.gamma(0.2, scale=10)),
        ({"scv": 3, "shape": "lognormal"}, stats.lognorm(math.sqrt(math.log(4)), scale=1)),
    ],
)
def test_shapes_agree_with_scipy(keys, reference):
    assert [law(mean=2, **keys).quantile(share) for share in SHARES] == pytest.approx(reference.ppf(SHARES), rel=0.01)


@pytest.mark.parametrize("scv", [0.3, 0.55, 0.8, 1, 4, 40])
def test_tables_have_the_moments_that_they_claim(scv):
    for each in (law(mean=1, scv=scv), delay_law(1, max(scv, 0.5))):
        times, weights = slices(each, 4000)
        assert (weights @ times, weights @ times**2 - 1) == pytest.approx((1, each.variance), rel=0.005)


def test_atoms_survive_mixing():
    mixed = mixture([law(values=[1, 1, 3, 100]), law(mean=2, scv=0)], [1, 1])
    assert [mixed.share_within(time) for time in (0.99, 1, 2, 3, 100)] == pytest.approx([0, 0.25, 0.75, 0.875, 1])
    assert mixed.quantile(0.5) == 2


@pytest.mark.parametrize("count", [1, 50])
def test_sums_agree_with_sampling_even_when_scales_differ_widely(count):
    rng = np.random.default_rng(0)
    spread = math.log(31)
    samples = rng.lognormal(-spread / 2, math.sqrt(spread), 2_000_000) + rng.exponential(0.05, 2_000_000)
    total = sums.add([law(mean=0.05)] * count, [law(mean=1, scv=30, shape="lognormal")] * count)[-1]
    assert [total.quantile(share) for share in SHARES] == pytest.approx(np.quantile(samples, SHARES), rel=0.03)
