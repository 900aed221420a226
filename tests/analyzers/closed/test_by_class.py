"""Several populations: each one's queue lengths, and priorities between them."""

from itertools import product
from math import comb

import numpy as np
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.analyzers.closed import convolution, schweitzer
from queuecast.pipeline.simulation.synthetic import simulate
from tests.systems import model


def two_kinds(sizes, think, **station):
    populations = [
        {"name": name, "station": "s", "size": size, "think": think} for name, size in zip("ab", sizes, strict=True)
    ]
    classes = {"a": {"priority": 1}, "b": {"stations": {"s": {"service": 2}}}}
    return model(stations={"s": {"service": 1} | station}, classes=classes, populations=populations)


def test_queue_lengths_by_class_are_the_product_forms_marginals():
    # Chandy, Herzog and Woo (1975), eq. 27, state by state.
    weights = np.zeros((3, 4))
    for a, b in product(range(3), range(4)):
        thinking = 5.0 ** (5 - a - b) / np.prod(range(1, 3 - a)) / np.prod(range(1, 4 - b))
        weights[a, b] = comb(a + b, a) * 2**b * thinking
    found = convolution.analyze(two_kinds((2, 3), 5, discipline="processor_sharing"))
    for name, other in (("a", 1), ("b", 0)):
        assert found.classes[name].stations["s"].number_distribution == approx(weights.sum(axis=other) / weights.sum())


def test_many_slow_users_with_priorities_have_cobhams_waits():
    found = schweitzer.analyze(two_kinds((30_000, 20_000), 100_000, discipline="priority"))
    residual = 0.3 + 0.2 * 4
    assert [each.wait.mean for each in found.classes.values()] == approx([residual / 0.7, residual / 0.21], rel=0.002)


@pytest.mark.parametrize(("sizes", "think", "servers"), [((5, 5), 20, 1), ((10, 30), 15, 3)])
def test_priorities_among_few_users_are_near_simulation(sizes, think, servers):
    system = two_kinds(sizes, think, discipline="priority", servers=servers)
    found, true = queuecast.whatif(system, method="schweitzer").baseline, simulate.analyze(system, visits=100_000)
    assert not found.exact
    for name in "ab":
        assert found.classes[name].response.mean == approx(true.classes[name].response.mean, rel=0.2)


def test_a_starved_priority_still_settles():
    found = schweitzer.analyze(two_kinds((200, 5), 10, discipline="priority"))
    assert found.classes["a"].throughput == approx(1, rel=0.02)
    assert found.classes["b"].throughput < 0.01
