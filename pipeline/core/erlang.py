"""Erlang's loss and delay formulas, for any real number of servers."""

import math

import numpy as np

# Hayward's approximation counts jobs in lumps of their peakedness, which is 0 for a clockwork stream.
SMALLEST_LUMP = 0.02
_MOST_FRACTIONS = 1_000_000


def erlang_b(servers: float, load: float) -> float:
    """The share of Poisson arrivals that find every server busy when there is nowhere to wait.

    It is a^s exp(-a) / Gamma(s + 1, a). The incomplete gamma function comes from its series below a = s + 1 and
    from its continued fraction above, each of which takes about sqrt(a) terms and neither of which overflows.
    """
    if servers <= 0:
        return 1.0
    if load <= 0 or servers == math.inf:
        return 0.0
    if load < servers + 1:
        poisson = math.exp(servers * math.log(load) - load - math.lgamma(servers + 1))
        beyond = (load / (servers + np.arange(1.0, 40 + 10 * math.sqrt(load)))).cumprod().sum()
        return poisson / (1 - poisson * float(beyond))
    # Lentz's evaluation of a - s + 1 s / (a - s + 2 + 2 (s - 1) / (a - s + 4 + ...)), which is a B.
    value = upper = load - servers
    lower = 0.0
    for term in range(1, _MOST_FRACTIONS):
        top, bottom = term * (servers + 1 - term), load - servers + 2 * term
        lower = 1 / (bottom + top * lower)
        upper = bottom + top / upper
        value *= upper * lower
        if abs(upper * lower - 1) < 1e-15:
            break
    return value / load


def erlang_c(servers: float, load: float) -> float:
    """The share of arrivals that wait in an M/M/m queue; 1 in overload. `load` is the arrival rate times the mean."""
    if load >= servers:
        return 1.0
    if servers == 1:
        return load
    blocked = erlang_b(servers, load)
    return blocked / (1 - load / servers * (1 - blocked))
