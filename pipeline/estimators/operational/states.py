"""Operational analysis of one station: exact counts by the number present (Buzen and Denning 1980)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place
from ...core.units import NS
from ...results.evidence import Operational
from ...visits.trace import NEVER


def _no_counts() -> Ints:
    return np.zeros(1, np.int64)


@dataclass(frozen=True, eq=False)
class States:
    """Indexed by the number present, from 0 to the most seen, N."""

    arrivals: Ints = field(default_factory=_no_counts)  # A(n): arrivals that found n.
    completions: Ints = field(default_factory=_no_counts)  # C(n): completions with n present, the leaver included.
    time_ns: Ints = field(default_factory=_no_counts)  # T(n)
    tied: int = 0  # Events that share their instant with another.

    def __add__(self, other: "States") -> "States":
        def added(one: Ints, another: Ints) -> Ints:
            total = np.zeros(max(len(one), len(another)), np.int64)
            total[: len(one)] += one
            total[: len(another)] += another
            return total

        return States(
            added(self.arrivals, other.arrivals),
            added(self.completions, other.completions),
            added(self.time_ns, other.time_ns),
            self.tied + other.tied,
        )

    @property
    def time(self) -> Floats:
        """T(n) in seconds."""
        return self.time_ns / NS

    @property
    def tied_share(self) -> float:
        events = int(self.arrivals.sum() + self.completions.sum())
        return self.tied / events if events else math.nan

    def busy_time(self, servers: int) -> Floats:
        """The server-seconds spent serving in each state."""
        return np.minimum(np.arange(len(self.time_ns)), servers) * self.time

    def metrics(self, servers: int = 1) -> Operational:
        """Every list runs from 0 to N. `servers` only sets what the homogeneity of services is held against."""
        arrivals, completions, time = self.arrivals, self.completions, self.time
        arrived, completed, period = arrivals.sum(), completions.sum(), time.sum()
        job_seconds = np.arange(len(time)) @ time
        with np.errstate(divide="ignore", invalid="ignore"):  # What is undefined becomes None in the document.
            arrival_rate = arrivals / time
            restricted_rate = arrived / time[:-1].sum()
            seen = ((time > 0) | (arrivals > 0))[:-1]
            # |Y - Y(n)| / Y(n), written so that a state passed through in no time has an error of 1.
            each = np.abs(restricted_rate * time[:-1] / arrivals[:-1] - 1)[seen]
            return Operational(
                arrivals=arrivals.tolist(),
                completions=completions.tolist(),
                time=tuple(time.tolist()),
                observer=(time / period).tolist(),
                arriver=(arrivals / arrived).tolist(),
                completer=(np.append(completions[1:], 0) / completed).tolist(),
                arrival_rate=arrival_rate.tolist(),
                service_time=(time / completions).tolist(),
                utilization=time[1:].sum() / period,
                throughput=completed / period,
                mean_number=job_seconds / period,
                response=job_seconds / completed,
                flow_imbalance=abs(arrived - completed) / completed,
                tied_share=self.tied_share,
                arrival_error_each=each.max() if len(each) else None,  # Eq. 16a
                arrival_error_total=unevenness(arrivals[:-1], time[:-1]),  # Eq. 16b
                service_inhomogeneity=unevenness(completions, self.busy_time(servers)),
                arriver_number=np.arange(len(time)) @ arrivals / arrived,
                **self._if_homogeneous(),
            )

    def _if_homogeneous(self) -> dict[str, Any]:
        """Eqs. 17, 19 and 20. Eq. 16b bounds what each assumption misplaces, by at most N - 1 jobs."""
        time, most = self.time, len(self.time) - 1
        busy, full = time[1:].sum() / time.sum(), time[-1] / time.sum()
        service, gap = time[1:].sum() / self.completions.sum(), time[0] / time.sum() - full
        number = busy * (1 - (most + 1) * full) / gap if abs(gap) > 1e-9 else most / 2
        uneven = unevenness(self.arrivals[:-1], time[:-1]) + unevenness(self.completions[1:], time[1:])
        return {
            "homogeneous_arriver_number": number / busy - 1,
            "homogeneous_number": number,
            "homogeneous_response": service * number / busy,
            "homogeneous_response_error": service * (most - 1) / 2 * uneven * (1 - full) / abs(gap),
        }


def unevenness(events: Ints | Floats, exposure: Ints | Floats) -> float:
    """The mean relative distance of each state's rate from the overall rate, weighted by exposure (eq. 16b)."""
    if not events.sum() or not exposure.sum():
        return math.nan
    return float(np.abs(events / events.sum() - exposure / exposure.sum()).sum())


def count_states(arrivals: Ints, ends: Ints, intervals: Ints) -> States:
    """Count what happens in `intervals`, an (n, 2) array of rising half-open stretches of time.

    `arrivals` and `ends` belong to the same visits, but each is sorted on its own. They include every visit that
    arrives before the last span closes and ends no earlier than the first opens; an end may be NEVER.
    """
    table = np.zeros((len(arrivals) + 1, 3), np.int64)  # NumPy commits no memory to rows that are never reached.
    highest, tied = _sweep(arrivals, ends, np.ascontiguousarray(intervals, np.int64).reshape(-1, 2), table)
    table = table[: highest + 1]
    seen = table.sum(axis=1) > 0
    seen[0] = True
    seen[1:] |= table[:-1, 0] > 0  # The last arrival may lead to a state that has no time yet.
    found, left, time = table[: np.flatnonzero(seen)[-1] + 1].T.copy()
    return States(found, left, time, tied)


@compiled_in_place
def _sweep(arrivals: Ints, ends: Ints, intervals: Ints, table: Ints) -> tuple[int, int]:
    """Fill row n of `table` with A(n), C(n) and T(n). Returns the highest n and the count of tied events."""
    visits = len(arrivals)
    arrived = ended = tied = highest = 0
    for span in range(len(intervals)):
        now, close = intervals[span, 0], intervals[span, 1]
        while arrived < visits and arrivals[arrived] < now:
            arrived += 1
        while ended < arrived and ends[ended] < now:
            ended += 1
        together = 0  # Events so far at the instant `now`.
        while True:
            present = arrived - ended
            highest = max(highest, present)
            next_arrival = arrivals[arrived] if arrived < visits else NEVER
            next_end = ends[ended] if present else NEVER
            instant = min(next_arrival, next_end)
            if instant >= close:
                table[present, 2] += max(close - now, 0)
                break
            table[present, 2] += instant - now
            together = together + 1 if instant == now else 1
            tied += (together > 1) + (together == 2)
            now = instant
            # At a tie the completion goes first, so that rounding invents no concurrency.
            leaves = 1 if next_end <= next_arrival else 0
            table[present, leaves] += 1
            ended += leaves
            arrived += 1 - leaves
    return highest, tied
