import heapq

import numpy as np
import pytest


@pytest.fixture(scope="session")
def served():
    """First-come-first-served by brute force: (arrival, start, end) in nanoseconds, from seconds."""

    def serve(arrivals, services, servers):
        arrival, service = (np.round(np.multiply(each, 1e9)).astype(np.int64) for each in (arrivals, services))
        free, start = [0] * min(servers, len(arrival)), []
        for came, needs in zip(arrival.tolist(), service.tolist(), strict=True):
            start.append(max(came, free[0]))
            heapq.heapreplace(free, start[-1] + needs)
        return arrival, np.array(start), start + service

    return serve


@pytest.fixture(scope="session")
def poisson_queue(served):
    """An M/G/m log, with gamma service of mean 1."""

    def make(rate, servers, visits=30_000, scv=1):
        rng = np.random.default_rng(1)
        return served(rng.exponential(1 / rate, visits).cumsum(), rng.gamma(1 / scv, scv, visits), servers)

    return make
