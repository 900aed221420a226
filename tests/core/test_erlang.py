import math

import numpy as np
import pytest
from scipy import special

from queuecast.pipeline.analyzers.station.impatience import losses
from queuecast.pipeline.analyzers.station.laws import law_of
from queuecast.pipeline.core.distributions import Distribution
from queuecast.pipeline.core.erlang import erlang_b, erlang_c


def recursive_b(servers, load):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    return blocked


@pytest.mark.parametrize("servers", [1, 2, 7, 100, 3000, 100_000])
@pytest.mark.parametrize("utilization", [0.01, 0.5, 0.95, 0.999, 1, 1.02, 5])
def test_formulas_agree_with_erlangs_recursion(servers, utilization):
    load = servers * utilization
    blocked = recursive_b(servers, load)
    assert erlang_b(servers, load) == pytest.approx(blocked, rel=1e-8, abs=1e-300)
    delayed = blocked / (1 - utilization * (1 - blocked)) if utilization < 1 else 1
    assert erlang_c(servers, load) == pytest.approx(delayed, rel=1e-8, abs=1e-300)


@pytest.mark.parametrize(("servers", "load"), [(0.01, 0.004), (0.3, 4), (2.5, 1), (40.7, 60)])
def test_fractional_servers_agree_with_scipys_incomplete_gamma(servers, load):
    expected = load**servers * math.exp(-load) / (special.gammaincc(servers + 1, load) * math.gamma(servers + 1))
    assert erlang_b(servers, load) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("rate", "servers", "patience", "room"),
    [(3, 4, 2, None), (30, 4, 0.5, None), (0.9, 1, None, 5), (8, 5, 1, 3), (5, 5, None, 0), (1000, 1000, 20, None),
     (3, 1, None, 4000), (1, 1, None, 500), (2, 2, 0.001, None), (2, 1, 3000, None)],
)  # fmt: skip
def test_losses_agree_with_the_birth_and_death_chain(rate, servers, patience, room):
    present = np.arange(servers + (6000 if room is None else room) + 1)
    waiting = np.maximum(present - servers, 0)
    leaving = np.minimum(present, servers) + (waiting / patience if patience else 0)
    logs = np.append(0, np.log(rate / leaving[1:]).cumsum())
    shares = np.exp(logs - special.logsumexp(logs))
    law = law_of(Distribution(mean=patience)) if patience else None

    found = losses([rate], mean=1, servers=servers, patience=law, room=room)

    fate = found.fates[0]
    assert fate.rejected == pytest.approx(shares[-1], rel=1e-6, abs=1e-12)
    assert fate.queue_time == pytest.approx(shares @ waiting / rate, rel=1e-6)
    assert fate.abandoned == pytest.approx(shares @ waiting / patience / rate if patience else 0, rel=1e-6)
    assert found.number_variance == pytest.approx(shares @ (present - shares @ present) ** 2, rel=1e-5, abs=1e-3)


def test_constant_patience_agrees_with_barrers_formula():
    # One server: the share lost is (1 - rho) rho e / (1 - rho^2 e), with e = exp(-(mu - lambda) patience).
    rho, e = 0.8, math.exp(-0.2 * 3)
    fate = losses([rho], mean=1, servers=1, patience=law_of(Distribution(mean=3, scv=0)), room=None).fates[0]
    assert fate.abandoned == pytest.approx((1 - rho) * rho * e / (1 - rho**2 * e))
    assert fate.wait.quantile(0.999999) <= 3
