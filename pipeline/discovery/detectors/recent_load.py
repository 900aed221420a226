"""Service that moves with the recent rate of arrivals, as it does behind a cache that more load keeps warmer.

Replay keeps the logged service times, so it matches such a log and is wrong at any other load. A log cannot tell this
from busy spells that bring other kinds of job, so it is not modelled: it lowers the grade and widens the range.
"""

import numpy as np

from ...core.arrays import Floats
from ...core.wording import percent
from ..waits.candidate import Doubt, Trait
from ..waits.queue import Queue, centred, standard_error

_LOOKBACKS = (16, 32, 64, 128)  # Arrivals over which the rate is taken.
_PERIOD = 2000  # Visits are compared with so many of their kind, so that a deploy or the hour of the day drops out.
_SURE = 2.8  # Standard errors. It is low because a false alarm changes no figure.
_MATTERS = 0.15
_OWN = 0.2  # Where less of the service than this is work, and the rest calls, the work hardly matters.


def find(queue: Queue, work: Floats) -> Trait | None:
    """`work` is that of each visit, with slowdown and speeds undone."""
    if len(queue) < _PERIOD / 2 or work.sum() < _OWN * queue.service.sum():
        return None
    order = np.argsort(queue.arrival, kind="stable")
    arrival, stratum = queue.arrival[order], queue.strata(np.argsort(order) // _PERIOD)[order]
    length = centred(np.log(np.maximum(work[order], 0) + queue.tick), stratum)
    elasticity, most = 0.0, _SURE
    for back in _LOOKBACKS:
        rate = centred(-np.log(arrival[back:] - arrival[:-back] + queue.tick), stratum[back:])
        terms = length[back:] * rate
        if (errors := abs(terms.sum()) / standard_error(terms)) > most:
            elasticity, most = float(terms.sum() / (rate @ rate)), errors
    if abs(elasticity) < _MATTERS:
        return None
    how = f"{percent(abs(2**elasticity - 1))} {'longer' if elasticity > 0 else 'shorter'}"
    reason = f"Service is about {how} where arrivals have lately been twice as frequent, which is not modelled."
    return Trait(doubts=(Doubt("low", reason),), elasticity=elasticity)
