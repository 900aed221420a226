"""Dependence between flows, from treating each station as a filter. This goes beyond Whitt and You (2022).

Their eq. 18 passes the share w(t) of the arrivals' variance through a station and takes the rest from its servers.
So does a first-order filter of gain H = w - i sqrt(w (1 - w)). Joining the filters along the routes gives every
covariance: of flows that split and meet again, and of a station's arrivals with its own earlier departures.
On a tree the result is the paper's, and a Jackson network stays exact.
"""

import numpy as np

from ...core.arrays import Floats
from .aggregate import Network, ratio
from .idc import Passage

_MOST_CELLS = 1_000_000  # Of the matrices that are held at once.


def net_input(network: Network, passage: Passage, columns: slice, *, busy: bool) -> tuple[Floats, Floats]:
    """By station, at some of the passage's times: the dispersion of arrivals less services, and the share returning.

    A `busy` station serves at its own pace, and the jobs that come back to it offset those that it served. That
    eliminates feedback by degrees, as far as it returns within the time scale. Otherwise the arrivals and the
    services are taken as independent.
    """
    size, passed, jobs = len(network.rate), network.passed, network.multiplier
    routing = np.zeros((size, size))
    routing[network.source, network.target] = network.share
    # From here on the axes are the time scale, the station where noise arises, and the station that feels it.
    kept, added, entering = (each[:, columns].T for each in (passage.kept, passage.added, passage.entering))
    gain = (kept - 1j * np.sqrt(kept * (1 - kept))) * passed
    served = network.rate * passed
    outside = network.external + network.rate * entering
    splitting = served * jobs
    leaving = served * (1 - kept * passed + added)  # From the servers, from overtaking, and from losses.
    scv = np.where(network.sharing, 1, network.scv)
    own = 1 + passage.service[:, columns].T

    variance, returning = np.zeros((2, *kept.shape))
    for rows in np.array_split(np.arange(len(kept)), 1 + kept.size * size // _MOST_CELLS):
        effect = np.linalg.inv(np.eye(size) - (gain[rows] * jobs)[:, :, None] * routing)
        if busy:
            effect /= effect.diagonal(axis1=1, axis2=2)[:, None, :]
        onward = routing @ effect
        direct, routed = np.abs(effect) ** 2, np.abs(onward) ** 2
        noise = ((outside[rows] + splitting @ routing)[:, None] @ direct)[:, 0]
        noise += ((leaving[rows] * jobs**2 - splitting)[:, None] @ routed)[:, 0]
        if busy:
            returning[rows] = onward.diagonal(axis1=1, axis2=2).real * jobs
            noise += (served * own[rows] - leaving[rows]) * jobs**2 * routed.diagonal(axis1=1, axis2=2)
        variance[rows] = ratio(noise, network.rate) + scv * (1 - 2 * returning[rows])
    return variance.T, returning.T
