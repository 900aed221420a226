"""Exact mean waits, in service times, at exponential servers whose jobs come in bursts. Rates are per service time."""

import numpy as np

from ...core.arrays import Floats

_MOST_DOUBLINGS = 60


def modulated_wait(rates: Floats, generator: Floats, servers: int) -> float:
    """MMPP/M/m, a quasi-birth-and-death chain. Its rate matrix comes from cyclic reduction."""
    identity, arriving = np.eye(len(rates)), np.diag(rates)
    up, down = arriving, servers * identity
    level = first = generator - up - down
    for _ in range(_MOST_DOUBLINGS):
        rising, falling = np.linalg.solve(-level, up), np.linalg.solve(-level, down)
        first, level = first + up @ falling, level + up @ falling + down @ rising
        up, down = up @ rising, down @ falling
        if np.abs(up).max() < 1e-14 * rates.max():
            break
    onward = arriving @ np.linalg.inv(-first)
    beyond = np.linalg.solve(identity - onward, np.ones(len(rates)))
    # From m - 1 present down to 0: the weight of all the states from there up, and of the jobs that wait in them.
    total, waiting = beyond, onward @ onward @ np.linalg.solve(identity - onward, beyond)
    one = 1.0
    for busy in range(servers - 1, 0, -1):
        onward = arriving @ np.linalg.inv(arriving - generator + busy * identity - (busy + 1) * onward)
        total, waiting = one + onward @ total, onward @ waiting
        one, total, waiting = one / total.max(), total / total.max(), waiting / total.max()
    empty = np.linalg.svd((generator - arriving + onward).T)[2][-1]
    phases = np.linalg.svd(generator.T)[2][-1]
    return float(empty @ waiting / (empty @ total) / (phases @ rates / phases.sum()))


def batch_wait(larger: Floats, servers: int) -> float:
    """Poisson batches at m servers. `larger[k]` is the rate of those with more than k jobs.

    The flows across each level balance. Below m they give the shares one by one, and summed they give the mean.
    """
    load, shares = float(larger.sum()), np.zeros(servers)
    shares[0] = 1
    for present in range(1, servers):
        recent = shares[max(0, present - len(larger)) : present][::-1]
        shares[present] = recent @ larger[: len(recent)] / present
        shares /= shares.max()
    counts = np.arange(servers)
    idle = shares * (servers - counts)
    idle *= (servers - load) / idle.sum()
    mean = (larger @ np.arange(1, len(larger) + 1) + idle @ counts) / (servers - load)
    return max(float(mean / load - 1), 0)
