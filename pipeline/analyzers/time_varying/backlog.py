"""Waits when the load changes faster than a queue can settle.

This is the pointwise stationary fluid flow approximation. The queued work q grows by what arrives less what is
served, and the servers are as busy as they would be in a steady state with that much queued:
dq/dt = load - servers * q / (q + scale). So q settles at its steady value where there is time, and through an
overload it grows by the excess.
"""

import math

import numpy as np

from ...core.arrays import Floats

_STEPS = 6
_SETTLED = 50  # A window this many relaxation times long needs no integrating.


def carry_backlog(load: Floats, servers: Floats, scale: Floats, seconds: Floats, *, cyclic: bool) -> Floats:
    """The mean wait of each window's arrivals.

    `load` is the work that arrives a second, and the steady wait at utilisation u is scale * u / (1 - u).
    """
    busy = np.divide(load, servers, out=np.where(load > 0, np.inf, 0), where=servers > 0)
    if (busy < 1).all() and (_SETTLED * scale < seconds * (1 - busy) ** 2).all():
        return np.asarray(scale * busy / (1 - busy))

    # Those who come while the station is closed wait for it to open, and for the servers that open it.
    count = len(load)
    opens_in, opens_with = np.zeros(count), servers.copy()
    for k in [*reversed(range(count))] * (1 + cyclic):
        if servers[k] <= 0:
            last = k == count - 1 and not cyclic
            opens_in[k] = seconds[k] + (0 if last else opens_in[(k + 1) % count])
            opens_with[k] = servers.max() if last else opens_with[(k + 1) % count]

    windows = list(zip(load.tolist(), servers.tolist(), (scale * servers).tolist(), seconds.tolist(), strict=True))
    queued, means = 0.0, []
    for arriving, serving, knee, length in windows * (1 + cyclic):
        step, total = length / _STEPS, 0.0
        for _ in range(_STEPS):
            # An implicit Euler step, which is stable however quickly the queue settles, is a quadratic in q.
            offered = queued + step * arriving
            half = (offered - knee - step * serving) / 2
            root = math.sqrt(half * half + offered * knee)
            after = half + root if half >= 0 else offered * knee / (root - half)
            # The trapezoid holds only for the part of the step in which a backlog drains or builds.
            changing = min(1.0, abs(after - queued) / max(step * abs(arriving - serving), 1e-300))
            total += after + changing * (queued - after) / 2
            queued = after
        means.append(total / _STEPS)
    return np.asarray(np.array(means[-count:]) / opens_with + np.maximum(opens_in - seconds / 2, 0))
