"""Near-immediate feedback elimination (Whitt and You 2022, section 4.2).

A job that comes back to a busy station through quieter ones is, as far as that station's queue can tell, back at
once. Its returns are then folded into one long service.
"""

from dataclasses import replace

import numpy as np

from ...model.chains import solve_flow
from .aggregate import Network, ratio

_TIE = 1e-9
_RARE = 1e-6


def without_returns(network: Network, station: int) -> Network | None:
    """The network as `station` sees it, or None if no job returns to it quickly."""
    busy, size = network.utilization, len(network.rate)
    if network.multiplier[station] != 1 or network.passed[station] < 1 or not 0 < busy[station] < 1:
        return None
    # A station with many servers is quiet however long it keeps a job, so its time is compared too.
    memory = network.mean[station] * max(1, 1 / (network.servers[station] * (1 - busy[station]) ** 2))
    quick = (busy <= busy[station] + _TIE) & ((network.servers == 1) | (network.mean <= memory))
    quick &= network.multiplier == 1
    quick[station] = False

    source, target = network.source, network.target
    share = network.share * network.passed[source]
    own, through = source == station, quick[source]
    first = np.bincount(target[own], share[own], size).astype(float)
    reached = np.where(quick, 0, solve_flow(source[through], target[through], share[through], first))
    back, reached[station] = float(reached[station]), 0
    if back < _RARE:
        return None

    onward = np.flatnonzero(reached > 1e-14)
    source = np.concatenate([source[~own], np.full(len(onward), station)])
    target = np.concatenate([target[~own], onward])
    share = np.concatenate([network.share[~own], reached[onward] / (1 - back)])
    rate = solve_flow(source, target, share * (network.passed * network.multiplier)[source], network.external)
    rate[rate < 1e-12 * network.rate] = 0
    returning, scv = network.returning.copy(), network.scv.copy()
    returning[station] = 1 - (1 - back) * (1 - returning[station])
    scv[station] = back + (1 - back) * scv[station]
    # Every station keeps its utilisation: one that has lost flow serves the rest more slowly.
    mean = network.mean * ratio(network.rate, rate)
    return replace(
        network, rate=rate, source=source, target=target, share=share, returning=returning, mean=mean, scv=scv
    )
