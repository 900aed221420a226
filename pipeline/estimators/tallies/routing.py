"""Where jobs enter and where they go next, discovered from the order of their visits."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place
from ...core.units import NS
from ...visits.trace import MISSING, Trace

OUTSIDE = -1


@dataclass(frozen=True)
class Routing:
    moves: dict[tuple[int, int, int], float]  # By class, station left (or OUTSIDE) and station reached.
    transit: Floats  # Per station: the seconds that jobs spent on their way to it.

    def __add__(self, other: "Routing") -> "Routing":
        moves = {key: self.moves.get(key, 0) + other.moves.get(key, 0) for key in sorted(self.moves | other.moves)}
        return Routing(moves, self.transit + other.transit)


def discover_routing(trace: Trace) -> Routing:
    stations = len(trace.names.stations)
    weight = np.empty(0) if trace.weight is None else trace.weight
    # An open-addressed table with room for every move that there can be.
    size = 2 << min(len(trace), len(trace.names.classes) * (stations + 1) * stations).bit_length()
    keys, counts, transit = np.full(size, -1, np.int64), np.zeros(size), np.zeros(stations)
    _count(trace.first, trace.job_class, trace.station, trace.arrival, trace.end, weight, keys, counts, transit)
    keys, counts = keys[keys >= 0], counts[keys >= 0]
    order = np.argsort(keys)
    rest, target = np.divmod(keys[order], stations)
    job_class, source = np.divmod(rest, stations + 1)
    moves = zip(job_class.tolist(), (source - 1).tolist(), target.tolist(), strict=True)
    return Routing(dict(zip(moves, counts[order].tolist(), strict=True)), transit)


@compiled_in_place
def _count(
    first: Ints, job_class: Ints, station: Ints, arrival: Ints, end: Ints, weight: Floats,
    keys: Ints, counts: Floats, transit: Floats,
) -> None:  # fmt: skip
    size, stations = len(keys), len(transit)
    for job in range(len(job_class)):
        source, reach = OUTSIDE, MISSING
        for row in range(first[job], first[job + 1]):
            share = weight[row] if len(weight) else 1.0
            key = (np.int64(job_class[job]) * (stations + 1) + source + 1) * stations + station[row]
            slot = (key * 2654435761) & (size - 1)
            while keys[slot] >= 0 and keys[slot] != key:
                slot = (slot + 1) & (size - 1)
            keys[slot] = key
            counts[slot] += share
            if reach != MISSING and arrival[row] > reach:
                transit[station[row]] += share * (arrival[row] - reach) / NS
            source, reach = station[row], max(reach, end[row])
