"""A stream's variability function, from the waits that it causes in a test queue (Whitt 1995, section 3)."""

import numpy as np

from ...core.arrays import Floats
from ...core.compiled import compiled_in_place
from ...results.metrics import Curve

UTILIZATIONS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98])
_FEWEST_MEMORIES = 20  # A queue forgets its past in about scv / (1 - rho)^2 jobs. Fewer of those say too little.


def total_waits(interarrivals: Floats, utilizations: Floats) -> Floats:
    """Lindley's recursion at one server for each constant service time, given intervals of mean 1."""
    waits, totals = np.zeros((2, len(utilizations)))
    _lindley(interarrivals, utilizations, waits, totals)
    return np.asarray(totals)


@compiled_in_place
def _lindley(interarrivals: Floats, utilizations: Floats, waits: Floats, totals: Floats) -> None:
    for interval in interarrivals:
        for queue in range(len(utilizations)):
            waits[queue] = max(waits[queue] + utilizations[queue] - interval, 0.0)
            totals[queue] += waits[queue]


def variability_function(totals: Floats, jobs: int) -> Curve:
    """The SCV at which eq. 23, with g = 1, gives each test queue's mean wait (eq. 25)."""
    scv = 2 * (1 - UTILIZATIONS) * totals / max(jobs, 1) / UTILIZATIONS**2
    enough = jobs * (1 - UTILIZATIONS) ** 2 >= _FEWEST_MEMORIES * np.maximum(scv * UTILIZATIONS**2, 1)
    kept = np.logical_and.accumulate(enough)
    return Curve(t=tuple(UTILIZATIONS[kept].tolist()), value=tuple(scv[kept].tolist()))
