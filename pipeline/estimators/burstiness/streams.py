"""The dispersion of each station's streams, measured apart from the load profile."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Ints
from ...results.metrics import Curve
from ...visits.trace import MISSING, Trace, group_rows
from ..merging import merged
from ..profile import Profile
from .dispersion import Dispersion, measure_dispersion

_CORRELATED = 1.25  # Service times are taken as independent unless their IDC is surely this far above their SCV.


@dataclass(frozen=True)
class Burstiness:
    arrivals: Dispersion
    departures: Dispersion | None = None

    def __add__(self, other: "Burstiness") -> "Burstiness":
        return Burstiness(self.arrivals + other.arrivals, merged(self.departures, other.departures))

    def curves(self, sampled: float) -> dict[str, Curve]:
        """Those that the log is long enough for. `sampled` is the share of the visits that it holds."""
        found = {"arrival_idc": self.arrivals.idc(sampled=sampled)}
        if self.departures:
            found |= {"departure_idc": self.departures.idc(sampled=sampled), "service_idc": self.arrivals.service_idc()}
            found |= {"idw": self.arrivals.idw(sampled=sampled), "idi": self.arrivals.idi(sampled=sampled)}
        return {name: curve for name, curve in found.items() if curve.t}

    def correlated_service(self, scv: float) -> Curve:
        curve = self.arrivals.service_idc()
        return curve if curve.t and curve.low[-1] > _CORRELATED * max(scv, 0.1) else Curve()


def _measure(times: Ints, services: Ints | None, profile: Profile, during: tuple[int, int], tick: int) -> Dispersion:
    longest = profile.grid.width if profile.stationary is False else None
    intervals = profile.grid.intervals.clip(*during).pairs
    return measure_dispersion(times, services, intervals, tick, longest_ns=longest, counts_only=services is None)


def service_times(start: Ints, end: Ints) -> Ints:
    """-1 for a visit that was not served."""
    return np.where(start == MISSING, -1, end - start)


def burstiness(
    arrived: Ints, services: Ints | None, departed: Ints, profile: Profile, during: tuple[int, int], tick: int
) -> Burstiness:
    """Of one station's visits, given their sorted times. Without `services`, only the arrivals' IDC is measured."""
    arrivals = _measure(arrived, services, profile, during, tick)
    return Burstiness(arrivals, None if services is None else _measure(departed, None, profile, during, tick))


def entry_burstiness(
    trace: Trace, profile: Profile, during: tuple[int, int], ticks: list[int]
) -> dict[int, Dispersion]:
    """Of the jobs that enter at each station."""
    heads = trace.first[:-1]
    jobs, bounds = group_rows(trace.station[heads], len(ticks))
    entering = {code: heads[jobs[bounds[code] : bounds[code + 1]]] for code in np.flatnonzero(np.diff(bounds)).tolist()}
    return {
        code: _measure(
            trace.arrival[rows], service_times(trace.start[rows], trace.end[rows]), profile, during, ticks[code]
        )
        for code, rows in entering.items()
    }
